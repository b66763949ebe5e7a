//! Bodies that cross the whole grid, as channels do.
//!
//! A Gaussian field lets a body end anywhere, so the coarse stage would cut channels that the members never
//! cut. Where a class crosses the grid in clearly more members than draws of the hidden fields, the ratio of
//! those odds is a factor of the prior that the fields lack. It is applied to the share of the moved members
//! that still cross, and the members that are cheapest to mend make up the difference.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use boundwise_core::{Control, Result};

use super::lattice::{Lattice, NO_CLASS, REACH};
use crate::Class;
use crate::likelihood::NEGLIGIBLE;
use crate::work::{each_chunk, pace};

/// The members' share must exceed that of the draws by this many standard errors.
const SIGNIFICANT: f64 = 3.0;
/// A mended stretch is this share as thick as the class's bodies are on average.
const THICKNESS: f64 = 0.8;
/// A natural unit of a path's cost.
const COST_UNIT: f64 = 64.0;

/// A class, and an axis along which it crosses the grid more often than the hidden fields let it.
struct Crossing {
    class: Class,
    axis: usize,
    /// The members' odds of crossing, over those of the draws.
    factor: f64,
}

pub struct Crossings<'a> {
    lattice: &'a Lattice,
    /// For each place, bit `2 * axis` if it is on the first side along that axis, and the next for the last.
    sides: Vec<u8>,
    learned: Vec<Crossing>,
}

impl<'a> Crossings<'a> {
    /// `draw` gives members drawn from the hidden fields alone. It is called only if they are needed.
    pub fn learn(
        lattice: &'a Lattice,
        members: &[Class],
        classes: usize,
        draw: impl FnOnce() -> Result<Vec<Class>>,
        control: &Control,
    ) -> Result<Self> {
        let mut crossings = Self { lattice, sides: sides(lattice), learned: Vec::new() };
        if crossings.sides.iter().all(|&sides| sides == 0) {
            return Ok(crossings);
        }
        let share = |found: &[u32], class, axis| {
            let count = found.iter().filter(|&&found| found & bit(class, axis) != 0).count();
            (count as f64 + 0.5) / (found.len() as f64 + 1.0)
        };
        let own = crossings.of_each(members, control)?;
        let all = (0..classes as Class).flat_map(|class| (0..3).map(move |axis| (class, axis)));
        let usual: Vec<_> = all.filter(|&(class, axis)| share(&own, class, axis) > 0.5).collect();
        let drawn = if usual.is_empty() { Vec::new() } else { crossings.of_each(&draw()?, control)? };
        for (class, axis) in usual {
            let (high, low) = (share(&own, class, axis), share(&drawn, class, axis));
            let variance = high * (1.0 - high) / own.len() as f64 + low * (1.0 - low) / drawn.len() as f64;
            if high - low > SIGNIFICANT * variance.sqrt() {
                let factor = high / (1.0 - high) * (1.0 - low) / low;
                crossings.learned.push(Crossing { class, axis, factor });
            }
        }
        Ok(crossings)
    }

    /// For each learned crossing, how many of the members that the coarse stage `moved` should have it.
    pub fn wanted(&self, moved: &[Class], control: &Control) -> Result<Vec<usize>> {
        let found = if self.learned.is_empty() { Vec::new() } else { self.of_each(moved, control)? };
        let wanted = |&Crossing { class, axis, factor }: &Crossing| {
            let count = found.iter().filter(|&&found| found & bit(class, axis) != 0).count();
            let weight = factor * count as f64;
            (found.len() as f64 * weight / (weight + (found.len() - count) as f64)).round() as usize
        };
        Ok(self.learned.iter().map(wanted).collect())
    }

    /// Restores crossings that `moved` members had `before`, until the `wanted` numbers have them. No cell
    /// gets a class that its log-likelihood rules out.
    pub fn mend(
        &self,
        wanted: &[usize],
        before: &[Class],
        moved: &mut [Class],
        logs: &[f64],
        control: &Control,
    ) -> Result<()> {
        let (lattice, cells) = (self.lattice, self.lattice.cells());
        let (size, classes) = (moved.len() / cells, logs.len() / cells);
        for (&Crossing { class, axis, .. }, wanted) in self.learned.iter().zip(wanted) {
            let (had, has) = (self.of_each(before, control)?, self.of_each(moved, control)?);
            let crosses = |found: u32| found & bit(class, axis) != 0;
            let missing = wanted.saturating_sub(has.iter().filter(|&&found| crosses(found)).count());
            if missing == 0 {
                continue;
            }
            // Giving a cell the class costs minus the log of its share there.
            let mut costs = vec![None; lattice.size];
            for (cell, &place) in lattice.places.iter().enumerate() {
                pace(control, cell)?;
                let count = moved[cell..].iter().step_by(cells).filter(|&&own| own == class).count();
                let cost = -COST_UNIT * ((count as f64 + 0.5) / (size as f64 + 1.0)).ln();
                costs[place as usize] =
                    (logs[cell * classes + usize::from(class)] > NEGLIGIBLE.ln()).then_some(cost as u64 + 1);
            }
            let lost = (0..size).filter(|&member| crosses(had[member]) && !crosses(has[member]));
            let mut gaps: Vec<_> = lost.map(|member| (None, member)).collect();
            each_chunk(&mut gaps, 1, cells, |_, gap| {
                let layout = lattice.lay_out(&moved[gap[0].1 * cells..][..cells]);
                gap[0].0 = self.cheapest_gap(&layout, class, axis, &costs, control)?;
                Ok(())
            })?;
            let mut gaps: Vec<_> =
                gaps.into_iter().filter_map(|(gap, member)| Some((gap?, member))).collect();
            gaps.sort_unstable();
            for ((_, gap), member) in gaps.into_iter().take(missing) {
                control.check()?;
                let radius = 0.5 * THICKNESS * self.thickness(&before[member * cells..][..cells], class);
                let near = lattice.lags.iter().filter(|lag| lag.squared_length as f64 <= radius * radius);
                let member = &mut moved[member * cells..][..cells];
                let mut layout = lattice.lay_out(member);
                for place in gap {
                    let around = near.clone().flat_map(|lag| [place - lag.step, place + lag.step]);
                    around.chain([place]).filter(|&at| costs[at].is_some()).for_each(|at| layout[at] = class);
                }
                member
                    .iter_mut()
                    .zip(&lattice.places)
                    .for_each(|(own, &place)| *own = layout[place as usize]);
            }
        }
        Ok(())
    }

