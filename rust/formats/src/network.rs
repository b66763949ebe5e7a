//! What the formats with names share: declared variables, and one conditional table for each.
//!
//! In the finished model factor `i` is the table of variable `i`, with the child last, and each of its
//! rows sums to one or is all zero.

use std::borrow::Cow;
use std::collections::HashMap;

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};

use super::source::{Source, describe_cycle, listed};
use boundwise_model::{Factor, Model, Values, Variable};
use boundwise_model::{Names, Structure, limits};

/// Rounded probabilities miss one by less than this, and are normalised in silence.
const ROUNDING: f64 = 1e-3;
const MOST_SEARCHED_IN_TURN: usize = 8;

/// A name, and where the file has it.
#[derive(Debug, Clone)]
pub struct Name<'a> {
    pub text: Cow<'a, str>,
    pub offset: usize,
}

/// What a format's rows are meant to hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    Probabilities,
    Counts,
}

/// A table that is within the limits, and whose entries are still to come.
pub struct Heading {
    pub child: Variable,
    pub parents: Vec<Variable>,
    pub size: usize,
    pub offset: usize,
}

struct Node<'a> {
    name: Name<'a>,
    states: Vec<String>,
    /// The states in the order of their names, if there are many.
    sorted: Vec<usize>,
    table: Option<(Factor, usize)>,
    last_child: Option<Variable>,
}

pub struct Network<'a> {
    source: &'a Source<'a>,
    nodes: Vec<Node<'a>>,
    indices: HashMap<Cow<'a, str>, Variable>,
    entries: limits::Entries,
}

