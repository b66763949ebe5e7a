//! Simulated annealing on a binary tree of products (Kalachev, Panteleev and Yung).
//!
//! The leaves are the tables, and a variable is summed out where all its tables have met. A move
//! turns (a b) c into (a c) b. That changes only two products, so millions of moves fit in the time
//! of a few hundred greedy orders, and they reach widths that greed cannot.

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop, vectorized};
use rand::{Rng, RngExt};

use super::graph::{Graph, Order, postorder};
use boundwise_model::Variable;

/// Sizes are logarithms in whole steps, so many to a doubling.
const STEPS: f64 = 32.0;
/// The first temperatures of the chains and the last of all, in sizes of an average variable.
const HOT: [f64; 2] = [0.4, 0.7];
const COLD: f64 = 0.1;

/// Bits for the variables, so that those in one word have about the same number of states.
struct Bits {
    places: Vec<usize>,
    /// The size of a variable in each word.
    sizes: Vec<u32>,
}

impl Bits {
    fn new(states: &[usize]) -> Self {
        let mut variables: Vec<Variable> = (0..states.len()).collect();
        variables.sort_by_key(|&variable| states[variable]);
        let log = |variable: &Variable| (states[*variable] as f64).log2();
        let class = |variable: &Variable| (5.0 * log(variable).max(0.5).ln()).round();
        let mut bits = Self { places: vec![0; states.len()], sizes: Vec::new() };
        for word in variables.chunk_by(|a, b| class(a) == class(b)).flat_map(|class| class.chunks(64)) {
            for (bit, &variable) in word.iter().enumerate() {
                bits.places[variable] = 64 * bits.sizes.len() + bit;
            }
            bits.sizes.push((STEPS * word.iter().map(log).sum::<f64>() / word.len() as f64).round() as u32);
        }
        bits
    }

    #[inline(always)]
    fn union_size(&self, first: &[u64], second: &[u64]) -> i32 {
        let mut total = 0;
        for ((a, b), size) in first.iter().zip(second).zip(&self.sizes) {
            total += (a | b).count_ones() * size;
        }
        total as i32
    }
}

/// Nodes number the tables first, and then the products. The last is the root.
struct ProductTree {
    bits: Bits,
    leaves: usize,
    /// For each node, the variables that its result has.
    scopes: Vec<u64>,
    /// For each product, its two factors and its size.
    factors: Vec<[u32; 2]>,
    sizes: Vec<i32>,
}

impl ProductTree {
    /// The tree of an order: each bucket multiplies its inputs, the smallest first.
    fn new(graph: &Graph, sequence: &[Variable]) -> Self {
        let (bits, leaves) = (Bits::new(&graph.states), graph.scopes.len());
        let words = bits.sizes.len();
        let mut tree =
            Self { bits, leaves, scopes: vec![0; leaves * words], factors: Vec::new(), sizes: Vec::new() };
        let mut turns = vec![0; sequence.len()];
        sequence.iter().enumerate().for_each(|(turn, &variable)| turns[variable] = turn);
        let mut buckets = vec![Vec::new(); sequence.len() + 1];
        for (leaf, scope) in graph.scopes.iter().enumerate() {
            for place in scope.iter().map(|&variable| tree.bits.places[variable]) {
                tree.scopes[leaf * words + place / 64] |= 1 << (place % 64);
            }
            buckets[scope.iter().fold(sequence.len(), |first, &variable| first.min(turns[variable]))]
                .push(leaf);
        }
        let parents = graph.pseudo_tree(sequence);
        for turn in 0..=sequence.len() {
            let mut inputs = std::mem::take(&mut buckets[turn]);
            inputs.sort_by_cached_key(|&node| tree.bits.union_size(tree.scope(node), tree.scope(node)));
            let product = inputs.into_iter().reduce(|first, second| tree.multiply(first, second));
            if let Some((&variable, product)) = sequence.get(turn).zip(product) {
                buckets[parents[variable].map_or(sequence.len(), |parent| turns[parent])].push(product);
            }
        }
        // So far a product has all the variables below it. It keeps those that are needed above.
        tree.scopes[(2 * leaves - 2) * words..].fill(0);
        for (index, &[first, second]) in tree.factors.iter().enumerate().rev() {
            for word in 0..words {
                let [own, a, b] =
                    [leaves + index, first as usize, second as usize].map(|node| node * words + word);
                let needed = tree.scopes[own] | (tree.scopes[a] & tree.scopes[b]);
                tree.scopes[a] &= needed;
                tree.scopes[b] &= needed;
            }
        }
        let size = |&[a, b]: &[u32; 2]| tree.bits.union_size(tree.scope(a as usize), tree.scope(b as usize));
        tree.sizes = tree.factors.iter().map(size).collect();
        tree
    }

    fn multiply(&mut self, first: usize, second: usize) -> usize {
        let union: Vec<u64> = self.scope(first).iter().zip(self.scope(second)).map(|(a, b)| a | b).collect();
        self.scopes.extend(union);
        self.factors.push([first as u32, second as u32]);
        self.leaves + self.factors.len() - 1
    }

    #[inline(always)]
    fn scope(&self, node: usize) -> &[u64] {
        &self.scopes[node * self.bits.sizes.len()..][..self.bits.sizes.len()]
    }

