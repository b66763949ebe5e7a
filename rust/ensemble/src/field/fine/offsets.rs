//! What the members know about each place, as an offset to the log-probability of each class there.
//!
//! Copies of the members are sampled from the prior, while feedback on the offsets holds the share of each
//! class at each cell where the members have it. The mean offsets that this takes are those of the prior.

use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Result};

use super::interactions::Interactions;
use super::state::{Logs, State, Stencil, UNIT};
use crate::Class;
use crate::field::lattice::NO_CLASS;
use crate::work::{Meter, each_chunk};

const FEWEST_COPIES: usize = 32;
/// A small grid gets more copies, as many as four for each member, up to this many entries in all.
const ENTRIES: usize = 1 << 15;
/// The sweeps are one for every few members, within these ends, as a larger ensemble can show finer errors.
const MEMBERS_PER_SWEEP: usize = 3;
const SWEEPS: [usize; 2] = [40, 300];
/// A class's offset is `GAIN` times its relative shortfall, plus `RATE` times the sum of all shortfalls so
/// far. A shortfall is relative to the class's share plus `FLOOR`, and is cut at `MOST_SHORTFALL`.
const GAIN: f32 = 0.5;
const RATE: f32 = 0.1;
const FLOOR: f32 = 0.05;
const MOST_SHORTFALL: f32 = 4.0;
const INTERCEPT_STEPS: usize = 40;

struct Walker<const K: usize> {
    state: State<K>,
    random: Stream,
    changes: Vec<(u32, Class)>,
}

pub fn learn<const K: usize>(
    stencil: &Stencil<K>,
    interactions: &Interactions,
    members: &[Class],
    shares: &[[f64; K]],
    seed: u64,
    meter: Meter,
    control: &Control,
) -> Result<Vec<Logs<K>>> {
    let (places, cells) = (&stencil.lattice.places, stencil.lattice.cells());
    let size = members.len() / cells;
    let count = (ENTRIES / cells).clamp(FEWEST_COPIES, 4 * size.max(FEWEST_COPIES));
    let origin = |copy: usize| &members[copy * size / count * cells..][..cells];
    let mut walkers = Vec::new();
    let mut counts = vec![[0u32; K]; cells];
    for copy in 0..count {
        control.check()?;
        counts.iter_mut().zip(origin(copy)).for_each(|(counts, &class)| counts[usize::from(class)] += 1);
        let (state, random) = (State::new(stencil, origin(copy)), stream(seed, copy as u64));
        walkers.push(Walker { state, random, changes: Vec::new() });
    }
    let overall: [f64; K] =
        std::array::from_fn(|class| shares.iter().map(|cell| cell[class]).sum::<f64>() / cells as f64);
    let (starting, first_counts) = (starting_offsets(stencil, interactions, &walkers), counts.clone());
    let mut held = starting.clone();
    // The entries that have their first class, and how many would if the copies forgot it.
    let mut kept = (count * cells) as f64;
    let by_chance = count as f64 * shares.as_flattened().iter().map(|share| share * share).sum::<f64>();
    let (forgettable, mut memory) = ((kept - by_chance).max(1.0), 1.0);
    let mut logs: Vec<Logs<K>> = held.iter().map(rounded).collect();
    let mut sums = vec![[0f32; K]; cells];
    let sweeps = (size / MEMBERS_PER_SWEEP).clamp(SWEEPS[0], SWEEPS[1]);
    let settled = sweeps / 3;
    for sweep in 0..sweeps {
        each_chunk(&mut walkers, 1, cells, |_, walker| {
            control.check()?;
            let Walker { state, random, changes } = &mut walker[0];
            state.sweep(stencil, &logs, sweep, random, |cell, old| changes.push((cell as u32, old)));
            Ok(())
        })?;
        for (copy, walker) in walkers.iter_mut().enumerate() {
            let origin = origin(copy);
            for (cell, old) in walker.changes.drain(..).map(|(cell, old)| (cell as usize, old)) {
                counts[cell][usize::from(old)] -= 1;
                let new = walker.state.classes[places[cell] as usize];
                counts[cell][usize::from(new)] += 1;
                kept += f64::from(new == origin[cell]) - f64::from(old == origin[cell]);
            }
        }
        memory = ((kept - by_chance) / forgettable).clamp(0.0, 1.0);
        for cell in 0..cells {
            let mut offsets = [0.0; K];
            for class in 0..K {
                // The copies start with chance differences, which should fade and not be fought.
                let first = f64::from(first_counts[cell][class]) / count as f64;
                let wanted = (memory * first + (1.0 - memory) * shares[cell][class]) as f32;
                let found = counts[cell][class] as f32 / count as f32;
                let shortfall = ((wanted - found) / (wanted + FLOOR)).max(-MOST_SHORTFALL);
                held[cell][class] += RATE * shortfall;
                offsets[class] = held[cell][class] + GAIN * shortfall;
                sums[cell][class] += f32::from(sweep >= settled) * offsets[class];
            }
            logs[cell] = rounded(&offsets);
        }
        meter.part(sweeps).finish()?;
    }
    let learned =
        |cell: usize, class: usize| sums[cell][class] / (sweeps - settled) as f32 - starting[cell][class];
    let common: [f32; K] = std::array::from_fn(|class| {
        ((0..cells).map(|cell| f64::from(learned(cell, class))).sum::<f64>() / cells as f64) as f32
    });
    // Copies that have not forgotten their start give noisy offsets. Those are shrunk toward the common
    // ones, except where the members know more of a cell than chance would give.
    let shrunk = |cell: usize| {
        let known: f64 = shares[cell].iter().zip(overall).map(|(own, all)| (own - all).powi(2) / all).sum();
        let trust = 1.0 - memory / (1.0 + known * count as f64 / (K - 1) as f64);
        let own = |class: usize| common[class] + trust as f32 * (learned(cell, class) - common[class]);
        rounded(&std::array::from_fn(|class| starting[cell][class] + own(class)))
    };
    Ok((0..cells).map(shrunk).collect())
}

