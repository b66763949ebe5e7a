//! Discrete graphical models: reading them, bounds on ln Z, and bounds on marginals.

pub mod aebp;
mod counting;
mod elimination;
pub mod formats;
mod guide;
mod junction;
pub mod kernel;
pub mod marginals;
pub mod model;
pub mod network;
pub mod order;
pub mod partition;
pub mod presolve;
pub mod query;
mod sampling;
mod search;
pub mod storage;
pub mod table;
mod weak;
mod witness;
mod wmb;

pub use model::{Evidence, Factor, Finding, Model, Variable};
