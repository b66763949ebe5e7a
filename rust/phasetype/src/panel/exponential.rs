//! A vector times the exponential of a small generator, and its reverse derivative, for eight legs at once.
//!
//! With the leg's time scaled to 1 and a shift s at the largest exit rate, the result is Σ c_k, where
//! c_0 = e^(-s) mass and (k + 1) c_(k+1) = c_k (Q + s). No term is negative, so small probabilities keep
//! their relative accuracy. One pass back through the terms gives the derivative in every rate, so the
//! cost of a gradient does not grow with the number of parameters. A leg with very many jumps is halved
//! until it has few, and its matrix is squared back.

use boundwise_core::simd::{self, Math};
use boundwise_core::vectorized;

use super::lanes::Lanes;
use super::links::Links;

/// Up to this many states, a dense matrix of fixed size is faster than following the edges.
const MOST_DENSE_STATES: usize = 7;
/// The relative error of a series. Squaring multiplies it, so there it starts at rounding.
const TOLERANCE: f64 = 1e-13;
const TOLERANCE_BEFORE_SQUARING: f64 = 1e-17;
/// With more jumps than this in a leg, rounding would leave the derivatives too few digits.
const MOST_JUMPS: f64 = 1e11;

pub(crate) struct Exponential<'a> {
    links: &'a Links,
    states: usize,
    /// Each edge's rate times the length of the leg, or of its part if the leg is halved.
    jumps: Vec<Lanes>,
    /// The diagonal of Q + s.
    stays: Vec<Lanes>,
    /// All of Q + s, if it is small.
    matrix: Vec<Lanes>,
    decay: Lanes,
    order: usize,
    doublings: usize,
    /// A row for each c_k, and from the last k down the derivative in c_k, over k.
    terms: Vec<Lanes>,
    reverse_terms: Vec<Lanes>,
    /// The part's matrix, and each of its squares.
    powers: Vec<Lanes>,
    /// The mass that the latest `forward` began with.
    start: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl<'a> Exponential<'a> {
    pub fn new(links: &'a Links, edges: usize) -> Self {
        let states = links.outgoing.len();
        let row = vec![Lanes::ZERO; states];
        Self {
            links,
            states,
            jumps: vec![Lanes::ZERO; edges],
            stays: row.clone(),
            matrix: vec![Lanes::ZERO; if states <= MOST_DENSE_STATES { states * states } else { 0 }],
            decay: Lanes::ONE,
            order: 0,
            doublings: 0,
            terms: Vec::new(),
            reverse_terms: Vec::new(),
            powers: Vec::new(),
            start: row.clone(),
            scratch: row,
        }
    }

    /// The operations that `forward` takes in each lane.
    #[inline(always)]
    pub fn work(&self) -> usize {
        let series = self.order * (self.states + self.jumps.len());
        if self.doublings == 0 { series } else { self.states * series + self.doublings * self.states.pow(3) }
    }

    /// Sets the legs, and says whether their rates are within reach.
    #[inline(always)]
    pub fn prepare<const FUSED: bool>(&mut self, math: Math<FUSED>, rates: &[Lanes], lengths: Lanes) -> bool {
        let mut shift = Lanes::ZERO;
        for state in 0..self.states {
            let mut exit = Lanes::ZERO;
            for &(edge, _) in self.links.outgoing.get(state as u32) {
                self.jumps[edge as usize] = rates[edge as usize] * lengths;
                exit += self.jumps[edge as usize];
            }
            self.stays[state] = exit;
            shift = Lanes::from_fn(|lane| simd::max(shift.0[lane], exit.0[lane]));
        }
        if !Lanes::sum(&self.stays).0.iter().all(|&jumps| jumps < MOST_JUMPS) {
            return false;
        }
        let mut largest = shift.0.into_iter().fold(0.0, simd::max);
        // Squaring takes a series for each state, so it pays only past a length that grows with them.
        let halved = largest > (16.0 + 8.0 * self.states as f64).min(150.0);
        self.doublings = if halved { largest.log2().ceil() as usize } else { 0 };
        let share = 1.0 / (1u64 << self.doublings) as f64;
        for stay in &mut self.stays {
            *stay = (shift - *stay).times(share);
        }
        if halved {
            self.jumps.iter_mut().for_each(|jumps| *jumps = jumps.times(share));
            largest *= share;
        }
        self.decay = shift.times(-share).exp(math);
        // A walk is a path without repeats, which has fewer steps than there are states, plus loops. Those
        // with j steps in loops weigh at most shift^j / j! times the path alone.
        let (mut loops, mut power, mut allowed) =
            (0, 1.0, if halved { TOLERANCE_BEFORE_SQUARING } else { TOLERANCE });
        while power > allowed {
            loops += 1;
            (power, allowed) = (power * largest, allowed * loops as f64);
            if allowed > 1e100 {
                (power, allowed) = (power * 1e-100, allowed * 1e-100);
            }
        }
        self.order = loops + self.states - 1;
        if self.terms.len() < (self.order + 1) * self.states {
            self.terms.resize((self.order + 1) * self.states, Lanes::ZERO);
            self.reverse_terms.resize(self.terms.len(), Lanes::ZERO);
        }
        self.matrix.fill(Lanes::ZERO);
        for (state, row) in self.matrix.chunks_mut(self.states).enumerate() {
            row[state] = self.stays[state];
            for &(edge, target) in self.links.outgoing.get(state as u32) {
                row[target as usize] += self.jumps[edge as usize];
            }
        }
        true
    }

    /// Moves `mass` to the end of the legs.
    #[inline(always)]
    pub fn forward(&mut self, mass: &mut [Lanes]) {
        if self.doublings == 0 {
            return self.expand(mass);
        }
        let (n, mut powers) = (self.states, std::mem::take(&mut self.powers));
        powers.clear();
        powers.resize((self.doublings + 1) * n * n, Lanes::ZERO);
        for (state, row) in powers.chunks_mut(n).take(n).enumerate() {
            row[state] = Lanes::ONE;
            self.expand(row);
        }
        for level in 0..self.doublings {
            let (matrix, square) = powers[level * n * n..].split_at_mut(n * n);
            for (row, result) in matrix.chunks(n).zip(square.chunks_mut(n)) {
                add_product(row, matrix, result);
                // Otherwise each squaring would double the rounding error in the total mass.
                let total = Lanes::sum(result);
                for entry in result {
                    let scaled = Lanes::from_fn(|lane| entry.0[lane] / total.0[lane]);
                    // Subnormal numbers are very slow, and hold nothing worth having.
                    *entry =
                        Lanes::from_fn(|lane| if scaled.0[lane] < 1e-290 { 0.0 } else { scaled.0[lane] });
                }
            }
        }
        self.start.copy_from_slice(mass);
        mass.fill(Lanes::ZERO);
        add_product(&self.start, &powers[self.doublings * n * n..], mass);
        self.powers = powers;
    }

    /// After `forward`: moves `values`, the derivative in the mass, back to the start of the legs, and sets
    /// `slopes` to the derivative in each edge's rate times length.
    #[inline(always)]
    pub fn backward(&mut self, values: &mut [Lanes], slopes: &mut [Lanes]) {
        slopes.fill(Lanes::ZERO);
        if self.doublings == 0 {
            return self.contract(values, slopes);
        }
        let n = self.states;
        // The derivative in each entry of the matrix, level by level: G becomes G M' + M' G.
        let mut outer: Vec<_> = (0..n * n).map(|entry| self.start[entry / n] * values[entry % n]).collect();
        for (value, row) in self.scratch.iter_mut().zip(self.powers[self.doublings * n * n..].chunks(n)) {
            *value = dot(row, values);
        }
        values.copy_from_slice(&self.scratch);
        let mut inner = outer.clone();
        for matrix in self.powers.chunks(n * n).take(self.doublings).rev() {
            for (row, result) in inner.chunks_mut(n).enumerate() {
                for (column, entry) in result.iter_mut().enumerate() {
                    *entry = dot(&outer[row * n..][..n], &matrix[column * n..][..n]);
                    self.scratch[column] = matrix[column * n + row];
                }
                add_product(&self.scratch, &outer, result);
            }
            std::mem::swap(&mut outer, &mut inner);
        }
        for (state, values) in outer.chunks_mut(n).enumerate() {
            let row = &mut inner[..n];
            row.fill(Lanes::ZERO);
            row[state] = Lanes::ONE.times(1.0 / (1u64 << self.doublings) as f64);
            self.expand(row);
            self.contract(values, slopes);
        }
    }

    #[inline(always)]
    fn expand(&mut self, mass: &mut [Lanes]) {
        let mut terms = std::mem::take(&mut self.terms);
        terms.iter_mut().zip(mass.iter()).for_each(|(term, &mass)| *term = mass * self.decay);
        self.recur::<false>(mass, &mut terms);
        self.terms = terms;
    }

    /// The reverse of the latest `expand`. The shift cancels, so it counts as a constant.
    #[inline(always)]
    fn contract(&mut self, values: &mut [Lanes], slopes: &mut [Lanes]) {
        let (n, order, mut rows) = (self.states, self.order, std::mem::take(&mut self.reverse_terms));
        rows.iter_mut().zip(values.iter()).for_each(|(row, value)| *row = value.times(1.0 / order as f64));
        self.recur::<true>(values, &mut rows);
        for state in 0..n {
            values[state] = rows[order * n + state] * self.decay;
            for &(edge, target) in self.links.outgoing.get(state as u32) {
                let (mut slope, mut term, mut later) = (Lanes::ZERO, order * n + state, 0);
                while term >= n {
                    term -= n;
                    slope += self.terms[term] * (rows[later + target as usize] - rows[later + state]);
                    later += n;
                }
                slopes[edge as usize] += slope;
            }
        }
        self.reverse_terms = rows;
    }

    /// Fills `rows` from the first. Forward, each is the one before times Q + s, and `vector` becomes their
    /// sum. In reverse the matrix is transposed, and `vector` is added at each step.
    #[inline(never)]
    fn recur<const REVERSE: bool>(&self, vector: &mut [Lanes], rows: &mut [Lanes]) {
        let rows = &mut rows[..(self.order + 1) * self.states];
        vectorized!(|math| match self.states {
            2 => self.dense::<2, REVERSE, _>(math, vector, rows),
            3 => self.dense::<3, REVERSE, _>(math, vector, rows),
            4 => self.dense::<4, REVERSE, _>(math, vector, rows),
            5 => self.dense::<5, REVERSE, _>(math, vector, rows),
            6 => self.dense::<6, REVERSE, _>(math, vector, rows),
            MOST_DENSE_STATES => self.dense::<MOST_DENSE_STATES, REVERSE, _>(math, vector, rows),
            _ => self.sparse::<REVERSE, _>(math, vector, rows),
        })
    }

    /// What row `step` is divided by.
    #[inline(always)]
    fn share<const REVERSE: bool>(&self, step: usize) -> f64 {
        1.0 / if REVERSE { (self.order - step).max(1) } else { step } as f64
    }

    #[inline(always)]
    fn dense<const N: usize, const REVERSE: bool, const FUSED: bool>(
        &self,
        math: Math<FUSED>,
        vector: &mut [Lanes],
        rows: &mut [Lanes],
    ) {
        let (matrix, rows) = (&self.matrix.as_chunks::<N>().0[..N], rows.as_chunks_mut::<N>().0);
        let (vector, mut previous) = (&mut vector[..N], rows[0]);
        if !REVERSE {
            vector.copy_from_slice(&previous);
        }
        for (step, row) in rows.iter_mut().enumerate().skip(1) {
            let share = self.share::<REVERSE>(step);
            for state in 0..N {
                let mut total = if REVERSE { vector[state] } else { Lanes::ZERO };
                for other in 0..N {
                    let entry = if REVERSE { matrix[state][other] } else { matrix[other][state] };
                    total = entry.mul_add(math, previous[other], total);
                }
                row[state] = total.times(share);
                if !REVERSE {
                    vector[state] += row[state];
                }
            }
            previous = *row;
        }
    }

    #[inline(always)]
    fn sparse<const REVERSE: bool, const FUSED: bool>(
        &self,
        math: Math<FUSED>,
        vector: &mut [Lanes],
        rows: &mut [Lanes],
    ) {
        let (n, links) = (self.states, if REVERSE { &self.links.outgoing } else { &self.links.incoming });
        if !REVERSE {
            vector.copy_from_slice(&rows[..n]);
        }
        for step in 1..=self.order {
            let (previous, row) = rows[(step - 1) * n..][..2 * n].split_at_mut(n);
            let share = self.share::<REVERSE>(step);
            for state in 0..n {
                let mut total = if REVERSE { vector[state] } else { Lanes::ZERO };
                total = self.stays[state].mul_add(math, previous[state], total);
                for &(edge, other) in links.get(state as u32) {
                    total = self.jumps[edge as usize].mul_add(math, previous[other as usize], total);
                }
                row[state] = total.times(share);
                if !REVERSE {
                    vector[state] += row[state];
                }
            }
        }
    }
}

#[inline(always)]
fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut total = Lanes::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        total += a * b;
    }
    total
}

#[inline(always)]
fn add_product(vector: &[Lanes], matrix: &[Lanes], result: &mut [Lanes]) {
    for (&weight, row) in vector.iter().zip(matrix.chunks(result.len())) {
        for (total, &entry) in result.iter_mut().zip(row) {
            *total += weight * entry;
        }
    }
}
