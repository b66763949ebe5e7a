//! The form that all gates share: each input contributes a level, and the levels combine into a total.
//!
//! Combining is associative and commutative, so the inputs can be grouped in any way. All numbers are
//! logarithms and nothing is subtracted, so a probability of 1e-12 keeps its relative precision.

use boundwise_core::logspace::{LOG_ZERO, log_add};

use crate::{Entries, Variable};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Combine {
    Max,
    Parity,
    /// A sum that stops at the top level. Each input contributes 0 or 1, without chance.
    Count,
}

/// An input: for each of its states, a distribution of the level that it contributes.
#[derive(Debug, Clone, PartialEq)]
pub struct Port {
    pub variable: Variable,
    pub logs: Entries,
}

impl Port {
    /// A binary variable that contributes 1 in its state `active`, and 0 in the other.
    pub fn literal(variable: Variable, active: bool) -> Self {
        let (same, swapped) = if active { (0.0, LOG_ZERO) } else { (LOG_ZERO, 0.0) };
        Self { variable, logs: Entries::from_buf([same, swapped, swapped, same]) }
    }

    /// Whether each state contributes one level for certain.
    pub fn is_certain(&self) -> bool {
        self.logs.iter().all(|&log| log == 0.0 || log == LOG_ZERO)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Fold {
    pub combine: Combine,
    pub inputs: Vec<Port>,
    /// The weight of each level of one more contribution: the leak, with the inputs that are gone.
    pub start: Vec<f64>,
    pub output: Option<Variable>,
    /// For each total, the weight of each state of the output, or just one weight if there is no output.
    pub finish: Vec<f64>,
    /// A bound on the error in any logarithm of the factor that came from taking inputs into `start`.
    pub rounding: f64,
}

/// The logarithms of a distribution that is sure of one of `count` outcomes.
pub(super) fn certainly(outcome: usize, count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |other| if other == outcome { 0.0 } else { LOG_ZERO })
}

impl Fold {
    /// How many totals there are.
    pub fn levels(&self) -> usize {
        self.start.len()
    }

    /// How many levels one input can contribute: the length of a row of a port.
    pub fn width(&self) -> usize {
        if self.combine == Combine::Count { 2 } else { self.levels() }
    }

    /// How many totals so many inputs can reach by themselves.
    pub fn reach(&self, inputs: usize) -> usize {
        match self.combine {
            Combine::Count => self.levels().min(inputs + 1),
            _ if inputs == 0 => 1,
            _ => self.levels(),
        }
    }

    pub fn output_states(&self) -> usize {
        self.finish.len() / self.levels()
    }

    pub fn scope(&self) -> impl Iterator<Item = Variable> {
        self.inputs.iter().map(|port| port.variable).chain(self.output)
    }

    /// The number of entries that the fold has as one table. It may be far beyond any integer.
    pub fn table_size(&self) -> f64 {
        let states = self.inputs.iter().map(|port| (port.logs.len() / self.width()) as f64);
        states.product::<f64>() * self.output_states() as f64
    }

    fn total(&self, first: usize, second: usize) -> usize {
        match self.combine {
            Combine::Max => first.max(second),
            Combine::Parity => first ^ second,
            Combine::Count => (first + second).min(self.levels() - 1),
        }
    }

    /// Adds to `totals` the weight of each total of two independent contributions.
    pub fn convolve(&self, first: &[f64], second: &[f64], totals: &mut [f64]) {
        for (one, &own) in first.iter().enumerate().filter(|(_, log)| **log > LOG_ZERO) {
            for (other, &log) in second.iter().enumerate() {
                let total = self.total(one, other);
                if log > LOG_ZERO {
                    totals[total] = log_add(totals[total], own + log);
                }
            }
        }
    }

    /// Takes one more contribution into `start`.
    pub fn absorb(&mut self, contribution: &[f64]) {
        if contribution[0] == 0.0 && contribution[1..].iter().all(|&log| log == LOG_ZERO) {
            return;
        }
        let mut totals = vec![LOG_ZERO; self.levels()];
        self.convolve(&self.start, contribution, &mut totals);
        self.rounding += rounding(&totals, contribution.len()) + rounding(contribution, 1);
        self.start = totals;
    }

    /// Removes the variables that `fixed` gives a state.
    pub fn fix(&mut self, fixed: impl Fn(Variable) -> Option<usize>) {
        if let Some(state) = self.output.and_then(&fixed) {
            self.finish = self.finish.iter().skip(state).step_by(self.output_states()).copied().collect();
            self.output = None;
        }
        let (mut inputs, width) = (std::mem::take(&mut self.inputs), self.width());
        inputs.retain(|port| {
            let state = fixed(port.variable);
            state.inspect(|state| self.absorb(&port.logs[state * width..][..width])).is_none()
        });
        self.inputs = inputs;
    }

