//! The augmented Lagrangian of the relaxation, as a function of a vector for each state.
//!
//! The first entry of a vector stands for its state's probability, and the product of two vectors for that
//! of both states. A variable's vectors add up to (1, 0, ...). The constraints with multipliers say that two
//! states of one variable never occur together, that no pair is less likely than zero, and the triangles.

use std::ops::Range;

use boundwise_core::simd::Math;
use boundwise_core::{threads, vectorized};

use super::quadratic::Quadratic;
use super::triangles::{Triangle, Triangles};
use super::vectors::{RANK, Square, Vector, lane_sum, multiply, transposed};

/// The penalty for two-state variables, in units of the couplings' size. A larger one converges more slowly,
/// and with a smaller one the multipliers take long to grow.
const PENALTY: f32 = 7.0;

pub struct Lagrangian {
    pub blocks: Vec<Range<usize>>,
    /// The block of each state. The states that pad their number to a multiple of [`RANK`] have empty ones.
    block_of: Vec<Range<usize>>,
    /// The form, less what is constant on all assignments, over `scale`.
    couplings: Vec<f32>,
    fields: Vec<f32>,
    pub scale: f64,
    /// The multiplier of each pair.
    multipliers: Vec<f32>,
    triangles: Triangles,
    pub penalty: f32,
}

impl Lagrangian {
    pub fn new(form: &Quadratic) -> Self {
        let (size, blocks) = (form.size(), form.blocks.clone());
        let padded = size.next_multiple_of(RANK);
        let mut block_of: Vec<_> =
            blocks.iter().flat_map(|block| block.clone().map(|_| block.clone())).collect();
        block_of.resize(padded, 0..0);
        let centre = |row: &mut [f64]| -> f64 {
            let means = blocks.iter().map(|block| {
                let mean = row[block.clone()].iter().sum::<f64>() / block.len() as f64;
                row[block.clone()].iter_mut().for_each(|entry| *entry -= mean);
                mean
            });
            means.sum()
        };
        let (mut matrix, mut linear) = (form.matrix.clone(), form.linear.clone());
        matrix.chunks_mut(size).zip(&mut linear).for_each(|(row, field)| *field += 2.0 * centre(row));
        centre(&mut linear);
        let mut matrix: Vec<f64> =
            (0..size * size).map(|entry| matrix[entry % size * size + entry / size]).collect();
        matrix.chunks_mut(size).for_each(|row| _ = centre(row));
        let scale =
            (matrix.iter().map(|entry| entry * entry).sum::<f64>().sqrt() / blocks.len() as f64).max(1e-6);
        let mut couplings = vec![0.0; padded * padded];
        for (row, source) in couplings.chunks_mut(padded).zip(matrix.chunks(size)) {
            row.iter_mut().zip(source).for_each(|(entry, value)| *entry = (value / scale) as f32);
        }
        let mut fields: Vec<f32> = linear.iter().map(|field| (field / scale) as f32).collect();
        fields.resize(padded, 0.0);
        // More states mean more constraints for each coupling, so each needs less force.
        let penalty = PENALTY * (2.0 * blocks.len() as f32 / size as f32).powf(1.5);
        let multipliers = vec![0.0; padded * padded];
        Self {
            blocks,
            block_of,
            couplings,
            fields,
            scale,
            multipliers,
            triangles: Triangles::none(padded),
            penalty,
        }
    }

    /// The number of vectors.
    pub fn size(&self) -> usize {
        self.fields.len()
    }

    /// The counted work of one evaluation.
    pub fn work(&self) -> f64 {
        4.0 * (self.size() as f64).powi(2) + 40.0 * self.triangles.all.len() as f64
    }

