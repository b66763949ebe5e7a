//! A certain upper bound for dense pairwise models, from a semidefinite relaxation.
//!
//! Where each variable meets most others, no small region sees the frustration, but the moments of all
//! states together must still form a positive semidefinite matrix. That matrix is sought as the products of
//! short vectors (Burer and Monteiro), by L-BFGS on an augmented Lagrangian. The search only proposes
//! multipliers. The bound comes from a Cholesky factorisation in double precision, and holds for any of them.

mod descent;
mod lagrangian;
mod quadratic;
mod triangles;
mod vectors;

use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Stop};
use boundwise_tables::table::Scale;
use rand::RngExt;

use crate::prepare::network::Network;
use lagrangian::Lagrangian;
use quadratic::Quadratic;
use vectors::{RANK, Vector, dot};

/// The multipliers take this many steps before the first triangles, when the vectors still say little.
const PLAIN_ROUNDS: u64 = 6;
/// The factorisations that one bound takes, about.
const FACTORISATIONS: f64 = 8.0;

pub struct Semidefinite {
    form: Quadratic,
    lagrangian: Lagrangian,
    vectors: Vec<Vector>,
    /// The network's scale.
    scale: Scale,
    rounds: u64,
    /// The shift that gave the last bound.
    shift: f64,
    /// All counted work so far.
    pub spent: f64,
}

impl Semidefinite {
    /// The least work that gives a bound, and the memory, unless a table has more than two variables.
    pub fn cost(network: &Network) -> Option<(f64, f64)> {
        let size = (network.states.iter().sum::<usize>() + RANK) as f64;
        let work = size * size * (12.0 * descent::STEPS as f64 + 0.02 * FACTORISATIONS * size);
        network
            .tables
            .iter()
            .all(|table| table.scope.len() <= 2)
            .then_some((work, size * (36.0 * size + 4000.0)))
    }

    pub fn new(network: &Network) -> Self {
        let form = Quadratic::of(network);
        let lagrangian = Lagrangian::new(&form);
        let (mut vectors, mut random) = (vec![[0.0; RANK]; lagrangian.size()], stream(0, 0));
        // Each state starts as likely as any other, and with about the variance that goes with that.
        for block in &form.blocks {
            let reach = (3.0 / (RANK * block.len()) as f32).sqrt();
            vectors[block.clone()].as_flattened_mut().fill_with(|| random.random_range(-reach..reach));
        }
        lagrangian.centre(&mut vectors);
        for block in &form.blocks {
            vectors[block.clone()].iter_mut().for_each(|vector| vector[0] = (block.len() as f32).recip());
        }
        let (shift, spent) = (lagrangian.scale / 4.0, 10.0 * form.matrix.len() as f64);
        Self { form, lagrangian, vectors, scale: network.scale, rounds: 0, shift, spent }
    }

    /// Improves the multipliers for about `work`, and gives the upper bound on ln Z that they prove.
    pub fn advance(&mut self, work: f64, control: &Control) -> Result<f64, Stop> {
        let size = (self.form.size() - self.form.blocks.len()) as f64;
        let end = self.spent + (work - 0.03 * FACTORISATIONS * size.powi(3)).max(work / 2.0);
        while self.spent < end {
            self.spent += descent::descend(&mut self.lagrangian, &mut self.vectors, control)?;
            self.lagrangian.evaluate(&self.vectors, true);
            self.rounds += 1;
            if self.rounds >= PLAIN_ROUNDS {
                self.spent += self.lagrangian.separate(&self.vectors);
            }
        }
        self.certify(control)
    }

    /// An assignment in which each variable takes the state whose vector reaches furthest along a random
    /// direction. With a `spread` of zero that is its likeliest state.
    pub fn rounded(&self, spread: f32, random: &mut Stream) -> Vec<usize> {
        let mut direction: Vector = std::array::from_fn(|_| spread * random.random_range(-1.0..1.0));
        direction[0] = 1.0;
        let reach = |state: usize| dot(&self.vectors[state..=state], &[direction]);
        let furthest = |block: &std::ops::Range<usize>| {
            block
                .clone()
                .max_by(|&a, &b| reach(a).total_cmp(&reach(b)))
                .map_or(0, |state| state - block.start)
        };
        self.form.blocks.iter().map(furthest).collect()
    }

    /// Searches for the shift that gives the least bound. A shift that is too small gives none.
    fn certify(&mut self, control: &Control) -> Result<f64, Stop> {
        let likeliest = |block: &std::ops::Range<usize>| {
            block
                .clone()
                .max_by(|&a, &b| self.vectors[a][0].total_cmp(&self.vectors[b][0]))
                .unwrap_or(block.start)
        };
        let left_out: Vec<usize> = self.form.blocks.iter().map(likeliest).collect();
        let reduced = self.lagrangian.raised(&self.form).reduced(&left_out);
        let mut bound_at = |shift: f64| {
            self.spent += reduced.work();
            let upper = |mut bound: Scale| {
                bound.combine(self.scale);
                bound.interval().upper
            };
            Ok(reduced.bound(shift, control)?.map_or(f64::INFINITY, upper))
        };
        let mut best = (self.shift, bound_at(self.shift)?);
        for _ in 0..60 {
            if best.1 == f64::INFINITY {
                best = (2.0 * best.0, bound_at(2.0 * best.0)?);
            }
        }
        for factor in [2.0, 1.4, 1.18] {
            for factor in [1.0 / factor, factor] {
                let start = best.0;
                for _ in 0..12 {
                    let next = (best.0 * factor, bound_at(best.0 * factor)?);
                    if next.1 >= best.1 {
                        break;
                    }
                    best = next;
                }
                if best.0 != start {
                    break;
                }
            }
        }
        self.shift = best.0.min(1e6 * self.lagrangian.scale);
        Ok(best.1)
    }
}
