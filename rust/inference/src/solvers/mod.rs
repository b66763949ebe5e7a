//! The ways to narrow bounds.

pub mod aebp;
pub(crate) mod annealing;
pub(crate) mod circuit;
pub(crate) mod counting;
pub(crate) mod diagrams;
pub(crate) mod draws;
pub(crate) mod elimination;
pub(crate) mod junction;
pub(crate) mod mini_buckets;
pub(crate) mod neighbourhood;
pub(crate) mod proposal;
pub(crate) mod regions;
pub(crate) mod sampling;
pub(crate) mod satisfiability;
pub(crate) mod search;
pub(crate) mod semidefinite;
pub(crate) mod simulation;
pub(crate) mod slices;
pub(crate) mod tempering;
pub(crate) mod weak;
