//! Carries the distribution over states through the pieces of theta, and chooses the steps.
//!
//! Leading components whose mass can no longer matter are dropped. They never get mass again, so both
//! the work for a step and the fastest rate fall as time goes on. A fast state that stays is passed by
//! squaring if its rates are constant, and by extrapolated strides if they are not or the chain is large.

use std::array;
use std::collections::BTreeMap;

use boundwise_core::{Error, Result};

use super::event::Event;
use super::stiff::Stride;
use crate::horizon::negligible_mass;
use crate::number::{Jet, Real};
use crate::rates::{Feed, Piece};
use crate::resolvent::Resolvent;
use crate::series::{Generator, Step};
use crate::{Chain, Meter, limits};

/// The expected jumps of the fastest state in one step. Long steps need fewer terms in all, and short
/// ones drop states sooner. The largest term is e^LONGEST_STEP times the mass.
const SHORTEST_STEP: f64 = 32.0;
const LONGEST_STEP: f64 = 256.0;
/// How many of those jumps may be due to a change of theta within the step. It bounds cancellation.
const MOST_VARIATION: f64 = 3.0;
const MOST_STATES_IN_LEAP: usize = 1500;
/// A state that only decays is dropped within about 700 of its jumps. One that outlasts this many is
/// stiff, and a stride is tried where as many again lie ahead.
const STIFF_JUMPS: f64 = 1000.0;
/// The work that a stride may always take. It may also take as much as all before it.
const LEAST_STRIDE_BUDGET: u64 = 1 << 22;
/// After this much work and this many jumps with no state dropped, the pace is taken to last.
const TELLING_WORK: u64 = 1_000_000_000;
const TELLING_JUMPS: f64 = 1e4;

/// What has happened since a state was last dropped.
#[derive(Clone, Copy, Default)]
struct Spell {
    jumps: f64,
    time: f64,
    work: u64,
    /// The logarithm of the transient mass at its start.
    log_mass: f64,
}

#[derive(Clone)]
pub struct March<'a, R, const N: usize> {
    chain: &'a Chain,
    generator: &'a Generator,
    meter: &'a Meter<'a>,
    /// The direction of the table that the first slope follows.
    first_direction: usize,
    pub mass: Vec<Jet<R, N>>,
    dropped_components: usize,
    piece: usize,
    /// Time is counted from the start of the piece, so that a step can be shorter than a rounding error
    /// of the absolute time.
    elapsed: f64,
    jumps_per_step: f64,
    spell: Spell,
    stride_length: f64,
    /// Strides that did not pay are tried again when the meter reads this.
    strides_resume: u64,
}

impl<'a, R: Real, const N: usize> March<'a, R, N> {
    pub fn new(
        chain: &'a Chain,
        generator: &'a Generator,
        first_direction: usize,
        meter: &'a Meter<'a>,
    ) -> Result<Self> {
        limits::room("the solver", Resolvent::<R, N>::bytes(chain))?;
        Ok(Self {
            chain,
            generator,
            meter,
            first_direction,
            mass: chain.start.iter().map(|&probability| Jet::constant(probability)).collect(),
            dropped_components: 0,
            piece: 0,
            elapsed: 0.0,
            jumps_per_step: SHORTEST_STEP,
            spell: Spell::default(),
            stride_length: f64::INFINITY,
            strides_resume: 0,
        })
    }

    pub fn ends(mut self, theta: &mut Feed) -> Result<Vec<Jet<R, N>>> {
        let (complete, ends) = (theta.is_complete(), self.chain.ends());
        while !self.is_over() {
            let piece = theta.piece(self.piece)?;
            if piece.end == f64::INFINITY {
                Resolvent::new(self.chain, &self.theta_at(piece), 0.0).forward(&mut self.mass, self.meter)?;
                break;
            }
            self.cross(piece, piece.length(), |mass| negligible_mass(&mass[ends.clone()], complete))?;
            (self.piece, self.elapsed) = (self.piece + 1, 0.0);
        }
        Ok(self.mass[ends].to_vec())
    }

    /// Sets the clock, and leaves the mass as it is.
    pub fn set_time(&mut self, pieces: &[Piece], time: f64) {
        self.piece = pieces.partition_point(|piece| piece.end <= time);
        self.elapsed = time - pieces[self.piece].start;
    }

    /// Must follow any change to `mass` from outside.
    pub fn reopen(&mut self) {
        self.dropped_components = 0;
        self.drop_states(R::ZERO);
    }

