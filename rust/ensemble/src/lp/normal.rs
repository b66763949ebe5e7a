//! The normal equations A D Aᵀ y = r of the coupling program, solved site by site.
//!
//! No two demand rows share a variable, so they are eliminated in closed form. What remains couples the
//! supply rows of neighbouring sites only, and its LDLᵀ factors have no fill outside those blocks.

use boundwise_core::{Control, Result};

use super::program::{Program, unrolled, width};
use crate::work::pace_by_cost;

/// A pivot that has lost this much to cancellation is noise. Its row is left out of the step.
const LOST_PIVOT: f64 = 1e-15;

pub struct Normal<'a> {
    program: &'a Program<'a>,
    /// For each supply row, its row of Lᵀ over this site and the next, with 1 / pivot on the diagonal.
    factors: Vec<f64>,
    /// One over the diagonal entry of each demand row.
    demand_inverses: Vec<f64>,
    /// The supply rows of a solve, with room for a site past the last.
    supplies: Vec<f64>,
}

impl<'a> Normal<'a> {
    pub fn new(program: &'a Program<'a>) -> Self {
        let square = program.classes * program.classes;
        let rows = program.sites * square;
        Self {
            program,
            factors: vec![0.0; rows * 2 * square],
            demand_inverses: vec![0.0; rows],
            supplies: vec![0.0; rows + square],
        }
    }

    /// Factors the equations for the diagonal D = `scales`.
    pub fn factor(&mut self, scales: &[f64], control: &Control) -> Result<()> {
        unrolled!(self.program.classes, self.factor_of(scales, control))
    }

    #[inline(always)]
    fn factor_of(&mut self, k: usize, scales: &[f64], control: &Control) -> Result<()> {
        let (square, span) = (k * k, 2 * k * k);
        // The supply rows of this site and the next. Only the upper triangle is read.
        let mut front = vec![0.0; span * span];
        let [mut block, mut passed, mut diagonal] = [(); 3].map(|()| vec![0.0; square]);
        for (site, scales) in scales.chunks_exact(width(k)).enumerate() {
            let (masses, slacks) = scales.split_at(square * k);
            let onward = &self.program.onward(site)[..square];
            for new in 0..k {
                pace_by_cost(control, site, square * square)?;
                passed.fill(0.0);
                for left in 0..k {
                    let scale = |old: usize| masses[(left * k + old) * k + new];
                    let inverse = eliminate_demand(k, scale, slacks[square + left * k + new], &mut block);
                    self.demand_inverses[site * square + left * k + new] = inverse;
                    for old in 0..k {
                        let row = &mut front[(left * k + old) * span..][..span];
                        for class in 0..k {
                            let entry: f64 = (0..k).map(|j| block[old * k + j] * onward[j * k + class]).sum();
                            row[left * k + class] += block[old * k + class];
                            row[square + new * k + class] -= entry;
                            passed[old * k + class] += entry;
                        }
                    }
                }
                for class in 0..k {
                    let row = &mut front[(square + new * k + class) * span + square + new * k..][..k];
                    for (other, entry) in row.iter_mut().enumerate() {
                        *entry += (0..k).map(|j| onward[j * k + class] * passed[j * k + other]).sum::<f64>();
                    }
                }
            }
            for row in 0..square {
                front[row * span + row] += slacks[row];
                diagonal[row] = front[row * span + row];
            }
            let factors = &mut self.factors[site * square * span..][..square * span];
            eliminate_supplies(square, &mut front, &diagonal, factors, control)?;
        }
        Ok(())
    }

    /// Replaces the right-hand side `rows` by the solution. `scales` are those last factored.
    pub fn solve(&mut self, scales: &[f64], rows: &mut [f64], control: &Control) -> Result<()> {
        unrolled!(self.program.classes, self.solve_of(scales, rows, control))
    }

