//! Sizes each sweep from the ones before it, and pools what all sweeps and samples have shown.

use boundwise_core::confidence::Sequence;
use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::subseed;
use boundwise_core::{Interval, Stop};

use super::component::Turn;
use super::progress::Knowledge;
use crate::solvers::proposal::Guide;
use crate::solvers::sampling::sweep::{Outcome, Settings, sweep};
use crate::solvers::sampling::{Sampler, Summary, block_sizes};

/// Below this gap in nats, weights vary less than the number of a sweep's paths does, so a fixed
/// number of plain samples says more.
const PLAIN_GAP: f64 = 0.6;

/// The evidence on one component's ln Z, from all its guides.
pub struct Estimator {
    survivors: Sequence,
    samples: Sequence,
    /// The most that any guide's mean may be off by rounding.
    rounding: f64,
    paths: u64,
    seed: u64,
    steps: u64,
}

impl Estimator {
    pub fn new(risk: f64, seed: u64) -> Self {
        let (survivors, samples) = (Sequence::new(0.6 * risk), Sequence::new(0.4 * risk));
        Self { survivors, samples, rounding: 0.0, paths: 0, seed, steps: 0 }
    }

    pub fn knowledge(&self, certain: Interval) -> Knowledge {
        let mut both = [&self.survivors, &self.samples];
        let width = |sequence: &Sequence| certain.narrowed(sequence.interval()).width();
        both.sort_by(|a, b| width(a).total_cmp(&width(b)));
        Knowledge {
            certain,
            probable: both[0].interval().narrowed(both[1].interval()).padded(self.rounding),
            estimate: both[0].estimate().or(both[1].estimate()),
            samples: self.paths,
        }
    }

    fn next_seed(&mut self) -> u64 {
        self.steps += 1;
        subseed(self.seed, self.steps)
    }
}

pub struct Step {
    pub work: f64,
    pub certain: Interval,
    pub is_exact: bool,
}

/// The last whole sweep on a guide.
#[derive(Clone, Copy)]
struct Last {
    threshold: f64,
    work: f64,
    paths: f64,
    path_work: f64,
    effective_size: f64,
    /// Whether plain samples would do better from here on.
    prefers_plain: bool,
}

/// The state of sampling on one guide.
pub struct Pace {
    /// How much of its weight a path is expected to lose, in nats.
    gap: Option<f64>,
    last: Option<Last>,
    /// The last fall of the threshold, and the rise in the logarithm of the work for each nat of it.
    fall: f64,
    slope: f64,
    /// Counted work so far, the part of it in plain samples, and the work in a second.
    spent: f64,
    plain: f64,
    pub rate: Option<f64>,
}

impl Pace {
    pub fn new(gap: Option<f64>) -> Self {
        Self { gap, last: None, fall: 0.0, slope: 1.0, spent: 0.0, plain: 0.0, rate: None }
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

    /// Does about `target` of work, and draws at most `samples`.
    pub fn step(
        &mut self,
        guide: &Guide,
        estimator: &mut Estimator,
        target: f64,
        samples: Option<u64>,
        turn: &Turn,
    ) -> Result<Step, Stop> {
        let start = turn.control.seconds();
        let threshold = self.next_threshold(guide, target);
        let expected_paths =
            self.last.map_or(-threshold, |last| (last.paths + 1.0).ln() + last.threshold - threshold).exp();
        let prefers_plain = turn.tolerance > 0.0 && self.last.is_some_and(|last| last.prefers_plain);
        // Only plain samples can be counted out exactly.
        let step =
            if prefers_plain || samples.is_some_and(|left| (left as f64) < 3.0 * expected_paths + 256.0) {
                let count = (target / guide.path_work()).clamp(256.0, 1e6) as u64;
                self.draw(guide, estimator, count.min(samples.unwrap_or(u64::MAX)), turn)?
            } else {
                self.sweep(guide, estimator, threshold, target, samples, turn)?
            };
        estimator.rounding = estimator.rounding.max(guide.rounding(threshold.abs() + guide.bound().abs()));
        self.spent += step.work;
        self.rate = Some(step.work / (turn.control.seconds() - start).max(1e-6));
        Ok(step)
    }

    fn next_threshold(&self, guide: &Guide, target: f64) -> f64 {
        let Some(last) = self.last else { return -(target / 8.0 / guide.path_work()).max(64.0).ln() };
        let growth = (target / last.work).min(16.0).ln();
        let fall = if growth > 0.0 { (growth / self.slope).min(growth.max(2.0 * self.fall)) } else { growth };
        (last.threshold - fall).min(-3.0)
    }

    fn draw(
        &mut self,
        guide: &Guide,
        estimator: &mut Estimator,
        count: u64,
        turn: &Turn,
    ) -> Result<Step, Stop> {
        let sampler = Sampler { guide, tree: None, seed: estimator.next_seed(), control: turn.control };
        let drawn = Summary::of(&sampler.draw(0, &block_sizes(count)));
        if drawn.count == 0 {
            turn.control.check()?;
        }
        estimator.samples.add_samples(&drawn.shares, drawn.count, guide.bound());
        estimator.paths += drawn.count;
        let work = drawn.count as f64 * guide.path_work();
        self.plain += work;
        Ok(Step { work, certain: guide.absolute(Interval::at_least(drawn.best)), is_exact: false })
    }

    fn sweep(
        &mut self,
        guide: &Guide,
        estimator: &mut Estimator,
        threshold: f64,
        target: f64,
        samples: Option<u64>,
        turn: &Turn,
    ) -> Result<Step, Stop> {
        let fall = self.last.map_or(0.0, |last| last.threshold - threshold);
        let settings = Settings {
            threshold,
            roulette: self.gap.map_or(0.0, |gap| (6.0 / gap.max(1.0)).min(0.6)),
            seed: estimator.next_seed(),
            bytes: 0.05 * turn.options.memory,
            most_work: self.last.map_or(f64::INFINITY, |last| 3.0 * target.max(last.work)),
            path_work: self.last.map_or(0.0, |last| last.path_work),
        };
        let Some(outcome) = sweep(guide, settings, turn.control)? else {
            (self.fall, self.slope) = (0.0, 1.0);
            return Ok(Step { work: settings.most_work, certain: Interval::EVERYTHING, is_exact: false });
        };
        // A handful of survivors says little about how many the next sweep will have.
        let stake =
            0.1 + self.last.map_or(0.0, |last| (last.effective_size - 1.0).max(0.0) * fall.min(3.0).exp());
        estimator.survivors.add_survivors(
            &outcome.survivors,
            guide.bound() + threshold,
            guide.bound() + outcome.solved(),
            stake,
        );
        estimator.paths += outcome.paths.min(samples.unwrap_or(u64::MAX));
        let last = self.learn(&outcome, threshold, fall);
        let is_exact = outcome.frontier() == LOG_ZERO;
        Ok(Step { work: last.work, certain: guide.absolute(outcome.certain()), is_exact })
    }

    fn learn(&mut self, outcome: &Outcome, threshold: f64, fall: f64) -> Last {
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
        *self.last.insert(Last {
            threshold,
            work,
            paths: outcome.paths as f64,
            path_work: outcome.path_work as f64 / (outcome.paths as f64 + 1.0),
            effective_size,
            prefers_plain: -total < PLAIN_GAP && outcome.frontier() > outcome.solved(),
        })
    }
}
