//! A model with its evidence, and the independent parts that they leave for some queries.

use std::collections::{HashMap, HashSet};

use boundwise_core::{Control, Result};

use super::relevance::Relevance;
use super::{Halt, Structure, impossible};
use crate::prepare::network::find_root;
use boundwise_model::{Evidence, Factor, Finding, Model, Variable};

/// How many tables of an observed variable are looked at for a plain contradiction.
const MOST_CHECKED: usize = 64;

pub struct Problem<'a> {
    pub(crate) model: &'a Model,
    pub(crate) structure: &'a Structure,
    pub(crate) evidence: &'a Evidence,
    findings: HashMap<Variable, &'a Finding>,
}

/// A connected piece of what matters to some queries, as a model without evidence.
pub(crate) struct Part {
    pub model: Model,
    /// Each query in it: its place among the queries, and its number in `model`.
    pub queries: Vec<(usize, Variable)>,
    /// How many factors of the problem went into it.
    pub factors: usize,
}

impl<'a> Problem<'a> {
    /// Refuses evidence that one table rules out by itself. This does not read the whole model.
    pub fn new(model: &'a Model, structure: &'a Structure, evidence: &'a Evidence) -> Result<Self> {
        let findings = evidence.iter().map(|(variable, finding)| (*variable, finding)).collect();
        let problem = Self { model, structure, evidence, findings };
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
        if structure.is_void || evidence.iter().any(is_ruled_out) { Err(impossible()) } else { Ok(problem) }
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

    /// Splits the tables that matter to the queries at `positions`, none of them fixed, into connected
    /// parts. Parts without a query are kept only if they could make the evidence impossible.
    pub(crate) fn parts(
        &self,
        queries: &[Variable],
        positions: &[usize],
        control: &Control,
    ) -> std::result::Result<Vec<Part>, Halt> {
        let targets: Vec<Variable> = positions.iter().map(|&position| queries[position]).collect();
        let mut factors = Vec::new();
        for (count, index) in Relevance::new(self, &targets).into_factors().into_iter().enumerate() {
            if count % 1024 == 1023 {
                control.check()?;
            }
            factors.push(self.conditioned(index));
        }
        let free = self.evidence.iter().map(|(variable, _)| *variable).filter(|&v| self.fixed(v).is_none());
        factors.extend(free.filter_map(|v| Some(Factor::table(vec![v], self.likelihood(v)?))));
        if factors.iter().any(|factor| factor.scope.is_empty() && factor.is_void()) {
            return Err(impossible().into());
        }
        factors.retain(|factor| !factor.scope.is_empty());

        let mut leader: Vec<Variable> = (0..self.model.cardinalities().len()).collect();
        for pair in factors.iter().flat_map(|factor| factor.scope.windows(2)) {
            let (a, b) = (find_root(&mut leader, pair[0]), find_root(&mut leader, pair[1]));
            leader[a.max(b)] = a.min(b);
        }
        let mut drafts: Vec<Draft> = Vec::new();
        let (mut draft_of, mut numbers) = (vec![None; leader.len()], vec![None; leader.len()]);
        let mut place = |drafts: &mut Vec<Draft>, variable: Variable| {
            let draft = *draft_of[find_root(&mut leader, variable)].get_or_insert_with(|| {
                drafts.push(Draft::default());
                drafts.len() - 1
            });
            let number = *numbers[variable].get_or_insert_with(|| {
                drafts[draft].states.push(self.states(variable));
                drafts[draft].states.len() - 1
            });
            (draft, number)
        };
        for mut factor in factors {
            let mut draft = 0;
            factor.scope.iter_mut().for_each(|variable| (draft, *variable) = place(&mut drafts, *variable));
            drafts[draft].factors.push(factor);
        }
        for (&position, &query) in positions.iter().zip(&targets) {
            let (draft, number) = place(&mut drafts, query);
            drafts[draft].queries.push((position, number));
        }
        let has_zeros = |draft: &Draft| draft.factors.iter().any(Factor::may_have_zeros);
        drafts.retain(|draft| !draft.queries.is_empty() || has_zeros(draft));
        control.check()?;
        Ok(drafts.into_iter().map(Draft::finish).collect::<Result<_>>()?)
    }
}

#[derive(Default)]
struct Draft {
    states: Vec<usize>,
    factors: Vec<Factor>,
    queries: Vec<(usize, Variable)>,
}

impl Draft {
    fn finish(mut self) -> Result<Part> {
        let factors = self.factors.len();
        if factors == 0 {
            self.factors.push(Factor::table(vec![0], vec![1.0; self.states[0]]));
        }
        Ok(Part { model: Model::new(self.states, self.factors)?, queries: self.queries, factors })
    }
}