    /// Moves on to a time that is not earlier. At a bound between pieces it stays in the earlier one.
    pub fn go_to(&mut self, pieces: &[Piece], time: f64) -> Result<()> {
        loop {
            let piece = &pieces[self.piece];
            let until = time.min(piece.end) - piece.start;
            self.cross(piece, until, |_| R::FLOOR)?;
            self.elapsed = until;
            if time <= piece.end {
                return Ok(());
            }
            (self.piece, self.elapsed) = (self.piece + 1, 0.0);
        }
    }

    /// Theta at the present time, with its slopes.
    pub fn theta(&self, pieces: &[Piece]) -> Vec<Jet<R, N>> {
        self.theta_at(&pieces[self.piece])
    }

    fn theta_at(&self, piece: &Piece) -> Vec<Jet<R, N>> {
        self.mean_theta(piece, self.elapsed, self.elapsed)
    }

    /// The mean of theta between two times that are counted from the piece's start.
    fn mean_theta(&self, piece: &Piece, from: f64, to: f64) -> Vec<Jet<R, N>> {
        let mean = |column: usize| {
            let known = column < piece.columns();
            R::from(if known { piece.mean(column, piece.start + from, piece.start + to) } else { 0.0 })
        };
        let slope = |column, lane| mean((1 + self.first_direction + lane) * self.chain.width + column);
        let jet = |column| Jet { value: mean(column), slopes: array::from_fn(|lane| slope(column, lane)) };
        (0..self.chain.width).map(jet).collect()
    }

    /// Goes to `until`, counted from the piece's start. `allowance` says how much mass may be dropped.
    fn cross(&mut self, piece: &Piece, until: f64, allowance: impl Fn(&[Jet<R, N>]) -> R) -> Result<()> {
        while self.elapsed < until && !self.is_over() {
            if !self.leap(piece, until)? && !self.stride(piece, until)? {
                let (step, length) = self.plan(piece, until - self.elapsed)?;
                self.keep_pace(piece, until, step.shift, length)?;
                step.advance(self.generator, &mut self.mass, self.meter, |_, _| {})?;
                self.elapsed = if length < until - self.elapsed { self.elapsed + length } else { until };
            }
            self.drop_states(allowance(&self.mass));
        }
        Ok(())
    }

    pub fn events(mut self, theta: &mut Feed, events: &[(f64, Event)]) -> Result<Vec<Jet<R, N>>> {
        let mut values = Vec::with_capacity(events.len());
        let asks_for_states = events.iter().any(|event| matches!(event.1, Event::In(_)));
        let states = if asks_for_states { self.chain.states_by_vertex() } else { Default::default() };
        while let (Some(next), Some(last), false) = (events.get(values.len()), events.last(), self.is_over())
        {
            let piece = theta.piece(self.piece)?;
            if self.elapsed >= piece.length() && next.0 >= piece.end {
                (self.piece, self.elapsed) = (self.piece + 1, 0.0);
                continue;
            }
            let [until, horizon] = [next.0, last.0].map(|time| time.min(piece.end) - piece.start);
            let strode = !self.leap(piece, until)? && self.stride(piece, until)?;
            if strode && self.elapsed < until {
                self.drop_states(R::FLOOR);
                continue;
            }
            // A step has some length even if it only serves an event at its start.
            let least = 1e-9 * (1.0 / self.fastest_exit(piece, self.elapsed)).min(piece.length()).min(1.0);
            let wanted = if strode { least } else { least.max(horizon - self.elapsed) };
            let (step, length) = self.plan(piece, wanted)?;
            self.keep_pace(piece, horizon, step.shift, length)?;
            let pending = &events[values.len()..];
            let is_due = |time: f64| time < piece.end && time - piece.start <= self.elapsed + length;
            let due = &pending[..pending.partition_point(|&(time, _)| is_due(time))];
            let mut series: BTreeMap<Event, Vec<_>> =
                due.iter().map(|&(_, event)| (event, Vec::new())).collect();
            let (transient, ends) = (step.first..self.chain.transient(), self.chain.ends());
            step.advance(self.generator, &mut self.mass, self.meter, |term, inflow| {
                for (event, terms) in &mut series {
                    terms.push(match *event {
                        Event::AbsorbedIn(end) => inflow[ends.start + end].times(1.0 / length),
                        Event::Absorbed => Jet::sum(&inflow[ends.clone()]).times(1.0 / length),
                        Event::AbsorbedBefore => Jet::sum(&term[ends.clone()]),
                        Event::Surviving => Jet::sum(&term[transient.clone()]),
                        Event::In(vertex) => states.get(&vertex).map_or(Jet::ZERO, |&state| term[state]),
                    });
                }
            })?;
            for (time, event) in due {
                let place = ((time - piece.start - self.elapsed) / length).clamp(0.0, 1.0);
                let sum = series[event].iter().rfold(Jet::ZERO, |sum, &term| sum.times(place) + term);
                values.push(sum.times(R::exp(-step.shift * place)));
                self.meter.spend(series[event].len())?;
            }
            self.elapsed = (self.elapsed + length).min(piece.length());
            self.drop_states(R::FLOOR);
        }
        let absorbed = Jet::sum(&self.mass[self.chain.ends()]);
        let afterwards =
            |&(_, event): &(f64, Event)| if event == Event::AbsorbedBefore { absorbed } else { Jet::ZERO };
        values.extend(events[values.len()..].iter().map(afterwards));
        Ok(values)
    }

