//! Draws paths through a run's visits, exactly from their law under a schedule.
//!
//! A backward filter gives h, the probability of the later visits from each state. Each leg is
//! uniformised: the number of steps in it, and then each step, is drawn in proportion to the h that it
//! leads to (Hobolth and Stone, 2009). So every path agrees with the visits, and none is rejected.

use boundwise_core::random::Stream;
use boundwise_core::{Error, Result};
use rand::RngExt;

use super::links::Links;
use super::schedule::Schedule;
use super::visits::{Leg, Run, Visits};
use crate::proposal::pick;
use crate::{Meter, limits};

/// A leg with more expected steps than this is cut into parts.
const MOST_STEPS_PER_LEG: f64 = 32.0;
const TOLERANCE: f64 = 1e-13;
/// Steps that all the paths of one call may be expected to take, if they take many for each leg.
const MOST_STEPS: f64 = 2e9;

/// Hears of the paths as they are drawn. Each path's events come in order of time.
pub(crate) trait Observer {
    fn start(&mut self, _path: usize, _state: u32, _time: f64) -> Result<()> {
        Ok(())
    }
    fn stay(&mut self, _path: usize, _state: u32, _epoch: usize, _from: f64, _to: f64) {}
    fn jump(&mut self, path: usize, edge: u32, epoch: usize, time: f64) -> Result<()>;
}

pub(crate) struct Bridges<'a> {
    pub visits: &'a Visits,
    pub links: &'a Links,
    pub schedule: &'a Schedule,
}

/// One leg's rates, and the terms of its series.
#[derive(Default)]
struct Uniformised {
    rates: Vec<f64>,
    exits: Vec<f64>,
    fastest: f64,
    /// Row k is h before k steps, times the Poisson weight of k steps up to a constant.
    terms: Vec<f64>,
}

