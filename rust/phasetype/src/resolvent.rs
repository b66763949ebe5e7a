//! Linear solves for a chain under constant rates, one strongly connected component at a time.
//!
//! The chain is stopped at an independent exponential time of rate `stop_rate`. With rate zero that gives
//! absorption probabilities, and otherwise one implicit Euler step of length `1 / stop_rate`, which
//! stays positive and stable however stiff the rates are.

use boundwise_core::Result;

use crate::elimination::{Component, Direction};
use crate::number::{Jet, Real};
use crate::{Chain, Meter};

enum Block<R, const N: usize> {
    /// The mean sojourn of a state on no cycle.
    Single(Jet<R, N>),
    Cycle(Box<Component<R, N>>),
}

pub(crate) struct Resolvent<'a, R, const N: usize> {
    chain: &'a Chain,
    stop_rate: f64,
    /// The rate of each transition.
    pub rates: Vec<Jet<R, N>>,
    blocks: Vec<Block<R, N>>,
}

impl<'a, R: Real, const N: usize> Resolvent<'a, R, N> {
    pub fn new(chain: &'a Chain, theta: &[Jet<R, N>], stop_rate: f64) -> Self {
        let transitions = &chain.transitions;
        let rates: Vec<_> = transitions.items.iter().map(|step| chain.rows.rate(step.row, theta)).collect();
        let block = |states: &std::ops::Range<u32>| {
            let mut links = Vec::new();
            let mut leak_of = |state: u32| {
                let mut leak = Jet::constant(stop_rate);
                for (step, &rate) in transitions.get(state).iter().zip(&rates[transitions.span(state)]) {
                    if !chain.drains(state, step) {
                        continue;
                    }
                    if step.target < states.end {
                        links.push((
                            (state - states.start) as usize,
                            (step.target - states.start) as usize,
                            rate,
                        ));
                    } else {
                        leak += rate;
                    }
                }
                leak
            };
            if states.len() == 1 {
                return Block::Single(leak_of(states.start).inverse_or_zero());
            }
            let leaks = states.clone().map(leak_of).collect();
            Block::Cycle(Box::new(Component::new(links, leaks)))
        };
        let blocks = chain.components.iter().map(block).collect();
        Self { chain, stop_rate, rates, blocks }
    }

    /// Prepares for cycles that are much faster than the stop.
    pub fn factor(&self, meter: &Meter) -> Result<()> {
        self.blocks.iter().try_for_each(|block| match block {
            Block::Single(_) => Ok(()),
            Block::Cycle(component) => component.factor(meter),
        })
    }

    /// The most memory that one takes, before any elimination.
    pub fn bytes(chain: &Chain) -> usize {
        (chain.states() + chain.transitions.items.len()) * (16 + 3 * size_of::<Jet<R, N>>())
    }

    /// Moves the distribution `mass` on to where the chain stops.
    pub fn forward(&self, mass: &mut [Jet<R, N>], meter: &Meter) -> Result<()> {
        let transitions = &self.chain.transitions;
        for (states, block) in self.chain.components.iter().zip(&self.blocks) {
            block.solve(Direction::Forward, &mut mass[states.start as usize..states.end as usize], meter)?;
            for state in states.clone() {
                let time_spent = mass[state as usize];
                for (step, &rate) in transitions.get(state).iter().zip(&self.rates[transitions.span(state)]) {
                    if step.target >= states.end {
                        mass[step.target as usize] += time_spent * rate;
                    }
                }
                mass[state as usize] = time_spent.times(self.stop_rate);
            }
        }
        meter.spend(2 * self.rates.len())
    }

    /// Replaces each state's value by the expected value of the state where the chain stops.
    pub fn backward(&self, values: &mut [Jet<R, N>], meter: &Meter) -> Result<()> {
        let transitions = &self.chain.transitions;
        for (states, block) in self.chain.components.iter().zip(&self.blocks).rev() {
            for state in states.clone() {
                let mut total = values[state as usize].times(self.stop_rate);
                for (step, &rate) in transitions.get(state).iter().zip(&self.rates[transitions.span(state)]) {
                    if step.target >= states.end {
                        total += values[step.target as usize] * rate;
                    }
                }
                values[state as usize] = total;
            }
            block.solve(
                Direction::Backward,
                &mut values[states.start as usize..states.end as usize],
                meter,
            )?;
        }
        meter.spend(2 * self.rates.len())
    }
}

impl<R: Real, const N: usize> Block<R, N> {
    #[inline(always)]
    fn solve(&self, direction: Direction, values: &mut [Jet<R, N>], meter: &Meter) -> Result<()> {
        match self {
            Self::Single(sojourn) => {
                values[0] = values[0] * *sojourn;
                Ok(())
            }
            Self::Cycle(component) => component.solve(direction, values, meter),
        }
    }
}
