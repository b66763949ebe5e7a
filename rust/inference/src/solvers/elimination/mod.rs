//! Exact variable elimination, and what it would cost.
//!
//! Large steps are chained on tiles, and a message is freed as soon as it is used. The inputs of a step that
//! maximises are not freed, since the best assignment is read back from them.

pub(super) mod chains;
mod decode;
mod steps;

use boundwise_core::{Control, Stop};

use crate::prepare::buckets::BucketTree;
use crate::prepare::network::Network;
use crate::prepare::order::Ranks;
use boundwise_model::Variable;
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::table::{MOST_INDEXED_ENTRIES, Scale, Table, joint_states};
use chains::Call;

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
        let ranks = Ranks::new(states, sequence);
        let tree = BucketTree::new(&network.tables, &ranks, None, control)?;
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
        plan.calls = chains::calls(network, states, &ranks, &steps, control)?;
        let (mut sizes, mut live) = (vec![0.0; network.tables.len()], 0.0);
        for call in &plan.calls {
            let size = joint_states(states, &call.keep);
            let passing = call.chain.as_ref().map_or(0.0, |(_, tiling)| tiling.bytes);
            plan.work += call.work;
            plan.largest = plan.largest.max(size);
            plan.bytes = plan.bytes.max(8.0 * (live + size) + passing);
            let freed = call.inputs.iter().filter(|_| call.reduce == Reduce::Sum).map(|&input| sizes[input]);
            live += size - freed.sum::<f64>();
            sizes.push(size);
            call.keep.iter().for_each(|&variable| plan.load[variable] += (size + passing / 8.0).powi(2));
        }
        Ok(plan)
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
        let kernel = Kernel { states: &network.states, control };
        let count = network.tables.len();
        let mut scale = network.scale;
        let mut messages: Vec<Option<Table>> = Vec::new();
        // The largest message just used. Writing over it saves the system from clearing new pages.
        let (mut spare, mut assignment) = (None, vec![0; network.states.len()]);
        for call in &self.calls {
            if scale.is_zero() {
                return Ok((scale, assignment));
            }
            let table =
                |&input: &usize| network.tables.get(input).or_else(|| messages[input - count].as_ref());
            let tables: Vec<&Table> = call.inputs.iter().filter_map(table).collect();
            let message = match &call.chain {
                Some((stages, tiling)) => kernel.chain(&tables, stages, tiling, call.reduce, spare.take())?,
                None => {
                    let terms: Vec<Term> = tables.into_iter().map(Term::from).collect();
                    kernel.eliminate(&terms, &call.keep, call.reduce, spare.take())?
                }
            };
            scale.absorb(&message);
            messages.push(Some(message));
            let freed = call.inputs.iter().filter(|_| call.reduce == Reduce::Sum);
            let used = freed.filter_map(|input| messages[input.checked_sub(count)?].take());
            spare = used.max_by_key(|table| table.values().len());
        }
        for call in self.calls.iter().rev().filter(|call| call.reduce == Reduce::Max) {
            control.check()?;
            let table =
                |&input: &usize| network.tables.get(input).or_else(|| messages[input - count].as_ref());
            decode::decode(
                kernel,
                call,
                &call.inputs.iter().filter_map(table).collect::<Vec<_>>(),
                &mut assignment,
            )?;
        }
        Ok((scale, assignment))
    }
}

#[cfg(test)]
mod tests;
