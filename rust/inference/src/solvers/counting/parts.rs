//! Splits what is left of a formula under an assignment into parts that share no variable.

use boundwise_core::logspace::log_add;

use super::cache::Key;
use super::propagation::{Assignment, Truth};
use crate::prepare::formula::{Formula, boolean};
use crate::prepare::network::find_root;

/// Marks a clause that has lost a literal.
const SHORTENED: u32 = 1 << 31;
/// Propagation alone deals with clauses of two literals, so a longer one counts as this many.
const LONG_CLAUSE: u32 = 9;

/// Open variables and the clauses on them that are not yet true, both in increasing order.
#[derive(Default)]
pub struct Part {
    pub variables: Vec<u32>,
    clauses: Vec<u32>,
}

impl Part {
    pub fn whole(formula: &Formula) -> Self {
        let up_to = |count: usize| (0..count as u32).collect();
        Self { variables: up_to(formula.booleans), clauses: up_to(formula.weights.len()) }
    }

    /// Parts with equal keys have equal values. The variables alone say which clauses are whole.
    pub fn key(&self) -> Key {
        let shortened = self.clauses.iter().filter(|&clause| clause & SHORTENED != 0);
        Key::new(self.variables.iter().copied(), shortened.map(|clause| clause & !SHORTENED))
    }

    pub fn size(&self) -> usize {
        self.variables.len() + self.clauses.len()
    }
}

pub struct Splitter {
    leaders: Vec<usize>,
    /// For each variable, the clauses of its part that it is in.
    pub frequencies: Vec<u32>,
    /// For each leader: its variables, its clauses, and the place of its part.
    sizes: Vec<(usize, usize)>,
    places: Vec<usize>,
    /// For each literal, the weight that it takes on by being false, from clauses on it alone.
    alone: Vec<f64>,
    /// Clauses that are not yet true, each with an open variable.
    live: Vec<(u32, usize)>,
    /// The largest magnitude that a sum of weights has had.
    pub largest: f64,
}

impl Splitter {
    pub fn new(count: usize) -> Self {
        Self {
            leaders: vec![0; count],
            frequencies: vec![0; count],
            sizes: vec![(0, 0); count],
            places: vec![0; count],
            alone: vec![0.0; 2 * count],
            live: Vec::new(),
            largest: 0.0,
        }
    }

    /// The logarithm of all that is settled, and the parts of two or more variables, the smallest last.
    pub fn split(&mut self, part: &Part, formula: &Formula, assignment: &Assignment) -> (f64, Vec<Part>) {
        let open = || {
            let variables =
                part.variables.iter().filter(|&variable| assignment.truth(2 * variable) == Truth::Open);
            variables.map(|&variable| variable as usize)
        };
        for variable in open() {
            (self.leaders[variable], self.frequencies[variable], self.sizes[variable]) =
                (variable, 0, (0, 0));
            self.alone[2 * variable..2 * variable + 2].fill(0.0);
        }
        let (mut settled, mut magnitude) = self.join(part, formula, assignment);
        for variable in open() {
            self.leaders[variable] = find_root(&mut self.leaders, variable);
            self.sizes[self.leaders[variable]].0 += 1;
        }
        self.live.iter().for_each(|&(_, variable)| self.sizes[self.leaders[variable]].1 += 1);
        let mut parts: Vec<Part> = Vec::new();
        for variable in open() {
            let leader = self.leaders[variable];
            let (variables, clauses) = self.sizes[leader];
            if variables == 1 {
                settled += log_add(self.alone[2 * variable], self.alone[2 * variable + 1]);
                magnitude += 1.0;
                continue;
            } else if leader == variable {
                self.places[leader] = parts.len();
                parts.push(Part {
                    variables: Vec::with_capacity(variables),
                    clauses: Vec::with_capacity(clauses),
                });
            }
            parts[self.places[leader]].variables.push(variable as u32);
        }
        for &(clause, variable) in &self.live {
            if self.sizes[self.leaders[variable]].0 > 1 {
                parts[self.places[self.leaders[variable]]].clauses.push(clause);
            }
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.variables.len()));
        self.largest = self.largest.max(magnitude);
        (settled, parts)
    }

    /// Joins the open variables of each live clause under the least of them. Returns the weight of the
    /// false clauses, and the total magnitude of the weights that were added anywhere.
    fn join(&mut self, part: &Part, formula: &Formula, assignment: &Assignment) -> (f64, f64) {
        let (mut settled, mut magnitude) = (0.0, 0.0);
        self.live.clear();
        for clause in part.clauses.iter().map(|clause| clause & !SHORTENED) {
            let literals = formula.clause(clause as usize);
            if literals.iter().any(|&literal| assignment.truth(literal) == Truth::True) {
                continue;
            }
            let (mut count, mut leader, mut last) = (0, usize::MAX, 0);
            for &literal in literals.iter().filter(|&&literal| assignment.truth(literal) == Truth::Open) {
                self.frequencies[boolean(literal)] += if literals.len() > 2 { LONG_CLAUSE } else { 1 };
                let root = find_root(&mut self.leaders, boolean(literal));
                if count > 0 {
                    self.leaders[root.max(leader)] = root.min(leader);
                }
                (count, leader, last) = (count + 1, root.min(leader), literal);
            }
            if count <= 1 {
                let weight = formula.weights[clause as usize];
                *if count == 0 { &mut settled } else { &mut self.alone[last as usize] } += weight;
                magnitude += if weight.is_finite() { weight.abs() } else { 0.0 };
            }
            if count > 0 {
                self.live.push((clause | if count < literals.len() { SHORTENED } else { 0 }, leader));
            }
        }
        (settled, magnitude)
    }
}
