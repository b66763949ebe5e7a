//! Sums or maxima of logarithms, down the rows of blocks or along them.
//!
//! The loops go by index over slices of one length, which vectorises however the crate is split for compiling.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, Math};

use super::ahead::Ahead;
use super::elementary::{exp, ln};
use super::scratch::Scratch;

/// The lanes that are worked on between two requests to memory.
const STRETCH: usize = 64;

/// For each sum, the largest logarithm so far and the sum relative to it. NaN counts as a zero.
pub struct Sums {
    /// Whether only the largest is wanted.
    maximises: bool,
    /// The peaks, and then the totals.
    values: Scratch,
}

impl Sums {
    pub fn new(maximises: bool, lanes: usize) -> Self {
        Self { maximises, values: Scratch::new(2 * lanes) }
    }

    #[inline(always)]
    fn halves(&mut self) -> (&mut [f64], &mut [f64]) {
        let lanes = self.values.len() / 2;
        self.values.split_at_mut(lanes)
    }

    /// Adds a block's rows to one sum for each lane. The very first row takes no exponential.
    #[inline(always)]
    pub fn add<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        block: &[f64],
        restart: bool,
        ahead: &mut Ahead,
    ) {
        let (maximises, (peaks, totals)) = (self.maximises, self.halves());
        let (lanes, mut rest) = (peaks.len(), block);
        let totals = &mut totals[..lanes];
        if restart && !maximises && block.len() > lanes {
            for start in (0..lanes).step_by(STRETCH) {
                let some = start..lanes.min(start + STRETCH);
                ahead.fetch::<STRETCH>();
                let (first, second) = (&block[some.clone()], &block[lanes..][some.clone()]);
                add_pair(math, &mut peaks[some.clone()], &mut totals[some], first, second);
            }
            rest = &block[2 * lanes..];
        } else if restart {
            let first = &block[..lanes];
            for lane in 0..lanes {
                (peaks[lane], totals[lane]) = (simd::max(LOG_ZERO, first[lane]), 1.0);
            }
            rest = &block[lanes..];
        }
        while let Some(row) = rest.split_off(..lanes) {
            if maximises {
                for lane in 0..lanes {
                    peaks[lane] = simd::max(peaks[lane], row[lane]);
                }
                continue;
            }
            for start in (0..lanes).step_by(STRETCH) {
                let some = start..lanes.min(start + STRETCH);
                ahead.fetch::<STRETCH>();
                add_row(math, &mut peaks[some.clone()], &mut totals[some.clone()], &row[some]);
            }
        }
    }

    /// Starts afresh with one sum for each row of a block. `pitch` is a multiple of eight.
    #[inline(always)]
    pub fn set_rows<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        block: &mut [f64],
        pitch: usize,
        ahead: &mut Ahead,
    ) {
        let (maximises, (peaks, totals)) = (self.maximises, self.halves());
        for (index, peak) in peaks.iter_mut().enumerate() {
            *peak = fold(&block[index * pitch..][..pitch], LOG_ZERO, simd::max);
        }
        if maximises {
            return;
        }
        // Each pass is one plain loop over the whole block, so that short rows do not leave the processor waiting.
        for (index, &peak) in peaks.iter().enumerate() {
            for log in &mut block[index * pitch..][..pitch] {
                *log -= peak;
            }
        }
        for some in block.chunks_mut(STRETCH) {
            ahead.fetch::<STRETCH>();
            for log in some {
                *log = exp(math, *log);
            }
        }
        for (index, total) in totals.iter_mut().enumerate() {
            *total = fold(&block[index * pitch..][..pitch], 0.0, |a, b| a + b);
        }
    }

    /// Ends the sums, and writes their logarithms times `weight`.
    #[inline(always)]
    pub fn write<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        output: &mut [f64],
        weight: f64,
        ahead: &mut Ahead,
    ) {
        let (maximises, (peaks, totals)) = (self.maximises, self.halves());
        if maximises {
            return write_logs(peaks, output, weight);
        }
        for (index, output) in output.chunks_mut(STRETCH).enumerate() {
            let some = index * STRETCH..index * STRETCH + output.len();
            let (peaks, totals) = (&peaks[some.clone()], &totals[some]);
            ahead.fetch::<STRETCH>();
            for lane in 0..output.len() {
                output[lane] = weighted(peaks[lane] + ln(math, totals[lane]), weight);
            }
        }
    }
}

/// Any logarithm that is not finite comes from a zero.
#[inline(always)]
fn weighted(log: f64, weight: f64) -> f64 {
    if log.abs() < f64::INFINITY { weight * log } else { LOG_ZERO }
}

#[inline(always)]
pub fn write_logs(logs: &[f64], output: &mut [f64], weight: f64) {
    let logs = &logs[..output.len()];
    for lane in 0..output.len() {
        output[lane] = weighted(logs[lane], weight);
    }
}

/// Joins a multiple of eight values.
#[inline(always)]
fn fold(values: &[f64], identity: f64, join: impl Fn(f64, f64) -> f64) -> f64 {
    let mut lanes = [identity; 8];
    for chunk in values.as_chunks::<8>().0 {
        for lane in 0..8 {
            lanes[lane] = join(lanes[lane], chunk[lane]);
        }
    }
    // Without this, the compiler narrows the loop's vectors to suit the last steps.
    let [a, b, c, d, e, f, g, h] = std::hint::black_box(lanes);
    join(join(join(a, e), join(c, g)), join(join(b, f), join(d, h)))
}

#[inline(always)]
fn add_pair<const FUSED: bool>(
    math: Math<FUSED>,
    peaks: &mut [f64],
    totals: &mut [f64],
    first: &[f64],
    second: &[f64],
) {
    let (totals, first, second) = (&mut totals[..peaks.len()], &first[..peaks.len()], &second[..peaks.len()]);
    for lane in 0..peaks.len() {
        let (a, b) = (first[lane], second[lane]);
        totals[lane] = 1.0 + exp(math, -(a - b).abs());
        peaks[lane] = simd::max(simd::max(LOG_ZERO, a), b);
    }
}

#[inline(always)]
pub fn add_row<const FUSED: bool>(math: Math<FUSED>, peaks: &mut [f64], totals: &mut [f64], row: &[f64]) {
    let (totals, row) = (&mut totals[..peaks.len()], &row[..peaks.len()]);
    for lane in 0..peaks.len() {
        let (peak, total, log) = (peaks[lane], totals[lane], row[lane]);
        let (lesser, greater) = if log > peak { (total, 1.0) } else { (1.0, total) };
        totals[lane] = math.mul_add(lesser, exp(math, -(log - peak).abs()), greater);
        peaks[lane] = simd::max(peak, log);
    }
}
