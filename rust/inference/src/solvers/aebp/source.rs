//! Where factors come from: a model in memory, or one that is made up as it is read.
//!
//! A source has applied the evidence, so no observed variable is in any scope that it gives.

use std::collections::{HashMap, HashSet};

use boundwise_core::Stop;

use crate::prepare::query::{Problem, Relevance};
use boundwise_model::{Values, Variable};

/// Which table a revealed factor was made from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// The factor with this index.
    Table(usize),
    /// Virtual evidence on the variable that was revealed.
    Likelihood,
}

#[derive(Debug, Clone)]
pub struct Revealed {
    pub origin: Origin,
    /// Each variable with its number of states. The last changes fastest.
    pub scope: Vec<(Variable, usize)>,
    /// Logarithms.
    pub values: Vec<f64>,
}

pub trait Source {
    /// The factors of `variable` that were not given before. Called once at most for a variable, and
    /// no factor given later may name it.
    fn reveal(&mut self, variable: Variable) -> Result<Vec<Revealed>, Stop>;

    /// Whether `reveal` may have something to give, for a variable that was not yet revealed.
    fn is_open(&mut self, variable: Variable) -> bool;

    /// About how many factors name the variable, if that is known without reading them.
    fn degree(&self, _variable: Variable) -> usize {
        1
    }

    /// The fraction by which factors that the source holds back may change a probability.
    fn drift(&self) -> f64 {
        0.0
    }
}

/// The source for a model in memory. It holds back the tables that cannot change the query.
pub(crate) struct ModelSource<'a> {
    problem: &'a Problem<'a>,
    relevance: Relevance<'a>,
    given: HashSet<usize>,
    /// How many of a variable's factors are known to be given or to be irrelevant.
    passed: HashMap<Variable, usize>,
}

impl<'a> ModelSource<'a> {
    pub fn new(problem: &'a Problem<'a>, query: Variable) -> Self {
        Self {
            problem,
            relevance: Relevance::new(problem, &[query]),
            given: HashSet::new(),
            passed: HashMap::new(),
        }
    }

    fn next_factor(&mut self, variable: Variable) -> Option<usize> {
        let passed = self.passed.entry(variable).or_default();
        while let Some(&index) = self.problem.structure.factors_of(variable).get(*passed) {
            if !self.given.contains(&index) && self.relevance.matters(index) {
                return Some(index);
            }
            *passed += 1;
        }
        None
    }
}

impl Source for ModelSource<'_> {
    fn reveal(&mut self, variable: Variable) -> Result<Vec<Revealed>, Stop> {
        let mut factors = Vec::new();
        while let Some(index) = self.next_factor(variable) {
            self.given.insert(index);
            let factor = self.problem.conditioned(index);
            let (scope, values) = match (&factor.values, factor.fold()) {
                (_, Some(fold)) if fold.table_size() > 1e6 => {
                    return Err(Stop::Memory);
                }
                (_, Some(fold)) => (fold.table().0, fold.table().1),
                (Values::Plain(values), _) => {
                    (factor.scope.to_vec(), values.iter().map(|value| value.ln()).collect())
                }
                _ => (factor.scope.to_vec(), factor.entries().map_or(Vec::new(), |(logs, _)| logs.to_vec())),
            };
            let scope = scope.into_iter().map(|variable| (variable, self.problem.states(variable))).collect();
            factors.push(Revealed { origin: Origin::Table(index), scope, values });
        }
        if let Some(values) = self.problem.likelihood(variable) {
            let scope = vec![(variable, values.len())];
            factors.push(Revealed {
                origin: Origin::Likelihood,
                scope,
                values: values.iter().map(|value| value.ln()).collect(),
            });
        }
        Ok(factors)
    }

    fn is_open(&mut self, variable: Variable) -> bool {
        self.problem.likelihood(variable).is_some() || self.next_factor(variable).is_some()
    }

    fn degree(&self, variable: Variable) -> usize {
        self.problem.structure.factors_of(variable).len()
    }

    fn drift(&self) -> f64 {
        self.problem.structure.drift
    }
}