    /// Whether the inputs no longer matter, because a total at the top level stays there.
    pub fn is_settled(&self) -> bool {
        self.combine != Combine::Parity && self.start[..self.levels() - 1].iter().all(|&log| log == LOG_ZERO)
    }

    /// For each total of the inputs below `reach`, the weight of each state of the output.
    pub fn closing(&self, reach: usize) -> Vec<f64> {
        let states = self.output_states();
        let mut weights = vec![LOG_ZERO; reach * states];
        for (level, &log) in self.start.iter().enumerate().filter(|(_, log)| **log > LOG_ZERO) {
            for (own, row) in weights.chunks_exact_mut(states).enumerate() {
                for (weight, last) in row.iter_mut().zip(&self.finish[self.total(own, level) * states..]) {
                    *weight = log_add(*weight, log + last);
                }
            }
        }
        weights
    }

    /// The weights of the totals below `reach`, for each joint state of some contributions. Each of those
    /// is given as rows of some width.
    pub fn totals<'a>(&self, parts: impl IntoIterator<Item = (&'a [f64], usize)>, reach: usize) -> Vec<f64> {
        let mut rows: Vec<f64> = certainly(0, reach).collect();
        for (logs, width) in parts {
            let mut longer = vec![LOG_ZERO; rows.len() * (logs.len() / width)];
            let pairs = rows.chunks(reach).flat_map(|row| logs.chunks(width).map(move |own| (row, own)));
            pairs.zip(longer.chunks_mut(reach)).for_each(|((row, own), to)| self.convolve(row, own, to));
            rows = longer;
        }
        rows
    }

    /// Rows of weights of the output, from rows of weights of the totals below `reach`.
    pub fn close(&self, totals: &[f64], reach: usize) -> Vec<f64> {
        let (closing, states) = (self.closing(reach), self.output_states());
        let weight = |row: &[f64], state: usize| {
            let terms = row.iter().zip(closing[state..].iter().step_by(states));
            terms.fold(LOG_ZERO, |sum, (own, last)| log_add(sum, own + last))
        };
        totals.chunks(reach).flat_map(|row| (0..states).map(move |state| weight(row, state))).collect()
    }

    /// The scope and the logarithms of the fold as one table, which must be small.
    pub fn table(&self) -> (Vec<Variable>, Vec<f64>) {
        let reach = self.reach(self.inputs.len());
        let totals = self.totals(self.inputs.iter().map(|port| (&port.logs[..], self.width())), reach);
        (self.scope().collect(), self.close(&totals, reach))
    }

    /// A bound on the error that computing the fold adds to the logarithm of any product of its tables.
    ///
    /// Each entry comes from one sum for each input and each level, and each sum of logarithms is good to
    /// a few ε of their size. Callers allow for the size of the entries themselves, as for any table.
    pub fn error(&self) -> f64 {
        let own: f64 = self.inputs.iter().map(|port| rounding(&port.logs, self.width())).sum();
        self.rounding + own + rounding(&self.start, self.levels()) + rounding(&self.finish, self.levels())
    }

    /// Whether every entry is zero.
    pub fn is_void(&self) -> bool {
        let reach = self.reach(self.inputs.len());
        let mut possible: Vec<f64> = certainly(0, reach).collect();
        if self.combine == Combine::Count {
            possible.fill(0.0);
        }
        for port in self.inputs.iter().filter(|_| self.combine != Combine::Count) {
            let mut totals = vec![LOG_ZERO; reach];
            port.logs.chunks(self.width()).for_each(|row| self.convolve(&possible, row, &mut totals));
            possible = totals.into_iter().map(|log| if log > LOG_ZERO { 0.0 } else { LOG_ZERO }).collect();
        }
        self.close(&possible, reach).iter().all(|&log| log == LOG_ZERO)
    }
}

/// The error of logarithms that are each a sum of so many terms. Zeros and ones are exact.
fn rounding(logs: &[f64], terms: usize) -> f64 {
    let largest = logs.iter().filter(|log| log.is_finite()).fold(0.0f64, |most, log| most.max(log.abs()));
    if largest == 0.0 { 0.0 } else { 2.0 * f64::EPSILON * (largest + 1.0) * (terms as f64 + 1.0) }
}