impl Bridges<'_> {
    /// Refuses rates so fast that `paths` paths for each subject would take minutes.
    pub fn check_pace(&self, paths: u64, meter: &Meter) -> Result<()> {
        let (mut current, mut steps, mut legs) = (Uniformised::default(), 0.0, 0.0);
        for leg in self.visits.runs.iter().flat_map(|&run| self.visits.legs(run, &self.schedule.cuts)) {
            self.set_rates(&leg, &mut current);
            meter.spend(10 * current.rates.len())?;
            (steps, legs) = (steps + current.fastest * (leg.end - leg.start), legs + 1.0);
        }
        // The filter takes each step for all edges.
        let work = steps * (paths as f64 + current.rates.len() as f64);
        if work <= MOST_STEPS || steps <= MOST_STEPS_PER_LEG * legs {
            return Ok(());
        }
        Err(Error::Limit(format!(
            "some rates are so fast that a path takes {:.1e} steps between two visits, and all paths more \
             than the limit of {MOST_STEPS:.0e}",
            steps / legs
        )))
    }

    /// Draws `paths` paths, and returns the log-probability of the run. If that is -inf, none is drawn.
    pub fn draw(
        &self,
        run: Run,
        paths: usize,
        random: &mut Stream,
        observer: &mut impl Observer,
        meter: &Meter,
    ) -> Result<f64> {
        let (states, mut current) = (self.links.outgoing.len(), Uniformised::default());
        let legs = self.short_legs(run, &mut current)?;
        // For each leg, h at its end, with its visit taken in.
        let mut ends = Vec::new();
        limits::reserve("the backward filter", &mut ends, legs.len().saturating_mul(states))?;
        ends.resize(legs.len() * states, 0.0);
        let (mut h, mut log_probability) = (vec![1.0; states], 0.0);
        for (leg, end) in legs.iter().zip(ends.chunks_mut(states)).rev() {
            self.set_rates(leg, &mut current);
            self.take_in(leg, &current, &h, end);
            self.expand(leg, end, &mut current, &mut h, meter)?;
            let largest = h.iter().copied().fold(0.0, f64::max);
            if largest == 0.0 {
                return Ok(f64::NEG_INFINITY);
            }
            h.iter_mut().for_each(|value| *value /= largest);
            log_probability += largest.ln() - current.fastest * (leg.end - leg.start);
        }
        let (members, mut sums) = (self.visits.members(run.first), Vec::new());
        let total = accumulate(&mut sums, members.iter().map(|&(state, weight)| weight * h[state as usize]));
        if total == 0.0 {
            return Ok(f64::NEG_INFINITY);
        }
        let mut places: Vec<_> = (0..paths).map(|_| members[pick(&sums, random).0].0).collect();
        for (path, &state) in places.iter().enumerate() {
            observer.start(path, state, self.visits.times[run.first])?;
        }
        for (leg, end) in legs.iter().zip(ends.chunks(states)) {
            self.set_rates(leg, &mut current);
            self.expand(leg, end, &mut current, &mut h, meter)?;
            for (path, state) in places.iter_mut().enumerate() {
                let steps = self.walk(leg, &current, (path, state), &mut sums, random, observer)?;
                meter.spend(100 + 50 * steps)?;
            }
        }
        Ok(log_probability + total.ln())
    }

    fn short_legs(&self, run: Run, current: &mut Uniformised) -> Result<Vec<Leg>> {
        let mut legs = Vec::new();
        for leg in self.visits.legs(run, &self.schedule.cuts) {
            self.set_rates(&leg, current);
            let length = leg.end - leg.start;
            let parts = ((current.fastest * length / MOST_STEPS_PER_LEG).ceil() as usize).max(1);
            limits::reserve("the backward filter", &mut legs, parts)?;
            let time = |part: usize| leg.start + length * part as f64 / parts as f64;
            legs.extend((1..parts).map(|part| Leg {
                start: time(part - 1),
                end: time(part),
                seen: None,
                ..leg
            }));
            legs.push(Leg { start: time(parts - 1), ..leg });
        }
        Ok(legs)
    }

    fn set_rates(&self, leg: &Leg, current: &mut Uniformised) {
        let Uniformised { rates, exits, fastest, .. } = current;
        self.schedule.rates_with(leg.epoch, self.visits.covariates(leg.visit), rates);
        let exit =
            |state| self.links.outgoing.get(state).iter().map(|link| rates[link.0 as usize]).sum::<f64>();
        exits.clear();
        exits.extend((0..self.links.outgoing.len() as u32).map(exit));
        *fastest = exits.iter().copied().fold(0.0, f64::max);
    }

    fn exact_set(&self, leg: &Leg) -> Option<&[(u32, f64)]> {
        leg.seen.filter(|&set| self.visits.exact[set as usize]).map(|set| self.visits.sets.get(set))
    }

    /// From h just after a leg's visit, h just before it. `before` comes as zeros.
    fn take_in(&self, leg: &Leg, current: &Uniformised, after: &[f64], before: &mut [f64]) {
        match (leg.seen, self.exact_set(leg)) {
            (None, _) => before.copy_from_slice(after),
            (Some(set), None) => {
                self.visits
                    .sets
                    .get(set)
                    .iter()
                    .for_each(|member| before[member.0 as usize] = after[member.0 as usize]);
            }
            (_, Some(members)) => {
                for &(edge, source) in members.iter().flat_map(|member| self.links.incoming.get(member.0)) {
                    before[source as usize] += current.rates[edge as usize];
                }
            }
        }
    }

    /// Fills in the terms from h at the leg's end, and sets `sum` to their sum.
    fn expand(
        &self,
        leg: &Leg,
        end: &[f64],
        current: &mut Uniformised,
        sum: &mut [f64],
        meter: &Meter,
    ) -> Result<()> {
        let Uniformised { rates, exits, fastest, terms } = current;
        let (states, length) = (end.len(), leg.end - leg.start);
        terms.clear();
        terms.extend(end);
        sum.copy_from_slice(end);
        for order in 1.. {
            meter.spend(2 * (states + rates.len()))?;
            limits::reserve("the backward filter", terms, states)?;
            let (previous, mut settled) = ((order - 1) * states, order as f64 > *fastest * length);
            for state in 0..states {
                let links = self.links.outgoing.get(state as u32).iter();
                let onward: f64 =
                    links.map(|link| rates[link.0 as usize] * terms[previous + link.1 as usize]).sum();
                let term =
                    (onward + (*fastest - exits[state]) * terms[previous + state]) * length / order as f64;
                terms.push(term);
                sum[state] += term;
                settled &= term <= TOLERANCE * sum[state];
            }
            if settled {
                break;
            }
        }
        Ok(())
    }

    /// Moves one path through a leg, and returns the number of its steps.
    fn walk(
        &self,
        leg: &Leg,
        current: &Uniformised,
        (path, state): (usize, &mut u32),
        sums: &mut Vec<f64>,
        random: &mut Stream,
        observer: &mut impl Observer,
    ) -> Result<usize> {
        let Uniformised { rates, exits, fastest, terms } = current;
        let states = exits.len();
        accumulate(sums, terms[*state as usize..].iter().step_by(states).copied());
        let steps = pick(sums, random).0;
        let (mut entered, mut time) = (leg.start, leg.start);
        for left in (1..=steps).rev() {
            // The earliest of the `left` uniform times that remain.
            time = leg.end - (leg.end - time) * random.random::<f64>().powf(1.0 / left as f64);
            let (links, h) = (self.links.outgoing.get(*state), &terms[(left - 1) * states..]);
            let staying = (fastest - exits[*state as usize]) * h[*state as usize];
            accumulate(
                sums,
                links.iter().map(|link| rates[link.0 as usize] * h[link.1 as usize]).chain([staying]),
            );
            if let Some(&(edge, target)) = links.get(pick(sums, random).0) {
                time = time.max(entered);
                observer.stay(path, *state, leg.epoch, entered, time);
                observer.jump(path, edge, leg.epoch, time)?;
                (*state, entered) = (target, time);
            }
        }
        observer.stay(path, *state, leg.epoch, entered, leg.end);
        if let Some(members) = self.exact_set(leg) {
            let links = self.links.outgoing.get(*state);
            let enters = |target: u32| f64::from(members.iter().any(|member| member.0 == target));
            accumulate(sums, links.iter().map(|link| rates[link.0 as usize] * enters(link.1)));
            let (edge, target) = links[pick(sums, random).0];
            observer.jump(path, edge, leg.epoch, leg.end)?;
            *state = target;
        }
        Ok(steps)
    }
}

/// Sets `sums` to the running sums of `weights`, and returns the last.
fn accumulate(sums: &mut Vec<f64>, weights: impl Iterator<Item = f64>) -> f64 {
    let mut total = 0.0;
    sums.clear();
    sums.extend(weights.map(|weight| {
        total += weight;
        total
    }));
    total
}
