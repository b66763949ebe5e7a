//! Breadth-first branch and bound for the largest product, on mini-buckets that maximise.
//!
//! A node's mass bounds every assignment below it. Nodes that cannot beat the best known assignment are
//! pruned, and of nodes that agree on all that later levels read, only the heaviest stays. Where there are
//! still too many, the lightest are cut, and the heaviest of those bounds all that the search has not seen.

use std::cmp::Ordering;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop, threads, vectorized};

use super::particles::{Children, Particles, keep};
use super::step::{Batch, Reader, chunk_size};
use crate::prepare::lists::Lists;
use crate::solvers::proposal::{Level, Proposal, Slot};

/// The nodes of a level are kept in shares of up to this size, and each task works on one.
const TASK_NODES: usize = 2048;
/// Equal nodes are looked for in up to so many classes, by their hashes.
const MOST_CLASSES: usize = 64;
/// The mass at which children are cut is that of a sample, of which at least so many stay.
const SAMPLE: usize = 1024;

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
        (vec![Particles::new(proposal.columns, 1)], Outcome { best: None, cut: LOG_ZERO, work: 0.0 });
    // For each level, share and node, the number of its parent and its state.
    let (mut history, mut bytes_left): (Vec<Vec<Vec<[u32; 2]>>>, _) = (Vec::new(), bytes / 2.0);
    for (index, level) in levels.iter().enumerate() {
        let firsts = starts(nodes.iter().map(Particles::len));
        outcome.work += node_work(level) * firsts[nodes.len()] as f64;
        let children = threads::try_map(&nodes, |nodes| {
            control.check().map(|()| expand(proposal, level, nodes, floor))
        })?;
        let room = (bytes_left / 8.0 / (levels.len() - index) as f64)
            .min(bytes / 2.0 / (8.0 * columns + 64.0 * level.states as f64));
        // Merging usually leaves about half of the children.
        let width = (2.0 * (work - outcome.work) / path_left).min(room).max(1.0) as usize;
        path_left -= node_work(level);
        let numbers = starts(children.iter().map(|children| children.masses.len()));
        let (bar, classes) = (
            bar(&children, &numbers, width),
            (width.min(numbers[nodes.len()]) / TASK_NODES).clamp(1, MOST_CLASSES),
        );
        let families = nodes.into_iter().zip(children).zip(firsts.into_iter().zip(numbers));
        let born = threads::map(families, |((parents, mut children), (first, number))| {
            let cut = bar.map_or(LOG_ZERO, |bar| keep_above(&mut children, number, bar));
            (Share::new(&parents, first, &children, level.slot, (&dying[index], classes)), cut)
        });
        outcome.cut = born.iter().map(|(_, cut)| *cut).fold(outcome.cut, f64::max);
        let shares: Vec<Share> = born.into_iter().map(|(share, _)| share).collect();
        if !dying[index].is_empty() {
            threads::map(0..classes, |class| mark_the_lighter_of_equals(&shares, class));
        }
        let origins: Vec<Vec<[u32; 2]>>;
        (nodes, origins) = threads::map(neighbours(shares), survivors).into_iter().flatten().unzip();
        if nodes.is_empty() {
            return Ok(outcome);
        }
        bytes_left -= 8.0 * origins.iter().map(Vec::len).sum::<usize>() as f64;
        history.push(origins);
    }
    // After the last level nothing is read, so all nodes have merged into one.
    let mut node = 0;
    let step_back = |origins: &Vec<Vec<[u32; 2]>>| {
        let &[parent, state] = origins.iter().flatten().nth(node).expect("a parent is a node");
        node = parent as usize;
        state as usize
    };
    let mut states: Vec<usize> = history.iter().rev().map(step_back).collect();
    states.reverse();
    Ok(Outcome { best: Some((nodes[0].masses[0], states)), ..outcome })
}

/// Where each of some lengths starts, and then their total.
fn starts(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut starts = vec![0];
    lengths.for_each(|length| starts.push(starts[starts.len() - 1] + length));
    starts
}

