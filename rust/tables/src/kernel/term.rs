//! What a kernel is asked to do: the terms of a product, and how variables are eliminated from it.

use smallvec::SmallVec;

use crate::table::Table;

/// A list that is mostly short. On small tables, allocating these would be a large part of a call.
pub(super) type Short<T> = SmallVec<[T; 8]>;

/// A table, relative to its peak, raised to a power. With a negative power, 0 / 0 is 0.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    pub table: &'a Table,
    pub power: f64,
}

impl<'a> From<&'a Table> for Term<'a> {
    fn from(table: &'a Table) -> Self {
        Self { table, power: 1.0 }
    }
}

/// How the states of an eliminated variable are combined.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reduce {
    Sum,
    Max,
    /// (Σ x^(1 / weight))^weight. A weight of one is the sum, and near zero it is near the maximum.
    Power(f64),
}

impl Reduce {
    /// What the logarithms are divided by before they are combined, and multiplied by afterwards.
    pub(super) fn weight(self) -> f64 {
        if let Self::Power(weight) = self { weight } else { 1.0 }
    }
}
