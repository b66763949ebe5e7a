//! One step of the forward equations p' = p Q(t), by uniformisation extended to polynomial rates.
//!
//! With time scaled so that the step is 0 ≤ u ≤ 1, and a shift s near the largest exit rate,
//! p(u) = e^(-su) Σ c_k u^k, where (k + 1) c_(k+1) = s c_k + Σ_i c_(k-i) Q_i. For constant rates that is
//! uniformisation, and no term is negative. The sum runs until it has settled in every state, so that
//! small probabilities keep their relative accuracy.

use boundwise_core::Result;

use crate::lists::Lists;
use crate::number::{Jet, Real};
use crate::{Chain, Meter, limits};

const TOLERANCE: f64 = 1e-12;

/// A chain's generator, split by column of theta. A channel is a state and a column that it uses.
pub struct Generator {
    /// For each column, the states of its channels, in order. A channel's number is its place here.
    channels: Lists<u32>,
    /// For each state, the entries of its row, the diagonal included.
    entries: Lists<Entry>,
}

struct Entry {
    channel: u32,
    target: u32,
    factor: f64,
}

impl Generator {
    pub fn new(chain: &Chain, meter: &Meter) -> Result<Self> {
        let terms: usize = chain.transitions.items.iter().map(|step| chain.rows.get(step.row).len()).sum();
        limits::room("the solver", 48 * (terms + chain.states()))?;
        let mut users = vec![Vec::new(); chain.width];
        let mut entries = Lists::new();
        let mut columns = Vec::new();
        let mut row = Vec::new();
        for state in 0..chain.transient() as u32 {
            for step in chain.transitions.get(state).iter().filter(|step| step.target != state) {
                for &(column, factor) in chain.rows.get(step.row) {
                    row.push((column, step.target, factor));
                    row.extend(chain.drains(state, step).then_some((column, state, -factor)));
                }
            }
            meter.spend(10 * row.len())?;
            row.sort_by_key(|&(column, target, _)| (column, target));
            entries.push(row.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).map(|parallel| {
                let (column, target, _) = parallel[0];
                let states = &mut users[column as usize];
                if states.last() != Some(&state) {
                    states.push(state);
                }
                columns.push(column);
                Entry {
                    channel: states.len() as u32 - 1,
                    target,
                    factor: parallel.iter().map(|part| part.2).sum(),
                }
            }));
            row.clear();
        }
        let mut channels = Lists::new();
        users.into_iter().for_each(|states| channels.push(states));
        for (entry, column) in entries.items.iter_mut().zip(columns) {
            entry.channel += channels.offsets[column as usize];
        }
        Ok(Self { channels, entries })
    }

    /// The work of one term under constant rates, for the states from `first` on.
    pub(crate) fn cost(&self, first: usize) -> usize {
        self.entries.items.len() - self.entries.offsets[first] as usize
            + 3 * (self.entries.len() - first)
            + 30
    }
}

/// Theta over one step.
pub(crate) struct Step<R, const N: usize> {
    /// For each column, theta times the step's length, in powers of u.
    pub theta: Vec<Vec<Jet<R, N>>>,
    pub shift: f64,
    /// The states before this one have no mass.
    pub first: usize,
}

