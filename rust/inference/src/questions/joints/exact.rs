//! All the joints from one junction tree.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Stop, simd, vectorized};
use boundwise_model::Variable;
use boundwise_tables::table::Table;

use super::tables::{Joints, entries};
use crate::prepare::kept_orders::KeptOrders;
use crate::prepare::network::{Network, Role};
use crate::prepare::presolve::presolve;
use crate::prepare::query::{Problem, Relevance};
use crate::questions::shares;
use crate::schedule::Bounds;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::Call;
use crate::solvers::junction::{JunctionTree, Weights, host_of};

/// The search for an order gets this work for each entry of its cliques, which is about a third of the tree's.
const ORDER_EFFORT: f64 = 0.3;
/// A smaller weight is rounded up to this share of the largest, so that only a true zero is zero.
const LEAST_WEIGHT: f64 = 1e-290;

/// Says whether the tree was affordable.
pub(super) fn solve(
    problem: &Problem,
    scopes: &[&[Variable]],
    wants_partition: bool,
    joints: &mut Joints,
    call: &Call<Joints>,
) -> Result<bool, Stop> {
    let (model, options, control) = (problem.model, call.options, &call.control);
    let mut roles = vec![Role::Summed; model.cardinalities().len()];
    let targets: Vec<Variable> = scopes
        .iter()
        .copied()
        .flatten()
        .copied()
        .filter(|&variable| problem.fixed(variable).is_none())
        .collect();
    targets.iter().for_each(|&variable| roles[variable] = Role::Kept);
    let (factors, drift) = match wants_partition {
        true => (Vec::from_iter(0..model.factors().len()), 0.0),
        false => (Relevance::new(problem, &targets).into_factors(), problem.structure.drift),
    };
    let (network, undo) =
        presolve(Network::of_factors(model, problem.evidence, &factors, roles, control)?, 0.0, control)?;
    if network.scale.is_zero() {
        return Err(Stop::Impossible);
    }
    let mut numbers = vec![None; network.states.len()];
    let mut network = network.compacted();
    network.origins.iter().enumerate().for_each(|(variable, &origin)| numbers[origin] = Some(variable));
    let small: Vec<Vec<Variable>> =
        scopes.iter().map(|scope| scope.iter().filter_map(|&origin| numbers[origin]).collect()).collect();
    // A scope that lies in no table gets a flat one, which brings its variables together in a clique.
    let incident = network.incidence();
    for scope in small.iter().filter(|scope| !scope.is_empty()) {
        if host_of(&network, &incident, scope).is_none() {
            let ones = vec![1.0; scope.iter().map(|&variable| network.states[variable]).product()];
            network.push(Table::from_linear(scope.clone(), &ones)?);
        }
    }
    let work = (POLICY.tree_share * POLICY.nominal_rate * options.time.unwrap_or(f64::INFINITY))
        .max(POLICY.slight_work);
    let (nothing, effort) =
        (KeptOrders::default(), (ORDER_EFFORT, POLICY.exact_order_work.min(POLICY.tree_order * work)));
    let order =
        problem.orders.unwrap_or(&nothing).settled(&network, options.memory.min(work), effort, control)?;
    let Some(order) = order else { return Ok(false) };
    let tree = JunctionTree::of_scopes(&network, &order, small, control)?;
    if !tree.work.is_finite() || tree.work > work || tree.bytes > options.memory {
        return Ok(false);
    }
    let (value, weights) = tree.solve(&network, control)?;
    let left = undo.states_left();
    for (index, (scope, Weights { logs, rounding })) in scopes.iter().zip(weights).enumerate() {
        let (places, mut weights) = (joints.places(index), if logs.is_empty() { vec![0.0] } else { logs });
        vectorized!(|math| {
            let peak = simd::reduce(&weights, LOG_ZERO, |log| log, simd::max);
            for weight in &mut weights {
                *weight =
                    if *weight > LOG_ZERO { simd::max(math.exp(*weight - peak), LEAST_WEIGHT) } else { 0.0 };
            }
        });
        let estimate = &mut joints.estimate[places.clone()];
        if weights.len() == estimate.len() {
            estimate.copy_from_slice(&weights);
        } else {
            estimate.fill(0.0);
            let possible = entries(problem, scope, |variable| left.get(&variable).map(Vec::as_slice));
            possible.into_iter().zip(weights).for_each(|(entry, weight)| estimate[entry] = weight);
        }
        let (lower, upper) = (&mut joints.certain.lower[places.clone()], &mut joints.certain.upper[places]);
        shares::normalise(estimate, lower, upper, shares::padding(rounding + drift));
        lower.iter_mut().for_each(|lower| *lower = if *lower > LEAST_WEIGHT { *lower } else { 0.0 });
    }
    joints.log_partition = wants_partition.then(|| (Bounds::exactly(value, control.seconds()), Stop::Exact));
    Ok(true)
}
