//! Intervals of logarithms. Either end may be infinite; neither is NaN.

use std::ops::Add;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    pub const EVERYTHING: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    pub fn point(value: f64) -> Self {
        Self { lower: value, upper: value }
    }

    pub fn at_most(upper: f64) -> Self {
        Self { upper, ..Self::EVERYTHING }
    }

    pub fn at_least(lower: f64) -> Self {
        Self { lower, ..Self::EVERYTHING }
    }

    pub fn padded(self, by: f64) -> Self {
        Self { lower: self.lower - by, upper: self.upper + by }
    }

    pub fn width(self) -> f64 {
        if self.lower == self.upper { 0.0 } else { self.upper - self.lower }
    }

    /// The point of the interval that is nearest to `value`.
    pub fn clip(self, value: f64) -> f64 {
        value.max(self.lower).min(self.upper)
    }

    /// The part of `other` that lies in this interval, or this interval's nearest end.
    pub fn narrowed(self, other: Self) -> Self {
        let upper = self.clip(other.upper);
        Self { lower: self.clip(other.lower).min(upper), upper }
    }
}

/// Bounds on a product. A factor that is known to be zero makes it zero.
impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.upper.min(other.upper) == f64::NEG_INFINITY {
            return Self::point(f64::NEG_INFINITY);
        }
        Self { lower: self.lower + other.lower, upper: self.upper + other.upper }
    }
}
