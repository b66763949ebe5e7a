//! Importance samples of whole assignments from the best proposal, which serve all the queries of a part.
//!
//! While a few weights outweigh all others, the estimate leans on blocks that are normalised one by one:
//! that is biased toward the proposal, but far steadier. No interval depends on it.
//! A task's index alone picks its random streams, and tasks are counted in order.

use boundwise_core::logspace::log_sum_exp;
use boundwise_core::random::subseed;
use boundwise_core::{Control, Stop};
use rayon::prelude::*;

use super::answers::{Answers, Query};
use crate::prepare::network::Network;
use crate::prepare::query::Intervals;
use crate::schedule::Method;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::solvers::proposal::Proposal;
use crate::solvers::sampling::tally::Tally;
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler};

/// The earlier guess counts as this many effective samples.
const GUESS_SAMPLES: f64 = 20.0;
/// The states that one block records at most.
const BLOCK_STATES: usize = 1 << 18;
/// A task has at least this much work, and so many tasks run between two updates.
const TASK_WORK: f64 = 3e6;
const MOST_TASKS: usize = 64;

pub(super) struct Samples {
    /// Each query with its guess from before the samples.
    queries: Vec<(Query, Vec<f64>)>,
    /// For each variable of the network, where its states start in the tally, and then their number.
    starts: Vec<usize>,
    tally: Tally,
    /// The samples of the proposal with this number, with the weights of each block scaled to sum to one.
    levelled: (u64, Tally),
    /// The memory that is set aside for its tasks.
    bytes: f64,
    seed: u64,
    tasks: u64,
    drawn: u64,
}

impl Solver<Answers> for Samples {
    fn name(&self) -> &'static str {
        "sampling"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        Ok(turn.findings.proposal.as_ref().map(|_| Cost::competing(POLICY.weighing * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        if self.levelled.0 == 0 {
            let guessed =
                |query: &Query| (query.clone(), turn.question.marginals[query.position].guess.clone());
            self.queries = turn.question.waiting(turn.part).map(guessed).collect();
        }
        if self.levelled.0 != turn.findings.proposals {
            self.levelled = (turn.findings.proposals, Tally::new(self.places()));
        }
        while let Some(proposal) = turn
            .findings
            .proposal
            .as_ref()
            .filter(|_| turn.spent < grant && turn.question.waiting(turn.part).next().is_some())
        {
            let most = turn.options.samples.map_or(u64::MAX, |most| most - self.drawn);
            let (spent, outcome) = self.draw(proposal, grant - turn.spent, most, turn.control);
            turn.spent += spent;
            self.update(turn);
            outcome.and_then(|()| turn.report())?;
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        self.bytes
    }
}

impl Samples {
    pub fn new(network: &Network, bytes: f64, seed: u64) -> Self {
        let mut starts = vec![0];
        network.states.iter().for_each(|states| starts.push(starts[starts.len() - 1] + states));
        let (tally, levelled) = (Tally::new(starts[starts.len() - 1]), (0, Tally::new(0)));
        Self { queries: Vec::new(), starts, tally, levelled, bytes, seed, tasks: 0, drawn: 0 }
    }

    fn places(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// Draws one batch of at most `most` samples, and gives its work. If stopped, it keeps the first tasks.
    fn draw(
        &mut self,
        proposal: &Proposal,
        work: f64,
        most: u64,
        control: &Control,
    ) -> (f64, Result<(), Stop>) {
        let (levels, places) = (proposal.levels.len(), self.places());
        let sample_work = proposal.path_work() + 2.0 * levels as f64;
        let block = (BLOCK_STATES / levels).clamp(1, BLOCK_SAMPLES) as u64;
        // The intervals cost about a microsecond for each state, so tasks must cost more than that.
        let each =
            block * (TASK_WORK.max(300.0 * places as f64) / (block as f64 * sample_work)).ceil() as u64;
        let task_bytes = 32.0 * places as f64 + 8.0 * (block as usize * levels) as f64;
        let room = (self.bytes / task_bytes) as usize;
        // Batches start small, so that a loose tolerance is not overshot by much.
        let room = room.min(2 + self.tasks as usize / 2);
        let tasks = ((work / (each as f64 * sample_work)).ceil() as usize).min(room).clamp(1, MOST_TASKS);
        let total = most.min(each * tasks as u64);
        let task = |index: u64| {
            let sampler =
                Sampler { proposal, tree: None, seed: subseed(self.seed, self.tasks + index), control };
            let (mut tally, mut levelled, mut states) = (Tally::new(places), Tally::new(places), Vec::new());
            let count = each.min(total - index * each);
            for first in (0..count).step_by(block as usize) {
                let size = block.min(count - first) as usize;
                states.clear();
                let (mut weights, _) =
                    sampler.walk(first, size, |chosen| states.extend_from_slice(chosen))?;
                let starts = proposal.levels.iter().map(|level| self.starts[level.variable]);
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
            self.levelled.1.merge(levelled);
            self.tally.merge(tally);
            (self.tasks, self.drawn) = (self.tasks + 1, self.drawn + count);
            Ok(())
        });
        (total as f64 * sample_work, outcome)
    }

    fn update(&self, turn: &mut Turn<Answers>) {
        let (risk, factors) = (
            turn.question.risk_share * (1.0 - turn.options.confidence),
            turn.question.parts[turn.part].factors,
        );
        for (query, earlier) in &self.queries {
            let Some(variable) = query.variable.filter(|_| turn.question.waits(query.position)) else {
                continue;
            };
            let places = self.starts[variable]..self.starts[variable + 1];
            let spread = |values: &[f64]| query.spread(earlier.len(), values, 0.0);
            let Intervals { lower, upper } = self.tally.intervals(places.clone(), risk);
            let probable = Intervals { lower: spread(&lower), upper: spread(&upper) };
            let counts = |tally: &Tally| spread(&tally.effective_counts(places.clone()));
            let (true_counts, mut steady_counts) = (counts(&self.tally), counts(&self.levelled.1));
            // Both come from the same samples, so levelling adds only what it gains in effective size.
            let gain = 1.0 - true_counts.iter().sum::<f64>() / steady_counts.iter().sum::<f64>();
            steady_counts.iter_mut().for_each(|count| *count *= gain.max(0.0));
            turn.question.record(query.position, turn.call, |answer| {
                answer.narrow(&Intervals::vacuous(earlier.len()), &probable, Method::Dis, factors);
                (answer.guess, answer.guess_is_global) =
                    (refined(&refined(earlier, &steady_counts), &true_counts), true);
            });
            if turn.options.samples == Some(self.drawn) {
                turn.question.marginals[query.position].stopped.get_or_insert(Stop::Steps);
            }
        }
    }
}

fn refined(guess: &[f64], counts: &[f64]) -> Vec<f64> {
    let total = counts.iter().sum::<f64>() + GUESS_SAMPLES;
    counts.iter().zip(guess).map(|(count, p)| (count + GUESS_SAMPLES * p) / total).collect()
}
