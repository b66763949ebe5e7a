//! Sums or maxima of logarithms, down the rows of blocks or along them.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, Math};

use super::scratch::Scratch;

/// For each sum, the largest logarithm so far and the sum relative to it. NaN counts as a zero.
pub struct Sums {
    /// Whether only the largest is wanted.
    maximises: bool,
    peaks: Scratch,
    totals: Scratch,
    terms: Vec<f64>,
}

impl Sums {
    pub fn new(maximises: bool, lanes: usize) -> Self {
        Self { maximises, peaks: Scratch::new(lanes), totals: Scratch::new(lanes), terms: Vec::new() }
    }

    /// Adds a block's rows to one sum for each lane. The very first row takes no exponential.
    #[inline(always)]
    pub fn add<const FUSED: bool>(&mut self, math: Math<FUSED>, block: &[f64], restart: bool) {
        let (peaks, totals) = (&mut *self.peaks, &mut *self.totals);
        let (first, rest) = block.split_at(if restart { peaks.len() } else { 0 });
        for ((peak, total), &log) in peaks.iter_mut().zip(totals.iter_mut()).zip(first) {
            (*peak, *total) = (simd::max(LOG_ZERO, log), 1.0);
        }
        for row in rest.chunks_exact(peaks.len()) {
            if self.maximises {
                peaks.iter_mut().zip(row).for_each(|(peak, &log)| *peak = simd::max(*peak, log));
            } else {
                add_row(math, peaks, totals, row);
            }
        }
    }

    /// Starts afresh with one sum for each row of a block, over its first `lanes` entries.
    #[inline(always)]
    pub fn set_rows<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        block: &[f64],
        lanes: usize,
        pitch: usize,
    ) {
        for ((peak, total), row) in
            self.peaks.iter_mut().zip(&mut *self.totals).zip(block.chunks_exact(pitch))
        {
            *peak = simd::reduce(&row[..lanes], LOG_ZERO, |log| log, simd::max);
            if self.maximises {
                continue;
            }
            self.terms.resize(pitch, 0.0);
            for (term, &log) in self.terms.iter_mut().zip(row) {
                *term = math.exp(log - *peak);
            }
            *total = simd::reduce(&self.terms[..lanes], 0.0, |term| term, |a, b| a + b);
        }
    }

    /// Ends the sums, and gives their logarithms.
    #[inline(always)]
    pub fn logs<const FUSED: bool>(&mut self, math: Math<FUSED>) -> &[f64] {
        if !self.maximises {
            for (peak, &total) in self.peaks.iter_mut().zip(&*self.totals) {
                *peak += math.ln(total);
            }
        }
        &self.peaks
    }
}

#[inline(always)]
pub fn add_row<const FUSED: bool>(math: Math<FUSED>, peaks: &mut [f64], totals: &mut [f64], row: &[f64]) {
    for ((peak, total), &log) in peaks.iter_mut().zip(totals).zip(row) {
        let (lesser, greater) = if log > *peak { (*total, 1.0) } else { (1.0, *total) };
        *total = math.mul_add(lesser, math.exp(-(log - *peak).abs()), greater);
        *peak = simd::max(*peak, log);
    }
}
