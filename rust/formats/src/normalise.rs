//! Brings rows to a sum of one, and gathers the faults of many rows into one warning.

use crate::source::Source;

/// Divides a row by its sum, and gives that sum. Fails if that would turn a positive entry into zero.
pub fn normalise(row: &mut [f64]) -> Option<f64> {
    let sum: f64 = row.iter().sum();
    // A row that is as near to one as division would bring it keeps its bits, so saving and loading is exact.
    if sum == 0.0 || (sum - 1.0).abs() <= f64::EPSILON * row.len() as f64 {
        return Some(sum);
    }
    let scale = if sum.is_finite() { 1.0 } else { 0.5 / row.len() as f64 };
    let total: f64 = row.iter().map(|value| value * scale).sum();
    for value in row.iter_mut().filter(|value| **value > 0.0) {
        *value = Some(*value * scale / total).filter(|&share| share > 0.0)?;
    }
    Some(sum)
}

/// Rows or nodes with the same fault, for one warning.
#[derive(Default)]
pub struct Tally {
    first: Option<(usize, String)>,
    count: usize,
}

impl Tally {
    pub fn add(&mut self, offset: usize, message: impl FnOnce() -> String) {
        self.first.get_or_insert_with(|| (offset, message()));
        self.count += 1;
    }

    /// `things` is what was counted, such as "rows".
    pub fn warn(self, source: &Source, things: &str) {
        match (self.first, self.count) {
            (Some((offset, message)), 1) => source.warn(offset, message),
            (Some((offset, message)), count) => {
                source.warn(offset, format!("{message} ({count} such {things})"))
            }
            (None, _) => {}
        }
    }
}
