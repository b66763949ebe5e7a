//! The marginals of one call, and which of them each hard part has.

use std::collections::HashMap;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Error, Stop};
use boundwise_model::Variable;

use super::answer::Marginal;
use crate::prepare::query::Intervals;
use crate::schedule::Options;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Question};

/// With many queries, the observer gets at most about this share of the time.
const OBSERVER_SHARE: f64 = 0.1;
/// The share of the memory for all proofs, and as much again for all traces, up to so many bytes.
pub(super) const RECORD_SHARE: f64 = 0.1;
const TRACES_BYTES: f64 = 8e6;

/// A query as a part has it.
#[derive(Clone)]
pub(super) struct Query {
    /// Its place among the answers, and its number in the part's network unless it has one state left.
    pub position: usize,
    pub variable: Option<Variable>,
    /// The model's states that are left, if presolve has removed any.
    pub states_left: Option<Vec<usize>>,
}

impl Query {
    /// One value for each of the model's `states`, from one for each state that is left.
    pub fn spread(&self, states: usize, values: &[f64], removed: f64) -> Vec<f64> {
        let Some(left) = &self.states_left else { return values.to_vec() };
        let mut all = vec![removed; states];
        left.iter().zip(values).for_each(|(&state, &value)| all[state] = value);
        all
    }
}

/// The queries of a part, and how many factors of the model went into it.
#[derive(Clone)]
pub(super) struct Members {
    pub queries: Vec<Query>,
    pub factors: usize,
}

/// What a part's two sources of estimates have found. Each gives an unbiased estimate of Z, which is too low
/// by the mass that its samples have missed. So the one with the higher ln Z has seen more of the model.
#[derive(Clone, Copy, Default)]
pub(super) struct Estimators {
    /// The estimates of ln Z from annealed chains and from importance samples.
    pub chains: Option<f64>,
    pub samples: Option<f64>,
    /// The independent samples that the importance samples are worth.
    pub worth: f64,
}

impl Estimators {
    pub fn are_samples_many(self) -> bool {
        self.worth > POLICY.many_samples
    }

    /// Whether the estimates of the marginals should be those of the chains. Even many samples of like weight
    /// can all have missed the highest peak.
    pub fn do_chains_lead(self) -> bool {
        let margin = if self.are_samples_many() { POLICY.chains_handicap } else { -POLICY.chains_bonus };
        self.chains.is_some_and(|chains| chains > self.samples.unwrap_or(LOG_ZERO) + margin)
    }
}

pub struct Answers {
    pub marginals: Vec<Marginal>,
    pub(super) parts: Vec<Members>,
    /// The fraction by which the tables that were left out as irrelevant may change a probability.
    pub(super) drift: f64,
    /// The share of the risk for the solvers that sample from proposals.
    pub(super) risk_share: f64,
    estimators: HashMap<usize, Estimators>,
    next_report: f64,
}

/// Whether intervals are as narrow as the options ask.
pub(super) fn is_close_enough(intervals: &Intervals, options: &Options) -> bool {
    let mut ends = intervals.lower.iter().zip(&intervals.upper);
    intervals.width() <= options.tolerance
        && options
            .relative_tolerance
            .is_none_or(|share| ends.all(|(lower, upper)| upper - lower <= share * lower))
}

impl Answers {
    pub(super) fn new(marginals: Vec<Marginal>, drift: f64) -> Self {
        Self {
            marginals,
            parts: Vec::new(),
            drift,
            risk_share: 1.0,
            estimators: HashMap::new(),
            next_report: 0.0,
        }
    }

    pub(super) fn estimators(&self, part: usize) -> Estimators {
        self.estimators.get(&part).copied().unwrap_or_default()
    }

    pub(super) fn estimators_mut(&mut self, part: usize) -> &mut Estimators {
        self.estimators.entry(part).or_default()
    }

    pub(super) fn waits(&self, position: usize) -> bool {
        self.marginals[position].stopped.is_none()
    }

    /// A part's queries that still need work.
    pub(super) fn waiting(&self, part: usize) -> impl Iterator<Item = &Query> {
        self.parts[part].queries.iter().filter(|query| self.waits(query.position))
    }

    /// Lets `change` narrow an answer, and ends the query if that was enough.
    pub(super) fn record(&mut self, position: usize, call: &Call<Self>, change: impl FnOnce(&mut Marginal)) {
        let trace_bytes =
            (RECORD_SHARE * call.options.memory).min(TRACES_BYTES) as usize / self.marginals.len();
        let answer = &mut self.marginals[position];
        answer.archive(trace_bytes);
        change(answer);
        answer.seconds = call.control.seconds();
        if answer.certain.width() == 0.0 {
            answer.stopped = Some(Stop::Exact);
        } else if answer.stopped.is_none() && is_close_enough(&answer.probable, call.options) {
            answer.stopped = Some(Stop::Tolerance);
        }
    }

    /// Shows the answers to the observer.
    pub(super) fn show(&mut self, call: &mut Call<Self>) -> Result<(), Stop> {
        let start = call.control.seconds();
        if self.marginals.len() > 1 && start < self.next_report {
            return Ok(());
        }
        let shown = call.show(self);
        self.next_report = start + (call.control.seconds() - start) / OBSERVER_SHARE;
        shown
    }

    /// Gives the queries that are still waiting their reason to stop.
    pub(super) fn finish(
        mut self,
        outcome: Result<(), Stop>,
        call: &Call<Self>,
    ) -> Result<Vec<Marginal>, Error> {
        let (stop, seconds) = (outcome.err().unwrap_or(Stop::Converged), call.control.seconds());
        for answer in &mut self.marginals {
            answer.stopped.get_or_insert(stop);
            answer.seconds = seconds;
        }
        if stop == Stop::Impossible { Err(stop.into()) } else { Ok(self.marginals) }
    }
}

impl Question for Answers {
    fn width(&self, part: usize, _: &Findings) -> f64 {
        self.parts[part].queries.iter().map(|query| self.marginals[query.position].probable.width()).sum()
    }

    fn is_open(&self, part: usize, _: &Findings, _: &Options) -> bool {
        self.waiting(part).next().is_some()
    }

    fn report(&mut self, _: usize, findings: &Findings, call: &mut Call<Self>) -> Result<(), Stop> {
        if findings.known.certain.upper == LOG_ZERO { Err(Stop::Impossible) } else { self.show(call) }
    }
}
