//! What every method for marginals starts from and ends with: a model under evidence, and intervals.

mod intervals;
mod problem;
mod relevance;
mod structure;

use boundwise_core::{Error, Stop};
pub use intervals::Intervals;
pub(crate) use intervals::{normalised, sums_of_others};
pub(crate) use problem::Part;
pub use problem::Problem;
pub(crate) use relevance::Relevance;
pub use structure::Structure;

/// Why a piece of work was given up.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Halt {
    Stopped(Stop),
    /// It needs more memory than there is.
    Full,
    /// It has done the work that it was allowed.
    Spent,
    Failed(Error),
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        match error {
            Error::Interrupted => Self::Stopped(Stop::Interrupt),
            error => Self::Failed(error),
        }
    }
}

pub(crate) fn impossible() -> Error {
    let message =
        "the evidence is impossible: the model gives every assignment that fits it a weight of zero";
    Error::ImpossibleEvidence(message.into())
}
