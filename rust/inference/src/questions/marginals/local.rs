//! Drives belief propagation: step by step for one query, or with a share of a turn for each of many.

use std::sync::Arc;

use boundwise_core::Stop;
use boundwise_model::Variable;
use rayon::prelude::*;

use super::answer::Marginal;
use super::answers::{Answers, RECORD_SHARE, is_close_enough};
use crate::prepare::query::Problem;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Solver, Turn};
use crate::schedule::{Method, Options};
use crate::solvers::aebp::{Budget, ModelSource, Propagation, Source, Standing};

/// The proofs of one run have at most about this many nodes between them, each of about so many bytes.
const PROOF_NODES: usize = 50_000;
const NODE_BYTES: f64 = 250.0;
/// The least work for a query. Its tree is not kept between turns, as there may be a million, so it is
/// tried again only with this many times the work.
const LEAST_WORK: f64 = 3e5;
const LEAST_GROWTH: f64 = 4.0;
/// More bytes than a query can come to hold for each nanosecond of its work.
const BYTES_PER_WORK: f64 = 4.0;
/// How many queries run between two reports.
const MOST_AT_ONCE: usize = 1024;

/// Takes steps until the query is done, and shows `watch` each result.
fn propagate<S: Source>(
    propagation: &mut Propagation<S>,
    options: &Options,
    mut watch: impl FnMut(&Propagation<S>) -> Result<(), Stop>,
) -> Result<(), Stop> {
    while verdict(propagation.standing(), options).is_none() {
        let left = options.samples.map_or(u64::MAX, |most| most - propagation.standing().steps);
        propagation.advance(propagation.batch().min(left))?;
        watch(propagation)?;
    }
    Ok(())
}

fn verdict(standing: &Standing, options: &Options) -> Option<Stop> {
    if standing.exact {
        Some(Stop::Exact)
    } else if is_close_enough(&standing.intervals, options) {
        Some(Stop::Tolerance)
    } else {
        (Some(standing.steps) == options.samples).then_some(Stop::Steps)
    }
}

fn take_in(answer: &mut Marginal, standing: &Standing, options: &Options) {
    answer.narrow(&standing.intervals, &standing.intervals, Method::Aebp, standing.factors);
    if !answer.guess_is_global || standing.exact {
        answer.guess.clone_from(&standing.guess);
    }
    answer.steps = answer.steps.max(standing.steps);
    answer.stopped = verdict(standing, options);
}

/// Whether more work could take a query further, after it ended in this way.
fn could_go_on(outcome: Result<(), Stop>) -> Result<bool, Stop> {
    match outcome {
        Ok(()) | Err(Stop::Memory) => Ok(false),
        Err(Stop::Work) => Ok(true),
        Err(stop) => Err(stop),
    }
}

/// Bounds the run's only query, and says whether more work could take it further.
pub(super) fn bound_one(
    answers: &mut Answers,
    call: &mut Call<Answers>,
    source: impl Source,
    query: Variable,
    budget: Budget,
) -> Result<bool, Stop> {
    if !answers.waits(0) {
        return Ok(false);
    }
    let (options, known) = (call.options, answers.marginals[0].steps);
    let mut propagation =
        Propagation::new(source, query, answers.marginals[0].guess.len(), budget, &call.control);
    if verdict(propagation.standing(), options).is_some() {
        answers.record(0, call, |answer| take_in(answer, propagation.standing(), options));
    }
    let outcome = propagate(&mut propagation, options, |propagation| {
        if propagation.standing().steps <= known {
            return Ok(());
        }
        answers.record(0, call, |answer| take_in(answer, propagation.standing(), options));
        if call.observer.is_some() {
            answers.marginals[0].proof = Some(Arc::new(propagation.proof(PROOF_NODES)));
        }
        answers.show(call)
    });
    if propagation.standing().steps >= known {
        answers.marginals[0].proof = Some(Arc::new(propagation.proof(PROOF_NODES)));
    }
    could_go_on(outcome)
}

pub(super) struct Local<'a> {
    pub problem: &'a Problem<'a>,
    pub queries: &'a [Variable],
    /// The positions of the queries that it has not given up on, and the work that each last had.
    pub waiting: Vec<usize>,
    pub last_work: f64,
    /// The memory that is set aside for it.
    pub bytes: f64,
}

impl Solver<Answers> for Local<'_> {
    fn name(&self) -> &'static str {
        "belief propagation"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        self.waiting.retain(|&position| turn.question.waits(position));
        Ok((!self.waiting.is_empty()).then(|| Cost::competing(POLICY.local * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        let mut work = grant / self.waiting.len() as f64;
        // Steps that were asked for are all taken before anything else is tried.
        if turn.options.samples.is_some() {
            work = work.max(LEAST_WORK).max(LEAST_GROWTH * self.last_work);
            while !self.waiting.is_empty() {
                self.attempt(work, turn)?;
                work *= LEAST_GROWTH;
            }
        } else if work >= LEAST_WORK.max(LEAST_GROWTH * self.last_work) {
            self.attempt(work, turn)?;
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        if self.waiting.is_empty() { 0.0 } else { self.bytes }
    }
}

impl Local<'_> {
    /// Gives each waiting query `work`.
    fn attempt(&mut self, work: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        let (Self { problem, queries, bytes, .. }, options, control) = (&*self, turn.options, turn.control);
        let (problem, queries, budget) = (*problem, *queries, Budget { bytes: *bytes as usize, work });
        self.last_work = work;
        if let [query] = *queries {
            turn.spent += work;
            let goes_on =
                bound_one(turn.question, turn.call, ModelSource::new(problem, query), query, budget)?;
            self.waiting.retain(|_| goes_on);
            return Ok(());
        }
        let proof_nodes =
            (PROOF_NODES.min((RECORD_SHARE * options.memory / NODE_BYTES) as usize) / queries.len()).max(1);
        let attempt = |&position: &usize| {
            let query = queries[position];
            let mut propagation = Propagation::new(
                ModelSource::new(problem, query),
                query,
                problem.states(query),
                budget,
                control,
            );
            let outcome = propagate(&mut propagation, options, |_| Ok(()));
            (propagation.standing().clone(), propagation.proof(proof_nodes), outcome)
        };
        let at_once = ((self.bytes / (BYTES_PER_WORK * work)) as usize).clamp(1, MOST_AT_ONCE);
        for chunk in std::mem::take(&mut self.waiting).chunks(at_once) {
            turn.spent += work * chunk.len() as f64;
            let mut stopped = Ok(());
            for (&position, (standing, proof, outcome)) in
                chunk.iter().zip(chunk.par_iter().map(attempt).collect::<Vec<_>>())
            {
                if outcome.is_ok() || standing.steps > turn.question.marginals[position].steps {
                    turn.question.record(position, turn.call, |answer| take_in(answer, &standing, options));
                    turn.question.marginals[position].proof = Some(Arc::new(proof));
                }
                let goes_on = could_go_on(outcome);
                self.waiting
                    .extend((goes_on == Ok(true) && turn.question.waits(position)).then_some(position));
                stopped = stopped.and(goes_on.map(drop));
            }
            stopped.and_then(|()| turn.report())?;
        }
        Ok(())
    }
}
