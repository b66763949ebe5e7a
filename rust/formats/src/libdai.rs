//! libDAI's factor graphs (`.fg`): the number of factors, and then a block for each.
//!
//! A block has the number of its variables, their labels, their numbers of states, and the entries that are
//! not zero, each behind its index. In that index the *first* variable changes fastest. Labels are any whole
//! numbers; unless they are 0, 1, 2 and so on, they become the variables' names.

use std::collections::BTreeMap;

use boundwise_core::Result;
use boundwise_model::{Factor, Model, limits};

use crate::scanner::Scanner;
use crate::source::Source;
use crate::sparse::SparseTable;

/// For each label: its number of states, and the last factor that named it.
type Labels = BTreeMap<usize, (usize, usize)>;

/// libDAI follows the number of factors with an empty line, where Ergo goes straight on.
pub fn has_its_layout(source: &Source) -> bool {
    let mut scanner = Scanner::new(source);
    scanner.word();
    let mut lines = scanner.rest().lines().map(str::trim).filter(|line| !line.starts_with('#'));
    lines.next() == Some("") && lines.next() == Some("")
}

pub fn read(source: &Source) -> Result<Model> {
    let mut scanner = Scanner::new(source);
    let count = scanner.count("the number of factors")?;
    limits::check_factors(count).map_err(|message| scanner.past_limit(message))?;
    let (mut labels, mut entries, mut blocks) = (Labels::new(), limits::Entries::default(), Vec::new());
    for factor in 0..count {
        let (scope, axes) = read_scope(&mut scanner, factor, &mut labels)?;
        let size = entries.add(axes.iter().copied()).map_err(|message| scanner.past_limit(message))?;
        blocks.push((scope, read_table(&mut scanner, factor, &axes, size)?));
    }
    if scanner.peek().is_some() {
        return Err(scanner.expected(format_args!("the end of the file after its {count} factors")));
    }
    let (labels, cardinalities): (Vec<_>, Vec<_>) =
        labels.into_iter().map(|(label, (states, _))| (label, states)).unzip();
    limits::check_variables(&cardinalities).map_err(|message| scanner.past_limit(message))?;
    let mut factors = Vec::with_capacity(blocks.len());
    for (factor, (mut scope, table)) in blocks.into_iter().enumerate() {
        scope.iter_mut().for_each(|label| *label = labels.partition_point(|other| other < label));
        factors.push(Factor::table(scope, table.fill(source, factor)?));
    }
    let are_indices = labels.last().is_none_or(|&last| last + 1 == labels.len());
    let names = (!are_indices).then(|| labels.iter().map(usize::to_string).collect());
    Model::new(cardinalities, factors)?.named(names, None)
}

/// The labels of a factor's variables, and their numbers of states.
fn read_scope(scanner: &mut Scanner, factor: usize, labels: &mut Labels) -> Result<(Vec<usize>, Vec<usize>)> {
    let length = scanner.count(format_args!("the number of variables of factor {factor}"))?;
    let mut scope = Vec::new();
    for _ in 0..length {
        match scanner.count(format_args!("the label of a variable of factor {factor}"))? {
            usize::MAX => return Err(scanner.past_limit("this label is too large")),
            label => scope.push(label),
        }
    }
    let mut axes = Vec::new();
    for &label in &scope {
        let states = scanner.count(format_args!("the number of states of variable {label}"))?;
        let problem = match labels.insert(label, (states, factor)) {
            _ if states == 0 => format!("variable {label} has no states"),
            Some((_, last)) if last == factor => format!("factor {factor} names variable {label} twice"),
            Some((before, last)) if before != states => {
                format!("variable {label} has {states} states here, but {before} in factor {last}")
            }
            _ => {
                axes.push(states);
                continue;
            }
        };
        return Err(scanner.error(problem));
    }
    Ok((scope, axes))
}

fn read_table(scanner: &mut Scanner, factor: usize, axes: &[usize], size: usize) -> Result<SparseTable> {
    let count = scanner.count(format_args!("the number of entries of factor {factor}"))?;
    let mut table = SparseTable { size, default: 0.0, entries: vec![], offset: scanner.start() };
    // Only these count towards a position, and there are few of them however long the scope is.
    let axes: Vec<_> = axes.iter().copied().filter(|&states| states > 1).collect();
    for _ in 0..count {
        let mut index = scanner.count(format_args!("the index of an entry of factor {factor}"))?;
        if index >= size {
            let message = format!("factor {factor} has no entry {index}; it has {size}, counted from 0");
            return Err(scanner.error(message));
        }
        let (offset, mut position) = (scanner.start(), 0);
        for states in &axes {
            (position, index) = (position * states + index % states, index / states);
        }
        let value = scanner.entry(b"", format_args!("an entry of factor {factor}"))?;
        table.entries.push((position, value, offset));
    }
    Ok(table)
}
