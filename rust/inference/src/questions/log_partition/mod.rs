//! Anytime bounds on ln Z: model → presolve → order → mini-buckets → search and sampling.
//!
//! Work is counted, in rough nanoseconds of one core, and that count makes every choice. The clock
//! ends a run, and only in a run with no limit on samples does it size the last steps to the deadline.

mod auto;
pub mod benchmark;
mod component;
mod describe;
mod heuristic;
mod pace;
mod paper;
mod progress;

use boundwise_core::{Control, Error, Stop};

use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::presolve;
use crate::solvers::elimination::Plan;
pub use crate::solvers::sampling::{BLOCK_SAMPLES, Summary};
use boundwise_model::{Evidence, Model};
pub use describe::{Description, describe};
pub use paper::Worker;
use progress::Progress;
pub use progress::{Bounds, Observer};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Auto,
    Exact,
    Wmb,
    Search,
    Sampling,
    TwoStage,
    Dis,
}

#[derive(Debug, Clone)]
pub struct Options {
    pub method: Method,
    /// Seconds.
    pub time: Option<f64>,
    /// Bytes.
    pub memory: f64,
    pub samples: Option<u64>,
    pub tolerance: f64,
    pub confidence: f64,
    /// The paper's interval for a fixed number of samples, in place of the anytime one.
    pub bernstein: bool,
    /// The most variables in a message.
    pub ibound: Option<usize>,
    pub presolve: bool,
    pub expansions_per_sample: u64,
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            time: Some(10.0),
            memory: 1e9,
            samples: None,
            tolerance: 0.01,
            confidence: 0.95,
            bernstein: false,
            ibound: None,
            presolve: true,
            expansions_per_sample: 10,
            seed: 0,
        }
    }
}

impl Options {
    /// The memory for messages and nodes beside networks of `held` bytes. A tenth is left for
    /// particles and for what the allocator wastes.
    fn spare_memory(&self, held: f64) -> f64 {
        (0.9 * self.memory - held).max(0.25 * self.memory)
    }
}

pub struct Outcome {
    pub bounds: Bounds,
    /// [`Stop::Exact`] if ln Z is known up to rounding.
    pub stopped: Stop,
    pub trace: Vec<Bounds>,
}

/// Draws blocks of these sizes, from the first index on, as a [`Worker`] would. It may give fewer
/// once the time is up.
pub type Remote<'a> = &'a mut dyn FnMut(u64, &[usize]) -> Result<Vec<Summary>, Stop>;

/// Bounds ln Z in the current thread pool. It fails only if [`Method::Exact`] needs too much memory.
pub fn solve(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    control: &Control,
    observer: Observer,
) -> Result<Outcome, Error> {
    solve_with(model, evidence, options, control, observer, None)
}

/// [`solve`], where [`Method::Sampling`] gets its samples from `remote`.
pub fn solve_with(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    control: &Control,
    observer: Observer,
    remote: Option<Remote>,
) -> Result<Outcome, Error> {
    // Even a run with no time at all gets a moment for its first bounds.
    let grace = control.within(options.time.map(|seconds| seconds + 0.1));
    let control = &control.within(options.time);
    let mut progress = Progress::new(options, control, observer);
    let mut refusal = None;
    let run = || {
        let network = Network::new(model, evidence, &grace)?;
        progress.crude(network.crude_bounds())?;
        let network = simplified(network, options, control)?;
        if network.tables.is_empty() {
            return Err(progress.exact(network.scale.interval()));
        }
        progress.crude(network.crude_bounds())?;
        match options.method {
            Method::Exact => {
                let plan = exact_plan(&network, options.time, control)?;
                refusal = refuse(&plan, options.memory);
                let value = if refusal.is_none() { plan.run(&network, control)? } else { return Ok(()) };
                Err(progress.exact(value.interval()))
            }
            Method::Wmb => heuristic::ladder(network, options, control, &mut progress),
            Method::Auto if !options.bernstein => auto::run(network, options, control, &mut progress),
            _ => paper::run(network, options, control, &mut progress, remote),
        }
    };
    let stopped = run().err().unwrap_or(Stop::Converged);
    refusal.map_or_else(|| Ok(progress.finish(stopped)), Err)
}

fn simplified(network: Network, options: &Options, control: &Control) -> Result<Network, Stop> {
    Ok(if options.presolve { presolve(network, 0.0, control)? } else { network }.compacted())
}

/// The plan of [`Method::Exact`], which searches for an order for up to about a second.
fn exact_plan(network: &Network, time: Option<f64>, control: &Control) -> Result<Plan, Stop> {
    let effort = time.map_or(1e9, |seconds| (1e8 * seconds).min(1e9));
    Plan::new(network, &OrderSearch::settle(Graph::of(network), effort, control)?.sequence, control)
}

fn refuse(plan: &Plan, memory: f64) -> Option<Error> {
    let obstacle = match plan.bytes > memory {
        true => format!("and the budget is {}", bytes(memory)),
        false => "in a table of more than 2^31 entries".into(),
    };
    (!plan.fits(memory)).then(|| {
        Error::Limit(format!(
            "an exact answer needs {} of memory (induced width {}) {obstacle}; method \"auto\" gives bounds",
            bytes(plan.bytes),
            plan.width
        ))
    })
}

pub(crate) fn bytes(count: f64) -> String {
    let mut units = ["bytes", "kB", "MB", "GB", "TB", "PB"]
        .iter()
        .zip(0..)
        .map(|(unit, at)| (unit, count / 1000f64.powi(at)));
    match units.find(|(_, amount)| *amount < 1000.0) {
        Some((unit, amount)) => format!("{} {unit}", (10.0 * amount).ceil() / 10.0),
        None => format!("{count:.1e} bytes"),
    }
}

#[cfg(test)]
pub(crate) mod tests;
