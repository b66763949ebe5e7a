//! Estimates for a dense part from annealed Gibbs chains, for as long as importance samples say little.
//! Loopy beliefs are poor there. No interval depends on these.

use boundwise_core::Stop;
use boundwise_core::logspace::{LOG_ZERO, log_sum_exp};

use super::answers::{Answers, Query};
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::schedule::turns::Tempering;

/// The chains' estimate stands until importance samples are worth this many independent ones.
pub(super) const CHAIN_SAMPLES: f64 = 50.0;
/// A chain counts its visits for this many times the length of its cooling.
const TAIL: f64 = 0.5;

pub(super) struct Chains(pub Tempering);

impl Solver<Answers> for Chains {
    fn name(&self) -> &'static str {
        "annealed sampling"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        let is_unsure =
            |query: &Query| turn.question.marginals[query.position].guess_samples <= CHAIN_SAMPLES;
        let is_needed = turn.findings.is_dense() && turn.question.waiting(turn.part).any(is_unsure);
        Ok(if is_needed { self.0.cost(POLICY.chains, turn).map(Cost::fixed) } else { None })
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        let runs = self.0.batch(grant, TAIL, turn)?;
        let total = log_sum_exp(&runs.iter().map(|run| run.weight).collect::<Vec<f64>>());
        let mut starts = vec![0];
        turn.findings.network.states.iter().for_each(|states| starts.push(starts[starts.len() - 1] + states));
        for query in turn.question.waiting(turn.part).cloned().collect::<Vec<Query>>() {
            let Some(variable) = query.variable.filter(|_| total > LOG_ZERO) else { continue };
            let share = |place: usize| -> f64 {
                runs.iter().map(|run| (run.weight - total).exp() * f64::from(run.visits[place])).sum()
            };
            let shares: Vec<f64> = (starts[variable]..starts[variable + 1]).map(share).collect();
            let sum: f64 = shares.iter().sum();
            let shares: Vec<f64> = shares.iter().map(|share| share / sum).collect();
            turn.question.record(query.position, turn.call, |answer| {
                if answer.guess_samples <= CHAIN_SAMPLES {
                    answer.guess = query.spread(answer.guess.len(), &shares, 0.0);
                    (answer.guess_is_global, answer.guess_samples) = (true, CHAIN_SAMPLES);
                }
            });
        }
        Ok(())
    }
}
