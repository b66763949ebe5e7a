//! Looks for one assignment that no zero rules out, where samples find none.
//!
//! This is backtracking that propagates zeros, tries first the variables that failed most, and
//! restarts. It is complete: if it runs out of choices, Z is zero.

use std::sync::Arc;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::network::Network;
use boundwise_model::Variable;

/// A table is looked at once its variables have no more joint states left than this, or one is open.
const MOST_CHECKED: usize = 64;

pub enum Found {
    Assignment(Vec<usize>),
    Impossible,
    NothingYet,
}

pub struct Witness {
    network: Arc<Network>,
    /// Each variable's tables that have zeros, and each table's strides.
    incident: Vec<Vec<usize>>,
    strides: Vec<Vec<usize>>,
    /// The states that are left come first in each domain.
    domains: Vec<Vec<usize>>,
    sizes: Vec<usize>,
    /// Sizes to restore on backtracking.
    trail: Vec<(Variable, usize)>,
    failures: Vec<f64>,
    /// The state that each variable last had.
    favourites: Vec<usize>,
    /// The failures that the next attempt may have.
    patience: f64,
    work: f64,
}

impl Witness {
    pub fn new(network: Arc<Network>) -> Self {
        let has_zeros: Vec<bool> = network.tables.iter().map(|table| table.has_zeros()).collect();
        let mut incident = network.incidence();
        incident.iter_mut().for_each(|tables| tables.retain(|&table| has_zeros[table]));
        Self {
            failures: incident.iter().map(|tables| 1e-3 * tables.len() as f64).collect(),
            incident,
            strides: network.tables.iter().map(|table| table.strides(&network.states).into_vec()).collect(),
            domains: network.states.iter().map(|&states| (0..states).collect()).collect(),
            sizes: network.states.clone(),
            trail: Vec::new(),
            favourites: vec![0; network.states.len()],
            patience: 20.0,
            work: 0.0,
            network,
        }
    }

    /// Searches for about `work` more.
    pub fn search(&mut self, work: f64, control: &Control) -> Result<Found, Stop> {
        let end = self.work + work;
        while self.work < end {
            self.undo(0);
            match self.attempt(end, control)? {
                Found::NothingYet => self.failures.iter_mut().for_each(|count| *count *= 0.7),
                found => return Ok(found),
            }
            self.patience *= 1.05;
        }
        Ok(Found::NothingYet)
    }

    fn attempt(&mut self, end: f64, control: &Control) -> Result<Found, Stop> {
        let (mut decisions, mut failed) = (Vec::new(), 0.0);
        while failed < self.patience && self.work < end {
            control.check()?;
            self.work += self.sizes.len() as f64;
            let urgency = |variable: &Variable| self.failures[*variable] / self.sizes[*variable] as f64;
            let open = (0..self.sizes.len()).filter(|&variable| self.sizes[variable] > 1);
            let Some(mut variable) = open.max_by(|a, b| urgency(a).total_cmp(&urgency(b))) else {
                return Ok(Found::Assignment(self.domains.iter().map(|domain| domain[0]).collect()));
            };
            let left = &self.domains[variable][..self.sizes[variable]];
            let state =
                left.iter().copied().find(|&state| state == self.favourites[variable]).unwrap_or(left[0]);
            decisions.push((variable, state, self.trail.len()));
            self.keep(variable, |other| other == state);
            while !self.propagate(variable) {
                failed += 1.0;
                let Some((decided, state, mark)) = decisions.pop() else { return Ok(Found::Impossible) };
                self.undo(mark);
                self.keep(decided, |other| other != state);
                variable = decided;
            }
        }
        Ok(Found::NothingYet)
    }

    fn undo(&mut self, mark: usize) {
        for (variable, size) in self.trail.drain(mark..).rev() {
            self.sizes[variable] = size;
        }
    }

    /// Drops the other states, and says whether there were any.
    fn keep(&mut self, variable: Variable, keeps: impl Fn(usize) -> bool) -> bool {
        let (domain, before, mut size) = (&mut self.domains[variable], self.sizes[variable], 0);
        for place in 0..before {
            if keeps(domain[place]) {
                domain.swap(size, place);
                size += 1;
            }
        }
        if size < before {
            self.trail.push((variable, before));
            (self.sizes[variable], self.favourites[variable]) = (size, domain[0]);
        }
        size < before
    }

    /// Drops the states that zeros now rule out. False if a table has nothing but zeros left.
    fn propagate(&mut self, first: Variable) -> bool {
        let network = self.network.clone();
        let (mut changed, mut possible) = (vec![first], Vec::new());
        while let Some(variable) = changed.pop() {
            for place in 0..self.incident[variable].len() {
                let index = self.incident[variable][place];
                let scope = &network.tables[index].scope;
                if !self.list_possible(index, &mut possible) {
                    continue;
                } else if possible.is_empty() {
                    scope.iter().for_each(|&culprit| self.failures[culprit] += 1.0);
                    return false;
                }
                for (axis, &other) in scope.iter().enumerate() {
                    let (stride, states) = (self.strides[index][axis], network.states[other]);
                    let is_supported = |state| possible.iter().any(|entry| entry / stride % states == state);
                    if self.sizes[other] > 1 && self.keep(other, is_supported) {
                        changed.push(other);
                    }
                }
            }
        }
        true
    }

    /// Lists the entries of a table that are left and not zero, unless there are too many to look at.
    fn list_possible(&mut self, index: usize, entries: &mut Vec<usize>) -> bool {
        let table = &self.network.tables[index];
        let sizes = table.scope.iter().map(|&variable| self.sizes[variable]);
        let (count, largest) = sizes.fold((1, 1), |(count, largest), size| (count * size, size.max(largest)));
        self.work += 10.0 + 4.0 * table.scope.len() as f64;
        if count > MOST_CHECKED.max(largest) {
            return false;
        }
        self.work += 6.0 * count as f64;
        entries.clear();
        entries.push(0);
        for (&variable, stride) in table.scope.iter().zip(&self.strides[index]) {
            let (earlier, domain) = (entries.len(), &self.domains[variable]);
            for state in &domain[1..self.sizes[variable]] {
                (0..earlier).for_each(|place| entries.push(entries[place] + state * stride));
            }
            entries[..earlier].iter_mut().for_each(|entry| *entry += domain[0] * stride);
        }
        entries.retain(|&entry| table.values()[entry] > LOG_ZERO);
        true
    }
}
