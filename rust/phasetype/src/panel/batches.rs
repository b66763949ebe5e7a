//! The likelihood of visits to a small graph under a schedule: runs of like length, eight at a time.
//!
//! Batches and blocks depend on the visits and the cuts alone, and are summed in order, so the result
//! has the same bits on any number of threads.

use boundwise_core::simd::Math;
use boundwise_core::{Result, vectorized};

use super::exponential::Exponential;
use super::lanes::{LANES, Lanes};
use super::links::Links;
use super::schedule::Schedule;
use super::totals::{Totals, Wanted};
use super::visits::Visits;
use crate::lists::Lists;
use crate::{Meter, limits};

/// Legs in all, which are the gaps between visits and the epochs that those cross.
const MOST_LEGS: usize = 50_000_000;
const MOST_BLOCKS: usize = 32;
const LEAST_BATCHES_PER_BLOCK: usize = 256;
/// A leg that is less likely than this counts as impossible, since its digits may be lost.
const LEAST_LIKELY: f64 = 1e-200;

/// A leg of each run of a batch. A run that has ended is padded with legs of no length.
#[derive(Clone, Copy)]
struct Slot {
    lengths: Lanes,
    epochs: [u32; LANES],
    visits: [u32; LANES],
    /// The set that is seen at the end. The number after the last set stands for all states.
    seen: [u32; LANES],
    exact: [bool; LANES],
}

pub(crate) struct Batches {
    pub cuts: Vec<f64>,
    /// The runs in the order of the batches.
    runs: Vec<u32>,
    slots: Lists<Slot>,
    /// For each set, 1 in its states and 0 in the others.
    masks: Vec<f64>,
}

/// The log-likelihood of each run of a block, and the sums of their derivatives.
pub(crate) struct Block(Vec<f64>, Totals);

impl Batches {
    pub fn new(visits: &Visits, cuts: &[f64], states: usize, meter: &Meter) -> Result<Self> {
        let (mut keys, mut legs) = (Vec::with_capacity(visits.runs.len()), 0);
        for (number, &run) in (0u32..).zip(&visits.runs) {
            let count = visits.legs(run, cuts).count();
            let (start, end) = (visits.times[run.first], visits.times[run.last]);
            // Runs of a batch should have as many legs, in the same epochs, and of about the same length.
            let kind = (count as u32, cuts.partition_point(|&cut| cut <= start) as u32);
            keys.push((kind, ((end - start) as f32).to_bits(), number));
            legs += count;
            meter.spend(50 + count)?;
            limits::check("gaps between visits, cut at the epochs", legs, MOST_LEGS)?;
        }
        keys.sort_unstable();
        let everything = visits.sets.len() as u32;
        let idle = Slot {
            lengths: Lanes::ZERO,
            epochs: [0; LANES],
            visits: [0; LANES],
            seen: [everything; LANES],
            exact: [false; LANES],
        };
        let mut slots = Lists::new();
        for batch in keys.chunks(LANES) {
            let (start, count) = (slots.items.len(), batch[batch.len() - 1].0.0 as usize);
            meter.spend(20 * LANES * count)?;
            limits::reserve("the visits", &mut slots.items, count)?;
            slots.push(std::iter::repeat_n(idle, count));
            for (lane, key) in batch.iter().enumerate() {
                let legs = visits.legs(visits.runs[key.2 as usize], cuts);
                for (slot, leg) in slots.items[start..].iter_mut().zip(legs) {
                    slot.lengths.0[lane] = leg.end - leg.start;
                    (slot.epochs[lane], slot.visits[lane]) = (leg.epoch as u32, leg.visit as u32);
                    slot.seen[lane] = leg.seen.unwrap_or(everything);
                    slot.exact[lane] = leg.seen.is_some_and(|set| visits.exact[set as usize]);
                }
            }
        }
        limits::room("the sets of states", 8 * (visits.sets.len() + 1) * states)?;
        let mut masks = vec![0.0; (visits.sets.len() + 1) * states];
        for (set, mask) in (0..everything).zip(masks.chunks_mut(states)) {
            visits.sets.get(set).iter().for_each(|member| mask[member.0 as usize] = 1.0);
        }
        masks[everything as usize * states..].fill(1.0);
        Ok(Self { cuts: cuts.to_vec(), runs: keys.iter().map(|key| key.2).collect(), slots, masks })
    }

    pub fn blocks(&self) -> usize {
        (self.slots.len() / LEAST_BATCHES_PER_BLOCK).clamp(1, MOST_BLOCKS)
    }

    /// Batches are dealt to the blocks in turn, since the late ones are the long ones.
    fn batches_of(&self, block: usize) -> impl Iterator<Item = (usize, &[u32])> {
        self.runs.chunks(LANES).enumerate().skip(block).step_by(self.blocks())
    }

