//! The text being read, and messages that point into it.
//!
//! Readers keep byte offsets. A line number is worked out only when a message needs one.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt::Display;

use boundwise_core::text::{line_at, quote};
use boundwise_core::{Control, Error, Result};

use crate::loaded::{Loaded, Observation};
use boundwise_model::{Finding, Variable};

const STEPS_BETWEEN_CHECKS: u32 = 1 << 14;
const ENTRIES_BETWEEN_CHECKS: usize = 1 << 22;
const MOST_LISTED: usize = 20;

/// A name, and where the file has it.
#[derive(Debug, Clone)]
pub struct Name<'a> {
    pub text: Cow<'a, str>,
    pub offset: usize,
}

pub struct Source<'a> {
    pub text: &'a str,
    pub file: &'a str,
    control: &'a Control,
    steps: Cell<u32>,
    warnings: RefCell<Vec<String>>,
    /// The evidence that a model file holds, with the offset of each finding.
    findings: RefCell<Vec<(Variable, Option<Finding>, usize)>>,
}

impl<'a> Source<'a> {
    pub fn new(text: &'a str, file: &'a str, control: &'a Control) -> Self {
        Self {
            text,
            file,
            control,
            steps: Cell::new(0),
            warnings: RefCell::default(),
            findings: RefCell::default(),
        }
    }

    /// Whether the file's name ends in `extension`, before any `.gz` or `.xz`.
    pub fn is_named(&self, extension: &str) -> bool {
        extension_of(self.file) == extension
    }

    /// Runs a reader that may turn out to be the wrong one. If it fails, its warnings are taken back.
    pub fn attempt<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let known = self.warnings.borrow().len();
        read(self).inspect_err(|_| self.warnings.borrow_mut().truncate(known))
    }

    /// Keeps a finding that a model file holds. It is `None` if it names no state of the variable.
    pub fn keep_finding(&self, variable: Variable, finding: Option<Finding>, offset: usize) {
        self.findings.borrow_mut().push((variable, finding, offset));
    }

    /// The findings that were kept, in the order of the file.
    pub fn kept_findings(&self) -> Result<Vec<Observation>> {
        let mut findings = self.findings.take();
        findings.sort_by_key(|&(.., offset)| offset);
        let (mut line, mut counted) = (1, 0);
        let observation = |(variable, finding, offset): (_, Option<_>, _)| {
            line += self.text[std::mem::replace(&mut counted, offset)..offset].matches('\n').count();
            let finding =
                finding.ok_or_else(|| self.error(offset, "this finding is no state of its variable"))?;
            Ok(Observation { variable, finding, line })
        };
        findings.into_iter().map(observation).collect()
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
            format!(
                "{name} is a {kind} node; only discrete chance nodes are read, so make it one or remove it"
            ),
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

    /// A table of `entries` times `value`.
    pub fn filled(&self, offset: usize, entries: usize, value: f64) -> Result<Vec<f64>> {
        let mut values = self.reserve(offset, entries)?;
        while values.len() < entries {
            values.resize(entries.min(values.len() + ENTRIES_BETWEEN_CHECKS), value);
            self.control.check()?;
        }
        Ok(values)
    }

    pub fn finish<T>(self, value: T) -> Loaded<T> {
        Loaded { value, warnings: self.warnings.into_inner() }
    }
}

/// What follows the last dot of a file's name, in lower case. A final `.gz` or `.xz` does not count.
pub fn extension_of(file: &str) -> String {
    let name = file.to_ascii_lowercase();
    let name = name.strip_suffix(".gz").or(name.strip_suffix(".xz")).unwrap_or(&name);
    name.rsplit_once('.').map_or("", |(_, extension)| extension).into()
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
