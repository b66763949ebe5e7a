//! A model with its evidence, looked at one table at a time.

use std::collections::{HashMap, HashSet};

use boundwise_core::{Result, Stop};

use super::structure::Structure;
use crate::prepare::kept_orders::KeptOrders;
use boundwise_model::{Evidence, Factor, Finding, Model, Variable};

/// How many tables of an observed variable are looked at for a plain contradiction.
const MOST_CHECKED: usize = 64;

pub struct Problem<'a> {
    pub(crate) model: &'a Model,
    pub(crate) structure: &'a Structure,
    pub(crate) evidence: &'a Evidence,
    /// The orders that an engine has kept from earlier calls.
    pub(crate) orders: Option<&'a KeptOrders>,
    findings: HashMap<Variable, &'a Finding>,
}

impl<'a> Problem<'a> {
    /// Refuses evidence that one table rules out by itself. This does not read the whole model.
    pub fn new(model: &'a Model, structure: &'a Structure, evidence: &'a Evidence) -> Result<Self> {
        let findings = evidence.iter().map(|(variable, finding)| (*variable, finding)).collect();
        let problem = Self { model, structure, evidence, orders: None, findings };
        let mut checked = HashSet::new();
        let is_void = |values: &[f64]| values.iter().all(|&value| value == 0.0);
        let is_ruled_out = |(variable, finding): &(Variable, Finding)| match finding {
            Finding::Likelihood(values) => is_void(values),
            Finding::State(_) if structure.has_zeros => {
                let others = structure.factors_of(*variable).iter().copied().take(MOST_CHECKED);
                let mut tables = structure.table_of(*variable).into_iter().chain(others);
                tables.any(|index| checked.insert(index) && problem.conditioned(index).is_void())
            }
            Finding::State(_) => false,
        };
        if structure.is_void || evidence.iter().any(is_ruled_out) {
            Err(Stop::Impossible.into())
        } else {
            Ok(problem)
        }
    }

    pub fn keeping(self, orders: &'a KeptOrders) -> Self {
        Self { orders: Some(orders), ..self }
    }

    pub(crate) fn states(&self, variable: Variable) -> usize {
        self.model.cardinalities()[variable]
    }

    /// The state of a variable that is observed, or that has only one.
    pub(crate) fn fixed(&self, variable: Variable) -> Option<usize> {
        match self.findings.get(&variable) {
            Some(Finding::State(state)) => Some(*state),
            _ => (self.states(variable) == 1).then_some(0),
        }
    }

    pub(crate) fn likelihood(&self, variable: Variable) -> Option<&'a [f64]> {
        match self.findings.get(&variable)? {
            Finding::Likelihood(values) => Some(values),
            Finding::State(_) => None,
        }
    }

    /// False if the evidence surely has a positive probability.
    pub(crate) fn may_be_impossible(&self) -> bool {
        self.structure.has_constraints || (self.structure.has_zeros && !self.evidence.is_empty())
    }

    /// The factor with this index, without its fixed variables.
    pub(crate) fn conditioned(&self, index: usize) -> Factor {
        self.model.factors()[index]
            .conditioned(|variable| self.states(variable), |variable| self.fixed(variable))
    }
}
