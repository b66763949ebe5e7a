//! Search, sampling, two-stage and dynamic importance sampling (Lou, Dechter and Ihler, Algorithm 1).
//!
//! They are settings of one loop on one heuristic, which depends on the options alone. Batches of
//! expansions alternate with batches of samples on the frozen tree, and samples never steer the search.

use std::sync::Arc;

use boundwise_core::confidence::{Bernstein, Sequence};
use boundwise_core::{Control, Interval, Stop};

use super::remote_blocks::RemoteBlocks;
use super::spreading::post;
use crate::prepare::network::Network;
use crate::prepare::order::OrderSearch;
use crate::schedule::options::{Method, Options};
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::schedule::tasks::JobMethod;
use crate::solvers::mini_buckets::{MiniBuckets, Ordered};
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler, Summary, best_of_a_few, block_sizes};
use crate::solvers::search::{SearchTree, WhenFull};

/// What the heuristic is built from.
struct Heuristic {
    problem: Ordered,
    bytes: f64,
    work: f64,
}

impl Heuristic {
    /// Takes up to half of the memory, and work in proportion to the time or the samples to come.
    fn new(
        network: Arc<Network>,
        orders: &mut OrderSearch,
        options: &Options,
        control: &Control,
    ) -> Result<Self, Stop> {
        let least = if options.ibound.is_some() {
            POLICY.heuristic_least_with_ibound
        } else {
            POLICY.heuristic_least
        };
        let per_sample = POLICY.heuristic_per_sample * network.states.len() as f64;
        let limits = [
            options.time.map(|seconds| POLICY.heuristic_rate * seconds),
            options.samples.map(|count| (per_sample * count as f64).max(least)),
        ];
        let work = limits.into_iter().flatten().fold(POLICY.heuristic_most, f64::min);
        orders.settle((POLICY.heuristic_order * work).min(POLICY.heuristic_order_work), control)?;
        let bytes = options.spare_memory(network.bytes()) / 2.0;
        Ok(Self { problem: Ordered::new(network, orders.best().sequence.clone()), bytes, work })
    }
}

enum Statistics {
    Anytime(Box<Sequence>),
    Bernstein(Bernstein),
}

impl Statistics {
    /// Takes more weights, and gives the interval and the estimate.
    fn add(&mut self, drawn: &Summary, bound: f64) -> (Interval, Option<f64>) {
        match self {
            Self::Anytime(sequence) => {
                sequence.add_samples(&drawn.shares, drawn.count, bound);
                (sequence.interval(), sequence.estimate())
            }
            Self::Bernstein(bounds) => {
                bounds.add_samples(drawn.shares.log_sum(1.0), drawn.squares, drawn.count, bound);
                (bounds.interval(), bounds.estimate())
            }
        }
    }
}

pub struct DynamicSampling {
    remote: Option<RemoteBlocks>,
    proposal: Option<Proposal>,
    tree: Option<SearchTree>,
    statistics: Statistics,
    blocks: u64,
    expansions: u64,
    /// The most that the bound of a remote proposal has differed from this one's. Weights are shares of
    /// their own bound, so what they say of ln Z may be off by this much.
    drift: f64,
}

