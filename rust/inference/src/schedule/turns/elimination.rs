//! Solves a part by exact elimination, once that costs no more than a few rounds.

use boundwise_core::Stop;

use super::slicing::Slicing;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Taken, Turn};
use crate::solvers::slices::Slices;

#[derive(Default)]
pub struct Elimination {
    slicing: Option<Slicing>,
    /// Whether the plan is to be run whatever it costs.
    is_ordered: bool,
}

impl Elimination {
    pub fn of(slices: Slices) -> Self {
        Self { slicing: Some(Slicing::of(slices)), is_ordered: true }
    }

    /// The work that an exact answer may take in this turn.
    pub fn most_work<Q: Question>(turn: &Turn<Q>) -> f64 {
        match turn.work_left() {
            left if left < POLICY.last_rounds * turn.round => POLICY.deadline_share * left,
            _ => turn.round * if turn.is_far() { POLICY.exact_far } else { POLICY.exact_near },
        }
    }
}

impl<Q: Question> Solver<Q> for Elimination {
    fn name(&self) -> &'static str {
        "elimination"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        if self.is_ordered {
            return Ok(self.slicing.as_ref().map(Slicing::cost));
        }
        Slicing::plan(&mut self.slicing, (turn.all_memory, Self::most_work(turn)), turn)
    }

    fn advance(&mut self, _: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        self.slicing.as_mut().expect("there was a next step").advance(turn, |_, _, _| Ok(()))
    }

    fn tend(&mut self, turn: &mut Turn<Q>, taken: &mut Taken) -> Result<(), Stop> {
        self.slicing.as_mut().map_or(Ok(()), |slicing| slicing.tend(turn, |_, _, _| Ok(()), taken))
    }

    fn is_exact(&self) -> bool {
        true
    }
}
