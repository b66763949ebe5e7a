//! What a run asks of a worker, and what comes back. A reply depends on its job and its task alone, unless the
//! task is given in seconds. So a task that was lost can be run again anywhere.

use std::ops::Range;
use std::sync::Arc;

use boundwise_core::Interval;
use boundwise_model::Variable;
use serde::{Deserialize, Serialize};

use crate::prepare::formula::Formula;
use crate::prepare::network::Network;
use crate::solvers::sampling::Summary;
use crate::solvers::sampling::estimator::Journal;
use crate::solvers::sampling::tally::Tally;
use crate::solvers::slices::Piece;

/// A hard part and a method: what many tasks share. A worker builds the method's tables from it once.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub network: Arc<Network>,
    pub method: JobMethod,
    /// For one task, and as the options have them.
    pub memory: f64,
    pub ibound: Option<usize>,
    pub presolve: bool,
}

#[derive(Serialize, Deserialize)]
pub enum JobMethod {
    Slices {
        sequence: Vec<Variable>,
        cutset: Vec<Variable>,
    },
    /// The one heuristic of method "sampling".
    Heuristic {
        sequence: Vec<Variable>,
        work: f64,
    },
    /// The best mini-buckets that the default method finds with this work.
    Proposal {
        work: f64,
    },
    /// The default method, on the part's clauses if it has them.
    Subtrees(Option<Arc<Formula>>),
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    /// Solves the slices with these numbers.
    Slices(Range<u64>),
    /// Draws blocks of these sizes from the heuristic, numbered from `first`.
    Blocks {
        seed: u64,
        first: u64,
        sizes: Vec<usize>,
    },
    /// Sweeps the proposal, whose bound seems to be above `guess`.
    Sweeps {
        seed: u64,
        work: f64,
        guess: Option<f64>,
        has_tolerance: bool,
    },
    /// Draws from the proposal for marginals.
    Tally {
        seed: u64,
        work: f64,
    },
    Subtree(Subtree),
}

/// Variables, each with the states that it is held to.
pub type Cube = Vec<(Variable, Range<usize>)>;

/// Bounds the value of the part within a cube.
#[derive(Serialize, Deserialize)]
pub struct Subtree {
    pub cube: Cube,
    pub seed: u64,
    pub effort: Effort,
    pub risk: f64,
    pub tolerance: f64,
    /// It may end once the value is surely below this.
    pub floor: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Effort {
    Work(f64),
    Seconds(f64),
}

impl Effort {
    pub fn amount(self) -> f64 {
        let (Self::Work(amount) | Self::Seconds(amount)) = self;
        amount
    }
}

/// Weights always come with the bound that they are shares of, since each worker builds its own proposal.
#[derive(Serialize, Deserialize)]
pub enum Reply {
    /// The task ran out of memory, or outlasted its run.
    Failed,
    Slices(Piece),
    Blocks(Vec<Summary>),
    Sweeps(Journal, Found),
    /// What a tally proves is a ratio, so it is the same under any bound.
    Tally(Tally),
    Subtree(Found),
}

/// What a task has found out about a value.
#[derive(Serialize, Deserialize)]
pub struct Found {
    pub certain: Interval,
    pub probable: Interval,
    pub is_exact: bool,
    /// Where variables are maximised, states for them whose mass is at least the probable lower bound.
    pub states: Option<Vec<usize>>,
    pub work: f64,
}
