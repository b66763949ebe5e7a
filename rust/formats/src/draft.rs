//! What UAI and Ergo share: numbers of states, then scopes, then tables.

use boundwise_core::Result;
use boundwise_model::{Factor, Model, Values, Variable, limits};

use crate::scanner::Scanner;
use crate::sparse::SparseTable;

/// What the numbers in a file's tables are.
#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Plain,
    Logarithms,
}

impl Scale {
    #[inline]
    fn read(self, scanner: &mut Scanner, what: impl std::fmt::Display) -> Result<f64> {
        match self {
            Self::Plain => scanner.entry(b"", what),
            Self::Logarithms => scanner.logarithm(what),
        }
    }

    fn values(self, entries: Vec<f64>) -> Values {
        match self {
            Self::Plain => Values::Plain(entries.into()),
            Self::Logarithms => Values::Logs(entries.into()),
        }
    }
}

/// A model whose scopes come before its tables. Its lists grow with what the file holds, not with
/// what it declares.
pub struct Draft {
    pub cardinalities: Vec<usize>,
    pub factors: Vec<Factor>,
    sizes: Vec<usize>,
    entries: limits::Entries,
    last_factor: Vec<usize>,
}

impl Draft {
    /// Reads the number of variables and the cardinality of each.
    pub fn with_variables(scanner: &mut Scanner) -> Result<Self> {
        let count = scanner.count("the number of variables")?;
        limits::check(count, limits::MOST_VARIABLES, "variables")
            .map_err(|message| scanner.past_limit(message))?;
        let mut cardinalities = Vec::new();
        for variable in 0..count {
            match scanner.count(format_args!("the number of states of variable {variable}"))? {
                0 => return Err(scanner.error(format!("variable {variable} has no states"))),
                states => cardinalities.push(states),
            }
        }
        limits::check_variables(&cardinalities).map_err(|message| scanner.past_limit(message))?;
        let last_factor = vec![usize::MAX; count];
        Ok(Self { cardinalities, factors: vec![], sizes: vec![], entries: Default::default(), last_factor })
    }

    /// Reads a count and that many variables. With a `child`, they are its parents and it comes last.
    pub fn read_scope(&mut self, scanner: &mut Scanner, child: Option<Variable>) -> Result<()> {
        let (index, variables) = (self.factors.len(), self.cardinalities.len());
        let owner = if child.is_some() { "the parent list of variable" } else { "the scope of factor" };
        let length = scanner.count(format_args!("the length of {owner} {index}"))?;
        let mut scope = Vec::with_capacity(length.min(variables) + usize::from(child.is_some()));
        for _ in 0..length {
            let variable = scanner.count(format_args!("a variable in {owner} {index}"))?;
            let problem = match self.last_factor.get_mut(variable) {
                None => format!("names variable {variable}; there are {variables}, counted from 0"),
                Some(_) if child == Some(variable) => "names the variable itself, a directed cycle".into(),
                Some(last) if *last == index => format!("names variable {variable} twice"),
                Some(last) => {
                    *last = index;
                    scope.push(variable);
                    continue;
                }
            };
            return Err(scanner.error(format!("{owner} {index} {problem}")));
        }
        scope.extend(child);
        let size = self.entries.add(scope.iter().map(|&variable| self.cardinalities[variable]));
        self.sizes.push(size.map_err(|message| scanner.past_limit(message))?);
        self.factors.push(Factor::table(scope, vec![]));
        Ok(())
    }

    /// Reads each table's size and entries. Messages call a table's owner a `noun`.
    pub fn read_tables(&mut self, scanner: &mut Scanner, noun: &str, scale: Scale) -> Result<()> {
        for (index, (factor, &size)) in self.factors.iter_mut().zip(&self.sizes).enumerate() {
            let declared = scanner.count(format_args!("the size of the table of {noun} {index}"))?;
            limits::check(declared, limits::MOST_ENTRIES, "entries in one table")
                .map_err(|message| scanner.past_limit(message))?;
            if declared != size {
                let message =
                    format!("the table of {noun} {index} has size {declared}; its variables need {size}");
                return Err(scanner.error(message));
            }
            let mut values = scanner.source.reserve(scanner.start(), size.min(scanner.rest().len() / 2))?;
            loop {
                let left = size - values.len();
                scanner.plain_entries(b"", &mut values, left)?;
                let entry = values.len() + 1;
                if entry > size {
                    break;
                }
                let what = format_args!("entry {entry} of {size} in the table of {noun} {index}");
                values.push(scale.read(scanner, what)?);
            }
            factor.values = scale.values(values);
        }
        Ok(())
    }

    /// Reads each table as its default value, a count, and that many assignments, each with its value.
    pub fn read_sparse_tables(&mut self, scanner: &mut Scanner, scale: Scale) -> Result<()> {
        let mut tables = Vec::new();
        for (index, (factor, &size)) in self.factors.iter().zip(&self.sizes).enumerate() {
            let default = scale.read(scanner, format_args!("the default value of factor {index}"))?;
            let mut table = SparseTable { size, default, entries: vec![], offset: scanner.start() };
            for _ in 0..scanner.count(format_args!("the number of entries of factor {index}"))? {
                let mut position = 0;
                for &variable in &factor.scope {
                    let states = self.cardinalities[variable];
                    let state =
                        scanner.count(format_args!("a state of variable {variable} in factor {index}"))?;
                    if state >= states {
                        let message = format!("variable {variable} has no state {state}; it has {states}");
                        return Err(scanner.error(message));
                    }
                    position = position * states + state;
                }
                let value = scale.read(scanner, format_args!("an entry of factor {index}"))?;
                table.entries.push((position, value, scanner.start()));
            }
            tables.push(table);
        }
        for (index, (factor, table)) in self.factors.iter_mut().zip(tables).enumerate() {
            factor.values = scale.values(table.fill(scanner.source, index)?);
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Model> {
        Model::new(self.cardinalities, self.factors)
    }
}
