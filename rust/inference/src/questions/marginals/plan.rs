//! Plans junction trees for the parts of a problem, and runs those that fit.
//!
//! In a Bayesian network, one tree for all queries can cost far more than a tree for each childless
//! query, which needs only its own ancestors and those of the evidence. The cheaper way is taken.

use std::collections::HashSet;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use super::Method;
use super::prune::Pruned;
use super::run::Run;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::query::{Halt, Intervals, Part, Problem, Relevance, impossible, normalised};
use crate::questions::log_partition::bytes;
use crate::solvers::junction::{JunctionTree, Weights};
use boundwise_model::Variable;

/// The share of the work to be saved that may go into finding a cheaper way.
const PLANNING_SHARE: f64 = 0.1;
/// A plan that needs this many times the memory or the work allowed is past saving by a better order.
const HOPELESS: f64 = 3e4;

/// What a junction tree may use. Work is in rough nanoseconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub bytes: f64,
    pub work: f64,
}

pub(super) struct Plan {
    pub part: Part,
    pub pruned: Pruned,
    pub search: OrderSearch,
    pub tree: JunctionTree,
}

impl Plan {
    fn new(part: Part, control: &Control) -> Result<Self, Halt> {
        let pruned = Pruned::new(&part.model, control)?;
        let search = OrderSearch::new(Graph::of(&pruned.network), control)?;
        let tree = tree(&part, &pruned, &search);
        Ok(Self { part, pruned, search, tree })
    }

    pub fn fits(&self, allowance: Allowance) -> bool {
        self.tree.bytes <= allowance.bytes && self.tree.work <= allowance.work && self.tree.work.is_finite()
    }

    /// The work that is worth spending next on a better order, if any.
    fn effort(&self, allowance: Allowance) -> Option<f64> {
        let (entries, spent) = (self.search.best().entries, self.search.spent);
        let hopeless = entries > HOPELESS * allowance.bytes.min(allowance.work);
        let stake = if self.fits(allowance) { self.tree.work.min(15.0 * entries) } else { 30.0 * entries };
        let most = PLANNING_SHARE * stake.min(allowance.work).min(if hopeless { 3e8 } else { 2e10 });
        (most > 3.0 * spent).then(|| (most - spent).min(20.0 * spent))
    }

    fn refine(&mut self, allowance: Allowance, control: &Control) -> Result<(), Halt> {
        while let Some(effort) = self.effort(allowance) {
            let (spent, entries) = (self.search.spent, self.search.best().entries);
            self.search.improve(effort, control)?;
            // Many times the effort so far has found nothing better, as in a complete graph.
            let is_stuck = self.search.best().entries == entries && entries.is_finite();
            if (is_stuck && !self.fits(allowance)) || self.search.spent == spent {
                break;
            }
            self.tree = tree(&self.part, &self.pruned, &self.search);
        }
        Ok(())
    }

    /// Why a plan that does not fit in memory is refused.
    pub fn shortfall(&self, allowance: Allowance) -> String {
        let needed = self.tree.bytes;
        let amount = if needed.is_finite() { bytes(needed) } else { "more than 1 PB".into() };
        let obstacle = match needed > allowance.bytes {
            true => format!("and the budget is {}", bytes(allowance.bytes)),
            false => "in a table of more than 2^31 entries".into(),
        };
        format!("exact marginals need {amount} of memory, {obstacle}; method \"auto\" gives bounds")
    }

    /// Runs the junction tree. It fails if the evidence is impossible.
    pub fn solve(&self, run: &Run) -> Result<Vec<Weights>, Halt> {
        let (network, control) = (&self.pruned.network, &run.control);
        let weights =
            run.workers.run(self.tree.parallel_work, || Ok(self.tree.solve(network, control)?))?;
        Ok(weights.ok_or_else(impossible)?)
    }

    /// Answers the part's queries exactly.
    pub fn answer(&self, run: &mut Run, problem: &Problem) -> Result<(), Halt> {
        let weights = self.solve(run)?;
        let fixed = Weights { logs: vec![0.0], rounding: 0.0 };
        for &(position, variable) in &self.part.queries {
            if run.answers[position].stopped == Some(Stop::Exact) {
                continue;
            }
            let Weights { logs, rounding } =
                self.pruned.numbers[variable].map_or(&fixed, |number| &weights[number]);
            let logs = self.pruned.spread(variable, logs, LOG_ZERO);
            let intervals = Intervals::of_weights(&logs, &logs, rounding + problem.structure.drift);
            run.record(position, |answer| {
                answer.narrow(&intervals, &intervals, Method::Exact, self.part.factors);
                (answer.guess, answer.stopped) = (normalised(&logs), Some(Stop::Exact));
            });
        }
        Ok(run.report()?)
    }

