//! Detaches the tables that hardly matter, so that the order and the mini-buckets serve the others.
//!
//! A table matters little when it is nearly a product over its variables on the states that have
//! mass. It is written as such a product times a remainder, which the upper bound replaces by its
//! peak and which sampling then takes in. Z stays the same.

pub mod beliefs;

use std::sync::Arc;

use boundwise_core::{Control, Stop, threads};

use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::solvers::mini_buckets::Ordered;
use beliefs::{Beliefs, Update};
use boundwise_tables::kernel::{Kernel, Term};
use boundwise_tables::storage::Storage;
use boundwise_tables::table::Table;

/// A table larger than this is never detached, and no belief passes through it.
const LARGEST_DETACHED: usize = 1 << 20;

/// Tables to detach.
pub struct Choice {
    detached: Vec<bool>,
    /// About how much they will loosen the bound.
    pub loss: f64,
    /// For the tables that stay.
    pub orders: OrderSearch,
}

pub struct Weakness {
    network: Arc<Network>,
    beliefs: Beliefs,
    /// The tables that can be detached, the weakest first, with their losses.
    ranking: Vec<(usize, f64)>,
}

impl Weakness {
    /// Counted work to start, or to detach some tables.
    pub fn work(network: &Network) -> f64 {
        30.0 * network.entries() as f64 + 1e4 * network.tables.len() as f64
    }

    pub fn new(network: Arc<Network>, control: &Control) -> Result<Self, Stop> {
        let mut weakness = Self { beliefs: Beliefs::new(&network), network, ranking: Vec::new() };
        let none = vec![false; weakness.network.tables.len()];
        for round in 0..6 {
            weakness.round(&none, round, control)?;
        }
        weakness.rank(control)?;
        Ok(weakness)
    }

    fn round(&mut self, detached: &[bool], round: usize, control: &Control) -> Result<(), Stop> {
        let tables = &self.network.tables;
        let update = |index: usize| match detached[index] {
            true => Some(Update::Envelope),
            false => (tables[index].values().len() <= LARGEST_DETACHED)
                .then_some(Update::Usual(if round == 0 { 1.0 } else { 0.8 })),
        };
        self.beliefs.sweep(&self.network, round, update, control)
    }

    fn rank(&mut self, control: &Control) -> Result<(), Stop> {
        let tables = &self.network.tables;
        let losses = threads::tabulate(tables.len(), 16, |index| {
            let (table, is_running) = (&tables[index], control.check().is_ok());
            let may_detach = is_running && table.scope.len() > 1 && table.values().len() <= LARGEST_DETACHED;
            may_detach.then(|| (index, self.beliefs.loss(index, table)))
        });
        control.check()?;
        self.ranking = losses.into_iter().flatten().collect();
        self.ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
        Ok(())
    }

    fn weakest(&self, count: usize, control: &Control) -> Result<Choice, Stop> {
        let mut detached = vec![false; self.network.tables.len()];
        self.ranking[..count].iter().for_each(|&(table, _)| detached[table] = true);
        let kept = self.network.tables.iter().zip(&detached).filter(|(_, detached)| !**detached);
        let graph = Graph::new(&self.network.states, kept.map(|(table, _)| &table.scope[..]));
        let loss = self.ranking[..count].iter().map(|(_, loss)| loss).sum();
        Ok(Choice { detached, loss, orders: OrderSearch::new(graph, control)? })
    }

    /// As many tables as lose at most `loss` together.
    pub fn choose_by_loss(&self, loss: f64, control: &Control) -> Result<Choice, Stop> {
        self.weakest(self.count_within(loss), control)
    }

    fn count_within(&self, mut loss: f64) -> usize {
        let passes = |(_, own): &(usize, f64)| {
            loss -= own;
            loss < 0.0
        };
        self.ranking.iter().position(passes).unwrap_or(self.ranking.len())
    }

    /// The fewest tables that leave cliques of `entries` in all, if they lose at most `loss`.
    pub fn choose_by_size(&self, entries: f64, loss: f64, control: &Control) -> Result<Option<Choice>, Stop> {
        let (mut few, mut enough) = (0, self.count_within(loss));
        let mut best = self.weakest(enough, control)?;
        if best.orders.best().entries > entries {
            return Ok(None);
        }
        while enough - few > 1 + enough / 256 {
            let count = (few + enough) / 2;
            let choice = self.weakest(count, control)?;
            if choice.orders.best().entries <= entries {
                (best, enough) = (choice, count);
            } else {
                few = count;
            }
        }
        Ok(Some(best))
    }

    /// The network with these tables detached. The ranking then reflects what that did to the beliefs.
    pub fn detach(&mut self, choice: &Choice, control: &Control) -> Result<Ordered, Stop> {
        for round in 0..2 {
            self.round(&choice.detached, round, control)?;
        }
        self.rank(control)?;
        let Network { states, tables, .. } = &*self.network;
        let kernel = Kernel { states, control };
        let mut network = self.network.without_tables();
        let mut singles: Vec<Vec<Table>> = states.iter().map(|_| Vec::new()).collect();
        let mut remainders = Vec::new();
        for ((table, messages), &detached) in tables.iter().zip(&self.beliefs.messages).zip(&choice.detached)
        {
            if !detached {
                network.tables.push(table.clone());
                continue;
            }
            let single = |(&variable, logs): (&usize, &Vec<f64>)| {
                Table::new(vec![variable], Storage::Heap(logs.clone()))
            };
            let envelope: Vec<Table> = table.scope.iter().zip(messages).map(single).collect();
            let inverses = envelope.iter().map(|table| Term { table, power: -1.0 });
            remainders.push(kernel.sum(&inverses.chain([table.into()]).collect::<Vec<_>>(), &table.scope)?);
            envelope.into_iter().for_each(|table| singles[table.scope[0]].push(table));
        }
        for tables in singles.iter().filter(|tables| !tables.is_empty()) {
            network.push(kernel.sum(&tables.iter().map(Term::from).collect::<Vec<_>>(), &tables[0].scope)?);
        }
        let attached = network.tables.len();
        remainders.into_iter().for_each(|table| network.push(table));
        Ok(Ordered { network: Arc::new(network), attached, sequence: choice.orders.best().sequence.clone() })
    }
}
