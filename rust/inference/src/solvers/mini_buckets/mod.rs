//! Weighted mini-bucket elimination (Liu and Ihler): bounds on Z from Hölder's inequality.
//!
//! The weights of a bucket add up to one, and its cost shifts multiply to one wherever the model is
//! not zero. So every forward pass gives a valid bound, however well or badly they were tuned.
//!
//! Where variables are maximised, the shifts are tuned on sums, which are smooth and bound the maximum
//! from above. If all are, the weights add up to a low temperature in place of one. A last pass then takes
//! true maxima. That is a bound in any order, since a sum of maxima is at least the maximum of the sums.

mod flow;
mod matching;
mod partition;
mod passes;
mod shared;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use boundwise_core::{Control, Interval, Stop, threads};

use crate::prepare::network::{Network, Role};
use crate::prepare::order::OrderSearch;
use boundwise_tables::kernel;
use boundwise_tables::table::{Scale, Table};
use flow::Flow;
use partition::Group;
pub use partition::{Budget, Ordered, Partition};
use shared::Shared;

/// The temperature for maxima, as a share of the range that a quarter of the tables stay within.
const TEMPERATURE_SHARE: f64 = 0.1;

/// Passes can diverge once weights are small. If the last is this many nats above the best, that one is made again.
const RELAPSE: f64 = 0.3;
const MOST_PASSES: usize = 200;

/// The share of a budget's work that each order gets in a race.
const RACE_SHARE: f64 = 0.125;

impl Ordered {
    /// With the search's best order, or its rival if that gives a lower upper bound on a small budget.
    /// Counting their splits does not tell: the order with fewer is often the looser.
    pub fn raced(
        network: &Arc<Network>,
        orders: &OrderSearch,
        budget: Budget,
        control: &Control,
    ) -> Result<Self, Stop> {
        let best = Self::new(network.clone(), orders.best().sequence.clone());
        let Some(rival) = orders.rival() else { return Ok(best) };
        let rival = Self::new(network.clone(), rival.to_vec());
        let budget = Budget { work: RACE_SHARE * budget.work, bytes: budget.bytes / 2.0, ..budget };
        let (own, other) =
            threads::join(|| best.trial_bound(budget, control), || rival.trial_bound(budget, control));
        let Some(bound) = own? else {
            // Untried, the plain order is the better bet for maxima.
            return Ok(if network.has(Role::Maximised) { rival } else { best });
        };
        Ok(if other?.is_some_and(|other| other < bound) { rival } else { best })
    }

    /// The upper bound within a budget, if that is enough for a pass.
    fn trial_bound(&self, budget: Budget, control: &Control) -> Result<Option<f64>, Stop> {
        if kernel::work(0.0) * self.network.tables.len() as f64 > budget.work {
            return Ok(None);
        }
        let partition = Partition::fitting(self, budget, control)?;
        if partition.bytes > budget.bytes || partition.first_work + partition.pass_work > budget.work {
            return Ok(None);
        }
        let mut wmb = MiniBuckets::new(self, partition, Side::Upper, control)?;
        wmb.tighten(budget.work, control, |_| Ok(()))?;
        if self.network.has(Role::Maximised) {
            wmb.sharpen(control)?;
        }
        Ok(Some(wmb.bound()))
    }
}

fn temperature(network: &Network) -> f64 {
    if network.roles.iter().any(|&role| role != Role::Maximised) {
        return 1.0;
    }
    let mut ranges: Vec<f64> =
        network.tables.iter().map(Table::range).filter(|&range| range > 1e-9).collect();
    ranges.sort_by(f64::total_cmp);
    TEMPERATURE_SHARE * ranges.get(ranges.len() / 4).unwrap_or(&1.0)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Upper,
    /// All weights of a bucket but one are negative, which reverses the inequality.
    Lower,
}

pub struct MiniBuckets {
    pub(crate) network: Arc<Network>,
    pub(crate) partition: Partition,
    side: Side,
    flow: Flow,
    /// For each mini-bucket: the bits of its weight, its message, and the rest of the model as its message sees it.
    weights: Vec<AtomicU64>,
    pub(crate) messages: Vec<Shared>,
    outside: Vec<Shared>,
    /// For each bucket and each of its groups, a table for each member.
    pub(crate) shifts: Vec<Vec<Vec<Shared>>>,
    /// What the weights of a bucket add up to, and whether the messages take true maxima.
    temperature: f64,
    is_sharp: bool,
    /// The share of a full update that is taken.
    step: f64,
    pub(crate) bound: Scale,
    /// Counted work so far.
    pub spent: f64,
}

/// The tightest bound of a series of passes, and the passes that led to it.
pub struct Best {
    bound: f64,
    passes: usize,
}

/// Takes certain bounds as they are found.
pub type Report<'a> = &'a mut dyn FnMut(Interval) -> Result<(), Stop>;

