//! The two samplers of a part that came as clauses. Each has its own share of the part's risk.

use std::sync::Arc;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};

use super::counting::Clauses;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::counting::{Counter, Diver, Drawer};

fn samples_left<Q>(turn: &Turn<Q>) -> u64 {
    turn.options.samples.map_or(u64::MAX, |most| most.saturating_sub(turn.findings.known.samples))
}

/// Finds a first solution, and then lower bounds from random choices that keep one.
pub struct Diving {
    clauses: Arc<Clauses>,
    chances: (f64, u64),
    /// With the memory that is set aside for it.
    diver: Option<(Box<Diver>, f64)>,
}

impl Diving {
    pub fn new(clauses: Arc<Clauses>, risk: f64, seed: u64) -> Self {
        Self { clauses, chances: (risk, seed), diver: None }
    }
}

impl<Q: Question> Solver<Q> for Diving {
    fn name(&self) -> &'static str {
        "diving"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let work = turn.round.min(turn.work_left() / 2.0);
        let known = &turn.findings.known;
        Ok(if known.certain.lower == LOG_ZERO {
            Some(Cost::fixed(POLICY.first_solution * work))
        } else {
            (known.interval().width() > POLICY.far_width && samples_left(turn) > 0)
                .then(|| Cost::fixed(POLICY.diving * work))
        })
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let Clauses { formula, support, decomposition } = &*self.clauses;
        let (diver, _) = match &mut self.diver {
            Some(diver) => diver,
            empty => {
                let (bytes, shape) =
                    (POLICY.diving_memory * turn.all_memory, (decomposition, &support.caps[..]));
                let diver = Diver::new(formula.clone(), shape, self.chances, bytes, turn.control)?;
                empty.insert((Box::new(diver), bytes + 3.0 * Counter::least_bytes(formula)))
            }
        };
        while turn.spent < grant && (samples_left(turn) > 0 || turn.findings.known.certain.lower == LOG_ZERO)
        {
            let (before, samples) = (diver.work(), diver.samples);
            let outcome = diver.advance((grant - turn.spent).max(1.0), turn.control);
            turn.spent += (diver.work() - before).max(1.0);
            turn.findings.known.samples += diver.samples - samples;
            let before = turn.findings.known.interval();
            turn.findings.narrow(diver.certain);
            turn.findings.take_sampled(diver.probable(), diver.estimate());
            if diver.certain.upper == LOG_ZERO {
                turn.findings.settle(diver.certain);
                break;
            } else if turn.findings.known.interval() != before {
                turn.report()?;
            }
            outcome?;
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        self.diver.as_ref().map_or(0.0, |(_, bytes)| *bytes)
    }

    fn release_memory(&mut self) {
        self.diver.iter_mut().for_each(|(diver, _)| diver.release_memory());
    }
}

/// Samples over an independent support, while that can still lower the upper end.
pub struct Drawing {
    drawer: Drawer,
}

impl Drawing {
    pub fn new(clauses: &Clauses, risk: f64, seed: u64) -> Self {
        Self { drawer: Drawer::new(clauses.formula.clone(), &clauses.support, (risk, seed)) }
    }
}

impl<Q: Question> Solver<Q> for Drawing {
    fn name(&self) -> &'static str {
        "drawing"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let findings = &turn.findings;
        let best = findings.known.certain.upper.min(findings.proposal_bound);
        let is_near = self.drawer.bound() - findings.known.interval().lower < POLICY.drawing_gap;
        let share = if is_near { POLICY.drawing_near } else { POLICY.drawing_far };
        let work = share * turn.round.min(turn.work_left() / (1.0 + share));
        let is_useful = self.drawer.bound() < best + POLICY.drawing_handicap && samples_left(turn) > 0;
        Ok(is_useful.then(|| Cost::competing(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        turn.findings.narrow(Interval::at_most(self.drawer.bound()));
        while turn.spent < grant && samples_left(turn) > 0 {
            let (work, before) = ((grant - turn.spent).clamp(1.0, POLICY.slight_work), self.drawer.samples);
            turn.spent += self.drawer.advance(work, samples_left(turn), turn.control)?;
            turn.findings.known.samples += self.drawer.samples - before;
            turn.findings.take_sampled(self.drawer.probable(), self.drawer.estimate());
            turn.report()?;
        }
        Ok(())
    }
}
