//! Importance sampling from a proposal, and two-step sampling that walks a search tree first.
//!
//! No weight exceeds the upper bound of the proposal or tree, which the intervals rely on. A block's
//! index alone picks its random stream, and blocks are counted in index order.

pub mod beam;
pub mod estimator;
mod particles;
mod step;
pub mod sweep;
pub mod tally;

use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::random::stream;
use boundwise_core::{Control, Interval, Stop, threads, vectorized};
use serde::{Deserialize, Serialize};

use crate::solvers::proposal::Proposal;
use crate::solvers::search::{Descents, SearchTree};
use particles::Particles;
use step::Chooser;

pub const BLOCK_SAMPLES: usize = 256;

/// What the intervals need of some weights, which are shares of their bound.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Summary {
    pub count: u64,
    /// The logarithm of the proposal's bound, as the process that drew them has it.
    pub bound: f64,
    pub shares: Histogram,
    /// The logarithm of the sum of their squares.
    pub squares: f64,
    /// The logarithm of the largest mass of one sample, as a share of the proposal's bound.
    pub best: f64,
}

impl Summary {
    /// The summary of all the blocks together.
    pub fn of(blocks: &[Self]) -> Self {
        let mut all = Self {
            count: 0,
            bound: LOG_ZERO,
            shares: Histogram::default(),
            squares: LOG_ZERO,
            best: LOG_ZERO,
        };
        for block in blocks {
            all.count += block.count;
            all.bound = all.bound.max(block.bound);
            all.shares.merge(&block.shares, 0);
            all.squares = log_add(all.squares, block.squares);
            all.best = all.best.max(block.best);
        }
        all
    }
}

/// The sizes of the blocks that make up `count` samples.
pub fn block_sizes(count: u64) -> Vec<usize> {
    (0..count).step_by(BLOCK_SAMPLES).map(|done| (count - done).min(BLOCK_SAMPLES as u64) as usize).collect()
}

#[derive(Clone, Copy)]
pub struct Sampler<'a> {
    pub proposal: &'a Proposal,
    pub tree: Option<&'a SearchTree>,
    pub seed: u64,
    pub control: &'a Control,
}

/// The lower bound of the best among a few fixed draws.
pub fn best_of_a_few(proposal: &Proposal, control: &Control) -> Interval {
    let count = (2e7 / proposal.path_work()).clamp(8.0, 256.0) as usize;
    let drawn = Sampler { proposal, tree: None, seed: 0, control }.draw(0, &[count]);
    proposal.absolute(Interval::at_least(Summary::of(&drawn).best))
}

impl Sampler<'_> {
    /// Draws blocks of these sizes, numbered from `first`. If stopped, only some first ones come back.
    pub fn draw(self, first: u64, sizes: &[usize]) -> Vec<Summary> {
        let drawn = threads::map(sizes.iter().zip(first..), |(&size, block)| self.draw_block(block, size));
        drawn.into_iter().map_while(Result::ok).collect()
    }

    /// The log-weights and masses of one block. `visit` gets the states drawn at each level in turn.
    pub fn walk(
        self,
        block: u64,
        count: usize,
        mut visit: impl FnMut(&[u32]),
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        self.control.check()?;
        let proposal = self.proposal;
        let mut random = stream(self.seed, block);
        let mut chooser = Chooser::new(&mut random);
        let mut particles = Particles::new(proposal.columns, count);
        let mut weights = vec![0.0; count];
        let mut descents = self.tree.map(|tree| Descents::new(tree, &mut particles.masses, &mut random));
        for (index, level) in proposal.levels.iter().enumerate() {
            if index % 64 == 63 {
                self.control.check()?;
            }
            vectorized!(|math| {
                chooser.choose(math, proposal, level, &particles);
                if let Some(descents) = &mut descents {
                    descents.overrule(index, &mut chooser.states, &mut chooser.ratios, &mut chooser.gains);
                }
                particles.assign(level.slot, &chooser.states);
                add(&mut particles.masses, &chooser.ratios);
                add(&mut weights, &chooser.gains);
            });
            visit(&chooser.states);
        }
        Ok((weights, particles.masses))
    }

    fn draw_block(self, block: u64, count: usize) -> Result<Summary, Stop> {
        let (mut weights, masses) = self.walk(block, count, |_| ())?;
        let mut shares = Histogram::default();
        for weight in &mut weights {
            debug_assert!(*weight <= 1e-6, "a weight passed its bound by {weight}");
            shares.add(weight.min(0.0));
            *weight *= 2.0;
        }
        let best = masses.iter().copied().fold(LOG_ZERO, f64::max);
        Ok(Summary {
            count: count as u64,
            bound: self.proposal.bound(),
            shares,
            squares: log_sum_exp(&weights),
            best,
        })
    }
}

#[inline(always)]
fn add(totals: &mut [f64], terms: &[f64]) {
    totals.iter_mut().zip(terms).for_each(|(total, term)| *total += term);
}
