//! The standard normal distribution.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

pub fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// The probabilities above and below `x`. The smaller one keeps its relative precision.
pub fn tails(x: f64) -> [f64; 2] {
    let far = 0.5 * libm::erfc(x.abs() * FRAC_1_SQRT_2);
    if x > 0.0 { [far, 1.0 - far] } else { [1.0 - far, far] }
}

/// The quantile to within 5e-4 (Abramowitz and Stegun, 26.2.23).
pub fn quantile(probability: f64) -> f64 {
    let t = (-2.0 * probability.min(1.0 - probability).max(1e-300).ln()).sqrt();
    let far = t
        - (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
    far.max(0.0).copysign(probability - 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantile_inverts_the_distribution() {
        for x in (-60..=60).map(|step| f64::from(step) / 10.0) {
            assert!((quantile(tails(x)[1]) - x).abs() < 5e-4);
        }
    }
}
