//! Exact answers in slices. A slice is the network with a few variables, the cutset, fixed to one joint state.
//!
//! All slices have one shape, so one plan serves them all, and they can be solved anywhere. Their pieces are merged
//! in a fixed order, so it changes no bit where they were solved.

use std::ops::Range;

use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::Variable;
use boundwise_tables::kernel::Reduce;
use boundwise_tables::kernel::tiled::ENTRY_WORK;
use boundwise_tables::table::{Scale, joint_states};
use serde::{Deserialize, Serialize};

use super::elimination::Plan;
use super::junction::{JunctionTree, Weights};
use crate::prepare::network::{Network, Role};
use crate::prepare::order::Order;

/// Slices are numbered exactly in a float too.
const MOST_SLICES: f64 = 1e15;
/// Counted work to cut down one table for a slice, and for each of its entries.
const TABLE_WORK: f64 = 200.0;
const COPYING_WORK: f64 = 2.0;

/// Variables, each with its state.
pub type Fixed = Vec<(Variable, usize)>;

/// The joint state with this number. The first variable changes slowest.
pub fn joint_state(network: &Network, variables: &[Variable], mut number: u64) -> Fixed {
    let state = |&variable: &Variable| {
        let states = network.states[variable] as u64;
        let state = number % states;
        number /= states;
        (variable, state as usize)
    };
    variables.iter().rev().map(state).collect()
}

/// The network with some variables fixed.
pub fn slice(network: &Network, fixed: &[(Variable, usize)], control: &Control) -> Result<Network, Stop> {
    let mut states = vec![None; network.states.len()];
    fixed.iter().for_each(|&(variable, state)| states[variable] = Some([state]));
    network.restricted(|variable| states[variable].as_ref().map(|state| &state[..]), control)
}

/// Whether slices can be cut at a variable. They are combined last, so it must be maximised if any is.
pub fn can_cut(network: &Network) -> impl Fn(Variable) -> bool {
    let last = if network.has(Role::Maximised) { Reduce::Max } else { Reduce::Sum };
    move |variable| network.states[variable] > 1 && network.roles[variable].reduce() == last
}

/// What some slices come to: their sum, or the largest of them where variables are maximised.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Piece {
    log: f64,
    rounding: f64,
    /// Where variables are maximised, an assignment whose maximised variables reach the value.
    pub states: Option<Vec<usize>>,
    /// Where variables are kept, the logarithm of the mass of each state of each. All other lists are empty.
    pub weights: Vec<Vec<f64>>,
    pub weights_rounding: f64,
}

impl Piece {
    pub const ZERO: Self =
        Self { log: LOG_ZERO, rounding: 0.0, states: None, weights: Vec::new(), weights_rounding: 0.0 };

    fn of(value: Scale) -> Self {
        Self { log: value.value(), rounding: value.rounding(), ..Self::ZERO }
    }

    /// A junction tree gives each variable's weights only up to a factor, which the slice's value settles.
    fn of_weights(value: Scale, weights: Vec<Weights>) -> Self {
        let mut piece = Self::of(value);
        for Weights { mut logs, rounding } in weights {
            let total = log_sum_exp(&logs);
            let size = magnitude(&logs) + piece.log.abs() + logs.len() as f64;
            logs.iter_mut().for_each(|log| *log = (*log - total) + piece.log);
            let error = 2.0 * rounding + piece.rounding + 8.0 * f64::EPSILON * size;
            piece.weights_rounding = piece.weights_rounding.max(error);
            piece.weights.push(logs);
        }
        piece
    }

    pub fn is_zero(&self) -> bool {
        self.log == LOG_ZERO
    }

    pub fn value(&self) -> Scale {
        let mut value = Scale::default();
        value.multiply(self.log);
        value.allow(self.rounding);
        value
    }

    /// Bounds on the logarithm of the value.
    pub fn interval(&self) -> Interval {
        Interval::point(self.log).padded(self.rounding)
    }

    /// A sum is off by no more than its worst term is, and by what the addition loses.
    pub fn merge(&mut self, other: Self) {
        let rounding = self.rounding.max(other.rounding);
        if other.is_zero() {
        } else if self.is_zero() || (self.states.is_some() && other.log > self.log) {
            *self = Self { rounding, ..other };
        } else if self.states.is_some() {
            self.rounding = rounding;
        } else {
            self.log = log_add(self.log, other.log);
            self.rounding = rounding + adding_error(self.log);
            let mut largest = 0.0f64;
            for (logs, more) in self.weights.iter_mut().zip(&other.weights) {
                logs.iter_mut().zip(more).for_each(|(log, &more)| *log = log_add(*log, more));
                largest = largest.max(magnitude(logs));
            }
            self.weights_rounding = self.weights_rounding.max(other.weights_rounding) + adding_error(largest);
        }
    }
}

/// The most that `log_add` is off where it gives this result: one rounding of that, and a few of a term below one.
pub fn adding_error(log: f64) -> f64 {
    if log.is_finite() { f64::EPSILON * (log.abs() + 8.0) } else { 0.0 }
}

fn magnitude(logs: &[f64]) -> f64 {
    logs.iter().filter(|log| log.is_finite()).fold(0.0, |most, log| log.abs().max(most))
}

/// How to solve a network slice by slice, and the cost of that. With an empty cutset, the one slice is the whole.
pub struct Slices {
    pub sequence: Vec<Variable>,
    pub cutset: Vec<Variable>,
    pub(super) plan: Plan,
    /// Where variables are kept.
    tree: Option<JunctionTree>,
    pub count: u64,
    /// The induced width of a slice.
    pub width: usize,
    /// The counted work of all slices, and the memory of one.
    pub work: f64,
    pub bytes: f64,
}

