//! Used messages, kept while there is room for them. Writing over one saves the system from clearing new pages.

use std::sync::{Mutex, MutexGuard, PoisonError};

use boundwise_tables::storage::Storage;
use boundwise_tables::table::Table;

use super::tasks::Demand;

const MOST_SPARES: usize = 16;

pub struct Spares(Mutex<Shelf>);

struct Shelf {
    /// The oldest comes first.
    tables: Vec<Table>,
    /// The bytes that neither a call, a message nor a spare table holds.
    room: f64,
}

fn bytes(table: &Table) -> f64 {
    size_of_val(table.values()) as f64
}

impl Spares {
    pub fn within(memory: f64) -> Self {
        Self(Mutex::new(Shelf { tables: Vec::new(), room: memory }))
    }

    fn lock(&self) -> MutexGuard<'_, Shelf> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes room for a call that starts, and gives it the table that is nearest in size to its message.
    pub fn take(&self, demand: Demand, entries: usize) -> Option<Table> {
        let mut shelf = self.lock();
        let distance = |place: &usize| shelf.tables[*place].values().len().abs_diff(entries);
        let nearest = (0..shelf.tables.len()).rev().min_by_key(distance);
        let is_tight = shelf.room < demand.takes || shelf.tables.len() >= MOST_SPARES;
        let suits = |place: &usize| Storage::is_mapped(entries) && (is_tight || distance(place) == 0);
        let spare = nearest.filter(suits).map(|place| shelf.tables.remove(place));
        shelf.room += spare.as_ref().map_or(0.0, bytes) - demand.takes;
        while !shelf.tables.is_empty() && (shelf.room < 0.0 || shelf.tables.len() > MOST_SPARES) {
            shelf.room += bytes(&shelf.tables.remove(0));
        }
        // What it has too much is given back before another call can count on that.
        spare.and_then(|table| Some(Table { values: table.values.resized(entries)?, ..table }))
    }

    /// Takes back what a call frees as it ends, among which are the messages that it `used`.
    pub fn give(&self, demand: Demand, mut used: Vec<Table>) {
        used.retain(|table| Storage::is_mapped(table.values().len()));
        let mut shelf = self.lock();
        shelf.room += demand.frees - used.iter().map(bytes).sum::<f64>();
        shelf.tables.append(&mut used);
    }
}
