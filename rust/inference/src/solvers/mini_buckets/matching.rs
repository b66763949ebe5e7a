//! Tightens one split bucket: cost shifts match its beliefs, and weights match its entropies.
//!
//! A state that one mini-bucket's belief rules out becomes a zero in all of them.

use std::ops::Range;
use std::sync::Mutex;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Stop, simd, threads, vectorized};

use super::{MiniBuckets, Side};
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::table::{Table, joint_states};

/// The least weight, before normalising, as a share of an even one.
const LEAST_WEIGHT: f64 = 0.01;
/// The relative change of a weight that measures the slope of its message.
const NUDGE: f64 = 1e-4;

impl MiniBuckets {
    /// The bucket's messages must be up to date. They are not afterwards.
    pub(super) fn match_beliefs(&self, kernel: Kernel, bucket: usize, reweigh: bool) -> Result<(), Stop> {
        let (minis, groups) = (self.minis(bucket), &self.partition.buckets[bucket].groups);
        let measured = minis.clone().filter(|_| reweigh);
        let entropies =
            self.for_each_mini(measured, |mini| self.conditional_entropy(kernel, bucket, mini))?;
        let shared = self.match_group(kernel, bucket, 0)?;
        // The weights of a smaller group may add up to zero in a lower bound.
        if self.side == Side::Upper {
            let entries = |&group: &usize| {
                groups[group]
                    .members
                    .iter()
                    .map(|&mini| self.partition.minis[mini].entries)
                    .fold(0.0, f64::max)
            };
            let mut first = 1;
            for wave in groups[1..].chunk_by(|a, b| a.wave == b.wave) {
                self.for_each(first..first + wave.len(), entries, |group| {
                    self.match_group(kernel, bucket, group).map(drop)
                })?;
                first += wave.len();
            }
        }
        if !reweigh || shared.is_zero() {
            return Ok(());
        }
        let context = kernel.sum(&[(&shared).into()], &shared.scope[..shared.scope.len() - 1])?;
        let old: Vec<f64> = minis.clone().map(|mini| self.weight(mini)).collect();
        let new = reweighed(&old, &entropies, entropy(&shared) - entropy(&context), self.step);
        minis.zip(&new).for_each(|(mini, &weight)| self.set_weight(mini, weight));
        // A mini-bucket holds about the belief to the power of its weight, so that moves with it.
        self.shift(kernel, bucket, 0, |place| {
            let power = new[place] - old[place];
            let terms = vec![Term { table: &shared, power }, Term { table: &context, power: -power }];
            if power == 0.0 { Vec::new() } else { terms }
        })
    }

    /// Moves the members' beliefs to their weighted geometric mean, and returns it.
    fn match_group(&self, kernel: Kernel, bucket: usize, index: usize) -> Result<Table, Stop> {
        let group = &self.partition.buckets[bucket].groups[index];
        let weights: Vec<f64> = group.members.iter().map(|&mini| self.weight(mini)).collect();
        let total: f64 = weights.iter().sum();
        let belief = |mini| kernel.sum(&self.belief(bucket, mini).terms(), &group.scope);
        let beliefs = self.for_each_mini(group.members.iter().copied(), belief)?;
        let terms: Vec<Term> = beliefs
            .iter()
            .zip(&weights)
            .map(|(table, weight)| Term { table, power: weight / total })
            .collect();
        let mean = kernel.sum(&terms, &group.scope)?;
        let step = self.step;
        self.shift(kernel, bucket, index, |place| {
            let power = step * weights[place];
            vec![Term { table: &mean, power }, Term { table: &beliefs[place], power: -power }]
        })?;
        Ok(mean)
    }

