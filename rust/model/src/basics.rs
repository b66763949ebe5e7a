//! The small types that tables, gates and names are all made of.

use smallvec::SmallVec;

/// The index of a variable.
pub type Variable = usize;

/// A factor of two binary variables needs no allocation, since a model may have millions of them.
pub type Scope = SmallVec<[Variable; 2]>;
pub type Entries = SmallVec<[f64; 4]>;
