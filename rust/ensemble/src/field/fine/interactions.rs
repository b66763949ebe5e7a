//! How the classes of neighbouring cells attract each other, learned from the members' shapes.
//!
//! Two members that differ at a cell could have had each other's class there. The odds against that swap
//! depend on their neighbours, and not on what is known about the place, which cancels. So the
//! interactions are a logistic regression on such swaps, and a pattern that all members share is not
//! mistaken for a shape.

use boundwise_core::random::Stream;
use boundwise_core::{Control, Result};
use rand::RngExt;

use super::logistic::Cases;
use crate::Class;
use crate::field::lattice::{Lattice, NO_CLASS};
use crate::work::pace;

/// The regression has this many swaps for each member, within these ends, as a larger ensemble can show finer
/// errors. The search for them ends after this many tries for each.
const SWAPS_PER_MEMBER: usize = 25;
const SWAPS: [usize; 2] = [20_000, 200_000];
const TRIES_PER_SWAP: usize = 100;
/// Swaps deep inside a body say little, so where fewer than this share of the contacts are borders, only one
/// in up to `MOST_THINNING` is kept, and counts for the others.
const MANY_BORDERS: f64 = 0.25;
const MOST_THINNING: f64 = 16.0;
/// The prior standard deviation of an interaction between cells that touch. It falls with their distance.
const SPREAD: f64 = 2.0;

/// ln P(member) has a term `[lag][class][class of the later cell]` for each pair of neighbours.
pub struct Interactions {
    pub classes: usize,
    pub terms: Vec<f64>,
}

impl Interactions {
    /// `contacts` is how often each pair of classes touches.
    pub fn learn(
        lattice: &Lattice,
        members: &[Class],
        contacts: &[f64],
        random: &mut Stream,
        control: &Control,
    ) -> Result<Self> {
        let (classes, cells) = (contacts.len().isqrt(), lattice.cells());
        let lay_out = |member| Ok(control.check().map(|()| lattice.lay_out(member))?);
        let layouts = members.chunks_exact(cells).map(lay_out).collect::<Result<Vec<_>>>()?;
        let basis = Basis::new(lattice, contacts, classes);
        let inner: f64 = contacts.iter().step_by(classes + 1).sum();
        let borders = 1.0 - inner / contacts.iter().sum::<f64>().max(1.0);
        let thinning = (MANY_BORDERS / borders).powi(2).clamp(1.0, MOST_THINNING) as u32;
        let coefficients =
            swaps(lattice, &layouts, &basis, thinning, random, control)?.fit(&basis.precisions, control)?;
        let term = |parts: &Vec<(usize, f32)>| {
            parts.iter().map(|&(index, value)| coefficients[index] * f64::from(value)).sum()
        };
        Ok(Self { classes, terms: basis.parts.iter().map(term).collect() })
    }

    /// The term of a cell of class `own` with the neighbour at `lag`, which comes `later` or earlier.
    pub fn term(&self, lag: usize, later: bool, own: usize, other: usize) -> f64 {
        self.terms[index(self.classes, lag, later, own, other)]
    }
}

fn index(classes: usize, lag: usize, later: bool, own: usize, other: usize) -> usize {
    let (first, second) = if later { (own, other) } else { (other, own) };
    (lag * classes + first) * classes + second
}

/// Each term as a sum of a few coefficients. A coefficient for each term would be too many to learn.
///
/// At every lag, each class has its own liking for itself. Cells that touch have a term for each ordered
/// pair of classes, which can forbid a contact. With four classes or more, every lag also has a multiple
/// of one table that says which classes lie near each other; with fewer, that would add nothing.
struct Basis {
    classes: usize,
    /// For each term, its coefficients and their factors.
    parts: Vec<Vec<(usize, f32)>>,
    precisions: Vec<f64>,
}