    #[inline(always)]
    fn solve_of(&mut self, k: usize, scales: &[f64], rows: &mut [f64], control: &Control) -> Result<()> {
        let (square, span, sites) = (k * k, 2 * k * k, self.program.sites);
        let (supplies, demands) = rows.split_at_mut(sites * square);
        self.supplies[..supplies.len()].copy_from_slice(supplies);
        demands.iter_mut().zip(&self.demand_inverses).for_each(|(demand, inverse)| *demand *= inverse);
        for site in 0..sites {
            pace_by_cost(control, site, square * square)?;
            let masses = &scales[site * width(k)..][..square * k];
            let onward = &self.program.onward(site)[..square];
            let demand = &demands[site * square..][..square];
            let window = &mut self.supplies[site * square..][..span];
            for old in 0..k {
                for new in 0..k {
                    let mut joint = 0.0;
                    for left in 0..k {
                        let share = masses[(left * k + old) * k + new] * demand[left * k + new];
                        window[left * k + old] -= share;
                        joint += share;
                    }
                    (0..k).for_each(|class| {
                        window[square + new * k + class] += joint * onward[old * k + class]
                    });
                }
            }
            for (row, factor) in
                self.factors[site * square * span..].chunks_exact(span).take(square).enumerate()
            {
                let value = window[row];
                (row + 1..span).for_each(|column| window[column] -= factor[column] * value);
                window[row] *= factor[row];
            }
        }
        for site in (0..sites).rev() {
            pace_by_cost(control, site, square * square)?;
            let masses = &scales[site * width(k)..][..square * k];
            let onward = &self.program.onward(site)[..square];
            let demand = &mut demands[site * square..][..square];
            let inverses = &self.demand_inverses[site * square..][..square];
            let window = &mut self.supplies[site * square..][..span];
            for row in (0..square).rev() {
                let factor = &self.factors[(site * square + row) * span..][..span];
                window[row] -=
                    (row + 1..span).rev().map(|column| factor[column] * window[column]).sum::<f64>();
            }
            for old in 0..k {
                for new in 0..k {
                    let passed: f64 =
                        (0..k).map(|class| window[square + new * k + class] * onward[old * k + class]).sum();
                    for left in 0..k {
                        let share = masses[(left * k + old) * k + new] * inverses[left * k + new];
                        demand[left * k + new] -= share * (window[left * k + old] - passed);
                    }
                }
            }
        }
        supplies.copy_from_slice(&self.supplies[..sites * square]);
        Ok(())
    }
}

/// Writes diag(d) - d dᵀ / total to `block`, for the scales d of one demand row, and returns 1 / total.
#[inline(always)]
fn eliminate_demand(k: usize, scale: impl Fn(usize) -> f64, slack: f64, block: &mut [f64]) -> f64 {
    let inverse = (slack + (0..k).map(&scale).sum::<f64>()).recip();
    for old in 0..k {
        let share = scale(old) * inverse;
        // Summing the others, rather than subtracting from the total, avoids cancellation.
        let mut others = slack;
        for other in (0..k).filter(|&other| other != old) {
            block[old * k + other] = -share * scale(other);
            others += scale(other);
        }
        block[old * k + old] = share * others;
    }
    inverse
}

/// Moves the first `square` rows of `front` into `factors`, and what remains into their place.
#[inline(always)]
fn eliminate_supplies(
    square: usize,
    front: &mut [f64],
    diagonal: &[f64],
    factors: &mut [f64],
    control: &Control,
) -> Result<()> {
    let span = 2 * square;
    for (row, factor) in factors.chunks_exact_mut(span).enumerate() {
        pace_by_cost(control, row + 1, square)?;
        let (own, below) = front[row * span..].split_at_mut(span);
        let inverse = if own[row] > LOST_PIVOT * diagonal[row] { own[row].recip() } else { 0.0 };
        factor.iter_mut().zip(&*own).for_each(|(factor, entry)| *factor = entry * inverse);
        factor[row] = inverse;
        for (other, entries) in (row + 1..).zip(below.chunks_exact_mut(span)) {
            let multiplier = factor[other];
            if multiplier != 0.0 {
                entries[other..]
                    .iter_mut()
                    .zip(&own[other..])
                    .for_each(|(entry, own)| *entry -= multiplier * own);
            }
        }
    }
    for row in 0..square {
        front.copy_within((square + row) * span + square..(square + row + 1) * span, row * span);
        front[row * span + square..][..square].fill(0.0);
    }
    front[square * span..].fill(0.0);
    Ok(())
}
