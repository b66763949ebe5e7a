//! Rejection control (Liu, Chen and Wong 1998): a draw of weight w is kept with probability min(1, w / c),
//! and then weighs max(w, c).
//!
//! No weight passes one, so with c = 1 this is rejection sampling and the draws are exact. Where that costs too
//! much, c is the largest that the work affords, which leaves the weights as even as they can be. What a path
//! adds to a weighted sum has the same mean for any c, so c may fall to zero when the work or the time runs out.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{stream, subseed};
use boundwise_core::{Control, Stop, threads};
use rand::RngExt;

use super::proposals::Proposed;
use crate::solvers::sampling::BLOCK_SAMPLES;

/// So many paths for each draw are walked whatever the time limit.
const LEAST_PATHS: f64 = 4.0;
/// Draws that cannot be exact get this share of the work, since evenness gains less and less from more.
const WEIGHTED_SHARE: f64 = 0.3;
/// A trial can mislead, so thinning goes on for up to this many times the paths that were planned.
const PATIENCE: f64 = 3.0;
/// The clock is read after about this work on each thread.
const WAVE_WORK: f64 = 2e7;
/// The states that one block holds at most.
const BLOCK_STATES: usize = 1 << 18;

/// Every path with any weight is kept.
const NO_THRESHOLD: f64 = f64::MIN;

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
        return if keeps_enough(0.0) { 0.0 } else { NO_THRESHOLD };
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
    let (levels, path_work) = (part.proposal().levels.len(), part.proposal().path_work());
    let (least, size) = (LEAST_PATHS * count as f64, (BLOCK_STATES / levels).clamp(1, BLOCK_SAMPLES));
    let planned = |work: f64| {
        let paths = (work / path_work).max(least);
        (paths, threshold(part.trial(), count as f64 / paths))
    };
    let (paths, mut threshold) =
        Some(planned(work)).filter(|plan| plan.1 == 0.0).unwrap_or_else(|| planned(WEIGHTED_SHARE * work));
    let thinned = |block: u64, threshold: f64| {
        let (columns, weights) = part.walk(block, size, control)?;
        let mut random = stream(subseed(part.seed(), u64::MAX), block);
        let (mut states, mut kept) = (Vec::new(), Vec::new());
        for (path, weight) in weights.into_iter().enumerate() {
            if random.random::<f64>() < (weight - threshold).exp() {
                states.extend(columns[path..].iter().step_by(size));
                kept.push(weight.clamp(threshold, 0.0));
            }
        }
        Ok((states, kept))
    };
    let blocks_for = |paths: f64| (paths / size as f64).ceil() as u64;
    let longest = threads::count() as u64 * blocks_for(WAVE_WORK / path_work);
    let (mut states, mut log_weights) = (Vec::new(), Vec::new());
    // Blocks count in order and each stage ends at a fixed block, so the length of a wave changes nothing.
    let (mut blocks, mut end, mut sure) = (0, blocks_for(PATIENCE * paths), blocks_for(least));
    while log_weights.len() < count {
        let is_late = deadline.check() == Err(Stop::Time);
        if blocks == end || (is_late && blocks >= sure) {
            if threshold == NO_THRESHOLD {
                break;
            }
            (threshold, end, sure) = (NO_THRESHOLD, blocks + blocks_for(paths), blocks + blocks_for(least));
        }
        let wave = blocks..(blocks + blocks.clamp(1, longest)).min(if is_late { sure } else { end });
        blocks = wave.end;
        for (rows, weights) in threads::try_map::<_, _, Stop>(wave, |block| thinned(block, threshold))? {
            let wanted = weights.len().min(count - log_weights.len());
            states.extend_from_slice(&rows[..wanted * levels]);
            log_weights.extend_from_slice(&weights[..wanted]);
        }
    }
    let is_exact = threshold == 0.0 && log_weights.len() == count;
    Ok((!log_weights.is_empty()).then_some(Kept { states, log_weights, is_exact }))
}
