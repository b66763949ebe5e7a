//! Backward filtering forward guiding: each locus's probability as the mean weight of paths of its own.
//!
//! Paths are weighed as they are drawn and never stored. The seed, the locus's number and the block's
//! number alone pick a random stream, and sums are taken in a fixed order, so the result does not depend
//! on how loci are shared among threads or machines.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::{Stream, stream, subseed};
use boundwise_core::{Control, Error, Result};
use rayon::prelude::*;

use crate::density::Product;
use crate::proposal::Proposal;
use crate::rates::{Moment, Rates};
use crate::weights::Weights;
use crate::{Chain, Graph, Meter, backward, limits};

const BLOCK: u64 = 1024;
/// A locus with many paths draws this many blocks in parallel at a time.
const WAVE: u64 = 256;
/// A path with fewer jumps is never refused as too long.
const LONG_PATH: usize = 1 << 17;

/// Consecutive loci with the same observation.
pub struct Run {
    pub end: u32,
    pub first_locus: u64,
    pub loci: u64,
}

/// Sums over the loci of a run.
pub struct Summary {
    /// Of the logarithm of the mean weight.
    pub log_probability: f64,
    pub effective_paths: f64,
    /// ln Σ w and ln Σ w², over all paths.
    pub log_weight: f64,
    pub log_square: f64,
    /// The derivative of `log_probability` in each direction of the target's table.
    pub scores: Vec<f64>,
    /// Whether the proposal can reach the observation at all.
    pub reachable: bool,
    /// Whether a state on the way has, in the end, at most half the exit rate that it is proposed with.
    /// The weights then have infinite variance.
    pub heavy_tailed: bool,
}

pub struct Estimator<'a> {
    pub graph: &'a Graph,
    pub target: &'a Rates,
    /// The paper's fixed proposal. Without it, the target guides.
    pub proposal: Option<&'a Rates>,
    pub paths: u64,
    /// Of all loci, also those that are weighed elsewhere.
    pub all_paths: u64,
    pub seed: u64,
    pub control: &'a Control,
}

