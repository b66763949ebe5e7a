//! Anytime bounds on ln Z: every variable is summed.

pub mod benchmark;
mod clauses;
mod describe;
mod resume;
mod run;

use boundwise_core::logspace::{LOG_ZERO, log_sum_exp};
use boundwise_core::{Control, Error, Interval};
use boundwise_model::{Evidence, Finding, Model, Values};
use boundwise_tables::table::Scale;

use crate::prepare::gates::netlist::Netlist;
use crate::prepare::network::Network;
use crate::schedule::solver::{Call, Observer};
use crate::schedule::{Options, Total};
pub use describe::{Description, describe};
pub use resume::{Progress, Resumable};
pub use run::Outcome;
pub(crate) use run::{Run, default_solvers};

/// Even a run with no time at all gets so many seconds for its first bounds.
pub(crate) const GRACE: f64 = 0.1;

/// Bounds ln Z in the current thread pool. It fails only if method "exact" needs too much memory.
pub fn solve(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    control: &Control,
    observer: Option<Observer<Total>>,
) -> Result<Outcome, Error> {
    let grace = control.within(options.time.map(|seconds| seconds + GRACE));
    let (mut run, call) = (Run::new(), &mut Call::new(options, control, observer));
    let started = clauses::formula_for(model, evidence, options, &grace).and_then(|formula| {
        if let Some(formula) = formula {
            return run.start_formula(formula, call);
        }
        let network = Network::summed(model, evidence, options.presolve, &grace)?;
        run.netlist = Netlist::new(model, evidence, &Vec::from_iter(0..model.factors().len()), &grace)?;
        run.start(network, directed_bound(model, evidence), call)
    });
    let stopped = started.map_or_else(|stop| stop, |()| run.advance(call, f64::INFINITY));
    run.finish(stopped, call)
}

/// In a Bayesian network, Z is at most the product of each table's largest row sum, which is usually one.
fn directed_bound(model: &Model, evidence: &Evidence) -> Interval {
    if !model.is_directed() {
        return Interval::EVERYTHING;
    }
    let mut bound = Scale::default();
    for factor in model.factors() {
        let states = factor.scope.last().map_or(1, |&child| model.cardinalities()[child]);
        let largest = match &factor.values {
            Values::Plain(values) => {
                values.chunks(states).map(|row| row.iter().sum()).fold(0.0, f64::max).ln()
            }
            Values::Logs(logs) => logs.chunks(states).map(log_sum_exp).fold(LOG_ZERO, f64::max),
            Values::Gate(gate) if gate.has_output() => 0.0,
            Values::Gate(_) => (states as f64).ln(),
        };
        if largest == f64::INFINITY {
            return Interval::EVERYTHING;
        }
        bound.multiply(largest);
        // Each entry of a row is off by under 6 ε once it is added.
        bound.allow(6.0 * f64::EPSILON * states as f64);
    }
    for (_, finding) in evidence {
        if let Finding::Likelihood(values) = finding {
            bound.multiply(values.iter().copied().fold(0.0, f64::max).ln());
        }
    }
    Interval::at_most(bound.interval().upper)
}

#[cfg(test)]
mod hard_tests;
#[cfg(test)]
pub(crate) mod tests;