impl MiniBuckets {
    /// The largest mini-buckets that the budget allows, tightened with the rest of it.
    pub fn upper(problem: &Ordered, budget: Budget, control: &Control, report: Report) -> Result<Self, Stop> {
        let mut wmb =
            Self::new(problem, Partition::fitting(problem, budget, control)?, Side::Upper, control)?;
        if !wmb.is_exact() {
            report(Interval::at_most(wmb.bound()))?;
            let best = wmb.tighten(budget.work, control, |bound| report(Interval::at_most(bound)))?;
            // Replaying the passes takes no memory, and a copy of the shifts would.
            if wmb.bound() > best.bound + RELAPSE {
                let spent = wmb.spent;
                wmb = Self::new(problem, wmb.into_partition(), Side::Upper, control)?;
                wmb.tighten_for(best.passes, budget.work, control, |_| Ok(()))?;
                wmb.spent += spent;
            }
        }
        if wmb.network.has(Role::Maximised) {
            wmb.sharpen(control)?;
            report(Interval::at_most(wmb.bound()))?;
        }
        Ok(wmb)
    }

    /// Frees the tables.
    fn into_partition(self) -> Partition {
        self.partition
    }

    /// Reports lower bounds from negative weights, if there is memory for them.
    pub fn lower(problem: &Ordered, budget: Budget, control: &Control, report: Report) -> Result<(), Stop> {
        let partition = Partition::fitting(problem, budget, control)?;
        if partition.bytes > budget.bytes {
            return Ok(());
        }
        let mut wmb = Self::new(problem, partition, Side::Lower, control)?;
        report(Interval::at_least(wmb.bound()))?;
        wmb.tighten(budget.work, control, |bound| report(Interval::at_least(bound))).map(drop)
    }

    /// Makes the first forward pass. A lower bound needs all tables attached.
    pub fn new(problem: &Ordered, partition: Partition, side: Side, control: &Control) -> Result<Self, Stop> {
        debug_assert!(side == Side::Upper || problem.attached == problem.network.tables.len());
        let mut weights = Vec::new();
        for count in partition.buckets.iter().map(|bucket| bucket.minis.len()).filter(|&count| count > 0) {
            let other = if side == Side::Upper { 1.0 / count as f64 } else { -1.0 / count as f64 };
            weights.push(1.0 - (count - 1) as f64 * other);
            weights.extend(std::iter::repeat_n(other, count - 1));
        }
        let temperature = temperature(&problem.network);
        let empty = |count: usize| (0..count).map(|_| Shared::default()).collect::<Vec<_>>();
        let shifts = |groups: &[Group]| groups.iter().map(|group| empty(group.members.len())).collect();
        let mut wmb = Self {
            temperature,
            is_sharp: !partition.is_split(),
            network: problem.network.clone(),
            side,
            messages: empty(weights.len()),
            outside: empty(weights.len()),
            weights: weights.iter().map(|weight| (weight * temperature).to_bits().into()).collect(),
            flow: Flow::new(&partition),
            shifts: partition.buckets.iter().map(|bucket| shifts(&bucket.groups)).collect(),
            step: 1.0,
            bound: Scale::default(),
            spent: partition.first_work,
            partition,
        };
        wmb.forward(true, control)?;
        Ok(wmb)
    }

    /// The bound on ln Z of the last pass, padded for rounding.
    pub fn bound(&self) -> f64 {
        if self.side == Side::Upper { self.bound.interval().upper } else { self.bound.interval().lower }
    }

    /// Whether the bound is Z itself.
    pub fn is_exact(&self) -> bool {
        let whole =
            !self.partition.is_split() && self.partition.buckets.iter().all(|bucket| bucket.loose.is_empty());
        whole || (self.side == Side::Upper && self.bound.is_zero())
    }

    /// One backward and one forward pass. Returns how much tighter the bound got.
    pub fn pass(&mut self, control: &Control) -> Result<f64, Stop> {
        let before = self.bound.value();
        self.backward(control)?;
        self.forward(false, control)?;
        self.spent += self.partition.pass_work;
        Ok(if self.side == Side::Upper { before - self.bound.value() } else { self.bound.value() - before })
    }

    /// Passes while they repay their share of `work`, and reports the bound after each.
    pub fn tighten(
        &mut self,
        work: f64,
        control: &Control,
        report: impl FnMut(f64) -> Result<(), Stop>,
    ) -> Result<Best, Stop> {
        self.tighten_for(MOST_PASSES, work, control, report)
    }

    fn tighten_for(
        &mut self,
        most: usize,
        work: f64,
        control: &Control,
        mut report: impl FnMut(f64) -> Result<(), Stop>,
    ) -> Result<Best, Stop> {
        let (mut best, mut lost) = (Best { bound: self.bound(), passes: 0 }, 0.0);
        let least_gain = (0.5 * self.partition.pass_work / work).max(1e-4);
        for passes in 1..=most {
            if !self.partition.is_split()
                || self.bound.is_zero()
                || self.spent + self.partition.pass_work > work
            {
                break;
            }
            let gain = self.pass(control)?;
            report(self.bound())?;
            lost -= gain;
            if lost < 0.0 {
                (best, lost) = (Best { bound: self.bound(), passes }, 0.0);
            }
            if gain < 0.0 && self.step > 0.1 {
                self.step /= 2.0;
            } else if gain < least_gain {
                break;
            }
        }
        Ok(best)
    }

    /// The last pass where variables are maximised. No other may follow it.
    fn sharpen(&mut self, control: &Control) -> Result<(), Stop> {
        if !std::mem::replace(&mut self.is_sharp, true) {
            self.outside.fill_with(Shared::default);
            let kernel = self.kernel(control);
            self.flow.forward(|bucket| self.send(kernel, bucket))?;
            self.add_up();
        }
        Ok(())
    }
}
