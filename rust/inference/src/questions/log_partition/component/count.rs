//! Gives the model counter its share of a component's turn. It yields nothing until it ends, so it
//! gets much while the bounds are far apart, and little once samples are closing them.

use boundwise_core::Stop;

use super::{Component, Turn};
use crate::solvers::counting::{Count, Counter};

/// With a larger share of weighted clauses, parts seldom repeat and elimination is the faster.
const MOST_SOFT: f64 = 0.15;
const MEMORY_SHARE: f64 = 0.25;
/// Its work for each unit of a turn's, with the bounds far apart and with them near.
const WORK_FAR: f64 = 2.0;
const WORK_NEAR: f64 = 0.3;

pub(super) enum Counting {
    NotBegun,
    Running(Box<Counter>),
    Unfit,
}

impl Counting {
    /// The part of `memory` that is set aside for it.
    pub(super) fn bytes(&self, memory: f64) -> f64 {
        if matches!(self, Self::Running(_)) { MEMORY_SHARE * memory } else { 0.0 }
    }
}

impl Component {
    pub(super) fn count(&mut self, budget: f64, turn: &Turn) -> Result<(), Stop> {
        if matches!(self.counting, Counting::NotBegun) {
            let counter = Counter::new(&self.network, MEMORY_SHARE * turn.memory, MOST_SOFT, turn.control)?;
            self.counting = counter.map_or(Counting::Unfit, |counter| Counting::Running(Box::new(counter)));
            let room = turn.memory - self.counting.bytes(turn.memory);
            self.guide.take_if(|(guide, _)| room < turn.memory && guide.bytes() > room);
        }
        let Counting::Running(counter) = &mut self.counting else { return Ok(()) };
        let share = if self.known.interval().width() > 1.0 { WORK_FAR } else { WORK_NEAR };
        let work = share * budget.min(turn.work_left(self.build_rate) / (1.0 + share));
        match counter.search(work, turn.control)? {
            Count::Done(value) => self.settle(value.interval()),
            Count::OutOfMemory => self.counting = Counting::Unfit,
            Count::Unfinished => {}
        }
        Ok(())
    }
}