    /// Multiplies each shift but the last by `change(place)`, and makes the last cancel them.
    fn shift<'a>(
        &self,
        kernel: Kernel,
        bucket: usize,
        index: usize,
        change: impl Fn(usize) -> Vec<Term<'a>> + Sync,
    ) -> Result<(), Stop> {
        let scope = &self.partition.buckets[bucket].groups[index].scope;
        let (closing, others) = self.shifts[bucket][index].split_last().expect("a group has members");
        // Each new table is written over an old one. The closing shift lends its room meanwhile.
        let spares = Mutex::new(Vec::from_iter(closing.take()));
        let spare = || spares.lock().expect("no task panicked").pop();
        let entries = joint_states(kernel.states, scope);
        let new = self.for_each(
            0..others.len(),
            |_| entries,
            |place| {
                let (before, mut terms) = (others[place].take(), change(place));
                terms.extend(before.as_ref().map(Term::from));
                let new = kernel.eliminate(&terms, scope, Reduce::Sum, spare())?;
                spares.lock().expect("no task panicked").extend(before);
                Ok(new)
            },
        )?;
        let inverses: Vec<Term> = new.iter().map(|table| Term { table, power: -1.0 }).collect();
        closing.set(kernel.eliminate(&inverses, scope, Reduce::Sum, spare())?);
        others.iter().zip(new).for_each(|(shift, table)| shift.set(table));
        Ok(())
    }

    /// The entropy of the bucket's variable given the rest: the slope of the bound in the weight.
    fn conditional_entropy(&self, kernel: Kernel, bucket: usize, mini: usize) -> Result<f64, Stop> {
        let (message, weight) = (self.message(mini), self.weight(mini));
        let nudged = kernel.eliminate(
            &self.inputs(bucket, mini, 1.0).terms(),
            &message.scope,
            Reduce::Power(weight * (1.0 + NUDGE)),
            None,
        )?;
        let outside = self.outside[mini].read();
        let outside = outside.as_deref().map_or(&[0.0][..], Table::values);
        let (message, nudged) = (message.values(), nudged.values());
        let rise = expectation(message.len(), |range, logs, values| {
            for ((log, own), other) in
                logs.iter_mut().zip(&message[range.clone()]).zip(&outside[range.clone()])
            {
                *log = own + other;
            }
            for ((value, own), nudged) in values.iter_mut().zip(&message[range.clone()]).zip(&nudged[range]) {
                *value = nudged - own;
            }
        });
        Ok(rise.1 / (weight * NUDGE))
    }
}

/// With shifts at their best, the slack of a mini-bucket is about V / weight, and the information
/// that its context has about the variable is V / weight². So the best weight goes as √V.
fn reweighed(weights: &[f64], entropies: &[f64], unconditional: f64, step: f64) -> Vec<f64> {
    let highest = entropies.iter().copied().fold(0.0, f64::max);
    let lowest = entropies.iter().copied().fold(highest, f64::min);
    let ceiling = unconditional.max(highest + 0.1 * (highest - lowest)) + 1e-4;
    let moved = |(weight, entropy): (&f64, &f64)| weight * (ceiling - entropy).powf(0.5 * step);
    let mut new: Vec<f64> = weights.iter().zip(entropies).map(moved).collect();
    for least in [LEAST_WEIGHT / weights.len() as f64, 0.0] {
        let total: f64 = new.iter().sum();
        new.iter_mut().for_each(|weight| *weight = (*weight / total).max(least));
    }
    new
}

/// The entropy of a table, taken as a distribution.
fn entropy(table: &Table) -> f64 {
    let (total, mean) = expectation(table.values().len(), |range, logs, values| {
        logs.copy_from_slice(&table.values()[range]);
        values.copy_from_slice(logs);
    });
    total - mean
}

/// ln Σ e^log, and the mean of the values under e^log. `fill` gives both for a range of entries.
fn expectation(length: usize, fill: impl Fn(Range<usize>, &mut [f64], &mut [f64]) + Sync) -> (f64, f64) {
    const CHUNK: usize = 1024;
    const TASK: usize = 8 * CHUNK;
    // A sum is its peak, and its mass and moment relative to that.
    let of_task = |first: usize| {
        let (mut logs, mut values) = (vec![0.0; length.min(CHUNK)], vec![0.0; length.min(CHUNK)]);
        let (mut peak, mut mass, mut moment) = (f64::MIN, 0.0, 0.0);
        for start in (first..length.min(first + TASK)).step_by(CHUNK) {
            let size = CHUNK.min(length - start);
            let (logs, values) = (&mut logs[..size], &mut values[..size]);
            fill(start..start + size, logs, values);
            vectorized!(|math| {
                let top = simd::reduce(logs, peak, |log| log, simd::max);
                for (log, value) in logs.iter_mut().zip(values.iter_mut()) {
                    *log = math.exp(*log - top);
                    *value = if *log > 0.0 { *log * *value } else { 0.0 };
                }
                let fade = math.exp(peak - top);
                mass = mass * fade + simd::reduce(logs, 0.0, |x| x, |a, b| a + b);
                moment = moment * fade + simd::reduce(values, 0.0, |x| x, |a, b| a + b);
                peak = top;
            });
        }
        (peak, mass, moment)
    };
    let sums = threads::map((0..length).step_by(TASK), of_task);
    let peak = sums.iter().map(|sum| sum.0).fold(f64::MIN, f64::max);
    let (mut mass, mut moment) = (0.0, 0.0);
    for (own_peak, own_mass, own_moment) in sums {
        let fade = (own_peak - peak).exp();
        (mass, moment) = (mass + fade * own_mass, moment + fade * own_moment);
    }
    if mass > 0.0 { (peak + mass.ln(), moment / mass) } else { (LOG_ZERO, 0.0) }
}
