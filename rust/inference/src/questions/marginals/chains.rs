//! Estimates from annealed Gibbs chains, for as long as importance samples say little. No interval depends on these.
//!
//! Each run counts with its unbiased weight, so runs of any length can be pooled, and a chain that is stuck on one
//! peak of the model counts for about the mass of that peak.

use boundwise_core::Stop;
use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};

use super::answers::{Answers, Query};
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::schedule::turns::Tempering;
use crate::solvers::tempering::Run;

/// A chain counts its visits for this many times the length of its cooling.
const TAIL: f64 = 0.5;

pub(super) struct Chains {
    tempering: Tempering,
    /// The work of a batch, if the runs of the last turn were long enough to agree.
    batch_work: Option<f64>,
    /// For each state of each variable, its weighted share of all visits so far.
    shares: Vec<f64>,
    /// The logarithm of the total weight of all runs.
    total: f64,
}

/// Whether a query's interval is too wide to vouch for the samples.
fn is_wide(query: &Query, turn: &Turn<Answers>) -> bool {
    turn.question.marginals[query.position].probable.width() >= POLICY.chains_width
}

impl Chains {
    pub fn new(seed: u64) -> Self {
        let tempering = Tempering::new(POLICY.runs_risk, seed);
        Self { tempering, batch_work: None, shares: Vec::new(), total: LOG_ZERO }
    }

    fn pool(&mut self, run: &Run) {
        if run.weight > LOG_ZERO {
            self.total = log_add(self.total, run.weight);
            let own = (run.weight - self.total).exp();
            self.shares.resize(run.visits.len(), 0.0);
            for (share, &visits) in self.shares.iter_mut().zip(&run.visits) {
                *share += own * (f64::from(visits) - *share);
            }
        }
    }

    fn record(&self, turn: &mut Turn<Answers>) {
        let mut starts = vec![0];
        turn.findings.network.states.iter().for_each(|states| starts.push(starts[starts.len() - 1] + states));
        for query in turn.question.waiting(turn.part).cloned().collect::<Vec<Query>>() {
            let Some(variable) = query.variable.filter(|_| is_wide(&query, turn)) else { continue };
            let shares = &self.shares[starts[variable]..starts[variable + 1]];
            let sum: f64 = shares.iter().sum();
            let shares: Vec<f64> = shares.iter().map(|share| share / sum).collect();
            turn.question.record(query.position, turn.call, |answer| {
                (answer.guess, answer.guess_is_global) =
                    (query.spread(answer.guess.len(), &shares, 0.0), true);
            });
        }
    }
}

impl Solver<Answers> for Chains {
    fn name(&self) -> &'static str {
        "annealed sampling"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        let (findings, estimators) = (&*turn.findings, turn.question.estimators(turn.part));
        // Loopy beliefs are poor on a dense part, so chains start early there.
        let is_hard = turn.is_hard() || (findings.is_dense() && findings.gap() > POLICY.hard_gap);
        let share = match estimators.chains {
            None => POLICY.chains_first,
            _ if !estimators.do_chains_lead() => POLICY.chains_behind,
            // Where a number of samples ends the run, chains must not hold them up.
            _ if findings.is_beyond_sampling() && turn.options.samples.is_none() => POLICY.chains_alone,
            _ => POLICY.chains,
        };
        let work = turn.share(share, (share / 2.0).min(POLICY.deadline_share));
        let is_beaten = estimators.are_samples_many() && !estimators.do_chains_lead();
        let is_needed = || turn.question.waiting(turn.part).any(|query| is_wide(query, turn));
        let is_useful = is_hard && !is_beaten && is_needed() && self.tempering.can_run(work, turn);
        Ok(is_useful.then(|| Cost::fixed(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        let batches = self.batch_work.map_or(1.0, |work| (grant / work).floor().max(1.0));
        let mut weights = Vec::new();
        for _ in 0..batches as usize {
            for run in self.tempering.batch(grant / batches, TAIL, turn)? {
                self.pool(&run);
                weights.push(run.weight);
            }
            // Shorter runs of earlier turns would only lower the mean.
            let estimators = turn.question.estimators_mut(turn.part);
            estimators.chains = Some(log_sum_exp(&weights) - (weights.len() as f64).ln());
            if estimators.do_chains_lead() {
                self.record(turn);
                turn.report()?;
            }
        }
        let squares: Vec<f64> = weights.iter().map(|weight| 2.0 * weight).collect();
        let effective = (2.0 * log_sum_exp(&weights) - log_sum_exp(&squares)).exp();
        let do_agree = effective > 1.0 + POLICY.chains_agreement * weights.len() as f64;
        self.batch_work = do_agree.then_some(grant / batches);
        Ok(())
    }
}
