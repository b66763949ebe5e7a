//! Which tables can change a marginal: all but the conditional tables whose child is no ancestor of
//! the query or the evidence.
//!
//! The ancestors may be most of the model, so they are not listed in advance. Each question is settled
//! by whichever ends first: a search down from the child, or the search up from the targets.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};

use super::{Problem, Structure};
use boundwise_model::{Model, Variable};

pub(crate) struct Relevance<'a> {
    model: &'a Model,
    structure: &'a Structure,
    /// Whether a variable is a target or an ancestor of one, where that is settled.
    needed: HashMap<Variable, bool>,
    /// Needed variables whose parents are not yet marked, by rank.
    rising: BinaryHeap<Reverse<(usize, Variable)>>,
}

impl<'a> Relevance<'a> {
    pub fn new(problem: &Problem<'a>, queries: &[Variable]) -> Self {
        let Problem { model, structure, evidence, .. } = *problem;
        let mut relevance = Self { model, structure, needed: HashMap::new(), rising: BinaryHeap::new() };
        evidence
            .iter()
            .map(|(variable, _)| variable)
            .chain(queries)
            .for_each(|&target| relevance.mark(target));
        relevance
    }

    pub fn matters(&mut self, factor: usize) -> bool {
        self.structure.child(factor).is_none_or(|child| self.is_needed(child))
    }

    /// Every factor that matters, in order. Unlike `matters`, this costs as much as the model is large.
    pub fn into_factors(mut self) -> Vec<usize> {
        while !self.rising.is_empty() {
            self.rise();
        }
        (0..self.model.factors().len()).filter(|&factor| self.matters(factor)).collect()
    }

    fn mark(&mut self, variable: Variable) {
        if self.structure.table_of(variable).is_some() && self.needed.insert(variable, true).is_none() {
            self.rising.push(Reverse((self.structure.rank(variable), variable)));
        }
    }

    fn rise(&mut self) {
        let table = self.rising.pop().and_then(|Reverse((_, variable))| self.structure.table_of(variable));
        let model = self.model;
        for &parent in table.iter().flat_map(|&table| &model.factors()[table].scope) {
            self.mark(parent);
        }
    }

    fn is_needed(&mut self, variable: Variable) -> bool {
        let structure = self.structure;
        let mut descendants = HashSet::new();
        let mut path = Vec::new();
        loop {
            if let Some(&needed) = self.needed.get(&variable) {
                return needed;
            }
            if self.rising.peek().is_none_or(|Reverse((rank, _))| *rank >= structure.rank(variable)) {
                return false;
            }
            self.rise();
            if descendants.insert(variable) {
                path.push(structure.factors_of(variable).iter());
            }
            let Some(factors) = path.last_mut() else {
                self.needed.extend(descendants.into_iter().map(|barren| (barren, false)));
                return false;
            };
            let Some(child) = factors.next().and_then(|&factor| structure.child(factor)) else {
                path.pop();
                continue;
            };
            match self.needed.get(&child) {
                Some(true) => self.mark(variable),
                None if descendants.insert(child) => path.push(structure.factors_of(child).iter()),
                _ => {}
            }
        }
    }
}