    pub fn block(&self, block: usize, problem: &Problem, meter: &Meter) -> Result<Block> {
        let mut solver = BatchSolver::new(problem, &self.masks);
        let mut totals = Totals::new(0, problem.schedule.parameters(), problem.wanted);
        let (mut logs, mut scores) = (Vec::new(), vec![0.0; solver.scores.len()]);
        vectorized!(|math| {
            for (batch, runs) in self.batches_of(block) {
                let found = solver.solve(math, runs, self.slots.get(batch as u32), meter)?;
                logs.extend_from_slice(&found.0[..runs.len()]);
                if problem.wanted == Wanted::Information {
                    for lane in 0..runs.len() {
                        scores.iter_mut().zip(&solver.scores).for_each(|(score, all)| *score = all.0[lane]);
                        totals.add(&scores);
                    }
                    solver.scores.fill(Lanes::ZERO);
                }
            }
            Result::Ok(())
        })?;
        // Without the information, the lanes have kept adding their scores up.
        for (total, lanes) in totals.gradient.iter_mut().zip(&solver.scores) {
            *total += lanes.0.iter().sum::<f64>();
        }
        Ok(Block(logs, totals))
    }

    /// `blocks` has all of them, in order.
    pub fn sum(&self, problem: &Problem, blocks: &[Block]) -> Totals {
        let mut totals =
            Totals::new(problem.visits.subjects(), problem.schedule.parameters(), problem.wanted);
        for (block, Block(logs, part)) in blocks.iter().enumerate() {
            for (&run, log) in self.batches_of(block).flat_map(|batch| batch.1).zip(logs) {
                totals.logs[problem.visits.runs[run as usize].subject] += log;
            }
            totals.gradient.iter_mut().zip(&part.gradient).for_each(|(total, more)| *total += more);
            totals.information.iter_mut().zip(&part.information).for_each(|(total, more)| *total += more);
        }
        totals
    }
}

pub(crate) struct Problem<'a> {
    pub visits: &'a Visits,
    pub links: &'a Links,
    pub schedule: &'a Schedule,
    pub wanted: Wanted,
}

/// The forward filter over a batch's legs, and its reverse.
struct BatchSolver<'a> {
    problem: &'a Problem<'a>,
    masks: &'a [f64],
    exponential: Exponential<'a>,
    covariates: Vec<Lanes>,
    /// For each edge: what the covariates multiply it by, its rate, and the derivative in that rate.
    factors: Vec<Lanes>,
    rates: Vec<Lanes>,
    slopes: Vec<Lanes>,
    /// For each state: its mass before and after a visit is taken in, and the derivative in its mass.
    arrived: Vec<Lanes>,
    mass: Vec<Lanes>,
    values: Vec<Lanes>,
    /// The mass at the start of each leg, and one over the probability of each leg's visit.
    starts: Vec<Lanes>,
    scales: Vec<Lanes>,
    scores: Vec<Lanes>,
}

impl<'a> BatchSolver<'a> {
    fn new(problem: &'a Problem<'a>, masks: &'a [f64]) -> Self {
        let (states, edges) = (problem.links.outgoing.len(), problem.schedule.rates(0).len());
        let zeros = |count| vec![Lanes::ZERO; count];
        Self {
            problem,
            masks,
            exponential: Exponential::new(problem.links, edges),
            covariates: zeros(problem.visits.covariate_count),
            factors: vec![Lanes::ONE; edges],
            rates: zeros(edges),
            slopes: zeros(edges),
            arrived: zeros(states),
            mass: zeros(states),
            values: zeros(states),
            starts: Vec::new(),
            scales: Vec::new(),
            scores: zeros(problem.schedule.parameters()),
        }
    }

