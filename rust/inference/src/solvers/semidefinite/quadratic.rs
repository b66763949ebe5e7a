//! A quadratic form in the indicators of the states, and a certain bound on the sum of its exponential.
//!
//! With one state of each variable left out, the form is c + 2 g·y - y·M y in the other indicators y. Any
//! multiple of |x|² - n may be taken off, since it is zero on every assignment x of n variables, and a large
//! enough one makes M = RᵀR. The form is then c + |t|² - |R y - t|² with Rᵀt = g. So its maximum is at most
//! c + |t|². As R is triangular, the indicators can be summed out one by one, each against its own square.

use std::ops::Range;

use boundwise_core::simd::Math;
use boundwise_core::{Control, Stop, threads, vectorized};
use boundwise_tables::table::Scale;

use crate::prepare::network::Network;

/// The columns that are factorised at a time, for all later rows side by side.
const PANEL: usize = 16;

/// x·A x + b·x, with A symmetric.
#[derive(Clone)]
pub struct Quadratic {
    /// The indicators of each variable.
    pub blocks: Vec<Range<usize>>,
    pub matrix: Vec<f64>,
    pub linear: Vec<f64>,
    /// The number of terms that were added, and the sum of their magnitudes.
    terms: f64,
    magnitude: f64,
}

impl Quadratic {
    /// A form that is nowhere below the logarithm of the product of the tables, each relative to its peak.
    /// No table may have more than two variables.
    pub fn of(network: &Network) -> Self {
        let mut size = 0;
        let block = |&states: &usize| {
            size += states;
            size - states..size
        };
        let blocks: Vec<_> = network.states.iter().map(block).collect();
        let (matrix, linear) = (vec![0.0; size * size], vec![0.0; size]);
        let mut form = Self { blocks, matrix, linear, terms: network.tables.len() as f64, magnitude: 0.0 };
        for table in &network.tables {
            let (first, last) =
                (&form.blocks[table.scope[0]], &form.blocks[table.scope[table.scope.len() - 1]]);
            let (row, column, length) = (first.start, last.start, last.len());
            // Raising a zero to a small mass can only raise the sum.
            let zero = -2.0 * table.range() - 20.0;
            for (entry, value) in table.values().iter().enumerate() {
                let value = (value - table.peak()).max(zero);
                match table.scope.len() {
                    1 => form.add_single(row + entry, value),
                    _ => form.add_pair(row + entry / length, column + entry % length, value),
                }
            }
        }
        form
    }

    pub fn size(&self) -> usize {
        self.linear.len()
    }

    pub fn add_single(&mut self, state: usize, value: f64) {
        self.linear[state] += value;
        self.magnitude += value.abs();
    }

    pub fn add_pair(&mut self, first: usize, second: usize, value: f64) {
        let size = self.size();
        self.matrix[first * size + second] += value / 2.0;
        self.matrix[second * size + first] += value / 2.0;
        self.magnitude += value.abs();
    }

    /// Notes that up to so many more terms went into one entry.
    pub fn count_terms(&mut self, terms: usize) {
        self.terms += terms as f64;
    }

    /// The form in the other indicators, where `left_out` has one of each variable.
    pub fn reduced(&self, left_out: &[usize]) -> Reduced {
        let size = self.size();
        let entry = |row: usize, column: usize| self.matrix[row * size + column];
        let others = |(block, &out): (&Range<usize>, &usize)| {
            block.clone().filter(move |&state| state != out).map(move |state| (state, out))
        };
        // Pivots shrink along the order. The stiffest variables can best afford that, so they go last.
        let stiffness = |&(block, &out): &(&Range<usize>, &usize)| {
            let own = |state: usize| 2.0 * entry(state, out) - entry(state, state) - entry(out, out);
            block.clone().filter(|&state| state != out).map(own).fold(f64::INFINITY, f64::min)
        };
        let mut variables: Vec<_> = self.blocks.iter().zip(left_out).collect();
        variables.sort_by(|a, b| stiffness(a).total_cmp(&stiffness(b)));
        let kept: Vec<(usize, usize)> = variables.iter().copied().flat_map(others).collect();
        let field: Vec<f64> =
            (0..size).map(|row| left_out.iter().map(|&out| entry(row, out)).sum()).collect();
        let slope = |&(state, out): &(usize, usize)| {
            field[state] - field[out] + (self.linear[state] - self.linear[out]) / 2.0
        };
        let row = |(index, &(a, a_out)): (usize, &(usize, usize))| {
            let curvature = |&(b, b_out): &(usize, usize)| {
                (entry(a, b_out) - entry(a, b)) + (entry(a_out, b) - entry(a_out, b_out))
            };
            kept[..=index].iter().map(curvature).collect()
        };
        Reduced {
            lengths: variables.iter().map(|(block, _)| block.len() - 1).collect(),
            constant: left_out.iter().map(|&out| field[out] + self.linear[out]).sum(),
            slopes: kept.iter().map(slope).collect(),
            rows: threads::tabulate(kept.len(), 8, |index| row((index, &kept[index]))),
            // On an assignment, a term of the form enters c, g and M at most nine times in all. It passes
            // through the additions into its entry, and at most 2 n + 4 more here.
            rounding: 9.0 * (self.terms + 2.0 * left_out.len() as f64 + 4.0) * f64::EPSILON * self.magnitude,
        }
    }
}

