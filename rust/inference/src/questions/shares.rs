//! From weights that are known up to rounding to probabilities and their certain bounds, quickly enough for
//! the millions that a batch or a large table has.

/// Bounds move outward by this fraction beyond the rounding that was tracked, as those of a marginal do.
const PADDING: f64 = 1e-12;

/// The fraction by which a probability may be off, if the logarithm of each weight may be off by `rounding`.
pub fn padding(rounding: f64) -> f64 {
    PADDING + (2.0 * rounding).exp_m1()
}

/// Turns the weights in `estimate`, of which some is positive, into probabilities. A weight of zero must be exact.
#[inline]
pub fn normalise(estimate: &mut [f64], lower: &mut [f64], upper: &mut [f64], padding: f64) {
    let (total, positive) = estimate
        .iter()
        .fold((0.0, 0), |(total, count), &weight| (total + weight, count + usize::from(weight > 0.0)));
    let padding = if positive == 1 { 0.0 } else { padding + f64::EPSILON * estimate.len() as f64 };
    for ((estimate, lower), upper) in estimate.iter_mut().zip(lower).zip(upper) {
        *estimate /= total;
        (*lower, *upper) = ((*estimate * (1.0 - padding)).max(0.0), (*estimate * (1.0 + padding)).min(1.0));
    }
}
