//! The Ergo format: cardinalities, each variable's parents, tables with the child last, names, labels.
//!
//! Tables are taken as they are: pedigrees have evidence folded in, so their rows do not sum to one.

use boundwise_core::{Error, Result};

use super::draft::{Draft, Scale};
use super::scanner::Scanner;
use super::source::{Source, describe_cycle};
use boundwise_model::Model;
use boundwise_model::{Names, Structure};

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let mut draft = Draft::with_variables(&mut scanner).map_err(as_ergo)?;
    let mut places = Vec::new();
    for child in 0..draft.cardinalities.len() {
        draft.read_scope(&mut scanner, Some(child)).map_err(as_ergo)?;
        places.push(scanner.start());
    }
    draft.read_tables(&mut scanner, "variable", Scale::Plain)?;
    let names = read_names(&mut scanner, &draft.cardinalities)?;
    let model = draft.finish()?.with_names(names);
    if !model.is_directed()
        && let Structure::Cycle(cycle) = Structure::of(places.len(), model.factors())
    {
        return Err(
            source.error(places[cycle[0]], describe_cycle(&cycle, |variable| model.describe(variable)))
        );
    }
    Ok(model)
}

/// Any file that begins with a number comes here, so an early error says how it was taken.
fn as_ergo(mut error: Error) -> Error {
    if let Error::Format { message, .. } = &mut error {
        message.push_str(" (read as an Ergo model, since it begins with a number)");
    }
    error
}

/// Names and labels are optional. Where they do not add up, the model is still right by index.
fn read_names(scanner: &mut Scanner, cardinalities: &[usize]) -> Result<Names> {
    let source = scanner.source;
    let mut words = Vec::new();
    while let Some(word) = scanner.word() {
        source.step()?;
        if word.starts_with("/*") {
            return Err(scanner.unexpected(Some(word), "a name"));
        }
        words.push(scanner.start()..scanner.start() + word.len());
    }
    let Some(first) = words.first() else { return Ok(Names::default()) };
    let (count, labels) = (cardinalities.len(), cardinalities.iter().sum::<usize>());
    let text = |range: &std::ops::Range<usize>| source.text[range.clone()].to_owned();
    let (variables, rest): (Vec<_>, _) = if words.len() == count || words.len() == count + labels {
        (words[..count].iter().map(text).collect(), &words[count..])
    } else if text(first).parse::<f64>().is_ok() {
        return Err(source.error(first.start, "there are numbers left over after the last table"));
    } else {
        // Names with spaces in them can be told apart only by their lines.
        let lines: Vec<_> = words
            .chunk_by(|left, right| !source.text[left.end..right.start].contains('\n'))
            .take(count)
            .collect();
        let names = lines.iter().map(|line| text(&(line[0].start..line[line.len() - 1].end)));
        (names.collect(), &words[lines.iter().map(|line| line.len()).sum()..])
    };
    let states = (rest.len() == labels).then(|| {
        let mut labels = rest.iter().map(text);
        cardinalities.iter().map(|&states| labels.by_ref().take(states).collect()).collect()
    });
    let names = match states {
        None if !rest.is_empty() => Err(format!("there are {} labels for {labels} states", rest.len())),
        _ => Names::new(cardinalities, Some(variables), states).map_err(|error| error.to_string()),
    };
    Ok(names.unwrap_or_else(|problem| {
        source.warn(first.start, format!("{problem}; the file's names are ignored"));
        Names::default()
    }))
}
