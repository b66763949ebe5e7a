//! A network in a sampling order. Here a variable is named by its position in that order, and a table by its
//! place among the tables sorted by their last variables.

use std::sync::Arc;

use boundwise_core::{Control, Stop};
use boundwise_model::Variable;
use smallvec::SmallVec;

use crate::prepare::lists::Lists;
use crate::prepare::network::Network;

/// Tables up to this size are copied side by side, since in a huge network reading each one misses the cache.
const COPIED_ENTRIES: usize = 16;

/// Some variables, the last to be sampled first.
pub type Scope = SmallVec<[u32; 6]>;

/// What a pass needs to know of a table beside its entries.
#[derive(Clone, Copy)]
pub struct Summary {
    pub peak: f64,
    /// No entry that is not zero has a larger absolute logarithm.
    pub magnitude: f32,
    /// Its number in the network.
    source: u32,
}

pub struct Ordered {
    pub network: Arc<Network>,
    /// The variable at each position, and its states.
    pub sequence: Vec<Variable>,
    pub states: Vec<u32>,
    pub tables: Vec<Summary>,
    axes: Lists<u32>,
    copies: Lists<f64>,
}

impl Ordered {
    pub fn new(network: Arc<Network>, sequence: Vec<Variable>, control: &Control) -> Result<Self, Stop> {
        let mut positions = vec![0; sequence.len()];
        sequence.iter().zip(0..).for_each(|(&variable, position)| positions[variable] = position);
        let last = |scope: &[Variable]| scope.iter().map(|&variable| positions[variable]).max().unwrap_or(0);
        let mut sorted: Vec<(u32, u32)> =
            network.tables.iter().map(|table| last(&table.scope)).zip(0..).collect();
        sorted.sort_unstable();
        let (mut tables, mut axes, mut copies) =
            (Vec::with_capacity(sorted.len()), Lists::default(), Lists::default());
        for (_, source) in sorted {
            if tables.len().is_multiple_of(4096) {
                control.check()?;
            }
            let table = &network.tables[source as usize];
            tables.push(Summary {
                peak: table.peak(),
                magnitude: (table.magnitude() as f32).next_up(),
                source,
            });
            axes.push(table.scope.iter().map(|&variable| positions[variable]));
            let copied = if table.values().len() <= COPIED_ENTRIES { table.values() } else { &[] };
            copies.push(copied.iter().copied());
        }
        let states = sequence.iter().map(|&variable| network.states[variable] as u32).collect();
        Ok(Self { network, sequence, states, tables, axes, copies })
    }

    /// About the memory that it takes for a network.
    pub fn bytes(network: &Network) -> f64 {
        let copied = (network.entries()).min(COPIED_ENTRIES * network.tables.len());
        (8 * copied + 40 * network.tables.len() + 12 * network.states.len()) as f64
    }

    /// The axes of a table, in its own order.
    #[inline(always)]
    pub fn axes(&self, table: usize) -> impl DoubleEndedIterator<Item = u32> {
        self.axes.of(table).iter().copied()
    }

    #[inline(always)]
    pub fn values(&self, table: usize) -> &[f64] {
        match self.copies.of(table) {
            [] => self.network.tables[self.tables[table].source as usize].values(),
            copy => copy,
        }
    }

    pub fn scope(&self, table: usize) -> Scope {
        let mut scope: Scope = self.axes(table).collect();
        scope.sort_unstable_by(|a, b| b.cmp(a));
        scope
    }

    pub fn size(&self, variables: impl IntoIterator<Item = u32>) -> usize {
        variables
            .into_iter()
            .fold(1, |size, variable| size.saturating_mul(self.states[variable as usize] as usize))
    }
}
