//! Applies a coupling to an ensemble as a whole, so that chance adds as little noise as it can.
//!
//! At each site, the members that share a rule's row get its classes in fixed numbers, the expected ones
//! rounded at random, and chance picks who gets which. Each member still follows the coupling exactly,
//! whatever its place in the ensemble.

use std::ops::Range;

use boundwise_core::random::{Stream, stream, subseed};
use boundwise_core::{Control, Result};
use rand::RngExt;

use crate::work::{Purpose, each_chunk, pace};
use crate::{Class, Coupling};

/// Members share quotas in groups of this many, which threads take one at a time.
const GROUP: usize = Set::BITS as usize;
/// Two classes are turned into sets this many sites at a time.
const STRETCH: usize = 256;

/// Some members of a group, with a bit for each.
type Set = u64;

pub fn apply(coupling: &Coupling, members: &mut [Class], seed: u64, control: &Control) -> Result<()> {
    let (classes, rules) = (coupling.classes(), coupling.rules());
    let sites = rules.len() / classes.pow(3);
    let seed = subseed(seed, Purpose::Update as u64);
    each_chunk(members, GROUP * sites, 1, |index, group| match classes {
        2 => apply_to_binary_group(rules.as_chunks().0, group, stream(seed, index), control),
        _ => apply_to_group(rules, classes, group, stream(seed, index), control),
    })
}

/// Works on sets of members, so a site costs time only for the members that change.
fn apply_to_binary_group(
    rules: &[[f64; 8]],
    members: &mut [Class],
    mut random: Stream,
    control: &Control,
) -> Result<()> {
    let sites = rules.len();
    let all = Set::MAX >> (GROUP - members.len() / sites);
    let mut left: Set = 0;
    for first in (0..sites).step_by(STRETCH) {
        control.check()?;
        let stretch = first..sites.min(first + STRETCH);
        for (own, site) in ones(members, sites, stretch.clone()).into_iter().zip(stretch) {
            let rule = &rules[site];
            let mut changing = 0;
            for (row, set) in
                [all & !(left | own), !left & own, left & !own, left & own].into_iter().enumerate()
            {
                let chance = rule[2 * row + 1 - row % 2];
                if set != 0 && chance > 0.0 {
                    changing |= pick(set, chance, &mut random);
                }
            }
            left = own ^ changing;
            while changing != 0 {
                members[changing.trailing_zeros() as usize * sites + site] ^= 1;
                changing &= changing - 1;
            }
        }
    }
    Ok(())
}

/// The members with class 1, for each site of a stretch.
fn ones(members: &[Class], sites: usize, stretch: Range<usize>) -> [Set; STRETCH] {
    let mut sets = [0; STRETCH];
    for (bit, member) in members.chunks_exact(sites).enumerate() {
        for (set, &own) in sets.iter_mut().zip(&member[stretch.clone()]) {
            *set |= Set::from(own) << bit;
        }
    }
    sets
}

/// A random part of `set`. Its size is `share` of the whole, rounded up or down at random.
#[inline]
fn pick(set: Set, share: f64, random: &mut Stream) -> Set {
    let count = set.count_ones();
    let quota = (f64::from(count) * share + random.random::<f64>()) as u32;
    if quota >= count {
        return set;
    }
    let mut rest = set;
    for taken in 0..quota {
        let later = (0..random.random_range(0..count - taken)).fold(rest, |bits, _| bits & (bits - 1));
        rest ^= 1 << later.trailing_zeros();
    }
    set ^ rest
}

fn apply_to_group(
    rules: &[f64],
    classes: usize,
    members: &mut [Class],
    mut random: Stream,
    control: &Control,
) -> Result<()> {
    let (square, cube) = (classes * classes, classes.pow(3));
    let sites = rules.len() / cube;
    let size = members.len() / sites;
    // For each row of a site's rule: the members that wait for a class, and the classes left to give.
    let (mut waiting, mut quotas) = (vec![0u32; square], vec![0u32; cube]);
    let (mut lefts, mut column) = (vec![0; size], vec![0; size]);
    for (site, rule) in rules.chunks_exact(cube).enumerate() {
        pace(control, site)?;
        for (member, own) in column.iter_mut().enumerate() {
            *own = members[member * sites + site];
        }
        waiting.fill(0);
        for (&left, &own) in lefts.iter().zip(&column) {
            waiting[usize::from(left) * classes + usize::from(own)] += 1;
        }
        let mut changes = 0;
        for row in (0..square).filter(|&row| waiting[row] > 0) {
            let quota = &mut quotas[row * classes..][..classes];
            share(waiting[row], &rule[row * classes..][..classes], random.random(), quota);
            changes += waiting[row] - quota[row % classes];
        }
        for (member, (&left, own)) in lefts.iter().zip(&mut column).enumerate() {
            if changes == 0 {
                break;
            }
            let row = usize::from(left) * classes + usize::from(*own);
            let quota = &mut quotas[row * classes..][..classes];
            if quota[usize::from(*own)] < waiting[row] {
                let new = draw(quota, random.random_range(0..waiting[row]));
                waiting[row] -= 1;
                changes -= u32::from(new != *own);
                (*own, members[member * sites + site]) = (new, new);
            }
        }
        std::mem::swap(&mut lefts, &mut column);
    }
    Ok(())
}

/// Splits `count` by systematic sampling: each quota is its expected value, rounded up or down.
pub fn share(count: u32, probabilities: &[f64], uniform: f64, quotas: &mut [u32]) {
    let (mut edge, mut given, mut last_possible) = (uniform, 0, 0);
    for (class, (quota, &probability)) in quotas.iter_mut().zip(probabilities).enumerate() {
        edge += f64::from(count) * probability;
        *quota = (edge as u32).min(count) - given;
        given += *quota;
        last_possible = if probability > 0.0 { class } else { last_possible };
    }
    // Rounding can leave the last edge just short of `count`.
    quotas[last_possible] += count - given;
}

/// Takes the ticket with this number out of the quotas, and returns its class.
pub fn draw(quotas: &mut [u32], mut ticket: u32) -> Class {
    let mut class = 0;
    while ticket >= quotas[class] {
        ticket -= quotas[class];
        class += 1;
    }
    quotas[class] -= 1;
    class as Class
}
