//! Intervals for a mean Z from bounded, non-negative weights. All values are logarithms.
//!
//! [`Sequence`] is a confidence sequence by betting (Waudby-Smith and Ramdas): each end is where a
//! mixture of non-negative supermartingales passes 1 / a, so by Ville's inequality the interval
//! holds at all times at once. The bound and the stake of a batch may depend on earlier batches,
//! but never on the batch itself.

use crate::histogram::{Histogram, STEP};
use crate::logspace::{LOG_ZERO, log_add, log_sum_exp};
use crate::{Interval, simd, vectorized};

const UPPER_BETS: usize = 20;
const LOWER_BETS: usize = 33;

fn upper_bet(index: usize) -> f64 {
    [0.99, 0.9, 0.7].get(index).copied().unwrap_or_else(|| 0.5f64.powi(index as i32 - 2))
}

/// From 64 down to 2^-16 by halves, then by quarters: one weight in 10^10 can still give a bound.
fn lower_bet(index: usize) -> f64 {
    0.5f64.powi(index as i32 + (index as i32 - 22).max(0) - 6)
}

#[derive(Debug, Clone)]
pub struct Sequence {
    /// ln(1 / a), for each side.
    threshold: f64,
    /// The number of weights. It stays zero for survivors, whose formulas are the limit of many.
    count: f64,
    /// With x a weight's share of its bound U: Σ ln(1 - bet x) for each upper bet.
    losses: [f64; UPPER_BETS],
    /// ln Σ x, ln Σ 1 / U, and ln Σ known / U.
    shares: f64,
    reciprocals: f64,
    known: f64,
    /// The weights times their stakes, the total stake, and ln Σ stake × known.
    staked: Histogram,
    stakes: f64,
    staked_known: f64,
    interval: Interval,
}

impl Sequence {
    /// A sequence that misses with probability at most `risk`. It takes samples or survivors, not both.
    pub fn new(risk: f64) -> Self {
        Self {
            threshold: (2.0 / risk).ln(),
            count: 0.0,
            losses: [0.0; UPPER_BETS],
            shares: LOG_ZERO,
            reciprocals: LOG_ZERO,
            known: LOG_ZERO,
            staked: Histogram::default(),
            stakes: 0.0,
            staked_known: LOG_ZERO,
            interval: Interval::EVERYTHING,
        }
    }

    /// Takes `count` independent weights of mean Z, as shares of their bound.
    pub fn add_samples(&mut self, shares: &Histogram, count: u64, bound: f64) {
        if count > 0 {
            self.count += count as f64;
            self.add(shares, count as f64, bound, LOG_ZERO, 1.0);
        }
    }

    /// Takes any number of independent weights whose means add up to Z - `known`. A good `stake` is
    /// the effective sample size that was expected of them.
    pub fn add_survivors(&mut self, shares: &Histogram, bound: f64, known: f64, stake: f64) {
        debug_assert_eq!(self.count, 0.0);
        self.add(shares, 1.0, bound, known, stake);
    }

    fn add(&mut self, shares: &Histogram, copies: f64, bound: f64, known: f64, stake: f64) {
        for (log, count) in shares.edges() {
            debug_assert!(log <= 0.0, "a weight passed its bound");
            let share = log.exp();
            for (index, loss) in self.losses.iter_mut().enumerate() {
                let risked = upper_bet(index) * share;
                *loss += count * if risked < 1e-6 { -risked * (1.0 + risked) } else { (-risked).ln_1p() };
            }
        }
        self.shares = log_add(self.shares, shares.log_sum(1.0));
        self.reciprocals = log_add(self.reciprocals, copies.ln() - bound);
        self.known = log_add(self.known, known - bound);
        // The stake is rounded so that the edges of the histograms line up.
        let shift = ((bound + stake.ln()) / STEP).round();
        let stake = shift * STEP - bound;
        self.staked.merge(shares, shift as i64);
        self.stakes += copies * stake.exp();
        self.staked_known = log_add(self.staked_known, known + stake);
        self.interval = self.interval.narrowed(Interval { lower: self.lower(), upper: self.upper() });
    }

    pub fn interval(&self) -> Interval {
        self.interval
    }

    /// The mean weighted by 1 / U (Lou, Dechter and Ihler, Eq. 13), once a weight was not zero.
    pub fn estimate(&self) -> Option<f64> {
        let total = log_add(self.shares, self.known);
        (total > LOG_ZERO).then_some(total - self.reciprocals)
    }

