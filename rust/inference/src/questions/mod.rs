//! The questions that users ask.

pub mod cases;
pub mod joints;
pub mod log_partition;
pub mod marginals;
pub mod most_probable;
mod refusal;
pub mod samples;
mod shares;
pub mod worker;
