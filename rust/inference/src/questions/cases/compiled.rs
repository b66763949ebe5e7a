//! One plan for all cases: a model as a circuit, with an input for each variable that is observed or asked for.

use std::ops::Range;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use boundwise_model::{Model, Variable};
use boundwise_tables::table::Scale;

use super::table::{Cases, Cell, Rows};
use crate::prepare::kept_orders::KeptOrders;
use crate::prepare::network::{Network, Role};
use crate::prepare::presolve::presolve;
use crate::questions::shares;
use crate::schedule::Bounds;
use crate::solvers::circuit::{Circuit, LEAST_SAFE, Workspace};
use crate::solvers::elimination::Plan;

/// The order serves many cases, so its search gets this work for each entry of its cliques, up to a limit.
const ORDER_EFFORT: (f64, f64) = (20.0, 3e8);
/// Zeros seldom make a circuit smaller than the cliques by more than this factor.
const MOST_SPARSITY: f64 = 300.0;
/// No order is searched for beyond about this many entries, whatever could be afforded.
const MOST_ENTRIES: f64 = 1e7;

/// Large networks have entries too small for plain numbers in most cases, and a plan for each case costs far
/// more there. So past this many products, a probability may be too high by up to the excess, as its bounds show.
const COSTLY_PRODUCTS: usize = 100_000;
const MOST_EXCESS: f64 = 1e-40;

/// A kept variable as the circuit has it.
#[derive(Clone, Default)]
struct Input {
    /// Its number in the circuit and its slots, unless it has only one state left.
    variable: Option<Variable>,
    slots: Range<usize>,
    /// The model's states that are left.
    left: Vec<usize>,
    states: usize,
}

pub(super) struct Compiled {
    pub circuit: Circuit,
    inputs: Vec<Input>,
    /// The counted work of one elimination of the same network.
    pub elimination_work: f64,
}

impl Compiled {
    /// It fails as [`Circuit::new`] does.
    pub fn new(
        model: &Model,
        kept: &[Variable],
        most_listed: usize,
        orders: &KeptOrders,
        control: &Control,
    ) -> Result<Self, Stop> {
        let states = model.cardinalities();
        let (factors, mut roles) =
            (Vec::from_iter(0..model.factors().len()), vec![Role::Summed; states.len()]);
        kept.iter().for_each(|&variable| roles[variable] = Role::Kept);
        let (network, undo) =
            presolve(Network::of_factors(model, &[], &factors, roles, control)?, 0.0, control)?;
        if network.scale.is_zero() {
            return Err(Stop::Impossible);
        }
        let network = network.compacted();
        let order = orders.settled(&network, MOST_ENTRIES, ORDER_EFFORT, control)?.ok_or(Stop::Memory)?;
        let sparsity = if network.tables.iter().any(|table| table.has_zeros()) { MOST_SPARSITY } else { 1.0 };
        if Circuit::dense_products(&network, &order, control)? > sparsity * most_listed as f64 {
            return Err(Stop::Work);
        }
        let circuit = Circuit::new(&network, &order, most_listed, control)?;
        let (mut inputs, mut left) = (vec![Input::default(); states.len()], undo.states_left());
        for &variable in kept {
            let left = left.remove(&variable).unwrap_or_else(|| (0..states[variable]).collect());
            inputs[variable] = Input { left, states: states[variable], ..Input::default() };
        }
        for (variable, &origin) in network.origins.iter().enumerate() {
            if let Some(slots) = circuit.input(variable) {
                (inputs[origin].variable, inputs[origin].slots) = (Some(variable), slots);
            }
        }
        Ok(Self { circuit, inputs, elimination_work: Plan::new(&network, &order, control)?.work })
    }

    pub fn bytes(&self) -> f64 {
        self.circuit.bytes()
            + self.inputs.iter().map(|input| size_of::<Input>() + 8 * input.left.len()).sum::<usize>() as f64
    }

    pub fn asked(&self, queries: &[Variable]) -> Vec<bool> {
        self.circuit.asked(queries.iter().filter_map(|&query| self.inputs[query].variable))
    }

    /// Answers the cases from `first` on, one for each of the rows. A case whose numbers are too far apart
    /// for the circuit is left as it is. Gives how many were answered.
    pub fn answer<const LANES: usize>(
        &self,
        workspace: &mut Workspace<LANES>,
        (cases, first): (&Cases, usize),
        (queries, asked): (&[Variable], &[bool]),
        rows: &mut Rows,
        control: &Control,
    ) -> Result<u64, Stop> {
        workspace.reset(&self.circuit);
        let scales: [Option<Scale>; LANES] = std::array::from_fn(|lane| {
            (lane < rows.len()).then(|| self.observe(workspace, lane, cases, first + lane)).flatten()
        });
        let logs = workspace.forward(&self.circuit, control)?;
        workspace.backward(&self.circuit, asked, control)?;
        let mut answered = 0;
        for (lane, scale) in scales.into_iter().enumerate() {
            let excess = workspace.excess(lane);
            let is_close =
                excess == 0.0 || (excess <= MOST_EXCESS && self.circuit.products > COSTLY_PRODUCTS);
            let Some(mut scale) = scale.filter(|_| is_close) else { continue };
            answered += 1;
            let padding = shares::padding(scale.rounding());
            scale.multiply(logs[lane]);
            if scale.is_zero() {
                rows.rule_out(lane);
                continue;
            }
            let mut start = rows.places(lane).start;
            for Input { slots, left, states, .. } in queries.iter().map(|&query| &self.inputs[query]) {
                let places = start..start + states;
                let weights = &mut rows.estimate[places.clone()];
                if left.len() < *states {
                    weights.fill(0.0);
                }
                weights[left[0]] = 1.0;
                left.iter()
                    .zip(&workspace.values[slots.clone()])
                    .for_each(|(&state, row)| weights[state] = row[lane]);
                shares::normalise(weights, &mut rows.lower[places.clone()], &mut rows.upper[places], padding);
                start += states;
            }
            if excess > 0.0 {
                let places = rows.places(lane);
                rows.lower[places].iter_mut().for_each(|lower| *lower = (*lower - excess).max(0.0));
            }
            rows.finish(lane, Bounds::exactly(scale, 0.0), Stop::Exact);
        }
        Ok(answered)
    }

    /// Puts a case into a lane, and gives what its Z lacks. Nothing if its likelihoods are too far apart.
    fn observe<const LANES: usize>(
        &self,
        workspace: &mut Workspace<LANES>,
        lane: usize,
        cases: &Cases,
        case: usize,
    ) -> Option<Scale> {
        let mut scale = self.circuit.scale;
        for (variable, cell) in cases.findings(case) {
            let Input { slots, left, .. } = &self.inputs[variable];
            let rows = workspace.values[slots.clone()].iter_mut().zip(left);
            match cell {
                Cell::State(state) if slots.is_empty() && left[0] != state => scale.multiply(LOG_ZERO),
                Cell::State(state) => rows.for_each(|(row, &own)| row[lane] = f64::from(own == state)),
                Cell::Likelihood(values) => {
                    let peak = left.iter().map(|&state| values[state]).fold(0.0, f64::max);
                    if left.iter().any(|&state| values[state] > 0.0 && values[state] / peak < LEAST_SAFE) {
                        return None;
                    }
                    scale.multiply(peak.ln());
                    scale.allow(f64::EPSILON);
                    rows.for_each(|(row, &state)| {
                        row[lane] = if peak > 0.0 { values[state] / peak } else { 0.0 }
                    });
                }
            }
        }
        Some(scale)
    }
}
