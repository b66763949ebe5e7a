//! The cells of a grid and their neighbours.
//!
//! A member is laid out with a margin around it, so that every neighbour of a cell is at a fixed distance
//! in memory. A place in the margin, like an inactive cell, holds no class.

use crate::Class;

/// What the margin and inactive cells hold.
pub const NO_CLASS: Class = Class::MAX;
/// Neighbours are at most this many cells apart along any axis.
pub const REACH: usize = 3;
/// The largest squared distance between neighbours, for grids that extend along 0, 1, 2 and 3 axes. A cell
/// then has 6, 36 or 56 neighbours.
const SQUARED_RADII: [isize; 4] = [0, 9, 10, 5];

/// The way from a cell to one of its neighbours that come later.
#[derive(Clone, Copy)]
pub struct Lag {
    /// The distance in memory.
    pub step: usize,
    /// The part of `step` that is along the last axis.
    pub along: isize,
    pub squared_length: isize,
}

pub struct Lattice {
    pub shape: [usize; 3],
    /// The index of each active cell among all cells.
    indices: Vec<usize>,
    /// Where each active cell is in the layout.
    pub places: Vec<u32>,
    /// The length of the layout.
    pub size: usize,
    /// Shortest first.
    pub lags: Vec<Lag>,
    /// How many axes are longer than one.
    axes: usize,
}

impl Lattice {
    /// `active` has a flag for each cell of `shape`, with the last axis changing fastest.
    pub fn new(shape: [usize; 3], active: &[bool]) -> Self {
        // An axis of length one changes no cell's index, wherever it stands.
        let mut shape = shape;
        shape.sort_by_key(|&length| length > 1);
        let axes = shape.iter().filter(|&&length| length > 1).count();
        let radius = SQUARED_RADII[axes];
        let reach = shape.map(|length| (length - 1).min(radius.isqrt() as usize));
        // The margin after one row is also the margin before the next.
        let row = shape[2] + reach[2];
        let layer = (shape[1] + reach[1]) * row;
        // A row of neighbours is written as a whole, which is one cell more than twice the reach.
        let margin = reach[0] * layer + reach[1] * row + REACH + 1;
        let place = |&index: &usize| {
            let [z, y, x] = coordinates(shape, index);
            (margin + z * layer + y * row + x) as u32
        };
        let [deep, tall, wide] = reach.map(|reach| -(reach as isize)..=reach as isize);
        let mut lags = Vec::new();
        for z in deep {
            for y in tall.clone() {
                for x in wide.clone().filter(|&x| (z, y, x) > (0, 0, 0)) {
                    let step = (z * layer as isize + y * row as isize + x) as usize;
                    lags.push(Lag { step, along: x, squared_length: z * z + y * y + x * x });
                }
            }
        }
        lags.retain(|lag| lag.squared_length <= radius);
        lags.sort_by_key(|lag| lag.squared_length);
        let indices: Vec<usize> = (0..active.len()).filter(|&index| active[index]).collect();
        Self {
            shape,
            places: indices.iter().map(place).collect(),
            indices,
            size: shape[0] * layer + 2 * margin,
            lags,
            axes,
        }
    }

    pub fn cells(&self) -> usize {
        self.places.len()
    }

    /// Of each active cell.
    pub fn coordinates(&self) -> impl Iterator<Item = [usize; 3]> {
        self.indices.iter().map(|&index| coordinates(self.shape, index))
    }

    /// The lags between cells that share a face.
    pub fn contacts(&self) -> &[Lag] {
        &self.lags[..self.axes]
    }

    /// The places that share a face with `place`.
    pub fn touching(&self, place: usize) -> impl Iterator<Item = usize> {
        self.contacts().iter().flat_map(move |lag| [place - lag.step, place + lag.step])
    }

    /// A member, which has a class for each active cell, with its margin.
    pub fn lay_out(&self, member: &[Class]) -> Vec<Class> {
        let mut layout = vec![NO_CLASS; self.size];
        self.places.iter().zip(member).for_each(|(&place, &class)| layout[place as usize] = class);
        layout
    }
}

fn coordinates(shape: [usize; 3], index: usize) -> [usize; 3] {
    [index / (shape[1] * shape[2]), index / shape[2] % shape[1], index % shape[2]]
}
