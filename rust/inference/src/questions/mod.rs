//! The questions that users ask.

pub mod log_partition;
pub mod marginals;
pub mod most_probable;
mod refusal;
