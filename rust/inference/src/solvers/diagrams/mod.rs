//! The exact chances of some outputs of a circuit, from a binary decision diagram of each of its nodes.
//!
//! A diagram forgets an input as soon as the others have settled a gate, which a table cannot. So it stays
//! small on many fault trees and programs that are far too wide for elimination.

mod store;
#[cfg(test)]
mod tests;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Interval, Stop};

use crate::prepare::gates::netlist::{Literal, Netlist, Node};
use store::{Edge, FALSE, Store, TRUE, VERTEX_BYTES};

/// Counted work, in rough nanoseconds, of one step of an operation.
const STEP_WORK: f64 = 150.0;
/// Operations recurse once for each coin, and a thread's stack holds this many calls with room to spare.
const MOST_COINS: usize = 4000;
/// Growing or sweeping a larger store would take too long between two looks at the clock.
const MOST_VERTICES: f64 = (1 << 23) as f64;
const FIRST_SWEEP: usize = 1 << 16;
/// Underflow cannot have changed the digits of a larger chance.
const SMALLEST_CHANCE: f64 = 1e-280;

pub struct Diagrams {
    store: Store,
    /// The nodes that the outputs need, each after its inputs, and how many of them are done.
    order: Vec<usize>,
    done: usize,
    /// For each node, its diagram while it is needed, and how many uses of it are still to come.
    edges: Vec<Edge>,
    uses: Vec<u32>,
    /// The chance of the coin at each level.
    coins: Vec<f64>,
    /// What is left to be conjoined for the next node, the deepest last.
    pending: Vec<Edge>,
    outputs: Vec<Literal>,
    results: Vec<Edge>,
    next_sweep: usize,
}

impl Diagrams {
    /// For the chance that the goal and each of the `outputs` hold. It is `None` for too many coins.
    pub fn new(netlist: &Netlist, outputs: Vec<Literal>, bytes: f64) -> Option<Self> {
        let roots: Vec<Literal> = [netlist.goal].into_iter().chain(outputs.iter().copied()).collect();
        let order = depth_first(netlist, &roots);
        let mut uses = vec![0; netlist.nodes.len()];
        let inputs = order.iter().flat_map(|&node| netlist.nodes[node].inputs());
        inputs.chain(&roots).for_each(|&input| uses[input as usize / 2] += 1);
        let coins = order.iter().filter(|&&node| matches!(netlist.nodes[node], Node::Coin(_))).count();
        (coins <= MOST_COINS).then(|| Self {
            store: Store::new((bytes / VERTEX_BYTES).min(MOST_VERTICES) as usize),
            order,
            done: 0,
            edges: vec![TRUE; uses.len()],
            uses,
            coins: Vec::new(),
            pending: Vec::new(),
            outputs,
            results: Vec::new(),
            next_sweep: FIRST_SWEEP,
        })
    }

    pub fn work(&self) -> f64 {
        STEP_WORK * self.store.steps as f64
    }

    /// Goes on for `work`, and says whether it is done. It fails with [`Stop::Memory`] if it never will be.
    pub fn advance(&mut self, netlist: &Netlist, work: f64, control: &Control) -> Result<bool, Stop> {
        self.store.most_steps = self.store.steps.saturating_add((work / STEP_WORK) as u64);
        let mut is_swept = false;
        while self.results.len() < self.outputs.len() {
            match self.step(netlist, control) {
                Ok(()) if self.store.size() < self.next_sweep => is_swept = false,
                Err(Stop::Work) => return Ok(false),
                Err(stop) if stop != Stop::Memory || is_swept => return Err(stop),
                outcome => {
                    self.store.keep(self.edges.iter_mut().chain(&mut self.pending).chain(&mut self.results));
                    // A store that stays nearly full would be swept again after every few steps.
                    if 4 * self.store.size() > 3 * self.store.most_vertices {
                        return Err(Stop::Memory);
                    }
                    (self.next_sweep, is_swept) =
                        (self.next_sweep.max(3 * self.store.size()), outcome.is_err());
                    control.check()?;
                }
            }
        }
        Ok(true)
    }

