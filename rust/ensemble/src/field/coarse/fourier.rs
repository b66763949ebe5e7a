//! Convolutions over a grid by the fast Fourier transform.
//!
//! The grid lies in the corner of a larger box, so that nothing within `reach` wraps around. Values are
//! complex, which lets one transform serve two real fields.

use std::sync::Arc;

use boundwise_core::{Control, Result};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use crate::field::lattice::Lattice;
use crate::work::each_chunk;

/// Lines are transformed about this many entries at a time.
const BATCH: usize = 1 << 13;

/// A difference of two cells' coordinates.
pub type Shift = [isize; 3];

pub struct Fourier {
    shape: [usize; 3],
    /// Where each active cell is in the box.
    places: Vec<usize>,
    /// One for each axis that is longer than one, from the last to the first.
    plans: Vec<Arc<dyn Fft<f64>>>,
}

impl Fourier {
    pub fn new(lattice: &Lattice, reach: [usize; 3]) -> Self {
        let shape: [usize; 3] = std::array::from_fn(|axis| quick_length(lattice.shape[axis] + reach[axis]));
        let places = lattice.coordinates().map(|[z, y, x]| (z * shape[1] + y) * shape[2] + x).collect();
        let mut planner = FftPlanner::new();
        let long = shape.iter().rev().filter(|&&length| length > 1);
        Self { shape, places, plans: long.map(|&length| planner.plan_fft_forward(length)).collect() }
    }

    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// Where a kernel has its value for `shift`.
    pub fn index(&self, shift: Shift) -> usize {
        let step = |index: usize, (shift, length): (isize, usize)| {
            index * length + shift.rem_euclid(length as isize) as usize
        };
        shift.into_iter().zip(self.shape).fold(0, step)
    }

    /// The box with `value(cell)` at each active cell, and zero elsewhere.
    pub fn spread(&self, mut value: impl FnMut(usize) -> Complex64) -> Vec<Complex64> {
        let mut values = vec![Complex64::ZERO; self.size()];
        self.places.iter().enumerate().for_each(|(cell, &place)| values[place] = value(cell));
        values
    }

    /// Transforms along the last axis and moves that axis to the front, until all are back in place.
    pub fn transform(&self, values: &mut Vec<Complex64>, control: &Control) -> Result<()> {
        let mut turned = vec![Complex64::ZERO; values.len()];
        for plan in &self.plans {
            let (length, lines) = (plan.len(), values.len() / plan.len());
            each_chunk(values, BATCH.next_multiple_of(length), 1, |_, batch| {
                control.check()?;
                plan.process(batch);
                Ok(())
            })?;
            // Several columns at a time, as they share cache lines.
            let columns = BATCH.div_ceil(lines).max(4);
            each_chunk(&mut turned, columns * lines, 1, |index, rows| {
                control.check()?;
                let (first, count) = (index as usize * columns, rows.len() / lines);
                for (line, entries) in values.chunks_exact(length).enumerate() {
                    for (row, &entry) in entries[first..first + count].iter().enumerate() {
                        rows[row * lines + line] = entry;
                    }
                }
                Ok(())
            })?;
            std::mem::swap(values, &mut turned);
        }
        Ok(())
    }

    /// The transform of a real kernel that is the same at opposite shifts, which is one too.
    pub fn spectrum(&self, kernel: &[f64], control: &Control) -> Result<Vec<f64>> {
        let mut values = kernel.iter().map(Complex64::from).collect();
        self.transform(&mut values, control)?;
        Ok(values.iter().map(|value| value.re).collect())
    }

    /// The convolution of a box with the kernel of this spectrum, at each active cell.
    pub fn convolve(
        &self,
        mut values: Vec<Complex64>,
        spectrum: &[f64],
        control: &Control,
    ) -> Result<Vec<Complex64>> {
        self.transform(&mut values, control)?;
        // The inverse transform is the forward one between two conjugations.
        let scale = (self.size() as f64).recip();
        values.iter_mut().zip(spectrum).for_each(|(value, factor)| *value = value.conj() * (factor * scale));
        self.transform(&mut values, control)?;
        Ok(self.places.iter().map(|&place| values[place].conj()).collect())
    }

    /// Like `convolve`, for one real value at each active cell.
    pub fn smooth(&self, values: &[f64], spectrum: &[f64], control: &Control) -> Result<Vec<f64>> {
        let smoothed = self.convolve(self.spread(|cell| values[cell].into()), spectrum, control)?;
        Ok(smoothed.iter().map(|value| value.re).collect())
    }
}

/// The first length from `least` on that has no prime factor above 5.
fn quick_length(least: usize) -> usize {
    let without = |mut rest: usize, factor: usize| {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
        rest
    };
    (least..).find(|&length| [2, 3, 5].into_iter().fold(length, without) == 1).unwrap_or(least)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_convolution_is_the_sum_over_neighbours() {
        let active: Vec<bool> = (0..60).map(|cell| cell % 7 != 3).collect();
        let lattice = Lattice::new([3, 4, 5], &active);
        let (fourier, control) = (Fourier::new(&lattice, [1, 2, 1]), Control::unlimited());
        let weight = |shift: Shift| match shift {
            [0, 0, 0] => 2.0,
            [1, -2, 1] | [-1, 2, -1] => 0.5,
            _ => 0.0,
        };
        let mut kernel = vec![0.0; fourier.size()];
        for shift in [[0, 0, 0], [1, -2, 1], [-1, 2, -1]] {
            kernel[fourier.index(shift)] = weight(shift);
        }
        let values: Vec<f64> = (0..lattice.cells()).map(|cell| (cell as f64).sin()).collect();
        let found = fourier.smooth(&values, &fourier.spectrum(&kernel, &control).unwrap(), &control).unwrap();
        for (here, found) in lattice.coordinates().zip(found) {
            let apart =
                |there: [usize; 3]| std::array::from_fn(|axis| there[axis] as isize - here[axis] as isize);
            let sum: f64 =
                lattice.coordinates().zip(&values).map(|(there, v)| weight(apart(there)) * v).sum();
            assert!((found - sum).abs() < 1e-12);
        }
    }
}
