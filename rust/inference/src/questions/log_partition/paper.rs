//! Search, sampling, two-stage and dynamic importance sampling (Lou, Dechter and Ihler, Algorithm 1).
//!
//! They are settings of one loop on one heuristic, which depends on the options alone. Rounds of
//! expansions alternate with rounds of samples on the frozen tree, and samples never steer the search.

use std::sync::Arc;

use boundwise_core::confidence::{Bernstein, Sequence};
use boundwise_core::{Control, Interval, Stop};

use super::heuristic::{self, Report};
use super::progress::Knowledge;
use super::{Method, Options, Progress, Remote, simplified};
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::solvers::mini_buckets::{Ordered, Wmb};
use crate::solvers::proposal::{Guide, Proposal};
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler, Summary, block_sizes};
use crate::solvers::search::{Tree, WhenFull};
use boundwise_model::{Evidence, Model, Variable};

/// Counted work of one expansion, and the most of one round.
const EXPANSION_WORK: f64 = 300.0;
const ROUND_WORK: f64 = 2e8;
/// The most counted work for the order. More seldom finds a better one.
const ORDER_WORK: f64 = 2e8;
/// The heuristic's counted work for each second of the run. It takes a third of that on a slow core.
const HEURISTIC_RATE: f64 = 1e8;

struct Heuristic {
    wmb: Wmb,
    sequence: Vec<Variable>,
    parents: Vec<Option<Variable>>,
}

impl Heuristic {
    /// Takes up to half of the memory, and work in proportion to the time or the samples to come.
    fn new(network: Network, options: &Options, control: &Control, report: Report) -> Result<Self, Stop> {
        let least = if options.ibound.is_some() { 1e9 } else { 1e8 };
        let for_samples =
            options.samples.map(|count| (50.0 * count as f64 * network.states.len() as f64).max(least));
        let work = options
            .time
            .map(|seconds| HEURISTIC_RATE * seconds)
            .into_iter()
            .chain(for_samples)
            .fold(6e10, f64::min);
        let bytes = options.spare_memory(network.bytes()) / 2.0;
        let network = Arc::new(network);
        let sequence =
            OrderSearch::settle(Graph::of(&network), (0.15 * work).min(ORDER_WORK), control)?.sequence;
        let parents = Graph::of(&network).pseudo_tree(&sequence);
        let problem = Ordered::new(network, sequence);
        let wmb = heuristic::upper(&problem, options.budget(bytes, work), control, report)?;
        if !wmb.is_exact() {
            heuristic::lower(&problem, options.budget(bytes, wmb.spent / 16.0), control, report)?;
        }
        Ok(Self { wmb, sequence: problem.sequence, parents })
    }
}

/// Draws blocks for a [`Method::Sampling`] run elsewhere that has the same options.
pub struct Worker {
    guide: Guide,
    seed: u64,
}

impl Worker {
    pub fn new(
        model: &Model,
        evidence: &Evidence,
        options: &Options,
        control: &Control,
    ) -> Result<Self, Stop> {
        let network = simplified(Network::new(model, evidence, control)?, options, control)?;
        let heuristic = Heuristic::new(network, options, control, &mut |_| Ok(()))?;
        Ok(Self { guide: Guide::new(heuristic.wmb, Proposal::Mixture), seed: options.seed })
    }

    pub fn draw(&self, first: u64, sizes: &[usize], control: &Control) -> Vec<Summary> {
        Sampler { guide: &self.guide, tree: None, seed: self.seed, control }.draw(first, sizes)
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

pub fn run(
    network: Network,
    options: &Options,
    control: &Control,
    progress: &mut Progress,
    mut remote: Option<Remote>,
) -> Result<(), Stop> {
    let memory = options.spare_memory(network.bytes());
    let Heuristic { wmb, sequence, parents } =
        Heuristic::new(network, options, control, &mut |bounds| progress.certain(bounds))?;
    if wmb.is_exact() {
        return Err(progress.exact(wmb.bound.interval()));
    }
    // The allocator keeps the small tables that the guide drops, and the tree cannot use their room.
    let built = wmb.structure.bytes;
    let guide = &Guide::new(wmb, Proposal::Mixture);
    let room = (memory - built - guide.level_bytes()).max(0.1 * memory);
    progress.certain(heuristic::dive(guide, control))?;

    let when_full = if options.method == Method::Search { WhenFull::Forget } else { WhenFull::Stop };
    let searches = options.method != Method::Sampling;
    let mut tree = searches.then(|| Tree::new(guide, &parents, &sequence, room, when_full));
    let searches_first = matches!(options.method, Method::Search | Method::TwoStage);
    let mut expansions = 256.0f64;
    while let Some(tree) = tree.as_mut().filter(|tree| searches_first && tree.can_grow()) {
        search(tree, guide, expansions as u64, control, progress)?;
        expansions = (1.1 * expansions).min(ROUND_WORK / EXPANSION_WORK / 4.0);
    }

    let risk = 1.0 - options.confidence;
    let mut statistics = match options.bernstein {
        true => Statistics::Bernstein(Bernstein::new(risk)),
        false => Statistics::Anytime(Box::new(Sequence::new(risk))),
    };
    let (mut blocks, mut samples) = (0, 0);
    loop {
        let left = options.samples.map_or(u64::MAX, |most| most - samples);
        if left == 0 {
            return Err(Stop::Samples);
        }
        let growing = tree.as_mut().filter(|tree| tree.can_grow());
        let expansions = if growing.is_some() { options.expansions_per_sample } else { 0 };
        let block_work = BLOCK_SAMPLES as f64 * (guide.path_work() + EXPANSION_WORK * expansions as f64);
        let round = (blocks / 8).min((ROUND_WORK / block_work) as u64).max(1);
        let count = left.min(round * BLOCK_SAMPLES as u64);
        if let Some(tree) = growing {
            search(tree, guide, count.saturating_mul(expansions), control, progress)?;
        }
        let sizes = block_sizes(count);
        let drawn = match remote.as_mut().filter(|_| !searches) {
            Some(draw) => draw(blocks, &sizes)?,
            None => Sampler { guide, tree: tree.as_ref(), seed: options.seed, control }.draw(blocks, &sizes),
        };
        let summary = Summary::of(&drawn);
        (blocks, samples) = (blocks + round, samples + summary.count);
        if summary.count > 0 {
            let (relative, estimate) =
                statistics.add(&summary, tree.as_ref().map_or(0.0, |tree| tree.bounds().upper));
            progress.update(Knowledge {
                certain: guide.absolute(Interval::at_least(summary.best)),
                probable: guide.absolute(relative),
                estimate: estimate.map(|estimate| guide.bound() + estimate),
                samples,
            })?;
        }
        if drawn.len() < sizes.len() {
            return Err(control.check().err().unwrap_or(Stop::Time));
        }
    }
}

fn search(
    tree: &mut Tree,
    guide: &Guide,
    count: u64,
    control: &Control,
    progress: &mut Progress,
) -> Result<(), Stop> {
    let stopped = tree.expand(guide, count, control);
    if tree.is_solved() {
        return Err(progress.exact(guide.absolute(tree.bounds())));
    }
    progress.certain(guide.absolute(tree.bounds())).and(stopped)
}