impl Slices {
    /// The variables of the network must all be in some table.
    pub fn new(
        network: &Network,
        sequence: Vec<Variable>,
        cutset: Vec<Variable>,
        control: &Control,
    ) -> Result<Self, Stop> {
        let first = (!cutset.is_empty()).then(|| slice(network, &joint_state(network, &cutset, 0), control));
        let first = first.transpose()?;
        let shape = first.as_ref().unwrap_or(network);
        let plan = Plan::new(shape, &sequence, control)?;
        let tree =
            network.has(Role::Kept).then(|| JunctionTree::new(shape, &sequence, control)).transpose()?;
        let (mut work, mut bytes) =
            tree.as_ref().map_or((plan.work, plan.bytes), |tree| (tree.work, tree.bytes));
        if let Some(first) = first {
            work += TABLE_WORK * network.tables.len() as f64 + COPYING_WORK * first.entries() as f64;
            bytes += first.bytes();
        }
        // A tree whose messages cannot be indexed has no cost of its own, but its slices may.
        work = if work.is_finite() { work } else { plan.work };
        let count = joint_states(&network.states, &cutset);
        let work = if count <= MOST_SLICES { count * work } else { f64::INFINITY };
        Ok(Self { sequence, cutset, width: plan.width, plan, tree, count: count as u64, work, bytes })
    }

    /// The fewest slices along this order that keep to the memory, unless they pass the i-bound or the work.
    pub fn affordable(
        network: &Network,
        order: &Order,
        ibound: Option<usize>,
        (memory, work): (f64, f64),
        control: &Control,
    ) -> Result<Option<Self>, Stop> {
        if ENTRY_WORK * order.entries > 2.0 * work {
            return Ok(None);
        }
        let whole = Self::new(network, order.sequence.clone(), Vec::new(), control)?;
        let mut next = Some(whole).filter(|whole| ibound.is_none_or(|most| whole.width <= most));
        while let Some(slices) = next.filter(|slices| slices.work <= work && slices.work.is_finite()) {
            if slices.fits(memory) {
                return Ok(Some(slices.with_room(memory)));
            }
            next = slices.cut(network, control)?;
        }
        Ok(None)
    }

    /// A single elimination gets more memory for its subtrees, which run side by side in the place of slices.
    pub fn with_room(self, memory: f64) -> Self {
        if self.count > 1 || self.tree.is_some() {
            return self;
        }
        let plan = self.plan.with_room(memory);
        Self { bytes: plan.bytes, plan, ..self }
    }

    /// Cuts on, so that more slices can run side by side, until each takes `slice_work` or all would pass `most_work`.
    pub fn finer(
        mut self,
        network: &Network,
        slice_work: f64,
        most_work: f64,
        control: &Control,
    ) -> Result<Self, Stop> {
        while self.work > slice_work * self.count as f64 {
            match self.cut(network, control)? {
                Some(finer) if finer.work <= most_work && finer.bytes <= self.bytes => self = finer,
                _ => break,
            }
        }
        Ok(self)
    }

    pub fn fits(&self, memory: f64) -> bool {
        self.bytes <= memory && self.plan.fits(f64::INFINITY)
    }

    /// With the variable that takes the most memory added to the cutset.
    fn cut(&self, network: &Network, control: &Control) -> Result<Option<Self>, Stop> {
        let (load, can_cut) = (&self.plan.load, can_cut(network));
        let free = (0..load.len()).filter(|&variable| can_cut(variable) && !self.cutset.contains(&variable));
        let busiest = free.max_by(|&a, &b| load[a].total_cmp(&load[b]));
        let cutset = busiest.map(|variable| [&self.cutset[..], &[variable]].concat());
        cutset.map(|cutset| Self::new(network, self.sequence.clone(), cutset, control)).transpose()
    }

    /// Solves the slices with these numbers, one after another.
    pub fn solve(&self, network: &Network, numbers: Range<u64>, control: &Control) -> Result<Piece, Stop> {
        if self.cutset.is_empty() {
            return self.solve_one(network, &[], control);
        }
        let mut total = Piece::ZERO;
        for number in numbers {
            let fixed = joint_state(network, &self.cutset, number);
            let mut piece = self.solve_one(&slice(network, &fixed, control)?, &fixed, control)?;
            for &(variable, state) in &fixed {
                if network.roles[variable] == Role::Kept && !piece.is_zero() {
                    piece.weights[variable] = vec![LOG_ZERO; network.states[variable]];
                    piece.weights[variable][state] = piece.log;
                }
            }
            total.merge(piece);
        }
        Ok(total)
    }

    fn solve_one(
        &self,
        part: &Network,
        fixed: &[(Variable, usize)],
        control: &Control,
    ) -> Result<Piece, Stop> {
        if part.scale.is_zero() {
            return Ok(Piece::ZERO);
        }
        match self.tree.as_ref().map(|tree| tree.solve(part, control)) {
            Some(Err(Stop::Impossible)) => Ok(Piece::ZERO),
            Some(solved) => solved.map(|(value, weights)| Piece::of_weights(value, weights)),
            None => {
                let (value, mut states) = self.plan.solve(part, control)?;
                fixed.iter().for_each(|&(variable, state)| states[variable] = state);
                Ok(Piece { states: part.has(Role::Maximised).then_some(states), ..Piece::of(value) })
            }
        }
    }
}
