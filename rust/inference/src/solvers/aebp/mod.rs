//! Anytime exact belief propagation: bounds on one marginal from the factors near the query.
//!
//! A variable is open while it has a factor that is not revealed. The true marginal is a mixture of
//! those that the revealed factors give for each assignment of the open variables, and the bounds are
//! the least and the greatest of these. They assume that the evidence is possible. Nothing here takes
//! time or memory in proportion to the size of the model.
//!
//! Two more local bounds serve models that are read lazily: `attractive` and `walks`.

mod attractive;
mod bound;
mod extremes;
mod gates;
mod hull;
mod influence;
mod meter;
mod proof;
mod slack;
mod source;
#[cfg(test)]
mod tests;
mod tree;
mod walks;
mod window;

pub(crate) use attractive::{WEAKEST_COUPLING, extreme_models};
use boundwise_core::Control;
use gates::Gates;
use meter::Meter;
pub use proof::{Proof, ProofNode};
pub(crate) use source::ModelSource;
pub use source::{Origin, Revealed, Source};
use tree::{ROOT, Tree};
pub(crate) use walks::Walks;
pub(crate) use window::Window;

use crate::prepare::query::{Intervals, normalised};
use boundwise_core::Stop;
use boundwise_model::Variable;

/// No table is larger, so that one operation on it is short.
const LARGEST_TABLE: usize = 1 << 22;
/// The scratch space that an operation needs for each entry of its table.
const BYTES_PER_ENTRY: usize = 64;
/// When an update costs this much work for each expansion, expansions are worth batching.
const WORK_PER_STEP: u64 = 4096;
/// Rough nanoseconds for each unit of the meter.
const NANOSECONDS: f64 = 10.0;
/// Log-odds this close are the same up to rounding.
const SAME_ODDS: f64 = 1e-14;

/// What a query may use.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    pub bytes: usize,
    /// In rough nanoseconds.
    pub work: f64,
}

/// The state of a query after its last whole step.
#[derive(Debug, Clone)]
pub(crate) struct Standing {
    /// These only ever shrink.
    pub intervals: Intervals,
    /// The marginal that the revealed factors give by themselves.
    pub guess: Vec<f64>,
    pub exact: bool,
    pub steps: u64,
    pub factors: usize,
    nodes: usize,
}

pub(crate) struct Propagation<S> {
    source: Gates<S>,
    tree: Tree,
    meter: Meter,
    standing: Standing,
    last_work: u64,
}

impl<S: Source> Propagation<S> {
    /// The query must not be observed.
    pub fn new(source: S, query: Variable, states: usize, budget: Budget, control: &Control) -> Self {
        let largest_table = (budget.bytes / 2 / BYTES_PER_ENTRY).min(LARGEST_TABLE);
        let mut source = Gates::new(source, largest_table);
        let meter = Meter::new(control, largest_table, (budget.work / NANOSECONDS) as u64);
        let tree = Tree::new(query, states, &mut source, budget.bytes / 2);
        let (intervals, guess) = (Intervals::vacuous(states), vec![1.0 / states as f64; states]);
        let mut standing = Standing { intervals, guess, exact: false, steps: 0, factors: 0, nodes: 1 };
        if tree.open == 0 {
            let uniform = vec![0.0; states];
            standing.intervals = Intervals::of_weights(&uniform, &uniform, source.drift());
            standing.exact = true;
        }
        Self { source, tree, meter, standing, last_work: 0 }
    }

    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    /// How many steps to take at once, so that neither long paths to the root nor a look at the whole
    /// tree after each update make a run quadratic. The first 32 steps come one by one.
    pub fn batch(&self) -> u64 {
        let steps = self.standing.steps;
        (self.last_work / WORK_PER_STEP).clamp(steps / 128, steps / 16).max(1)
    }

    /// Expands `steps` variables and updates the bounds. After an error the standing and the proof
    /// are those from before, and the query cannot go on.
    pub fn advance(&mut self, steps: u64) -> Result<(), Stop> {
        let start = self.meter.work;
        self.tree.grow(steps, &mut self.source, &mut self.meter)?;
        self.tree.update(&mut self.meter)?;
        self.last_work = self.meter.work - start;
        let root = self.tree.nodes[ROOT].message.as_ref().expect("an update gives the root a message");
        if root.count() == 0 {
            return Err(Stop::Impossible);
        }
        let (least, most) = root.odds(0);
        let standing = &mut self.standing;
        standing.intervals.tighten(&Intervals::of_odds(&least, &most, root.rounding + self.source.drift()));
        standing.guess = normalised(&root.guess);
        // Open variables may be left that no longer matter, as behind an "or" gate with a true input.
        let agree = |(&least, &most): (&f64, &f64)| least == most || most - least < SAME_ODDS;
        standing.exact = self.tree.open == 0 || least.iter().zip(&most).all(agree);
        (standing.steps, standing.factors) = (self.tree.steps, self.tree.factors);
        standing.nodes = self.tree.nodes.len();
        Ok(())
    }

    /// The proof of the standing, with `most` nodes at most.
    pub fn proof(&self, most: usize) -> Proof {
        proof::proof(&self.tree, &self.standing, most, &self.source)
    }
}
