//! A formula. Its value is `scale` times the sum, over its solutions, of the product of their literals' weights.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::gates::Gate;
use boundwise_model::{Factor, Model};
use boundwise_tables::table::Scale;
use serde::{Deserialize, Serialize};

use crate::prepare::network::{Network, find_root};
use crate::prepare::order::Graph;

/// Twice the number of a Boolean variable, plus the value that it is said to have.
pub type Literal = u32;

/// A longer clause becomes a gate, and not one table.
const LONGEST_TABLE: usize = 6;
/// A longer clause is a chain in the graph, since a clique would take the square of its length.
const LONGEST_CLIQUE: usize = 100;

pub fn boolean(literal: Literal) -> usize {
    literal as usize / 2
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Formula {
    /// No clause is empty, or has a variable twice.
    literals: Vec<Literal>,
    ends: Vec<u32>,
    /// The logarithm of each literal's weight, which is finite.
    pub weights: Vec<f64>,
    pub scale: Scale,
    /// A solution, where one is known.
    pub solution: Option<Vec<bool>>,
}

impl Formula {
    pub fn booleans(&self) -> usize {
        self.weights.len() / 2
    }

    /// Adds a variable whose literals weigh one, and returns the literal that says it is false.
    pub fn add_boolean(&mut self) -> Literal {
        self.weights.extend([0.0; 2]);
        self.weights.len() as Literal - 2
    }

    pub fn push(&mut self, literals: &[Literal]) {
        if literals.is_empty() {
            return self.scale.multiply(LOG_ZERO);
        }
        self.literals.extend(literals);
        self.ends.push(self.literals.len() as u32);
    }

    /// Multiplies a literal's weight by e^`log`, which may be zero.
    pub fn weigh(&mut self, literal: Literal, log: f64) {
        if log == LOG_ZERO {
            return self.push(&[literal ^ 1]);
        }
        self.weights[literal as usize] += log;
        self.scale.allow(f64::EPSILON * (self.weights[literal as usize].abs() + 2.0 * log.abs()));
    }

    /// Where a clause lies among the literals of all clauses.
    #[inline]
    pub fn span(&self, index: usize) -> std::ops::Range<usize> {
        index.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[index] as usize
    }

    #[inline]
    pub fn clause(&self, index: usize) -> &[Literal] {
        &self.literals[self.span(index)]
    }

    pub fn clauses(&self) -> impl ExactSizeIterator<Item = &[Literal]> + Clone {
        (0..self.ends.len()).map(|index| self.clause(index))
    }

    /// The number of literals in all clauses.
    pub fn size(&self) -> usize {
        self.literals.len()
    }

    /// The clauses that each literal is in.
    pub fn occurrences(&self) -> Vec<Vec<u32>> {
        let mut occurrences = vec![Vec::new(); self.weights.len()];
        for (clause, index) in self.clauses().zip(0..) {
            clause.iter().for_each(|&literal| occurrences[literal as usize].push(index));
        }
        occurrences
    }

    /// The logarithm of the sum of a variable's two weights.
    pub fn both(&self, variable: usize) -> f64 {
        log_add(self.weights[2 * variable], self.weights[2 * variable + 1])
    }

    /// A bound on the rounding in the logarithm of any sum over assignments that is taken variable by
    /// variable. Such a logarithm moves by no more than those of its terms do, so the error is at most that
    /// of the steps to one assignment. There are under eight for each variable, and none has a result larger
    /// than the total magnitude of the weights, plus one for each variable.
    pub fn rounding(&self) -> f64 {
        let magnitude: f64 = self.weights.chunks(2).map(|pair| pair[0].abs().max(pair[1].abs()) + 1.0).sum();
        4.0 * f64::EPSILON * self.booleans() as f64 * (magnitude + 4.0)
    }

    /// Bounds on the formula's value, from bounds on such a sum.
    pub fn scaled(&self, sum: Interval) -> Interval {
        self.scale.interval() + sum.padded(self.rounding())
    }

    /// A lower bound on the logarithm of an assignment's weight, with the scale.
    pub fn mass(&self, values: &[bool]) -> f64 {
        let weight = |(variable, &value): (usize, &bool)| self.weights[2 * variable + usize::from(value)];
        self.scaled(Interval::point(values.iter().enumerate().map(weight).sum())).lower
    }

    /// The weight of the known solution, and that of all assignments.
    pub fn crude_bounds(&self) -> Interval {
        let all =
            self.scaled(Interval::at_most((0..self.booleans()).map(|variable| self.both(variable)).sum()));
        all.narrowed(Interval::at_least(self.solution.as_ref().map_or(LOG_ZERO, |values| self.mass(values))))
    }

    /// Which variables share a clause.
    pub fn graph(&self) -> Graph {
        let scope = |literals: &[Literal]| Vec::from_iter(literals.iter().map(|&literal| boolean(literal)));
        let pieces = self
            .clauses()
            .flat_map(|clause| clause.windows(if clause.len() > LONGEST_CLIQUE { 2 } else { clause.len() }));
        let mut scopes: Vec<Vec<usize>> = pieces.map(scope).collect();
        scopes.iter_mut().for_each(|scope| scope.sort_unstable());
        scopes.sort_unstable();
        scopes.dedup();
        Graph::new(&vec![2; self.booleans()], scopes.iter().map(Vec::as_slice))
    }

    /// Splits into a constant and the connected components, whose variables are numbered afresh.
    pub fn into_components(mut self) -> (Scale, Vec<Self>) {
        let mut leaders: Vec<usize> = (0..self.booleans()).collect();
        for pair in self.clauses().flat_map(|clause| clause.windows(2)) {
            let [a, b] = [pair[0], pair[1]].map(|literal| find_root(&mut leaders, boolean(literal)));
            leaders[a.max(b)] = a.min(b);
        }
        let mut is_used = vec![false; self.booleans()];
        self.literals.iter().for_each(|&literal| is_used[boolean(literal)] = true);
        let (mut components, mut places) = (Vec::<Self>::new(), vec![(0, 0); self.booleans()]);
        for variable in 0..self.booleans() {
            if !is_used[variable] {
                self.scale.multiply(self.both(variable));
                self.scale.allow(4.0 * f64::EPSILON);
                continue;
            }
            let leader = find_root(&mut leaders, variable);
            if leader == variable {
                places[leader].0 = components.len();
                components
                    .push(Self { solution: self.solution.as_ref().map(|_| Vec::new()), ..Self::default() });
            }
            let component = &mut components[places[leader].0];
            places[variable] = (places[leader].0, component.weights.len() as Literal);
            component.weights.extend(&self.weights[2 * variable..][..2]);
            if let (Some(own), Some(whole)) = (&mut component.solution, &self.solution) {
                own.push(whole[variable]);
            }
        }
        for clause in self.clauses() {
            let renamed =
                Vec::from_iter(clause.iter().map(|&literal| places[boolean(literal)].1 + literal % 2));
            components[places[boolean(clause[0])].0].push(&renamed);
        }
        (self.scale, components)
    }

    /// A network of the same value.
    pub fn network(&self, control: &Control) -> Result<Network, Stop> {
        let factor = |clause: &[Literal]| {
            let scope = Vec::from_iter(clause.iter().map(|&literal| boolean(literal)));
            if clause.len() > LONGEST_TABLE {
                let signs = clause.iter().map(|literal| literal % 2 == 1).collect();
                return Factor::gate(scope, Gate::Clause { signs });
            }
            let mut logs = vec![0.0; 1 << clause.len()];
            logs[clause.iter().fold(0, |entry, &literal| 2 * entry + 1 - literal as usize % 2)] = LOG_ZERO;
            Factor::logs(scope, logs)
        };
        let weighted = self.weights.chunks(2).enumerate().filter(|(_, pair)| *pair != [0.0; 2]);
        let weights = weighted.map(|(variable, pair)| Factor::logs(vec![variable], pair));
        // A model refuses only a size that is past its limits.
        let model = Model::new(vec![2; self.booleans()], self.clauses().map(factor).chain(weights).collect());
        let mut network = Network::summed(&model.map_err(|_| Stop::Memory)?, &[], false, control)?;
        network.scale.combine(self.scale);
        Ok(network)
    }
}
