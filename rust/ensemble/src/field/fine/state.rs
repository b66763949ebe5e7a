//! One member under Gibbs sampling, with the log-odds that its neighbours give each cell.
//!
//! Log-odds are whole numbers of `1 / UNIT`, against class 0. They are changed only when a neighbour
//! changes, without rounding, so two states with the same neighbours have exactly the same odds.

use std::sync::LazyLock;

use boundwise_core::random::Stream;
use rand::RngExt;

use super::interactions::Interactions;
use crate::Class;
use crate::field::lattice::{Lattice, NO_CLASS, REACH};

/// One natural unit of a logarithm.
pub const UNIT: f64 = 256.0;
/// The interactions of a cell add up to no more than this, so that they fit in 16 bits.
const MOST_INTERACTION: f64 = 120.0;
/// A class that is this many units less likely than the best is never drawn.
const NEVER: usize = 32 * UNIT as usize;
/// The cells of a row of neighbours, rounded up to fill a vector register.
const ROW: usize = 2 * REACH + 2;

/// A log-probability of each class, up to a constant.
pub type Logs<const K: usize> = [i32; K];

/// exp(-index / UNIT), and zero at the end.
static DECAY: LazyLock<[f32; NEVER + 1]> = LazyLock::new(|| {
    std::array::from_fn(|index| if index < NEVER { (-(index as f64) / UNIT).exp() as f32 } else { 0.0 })
});

/// What a cell of each class adds to the log-odds of its neighbours.
pub struct Stencil<'a, const K: usize> {
    pub lattice: &'a Lattice,
    /// Where each row of neighbours starts, counted from the cell.
    starts: Vec<isize>,
    /// `[old class, or K for none][new class][row][cell][class - 1]`.
    changes: Vec<i16>,
    decay: &'static [f32; NEVER + 1],
}

impl<'a, const K: usize> Stencil<'a, K> {
    const WIDTH: usize = ROW * (K - 1);

    pub fn new(lattice: &'a Lattice, interactions: &Interactions) -> Self {
        // Each neighbour as its row's start, its place in the row, its lag, and whether the cell is later.
        let mut neighbours = Vec::new();
        for (at, lag) in lattice.lags.iter().enumerate() {
            for sign in [1, -1] {
                let start = sign * (lag.step as isize - lag.along) - REACH as isize;
                neighbours.push((start, (REACH as isize + sign * lag.along) as usize, at, sign < 0));
            }
        }
        let mut starts: Vec<isize> = neighbours.iter().map(|neighbour| neighbour.0).collect();
        starts.sort_unstable();
        starts.dedup();
        let pairs = || (0..K * K).map(|pair| (pair / K, pair % K));
        let largest = |&(_, _, lag, later): &(isize, usize, usize, bool)| {
            let odds = |(own, other)| {
                interactions.term(lag, later, own, other) - interactions.term(lag, later, 0, other)
            };
            pairs().map(odds).fold(0.0, |largest: f64, odds| largest.max(odds.abs()))
        };
        let scale = UNIT * (MOST_INTERACTION / neighbours.iter().map(largest).sum::<f64>().max(1.0)).min(1.0);
        let size = starts.len() * Self::WIDTH;
        let mut added = vec![0i16; (K + 1) * size];
        for &(start, cell, lag, later) in &neighbours {
            let first = starts.partition_point(|&other| other < start) * Self::WIDTH + cell * (K - 1);
            // Rounding each term, and not each difference, keeps the odds those of one joint law.
            let term = |own, other| (scale * interactions.term(lag, later, own, other)).round() as i32;
            for (own, other) in pairs().filter(|&(own, _)| own > 0) {
                added[other * size + first + own - 1] = (term(own, other) - term(0, other)) as i16;
            }
        }
        let change = |index: usize| {
            let (old, new, at) = (index / size / K, index / size % K, index % size);
            added[new * size + at].wrapping_sub(added[old * size + at])
        };
        Self { lattice, starts, changes: (0..(K + 1) * K * size).map(change).collect(), decay: &DECAY }
    }

    /// exp(-`gap` / UNIT), or one if the gap is negative.
    #[inline(always)]
    pub fn decay(&self, gap: i32) -> f32 {
        self.decay[(gap.max(0) as usize).min(NEVER)]
    }

    /// A bound on the probability of all classes but `own`. It is cheap, and most cells need no more.
    #[inline(always)]
    pub fn chance_to_leave(&self, logs: &Logs<K>, own: Class) -> f32 {
        if K == 2 {
            return self.decay((logs[1] - logs[0]) * (2 * i32::from(own) - 1));
        }
        let others = (0..K).map(|class| if class == usize::from(own) { i32::MIN } else { logs[class] });
        (K - 1) as f32 * self.decay(logs[usize::from(own)] - others.fold(i32::MIN, i32::max))
    }

