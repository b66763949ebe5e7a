//! The UAI competition format, and the parts that Ergo shares with it.
//!
//! Tables are taken as they are, also under `BAYES`.

use boundwise_core::Result;

use super::scanner::Scanner;
use super::source::{Source, describe_cycle};
use boundwise_model::{Factor, Model, Values, Variable};
use boundwise_model::{Structure, limits};

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let bayes = scanner.word().is_some_and(|kind| kind.eq_ignore_ascii_case("bayes"));
    let header = scanner.start();
    let mut draft = Draft::with_variables(&mut scanner)?;
    let count = scanner.count("the number of factors")?;
    limits::check_factors(count).map_err(|message| scanner.past_limit(message))?;
    for _ in 0..count {
        draft.read_scope(&mut scanner, None)?;
    }
    draft.read_tables(&mut scanner, "factor")?;
    if scanner.peek().is_some() {
        return Err(scanner.expected(format_args!("the end of the file after its {count} tables")));
    }
    let model = draft.finish()?;
    if bayes
        && !model.is_directed()
        && let Structure::Cycle(cycle) = Structure::of(model.cardinalities().len(), model.factors())
    {
        let cycle = describe_cycle(&cycle, |variable| variable.to_string());
        source.warn(header, format!("{cycle}; its tables are taken as a Markov network"));
    }
    if bayes && model.is_directed() && has_child_first(&model) {
        let message = "the rows sum to one only if each child changes slowest, as pgmpy writes them; the \
                       tables are taken in UAI's order, so use BIF or Model.from_pgmpy instead";
        source.warn(header, message);
    }
    Ok(model)
}

/// Whether a directed model's tables are conditional with the child as their first axis, and not as their last.
fn has_child_first(model: &Model) -> bool {
    let is_one = |sum: f64| (sum - 1.0).abs() < 1e-3;
    let tables = || {
        let states = |factor: &Factor| factor.scope.last().map_or(1, |&child| model.cardinalities()[child]);
        model.factors().iter().filter_map(move |factor| Some((factor.plain()?, states(factor))))
    };
    let fits_first = tables().all(|(values, states)| {
        let rows = values.len() / states;
        (0..rows).all(|row| is_one(values[row..].iter().step_by(rows).sum()))
    });
    fits_first && !tables().all(|(values, states)| values.chunks(states).all(|row| is_one(row.iter().sum())))
}

/// A model whose scopes come before its tables. Its lists grow with what the file holds, not with
/// what it declares.
pub struct Draft {
    pub cardinalities: Vec<usize>,
    factors: Vec<Factor>,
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
    pub fn read_tables(&mut self, scanner: &mut Scanner, noun: &str) -> Result<()> {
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
                values.push(scanner.entry(b"", what)?);
            }
            factor.values = Values::Plain(values.into());
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Model> {
        Model::new(self.cardinalities, self.factors)
    }
}
