//! Exact Z of a network that is mostly zeros and equal entries, by the search of a model counter.
//!
//! It is depth-first AND/OR search that propagates zeros, splits what is left into independent parts,
//! and merges equal parts through a cache. Learned clauses prune a part correctly only if all other
//! parts have mass, and otherwise its value comes out too low. So when one of several parts has none,
//! all that was cached beside it is revoked (Sang, Bacchus, Beame, Kautz and Pitassi, 2004).

mod cache;
mod parts;
mod propagation;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Stop};

use crate::prepare::formula::{Formula, Literal};
use crate::prepare::network::Network;
use boundwise_tables::table::Scale;
use cache::{Cache, Key};
use parts::{Part, Splitter};
use propagation::Assignment;

/// The memory for each literal of a clause, with its share of all that is kept for clauses and variables.
const LITERAL_BYTES: f64 = 80.0;
/// Learned clauses slow propagation, so no more than this many of their literals are kept.
const MOST_LEARNED: usize = 300_000;
/// When the next variable is chosen, a recent conflict counts as this many short clauses.
const CONFLICT_WEIGHT: f64 = 2.0;

pub enum Count {
    Done(Scale),
    Unfinished,
    OutOfMemory,
}

/// One value of a part's variable: the product so far, and the parts that are still to be solved.
struct Branch {
    product: f64,
    waiting: Vec<Part>,
    has_conflict: bool,
    /// The state of the cache to go back to if a part has no mass, where there are several.
    revoked_to: Option<usize>,
}

struct Node {
    part: Part,
    key: Key,
    /// The value that is still to be tried.
    other: Option<Literal>,
    trail_mark: usize,
    sum: f64,
    branch: Branch,
}

pub struct Counter {
    formula: Formula,
    assignment: Assignment,
    splitter: Splitter,
    cache: Cache,
    stack: Vec<Node>,
    /// The memory that the stack takes, and the most that it may.
    stack_bytes: usize,
    most_stack_bytes: usize,
    /// The largest magnitude that a value has had.
    largest: f64,
    spent: f64,
}

impl Counter {
    /// Nothing if the network is too large for `bytes`, or if weights other than zero make up more than
    /// the share `most_soft` of its clauses.
    pub fn new(
        network: &Network,
        bytes: f64,
        most_soft: f64,
        control: &Control,
    ) -> Result<Option<Self>, Stop> {
        let most_literals = (0.25 * bytes / LITERAL_BYTES).min(1e7) as usize;
        let suits =
            |formula: &Formula| formula.soft_count() as f64 <= most_soft * formula.weights.len() as f64;
        let Some(formula) = Formula::new(network, most_literals, control)?.filter(suits) else {
            return Ok(None);
        };
        let mut counter = Self {
            assignment: Assignment::new(&formula, most_literals.min(MOST_LEARNED)),
            splitter: Splitter::new(formula.booleans),
            cache: Cache::new(0.35 * bytes),
            stack: Vec::new(),
            stack_bytes: 0,
            most_stack_bytes: (0.4 * bytes) as usize,
            largest: 0.0,
            spent: 0.0,
            formula,
        };
        let whole = Part::whole(&counter.formula);
        counter.enter(whole.key(), whole, None);
        Ok(Some(counter))
    }

    /// Searches for about `work` more. It must not be called again unless the count is unfinished.
    pub fn search(&mut self, work: f64, control: &Control) -> Result<Count, Stop> {
        let (end, mut checked) = (self.spent + work, self.spent);
        while self.spent < end {
            if self.spent > checked + 1e5 {
                control.check()?;
                checked = self.spent;
            }
            if let Some(value) = self.step() {
                return Ok(Count::Done(self.finished(value)));
            } else if self.stack_bytes > self.most_stack_bytes {
                return Ok(Count::OutOfMemory);
            }
        }
        Ok(Count::Unfinished)
    }