    /// The log-likelihood of each run. Their scores are added to `scores`.
    #[inline(always)]
    fn solve<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        runs: &[u32],
        slots: &[Slot],
        meter: &Meter,
    ) -> Result<Lanes> {
        let (visits, states) = (self.problem.visits, self.mass.len());
        self.mass.fill(Lanes::ZERO);
        self.mass[0].0[runs.len()..].fill(1.0);
        for (lane, &run) in runs.iter().enumerate() {
            for &(state, weight) in visits.members(visits.runs[run as usize].first) {
                self.mass[state as usize].0[lane] = weight;
            }
        }
        self.starts.clear();
        self.scales.clear();
        limits::reserve("the visits", &mut self.starts, slots.len() * states)?;
        let mut logs = Lanes::ZERO;
        for slot in slots {
            self.starts.extend_from_slice(&self.mass);
            self.arrived.copy_from_slice(&self.mass);
            if !self.travel(math, slot) {
                return Ok(Lanes([f64::NEG_INFINITY; LANES]));
            }
            meter.spend(2 * self.exponential.work())?;
            self.observe(slot);
            let total = Lanes::sum(&self.mass);
            let total = Lanes::from_fn(|lane| if total.0[lane] > LEAST_LIKELY { total.0[lane] } else { 0.0 });
            let scale = Lanes::from_fn(|lane| if total.0[lane] > 0.0 { 1.0 / total.0[lane] } else { 0.0 });
            for lane in 0..LANES {
                logs.0[lane] += math.ln(total.0[lane]);
            }
            for mass in &mut self.mass {
                *mass = *mass * scale;
            }
            self.scales.push(scale);
        }
        if self.problem.wanted >= Wanted::Gradient {
            self.values.fill(Lanes::ONE);
            for (index, slot) in slots.iter().enumerate().rev() {
                // Only the last leg's terms are still at hand. To keep all would leave the cache.
                if index + 1 < slots.len() {
                    self.arrived.copy_from_slice(&self.starts[index * states..][..states]);
                    self.travel(math, slot);
                }
                meter.spend(4 * self.exponential.work())?;
                self.reverse(slot, self.scales[index]);
            }
        }
        Ok(logs)
    }

    /// Moves `arrived` through the legs, and says whether their rates are within reach.
    #[inline(always)]
    fn travel<const FUSED: bool>(&mut self, math: Math<FUSED>, slot: &Slot) -> bool {
        let Problem { visits, schedule, .. } = *self.problem;
        for (all, &own) in self.rates.iter_mut().zip(schedule.rates(slot.epochs[0] as usize)) {
            *all = Lanes([own; LANES]);
        }
        for lane in 0..LANES {
            if slot.epochs[lane] != slot.epochs[0] {
                for (all, &own) in self.rates.iter_mut().zip(schedule.rates(slot.epochs[lane] as usize)) {
                    all.0[lane] = own;
                }
            }
            for (all, &own) in self.covariates.iter_mut().zip(visits.covariates(slot.visits[lane] as usize)) {
                all.0[lane] = own;
            }
        }
        for (edge, effects) in schedule.effects.chunks(self.covariates.len().max(1)).enumerate() {
            let mut power = Lanes::ZERO;
            for (values, &effect) in self.covariates.iter().zip(effects) {
                power += values.times(effect);
            }
            self.factors[edge] = power.exp(math);
            self.rates[edge] = self.rates[edge] * self.factors[edge];
        }
        let within_reach = self.exponential.prepare(math, &self.rates, slot.lengths);
        if within_reach {
            self.exponential.forward(&mut self.arrived);
        }
        within_reach
    }

    #[inline(always)]
    fn mask(&self, slot: &Slot, state: usize) -> Lanes {
        Lanes::from_fn(|lane| self.masks[slot.seen[lane] as usize * self.mass.len() + state])
    }

    /// Sets `mass` to what agrees with the visit: the mass in its set, or if it is exact the flow into it.
    #[inline(always)]
    fn observe(&mut self, slot: &Slot) {
        let exact = Lanes::from_fn(|lane| f64::from(slot.exact[lane]));
        for state in 0..self.mass.len() {
            let mut inflow = Lanes::ZERO;
            for &(edge, source) in self.problem.links.incoming.get(state as u32) {
                inflow += self.rates[edge as usize] * self.arrived[source as usize];
            }
            let agreeing = exact * inflow + (Lanes::ONE - exact) * self.arrived[state];
            self.mass[state] = self.mask(slot, state) * agreeing;
        }
    }

    /// Takes `values` back through the visit and the legs, and adds the legs' part of the scores.
    #[inline(always)]
    fn reverse(&mut self, slot: &Slot, scale: Lanes) {
        let Problem { links, schedule, .. } = *self.problem;
        let exact = Lanes::from_fn(|lane| f64::from(slot.exact[lane]));
        // The filter is done with `mass`, which now holds the derivative just after the visit.
        for state in 0..self.mass.len() {
            self.mass[state] = self.mask(slot, state) * self.values[state] * scale;
        }
        for state in 0..self.mass.len() {
            let mut onward = Lanes::ZERO;
            for &(edge, target) in links.outgoing.get(state as u32) {
                onward += self.rates[edge as usize] * self.mass[target as usize];
            }
            self.values[state] = exact * onward + (Lanes::ONE - exact) * self.mass[state];
        }
        self.exponential.backward(&mut self.values, &mut self.slopes);
        let (directions, effects) = self.scores.split_at_mut(schedule.directions);
        for state in 0..self.mass.len() {
            for &(edge, target) in links.outgoing.get(state as u32) {
                let (edge, count) = (edge as usize, self.covariates.len());
                let slope = self.slopes[edge] * slot.lengths
                    + exact * self.arrived[state] * self.mass[target as usize];
                for (score, &values) in effects[edge * count..][..count].iter_mut().zip(&self.covariates) {
                    *score += slope * self.rates[edge] * values;
                }
                self.slopes[edge] = slope * self.factors[edge];
            }
        }
        if slot.epochs == [slot.epochs[0]; LANES] {
            for slope in schedule.slopes.get(slot.epochs[0]) {
                directions[slope.direction as usize] += self.slopes[slope.edge as usize].times(slope.size);
            }
            return;
        }
        for lane in 0..LANES {
            for slope in schedule.slopes.get(slot.epochs[lane]) {
                directions[slope.direction as usize].0[lane] +=
                    self.slopes[slope.edge as usize].0[lane] * slope.size;
            }
        }
    }
}
