//! Sizes each sweep from the ones before it, and pools what all sweeps and samples have shown.

use boundwise_core::confidence::Sequence;
use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::subseed;
use boundwise_core::{Control, Interval, Stop};
use serde::{Deserialize, Serialize};

use crate::solvers::proposal::Proposal;
use crate::solvers::sampling::sweep::{Outcome, Settings, sweep};
use crate::solvers::sampling::{Sampler, Summary, block_sizes};

/// Below this gap in nats, weights vary less than the number of a sweep's paths does, so a fixed
/// number of plain samples says more.
const PLAIN_GAP: f64 = 0.6;

/// Weights as a [`Sequence`] takes them, with the bound that they are shares of.
#[derive(Serialize, Deserialize)]
enum Batch {
    Samples { shares: Histogram, count: u64, bound: f64 },
    Survivors { shares: Histogram, bound: f64, known: f64, stake: f64 },
}

/// All that an estimator has drawn, for one in another process to take in.
#[derive(Default, Serialize, Deserialize)]
pub struct Journal {
    batches: Vec<Batch>,
    rounding: f64,
    paths: u64,
}

/// The evidence on one component's ln Z, from all its proposals.
pub struct Estimator {
    survivors: Sequence,
    samples: Sequence,
    /// The most that any proposal's mean may be off by rounding.
    rounding: f64,
    pub paths: u64,
    seed: u64,
    steps: u64,
    /// Where weights go in place of the sequences, if they are drawn for another process.
    journal: Option<Vec<Batch>>,
}

impl Estimator {
    pub fn new(risk: f64, seed: u64) -> Self {
        let (survivors, samples) = (Sequence::new(0.6 * risk), Sequence::new(0.4 * risk));
        Self { survivors, samples, rounding: 0.0, paths: 0, seed, steps: 0, journal: None }
    }

    pub fn with_journal(seed: u64) -> Self {
        Self { journal: Some(Vec::new()), ..Self::new(1.0, seed) }
    }

    pub fn into_journal(self) -> Journal {
        Journal { batches: self.journal.unwrap_or_default(), rounding: self.rounding, paths: self.paths }
    }

    pub fn replay(&mut self, journal: Journal) {
        journal.batches.into_iter().for_each(|batch| self.take(batch));
        (self.rounding, self.paths) = (self.rounding.max(journal.rounding), self.paths + journal.paths);
    }

    fn take(&mut self, batch: Batch) {
        match (&mut self.journal, batch) {
            (Some(journal), batch) => journal.push(batch),
            (None, Batch::Samples { shares, count, bound }) => {
                self.samples.add_samples(&shares, count, bound)
            }
            (None, Batch::Survivors { shares, bound, known, stake }) => {
                self.survivors.add_survivors(&shares, bound, known, stake)
            }
        }
    }

    /// The interval within `certain`, and the estimate of whichever kind of weights has said more.
    pub fn conclusion(&self, certain: Interval) -> (Interval, Option<f64>) {
        let mut both = [&self.survivors, &self.samples];
        let width = |sequence: &Sequence| certain.narrowed(sequence.interval()).width();
        both.sort_by(|a, b| width(a).total_cmp(&width(b)));
        let interval = both[0].interval().narrowed(both[1].interval()).padded(self.rounding);
        (interval, both[0].estimate().or(both[1].estimate()))
    }

    fn next_seed(&mut self) -> u64 {
        self.steps += 1;
        subseed(self.seed, self.steps)
    }
}

/// What one step should do.
#[derive(Clone, Copy)]
pub struct Request {
    pub work: f64,
    /// The most samples, and the memory for particles.
    pub samples: Option<u64>,
    pub bytes: f64,
    /// Whether a narrow interval will do. If not, only sweeps can ever end the run.
    pub has_tolerance: bool,
}

pub struct Step {
    pub work: f64,
    pub certain: Interval,
    pub is_exact: bool,
}

/// The last whole sweep on a proposal.
#[derive(Clone, Copy)]
struct LastSweep {
    threshold: f64,
    work: f64,
    paths: f64,
    path_work: f64,
    effective_size: f64,
    /// Whether plain samples would do better from here on.
    prefers_plain: bool,
}

/// The state of sampling on one proposal.
pub struct SweepSizes {
    /// How much of its weight a path is expected to lose, in nats.
    gap: Option<f64>,
    last: Option<LastSweep>,
    /// The last fall of the threshold, and the rise in the logarithm of the work for each nat of it.
    fall: f64,
    slope: f64,
    /// Counted work so far, and the part of it in plain samples.
    spent: f64,
    plain: f64,
}

impl SweepSizes {
    pub fn new(gap: Option<f64>) -> Self {
        Self { gap, last: None, fall: 0.0, slope: 1.0, spent: 0.0, plain: 0.0 }
    }

    pub fn has_begun(&self) -> bool {
        self.spent > 0.0
    }

    /// The further work after which the interval should be `tolerance` wide, where that can be told.
    pub fn work_to_reach(&self, width: f64, tolerance: f64) -> f64 {
        if !self.has_begun() || width > 1.0 || width <= tolerance {
            f64::INFINITY
        } else if self.plain == 0.0 && self.last.is_some_and(|last| last.prefers_plain) {
            self.spent
        } else {
            self.spent * ((width / tolerance).powi(2) - 1.0)
        }
    }

