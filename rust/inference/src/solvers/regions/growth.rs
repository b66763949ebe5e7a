//! Chooses the shields: small ones from the tables alone, then larger ones where the bound loses most.
//!
//! A region loses because its beliefs may correlate the variables of different links in whatever way pays
//! best. The loss is measured against the beliefs of most entropy that agree with the same links. A variable
//! joins a parent's shield if the larger link would take up much of that loss for the entries that it adds.

use std::collections::BinaryHeap;

use boundwise_core::{Control, Stop, simd, threads, vectorized};
use boundwise_tables::table::Extent;
use smallvec::SmallVec;

use super::graph::{Region, RegionGraph};
use super::ordered::{Ordered, Scope};
use super::passes::{NEGLIGIBLE, Scratch, with_scratch};
use super::visits::Around;
use super::walk::{fold_rows, join_rows};
use crate::prepare::lists::Lists;

/// No entry counts as losing more than this, in nats: the model itself would avoid such an entry.
const MOST_LOSS: f64 = 10.0;
/// A variable that joins the main parent is no longer dropped, which saves work and steadies the passes.
const MAIN_BONUS: f64 = 1.3;
/// A larger shield also means more links, which cost as much as this many entries.
const LINK_ENTRIES: f32 = 30.0;

/// The shields that take in each variable's strongest tables, up to regions of `entries` entries.
pub fn first_shields(ordered: &Ordered, entries: usize) -> Vec<Scope> {
    let (count, tables) = (ordered.states.len(), &ordered.tables);
    let hosts =
        (0..tables.len()).map(|table| (ordered.axes(table).max().unwrap_or(0) as usize, table as u32));
    let hosted = Lists::new(count, hosts);
    let strength =
        |values: &[f64]| Extent::of(values).peak - values.iter().copied().fold(f64::INFINITY, f64::min);
    let shield = |position: usize| {
        let mut own: SmallVec<[(f64, u32); 8]> = hosted
            .of(position)
            .iter()
            .map(|&table| (strength(ordered.values(table as usize)), table))
            .collect();
        own.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut scope = Scope::from_slice(&[position as u32]);
        for (_, table) in own {
            let mut wider = scope.clone();
            wider.extend(ordered.axes(table as usize).filter(|variable| !scope.contains(variable)));
            if ordered.size(wider.iter().copied()) <= entries.max(ordered.values(table as usize).len()) {
                scope = wider;
            }
        }
        scope.sort_unstable_by(|a, b| b.cmp(a));
        Scope::from_slice(&scope[1..])
    };
    threads::tabulate(count, 256, shield)
}

/// Grows shields from the graph alone, up to regions of `entries` entries: the variables of a shield are joined
/// to each other, as elimination would join them. Each round reaches one step further.
pub fn fill(ordered: &Ordered, shields: &mut [Scope], entries: usize, control: &Control) -> Result<(), Stop> {
    // On a grid, the first round makes regions of 2^4 entries, and each further one doubles them.
    for _ in 4..=entries.ilog2() {
        // Going from the last variable back keeps a shield evenly spread around its variable.
        for (position, own) in shields.to_vec().iter().enumerate().rev() {
            if position.is_multiple_of(4096) {
                control.check()?;
            }
            for (place, &host) in own.iter().enumerate() {
                let shield = &mut shields[host as usize];
                for &variable in &own[place + 1..] {
                    let size = || ordered.size(shield.iter().copied().chain([host, variable]));
                    if !shield.contains(&variable) && size() <= entries {
                        shield.insert(shield.partition_point(|&other| other > variable), variable);
                    }
                }
            }
        }
    }
    Ok(())
}

/// What the bound may gain if `variable` joins the shield of `host`.
#[derive(Clone, Copy, Default)]
struct Candidate {
    host: u32,
    variable: u32,
    gain: f32,
}