    /// For each member, a bit for each class and axis that one of its bodies crosses.
    fn of_each(&self, members: &[Class], control: &Control) -> Result<Vec<u32>> {
        let (lattice, cells) = (self.lattice, self.lattice.cells());
        let mut found = vec![0; members.len() / cells];
        each_chunk(&mut found, 1, cells, |member, found| {
            control.check()?;
            let (mut unseen, mut open) =
                (lattice.lay_out(&members[member as usize * cells..][..cells]), Vec::new());
            for start in
                lattice.places.iter().map(|&place| place as usize).filter(|&place| self.sides[place] != 0)
            {
                let (class, mut touched) = (std::mem::replace(&mut unseen[start], NO_CLASS), 0);
                open.extend((class != NO_CLASS).then_some(start));
                while let Some(place) = open.pop() {
                    touched |= self.sides[place];
                    for next in lattice.touching(place) {
                        if unseen[next] == class {
                            unseen[next] = NO_CLASS;
                            open.push(next);
                        }
                    }
                }
                (0..3)
                    .filter(|axis| touched >> (2 * axis) & 3 == 3)
                    .for_each(|axis| found[0] |= bit(class, axis));
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// The cost and the places of other classes on the cheapest way across, by Dijkstra's algorithm.
    fn cheapest_gap(
        &self,
        layout: &[Class],
        class: Class,
        axis: usize,
        costs: &[Option<u64>],
        control: &Control,
    ) -> Result<Option<(u64, Vec<usize>)>> {
        let entry = |spent: u64, place: usize, from: usize| {
            costs[place]
                .map(|cost| Reverse((spent + if layout[place] == class { 0 } else { cost }, place, from)))
        };
        let on_side = |place: usize, side: usize| self.sides[place] >> (2 * axis + side) & 1 == 1;
        let starts = (0..layout.len()).filter(|&place| on_side(place, 0));
        let mut open: BinaryHeap<_> = starts.filter_map(|place| entry(0, place, place)).collect();
        let mut previous = vec![None; layout.len()];
        while let Some(Reverse((spent, place, from))) = open.pop() {
            control.check()?;
            if previous[place].is_some() {
                continue;
            }
            previous[place] = Some(from);
            if on_side(place, 1) {
                let way = std::iter::successors(Some(place), |&at| previous[at].filter(|&from| from != at));
                return Ok(Some((spent, way.filter(|&at| layout[at] != class).collect())));
            }
            let unseen = self.lattice.touching(place).filter(|&next| previous[next].is_none());
            open.extend(unseen.filter_map(|next| entry(spent, next, place)));
        }
        Ok(None)
    }

    /// The mean length of a run of the class, along the axis on which that is least.
    fn thickness(&self, member: &[Class], class: Class) -> f64 {
        let layout = self.lattice.lay_out(member);
        let ends = |step: usize| {
            layout.iter().zip(&layout[step..]).filter(|&(&a, &b)| a == class && b != class).count()
        };
        let runs = self.lattice.contacts().iter().map(|lag| ends(lag.step)).max().unwrap_or(0);
        member.iter().filter(|&&own| own == class).count() as f64 / runs.max(1) as f64
    }
}

fn bit(class: Class, axis: usize) -> u32 {
    1 << (3 * usize::from(class) + axis)
}

/// A line has no sides, and neither has an axis so short that the fine stage sees across it.
fn sides(lattice: &Lattice) -> Vec<u8> {
    let mut sides = vec![0; lattice.size];
    for axis in (0..3).filter(|_| lattice.contacts().len() > 1) {
        let along = || lattice.coordinates().map(|at| at[axis]);
        let (first, last) = (along().min().unwrap_or(0), along().max().unwrap_or(0));
        for (at, &place) in along().zip(&lattice.places).filter(|_| last - first > 2 * REACH) {
            sides[place as usize] |= (u8::from(at == first) | u8::from(at == last) << 1) << (2 * axis);
        }
    }
    sides
}