impl<R: Real, const N: usize> Step<R, N> {
    /// Moves `mass` to the end of the step. `observe` sees each c_k, and the term of the net inflow that
    /// goes with it.
    pub fn advance(
        &self,
        generator: &Generator,
        mass: &mut [Jet<R, N>],
        meter: &Meter,
        mut observe: impl FnMut(&[Jet<R, N>], &[Jet<R, N>]),
    ) -> Result<()> {
        let Generator { channels, entries } = generator;
        let first = self.first;
        let depth = self.theta.iter().map(Vec::len).max().unwrap_or(1);
        limits::room(
            "the solver",
            ((depth + 1) * mass.len() + channels.items.len()) * size_of::<Jet<R, N>>(),
        )?;
        // The latest terms, newest first.
        let mut terms = vec![mass.to_vec()];
        let mut next = vec![Jet::ZERO; mass.len()];
        let mut flows = vec![Jet::ZERO; channels.items.len()];
        let mut settled_terms = 0;
        for order in 1.. {
            for (column, polynomial) in (0..).zip(&self.theta) {
                let skipped = channels.get(column).partition_point(|&state| (state as usize) < first);
                let (states, flows) =
                    (&channels.get(column)[skipped..], &mut flows[channels.span(column)][skipped..]);
                for (flow, &state) in flows.iter_mut().zip(states) {
                    *flow = polynomial[0] * terms[0][state as usize];
                }
                for (&coefficient, term) in polynomial.iter().zip(&terms).skip(1) {
                    for (flow, &state) in flows.iter_mut().zip(states) {
                        *flow += coefficient * term[state as usize];
                    }
                }
            }
            next[first..].fill(Jet::ZERO);
            for entry in &entries.items[entries.offsets[first] as usize..] {
                next[entry.target as usize] += flows[entry.channel as usize].times(entry.factor);
            }
            observe(&terms[0], &next);

            let (shift, share, tolerance) =
                (R::from(self.shift), R::from(1.0 / order as f64), R::from(TOLERANCE));
            let mut settled = true;
            for ((term, previous), total) in
                next[first..].iter_mut().zip(&terms[0][first..]).zip(&mut mass[first..])
            {
                let value = (*term + previous.times(shift)).times(share);
                // Subnormal numbers are very slow, and hold nothing worth having.
                *term = if value.magnitude() < R::FLOOR { Jet::ZERO } else { value };
                *total += *term;
                settled &= term.magnitude() <= total.magnitude() * tolerance;
            }
            meter.spend(generator.cost(first) + (depth - 1) * (mass.len() - first))?;
            settled_terms = if settled { settled_terms + 1 } else { 0 };
            if settled_terms >= 2 && order > depth {
                break;
            }
            if terms.len() < depth {
                terms.push(vec![Jet::ZERO; mass.len()]);
            }
            terms.rotate_right(1);
            std::mem::swap(&mut terms[0], &mut next);
        }
        let decay = R::exp(-self.shift);
        mass[first..].iter_mut().for_each(|total| *total = total.times(decay));
        Ok(())
    }

    /// Takes `2^doublings` steps of constant rates at once, by squaring the matrix of one. This is how a
    /// small chain gets through a time span that is very long for its fastest rate.
    pub fn leap(
        &self,
        chain: &Chain,
        generator: &Generator,
        doublings: u32,
        mass: &mut [Jet<R, N>],
        meter: &Meter,
    ) -> Result<()> {
        limits::room("the solver", 2 * (mass.len() - self.first).pow(2) * size_of::<Jet<R, N>>())?;
        let mut matrix = Vec::new();
        for state in self.first..mass.len() {
            let mut row = vec![Jet::ZERO; mass.len()];
            row[state] = Jet::constant(1.0);
            if state < chain.transient() {
                self.advance(generator, &mut row, meter, |_, _| {})?;
            }
            matrix.push(row[self.first..].to_vec());
        }
        let conserves_mass = chain.conserves_mass();
        for _ in 0..doublings {
            matrix = matrix.iter().map(|row| product(row, &matrix, meter)).collect::<Result<_>>()?;
            // Otherwise each squaring would double the rounding error in the total mass.
            for row in matrix.iter_mut().filter(|_| conserves_mass) {
                let scale = Jet::sum(row).inverse_or_zero();
                row.iter_mut().for_each(|entry| *entry = *entry * scale);
            }
        }
        let moved = product(&mass[self.first..], &matrix, meter)?;
        mass[self.first..].copy_from_slice(&moved);
        Ok(())
    }
}

fn product<R: Real, const N: usize>(
    vector: &[Jet<R, N>],
    matrix: &[Vec<Jet<R, N>>],
    meter: &Meter,
) -> Result<Vec<Jet<R, N>>> {
    let mut result = vec![Jet::ZERO; vector.len()];
    for (&weight, row) in vector.iter().zip(matrix).filter(|(weight, _)| weight.magnitude() > R::FLOOR) {
        meter.spend(row.len())?;
        result.iter_mut().zip(row).for_each(|(total, &entry)| *total += weight * entry);
    }
    Ok(result)
}
