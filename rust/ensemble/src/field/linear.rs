//! Readings that mix cells: y = matrix · means[member] + Gaussian noise.

use crate::Class;

/// The matrix by columns, one for each active cell. Its rows and the readings are divided by the noise's
/// standard deviation.
#[derive(Clone, Copy)]
pub struct Linear<'a> {
    pub starts: &'a [i64],
    pub rows: &'a [i64],
    pub entries: &'a [f64],
    pub readings: &'a [f64],
    pub means: &'a [f64],
}

impl Linear<'_> {
    /// The readings that a cell takes part in, with its weight in each.
    #[inline(always)]
    pub fn column(&self, cell: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.starts[cell] as usize..self.starts[cell + 1] as usize;
        self.rows[range.clone()].iter().zip(&self.entries[range]).map(|(&row, &entry)| (row as usize, entry))
    }

    /// The matrix times a value for each cell.
    pub fn times(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.readings.len()];
        for cell in 0..self.starts.len() - 1 {
            let value = value(cell);
            self.column(cell).for_each(|(row, entry)| sums[row] += entry * value);
        }
        sums
    }

    /// The most that the log-likelihood can fall when one cell of a perfect fit changes.
    pub fn sharpness(&self) -> f64 {
        let [least, most] =
            [f64::min, f64::max].map(|end| self.means.iter().copied().fold(self.means[0], end));
        let squares =
            (0..self.starts.len() - 1).map(|cell| self.column(cell).map(|(_, a)| a * a).sum::<f64>());
        0.5 * (most - least).powi(2) * squares.fold(0.0, f64::max)
    }
}

/// How far one member is from the readings.
pub struct Misfit<'a> {
    linear: Linear<'a>,
    residuals: Vec<f64>,
}

impl<'a> Misfit<'a> {
    pub fn new(linear: Linear<'a>, member: &[Class]) -> Self {
        let sums = linear.times(|cell| linear.means[usize::from(member[cell])]);
        Self {
            linear,
            residuals: linear.readings.iter().zip(sums).map(|(reading, sum)| reading - sum).collect(),
        }
    }

    /// Adds `power` times the log-likelihood of each class at `cell`, less that of its `own`.
    #[inline(always)]
    pub fn add_logs<const K: usize>(&self, cell: usize, own: Class, power: f64, logs: &mut [f64; K]) {
        let (slope, curvature) =
            self.linear.column(cell).fold((0.0, 0.0), |(slope, curvature), (row, entry)| {
                (slope + entry * self.residuals[row], curvature + entry * entry)
            });
        for (log, mean) in logs.iter_mut().zip(self.linear.means) {
            let step = mean - self.linear.means[usize::from(own)];
            *log += power * step * (slope - 0.5 * step * curvature);
        }
    }

    pub fn change(&mut self, cell: usize, old: Class, new: Class) {
        let step = self.linear.means[usize::from(new)] - self.linear.means[usize::from(old)];
        self.linear.column(cell).for_each(|(row, entry)| self.residuals[row] -= step * entry);
    }
}
