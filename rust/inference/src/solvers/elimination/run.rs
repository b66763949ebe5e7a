//! Runs the calls of an elimination.

use std::sync::{Mutex, MutexGuard, PoisonError};

use boundwise_core::{Control, Stop};
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::spares::Spares;
use boundwise_tables::table::{Scale, Table, joint_states};

use super::chains::Call;
use super::decode::decode;
use super::tasks::{Demand, Tasks};
use crate::prepare::network::Network;

/// What each call has sent, for calls on other threads to take.
pub struct Messages(Vec<Mutex<Sent>>);

#[derive(Default)]
struct Sent {
    table: Option<Table>,
    peak: f64,
    rounding: f64,
}

impl Messages {
    pub fn new(calls: usize) -> Self {
        Self((0..calls).map(|_| Mutex::default()).collect())
    }

    fn lock(&self, call: usize) -> MutexGuard<'_, Sent> {
        self.0[call].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It fails if the message is zero everywhere.
    pub fn send(&self, call: usize, table: Table) -> Result<(), Stop> {
        if table.is_zero() {
            return Err(Stop::Impossible);
        }
        *self.lock(call) = Sent { peak: table.peak(), rounding: table.rounding, table: Some(table) };
        Ok(())
    }

    pub fn take(&self, call: usize) -> Option<Table> {
        self.lock(call).table.take()
    }

    /// Puts a table in the place of a call's message.
    pub fn put(&self, call: usize, table: Table) {
        self.lock(call).table = Some(table);
    }

    /// Takes the messages that a call reads, in a network of `count` tables.
    pub fn take_for(&self, call: &Call, count: usize) -> Vec<Table> {
        call.children(count).map(|child| self.take(child).expect("a child has sent its message")).collect()
    }

    /// Undoes [`Self::take_for`].
    pub fn put_back(&self, call: &Call, count: usize, received: Vec<Table>) {
        call.children(count).zip(received).for_each(|(child, table)| self.put(child, table));
    }

    /// The network's value, once all are sent. They are taken in order, whichever came first.
    pub fn total(&self, network: &Network) -> Scale {
        let mut scale = network.scale;
        for sent in (0..self.0.len()).map(|call| self.lock(call)) {
            scale.multiply(sent.peak);
            scale.allow(sent.rounding);
        }
        scale
    }
}

/// The memory of each call. The inputs of one that maximises stay.
pub fn demands(calls: &[Call], count: usize, states: &[usize]) -> Vec<Demand> {
    let bytes = |call: &Call| 8.0 * joint_states(states, &call.keep);
    let demand = |call: &Call| {
        let used = call.children(count).filter(|_| call.reduce == Reduce::Sum);
        let used: f64 = used.map(|child| bytes(&calls[child])).sum();
        Demand { takes: call.scratch_bytes() + bytes(call), frees: call.scratch_bytes() + used }
    };
    calls.iter().map(demand).collect()
}

/// The network's value, and an assignment whose maximised variables reach it. The others have state 0.
pub fn run(
    calls: &[Call],
    network: &Network,
    memory: f64,
    control: &Control,
) -> Result<(Scale, Vec<usize>), Stop> {
    let (kernel, count) = (Kernel { states: &network.states, control }, network.tables.len());
    let (messages, spares) = (Messages::new(calls.len()), Spares::within(memory));
    let demands = demands(calls, count, &network.states);
    let send = |index: usize| {
        let (call, demand) = (&calls[index], demands[index]);
        let spare = spares.reserve(demand.takes, joint_states(&network.states, &call.keep) as usize);
        let mut received = messages.take_for(call, count);
        let tables = call.tables(network, &received);
        let message = match &call.chain {
            Some((stages, tiling)) => kernel.chain(&tables, (stages, tiling), call.reduce, spare, &spares)?,
            None => {
                let terms: Vec<Term> = tables.iter().copied().map(Term::from).collect();
                kernel.eliminate(&terms, &call.keep, call.reduce, spare)?
            }
        };
        if call.reduce == Reduce::Max {
            messages.put_back(call, count, std::mem::take(&mut received));
        }
        spares.release(demand.frees, received);
        messages.send(index, message)
    };
    let (mut scale, mut assignment) = (network.scale, vec![0; network.states.len()]);
    let outcome = match scale.is_zero() {
        true => Err(Stop::Impossible),
        false => Tasks::new(calls.iter(), count).upwards(memory, |index| demands[index], send),
    };
    if outcome == Err(Stop::Impossible) {
        scale.multiply(f64::NEG_INFINITY);
        return Ok((scale, assignment));
    }
    outcome?;
    drop(spares);
    for call in calls.iter().rev().filter(|call| call.reduce == Reduce::Max) {
        control.check()?;
        decode(kernel, call, &call.tables(network, &messages.take_for(call, count)), &mut assignment)?;
    }
    Ok((messages.total(network), assignment))
}
