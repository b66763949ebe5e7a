//! What the formats with names share: declared variables, and one conditional table for each.
//!
//! In the finished model factor `i` is the table of variable `i`, with the child last, and each of its
//! rows sums to one or is all zero.

use std::borrow::Cow;
use std::collections::HashMap;

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};

use super::normalise::{Tally, normalise};
use super::source::{Name, Source, describe_cycle, listed};
use boundwise_model::gates::Gate;
use boundwise_model::{Factor, Finding, Model, Values, Variable};
use boundwise_model::{Names, Structure, limits};

/// Rounded probabilities miss one by less than this, and are normalised in silence.
const ROUNDING: f64 = 1e-3;
const MOST_SEARCHED_IN_TURN: usize = 8;

/// A row that a file gives as one word.
#[derive(Clone, Copy)]
pub enum Row {
    /// This state has probability one.
    Certain(usize),
    /// These states of the parents cannot occur.
    Impossible,
    Undefined,
}

impl Row {
    /// An entry that is undefined is NaN.
    pub fn entry(self, state: usize) -> f64 {
        match self {
            Self::Certain(certain) => f64::from(state == certain),
            Self::Impossible => 0.0,
            Self::Undefined => f64::NAN,
        }
    }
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
    /// The nodes that are no variables, with the kind of each.
    others: HashMap<Cow<'a, str>, &'static str>,
    left_out: Tally,
    undefined: Tally,
    observed: Tally,
}

