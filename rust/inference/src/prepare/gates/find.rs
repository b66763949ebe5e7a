//! Finds the gate that a table was written from: a noisy-MAX, of which the OR, the AND and the noisy-OR are
//! special cases, or a parity.
//!
//! A candidate is read from the rows in which at most one input is away from rest. It is kept only if it
//! gives every entry of the table, and what it misses them by goes into its rounding.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_model::gates::{Combine, Fold, Port};
use boundwise_model::{Entries, Factor, Values};
use smallvec::SmallVec;

/// Entries that differ by a smaller fraction count as equal.
const TOLERANCE: f64 = 1e-12;
const MOST_ENTRIES: usize = 1 << 16;
/// Checking a candidate takes this many operations for each entry.
const MOST_LEVELS: usize = 8;

pub fn gate(factor: &Factor, cardinalities: &[usize]) -> Option<Fold> {
    if factor.scope.len() < 3 || factor.size() > MOST_ENTRIES {
        return None;
    }
    let exponentials: Vec<f64>;
    let values: &[f64] = match &factor.values {
        Values::Plain(values) => values,
        Values::Logs(logs) => {
            exponentials = logs.iter().map(|log| log.exp()).collect();
            &exponentials
        }
        Values::Gate(_) => return None,
    };
    let (mut axes, mut stride) = (SmallVec::<[Axis; 8]>::new(), values.len());
    for &variable in &factor.scope {
        stride /= cardinalities[variable];
        axes.push(Axis { variable, states: cardinalities[variable], stride });
    }
    (0..axes.len()).rev().find_map(|place| {
        let mut inputs = axes.clone();
        let table = Conditional { values, output: inputs.remove(place), inputs };
        if !(2..=MOST_LEVELS).contains(&table.output.states) || !table.has_equal_row_sums() {
            return None;
        }
        let confirmed = |fold: Option<Fold>| table.confirmed(fold?, factor);
        confirmed(table.noisy_max(false))
            .or_else(|| confirmed(table.noisy_max(true)))
            .or_else(|| confirmed(table.parity()))
    })
}

#[derive(Clone, Copy)]
struct Axis {
    variable: usize,
    states: usize,
    stride: usize,
}

/// A table, with one of its axes taken as the output. A row is known by its first entry.
struct Conditional<'a> {
    values: &'a [f64],
    inputs: SmallVec<[Axis; 8]>,
    output: Axis,
}

impl Conditional<'_> {
    fn rows(&self) -> impl Iterator<Item = usize> {
        let Axis { states, stride, .. } = self.output;
        (0..self.values.len()).step_by(states * stride).flat_map(move |block| block..block + stride)
    }

    fn entry(&self, row: usize, state: usize) -> f64 {
        self.values[row + state * self.output.stride]
    }

    fn sum(&self, row: usize) -> f64 {
        (0..self.output.states).map(|state| self.entry(row, state)).sum()
    }

    fn has_equal_row_sums(&self) -> bool {
        let first = self.sum(0);
        first.is_normal() && self.rows().all(|row| (self.sum(row) - first).abs() <= TOLERANCE * first)
    }

    fn noisy_max(&self, descending: bool) -> Option<Fold> {
        let levels = self.output.states;
        let state = |level: usize| if descending { levels - 1 - level } else { level };
        let at = |row: usize, level: usize| self.entry(row, state(level));
        let rest =
            self.rows().max_by(|&a, &b| at(a, 0).total_cmp(&at(b, 0))).filter(|&row| at(row, 0) > 0.0)?;
        let moved =
            |axis: &Axis, to: usize| rest + to * axis.stride - rest / axis.stride % axis.states * axis.stride;

        // Most tables fail here: the inputs must each multiply the chance of the lowest level.
        if !self.rows().all(|row| {
            let factors = self
                .inputs
                .iter()
                .map(|axis| at(moved(axis, row / axis.stride % axis.states), 0) / at(rest, 0));
            let expected = at(rest, 0) * factors.product::<f64>();
            (at(row, 0) - expected).abs() <= 2.0 * TOLERANCE * expected
        }) {
            return None;
        }
        let below = |row, level: usize| (0..=level).map(|level| at(row, level)).sum::<f64>();
        let above = |row, level: usize| (level + 1..levels).map(|level| at(row, level)).sum::<f64>();
        // The chance that an input's own draw is above a level. Sums of the upper levels keep it precise.
        let passes = |row, level| match below(row, level) {
            0.0 => 1.0,
            _ => (above(row, level) - above(rest, level)) / below(rest, level),
        };
        let log = |row: usize, level: usize| match level {
            0 if passes(row, 0) < 0.5 => (-passes(row, 0)).ln_1p(),
            0 => (at(row, 0) / at(rest, 0)).ln(),
            _ => (passes(row, level - 1) - passes(row, level)).max(0.0).ln(),
        };
        let port = |axis: &Axis| {
            let entries = (0..axis.states).flat_map(|own| (0..levels).map(move |level| (own, level)));
            let logs: Entries = entries.map(|(own, level)| log(moved(axis, own), level)).collect();
            Port { variable: axis.variable, logs }
        };
        let start = (0..levels).map(|level| at(rest, level).ln()).collect();
        Some(self.fold(Combine::Max, self.inputs.iter().map(port).collect(), start, state))
    }

    fn parity(&self) -> Option<Fold> {
        let is_binary =
            self.values.len() == 2 << self.inputs.len() && self.inputs.iter().all(|axis| axis.states == 2);
        let flips = |axis: &Axis| self.entry(axis.stride, 0) == self.entry(0, 1);
        (is_binary && self.inputs.iter().all(flips)).then(|| {
            let inputs = self.inputs.iter().map(|axis| Port::literal(axis.variable, true)).collect();
            self.fold(Combine::Parity, inputs, vec![self.entry(0, 0).ln(), self.entry(0, 1).ln()], |level| {
                level
            })
        })
    }

    fn fold(
        &self,
        combine: Combine,
        inputs: Vec<Port>,
        start: Vec<f64>,
        state: impl Fn(usize) -> usize,
    ) -> Fold {
        let levels = self.output.states;
        let is_own = |entry: usize| state(entry / levels) == entry % levels;
        let finish = (0..levels * levels).map(|entry| if is_own(entry) { 0.0 } else { LOG_ZERO }).collect();
        Fold { combine, inputs, start, output: Some(self.output.variable), finish, rounding: 0.0 }
    }

    /// The fold, if it has the entries of the factor. The rest of the engine relies on the rows of a port
    /// summing to one, so what they miss that by is allowed for too.
    fn confirmed(&self, mut fold: Fold, factor: &Factor) -> Option<Fold> {
        let (levels, (given, zero)) = (self.output.states, factor.entries()?);
        let mut error = 0.0f64;
        for (row, logs) in self.rows().zip(fold.table().1.chunks(levels)) {
            for (state, &log) in logs.iter().enumerate() {
                let entry = given[row + state * self.output.stride];
                let entry = if zero == 0.0 { entry.ln() } else { entry };
                if log != entry {
                    let difference =
                        Some((log - entry).abs()).filter(|&difference| difference <= TOLERANCE)?;
                    error = error.max(difference + f64::EPSILON * log.abs());
                }
            }
        }
        let miss = |row: &[f64]| (row.iter().map(|log| log.exp()).sum::<f64>() - 1.0).abs();
        let misses = fold.inputs.iter().map(|port| port.logs.chunks(levels).map(miss).fold(0.0, f64::max));
        fold.rounding = error + misses.sum::<f64>() + fold.error();
        (fold.rounding < 1e3 * TOLERANCE).then_some(fold)
    }
}
