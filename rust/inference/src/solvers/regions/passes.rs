//! What a region does in a pass: up for a bound and better side messages, and down for beliefs.
//!
//! A region adds its tables and its children's messages, sums out its own variable, and takes off its side
//! messages. Its main message is the maximum of what is left over the dropped variables. So its messages add
//! up to no less than its sum, and the pass gives an upper bound whatever the side messages are.
//!
//! The bound is least when each region's beliefs agree with its parents' on every link, and put weight only
//! where the maximum is reached. Beliefs about dropped variables therefore take proximal steps toward the
//! maximum, and each side message is the multiplier that keeps its link in agreement (Sinkhorn's scaling).

use std::cell::RefCell;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, Math};
use boundwise_tables::table::Extent;

use super::graph::{Link, Region};
use super::visits::Around;
use super::walk::{Walk, fold_rows, join_rows};

/// Beliefs below this count as equal. They only steer the messages, so the bound does not depend on it.
pub const NEGLIGIBLE: f64 = 1e-30;
/// A step starts from no smaller belief in a dropped state, so that a state that was given up can come back.
const FLOOR: f64 = 1e-3;
/// The share of its old beliefs that a region keeps. With none, cold regions swing between tied states.
const INERTIA: f64 = 0.35;
/// How much each child of a parent shortens the steps of the others.
const CROWDING: f64 = 0.7;

#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    /// Keeps the side messages, and makes beliefs afresh at this temperature.
    Start(f64),
    /// Takes one proximal step at this temperature.
    Tighten(f64),
    /// Takes the minimum in place of the maximum, which gives a lower bound. Beliefs are kept.
    Lower,
}

#[derive(Default)]
pub struct Scratch {
    pub walk: Walk,
    /// Over the whole region: the shares of its own variable's states, in proportion to `totals`.
    pub shares: Vec<f64>,
    parent: Vec<f64>,
    /// Over the shield.
    pub totals: Vec<f64>,
    pub residual: Vec<f64>,
    pub choice: Vec<f64>,
    pub weighted: Vec<f64>,
    /// Over a link.
    pub top: Vec<f64>,
    pub mine: Vec<f64>,
    pub theirs: Vec<f64>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

pub fn with_scratch<T>(work: impl FnOnce(&mut Scratch) -> T) -> T {
    SCRATCH.with_borrow_mut(work)
}

impl Scratch {
    /// Fills `shares`, `totals` and `residual`, the region's sum less its side messages. Returns a bound on
    /// the rounding error of any residual.
    ///
    /// A sum of n terms is off by at most n ε times the sum of their magnitudes. The logarithm of a sum of K
    /// exponentials passes that error on, and adds under (K + 16) ε (1 + magnitude) of its own.
    #[inline(always)]
    pub fn sum_out<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        around: Around,
        index: usize,
        region: &Region,
    ) -> f64 {
        let Around { ordered, wiring, .. } = around;
        let (tables, children) = (wiring.tables.of(index), wiring.children.of(index));
        let table = |&table: &u32| ordered.tables[table as usize];
        self.shares.clear();
        self.shares.resize(region.size(), -tables.iter().map(|index| table(index).peak).sum::<f64>());
        let mut magnitude = 1.0;
        for index in tables {
            magnitude += 2.0 * f64::from(table(index).magnitude);
            let walk = self.walk.plan(&ordered.states, &region.axes, ordered.axes(*index as usize));
            walk.spread(&mut self.shares, ordered.values(*index as usize), |a, b| a + b);
        }
        for &(child, number) in children {
            let child = around.region(child);
            let link = child.links[number as usize];
            magnitude += child.magnitude;
            let walk = self.walk.plan(&ordered.states, &region.axes, child.shared(link.mask));
            walk.spread(&mut self.shares, child.message(link), |a, b| a + b);
        }
        let size = region.shield_size();
        fold_rows(&self.shares, size, &mut self.residual, simd::max);
        if region.own == 1 {
            self.shares.fill(1.0);
            self.totals.clone_from(&self.shares);
        } else {
            if region.own == 2 {
                let (first, second) = self.shares.split_at_mut(size);
                for (a, b) in first.iter_mut().zip(second) {
                    let lesser = math.exp(-(*a - *b).abs());
                    (*a, *b) = if *a < *b { (lesser, 1.0) } else { (1.0, lesser) };
                }
            } else {
                join_rows(
                    &mut self.shares,
                    &self.residual,
                    #[inline(always)]
                    |value, top| math.exp(value - top),
                );
            }
            fold_rows(&self.shares, size, &mut self.totals, |a, b| a + b);
            join_rows(
                &mut self.residual,
                &self.totals,
                #[inline(always)]
                |top, total| top + math.ln(total),
            );
        }
        for &link in region.links.iter().skip(1) {
            magnitude += largest(region.message(link));
            let walk = self.walk.plan(&ordered.states, region.shield(), region.shared(link.mask));
            walk.spread(&mut self.residual, region.message(link), |a, b| a - b);
        }
        let terms = 2 * tables.len() + children.len() + 4 * region.links.len() + region.own as usize + 16;
        terms as f64 * f64::EPSILON * (magnitude + f64::from(region.own))
    }