    /// Does one operation. If that fails, it can be done again.
    fn step(&mut self, netlist: &Netlist, control: &Control) -> Result<(), Stop> {
        let edge = |edges: &[Edge], literal: Literal| edges[literal as usize / 2] ^ (literal & 1);
        let Some(&index) = self.order.get(self.done) else {
            let [goal, output] =
                [netlist.goal, self.outputs[self.results.len()]].map(|each| edge(&self.edges, each));
            self.results.push(self.store.and(goal, output, control)?);
            return Ok(());
        };
        let node = &netlist.nodes[index];
        self.edges[index] = match (node, &self.pending[..]) {
            (Node::Coin(chance), _) => {
                let edge = self.store.branch(self.coins.len() as u32, FALSE, TRUE)?;
                self.coins.push(*chance);
                edge
            }
            (Node::Xor(inputs), _) => {
                let [first, second] = inputs.map(|input| edge(&self.edges, input));
                let (both, neither) = (
                    self.store.and(first, second, control)?,
                    self.store.and(first ^ 1, second ^ 1, control)?,
                );
                self.store.and(both ^ 1, neither ^ 1, control)?
            }
            (Node::And(inputs), []) => {
                self.pending = inputs.iter().map(|&input| edge(&self.edges, input)).chain([TRUE]).collect();
                self.pending.sort_by_key(|&edge| self.store.level(edge));
                return Ok(());
            }
            (Node::And(_), &[.., first, second]) => {
                let both = self.store.and(first, second, control)?;
                self.pending.truncate(self.pending.len() - 2);
                self.pending.push(both);
                return Ok(());
            }
            (Node::And(_), _) => self.pending.pop().expect("one is left"),
        };
        for input in node.inputs().iter().map(|&input| input as usize / 2) {
            self.uses[input] -= 1;
            if self.uses[input] == 0 {
                self.edges[input] = TRUE;
            }
        }
        self.done += 1;
        Ok(())
    }

    /// Once it is done, bounds on the logarithm of each chance. It is `None` if one has underflowed.
    pub fn finish(self) -> Option<Vec<Interval>> {
        let rounding = 4.0 * f64::EPSILON * self.coins.len() as f64;
        let bounds = |(chance, &edge): (f64, &Edge)| match edge {
            FALSE => Some(Interval::point(LOG_ZERO)),
            _ if chance < SMALLEST_CHANCE => None,
            _ => Some(Interval::point(chance.ln()).padded(rounding + 4.0 * f64::EPSILON * chance.ln().abs())),
        };
        self.store.chances(&self.results, &self.coins).into_iter().zip(&self.results).map(bounds).collect()
    }
}

/// The nodes below `roots`, each after its inputs. This is also the order of the coins, which decides how
/// large the diagrams get: going depth first keeps the coins of one gate together, and with a gate's own coins
/// first, the diagrams of its other inputs are used as they are.
fn depth_first(netlist: &Netlist, roots: &[Literal]) -> Vec<usize> {
    let (mut order, mut is_seen) = (Vec::new(), vec![false; netlist.nodes.len()]);
    let mut stack: Vec<(usize, bool)> = roots.iter().rev().map(|&root| (root as usize / 2, false)).collect();
    while let Some((node, is_done)) = stack.pop() {
        if is_done {
            order.push(node);
        } else if !std::mem::replace(&mut is_seen[node], true) {
            stack.push((node, true));
            let first = stack.len();
            stack.extend(netlist.nodes[node].inputs().iter().rev().map(|&input| (input as usize / 2, false)));
            stack[first..].sort_by_key(|&(input, _)| matches!(netlist.nodes[input], Node::Coin(_)));
        }
    }
    order
}
