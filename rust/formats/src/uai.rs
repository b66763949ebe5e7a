//! The UAI competition format: also in its sparse form, and with logarithms as toulbar2's `.LG`.
//!
//! Tables are taken as they are, also under `BAYES`. Nothing in an `.LG` file says that it holds logarithms,
//! so this one format is told by the file's name, as toulbar2 does.

mod agrum;

use boundwise_core::{Error, Result};
use boundwise_model::{Factor, Model, Structure, limits};

use crate::draft::{Draft, Scale};
use crate::scanner::{Comments, Scanner};
use crate::source::{Source, describe_cycle};
use agrum::Agrum;

pub const HEADERS: [&str; 4] = ["markov", "bayes", "sparsemarkov", "sparsebayes"];
/// Our writer ends a file with this and a count, if it added factors. Reading the file takes them out again.
pub const ADDED_FACTORS: &str = "# Factors of ones at the end, added to give each variable an edge: ";

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source).with_comments(Comments::MarksAndC);
    let kind = scanner.word().unwrap_or_default().to_ascii_lowercase();
    let (bayes, header) = (kind.ends_with("bayes"), scanner.start());
    let scale = if source.is_named("lg") { Scale::Logarithms } else { Scale::Plain };
    let mut draft = Draft::with_variables(&mut scanner)?;
    let mut agrum = Agrum::after_variables(&scanner, bayes);
    let count = scanner.count("the number of factors")?;
    limits::check_factors(count).map_err(|message| scanner.past_limit(message))?;
    for _ in 0..count {
        draft.read_scope(&mut scanner, None)?;
        agrum = agrum.after_scope(&scanner, bayes);
    }
    match kind.starts_with("sparse") {
        true => draft.read_sparse_tables(&mut scanner, scale),
        false => draft.read_tables(&mut scanner, "factor", scale),
    }
    .map_err(with_advice_on_logarithms)?;
    remove_added_factors(&scanner, &mut draft.factors);
    read_tail(&mut scanner, count)?;
    agrum.mend(source, header, bayes, &mut draft.factors);
    let model = draft.finish()?;
    if bayes
        && !model.is_directed()
        && let Structure::Cycle(cycle) = Structure::of(model.cardinalities().len(), model.factors())
    {
        let cycle = describe_cycle(&cycle, |variable| variable.to_string());
        source.warn(header, format!("{cycle}; its tables are taken as a Markov network"));
    }
    if bayes && scale == Scale::Plain && model.is_directed() && has_child_first(&model) {
        let message = "the rows sum to one only if each child changes slowest, as pgmpy writes them; the \
                       tables are taken in UAI's order, so use BIF or Model.from_pgmpy instead";
        source.warn(header, message);
    }
    Ok(model)
}

fn with_advice_on_logarithms(mut error: Error) -> Error {
    if let Error::Format { message, .. } = &mut error
        && message.ends_with("must not be negative")
    {
        message.push_str(" (if the tables hold logarithms, end the file's name in .LG, as toulbar2 does)");
    }
    error
}

fn remove_added_factors(scanner: &Scanner, factors: &mut Vec<Factor>) {
    let count = scanner.rest().trim().strip_prefix(ADDED_FACTORS).and_then(|count| count.parse().ok());
    let is_ones =
        |factor: &Factor| factor.plain().is_some_and(|values| values.iter().all(|&value| value == 1.0));
    if let Some(own) = count.and_then(|count| factors.len().checked_sub(count))
        && factors[own..].iter().all(is_ones)
    {
        factors.truncate(own);
    }
}

/// Other programs stop reading after the last table, and so files have gathered evidence and more there.
fn read_tail(scanner: &mut Scanner, tables: usize) -> Result<()> {
    let (mut first, mut count) = (None, 0);
    while let Some(word) = scanner.word() {
        scanner.source.step()?;
        if word.parse::<f64>().is_err() {
            return Err(
                scanner.unexpected(Some(word), format_args!("the end of the file after its {tables} tables"))
            );
        }
        first.get_or_insert(scanner.start());
        count += 1;
    }
    if let Some(offset) = first {
        let message = format!(
            "the file declares {tables} tables; what follows them is ignored ({count} numbers), so if it is \
             evidence, give it as a file of its own"
        );
        scanner.source.warn(offset, message);
    }
    Ok(())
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
