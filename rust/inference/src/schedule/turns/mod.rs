//! The algorithms of `solvers` as [`Solver`](super::solver::Solver)s: what each asks for, and what it does
//! with a turn. These serve any question.

mod branch_and_bound;
mod circuits;
mod clause_sampling;
mod counting;
mod dynamic_sampling;
mod elimination;
mod ladder;
mod local_search;
mod mini_buckets;
mod neighbourhoods;
mod ordering;
mod region_sampling;
mod regions;
mod remote_blocks;
mod remote_sweeps;
mod sampling;
mod satisfiability;
mod semidefinite;
mod slicing;
mod spreading;
mod subtrees;
mod tempering;
mod workers;

pub use branch_and_bound::BranchAndBound;
pub(crate) use circuits::{PartValue, Reader, circuit_solvers, risk_left};
pub use clause_sampling::{Diving, Drawing};
pub use counting::{Clauses, Counting};
pub use dynamic_sampling::DynamicSampling;
pub use elimination::Elimination;
pub use ladder::Ladder;
pub use local_search::{Annealing, MassAround};
pub use mini_buckets::Bounding;
pub use neighbourhoods::{Neighbourhoods, resized};
pub use ordering::Ordering;
pub use region_sampling::{RegionSampling, Resampling};
pub use regions::GrowingRegions;
pub use remote_sweeps::RemoteProposal;
pub use sampling::Sampling;
pub use satisfiability::FirstAssignment;
pub use semidefinite::Relaxing;
pub use slicing::Slicing;
pub use spreading::{Errand, Spreading};
pub use tempering::Tempering;
pub use workers::with_workers;
