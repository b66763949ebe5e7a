//! Evidence by index: `N v s v s ...`, the same behind a sample count, and virtual evidence, which is
//! `N` and then `v K` and K likelihoods for each variable.
//!
//! A reading that uses up every number wins over one that leaves some. Only where two readings both fit
//! does the file's name or its layout in lines decide.

use boundwise_core::Result;

use super::loaded::Observation;
use super::scanner::{Comments, Scanner};
use super::source::Source;
use boundwise_model::Finding;

struct Number {
    value: f64,
    /// The value, if it is written in digits alone.
    whole: Option<usize>,
    offset: usize,
    line: usize,
}

pub fn read(source: &Source) -> Result<Vec<Observation>> {
    let numbers = read_numbers(source)?;
    if numbers.is_empty() {
        source.warn(0, "the file is empty, and is taken as no evidence");
        return Ok(vec![]);
    }
    let named = |extension| source.is_named(extension);
    let all_whole = numbers.iter().all(|number| number.whole.is_some());
    let likelihoods = read_likelihoods(source, &numbers);
    if !all_whole {
        return likelihoods
            .or_else(|error| if named("evid") { read_states(source, &numbers) } else { Err(error) });
    }
    let states_fit = [0, 1].into_iter().any(|skipped| {
        let needed = numbers.get(skipped).map(|count| skipped as f64 + 1.0 + 2.0 * count.value);
        needed == Some(numbers.len() as f64) && (skipped == 0 || numbers[0].value == 1.0)
    });
    // A set that is empty can make the numbers add up as those of one set too, so the layout decides.
    if is_many_samples(&numbers) && !(named("virt") && likelihoods.is_ok()) {
        let message = format!("the file holds {} evidence sets; give one at a time", numbers[0].value);
        let advice = "; if it is one set, put each variable and its state on one line";
        return Err(source.error(numbers[0].offset, message + if states_fit { advice } else { "" }));
    }
    let lines = numbers[1..].chunk_by(|left, right| left.line == right.line).count();
    match likelihoods {
        Ok(found) if named("virt") || (!states_fit && !named("evid") && lines == found.len()) => Ok(found),
        Err(error) if named("virt") && !states_fit => Err(error),
        _ => read_states(source, &numbers),
    }
}

fn read_numbers(source: &Source) -> Result<Vec<Number>> {
    let mut scanner = Scanner::new(source).with_comments(Comments::MarksAndC);
    let mut numbers = Vec::new();
    let (mut line, mut counted) = (1, 0);
    while scanner.peek().is_some() {
        let offset = scanner.start();
        let value = scanner.entry(b"", "a number of the evidence")?;
        let written = &source.text[offset..source.text.len() - scanner.rest().len()];
        line += source.text[counted..offset].matches('\n').count();
        counted = offset;
        numbers.push(Number { value, whole: written.parse().ok(), offset, line });
    }
    Ok(numbers)
}

fn whole(source: &Source, numbers: &[Number], index: usize, what: &str) -> Result<usize> {
    let Some(number) = numbers.get(index) else {
        return Err(source.error(source.text.len(), format!("the file ends early; expected {what}")));
    };
    // Programs that hold everything as doubles write 3 as 3.0.
    let exact = (number.value.fract() == 0.0 && number.value < 1e15).then_some(number.value as usize);
    let found = || source.error(number.offset, format!("expected {what}, found {}", number.value));
    number.whole.or(exact).ok_or_else(found)
}

fn read_states(source: &Source, numbers: &[Number]) -> Result<Vec<Observation>> {
    // Findings come in pairs, so an even length means that there is a sample count.
    let first = if numbers.len().is_multiple_of(2) && numbers[0].value == 1.0 { 2 } else { 1 };
    let count = whole(source, numbers, first - 1, "the number of observed variables")?;
    let mut observations = Vec::new();
    for index in (first..).step_by(2).take(count) {
        let variable = whole(source, numbers, index, "the index of an observed variable")?;
        let state = whole(source, numbers, index + 1, "the index of an observed state")?;
        observations.push(Observation {
            variable,
            finding: Finding::State(state),
            line: numbers[index].line,
        });
    }
    match &numbers[first + 2 * count..] {
        [] => {}
        left @ [next, ..] if left.len().is_multiple_of(2) => {
            let message =
                format!("the file declares {count} findings; the {} after them are ignored", left.len() / 2);
            source.warn(next.offset, message);
        }
        [next, ..] => {
            let message =
                format!("the file declares {count} findings, and what follows them is not in pairs");
            return Err(source.error(next.offset, message));
        }
    }
    Ok(observations)
}

fn read_likelihoods(source: &Source, numbers: &[Number]) -> Result<Vec<Observation>> {
    let count = whole(source, numbers, 0, "the number of variables with evidence")?;
    let mut observations = Vec::new();
    let mut next = 1;
    for _ in 0..count {
        let variable = whole(source, numbers, next, "the index of a variable with virtual evidence")?;
        let states = whole(source, numbers, next + 1, "the number of likelihoods")?;
        let line = numbers[next].line;
        let Some(values) = numbers[next + 2..].get(..states).filter(|values| !values.is_empty()) else {
            let left = numbers.len() - next - 2;
            let message =
                format!("variable {variable} declares {states} likelihoods, and {left} numbers follow");
            return Err(source.error(numbers[next].offset, message));
        };
        let finding = Finding::Likelihood(values.iter().map(|number| number.value).collect());
        observations.push(Observation { variable, finding, line });
        next += 2 + states;
    }
    match numbers.get(next) {
        Some(left) => {
            Err(source.error(left.offset, format!("there are numbers left over after {count} findings")))
        }
        None => Ok(observations),
    }
}

/// Whether the numbers are a count above one and then that many evidence sets, each starting a line.
fn is_many_samples(numbers: &[Number]) -> bool {
    let (mut next, mut samples) = (1, 0.0);
    while let Some(count) = numbers.get(next).filter(|count| count.line > numbers[next - 1].line) {
        next = next.saturating_add((2.0 * count.value + 1.0) as usize);
        samples += 1.0;
    }
    next == numbers.len() && samples == numbers[0].value && samples > 1.0
}
