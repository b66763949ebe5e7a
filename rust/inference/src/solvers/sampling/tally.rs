//! Sums of importance weights by state, and the confidence sequence for a marginal that they give.
//!
//! Let u ≤ 1 be a weight's share of its bound, and r the true odds against a set of states. A bet b
//! multiplies wealth by 1 + b r u when a sample falls in the set, and by 1 - b u when it does not.
//! That is fair whatever the proposal, so by Ville's inequality no bet of a fixed grid is ever likely
//! to win much, and odds at which one would have won are rejected. This bounds a ratio of two
//! partition functions directly, and from the same samples for every variable.

use std::ops::Range;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::vectorized;
use serde::{Deserialize, Serialize};

use crate::prepare::query::Intervals;

const BETS: i32 = 20;
/// With up to so many states, a pass in vectors for each is faster than adding each weight to its state.
const FEW_STATES: usize = 4;
const LANES: usize = 16;

/// Σ u and Σ u², in units of the tally's scale.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Sums {
    weights: f64,
    squares: f64,
}

impl Sums {
    /// Adds the weights of the samples that have one state.
    #[inline(always)]
    fn add_where(&mut self, state: u32, states: &[[u32; LANES]], weights: &[[f64; LANES]]) {
        let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for (states, weights) in states.iter().zip(weights) {
            for lane in 0..LANES {
                let weight =
                    f64::from_bits(weights[lane].to_bits() & u64::from(states[lane] == state).wrapping_neg());
                sums[lane] += weight;
                squares[lane] += weight * weight;
            }
        }
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                sums[lane] += sums[lane + half];
                squares[lane] += squares[lane + half];
            }
        }
        self.weights += sums[0];
        self.squares += squares[0];
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    /// The logarithm of the largest weight, which may be far too small for plain arithmetic.
    scale: f64,
    /// For each state of each variable, side by side.
    sums: Vec<Sums>,
}

impl Tally {
    pub fn new(states: usize) -> Self {
        Self { scale: LOG_ZERO, sums: vec![Sums::default(); states] }
    }

    /// Where the places of each variable start, and then their number.
    pub fn starts(states: &[usize]) -> Vec<usize> {
        let mut starts = vec![0];
        states.iter().for_each(|states| starts.push(starts[starts.len() - 1] + states));
        starts
    }

    fn raise_scale(&mut self, scale: f64) {
        if scale > self.scale {
            let factor = (self.scale - scale).exp();
            for sums in &mut self.sums {
                (sums.weights, sums.squares) = (sums.weights * factor, sums.squares * factor * factor);
            }
            self.scale = scale;
        }
    }

