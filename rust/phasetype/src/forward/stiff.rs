//! One long step through rates that are far too fast to follow jump by jump.
//!
//! The step is taken in 1, 2, 3, ... equal parts, each under the mean of theta over the part, and the
//! results are extrapolated to parts of length zero (Hairer and Wanner's SEULEX). A part is a matrix
//! exponential if the chain is small and an implicit Euler step if not; both are stable and keep mass
//! positive. Logarithms are extrapolated, so every state keeps its relative accuracy.

use std::array;

use boundwise_core::Result;

use crate::number::{Jet, Real};
use crate::resolvent::Resolvent;
use crate::series::{Generator, Step};
use crate::{Chain, Meter, limits};

const PARTS: [usize; 7] = [1, 2, 3, 4, 6, 8, 12];
/// What the next stride's length is multiplied by, if this one settled at each level, or at none.
const STRETCH: [f64; 7] = [4.0, 4.0, 4.0, 3.0, 2.0, 1.4, 1.05];
const SHRINK: f64 = 0.35;
const MOST_STATES_SQUARED: usize = 16;
/// The error allowed in the logarithm of a state's mass: outright, and for each unit of that logarithm.
const TOLERANCE: (f64, f64) = (1e-10, 1e-11);

pub struct Stride<'a> {
    pub chain: &'a Chain,
    pub generator: &'a Generator,
    /// The states before this one have no mass.
    pub first: usize,
    pub length: f64,
}

/// The mass after a stride, unless it was too long, and the factor for the next one's length.
type Outcome<R, const N: usize> = (Option<Vec<Jet<R, N>>>, f64);

impl Stride<'_> {
    /// `theta` gives the mean between two times, counted from the start of the stride.
    pub fn extrapolate<R: Real, const N: usize>(
        &self,
        mass: &[Jet<R, N>],
        theta: impl Fn(f64, f64) -> Vec<Jet<R, N>>,
        meter: &Meter,
    ) -> Result<Outcome<R, N>> {
        limits::room("the solver", (PARTS.len() + 1) * size_of_val(mass))?;
        let mut levels: Vec<Vec<Jet<R, N>>> = Vec::new();
        for (level, parts) in PARTS.into_iter().enumerate() {
            let (mut moved, length) = (mass.to_vec(), self.length / parts as f64);
            for part in 0..parts {
                let theta = theta(part as f64 * length, (part + 1) as f64 * length);
                self.advance(&theta, length, &mut moved, meter)?;
            }
            levels.push(moved);
            if level == 0 {
                continue;
            }
            let (all, later) = (weights(&PARTS[..=level]), weights(&PARTS[1..=level]));
            let limit = |state: usize| {
                let values: Vec<_> = levels.iter().map(|mass| mass[state]).collect();
                limit(&values, &all, &later)
            };
            if let Some(mass) = (0..mass.len()).map(limit).collect() {
                return Ok((Some(mass), STRETCH[level]));
            }
        }
        Ok((None, SHRINK))
    }

    fn advance<R: Real, const N: usize>(
        &self,
        theta: &[Jet<R, N>],
        length: f64,
        mass: &mut [Jet<R, N>],
        meter: &Meter,
    ) -> Result<()> {
        if mass.len() - self.first > MOST_STATES_SQUARED {
            let resolvent = Resolvent::new(self.chain, theta, 1.0 / length);
            resolvent.factor(meter)?;
            return resolvent.forward(mass, meter);
        }
        let values: Vec<_> = theta.iter().map(|entry| entry.value.to_f64()).collect();
        let jumps = self.chain.fastest_exit(self.first, &values) * length;
        let doublings = jumps.log2().ceil().clamp(0.0, 1023.0);
        let share = (-doublings).exp2();
        let theta = theta.iter().map(|entry| vec![entry.times(length * share)]).collect();
        let step = Step { theta, shift: jumps * share, first: self.first };
        step.leap(self.chain, self.generator, doublings as u32, mass, meter)
    }
}

/// Lagrange's weights for the value at zero of a polynomial in 1 / parts.
fn weights(parts: &[usize]) -> Vec<f64> {
    let weight = |&own: &usize| {
        let others = parts.iter().filter(|&&other| other != own);
        others.map(|&other| own as f64 / (own as f64 - other as f64)).product()
    };
    parts.iter().map(weight).collect()
}

/// One state's mass at the limit, if leaving out the coarsest level hardly changes it.
fn limit<R: Real, const N: usize>(values: &[Jet<R, N>], all: &[f64], later: &[f64]) -> Option<Jet<R, N>> {
    let finest = values[values.len() - 1];
    // Next to underflow, a state has no relative accuracy to keep.
    if finest.value <= R::FLOOR * 1e20.into() {
        return Some(finest);
    }
    let logs: Vec<_> = values.iter().map(|jet| (jet.value / finest.value).ln()).collect();
    let blend = |weights: &[f64], logs: &[f64]| weights.iter().zip(logs).map(|(a, b)| a * b).sum::<f64>();
    let log = blend(all, &logs);
    let settled =
        (log - blend(later, &logs[1..])).abs() <= TOLERANCE.0 + TOLERANCE.1 * finest.value.ln().abs();
    settled.then(|| {
        let value = finest.value * R::exp(log);
        let slope = |lane: usize| {
            let scores =
                values.iter().zip(all).map(|(jet, &weight)| jet.slopes[lane] / jet.value * weight.into());
            scores.fold(R::ZERO, |total, score| total + score) * value
        };
        Jet { value, slopes: array::from_fn(slope) }
    })
}