/// The children that are heavier than `floor`.
fn expand(proposal: &Proposal, level: &Level, nodes: &Particles, floor: f64) -> Children {
    let (mut reader, mut children, chunk) =
        (Reader::default(), Children::default(), chunk_size(level.states));
    for start in (0..nodes.len()).step_by(chunk) {
        let batch = Batch { particles: nodes, start, count: chunk.min(nodes.len() - start) };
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
}

/// A child's mass and its number within the level. Of two with the same mass, the earlier ranks higher.
type Rank = (f64, usize);

fn higher_first(a: &Rank, b: &Rank) -> Ordering {
    b.0.total_cmp(&a.0).then(a.1.cmp(&b.1))
}

/// A rank that about `width` children are above, if there are more than that.
fn bar(children: &[Children], numbers: &[usize], width: usize) -> Option<Rank> {
    // An odd stride does not fall into step with the states.
    let stride = (width / SAMPLE).saturating_sub(1) | 1;
    let sampled = |(children, &first): (&Children, &usize)| {
        let own = first.next_multiple_of(stride)..first + children.masses.len();
        Vec::from_iter(own.step_by(stride).map(|number| (children.masses[number - first], number)))
    };
    (numbers[children.len()] > width).then(|| {
        let mut sample: Vec<Rank> = children.iter().zip(numbers).flat_map(sampled).collect();
        *sample.select_nth_unstable_by(width / stride, higher_first).1
    })
}

/// Keeps the children above `bar`, of which the first has this number. It gives the mass of the heaviest other one.
fn keep_above(children: &mut Children, first: usize, bar: Rank) -> f64 {
    let (mut kept, mut cut) = (Vec::with_capacity(children.masses.len()), LOG_ZERO);
    for (index, &mass) in children.masses.iter().enumerate() {
        match higher_first(&(mass, first + index), &bar) {
            Ordering::Less => kept.push(index as u32),
            _ => cut = cut.max(mass),
        }
    }
    keep(&mut children.parents, &kept);
    keep(&mut children.states, &kept);
    keep(&mut children.masses, &kept);
    cut
}

/// The children of one share of the nodes, before equal ones are merged.
struct Share {
    nodes: Particles,
    origins: Vec<[u32; 2]>,
    /// For each class, the hash and the place of its nodes.
    classes: Lists<(u32, u32)>,
    is_beaten: Vec<AtomicBool>,
}

impl Share {
    /// The first parent has the number `first`. The states that no later level reads are forgotten.
    fn new(
        parents: &Particles,
        first: usize,
        children: &Children,
        slot: Slot,
        (dying, classes): (&[Slot], usize),
    ) -> Self {
        let mut nodes = Particles::new(parents.columns.len(), 0);
        nodes.adopt(parents, slot, children);
        for slot in dying {
            let mask = !((u32::MAX >> (u32::BITS - slot.bits)) << slot.shift);
            nodes.columns[slot.column].iter_mut().for_each(|word| *word &= mask);
        }
        let mut hashes = vec![0u32; if dying.is_empty() { 0 } else { nodes.len() }];
        vectorized!(|_| for column in &nodes.columns {
            for (hash, word) in hashes.iter_mut().zip(column) {
                *hash = (hash.rotate_left(13) ^ word).wrapping_mul(0x9e37_79b1);
            }
        });
        let classed = hashes
            .iter()
            .zip(0..)
            .map(|(&hash, place)| ((hash as usize * classes) >> u32::BITS, (hash, place)));
        Self {
            origins: children
                .parents
                .iter()
                .zip(&children.states)
                .map(|(parent, &state)| [first as u32 + parent, state])
                .collect(),
            classes: Lists::new(classes, classed),
            is_beaten: (0..nodes.len()).map(|_| AtomicBool::new(false)).collect(),
            nodes,
        }
    }
}

/// Of the nodes of a class that are equal, only the first of the heaviest stays unbeaten.
fn mark_the_lighter_of_equals(shares: &[Share], class: usize) {
    // An open-addressed table of the nodes that lead their kind so far: hash, share and place.
    let size = (2 * shares.iter().map(|share| share.classes.of(class).len()).sum::<usize>())
        .next_power_of_two()
        .max(2);
    let mut leaders = vec![[u32::MAX; 3]; size];
    for (share, number) in shares.iter().zip(0..) {
        for &(hash, place) in share.classes.of(class) {
            let is_other = |[its_hash, its_share, its_place]: [u32; 3]| {
                let columns = || share.nodes.columns.iter().zip(&shares[its_share as usize].nodes.columns);
                its_share != u32::MAX
                    && (its_hash != hash
                        || columns().any(|(own, its)| own[place as usize] != its[its_place as usize]))
            };
            let mut at =
                ((hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b) >> (u32::BITS - size.ilog2())) as usize;
            while is_other(leaders[at]) {
                at = (at + 1) % size;
            }
            let (leader, its_place) = (shares.get(leaders[at][1] as usize), leaders[at][2] as usize);
            if leader
                .is_some_and(|leader| leader.nodes.masses[its_place] >= share.nodes.masses[place as usize])
            {
                share.is_beaten[place as usize].store(true, Relaxed);
            } else {
                leader.inspect(|leader| leader.is_beaten[its_place].store(true, Relaxed));
                leaders[at] = [hash, number, place];
            }
        }
    }
}

/// Puts small shares together with their neighbours.
fn neighbours(shares: Vec<Share>) -> Vec<Vec<Share>> {
    let (mut groups, mut filled) = (Vec::new(), TASK_NODES);
    for share in shares {
        if filled >= TASK_NODES {
            groups.push(Vec::new());
            filled = 0;
        }
        filled += share.nodes.len();
        groups.last_mut().expect("there is a group").push(share);
    }
    groups
}

/// The unbeaten nodes of some shares, with their origins, in new shares of equal size.
fn survivors(shares: Vec<Share>) -> Vec<(Particles, Vec<[u32; 2]>)> {
    let (mut nodes, mut origins) = (Particles::new(shares[0].nodes.columns.len(), 0), Vec::new());
    for share in shares {
        let kept: Vec<usize> =
            (0..share.nodes.len()).filter(|&place| !share.is_beaten[place].load(Relaxed)).collect();
        for (column, own) in nodes.columns.iter_mut().zip(&share.nodes.columns) {
            column.extend(kept.iter().map(|&place| own[place]));
        }
        nodes.masses.extend(kept.iter().map(|&place| share.nodes.masses[place]));
        origins.extend(kept.iter().map(|&place| share.origins[place]));
    }
    let (total, count) = (nodes.len(), nodes.len().div_ceil(TASK_NODES));
    let cut = |share: usize| {
        (nodes.split_off(share * total / count), origins.drain(share * total / count..).collect())
    };
    let mut shares: Vec<_> = (0..count).rev().map(cut).collect();
    shares.reverse();
    shares
}