    /// Takes samples of these log-weights. Each row is a variable's places and its sampled states.
    pub fn add<'a>(&mut self, logs: &[f64], rows: impl Iterator<Item = (Range<usize>, &'a [u32])>) {
        self.raise_scale(logs.iter().copied().fold(LOG_ZERO, f64::max).min(0.0));
        if self.scale == LOG_ZERO {
            return;
        }
        let weights = logs.iter().map(|log| (log.min(0.0) - self.scale).exp());
        // The squares of lighter weights would be subnormal, which is slow, and they are lost in any sum.
        let weights: Vec<f64> = weights.map(|weight| if weight < 1e-150 { 0.0 } else { weight }).collect();
        for (places, states) in rows {
            let (sums, mut done) = (&mut self.sums[places], 0);
            if sums.len() <= FEW_STATES && states.len() >= LANES {
                let (states, weights) = (states.as_chunks().0, weights.as_chunks().0);
                vectorized!(|_| {
                    for (state, sums) in sums.iter_mut().enumerate() {
                        sums.add_where(state as u32, states, weights);
                    }
                });
                done = LANES * states.len();
            }
            for (&state, &weight) in states.iter().zip(&weights).skip(done) {
                sums[state as usize].weights += weight;
                sums[state as usize].squares += weight * weight;
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.merge_times(&other, 0.0);
    }

    /// Takes another's samples, with each weight multiplied by e^`log`.
    pub fn merge_times(&mut self, other: &Self, log: f64) {
        if other.scale == LOG_ZERO {
            return;
        }
        self.raise_scale(other.scale + log);
        let factor = (other.scale + log - self.scale).exp();
        for (sums, other) in self.sums.iter_mut().zip(&other.sums) {
            sums.weights += other.weights * factor;
            sums.squares += other.squares * factor * factor;
        }
    }

    fn total(sums: &[Sums]) -> Sums {
        let (weights, squares) =
            sums.iter().fold((0.0, 0.0), |(a, b), sums| (a + sums.weights, b + sums.squares));
        Sums { weights, squares }
    }

    /// For the variable at these places: each state's share of the effective sample size.
    pub fn effective_counts(&self, places: Range<usize>) -> Vec<f64> {
        let Sums { weights, squares } = Self::total(&self.sums[places.clone()]);
        let unit = if squares > 0.0 { weights / squares } else { 0.0 };
        self.sums[places].iter().map(|sums| sums.weights * unit).collect()
    }

    /// Intervals for the variable at these places, of which any ever misses with probability at most `risk`.
    pub fn intervals(&self, places: Range<usize>, risk: f64) -> Intervals {
        let sums = &self.sums[places];
        // Of two states, one's upper bound is the other's lower bound.
        let tests = if sums.len() == 2 { 2 } else { 2 * sums.len() };
        let threshold = (tests as f64 * f64::from(BETS) / risk).ln();
        let total = Self::total(sums);
        let ends = |&own: &Sums| {
            let (weights, squares) = (total.weights - own.weights, total.squares - own.squares);
            // Cancellation must not make the others look lighter, nor their weights more even.
            let error = 1e-12 * total.squares;
            let others = Sums { weights: weights.max(0.0), squares: squares.max(0.0) + error };
            (self.least(own, others, threshold), 1.0 - self.least(others, own, threshold))
        };
        let (lower, upper) = sums.iter().map(ends).unzip();
        Intervals { lower, upper }
    }

    /// The least probability of a set of states at which no bet has multiplied its wealth by e^threshold.
    ///
    /// Inside, Σ ln(1 + y u) ≥ n ln(1 + y m) by Jensen's inequality, with n = (Σ u)² / Σ u² and
    /// m = Σ u² / Σ u. Outside, ln(1 - b u) ≥ -b u + u² (b + ln(1 - b)).
    fn least(&self, inside: Sums, outside: Sums, threshold: f64) -> f64 {
        if inside.weights < 1e-100 {
            return 0.0;
        }
        let unit = self.scale.exp();
        let (count, mean) = (inside.weights.powi(2) / inside.squares, unit * inside.squares / inside.weights);
        let odds = |index: i32| {
            let bet = if index == 0 { 0.9 } else { 0.5f64.powi(index) };
            let loss = unit * (bet * outside.weights - unit * outside.squares * (bet + (-bet).ln_1p()));
            ((threshold + loss) / count).exp_m1() / (bet * mean)
        };
        1.0 / (1.0 + (0..BETS).map(odds).fold(f64::INFINITY, f64::min))
    }
}

#[cfg(test)]
mod tests {
    use boundwise_core::random::stream;
    use rand::RngExt;

    use super::*;

    /// State 0 has a third of the mass, but nearly all of that is in one sample of a hundred.
    #[test]
    fn misses_at_any_time_are_as_rare_as_promised() {
        const RISK: f64 = 0.3;
        let (mut misses, mut widest) = (0, 0.0f64);
        for seed in 0..100 {
            let (mut random, mut tally, mut missed) = (stream(seed, 0), Tally::new(2), false);
            for _ in 0..100 {
                let mut draw = |_| match (random.random_bool(0.5), random.random_bool(0.01)) {
                    (true, _) => (0.02f64.ln(), 1),
                    (false, true) => (0.901f64.ln(), 0),
                    (false, false) => (0.001f64.ln(), 0),
                };
                let (logs, states): (Vec<f64>, Vec<u32>) = (0..500).map(&mut draw).unzip();
                let mut batch = Tally::new(2);
                batch.add(&logs, [(0..2, &states[..])].into_iter());
                tally.merge(batch);
                let Intervals { lower, upper } = tally.intervals(0..2, RISK);
                missed |= !(lower[0]..=upper[0]).contains(&(1.0 / 3.0));
            }
            misses += i32::from(missed);
            widest = widest.max(tally.intervals(0..2, RISK).width());
        }
        assert!(misses <= 30 && widest < 0.12, "{misses} misses, width {widest}");
    }
}
