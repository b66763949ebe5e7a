//! The triangle constraints of the relaxation: which are kept, and how they pull on the vectors.

use std::ops::Range;

use boundwise_core::{threads, vectorized};

use super::vectors::{RANK, Vector, lane_sum, total};
use crate::prepare::lists::Lists;

/// A state that is less likely than this, or a smaller violation, is not worth a triangle.
const SLIGHT: f32 = 0.01;
/// The triangles for each state that one search adds, and the most that are kept.
const NEW_TRIANGLES: usize = 2;
const MOST_TRIANGLES: usize = 24;
/// The most that one search adds with the same first state.
const NEW_AT_ONE_STATE: usize = 24;
/// The triangles whose forces one task works out.
const TASK_TRIANGLES: usize = 512;

/// x_a - x_a x_b - x_a x_c + x_b x_c >= 0, which holds for any three indicators.
#[derive(Clone, Copy)]
pub struct Triangle {
    pub states: [usize; 3],
    pub multiplier: f32,
}

/// A triangle as one of its states sees it. Its force pulls that state along `first` plus `sign` times `second`.
#[derive(Clone, Copy, Default)]
struct Corner {
    triangle: u32,
    first: u32,
    second: u32,
    sign: f32,
}

pub struct Triangles {
    pub all: Vec<Triangle>,
    corners: Lists<Corner>,
}

impl Triangles {
    pub fn none(states: usize) -> Self {
        Self { all: Vec::new(), corners: Lists::new(states, std::iter::empty()) }
    }

    /// The force of each triangle, and what they add to the value. With `commit`, the multipliers become the forces.
    pub fn forces(&mut self, vectors: &[Vector], penalty: f32, commit: bool) -> (Vec<f32>, f64) {
        let mut forces = vec![0.0; self.all.len()];
        let tasks = self.all.chunks_mut(TASK_TRIANGLES).zip(forces.chunks_mut(TASK_TRIANGLES));
        let values = threads::map(tasks, |(triangles, forces)| {
            vectorized!(|_| {
                let mut value = 0.0;
                for (triangle, force) in triangles.iter_mut().zip(forces) {
                    let [a, b, c] = triangle.states;
                    let (u, v, w) = (&vectors[a], &vectors[b], &vectors[c]);
                    let mut lanes = [0.0; RANK];
                    for lane in 0..RANK {
                        lanes[lane] = v[lane] * w[lane] - u[lane] * (v[lane] + w[lane]);
                    }
                    *force = (triangle.multiplier - penalty * (u[0] + total(lanes))).max(0.0);
                    if commit {
                        triangle.multiplier = *force;
                    }
                    value += f64::from(*force * *force / (2.0 * penalty));
                }
                value
            })
        });
        (forces, values.iter().sum())
    }

    /// Adds the pull of the triangles on one state to its gradient.
    #[inline(always)]
    pub fn pull(&self, state: usize, vectors: &[Vector], forces: &[f32], gradient: &mut Vector) {
        let (mut sum, mut own) = (*gradient, 0.0);
        for &Corner { triangle, first, second, sign } in self.corners.of(state) {
            let (force, first, second) =
                (forces[triangle as usize], &vectors[first as usize], &vectors[second as usize]);
            for lane in 0..RANK {
                sum[lane] += force * (first[lane] + sign * second[lane]);
            }
            own += force * (1.0 + sign) / 2.0;
        }
        *gradient = sum;
        gradient[0] -= own;
    }

    /// Drops the triangles that are slack, and adds those that are violated most. Returns its counted work.
    pub fn separate(&mut self, vectors: &[Vector], block_of: &[Range<usize>]) -> f64 {
        self.all.retain(|triangle| triangle.multiplier > 0.0);
        let is_open = |&state: &usize| (SLIGHT..1.0 - SLIGHT).contains(&vectors[state][0]);
        let open: Vec<usize> = (0..vectors.len()).filter(is_open).collect();
        let moments = threads::tabulate(open.len(), 8, |a| {
            vectorized!(|_| {
                let mut row = Vec::with_capacity(open.len());
                for &b in &open {
                    row.push(lane_sum(&vectors[open[a]], &vectors[b]));
                }
                row
            })
        });
        let search = |a: usize| {
            // Among two-state variables, each triangle can be written in six ways. This keeps one.
            let own = &block_of[open[a]];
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
            least(found, NEW_AT_ONE_STATE)
        };
        let room = (MOST_TRIANGLES * vectors.len())
            .saturating_sub(self.all.len())
            .min(NEW_TRIANGLES * vectors.len());
        let found = least(threads::map(0..open.len(), search).concat(), room);
        self.all.extend(found.into_iter().map(|(_, states)| Triangle { states, multiplier: 0.0 }));
        self.all.sort_by_key(|triangle| triangle.states);
        self.all.dedup_by_key(|triangle| triangle.states);
        let corners = self.all.iter().zip(0..).flat_map(|(&Triangle { states: [a, b, c], .. }, triangle)| {
            [(a, b, c, 1.0), (b, a, c, -1.0), (c, a, b, -1.0)].map(|(state, first, second, sign)| {
                (state, Corner { triangle, first: first as u32, second: second as u32, sign })
            })
        });
        self.corners = Lists::new(vectors.len(), corners);
        let count = open.len() as f64;
        count * count * (20.0 + 0.05 * count)
    }
}

/// The `count` least items, in any order.
fn least<T: Ord>(mut items: Vec<T>, count: usize) -> Vec<T> {
    if items.len() > count {
        items.select_nth_unstable(count);
        items.truncate(count);
    }
    items
}
