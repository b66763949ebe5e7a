//! Gates: factors that take memory in proportion to their inputs.
//!
//! A [`Gate`] is what a user states. A [`Fold`] is the one form that all gates share, and a [`Splitter`]
//! writes a fold as small tables.

mod fold;
mod gate;
mod split;

pub use fold::{Combine, Fold, Port};
pub use gate::Gate;
pub use split::{Shape, Splitter};
