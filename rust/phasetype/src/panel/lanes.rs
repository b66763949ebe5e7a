//! Eight numbers side by side, in loops that the compiler turns into vector instructions.

use std::ops::{Add, AddAssign, Mul, Sub};

use boundwise_core::simd::Math;

pub(crate) const LANES: usize = 8;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        self * Self([factor; LANES])
    }

    /// `self * factor + term`.
    #[inline(always)]
    pub fn mul_add<const FUSED: bool>(mut self, math: Math<FUSED>, factor: Self, term: Self) -> Self {
        for lane in 0..LANES {
            self.0[lane] = math.mul_add(self.0[lane], factor.0[lane], term.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn exp<const FUSED: bool>(mut self, math: Math<FUSED>) -> Self {
        for lane in 0..LANES {
            self.0[lane] = math.exp(if self.0[lane] < 700.0 { self.0[lane] } else { 700.0 });
        }
        self
    }

    #[inline(always)]
    pub fn sum(terms: &[Self]) -> Self {
        let mut total = Self::ZERO;
        for &term in terms {
            total += term;
        }
        total
    }
}

macro_rules! by_lane {
    ($trait:ident, $method:ident, $operator:tt) => {
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..LANES {
                    self.0[lane] $operator other.0[lane];
                }
                self
            }
        }
    };
}
by_lane!(Add, add, +=);
by_lane!(Sub, sub, -=);
by_lane!(Mul, mul, *=);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}