    #[inline(always)]
    pub fn probabilities(&self, logs: &Logs<K>) -> [f32; K] {
        let peak = logs.iter().copied().fold(i32::MIN, i32::max);
        let (mut weights, mut total) = ([0.0; K], 0.0);
        for class in 0..K {
            weights[class] = self.decay(peak - logs[class]);
            total += weights[class];
        }
        for weight in &mut weights {
            *weight /= total;
        }
        weights
    }

    /// One step of the Gibbs sampler: a class drawn from `logs`.
    #[inline(always)]
    pub fn draw(&self, logs: &Logs<K>, own: Class, random: &mut Stream) -> Class {
        let uniform = uniform(random);
        if uniform >= self.chance_to_leave(logs, own) {
            return own;
        }
        pick(&self.probabilities(logs), own, uniform)
    }
}

/// The cells in the order of a sweep. Odd sweeps run backward, or shapes would travel along with the scan.
#[inline(always)]
pub fn scan(cells: usize, sweep: usize) -> impl Iterator<Item = usize> {
    (0..cells).map(move |at| if sweep % 2 == 1 { cells - 1 - at } else { at })
}

/// A number from [0, 1), in steps fine enough for the rarest change that can matter.
#[inline(always)]
pub fn uniform(random: &mut Stream) -> f32 {
    // The factor is just below 2^-63, so that rounding never gives one.
    (random.random::<u64>() >> 1) as i64 as f32 * ((1.0 - f32::EPSILON) / (1u64 << 63) as f32)
}

/// The class that a uniform number picks. The small numbers go to the classes other than `own`.
#[inline(always)]
pub fn pick<const K: usize>(probabilities: &[f32; K], own: Class, mut uniform: f32) -> Class {
    let mut last = own;
    for class in (0..K).filter(|&class| class != usize::from(own) && probabilities[class] > 0.0) {
        uniform -= probabilities[class];
        last = class as Class;
        if uniform < 0.0 {
            return last;
        }
    }
    // Rounding never keeps a class of probability zero.
    if probabilities[usize::from(own)] > 0.0 { own } else { last }
}

pub struct State<const K: usize> {
    /// In the lattice's layout.
    pub classes: Vec<Class>,
    /// `[place][class - 1]`.
    odds: Vec<i16>,
}

impl<const K: usize> State<K> {
    /// `member` has a class for each active cell.
    pub fn new(stencil: &Stencil<K>, member: &[Class]) -> Self {
        let size = stencil.lattice.size;
        let mut state = Self { classes: vec![NO_CLASS; size], odds: vec![0; size * (K - 1)] };
        for (&place, &class) in stencil.lattice.places.iter().zip(member) {
            state.set(stencil, place as usize, class);
        }
        state
    }

    pub fn write(&self, stencil: &Stencil<K>, member: &mut [Class]) {
        let places = &stencil.lattice.places;
        member.iter_mut().zip(places).for_each(|(own, &place)| *own = self.classes[place as usize]);
    }

    /// The log-probabilities of a cell given its neighbours, plus its own `offsets`.
    #[inline(always)]
    pub fn logs(&self, place: usize, offsets: &Logs<K>) -> Logs<K> {
        let odds = &self.odds[place * (K - 1)..][..K - 1];
        let mut logs = *offsets;
        for class in 1..K {
            logs[class] += i32::from(odds[class - 1]);
        }
        logs
    }

    #[inline(always)]
    pub fn set(&mut self, stencil: &Stencil<K>, place: usize, class: Class) {
        let old = usize::from(std::mem::replace(&mut self.classes[place], class)).min(K);
        let (width, rows) = (Stencil::<K>::WIDTH, stencil.starts.len());
        let changes = &stencil.changes[(old * K + usize::from(class)) * rows * width..][..rows * width];
        for (&start, changes) in stencil.starts.iter().zip(changes.chunks_exact(width)) {
            let odds = &mut self.odds[place.wrapping_add_signed(start) * (K - 1)..][..width];
            for (odds, changes) in odds.as_chunks_mut::<ROW>().0.iter_mut().zip(changes.as_chunks::<ROW>().0)
            {
                let mut sums = *changes;
                for at in 0..ROW {
                    sums[at] = sums[at].wrapping_add(odds[at]);
                }
                *odds = sums;
            }
        }
    }

    /// Draws each cell in turn from the prior, and tells `changed` the cell and its old class.
    #[inline(always)]
    pub fn sweep(
        &mut self,
        stencil: &Stencil<K>,
        offsets: &[Logs<K>],
        sweep: usize,
        random: &mut Stream,
        mut changed: impl FnMut(usize, Class),
    ) {
        for cell in scan(offsets.len(), sweep) {
            let place = stencil.lattice.places[cell] as usize;
            let old = self.classes[place];
            let new = stencil.draw(&self.logs(place, &offsets[cell]), old, random);
            if new != old {
                self.set(stencil, place, new);
                changed(cell, old);
            }
        }
    }
}
