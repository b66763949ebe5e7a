//! Working memory that starts on a cache line, so that no vector in it lies across two.

use std::ops::{Deref, DerefMut};

use boundwise_core::Stop;

use crate::spares::Spares;
use crate::storage::Storage;

const LINE: usize = 64;

pub struct Scratch {
    values: Storage,
    start: usize,
}

impl Scratch {
    pub fn new(length: usize) -> Self {
        let spare = if length > 0 { LINE / size_of::<f64>() } else { 0 };
        let mut values = vec![0.0; length + spare];
        let start = values.as_ptr().align_offset(LINE).min(spare);
        values.truncate(start + length);
        Self { values: Storage::Heap(values), start }
    }

    /// Entries of any value. If they are many, they have pages of their own, which may have been used before.
    pub fn borrowed(length: usize, spares: &Spares) -> Result<Self, Stop> {
        match Storage::is_mapped(length) {
            true => Ok(Self { values: spares.get(length)?, start: 0 }),
            false => Ok(Self::new(length)),
        }
    }

    pub fn give_back(self, spares: &Spares) {
        spares.put(self.values);
    }
}

impl Deref for Scratch {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.values[self.start..]
    }
}

impl DerefMut for Scratch {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values[self.start..]
    }
}
