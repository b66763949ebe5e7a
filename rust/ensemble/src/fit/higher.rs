//! The learned prior of a chain of higher order. As for the first order, each site keeps the members'
//! marginal, and its dependence on the sites before it is shrunk toward the one that all sites share.

use boundwise_core::{Control, Result};

use super::association::Scaler;
use super::learned::{SHARED_WEIGHT, added_count};
use crate::work::pace_by_cost;

const POOLING_ROUNDS: usize = 12;
/// Members granted to every context and class in the pool, which keeps the association positive and finite.
const DOUBT: f64 = 0.1;
/// Stands for the probability of a context that cannot occur, so that its row can still be scaled.
const LEAST_CONTEXT: f64 = 1e-30;

/// Turns the counts `[site][context][class]` of `size` members into weights in proportion to the transitions.
pub fn learn(rows: &mut [f64], classes: usize, order: u32, size: usize, control: &Control) -> Result<()> {
    let contexts = classes.pow(order);
    let width = contexts * classes;
    let mut totals = vec![0; rows.len() / contexts];
    for (totals, counts) in totals.chunks_exact_mut(classes).zip(rows.chunks_exact(width)) {
        counts.iter().enumerate().for_each(|(at, &count)| totals[at % classes] += count as u32);
    }
    let added = added_count(&totals, classes, size);
    let marginals: Vec<f64> = totals
        .iter()
        .map(|&total| (f64::from(total) + added) / (size as f64 + classes as f64 * added))
        .collect();
    // The first sites have no full context.
    let skipped = (order as usize).min(rows.len() / width);
    let shared = pooled(&rows[skipped * width..], &totals[skipped * classes..], classes, contexts, control)?;

    let (mut before, mut table, mut scaler) =
        (vec![LEAST_CONTEXT; contexts], vec![0.0; width], Scaler::new(classes));
    before[0] = 1.0;
    for (site, (counts, own)) in rows.chunks_exact_mut(width).zip(marginals.chunks_exact(classes)).enumerate()
    {
        pace_by_cost(control, site, width * classes)?;
        if site < skipped {
            table.fill(1.0)
        } else {
            table.copy_from_slice(&shared)
        }
        scaler.scale(&mut table, &before, own);
        counts
            .iter_mut()
            .zip(&table)
            .for_each(|(count, share)| *count += SHARED_WEIGHT * contexts as f64 * share);
        scaler.scale(counts, &before, own);
        before.fill(LEAST_CONTEXT);
        counts.iter().enumerate().for_each(|(at, mass)| before[at % contexts] += mass);
    }
    Ok(())
}

/// The association `[context][class]` in a model where each site also has a factor for each class, by
/// iterative proportional fitting. A site at which all members agree then says nothing about it.
fn pooled(
    counts: &[f64],
    totals: &[u32],
    classes: usize,
    contexts: usize,
    control: &Control,
) -> Result<Vec<f64>> {
    let width = contexts * classes;
    let (mut shared, mut seen) = (vec![1.0; width], vec![DOUBT; width]);
    counts.iter().enumerate().for_each(|(at, count)| seen[at % width] += count);
    let mut factors: Vec<f64> = totals.iter().map(|&total| f64::from(total)).collect();
    let mut sums = vec![0.0; classes];
    for _ in 0..POOLING_ROUNDS {
        let mut expected: Vec<f64> = shared.iter().map(|share| DOUBT * share).collect();
        for (site, (counts, factors)) in
            counts.chunks_exact(width).zip(factors.chunks_exact_mut(classes)).enumerate()
        {
            pace_by_cost(control, site, width)?;
            // The site's factors are fitted first, and then it adds to what the pool expects.
            for pooling in [false, true] {
                sums.fill(0.0);
                for (context, (counts, shared)) in
                    counts.chunks_exact(classes).zip(shared.chunks_exact(classes)).enumerate()
                {
                    let members: f64 = counts.iter().sum();
                    if members > 0.0 {
                        let scale = members
                            / shared.iter().zip(&*factors).map(|(share, factor)| share * factor).sum::<f64>();
                        let target = if pooling {
                            &mut expected[context * classes..][..classes]
                        } else {
                            &mut sums[..]
                        };
                        (0..classes)
                            .for_each(|class| target[class] += scale * shared[class] * factors[class]);
                    }
                }
                for class in (0..classes).filter(|&class| sums[class] > 0.0) {
                    factors[class] *= f64::from(totals[site * classes + class]) / sums[class];
                }
            }
        }
        (0..width).for_each(|at| shared[at] *= seen[at] / expected[at]);
    }
    Ok(shared)
}
