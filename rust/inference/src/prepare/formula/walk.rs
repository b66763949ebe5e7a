//! Local search for a solution, with weights that grow on the clauses that stay false (after PAWS, by
//! Thornton, Pham, Bain and Ferreira, 2004). It finds at once what takes clause learning hours on random
//! formulas, and it proves nothing.

use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Stop};
use rand::RngExt;

use super::clauses::{Formula, boolean};

/// A step looks at the variables of this many false clauses.
const MOST_SEEN: usize = 40;
/// The chance of a move that gains nothing, where none gains.
const SIDEWAYS: f64 = 0.15;
/// All weights fall once after this many rises.
const RISES: u32 = 10;

#[derive(Clone, Copy, Default)]
struct State {
    /// The number of true literals, and the exclusive or of their variables.
    count: u32,
    holders: u32,
    weight: i32,
    /// Its place among the false clauses.
    place: u32,
}

pub struct Walk {
    pub values: Vec<bool>,
    occurrences: Vec<Vec<u32>>,
    states: Vec<State>,
    /// The weight that a flip of each variable would take off the false clauses.
    gains: Vec<i32>,
    broken: Vec<u32>,
    heavy: Vec<u32>,
    rises: u32,
    random: Stream,
    pub work: f64,
}

impl Walk {
    pub fn new(formula: &Formula) -> Self {
        let mut walk = Self {
            values: vec![false; formula.booleans()],
            occurrences: formula.occurrences(),
            states: vec![State::default(); formula.clauses().len()],
            gains: vec![0; formula.booleans()],
            broken: Vec::new(),
            heavy: Vec::new(),
            rises: 0,
            random: stream(0, 0),
            work: 30.0 * formula.size() as f64,
        };
        for (clause, index) in formula.clauses().zip(0..) {
            let state = &mut walk.states[index as usize];
            for literal in clause.iter().filter(|&literal| literal % 2 == 0) {
                (state.count, state.holders) = (state.count + 1, state.holders ^ (literal / 2));
            }
            if state.count == 0 {
                state.place = walk.broken.len() as u32;
                walk.broken.push(index);
            }
            walk.reweigh(formula, index, 1);
        }
        walk
    }

    /// Goes on for about `work`, and says whether the values are a solution.
    pub fn search(&mut self, formula: &Formula, work: f64, control: &Control) -> Result<bool, Stop> {
        let (end, mut checked) = (self.work + work, self.work);
        while !self.broken.is_empty() && self.work < end {
            if self.work > checked + 1e6 {
                control.check()?;
                checked = self.work;
            }
            let first = self.random.random_range(0..self.broken.len());
            let (mut best, mut ties) = ((i32::MIN, 0), 0);
            for &index in self.broken[first..].iter().chain(&self.broken[..first]).take(MOST_SEEN) {
                let clause = formula.clause(index as usize);
                self.work += 15.0 + 3.0 * clause.len() as f64;
                for variable in clause.iter().map(|&literal| boolean(literal)) {
                    let gain = self.gains[variable];
                    if gain >= best.0 {
                        ties = if gain > best.0 { 1 } else { ties + 1 };
                        if ties == 1 || self.random.random_range(0..ties) == 0 {
                            best = (gain, variable);
                        }
                    }
                }
            }
            if best.0 > 0 || (best.0 == 0 && self.random.random_bool(SIDEWAYS)) {
                self.flip(formula, best.1);
            } else {
                self.raise_weights(formula);
            }
        }
        Ok(self.broken.is_empty())
    }

    fn raise_weights(&mut self, formula: &Formula) {
        for place in 0..self.broken.len() {
            let index = self.broken[place];
            if self.states[index as usize].weight == 1 {
                self.heavy.push(index);
            }
            self.reweigh(formula, index, 1);
        }
        self.rises = (self.rises + 1) % RISES;
        if self.rises == 0 {
            let mut heavy = std::mem::take(&mut self.heavy);
            heavy.iter().for_each(|&index| self.reweigh(formula, index, -1));
            heavy.retain(|&index| self.states[index as usize].weight > 1);
            self.heavy = heavy;
        }
    }

    fn reweigh(&mut self, formula: &Formula, index: u32, change: i32) {
        self.work += 12.0;
        let state = &mut self.states[index as usize];
        state.weight += change;
        match state.count {
            0 => self.credit(formula, index, change),
            1 => self.gains[state.holders as usize] -= change,
            _ => {}
        }
    }

    fn credit(&mut self, formula: &Formula, index: u32, change: i32) {
        let clause = formula.clause(index as usize);
        self.work += 10.0 + clause.len() as f64;
        clause.iter().for_each(|&literal| self.gains[boolean(literal)] += change);
    }

    fn flip(&mut self, formula: &Formula, variable: usize) {
        self.values[variable] ^= true;
        let now_true = 2 * variable + usize::from(self.values[variable]);
        for literal in [now_true, now_true ^ 1] {
            self.work += 15.0 + 5.0 * self.occurrences[literal].len() as f64;
            for place in 0..self.occurrences[literal].len() {
                let index = self.occurrences[literal][place];
                let state = &mut self.states[index as usize];
                let before = *state;
                state.holders ^= variable as u32;
                state.count = if literal == now_true { state.count + 1 } else { state.count - 1 };
                match (before.count, state.count) {
                    (1, 2) => self.gains[before.holders as usize] += before.weight,
                    (2, 1) => self.gains[state.holders as usize] -= before.weight,
                    (0, _) => {
                        self.gains[variable] -= before.weight;
                        self.credit(formula, index, -before.weight);
                        self.broken.swap_remove(before.place as usize);
                        if let Some(&moved) = self.broken.get(before.place as usize) {
                            self.states[moved as usize].place = before.place;
                        }
                    }
                    (_, 0) => {
                        state.place = self.broken.len() as u32;
                        self.broken.push(index);
                        self.gains[variable] += before.weight;
                        self.credit(formula, index, before.weight);
                    }
                    _ => {}
                }
            }
        }
    }
}
