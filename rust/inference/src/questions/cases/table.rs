//! A table of cases on its way in, and the rows of their answers on the way out.

use std::ops::Range;

use boundwise_core::{Error, Result, Stop};
use boundwise_model::{Finding, Model, Variable};

use crate::schedule::Bounds;

/// A cell is a state, or -1 if its variable is not observed, or -2 - i for the i-th likelihoods.
#[derive(Clone, Copy)]
pub struct Cases<'a> {
    pub columns: &'a [Variable],
    pub cells: &'a [i32],
    pub likelihoods: &'a [Vec<f64>],
    pub count: usize,
}

pub(super) enum Cell<'a> {
    State(usize),
    Likelihood(&'a [f64]),
}

impl<'a> Cases<'a> {
    /// Fails unless every cell fits its variable.
    pub fn check(&self, model: &Model) -> Result<()> {
        let mut columns = self.columns.to_vec();
        columns.sort_unstable();
        columns.dedup();
        let states = model.cardinalities();
        let fits = |(variable, cell): (Variable, Cell)| match cell {
            Cell::State(state) => state < states[variable],
            Cell::Likelihood(values) => {
                values.len() == states[variable]
                    && values.iter().all(|value| (0.0..f64::INFINITY).contains(value))
            }
        };
        let is_valid = columns.len() == self.columns.len()
            && columns.iter().all(|&variable| variable < states.len())
            && self.cells.len() == self.count * columns.len()
            && self.cells.iter().all(|&cell| i64::from(cell) >= -1 - self.likelihoods.len() as i64)
            && (0..self.count).all(|case| self.findings(case).all(fits));
        is_valid.then_some(()).ok_or_else(|| Error::Evidence("the cases do not fit the model".into()))
    }

    pub(super) fn findings(&self, case: usize) -> impl Iterator<Item = (Variable, Cell<'a>)> {
        let cells = self
            .columns
            .iter()
            .zip(&self.cells[case * self.columns.len()..])
            .filter(|(_, cell)| **cell != -1);
        cells.map(|(&variable, &cell)| match usize::try_from(cell) {
            Ok(state) => (variable, Cell::State(state)),
            Err(_) => (variable, Cell::Likelihood(&self.likelihoods[(-2 - cell) as usize])),
        })
    }

    pub(super) fn evidence(&self, case: usize) -> Vec<(Variable, Finding)> {
        let finding = |(variable, cell)| match cell {
            Cell::State(state) => (variable, Finding::State(state)),
            Cell::Likelihood(values) => (variable, Finding::Likelihood(values.to_vec())),
        };
        let mut evidence: Vec<_> = self.findings(case).map(finding).collect();
        evidence.sort_by_key(|(variable, _)| *variable);
        evidence
    }
}

/// The reasons to stop that a case can have. Its code is its place here plus one, and 0 before it is answered.
pub const STOPS: [Stop; 7] = [
    Stop::Exact,
    Stop::Impossible,
    Stop::Tolerance,
    Stop::Time,
    Stop::Converged,
    Stop::Memory,
    Stop::Interrupt,
];

/// Each case has a row of the states of all queries, side by side, in each of the first three.
pub struct Rows<'a> {
    pub estimate: &'a mut [f64],
    pub lower: &'a mut [f64],
    pub upper: &'a mut [f64],
    /// The estimate of ln Z under each case, and its bounds.
    pub log_evidence: &'a mut [[f64; 3]],
    pub stops: &'a mut [u8],
}

impl<'a> Rows<'a> {
    pub(super) fn len(&self) -> usize {
        self.stops.len()
    }

    pub(super) fn places(&self, row: usize) -> Range<usize> {
        let width = self.estimate.len() / self.len();
        row * width..(row + 1) * width
    }

    /// The rows in blocks of `size`, each with the number of its first case.
    pub(super) fn blocks(&mut self, size: usize) -> impl Iterator<Item = (usize, Rows<'_>)> {
        let (count, width) = (self.len(), self.estimate.len() / self.len().max(1));
        let (mut estimate, mut lower, mut upper) = (&mut *self.estimate, &mut *self.lower, &mut *self.upper);
        let small = self.log_evidence.chunks_mut(size).zip(self.stops.chunks_mut(size));
        (0..count).step_by(size).zip(small).map(move |(first, (log_evidence, stops))| {
            let [estimate, lower, upper] = [&mut estimate, &mut lower, &mut upper]
                .map(|rest| rest.split_off_mut(..stops.len() * width).expect("each case has a row"));
            (first, Rows { estimate, lower, upper, log_evidence, stops })
        })
    }

    pub(super) fn finish(&mut self, row: usize, log_evidence: Bounds, stopped: Stop) {
        self.log_evidence[row] =
            [log_evidence.estimate, log_evidence.probable.lower, log_evidence.probable.upper];
        let code = |stop: Stop| STOPS.iter().position(|&known| known == stop);
        self.stops[row] = 1 + code(stopped).or(code(Stop::Converged)).unwrap_or_default() as u8;
    }

    pub(super) fn rule_out(&mut self, row: usize) {
        let places = self.places(row);
        [&mut *self.estimate, &mut *self.lower, &mut *self.upper]
            .into_iter()
            .for_each(|values| values[places.clone()].fill(0.0));
        let mut zero = boundwise_tables::table::Scale::default();
        zero.multiply(f64::NEG_INFINITY);
        self.finish(row, Bounds::exactly(zero, 0.0), Stop::Impossible);
    }
}
