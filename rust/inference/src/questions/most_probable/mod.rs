//! The most probable assignment: some or all variables are maximised, and the rest are summed first.

mod mixed;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::subseed;
use boundwise_core::{Control, Error, Interval};
use boundwise_model::{Evidence, Finding, Model, Variable};

use super::log_partition::{GRACE, Outcome, Run, default_solvers};
use crate::prepare::network::{Network, Role};
use crate::schedule::solver::{Call, Observer, Solvers};
use crate::schedule::turns::{
    Annealing, Bounding, BranchAndBound, Elimination, FirstAssignment, Neighbourhoods, Ordering,
};
use crate::schedule::{Options, Total};
use mixed::MixedSearch;

/// Bounds the largest mass of any assignment of `maximised`, in the current thread pool.
pub fn solve(
    model: &Model,
    evidence: &Evidence,
    maximised: &[Variable],
    options: &Options,
    control: &Control,
    observer: Option<Observer<Total>>,
) -> Result<Outcome, Error> {
    let grace = control.within(options.time.map(|seconds| seconds + GRACE));
    let (mut run, call) = (Run::new(), &mut Call::new(options, control, observer));
    run.solvers = solvers;
    let mut roles = vec![Role::Summed; model.cardinalities().len()];
    maximised.iter().for_each(|&variable| roles[variable] = Role::Maximised);
    let network =
        Network::of_factors(model, evidence, &Vec::from_iter(0..model.factors().len()), roles, &grace);
    let started = network.and_then(|network| run.start(network, Interval::EVERYTHING, call));
    let stopped = started.map_or_else(|stop| stop, |()| run.advance(call, f64::INFINITY));
    run.finish(stopped, call)
}

/// The states of `maximised` whose mass is at least the lower bound, unless that is zero.
pub fn assignment(
    total: &Total,
    model: &Model,
    evidence: &Evidence,
    maximised: &[Variable],
) -> Option<Vec<usize>> {
    let mut states = states(total, model.cardinalities().len());
    for (variable, finding) in evidence {
        if let Finding::State(state) = finding {
            states[*variable] = *state;
        }
    }
    (total.bounds().probable.lower > LOG_ZERO)
        .then(|| maximised.iter().map(|&variable| states[variable]).collect())
}

/// The best states so far of the `count` variables that the run began with.
pub(super) fn states(total: &Total, count: usize) -> Vec<usize> {
    let Some((undo, states)) = &total.maximum else { return vec![0; count] };
    let mut states = states.clone();
    undo.restore(&mut states);
    states
}

pub(super) fn solvers<'s>(network: &Network, risk: f64, seed: u64) -> Solvers<'s, Total> {
    if network.only_sums() {
        return default_solvers(network, risk, seed);
    }
    vec![
        Box::new(FirstAssignment::default()),
        Box::new(Annealing::new(subseed(seed, 0))),
        Box::new(Ordering::default()),
        Box::new(Elimination::default()),
        Box::new(Bounding::default()),
        match network.has(Role::Summed) {
            true => Box::new(MixedSearch::new(risk, subseed(seed, 1))),
            false => Box::new(BranchAndBound),
        },
        Box::new(Neighbourhoods::new(subseed(seed, 2))),
    ]
}

#[cfg(test)]
mod tests;
