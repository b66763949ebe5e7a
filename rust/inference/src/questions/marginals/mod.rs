//! Bounds on marginals: local belief propagation, a junction tree, or ratios of bounds on ln Z.
//!
//! Every method only narrows the same answers, so a run reports the intersection of all that it knows.

mod answer;
mod auto;
mod guess;
mod local;
mod plan;
mod prune;
mod ratio;
mod run;
mod samples;
mod tally;

pub use answer::Marginal;
use boundwise_core::{Control, Result, Stop};
pub use run::Observer;
use run::Run;

use crate::prepare::query::{Halt, Problem};
use crate::solvers::aebp::Source;
use boundwise_model::Variable;

/// A model that takes at most this much work to read is tried on the calling thread, for so many seconds.
const QUICK_READING: f64 = 1.5e6;
const QUICK_SECONDS: f64 = 0.02;
/// What a query holds whatever the budget: its answer, its tallies and its level of the sampler.
const QUERY_BYTES: usize = 4000;
/// Less than this is not worth saving, since threads and code take more.
const LEAST_WORKING_BYTES: usize = 2 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Auto,
    Aebp,
    Exact,
    Dis,
}

impl Method {
    pub const ALL: [Self; 4] = [Self::Auto, Self::Aebp, Self::Exact, Self::Dis];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Aebp => "aebp",
            Self::Exact => "exact",
            Self::Dis => "dis",
        }
    }
}

#[derive(Debug, Clone)]
pub struct Options {
    pub method: Method,
    /// A query is done once no state's interval is wider.
    pub tolerance: f64,
    pub seconds: Option<f64>,
    pub memory: usize,
    /// For each query: expansions in belief propagation, and samples in a ratio.
    pub steps: Option<u64>,
    /// The probability that the intervals of one query hold together.
    pub confidence: f64,
    pub seed: u64,
    /// The size of the pool that heavy stages start for themselves. Light ones need none.
    pub threads: Option<usize>,
}

impl Options {
    /// The memory for all proofs, and as much again for all traces.
    fn record_bytes(&self) -> usize {
        self.memory / 10
    }

    /// What those leave for bounding many queries, less their answers and a tenth that the allocator wastes.
    fn working_bytes(&self, queries: usize) -> usize {
        let left = (self.memory - 3 * self.record_bytes()).saturating_sub(QUERY_BYTES * queries);
        left.max(self.memory.min(LEAST_WORKING_BYTES))
    }
}

/// The marginal of each query, in order.
pub fn solve(
    problem: &Problem,
    queries: &[Variable],
    options: &Options,
    control: &Control,
    observer: Option<Observer>,
) -> Result<Vec<Marginal>> {
    let mut run = Run::new(blanks(problem, queries, options), options, control, observer);
    let outcome = auto::solve(&mut run, problem, queries);
    run.finish(outcome)
}

/// What [`solve`] gives, if that takes a moment and no other thread. Starting threads would cost a small
/// model more than its answer does.
pub fn solve_quickly(
    problem: &Problem,
    queries: &[Variable],
    options: &Options,
) -> Option<Result<Vec<Marginal>>> {
    if plan::reading_work(problem) > QUICK_READING {
        return None;
    }
    let control = Control::unlimited().within(Some(QUICK_SECONDS));
    let mut run = Run::new(blanks(problem, queries, options), options, &control, None);
    run.workers.forbidden = true;
    match auto::solve(&mut run, problem, queries) {
        Err(Halt::Stopped(Stop::Time) | Halt::Spent) => None,
        outcome => Some(run.finish(outcome)),
    }
}

fn blanks(problem: &Problem, queries: &[Variable], options: &Options) -> Vec<Marginal> {
    queries
        .iter()
        .map(|&query| Marginal::new(problem.states(query), problem.fixed(query), options.method))
        .collect()
}

/// The marginal of one variable of a model that is only known through `source`, by belief propagation.
pub fn solve_from(
    source: impl Source,
    query: Variable,
    states: usize,
    observed: Option<usize>,
    options: &Options,
    control: &Control,
    observer: Option<Observer>,
) -> Result<Vec<Marginal>> {
    let mut run = Run::new(vec![Marginal::new(states, observed, Method::Aebp)], options, control, observer);
    let outcome = local::bound_one(&mut run, source, query, f64::INFINITY);
    run.finish(outcome)
}
