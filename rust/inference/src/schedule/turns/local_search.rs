//! Looks for the assignment with the largest product: by annealing, and by solving pieces of it exactly.
//! Where all variables are summed, the exact mass around that assignment is a lower bound on Z.

use boundwise_core::Stop;
use boundwise_core::random::stream;
use rand::RngExt;
use rayon::prelude::*;

use crate::prepare::network::Role;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::annealing::Landscape;
use crate::solvers::neighbourhood::{Free, Pieces, TABLE_WORK, mass_around};

/// What a search for assignments asks for, after so many turns in a row that found nothing better. For a sum it only serves the lower bound, so it gets less, and
/// nothing until the other solvers have had a real try and left the interval wide.
fn cost<Q: Question>(share: f64, failures: i32, turn: &Turn<Q>) -> Option<Cost> {
    let work = share
        * POLICY.after_failure.powi(failures).max(POLICY.least_attention)
        * turn.round.min(POLICY.search_deadline * turn.work_left());
    if turn.findings.network.has(Role::Maximised) {
        return Some(Cost::fixed(work));
    }
    let is_stuck = turn.findings.width() > POLICY.stuck_width && turn.round > POLICY.stuck_round;
    is_stuck.then(|| Cost::competing(POLICY.search_for_sums * work))
}

/// The size for the next compact piece.
pub fn resized(size: f64, was_whole: bool) -> f64 {
    if was_whole { size * POLICY.piece_growth } else { (size / POLICY.piece_growth).max(2.0) }
}

fn best_value<Q>(turn: &Turn<Q>) -> f64 {
    turn.findings.best.as_ref().map_or(f64::NEG_INFINITY, |best| best.value)
}

pub struct Annealing {
    seed: u64,
    runs: u64,
    failures: i32,
}

impl Annealing {
    pub fn new(seed: u64) -> Self {
        Self { seed, runs: 0, failures: 0 }
    }
}

impl<Q: Question> Solver<Q> for Annealing {
    fn name(&self) -> &'static str {
        "annealing"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let fits = Landscape::bytes(&turn.findings.network) <= turn.free_memory().max(POLICY.slight_bytes);
        Ok(cost(POLICY.annealing, self.failures, turn).filter(|_| fits))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (network, control) = (turn.findings.network.clone(), turn.control);
        let before = best_value(turn);
        let (landscape, pieces) = (Landscape::new(&network), Pieces::new(network.clone()));
        let mut best =
            turn.findings.best.as_ref().map_or(vec![0; network.states.len()], |best| best.states.clone());
        let count = (grant / (POLICY.annealing_sweeps * network.tables.len() as f64))
            .clamp(1.0, POLICY.annealing_runs) as u64;
        let (work, entries) = (grant / count as f64, (turn.free_memory() / 16.0).max(1e3));
        let run = |run: u64| landscape.anneal(&best, work, &mut stream(self.seed, self.runs + run), control);
        let found: Vec<_> = (0..count).into_par_iter().map(run).collect::<Result<_, Stop>>()?;
        self.runs += count;
        for (mut other, spent) in found {
            // Each of two assignments is better in some places. The best mixture of them is a piece.
            if network.value_at(&other) >= network.value_at(&best) {
                std::mem::swap(&mut best, &mut other);
            }
            let differing = (0..best.len()).filter(|&variable| best[variable] != other[variable]);
            let free: Vec<Free> = differing
                .map(|variable| Free {
                    variable,
                    states: vec![best[variable], other[variable]],
                    role: Role::Maximised,
                })
                .collect();
            let links: usize = free.iter().map(|free| pieces.incidence[free.variable].len()).sum();
            turn.spent += spent;
            if links > 0 && TABLE_WORK * links as f64 <= 2.0 * work {
                let solved = pieces.solve(&best, &free, entries.min(POLICY.mixing * work), control)?;
                pieces.apply(&mut best, &solved.changes);
                turn.spent += solved.work;
            }
            turn.findings.offer(best.clone());
        }
        self.failures = if best_value(turn) > before { 0 } else { self.failures + 1 };
        Ok(())
    }
}

