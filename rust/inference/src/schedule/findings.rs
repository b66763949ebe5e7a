//! What the solvers of one part share. They know each other only through this.

use std::sync::Arc;

use boundwise_core::Interval;
use boundwise_core::logspace::LOG_ZERO;

use super::policy::POLICY;
use crate::prepare::network::{Network, Role};
use crate::prepare::order::OrderSearch;
use crate::solvers::proposal::Proposal;
use crate::solvers::regions::RegionProposal;

/// What is known of the logarithm of a network's value.
#[derive(Debug, Clone, Copy)]
pub struct Knowledge {
    pub certain: Interval,
    pub probable: Interval,
    /// From samples, or from an exact answer.
    pub estimate: Option<f64>,
    pub samples: u64,
}

impl Knowledge {
    pub fn certainly(certain: Interval) -> Self {
        Self { certain, probable: Interval::EVERYTHING, estimate: None, samples: 0 }
    }

    /// A value that is known up to rounding.
    pub fn exactly(value: Interval) -> Self {
        Self { estimate: Some(value.lower / 2.0 + value.upper / 2.0), ..Self::certainly(value) }
    }

    pub fn interval(&self) -> Interval {
        self.certain.narrowed(self.probable)
    }

    /// With no estimate inside the interval, this is a point toward its upper end, since a bound from
    /// mini-buckets is usually far closer to the truth than the lower bound of the same effort.
    pub fn best_guess(&self) -> f64 {
        let Interval { lower, upper } = self.interval();
        match self.estimate {
            Some(estimate) if (lower..=upper).contains(&estimate) => estimate,
            Some(estimate) if estimate < lower => lower + 0.1 * (upper - lower).min(10.0),
            _ if upper == f64::INFINITY => lower.max(0.0),
            _ if lower == LOG_ZERO => upper - 1.0,
            _ => upper - (0.1 * (upper - lower)).min(0.3 * (upper - lower).max(0.0).sqrt()),
        }
    }

    /// For the product of two independent parts. Each end is moved out by what its addition may have lost.
    pub fn times(self, other: Self) -> Self {
        let pad = |log: f64| if log.is_finite() { 2.0 * f64::EPSILON * log.abs() } else { 0.0 };
        let padded =
            |Interval { lower, upper }| Interval { lower: lower - pad(lower), upper: upper + pad(upper) };
        Self {
            certain: padded(self.certain + other.certain),
            probable: padded(self.interval() + other.interval()),
            estimate: Some(self.best_guess() + other.best_guess()),
            samples: self.samples.max(other.samples),
        }
    }
}

/// Bounds this close, as a share of their size, differ by rounding alone.
const ROUNDING: f64 = 1e-11;

/// Where the lower end is mass that a search has found and the upper end is loose, the value is guessed to lie this
/// share of the width above the lower end. It is about the median on formulas and dense models.
const ABOVE_FOUND_MASS: f64 = 0.15;

#[derive(Clone)]
pub struct Assignment {
    pub states: Vec<usize>,
    /// The logarithm of its product.
    pub value: f64,
}

pub struct Findings {
    pub network: Arc<Network>,
    pub orders: OrderSearch,
    pub known: Knowledge,
    /// The lower bound of the sampler that gave the estimate.
    estimate_support: f64,
    /// Whether most tables have zeros, as those of a formula do.
    is_constrained: bool,
    /// Whether the network's value is known up to rounding.
    pub is_solved: bool,
    /// Whether workers are solving it exactly, so that they should get no other task of it.
    pub is_sliced: bool,
    /// The assignment of all variables with the largest product so far, if that is not zero.
    pub best: Option<Assignment>,
    /// Where variables are maximised: states for them whose mass is at least the lower bound.
    pub answer: Option<Vec<usize>>,
    /// The tightest proposal in memory, and how many there have been.
    pub proposal: Option<Proposal>,
    pub proposals: u64,
    /// The same for the latest proposal of the regions.
    pub region_proposal: Option<RegionProposal>,
    pub region_proposals: u64,
    /// The least bound that any proposal has had, and whether that one had detached tables.
    pub proposal_bound: f64,
    pub is_detached: bool,
    /// The work that has gone into proposals and into sampling from them.
    pub bounding_work: f64,
    /// Whether a sampler has had a turn. Even a run of no samples goes on until then, for its first bounds.
    pub has_sampled: bool,
}

impl Findings {
    pub fn new(network: Network, orders: OrderSearch) -> Self {
        Self {
            known: Knowledge::certainly(network.crude_bounds()),
            is_constrained: 2 * network.tables.iter().filter(|table| table.has_zeros()).count()
                > network.tables.len(),
            network: Arc::new(network),
            orders,
            estimate_support: LOG_ZERO,
            is_solved: false,
            is_sliced: false,
            best: None,
            answer: None,
            proposal: None,
            proposals: 0,
            region_proposal: None,
            region_proposals: 0,
            proposal_bound: f64::INFINITY,
            is_detached: false,
            bounding_work: 0.0,
            has_sampled: false,
        }
    }

