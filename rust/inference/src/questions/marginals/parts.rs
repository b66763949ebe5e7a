//! The independent parts that matter to some queries, each with the plan of its junction tree.
//!
//! In a Bayesian network, one tree for all queries can cost far more than a tree for each childless
//! query, which needs only its own ancestors and those of the evidence. The cheaper way is taken.

use std::collections::HashSet;

use boundwise_core::{Control, Stop};
use boundwise_model::{Model, Variable};
use boundwise_tables::table::Table;

use super::answers::{Members, Query};
use crate::prepare::kept_orders::KeptOrders;
use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::presolve;
use crate::prepare::query::{Problem, Relevance, Structure};
use crate::schedule::policy::POLICY;
use crate::solvers::junction::JunctionTree;

/// Counted work to read a factor and find its place in an order, to read an entry, and to skip a factor.
const FACTOR_WORK: f64 = 5000.0;
const ENTRY_WORK: f64 = 20.0;
const SKIPPING_WORK: f64 = 200.0;

/// The memory and the work that a junction tree may use.
#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    pub bytes: f64,
    pub work: f64,
}

pub(super) struct Part {
    pub members: Members,
    pub network: Network,
    pub orders: OrderSearch,
    pub tree: JunctionTree,
    /// The memory that it took before presolve.
    pub read_bytes: f64,
}

impl Part {
    /// `positions` has the place among the answers of each variable of the model that is a query.
    fn new(network: Network, positions: &[usize], control: &Control) -> Result<Self, Stop> {
        let (factors, read_bytes) = (network.tables.len(), network.bytes_to_simplify());
        let origins: Vec<Variable> = kept(&network).map(|variable| network.origins[variable]).collect();
        let (network, undo) = presolve(network, 0.0, control)?;
        if network.scale.is_zero() {
            return Err(Stop::Impossible);
        }
        let (network, mut left) = (network.compacted(), undo.states_left());
        let mut query = |origin: Variable, variable| Query {
            position: positions[origin],
            variable,
            states_left: left.remove(&origin),
        };
        let mut queries: Vec<Query> =
            kept(&network).map(|variable| query(network.origins[variable], Some(variable))).collect();
        if queries.len() < origins.len() {
            let free: HashSet<usize> = queries.iter().map(|query| query.position).collect();
            queries.extend(
                origins
                    .into_iter()
                    .filter(|&origin| !free.contains(&positions[origin]))
                    .map(|origin| query(origin, None)),
            );
        }
        control.check()?;
        let orders = OrderSearch::new(Graph::of(&network), control)?;
        let tree = JunctionTree::new(&network, &orders.best().sequence, control)?;
        Ok(Self { members: Members { queries, factors }, network, orders, tree, read_bytes })
    }

    pub fn fits(&self, allowance: Allowance) -> bool {
        self.tree.bytes <= allowance.bytes && self.tree.work <= allowance.work && self.tree.work.is_finite()
    }

    /// The work that is worth spending next on a better order, if any.
    pub fn effort(&self, allowance: Allowance) -> Option<f64> {
        let (entries, spent) = (self.orders.best().entries, self.orders.spent);
        let is_hopeless = entries > POLICY.tree_hopeless * allowance.bytes.min(allowance.work);
        let stake = POLICY.tree_entry_work * entries;
        let stake = if self.fits(allowance) { stake.min(self.tree.work) } else { 2.0 * stake };
        let limit = if is_hopeless { POLICY.tree_hopeless_work } else { 2.0 * POLICY.usual_work };
        let most = POLICY.tree_order * stake.min(allowance.work).min(limit);
        (most > POLICY.growth * spent).then(|| (most - spent).min(20.0 * spent))
    }

    /// Searches for a better order, unless an engine has kept the one that this found before.
    pub fn improve_order(
        &mut self,
        problem: &Problem,
        allowance: Allowance,
        control: &Control,
    ) -> Result<(), Stop> {
        let Some(kept) = problem.orders.filter(|_| self.effort(allowance).is_some()) else {
            return self.search(allowance, control);
        };
        let key = KeptOrders::key(&self.network, &[allowance.bytes, allowance.work]);
        if let Some(order) = kept.get(key) {
            let tree = JunctionTree::new(&self.network, &order, control)?;
            let first = std::mem::replace(&mut self.tree, tree);
            if self.fits(allowance) {
                return Ok(());
            }
            self.tree = first;
        }
        self.search(allowance, control)?;
        if self.fits(allowance) {
            kept.insert(key, &self.orders.best().sequence);
        }
        Ok(())
    }

    fn search(&mut self, allowance: Allowance, control: &Control) -> Result<(), Stop> {
        while let Some(effort) = self.effort(allowance) {
            let (spent, entries) = (self.orders.spent, self.orders.best().entries);
            self.orders.improve(effort, control)?;
            // Many times the effort so far has found nothing better, as in a complete graph.
            let is_stuck = self.orders.best().entries == entries && entries.is_finite();
            if (is_stuck && !self.fits(allowance)) || self.orders.spent == spent {
                break;
            }
            self.tree = JunctionTree::new(&self.network, &self.orders.best().sequence, control)?;
        }
        Ok(())
    }
}

