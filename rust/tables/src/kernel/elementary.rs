//! The exponential and the logarithm of the kernels. They take a third fewer operations than the general ones,
//! because their errors may grow with the size of a logarithm, as the kernels' other rounding errors do.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use boundwise_core::simd::Math;

/// Adding this rounds to an integer, which then sits in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// 2^x for |x| ≤ 1/2, within a relative 2.6 ε. It interpolates (2^x - 1) / x at Chebyshev nodes.
const POWER: [f64; 11] = [
    1.0,
    0.693_147_180_559_946_2,
    0.240_226_506_959_100_75,
    0.055_504_108_664_651_4,
    0.009_618_129_107_618_65,
    0.001_333_355_820_085_990_5,
    0.000_154_035_304_248_142_4,
    1.525_267_287_609_254e-5,
    1.321_545_160_506_755e-6,
    1.020_591_655_657_399_9e-7,
    7.070_984_300_546_448e-9,
];

/// 2 atanh(x) / x as a polynomial in x², fitted in the same way for |x| ≤ 0.1716. The product is within 1.1 ε.
const ATANH: [f64; 7] = [
    2.0,
    0.666_666_666_666_620_8,
    0.400_000_000_112_178_96,
    0.285_714_241_347_077_96,
    0.222_228_626_736_513_22,
    0.181_401_766_003_153,
    0.166_220_770_417_839_72,
];

/// For an odd number of coefficients. The even and the odd ones go in two chains that do not wait for each other.
#[inline(always)]
fn polynomial<const FUSED: bool, const N: usize>(math: Math<FUSED>, x: f64, coefficients: [f64; N]) -> f64 {
    let (square, mut even, mut odd) = (x * x, coefficients[N - 1], coefficients[N - 2]);
    let mut index = N - 3;
    while index > 0 {
        even = math.mul_add(even, square, coefficients[index]);
        odd = math.mul_add(odd, square, coefficients[index - 1]);
        index -= 2;
    }
    math.mul_add(odd, x, math.mul_add(even, square, coefficients[0]))
}

/// e^x within a relative (5 + 0.6 |x|) ε, for x up to 709. It is 0 below -708, and for NaN.
#[inline(always)]
pub fn exp<const FUSED: bool>(math: Math<FUSED>, x: f64) -> f64 {
    let shifted = math.mul_add(x, LOG2_E, ROUNDER);
    let fraction = polynomial(math, math.mul_add(x, LOG2_E, ROUNDER - shifted), POWER);
    let value = f64::from_bits(fraction.to_bits().wrapping_add(shifted.to_bits() << 52));
    if x >= -708.0 { value } else { 0.0 }
}

/// ln x within (2 + 1.2 |ln x|) ε, for a positive normal number. It is finite for zero.
#[inline(always)]
pub fn ln<const FUSED: bool>(math: Math<FUSED>, x: f64) -> f64 {
    // ln m = 2 atanh((m - 1) / (m + 1)), with m between 1/√2 and √2.
    const LOWEST: u64 = FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - LOWEST);
    let exponent = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) + LOWEST);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    math.mul_add(ratio, polynomial(math, ratio * ratio, ATANH), exponent * LN_2)
}

/// [`ln`] for a number that may be zero.
#[inline(always)]
pub fn ln_or_zero<const FUSED: bool>(math: Math<FUSED>, x: f64) -> f64 {
    if x >= f64::MIN_POSITIVE { ln(math, x) } else { f64::NEG_INFINITY }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    fn check<const FUSED: bool>(math: Math<FUSED>) {
        let mut random = boundwise_core::random::stream(1, 0);
        for scale in [1e-9, 0.5, 2.0, 30.0, 708.0] {
            for _ in 0..50_000 {
                let x: f64 = random.random_range(-scale..scale);
                let y = x.exp();
                assert!((exp(math, x) - y).abs() / y <= (5.0 + 0.6 * x.abs()) * f64::EPSILON, "exp {x}");
                assert!((ln(math, y) - y.ln()).abs() <= (2.0 + 1.2 * x.abs()) * f64::EPSILON, "ln {y}");
            }
        }
        assert_eq!([0.0, f64::NEG_INFINITY, f64::NAN].map(|x| exp(math, x)), [1.0, 0.0, 0.0]);
        assert_eq!([1.0, 0.0].map(|x| ln_or_zero(math, x)), [0.0, f64::NEG_INFINITY]);
        assert!(ln(math, 0.0).is_finite());
    }

    #[test]
    fn they_keep_to_their_stated_errors_with_and_without_fused_operations() {
        check(Math::<true>);
        check(Math::<false>);
    }
}
