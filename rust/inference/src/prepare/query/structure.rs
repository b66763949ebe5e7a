//! What is worked out once for a model, so that a query need not read all of it.
//!
//! Conditional tables are found from the numbers, not from the file's type. A variable that sits in
//! one table, whose rows over it all have the same sum, is that table's child; the table is peeled
//! off, and this repeats. So children are peeled before their parents, the peeled tables form no
//! directed cycle, and a Markov network with Bayesian fringes is understood too.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_model::{Factor, Model, Values, Variable};

/// Row sums that differ by a smaller fraction count as equal. What they do differ by is in `drift`.
const ROW_TOLERANCE: f64 = 1e-12;
const NONE: usize = usize::MAX;

#[derive(Debug, Clone)]
pub struct Structure {
    /// The factors of variable `v` are `adjacent[starts[v]..starts[v + 1]]`.
    starts: Vec<usize>,
    adjacent: Vec<usize>,
    /// For each factor.
    child: Vec<Variable>,
    /// For each variable: its place in the order of peeling, and its conditional table.
    peeled: Vec<(usize, usize)>,
    /// Skipping any conditional tables changes no probability by a larger fraction than this.
    pub(crate) drift: f64,
    /// The number of entries in all tables.
    pub(crate) entries: usize,
    pub(crate) has_zeros: bool,
    /// Whether a table that is not conditional has a zero, so that Z may be zero without evidence.
    pub(crate) has_constraints: bool,
    /// Whether some table is zero throughout.
    pub(crate) is_void: bool,
}

impl Structure {
    pub fn new(model: &Model) -> Self {
        let (variables, factors) = (model.cardinalities().len(), model.factors());
        let mut degrees = vec![0; variables];
        factors.iter().flat_map(|factor| &factor.scope).for_each(|&variable| degrees[variable] += 1);
        let mut starts = vec![0; variables + 1];
        for variable in 0..variables {
            starts[variable + 1] = starts[variable] + degrees[variable];
        }
        let mut next = starts.clone();
        let mut adjacent = vec![0; starts[variables]];
        for (index, factor) in factors.iter().enumerate() {
            for &variable in &factor.scope {
                adjacent[next[variable]] = index;
                next[variable] += 1;
            }
        }
        let mut structure = Self {
            starts,
            adjacent,
            child: vec![NONE; factors.len()],
            peeled: vec![(NONE, NONE); variables],
            drift: 0.0,
            entries: 0,
            has_zeros: false,
            has_constraints: false,
            is_void: false,
        };
        structure.peel(model, degrees);
        for (factor, &child) in factors.iter().zip(&structure.child) {
            let has_zeros = factor.may_have_zeros();
            structure.entries += factor.size();
            structure.has_zeros |= has_zeros;
            structure.has_constraints |= has_zeros && child == NONE;
            structure.is_void |= has_zeros && factor.is_void();
        }
        structure
    }

    fn peel(&mut self, model: &Model, mut degrees: Vec<usize>) {
        // A queue, not a stack: ranks then grow with the distance from the leaves.
        let mut queue: Vec<Variable> = (0..degrees.len()).filter(|&v| degrees[v] == 1).collect();
        let mut rank = 0;
        while let Some(&variable) = queue.get(rank) {
            rank += 1;
            let Some(&index) = self.factors_of(variable).iter().find(|&&index| self.child[index] == NONE)
            else {
                continue;
            };
            let factor = &model.factors()[index];
            let Some(spread) = spread_of_row_sums(model, factor, variable) else { continue };
            self.drift += spread + f64::EPSILON * model.cardinalities()[variable] as f64;
            self.child[index] = variable;
            self.peeled[variable] = (rank, index);
            for &parent in &factor.scope {
                degrees[parent] -= 1;
                if degrees[parent] == 1 {
                    queue.push(parent);
                }
            }
        }
    }

    pub(crate) fn factors_of(&self, variable: Variable) -> &[usize] {
        &self.adjacent[self.starts[variable]..self.starts[variable + 1]]
    }

    /// The child of a conditional table.
    pub(crate) fn child(&self, factor: usize) -> Option<Variable> {
        Some(self.child[factor]).filter(|&child| child != NONE)
    }

    /// The conditional table whose child is `variable`.
    pub(crate) fn table_of(&self, variable: Variable) -> Option<usize> {
        Some(self.peeled[variable].1).filter(|&factor| factor != NONE)
    }

    /// Every variable has a higher rank than its children.
    pub(crate) fn rank(&self, variable: Variable) -> usize {
        self.peeled[variable].0
    }
}

/// By what fraction the sums over `variable` differ, if they are equal and positive.
fn spread_of_row_sums(model: &Model, factor: &Factor, variable: Variable) -> Option<f64> {
    let states = model.cardinalities()[variable];
    let stride = || -> usize {
        let later = factor.scope.iter().rev().take_while(|&&other| other != variable);
        later.map(|&other| model.cardinalities()[other]).product()
    };
    let extremes = |entries: &[f64], zero: f64, add: fn(f64, f64) -> f64| {
        let (stride, mut least, mut most) = (stride(), f64::INFINITY, zero);
        for block in entries.chunks_exact(states * stride) {
            for offset in 0..stride {
                let sum = block[offset..].iter().step_by(stride).fold(zero, |sum, &entry| add(sum, entry));
                (least, most) = (least.min(sum), most.max(sum));
            }
        }
        (least, most)
    };
    let spread = match &factor.values {
        Values::Plain(values) => {
            let (least, most) = extremes(values, 0.0, |sum, value| sum + value);
            most / least - 1.0
        }
        Values::Logs(logs) => {
            let (least, most) = extremes(logs, LOG_ZERO, log_add);
            most - least + f64::EPSILON * states as f64 * most.abs()
        }
        // A gate is normalised by its definition, and not by its numbers.
        Values::Gate(gate) if gate.has_output() && factor.scope.last() == Some(&variable) => 0.0,
        Values::Gate(_) => return None,
    };
    Some(spread).filter(|&spread| spread <= ROW_TOLERANCE)
}
