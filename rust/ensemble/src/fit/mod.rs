//! Fits a Markov chain to an ensemble.

mod association;
mod higher;
mod learned;

use boundwise_core::{Control, Result};

use crate::chain::normalise;
use crate::higher::HigherChain;
use crate::members::pair_counts;
use crate::{Chain, Class};

#[derive(Debug, Clone, Copy)]
pub enum Smoothing {
    /// This many imagined members for every pair of neighbours. The paper's Beta(2, 2) prior is 2.
    Fixed(f64),
    Learned,
}

/// The chain that the members suggest.
pub fn fit(
    members: &[Class],
    sites: usize,
    classes: usize,
    smoothing: Smoothing,
    control: &Control,
) -> Result<Chain<'static>> {
    let counts = pair_counts(members, sites, classes, control)?;
    let mut rows: Vec<f64> = match smoothing {
        Smoothing::Fixed(extra) => counts.iter().map(|&count| f64::from(count) + extra).collect(),
        Smoothing::Learned => learned::weights(&counts, classes, members.len() / sites, control)?,
    };
    normalise_rows(&mut rows, classes);
    for left in 1..classes {
        rows.copy_within(..classes, left * classes);
    }
    Ok(Chain::new(rows, classes))
}

/// Like `fit`, for a chain in which a site depends on the `order` sites before it.
pub fn fit_higher(
    members: &[Class],
    sites: usize,
    classes: usize,
    order: u32,
    smoothing: Smoothing,
    control: &Control,
) -> Result<HigherChain> {
    let contexts = classes.pow(order);
    let mut rows = vec![0.0; sites * contexts * classes];
    for member in members.chunks_exact(sites) {
        control.check()?;
        let mut context = 0;
        for (counts, &own) in rows.chunks_exact_mut(contexts * classes).zip(member) {
            counts[context * classes + usize::from(own)] += 1.0;
            context = (context * classes + usize::from(own)) % contexts;
        }
    }
    match smoothing {
        Smoothing::Fixed(extra) => rows.iter_mut().for_each(|count| *count += extra),
        Smoothing::Learned => higher::learn(&mut rows, classes, order, members.len() / sites, control)?,
    }
    normalise_rows(&mut rows, classes);
    Ok(HigherChain { classes, contexts, rows })
}

fn normalise_rows(rows: &mut [f64], classes: usize) {
    for row in rows.chunks_exact_mut(classes) {
        // Without smoothing, a left class that no member has says nothing about its neighbour.
        if row.iter().all(|&weight| weight == 0.0) {
            row.fill(1.0);
        }
        normalise(row);
    }
}
