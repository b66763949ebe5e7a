//! Draws whole paths, free or conditioned on their end, exactly from the law of theta.
//!
//! Each block of paths has its own random stream, so the paths do not depend on the number of threads.

use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Error, Result};
use rand::RngExt;
use rayon::prelude::*;

use crate::proposal::{Cell, Proposal};
use crate::rates::Rates;
use crate::{Chain, Meter, backward, limits};

const BLOCK: usize = 256;
/// Blocks are drawn this many for each thread at a time, so that their buffers stay in the cache.
const BLOCKS_PER_THREAD: usize = 8;
const PATHS: &str = "the sampled paths";
/// Fewer jumps than this are too cheap, and say too little, to refuse the rest of the paths for.
const TELLING_JUMPS: usize = 1 << 20;

/// Paths as flat arrays. The jumps of path `i` are `offsets[i]..offsets[i + 1]`.
#[derive(Default)]
pub struct Paths {
    pub offsets: Vec<i64>,
    pub ends: Vec<u32>,
    pub edges: Vec<u32>,
    pub times: Vec<f64>,
}

impl Paths {
    fn reserve_jumps(&mut self, more: usize) -> Result<()> {
        limits::reserve(PATHS, &mut self.edges, more)?;
        limits::reserve(PATHS, &mut self.times, more)
    }
}

pub struct Sampler<'a> {
    proposal: Proposal<'a>,
    theta: &'a Rates,
    /// For each piece, a bound on each column if the piece is not constant. Jumps are then proposed at
    /// the bound's rate and thinned.
    ceilings: Vec<Option<Vec<f64>>>,
    conditioned: bool,
}

impl<'a> Sampler<'a> {
    /// Unless `conditioned`, the chain must lead to all absorbing vertices. Conditioning is by the
    /// backward filter if theta is constant, and otherwise by rejection.
    pub fn new(chain: &'a Chain, theta: &'a Rates, conditioned: bool, meter: &Meter) -> Result<Self> {
        if conditioned && theta.pieces.len() == 1 {
            let proposal = backward::guide(chain, theta, meter)?
                .ok_or_else(|| Error::ImpossibleEvidence("no path leads to that end".into()))?;
            return Ok(Self { proposal, theta, ceilings: vec![None], conditioned });
        }
        let pieces = theta.pieces.iter().enumerate();
        let cells = pieces.clone().map(|(piece, span)| Cell { start: span.start, end: span.end, piece });
        let mut proposal = Proposal::new(chain, cells.collect())?;
        let mut ceilings = Vec::new();
        for (index, piece) in pieces {
            meter.spend(4 * chain.transitions.items.len())?;
            let ceiling: Option<Vec<_>> = (!piece.is_constant())
                .then(|| (0..chain.width).map(|column| piece.ceiling(column)).collect());
            proposal.set_rates(index, |_, transition| {
                let row = chain.transitions.items[transition].row;
                match &ceiling {
                    Some(ceiling) => rate_ceiling(chain, row, ceiling),
                    None => chain.rows.dot(row, |column| piece.value(column, piece.start)).max(0.0),
                }
            });
            ceilings.push(ceiling);
        }
        proposal.set_start(|state| chain.start[state]);
        Ok(Self { proposal, theta, ceilings, conditioned })
    }

