//! Used memory, kept while a budget has room for it. Writing over it saves the system from clearing new pages,
//! which takes as long as a fast kernel and makes threads wait for each other.

use std::sync::{Mutex, MutexGuard, PoisonError};

use boundwise_core::Stop;

use crate::storage::Storage;
use crate::table::{Extent, Table};

const MOST_SPARES: usize = 32;

pub struct Spares(Mutex<Shelf>);

struct Shelf {
    /// The oldest comes first.
    idle: Vec<Storage>,
    /// The bytes of the budget that are not reserved.
    room: f64,
}

impl Shelf {
    fn is_overfull(&self) -> bool {
        let entries: usize = self.idle.iter().map(|values| values.len()).sum();
        self.idle.len() > MOST_SPARES || 8.0 * entries as f64 > self.room.max(0.0)
    }

    /// The one that is nearest to `length`, unless it is off by more than `factor`.
    fn take(&mut self, length: usize, factor: f64) -> Option<Storage> {
        let ratio = |place: usize| self.idle[place].len() as f64 / length as f64;
        let distance = |place: usize| ratio(place).max(ratio(place).recip());
        let nearest = (0..self.idle.len()).rev().min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let place = nearest.filter(|&place| Storage::is_mapped(length) && distance(place) <= factor)?;
        self.idle.remove(place).resized(length)
    }
}

impl Spares {
    pub fn within(memory: f64) -> Self {
        Self(Mutex::new(Shelf { idle: Vec::new(), room: memory }))
    }

    fn lock(&self) -> MutexGuard<'_, Shelf> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes room for work that takes so many `bytes`. It may give a table to write over, for a result of `entries`.
    pub fn reserve(&self, bytes: f64, entries: usize) -> Option<Table> {
        let mut shelf = self.lock();
        shelf.room -= bytes;
        let factor = if shelf.is_overfull() { f64::INFINITY } else { 2.0 };
        let spare = shelf.take(entries, factor);
        while shelf.is_overfull() {
            shelf.idle.remove(0);
        }
        spare.map(|values| Table { scope: Vec::new(), values, extent: Extent::EMPTY, rounding: 0.0 })
    }

    /// Gives back reserved `bytes`, among which are those of some `used` tables.
    pub fn release(&self, bytes: f64, used: impl IntoIterator<Item = Table>) {
        used.into_iter().for_each(|table| self.put(table.values));
        self.lock().room += bytes;
    }

    /// Room for `length` entries of any value, out of what the caller has reserved.
    pub(crate) fn get(&self, length: usize) -> Result<Storage, Stop> {
        let spare = self.lock().take(length, 2.0);
        spare.map_or_else(|| Storage::zeroed(length), Ok)
    }

    pub(crate) fn put(&self, values: Storage) {
        if let Storage::Mapped(_) = values {
            self.lock().idle.push(values);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spares_are_written_over_and_make_way_for_what_is_reserved() {
        const LENGTH: usize = 1 << 17;
        let (spares, bytes) = (Spares::within(32.0 * LENGTH as f64), 8.0 * LENGTH as f64);
        assert!(spares.reserve(4.0 * bytes, LENGTH).is_none());
        let used = |_| {
            let mut values = spares.get(LENGTH).unwrap();
            values[0] = 7.0;
            Table::new(Vec::new(), values)
        };
        spares.release(4.0 * bytes, Vec::from_iter((0..4).map(used)));
        let spare = spares.reserve(3.0 * bytes, LENGTH).unwrap();
        assert_eq!((spare.values().len(), spare.values()[0]), (LENGTH, 7.0));
        assert_eq!([(); 2].map(|()| spares.get(LENGTH).unwrap()[0]), [7.0, 0.0]);
    }
}
