//! Weighted mini-bucket elimination (Liu and Ihler): bounds on Z from Hölder's inequality.
//!
//! The weights of a bucket add up to one, and its cost shifts multiply to one wherever the model is
//! not zero. So every forward pass gives a valid bound, however well or badly they were tuned.
//!
//! Where variables are maximised, the shifts are tuned on sums, which are smooth and bound the maximum
//! from above. If all are, the weights add up to a low temperature in place of one. A last pass then takes
//! true maxima. That is a bound in any order, since a sum of maxima is at least the maximum of the sums.

mod matching;
mod partition;

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use boundwise_core::{Control, Interval, Stop};
use rayon::prelude::*;

use crate::prepare::network::{Network, Role};
use crate::prepare::order::OrderSearch;
use boundwise_tables::kernel::{self, Kernel, Reduce, TASK_ENTRIES, Term};
use boundwise_tables::table::{Scale, Table};
pub use partition::{Budget, Ordered, Partition};

/// Mini-buckets of this size are worked on side by side. Smaller ones do not repay waking a thread, and
/// the kernel itself shares out larger ones.
const SIDE_BY_SIDE: RangeInclusive<f64> = 2048.0..=(4 * TASK_ENTRIES) as f64;

/// The temperature for maxima, as a share of the range that a quarter of the tables stay within.
const TEMPERATURE_SHARE: f64 = 0.1;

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
        let budget = Budget { work: RACE_SHARE * budget.work, ..budget };
        let Some(bound) = best.trial_bound(budget, control)? else {
            // Untried, the plain order is the better bet for maxima.
            return Ok(if network.has(Role::Maximised) { rival } else { best });
        };
        Ok(if rival.trial_bound(budget, control)?.is_some_and(|other| other < bound) { rival } else { best })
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
    /// For each mini-bucket: its weight, its message, and the rest of the model as its message sees it.
    pub(crate) weights: Vec<f64>,
    pub(crate) messages: Vec<Option<Table>>,
    outside: Vec<Option<Table>>,
    /// For each bucket and each of its groups, a table for each member.
    pub(crate) shifts: Vec<Vec<Vec<Table>>>,
    /// What the weights of a bucket add up to, and whether the messages take true maxima.
    temperature: f64,
    is_sharp: bool,
    /// The share of a full update that is taken.
    step: f64,
    pub(crate) bound: Scale,
    /// Counted work so far.
    pub spent: f64,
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
            wmb.tighten(budget.work, control, |bound| report(Interval::at_most(bound)))?;
        }
        if wmb.network.has(Role::Maximised) {
            wmb.sharpen(control)?;
            report(Interval::at_most(wmb.bound()))?;
        }
        Ok(wmb)
    }

    /// Reports lower bounds from negative weights, if there is memory for them.
    pub fn lower(problem: &Ordered, budget: Budget, control: &Control, report: Report) -> Result<(), Stop> {
        let partition = Partition::fitting(problem, budget, control)?;
        if partition.bytes > budget.bytes {
            return Ok(());
        }
        let mut wmb = Self::new(problem, partition, Side::Lower, control)?;
        report(Interval::at_least(wmb.bound()))?;
        wmb.tighten(budget.work, control, |bound| report(Interval::at_least(bound)))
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
        weights.iter_mut().for_each(|weight| *weight *= temperature);
        let mut wmb = Self {
            temperature,
            is_sharp: !partition.is_split(),
            network: problem.network.clone(),
            side,
            messages: weights.iter().map(|_| None).collect(),
            outside: weights.iter().map(|_| None).collect(),
            weights,
            shifts: partition.buckets.iter().map(|bucket| vec![Vec::new(); bucket.groups.len()]).collect(),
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
        mut report: impl FnMut(f64) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let least_gain = (0.5 * self.partition.pass_work / work).max(1e-4);
        for _ in 0..200 {
            if !self.partition.is_split()
                || self.bound.is_zero()
                || self.spent + self.partition.pass_work > work
            {
                break;
            }
            let gain = self.pass(control)?;
            report(self.bound())?;
            if gain < 0.0 && self.step > 0.1 {
                self.step /= 2.0;
            } else if gain < least_gain {
                break;
            }
        }
        Ok(())
    }

    /// The last pass where variables are maximised. No other may follow it.
    fn sharpen(&mut self, control: &Control) -> Result<(), Stop> {
        if !std::mem::replace(&mut self.is_sharp, true) {
            let network = self.network.clone();
            self.outside.fill(None);
            for bucket in 0..self.partition.buckets.len() {
                self.send(Kernel { states: &network.states, control }, bucket)?;
            }
            self.add_up();
        }
        Ok(())
    }

    fn forward(&mut self, first: bool, control: &Control) -> Result<(), Stop> {
        let network = self.network.clone();
        let kernel = Kernel { states: &network.states, control };
        for bucket in 0..self.partition.buckets.len() {
            let minis = self.minis(bucket);
            // All mini-buckets of a split bucket change.
            if minis.clone().any(|mini| first || self.partition.minis[mini].changes) {
                self.send(kernel, bucket)?;
            }
            if minis.len() > 1 {
                self.match_beliefs(
                    kernel,
                    bucket,
                    !first && self.side == Side::Upper && self.temperature == 1.0,
                )?;
                self.send(kernel, bucket)?;
            }
        }
        self.add_up();
        Ok(())
    }

    fn add_up(&mut self) {
        // The last shift of a group cancels the others as the kernel reads them, but for its own peak.
        self.bound = self.network.scale;
        let closing = self.shifts.iter().flatten().filter_map(|group| group.last());
        self.messages.iter().flatten().chain(closing).for_each(|table| self.bound.absorb(table));
    }

    /// Does a job for each of some mini-buckets of one bucket, and gives the results in order.
    fn for_each<J: Send, T: Send>(
        &self,
        bucket: usize,
        jobs: Vec<J>,
        work: impl Fn(J) -> Result<T, Stop> + Send + Sync,
    ) -> Result<Vec<T>, Stop> {
        let minis = &self.partition.minis[self.partition.buckets[bucket].minis.clone()];
        let largest = minis.iter().map(|mini| mini.entries).fold(0.0, f64::max);
        if jobs.len() > 1 && SIDE_BY_SIDE.contains(&largest) && rayon::current_thread_index().is_some() {
            jobs.into_par_iter().map(work).collect()
        } else {
            jobs.into_iter().map(work).collect()
        }
    }

    fn minis(&self, bucket: usize) -> Range<usize> {
        self.partition.buckets[bucket].minis.clone()
    }

    fn send(&mut self, kernel: Kernel, bucket: usize) -> Result<(), Stop> {
        let spares = self.minis(bucket).map(|mini| (mini, self.messages[mini].take())).collect();
        let maximises =
            self.is_sharp && self.network.roles[self.partition.buckets[bucket].variable] == Role::Maximised;
        let reduce = |mini: usize| if maximises { Reduce::Max } else { Reduce::Power(self.weights[mini]) };
        let messages = self.for_each(bucket, spares, |(mini, spare)| {
            let scope = &self.partition.minis[mini].scope;
            kernel.eliminate(&self.inputs(bucket, mini, 1.0), scope, reduce(mini), spare)
        })?;
        self.minis(bucket).zip(messages).for_each(|(mini, message)| self.messages[mini] = Some(message));
        Ok(())
    }

    fn backward(&mut self, control: &Control) -> Result<(), Stop> {
        let kernel = Kernel { states: &self.network.states, control };
        for bucket in (0..self.partition.buckets.len()).rev() {
            let (minis, mut jobs) = (self.minis(bucket), Vec::new());
            for mini in minis.clone() {
                let children = self.partition.minis[mini].children.iter();
                for &child in children.filter(|&&child| self.partition.minis[child].changes) {
                    jobs.push((mini, child, self.outside[child].take()));
                }
            }
            let sent = self.for_each(bucket, jobs, |(mini, child, spare)| {
                let mut terms = self.belief(bucket, mini);
                for term in terms.iter_mut().filter(|term| std::ptr::eq(term.table, self.message(child))) {
                    term.power -= self.temperature.recip();
                }
                terms.retain(|term| term.power != 0.0);
                Ok((child, kernel.eliminate(&terms, &self.partition.minis[child].scope, Reduce::Sum, spare)?))
            })?;
            sent.into_iter().for_each(|(child, outside)| self.outside[child] = Some(outside));
            if minis.len() == 1 {
                self.outside[minis.start] = None;
            }
        }
        Ok(())
    }

    fn message(&self, mini: usize) -> &Table {
        self.messages[mini].as_ref().expect("the forward pass has been here")
    }

    /// The tables, messages and shifts of a mini-bucket, each to `power`.
    fn inputs(&self, bucket: usize, mini: usize, power: f64) -> Vec<Term<'_>> {
        let mini = &self.partition.minis[mini];
        let tables = mini.tables.iter().map(|&table| &self.network.tables[table]);
        let messages = mini.children.iter().map(|&child| self.message(child));
        let shifts = mini.shifts.iter().filter_map(|&(group, place)| self.shifts[bucket][group].get(place));
        tables.chain(messages).chain(shifts).map(|table| Term { table, power }).collect()
    }

    /// Up to a constant: the belief of the message's scope, times (inputs / message)^(1 / weight).
    fn belief(&self, bucket: usize, mini: usize) -> Vec<Term<'_>> {
        let power = self.weights[mini].recip();
        let mut terms = self.inputs(bucket, mini, power);
        if power != self.temperature.recip() {
            terms.push(Term { table: self.message(mini), power: self.temperature.recip() - power });
        }
        terms.extend(self.outside[mini].as_ref().map(Term::from));
        terms
    }
}
