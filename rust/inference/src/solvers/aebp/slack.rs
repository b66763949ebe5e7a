//! The larger, simpler set that replaces too many extremes: one table, with slack on each axis.
//!
//! It holds every table `centre(x) · g(x)` for which `ln g` changes by at most an axis's slack when
//! only that variable changes. A box around each entry would let doubt about a far variable count as
//! doubt about the query. Slack stays with its variable, and shrinks as it passes a weak coupling.

use std::collections::HashMap;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, max};
use boundwise_core::vectorized;

use super::extremes::{Axis, Bound};
use super::meter::Meter;
use boundwise_core::Stop;

/// Merges the extremes that have the same zeros, or all of them if that leaves more than `most`.
pub(super) fn merge(bound: &mut Bound, most: usize, meter: &mut Meter) -> Result<(), Stop> {
    let size = bound.size();
    let mut groups: Vec<Vec<&[f64]>> = Vec::new();
    let mut group_of_zeros = HashMap::new();
    for extreme in bound.extremes.chunks_exact(size) {
        let zeros: Vec<bool> = extreme.iter().map(|&log| log == LOG_ZERO).collect();
        let group = *group_of_zeros.entry(zeros).or_insert(groups.len());
        groups.resize(groups.len().max(group + 1), Vec::new());
        groups[group].push(extreme);
        meter.spend(size)?;
    }
    if groups.len() > most {
        groups = vec![groups.concat()];
    }
    let mut centres = Vec::with_capacity(groups.len() * size);
    let mut added = vec![0.0f64; bound.axes.len()];
    let (mut distortion, mut spreads) = (vec![0.0; size], Vec::new());
    for group in &groups {
        let centre = centre(group, size);
        for extreme in group {
            // Where the centre is zero this is NaN, and any value would do.
            distortion
                .iter_mut()
                .zip(*extreme)
                .zip(&centre)
                .for_each(|((to, own), centre)| *to = own - centre);
            let has_gaps = distortion.iter().any(|value| value.is_nan());
            for axis in (0..added.len()).filter(|_| has_gaps) {
                fill_gaps(&mut distortion, bound.axes[axis].states, bound.stride(axis));
            }
            for (axis, added) in added.iter_mut().enumerate() {
                ranges(&distortion, bound.axes[axis].states, bound.stride(axis), &mut spreads);
                *added = added.max(largest(&spreads));
                meter.spend(size / 8 + 1)?;
            }
        }
        centres.extend(centre);
    }
    bound.extremes = centres;
    bound.axes.iter_mut().zip(added).for_each(|(axis, added)| axis.slack += added);
    bound.relaxed = true;
    Ok(())
}

/// The geometric mean of each entry, leaving out zeros.
fn centre(group: &[&[f64]], size: usize) -> Vec<f64> {
    let mut totals = vec![(0.0, 0.0); size];
    for extreme in group {
        for ((total, count), log) in totals.iter_mut().zip(*extreme).filter(|(_, log)| log.is_finite()) {
            (*total, *count) = (*total + log, *count + 1.0);
        }
    }
    totals.into_iter().map(|(total, count)| if count > 0.0 { total / count } else { LOG_ZERO }).collect()
}

/// Gives each NaN a value from its own line, which adds nothing to that line's range.
fn fill_gaps(values: &mut [f64], states: usize, stride: usize) {
    for line in lines(values.len(), states, stride) {
        let known = line.clone().map(|entry| values[entry]).fold(f64::NAN, f64::max);
        line.for_each(|entry| values[entry] = if values[entry].is_nan() { known } else { values[entry] });
    }
}

