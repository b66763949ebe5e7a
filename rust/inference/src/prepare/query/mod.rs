//! What every method for marginals starts from and ends with: a model under evidence, and intervals.

mod intervals;
mod problem;
mod relevance;
mod structure;

pub use intervals::Intervals;
pub(crate) use intervals::{normalised, sums_of_others};
pub use problem::Problem;
pub(crate) use relevance::Relevance;
pub use structure::Structure;
