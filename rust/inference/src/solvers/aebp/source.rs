//! Where factors come from: a model in memory, or one that is made up as it is read.
//!
//! A source has applied the evidence, so no observed variable is in any scope that it gives.

use std::collections::{HashMap, HashSet};

use boundwise_core::Stop;

use crate::prepare::query::{Problem, Relevance};
use boundwise_model::gates::Fold;
use boundwise_model::{Entries, Factor, Values, Variable};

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
    pub content: Content,
}

#[derive(Debug, Clone)]
pub enum Content {
    Logs(Vec<f64>),
    /// The scope is the fold's.
    Gate(Box<Fold>),
}

impl Revealed {
    /// A factor without the variables that `fixed` gives a state.
    pub fn new(
        origin: Origin,
        factor: &Factor,
        states: impl Fn(Variable) -> usize,
        fixed: impl Fn(Variable) -> Option<usize>,
    ) -> Self {
        let free = factor.scope.iter().copied().filter(|&variable| fixed(variable).is_none());
        let scope = free.map(|variable| (variable, states(variable))).collect();
        let content = match factor.fold() {
            Some(mut fold) => {
                fold.fix(fixed);
                Content::Gate(Box::new(fold))
            }
            None => Content::Logs(match factor.conditioned(states, fixed).values {
                Values::Plain(values) => values.iter().map(|value| value.ln()).collect(),
                Values::Logs(logs) => logs.into_vec(),
                Values::Gate(_) => unreachable!("a table stays a table"),
            }),
        };
        Self { origin, scope, content }
    }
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

    /// A guess at the variable's distribution, if one table gives it at a glance. No bound depends on it.
    fn prior(&self, _variable: Variable) -> Option<Entries> {
        None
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
        let (problem, mut factors) = (self.problem, Vec::new());
        let revealed = |origin, factor: &Factor| {
            Revealed::new(origin, factor, |v| problem.states(v), |v| problem.fixed(v))
        };
        while let Some(index) = self.next_factor(variable) {
            self.given.insert(index);
            factors.push(revealed(Origin::Table(index), &problem.model.factors()[index]));
        }
        if let Some(values) = problem.likelihood(variable) {
            factors.push(revealed(Origin::Likelihood, &Factor::table(vec![variable], values)));
        }
        Ok(factors)
    }

    fn is_open(&mut self, variable: Variable) -> bool {
        self.problem.likelihood(variable).is_some() || self.next_factor(variable).is_some()
    }

    fn degree(&self, variable: Variable) -> usize {
        self.problem.structure.factors_of(variable).len()
    }

    fn prior(&self, variable: Variable) -> Option<Entries> {
        /// How many factors of the variable are looked at, and how many variables they may have.
        const GLANCE: usize = 4;
        let (problem, factors) = (self.problem, self.problem.model.factors());
        let is_alone = |factor: &&Factor| {
            let others_are_fixed =
                || factor.scope.iter().all(|&v| v == variable || problem.fixed(v).is_some());
            factor.scope.len() <= GLANCE && others_are_fixed()
        };
        let near = problem.structure.factors_of(variable).iter().take(GLANCE);
        let factor = near.map(|&index| &factors[index]).find(is_alone)?;
        let mut weights = match factor.plain().filter(|_| factor.scope.len() == 1) {
            Some(values) => Entries::from_slice(values),
            None => {
                let log = |state| {
                    factor.log_at(problem.model.cardinalities(), |v| problem.fixed(v).unwrap_or(state))
                };
                (0..problem.states(variable)).map(|state| log(state).exp()).collect()
            }
        };
        let total = Some(weights.iter().sum::<f64>()).filter(|total| total.is_normal())?;
        weights.iter_mut().for_each(|weight| *weight /= total);
        Some(weights)
    }

    fn drift(&self) -> f64 {
        self.problem.structure.drift
    }
}