impl Estimator<'_> {
    /// Neighbouring runs with the same observation share one backward filter.
    pub fn summarize(&self, runs: &[Run]) -> Result<Vec<Summary>> {
        let groups: Vec<_> = runs.chunk_by(|a, b| a.end == b.end).collect();
        let summaries: Result<Vec<_>> =
            groups.par_iter().with_max_len(1).map(|group| self.group(group)).collect();
        Ok(summaries?.into_iter().flatten().collect())
    }

    fn directions(&self) -> usize {
        self.target.columns() / self.graph.width - 1
    }

    fn group(&self, runs: &[Run]) -> Result<Vec<Summary>> {
        let poll = || Ok(self.control.check()?);
        let meter = Meter::new(None, &poll);
        poll()?;
        let chain = Chain::toward(self.graph, &[runs[0].end], &meter)?;
        let proposal = backward::guide(&chain, self.proposal.unwrap_or(self.target), &meter)?;
        let heavy_tailed = self.proposal.is_some_and(|fixed| {
            let final_exit = |theta: &Rates, row| {
                let piece = &theta.pieces[theta.pieces.len() - 1];
                chain.rows.dot(row, |column| piece.value(column, piece.start))
            };
            let exits =
                chain.exit_rows.iter().map(|&row| (final_exit(self.target, row), final_exit(fixed, row)));
            exits.into_iter().any(|(target, proposed)| target > 0.0 && 2.0 * target <= proposed)
        });
        let summarize = |run: &Run| {
            let mut summary = Summary {
                log_probability: if proposal.is_some() { 0.0 } else { LOG_ZERO },
                effective_paths: 0.0,
                log_weight: LOG_ZERO,
                log_square: LOG_ZERO,
                scores: vec![0.0; self.directions()],
                reachable: proposal.is_some(),
                heavy_tailed,
            };
            let Some(proposal) = &proposal else { return Ok(summary) };
            for locus in run.first_locus..run.first_locus + run.loci {
                let weights = self.locus(proposal, subseed(self.seed, locus))?;
                summary.log_probability += weights.log_sum - (self.paths as f64).ln();
                if weights.log_sum > LOG_ZERO {
                    summary.effective_paths += (2.0 * weights.log_sum - weights.log_square).exp();
                }
                summary.log_weight = log_add(summary.log_weight, weights.log_sum);
                summary.log_square = log_add(summary.log_square, weights.log_square);
                summary.scores.iter_mut().zip(&weights.scores).for_each(|(total, score)| *total += score);
            }
            Ok(summary)
        };
        runs.par_iter().map(summarize).collect()
    }

    fn locus(&self, proposal: &Proposal, seed: u64) -> Result<Weights> {
        let block =
            |index: u64| self.block(proposal, BLOCK.min(self.paths - index * BLOCK), stream(seed, index));
        let blocks = self.paths.div_ceil(BLOCK);
        let mut total = block(0)?;
        for first in (1..blocks).step_by(WAVE as usize) {
            let wave: Result<Vec<_>> = (first..blocks.min(first + WAVE)).into_par_iter().map(block).collect();
            wave?.iter().for_each(|weights| total.merge(weights));
        }
        Ok(total)
    }

    fn block(&self, proposal: &Proposal, paths: u64, mut random: Stream) -> Result<Weights> {
        let poll = || Ok(self.control.check()?);
        let meter = Meter::new(None, &poll);
        poll()?;
        let (paths, directions) = (paths as usize, self.directions());
        let mut logs = Vec::with_capacity(paths);
        let mut path_scores = vec![0.0; paths * directions];
        for path in 0..paths {
            let scores = &mut path_scores[path * directions..][..directions];
            logs.push(self.log_weight(proposal, scores, &mut random, &meter)?);
        }
        Ok(Weights::of(logs, &path_scores))
    }

    /// Draws a path, and returns the logarithm of the target's density over the proposal's. The
    /// derivatives of the target's log-density go to `scores`: their weighted mean is the locus's score.
    #[inline]
    fn log_weight(
        &self,
        proposal: &Proposal,
        scores: &mut [f64],
        random: &mut Stream,
        meter: &Meter,
    ) -> Result<f64> {
        let (chain, target) = (proposal.chain, self.target);
        let (first, probability) = proposal.start(random);
        let mut weight = Product::ONE;
        weight.multiply(chain.start[first as usize] / probability);
        let mut entry = Moment::default();
        let longest = (limits::WEIGHED_JUMPS / self.all_paths.max(1) as usize).max(LONG_PATH);
        let mut jumps = 0;
        let last = proposal.walk(first, random, meter, |jump, _| {
            jumps += 1;
            if jumps > longest {
                return Err(too_stiff(longest));
            }
            let now = match self.proposal {
                Some(_) => target.locate(jump.time, entry),
                None => Moment { time: jump.time, piece: jump.piece },
            };
            let (row, exit_row) = (jump.transition.row, chain.exit_rows[jump.source as usize]);
            let (rate, hazard) = target.sojourn(&chain.rows, (row, exit_row), 0, (entry, now));
            weight.multiply(rate / jump.rate);
            weight.log += jump.hazard - hazard;
            for (direction, score) in scores.iter_mut().enumerate() {
                let offset = (direction + 1) * chain.width;
                let slopes = target.sojourn(&chain.rows, (row, exit_row), offset, (entry, now));
                *score += slopes.0 / rate - slopes.1;
            }
            entry = now;
            Ok(true)
        })?;
        Ok(if chain.ends().contains(&(last as usize)) { weight.ln() } else { LOG_ZERO })
    }
}

#[cold]
fn too_stiff(jumps: usize) -> Error {
    Error::Limit(format!(
        "a sampled path makes more than the limit of {jumps} jumps, since some cycle is much faster than the \
         ways out of it; the exact solver handles such rates"
    ))
}
