//! Importance samples of whole assignments from the best proposal, which serve all the queries of a part.
//!
//! While a few weights outweigh all others, the estimate leans on blocks that are normalised one by one:
//! that is biased toward the proposal, but far steadier. No interval depends on it.
//! A task's index alone picks its random streams, and tasks are counted in order.

use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::random::subseed;
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::Variable;
use rayon::prelude::*;

use super::answers::{Answers, Query};
use super::chains::CHAIN_SAMPLES;
use crate::prepare::network::Network;
use crate::prepare::query::Intervals;
use crate::schedule::Method;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Solver, Turn};
use crate::solvers::proposal::Proposal;
use crate::solvers::regions::RegionProposal;
use crate::solvers::sampling::tally::Tally;
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler};

/// The earlier guess counts as this many effective samples.
const GUESS_SAMPLES: f64 = 20.0;
/// The states that one block records at most.
const BLOCK_STATES: usize = 1 << 21;
/// A task has at least this much work, and so many tasks run between two updates.
const TASK_WORK: f64 = 3e6;
const MOST_TASKS: usize = 64;

/// Whichever proposal has the lower bound.
#[derive(Clone, Copy)]
enum Source<'a> {
    MiniBuckets(&'a Proposal),
    Regions(&'a RegionProposal),
}

impl<'a> Source<'a> {
    fn best(findings: &'a Findings) -> Option<Self> {
        let both = [
            findings.proposal.as_ref().map(Self::MiniBuckets),
            findings.region_proposal.as_ref().map(Self::Regions),
        ];
        both.into_iter().flatten().min_by(|a, b| a.bound().total_cmp(&b.bound()))
    }

    fn bound(self) -> f64 {
        match self {
            Self::MiniBuckets(proposal) => proposal.bound(),
            Self::Regions(proposal) => proposal.bound.value(),
        }
    }

    /// The variables in the order that they are drawn.
    fn variables(self) -> Vec<Variable> {
        match self {
            Self::MiniBuckets(proposal) => proposal.levels.iter().map(|level| level.variable).collect(),
            Self::Regions(proposal) => {
                proposal.steps.iter().filter_map(|step| Some(step.target?.0)).collect()
            }
        }
    }

    fn sample_work(self, block: usize) -> f64 {
        match self {
            Self::MiniBuckets(proposal) => proposal.path_work(),
            Self::Regions(proposal) => proposal.block_work(block) / block as f64,
        }
    }

    /// The log-weights of one block, as shares of the bound. Each variable's states are added to `states`.
    fn walk(
        self,
        (seed, block): (u64, u64),
        count: usize,
        states: &mut Vec<u32>,
        control: &Control,
    ) -> Result<Vec<f64>, Stop> {
        match self {
            Self::MiniBuckets(proposal) => {
                let sampler = Sampler { proposal, tree: None, seed, control };
                Ok(sampler.walk(block, count, |chosen| states.extend_from_slice(chosen))?.0)
            }
            Self::Regions(proposal) => proposal.walk((seed, block), count, states, control),
        }
    }
}

pub(super) struct Samples {
    /// Each query with its guess from before the samples.
    queries: Vec<(Query, Vec<f64>)>,
    /// For each variable of the network, where its states start in the tally, and then their number.
    starts: Vec<usize>,
    tally: Tally,
    /// The bound of the proposal in use, and its samples with the weights of each block scaled to sum to one.
    levelled: (f64, Tally),
    /// The logarithm of the total of their true weights, and their number.
    total: (f64, f64),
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
        // Regions win nothing for the marginals but through these samples.
        let cost = if turn.findings.regions_lead() { Cost::fixed } else { Cost::competing };
        Ok(Source::best(turn.findings).map(|_| cost(POLICY.weighing * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        if self.tasks == 0 {
            let guessed =
                |query: &Query| (query.clone(), turn.question.marginals[query.position].guess.clone());
            self.queries = turn.question.waiting(turn.part).map(guessed).collect();
        }
        while let Some(source) = Source::best(turn.findings)
            .filter(|_| turn.spent < grant && turn.question.waiting(turn.part).next().is_some())
        {
            if self.levelled.0 != source.bound() {
                (self.levelled, self.total) = ((source.bound(), Tally::new(self.places())), (LOG_ZERO, 0.0));
            }
            let most = turn.options.samples.map_or(u64::MAX, |most| most - self.drawn);
            let (spent, outcome) = self.draw(source, grant - turn.spent, most, turn.control);
            turn.spent += spent;
            let estimate =
                (self.total.0 > LOG_ZERO).then(|| self.levelled.0 + self.total.0 - self.total.1.ln());
            turn.findings.take_sampled(Interval::EVERYTHING, estimate);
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
        let (tally, levelled) = (Tally::new(starts[starts.len() - 1]), (f64::INFINITY, Tally::new(0)));
        Self {
            queries: Vec::new(),
            starts,
            tally,
            levelled,
            total: (LOG_ZERO, 0.0),
            bytes,
            seed,
            tasks: 0,
            drawn: 0,
        }
    }

    fn places(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// Draws one batch of at most `most` samples, and gives its work. If stopped, it keeps the first tasks.
    fn draw(&mut self, source: Source, work: f64, most: u64, control: &Control) -> (f64, Result<(), Stop>) {
        let starts: Vec<usize> = source.variables().iter().map(|&variable| self.starts[variable]).collect();
        let (levels, places) = (starts.len(), self.places());
        let block = (BLOCK_STATES.min((self.bytes / 64.0) as usize).max(BLOCK_STATES / 8) / levels)
            .clamp(1, BLOCK_SAMPLES) as u64;
        let sample_work = source.sample_work(block as usize) + 2.0 * levels as f64;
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
            let (seed, mut sum) = (subseed(self.seed, self.tasks + index), LOG_ZERO);
            let (mut tally, mut levelled, mut states) = (Tally::new(places), Tally::new(places), Vec::new());
            let count = each.min(total - index * each);
            for first in (0..count).step_by(block as usize) {
                let size = block.min(count - first) as usize;
                states.clear();
                let mut weights = source.walk((seed, first), size, &mut states, control)?;
                let rows = starts.iter().copied().zip(states.chunks_exact(size));
                tally.add(&weights, rows.clone());
                let total = log_sum_exp(&weights);
                sum = log_add(sum, total);
                weights.iter_mut().for_each(|weight| *weight -= total.max(f64::MIN));
                levelled.add(&weights, rows);
            }
            Ok((tally, levelled, count, sum))
        };
        let drawn: Vec<Result<_, Stop>> = (0..total.div_ceil(each)).into_par_iter().map(task).collect();
        let outcome = drawn.into_iter().try_for_each(|task| {
            let (tally, levelled, count, sum) = task?;
            self.total = (log_add(self.total.0, sum), self.total.1 + count as f64);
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
                // Its own guess is always renewed. One from chains is replaced only by a better one.
                let worth: f64 = true_counts.iter().sum();
                if answer.guess_samples != CHAIN_SAMPLES || worth > CHAIN_SAMPLES {
                    answer.guess = refined(&refined(earlier, &steady_counts), &true_counts);
                    (answer.guess_is_global, answer.guess_samples) = (true, worth);
                }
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