    fn is_over(&self) -> bool {
        self.dropped_components == self.chain.components.len()
    }

    fn first(&self) -> usize {
        self.chain.components[self.dropped_components].start as usize
    }

    /// Drops leading components with at most `allowance` of mass in all.
    fn drop_states(&mut self, allowance: R) {
        self.jumps_per_step = LONGEST_STEP.min(2.0 * self.jumps_per_step);
        let mut dropped = R::ZERO;
        for states in &self.chain.components[self.dropped_components..] {
            let mass = &mut self.mass[states.start as usize..states.end as usize];
            dropped = mass.iter().fold(dropped, |total, state| total + state.magnitude());
            if dropped > allowance {
                break;
            }
            mass.fill(Jet::ZERO);
            self.dropped_components += 1;
            self.jumps_per_step = SHORTEST_STEP;
            self.spell = Spell::default();
        }
    }

    fn fastest_exit(&self, piece: &Piece, elapsed: f64) -> f64 {
        let theta = (0..self.chain.width).map(|column| piece.value(column, piece.start + elapsed));
        self.chain.fastest_exit(self.first(), &theta.collect::<Vec<_>>())
    }

    /// Counts a step, and refuses to go on if steps like the latest cannot reach `until` within the budget.
    fn keep_pace(&mut self, piece: &Piece, until: f64, jumps: f64, length: f64) -> Result<()> {
        let log_mass = |mass: &[Jet<R, N>]| Jet::sum(&mass[..self.chain.transient()]).value.ln();
        if self.spell.time == 0.0 {
            (self.spell.work, self.spell.log_mass) = (self.meter.spent(), log_mass(&self.mass));
        }
        self.spell.jumps += jumps;
        self.spell.time += length;
        let work = self.meter.spent() - self.spell.work;
        if work < TELLING_WORK || self.spell.jumps < TELLING_JUMPS {
            return Ok(());
        }
        // The march may end early, but hardly before the mass has fallen by another factor of e^20.
        let decay = (self.spell.log_mass - log_mass(&self.mass)).max(0.0) / self.spell.time;
        let ahead = (until - self.elapsed).min(20.0 / decay);
        if ahead / self.spell.time * work as f64 <= self.meter.left() as f64 {
            return Ok(());
        }
        Err(Error::Limit(format!(
            "the rates are too stiff for the exact solver's limit: at time {:.3e} a state is left at the \
             rate {:.1e}, and the solver must follow it for a time of {ahead:.1e}",
            piece.start + self.elapsed,
            jumps / length
        )))
    }

