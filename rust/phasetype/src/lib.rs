//! Phase-type distributions whose rates change over time.
//!
//! A [`Graph`] is the user's model. A [`Chain`] is the part of it that leads to chosen absorbing
//! vertices, in topological order. The exact solver ([`forward`]) and the samplers ([`paths`],
//! [`likelihood`]) work on chains, and read theta from a table of polynomial [`rates`]. A [`panel`] is
//! a graph together with visits, at which subjects were seen in its vertices.

mod backward;
mod chain;
pub mod coalescent;
mod components;
pub mod density;
mod elimination;
pub mod forward;
mod graph;
pub mod horizon;
pub mod likelihood;
pub mod limits;
mod lists;
mod meter;
mod number;
pub mod panel;
pub mod paths;
mod proposal;
pub mod rates;
mod resolvent;
mod series;
mod weights;
mod wide;

pub use chain::Chain;
pub use graph::{EdgeList, Graph};
pub use meter::Meter;