/// c + 2 g·y - y·M y.
pub struct Reduced {
    /// The number of indicators of each variable.
    lengths: Vec<usize>,
    constant: f64,
    slopes: Vec<f64>,
    /// The lower triangle of M.
    rows: Vec<Vec<f64>>,
    rounding: f64,
}

impl Reduced {
    /// The counted work of one [`Self::bound`].
    pub fn work(&self) -> f64 {
        let size = self.slopes.len() as f64;
        size * size * (0.03 * size + 4.0)
    }

    /// A bound on ln Σ exp of the form, or `None` if `shift` is too small to make M positive definite.
    pub fn bound(&self, shift: f64, control: &Control) -> Result<Option<Scale>, Stop> {
        let (mut factor, mut diagonal) = (self.rows.clone(), Vec::with_capacity(self.rows.len()));
        for &length in &self.lengths {
            let first = diagonal.len();
            for (index, row) in factor.iter_mut().enumerate().skip(first).take(length) {
                row[first..].iter_mut().for_each(|entry| *entry += shift);
                row[index] += shift;
                diagonal.push(row[index]);
            }
        }
        // The slopes are one more row of the factor, which becomes t.
        factor.push(self.slopes.iter().map(|slope| slope + shift).collect());
        let Some(pivots) = factorise(&mut factor, control)? else { return Ok(None) };
        let (mut bound, mut norms, mut first) = (Scale::default(), 0.0, 0);
        for &length in &self.lengths {
            let entropy: f64 =
                pivots[first..first + length].iter().map(|&pivot| two_point_sum(pivot).ln()).sum();
            bound.multiply(entropy.min((length as f64 + 1.0).ln()));
            norms += diagonal[first..first + length].iter().copied().fold(0.0, f64::max).sqrt();
            first += length;
        }
        let target = &factor[pivots.len()];
        let squares: f64 = target.iter().map(|entry| entry * entry).sum();
        bound.multiply(self.constant);
        bound.multiply(squares);
        // The computed R and t are exact for entries of M and g that are off by (size + 1) ε times the norms of
        // their two columns (Higham, Accuracy and Stability of Numerical Algorithms, Theorem 10.3). An assignment
        // picks at most one column of each variable. The rest covers the shift, |t|² and the entropies.
        let (size, reach) = (target.len() as f64, norms + squares.sqrt());
        bound
            .allow(self.rounding + 4.0 * (size + 8.0) * f64::EPSILON * (reach * reach + size + shift * size));
        Ok(bound.interval().upper.is_finite().then_some(bound))
    }
}

/// Cholesky's method in place, on the rows of a lower triangle and one more row below them. It gives the squares
/// of the diagonal, or `None` if the matrix is not positive definite.
fn factorise(rows: &mut [Vec<f64>], control: &Control) -> Result<Option<Vec<f64>>, Stop> {
    let (size, mut pivots) = (rows.len() - 1, Vec::new());
    for first in (0..size).step_by(PANEL) {
        control.check()?;
        let (panel, later) = rows[first..].split_at_mut(PANEL.min(size - first));
        for place in 0..panel.len() {
            let (earlier, [row, ..]) = panel.split_at_mut(place) else {
                unreachable!("the row is in the panel")
            };
            let index = first + place;
            let pivot = vectorized!(|math| {
                solve_columns(math, row, first, earlier);
                row[index] - dot(math, &row[..index], row)
            });
            if pivot.is_nan() || pivot <= 0.0 {
                return Ok(None);
            }
            row[index] = pivot.sqrt();
            pivots.push(pivot);
        }
        let length = (threads::TASK_WORK / (PANEL as f64 * (10.0 + 0.2 * first as f64))).ceil() as usize;
        threads::map(later.chunks_mut(length), |rows| {
            vectorized!(|math| for row in rows {
                solve_columns(math, row, first, panel);
            });
        });
    }
    Ok(Some(pivots))
}

/// Works out a row's entries in the columns of some finished rows, the first of which is number `first`.
#[inline(always)]
fn solve_columns<const FUSED: bool>(math: Math<FUSED>, row: &mut [f64], first: usize, finished: &[Vec<f64>]) {
    for (column, earlier) in (first..).zip(finished) {
        row[column] = (row[column] - dot(math, &row[..column], earlier)) / earlier[column];
    }
}

/// A bound on exp(-d t²) + exp(-d (1 - t)²) for every t. Up to d = 2 the sum peaks at t = 1/2. Past that, it
/// is below the sum over all integers, which peaks at t = 0.
fn two_point_sum(d: f64) -> f64 {
    if d <= 2.0 { 2.0 * (-d / 4.0).exp() } else { 1.0 + 2.0 * (-d).exp() / (1.0 - (-3.0 * d).exp()) }
}

/// The product of `first` with the start of `second`.
#[inline(always)]
fn dot<const FUSED: bool>(math: Math<FUSED>, first: &[f64], second: &[f64]) -> f64 {
    let ((blocks, rest), (others, last)) = (first.as_chunks::<16>(), second[..first.len()].as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (a, b) in blocks.iter().zip(others) {
        for lane in 0..16 {
            lanes[lane] = math.mul_add(a[lane], b[lane], lanes[lane]);
        }
    }
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    let mut total = lanes[0];
    for (a, b) in rest.iter().zip(last) {
        total += a * b;
    }
    total
}
