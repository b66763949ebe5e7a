//! The search of a model counter, which can be paused and has certain bounds at every step.
//!
//! It is depth-first AND/OR search that propagates, splits what is left into independent parts, and merges
//! equal parts through a cache. Learned clauses prune a part correctly only if all other parts have a
//! solution, and otherwise its value comes out too low. So when one of several parts has none, all that was
//! cached beside it is revoked (Sang, Bacchus, Beame, Kautz and Pitassi, 2004). The bounds hold meanwhile,
//! since a value can be too low only in a branch whose true product is zero.

use std::sync::Arc;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Interval, Stop};

use super::cache::{Cache, Key};
use super::parts::{Part, Splitter};
use crate::prepare::formula::{Assignment, Formula, Literal};

/// The memory for each literal of a clause and for each variable, with all that is kept for them.
const LITERAL_BYTES: f64 = 60.0;
const BOOLEAN_BYTES: f64 = 300.0;
/// Learned clauses slow propagation, so no more than this many of their literals are kept.
const MOST_LEARNED: f64 = 300_000.0;
/// When the next variable is chosen, a recent conflict counts as this many clauses of two literals.
const CONFLICT_WEIGHT: f64 = 10.0;

#[derive(Debug, PartialEq)]
pub enum Count {
    Done,
    Unfinished,
    OutOfMemory,
}

/// A part that is being solved, in the branch for one value of a variable.
struct Node {
    part: Part,
    /// The value that is still to be tried, and the sum of the branches that have ended.
    other: Option<Literal>,
    sum: f64,
    /// The lengths of the trail, the arena and the waiting parts before the branch.
    marks: [usize; 3],
    /// The product of all in the branch that is solved.
    product: f64,
    has_conflict: bool,
    /// The state of the cache to go back to if a part has no solution, where there are several.
    revoked_to: Option<usize>,
}

pub struct Counter {
    formula: Arc<Formula>,
    pub(super) assignment: Assignment,
    splitter: Splitter,
    pub(super) cache: Cache,
    key: Key,
    whole: Part,
    stack: Vec<Node>,
    waiting: Vec<Part>,
    /// The sum, once the stack is empty.
    sum: f64,
    /// What each variable adds to its score, wherever it is.
    bonuses: Vec<f64>,
    most_stack_bytes: usize,
    /// All counted work so far.
    pub work: f64,
}

impl Counter {
    /// The memory that a counter takes before it has searched.
    pub fn least_bytes(formula: &Formula) -> f64 {
        LITERAL_BYTES * formula.size() as f64 + BOOLEAN_BYTES * formula.booleans() as f64
    }

    /// It takes up to `bytes` more than the least, and is ready to search.
    pub fn new(formula: Arc<Formula>, bonuses: Vec<f64>, bytes: f64) -> Self {
        let (splitter, whole) = Splitter::new(&formula);
        let mut counter = Self {
            assignment: Assignment::new(&formula, (0.1 * bytes / LITERAL_BYTES).min(MOST_LEARNED) as usize),
            splitter,
            cache: Cache::new(0.7 * bytes),
            key: Key::default(),
            whole,
            stack: Vec::new(),
            waiting: Vec::new(),
            sum: LOG_ZERO,
            bonuses,
            most_stack_bytes: (0.2 * bytes) as usize,
            work: 50.0 * formula.size() as f64,
            formula,
        };
        counter.restart(&[]);
        counter
    }

    /// Starts on the sum over the solutions that have all the literals of `cube`. Unless that is empty, there must
    /// be such a solution. The cache and the learned clauses are kept.
    pub fn restart(&mut self, cube: &[Literal]) {
        if let Some(mark) = self.stack.iter().find_map(|node| node.revoked_to) {
            self.cache.revoke(mark);
        }
        self.stack.clear();
        self.waiting.clear();
        self.splitter.arena.truncate(self.whole.size());
        self.assignment.undo(0);
        self.enter(self.whole, None, cube);
    }

    /// Starts afresh with other bonuses.
    pub fn steer(&mut self, bonuses: Vec<f64>) {
        self.bonuses = bonuses;
        self.restart(&[]);
    }

    /// Gives back the cache. The search goes on where it was, unless its stack is large too.
    pub fn release_memory(&mut self) {
        self.cache.clear();
        if 16 * self.stack_bytes() > self.most_stack_bytes && !self.stack.is_empty() {
            self.restart(&[]);
            self.splitter.arena.shrink_to_fit();
        }
    }

    /// A growing vector may hold twice what it uses.
    fn stack_bytes(&self) -> usize {
        2 * (4 * (self.splitter.arena.len() - self.whole.size()) + size_of::<Node>() * self.stack.len())
    }

    /// Searches for about `work` more.
    pub fn search(&mut self, work: f64, control: &Control) -> Result<Count, Stop> {
        let (end, mut checked) = (self.work + work, self.work);
        while !self.stack.is_empty() {
            if self.work >= end {
                return Ok(Count::Unfinished);
            } else if self.stack_bytes() > self.most_stack_bytes {
                return Ok(Count::OutOfMemory);
            } else if self.work > checked + 1e6 {
                control.check()?;
                checked = self.work;
            }
            self.step();
        }
        Ok(Count::Done)
    }

