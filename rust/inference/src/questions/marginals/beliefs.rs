//! A first answer for a part that is too wide to solve at once: the zeros that presolve found, and
//! estimates from loopy belief propagation. No bound depends on those.

use boundwise_core::Stop;

use super::answers::{Answers, Query};
use crate::prepare::query::{Intervals, normalised};
use crate::schedule::Method;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::solvers::weak::beliefs::Beliefs;

const MOST_PASSES: usize = 60;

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
        let network = &turn.findings.network;
        let pass_work = Beliefs::pass_work(network);
        let passes = ((grant / pass_work) as usize).min(MOST_PASSES);
        let mut beliefs = (passes >= 2).then(|| Beliefs::new(network));
        if let Some(beliefs) = &mut beliefs {
            turn.spent = passes as f64 * pass_work;
            (0..passes).try_for_each(|pass| beliefs.pass(network, pass, turn.control))?;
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
