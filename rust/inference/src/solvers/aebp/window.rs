//! All that has been read of a model that is made up as it is read, so that several methods can share it
//! while each variable is asked for once.

use std::collections::{HashMap, HashSet};

use boundwise_core::{Control, Error, Stop};
use boundwise_model::gates::Gate;
use boundwise_model::{Factor, Model, Scope, Variable};

use super::source::{Content, Revealed, Source};

/// The memory for a variable, for a factor and for one of its numbers. Python keeps what it has given, to
/// check the model against itself, and that is most of it.
const VARIABLE_BYTES: usize = 1000;
const FACTOR_BYTES: usize = 1200;
const NUMBER_BYTES: usize = 32;

/// A variable that some factor has named. The window numbers them as it meets them, from the query on.
pub struct Site {
    name: Variable,
    pub states: usize,
    /// These are all of its factors once it is read.
    pub factors: Vec<usize>,
    pub is_read: bool,
}

pub struct Window<S> {
    source: S,
    numbers: HashMap<Variable, usize>,
    pub sites: Vec<Site>,
    /// Each factor, and its scope in the window's numbers.
    pub factors: Vec<(Revealed, Scope)>,
    unread: usize,
    /// The sites in breadth-first order from the query, and how many of them have passed on their neighbours.
    nearest: Vec<usize>,
    is_listed: Vec<bool>,
    visited: usize,
    bytes: usize,
    memory: usize,
    control: Control,
}

impl<S: Source> Window<S> {
    /// Reading fails with [`Stop::Memory`] once it takes more than `memory`.
    pub fn new(source: S, query: Variable, states: usize, memory: usize, control: &Control) -> Self {
        Self {
            source,
            numbers: HashMap::from([(query, 0)]),
            sites: vec![Site { name: query, states, factors: Vec::new(), is_read: false }],
            factors: Vec::new(),
            unread: 1,
            nearest: vec![0],
            is_listed: vec![true],
            visited: 0,
            bytes: 0,
            memory,
            control: control.clone(),
        }
    }

    pub fn read(&mut self, site: usize) -> Result<(), Stop> {
        if self.sites[site].is_read {
            return Ok(());
        }
        self.control.check()?;
        if self.bytes > self.memory {
            return Err(Stop::Memory);
        }
        for factor in self.source.reveal(self.sites[site].name)? {
            let scope: Scope = factor.scope.iter().map(|&(name, states)| self.number(name, states)).collect();
            scope.iter().for_each(|&other| self.sites[other].factors.push(self.factors.len()));
            self.bytes += FACTOR_BYTES
                + NUMBER_BYTES
                    * if let Content::Logs(logs) = &factor.content { logs.len() } else { 8 * scope.len() };
            self.factors.push((factor, scope));
        }
        (self.sites[site].is_read, self.unread) = (true, self.unread - 1);
        Ok(())
    }

    fn number(&mut self, name: Variable, states: usize) -> usize {
        *self.numbers.entry(name).or_insert_with(|| {
            self.sites.push(Site { name, states, factors: Vec::new(), is_read: false });
            self.is_listed.push(false);
            (self.unread, self.bytes) = (self.unread + 1, self.bytes + VARIABLE_BYTES);
            self.sites.len() - 1
        })
    }

    /// Reads the `count` sites that are nearest to the query, or all if there are fewer, and gives them.
    pub fn nearest(&mut self, count: usize) -> Result<Vec<usize>, Stop> {
        while let Some(&site) = self.nearest.get(self.visited).filter(|_| self.visited < count) {
            self.read(site)?;
            let others = self.sites[site].factors.iter().flat_map(|&factor| &self.factors[factor].1);
            self.nearest
                .extend(others.filter(|&&other| !std::mem::replace(&mut self.is_listed[other], true)));
            self.visited += 1;
        }
        Ok(self.nearest[..self.visited.min(count)].to_vec())
    }

    /// Whether the part of the model that the query is joined to has turned out to be finite, and is all read.
    pub fn is_whole(&self) -> bool {
        self.unread == 0
    }

    /// The factors that have been read, as a model in which the query is variable 0.
    pub fn model(&self) -> Result<Model, Error> {
        let factor = |(revealed, scope): &(Revealed, Scope)| match &revealed.content {
            Content::Logs(logs) => Factor::logs(scope.clone(), &logs[..]),
            Content::Gate(fold) => Factor::gate(scope.clone(), Gate::Partial((**fold).clone())),
        };
        Model::new(
            self.sites.iter().map(|site| site.states).collect(),
            self.factors.iter().map(factor).collect(),
        )
    }

    /// The logarithms of a factor's entries, unless there are more than `most`.
    pub fn table(&self, factor: usize, most: usize) -> Option<Vec<f64>> {
        match &self.factors[factor].0.content {
            Content::Logs(logs) => (logs.len() <= most).then(|| logs.clone()),
            Content::Gate(fold) => (fold.table_size() <= most as f64).then(|| fold.table().1),
        }
    }

    /// The model as a source that has given nothing yet.
    pub fn replay(&mut self) -> Replay<'_, S> {
        Replay { window: self, given: HashSet::new() }
    }
}

pub struct Replay<'a, S> {
    window: &'a mut Window<S>,
    given: HashSet<usize>,
}

impl<S: Source> Source for Replay<'_, S> {
    fn reveal(&mut self, variable: Variable) -> Result<Vec<Revealed>, Stop> {
        let site = self.window.numbers[&variable];
        self.window.read(site)?;
        let new = self.window.sites[site].factors.iter().filter(|&&factor| self.given.insert(factor));
        Ok(new.map(|&factor| self.window.factors[factor].0.clone()).collect())
    }

    /// Finding out would read a part of the model that may never be needed.
    fn is_open(&mut self, _variable: Variable) -> bool {
        true
    }
}