fn rounded<const K: usize>(offsets: &[f32; K]) -> Logs<K> {
    offsets.map(|offset| (offset * UNIT as f32).round() as i32)
}

/// Offsets that know nothing of the places. They keep the proportions of the classes in the whole grid, and
/// make a neighbour of a cell's own class worth as much as none, so that edges favour no class.
fn starting_offsets<const K: usize>(
    stencil: &Stencil<K>,
    interactions: &Interactions,
    walkers: &[Walker<K>],
) -> Vec<[f32; K]> {
    let (lattice, cells) = (stencil.lattice, stencil.lattice.cells());
    let mut offsets = vec![[0f32; K]; cells];
    for (at, lag) in lattice.lags.iter().enumerate() {
        let halves: [f32; K] = std::array::from_fn(|own| 0.5 * interactions.term(at, true, own, own) as f32);
        for step in [lag.step as isize, -(lag.step as isize)] {
            for (offsets, &place) in offsets.iter_mut().zip(&lattice.places) {
                if walkers[0].state.classes[(place as usize).wrapping_add_signed(step)] != NO_CLASS {
                    offsets.iter_mut().zip(halves).for_each(|(offset, half)| *offset -= half);
                }
            }
        }
    }
    // Damped Newton steps on each class's intercept, for the pseudo-likelihood of a sample of the entries.
    let stride = (walkers.len() * cells).div_ceil(ENTRIES) | 1;
    let sample = (0..walkers.len() * cells).step_by(stride).map(|entry| {
        let (state, cell) = (&walkers[entry % walkers.len()].state, entry / walkers.len());
        let place = lattice.places[cell] as usize;
        (state.logs(place, &rounded(&offsets[cell])), usize::from(state.classes[place]))
    });
    let sample: Vec<_> = sample.collect();
    let mut intercepts = [0f32; K];
    for _ in 0..INTERCEPT_STEPS {
        let (mut slopes, mut curvatures, added) =
            (intercepts.map(|value| -0.1 * value), [0.1; K], rounded(&intercepts));
        for (logs, own) in &sample {
            let probabilities =
                stencil.probabilities(&std::array::from_fn(|class| logs[class] + added[class]));
            for (class, probability) in probabilities.into_iter().enumerate() {
                slopes[class] += f32::from(class == *own) - probability;
                curvatures[class] += 2.0 * probability * (1.0 - probability);
            }
        }
        (0..K).for_each(|class| intercepts[class] += (slopes[class] / curvatures[class]).clamp(-1.0, 1.0));
    }
    offsets.iter().map(|offsets| std::array::from_fn(|class| offsets[class] + intercepts[class])).collect()
}
