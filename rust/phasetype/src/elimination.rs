//! Solves the balance equations of one strongly connected component.
//!
//! No step subtracts (Grassmann, Taksar and Heyman), so tiny probabilities and rare ways out keep their
//! relative accuracy. Mass that can never leave counts as lost.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use boundwise_core::Result;

use crate::number::{Jet, Real};
use crate::{Meter, limits};

/// In a larger component, elimination can fill in, so Gauss-Seidel sweeps are tried first.
const ALWAYS_ELIMINATED: usize = 100;
const MOST_SWEEPS: usize = 500;
const SWEEP_TOLERANCE: f64 = 1e-14;

/// With D the exit rates and R the rates inside: `x (D - R) = b`, or `(D - R) x = b`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

type Links<T> = Vec<(usize, T)>;

struct Pivot<T> {
    state: usize,
    sojourn: T,
    /// Rates to and from the states that are eliminated later.
    outgoing: Links<T>,
    incoming: Links<T>,
}

pub(crate) struct Component<R, const N: usize> {
    /// `(source, target, rate)` inside the component, by source.
    links: Vec<(usize, usize, Jet<R, N>)>,
    /// The rate at which each state leaves the component.
    leaks: Vec<Jet<R, N>>,
    pivots: OnceCell<Vec<Pivot<Jet<R, N>>>>,
}

impl<R: Real, const N: usize> Component<R, N> {
    pub fn new(links: Vec<(usize, usize, Jet<R, N>)>, leaks: Vec<Jet<R, N>>) -> Self {
        Self { links, leaks, pivots: OnceCell::new() }
    }

    /// Does without sweeps, which cannot converge while a cycle is much faster than the ways out of it.
    pub fn factor(&self, meter: &Meter) -> Result<()> {
        let pivots = self.eliminate(meter)?;
        self.pivots.get_or_init(|| pivots);
        Ok(())
    }

    /// Replaces `b` by `x`.
    pub fn solve(&self, direction: Direction, values: &mut [Jet<R, N>], meter: &Meter) -> Result<()> {
        let pivots = match self.pivots.get() {
            Some(pivots) => pivots,
            None if values.len() > ALWAYS_ELIMINATED && self.sweep(direction, values, meter)? => {
                return Ok(());
            }
            None => {
                let pivots = self.eliminate(meter)?;
                self.pivots.get_or_init(|| pivots)
            }
        };
        let forward = direction == Direction::Forward;
        for pivot in pivots {
            meter.spend(pivot.outgoing.len() + pivot.incoming.len())?;
            let passed = values[pivot.state] * pivot.sojourn;
            for &(other, rate) in if forward { &pivot.outgoing } else { &pivot.incoming } {
                values[other] += passed * rate;
            }
        }
        for pivot in pivots.iter().rev() {
            let links = if forward { &pivot.incoming } else { &pivot.outgoing };
            let total =
                links.iter().fold(values[pivot.state], |total, &(other, rate)| total + values[other] * rate);
            values[pivot.state] = total * pivot.sojourn;
        }
        Ok(())
    }

    /// Changes `values` only if the sweeps converge, and says whether they did.
    fn sweep(&self, direction: Direction, values: &mut [Jet<R, N>], meter: &Meter) -> Result<bool> {
        let mut exits = self.leaks.clone();
        let mut receivers = vec![Vec::new(); values.len()];
        for &(source, target, rate) in &self.links {
            exits[source] += rate;
            let (from, to) =
                if direction == Direction::Forward { (source, target) } else { (target, source) };
            receivers[from].push((to, rate));
        }
        let mut residual = values.to_vec();
        let mut solution = vec![Jet::ZERO; values.len()];
        for _ in 0..MOST_SWEEPS {
            meter.spend(self.links.len() + 4 * values.len())?;
            let mut settled = true;
            for (state, links) in receivers.iter().enumerate() {
                let step =
                    std::mem::replace(&mut residual[state], Jet::ZERO) * exits[state].inverse_or_zero();
                solution[state] += step;
                settled &= step.magnitude() <= solution[state].magnitude() * SWEEP_TOLERANCE.into();
                links.iter().for_each(|&(other, rate)| residual[other] += step * rate);
            }
            if settled {
                values.copy_from_slice(&solution);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Eliminates states one by one, always the one that can add the fewest links (Markowitz).
    fn eliminate(&self, meter: &Meter) -> Result<Vec<Pivot<Jet<R, N>>>> {
        let count = self.leaks.len();
        let (what, link_bytes) =
            ("edges needed to solve the graph's cycles", 64 + 4 * size_of::<Jet<R, N>>());
        let mut provided = 2 * (count + self.links.len());
        limits::room(what, provided * link_bytes)?;
        let mut leaks = self.leaks.clone();
        let mut rows = vec![BTreeMap::new(); count];
        let mut sources = vec![BTreeSet::new(); count];
        for &(source, target, rate) in &self.links {
            *rows[source].entry(target).or_insert(Jet::ZERO) += rate;
            sources[target].insert(source);
        }
        let mut held = self.links.len();
        let mut queue: BinaryHeap<_> = (0..count).map(|state| Reverse((0, state))).collect();
        let mut pivots = Vec::with_capacity(count);
        while let Some(Reverse((queued_cost, state))) = queue.pop() {
            let cost = rows[state].len() * sources[state].len();
            if cost > queued_cost {
                queue.push(Reverse((cost, state)));
                continue;
            }
            let outgoing: Links<_> = std::mem::take(&mut rows[state]).into_iter().collect();
            let sojourn = outgoing.iter().fold(leaks[state], |exit, link| exit + link.1).inverse_or_zero();
            let leaving = if sojourn.value > R::ZERO { leaks[state] * sojourn } else { Jet::constant(1.0) };
            let mut incoming = Vec::new();
            for source in std::mem::take(&mut sources[state]) {
                meter.spend(20 * (1 + outgoing.len()))?;
                let rate = rows[source].remove(&state).unwrap_or(Jet::ZERO);
                incoming.push((source, rate));
                leaks[source] += rate * leaving;
                for &(target, onward) in outgoing.iter().filter(|link| link.0 != source) {
                    *rows[source].entry(target).or_insert_with(|| {
                        held += 1;
                        sources[target].insert(source);
                        Jet::ZERO
                    }) += rate * (onward * sojourn);
                }
                limits::check(what, held, limits::FILL)?;
                if held > provided {
                    limits::room(what, provided / 2 * link_bytes)?;
                    provided += provided / 2;
                }
            }
            for (target, _) in &outgoing {
                sources[*target].remove(&state);
            }
            pivots.push(Pivot { state, sojourn, outgoing, incoming });
        }
        Ok(pivots)
    }
}
