//! The backward filter: h(state, time), the probability of ending in the chain's end, and the proposals
//! that it guides, with rates `rate * h(target) / h(source)`.
//!
//! Weights use the density that paths were really drawn from, so an error in h costs variance and never
//! bias. What must hold is that h is positive wherever the true h is. Implicit Euler steps under each
//! cell's mean theta ensure that.

use boundwise_core::Result;

use crate::number::{Jet, Real};
use crate::proposal::{Cell, Proposal};
use crate::rates::{Piece, Rates};
use crate::resolvent::Resolvent;
use crate::wide::Wide;
use crate::{Chain, Meter, limits};

/// h changes fastest just before theta does. There a cell holds this many jumps of the fastest state,
/// and earlier cells grow geometrically.
const NARROWEST_CELL: f64 = 0.25;
const CELL_GROWTH: f64 = 1.15;
/// Theta changes by at most this fraction within a cell, unless the cell holds next to no jumps.
const MOST_CHANGE: f64 = 0.15;
const FEWEST_JUMPS: f64 = 0.02;
const STEPS_PER_HALF_CELL: usize = 2;
/// Below this, `f64` may have lost a state to underflow.
const LOWEST_SAFE: f64 = 1e-150;

/// The proposal that conditions `theta` on the chain's ends, or None if they cannot be reached. It is
/// exact if theta is constant.
pub(crate) fn guide<'a>(chain: &'a Chain, theta: &Rates, meter: &Meter) -> Result<Option<Proposal<'a>>> {
    let cells = cells(chain, theta, meter)?;
    match filter::<f64>(chain, theta, &cells, meter)? {
        (proposal, true) => Ok(proposal),
        _ => Ok(filter::<Wide>(chain, theta, &cells, meter)?.0),
    }
}

/// Also says whether h stayed clear of underflow.
fn filter<'a, R: Real>(
    chain: &'a Chain,
    theta: &Rates,
    cells: &[Cell],
    meter: &Meter,
) -> Result<(Option<Proposal<'a>>, bool)> {
    let mut h = vec![Jet::<R, 0>::ZERO; chain.states()];
    h[chain.ends()].fill(Jet::constant(1.0));
    let mut proposal = Proposal::new(chain, cells.to_vec())?;
    limits::room("the backward filter", Resolvent::<R, 0>::bytes(chain))?;
    let mut in_range = true;
    for (index, cell) in cells.iter().enumerate().rev() {
        let piece = &theta.pieces[cell.piece];
        let mean = |column| Jet::constant(piece.mean(column, cell.start, cell.end));
        let stop_rate = (2 * STEPS_PER_HALF_CELL) as f64 / (cell.end - cell.start);
        let resolvent = Resolvent::new(chain, &(0..chain.width).map(mean).collect::<Vec<_>>(), stop_rate);
        let steps = if stop_rate > 0.0 { [STEPS_PER_HALF_CELL; 2] } else { [1, 0] };
        (0..steps[0]).try_for_each(|_| resolvent.backward(&mut h, meter))?;
        proposal.set_rates(index, |source, transition| {
            let ahead = h[chain.transitions.items[transition].target as usize].value;
            let here = h[source].value;
            if here > R::ZERO { (resolvent.rates[transition].value * ahead / here).to_f64() } else { 0.0 }
        });
        (0..steps[1]).try_for_each(|_| resolvent.backward(&mut h, meter))?;
        in_range &= h.iter().all(|state| state.value == R::ZERO || state.value > LOWEST_SAFE.into());
    }
    let joint = |state: usize| h[state].value * chain.start[state].into();
    let total = (0..chain.states()).fold(R::ZERO, |total, state| total + joint(state));
    if total <= R::ZERO {
        return Ok((None, false));
    }
    proposal.set_start(|state| (joint(state) / total).to_f64());
    Ok((Some(proposal), in_range))
}

/// The time grid, built from the last piece backwards. Each cell lies within one piece.
fn cells(chain: &Chain, theta: &Rates, meter: &Meter) -> Result<Vec<Cell>> {
    let at =
        |piece: &Piece, time| (0..chain.width).map(|column| piece.value(column, time)).collect::<Vec<_>>();
    let differ = |a: &[f64], b: &[f64]| {
        a.iter().zip(b).any(|(a, b)| (a - b).abs() > MOST_CHANGE * a.abs().max(b.abs()))
    };
    let last = theta.pieces.len() - 1;
    let mut cells = vec![Cell { start: theta.pieces[last].start, end: f64::INFINITY, piece: last }];
    let mut length = 0.0f64;
    for (index, piece) in theta.pieces[..last].iter().enumerate().rev() {
        if differ(&at(piece, piece.end), &at(&theta.pieces[index + 1], piece.end)) {
            length = 0.0;
        }
        let mut end = piece.end;
        while end > piece.start {
            let at_end = at(piece, end);
            let fastest = chain.fastest_exit(0, &at_end);
            let room = end - piece.start;
            // An end that needs many jumps in a slow piece makes h change faster than the rates suggest.
            let narrowest = (NARROWEST_CELL / fastest).min(piece.end / 32.0);
            length = (length * CELL_GROWTH).max(narrowest).max(1e-12 * end).min(piece.end);
            while !piece.is_constant() && length > 1e-12 * end {
                let span = length.min(room);
                let earlier = [0.5, 1.0].map(|part| at(piece, end - part * span));
                let busy = |theta: &[f64]| span * chain.fastest_exit(0, theta).max(fastest) > FEWEST_JUMPS;
                if !earlier.iter().any(|theta| differ(theta, &at_end) && busy(theta)) {
                    break;
                }
                length = 0.7 * span;
            }
            let start = if length < room { end - length } else { piece.start };
            cells.push(Cell { start, end, piece: index });
            end = start;
            meter.spend(10 * chain.states())?;
            limits::check("time cells times edges", cells.len() * chain.states(), limits::PROPOSAL_RATES)?;
        }
    }
    cells.reverse();
    Ok(cells)
}
