//! Importance samples of whole assignments, which serve all the queries of a part at once.
//!
//! Each turn builds a better mini-bucket proposal, while work and memory allow one, and then samples.
//! While a few weights outweigh all others, the estimate leans on blocks that are normalised one by one:
//! that is biased toward the proposal, but far steadier. No interval depends on it.
//! A task's index alone picks its random streams, and tasks are counted in order.

use boundwise_core::logspace::log_sum_exp;
use boundwise_core::random::subseed;
use boundwise_core::{Control, Stop};
use rayon::prelude::*;

use super::Method;
use super::plan::Plan;
use super::run::Run;
use super::tally::Tally;
use crate::prepare::query::{Halt, Intervals, impossible};
use crate::solvers::mini_buckets::{Budget, Ordered, Side, Structure, Wmb};
use crate::solvers::proposal::{Guide, Proposal};
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler};

/// The earlier guess counts as this many effective samples.
const GUESS_SAMPLES: f64 = 20.0;
/// The states that one block records at most.
const BLOCK_STATES: usize = 1 << 18;
/// A task has at least this much work, and so many tasks run between two updates.
const TASK_WORK: f64 = 3e6;
const MOST_TASKS: usize = 64;

pub(super) struct Samples<'a> {
    plan: &'a Plan,
    /// Each query that is free in the network: its place among the queries, its variable in the part and in
    /// the network, and the guess from before the samples.
    queries: Vec<(usize, usize, usize, Vec<f64>)>,
    /// For each variable of the network, where its states start in the tally.
    starts: Vec<usize>,
    tally: Tally,
    /// The samples of the latest proposal, with the weights of each block scaled to sum to one.
    levelled: Tally,
    guide: Option<Guide>,
    could_grow: bool,
    bytes: f64,
    seed: u64,
    tasks: u64,
    drawn: u64,
}

impl<'a> Samples<'a> {
    pub fn new(run: &Run, plan: &'a Plan, bytes: f64, index: usize) -> Self {
        let free = |(position, variable): (usize, usize)| {
            Some((position, variable, plan.pruned.numbers[variable]?, run.answers[position].guess.clone()))
        };
        let mut starts = vec![0];
        plan.pruned.network.states.iter().for_each(|states| starts.push(starts[starts.len() - 1] + states));
        Self {
            plan,
            queries: plan.waiting(run).into_iter().filter_map(free).collect(),
            tally: Tally::new(starts[starts.len() - 1]),
            levelled: Tally::new(0),
            starts,
            guide: None,
            could_grow: true,
            bytes,
            seed: subseed(run.options.seed, index as u64),
            tasks: 0,
            drawn: 0,
        }
    }

    pub fn is_done(&self, run: &Run) -> bool {
        self.queries.iter().all(|query| run.answers[query.0].stopped.is_some())
    }

    /// Spends about `work`, of which at most `building` goes into a new proposal.
    pub fn turn(&mut self, run: &mut Run, work: f64, building: f64) -> Result<(), Halt> {
        let (workers, control) = (run.workers, run.control.clone());
        workers.run(f64::INFINITY, || {
            let guide = match self.guide.take().filter(|_| !self.could_grow || building < work / 2.0) {
                Some(guide) => guide,
                None => self.build(building.min(work / 2.0), &control)?,
            };
            let mut work_left = work / 2.0;
            while work_left > 0.0 && !self.is_done(run) {
                let most = run.options.steps.map_or(u64::MAX, |most| most - self.drawn);
                let (spent, outcome) = self.draw(&guide, work_left, most, &control);
                work_left -= spent;
                self.update(run);
                outcome.and_then(|()| run.report())?;
            }
            self.guide = Some(guide);
            Ok(())
        })
    }

    fn build(&mut self, work: f64, control: &Control) -> Result<Guide, Halt> {
        let network = &self.plan.pruned.network;
        let budget = Budget { ibound: None, bytes: 0.75 * self.bytes, work, passes: 3.0 };
        let problem = Ordered::raced(network, &self.plan.search, budget, control)?;
        let mut wmb =
            Wmb::new(&problem, Structure::fitting(&problem, budget, control)?, Side::Upper, control)?;
        wmb.tighten(work, control, |_| Ok(()))?;
        if wmb.bound.is_zero() {
            return Err(impossible().into());
        }
        self.could_grow = wmb.structure.could_grow;
        self.levelled = Tally::new(self.starts[self.starts.len() - 1]);
        let mut asked = vec![false; network.states.len()];
        self.queries.iter().for_each(|query| asked[query.2] = true);
        Ok(Guide::with_levels_for(wmb, Proposal::Product, asked))
    }