impl RegionGraph {
    /// Larger shields with about `extra` more entries in all, or `None` if no shield is worth growing.
    /// No region grows past `largest` entries. The beliefs must be up to date.
    pub fn wider_shields(
        &self,
        ordered: &Ordered,
        mut extra: f64,
        largest: usize,
        control: &Control,
    ) -> Result<Option<Vec<Scope>>, Stop> {
        let around = self.around(ordered);
        let search = |(task, regions): (usize, &[Region])| {
            let mut found = Vec::new();
            for (index, region) in (8 * task..).zip(regions).filter(|(_, region)| region.dropped > 1) {
                control.check()?;
                found.extend(with_scratch(|scratch| candidates(around, index, region, scratch)));
            }
            Ok(found)
        };
        let found = threads::try_map(self.regions.chunks(8).enumerate(), search)?;
        let by_host =
            Lists::new(ordered.states.len(), found.iter().flatten().map(|&own| (own.host as usize, own)));
        drop(found);
        let merge = |host: usize| {
            let mut own = by_host.of(host).to_vec();
            own.sort_by_key(|candidate| candidate.variable);
            own.dedup_by(|next, first| {
                first.gain += if next.variable == first.variable { next.gain } else { 0.0 };
                next.variable == first.variable
            });
            own
        };
        let candidates = threads::tabulate(ordered.states.len(), 64, merge).concat();
        let mut shields = self.shields();
        let mut sizes: Vec<usize> =
            self.wiring.region_of.iter().map(|&index| self.regions[index as usize].size()).collect();
        let added = |candidate: Candidate, sizes: &[usize]| {
            sizes[candidate.host as usize] * (ordered.states[candidate.variable as usize] as usize - 1)
        };
        // The bits of a positive float sort as it does.
        let worth = |candidate: Candidate, sizes: &[usize]| {
            (candidate.gain / (LINK_ENTRIES + added(candidate, sizes) as f32)).to_bits()
        };
        let mut queue: BinaryHeap<(u32, u32)> =
            candidates.iter().zip(0..).map(|(&candidate, index)| (worth(candidate, &sizes), index)).collect();
        let mut has_grown = false;
        while let Some((listed, index)) = queue.pop().filter(|_| extra > 0.0) {
            if queue.len().is_multiple_of(4096) {
                control.check()?;
            }
            let candidate = candidates[index as usize];
            let (host, cost) = (candidate.host as usize, added(candidate, &sizes));
            if worth(candidate, &sizes) < listed {
                queue.push((worth(candidate, &sizes), index));
            } else if sizes[host] + cost <= largest {
                let place = shields[host].partition_point(|&other| other > candidate.variable);
                shields[host].insert(place, candidate.variable);
                sizes[host] += cost;
                extra -= cost as f64;
                has_grown = true;
            }
        }
        Ok(has_grown.then_some(shields))
    }
}

fn candidates(
    around: Around,
    index: usize,
    region: &Region,
    scratch: &mut Scratch,
) -> SmallVec<[Candidate; 8]> {
    vectorized!(|math| {
        scratch.sum_out(math, around, index, region);
        fold_rows(&scratch.residual, region.kept as usize, &mut scratch.top, simd::max);
        join_rows(&mut scratch.residual, &scratch.top, |value, top| simd::max(-MOST_LOSS, value - top));
        // `totals` gets the beliefs, `choice` those of most entropy, and `residual` their losses.
        scratch.recall_choice(region);
        scratch.totals.clone_from(&scratch.choice);
        scratch.choice.fill(1.0 / f64::from(region.dropped));
        scratch.fit_choice(around, region, if region.links.len() > 2 { 2 } else { 1 });
        join_rows(&mut scratch.totals, region.belief(), |a, b| a * b);
        join_rows(&mut scratch.choice, region.belief(), |a, b| a * b);
        join_rows(&mut scratch.residual, &scratch.choice, |a, b| a * b);
        let loss = -simd::reduce(&scratch.residual, 0.0, |x| x, |a, b| a + b);

        let mut found = SmallVec::new();
        for &host in region.shield() {
            let parent = around.wiring.region_of[host as usize];
            let held = &around.region(parent).axes;
            for &variable in region.shield().iter().filter(|&&other| other < host && !held.contains(&other)) {
                let link = region
                    .shield()
                    .iter()
                    .copied()
                    .filter(|other| *other == variable || held.contains(other));
                let size = around.ordered.size(link.clone());
                let walk = scratch.walk.plan(&around.ordered.states, region.shield(), link);
                walk.collect(&scratch.totals, &mut scratch.mine, size);
                walk.collect(&scratch.choice, &mut scratch.theirs, size);
                walk.collect(&scratch.residual, &mut scratch.top, size);
                join_rows(&mut scratch.mine, &scratch.theirs, |belief, plain| belief / (plain + NEGLIGIBLE));
                join_rows(&mut scratch.mine, &scratch.top, |a, b| a * b);
                let gain = loss + simd::reduce(&scratch.mine, 0.0, |x| x, |a, b| a + b);
                let gain = if parent == region.links[0].parent { gain * MAIN_BONUS } else { gain };
                if gain > 1e-12 {
                    found.push(Candidate { host, variable, gain: gain as f32 });
                }
            }
        }
        found
    })
}