    /// Tries one move at a product, picked by two random bits. It may raise the two sizes' sum by `allowed`.
    #[inline(always)]
    fn try_move(&mut self, outer: usize, pick: u64, allowed: i32, sums: &Sums) {
        let (mut side, kept) = ((pick & 1) as usize, (pick >> 1 & 1) as usize);
        side ^= usize::from((self.factors[outer][side] as usize) < self.leaves);
        let Some(inner) = (self.factors[outer][side] as usize).checked_sub(self.leaves) else { return };
        let [a, b, c] =
            [self.factors[inner][kept], self.factors[inner][1 - kept], self.factors[outer][1 - side]];
        let nodes = [a as usize, b as usize, c as usize, self.leaves + outer];
        let lower = self.bits.union_size(self.scope(nodes[0]), self.scope(nodes[2]));
        let limit = sums.of(self.sizes[inner], self.sizes[outer]) + allowed;
        if lower > limit {
            return;
        }
        let upper = self.bits.union_size(self.scope(nodes[1]), self.scope(nodes[3]));
        if sums.of(lower, upper) <= limit {
            (self.factors[inner][1 - kept], self.factors[outer][1 - side]) = (c, b);
            (self.sizes[inner], self.sizes[outer]) = (lower, upper);
            let words = self.bits.sizes.len();
            for word in 0..words {
                let at = |node: usize| self.scopes[nodes[node] * words + word];
                self.scopes[(self.leaves + inner) * words + word] = (at(0) | at(2)) & (at(1) | at(3));
            }
        }
    }
}

/// Adds two sizes that are logarithms.
struct Sums([i32; 256]);

impl Sums {
    fn new() -> Self {
        Self(std::array::from_fn(|gap| {
            (STEPS * (1.0 + (-(gap as f64) / STEPS).exp2()).log2()).round() as i32
        }))
    }

    #[inline(always)]
    fn of(&self, a: i32, b: i32) -> i32 {
        a.max(b) + self.0[a.abs_diff(b).min(255) as usize]
    }

    /// The sum of all sizes but those too small to count.
    #[inline(always)]
    fn total(&self, sizes: &[i32]) -> i32 {
        let least = sizes.iter().fold(0, |top, &size| top.max(size)) - 6 * STEPS as i32;
        sizes.iter().filter(|&&size| size > least).fold(0, |total, &size| self.of(total, size))
    }
}

/// The order in which a tree finishes with the variables.
fn order_of(graph: &Graph, factors: &[[u32; 2]], control: &Control) -> Result<Order, Stop> {
    let (leaves, count) = (graph.scopes.len(), graph.states.len());
    let mut tables = vec![0; count];
    graph.scopes.iter().flatten().for_each(|&variable| tables[variable] += 1);
    let mut sequence: Vec<Variable> = (0..count).filter(|&variable| tables[variable] == 0).collect();
    let mut stack = vec![(2 * leaves - 2, false)];
    // For each finished subtree that waits, its variables and how many of their tables it has.
    let mut open: Vec<Vec<(Variable, usize)>> = Vec::new();
    while let Some((node, is_done)) = stack.pop() {
        let mut met = match node.checked_sub(leaves) {
            None => graph.scopes[node].iter().map(|&variable| (variable, 1)).collect(),
            Some(_) if is_done => open.split_off(open.len() - 2).concat(),
            Some(product) => {
                stack.push((node, true));
                stack.extend(factors[product].map(|factor| (factor as usize, false)));
                continue;
            }
        };
        control.check()?;
        met.sort();
        let runs =
            met.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|(_, seen)| seen).sum()));
        let (finished, rest): (Vec<_>, Vec<_>) = runs.partition(|&(variable, seen)| seen == tables[variable]);
        sequence.extend(finished.into_iter().map(|(variable, _)| variable));
        open.push(rest);
    }
    let parents = graph.pseudo_tree(&sequence);
    Ok(Order { entries: graph.entries(&sequence, &parents), sequence: postorder(&parents) })
}

/// The work below which a chain spends too much on building its tree: about that of a hundred sweeps.
pub fn least_work(graph: &Graph) -> f64 {
    100.0 * (graph.scopes.len() * (30 + graph.states.len() / 32)) as f64
}

/// The best order seen in about `effort` of counted work, cooling from `start`.
pub fn improve(
    graph: &Graph,
    start: &Order,
    effort: f64,
    task: u64,
    control: &Control,
) -> Result<Order, Stop> {
    let mut tree = ProductTree::new(graph, &start.sequence);
    let mut random = stream(1, task);
    let (sums, count) = (Sums::new(), tree.factors.len());
    let sweeps = (effort / (count * (30 + 2 * tree.bits.sizes.len())) as f64) as usize;
    let unit = graph.states.iter().map(|&states| STEPS * (states as f64).log2()).sum::<f64>()
        / graph.states.len() as f64;
    let exponentials: [f32; 1024] = std::array::from_fn(|_| -(1.0 - random.random::<f32>()).ln());
    let hot = HOT[task as usize % HOT.len()];
    let (mut least, mut best) = (i32::MAX, tree.factors.clone());
    for sweep in 0..sweeps {
        control.check()?;
        let temperature = (unit * hot * (COLD / hot).powf(sweep as f64 / sweeps as f64)) as f32;
        let total = vectorized!(|_| {
            for product in 0..count {
                let pick = random.next_u64();
                tree.try_move(
                    product,
                    pick >> 32,
                    (temperature * exponentials[(pick >> 54) as usize]) as i32,
                    &sums,
                );
            }
            sums.total(&tree.sizes)
        });
        if total <= least {
            least = total;
            best.clone_from(&tree.factors);
        }
    }
    order_of(graph, &best, control)
}
