//! Turns that run beside the rest of their round.
//!
//! Some solvers are mostly one long chain of steps, and nothing else in the round waits for what they find. Such a
//! solver works on a copy of the findings, which is merged at the end of the round, on any number of threads.

use boundwise_core::{Control, Stop};

use super::findings::Findings;
use super::options::Options;
use super::solver::{Aside, Call, Cost, Question, Solver, Terms, Turn};

pub struct SideTurn<'s, Q> {
    pub entry: usize,
    pub solver: Box<dyn Solver<Q> + 's>,
    pub findings: Findings,
    pub terms: Terms,
    pub grant: f64,
}

/// What a turn took and won.
pub struct Effect {
    pub spent: f64,
    pub seconds: f64,
    /// The fall in the logarithm of the width, as the solver saw it.
    pub gain: f64,
}

impl Effect {
    /// Of a turn that began at the time `start`, when the width was `before`.
    pub fn of<Q: Question>(turn: &Turn<Q>, start: f64, before: f64) -> Self {
        let after = turn.question.width(turn.part, turn.findings);
        let gain =
            (before.min(f64::MAX) / after.clamp(f64::MIN_POSITIVE, f64::MAX)).ln().max(turn.unseen_gain);
        Self { spent: turn.spent, seconds: turn.control.seconds() - start, gain }
    }
}

impl<Q> SideTurn<'_, Q> {
    pub fn run(&mut self, options: &Options, control: &Control) -> (Effect, Result<(), Stop>) {
        let (start, before) = (control.seconds(), self.findings.width());
        let solver = self.solver.aside(&self.findings, self.terms.round).expect("it has offered to go aside");
        let (question, call) =
            (&mut Aside, &mut Call { options, control: control.clone(), observer: None, time_share: 1.0 });
        let mut turn = Turn::new(question, call, control, &mut self.findings, self.terms);
        let outcome = solver.advance(self.grant, &mut turn);
        (Effect::of(&turn, start, before), outcome)
    }
}

/// Keeps the place and the memory of a solver during its side turn.
pub struct Away(pub f64);

impl<Q> Solver<Q> for Away {
    fn name(&self) -> &'static str {
        "away"
    }

    fn next_step(&mut self, _: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok(None)
    }

    fn advance(&mut self, _: f64, _: &mut Turn<Q>) -> Result<(), Stop> {
        Ok(())
    }

    fn bytes(&self) -> f64 {
        self.0
    }
}
