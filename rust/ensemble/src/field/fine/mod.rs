//! The fine stage: a Markov random field with the members' shapes, and a Gibbs sampler of its posterior.
//!
//! It mends the borders that the coarse stage leaves, keeps classes apart that never touch, makes hard
//! data hold, and fits each member to the readings that mix cells.

mod interactions;
mod logistic;
mod offsets;
mod replay;
mod state;

use boundwise_core::random::{stream, subseed};
use boundwise_core::{Control, Result};

use crate::field::lattice::Lattice;
use crate::field::linear::Linear;
use crate::field::summary::Summary;
use crate::work::Meter;
use crate::{Class, Likelihood};
use interactions::Interactions;
pub use replay::Replay;
use state::Stencil;

/// Where bodies are much larger than a neighbourhood, the coarse stage knows them better than this field,
/// and the fewest sweeps are enough to settle their borders. More would only change more entries. Where they
/// are small, this field is the better prior, and the most sweeps reach its posterior. In between, the
/// sweeps are `SWEPT_CELLS` over the size of a body.
const SWEEPS: [usize; 2] = [4, 24];
const SWEPT_CELLS: f64 = 200.0;
/// The coarse stage fits only the mean of the members to readings that mix cells, which leaves more to do.
/// Sharper readings need a longer annealing: `SWEEPS_PER_LOG` for each natural unit of their sharpness's log.
const SWEEPS_FOR_MIXTURES: [f64; 2] = [80.0, 240.0];
const SWEEPS_PER_LOG: f64 = 45.0;

/// The observations, and the size of a body.
pub struct Task<'a> {
    pub likelihood: &'a Likelihood,
    pub linear: &'a [Linear<'a>],
    pub correlated_cells: f64,
}

/// Learns the field from the members, and joins it with the observations.
pub fn prepare<'a, const K: usize>(
    lattice: &'a Lattice,
    members: &[Class],
    summary: &Summary<K>,
    task: Task<'a>,
    seed: u64,
    meter: Meter,
    control: &Control,
) -> Result<Replay<'a, K>> {
    let contacts = summary.contacts.as_flattened();
    let interactions = Interactions::learn(lattice, members, contacts, &mut stream(seed, 0), control)?;
    let stencil = Stencil::new(lattice, &interactions);
    let offsets =
        offsets::learn(&stencil, &interactions, members, &summary.shares, subseed(seed, 1), meter, control)?;
    let Task { likelihood, linear, correlated_cells } = task;
    let linear: Vec<_> = linear.iter().map(|&linear| (linear, linear.sharpness())).collect();
    let sweeps = match linear.iter().map(|&(_, sharpness)| sharpness).reduce(f64::max) {
        None => ((SWEPT_CELLS / correlated_cells) as usize).clamp(SWEEPS[0], SWEEPS[1]),
        Some(sharpness) => {
            (SWEEPS_PER_LOG * sharpness.ln()).clamp(SWEEPS_FOR_MIXTURES[0], SWEEPS_FOR_MIXTURES[1]) as usize
        }
    };
    Ok(Replay {
        stencil,
        offsets,
        evidence: likelihood.logs.as_chunks::<K>().0.iter().map(|logs| logs.map(replay::to_units)).collect(),
        linear,
        sweeps,
    })
}
