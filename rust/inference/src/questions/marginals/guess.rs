//! A first answer for a part that is too wide to solve at once: the zeros that pruning found, and
//! estimates from loopy belief propagation. No bound depends on those.

use boundwise_core::{Control, Stop};

use super::Method;
use super::plan::Plan;
use super::run::Run;
use crate::prepare::network::Network;
use crate::prepare::query::{Halt, Intervals, normalised};
use crate::solvers::weak::beliefs::Beliefs;

const MOST_ROUNDS: usize = 60;
/// The share of a new message that is taken, which damps oscillation.
const STEP: f64 = 0.7;

/// Spends about `work` at most.
pub(super) fn guess(run: &mut Run, plan: &Plan, work: f64) -> Result<(), Halt> {
    let (pruned, tables) = (&plan.pruned, &plan.pruned.network.tables);
    let waiting = plan.waiting(run);
    let round_work = 1500.0 * tables.len() as f64 + 10.0 * pruned.network.entries() as f64;
    let rounds = ((work / round_work) as usize).min(MOST_ROUNDS);
    let is_worth_it = rounds >= 2 && !waiting.is_empty();
    let beliefs = is_worth_it.then(|| propagate(&pruned.network, rounds, &run.control)).transpose()?;
    for (position, variable) in waiting {
        let belief =
            beliefs.as_ref().zip(pruned.numbers[variable]).map(|(all, number)| normalised(all.of(number)));
        let Intervals { lower, upper } = Intervals::vacuous(pruned.kept[variable].len());
        let (lower, upper) = (pruned.spread(variable, &lower, 0.0), pruned.spread(variable, &upper, 0.0));
        let left = Intervals { lower, upper };
        run.record(position, |answer| {
            if left.upper.contains(&0.0) {
                answer.narrow(&left, &left, Method::Exact, plan.part.factors);
            }
            if let Some(belief) = belief {
                (answer.guess, answer.guess_is_global) = (pruned.spread(variable, &belief, 0.0), true);
            }
            answer.stopped = pruned.numbers[variable].is_none().then_some(Stop::Exact);
        });
    }
    Ok(run.report()?)
}

fn propagate(network: &Network, rounds: usize, control: &Control) -> Result<Beliefs, Stop> {
    let (mut beliefs, tables) = (Beliefs::new(network), &network.tables);
    for round in 0..rounds {
        for step in 0..tables.len() {
            control.check()?;
            let index = if round.is_multiple_of(2) { step } else { tables.len() - 1 - step };
            beliefs.propagate(index, &tables[index], if round == 0 { 1.0 } else { STEP });
        }
    }
    Ok(beliefs)
}
