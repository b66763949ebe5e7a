//! Answers all the queries of a part exactly, as soon as its junction tree fits the time. A tree that does not fit
//! the memory is solved in slices.

use boundwise_core::Stop;
use boundwise_core::logspace::{LOG_ZERO, log_add};

use super::answers::{Answers, Members};
use crate::prepare::network::Network;
use crate::prepare::query::{Intervals, normalised};
use crate::schedule::Method;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Solver, Taken, Turn};
use crate::schedule::turns::{Elimination, Slicing};
use crate::solvers::junction::JunctionTree;
use crate::solvers::slices::{Piece, adding_error};

/// Runs the tree and records the members' marginals. It fails if the evidence is impossible.
pub(super) fn answer(
    tree: &JunctionTree,
    network: &Network,
    members: &Members,
    answers: &mut Answers,
    call: &Call<Answers>,
) -> Result<(), Stop> {
    let weights = tree.solve(network, &call.control)?.1;
    record(|variable| (&weights[variable].logs, weights[variable].rounding), None, members, answers, call)
}

/// Takes each variable's log-weights with their rounding, and a bound on the mass that they leave out, if any.
fn record<'w>(
    weights: impl Fn(usize) -> (&'w [f64], f64),
    rest: Option<f64>,
    members: &Members,
    answers: &mut Answers,
    call: &Call<Answers>,
) -> Result<(), Stop> {
    for (index, query) in members.queries.iter().enumerate() {
        if index % 4096 == 4095 {
            call.control.check()?;
        }
        let (logs, rounding) = query.variable.map_or((&[0.0][..], 0.0), &weights);
        let with_rest = |rest| {
            let sums = logs.iter().map(|&log| log_add(log, rest));
            Vec::from_iter(sums.map(|sum| sum + adding_error(sum)))
        };
        let spread = |logs| query.spread(answers.marginals[query.position].guess.len(), logs, LOG_ZERO);
        let most = rest.map(with_rest);
        let (least, most) = (spread(logs), spread(most.as_deref().unwrap_or(logs)));
        let intervals = Intervals::of_weights(&least, &most, rounding + answers.drift);
        answers.record(query.position, call, |answer| {
            answer.narrow(&intervals, &intervals, Method::Exact, members.factors);
            if rest.is_none() {
                (answer.guess, answer.stopped) = (normalised(&least), Some(Stop::Exact));
            }
        });
    }
    Ok(())
}

fn show(piece: &Piece, rest: Option<f64>, turn: &mut Turn<Answers>) -> Result<(), Stop> {
    if piece.is_zero() || rest == Some(f64::INFINITY) {
        return rest.map(drop).ok_or(Stop::Impossible);
    }
    let members = turn.question.parts[turn.part].clone();
    record(
        |variable| (&piece.weights[variable], piece.weights_rounding),
        rest,
        &members,
        turn.question,
        turn.call,
    )
}

pub(super) struct Junction {
    tree: JunctionTree,
    /// The entries of the order that the tree is for, and the most work that a run of counted steps gives it.
    entries: f64,
    most_work: f64,
    slicing: Option<Slicing>,
}

impl Junction {
    pub fn new(tree: JunctionTree, entries: f64, most_work: f64) -> Self {
        Self { tree, entries, most_work, slicing: None }
    }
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
        if bytes > turn.options.memory || !work.is_finite() {
            // Memory sets no limit on the work of slices, so long ones wait until the other solvers have had a try.
            let most = most.min(Elimination::most_work(turn).max(POLICY.usual_work));
            return Slicing::plan(&mut self.slicing, (turn.all_memory, most), turn);
        }
        if Slicing::would_spread(work, turn) {
            let step = Slicing::plan(&mut self.slicing, (turn.options.memory, most), turn)?;
            if step.is_some() || work > most {
                return Ok(step);
            }
        }
        self.slicing = None;
        Ok((work <= most).then_some(Cost { bytes, ..Cost::fixed(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        if let Some(slicing) = &mut self.slicing {
            return slicing.advance(turn, show);
        }
        turn.spent = grant;
        let members = turn.question.parts[turn.part].clone();
        answer(&self.tree, &turn.findings.network, &members, turn.question, turn.call)
    }

    fn tend(&mut self, turn: &mut Turn<Answers>, taken: &mut Taken) -> Result<(), Stop> {
        self.slicing.as_mut().map_or(Ok(()), |slicing| slicing.tend(turn, show, taken))
    }
}