    /// Draws one batch of at most `most` samples, and gives its work. If stopped, it keeps the first tasks.
    fn draw(&mut self, guide: &Guide, work: f64, most: u64, control: &Control) -> (f64, Result<(), Stop>) {
        let (levels, places) = (guide.levels.len(), self.starts[self.starts.len() - 1]);
        let sample_work = guide.path_work() + 2.0 * levels as f64;
        let block = (BLOCK_STATES / levels).clamp(1, BLOCK_SAMPLES) as u64;
        // The intervals cost about a microsecond for each state, so tasks must cost more than that.
        let each =
            block * (TASK_WORK.max(300.0 * places as f64) / (block as f64 * sample_work)).ceil() as u64;
        let task_bytes = 32.0 * places as f64 + 8.0 * (block as usize * levels) as f64;
        let room = (0.25 * self.bytes / task_bytes) as usize;
        // Batches start small, so that a loose tolerance is not overshot by much.
        let room = room.min(2 + self.tasks as usize / 2);
        let tasks = ((work / (each as f64 * sample_work)).ceil() as usize).min(room).clamp(1, MOST_TASKS);
        let total = most.min(each * tasks as u64);
        let task = |index: u64| {
            let sampler =
                Sampler { guide, tree: None, seed: subseed(self.seed, self.tasks + index), control };
            let (mut tally, mut levelled, mut states) = (Tally::new(places), Tally::new(places), Vec::new());
            let count = each.min(total - index * each);
            for first in (0..count).step_by(block as usize) {
                let size = block.min(count - first) as usize;
                states.clear();
                let (mut weights, _) =
                    sampler.walk(first, size, |chosen| states.extend_from_slice(chosen))?;
                let starts = guide.levels.iter().map(|level| self.starts[level.variable]);
                let rows = starts.zip(states.chunks_exact(size));
                tally.add(&weights, rows.clone());
                let total = log_sum_exp(&weights).max(f64::MIN);
                weights.iter_mut().for_each(|weight| *weight -= total);
                levelled.add(&weights, rows);
            }
            Ok((tally, levelled, count))
        };
        let drawn: Vec<Result<_, Stop>> = (0..total.div_ceil(each)).into_par_iter().map(task).collect();
        let outcome = drawn.into_iter().try_for_each(|task| {
            let (tally, levelled, count) = task?;
            self.levelled.merge(levelled);
            self.tally.merge(tally);
            (self.tasks, self.drawn) = (self.tasks + 1, self.drawn + count);
            Ok(())
        });
        (total as f64 * sample_work, outcome)
    }

    fn update(&self, run: &mut Run) {
        let (pruned, risk) = (&self.plan.pruned, 1.0 - run.options.confidence);
        let is_last = run.options.steps == Some(self.drawn);
        for &(position, variable, number, ref earlier) in &self.queries {
            if run.answers[position].stopped.is_some() {
                continue;
            }
            let places = self.starts[number]..self.starts[number + 1];
            let Intervals { lower, upper } = self.tally.intervals(places.clone(), risk);
            let (lower, upper) = (pruned.spread(variable, &lower, 0.0), pruned.spread(variable, &upper, 0.0));
            let counts =
                |tally: &Tally| pruned.spread(variable, &tally.effective_counts(places.clone()), 0.0);
            let (true_counts, mut steady_counts) = (counts(&self.tally), counts(&self.levelled));
            // Both come from the same samples, so levelling adds only what it gains in effective size.
            let gain = 1.0 - true_counts.iter().sum::<f64>() / steady_counts.iter().sum::<f64>();
            steady_counts.iter_mut().for_each(|count| *count *= gain.max(0.0));
            let guess = refined(&refined(earlier, &steady_counts), &true_counts);
            run.record(position, |answer| {
                let certain = Intervals::vacuous(lower.len());
                answer.narrow(&certain, &Intervals { lower, upper }, Method::Dis, self.plan.part.factors);
                (answer.guess, answer.guess_is_global) = (guess, true);
            });
            if is_last {
                run.answers[position].stopped.get_or_insert(Stop::Steps);
            }
        }
    }
}

fn refined(guess: &[f64], counts: &[f64]) -> Vec<f64> {
    let total = counts.iter().sum::<f64>() + GUESS_SAMPLES;
    counts.iter().zip(guess).map(|(count, p)| (count + GUESS_SAMPLES * p) / total).collect()
}
