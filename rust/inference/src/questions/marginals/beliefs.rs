//! A first answer for a part that is too wide to solve at once: the zeros that presolve found, and
//! estimates from loopy belief propagation. No bound depends on those.

use boundwise_core::Stop;

use super::answers::{Answers, Query};
use crate::prepare::query::{Intervals, normalised};
use crate::schedule::Method;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::solvers::weak::beliefs::Beliefs;

const MOST_PASSES: usize = 60;
/// The share of a new message that is taken, which damps oscillation.
const STEP: f64 = 0.7;

/// Takes one turn, of this work.
pub(super) struct LoopyBeliefs(pub Option<f64>);

impl Solver<Answers> for LoopyBeliefs {
    fn name(&self) -> &'static str {
        "loopy beliefs"
    }

    fn next_step(&mut self, _: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        Ok(self.0.take().map(Cost::fixed))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        let (network, tables) = (&turn.findings.network, &turn.findings.network.tables);
        let pass_work = 1500.0 * tables.len() as f64 + 10.0 * network.entries() as f64;
        let passes = ((grant / pass_work) as usize).min(MOST_PASSES);
        let mut beliefs = (passes >= 2).then(|| Beliefs::new(network));
        if let Some(beliefs) = &mut beliefs {
            turn.spent = passes as f64 * pass_work;
            for (pass, step) in (0..passes).flat_map(|pass| (0..tables.len()).map(move |step| (pass, step))) {
                turn.control.check()?;
                let index = if pass.is_multiple_of(2) { step } else { tables.len() - 1 - step };
                beliefs.propagate(index, &tables[index], if pass == 0 { 1.0 } else { STEP });
            }
        }
        let factors = turn.question.parts[turn.part].factors;
        for query in turn.question.waiting(turn.part).cloned().collect::<Vec<Query>>() {
            turn.question.record(query.position, turn.call, |answer| {
                let spread = |values: &[f64]| query.spread(answer.certain.lower.len(), values, 0.0);
                if let Some((beliefs, variable)) = beliefs.as_ref().zip(query.variable) {
                    (answer.guess, answer.guess_is_global) =
                        (spread(&normalised(beliefs.of(variable))), true);
                }
                if let Some(left) = &query.states_left {
                    let Intervals { lower, upper } = Intervals::vacuous(left.len());
                    let left = Intervals { lower: spread(&lower), upper: spread(&upper) };
                    answer.narrow(&left, &left, Method::Exact, factors);
                }
            });
        }
        Ok(())
    }
}