impl Basis {
    fn new(lattice: &Lattice, contacts: &[f64], classes: usize) -> Self {
        let square = classes * classes;
        let nearness = if classes > 3 { nearness(contacts, classes) } else { Vec::new() };
        let mut parts = vec![Vec::new(); lattice.lags.len() * square];
        let mut precisions = Vec::new();
        for (lag, table) in lattice.lags.iter().zip(parts.chunks_exact_mut(square)) {
            let mut add = |factors: &mut dyn Iterator<Item = (usize, f32)>| {
                factors.for_each(|(pair, factor)| table[pair].push((precisions.len(), factor)));
                precisions.push(lag.squared_length as f64 / SPREAD.powi(2));
            };
            if classes == 2 {
                add(&mut [(0, 1.0), (3, 1.0)].into_iter());
                continue;
            }
            for pair in (0..square).filter(|pair| lag.squared_length == 1 || pair % (classes + 1) == 0) {
                add(&mut [(pair, 1.0)].into_iter());
            }
            if !nearness.is_empty() {
                add(&mut nearness.iter().copied().enumerate());
            }
        }
        Self { classes, parts, precisions }
    }

    /// Adds the features of `own` at `place`, less those of `swapped` there.
    fn add(&self, lattice: &Lattice, layout: &[Class], place: usize, swapped: Class, features: &mut [f32]) {
        for (at, lag) in lattice.lags.iter().enumerate() {
            for (later, other) in [(true, layout[place + lag.step]), (false, layout[place - lag.step])] {
                if other != NO_CLASS {
                    for (own, sign) in [(layout[place], 1.0), (swapped, -1.0)] {
                        let parts = &self.parts[index(self.classes, at, later, own.into(), other.into())];
                        parts.iter().for_each(|&(index, factor)| features[index] += sign * factor);
                    }
                }
            }
        }
    }
}

/// For each pair of classes, the log of how often they touch against how often each touches itself,
/// scaled to lie between -1 and 1.
fn nearness(contacts: &[f64], classes: usize) -> Vec<f32> {
    let log = |a: usize, b: usize| contacts[a * classes + b].ln_1p();
    let pairs = (0..contacts.len()).map(|pair| (pair / classes, pair % classes));
    let table: Vec<f64> = pairs.map(|(a, b)| log(a, b) - 0.5 * (log(a, a) + log(b, b))).collect();
    let largest = table.iter().fold(1.0, |largest: f64, entry| largest.max(entry.abs()));
    table.iter().map(|entry| (entry / largest) as f32).collect()
}

/// A sample of the swaps, weighted so that each entry of the ensemble takes part in one.
///
/// One partner among as many as there are members comes from another cell. So members that are all alike
/// still show their shapes, and the evidence of a large ensemble outweighs that guess.
fn swaps(
    lattice: &Lattice,
    layouts: &[Vec<Class>],
    basis: &Basis,
    thinning: u32,
    random: &mut Stream,
    control: &Control,
) -> Result<Cases> {
    let (size, entries) = (layouts.len(), layouts.len() * lattice.cells());
    let on_a_border = |layout: &[Class], place: usize| {
        let mut classes =
            lattice.touching(place).map(|place| layout[place]).filter(|&class| class != NO_CLASS);
        classes.next().is_none_or(|first| classes.any(|class| class != first)) || lattice.contacts().len() < 2
    };
    let (mut cases, mut features) = (Cases::default(), vec![0.0; basis.precisions.len()]);
    let mut tries = 0;
    let wanted = (SWAPS_PER_MEMBER * size).clamp(SWAPS[0], SWAPS[1]);
    while cases.len() < wanted && tries < (TRIES_PER_SWAP * wanted).min(entries.saturating_mul(size + 1)) {
        pace(control, tries)?;
        tries += 1;
        let (first, second) = (random.random_range(0..size), random.random_range(0..size));
        let mut draw_place = || lattice.places[random.random_range(0..lattice.cells())] as usize;
        let here = draw_place();
        let there = if first == second { draw_place() } else { here };
        let (first, second) = (&layouts[first], &layouts[second]);
        if first[here] == second[there] {
            continue;
        }
        let thinning = if on_a_border(first, here) && on_a_border(second, there) { 1 } else { thinning };
        if random.random_range(0..thinning) == 0 {
            basis.add(lattice, first, here, second[there], &mut features);
            basis.add(lattice, second, there, first[here], &mut features);
            cases.take(&mut features, thinning.into());
        }
    }
    // A sample cannot hold more evidence than the tries that it was drawn from.
    cases.scale_weights((0.5 * entries as f64 / tries as f64).min(1.0));
    Ok(cases)
}
