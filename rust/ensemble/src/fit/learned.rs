//! A prior learned from the ensemble, in place of a fixed count for every pair of neighbours.
//!
//! A fixed count drags every marginal toward uniform, which adds up over the steps of a filter, and it
//! weakens every dependence. So the two are estimated apart:
//!
//! - Each marginal gets a small count, learned from how often the members agree at a site.
//! - Each pair's dependence is shrunk toward the association that all pairs of neighbours share.
//!
//! The chain has those marginals and that dependence. None of its probabilities is zero.

use boundwise_core::{Control, Result};

use super::association::{Association, Scaler};
use crate::work::pace_by_cost;

/// The most that the counts added to one marginal sum to, in members.
const MOST_ADDED: f64 = 0.5;
/// The added count is weighed at this many values, each √2 below the one before.
const CANDIDATES: i32 = 12;
/// How many members the shared association is worth at one site, for each class.
pub const SHARED_WEIGHT: f64 = 4.0;

/// Weights `[site][left][class]` in proportion to the transitions, from the pair counts of `size` members.
pub fn weights(counts: &[u32], classes: usize, size: usize, control: &Control) -> Result<Vec<f64>> {
    match classes {
        2 => weights_of(counts, 2, size, control),
        _ => weights_of(counts, classes, size, control),
    }
}

/// Inlined, so that the loops unroll for two classes.
#[inline(always)]
fn weights_of(counts: &[u32], classes: usize, size: usize, control: &Control) -> Result<Vec<f64>> {
    let square = classes * classes;
    let mut totals = vec![0; counts.len() / classes];
    for (totals, pairs) in totals.chunks_exact_mut(classes).zip(counts.chunks_exact(square)) {
        for row in pairs.chunks_exact(classes) {
            totals.iter_mut().zip(row).for_each(|(total, count)| *total += count);
        }
    }
    let added = added_count(&totals, classes, size);
    let share = (size as f64 + classes as f64 * added).recip();
    let marginals: Vec<f64> = totals.iter().map(|&total| (f64::from(total) + added) * share).collect();
    let shared = Association::pooled(&counts[square..], classes, size, control)?;

    let mut weights = vec![0.0; counts.len()];
    weights[..classes].copy_from_slice(&marginals[..classes]);
    let mut scaler = Scaler::new(classes);
    for (site, (table, pairs)) in
        weights.chunks_exact_mut(square).zip(counts.chunks_exact(square)).enumerate().skip(1)
    {
        pace_by_cost(control, site, square * classes)?;
        let (left, own) = marginals[(site - 1) * classes..][..2 * classes].split_at(classes);
        table.copy_from_slice(&shared.0[..square]);
        scaler.scale(table, left, own);
        for (cell, &count) in table.iter_mut().zip(pairs) {
            *cell = f64::from(count) + SHARED_WEIGHT * classes as f64 * *cell;
        }
        scaler.scale(table, left, own);
    }
    Ok(weights)
}

/// The posterior mean of α, when each site's marginal is drawn from a symmetric Dirichlet(α) and
/// `totals[site][class]` from that marginal. The prior density of α falls as 1 / √α.
pub fn added_count(totals: &[u32], classes: usize, size: usize) -> f64 {
    let mut exceeding = vec![0.0; size];
    totals.iter().filter(|&&total| total > 0).for_each(|&total| exceeding[total as usize - 1] += 1.0);
    for count in (1..size).rev() {
        exceeding[count - 1] += exceeding[count];
    }
    let sites = (totals.len() / classes) as f64;
    let candidates = (0..CANDIDATES).map(|step| {
        let added = MOST_ADDED / classes as f64 / std::f64::consts::SQRT_2.powi(step);
        let terms = exceeding.iter().enumerate().map(|(count, cells)| {
            cells * (added + count as f64).ln() - sites * (classes as f64 * added + count as f64).ln()
        });
        (added, terms.sum::<f64>() + 0.5 * added.ln())
    });
    let candidates: Vec<_> = candidates.collect();
    let peak = candidates.iter().fold(f64::NEG_INFINITY, |peak, (_, log)| log.max(peak));
    let (sum, total) = candidates.iter().fold((0.0, 0.0), |(sum, total), (added, log)| {
        let weight = (log - peak).exp();
        (sum + weight * added, total + weight)
    });
    sum / total
}