impl<'a> Network<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        Self { source, nodes: vec![], indices: HashMap::new(), entries: Default::default() }
    }

    pub fn declare(&mut self, name: Name<'a>, states: Vec<String>) -> Result<()> {
        let fail =
            |problem: &str| Err(self.source.error(name.offset, format!("{} {problem}", quote(&name.text))));
        limits::check(self.nodes.len() + 1, limits::MOST_VARIABLES, "variables")
            .and(limits::check(states.len(), limits::MOST_STATES, "states of one variable"))
            .map_err(|message| self.source.past_limit(name.offset, message))?;
        if states.is_empty() {
            return fail("has no states");
        }
        if let Some(state) = Names::repeated(&states) {
            return fail(&format!("has two states named {}", quote(state)));
        }
        if self.indices.insert(name.text.clone(), self.nodes.len()).is_some() {
            return fail("is declared twice");
        }
        let mut sorted = Vec::new();
        if states.len() > MOST_SEARCHED_IN_TURN {
            sorted.extend(0..states.len());
            sorted.sort_unstable_by_key(|&state| &states[state]);
        }
        self.nodes.push(Node { name, states, sorted, table: None, last_child: None });
        Ok(())
    }

    pub fn find(&self, name: &str) -> Option<Variable> {
        self.indices.get(name).copied()
    }

    pub fn resolve(&self, name: &Name) -> Result<Variable> {
        self.find(&name.text).ok_or_else(|| self.undeclared(name))
    }

    pub fn undeclared(&self, name: &Name) -> Error {
        let near = self.nodes.iter().find(|node| node.name.text.eq_ignore_ascii_case(&name.text));
        let advice = near.map(|node| format!("; there is one named {}", quote(&node.name.text)));
        let message = format!("no variable named {} is declared", quote(&name.text));
        self.source.error(name.offset, message + &advice.unwrap_or_default())
    }

    pub fn describe(&self, variable: Variable) -> String {
        quote(&self.nodes[variable].name.text)
    }

    pub fn states(&self, variable: Variable) -> &[String] {
        &self.nodes[variable].states
    }

    pub fn find_state(&self, variable: Variable, name: &str) -> Option<usize> {
        let Node { states, sorted, .. } = &self.nodes[variable];
        if sorted.is_empty() {
            return states.iter().position(|state| state == name);
        }
        sorted.binary_search_by(|&state| states[state].as_str().cmp(name)).ok().map(|at| sorted[at])
    }

    pub fn unknown_state(&self, variable: Variable, name: &Name) -> Error {
        let states = listed(self.states(variable).iter().map(|state| quote(state)), ", ");
        let (owner, state) = (self.describe(variable), quote(&name.text));
        self.source.error(name.offset, format!("{owner} has no state {state}; its states are {states}"))
    }

    pub fn heading(&mut self, child: Variable, parents: Vec<Variable>, offset: usize) -> Result<Heading> {
        if self.nodes[child].table.is_some() {
            return Err(self.source.error(offset, format!("{} has two tables", self.describe(child))));
        }
        for &parent in &parents {
            if parent == child {
                return Err(self
                    .source
                    .error(offset, describe_cycle(&[child], |child| self.describe(child))));
            }
            if self.nodes[parent].last_child.replace(child) == Some(child) {
                let message =
                    format!("{} has the parent {} twice", self.describe(child), self.describe(parent));
                return Err(self.source.error(offset, message));
            }
        }
        let axes = parents.iter().chain([&child]).map(|&variable| self.nodes[variable].states.len());
        let size = self.entries.add(axes).map_err(|message| self.source.past_limit(offset, message))?;
        Ok(Heading { child, parents, size, offset })
    }

    pub fn heading_by_names(&mut self, child: &Name, parents: &[Name]) -> Result<Heading> {
        let parents = parents.iter().map(|parent| self.resolve(parent)).collect::<Result<_>>()?;
        self.heading(self.resolve(child)?, parents, child.offset)
    }

    /// Fails unless the `count` numbers at `offset` fill the table.
    pub fn check_size(&self, heading: &Heading, count: usize, offset: usize) -> Result<()> {
        if count == heading.size {
            return Ok(());
        }
        let (size, states) = (heading.size, self.states(heading.child).len());
        let given = match size / states {
            1 => String::new(),
            rows => format!("{rows} parent states and "),
        };
        let owner = self.describe(heading.child);
        let message = format!("the table of {owner} has {count} numbers; {given}{states} states need {size}");
        Err(self.source.error(offset, message))
    }

    /// `values` has a row for each assignment of the parents, the last parent changing fastest.
    pub fn define(&mut self, heading: Heading, values: Vec<f64>, offset: usize) -> Result<()> {
        self.check_size(&heading, values.len(), offset)?;
        let mut scope = heading.parents;
        scope.push(heading.child);
        self.nodes[heading.child].table = Some((Factor::table(scope, values), heading.offset));
        Ok(())
    }

    /// ` for "a" = "yes", "b" = "no"`, or nothing for the one row of a table with no parents.
    pub fn describe_row(&self, parents: &[Variable], mut row: usize) -> String {
        let mut findings = Vec::new();
        for &parent in parents.iter().rev() {
            let states = self.states(parent);
            findings.push(format!("{} = {}", self.describe(parent), quote(&states[row % states.len()])));
            row /= states.len();
        }
        let lead = if parents.is_empty() { "" } else { " for " };
        format!("{lead}{}", listed(findings.into_iter().rev(), ", "))
    }

    pub fn finish(mut self, rows: Rows) -> Result<Model> {
        let source = self.source;
        if self.nodes.is_empty() {
            return Err(source.error(source.text.len(), "the network has no variables"));
        }
        let missing = |name: &Name| source.error(name.offset, format!("{} has no table", quote(&name.text)));
        let tables = self.nodes.iter_mut().map(|node| node.table.take().ok_or_else(|| missing(&node.name)));
        let (mut factors, offsets): (Vec<_>, Vec<_>) = tables.collect::<Result<_>>()?;
        if let Structure::Cycle(cycle) = Structure::of(factors.len(), &factors) {
            let message = describe_cycle(&cycle, |variable| self.describe(variable));
            return Err(source.error(offsets[cycle[0]], message));
        }
        self.normalise(&mut factors, &offsets, rows)?;
        let cardinalities = self.nodes.iter().map(|node| node.states.len()).collect();
        let (variables, states) =
            self.nodes.into_iter().map(|node| (node.name.text.into_owned(), node.states)).unzip();
        Model::new(cardinalities, factors)?.named(Some(variables), Some(states))
    }

    fn normalise(&self, factors: &mut [Factor], offsets: &[usize], rows: Rows) -> Result<()> {
        // Only the first row of each kind is described: finding a line number reads the file again.
        let (mut empty, mut off) = (Tally::default(), Tally::default());
        for (child, Factor { scope, values }) in factors.iter_mut().enumerate() {
            let Values::Plain(values) = values else { continue };
            let parents = &scope[..scope.len() - 1];
            for (index, row) in values.chunks_exact_mut(self.states(child).len()).enumerate() {
                self.source.step()?;
                let place =
                    || format!("the row of {}{}", self.describe(child), self.describe_row(parents, index));
                let Some(sum) = normalise(row) else {
                    let message =
                        format!("{} has an entry too small to tell from zero once normalised", place());
                    return Err(self.source.error(offsets[child], message));
                };
                if sum == 0.0 {
                    empty.add(offsets[child], || {
                        format!("{} is all zero, and is taken as impossible", place())
                    });
                } else if rows == Rows::Probabilities && (sum - 1.0).abs() > ROUNDING * (1.0 + 1e-9) {
                    off.add(offsets[child], || {
                        format!("{} sums to {}, and is normalised", place(), sum as f32)
                    });
                }
            }
        }
        empty.warn(self.source);
        off.warn(self.source);
        Ok(())
    }
}

/// Divides a row by its sum, and gives that sum. Fails if that would turn a positive entry into zero.
fn normalise(row: &mut [f64]) -> Option<f64> {
    let sum: f64 = row.iter().sum();
    // A row that is as near to one as division would bring it keeps its bits, so saving and loading is exact.
    if sum == 0.0 || (sum - 1.0).abs() <= f64::EPSILON * row.len() as f64 {
        return Some(sum);
    }
    let scale = if sum.is_finite() { 1.0 } else { 0.5 / row.len() as f64 };
    let total: f64 = row.iter().map(|value| value * scale).sum();
    for value in row.iter_mut().filter(|value| **value > 0.0) {
        *value = Some(*value * scale / total).filter(|&share| share > 0.0)?;
    }
    Some(sum)
}

/// Rows with the same fault, for one warning.
#[derive(Default)]
struct Tally {
    first: Option<(usize, String)>,
    count: usize,
}

impl Tally {
    fn add(&mut self, offset: usize, message: impl FnOnce() -> String) {
        self.first.get_or_insert_with(|| (offset, message()));
        self.count += 1;
    }

    fn warn(self, source: &Source) {
        match (self.first, self.count) {
            (Some((offset, message)), 1) => source.warn(offset, message),
            (Some((offset, message)), count) => source.warn(offset, format!("{message} ({count} such rows)")),
            (None, _) => {}
        }
    }
}
