//! An interval for the probability of each state of one variable.

use boundwise_core::logspace::{LOG_ZERO, log_add};

/// Certain bounds move outward by this fraction, on top of the rounding that was tracked.
const PADDING: f64 = 1e-12;

#[derive(Debug, Clone, PartialEq)]
pub struct Intervals {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Intervals {
    /// What is known before any work.
    pub fn vacuous(states: usize) -> Self {
        Self { lower: vec![if states == 1 { 1.0 } else { 0.0 }; states], upper: vec![1.0; states] }
    }

    /// The marginal of an observed variable.
    pub fn observed(states: usize, state: usize) -> Self {
        let point: Vec<f64> = (0..states).map(|other| f64::from(other == state)).collect();
        Self { lower: point.clone(), upper: point }
    }

    /// From bounds on each state's log-odds, made of log-weights that may each be off by `rounding`.
    /// Infinite odds come from zeros, so they need no padding.
    pub(crate) fn of_odds(least: &[f64], most: &[f64], rounding: f64) -> Self {
        let padding = PADDING + (2.0 * rounding).exp_m1();
        let lower = |&odds: &f64| match odds {
            f64::INFINITY => 1.0,
            _ => (probability(odds) * (1.0 - padding) - f64::MIN_POSITIVE).max(0.0),
        };
        let upper = |&odds: &f64| match odds {
            LOG_ZERO => 0.0,
            _ => (probability(odds) * (1.0 + padding) + f64::MIN_POSITIVE).min(1.0),
        };
        Self { lower: least.iter().map(lower).collect(), upper: most.iter().map(upper).collect() }
    }

    /// From bounds on the logarithm of each state's weight. Some weight must be positive.
    pub(crate) fn of_weights(least: &[f64], most: &[f64], rounding: f64) -> Self {
        let against = |own: &[f64], others: &[f64], undefined: f64| -> Vec<f64> {
            let odds = own.iter().zip(sums_of_others(others)).map(|(own, others)| own - others);
            odds.map(|odds| if odds.is_nan() { undefined } else { odds }).collect()
        };
        // Where the others surely weigh nothing the state has it all, and the reverse.
        let mut lower = against(least, most, f64::INFINITY);
        let upper = against(most, least, LOG_ZERO);
        lower.iter_mut().zip(&upper).for_each(|(lower, &upper)| *lower = lower.min(upper));
        Self::of_odds(&lower, &upper, rounding)
    }

    /// The widest interval.
    pub fn width(&self) -> f64 {
        self.lower.iter().zip(&self.upper).fold(0.0, |widest, (lower, upper)| widest.max(upper - lower))
    }

    /// Intersects with `other`. Where the two miss each other, the nearest point of `self` is kept.
    pub fn tighten(&mut self, other: &Self) {
        for (state, (lower, upper)) in self.lower.iter_mut().zip(&mut self.upper).enumerate() {
            *lower = other.lower[state].max(*lower).min(*upper);
            *upper = other.upper[state].min(*upper).max(*lower);
        }
    }

    /// A distribution inside the intervals that is close to `guess`.
    pub fn place(&self, guess: &[f64]) -> Vec<f64> {
        let ends = || self.lower.iter().zip(&self.upper);
        let mut point: Vec<f64> =
            guess.iter().zip(ends()).map(|(p, (&lower, &upper))| p.max(lower).min(upper)).collect();
        let missing = 1.0 - point.iter().sum::<f64>();
        let limits = if missing > 0.0 { &self.upper } else { &self.lower };
        let room: f64 = limits.iter().zip(&point).map(|(limit, p)| limit - p).sum();
        if missing.abs() > 1e-14 && room != 0.0 {
            let share = (missing / room).min(1.0);
            for ((p, limit), (&lower, &upper)) in point.iter_mut().zip(limits).zip(ends()) {
                *p = (*p + share * (limit - *p)).max(lower).min(upper);
            }
        }
        point
    }
}

/// The probability with these log-odds.
fn probability(odds: f64) -> f64 {
    let small = (-odds.abs()).exp();
    (if odds < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

/// The distribution in proportion to weights given as logarithms; uniform if all are zero.
pub(crate) fn normalised(logs: &[f64]) -> Vec<f64> {
    let peak = logs.iter().copied().fold(LOG_ZERO, f64::max);
    let mut weights: Vec<f64> =
        logs.iter().map(|&log| if log == peak { 1.0 } else { (log - peak).exp() }).collect();
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// For each entry, ln Σ e^x over the others. Nothing is subtracted, so nothing cancels.
pub(crate) fn sums_of_others(logs: &[f64]) -> Vec<f64> {
    let mut sums = vec![LOG_ZERO; logs.len()];
    for index in 1..logs.len() {
        sums[index] = log_add(sums[index - 1], logs[index - 1]);
    }
    let mut later = LOG_ZERO;
    for (sum, &log) in sums.iter_mut().zip(logs).rev() {
        *sum = log_add(*sum, later);
        later = log_add(later, log);
    }
    sums
}
