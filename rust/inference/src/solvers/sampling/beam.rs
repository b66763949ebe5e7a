//! Breadth-first branch and bound for the largest product, on mini-buckets that maximise.
//!
//! A node's mass bounds every assignment below it. Nodes that cannot beat the best known assignment are
//! pruned, and of nodes that agree on all that later levels read, only the heaviest stays. Where there are
//! still too many, the lightest are cut, and the heaviest of those bounds all that the search has not seen.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop, vectorized};
use rayon::prelude::*;

use super::particles::{Children, Particles, keep};
use super::step::{Batch, Reader, chunk_size};
use crate::solvers::proposal::{Level, Proposal, Slot};

/// The nodes that one parallel task expands.
const TASK_NODES: usize = 4096;

/// Masses are shares of the proposal's bound.
pub struct Outcome {
    /// The mass and the state at each level of the heaviest node that got through.
    pub best: Option<(f64, Vec<usize>)>,
    /// The heaviest node that was cut for lack of room.
    pub cut: f64,
    pub work: f64,
}

/// Looks for assignments heavier than `floor`, within about `bytes` and `work`.
pub fn search(
    proposal: &Proposal,
    floor: f64,
    (bytes, work): (f64, f64),
    control: &Control,
) -> Result<Outcome, Stop> {
    let (levels, columns) = (&proposal.levels, proposal.columns as f64);
    let node_work = |level: &Level| level.work + 30.0 + 4.0 * level.states as f64 + 2.0 * columns;
    let mut dying: Vec<Vec<Slot>> = vec![Vec::new(); levels.len()];
    levels.iter().for_each(|level| dying[level.last_read].push(level.slot));
    let mut path_left: f64 = levels.iter().map(node_work).sum();
    let (mut nodes, mut outcome) =
        (Particles::new(proposal.columns, 1), Outcome { best: None, cut: LOG_ZERO, work: 0.0 });
    // For each level and node, its parent and its state.
    let (mut history, mut bytes_left): (Vec<(Vec<u32>, Vec<u32>)>, _) = (Vec::new(), bytes / 2.0);
    for (index, level) in levels.iter().enumerate() {
        control.check()?;
        outcome.work += node_work(level) * nodes.len() as f64;
        let mut children = expand(proposal, level, &nodes, floor);
        let room = (bytes_left / 8.0 / (levels.len() - index) as f64)
            .min(bytes / 2.0 / (8.0 * columns + 64.0 * level.states as f64));
        // Merging usually leaves about half of the children.
        let width = (2.0 * (work - outcome.work) / path_left).min(room).max(1.0) as usize;
        path_left -= node_work(level);
        if children.masses.len() > width {
            outcome.cut = outcome.cut.max(keep_heaviest(&mut children, width));
        }
        let parents = std::mem::replace(&mut nodes, Particles::new(proposal.columns, 0));
        nodes.adopt(&parents, level.slot, &children);
        if !dying[index].is_empty() {
            let kept = heaviest_of_each_kind(&mut nodes, &dying[index]);
            nodes
                .columns
                .iter_mut()
                .chain([&mut children.parents, &mut children.states])
                .for_each(|column| keep(column, &kept));
            keep(&mut nodes.masses, &kept);
        }
        if nodes.is_empty() {
            return Ok(outcome);
        }
        bytes_left -= 8.0 * nodes.len() as f64;
        history.push((children.parents.to_vec(), children.states.to_vec()));
    }
    // After the last level nothing is read, so all nodes have merged into one.
    let mut node = 0;
    let step_back = |(parents, states): &(Vec<u32>, Vec<u32>)| {
        let state = states[node] as usize;
        node = parents[node] as usize;
        state
    };
    let mut states: Vec<usize> = history.iter().rev().map(step_back).collect();
    states.reverse();
    Ok(Outcome { best: Some((nodes.masses[0], states)), ..outcome })
}

/// The children that are heavier than `floor`, in an order that does not depend on the threads.
fn expand(proposal: &Proposal, level: &Level, nodes: &Particles, floor: f64) -> Children {
    let task = |first: usize| {
        let (mut reader, mut children) = (Reader::default(), Children::default());
        let (end, chunk) = (nodes.len().min(first + TASK_NODES), chunk_size(level.states));
        for start in (first..end).step_by(chunk) {
            let batch = Batch { particles: nodes, start, count: chunk.min(end - start) };
            vectorized!(|_| reader.read(proposal, level, &level.parts[0], batch, true));
            for (state, row) in reader.logs.chunks_exact(batch.count).enumerate() {
                for (parent, log) in (start..).zip(row) {
                    if nodes.masses[parent] + log > floor {
                        children.push(parent, state, nodes.masses[parent] + log);
                    }
                }
            }
        }
        children
    };
    let join = |mut all: Children, more: Children| {
        all.parents.extend(more.parents);
        all.states.extend(more.states);
        all.masses.extend(more.masses);
        all
    };
    (0..nodes.len()).into_par_iter().step_by(TASK_NODES).map(task).reduce_with(join).unwrap_or_default()
}

/// Keeps `width` children, and gives the mass of the heaviest other one.
fn keep_heaviest(children: &mut Children, width: usize) -> f64 {
    let cut = *children.masses.clone().select_nth_unstable_by(width, |a, b| b.total_cmp(a)).1;
    let mut ties = width - children.masses.iter().filter(|&&mass| mass > cut).count();
    let stays = |&index: &u32| {
        let is_tie = children.masses[index as usize] == cut && ties > 0;
        ties -= usize::from(is_tie);
        is_tie || children.masses[index as usize] > cut
    };
    let kept: Vec<u32> = (0..children.masses.len() as u32).filter(stays).collect();
    keep(&mut children.parents, &kept);
    keep(&mut children.states, &kept);
    keep(&mut children.masses, &kept);
    cut
}

/// Forgets the states that no later level reads, and lists the heaviest of the nodes that are then equal.
fn heaviest_of_each_kind(nodes: &mut Particles, dying: &[Slot]) -> Vec<u32> {
    for slot in dying {
        let mask = !((u32::MAX >> (u32::BITS - slot.bits)) << slot.shift);
        nodes.columns[slot.column].iter_mut().for_each(|word| *word &= mask);
    }
    let mut hashes = vec![0u32; nodes.len()];
    vectorized!(|_| for column in &nodes.columns {
        for (hash, word) in hashes.iter_mut().zip(column) {
            *hash = (hash.rotate_left(13) ^ word).wrapping_mul(0x9e37_79b1);
        }
    });
    // An open-addressed table of the nodes that lead their kind so far.
    let size = (2 * nodes.len()).next_power_of_two().max(2);
    let (mut leaders, mut leads) = (vec![u32::MAX; size], vec![true; nodes.len()]);
    for (node, &hash) in hashes.iter().enumerate() {
        let is_equal = |other: usize| {
            hashes[other] == hash && nodes.columns.iter().all(|column| column[other] == column[node])
        };
        let mut place =
            ((hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b) >> (u32::BITS - size.ilog2())) as usize;
        while leaders[place] != u32::MAX && !is_equal(leaders[place] as usize) {
            place = (place + 1) % size;
        }
        match leaders[place] {
            u32::MAX => leaders[place] = node as u32,
            leader if nodes.masses[node] > nodes.masses[leader as usize] => {
                (leads[leader as usize], leaders[place]) = (false, node as u32);
            }
            _ => leads[node] = false,
        }
    }
    (0..nodes.len() as u32).filter(|&node| leads[node as usize]).collect()
}
