//! Looks for the assignment with the largest product: by annealing.
//! Where all variables are summed, the exact mass around that assignment is a lower bound on Z.

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop, threads};

use crate::prepare::network::Role;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Aside, Cost, Question, Solver, Turn};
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

    fn aside(&mut self, _: &Findings, _: f64) -> Option<&mut dyn Solver<Aside>> {
        Some(self)
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let fits = Landscape::bytes(&turn.findings.network) <= turn.free_memory().max(POLICY.slight_bytes);
        Ok(cost(POLICY.annealing, self.failures, turn).filter(|_| fits))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (network, control) = (turn.findings.network.clone(), turn.control);
        let before = best_value(turn);
        let (landscape, pieces) = threads::join(|| Landscape::new(&network), || Pieces::new(network.clone()));
        let start =
            turn.findings.best.as_ref().map_or(vec![0; network.states.len()], |best| best.states.clone());
        let runs =
            (grant / (POLICY.annealing_sweeps * network.tables.len() as f64)).min(POLICY.annealing_runs);
        let count =
            2 * (runs.max(grant / POLICY.annealing_length).min(POLICY.most_annealing_runs) as u64 / 2).max(1);
        let work = grant / count as f64;
        let entries = (turn.free_memory() / 8.0 / count as f64).max(1e3).min(POLICY.mixing * work);
        let run = |run: u64| landscape.anneal(&start, work, &mut stream(self.seed, self.runs + run), control);
        let mut found = threads::try_map(0..count, run)?;
        self.runs += count;
        let mix = |pair: &[(Vec<usize>, f64)]| match pair {
            [(first, one), (second, other)] => {
                mixture(&pieces, [first, second], (entries, 2.0 * work), control)
                    .map(|(best, own)| (best, one + other + own))
            }
            _ => Ok(pair[0].clone()),
        };
        while found.len() > 1 {
            found = threads::try_map(found.chunks(2), mix)?;
        }
        let (best, spent) = mix(&[(start, 0.0), found.swap_remove(0)])?;
        turn.spent = spent;
        turn.findings.offer(best);
        self.failures = if best_value(turn) > before { 0 } else { self.failures + 1 };
        Ok(())
    }
}

/// Each of two assignments is better in some places. Their best mixture is a piece, which is solved within so many
/// entries if it takes at most so much work to set up. The work comes with it.
fn mixture(
    pieces: &Pieces,
    [first, second]: [&[usize]; 2],
    (entries, work): (f64, f64),
    control: &Control,
) -> Result<(Vec<usize>, f64), Stop> {
    let is_second = pieces.network.value_at(second) >= pieces.network.value_at(first);
    let (mut best, other) = if is_second { (second.to_vec(), first) } else { (first.to_vec(), second) };
    let differing = (0..best.len()).filter(|&variable| best[variable] != other[variable]);
    let free: Vec<Free> = differing
        .map(|variable| Free {
            variable,
            states: vec![best[variable], other[variable]],
            role: Role::Maximised,
        })
        .collect();
    let links: usize = free.iter().map(|free| pieces.incidence[free.variable].len()).sum();
    if links == 0 || TABLE_WORK * links as f64 > work {
        return Ok((best, 0.0));
    }
    let solved = pieces.solve(&best, &free, entries, control)?;
    pieces.apply(&mut best, &solved.changes);
    Ok((best, solved.work))
}

#[derive(Default)]
pub struct MassAround {
    has_run: bool,
}

impl<Q: Question> Solver<Q> for MassAround {
    fn name(&self) -> &'static str {
        "mass around the best"
    }

    fn aside(&mut self, _: &Findings, _: f64) -> Option<&mut dyn Solver<Aside>> {
        Some(self)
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
