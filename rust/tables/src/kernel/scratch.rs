//! Working memory that starts on a cache line, so that no vector in it lies across two.

use std::ops::{Deref, DerefMut};

const LINE: usize = 64;

pub struct Scratch {
    values: Vec<f64>,
    start: usize,
}

impl Scratch {
    pub fn new(length: usize) -> Self {
        let spare = if length > 0 { LINE / size_of::<f64>() } else { 0 };
        let mut values = vec![0.0; length + spare];
        let start = values.as_ptr().align_offset(LINE).min(spare);
        values.truncate(start + length);
        Self { values, start }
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