/// Hands the slack of a summed variable to the axes that are left.
///
/// The distortion of a sum is the mean of the old distortion under `p(gone | the rest)`. So an axis
/// gains slack only as far as it changes that distribution.
pub(super) fn pass_on(
    axes: &mut [Axis],
    gone: Axis,
    gone_stride: usize,
    terms: &[f64],
    sums: &[f64],
    meter: &mut Meter,
) -> Result<(), Stop> {
    // ln p and p, one table for each state of `gone`. Under a zero sum any distribution would do.
    let (size, uniform) = (sums.len(), -(gone.states as f64).ln());
    let (mut logs, mut shares) = (vec![0.0; terms.len()], vec![0.0; terms.len()]);
    for (state, (logs, shares)) in logs.chunks_exact_mut(size).zip(shares.chunks_exact_mut(size)).enumerate()
    {
        for (block, first) in (0..size).step_by(gone_stride).enumerate() {
            let terms = &terms[(block * gone.states + state) * gone_stride..];
            for offset in 0..gone_stride {
                let sum = sums[first + offset];
                logs[first + offset] = if sum > LOG_ZERO { terms[offset] - sum } else { uniform };
            }
        }
        vectorized!(|math| for (share, &log) in shares.iter_mut().zip(&*logs) {
            *share = math.exp(log);
        });
        meter.spend(size / 2)?;
    }
    let mut stride = 1;
    let mut spreads = Vec::new();
    for axis in axes.iter_mut().rev() {
        // For each line: the two largest ranges of ln p, and the sum of the ranges of p.
        let lines = size / axis.states;
        let (mut first, mut second, mut moved) = (vec![0.0; lines], vec![0.0; lines], vec![0.0; lines]);
        for (logs, shares) in logs.chunks_exact(size).zip(shares.chunks_exact(size)) {
            ranges(logs, axis.states, stride, &mut spreads);
            for line in 0..lines {
                second[line] = max(second[line], min(first[line], spreads[line]));
                first[line] = max(first[line], spreads[line]);
            }
            ranges(shares, axis.states, stride, &mut spreads);
            (0..lines).for_each(|line| moved[line] += spreads[line]);
            meter.spend(size / 4)?;
        }
        // Over distributions p, q that differ only in this axis: the largest ln p/q, the largest
        // ln of a cross ratio, and the largest total variation.
        (0..lines).for_each(|line| second[line] += first[line]);
        let (ratio, cross, variation) = (largest(&first), largest(&second), largest(&moved) / 2.0);
        if ratio > 0.0 {
            // Birkhoff's contraction, and a mean that moves with at most `variation` of the mass.
            // The constant covers shares too small for plain arithmetic to tell apart.
            let contracted = gone.slack * (cross / 4.0).tanh().max(f64::MIN_POSITIVE);
            let shifted = ((variation + 1e-15) * gone.slack.exp_m1()).ln_1p();
            axis.slack += ratio.min(contracted).min(shifted);
        }
        stride *= axis.states;
    }
    Ok(())
}

/// The sets of entries that differ only on one axis, in the order of the table without that axis.
fn lines(
    size: usize,
    states: usize,
    stride: usize,
) -> impl Iterator<Item = impl Iterator<Item = usize> + Clone> {
    let firsts = (0..size).step_by(states * stride).flat_map(move |block| block..block + stride);
    firsts.map(move |first| (0..states).map(move |state| first + state * stride))
}

/// For each line, the largest value less the smallest. Values that are all -inf have no range.
fn ranges(values: &[f64], states: usize, stride: usize, ranges: &mut Vec<f64>) {
    let range = |least: f64, most: f64| if most > least { most - least } else { 0.0 };
    ranges.resize(values.len() / states, 0.0);
    for block in 0..ranges.len() / stride {
        let values = &values[block * states * stride..][..states * stride];
        let ranges = &mut ranges[block * stride..][..stride];
        if states == 2 {
            let (left, right) = (&values[..stride], &values[stride..][..stride]);
            for offset in 0..stride {
                ranges[offset] = range(min(left[offset], right[offset]), max(left[offset], right[offset]));
            }
            continue;
        }
        for offset in 0..stride {
            let (mut least, mut most) = (values[offset], values[offset]);
            for state in 1..states {
                let value = values[state * stride + offset];
                (least, most) = (min(least, value), max(most, value));
            }
            ranges[offset] = range(least, most);
        }
    }
}

fn largest(ranges: &[f64]) -> f64 {
    simd::reduce(ranges, 0.0, |range| range, max)
}

/// Neither value is NaN, so this is one instruction.
#[inline(always)]
fn min(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}
