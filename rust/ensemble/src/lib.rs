//! Ensemble updates for long vectors of classes, after Loe and Tjelmeland, "Ensemble updating of binary
//! state vectors by maximising the expected number of unchanged components".
//!
//! `members → fit → prior → condition → posterior → coupling → apply → members`
//!
//! That is for sites on a line. [`field`] does the same for grids.

mod chain;
mod coupling;
pub mod dp;
pub mod field;
mod fit;
mod higher;
mod likelihood;
pub mod lp;
mod members;
mod piecewise;
mod quota;
mod update;
pub mod well;
mod work;

pub use chain::Chain;
pub use coupling::Coupling;
pub use fit::{Smoothing, fit};
pub use likelihood::Likelihood;
pub use members::{Class, tally};
pub use update::{Method, Space, Update};
pub use work::{Meter, Progress};
