//! Rejection control (Liu, Chen and Wong 1998): a draw of weight w is kept with probability min(1, w / c),
//! and then weighs max(w, c).
//!
//! No weight passes one, so with c = 1 this is rejection sampling and the draws are exact. Where that costs too
//! much, c is the largest that the work affords, which leaves the weights as even as they can be.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{stream, subseed};
use boundwise_core::{Control, Stop};
use rand::RngExt;
use rayon::prelude::*;

use super::proposals::Proposed;
use crate::solvers::sampling::BLOCK_SAMPLES;

/// So many paths for each draw are walked whatever the time limit.
const LEAST_PATHS: f64 = 4.0;
/// A trial can mislead, so drawing goes on for up to this many times the paths that were planned.
const PATIENCE: f64 = 3.0;
const MOST_BLOCKS_AT_ONCE: u64 = 64;
/// The states that one block holds at most.
const BLOCK_STATES: usize = 1 << 18;

/// The draws that were kept. There may be fewer than were asked for.
pub(super) struct Kept {
    states: Vec<u32>,
    pub log_weights: Vec<f64>,
    pub is_exact: bool,
}

impl Kept {
    /// The state at each level. A draw that is missing has no weight, and repeats an earlier one.
    pub fn row(&self, draw: usize) -> &[u32] {
        let levels = self.states.len() / self.log_weights.len();
        &self.states[draw % self.log_weights.len() * levels..][..levels]
    }
}

/// The logarithm of the largest c at which the trial says that this share of the paths is kept.
fn threshold(trial: &[f64], share: f64) -> f64 {
    let keeps_enough = |threshold: f64| {
        trial.iter().map(|weight| (weight - threshold).min(0.0).exp()).sum::<f64>()
            >= share * trial.len() as f64
    };
    let mut ends = [trial.iter().copied().filter(|&weight| weight > LOG_ZERO).fold(0.0, f64::min), 0.0];
    if keeps_enough(0.0) || !keeps_enough(ends[0]) {
        return if keeps_enough(0.0) { 0.0 } else { f64::MIN };
    }
    for _ in 0..60 {
        let middle = ends[0].midpoint(ends[1]);
        ends[usize::from(!keeps_enough(middle))] = middle;
    }
    ends[0]
}

/// Up to `count` draws for about `work`, or nothing if none has any weight.
pub(super) fn draw(
    part: &Proposed,
    count: usize,
    work: f64,
    deadline: &Control,
    control: &Control,
) -> Result<Option<Kept>, Stop> {
    let (levels, least) = (part.proposal().levels.len(), LEAST_PATHS * count as f64);
    let (paths, size) =
        ((work / part.proposal().path_work()).max(least), (BLOCK_STATES / levels).clamp(1, BLOCK_SAMPLES));
    let threshold = threshold(part.trial(), count as f64 / paths);
    let thinned = |block: u64| {
        let (columns, weights) = part.walk(block, size, control)?;
        let (mut random, mut states, mut kept) =
            (stream(subseed(part.seed(), u64::MAX), block), Vec::new(), Vec::new());
        for (path, weight) in weights.into_iter().enumerate() {
            if random.random::<f64>() < (weight - threshold).exp() {
                states.extend(columns[path..].iter().step_by(size));
                kept.push(weight.clamp(threshold, 0.0));
            }
        }
        Ok((states, kept))
    };
    let (mut states, mut log_weights, mut blocks) = (Vec::new(), Vec::new(), 0);
    while log_weights.len() < count {
        let walked = blocks as f64 * size as f64;
        if walked >= PATIENCE * paths || (walked >= least && deadline.check() == Err(Stop::Time)) {
            break;
        }
        let wave = blocks..blocks + blocks.clamp(2, MOST_BLOCKS_AT_ONCE);
        blocks = wave.end;
        for (rows, weights) in wave.into_par_iter().map(thinned).collect::<Result<Vec<_>, Stop>>()? {
            let wanted = weights.len().min(count - log_weights.len());
            states.extend_from_slice(&rows[..wanted * levels]);
            log_weights.extend_from_slice(&weights[..wanted]);
        }
    }
    let is_exact = threshold == 0.0 && log_weights.len() == count;
    Ok((!log_weights.is_empty()).then_some(Kept { states, log_weights, is_exact }))
}
