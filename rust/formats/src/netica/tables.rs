//! A Netica node's `probs`, or its `functable` of one state for each row.
//!
//! Either may hold `@imposs`, for parent states that cannot occur, and `@undef` or `*`, for what nobody has
//! filled in.

use boundwise_core::Result;
use boundwise_core::text::quote;

use super::states::Levels;
use crate::blocks::{self, Fields, MARKS};
use crate::network::{Heading, Network, Row};
use crate::scanner::Scanner;
use crate::source::{Name, Source};

pub fn define(
    source: &Source,
    network: &mut Network,
    heading: Heading,
    fields: &Fields,
    levels: &Levels,
) -> Result<()> {
    let is_function = fields.word("chance")?.as_deref() == Some("determin");
    let (values, offset) = match (fields.get("probs"), fields.get("functable")) {
        (probs, Some(table)) if is_function || probs.is_none() => {
            let results = fields.list("functable")?;
            let row = |result: &Name| {
                let state = || levels.state(network, heading.child, &result.text).map(Row::Certain);
                special(&result.text)
                    .or_else(state)
                    .ok_or_else(|| network.unknown_state(heading.child, result))
            };
            (network.deterministic(&heading, results.iter().map(row), table.start())?, table.start())
        }
        (Some(probs), _) => (read_probs(probs.clone(), network, &heading, levels)?, probs.start()),
        (None, _) if fields.list("equation")?.iter().any(|text| !text.text.trim().is_empty()) => {
            let message =
                "has an equation and no table; in Netica, choose Table > Equation to Table and save";
            return Err(
                source.error(heading.offset, format!("{} {message}", network.describe(heading.child)))
            );
        }
        (None, _) => (source.filled(heading.offset, heading.size, f64::NAN)?, heading.offset),
    };
    network.define_with_gaps(heading, values, offset)
}

fn special(word: &str) -> Option<Row> {
    match word.to_ascii_lowercase().as_str() {
        "@imposs" => Some(Row::Impossible),
        "@undef" | "*" | "" => Some(Row::Undefined),
        _ => None,
    }
}

/// The entries, with NaN for those that are undefined.
fn read_probs(
    mut scanner: Scanner,
    network: &Network,
    heading: &Heading,
    levels: &Levels,
) -> Result<Vec<f64>> {
    let (source, offset, owner) = (scanner.source, scanner.start(), network.describe(heading.child));
    // Each word, and how many numbers come before it.
    let (mut numbers, mut words) = (Vec::new(), Vec::new());
    while blocks::has_more(&mut scanner)? {
        if !scanner.rest().starts_with(['@', '*', '#']) {
            numbers.push(scanner.entry(b"(),;}", format_args!("an entry in the table of {owner}"))?);
            continue;
        }
        let word = scanner.name(MARKS, "an entry")?;
        let row = special(&word.text)
            .or_else(|| levels.state(network, heading.child, &word.text).map(Row::Certain));
        let unknown = || scanner.error(format!("the table of {owner} holds {}", quote(&word.text)));
        words.push((numbers.len(), row.ok_or_else(unknown)?));
    }
    if words.is_empty() {
        return Ok(numbers);
    }
    // A state stands for a whole row. The other words stand for one entry each, or else all for rows.
    let states = network.states(heading.child).len();
    let are_rows = numbers.len().saturating_add(words.len().saturating_mul(states)) == heading.size;
    let length = |row: &Row| if are_rows || matches!(row, Row::Certain(_)) { states } else { 1 };
    let count = words.iter().fold(numbers.len(), |count, (_, row)| count.saturating_add(length(row)));
    network.check_size(heading, count, offset)?;
    let (mut values, mut copied) = (source.reserve(offset, count)?, 0);
    for (before, row) in words {
        source.step()?;
        values.extend_from_slice(&numbers[std::mem::replace(&mut copied, before)..before]);
        values.extend((0..length(&row)).map(|state| row.entry(state)));
    }
    values.extend_from_slice(&numbers[copied..]);
    Ok(values)
}
