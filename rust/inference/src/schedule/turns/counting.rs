//! Races the model counter against the bounds, on a part that is nearly all zeros and equal entries.

use boundwise_core::Stop;

use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::counting::{Count, Counter};

#[derive(Default)]
pub enum Counting {
    #[default]
    NotBegun,
    /// With the memory that is set aside for it.
    Running(Box<Counter>, f64),
    Unfit,
}

impl<Q: Question> Solver<Q> for Counting {
    fn name(&self) -> &'static str {
        "counting"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        if turn.findings.bounding_work == 0.0 || turn.options.ibound.is_some() {
            return Ok(None);
        }
        if matches!(self, Self::NotBegun) {
            let bytes = POLICY.counting_memory * turn.memory;
            let counter = Counter::new(&turn.findings.network, bytes, POLICY.counting_soft, turn.control)?;
            *self = counter.map_or(Self::Unfit, |counter| Self::Running(Box::new(counter), bytes));
        }
        let Self::Running(_, bytes) = *self else { return Ok(None) };
        let share = if turn.is_far() { POLICY.counting_far } else { POLICY.counting_near };
        Ok(Some(Cost { bytes, ..Cost::fixed(share * turn.round.min(turn.work_left() / (1.0 + share))) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let Self::Running(counter, _) = self else { return Ok(()) };
        turn.spent = grant;
        match counter.search(grant, turn.control)? {
            Count::Done(value) => turn.findings.settle(value.interval()),
            Count::OutOfMemory => {}
            Count::Unfinished => return Ok(()),
        }
        *self = Self::Unfit;
        Ok(())
    }

    fn bytes(&self) -> f64 {
        if let Self::Running(_, bytes) = self { *bytes } else { 0.0 }
    }

    fn release_memory(&mut self) {
        if matches!(self, Self::Running(..)) {
            *self = Self::NotBegun;
        }
    }
}