    /// The wealth is Π (1 - bet x) / (1 - bet z / U), here in terms of `expected` = Σ z / U. Taking
    /// all U as their harmonic mean only lowers it.
    fn upper(&self) -> f64 {
        let rejects = |expected: f64| {
            let wealth: [f64; UPPER_BETS] = std::array::from_fn(|index| {
                let risked = upper_bet(index) * expected;
                let gain =
                    if self.count == 0.0 { risked } else { -self.count * (-risked / self.count).ln_1p() };
                self.losses[index] + gain
            });
            log_sum_exp(&wealth) - (UPPER_BETS as f64).ln() >= self.threshold
        };
        let most = if self.count == 0.0 { f64::MAX } else { self.count };
        let seen = self.shares.exp().min(most);
        let found = first_rejected(seen.sqrt() + 1.0, |distance| rejects((seen + distance).min(most)));
        found.map_or(f64::INFINITY, |distance| log_add((seen + distance).ln(), self.known) - self.reciprocals)
    }

    /// The wealth is Π (1 + bet stake w / z) / (1 + bet stake), which needs no bound on w.
    fn lower(&self) -> f64 {
        let mean = log_add(self.staked.log_sum(1.0), self.staked_known) - self.stakes.ln();
        if mean == LOG_ZERO {
            return LOG_ZERO;
        }
        let (ratios, counts): (Vec<f64>, Vec<f64>) =
            self.staked.edges().map(|(log, count)| ((log - mean).exp(), count)).unzip();
        let mut gains = vec![0.0; counts.len()];
        let found = first_rejected(self.stakes.sqrt().recip().min(1.0), |distance| {
            let wealth: [f64; LOWER_BETS] = std::array::from_fn(|index| {
                let bet = lower_bet(index);
                let factor = bet * distance.min(200.0).exp();
                let gain = vectorized!(|math| {
                    for ((gain, ratio), count) in gains.iter_mut().zip(&ratios).zip(&counts) {
                        *gain = count * math.ln(1.0 + factor * ratio);
                    }
                    simd::reduce(&gains, 0.0, |gain| gain, |a, b| a + b)
                });
                if self.count == 0.0 {
                    gain - bet * self.stakes + factor * (self.staked_known - mean).exp()
                } else {
                    gain - self.count * (bet * self.stakes / self.count).ln_1p()
                }
            });
            log_sum_exp(&wealth) - (LOWER_BETS as f64).ln() >= self.threshold
        });
        found.map_or(LOG_ZERO, |distance| mean - distance)
    }
}

/// A distance that `rejects`, within 0.4% of the least one. Any larger one must reject too.
fn first_rejected(guess: f64, mut rejects: impl FnMut(f64) -> bool) -> Option<f64> {
    let mut far =
        (0..40).map(|doublings| guess * 2f64.powi(doublings)).find(|&distance| rejects(distance))?;
    let mut near = if far > guess { far / 2.0 } else { 0.0 };
    for _ in 0..30 {
        if far - near <= 0.004 * far {
            break;
        }
        let middle = (near + far) / 2.0;
        *(if rejects(middle) { &mut far } else { &mut near }) = middle;
    }
    Some(far)
}

/// Lower bounds on Z from batches of unbiased estimates that have no known upper bound.
///
/// For a bet b, the product of 1 - b + b w / Z over a batch's independent estimates w has mean one, and so has
/// the average over a few bets. By Markov's inequality it passes 1 / a with probability at most a, so every
/// z at which it does can be ruled out. The k-th batch gets a = risk / (k (k + 1)). These add up to the risk,
/// so all the bounds hold at once, however many batches there are and whichever of them is looked at.
#[derive(Debug, Clone)]
pub struct Batches {
    risk: f64,
    count: f64,
}

impl Batches {
    /// Staking all is best if the estimates agree. A small bet is best if one of them is far above the rest.
    const BETS: [f64; 3] = [1.0, 0.5, 0.125];

    pub fn new(risk: f64) -> Self {
        Self { risk, count: 0.0 }
    }

    /// A lower bound and the mean, from one more batch. How its estimates were made, and how many there
    /// are, may depend on earlier batches but not on this one.
    pub fn conclude(&mut self, logs: &[f64]) -> (f64, f64) {
        self.count += 1.0;
        let threshold = (Self::BETS.len() as f64 * self.count * (self.count + 1.0) / self.risk).ln();
        let mean = log_sum_exp(logs) - (logs.len() as f64).ln();
        if mean == LOG_ZERO {
            return (LOG_ZERO, LOG_ZERO);
        }
        let found = first_rejected(0.1, |distance| {
            let wealth = |bet: f64| {
                logs.iter().map(|log| log_add((1.0 - bet).ln(), bet.ln() + log - mean + distance)).sum()
            };
            log_sum_exp(&Self::BETS.map(wealth)) >= threshold
        });
        (found.map_or(LOG_ZERO, |distance| mean - distance), mean)
    }
}

