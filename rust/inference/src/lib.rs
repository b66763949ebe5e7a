//! Inference in discrete graphical models.

pub mod prepare;
pub mod questions;
pub mod solvers;
