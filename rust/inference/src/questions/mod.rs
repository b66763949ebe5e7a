//! The questions that users ask.

pub mod log_partition;
pub mod marginals;
mod refusal;