/// Large-neighbourhood search. Compact pieces grow while they can be solved whole. Half the work goes to
/// pieces many times as large, in which some variables stay fixed: those let changes travel far.
pub struct Neighbourhoods {
    seed: u64,
    pieces: u64,
    size: f64,
    failures: i32,
    /// How many pieces each variable has been in.
    visits: Vec<u32>,
}

impl Neighbourhoods {
    pub fn new(seed: u64) -> Self {
        Self { seed, pieces: 0, size: 8.0, failures: 0, visits: Vec::new() }
    }
}

impl<Q: Question> Solver<Q> for Neighbourhoods {
    fn name(&self) -> &'static str {
        "neighbourhood search"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok(cost(POLICY.neighbourhoods, self.failures, turn).filter(|_| turn.findings.best.is_some()))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (pieces, control) = (Pieces::new(turn.findings.network.clone()), turn.control);
        let mut best = turn.findings.best.as_ref().expect("there was a next step").states.clone();
        let (count, at_once) = (best.len(), POLICY.pieces_at_once as u64);
        self.visits.resize(count, 0);
        self.failures += 1;
        let mut wide_work = 0.0;
        while turn.spent < grant && !turn.findings.is_solved {
            let is_compact = 2.0 * wide_work >= turn.spent;
            let size =
                if is_compact { self.size } else { (POLICY.wide_pieces * self.size).min(count as f64) };
            let share = size / count as f64 / POLICY.piece_covers;
            let entries = (grant * share.min(1.0 / POLICY.least_pieces))
                .min(turn.free_memory() / 8.0 / at_once as f64)
                .max(1e3);
            let mut ball = |piece: u64| {
                let mut random = stream(self.seed, self.pieces + piece);
                let centre =
                    (0..8).map(|_| random.random_range(0..count)).min_by_key(|&centre| self.visits[centre]);
                let ball = pieces.ball(centre.unwrap_or(0), size as usize, &mut random, |_| true);
                ball.iter().for_each(|&variable| self.visits[variable] += 1);
                ball.into_iter().map(|variable| pieces.free(variable, &best, Role::Maximised)).collect()
            };
            let balls: Vec<Vec<Free>> = (0..at_once).map(&mut ball).collect();
            let solved: Vec<_> = balls
                .par_iter()
                .map(|free| pieces.solve(&best, free, entries, control))
                .collect::<Result<_, Stop>>()?;
            self.pieces += at_once;
            let mut is_better = false;
            for solved in solved {
                is_better |= pieces.apply(&mut best, &solved.changes);
                turn.spent += solved.work;
                if is_compact {
                    self.size = resized(self.size, solved.was_whole).min(count as f64);
                } else {
                    wide_work += solved.work;
                }
            }
            if is_better {
                self.failures = 0;
                turn.findings.offer(best.clone());
                turn.report()?;
            }
        }
        turn.findings.offer(best);
        Ok(())
    }
}

#[derive(Default)]
pub struct MassAround {
    has_run: bool,
}

impl<Q: Question> Solver<Q> for MassAround {
    fn name(&self) -> &'static str {
        "mass around the best"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let first = (!self.has_run).then(|| Cost::fixed(POLICY.search_for_sums * turn.round));
        Ok(cost(POLICY.neighbourhoods, 0, turn).or(first).filter(|_| turn.findings.best.is_some()))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (findings, limits) = (&*turn.findings, (turn.free_memory(), grant));
        let best = findings.best.as_ref().expect("there was a next step");
        let mass = mass_around(
            &findings.network,
            &findings.orders.best().sequence,
            &best.states,
            limits,
            turn.control,
        )?;
        (self.has_run, turn.spent) = (true, grant);
        turn.findings.narrow(mass);
        Ok(())
    }
}
