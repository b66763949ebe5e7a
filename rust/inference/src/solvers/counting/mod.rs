//! Bounds on the value of a formula: certain ones from a model counter, and probable ones from samples.

mod beliefs;
mod cache;
mod counter;
mod decomposition;
mod dives;
mod draws;
mod parts;

pub use counter::{Count, Counter};
pub use decomposition::Decomposition;
pub use dives::Diver;
pub use draws::Drawer;

#[cfg(test)]
mod tests;
