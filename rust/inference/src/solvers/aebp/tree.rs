//! The component tree: the revealed factors, arranged as a tree of messages toward the query.
//!
//! A factor has one child for each of its other variables, so a variable on a cycle is at several
//! nodes, of which at most one is expanded. That makes it a cutset variable: it stays an axis of the
//! messages until one has all its revealed factors behind it, which is where its cycle closes.
//! Children come after their parent in `nodes`.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::ops::Range;

use boundwise_core::logspace::LOG_ZERO;

use super::extremes::{Axis, Bound};
use super::gates::{Gates, Piece};
use super::influence;
use super::meter::{Caps, Meter};
use super::source::{Origin, Source};
use crate::prepare::query::Intervals;
use boundwise_core::Stop;
use boundwise_model::Variable;

/// The root node, and also the query's number among the variables.
pub(super) const ROOT: usize = 0;
/// The logarithm of a discount for each factor on the way, so that near variables win ties.
const DISCOUNT: f64 = -0.1;
/// The fixed costs of a node, in the meter's units and in bytes, with its share of the hash tables.
const NODE_WORK: usize = 100;
const NODE_BYTES: usize = 2 * size_of::<Node>() + 200;

pub(super) struct Member {
    pub variable: Variable,
    pub states: usize,
    /// The variable nodes that stand for it: one under each revealed factor that it did not reveal.
    nodes: Vec<usize>,
    /// How many revealed factors name it.
    factors: usize,
    /// The logarithm of a discount for the factors that its expansion would reveal.
    cost: f64,
    /// The step after which it had no factor left to reveal.
    pub closed_by: Option<u64>,
    eliminated_at: Option<usize>,
    /// While the rest of a noisy gate is open, the bound on its message. It is summed out against that.
    envelope: Option<Bound>,
}

pub(super) struct Node {
    parent: usize,
    pub children: Range<usize>,
    /// The variable that the message is about.
    pub member: usize,
    /// None at a variable node.
    pub factor: Option<(Origin, Bound)>,
    /// None at a variable node with no children and no envelope, whose message is one everywhere.
    pub message: Option<Bound>,
    /// The upper bound on each entry of the message, where the ratings of siblings depend on it.
    ceiling: Option<Vec<f64>>,
    /// The logarithm of the share of a change here that reaches the parent.
    gain: f64,
    /// The logarithm of the largest share that reaches here from an open variable.
    promise: f64,
    stale: bool,
}

pub(super) struct Tree {
    pub nodes: Vec<Node>,
    pub members: Vec<Member>,
    numbers: HashMap<Variable, usize>,
    stale: Vec<usize>,
    pub steps: u64,
    pub factors: usize,
    pub open: usize,
    /// Of all members.
    joint_states: f64,
    bytes: usize,
    memory: usize,
}

impl Tree {
    pub fn new(query: Variable, states: usize, source: &mut Gates<impl Source>, memory: usize) -> Self {
        let mut tree = Self {
            nodes: Vec::new(),
            members: Vec::new(),
            numbers: HashMap::new(),
            stale: Vec::new(),
            steps: 0,
            factors: 0,
            open: 0,
            joint_states: 1.0,
            bytes: 0,
            memory,
        };
        tree.number(query, states, source);
        tree.push(ROOT, ROOT, None);
        tree.members[ROOT].nodes.push(ROOT);
        if !source.is_open(query) {
            tree.close(ROOT);
        }
        tree
    }

    /// Expands up to `count` open variables, the most promising first. Messages are stale until `update`.
    pub fn grow(
        &mut self,
        count: u64,
        source: &mut Gates<impl Source>,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let end = self.steps + count;
        // Promises are compared on a grid, so that ties go to the older node whatever the rounding.
        let key = |promise: f64| (promise * 1e6).round() as i64;
        let mut queue = BinaryHeap::from([(0, Reverse(ROOT), 0f64.to_bits())]);
        while self.steps < end
            && let Some((_, Reverse(node), reach)) = queue.pop()
        {
            if self.is_frontier(node) {
                self.expand(node, source, meter)?;
            }
            for child in self.nodes[node].children.clone() {
                let reach = f64::from_bits(reach) + self.nodes[child].gain;
                if self.nodes[child].promise > LOG_ZERO {
                    queue.push((key(reach + self.nodes[child].promise), Reverse(child), reach.to_bits()));
                }
            }
        }
        Ok(())
    }

