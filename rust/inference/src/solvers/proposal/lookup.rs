//! Finds a table's entries from the states chosen so far.
//!
//! In a batch, the states of each particle are packed into a few 32-bit columns, and a column is
//! used again once no later level reads it. Axes that lie side by side are read as one field.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Where a level's state lies.
#[derive(Clone, Copy, Default)]
pub struct Slot {
    pub column: usize,
    pub shift: u32,
    pub bits: u32,
    /// Whether it is the first in its column, so that the old content is to be dropped.
    pub opens: bool,
}

/// Slots for levels with so many states, each read until level `last_read`, and the columns needed.
pub fn pack(states: &[usize], last_read: &[usize]) -> (Vec<Slot>, usize) {
    let mut slots = Vec::with_capacity(states.len());
    let mut closed = BinaryHeap::new();
    let (mut columns, mut column, mut room, mut until) = (0, 0, 0, 0);
    for (level, &count) in states.iter().enumerate() {
        let bits = (usize::BITS - (count - 1).leading_zeros()).max(1);
        let opens = bits > room;
        if opens {
            if level > 0 {
                closed.push(Reverse((until, column)));
            }
            match closed.peek() {
                Some(&Reverse((last, free))) if last < level => {
                    column = free;
                    closed.pop();
                }
                _ => (column, columns) = (columns, columns + 1),
            }
            (room, until) = (u32::BITS, 0);
        }
        room -= bits;
        until = until.max(last_read[level]);
        slots.push(Slot { column, shift: room, bits, opens });
    }
    (slots, columns)
}

#[derive(Clone, Copy)]
pub enum Location {
    Network(usize),
    Own(usize),
}

struct Field {
    column: usize,
    shift: u32,
    bits: u32,
    stride: u32,
}

pub struct Lookup {
    pub source: Location,
    /// The stride of the level's own variable.
    pub stride: usize,
    /// The level and the stride of each other axis.
    axes: Vec<(u32, u32)>,
    fields: Vec<Field>,
}

impl Lookup {
    pub fn new(
        source: Location,
        own: usize,
        axes: impl Iterator<Item = (usize, usize)>,
        slots: &[Slot],
    ) -> Self {
        let mut lookup = Self { source, stride: 0, axes: Vec::new(), fields: Vec::new() };
        for (level, stride) in axes {
            if level == own {
                lookup.stride = stride;
                continue;
            }
            lookup.axes.push((level as u32, stride as u32));
            let Slot { column, shift, bits, .. } = slots[level];
            match lookup.fields.last_mut() {
                Some(last)
                    if (last.column, last.shift, last.stride as usize)
                        == (column, shift + bits, stride << bits) =>
                {
                    *last = Field { column, shift, bits: last.bits + bits, stride: stride as u32 };
                }
                _ => lookup.fields.push(Field { column, shift, bits, stride: stride as u32 }),
            }
        }
        lookup
    }

    /// The offset for one assignment, which has a state for each level.
    pub fn offset(&self, assignment: &[u32]) -> usize {
        self.axes.iter().map(|&(level, stride)| assignment[level as usize] * stride).sum::<u32>() as usize
    }

    /// The offsets for the particles from `start` on.
    #[inline(always)]
    pub fn offsets(&self, columns: &[Vec<u32>], start: usize, offsets: &mut [u32]) {
        offsets.fill(0);
        for &Field { column, shift, bits, stride } in &self.fields {
            let mask = u32::MAX >> (u32::BITS - bits);
            for (offset, word) in offsets.iter_mut().zip(&columns[column][start..]) {
                *offset += ((word >> shift) & mask) * stride;
            }
        }
    }

    /// With what the allocator adds.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + 8 * self.axes.capacity() + size_of::<Field>() * self.fields.capacity() + 64
    }

    /// Counted work for one particle, beside reading the entries.
    pub fn work(&self) -> f64 {
        0.2 + 0.2 * self.fields.len() as f64
    }
}
