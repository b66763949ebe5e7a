//! AND/OR best-first search with the upper priority (Lou, Dechter and Ihler, Eq. 3 and 4).
//!
//! Nodes are expanded in rounds: a depth-first walk takes every open node whose priority is within
//! a narrow band of the best, so that one walk from the root serves many expansions. Solved subtrees
//! are freed. Between calls, the bounds of every node agree with those of its children.

mod arena;
mod descent;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Interval, Stop};

use crate::solvers::proposal::Proposal;
use arena::{Arena, Node};
use boundwise_model::Variable;
pub use descent::Descents;

/// The narrowest band of priorities, in nats.
const BAND: f64 = 0.25;

/// What the children of a node are.
#[derive(Clone, Copy, PartialEq)]
enum Below {
    Nothing,
    /// The states of a level: an OR node.
    States(usize),
    /// Independent subproblems, from this list of levels: an AND node.
    Branches(usize),
}

/// What to do when the memory is full.
#[derive(Clone, Copy, PartialEq)]
pub enum WhenFull {
    Stop,
    /// Go on, and drop the newest nodes, which are the least promising, once their bounds are
    /// backed up. The tree can then no longer be sampled from.
    Forget,
}

/// A node on the path of the walk.
struct Frame {
    node: usize,
    below: Below,
    /// The child to look at next.
    next: Option<usize>,
    /// The logarithm of what multiplies the node's value in the root's bound.
    outside: f64,
    /// Under a branch, the sum of the children's upper bounds, less that of the child being walked.
    siblings: f64,
    forget: bool,
}

pub struct SearchTree {
    arena: Arena,
    /// What is below each level's nodes, and then below the root.
    below: Vec<Below>,
    branches: Vec<Vec<usize>>,
    /// The level that follows each level's subtree.
    ends: Vec<usize>,
    when_full: WhenFull,
    path: Vec<Frame>,
    assignment: Vec<u32>,
    threshold: f64,
    band: f64,
    /// The expansions of this round and of the last.
    expansions: [usize; 2],
    ratios: Vec<f64>,
    children: Vec<Node>,
}

impl SearchTree {
    /// `parents` is the pseudo tree, which the proposal's levels must walk in preorder.
    pub fn new(
        proposal: &Proposal,
        parents: &[Option<Variable>],
        sequence: &[Variable],
        bytes: f64,
        when_full: WhenFull,
    ) -> Self {
        let count = proposal.levels.len();
        // For each variable, the nearest level at or above it.
        let mut nearest = vec![count; parents.len()];
        let mut lists = vec![Vec::new(); count + 1];
        let mut level = 0;
        for &variable in sequence.iter().rev() {
            nearest[variable] = parents[variable].map_or(count, |parent| nearest[parent]);
            if proposal.levels.get(level).is_some_and(|next| next.variable == variable) {
                lists[nearest[variable]].push(level);
                nearest[variable] = level;
                level += 1;
            }
        }
        let mut ends = vec![0; count];
        for level in (0..count).rev() {
            ends[level] = lists[level].last().map_or(level + 1, |&child| ends[child]);
        }
        let kind = |(index, list): (usize, &Vec<usize>)| match list[..] {
            [] => Below::Nothing,
            [only] => Below::States(only),
            _ => Below::Branches(index),
        };
        Self {
            arena: Arena::new(Node::new(0, 0.0, count == 0), bytes),
            below: lists.iter().enumerate().map(kind).collect(),
            branches: lists,
            ends,
            when_full,
            path: Vec::new(),
            assignment: vec![0; count],
            threshold: 0.0,
            band: BAND,
            expansions: [1, 0],
            ratios: Vec::new(),
            children: Vec::new(),
        }
    }

    /// Bounds on ln Z, relative to the proposal's bound.
    pub fn bounds(&self) -> Interval {
        Interval { lower: self.arena.nodes[0].lower(), upper: self.arena.nodes[0].upper }
    }

    pub fn is_solved(&self) -> bool {
        self.arena.nodes[0].is_solved()
    }

    pub fn can_grow(&self) -> bool {
        !self.is_solved() && (self.when_full == WhenFull::Forget || !self.arena.is_full())
    }