    /// Takes up the next part or ends a branch. Returns the value of the whole once it is known.
    fn step(&mut self) -> Option<f64> {
        let branch = &mut self.stack.last_mut().expect("the count is unfinished").branch;
        let value = if branch.product > LOG_ZERO
            && let Some(part) = branch.waiting.pop()
        {
            self.spent += 170.0 + 3.0 * part.size() as f64;
            let key = part.key();
            let known = self.cache.get(&key);
            if known.is_none() {
                let decision = self.choose(&part);
                self.enter(key, part, Some(decision));
            }
            known?
        } else {
            self.leave()?
        };
        let Some(node) = self.stack.last_mut() else { return Some(value) };
        node.branch.product += value;
        let finite = [value, node.branch.product].into_iter().filter(|log| log.is_finite());
        self.largest = finite.fold(self.largest, |largest, log| largest.max(log.abs()));
        None
    }

    fn choose(&self, part: &Part) -> Literal {
        let score = |variable: u32| {
            let frequency = f64::from(self.splitter.frequencies[variable as usize]);
            frequency + CONFLICT_WEIGHT * self.assignment.activity(variable)
        };
        let scored = part.variables.iter().map(|&variable| (score(variable), variable));
        // True comes first: taking a state sets more variables than ruling one out.
        2 * scored.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a part has variables").1 + 1
    }

    fn enter(&mut self, key: Key, part: Part, decision: Option<Literal>) {
        let trail_mark = self.assignment.mark();
        let branch = self.branch(&part, decision, false);
        let other = decision.map(|literal| literal ^ 1);
        let node = Node { part, key, other, trail_mark, sum: LOG_ZERO, branch };
        self.stack_bytes += node.bytes();
        self.stack.push(node);
    }

    fn branch(&mut self, part: &Part, decision: Option<Literal>, retry: bool) -> Branch {
        let has_conflict = !self.assignment.decide(&part.variables, decision, retry);
        self.spent += 1.7 * (std::mem::take(&mut self.assignment.work) + 5 * part.variables.len()) as f64;
        if has_conflict {
            return Branch { product: LOG_ZERO, waiting: Vec::new(), has_conflict, revoked_to: None };
        }
        self.spent += 340.0 + 34.0 * part.size() as f64;
        let (product, waiting) = self.splitter.split(part, &self.formula, &self.assignment);
        Branch { product, revoked_to: (waiting.len() > 1).then(|| self.cache.mark()), waiting, has_conflict }
    }

    /// Ends the deepest branch. Returns the value of its part, unless that has another branch.
    fn leave(&mut self) -> Option<f64> {
        let mut node = self.stack.pop().expect("the count is unfinished");
        if let Some(mark) = node.branch.revoked_to.filter(|_| node.branch.product == LOG_ZERO) {
            self.cache.revoke(mark);
        }
        node.sum = log_add(node.sum, node.branch.product);
        self.assignment.undo(node.trail_mark);
        if let Some(literal) = node.other.take() {
            node.branch = self.branch(&node.part, Some(literal), node.branch.has_conflict);
            self.stack.push(node);
            return None;
        }
        self.stack_bytes -= node.bytes();
        self.cache.insert(&node.key, node.sum);
        Some(node.sum)
    }

    /// A sum of logarithms moves by no more than its terms do. So the rounding is at most that of the
    /// steps to one assignment: a few for each variable, and one for each weight.
    fn finished(&self, value: f64) -> Scale {
        let steps = 6 * self.formula.booleans + self.formula.soft_count();
        let mut scale = self.formula.scale;
        scale.multiply(value);
        scale.allow(f64::EPSILON * steps as f64 * (self.largest.max(self.splitter.largest) + 4.0));
        scale
    }
}

impl Node {
    /// Parts that wait anywhere in the stack are disjoint, so they are counted once, with the formula.
    fn bytes(&self) -> usize {
        2 * size_of::<Self>() + 64 + 4 * self.part.size() + self.key.bytes()
    }
}

#[cfg(test)]
mod tests;
