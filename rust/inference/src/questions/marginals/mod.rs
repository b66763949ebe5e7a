//! Bounds on marginals: the queries are kept, and all other variables are summed.
//!
//! Every solver only narrows the same answers, so a run reports the intersection of all that they know.

mod answer;
mod answers;
mod beliefs;
mod chains;
mod circuits;
mod junction;
mod lazy;
mod local;
mod parts;
mod ratios;
mod remote;
mod run;
mod samples;

use boundwise_core::{Control, Result, Stop};
use boundwise_model::Variable;

use crate::prepare::query::Problem;
use crate::schedule::Options;
use crate::schedule::solver::{Call, Observer};
pub use answer::Marginal;
pub use answers::Answers;
pub use lazy::solve_from;
pub(crate) use parts::{exact_cost, reading_work};
pub use run::Outcome;
use run::Run;

/// A model that takes at most this much work to read is tried on the calling thread, for so many seconds.
const QUICK_READING: f64 = 1.5e6;
const QUICK_SECONDS: f64 = 0.02;

/// The marginal of each query, in order, in the current thread pool.
pub fn solve(
    problem: &Problem,
    queries: &[Variable],
    options: &Options,
    control: &Control,
    observer: Option<Observer<Answers>>,
) -> Result<Outcome> {
    // The clock starts first, since even blank answers take time for a million queries.
    let call = &mut Call::new(options, control, observer);
    let mut run = Run::new(problem, queries, options);
    let outcome = run.solve(call);
    run.finish(outcome, call)
}

/// What [`solve`] gives, if that takes a moment and no other thread. Starting threads would cost a small
/// model more than its answer does.
pub fn solve_quickly(problem: &Problem, queries: &[Variable], options: &Options) -> Option<Result<Outcome>> {
    if reading_work(problem.model, problem.structure) > QUICK_READING {
        return None;
    }
    let call = &mut Call::new(options, &Control::unlimited().within(Some(QUICK_SECONDS)), None);
    let mut run = Run::new(problem, queries, options);
    run.has_pool = false;
    match run.solve(call) {
        Err(Stop::Time | Stop::Work) => None,
        outcome => Some(run.finish(outcome, call)),
    }
}