    /// Expands up to `count` nodes. The bounds are up to date afterwards, also when it was stopped.
    pub fn expand(&mut self, proposal: &Proposal, mut count: u64, control: &Control) -> Result<(), Stop> {
        let (mut steps, mut stopped) = (0u32, Ok(()));
        while count > 0 && self.can_grow() && stopped.is_ok() {
            count -= u64::from(self.step(proposal));
            steps = steps.wrapping_add(1);
            if steps % 256 == 0 {
                stopped = control.check();
            }
        }
        for depth in (0..self.path.len()).rev() {
            self.back_up(self.path[depth].node, self.path[depth].below);
        }
        stopped
    }

    /// Moves the walk by one node, and says whether that expanded one.
    fn step(&mut self, proposal: &Proposal) -> bool {
        let Some(frame) = self.path.last_mut() else {
            self.begin_round();
            return self.enter(proposal, 0, self.below[self.ends.len()], 0.0);
        };
        while let Some(index) = frame.next {
            let child = &self.arena.nodes[index];
            frame.next = (!child.is_last()).then_some(index + 1);
            let others =
                if matches!(frame.below, Below::Branches(_)) { frame.siblings - child.upper } else { 0.0 };
            let outside = frame.outside + others;
            if outside + f64::from(child.priority) >= self.threshold {
                frame.siblings = others;
                let below = match frame.below {
                    Below::States(level) => {
                        self.assignment[level] = child.label() as u32;
                        self.below[level]
                    }
                    _ => Below::States(child.label()),
                };
                return self.enter(proposal, index, below, outside);
            }
        }
        let Frame { node, below, forget, .. } = *frame;
        self.path.pop();
        self.back_up(node, below);
        if forget || self.arena.nodes[node].is_solved() {
            self.arena.prune(node);
        }
        if let Some(parent) = self.path.last_mut() {
            parent.siblings += self.arena.nodes[node].upper;
        }
        false
    }

    /// A round should expand enough to repay its walk, and to repay what forgetting makes it redo.
    fn begin_round(&mut self) {
        let [done, earlier] = self.expansions;
        let wanted = if self.arena.is_full() { 2 * earlier } else { self.arena.live() / 64 }.max(1);
        if done < wanted {
            self.band *= 1.5;
        } else if done > 2 * wanted {
            self.band = (self.band / 1.5).max(BAND);
        }
        self.expansions = [0, done];
        self.threshold = f64::from(self.arena.nodes[0].priority) - self.band.min(1e30);
    }

    fn enter(&mut self, proposal: &Proposal, node: usize, below: Below, outside: f64) -> bool {
        let is_open = self.arena.nodes[node].first_child().is_none();
        let forget = is_open && self.when_full == WhenFull::Forget && self.arena.is_full();
        if is_open {
            self.children.clear();
            match below {
                Below::States(level) => {
                    proposal.ratios(level, &self.assignment, &mut self.ratios);
                    let solved = self.below[level] == Below::Nothing;
                    let possible = self.ratios.iter().enumerate().filter(|(_, ratio)| **ratio > LOG_ZERO);
                    self.children.extend(possible.map(|(state, &ratio)| Node::new(state, ratio, solved)));
                }
                Below::Branches(list) => {
                    self.children
                        .extend(self.branches[list].iter().map(|&level| Node::new(level, 0.0, false)));
                }
                Below::Nothing => unreachable!("such a node is solved from the start"),
            }
            if !self.children.is_empty() {
                self.arena.attach(node, &self.children);
            }
            self.expansions[0] += 1;
        }
        let siblings = match below {
            Below::Branches(_) => self.arena.children(node).iter().map(|child| child.upper).sum(),
            _ => 0.0,
        };
        let own = &self.arena.nodes[node];
        self.path.push(Frame {
            node,
            below,
            next: own.first_child(),
            outside: outside + own.weight,
            siblings,
            forget,
        });
        is_open
    }

    fn back_up(&mut self, node: usize, below: Below) {
        let children = self.arena.children(node);
        let open = children.iter().filter(|child| !child.is_solved());
        let (lower, upper, priority) = if let Below::Branches(_) = below {
            let upper: f64 = children.iter().map(|child| child.upper).sum();
            let best = open.map(|child| f64::from(child.priority) - child.upper).fold(LOG_ZERO, f64::max);
            (children.iter().map(Node::lower).sum(), upper, upper + best)
        } else {
            let total = |value: fn(&Node) -> f64| children.iter().map(value).fold(LOG_ZERO, log_add);
            let best = open.map(|child| f64::from(child.priority)).fold(LOG_ZERO, f64::max);
            (total(Node::lower), total(|child| child.upper), best)
        };
        let own = &mut self.arena.nodes[node];
        own.narrow(own.weight + lower, own.weight + upper, own.weight + priority);
    }
}