    /// The value to minimise, and its gradient along the ways that vectors may move. With `commit`, the
    /// multipliers take their step.
    pub fn evaluate(&mut self, vectors: &[Vector], commit: bool) -> (f64, Vec<Vector>) {
        let (size, penalty) = (self.size(), self.penalty);
        let squares = vectors.as_chunks::<RANK>().0;
        let (columns, (forces, of_triangles)) = threads::join(
            || threads::tabulate(squares.len(), 8, |index| transposed(&squares[index])),
            || self.triangles.forces(vectors, penalty / 2.0, commit),
        );
        let mut gradient = vec![[0.0; RANK]; size];
        let pairs = (threads::TASK_WORK * size as f64 / self.work()).ceil() as usize;
        let tasks = gradient
            .as_chunks_mut::<2>()
            .0
            .chunks_mut(pairs)
            .zip(self.multipliers.chunks_mut(2 * size * pairs));
        let values = threads::map(tasks.enumerate(), |(task, (slopes, multipliers))| {
            let mut rows = [vec![[0.0; RANK]; size / RANK], vec![[0.0; RANK]; size / RANK]];
            let mut value = 0.0;
            vectorized!(|math| for ((pair, slopes), multipliers) in
                (task * pairs..).zip(slopes).zip(multipliers.chunks_mut(2 * size))
            {
                products(math, [&vectors[2 * pair], &vectors[2 * pair + 1]], &columns, &mut rows);
                for (side, (row, multipliers)) in
                    rows.iter_mut().zip(multipliers.chunks_mut(size)).enumerate()
                {
                    let state = 2 * pair + side;
                    let (own, chance) = (self.block_of[state].clone(), vectors[state][0]);
                    let (row, couplings) = (row.as_flattened_mut(), &self.couplings[state * size..][..size]);
                    let gain = lane_sum(row, couplings);
                    row[state] -= chance;
                    for (entry, multiplier) in row.iter_mut().zip(&*multipliers) {
                        *entry = multiplier - penalty * *entry;
                    }
                    let (before, rest) = row.split_at_mut(own.start);
                    for part in [before, &mut rest[own.len()..]] {
                        part.iter_mut().for_each(|entry| *entry = if *entry > 0.0 { *entry } else { 0.0 });
                    }
                    if commit {
                        multipliers.copy_from_slice(row);
                    }
                    value += f64::from(lane_sum(row, row) / (2.0 * penalty));
                    value -= f64::from(gain) + f64::from(self.fields[state] * chance);
                    slopes[side][0] = row[state] - self.fields[state];
                    self.triangles.pull(state, vectors, &forces, &mut slopes[side]);
                    row.iter_mut()
                        .zip(couplings)
                        .for_each(|(entry, coupling)| *entry = -2.0 * (*entry + coupling));
                }
                for ((first, second), square) in rows[0].iter().zip(&rows[1]).zip(squares) {
                    multiply(math, [first, second], square, slopes);
                }
            });
            value
        });
        let value = values.iter().sum::<f64>() + of_triangles;
        self.centre(&mut gradient);
        (value, gradient)
    }

    /// Takes each variable's mean off its vectors.
    pub fn centre(&self, vectors: &mut [Vector]) {
        vectorized!(|_| for block in &self.blocks {
            let (own, mut mean) = (&mut vectors[block.clone()], [0.0; RANK]);
            let share = (own.len() as f32).recip();
            for vector in &*own {
                for lane in 0..RANK {
                    mean[lane] += share * vector[lane];
                }
            }
            for vector in own {
                for lane in 0..RANK {
                    vector[lane] -= mean[lane];
                }
            }
        });
    }

    /// Drops the triangles that are slack, and adds those that are violated most. Returns its counted work.
    pub fn separate(&mut self, vectors: &[Vector]) -> f64 {
        self.triangles.separate(vectors, &self.block_of)
    }

    /// The form plus each constraint times its multiplier. On an assignment that is no less than the form,
    /// whatever the vectors were.
    pub fn raised(&self, form: &Quadratic) -> Quadratic {
        let mut raised = form.clone();
        let scaled =
            |multiplier: f32| if multiplier.is_finite() { f64::from(multiplier) * self.scale } else { 0.0 };
        for (state, row) in self.multipliers.chunks(self.size()).take(form.size()).enumerate() {
            for (other, &multiplier) in row[..form.size()].iter().enumerate() {
                raised.add_pair(state, other, scaled(multiplier));
            }
            raised.add_single(state, -scaled(row[state]));
        }
        for &Triangle { states: [a, b, c], multiplier } in &self.triangles.all {
            raised.add_single(a, scaled(multiplier));
            for (first, second, sign) in [(a, b, -1.0), (a, c, -1.0), (b, c, 1.0)] {
                raised.add_pair(first, second, sign * scaled(multiplier));
            }
        }
        raised.count_terms(2 + self.triangles.all.len());
        raised
    }
}

/// Fills `rows` with the products of two vectors with all vectors.
#[inline(always)]
fn products<const FUSED: bool>(
    math: Math<FUSED>,
    pair: [&Vector; 2],
    columns: &[Square],
    rows: &mut [Vec<Vector>; 2],
) {
    for (index, square) in columns.iter().enumerate() {
        let mut sums = [[0.0; RANK]; 2];
        multiply(math, pair, square, &mut sums);
        [rows[0][index], rows[1][index]] = sums;
    }
}