impl<'a> Network<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        Self {
            source,
            nodes: vec![],
            indices: HashMap::new(),
            entries: Default::default(),
            others: HashMap::new(),
            left_out: Tally::default(),
            undefined: Tally::default(),
            observed: Tally::default(),
        }
    }

    /// Notes a node that is no variable and changes no probability. It is an error only if it is a parent.
    pub fn pass_over(&mut self, name: Name<'a>, kind: &'static str) {
        self.others.insert(name.text, kind);
    }

    /// Like [`Self::pass_over`], with a warning, for a node that the user may miss.
    pub fn leave_out(&mut self, name: Name<'a>, kind: &'static str) {
        let message =
            || format!("the {kind} node {} is left out, which changes no probability", quote(&name.text));
        self.left_out.add(name.offset, message);
        self.pass_over(name, kind);
    }

    pub fn is_left_out(&self, name: &str) -> bool {
        self.others.contains_key(name) && self.find(name).is_none()
    }

    /// Notes evidence that was saved with the network. It is `None` if it names no state of the variable.
    pub fn observe(&mut self, variable: Variable, finding: Option<Finding>, offset: usize) {
        let Node { name, states, .. } = &self.nodes[variable];
        self.observed.add(offset, || {
            let state = match &finding {
                Some(Finding::State(state)) => format!(" = {}", quote(&states[*state])),
                _ => String::new(),
            };
            format!(
                "the evidence saved in this file is not applied; to apply it, give the file as evidence too, \
                 with load_evidence or -e. It has {}{state} observed",
                quote(&name.text)
            )
        });
        self.source.keep_finding(variable, finding, offset);
    }

    /// Notes a property of a declared variable. JavaBayes and AIspace save evidence as `observed STATE`.
    pub fn note_property(&mut self, variable: Variable, property: &Name) {
        let text = property.text.trim().trim_matches('"').trim_start();
        let Some((word, state)) = text.split_at_checked("observed".len()) else { return };
        if word.eq_ignore_ascii_case("observed") && state.starts_with([' ', '\t', '\n', '=']) {
            let state = state.trim_start().trim_start_matches('=').trim().trim_matches('"');
            self.observe(variable, self.find_state(variable, state).map(Finding::State), property.offset);
        }
    }

    pub fn declare(&mut self, name: Name<'a>, states: Vec<String>) -> Result<Variable> {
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
        Ok(self.nodes.len() - 1)
    }

    pub fn find(&self, name: &str) -> Option<Variable> {
        self.indices.get(name).copied()
    }

    pub fn resolve(&self, name: &Name) -> Result<Variable> {
        self.find(&name.text).ok_or_else(|| self.undeclared(name))
    }

    pub fn undeclared(&self, name: &Name) -> Error {
        if let Some(kind) = self.others.get(&name.text) {
            return self.source.unsupported(name, kind);
        }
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

    fn check_parents(&mut self, child: Variable, parents: &[Variable], offset: usize) -> Result<()> {
        if self.nodes[child].table.is_some() {
            return Err(self.source.error(offset, format!("{} has two tables", self.describe(child))));
        }
        for &parent in parents {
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
        Ok(())
    }

    pub fn heading(&mut self, child: Variable, parents: Vec<Variable>, offset: usize) -> Result<Heading> {
        self.check_parents(child, &parents, offset)?;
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

    /// Like [`Self::define`], where a row of NaN is one that the file leaves undefined. It becomes uniform.
    pub fn define_with_gaps(&mut self, heading: Heading, mut values: Vec<f64>, offset: usize) -> Result<()> {
        self.check_size(&heading, values.len(), offset)?;
        let (states, mut undefined) = (self.states(heading.child).len(), std::mem::take(&mut self.undefined));
        for (index, row) in values.chunks_exact_mut(states).enumerate() {
            self.source.step()?;
            let place = || {
                format!(
                    "the row of {}{}",
                    self.describe(heading.child),
                    self.describe_row(&heading.parents, index)
                )
            };
            if row.iter().all(|value| value.is_nan()) {
                undefined.add(offset, || format!("{} is not given, and is taken as uniform", place()));
                row.fill(1.0 / states as f64);
            } else if row.iter().any(|value| value.is_nan()) {
                return Err(self.source.error(offset, format!("{} is only partly given", place())));
            }
        }
        self.undefined = undefined;
        self.define(heading, values, offset)
    }

    /// A gate's size follows the number of its parents, so the limits on tables do not apply to it.
    pub fn define_gate(
        &mut self,
        child: Variable,
        mut parents: Vec<Variable>,
        gate: Gate,
        offset: usize,
    ) -> Result<()> {
        self.check_parents(child, &parents, offset)?;
        parents.push(child);
        self.nodes[child].table = Some((Factor::gate(parents, gate), offset));
        Ok(())
    }

    /// The entries of a table whose rows are given as one word each.
    pub fn deterministic(
        &self,
        heading: &Heading,
        rows: impl ExactSizeIterator<Item = Result<Row>>,
        offset: usize,
    ) -> Result<Vec<f64>> {
        let states = self.states(heading.child).len();
        let (count, needed) = (rows.len(), heading.size / states);
        if count != needed {
            let owner = self.describe(heading.child);
            let message = format!("{owner} has {count} resulting states; its parents need {needed}");
            return Err(self.source.error(offset, message));
        }
        let mut values = self.source.reserve(offset, heading.size)?;
        for row in rows {
            self.source.step()?;
            let row = row?;
            values.extend((0..states).map(|state| row.entry(state)));
        }
        Ok(values)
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
        self.left_out.warn(source, "nodes");
        self.undefined.warn(source, "rows");
        self.observed.warn(source, "findings");
        let cardinalities = self.nodes.iter().map(|node| node.states.len()).collect();
        let (variables, states) =
            self.nodes.into_iter().map(|node| (node.name.text.into_owned(), node.states)).unzip();
        Model::new(cardinalities, factors)?.named(Some(variables), Some(states))
    }

    fn normalise(&self, factors: &mut [Factor], offsets: &[usize], rows: Rows) -> Result<()> {
        // Only the first row of each kind is described: finding a line number reads the file again.
        let (mut empty, mut off) = (Tally::default(), Tally::default());
        for (child, Factor { scope, values }) in factors.iter_mut().enumerate() {
            let (parents, states) = (&scope[..scope.len() - 1], self.states(child).len());
            let is_gate = matches!(values, Values::Gate(_));
            for (index, row) in entries_of(values).flat_map(|part| part.chunks_exact_mut(states)).enumerate()
            {
                self.source.step()?;
                let place = || match is_gate {
                    true => format!("row {} of the parameters of {}", index + 1, self.describe(child)),
                    false => {
                        format!("the row of {}{}", self.describe(child), self.describe_row(parents, index))
                    }
                };
                let Some(sum) = normalise(row) else {
                    let message =
                        format!("{} has an entry too small to tell from zero once normalised", place());
                    return Err(self.source.error(offsets[child], message));
                };
                if sum == 0.0 && is_gate {
                    return Err(self.source.error(offsets[child], format!("{} is all zero", place())));
                } else if sum == 0.0 {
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
        empty.warn(self.source, "rows");
        off.warn(self.source, "rows");
        Ok(())
    }
}

/// The lists of entries whose rows must sum to one.
fn entries_of(values: &mut Values) -> impl Iterator<Item = &mut [f64]> {
    let (tables, last): (&mut [Vec<f64>], &mut [f64]) = match values {
        Values::Plain(entries) => (&mut [], entries),
        Values::Gate(gate) => match &mut **gate {
            Gate::NoisyMax { tables, leak, .. } => (tables, leak),
            _ => (&mut [], &mut []),
        },
        Values::Logs(_) => (&mut [], &mut []),
    };
    tables.iter_mut().map(Vec::as_mut_slice).chain([last])
}