    /// Bounds on the logarithm of the value. A finished branch counts in full, and an open part with at least
    /// nothing and at most the product of its variables' `caps`, which are those of a support.
    pub fn bounds(&self, caps: &[f64]) -> Interval {
        let most = |part: Part, left_out: Option<u32>| -> f64 {
            let variables = self.splitter.variables(part).iter().filter(|&&at| Some(at) != left_out);
            variables.map(|&at| caps[at as usize]).sum()
        };
        let mut below = Interval::point(if self.stack.is_empty() { self.sum } else { 0.0 });
        let mut waiting = &self.waiting[..];
        for node in self.stack.iter().rev() {
            let own;
            (waiting, own) = waiting.split_at(node.marks[2]);
            let open = own.iter().map(|&part| Interval::at_most(most(part, None)));
            let branch = open.fold(below + Interval::point(node.product), |product, part| product + part);
            let other = |literal: Literal| {
                self.formula.weights[literal as usize] + most(node.part, Some(literal / 2))
            };
            let upper = log_add(branch.upper, node.other.map_or(LOG_ZERO, other));
            below = Interval { lower: log_add(node.sum, branch.lower), upper: log_add(node.sum, upper) };
        }
        self.formula.scaled(below)
    }

    /// Takes up the next part or ends a branch.
    fn step(&mut self) {
        let node = self.stack.last().expect("the count is unfinished");
        let value = if node.product > LOG_ZERO && self.waiting.len() > node.marks[2] {
            let part = self.waiting.pop().expect("a part waits");
            self.set_key(part);
            let Some(known) = self.cache.get(&self.key) else {
                return self.enter(part, Some(self.choose(part)), &[]);
            };
            known
        } else {
            let Some(value) = self.leave() else { return };
            value
        };
        match self.stack.last_mut() {
            Some(node) => node.product += value,
            None => self.sum = value,
        }
    }

    fn set_key(&mut self, part: Part) {
        self.work += 200.0 + 3.0 * part.size() as f64;
        self.key.set(self.splitter.variables(part).iter().copied(), self.splitter.shortened(part));
    }

    fn choose(&self, part: Part) -> Literal {
        let mut best = (f64::NEG_INFINITY, 0);
        for &variable in self.splitter.variables(part) {
            let score = f64::from(self.splitter.frequencies[variable as usize])
                + self.bonuses[variable as usize]
                + CONFLICT_WEIGHT * self.assignment.activity(variable);
            if score > best.0 {
                best = (score, variable);
            }
        }
        // The heavier value narrows the bounds more. Else true comes first, which mostly sets more variables.
        let weights = &self.formula.weights[2 * best.1 as usize..];
        2 * best.1 + u32::from(weights[1] >= weights[0])
    }

    fn enter(&mut self, part: Part, decision: Option<Literal>, cube: &[Literal]) {
        let marks = [self.assignment.mark(), self.splitter.arena.len(), self.waiting.len()];
        for &literal in cube {
            let is_possible = self.assignment.assume(literal);
            debug_assert!(is_possible);
        }
        let other = decision.map(|literal| literal ^ 1);
        let node =
            Node { part, other, sum: LOG_ZERO, marks, product: 0.0, has_conflict: false, revoked_to: None };
        self.branch(node, decision);
    }

    fn branch(&mut self, mut node: Node, decision: Option<Literal>) {
        let Self { formula, assignment, splitter, waiting, .. } = self;
        node.has_conflict = !assignment.decide(splitter.variables(node.part), decision, node.has_conflict);
        node.product = if node.has_conflict {
            LOG_ZERO
        } else {
            let set: f64 =
                assignment.since(node.marks[0]).iter().map(|&at| formula.weights[at as usize]).sum();
            set + splitter.split(node.part, formula, assignment, waiting)
        };
        let propagation = std::mem::take(&mut assignment.work) + 4 * splitter.variables(node.part).len();
        self.work += 1.5 * propagation as f64 + std::mem::take(&mut splitter.work) as f64;
        node.revoked_to = (waiting.len() > node.marks[2] + 1).then(|| self.cache.mark());
        self.stack.push(node);
    }

    /// Ends the deepest branch. Returns the value of its part, unless that has another branch.
    fn leave(&mut self) -> Option<f64> {
        let mut node = self.stack.pop().expect("the count is unfinished");
        if let Some(mark) = node.revoked_to.filter(|_| node.product == LOG_ZERO) {
            self.cache.revoke(mark);
        }
        node.sum = log_add(node.sum, node.product);
        self.assignment.undo(node.marks[0]);
        self.splitter.arena.truncate(node.marks[1]);
        self.waiting.truncate(node.marks[2]);
        if let Some(literal) = node.other.take() {
            self.branch(node, Some(literal));
            return None;
        }
        // The whole may be under a cube, which its key would not show.
        if !self.stack.is_empty() {
            self.set_key(node.part);
            self.cache.insert(&self.key, node.sum);
        }
        Some(node.sum)
    }
}