fn kept(network: &Network) -> impl Iterator<Item = Variable> {
    (0..network.roles.len()).filter(|&variable| network.roles[variable] == Role::Kept)
}

/// About what it costs to read the whole model and find one order for it.
pub(crate) fn reading_work(model: &Model, structure: &Structure) -> f64 {
    FACTOR_WORK * model.factors().len() as f64 + ENTRY_WORK * structure.entries as f64
}

/// The work and the memory of exact marginals, beside reading the model.
pub(crate) fn exact_cost(
    problem: &Problem,
    queries: &[Variable],
    memory: f64,
    control: &Control,
) -> Result<(f64, f64), Stop> {
    let positions =
        Vec::from_iter((0..queries.len()).filter(|&position| problem.fixed(queries[position]).is_none()));
    let (allowance, mut work, mut bytes) = (Allowance { bytes: memory, work: f64::INFINITY }, 0.0, 0.0f64);
    for mut part in plan(problem, queries, &positions, allowance, control)? {
        part.improve_order(problem, allowance, control)?;
        // The search is counted by its rule, since a kept order would hide it.
        (work, bytes) = (work + (1.0 + 2.0 * POLICY.tree_order) * part.tree.work, bytes.max(part.tree.bytes));
    }
    Ok((work, bytes))
}

/// The connected parts of what matters to the queries at `positions`, none of them fixed. A part without
/// a query is given only if it could make the evidence impossible.
fn connected(
    problem: &Problem,
    queries: &[Variable],
    positions: &[usize],
    control: &Control,
) -> Result<Vec<Part>, Stop> {
    let targets: Vec<Variable> = positions.iter().map(|&position| queries[position]).collect();
    let factors = Relevance::new(problem, &targets).into_factors();
    let count = problem.model.cardinalities().len();
    let (mut roles, mut position_of) = (vec![Role::Summed; count], vec![0; count]);
    for (&target, &position) in targets.iter().zip(positions) {
        (roles[target], position_of[target]) = (Role::Kept, position);
    }
    let (scale, components) =
        Network::of_factors(problem.model, problem.evidence, &factors, roles, control)?.into_components();
    if scale.is_zero() {
        return Err(Stop::Impossible);
    }
    let matters = |part: &Network| part.has(Role::Kept) || part.tables.iter().any(Table::has_zeros);
    let plan = |mut part: Network| {
        part.scale.allow(scale.rounding());
        Part::new(part, &position_of, control)
    };
    components.into_iter().filter(matters).map(plan).collect()
}

/// Parts that cover the queries at `positions` between them. Some may not fit the allowance.
pub(super) fn plan(
    problem: &Problem,
    queries: &[Variable],
    positions: &[usize],
    allowance: Allowance,
    control: &Control,
) -> Result<Vec<Part>, Stop> {
    let mut parts = Vec::new();
    for whole in connected(problem, queries, positions, control)? {
        parts.extend(split(problem, queries, &whole, allowance, control)?.unwrap_or_else(|| vec![whole]));
    }
    Ok(parts)
}

/// A part for each childless query of `whole` and the queries above it, if that is much cheaper.
fn split(
    problem: &Problem,
    queries: &[Variable],
    whole: &Part,
    allowance: Allowance,
    control: &Control,
) -> Result<Option<Vec<Part>>, Stop> {
    let (structure, skipping) = (problem.structure, SKIPPING_WORK * problem.model.factors().len() as f64);
    let mut work_left = match whole.fits(allowance) {
        true => whole.tree.work / POLICY.tree_split_gain,
        false => allowance.work.min(POLICY.usual_work) / 2.0,
    };
    if whole.members.queries.len() < 2 || work_left < 8.0 * (whole.orders.spent + skipping) {
        return Ok(None);
    }
    let mut waiting: Vec<usize> = whole.members.queries.iter().map(|query| query.position).collect();
    waiting.sort_by_key(|&position| std::cmp::Reverse(structure.rank(queries[position])));
    let (mut pieces, mut bytes_left) = (Vec::new(), allowance.bytes / 2.0);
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
        work_left -= skipping;
        for piece in connected(problem, queries, &covered, control)? {
            bytes_left -= 2.0 * piece.network.bytes();
            work_left -= (FACTOR_WORK * piece.members.factors as f64
                + ENTRY_WORK * piece.network.entries() as f64)
                / 2.0;
            if !piece.members.queries.is_empty() {
                work_left -= piece.orders.spent + piece.tree.work;
                if work_left < 0.0 || piece.tree.bytes > bytes_left {
                    return Ok(None);
                }
                pieces.push(piece);
            }
        }
    }
    Ok(Some(pieces))
}
