//! Greedy orders by min-fill, with every score kept up to date as edges come and go.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use boundwise_core::random::Stream;
use boundwise_core::{Control, Stop};
use rand::RngExt;

use super::graph::{Graph, Order, postorder};

#[derive(Clone, Copy)]
pub struct Heuristic {
    /// Whether a fill edge counts by the sizes of its ends, or as one.
    weighted: bool,
    /// How much a score may be raised at random, as a share of it.
    noise: f64,
    /// How much the clique's own size counts beside the fill.
    size_share: f64,
}

impl Heuristic {
    pub const PLAIN: Self = Self { weighted: true, noise: 0.0, size_share: 0.01 };

    pub fn varied(task: u64) -> Self {
        Self {
            weighted: task.is_multiple_of(2),
            noise: [0.0, 0.15, 0.5][(task / 2 % 3) as usize],
            size_share: [0.0, 0.01, 1.0, 0.0, 30.0][(task % 5) as usize],
        }
    }
}

/// The graph as elimination changes it.
struct Filling {
    neighbours: Vec<Vec<u32>>,
    weights: Vec<i64>,
    /// The total weight of each variable's neighbours.
    around: Vec<i64>,
    /// Over pairs of each variable's neighbours that are not joined, the products of their weights.
    fill: Vec<i64>,
    marks: Vec<u32>,
    changed: Vec<u32>,
    is_changed: Vec<bool>,
    steps: usize,
}

impl Filling {
    fn mark_neighbours(&mut self, variable: u32) {
        for &other in &self.neighbours[variable as usize] {
            self.marks[other as usize] = variable;
        }
        self.steps += self.neighbours[variable as usize].len();
    }

    fn touch(&mut self, variable: u32) {
        if !std::mem::replace(&mut self.is_changed[variable as usize], true) {
            self.changed.push(variable);
        }
    }

    /// Adds an edge. The neighbours of `first` must be marked.
    fn join(&mut self, first: u32, second: u32) {
        let (a, b) = (first as usize, second as usize);
        let mut common = 0;
        for index in 0..self.neighbours[b].len() {
            let other = self.neighbours[b][index];
            if self.marks[other as usize] == first {
                common += self.weights[other as usize];
                self.fill[other as usize] -= self.weights[a] * self.weights[b];
                self.touch(other);
            }
        }
        self.steps += 2 * self.neighbours[b].len() + 4;
        for (end, other) in [(a, b), (b, a)] {
            self.fill[end] += self.weights[other] * (self.around[end] - common);
            self.around[end] += self.weights[other];
            self.neighbours[end].push(other as u32);
        }
        self.marks[b] = first;
    }

    /// Joins the variable's neighbours, takes it out, and returns them.
    fn eliminate(&mut self, variable: u32) -> Vec<u32> {
        let at = variable as usize;
        let clique = self.neighbours[at].clone();
        for (index, &first) in clique.iter().enumerate() {
            if self.fill[at] == 0 {
                break;
            }
            self.mark_neighbours(first);
            for &second in &clique[index + 1..] {
                if self.marks[second as usize] != first {
                    self.join(first, second);
                }
            }
        }
        for &other in &clique {
            let list = &mut self.neighbours[other as usize];
            self.steps += list.len() / 2;
            list.swap_remove(list.iter().position(|&found| found == variable).expect("edges go both ways"));
            let end = other as usize;
            // Its neighbours outside the clique were the ones not joined to the variable.
            let outside = self.around[end] - self.weights[at] - (self.around[at] - self.weights[end]);
            self.fill[end] -= self.weights[at] * outside;
            self.around[end] -= self.weights[at];
            self.touch(other);
        }
        self.neighbours[at] = Vec::new();
        clique
    }

    fn work(&self) -> f64 {
        2.0 * self.steps as f64
    }
}

/// An order and its counted work. Once `allowance` is spent, the rest goes by degree.
pub fn order(
    graph: &Graph,
    heuristic: Heuristic,
    allowance: f64,
    random: &mut Stream,
    control: &Control,
) -> Result<(Order, f64), Stop> {
    const UNIT: f64 = 8.0;
    let count = graph.states.len();
    let weight =
        |&states: &usize| if heuristic.weighted { (UNIT * (states as f64).log2()).max(1.0) } else { UNIT };
    let mut filling = Filling {
        neighbours: graph.neighbours.clone(),
        weights: graph.states.iter().map(|states| weight(states) as i64).collect(),
        around: vec![0; count],
        fill: vec![0; count],
        marks: vec![u32::MAX; count],
        changed: Vec::new(),
        is_changed: vec![false; count],
        steps: 100 * count + 1000,
    };
    for (variable, list) in graph.neighbours.iter().enumerate() {
        if variable % 256 == 0 {
            control.check()?;
        }
        if filling.work() > allowance {
            break;
        }
        filling.mark_neighbours(variable as u32);
        let Filling { weights, marks, fill, around, steps, .. } = &mut filling;
        for &other in list {
            let weight = weights[other as usize];
            fill[variable] += weight * around[variable];
            around[variable] += weight;
            // Each edge is seen from its end of higher degree, so that a hub costs little.
            let others = &graph.neighbours[other as usize];
            if (others.len(), other as usize) < (list.len(), variable) {
                for &third in others.iter().filter(|&&third| marks[third as usize] == variable as u32) {
                    fill[third as usize] -= weight * weights[variable];
                }
                *steps += others.len();
            }
        }
        filling.touch(variable as u32);
    }

    let is_late = |variable: usize| graph.is_late.get(variable) == Some(&true);
    let mut queue = BinaryHeap::new();
    let mut keys = vec![0; count];
    let mut done = vec![false; count];
    let mut sequence = Vec::with_capacity(count);
    let mut entries = 0.0;
    while sequence.len() < count && filling.work() <= allowance {
        filling.steps += 25 * filling.changed.len();
        for variable in filling.changed.drain(..) {
            let at = variable as usize;
            filling.is_changed[at] = false;
            let size = (filling.around[at] + filling.weights[at]) as f64 * UNIT * heuristic.size_share;
            let score = if filling.fill[at] == 0 { 0.0 } else { filling.fill[at] as f64 + size };
            keys[at] = (score * (1.0 + (heuristic.noise + 1e-6) * random.random::<f64>())).to_bits();
            // Scores are not negative, so the sign bit is free to put the late variables last.
            keys[at] |= u64::from(is_late(at)) << 63;
            queue.push(Reverse((keys[at], variable)));
        }
        let Some(Reverse((key, variable))) = queue.pop() else { break };
        let at = variable as usize;
        if done[at] || key != keys[at] {
            continue;
        }
        let clique = filling.eliminate(variable);
        if clique.len() > 30 || sequence.len() % 256 == 0 {
            control.check()?;
        }
        entries +=
            clique.iter().fold(graph.states[at] as f64, |size, &v| size * graph.states[v as usize] as f64);
        done[at] = true;
        sequence.push(at);
    }
    if sequence.len() < count {
        let mut rest: Vec<usize> = (0..count).filter(|&variable| !done[variable]).collect();
        rest.sort_by_key(|&variable| (is_late(variable), filling.neighbours[variable].len()));
        sequence.extend(rest);
        entries = f64::INFINITY;
    }
    control.check()?;
    Ok((Order { sequence: postorder(&graph.pseudo_tree(&sequence)), entries }, filling.work()))
}
