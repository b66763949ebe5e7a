//! Answers all the queries of a part exactly, as soon as its junction tree fits the memory and the time.

use boundwise_core::Stop;
use boundwise_core::logspace::LOG_ZERO;

use super::answers::{Answers, Members};
use crate::prepare::network::Network;
use crate::prepare::query::{Intervals, normalised};
use crate::schedule::Method;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Solver, Turn};
use crate::solvers::junction::{JunctionTree, Weights};

/// Runs the tree and records the members' marginals. It fails if the evidence is impossible.
pub(super) fn answer(
    tree: &JunctionTree,
    network: &Network,
    members: &Members,
    answers: &mut Answers,
    call: &Call<Answers>,
) -> Result<(), Stop> {
    let (weights, fixed) =
        (tree.solve(network, &call.control)?.1, Weights { logs: vec![0.0], rounding: 0.0 });
    for (index, query) in members.queries.iter().enumerate() {
        if index % 4096 == 4095 {
            call.control.check()?;
        }
        let Weights { logs, rounding } = query.variable.map_or(&fixed, |variable| &weights[variable]);
        let logs = query.spread(answers.marginals[query.position].guess.len(), logs, LOG_ZERO);
        let intervals = Intervals::of_weights(&logs, &logs, rounding + answers.drift);
        answers.record(query.position, call, |answer| {
            answer.narrow(&intervals, &intervals, Method::Exact, members.factors);
            (answer.guess, answer.stopped) = (normalised(&logs), Some(Stop::Exact));
        });
    }
    Ok(())
}

pub(super) struct Junction {
    pub tree: JunctionTree,
    /// The entries of the order that the tree is for, and the most work that a run of counted steps gives it.
    pub entries: f64,
    pub most_work: f64,
}

impl Solver<Answers> for Junction {
    fn name(&self) -> &'static str {
        "junction tree"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        let order = turn.findings.orders.best();
        if order.entries < self.entries {
            let tree = JunctionTree::new(&turn.findings.network, &order.sequence, turn.control)?;
            self.entries = order.entries;
            if tree.work < self.tree.work || self.tree.bytes > turn.options.memory {
                self.tree = tree;
            }
        }
        let JunctionTree { work, bytes, .. } = self.tree;
        let most = if turn.options.samples.is_some() {
            self.most_work
        } else {
            POLICY.deadline_share * turn.work_left()
        };
        Ok((work.is_finite() && work <= most && bytes <= turn.options.memory)
            .then_some(Cost { bytes, ..Cost::fixed(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        turn.spent = grant;
        let members = turn.question.parts[turn.part].clone();
        answer(&self.tree, &turn.findings.network, &members, turn.question, turn.call)
    }
}