    /// Fills `theirs` with the parent's beliefs on a link.
    #[inline(always)]
    fn pull(&mut self, around: Around, region: &Region, link: Link) {
        let parent = around.region(link.parent);
        self.parent.clear();
        self.parent.extend(parent.conditional.iter().map(|&share| f64::from(share)));
        join_rows(&mut self.parent, parent.belief(), |a, b| a * b);
        let walk = self.walk.plan(&around.ordered.states, &parent.axes, region.shared(link.mask));
        walk.collect(&self.parent, &mut self.theirs, link.size as usize);
    }

    /// Fills `choice` with the region's beliefs in the dropped variables, given the kept ones.
    #[inline(always)]
    pub fn recall_choice(&mut self, region: &Region) {
        self.choice.clear();
        self.choice.resize(region.shield_size(), 0.0);
        for row in region.conditional.chunks_exact(region.shield_size()) {
            self.choice.iter_mut().zip(row).for_each(|(total, &share)| *total += f64::from(share));
        }
    }

    #[inline(always)]
    pub fn normalise_choice(&mut self, region: &Region) {
        fold_rows(&self.choice, region.kept as usize, &mut self.top, |a, b| a + b);
        self.top.iter_mut().for_each(|total| *total = 1.0 / simd::max(*total, 1e-200));
        join_rows(&mut self.choice, &self.top, |a, b| a * b);
    }

    /// Fills `theirs` with the ratio of the parent's beliefs on a side link to those of `choice`, and leaves
    /// `walk` planned from the shield to that link.
    #[inline(always)]
    pub fn compare(&mut self, around: Around, region: &Region, link: Link) {
        self.theirs.clear();
        self.theirs.extend_from_slice(region.parent_belief(link));
        self.weighted.clone_from(&self.choice);
        join_rows(&mut self.weighted, region.belief(), |a, b| a * b);
        let walk = self.walk.plan(&around.ordered.states, region.shield(), region.shared(link.mask));
        walk.collect(&self.weighted, &mut self.mine, link.size as usize);
        join_rows(&mut self.theirs, &self.mine, |theirs, mine| (theirs + NEGLIGIBLE) / (mine + NEGLIGIBLE));
    }

    /// Scales `choice` until it nearly agrees with all the side links.
    #[inline(always)]
    pub fn fit_choice(&mut self, around: Around, region: &Region, rounds: usize) {
        for _ in 0..rounds {
            for &link in &region.links[1..] {
                self.compare(around, region, link);
                self.walk.spread(&mut self.choice, &self.theirs, |a, b| a * b);
                self.normalise_choice(region);
            }
        }
    }
}

#[inline(always)]
fn largest(values: &[f64]) -> f64 {
    simd::reduce(values, 0.0, f64::abs, simd::max)
}

