//! Importance samples of whole assignments from the best proposal, which serve all the queries of a part.
//!
//! While a few weights outweigh all others, the estimate leans on blocks that are normalised one by one:
//! that is biased toward the proposal, but far steadier. The weights of a large part vary so much that one outweighs
//! its whole block, so those from regions are also softened. No interval depends on any of this.
//! A task's index alone picks its random streams, and tasks are counted in order.

use std::ops::Range;

use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::random::subseed;
use boundwise_core::{Control, Interval, Stop, threads};
use boundwise_model::Variable;

use super::answers::{Answers, Query};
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

/// The effective samples that the earlier guess counts for beside the levelled samples, and that the two together
/// count for beside the true weights. Regions are close to the model everywhere, far closer than loopy beliefs.
const TRUST: (f64, f64) = (20.0, 20.0);
const TRUST_WITH_REGIONS: (f64, f64) = (1.0, 100.0);
/// The least share of a levelled block from regions that is effective.
const LEAST_EFFECTIVE: f64 = 0.05;
/// The states that one block records at most.
const BLOCK_STATES: usize = 1 << 21;
/// A task has at least this much work, and so many tasks run between two updates.
const TASK_WORK: f64 = 3e6;
const MOST_TASKS: usize = 64;
/// The queries whose intervals one task works out.
const QUERIES_IN_A_TASK: usize = 64;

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
    trust: (f64, f64),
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
        let (findings, work) = (&*turn.findings, POLICY.weighing * turn.round);
        let is_idle = findings.is_beyond_sampling() && turn.question.estimators(turn.part).do_chains_lead();
        let cost = if is_idle {
            Cost::fixed(if turn.options.samples.is_some() { work } else { POLICY.least_attention * work })
        } else if findings.regions_lead() {
            // Regions win nothing for the marginals but through these samples.
            Cost::fixed(turn.share(POLICY.weighing, 1.0))
        } else {
            Cost::competing(work)
        };
        Ok(Source::best(findings).map(|_| cost))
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
                self.trust = if matches!(source, Source::Regions(_)) { TRUST_WITH_REGIONS } else { TRUST };
            }
            let most = turn.options.samples.map_or(u64::MAX, |most| most - self.drawn);
            let (spent, outcome) = self.draw(source, grant - turn.spent, most, turn.control);
            turn.spent += spent;
            let estimate =
                (self.total.0 > LOG_ZERO).then(|| self.levelled.0 + self.total.0 - self.total.1.ln());
            turn.findings.take_sampled(Interval::EVERYTHING, estimate);
            turn.question.estimators_mut(turn.part).samples = estimate;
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
            trust: TRUST,
            total: (LOG_ZERO, 0.0),
            bytes,
            seed,
            tasks: 0,
            drawn: 0,
        }
    }

    fn places_of(&self, variable: Variable) -> Range<usize> {
        self.starts[variable]..self.starts[variable + 1]
    }

    fn places(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// Draws one batch of at most `most` samples, and gives its work. If stopped, it keeps the first tasks.
    fn draw(&mut self, source: Source, work: f64, most: u64, control: &Control) -> (f64, Result<(), Stop>) {
        let rows: Vec<_> = source.variables().into_iter().map(|variable| self.places_of(variable)).collect();
        let (levels, places) = (rows.len(), self.places());
        let block = (BLOCK_STATES.min((self.bytes / 64.0) as usize).max(BLOCK_STATES / 8) / levels)
            .clamp(1, BLOCK_SAMPLES) as u64;
        let sample_work = source.sample_work(block as usize) + levels as f64;
        // The intervals cost about a microsecond for each state, so tasks must cost more than that.
        let each =
            block * (TASK_WORK.max(300.0 * places as f64) / (block as f64 * sample_work)).ceil() as u64;
        let task_bytes = 48.0 * places as f64 + 8.0 * (block as usize * levels) as f64;
        let room = (self.bytes / task_bytes) as usize;
        // Batches start small, so that a loose tolerance is not overshot by much.
        let room = room.min(4 + self.tasks as usize / 2);
        let tasks = ((work / (each as f64 * sample_work)).ceil() as usize).min(room).clamp(1, MOST_TASKS);
        // A power of two spreads evenly over most numbers of threads.
        let tasks = 1 << tasks.ilog2();
        let total = most.min(each * tasks as u64);
        let task = |index: u64| {
            let (seed, mut sum) = (subseed(self.seed, self.tasks + index), LOG_ZERO);
            let (mut tally, mut levelled, mut states) = (Tally::new(places), Tally::new(places), Vec::new());
            let count = each.min(total - index * each);
            for first in (0..count).step_by(block as usize) {
                let size = block.min(count - first) as usize;
                states.clear();
                let weights = source.walk((seed, first), size, &mut states, control)?;
                let (mut drawn, total) = (Tally::new(places), log_sum_exp(&weights));
                drawn.add(&weights, rows.iter().cloned().zip(states.chunks_exact(size)));
                sum = log_add(sum, total);
                match matches!(source, Source::Regions(_)).then(|| softened(&weights)).flatten() {
                    Some(weights) => {
                        levelled.add(&weights, rows.iter().cloned().zip(states.chunks_exact(size)))
                    }
                    None => levelled.merge_times(&drawn, -total),
                }
                tally.merge(drawn);
            }
            Ok((tally, levelled, count, sum))
        };
        let drawn: Vec<Result<_, Stop>> = threads::map(0..total.div_ceil(each), task);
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

    /// A query's intervals, its estimate, and the independent samples that this is worth.
    fn conclusion(
        &self,
        (query, earlier): &(Query, Vec<f64>),
        risk: f64,
    ) -> Option<(Intervals, Vec<f64>, f64)> {
        let places = self.places_of(query.variable?);
        let spread = |values: &[f64]| query.spread(earlier.len(), values, 0.0);
        let Intervals { lower, upper } = self.tally.intervals(places.clone(), risk);
        let counts = |tally: &Tally| spread(&tally.effective_counts(places.clone()));
        let (true_counts, mut steady_counts) = (counts(&self.tally), counts(&self.levelled.1));
        // Both come from the same samples, so levelling adds only what it gains in effective size.
        let worth: f64 = true_counts.iter().sum();
        let gain = 1.0 - worth / steady_counts.iter().sum::<f64>();
        steady_counts.iter_mut().for_each(|count| *count *= gain.max(0.0));
        let guess = refined(&refined(earlier, self.trust.0, &steady_counts), self.trust.1, &true_counts);
        Some((Intervals { lower: spread(&lower), upper: spread(&upper) }, guess, worth))
    }

    fn update(&mut self, turn: &mut Turn<Answers>) {
        let (answers, part) = (&mut *turn.question, turn.part);
        let (risk, factors) =
            (answers.risk_share * (1.0 - turn.options.confidence), answers.parts[part].factors);
        self.queries.retain(|(query, _)| answers.waits(query.position));
        let conclusions = threads::tabulate(self.queries.len(), QUERIES_IN_A_TASK, |index| {
            self.conclusion(&self.queries[index], risk)
        });
        let estimators = answers.estimators_mut(part);
        estimators.worth = conclusions.iter().flatten().next().map_or(0.0, |(_, _, worth)| *worth);
        let do_chains_lead = estimators.do_chains_lead();
        for ((query, _), conclusion) in self.queries.iter().zip(conclusions) {
            let Some((probable, guess, _)) = conclusion else { continue };
            answers.record(query.position, turn.call, |answer| {
                answer.narrow(&Intervals::vacuous(guess.len()), &probable, Method::Dis, factors);
                if !do_chains_lead || answer.probable.width() < POLICY.chains_width {
                    (answer.guess, answer.guess_is_global) = (guess, true);
                }
            });
            if turn.options.samples == Some(self.drawn) {
                answers.marginals[query.position].stopped.get_or_insert(Stop::Steps);
            }
        }
    }
}

/// Log-weights that sum to one and are a power of these, low enough to leave a fair share of them effective.
/// Nothing if they are that even already.
fn softened(weights: &[f64]) -> Option<Vec<f64>> {
    let least = LEAST_EFFECTIVE * weights.iter().filter(|&&weight| weight > LOG_ZERO).count() as f64;
    let mut weights = weights.to_vec();
    for halvings in 0..64 {
        let total = log_sum_exp(&weights);
        let squares: f64 = weights.iter().map(|weight| (2.0 * (weight - total)).exp()).sum();
        if total == LOG_ZERO || squares * least <= 1.0 {
            return (halvings > 0).then(|| weights.iter().map(|weight| weight - total).collect());
        }
        weights.iter_mut().for_each(|weight| *weight /= 2.0);
    }
    None
}

/// A guess that is worth so many samples, with more samples.
fn refined(guess: &[f64], worth: f64, counts: &[f64]) -> Vec<f64> {
    let total = counts.iter().sum::<f64>() + worth;
    counts.iter().zip(guess).map(|(count, p)| (count + worth * p) / total).collect()
}
