//! Looks for the assignment with the largest product: by annealing.
//! Where all variables are summed, the exact mass around that assignment is a lower bound on Z.

use boundwise_core::Stop;
use boundwise_core::random::stream;
use rayon::prelude::*;

use crate::prepare::network::Role;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::annealing::Landscape;
use crate::solvers::neighbourhood::{Free, Pieces, TABLE_WORK, mass_around};

/// What a search for assignments asks for, after so many turns in a row that found nothing better. For a sum it only serves the lower bound, so it gets less, and
/// nothing until the other solvers have had a real try and left the interval wide.
pub(super) fn cost<Q: Question>(share: f64, failures: i32, turn: &Turn<Q>) -> Option<Cost> {
    let work = share
        * POLICY.after_failure.powi(failures).max(POLICY.least_attention)
        * turn.round.min(POLICY.search_deadline * turn.work_left());
    if turn.findings.network.has(Role::Maximised) {
        return Some(Cost::fixed(work));
    }
    let is_stuck = turn.findings.width() > POLICY.stuck_width && turn.round > POLICY.stuck_round;
    is_stuck.then(|| Cost::competing(POLICY.search_for_sums * work))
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
