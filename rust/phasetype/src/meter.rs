//! Counts work, so that a long loop can be interrupted or held to a budget without reading a clock.

use std::cell::Cell;

use boundwise_core::{Error, Result};

/// A unit is about one multiplication and addition, so this is a few milliseconds.
const POLL_EVERY: u64 = 1 << 19;

pub struct Meter<'a> {
    spent: Cell<u64>,
    budget: u64,
    poll: &'a dyn Fn() -> Result<()>,
}

impl<'a> Meter<'a> {
    /// `poll` fails once the run must end.
    pub fn new(budget: Option<u64>, poll: &'a dyn Fn() -> Result<()>) -> Self {
        Self { spent: Cell::new(0), budget: budget.unwrap_or(u64::MAX), poll }
    }

    #[inline]
    pub(crate) fn spend(&self, work: usize) -> Result<()> {
        let before = self.spent.get();
        let spent = before + work as u64;
        self.spent.set(spent);
        if before / POLL_EVERY == spent / POLL_EVERY { Ok(()) } else { self.look() }
    }

    pub(crate) fn spent(&self) -> u64 {
        self.spent.get()
    }

    pub(crate) fn left(&self) -> u64 {
        self.budget.saturating_sub(self.spent.get())
    }

    /// Runs `work` on a budget of its own, which counts toward this one. None if it hits any limit.
    pub(crate) fn attempt<T>(
        &self,
        budget: u64,
        work: impl FnOnce(&Meter) -> Result<T>,
    ) -> Result<Option<T>> {
        let part = Meter::new(Some(budget), self.poll);
        let outcome = work(&part);
        self.spend(part.spent() as usize)?;
        match outcome {
            Err(Error::Limit(_)) => Ok(None),
            other => other.map(Some),
        }
    }

    #[cold]
    fn look(&self) -> Result<()> {
        if self.spent.get() > self.budget {
            return Err(Error::Limit(format!(
                "the exact solver needs more than {:.0e} operations: the graph is large, or some rates \
                 are very fast for the time span",
                self.budget as f64
            )));
        }
        (self.poll)()
    }
}
