//! Logistic regression on sparse features with a Gaussian prior, by Newton's method.

use boundwise_core::{Control, Result};

use crate::work::pace;

const MOST_ITERATIONS: usize = 40;
const MOST_HALVINGS: usize = 30;
/// The fit ends when a step promises to raise the log-posterior by less than this.
const SMALLEST_GAIN: f64 = 0.05;
/// A case that adds less than this to the curvature is left out of it, which only changes the step.
const LEAST_CURVATURE: f64 = 1e-4;

/// Events that happened, each with the probability 1 / (1 + exp(-coefficients · features)).
#[derive(Default)]
pub struct Cases {
    features: Vec<(u32, f32)>,
    /// Where each case's features end, and how many observations it stands for.
    ends: Vec<(usize, f64)>,
}

impl Cases {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Adds a case, and clears `features` for the next.
    pub fn take(&mut self, features: &mut [f32], weight: f64) {
        for (index, value) in features.iter_mut().enumerate().filter(|(_, value)| **value != 0.0) {
            self.features.push((index as u32, std::mem::take(value)));
        }
        self.ends.push((self.features.len(), weight));
    }

    pub fn scale_weights(&mut self, factor: f64) {
        self.ends.iter_mut().for_each(|(_, weight)| *weight *= factor);
    }

    fn iter(&self) -> impl Iterator<Item = (&[(u32, f32)], f64)> {
        let starts = std::iter::once(0).chain(self.ends.iter().map(|&(end, _)| end));
        starts.zip(&self.ends).map(|(start, &(end, weight))| (&self.features[start..end], weight))
    }

    fn logits(&self, coefficients: &[f64]) -> Vec<f64> {
        let term = |&(index, value): &(u32, f32)| coefficients[index as usize] * f64::from(value);
        self.iter().map(|(features, _)| features.iter().map(term).sum()).collect()
    }

    /// The most probable coefficients, when each has a prior of mean zero and this precision.
    pub fn fit(&self, precisions: &[f64], control: &Control) -> Result<Vec<f64>> {
        let size = precisions.len();
        let loss = |coefficients: &[f64], logits: &[f64]| {
            let misfit = |logit: f64| (-logit).max(0.0) + (-logit.abs()).exp().ln_1p();
            let data: f64 = self.ends.iter().zip(logits).map(|(case, &logit)| case.1 * misfit(logit)).sum();
            data + coefficients
                .iter()
                .zip(precisions)
                .map(|(c, precision)| 0.5 * precision * c * c)
                .sum::<f64>()
        };
        let (mut coefficients, mut logits) = (vec![0.0; size], vec![0.0; self.len()]);
        let mut current = loss(&coefficients, &logits);
        for _ in 0..MOST_ITERATIONS {
            let mut slope: Vec<f64> = coefficients.iter().zip(precisions).map(|(c, p)| -c * p).collect();
            // Only the lower triangle is filled.
            let mut curvature = vec![0.0; size * size];
            precisions.iter().enumerate().for_each(|(index, &p)| curvature[index * size + index] = p);
            for (case, ((features, weight), logit)) in self.iter().zip(&logits).enumerate() {
                pace(control, case)?;
                let miss = 1.0 / (1.0 + logit.exp());
                let spread = miss * (1.0 - miss);
                for (at, &(index, value)) in features.iter().enumerate() {
                    slope[index as usize] += weight * miss * f64::from(value);
                    if spread > LEAST_CURVATURE {
                        let row = &mut curvature[index as usize * size..][..size];
                        let factor = weight * spread * f64::from(value);
                        features[..=at].iter().for_each(|&(i, v)| row[i as usize] += factor * f64::from(v));
                    }
                }
            }
            let mut step = solve(&mut curvature, &slope);
            if 0.5 * step.iter().zip(&slope).map(|(step, slope)| step * slope).sum::<f64>() < SMALLEST_GAIN {
                break;
            }
            for _ in 0..MOST_HALVINGS {
                control.check()?;
                let trial: Vec<f64> = coefficients.iter().zip(&step).map(|(c, step)| c + step).collect();
                let trial_logits = self.logits(&trial);
                let value = loss(&trial, &trial_logits);
                if value < current {
                    (coefficients, logits, current) = (trial, trial_logits, value);
                    break;
                }
                step.iter_mut().for_each(|step| *step *= 0.5);
            }
        }
        Ok(coefficients)
    }
}

/// Solves a positive definite system, given as its lower triangle, which becomes its Cholesky factor.
fn solve(matrix: &mut [f64], right: &[f64]) -> Vec<f64> {
    let size = right.len();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let mut solution = right.to_vec();
    for index in 0..size {
        let (above, row) = matrix.split_at_mut(index * size);
        for (column, other) in above.chunks_exact(size).enumerate() {
            row[column] = (row[column] - dot(&row[..column], other)) / other[column];
        }
        row[index] = (row[index] - dot(&row[..index], row)).max(f64::EPSILON * row[index]).sqrt();
        solution[index] = (solution[index] - dot(&row[..index], &solution)) / row[index];
    }
    for index in (0..size).rev() {
        let later: f64 = (index + 1..size).map(|row| matrix[row * size + index] * solution[row]).sum();
        solution[index] = (solution[index] - later) / matrix[index * size + index];
    }
    solution
}