    /// The part's queries that still need work, as (place among the queries, variable of the part).
    pub fn waiting(&self, run: &Run) -> Vec<(usize, Variable)> {
        self.part
            .queries
            .iter()
            .copied()
            .filter(|&(position, _)| run.answers[position].stopped.is_none())
            .collect()
    }
}

fn tree(part: &Part, pruned: &Pruned, search: &OrderSearch) -> JunctionTree {
    let queries = part.queries.iter().filter_map(|&(_, variable)| pruned.numbers[variable]);
    JunctionTree::new(&pruned.network, &search.best().sequence, queries)
}

/// About what it costs to read the whole model and find one order for it.
pub(super) fn reading_work(problem: &Problem) -> f64 {
    5000.0 * problem.model.factors().len() as f64 + 20.0 * problem.structure.entries as f64
}

/// Plans that cover the queries at `positions` between them, the cheapest first. Some may not fit.
pub(super) fn plan(
    run: &Run,
    problem: &Problem,
    queries: &[Variable],
    positions: &[usize],
    allowance: Allowance,
) -> Result<Vec<Plan>, Halt> {
    let control = &run.control;
    let mut plans = Vec::new();
    for part in problem.parts(queries, positions, control)? {
        let whole = Plan::new(part, control)?;
        match split(problem, queries, &whole, allowance, control)? {
            Some(pieces) => plans.extend(pieces),
            None => plans.push(whole),
        }
    }
    let effort = plans.iter().filter_map(|plan| plan.effort(allowance)).sum();
    run.workers.run(effort, || plans.iter_mut().try_for_each(|plan| plan.refine(allowance, control)))?;
    plans.sort_by(|a, b| a.tree.work.total_cmp(&b.tree.work));
    Ok(plans)
}

/// A plan for each childless query of `whole` and the queries above it, if that is much cheaper.
fn split(
    problem: &Problem,
    queries: &[Variable],
    whole: &Plan,
    allowance: Allowance,
    control: &Control,
) -> Result<Option<Vec<Plan>>, Halt> {
    let structure = problem.structure;
    let overhead = whole.search.spent + 200.0 * problem.model.factors().len() as f64;
    // A better order often saves the whole most of its cost, so the pieces must win by a wide margin.
    let mut work_left =
        if whole.fits(allowance) { whole.tree.work / 4.0 } else { allowance.work.min(1e10) / 2.0 };
    if whole.part.queries.len() < 2 || work_left < 8.0 * overhead {
        return Ok(None);
    }
    let mut waiting: Vec<usize> = whole.part.queries.iter().map(|&(position, _)| position).collect();
    waiting.sort_by_key(|&position| std::cmp::Reverse(structure.rank(queries[position])));
    let mut bytes_left = allowance.bytes / 2.0;
    let mut pieces = Vec::new();
    while let Some(&lowest) = waiting.last() {
        let tables: HashSet<usize> =
            Relevance::new(problem, &[queries[lowest]]).into_factors().into_iter().collect();
        let is_covered =
            |position: &usize| structure.table_of(queries[*position]).is_none_or(|t| tables.contains(&t));
        let covered: Vec<usize>;
        (covered, waiting) = waiting.into_iter().partition(is_covered);
        if pieces.is_empty() && waiting.is_empty() {
            return Ok(None);
        }
        for part in
            problem.parts(queries, &covered, control)?.into_iter().filter(|part| !part.queries.is_empty())
        {
            let entries: usize = part.model.factors().iter().map(|factor| factor.size()).sum();
            bytes_left -= 400.0 * part.factors as f64 + 16.0 * entries as f64;
            work_left -= 2000.0 * part.factors as f64 + 10.0 * entries as f64;
            let piece = Plan::new(part, control)?;
            work_left -= piece.search.spent + piece.tree.work;
            if work_left < 0.0 || piece.tree.bytes > bytes_left {
                return Ok(None);
            }
            pieces.push(piece);
        }
        work_left -= 200.0 * problem.model.factors().len() as f64;
    }
    Ok(Some(pieces))
}
