//! The first step of two-step sampling: each sample picks a partial solution tree, with probability
//! in proportion to its bound. The proposal then draws only what lies below its open leaves.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::Stream;
use rand::RngExt;

use super::{Below, SearchTree};

/// Stands for a state where a sample leaves the tree.
const OPEN: u32 = u32::MAX;

/// What the tree decided for a block of samples.
pub struct Descents<'a> {
    ends: &'a [usize],
    /// For each level, the samples that the tree has a state for, or that leave the tree there.
    decisions: Vec<Vec<(u32, u32)>>,
    /// For each sample, the level before which the proposal is in charge.
    open_until: Vec<u32>,
}

impl<'a> Descents<'a> {
    /// Walks down once for each of `masses`, and adds to it the mass of what the walk fixed or solved.
    pub fn new(tree: &'a SearchTree, masses: &mut [f64], random: &mut Stream) -> Self {
        let nodes = &tree.arena.nodes;
        let mut decisions = vec![Vec::new(); tree.ends.len()];
        let root = tree.below[tree.ends.len()];
        // All samples move one node at a time, so that their cache misses overlap.
        let mut walkers: Vec<(usize, usize, Below)> =
            (0..masses.len()).map(|sample| (sample, 0, root)).collect();
        let mut moved = Vec::new();
        while !walkers.is_empty() {
            for (sample, index, below) in walkers.drain(..) {
                let node = &nodes[index];
                masses[sample] += if node.is_solved() { node.upper } else { node.weight };
                match (below, node.first_child()) {
                    _ if node.is_solved() => {}
                    (Below::States(level), Some(mut child)) => {
                        let (mut target, mut chosen): (f64, _) = (random.random(), child);
                        loop {
                            if nodes[child].upper > LOG_ZERO {
                                chosen = child;
                            }
                            if nodes[child].is_last() {
                                break;
                            }
                            target -= (node.weight + nodes[child].upper - node.upper).exp();
                            if target < 0.0 {
                                break;
                            }
                            child += 1;
                        }
                        decisions[level].push((sample as u32, nodes[chosen].label() as u32));
                        moved.push((sample, chosen, tree.below[level]));
                    }
                    (Below::States(level), None) => decisions[level].push((sample as u32, OPEN)),
                    (Below::Branches(list), first) => {
                        for (place, &level) in tree.branches[list].iter().enumerate() {
                            match first {
                                Some(first) => moved.push((sample, first + place, Below::States(level))),
                                None => decisions[level].push((sample as u32, OPEN)),
                            }
                        }
                    }
                    (Below::Nothing, _) => {}
                }
            }
            std::mem::swap(&mut walkers, &mut moved);
        }
        Self { ends: &tree.ends, decisions, open_until: vec![0; masses.len()] }
    }

    /// Replaces the proposal's draws at a level wherever it is not in charge. Levels come in order.
    #[inline(always)]
    pub fn overrule(&mut self, level: usize, states: &mut [u32], ratios: &mut [f64], gains: &mut [f64]) {
        for &(sample, state) in &self.decisions[level] {
            match state {
                OPEN => self.open_until[sample as usize] = self.ends[level] as u32,
                _ => states[sample as usize] = state,
            }
        }
        for ((ratio, gain), &until) in ratios.iter_mut().zip(gains).zip(&self.open_until) {
            let open = (level as u32) < until;
            (*ratio, *gain) = if open { (*ratio, *gain) } else { (0.0, 0.0) };
        }
    }
}