/// The empirical Bernstein interval (Lou, Dechter and Ihler, Eq. 14), with Markov's inequality
/// where its lower end is not positive. It holds only for a number of samples fixed in advance.
#[derive(Debug, Clone)]
pub struct Bernstein {
    delta: f64,
    count: f64,
    shares: f64,
    squares: f64,
    reciprocals: f64,
}

impl Bernstein {
    pub fn new(risk: f64) -> Self {
        Self { delta: risk / 2.0, count: 0.0, shares: LOG_ZERO, squares: LOG_ZERO, reciprocals: LOG_ZERO }
    }

    /// Takes ln Σ x and ln Σ x² of `count` weights, as shares x of their bound.
    pub fn add_samples(&mut self, shares: f64, squares: f64, count: u64, bound: f64) {
        self.count += count as f64;
        self.shares = log_add(self.shares, shares);
        self.squares = log_add(self.squares, squares);
        self.reciprocals = log_add(self.reciprocals, (count as f64).ln() - bound);
    }

    pub fn estimate(&self) -> Option<f64> {
        (self.shares > LOG_ZERO).then_some(self.shares - self.reciprocals)
    }

    pub fn interval(&self) -> Interval {
        let count = self.count;
        if count < 2.0 {
            return Interval::EVERYTHING;
        }
        let mean = self.shares.exp() / count;
        let variance = ((self.squares.exp() - count * mean * mean) / (count - 1.0)).max(0.0);
        let level = (2.0 / self.delta).ln();
        let deviation = (2.0 * variance * level / count).sqrt() + 7.0 * level / (3.0 * (count - 1.0));
        let markov = self.shares - count.ln() + self.delta.ln();
        let harmonic_mean = count.ln() - self.reciprocals;
        Interval {
            lower: harmonic_mean + if mean > deviation { (mean - deviation).ln() } else { markov },
            upper: harmonic_mean + (mean + deviation).ln(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;
    use rand::RngExt;

    #[test]
    fn misses_at_any_time_are_as_rare_as_promised() {
        const RISK: f64 = 0.2;
        for survivors in [false, true] {
            let (mut misses, mut widest) = (0, 0.0f64);
            for seed in 0..100 {
                let (mut random, mut sequence) = (stream(seed, 0), Sequence::new(RISK));
                for batch in 0..12 {
                    // Weights are U u^(U - 1) for uniform u, so their mean is 1 whatever U is.
                    let bound = 30.0 / f64::from(batch + 1);
                    let mut shares = Histogram::default();
                    for _ in 0..400 {
                        let log = (bound - 1.0) * random.random::<f64>().ln();
                        if !survivors || random.random_bool(0.5) {
                            shares.add(log);
                        }
                    }
                    match survivors {
                        true => {
                            sequence.add_survivors(&shares, (bound / 400.0).ln(), 0.5f64.ln(), 400.0 / bound)
                        }
                        false => sequence.add_samples(&shares, 400, bound.ln()),
                    }
                }
                misses += i32::from(sequence.interval().clip(0.0) != 0.0);
                widest = widest.max(sequence.interval().width());
            }
            assert!(misses <= 20 && widest < 0.25, "{misses} misses, width {widest}");
        }
    }

    /// Estimates that are zero or just large enough to win the first bet are the worst case.
    #[test]
    fn batches_miss_as_rarely_as_promised_and_no_more_rarely() {
        const RISK: f64 = 0.3;
        let mut misses = 0;
        for seed in 0..4000 {
            let (mut random, mut batches) = (stream(seed, 0), Batches::new(RISK));
            let mut batch = |number: u32| {
                let chance = 0.5 * RISK / f64::from(number * (number + 1));
                batches.conclude(&[if random.random_bool(chance) { -chance.ln() } else { LOG_ZERO }]).0
            };
            misses += i32::from((1..=20).map(&mut batch).fold(LOG_ZERO, f64::max) > 0.0);
        }
        assert!((400..1200).contains(&misses), "{misses} misses");
        let (lower, mean) = Batches::new(0.05).conclude(&[7.0; 32]);
        assert!((mean - 7.0).abs() < 1e-12 && (6.8..6.9).contains(&lower), "{lower}");
    }

    #[test]
    fn bernstein_follows_its_formula() {
        // 250 ones among 1000 weights bounded by e^2.
        let mut bounds = Bernstein::new(0.05);
        bounds.add_samples(250f64.ln(), 250f64.ln(), 1000, 2.0);
        let deviation = (2.0 * 187.5 / 999.0 * 80f64.ln() / 1000.0).sqrt() + 7.0 * 80f64.ln() / 2997.0;
        assert!((bounds.interval().upper - 2.0 - (0.25 + deviation).ln()).abs() < 1e-12);
        assert!((bounds.interval().lower - 2.0 - (0.25 - deviation).ln()).abs() < 1e-12);
    }
}
