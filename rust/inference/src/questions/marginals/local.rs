//! Drives belief propagation: step by step for one query, or in rounds of growing work for many.

use std::sync::Arc;

use boundwise_core::Stop;
use rayon::prelude::*;

use super::run::Run;
use super::{Marginal, Method, Options};
use crate::prepare::query::{Halt, Problem};
use crate::solvers::aebp::{Budget, ModelSource, Propagation, Source, Standing};
use boundwise_model::Variable;

/// The proofs of one run have at most about this many nodes between them, each of about so many bytes.
const PROOF_NODES: usize = 50_000;
const NODE_BYTES: usize = 250;
/// The work for each query in the first round, and its growth from round to round.
const FIRST_ROUND: f64 = 3e5;
const ROUND_GROWTH: f64 = 6.0;
/// More bytes than a query can come to hold for each nanosecond of its work.
const BYTES_PER_WORK: f64 = 4.0;
/// How many queries run between two reports.
const MOST_AT_ONCE: usize = 1024;

/// Takes steps until the query is done, and shows `watch` each result.
fn propagate<S: Source>(
    propagation: &mut Propagation<S>,
    options: &Options,
    mut watch: impl FnMut(&Propagation<S>) -> Result<(), Stop>,
) -> Result<Stop, Halt> {
    loop {
        if let Some(stop) = verdict(propagation.standing(), options) {
            return Ok(stop);
        }
        let left = options.steps.map_or(u64::MAX, |most| most - propagation.standing().steps);
        propagation.advance(propagation.batch().min(left))?;
        watch(propagation)?;
    }
}

fn verdict(standing: &Standing, options: &Options) -> Option<Stop> {
    if standing.exact {
        Some(Stop::Exact)
    } else if standing.intervals.width() <= options.tolerance {
        Some(Stop::Tolerance)
    } else {
        (Some(standing.steps) == options.steps).then_some(Stop::Steps)
    }
}

fn take_in(answer: &mut Marginal, standing: &Standing, options: &Options) {
    let stop = verdict(standing, options);
    answer.narrow(&standing.intervals, &standing.intervals, Method::Aebp, standing.factors);
    if !answer.guess_is_global || standing.exact {
        answer.guess.clone_from(&standing.guess);
    }
    answer.steps = answer.steps.max(standing.steps);
    answer.stopped = stop;
}

/// Bounds the run's only query. Running out of memory or of `work` leaves it waiting.
pub(super) fn bound_one(run: &mut Run, source: impl Source, query: Variable, work: f64) -> Result<(), Halt> {
    if run.waiting().is_empty() {
        return Ok(());
    }
    let (options, known) = (run.options, run.answers[0].steps);
    let budget = Budget { bytes: options.memory, work };
    let mut propagation = Propagation::new(source, query, run.answers[0].guess.len(), budget, &run.control);
    if verdict(propagation.standing(), options).is_some() {
        run.record(0, |answer| take_in(answer, propagation.standing(), options));
    }
    let outcome = propagate(&mut propagation, options, |propagation| {
        if propagation.standing().steps <= known {
            return Ok(());
        }
        run.record(0, |answer| take_in(answer, propagation.standing(), options));
        if run.is_observed() {
            run.answers[0].proof = Some(Arc::new(propagation.proof(PROOF_NODES)));
        }
        run.report()
    });
    if propagation.standing().steps >= known {
        run.answers[0].proof = Some(Arc::new(propagation.proof(PROOF_NODES)));
    }
    match outcome {
        Ok(_) | Err(Halt::Full | Halt::Spent) => Ok(()),
        Err(halt) => Err(halt),
    }
}

/// Bounds the waiting queries until they are done or out of memory.
pub(super) fn bound_all(run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
    if let [query] = *queries {
        return bound_one(run, ModelSource::new(problem, query), query, f64::INFINITY);
    }
    let mut rounds = Rounds::new(run, run.options.working_bytes(queries.len()));
    while rounds.work().is_some() {
        rounds.next(run, problem, queries)?;
    }
    Ok(())
}

/// Shares time between many queries. Their trees are not kept between rounds: there may be a million.
pub(super) struct Rounds {
    waiting: Vec<usize>,
    budget: Budget,
}

impl Rounds {
    pub fn new(run: &Run, bytes: usize) -> Self {
        Self { waiting: run.waiting(), budget: Budget { bytes, work: FIRST_ROUND } }
    }

    /// The most work that the next round takes, if there is one.
    pub fn work(&self) -> Option<f64> {
        (!self.waiting.is_empty()).then_some(self.budget.work * self.waiting.len() as f64)
    }

    pub fn next(&mut self, run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
        let (options, control, budget) = (run.options, run.control.clone(), self.budget);
        let proof_nodes = (PROOF_NODES.min(options.record_bytes() / NODE_BYTES) / queries.len()).max(1);
        let attempt = |&position: &usize| {
            let query = queries[position];
            let source = ModelSource::new(problem, query);
            let mut propagation = Propagation::new(source, query, problem.states(query), budget, &control);
            let outcome = propagate(&mut propagation, options, |_| Ok(()));
            (propagation.standing().clone(), propagation.proof(proof_nodes), outcome)
        };
        let at_once =
            ((budget.bytes as f64 / (BYTES_PER_WORK * budget.work)) as usize).clamp(1, MOST_AT_ONCE);
        self.waiting.retain(|&position| run.answers[position].stopped.is_none());
        for chunk in std::mem::take(&mut self.waiting).chunks(at_once) {
            let work = budget.work * chunk.len() as f64;
            let attempts: Vec<_> = run.workers.run(work, || Ok(chunk.par_iter().map(attempt).collect()))?;
            let mut halted = Ok(());
            for (&position, (standing, proof, outcome)) in chunk.iter().zip(attempts) {
                if outcome.is_ok() || standing.steps > run.answers[position].steps {
                    run.record(position, |answer| take_in(answer, &standing, options));
                    run.answers[position].proof = Some(Arc::new(proof));
                }
                match outcome {
                    Err(Halt::Spent) if run.answers[position].stopped.is_none() => {
                        self.waiting.push(position)
                    }
                    Err(halt @ (Halt::Stopped(_) | Halt::Failed(_))) => halted = halted.and(Err(halt)),
                    _ => {}
                }
            }
            halted?;
            run.report()?;
        }
        self.budget.work *= ROUND_GROWTH;
        Ok(())
    }
}
