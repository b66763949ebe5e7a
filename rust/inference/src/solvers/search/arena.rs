//! The nodes of the search tree, 32 bytes each. Siblings lie side by side, and freed runs are reused.

use std::collections::HashMap;

use boundwise_core::logspace::LOG_ZERO;

const LAST: u32 = 1 << 31;
/// The root's place, which no run of children has.
const NONE: u32 = 0;

/// Logarithms, relative to the mini-bucket heuristic, so an open node's value is its weight.
#[derive(Clone, Copy)]
pub struct Node {
    pub weight: f64,
    /// A bound on the weight times the value.
    pub upper: f64,
    /// How far the lower bound lies below `upper`, rounded up.
    deficit: f32,
    /// The most that one open node below adds to `upper` (Eq. 4); -inf once the node is solved.
    pub priority: f32,
    first: u32,
    /// A state, or under a branch a level, and a mark on the last sibling.
    label: u32,
}

impl Node {
    pub fn new(label: usize, weight: f64, solved: bool) -> Self {
        let (deficit, priority) =
            if solved { (0.0, f32::NEG_INFINITY) } else { (f32::INFINITY, weight as f32) };
        Self { weight, upper: weight, deficit, priority, first: NONE, label: label as u32 }
    }

    pub fn label(&self) -> usize {
        (self.label & !LAST) as usize
    }

    pub fn is_last(&self) -> bool {
        self.label & LAST != 0
    }

    pub fn is_solved(&self) -> bool {
        self.priority == f32::NEG_INFINITY
    }

    pub fn first_child(&self) -> Option<usize> {
        (self.first != NONE).then_some(self.first as usize)
    }

    pub fn lower(&self) -> f64 {
        self.upper - f64::from(self.deficit)
    }

    /// Takes new bounds. Those of a dropped subtree stay until its new copy is tighter.
    pub fn narrow(&mut self, lower: f64, upper: f64, priority: f64) {
        if priority == LOG_ZERO {
            (self.upper, self.deficit) = (upper, 0.0);
        } else {
            let lower = lower.max(self.lower());
            self.upper = upper.min(self.upper);
            self.deficit = ((self.upper - lower).max(0.0) as f32).next_up();
        }
        self.priority = priority as f32;
    }
}

pub struct Arena {
    pub nodes: Vec<Node>,
    /// For each length, the first of a list of free runs that is linked through `first`.
    free: HashMap<usize, u32>,
    short_free: [u32; 8],
    live: usize,
    capacity: usize,
    doomed: Vec<usize>,
}

impl Arena {
    pub fn new(root: Node, bytes: f64) -> Self {
        let capacity = (bytes / size_of::<Node>() as f64).min(4e9) as usize;
        Self {
            nodes: vec![root],
            free: HashMap::new(),
            short_free: [NONE; 8],
            live: 1,
            capacity,
            doomed: Vec::new(),
        }
    }

    /// Runs of one length cannot serve another, so some room is left for free ones.
    pub fn is_full(&self) -> bool {
        self.live >= self.capacity - self.capacity / 16 || self.nodes.len() >= self.capacity
    }

    pub fn live(&self) -> usize {
        self.live
    }

    pub fn children(&self, node: usize) -> &[Node] {
        let Some(first) = self.nodes[node].first_child() else { return &[] };
        let run = &self.nodes[first..];
        &run[..=run.iter().position(Node::is_last).expect("a run ends")]
    }

    fn free_list(&mut self, length: usize) -> &mut u32 {
        if length < self.short_free.len() {
            &mut self.short_free[length]
        } else {
            self.free.entry(length).or_default()
        }
    }

    /// Gives a leaf one or more children.
    pub fn attach(&mut self, parent: usize, children: &[Node]) {
        let mut first = *self.free_list(children.len()) as usize;
        if first == NONE as usize {
            first = self.nodes.len();
            if first + children.len() > self.nodes.capacity() {
                self.nodes
                    .reserve_exact(first.min(self.capacity.saturating_sub(first)) + children.len() + 4096);
            }
            self.nodes.extend(children);
        } else {
            *self.free_list(children.len()) = self.nodes[first].first;
            self.nodes[first..][..children.len()].copy_from_slice(children);
        }
        self.nodes[first + children.len() - 1].label |= LAST;
        self.nodes[parent].first = first as u32;
        self.live += children.len();
    }

    /// Frees all that is below a node.
    pub fn prune(&mut self, node: usize) {
        self.doomed.extend(self.nodes[node].first_child());
        self.nodes[node].first = NONE;
        while let Some(first) = self.doomed.pop() {
            let mut length = 0;
            loop {
                let child = self.nodes[first + length];
                self.doomed.extend(child.first_child());
                length += 1;
                if child.is_last() {
                    break;
                }
            }
            self.nodes[first].first = std::mem::replace(self.free_list(length), first as u32);
            self.live -= length;
        }
    }
}