    /// Recomputes the stale messages, which lie on the paths from what changed to the root.
    /// If it fails, all messages are as they were.
    pub fn update(&mut self, meter: &mut Meter) -> Result<(), Stop> {
        meter.caps = Caps::of(self.joint_states);
        let mut stale = std::mem::take(&mut self.stale);
        stale.sort_unstable_by_key(|&node| Reverse(node));
        let mut replaced = Vec::with_capacity(stale.len());
        let outcome = stale.into_iter().try_for_each(|node| {
            let message = self.message(node, meter)?;
            self.take_memory(message.as_ref().map_or(0, Bound::bytes))?;
            replaced.push((node, std::mem::replace(&mut self.nodes[node].message, message)));
            self.nodes[node].stale = false;
            self.rate(node, meter)
        });
        for (node, old) in replaced {
            self.bytes -= old.as_ref().map_or(0, Bound::bytes);
            if outcome.is_err() {
                self.nodes[node].message = old;
            }
        }
        outcome
    }

    fn is_frontier(&self, node: usize) -> bool {
        self.nodes[node].factor.is_none() && self.members[self.nodes[node].member].closed_by.is_none()
    }

    fn expand(
        &mut self,
        node: usize,
        source: &mut Gates<impl Source>,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let member = self.nodes[node].member;
        meter.check()?;
        let revealed = source.reveal(self.members[member].variable)?;
        self.steps += 1;
        self.close(member);
        let first = self.nodes.len();
        for factor in revealed {
            meter.spend(NODE_WORK + factor.logs.len() + factor.bytes / 16)?;
            self.take_memory(NODE_BYTES * factor.scope.len() + 16 * factor.logs.len() + factor.bytes)?;
            self.add_factor(node, factor, source);
        }
        let factors = first..self.nodes.len();
        self.nodes[node].children = factors.clone();
        for factor in factors.clone() {
            let axes = self.nodes[factor].factor.iter().flat_map(|(_, table)| &table.axes);
            let others: Vec<usize> =
                axes.map(|axis| axis.variable).filter(|&other| other != member).collect();
            self.nodes[factor].children = self.nodes.len()..self.nodes.len() + others.len();
            for other in others {
                self.members[other].nodes.push(self.nodes.len());
                self.push(factor, other, None);
                if let Some(former) = self.members[other].eliminated_at.take() {
                    self.mark_stale(former);
                }
                if self.members[other].closed_by.is_none() && !source.is_open(self.members[other].variable) {
                    self.close(other);
                }
            }
        }
        for factor in factors {
            for rated in self.nodes[factor].children.clone().chain([factor]) {
                self.rate(rated, meter)?;
            }
        }
        Ok(())
    }

    fn add_factor(
        &mut self,
        parent: usize,
        Piece { origin, scope, logs, is_first, .. }: Piece,
        source: &Gates<impl Source>,
    ) {
        let mut axes = Vec::with_capacity(scope.len());
        for (variable, states) in scope {
            let variable = self.number(variable, states, source);
            self.members[variable].factors += 1;
            axes.push(Axis { variable, states, seen: 1, slack: 0.0 });
        }
        self.factors += usize::from(is_first);
        self.push(parent, self.nodes[parent].member, Some((origin, Bound::exactly(axes, logs))));
        // All inputs of a gate are equally near.
        if !is_first {
            self.nodes.last_mut().expect("it was just added").gain = 0.0;
        }
    }

    fn number(&mut self, variable: Variable, states: usize, source: &Gates<impl Source>) -> usize {
        *self.numbers.entry(variable).or_insert_with(|| {
            let cost = (source.degree(variable).max(1) as f64).ln() / 2.0;
            let member = Member {
                variable,
                states,
                nodes: Vec::new(),
                factors: 0,
                cost,
                closed_by: None,
                eliminated_at: None,
                envelope: source.envelope(variable).map(|extremes| {
                    Bound::hull(Axis { variable: self.members.len(), states, seen: 1, slack: 0.0 }, extremes)
                }),
            };
            self.members.push(member);
            self.open += 1;
            self.joint_states *= states as f64;
            self.members.len() - 1
        })
    }

    fn push(&mut self, parent: usize, member: usize, factor: Option<(Origin, Bound)>) {
        let gain = if factor.is_some() { DISCOUNT } else { 0.0 };
        let (children, message, ceiling) = (0..0, None, None);
        self.nodes.push(Node {
            parent,
            children,
            member,
            factor,
            message,
            ceiling,
            gain,
            promise: 0.0,
            stale: false,
        });
        self.mark_stale(self.nodes.len() - 1);
    }

