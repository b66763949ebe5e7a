//! Exact variable elimination, and what it would cost.
//!
//! Large steps are chained on tiles, and a message is freed as soon as it is used. The inputs of a step that
//! maximises are not freed, since the best assignment is read back from them.

mod centre;
pub(super) mod chains;
mod decode;
pub(super) mod run;
mod steps;
pub(super) mod tasks;

use boundwise_core::{Control, Stop};

use crate::prepare::network::Network;
use boundwise_model::Variable;
use boundwise_tables::table::{MOST_INDEXED_ENTRIES, Scale, joint_states};
use chains::Call;
use tasks::Demand;

/// The memory that lets some dozens of medium calls run at once. Large ones fill the threads by themselves.
const OVERLAP_BYTES: f64 = 128e6;

/// How to eliminate a network whose variables are all in some table, and the cost of that.
#[derive(Debug, Clone, Default)]
pub struct Plan {
    pub(super) calls: Vec<Call>,
    /// The induced width of the order.
    pub width: usize,
    /// Counted work, in rough nanoseconds.
    pub work: f64,
    /// The most memory in use at one time.
    pub bytes: f64,
    /// The entries of the largest message.
    largest: f64,
    /// For each variable, the total of the squared memory of the calls that keep it.
    pub(super) load: Vec<f64>,
}

impl Plan {
    pub fn new(network: &Network, sequence: &[Variable], control: &Control) -> Result<Self, Stop> {
        let states = &network.states;
        let (ranks, tree) = centre::centred_tree(network, sequence, control)?;
        let load = vec![0.0; states.len()];
        let mut plan = Self { width: tree.width, load, ..Self::default() };
        if tree.is_too_wide() {
            return Ok(Self {
                work: f64::INFINITY,
                bytes: 8.0 * tree.largest,
                largest: tree.largest,
                ..plan
            });
        }
        let steps = steps::steps(network, &ranks, tree, control)?;
        let (calls, count) = (chains::calls(network, states, &ranks, &steps, control)?, network.tables.len());
        plan.calls = tasks::by_subtrees(calls, count, states);
        plan.bytes = Demand::of(run::demands(&plan.calls, count, states).into_iter()).takes;
        for call in &plan.calls {
            let (size, passing) = (joint_states(states, &call.keep), call.scratch_bytes());
            plan.work += call.work;
            plan.largest = plan.largest.max(size);
            call.keep.iter().for_each(|&variable| plan.load[variable] += (size + passing / 8.0).powi(2));
        }
        Ok(plan)
    }

    /// This plan with more memory, so that more of its calls can overlap, as long as half of `memory` is left.
    pub fn with_room(self, memory: f64) -> Self {
        // A call takes fewer bytes than it counts work.
        let wanted = self.bytes + OVERLAP_BYTES.min(self.work);
        Self { bytes: self.bytes.max(wanted.min(memory / 2.0)), ..self }
    }

    pub fn fits(&self, memory: f64) -> bool {
        self.bytes <= memory && self.largest <= MOST_INDEXED_ENTRIES
    }

    /// The network's value.
    pub fn run(&self, network: &Network, control: &Control) -> Result<Scale, Stop> {
        Ok(self.solve(network, control)?.0)
    }

    /// The network's value, and an assignment whose maximised variables reach it. The others have state 0.
    pub fn solve(&self, network: &Network, control: &Control) -> Result<(Scale, Vec<usize>), Stop> {
        run::run(&self.calls, network, self.bytes, control)
    }
}

#[cfg(test)]
mod tests;
