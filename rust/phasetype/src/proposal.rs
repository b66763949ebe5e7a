//! A Markov chain whose rates are constant within each cell of a time grid, and walks through it.
//!
//! A walk reports the density that it really drew from.

use boundwise_core::Result;
use boundwise_core::random::Stream;
use rand::RngExt;
use rand_distr::Exp1;

use crate::chain::Transition;
use crate::{Chain, Meter, limits};

#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub start: f64,
    pub end: f64,
    /// The piece of theta that holds the cell.
    pub piece: usize,
}

pub(crate) struct Proposal<'a> {
    pub chain: &'a Chain,
    cells: Vec<Cell>,
    /// For each cell, the running sums of the rates out of each state.
    cumulative: Vec<f64>,
    /// For each state, its exit rate in each cell.
    exits: Vec<f64>,
    start_states: Vec<u32>,
    start_cumulative: Vec<f64>,
}

pub(crate) struct Jump {
    pub source: u32,
    pub transition: Transition,
    pub time: f64,
    pub piece: usize,
    /// The proposal's rate for this jump, and its exit rate integrated since the last one.
    pub rate: f64,
    pub hazard: f64,
}

impl<'a> Proposal<'a> {
    /// All rates are zero until they are set.
    pub fn new(chain: &'a Chain, cells: Vec<Cell>) -> Result<Self> {
        let size = cells.len().saturating_mul(chain.transitions.items.len());
        limits::check("time cells times edges", size, limits::PROPOSAL_RATES)?;
        limits::room("the proposal", 8 * (size + cells.len() * chain.transient()))?;
        let (cumulative, exits) = (vec![0.0; size], vec![0.0; cells.len() * chain.transient()]);
        Ok(Self { chain, cells, cumulative, exits, start_states: Vec::new(), start_cumulative: Vec::new() })
    }

    /// `rate` gets a state and the number of a transition out of it.
    pub fn set_rates(&mut self, cell: usize, rate: impl Fn(usize, usize) -> f64) {
        let transitions = &self.chain.transitions;
        let cumulative = &mut self.cumulative[cell * transitions.items.len()..];
        for state in 0..self.chain.transient() {
            let mut total = 0.0;
            for transition in transitions.span(state as u32) {
                total += rate(state, transition);
                cumulative[transition] = total;
            }
            self.exits[state * self.cells.len() + cell] = total;
        }
    }

    /// The probabilities must sum to one.
    pub fn set_start(&mut self, probability: impl Fn(usize) -> f64) {
        let mut total = 0.0;
        for state in (0..self.chain.states()).filter(|&state| probability(state) > 0.0) {
            total += probability(state);
            self.start_states.push(state as u32);
            self.start_cumulative.push(total);
        }
    }

    /// A first state, and the probability that it had.
    #[inline(always)]
    pub fn start(&self, random: &mut Stream) -> (u32, f64) {
        let (index, probability) = pick(&self.start_cumulative, random);
        (self.start_states[index], probability)
    }

    /// Walks from `state` at time zero, and returns the state where it stays for good. `take` sees each
    /// jump, and may turn it down.
    #[inline(always)]
    pub fn walk(
        &self,
        mut state: u32,
        random: &mut Stream,
        meter: &Meter,
        mut take: impl FnMut(&Jump, &mut Stream) -> Result<bool>,
    ) -> Result<u32> {
        let (transitions, cells) = (&self.chain.transitions, self.cells.as_slice());
        let (mut time, mut cell, mut jumps) = (0.0, 0, 0);
        while (state as usize) < self.chain.transient() {
            let exits = &self.exits[state as usize * cells.len()..][..cells.len()];
            let hazard: f64 = random.sample(Exp1);
            let mut left = hazard;
            loop {
                // A rate of zero in the endless cell gives NaN, which ends the walk below.
                let room = exits[cell] * (cells[cell].end - time);
                if left < room {
                    break;
                }
                if cell + 1 == cells.len() {
                    return Ok(state);
                }
                (left, time, cell) = (left - room, cells[cell].end, cell + 1);
            }
            time += left / exits[cell];
            let span = transitions.span(state);
            let (choice, rate) =
                pick(&self.cumulative[cell * transitions.items.len()..][span.clone()], random);
            let transition = transitions.items[span.start + choice];
            if take(
                &Jump { source: state, transition, time, piece: cells[cell].piece, rate, hazard },
                random,
            )? {
                state = transition.target;
            }
            jumps += 1;
            if jumps % 4096 == 0 {
                meter.spend(20 * 4096)?;
                limits::check("jumps in one path", jumps, limits::JUMPS)?;
            }
        }
        meter.spend(20 * (jumps % 4096) + cell)?;
        Ok(state)
    }
}

/// An index drawn in proportion to the steps of `cumulative`, and the size of its step.
#[inline(always)]
pub(crate) fn pick(cumulative: &[f64], random: &mut Stream) -> (usize, f64) {
    let (total, inner) = (cumulative[cumulative.len() - 1], &cumulative[..cumulative.len() - 1]);
    if inner.is_empty() {
        return (0, total);
    }
    let level = random.random::<f64>() * total;
    let index = inner.partition_point(|&sum| sum <= level);
    let below = std::hint::select_unpredictable(index == 0, 0.0, cumulative[index.saturating_sub(1)]);
    (index, cumulative[index] - below)
}
