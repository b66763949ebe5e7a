//! Sweeps and samples on workers, each from mini-buckets of its own. All their weights feed one pair of intervals.

use boundwise_core::Stop;
use boundwise_core::random::subseed;

use super::spreading::Errand;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Question, Turn};
use crate::schedule::tasks::{JobMethod, Reply, Task};
use crate::solvers::sampling::estimator::Estimator;

/// Decides when workers should build a larger proposal, and numbers the tasks that draw from it.
pub struct RemoteProposal {
    seed: u64,
    tasks: u64,
    /// The pace that the last proposal was sized for.
    pace: f64,
}

impl RemoteProposal {
    pub fn new(seed: u64) -> Self {
        Self { seed, tasks: 0, pace: 0.0 }
    }

    pub fn job(&mut self, pace: f64, has_job: bool) -> Option<JobMethod> {
        (!has_job || pace > POLICY.remote_proposal_growth * self.pace).then(|| {
            self.pace = pace;
            JobMethod::Proposal { work: POLICY.remote_proposal * pace }
        })
    }

    /// The seed and the work of the next task.
    pub fn next<Q: Question>(&mut self, pace: f64, turn: &Turn<Q>) -> (u64, f64) {
        self.tasks += 1;
        let share = if turn.is_timed() { POLICY.remote_sampling } else { 1.0 };
        (subseed(self.seed, self.tasks), (share * pace).max(POLICY.slices_run))
    }
}

pub struct RemoteSweeps {
    proposal: RemoteProposal,
    estimator: Estimator,
    /// Whether the part has clauses, whose counter is the way to an exact answer.
    has_clauses: bool,
}

impl RemoteSweeps {
    pub fn new(risk: f64, seed: u64, has_clauses: bool) -> Self {
        Self { proposal: RemoteProposal::new(seed), estimator: Estimator::new(risk, seed), has_clauses }
    }
}

impl<Q: Question> Errand<Q> for RemoteSweeps {
    fn name(&self) -> &'static str {
        "sampling on workers"
    }

    fn is_useful(&self, turn: &Turn<Q>) -> bool {
        let findings = &*turn.findings;
        let is_near = findings.width() < POLICY.remote_sampling_width
            && findings.proposal_bound < findings.known.certain.upper + POLICY.sampling_reach;
        is_near
            && findings.has_sampled
            && findings.network.only_sums()
            && !(self.has_clauses && turn.tolerance == 0.0)
    }

    fn is_sequence(&self) -> bool {
        true
    }

    fn job(&mut self, pace: f64, has_job: bool, _: &Turn<Q>) -> Option<JobMethod> {
        self.proposal.job(pace, has_job)
    }

    fn tasks(&mut self, count: usize, pace: f64, turn: &Turn<Q>) -> Vec<Task> {
        let guess = turn.findings.known.estimate.map(|_| turn.findings.guess());
        let task = |_| {
            let (seed, work) = self.proposal.next(pace, turn);
            Task::Sweeps { seed, work, guess, has_tolerance: turn.tolerance > 0.0 }
        };
        (0..count).map(task).collect()
    }

    fn take(&mut self, _: &Task, reply: Reply, turn: &mut Turn<Q>) -> Result<f64, Stop> {
        let Reply::Sweeps(journal, found) = reply else { return Ok(0.0) };
        let (findings, paths) = (&mut *turn.findings, self.estimator.paths);
        self.estimator.replay(journal);
        findings.narrow(found.certain);
        let (probable, estimate) = self.estimator.conclusion(findings.known.certain);
        findings.take_sampled(probable, estimate);
        let samples = findings.known.samples + (self.estimator.paths - paths);
        findings.known.samples = samples.min(turn.options.samples.unwrap_or(u64::MAX));
        if found.is_exact {
            findings.settle(found.certain);
        }
        Ok(found.work)
    }
}
