//! The text being read, and messages that point into it.
//!
//! Readers keep byte offsets. A line number is worked out only when a message needs one.

use std::cell::{Cell, RefCell};
use std::fmt::Display;

use boundwise_core::text::{line_at, quote};
use boundwise_core::{Control, Error, Result};

use super::Loaded;
use super::network::Name;
use boundwise_model::Variable;

const STEPS_BETWEEN_CHECKS: u32 = 1 << 14;
const MOST_LISTED: usize = 20;

pub struct Source<'a> {
    pub text: &'a str,
    pub file: &'a str,
    control: &'a Control,
    steps: Cell<u32>,
    warnings: RefCell<Vec<String>>,
}

impl<'a> Source<'a> {
    pub fn new(text: &'a str, file: &'a str, control: &'a Control) -> Self {
        Self { text, file, control, steps: Cell::new(0), warnings: RefCell::default() }
    }

    pub fn error(&self, offset: usize, message: impl Display) -> Error {
        Error::Format { file: self.file.into(), line: Some(self.line(offset)), message: message.to_string() }
    }

    pub fn past_limit(&self, offset: usize, message: impl Display) -> Error {
        Error::Limit(self.placed(offset, message))
    }

    pub fn unsupported(&self, node: &Name, kind: &str) -> Error {
        let (name, kind) = (quote(&node.text), quote(kind));
        self.error(
            node.offset,
            format!("{name} is a {kind} node; only discrete chance nodes with tables are read"),
        )
    }

    pub fn warn(&self, offset: usize, message: impl Display) {
        self.warnings.borrow_mut().push(self.placed(offset, message));
    }

    /// `file:line: message`
    pub fn placed(&self, offset: usize, message: impl Display) -> String {
        format!("{}:{}: {message}", self.file, self.line(offset))
    }

    /// The end of the file counts as its last line with anything on it.
    fn line(&self, offset: usize) -> usize {
        line_at(self.text, offset.min(self.text.trim_end().len()))
    }

    /// Counts one small step of work, and now and then looks whether to stop.
    #[inline]
    pub fn step(&self) -> Result<()> {
        self.steps.set(self.steps.get().wrapping_add(1));
        if self.steps.get().is_multiple_of(STEPS_BETWEEN_CHECKS) {
            self.control.check()?;
        }
        Ok(())
    }

    /// Room for a table that is within the limits, but may still be too much for this machine.
    pub fn reserve(&self, offset: usize, entries: usize) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        match values.try_reserve_exact(entries) {
            Ok(()) => Ok(values),
            Err(_) => Err(self.past_limit(offset, format!("there is no memory for {entries} table entries"))),
        }
    }

    pub fn finish<T>(self, value: T) -> Loaded<T> {
        Loaded { value, warnings: self.warnings.into_inner() }
    }
}

/// Joins items for a message, leaving out the end of a long list.
pub fn listed(items: impl ExactSizeIterator<Item = String>, separator: &str) -> String {
    let more = items.len().saturating_sub(MOST_LISTED);
    let tail = (more > 0).then(|| format!("({more} more)"));
    items.take(MOST_LISTED).chain(tail).collect::<Vec<_>>().join(separator)
}

pub fn describe_cycle(cycle: &[Variable], name: impl Fn(Variable) -> String) -> String {
    let path = listed(cycle.iter().map(|&variable| name(variable)), " -> ");
    format!("the network has a directed cycle: {path} -> {}", name(cycle[0]))
}
