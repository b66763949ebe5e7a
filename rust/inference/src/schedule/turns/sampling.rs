//! Sweeps and samples from the best proposal. Weights from all proposals feed the same intervals.

use boundwise_core::Stop;

use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::proposal::Proposal;
use crate::solvers::sampling::estimator::{Estimator, Request, SweepSizes};

pub struct Sampling {
    estimator: Estimator,
    /// For the proposal with this number.
    sizes: (u64, SweepSizes),
    /// The part's bounding work at the end of the last turn.
    seen_work: f64,
}

impl Sampling {
    /// Its interval misses with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { estimator: Estimator::new(risk, seed), sizes: (0, SweepSizes::new(None)), seen_work: 0.0 }
    }
}

impl<Q: Question> Solver<Q> for Sampling {
    fn name(&self) -> &'static str {
        "sampling"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let left = POLICY.bounding * turn.round - (turn.findings.bounding_work - self.seen_work);
        // Once another bound is far below its proposal's, its samples could not even reach that one.
        // They go on all the same where their number is what ends the run.
        let Findings { proposal, known, has_sampled, .. } = &*turn.findings;
        let is_near = |proposal: &&Proposal| {
            !has_sampled
                || turn.options.samples.is_some()
                || proposal.bound() < known.certain.upper + POLICY.sampling_reach
        };
        let work = left.max(POLICY.sampling * turn.round);
        Ok(proposal.as_ref().filter(is_near).map(|_| Cost::competing(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        turn.findings.has_sampled = true;
        while let Some(proposal) = &turn.findings.proposal {
            let (known, so_far) = (turn.findings.known, turn.findings.bounding_work);
            if self.sizes.0 != turn.findings.proposals {
                let gap = known.estimate.map(|_| proposal.bound() - known.best_guess());
                self.sizes = (turn.findings.proposals, SweepSizes::new(gap));
            }
            let (sizes, left) = (&mut self.sizes.1, grant - turn.spent);
            let samples = turn.options.samples.map(|most| most.saturating_sub(known.samples));
            let needed = sizes.work_to_reach(turn.findings.width(), turn.tolerance);
            let is_near = needed < POLICY.sampling_near * turn.round;
            if samples == Some(0) || (sizes.has_begun() && left <= 0.0 && !is_near) {
                break;
            }
            let wanted = if is_near { POLICY.sampling_margin * needed } else { left.min(needed) };
            let deadline = (POLICY.deadline_share * turn.work_left()).max(POLICY.shortest_step * so_far);
            let work = wanted.clamp(POLICY.short_step * so_far, POLICY.long_step * so_far).min(deadline);
            let bytes = POLICY.particle_memory * turn.options.memory;
            let request = Request { work, samples, bytes, has_tolerance: turn.tolerance > 0.0 };
            let paths = self.estimator.paths;
            let step = sizes.step(proposal, &mut self.estimator, request, turn.control)?;
            turn.spent += step.work;
            let findings = &mut *turn.findings;
            findings.bounding_work += step.work;
            findings.narrow(step.certain);
            let (probable, estimate) = self.estimator.conclusion(findings.known.certain);
            findings.take_sampled(probable, estimate);
            findings.known.samples += self.estimator.paths - paths;
            if step.is_exact {
                findings.settle(step.certain);
            }
            turn.report()?;
        }
        self.seen_work = turn.findings.bounding_work;
        Ok(())
    }
}
