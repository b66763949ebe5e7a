//! Inference in discrete graphical models. Imports point from `questions` to `schedule` to `solvers`
//! to `prepare`, and never back.

pub mod prepare;
pub mod questions;
pub mod schedule;
pub mod solvers;
