//! A run for ln Z that outlasts its call. Its intervals hold at all times, so a pause changes no guarantee.

use boundwise_core::{Control, Result, Stop};
use boundwise_model::{Evidence, Model};

use super::clauses::formula_for;
use super::run::{Outcome, Run};
use super::{GRACE, directed_bound};
use crate::prepare::network::Network;
use crate::schedule::solver::{Call, Observer};
use crate::schedule::{Bounds, Log, Options, Total};

/// What one call found, with the trace and the log of that call alone.
pub struct Progress {
    pub bounds: Bounds,
    pub stopped: Stop,
    pub trace: Vec<Bounds>,
    pub log: Log,
}

#[derive(Default)]
pub struct Resumable(Option<Run<'static>>);

impl Resumable {
    /// Starts the run or goes on with it, until it should end or all its work so far passes `most_work`.
    /// The model, the evidence and the options that shape the solvers must be the same in each call.
    pub fn advance(
        &mut self,
        model: &Model,
        evidence: &Evidence,
        options: &Options,
        most_work: f64,
        control: &Control,
        observer: Option<Observer<Total>>,
    ) -> Result<Progress> {
        let grace = control.within(options.time.map(|seconds| seconds + GRACE));
        let call = &mut Call::new(options, control, observer);
        // A run is put back only once it has paused in good order.
        let mut run = match self.0.take() {
            Some(run) => run,
            None => {
                let mut run = Run::new();
                let started = formula_for(model, evidence, options, &grace).and_then(|formula| {
                    if let Some(formula) = formula {
                        return run.start_formula(formula, call);
                    }
                    let network = Network::summed(model, evidence, options.presolve, &grace)?;
                    run.start(network, directed_bound(model, evidence), call)
                });
                if let Err(stop) = started {
                    let Outcome { total, stopped, log } = run.finish(stop, call)?;
                    return Ok(Progress { bounds: total.bounds(), stopped, trace: total.trace, log });
                }
                run
            }
        };
        let stopped = run.advance(call, most_work);
        let total = &mut run.scheduler.question;
        total.record(control.seconds());
        let (bounds, trace) = (total.bounds(), std::mem::take(&mut total.trace));
        let log = std::mem::take(&mut run.scheduler.log);
        self.0 = Some(run);
        Ok(Progress { bounds, stopped, trace, log })
    }

    pub fn has_started(&self) -> bool {
        self.0.is_some()
    }

    /// Frees what the default method can build again, and gives the bytes that are still held.
    pub fn release_memory(&mut self) -> f64 {
        self.0.as_mut().map_or(0.0, |run| {
            run.scheduler.release_memory();
            run.scheduler.held_bytes()
        })
    }
}