    /// A copy without the proposals, for a turn that runs beside others.
    pub fn fork(&self) -> Self {
        Self {
            network: self.network.clone(),
            orders: self.orders.clone(),
            best: self.best.clone(),
            answer: self.answer.clone(),
            proposal: None,
            region_proposal: None,
            ..*self
        }
    }

    /// Takes in the order, the assignment and the bounds that such a turn has found.
    pub fn merge(&mut self, fork: Self) {
        if fork.orders.spent > self.orders.spent {
            self.orders = fork.orders;
        }
        if !self.is_solved {
            self.narrow(fork.known.certain);
            self.known.probable = self.known.probable.narrowed(fork.known.probable);
            if fork.estimate_support > self.estimate_support || self.known.estimate.is_none() {
                (self.known.estimate, self.estimate_support) = (fork.known.estimate, fork.estimate_support);
            }
            fork.best.into_iter().for_each(|best| self.offer(best.states));
        }
    }

    pub fn narrow(&mut self, certain: Interval) {
        self.known.certain = self.known.certain.narrowed(certain);
    }

    /// Takes an assignment of all variables. Whether they are summed or maximised, its product is a lower bound.
    pub fn offer(&mut self, states: Vec<usize>) {
        let value = self.network.value_at(&states);
        if value == LOG_ZERO || self.best.as_ref().is_some_and(|best| value < best.value) {
            return;
        }
        if self.network.has(Role::Maximised) && value > self.known.interval().lower {
            self.answer = Some(states.clone());
        }
        self.best = Some(Assignment { states, value });
        self.narrow(Interval::at_least(value));
        if self.known.certain.width() <= ROUNDING * (value.abs() + self.network.tables.len() as f64)
            && !self.network.has(Role::Kept)
        {
            self.settle(self.known.certain);
        }
    }

    /// Takes what one sampler has concluded from all its samples. An unbiased estimate is seldom far too high but
    /// often far too low, so the one that is kept is that of the sampler with the highest lower bound.
    pub fn take_sampled(&mut self, probable: Interval, estimate: Option<f64>) {
        if probable.lower >= self.estimate_support || self.known.estimate.is_none() {
            self.known.estimate = estimate.or(self.known.estimate);
            self.estimate_support = probable.lower;
        }
        self.known.probable = self.known.probable.narrowed(probable);
    }

    /// Takes the network's value, padded for rounding.
    pub fn settle(&mut self, value: Interval) {
        self.known = Knowledge { samples: self.known.samples, ..Knowledge::exactly(value) };
        self.is_solved = true;
        self.drop_proposals();
    }

    pub fn width(&self) -> f64 {
        self.known.interval().width()
    }

    /// The value as far as samples have shown it, or else the lower bound.
    pub fn guess(&self) -> f64 {
        self.known.estimate.map_or(self.known.certain.lower, |_| self.known.best_guess())
    }

    /// A guess at a sum for which there is no estimate, if it should lie toward the lower end of a wide interval.
    /// Upper bounds are loose on formulas, on dense parts, and wherever no sample has had any weight.
    pub fn low_guess(&self) -> Option<f64> {
        let Interval { lower, upper } = self.known.interval();
        let is_loose = self.is_constrained || (self.best.is_some() && (self.is_dense() || self.has_sampled));
        let is_wide = (POLICY.stuck_width..f64::INFINITY).contains(&(upper - lower));
        (is_loose && is_wide).then_some(lower + ABOVE_FOUND_MASS * (upper - lower))
    }

    /// How far the best bound of mini-buckets seems to be above the value.
    pub fn gap(&self) -> f64 {
        (self.proposal_bound - self.guess()).max(0.0)
    }

    /// Whether the proposal of the regions has a lower bound than any of mini-buckets, and no other is far lower.
    pub fn regions_lead(&self) -> bool {
        let (value, upper) = (self.guess(), self.known.certain.upper);
        self.region_proposal
            .as_ref()
            .map(|proposal| proposal.bound.value())
            .is_some_and(|bound| bound < self.proposal_bound && bound - upper <= upper - value)
    }

    /// Whether every upper bound seems too high for any number of samples to make up for it.
    pub fn is_beyond_sampling(&self) -> bool {
        self.known.estimate.is_some() && self.known.certain.upper - self.guess() > POLICY.hopeless_gap
    }

    pub fn is_dense(&self) -> bool {
        self.network.tables.len() as f64 >= POLICY.dense_tables * self.network.states.len() as f64
    }

    pub fn drop_proposals(&mut self) {
        (self.proposal, self.region_proposal) = (None, None);
    }

    pub fn proposal_bytes(&self) -> f64 {
        self.proposal.as_ref().map_or(0.0, Proposal::bytes)
            + self.region_proposal.as_ref().map_or(0.0, RegionProposal::bytes)
    }
}
