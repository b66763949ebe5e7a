//! The orders that earlier calls searched for. Each is found again by the shape of its network, so other
//! evidence on the same variables, or other numbers in the same tables, skip the search and get what it gave.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, PoisonError};

use boundwise_core::{Control, Stop};
use boundwise_model::Variable;

use super::network::Network;
use super::order::{Graph, OrderSearch};

/// A search is not worth starting for an order with this many times the entries that could be afforded.
const HOPELESS: f64 = 3e4;
/// What an order takes beside its variables, in words.
const OVERHEAD: usize = 16;

/// Any order of the right length is valid, so two shapes with the same hash could cost only time.
type Key = (usize, u64);

/// The default one keeps nothing.
#[derive(Default)]
pub struct KeptOrders {
    orders: Mutex<(HashMap<Key, Vec<Variable>>, usize)>,
    most_words: usize,
}

impl KeptOrders {
    pub fn new(bytes: f64) -> Self {
        Self { orders: Mutex::default(), most_words: bytes as usize / size_of::<Variable>() }
    }

    /// The search that an order is kept for must depend only on the network's shape and on these `settings`.
    pub fn key(network: &Network, settings: &[f64]) -> Key {
        let mut hasher = DefaultHasher::new();
        network.states.hash(&mut hasher);
        network.tables.iter().for_each(|table| table.scope.hash(&mut hasher));
        settings.iter().for_each(|setting| setting.to_bits().hash(&mut hasher));
        (network.states.len(), hasher.finish())
    }

    pub fn get(&self, key: Key) -> Option<Vec<Variable>> {
        self.orders.lock().unwrap_or_else(PoisonError::into_inner).0.get(&key).cloned()
    }

    /// Once the memory is full, it starts afresh.
    pub fn insert(&self, key: Key, order: &[Variable]) {
        let ((orders, held), words) =
            (&mut *self.orders.lock().unwrap_or_else(PoisonError::into_inner), order.len() + OVERHEAD);
        if words <= self.most_words {
            if *held + words > self.most_words {
                (*orders, *held) = Default::default();
            }
            *held += words;
            orders.insert(key, order.to_vec());
        }
    }

    /// A good order, unless its cliques would have far more than `most_entries`. The search gets `effort` for
    /// each entry of its best order, and at most `most_effort` in all.
    pub fn settled(
        &self,
        network: &Network,
        most_entries: f64,
        (effort, most_effort): (f64, f64),
        control: &Control,
    ) -> Result<Option<Vec<Variable>>, Stop> {
        let key = Self::key(network, &[most_entries, effort, most_effort]);
        if let Some(order) = self.get(key) {
            return Ok(Some(order));
        }
        let mut search = OrderSearch::new(Graph::of(network), control)?;
        while search.best().entries <= HOPELESS * most_entries {
            let spent = search.spent;
            let left = (effort * search.best().entries).min(most_effort) - spent;
            if left > 0.0 {
                search.improve(left.min(4.0 * spent), control)?;
            }
            if search.spent <= 1.2 * spent {
                self.insert(key, &search.best().sequence);
                return Ok(Some(search.best().sequence.clone()));
            }
        }
        Ok(None)
    }
}
