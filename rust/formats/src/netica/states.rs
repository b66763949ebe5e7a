//! The states of a Netica node. They may have names, titles, numbers (`levels`), or only a count.

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::{Names, Variable, limits};

use crate::blocks::Fields;
use crate::network::Network;
use crate::source::{Name, Source};

/// Of a node that gives only their number. Naming them takes memory that the file's size does not pay for.
const MOST_COUNTED_STATES: usize = 1 << 10;

/// The numbers that a node's states stand for.
pub enum Levels {
    None,
    /// Each state's value with its index, by increasing value.
    Values(Vec<(f64, usize)>),
    /// The ends of the states' intervals, increasing, and whether the states are in the opposite order.
    Ends(Vec<f64>, bool),
}

impl Levels {
    /// The state that a table or a finding gives as a name, as `#index`, or as a number that the node takes.
    pub fn state(&self, network: &Network, node: Variable, word: &str) -> Option<usize> {
        let count = network.states(node).len();
        if let Some(index) = word.strip_prefix('#') {
            return index.parse().ok().filter(|&index| index < count);
        }
        match (self, word.parse::<f64>()) {
            (Self::Values(values), Ok(value)) if value.is_finite() => values
                .get(values.partition_point(|level| level.0 < value))
                .filter(|level| level.0 == value)
                .map(|level| level.1),
            (Self::Ends(ends, reversed), Ok(value)) if value.is_finite() => {
                let index = interval(ends, value)?;
                Some(if *reversed { count - 1 - index } else { index })
            }
            _ => network.find_state(node, word),
        }
    }
}

/// An interval holds its lower end, and the last its upper end too. One whose ends are equal is that point.
fn interval(ends: &[f64], value: f64) -> Option<usize> {
    let (below, up_to) =
        (ends.partition_point(|&end| end < value), ends.partition_point(|&end| end <= value));
    match up_to - below {
        0 if below == 0 || below == ends.len() => None,
        0 | 1 => Some((up_to - 1).min(ends.len() - 2)),
        _ => Some(below),
    }
}

/// The names of a node's states and their levels, or `None` for a continuous node without intervals.
pub fn read(source: &Source, node: &Name, fields: &Fields) -> Result<Option<(Vec<String>, Levels)>> {
    let is_discrete = fields.word("discrete")?.is_none_or(|word| word != "false");
    let written = fields.list("levels")?;
    let texts = |names: &[Name]| names.iter().map(|name| name.text.trim().to_owned()).collect::<Vec<_>>();
    let numbered: Vec<String> = match is_discrete {
        true => texts(&written),
        false => written.windows(2).map(|ends| format!("{} to {}", ends[0].text, ends[1].text)).collect(),
    };
    let (names, titles) = (texts(&fields.list("states")?), texts(&fields.list("statetitles")?));
    let count = match (names.len(), numbered.len(), fields.get("numstates")) {
        (0, 0, _) if !is_discrete => return Ok(None),
        (0, 0, Some(mut scanner)) => {
            let count = scanner.name(b";}", "the number of states")?;
            let count = count
                .text
                .parse()
                .map_err(|_| scanner.unexpected(Some(&count.text), "a number of states"))?;
            limits::check(count, MOST_COUNTED_STATES.max(titles.len()), "states without names")
                .map_err(|message| scanner.past_limit(message))?;
            count
        }
        (0, 0, None) => titles.len(),
        (named, levels, _) if named == 0 || levels == 0 || named == levels => named.max(levels),
        (named, levels, _) => {
            let message = format!("{} names {named} states and has levels for {levels}", quote(&node.text));
            return Err(source.error(node.offset, message));
        }
    };
    let levels = if numbered.is_empty() { Levels::None } else { levels(source, &written, is_discrete)? };
    let are_usable = |names: &Vec<String>| {
        names.len() == count && !names.iter().any(String::is_empty) && Names::repeated(names).is_none()
    };
    let states = match names.is_empty() {
        true => [titles, numbered].into_iter().find(are_usable),
        false => Some(names),
    };
    Ok(Some((states.unwrap_or_else(|| (0..count).map(|state| state.to_string()).collect()), levels)))
}

fn levels(source: &Source, written: &[Name], is_discrete: bool) -> Result<Levels> {
    let number = |level: &Name| {
        let bad = || source.error(level.offset, format!("expected a level, found {}", quote(&level.text)));
        level
            .text
            .parse::<f64>()
            .ok()
            .filter(|value| !value.is_nan())
            .map(|value| value + 0.0)
            .ok_or_else(bad)
    };
    let mut numbers = written.iter().map(number).collect::<Result<Vec<_>>>()?;
    if is_discrete {
        let mut values: Vec<_> = numbers.into_iter().zip(0..).collect();
        values.sort_by(|left, right| left.0.total_cmp(&right.0));
        return Ok(Levels::Values(values));
    }
    let reversed = numbers.first() > numbers.last();
    if reversed {
        numbers.reverse();
    }
    if !numbers.is_sorted() {
        return Err(
            source.error(written[0].offset, "the levels of a continuous node must rise, or fall, throughout")
        );
    }
    Ok(Levels::Ends(numbers, reversed))
}
