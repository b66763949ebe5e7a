//! Decides which solver works when.
//!
//! Work is counted, in rough nanoseconds of one core, and that count makes every choice. The clock ends
//! a run, and only in a run with no limit on samples does it size the last steps to the deadline.

pub(crate) mod cluster;
pub(crate) mod components;
pub(crate) mod findings;
mod log;
mod options;
pub(crate) mod policy;
mod race;
pub(crate) mod scheduler;
mod side_turns;
pub(crate) mod solver;
pub(crate) mod tasks;
pub(crate) mod total;
pub(crate) mod turns;

pub use log::{Decision, Log};
pub use options::{Method, Options};
pub use total::{Bounds, Total};
