//! A small summary of many positive numbers, which merges to the same bits in any order.
//!
//! Each number is split between the two nearest edges of a logarithmic grid so that its mean is
//! kept. That keeps the total, and can only lower the sum of a concave function, which is the safe
//! side for a confidence sequence.

use serde::{Deserialize, Serialize};

use crate::logspace::LOG_ZERO;

/// The distance between edges, in nats.
pub const STEP: f64 = 0.125;
/// Edges further than this below the highest are dropped: they hold under 1e-27 of it each.
const EDGES: usize = 512;
/// A count of one, in fixed point.
const ONE: u64 = 1 << 52;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    top: i64,
    /// Entry `i` is the count at e^((top - i) STEP).
    counts: Vec<u128>,
}

impl Histogram {
    /// Adds a number, given as its logarithm. A zero leaves no trace.
    pub fn add(&mut self, log: f64) {
        if log > LOG_ZERO {
            let edge = (log / STEP).ceil();
            let share = (log - (edge - 1.0) * STEP).exp_m1() / STEP.exp_m1();
            let above = ((share * ONE as f64) as u64).min(ONE);
            self.put(edge as i64, above.into());
            self.put(edge as i64 - 1, (ONE - above).into());
        }
    }

    /// Adds all the numbers of `other`, each multiplied by e^(shift STEP).
    pub fn merge(&mut self, other: &Self, shift: i64) {
        for (index, &count) in other.counts.iter().enumerate() {
            self.put(other.top + shift - index as i64, count);
        }
    }

    fn put(&mut self, edge: i64, count: u128) {
        if self.counts.is_empty() {
            self.top = edge;
        } else if edge > self.top {
            self.counts.splice(..0, std::iter::repeat_n(0, (edge - self.top).min(EDGES as i64) as usize));
            self.counts.truncate(EDGES);
            self.top = edge;
        }
        if self.top - edge < EDGES as i64 {
            let index = (self.top - edge) as usize;
            if index >= self.counts.len() {
                self.counts.resize(index + 1, 0);
            }
            self.counts[index] += count;
        }
    }

    /// The logarithm of each edge in use, from the highest down, with its count.
    pub fn edges(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        let used = self.counts.iter().enumerate().filter(|(_, count)| **count > 0);
        used.map(|(index, &count)| ((self.top - index as i64) as f64 * STEP, count as f64 / ONE as f64))
    }

    /// ln Σ x^power. It is exact up to rounding for a power of one, and slightly high above that.
    pub fn log_sum(&self, power: f64) -> f64 {
        let top = self.top as f64 * STEP;
        let total: f64 = self.edges().map(|(log, count)| count * (power * (log - top)).exp()).sum();
        if total > 0.0 { power * top + total.ln() } else { LOG_ZERO }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logspace::log_sum_exp;
    use rand::RngExt;

    #[test]
    fn the_total_is_kept_and_the_order_does_not_matter() {
        let mut random = crate::random::stream(3, 0);
        let logs: Vec<f64> = (0..2000).map(|_| random.random_range(-1200.0..-1000.0)).collect();
        let mut whole = Histogram::default();
        logs.iter().for_each(|&log| whole.add(log));
        let mut merged = Histogram::default();
        for chunk in logs.chunks(7).rev() {
            let mut part = Histogram::default();
            chunk.iter().for_each(|&log| part.add(log));
            merged.merge(&part, 0);
        }
        assert!(whole.edges().eq(merged.edges()));
        assert!((whole.log_sum(1.0) - log_sum_exp(&logs)).abs() < 1e-12);
    }
}