impl<Q: Question> Solver<Q> for DynamicSampling {
    fn name(&self) -> &'static str {
        "dynamic importance sampling"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok(Some(Cost::fixed(turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        if self.proposal.is_none() {
            return self.prepare(turn);
        }
        let searches_first = matches!(turn.options.method, Method::Search | Method::TwoStage);
        while turn.spent < grant && turn.question.is_open(turn.part, turn.findings, turn.options) {
            if searches_first && self.tree.as_ref().is_some_and(SearchTree::can_grow) {
                let most = (POLICY.batch_work / POLICY.expansion_work / 4.0) as u64;
                self.search((BLOCK_SAMPLES as u64 + self.expansions / 10).min(most), turn)?;
            } else {
                self.sample(turn)?;
            }
        }
        Ok(())
    }
}

impl DynamicSampling {
    pub fn new(options: &Options) -> Self {
        let risk = 1.0 - options.confidence;
        let statistics = match options.bernstein {
            true => Statistics::Bernstein(Bernstein::new(risk)),
            false => Statistics::Anytime(Box::new(Sequence::new(risk))),
        };
        Self { remote: None, proposal: None, tree: None, statistics, blocks: 0, expansions: 0, drift: 0.0 }
    }

    fn prepare<Q: Question>(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (options, control) = (turn.options, turn.control);
        let Heuristic { problem, bytes, work } =
            Heuristic::new(turn.findings.network.clone(), &mut turn.findings.orders, options, control)?;
        if let Some(cluster) = options.cluster.as_ref().filter(|_| options.method == Method::Sampling) {
            let method = JobMethod::Heuristic { sequence: problem.sequence.clone(), work };
            self.remote = Some(RemoteBlocks::new(post(cluster, method, bytes, turn), options, control));
        }
        let report = &mut |bounds| turn.report_certain(bounds);
        let wmb = MiniBuckets::upper(&problem, options.budget(bytes, work), control, report)?;
        if wmb.is_exact() {
            turn.findings.settle(wmb.bound.interval());
            return Ok(());
        }
        MiniBuckets::lower(
            &problem,
            options.budget(bytes, POLICY.heuristic_lower * wmb.spent),
            control,
            report,
        )?;
        turn.spent = wmb.spent;
        // The allocator keeps the small tables that the proposal drops, and the tree cannot use their room.
        let built = wmb.partition.bytes;
        let proposal = self.proposal.insert(Proposal::new(wmb, Combination::Mixture));
        if options.method != Method::Sampling {
            let room = (2.0 * bytes - built - proposal.level_bytes()).max(0.2 * bytes);
            let when_full = if options.method == Method::Search { WhenFull::Forget } else { WhenFull::Stop };
            let parents = turn.findings.orders.graph().pseudo_tree(&problem.sequence);
            self.tree = Some(SearchTree::new(proposal, &parents, &problem.sequence, room, when_full));
        }
        turn.report_certain(best_of_a_few(proposal, control))
    }

    fn search<Q: Question>(&mut self, count: u64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (Some(tree), Some(proposal)) = (&mut self.tree, &self.proposal) else { return Ok(()) };
        let stopped = tree.expand(proposal, count, turn.control);
        self.expansions += count;
        turn.spent += POLICY.expansion_work * count as f64;
        if tree.is_solved() {
            turn.findings.settle(proposal.absolute(tree.bounds()));
        }
        turn.report_certain(proposal.absolute(tree.bounds())).and(stopped)
    }

    /// One batch of expansions, and one of samples.
    fn sample<Q: Question>(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        turn.findings.has_sampled = true;
        let (options, control) = (turn.options, turn.control);
        let grows = self.tree.as_ref().is_some_and(SearchTree::can_grow);
        let expansions = if grows { options.expansions_per_sample } else { 0 };
        let path_work = self.proposal.as_ref().map_or(0.0, Proposal::path_work);
        let block_work = BLOCK_SAMPLES as f64 * (path_work + POLICY.expansion_work * expansions as f64);
        let blocks = (self.blocks / 8).min((POLICY.batch_work / block_work) as u64).max(1);
        let left = options.samples.map_or(u64::MAX, |most| most - turn.findings.known.samples);
        let count = left.min(blocks * BLOCK_SAMPLES as u64);
        if grows && count > 0 {
            self.search(count.saturating_mul(expansions), turn)?;
        }
        let Some(proposal) = self.proposal.as_ref().filter(|_| count > 0 && !turn.findings.is_solved) else {
            return Ok(());
        };
        let (sizes, tree) = (block_sizes(count), self.tree.as_ref());
        let sampler = Sampler { proposal, tree, seed: options.seed, control };
        let drawn = match &mut self.remote {
            Some(remote) => remote.draw(sampler, sizes.len(), options),
            None => sampler.draw(self.blocks, &sizes),
        };
        self.drift =
            drawn.iter().map(|block| (block.bound - proposal.bound()).abs()).fold(self.drift, f64::max);
        let summary = Summary::of(&drawn);
        self.blocks += blocks;
        turn.spent += summary.count as f64 * path_work;
        if summary.count > 0 {
            let (relative, estimate) =
                self.statistics.add(&summary, tree.map_or(0.0, |tree| tree.bounds().upper));
            let known = &mut turn.findings.known;
            known.probable = proposal.absolute(relative.padded(self.drift));
            known.estimate = estimate.map(|estimate| proposal.bound() + estimate);
            known.samples += summary.count;
            turn.report_certain(proposal.absolute(Interval::at_least(summary.best - self.drift)))?;
        }
        if drawn.len() < sizes.len() { Err(control.check().err().unwrap_or(Stop::Time)) } else { Ok(()) }
    }
}
