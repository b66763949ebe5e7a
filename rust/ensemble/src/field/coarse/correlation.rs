//! The correlation of a hidden Gaussian field from which cells lie above one cut of it.
//!
//! It is pooled over all places and members, for every shift. Far shifts, where the estimate is noise, are
//! tapered away, by a taper whose size and direction are those of the correlation itself.

use std::collections::BTreeSet;
use std::f64::consts::PI;

use boundwise_core::{Control, Result};
use rustfft::num_complex::Complex64;

use super::fourier::{Fourier, Shift};
use crate::Class;
use crate::field::lattice::Lattice;

/// A correlation counts if it is this many standard errors above zero.
const SIGNIFICANT: f64 = 3.0;
/// The taper's width, in standard deviations of the correlation that counts. It is flat at first, and
/// gone at `TAPER_END` widths.
const TAPER_WIDTH: f64 = 2.2;
const TAPER_END: f64 = 2.0;
/// A shift with less than this share of the pairs of cells is not estimated.
const LEAST_OVERLAP: f64 = 0.02;
/// The pattern that all members share counts as this much of a member. It decides only if they hardly differ.
const SHARED_WEIGHT: f64 = 0.1;
/// More entries than this would add time and no precision that matters.
const MOST_ENTRIES: usize = 1 << 21;
const FEWEST_MEMBERS: usize = 16;

pub struct Correlation {
    pub fourier: Fourier,
    /// Of the correlation, and of its square.
    pub spectrum: Vec<f64>,
    pub squared: Vec<f64>,
}

impl Correlation {
    /// `above` is one for each class above the cut and else zero, and `heights` is the cut at each cell.
    pub fn learn(
        lattice: &Lattice,
        members: &[Class],
        above: &[f64],
        heights: &[f64],
        control: &Control,
    ) -> Result<Self> {
        let sample = Sample::new(lattice, members, above, control)?;
        let spread = sample.spread(control)?;
        let reach: [usize; 3] = std::array::from_fn(|axis| {
            ((TAPER_END * TAPER_WIDTH * spread[axis][axis].sqrt()) as usize).min(lattice.shape[axis] - 1)
        });
        // Opposite shifts need separate places, even on a grid that is smaller than the correlation.
        let fourier = Fourier::new(lattice, reach);
        let (hidden, factor) = (Tetrachoric::new(heights), cholesky(spread));
        let mut kernel = vec![0.0; fourier.size()];
        let [deep, tall, wide] = reach.map(|reach| -(reach as isize)..=reach as isize);
        for z in deep {
            for y in tall.clone() {
                control.check()?;
                for shift in wide.clone().map(|x| [z, y, x]) {
                    let squared = squared_distance(&factor, shift) / TAPER_WIDTH.powi(2);
                    let taper = (-0.5 * squared * squared).exp();
                    kernel[fourier.index(shift)] = hidden.correlation(sample.at(shift).0) * taper;
                }
            }
        }
        kernel[0] = 1.0;
        // A spectrum cannot be negative, so what is as small as its negative values is noise too.
        let mut spectrum = fourier.spectrum(&kernel, control)?;
        let peak = spectrum.iter().copied().fold(0.0, f64::max);
        let noise = (-spectrum.iter().copied().fold(0.0, f64::min)).min(peak);
        spectrum.iter_mut().filter(|power| **power < noise).for_each(|power| *power = 0.0);
        let size = fourier.size() as f64;
        let variance = spectrum.iter().sum::<f64>() / size;
        spectrum.iter_mut().for_each(|power| *power /= variance);
        let squares: Vec<f64> =
            fourier.spectrum(&spectrum, control)?.iter().map(|sum| (sum / size).powi(2)).collect();
        let squared = fourier.spectrum(&squares, control)?;
        Ok(Self { fourier, spectrum, squared })
    }
}

/// The sample correlation of lying above the cut, at every shift that the grid has.
struct Sample {
    shape: [usize; 3],
    fourier: Fourier,
    /// Sums of the products of two cells' anomalies, and of their standard deviations.
    products: Vec<f64>,
    scales: Vec<f64>,
    /// How many entries would give the same precision if all cells varied equally.
    entries: f64,
}

impl Sample {
    fn new(lattice: &Lattice, members: &[Class], above: &[f64], control: &Control) -> Result<Self> {
        let (cells, fourier) =
            (lattice.cells(), Fourier::new(lattice, lattice.shape.map(|length| length - 1)));
        let stride = (members.len() / cells).div_ceil((MOST_ENTRIES / cells).max(FEWEST_MEMBERS));
        let members: Vec<&[Class]> = members.chunks_exact(cells).step_by(stride).collect();
        let size = members.len() as f64;
        let mut shares = vec![0.0; cells];
        for member in &members {
            control.check()?;
            shares.iter_mut().zip(*member).for_each(|(share, &class)| *share += above[usize::from(class)]);
        }
        let overall = shares.iter().sum::<f64>() / (size * cells as f64);
        shares.iter_mut().for_each(|share| *share /= size);
        let shared = |cell: usize| SHARED_WEIGHT.sqrt() * (shares[cell] - overall);
        let variances: Vec<f64> = (0..cells)
            .map(|cell| size * shares[cell] * (1.0 - shares[cell]) + shared(cell).powi(2))
            .collect();

        let add_power = |power: &mut [f64], value: &dyn Fn(usize) -> Complex64| -> Result<()> {
            let mut values = fourier.spread(value);
            fourier.transform(&mut values, control)?;
            power.iter_mut().zip(values).for_each(|(power, value)| *power += value.norm_sqr());
            Ok(())
        };
        let mut power = vec![0.0; fourier.size()];
        add_power(&mut power, &|cell| variances[cell].sqrt().into())?;
        let scales = fourier.spectrum(&power, control)?;
        power.fill(0.0);
        add_power(&mut power, &|cell| shared(cell).into())?;
        for pair in members.chunks(2) {
            let anomaly = |at: usize, cell: usize| {
                pair.get(at).map_or(0.0, |m| above[usize::from(m[cell])] - shares[cell])
            };
            add_power(&mut power, &|cell| Complex64::new(anomaly(0, cell), anomaly(1, cell)))?;
        }
        let products = fourier.spectrum(&power, control)?;
        let squares: f64 = variances.iter().map(|variance| variance * variance).sum();
        let entries =
            (size - 1.0).max(1.0) * variances.iter().sum::<f64>().powi(2) / squares.max(f64::MIN_POSITIVE);
        Ok(Self { shape: lattice.shape, fourier, products, scales, entries })
    }

