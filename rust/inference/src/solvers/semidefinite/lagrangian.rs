//! The augmented Lagrangian of the relaxation, as a function of a vector for each state.
//!
//! The first entry of a vector stands for its state's probability, and the product of two vectors for that
//! of both states. A variable's vectors add up to (1, 0, ...). The constraints with multipliers say that two
//! states of one variable never occur together, that no pair is less likely than zero, and the triangles.

use std::ops::Range;

use boundwise_core::simd::Math;
use boundwise_core::vectorized;
use rayon::prelude::*;

use super::quadratic::Quadratic;
use super::vectors::{RANK, Square, Vector, multiply, total, transposed};

/// The penalty for two-state variables, in units of the couplings' size. A larger one converges more slowly,
/// and with a smaller one the multipliers take long to grow.
const PENALTY: f32 = 7.0;
/// A state that is less likely than this, or a smaller violation, is not worth a triangle.
const SLIGHT: f32 = 0.01;
/// The triangles for each state that one search adds, and the most that are kept.
const NEW_TRIANGLES: usize = 2;
const MOST_TRIANGLES: usize = 24;

/// x_a - x_a x_b - x_a x_c + x_b x_c >= 0, which holds for any three indicators.
#[derive(Clone, Copy)]
struct Triangle {
    states: [usize; 3],
    multiplier: f32,
}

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
    triangles: Vec<Triangle>,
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
        Self { blocks, block_of, couplings, fields, scale, multipliers, triangles: Vec::new(), penalty }
    }

    /// The number of vectors.
    pub fn size(&self) -> usize {
        self.fields.len()
    }

    /// The counted work of one evaluation.
    pub fn work(&self) -> f64 {
        4.0 * (self.size() as f64).powi(2) + 40.0 * self.triangles.len() as f64
    }

    /// The value to minimise, and its gradient along the ways that vectors may move. With `commit`, the
    /// multipliers take their step.
    pub fn evaluate(&mut self, vectors: &[Vector], commit: bool) -> (f64, Vec<Vector>) {
        let (size, penalty) = (self.size(), self.penalty);
        let squares = vectors.as_chunks::<RANK>().0;
        let columns: Vec<Square> = squares.iter().map(transposed).collect();
        let mut gradient = vec![[0.0; RANK]; size];
        let tasks =
            gradient.as_chunks_mut::<2>().0.par_iter_mut().zip(self.multipliers.par_chunks_mut(2 * size));
        let scratch = || [vec![[0.0; RANK]; size / RANK], vec![[0.0; RANK]; size / RANK]];
        let values =
            tasks.enumerate().with_min_len(16).map_init(scratch, |rows, (pair, (slopes, multipliers))| {
                vectorized!(|math| {
                    products(math, [&vectors[2 * pair], &vectors[2 * pair + 1]], &columns, rows);
                    let (mut value, mut pulls) = (0.0, [0.0; 2]);
                    for (side, (row, multipliers)) in
                        rows.iter_mut().zip(multipliers.chunks_mut(size)).enumerate()
                    {
                        let state = 2 * pair + side;
                        let (own, chance) = (self.block_of[state].clone(), vectors[state][0]);
                        let (row, couplings) =
                            (row.as_flattened_mut(), &self.couplings[state * size..][..size]);
                        let gain = lane_sum(row, couplings);
                        row[state] -= chance;
                        for (entry, multiplier) in row.iter_mut().zip(&*multipliers) {
                            *entry = multiplier - penalty * *entry;
                        }
                        let (before, rest) = row.split_at_mut(own.start);
                        for part in [before, &mut rest[own.len()..]] {
                            part.iter_mut()
                                .for_each(|entry| *entry = if *entry > 0.0 { *entry } else { 0.0 });
                        }
                        if commit {
                            multipliers.copy_from_slice(row);
                        }
                        value += f64::from(lane_sum(row, row) / (2.0 * penalty));
                        value -= f64::from(gain) + f64::from(self.fields[state] * chance);
                        pulls[side] = row[state] - self.fields[state];
                        row.iter_mut()
                            .zip(couplings)
                            .for_each(|(entry, coupling)| *entry = -2.0 * (*entry + coupling));
                    }
                    for ((first, second), square) in rows[0].iter().zip(&rows[1]).zip(squares) {
                        multiply(math, [first, second], square, slopes);
                    }
                    slopes[0][0] += pulls[0];
                    slopes[1][0] += pulls[1];
                    value
                })
            });
        let value = values.collect::<Vec<f64>>().iter().sum::<f64>()
            + self.add_triangles(vectors, commit, &mut gradient);
        self.centre(&mut gradient);
        (value, gradient)
    }

    fn add_triangles(&mut self, vectors: &[Vector], commit: bool, gradient: &mut [Vector]) -> f64 {
        let penalty = self.penalty / 2.0;
        vectorized!(|_| {
            let mut value = 0.0;
            for triangle in &mut self.triangles {
                let [a, b, c] = triangle.states;
                let (u, v, w) = (&vectors[a], &vectors[b], &vectors[c]);
                let mut lanes = [0.0; RANK];
                for lane in 0..RANK {
                    lanes[lane] = v[lane] * w[lane] - u[lane] * (v[lane] + w[lane]);
                }
                let force = (triangle.multiplier - penalty * (u[0] + total(lanes))).max(0.0);
                if commit {
                    triangle.multiplier = force;
                }
                if force > 0.0 {
                    value += f64::from(force * force / (2.0 * penalty));
                    let [first, second, third] = gradient.get_disjoint_mut([a, b, c]).expect("three states");
                    for lane in 0..RANK {
                        first[lane] += force * (v[lane] + w[lane]);
                        second[lane] += force * (u[lane] - w[lane]);
                        third[lane] += force * (u[lane] - v[lane]);
                    }
                    first[0] -= force;
                }
            }
            value
        })
    }

    /// Takes each variable's mean off its vectors.
    pub fn centre(&self, vectors: &mut [Vector]) {
        for block in &self.blocks {
            let (own, mut mean) = (&mut vectors[block.clone()], [0.0; RANK]);
            let share = (own.len() as f32).recip();
            own.iter()
                .for_each(|vector| mean.iter_mut().zip(vector).for_each(|(sum, term)| *sum += share * term));
            own.iter_mut()
                .for_each(|vector| vector.iter_mut().zip(&mean).for_each(|(entry, mean)| *entry -= mean));
        }
    }

    /// Drops the triangles that are slack, and adds those that are violated most. Returns its counted work.
    pub fn separate(&mut self, vectors: &[Vector]) -> f64 {
        self.triangles.retain(|triangle| triangle.multiplier > 0.0);
        let is_open = |&state: &usize| (SLIGHT..1.0 - SLIGHT).contains(&vectors[state][0]);
        let open: Vec<usize> = (0..self.size()).filter(is_open).collect();
        let moments: Vec<Vec<f32>> = (open.par_iter())
            .map(|&a| {
                vectorized!(|_| {
                    let mut row = Vec::with_capacity(open.len());
                    for &b in &open {
                        row.push(lane_sum(&vectors[a], &vectors[b]));
                    }
                    row
                })
            })
            .collect();
        let search = |a: usize| {
            // Among two-state variables, each triangle can be written in six ways. This keeps one.
            let own = &self.block_of[open[a]];
            let first = if own.len() > 2 {
                0
            } else if own.start == open[a] {
                a + 1
            } else {
                open.len()
            };
            let mut found = Vec::new();
            vectorized!(|_| for b in (first..open.len()).filter(|&b| !own.contains(&open[b])) {
                let base = moments[a][b] - vectors[open[a]][0];
                let gains =
                    moments[a][b + 1..].iter().zip(&moments[b][b + 1..]).map(|(ac, bc)| base + ac - bc);
                // The bits of positive floats sort as they do, and a maximum of integers vectorises.
                let best = gains.clone().map(|gain| gain.to_bits() as i32).fold(0, i32::max);
                if best > SLIGHT.to_bits() as i32 {
                    let c = b + 1 + gains.take_while(|gain| gain.to_bits() as i32 != best).count();
                    found.extend((c != a).then_some((-best, [open[a], open[b], open[c]])));
                }
            });
            found
        };
        let mut found: Vec<_> = (0..open.len()).into_par_iter().flat_map_iter(search).collect();
        let room = (MOST_TRIANGLES * self.size())
            .saturating_sub(self.triangles.len())
            .min(NEW_TRIANGLES * self.size());
        if found.len() > room {
            found.select_nth_unstable(room);
        }
        self.triangles
            .extend(found.iter().take(room).map(|&(_, states)| Triangle { states, multiplier: 0.0 }));
        self.triangles.sort_by_key(|triangle| triangle.states);
        self.triangles.dedup_by_key(|triangle| triangle.states);
        let count = open.len() as f64;
        count * count * (20.0 + 0.05 * count)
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
        for &Triangle { states: [a, b, c], multiplier } in &self.triangles {
            raised.add_single(a, scaled(multiplier));
            for (first, second, sign) in [(a, b, -1.0), (a, c, -1.0), (b, c, 1.0)] {
                raised.add_pair(first, second, sign * scaled(multiplier));
            }
        }
        raised.count_terms(2 + self.triangles.len());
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

/// The product of two rows whose length is a multiple of [`RANK`].
#[inline(always)]
fn lane_sum(first: &[f32], second: &[f32]) -> f32 {
    let mut lanes = [0.0; RANK];
    for (a, b) in first.as_chunks::<RANK>().0.iter().zip(second.as_chunks::<RANK>().0) {
        for lane in 0..RANK {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    total(lanes)
}