#[inline(always)]
pub fn send<const FUSED: bool>(
    math: Math<FUSED>,
    around: Around,
    index: usize,
    region: &mut Region,
    pass: Pass,
    scratch: &mut Scratch,
) {
    region.rounding = scratch.sum_out(math, around, index, region);
    let kept = region.kept as usize;
    if let Pass::Start(temperature) | Pass::Tighten(temperature) = pass {
        if region.dropped > 1 {
            fold_rows(&scratch.residual, kept, &mut scratch.top, simd::max);
            scratch.weighted.clone_from(&scratch.residual);
            let coldness = temperature.recip();
            join_rows(
                &mut scratch.weighted,
                &scratch.top,
                #[inline(always)]
                |value, top| math.exp(simd::max(-200.0, (value - top) * coldness)),
            );
            if pass == Pass::Start(temperature) {
                scratch.choice.clone_from(&scratch.weighted);
            } else {
                scratch.recall_choice(region);
                join_rows(&mut scratch.choice, &scratch.weighted, |old, gain| simd::max(old, FLOOR) * gain);
            }
            scratch.normalise_choice(region);
            if pass == Pass::Tighten(temperature) {
                for number in 1..region.links.len() {
                    shift(math, around, region, region.links[number], temperature, scratch);
                }
            }
            join_rows(&mut scratch.totals, &scratch.choice, |total, choice| choice / simd::max(total, 1.0));
        } else {
            scratch.totals.iter_mut().for_each(|total| *total = 1.0 / simd::max(*total, 1.0));
        }
        let inertia = if pass == Pass::Start(temperature) { 0.0 } else { INERTIA };
        if region.conditional.is_empty() {
            region.conditional = vec![0.0; region.size()].into();
        }
        let size = region.shield_size();
        for (row, shares) in region.conditional.chunks_exact_mut(size).zip(scratch.shares.chunks_exact(size))
        {
            for ((belief, share), scale) in row.iter_mut().zip(shares).zip(&scratch.totals) {
                *belief =
                    simd::max(share * scale * (1.0 - inertia) + inertia * f64::from(*belief), NEGLIGIBLE)
                        as f32;
            }
        }
    }
    match pass {
        Pass::Lower => fold_rows(&scratch.residual, kept, &mut scratch.top, |a, b| if b < a { b } else { a }),
        _ => fold_rows(&scratch.residual, kept, &mut scratch.top, simd::max),
    }
    let Extent { peak, floor } = Extent::of(&scratch.top);
    let (level, range) = if peak == LOG_ZERO { (0.0, 0.0) } else { (peak, peak - floor) };
    if let Some(&link) = region.links.first() {
        region.message_mut(link).iter_mut().zip(&scratch.top).for_each(|(entry, top)| *entry = top - level);
    }
    region.constant = peak;
    region.magnitude = range;
    for number in 1..region.links.len() {
        region.magnitude = region.magnitude.max(largest(region.message(region.links[number])));
    }
    // The steps were added to the side messages and taken off the residual apart, and the peak was taken out.
    region.rounding += (4 * region.links.len()) as f64 * f64::EPSILON * (region.magnitude + level.abs());
}

/// Shifts cost along a side link, so that the beliefs at its two ends come to agree.
#[inline(always)]
fn shift<const FUSED: bool>(
    math: Math<FUSED>,
    around: Around,
    region: &mut Region,
    link: Link,
    temperature: f64,
    scratch: &mut Scratch,
) {
    scratch.compare(around, region, link);
    // The parent's beliefs move too, and all its children push them at once.
    let crowd = around.wiring.children.of(link.parent as usize).len() as f64;
    let step = 1.0 / (1.0 / temperature + CROWDING * crowd);
    let power = step / temperature;
    for (ratio, change) in scratch.theirs.iter_mut().zip(&mut scratch.mine) {
        let log = math.ln(*ratio);
        (*ratio, *change) = (math.exp(power * log), step * log);
    }
    join_rows(region.message_mut(link), &scratch.mine, |message, change| message - change);
    scratch.walk.spread(&mut scratch.residual, &scratch.mine, |a, b| a + b);
    scratch.walk.spread(&mut scratch.choice, &scratch.theirs, |a, b| a * b);
    scratch.normalise_choice(region);
}

#[inline(always)]
pub fn receive(around: Around, region: &mut Region, fits: usize, scratch: &mut Scratch) {
    if region.links.is_empty() {
        region.values[0] = 1.0;
    }
    for number in 0..region.links.len() {
        let link = region.links[number];
        scratch.pull(around, region, link);
        let scale = simd::reduce(&scratch.theirs, 0.0, |x| x, |a, b| a + b).recip();
        let beliefs = &mut region.values[link.start as usize..][..link.size as usize];
        join_rows(beliefs, &scratch.theirs, |_, belief| simd::max(belief * scale, NEGLIGIBLE * NEGLIGIBLE));
    }
    if region.dropped > 1 {
        scratch.recall_choice(region);
        scratch.totals.clone_from(&scratch.choice);
        scratch.fit_choice(around, region, fits);
        join_rows(&mut scratch.choice, &scratch.totals, |new, old| new / old);
        for row in region.conditional.chunks_exact_mut(scratch.choice.len()) {
            for (share, ratio) in row.iter_mut().zip(&scratch.choice) {
                *share = simd::max(f64::from(*share) * ratio, NEGLIGIBLE) as f32;
            }
        }
    }
}