    /// The correlation, and the share of the pairs of cells that it rests on. Both are zero if too few do.
    fn at(&self, shift: Shift) -> (f64, f64) {
        let index = self.fourier.index(shift);
        let within = shift.iter().zip(self.shape).all(|(shift, length)| shift.unsigned_abs() < length);
        if within && self.scales[index] > LEAST_OVERLAP * self.scales[0] {
            (self.products[index] / self.scales[index], self.scales[index] / self.scales[0])
        } else {
            (0.0, 0.0)
        }
    }

    /// The second moments of the peak around zero, as far as it stands out from the noise.
    fn spread(&self, control: &Control) -> Result<[[f64; 3]; 3]> {
        // By Bartlett's formula, the noise grows with the sum of the squared correlations, so the peak
        // and that sum are found in turn.
        let (mut area, mut moments) = (1.0, [[0.0; 3]; 3]);
        for _ in 0..3 {
            let noise = SIGNIFICANT.powi(2) * area / self.entries;
            let (mut seen, mut open, mut mass) = (BTreeSet::from([[0; 3]]), vec![([0; 3], 1.0, 1.0)], 0.0);
            (area, moments) = (0.0, [[0.0; 3]; 3]);
            while let Some((shift, value, overlap)) = open.pop() {
                control.check()?;
                (area, mass) = (area + value * value * overlap, mass + value);
                (0..9)
                    .for_each(|at| moments[at / 3][at % 3] += value * (shift[at / 3] * shift[at % 3]) as f64);
                for step in 0..27 {
                    let next: Shift =
                        [shift[0] + step / 9 - 1, shift[1] + step / 3 % 3 - 1, shift[2] + step % 3 - 1];
                    let (value, overlap) = self.at(next);
                    if value > 0.0 && value * value * overlap > noise && seen.insert(next) {
                        open.push((next, value, overlap));
                    }
                }
            }
            moments.as_flattened_mut().iter_mut().for_each(|moment| *moment /= mass);
        }
        // A cell has a width of its own.
        (0..3).for_each(|axis| moments[axis][axis] += 1.0 / 12.0);
        Ok(moments)
    }
}

fn cholesky(mut matrix: [[f64; 3]; 3]) -> [[f64; 3]; 3] {
    for row in 0..3 {
        for column in 0..=row {
            let rest =
                matrix[row][column] - (0..column).map(|at| matrix[row][at] * matrix[column][at]).sum::<f64>();
            matrix[row][column] = if column == row { rest.sqrt() } else { rest / matrix[column][column] };
        }
    }
    matrix
}

/// The squared Mahalanobis length of `shift`, given the covariance's Cholesky factor.
fn squared_distance(factor: &[[f64; 3]; 3], shift: Shift) -> f64 {
    let mut solved = [0.0; 3];
    for row in 0..3 {
        solved[row] = (shift[row] as f64 - (0..row).map(|at| factor[row][at] * solved[at]).sum::<f64>())
            / factor[row][row];
    }
    solved.iter().map(|part| part * part).sum()
}

/// From the correlation of the signs of two Gaussians to their own.
///
/// With a cut at μ and correlation sin θ, the covariance of the signs grows with θ as exp(-μ² / (1 + sin θ)).
struct Tetrachoric {
    /// The correlation of the signs, at equal steps of θ from -π/2 to π/2.
    signs: Vec<f64>,
}

impl Tetrachoric {
    const STEPS: usize = 200;
    const MOST_HEIGHTS: usize = 1000;

    fn new(heights: &[f64]) -> Self {
        let mut signs = vec![0.0];
        for step in 0..Self::STEPS {
            let rise = 1.0 + Self::angle(step as f64 + 0.5).sin();
            let sample = heights.iter().step_by(heights.len().div_ceil(Self::MOST_HEIGHTS));
            signs.push(signs[step] + sample.map(|height| (-height * height / rise).exp()).sum::<f64>());
        }
        let (zero, one) = (signs[Self::STEPS / 2], signs[Self::STEPS]);
        Self { signs: signs.iter().map(|sum| (sum - zero) / (one - zero)).collect() }
    }

    fn angle(step: f64) -> f64 {
        PI * (step / Self::STEPS as f64 - 0.5)
    }

    fn correlation(&self, of_signs: f64) -> f64 {
        // Rare classes cannot have a very negative correlation, and noise there would be blown up.
        if of_signs < 0.0 {
            return -self.correlation(-of_signs);
        }
        let above = self.signs.partition_point(|&value| value <= of_signs).clamp(1, Self::STEPS);
        let (low, high) = (self.signs[above - 1], self.signs[above]);
        Self::angle((above - 1) as f64 + ((of_signs - low) / (high - low)).min(1.0)).sin()
    }
}
