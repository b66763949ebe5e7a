//! Scopes as sorted lists of ranks, where the variable eliminated last has rank 0.
//!
//! A message has its axes in this order, so the next variable to go is always its contiguous one.

use smallvec::SmallVec;

use boundwise_model::Variable;

/// A scope in increasing rank.
pub type Ranked = SmallVec<[u32; 4]>;

pub struct Ranks {
    ranks: Vec<u32>,
    variables: Vec<Variable>,
    states: Vec<f64>,
}

impl Ranks {
    pub fn new(states: &[usize], sequence: &[Variable]) -> Self {
        let variables: Vec<Variable> = sequence.iter().rev().copied().collect();
        let mut ranks = vec![0; states.len()];
        for (rank, &variable) in variables.iter().enumerate() {
            ranks[variable] = rank as u32;
        }
        Self { ranks, states: variables.iter().map(|&variable| states[variable] as f64).collect(), variables }
    }

    pub fn count(&self) -> usize {
        self.variables.len()
    }

    pub fn variable(&self, rank: u32) -> Variable {
        self.variables[rank as usize]
    }

    pub fn of(&self, scope: &[Variable]) -> Ranked {
        let mut ranked: Ranked = scope.iter().map(|&variable| self.ranks[variable]).collect();
        ranked.sort_unstable();
        ranked
    }

    pub fn variables(&self, ranked: &[u32]) -> Vec<Variable> {
        ranked.iter().map(|&rank| self.variables[rank as usize]).collect()
    }

    /// The number of joint states.
    pub fn size(&self, ranked: &[u32]) -> f64 {
        ranked.iter().map(|&rank| self.states[rank as usize]).product()
    }

    /// The number of variables of `scope` that `base` lacks, and of their joint states.
    pub fn growth(&self, base: &[u32], scope: &[u32]) -> (usize, f64) {
        let new = scope.iter().filter(|rank| base.binary_search(rank).is_err());
        new.fold((0, 1.0), |(count, size), &rank| (count + 1, size * self.states[rank as usize]))
    }

    pub fn unite(base: &mut Ranked, scope: &[u32]) {
        base.extend_from_slice(scope);
        // The stable sort merges two sorted runs in linear time.
        base.sort();
        base.dedup();
    }

    pub fn common(first: &[u32], second: &[u32]) -> Ranked {
        first.iter().copied().filter(|rank| second.binary_search(rank).is_ok()).collect()
    }
}
