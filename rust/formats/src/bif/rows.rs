//! The body of a BIF table: labelled rows in any order, a `default` row, or one `table`.
//!
//! The whole table is allocated only once the file is known to fill it.

use boundwise_core::Result;

use super::{names, properties};
use crate::network::{Heading, Network};
use crate::scanner::Scanner;

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    Bif,
    /// A row's labels are the indices of the parents' states, and a colon follows them.
    Dsc,
}

/// Labelled rows in the file's order: the index and offset of each, and all of their entries.
#[derive(Default)]
struct Labelled {
    places: Vec<(usize, usize)>,
    values: Vec<f64>,
}

pub fn read<'a>(
    scanner: &mut Scanner<'a>,
    network: &mut Network<'a>,
    heading: Heading,
    dialect: Dialect,
) -> Result<()> {
    scanner.expect(b'{', "before the rows of a table")?;
    let (owner, states) = (network.describe(heading.child), network.states(heading.child).len());
    let read_row =
        |scanner: &mut Scanner, values: &mut Vec<f64>, offset| match numbers(scanner, values, &owner)? {
            count if count == states => Ok(()),
            count => Err(scanner
                .source
                .error(offset, format!("this row has {count} numbers; {owner} has {states} states"))),
        };
    let (mut rows, mut default, mut table) = (Labelled::default(), None, None);
    while let Some(next) = scanner.peek().filter(|&next| next != b'}') {
        let offset = scanner.start();
        if scanner.eat(b'(') {
            rows.places.push((read_labels(scanner, network, &heading, dialect)?, offset));
            scanner.eat(b':');
            read_row(scanner, &mut rows.values, offset)?;
        } else if default.is_none() && scanner.keyword("default") {
            scanner.eat(b':');
            read_row(scanner, default.insert(Vec::new()), offset)?;
        } else if table.is_none()
            && (scanner.keyword("table") || (heading.parents.is_empty() && begins_number(next)))
        {
            let count = numbers(scanner, table.insert(Vec::new()), &owner)?;
            network.check_size(&heading, count, offset)?;
        } else if scanner.keyword("property") {
            properties::read(scanner)?;
        } else if dialect == Dialect::Dsc && scanner.keyword("function") {
            let message =
                format!("{owner} is given by a function, such as a noisy max; save it with a full table");
            return Err(scanner.error(message));
        } else if !scanner.eat(b';') {
            return Err(
                scanner.expected(format_args!("a row of {owner}, one \"default\", one \"table\" or \"}}\""))
            );
        }
    }
    scanner.expect(b'}', format_args!("at the end of the table of {owner}"))?;

    let (source, count) = (scanner.source, heading.size / states);
    // GeNIe labels every row of a DSC table with zeros, and writes them with the last parent changing fastest.
    if dialect == Dialect::Dsc && rows.places.len() == count && rows.places.iter().all(|&(row, _)| row == 0) {
        rows.places.iter_mut().enumerate().for_each(|(index, place)| place.0 = index);
    }
    check_rows(scanner, network, &heading, &rows, default.is_some() || table.is_some())?;
    let mut values = source.reserve(heading.offset, heading.size)?;
    for row in 0..count {
        source.step()?;
        match (&table, &default) {
            (Some(table), _) => values.extend(table[row..].iter().step_by(count)),
            (None, Some(default)) => values.extend_from_slice(default),
            (None, None) => {
                values.resize(heading.size, 0.0);
                break;
            }
        }
    }
    for (&(row, _), entries) in rows.places.iter().zip(rows.values.chunks_exact(states)) {
        values[row * states..][..states].copy_from_slice(entries);
    }
    let offset = heading.offset;
    network.define(heading, values, offset)
}

/// No row may come twice, and none may be missing unless the table is `filled` in another way.
fn check_rows(
    scanner: &Scanner,
    network: &Network,
    heading: &Heading,
    rows: &Labelled,
    filled: bool,
) -> Result<()> {
    let fail = |offset, problem, row| {
        let (owner, row) = (network.describe(heading.child), network.describe_row(&heading.parents, row));
        Err(scanner.source.error(offset, format!("the table of {owner} has {problem}{row}")))
    };
    let count = heading.size / network.states(heading.child).len();
    let mut seen = vec![0u64; count.div_ceil(64)];
    for &(row, offset) in &rows.places {
        if seen[row / 64] >> (row % 64) & 1 == 1 {
            return fail(offset, "two rows", row);
        }
        seen[row / 64] |= 1 << (row % 64);
    }
    if filled || rows.places.len() == count {
        return Ok(());
    }
    let full = seen.iter().take_while(|&&word| word == u64::MAX).count();
    fail(heading.offset, "no row", 64 * full + seen[full].trailing_ones() as usize)
}

/// The index of the row that `yes, no)` stands for.
fn read_labels(
    scanner: &mut Scanner,
    network: &Network,
    heading: &Heading,
    dialect: Dialect,
) -> Result<usize> {
    let miscounted = |scanner: &Scanner| {
        let (owner, count) = (network.describe(heading.child), heading.parents.len());
        scanner.error(format!(
            "a row of {owner} needs one label for each of its {count} parents, and then \")\""
        ))
    };
    let mut row = 0;
    for &parent in &heading.parents {
        if scanner.rest().starts_with(')') {
            return Err(miscounted(scanner));
        }
        let count = network.states(parent).len();
        let state = if dialect == Dialect::Dsc && scanner.peek() != Some(b'"') {
            let label = names::word(scanner, b",)", "the index of a state")?;
            let what =
                || format!("the index of a state of {}, from 0 to {}", network.describe(parent), count - 1);
            let index = label.text.parse().ok().filter(|&index| index < count);
            index.ok_or_else(|| scanner.unexpected(Some(&label.text), what()))?
        } else {
            names::known(scanner, |name| network.find_state(parent, name))?
                .map_err(|name| network.unknown_state(parent, &name))?
        };
        row = row * count + state;
        names::eat(scanner, b',');
    }
    if scanner.eat(b')') { Ok(row) } else { Err(miscounted(scanner)) }
}

fn begins_number(byte: u8) -> bool {
    matches!(byte, b'0'..=b'9' | b'.' | b'-' | b'+')
}

/// Appends the numbers up to `;`, and gives their count.
#[inline]
fn numbers(scanner: &mut Scanner, values: &mut Vec<f64>, owner: &str) -> Result<usize> {
    let before = values.len();
    loop {
        scanner.plain_entries(b",;", values, usize::MAX)?;
        match scanner.peek() {
            Some(b';') => scanner.advance(1),
            Some(b'}') => {}
            Some(b',') if values.len() > before => {
                scanner.advance(1);
                continue;
            }
            _ => {
                values.push(scanner.entry(b",;}", format_args!("an entry in the table of {owner}"))?);
                continue;
            }
        }
        return Ok(values.len() - before);
    }
}