    pub fn step(
        &mut self,
        proposal: &Proposal,
        estimator: &mut Estimator,
        request: Request,
        control: &Control,
    ) -> Result<Step, Stop> {
        let Request { work: target, samples, .. } = request;
        let threshold = self.next_threshold(proposal, target);
        let expected_paths = self.expected_paths(threshold);
        let prefers_plain = request.has_tolerance && self.last.is_some_and(|last| last.prefers_plain);
        // Only plain samples can be counted out exactly.
        let step =
            if prefers_plain || samples.is_some_and(|left| (left as f64) < 3.0 * expected_paths + 256.0) {
                let count = (target / proposal.path_work()).clamp(256.0, 1e6) as u64;
                self.draw(proposal, estimator, count.min(samples.unwrap_or(u64::MAX)), control)?
            } else {
                self.sweep(proposal, estimator, threshold, request, control)?
            };
        estimator.rounding =
            estimator.rounding.max(proposal.rounding(threshold.abs() + proposal.bound().abs()));
        self.spent += step.work;
        Ok(step)
    }

    fn expected_paths(&self, threshold: f64) -> f64 {
        self.last.map_or(-threshold, |last| (last.paths + 1.0).ln() + last.threshold - threshold).exp()
    }

    fn next_threshold(&self, proposal: &Proposal, target: f64) -> f64 {
        let Some(last) = self.last else { return -(target / 8.0 / proposal.path_work()).max(64.0).ln() };
        let growth = (target / last.work).min(16.0).ln();
        let fall = if growth > 0.0 { (growth / self.slope).min(growth.max(2.0 * self.fall)) } else { growth };
        (last.threshold - fall).min(-3.0)
    }

    fn draw(
        &mut self,
        proposal: &Proposal,
        estimator: &mut Estimator,
        count: u64,
        control: &Control,
    ) -> Result<Step, Stop> {
        let sampler = Sampler { proposal, tree: None, seed: estimator.next_seed(), control };
        let drawn = Summary::of(&sampler.draw(0, &block_sizes(count)));
        if drawn.count == 0 {
            control.check()?;
        }
        estimator.take(Batch::Samples { shares: drawn.shares, count: drawn.count, bound: proposal.bound() });
        estimator.paths += drawn.count;
        let work = drawn.count as f64 * proposal.path_work();
        self.plain += work;
        Ok(Step { work, certain: proposal.absolute(Interval::at_least(drawn.best)), is_exact: false })
    }

    fn sweep(
        &mut self,
        proposal: &Proposal,
        estimator: &mut Estimator,
        threshold: f64,
        Request { work: target, samples, bytes, .. }: Request,
        control: &Control,
    ) -> Result<Step, Stop> {
        let fall = self.last.map_or(0.0, |last| last.threshold - threshold);
        let settings = Settings {
            threshold,
            roulette: self.gap.map_or(0.0, |gap| (6.0 / gap.max(1.0)).min(0.6)),
            seed: estimator.next_seed(),
            bytes,
            most_work: self.last.map_or(f64::INFINITY, |last| 3.0 * target.max(last.work)),
            path_work: self.last.map_or(0.0, |last| last.path_work),
            paths: self.expected_paths(threshold),
        };
        let Some(outcome) = sweep(proposal, settings, control)? else {
            (self.fall, self.slope) = (0.0, 1.0);
            return Ok(Step { work: settings.most_work, certain: Interval::EVERYTHING, is_exact: false });
        };
        // A handful of survivors says little about how many the next sweep will have.
        let stake =
            0.1 + self.last.map_or(0.0, |last| (last.effective_size - 1.0).max(0.0) * fall.min(3.0).exp());
        let (bound, known) = (proposal.bound() + threshold, proposal.bound() + outcome.solved());
        estimator.take(Batch::Survivors { shares: outcome.survivors.clone(), bound, known, stake });
        estimator.paths += outcome.paths.min(samples.unwrap_or(u64::MAX));
        let last = self.learn(&outcome, threshold, fall);
        let is_exact = outcome.frontier() == LOG_ZERO;
        Ok(Step { work: last.work, certain: proposal.absolute(outcome.certain()), is_exact })
    }

    fn learn(&mut self, outcome: &Outcome, threshold: f64, fall: f64) -> LastSweep {
        let work = (outcome.node_work + outcome.path_work) as f64;
        if let Some(last) = self.last.filter(|_| fall > 0.3) {
            self.slope = ((work / last.work).ln() / fall).clamp(0.01, 1.0);
        }
        self.fall = fall.max(0.0);
        let found = threshold + outcome.survivors.log_sum(1.0);
        let total = log_add(found, outcome.solved());
        // With no survivors, the roulette may have been too harsh.
        self.gap = if found > LOG_ZERO {
            Some(outcome.frontier() - found)
        } else {
            self.gap.map(|gap| 2.0 * gap + 1.0)
        };
        // Solved mass counts as if there were a survivor of full weight that happened not to be drawn.
        let unseen = (outcome.solved() - threshold).min(0.0);
        let squares = log_add(outcome.survivors.log_sum(2.0), 2.0 * unseen);
        let effective_size =
            if total > LOG_ZERO { (2.0 * (total - threshold) - squares).min(30.0).exp() } else { 0.0 };
        *self.last.insert(LastSweep {
            threshold,
            work,
            paths: outcome.paths as f64,
            path_work: outcome.path_work as f64 / (outcome.paths as f64 + 1.0),
            effective_size,
            prefers_plain: -total < PLAIN_GAP && outcome.frontier() > outcome.solved(),
        })
    }
}