    pub fn sample(&self, count: usize, seed: u64, control: &Control) -> Result<Paths> {
        let blocks = count.div_ceil(BLOCK);
        let mut buffers: Vec<Paths> = Vec::new();
        buffers.resize_with(blocks.min(BLOCKS_PER_THREAD * rayon::current_num_threads()), Paths::default);
        let mut paths = Paths { offsets: vec![0], ..Paths::default() };
        let mut done = 0;
        while done < blocks {
            // The first block goes alone: it tells how much memory all of them will take.
            let wave = if done == 0 { 1 } else { buffers.len().min(blocks - done) };
            buffers[..wave].par_iter_mut().enumerate().try_for_each(|(index, buffer)| {
                let block = done + index;
                self.fill(
                    buffer,
                    BLOCK.min(count - block * BLOCK),
                    count,
                    stream(seed, block as u64),
                    control,
                )
            })?;
            if done == 0 {
                let expected = buffers[0].edges.len() * blocks;
                limits::check("jumps in all paths", expected, limits::JUMPS)?;
                // A single block is known in full, and is not copied.
                if blocks == 1 {
                    buffers[0].offsets.insert(0, 0);
                    return Ok(buffers.swap_remove(0));
                }
                limits::reserve(PATHS, &mut paths.offsets, count)?;
                limits::reserve(PATHS, &mut paths.ends, count)?;
                paths.reserve_jumps(expected + expected / 8)?;
            }
            for buffer in &buffers[..wave] {
                let before = paths.edges.len();
                limits::check("jumps in all paths", before + buffer.edges.len(), limits::JUMPS)?;
                paths.reserve_jumps(buffer.edges.len())?;
                paths.offsets.extend(buffer.offsets.iter().map(|offset| offset + before as i64));
                paths.ends.extend(&buffer.ends);
                paths.edges.extend(&buffer.edges);
                paths.times.extend(&buffer.times);
            }
            done += wave;
        }
        Ok(paths)
    }

    /// Draws `size` of the `count` paths. The offsets lack the leading zero.
    fn fill(
        &self,
        block: &mut Paths,
        size: usize,
        count: usize,
        mut random: Stream,
        control: &Control,
    ) -> Result<()> {
        let poll = || Ok(control.check()?);
        let meter = Meter::new(None, &poll);
        poll()?;
        let chain = self.proposal.chain;
        block.offsets.clear();
        block.ends.clear();
        while block.ends.len() < size {
            let kept = block.offsets.last().map_or(0, |&offset| offset as usize);
            block.edges.truncate(kept);
            block.times.truncate(kept);
            // Paths with several times their share of the limit show that the rest need not be tried.
            let share =
                (4 * limits::JUMPS * (block.ends.len() + 1) / count).clamp(TELLING_JUMPS, limits::JUMPS);
            let (first, _) = self.proposal.start(&mut random);
            let last = self.proposal.walk(first, &mut random, &meter, |jump, random| {
                if let Some(ceiling) = &self.ceilings[jump.piece] {
                    let (piece, row) = (&self.theta.pieces[jump.piece], jump.transition.row);
                    let rate = chain.rows.dot(row, |column| piece.value(column, jump.time));
                    if random.random::<f64>() * rate_ceiling(chain, row, ceiling) >= rate {
                        return Ok(false);
                    }
                }
                if block.edges.len() >= share {
                    return Err(too_many_jumps(count));
                }
                if block.edges.len() == block.edges.capacity().min(block.times.capacity()) {
                    block.reserve_jumps(1024)?;
                }
                block.edges.push(jump.transition.edge);
                block.times.push(jump.time);
                Ok(true)
            })? as usize;
            if chain.ends().contains(&last) {
                block.offsets.push(block.edges.len() as i64);
                block.ends.push(chain.vertices[last]);
            } else if !self.conditioned && last < chain.transient() {
                return Err(Error::Model(
                    "a path is never absorbed: theta leaves its vertex no way out".into(),
                ));
            }
            meter.spend(20)?;
        }
        Ok(())
    }
}

#[cold]
fn too_many_jumps(count: usize) -> Error {
    Error::Limit(format!(
        "the first paths are so long that {count} of them would pass the limit of {} jumps; some cycle is \
         much faster than the ways out of it",
        limits::JUMPS
    ))
}

fn rate_ceiling(chain: &Chain, row: u32, ceiling: &[f64]) -> f64 {
    chain.rows.get(row).iter().map(|&(column, factor)| factor.abs() * ceiling[column as usize]).sum()
}
