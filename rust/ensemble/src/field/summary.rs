//! Counts that both stages start from: the probability of each class at each cell, and which classes touch.
//!
//! Counts differ between cells by chance too. So for each class, the distribution of its probability over
//! the cells is estimated first, and a cell gets its posterior mean under that. Where the cells are all
//! alike, the differences vanish. A cell on which all members agree stays sure, however few such cells
//! there are.

use std::collections::BTreeMap;

use boundwise_core::{Control, Result};

use super::lattice::{Lattice, NO_CLASS};
use crate::{Class, tally};

/// The distribution has its mass on this many probabilities.
const SUPPORT: usize = 65;
const ITERATIONS: usize = 100;
/// With more members than this, chance is finer than the support, and the counts are taken as they are,
/// with this much of a member added so that no probability is zero.
const MOST_MEMBERS: usize = 1000;
const ADDED: f64 = 0.1;

pub struct Summary<const K: usize> {
    /// For each cell. None is zero.
    pub shares: Vec<[f64; K]>,
    /// How often two classes touch, in either order.
    pub contacts: [[f64; K]; K],
}

impl<const K: usize> Summary<K> {
    pub fn new(lattice: &Lattice, members: &[Class], control: &Control) -> Result<Self> {
        let (cells, mut counts) = (lattice.cells(), [[0u64; K]; K]);
        for member in members.chunks_exact(cells) {
            control.check()?;
            let layout = lattice.lay_out(member);
            for lag in lattice.contacts() {
                for (&own, &other) in layout.iter().zip(&layout[lag.step..]) {
                    if own != NO_CLASS && other != NO_CLASS {
                        counts[usize::from(own)][usize::from(other)] += 1;
                    }
                }
            }
        }
        let contacts = std::array::from_fn(|a| std::array::from_fn(|b| (counts[a][b] + counts[b][a]) as f64));
        Ok(Self { shares: shares(&tally(members, cells, K, control)?, members.len() / cells), contacts })
    }
}

/// `counts` is `[cell][class]`, of `size` members.
fn shares<const K: usize>(counts: &[u64], size: usize) -> Vec<[f64; K]> {
    let cells = counts.as_chunks::<K>().0;
    let means: [_; K] =
        std::array::from_fn(|class| posterior_means(cells.iter().map(|cell| cell[class]), size));
    let shares = |cell: &[u64; K]| {
        let shares: [f64; K] = std::array::from_fn(|class| means[class][&cell[class]]);
        shares.map(|share| share / shares.iter().sum::<f64>())
    };
    cells.iter().map(shares).collect()
}

/// The mean probability for each count that occurs. The mixture of binomials is fitted by EM.
fn posterior_means(counts: impl Iterator<Item = u64>, size: usize) -> BTreeMap<u64, f64> {
    let mut histogram = BTreeMap::new();
    counts.for_each(|count| *histogram.entry(count).or_insert(0.0) += 1.0);
    if size > MOST_MEMBERS {
        return histogram.keys().map(|&count| (count, (count as f64 + ADDED) / size as f64)).collect();
    }
    // On this scale, the noise of a count is the same everywhere.
    let support: [f64; SUPPORT] = std::array::from_fn(|at| {
        (std::f64::consts::FRAC_PI_2 * (at as f64 + 0.5) / SUPPORT as f64).sin().powi(2)
    });
    let likelihood = |&count: &u64| {
        let logs = support.map(|p| count as f64 * p.ln() + (size as f64 - count as f64) * (-p).ln_1p());
        let peak = logs.iter().copied().fold(f64::MIN, f64::max);
        logs.map(|log| (log - peak).exp())
    };
    let likelihoods: Vec<_> = histogram.keys().map(likelihood).collect();
    let posterior = |masses: &[f64; SUPPORT], likelihood: &[f64; SUPPORT]| {
        let joint: [f64; SUPPORT] = std::array::from_fn(|at| masses[at] * likelihood[at]);
        let total: f64 = joint.iter().sum();
        joint.map(|joint| joint / total)
    };
    let mut masses = [1.0; SUPPORT];
    for _ in 0..ITERATIONS {
        let mut next = [0.0; SUPPORT];
        for (likelihood, cells) in likelihoods.iter().zip(histogram.values()) {
            next.iter_mut()
                .zip(posterior(&masses, likelihood))
                .for_each(|(next, mass)| *next += cells * mass);
        }
        masses = next;
    }
    let mean =
        |likelihood| posterior(&masses, likelihood).iter().zip(support).map(|(mass, p)| mass * p).sum();
    histogram.keys().copied().zip(likelihoods.iter().map(mean)).collect()
}