    /// Tries one long step toward `until`, and says whether it was taken.
    fn stride(&mut self, piece: &Piece, until: f64) -> Result<bool> {
        while self.spell.jumps >= STIFF_JUMPS && self.meter.spent() >= self.strides_resume {
            let (from, span) = (self.elapsed, until - self.elapsed);
            let length = span.min(self.stride_length);
            let fastest = self.fastest_exit(piece, from).max(self.fastest_exit(piece, from + length));
            if !(STIFF_JUMPS..f64::MAX).contains(&(fastest * span)) {
                break;
            }
            let theta = |start: f64, end: f64| self.mean_theta(piece, from + start, from + end);
            let stride = Stride { chain: self.chain, generator: self.generator, first: self.first(), length };
            let before = self.meter.spent();
            let outcome = self.meter.attempt(before.max(LEAST_STRIDE_BUDGET), |meter| {
                stride.extrapolate(&self.mass, theta, meter)
            })?;
            let work = self.meter.spent() - before;
            let (mass, stretch) = outcome.unwrap_or((None, 0.0));
            if mass.is_none() || length < span {
                self.stride_length = stretch * length;
            }
            // Series get this far for the same work. They take over for a while if strides get less far.
            let break_even = work as f64 / (fastest * self.generator.cost(self.first()) as f64);
            if self.stride_length <= break_even || from + self.stride_length == from {
                (self.stride_length, self.strides_resume) = (4.0 * break_even, before + 4 * work + 1);
            }
            if let Some(mass) = mass {
                (self.mass, self.elapsed) = (mass, if length < span { from + length } else { until });
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The next step and its length, which is at most `wanted`.
    fn plan(&self, piece: &Piece, wanted: f64) -> Result<(Step<R, N>, f64)> {
        let fastest = self.fastest_exit(piece, self.elapsed);
        let mut length = wanted.min(self.jumps_per_step / fastest);
        let mut variation = 0.0;
        if !piece.is_constant() {
            let mut weights = vec![0.0f64; self.chain.width];
            for &(column, factor) in
                self.chain.exit_rows[self.first()..].iter().flat_map(|&row| self.chain.rows.get(row))
            {
                weights[column as usize] = weights[column as usize].max(factor.abs());
            }
            let change = |column: usize, length: f64| -> f64 {
                let powers = self.polynomial(piece, column, length).into_iter().enumerate().skip(1);
                weights[column] * powers.map(|(power, value)| value.abs() / (power + 1) as f64).sum::<f64>()
            };
            loop {
                variation = (0..self.chain.width).map(|column| change(column, length)).sum();
                if variation <= MOST_VARIATION || length == 0.0 {
                    break;
                }
                length *= (0.9 * MOST_VARIATION / variation).sqrt().max(0.5);
            }
        }
        if length < wanted && self.elapsed + length <= self.elapsed || !(1.0 / length).is_finite() {
            let time = piece.start + self.elapsed;
            return Err(Error::Limit(format!(
                "the exit rate {fastest:e} at time {time} is too fast to follow"
            )));
        }
        let shift = fastest * length + variation;
        Ok((Step { theta: self.polynomials(piece, length), shift, first: self.first() }, length))
    }

    /// Goes to `until`, counted from the piece's start, by squaring, if that is cheaper than stepping.
    fn leap(&mut self, piece: &Piece, until: f64) -> Result<bool> {
        let (first, span) = (self.first(), until - self.elapsed);
        let states = self.mass.len() - first;
        if !piece.is_constant() || self.jumps_per_step < LONGEST_STEP || states > MOST_STATES_IN_LEAP {
            return Ok(false);
        }
        let jumps = self.fastest_exit(piece, self.elapsed) * span;
        let doublings = jumps.log2().ceil();
        let (size, term) = (states as f64, self.generator.cost(first) as f64);
        if !(LONGEST_STEP..f64::MAX).contains(&jumps)
            || size.powi(3) * doublings + 30.0 * size * term > jumps * term
        {
            return Ok(false);
        }
        let share = (-doublings).exp2();
        let step = Step { theta: self.polynomials(piece, span * share), shift: jumps * share, first };
        step.leap(self.chain, self.generator, doublings as u32, &mut self.mass, self.meter)?;
        self.elapsed = until;
        Ok(true)
    }

    /// A column times `length`, in powers of the fraction of the next `length` of time.
    fn polynomial(&self, piece: &Piece, column: usize, length: f64) -> Vec<f64> {
        if column >= piece.columns() {
            return vec![0.0];
        }
        let mut coefficients = piece.polynomial(column).to_vec();
        let origin = self.elapsed / piece.length();
        let mut scale = length;
        for lowest in 0..coefficients.len() {
            for power in (lowest..coefficients.len() - 1).rev() {
                coefficients[power] += origin * coefficients[power + 1];
            }
            coefficients[lowest] *= scale;
            scale *= length / piece.length();
        }
        coefficients
    }

    /// The same for all of theta, with its slopes.
    fn polynomials(&self, piece: &Piece, length: f64) -> Vec<Vec<Jet<R, N>>> {
        let width = self.chain.width;
        let with_slopes = |column: usize| {
            let value = self.polynomial(piece, column, length);
            let slopes: [_; N] = array::from_fn(|lane| {
                self.polynomial(piece, (1 + self.first_direction + lane) * width + column, length)
            });
            let term =
                |polynomial: &[f64], power: usize| R::from(polynomial.get(power).copied().unwrap_or(0.0));
            let jet = |power| Jet {
                value: term(&value, power),
                slopes: array::from_fn(|lane| term(&slopes[lane], power)),
            };
            (0..slopes.iter().map(Vec::len).fold(value.len(), usize::max)).map(jet).collect()
        };
        (0..width).map(with_slopes).collect()
    }
}
