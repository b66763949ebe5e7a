//! What an engine keeps between calls: orders, and circuits for the sets of variables that it has met.
//!
//! Whether a circuit is used depends only on its size and on the question, and not on what was asked before.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use boundwise_core::{Control, Stop};
use boundwise_model::{Model, Variable};

use super::compiled::Compiled;
use crate::prepare::kept_orders::KeptOrders;

/// The shares of the memory for orders and for circuits.
const ORDER_SHARE: f64 = 0.02;
const CIRCUIT_SHARE: f64 = 0.25;
/// Circuits that hold no more than this share fit in the room that every run leaves unplanned.
const SLIGHT_SHARE: f64 = 0.05;
/// The memory for a product while a circuit is compiled. Indices have 32 bits, and a node's sums must stay small.
const LISTED_BYTES: f64 = 40.0;
const MOST_LISTED: f64 = (1 << 27) as f64;
const MOST_CIRCUITS: usize = 16;

/// A circuit, or a number of products that it is known to pass.
type Entry = (Vec<Variable>, Result<Arc<Compiled>, usize>);

pub struct Plans {
    pub orders: Arc<KeptOrders>,
    /// The one that was used last comes last.
    circuits: Mutex<Vec<Entry>>,
    memory: f64,
}

impl Plans {
    pub fn new(memory: f64) -> Self {
        Self { orders: Arc::new(KeptOrders::new(ORDER_SHARE * memory)), circuits: Mutex::default(), memory }
    }

    /// For a model with other numbers in its tables.
    pub fn with_same_orders(&self) -> Self {
        Self { orders: self.orders.clone(), circuits: Mutex::default(), memory: self.memory }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.circuits.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What a call may use of its `memory`. It falls in steps, so that a few small circuits change no plan.
    pub fn memory_beside(&self, memory: f64) -> f64 {
        let is_slight = bytes(&self.lock()) <= SLIGHT_SHARE * self.memory;
        if is_slight { memory } else { memory.min((1.0 - CIRCUIT_SHARE) * self.memory) }
    }

    fn limit(&self, most_listed: f64) -> usize {
        most_listed.min(self.memory / LISTED_BYTES).min(MOST_LISTED) as usize
    }

    /// What [`Self::circuit`] would give, if that is known without compiling.
    pub(super) fn known(&self, kept: &[Variable], most_listed: f64) -> Option<Option<Arc<Compiled>>> {
        let (mut circuits, most) = (self.lock(), self.limit(most_listed));
        let place = circuits.iter().position(|entry| entry.0 == kept)?;
        circuits[place..].rotate_left(1);
        match &circuits[circuits.len() - 1].1 {
            Ok(compiled) => Some((compiled.circuit.listed <= most).then(|| compiled.clone())),
            Err(passed) => (*passed >= most).then_some(None),
        }
    }

    /// The circuit with inputs for the `kept` variables, which are sorted, unless it lists too many products.
    pub(super) fn circuit(
        &self,
        model: &Model,
        kept: &[Variable],
        most_listed: f64,
        control: &Control,
    ) -> Result<Option<Arc<Compiled>>, Stop> {
        if let Some(known) = self.known(kept, most_listed) {
            return Ok(known);
        }
        let (most, room) = (self.limit(most_listed), CIRCUIT_SHARE * self.memory);
        let outcome = match Compiled::new(model, kept, most, &self.orders, control) {
            Ok(compiled) if compiled.bytes() <= room => Ok(Arc::new(compiled)),
            Err(Stop::Work) => Err(most),
            Ok(_) | Err(Stop::Memory | Stop::Impossible) => Err(usize::MAX),
            Err(stop) => return Err(stop),
        };
        let mut circuits = self.lock();
        circuits.retain(|entry| entry.0 != kept);
        circuits.push((kept.to_vec(), outcome.clone()));
        while circuits.len() > MOST_CIRCUITS || bytes(&circuits) > room {
            drop(circuits.remove(0));
        }
        Ok(outcome.ok())
    }
}

fn bytes(circuits: &[Entry]) -> f64 {
    circuits.iter().filter_map(|entry| entry.1.as_ref().ok()).map(|compiled| compiled.bytes()).sum()
}