    fn close(&mut self, member: usize) {
        (self.members[member].closed_by, self.members[member].envelope) = (Some(self.steps), None);
        self.open -= 1;
        for index in 0..self.members[member].nodes.len() {
            self.mark_stale(self.members[member].nodes[index]);
        }
    }

    fn mark_stale(&mut self, mut node: usize) {
        while !std::mem::replace(&mut self.nodes[node].stale, true) {
            self.stale.push(node);
            node = self.nodes[node].parent;
        }
    }

    fn take_memory(&mut self, bytes: usize) -> Result<(), Stop> {
        self.bytes += bytes;
        if self.bytes > self.memory { Err(Stop::Memory) } else { Ok(()) }
    }

    /// The node's message, from those of its children.
    fn message(&mut self, node: usize, meter: &mut Meter) -> Result<Option<Bound>, Stop> {
        let Node { factor, children, member, .. } = &self.nodes[node];
        let mut product = match factor {
            Some((_, table)) => table.clone(),
            None if children.is_empty() && node != ROOT => return Ok(self.members[*member].envelope.clone()),
            None => {
                let axis =
                    Axis { variable: *member, states: self.members[*member].states, seen: 0, slack: 0.0 };
                Bound::exactly(vec![axis], vec![0.0; axis.states])
            }
        };
        let members = &mut self.members;
        let mut eliminate = |product: &mut Bound, open_too: bool, is_last: bool, meter: &mut Meter| {
            // Sums go first, since a split multiplies the extremes.
            for open in [false, true].into_iter().filter(|&open| open_too || !open) {
                for position in (0..product.axes.len()).rev() {
                    let Axis { variable, seen, .. } = product.axes[position];
                    let member = &mut members[variable];
                    let has_envelope = member.envelope.is_some();
                    if variable == ROOT || (member.closed_by.is_none() && !has_envelope) != open {
                        continue;
                    }
                    if seen == member.factors + usize::from(has_envelope) {
                        member.eliminated_at = Some(node);
                        if open { product.split(position, meter) } else { product.sum_out(position, meter) }?;
                    } else if open && (product.size() > meter.caps.table || is_last) {
                        product.split(position, meter)?;
                        product.relaxed = true;
                    }
                }
            }
            meter.spend(NODE_WORK)
        };
        // A factor's own open variables wait until its table is small and the hull easy to find.
        let eager = factor.is_none();
        eliminate(&mut product, false, false, meter)?;
        for message in self.nodes[children.clone()].iter().filter_map(|child| child.message.as_ref()) {
            product = product.times(message, meter)?;
            eliminate(&mut product, eager, false, meter)?;
            product.tidy(meter)?;
        }
        if !eager || node == ROOT {
            eliminate(&mut product, true, node == ROOT, meter)?;
            product.tidy(meter)?;
        }
        Ok(Some(product))
    }

    /// Updates the node's ceiling and promise, and the gains of its children.
    fn rate(&mut self, node: usize, meter: &mut Meter) -> Result<(), Stop> {
        let is_frontier = self.is_frontier(node);
        let has_siblings = node != ROOT && self.nodes[self.nodes[node].parent].children.len() > 1;
        let (this, later) = self.nodes[node..].split_first_mut().expect("the node exists");
        let children = match this.children.clone() {
            range if range.is_empty() => &mut [],
            range => &mut later[range.start - node - 1..range.end - node - 1],
        };
        let best = |children: &[Node]| children.iter().map(|c| c.gain + c.promise).fold(LOG_ZERO, f64::max);
        match (&this.factor, &this.message) {
            // Between two variables the gain never changes.
            (Some((_, table)), sent)
                if best(children) > LOG_ZERO && (children.len() > 1 || sent.is_none()) =>
            {
                let target = table.position(this.member).expect("a factor names its parent");
                let mut ceilings: Vec<_> = children.iter().map(|child| child.ceiling.as_deref()).collect();
                ceilings.insert(target, None);
                let mut gains = influence::gains(table, target, &ceilings);
                gains.remove(target);
                children.iter_mut().zip(gains).for_each(|(child, gain)| child.gain = gain.ln());
                meter.spend(table.size() * children.len())?;
            }
            (None, Some(message)) if has_siblings => {
                let odds = message.position(this.member).map(|axis| message.odds(axis));
                this.ceiling = odds.map(|(least, most)| Intervals::of_odds(&least, &most, 0.0).upper);
                meter.spend(message.extremes.len())?;
            }
            _ => {}
        }
        this.promise = if is_frontier { -self.members[this.member].cost } else { best(children) };
        Ok(())
    }
}
