//! Drives belief propagation: step by step for one query, or with a share of a turn for each of many.

use std::ops::RangeInclusive;
use std::sync::Arc;

use boundwise_core::{Stop, threads};
use boundwise_model::Variable;

use super::answer::Marginal;
use super::answers::{Answers, RECORD_SHARE, is_close_enough};
use crate::prepare::query::Problem;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Question, Solver, Turn};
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
/// So many queries may run at once whatever their work, if each then gets a share of so many bytes.
const SHARES: usize = 16;
const SHARE_BYTES: f64 = 2e7;
/// How many queries run between two reports.
const BETWEEN_REPORTS: RangeInclusive<usize> = 64..=1024;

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
    problem: &'a Problem<'a>,
    queries: &'a [Variable],
    /// The positions of the queries that it has not given up on, and the work that each last had.
    waiting: Vec<usize>,
    last_work: f64,
    /// Whether the last attempt left the bounds about as wide as they were.
    has_stalled: bool,
    /// The memory that is set aside for it.
    bytes: f64,
}

impl Solver<Answers> for Local<'_> {
    fn name(&self) -> &'static str {
        "belief propagation"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        self.waiting.retain(|&position| turn.question.waits(position));
        let work = POLICY.local * turn.round;
        // Samples that are still far from any bound show no progress, so the scheduler cannot compare them.
        let has_rival = turn.findings.proposals > 0 && !turn.findings.is_beyond_sampling();
        let cost = match self.has_stalled && has_rival {
            true => Cost::fixed(POLICY.least_attention * work),
            false => Cost::competing(work),
        };
        Ok((!self.waiting.is_empty()).then_some(cost))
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
            let before = turn.question.width(turn.part, turn.findings);
            self.attempt(work, turn)?;
            self.has_stalled =
                turn.question.width(turn.part, turn.findings) > (1.0 - POLICY.local_gain) * before;
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        if self.waiting.is_empty() { 0.0 } else { self.bytes }
    }
}

impl<'a> Local<'a> {
    pub fn new(problem: &'a Problem<'a>, queries: &'a [Variable], waiting: Vec<usize>, bytes: f64) -> Self {
        Self { problem, queries, waiting, last_work: 0.0, has_stalled: false, bytes }
    }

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
        let attempt = |position: usize, budget: Budget| {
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
        // A query's share of the memory, and so its result, does not depend on the number of threads.
        let fitting = ((self.bytes / (BYTES_PER_WORK * work)) as usize).max(1);
        let at_once = fitting.max(SHARES.min((self.bytes / SHARE_BYTES) as usize));
        let shared = Budget { bytes: budget.bytes / if at_once > fitting { at_once } else { 1 }, work };
        let length = at_once.clamp(*BETWEEN_REPORTS.start(), *BETWEEN_REPORTS.end());
        for chunk in std::mem::take(&mut self.waiting).chunks(length) {
            let waves = chunk.chunks(if threads::count() <= at_once { length } else { at_once });
            let mut results: Vec<_> =
                waves.flat_map(|wave| threads::map(wave, |&position| attempt(position, shared))).collect();
            for (result, &position) in results.iter_mut().zip(chunk) {
                if result.2 == Err(Stop::Memory) && shared.bytes < budget.bytes {
                    *result = attempt(position, budget);
                }
            }
            turn.spent += work * chunk.len() as f64;
            let mut stopped = Ok(());
            for (&position, (standing, proof, outcome)) in chunk.iter().zip(results) {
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
