//! One hard component. Each turn has three times the work of the last: it improves the order, solves
//! the component if that is now affordable, and else builds a better guide and sweeps with it.
//! Where nearly all is zeros and equal entries, a model counter races against all that.

mod count;
mod guides;

use std::sync::Arc;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Interval, Stop};

use super::pace::{Estimator, Pace};
use super::progress::Knowledge;
use super::{Options, auto, heuristic};
use crate::prepare::network::Network;
use crate::prepare::order::OrderSearch;
use crate::solvers::elimination::Plan;
use crate::solvers::mini_buckets::Ordered;
use crate::solvers::proposal::Guide;
use crate::solvers::weak::Weakness;
use crate::solvers::witness::{Found, Witness};
use boundwise_tables::kernel;
use count::Counting;

const GROWTH: f64 = 3.0;
/// The shares of a turn's work for a new guide, for it and sweeps together, and the least for sweeps,
/// which is also the share for a witness.
const GUIDE_SHARE: f64 = 0.55;
const BOUNDING_SHARE: f64 = 0.85;
const SIDE_SHARE: f64 = 0.3;
/// The turns' worth of work that an exact answer may take, with the tolerance near and with it far.
const EXACT_NEAR: f64 = 2.5;
const EXACT_FAR: f64 = 7.0;

/// What a component needs from the run during its turn.
pub struct Turn<'a> {
    pub options: &'a Options,
    pub control: &'a Control,
    pub memory: f64,
    /// The width that this component should reach.
    pub tolerance: f64,
    /// Its share of the time that is left.
    pub time_share: f64,
    pub report: &'a mut dyn FnMut(Knowledge) -> Result<(), Stop>,
}

impl Turn<'_> {
    /// The work that still fits before the deadline, at `rate` of work in a second.
    fn work_left(&self, rate: Option<f64>) -> f64 {
        let seconds = self.control.seconds_left().filter(|_| self.options.samples.is_none());
        seconds.zip(rate).map_or(f64::INFINITY, |(seconds, rate)| seconds * rate * self.time_share)
    }
}

pub struct Component {
    network: Arc<Network>,
    orders: OrderSearch,
    /// Whether the last search for an order found a clearly better one.
    order_gains: bool,
    weakness: Option<Weakness>,
    witness: Option<Witness>,
    counting: Counting,
    /// How much lower the bound was with detached tables than without, when they last met.
    lead: f64,
    guide: Option<(Guide, Pace)>,
    /// The least bound of any guide, the work allowed for the last one, and its work in a second.
    guide_bound: f64,
    guide_work: f64,
    build_rate: Option<f64>,
    estimator: Estimator,
    pub known: Knowledge,
    pub is_solved: bool,
    /// Counted work for the next turn, and for all so far.
    pub budget: f64,
    pub spent: f64,
}

impl Component {
    pub fn new(network: Network, orders: OrderSearch, risk: f64, seed: u64) -> Self {
        Self {
            known: Knowledge::certainly(network.crude_bounds()),
            budget: 6.0
                * (kernel::work(network.entries() as f64) + kernel::work(0.0) * network.tables.len() as f64),
            network: Arc::new(network),
            orders,
            order_gains: true,
            weakness: None,
            witness: None,
            counting: Counting::NotBegun,
            lead: f64::INFINITY,
            guide: None,
            guide_bound: f64::INFINITY,
            guide_work: 0.0,
            build_rate: None,
            estimator: Estimator::new(risk, seed),
            is_solved: false,
            spent: 0.0,
        }
    }

    /// Whether it has had a turn and all the samples that it may draw.
    pub fn is_spent(&self, options: &Options) -> bool {
        self.spent > 0.0 && options.samples.is_some_and(|most| self.known.samples >= most)
    }

    /// Frees the memory for another component's turn.
    pub fn release(&mut self) {
        self.guide = None;
        if matches!(self.counting, Counting::Running(_)) {
            self.counting = Counting::NotBegun;
        }
    }

    pub fn exact_plan(
        &self,
        options: &Options,
        memory: f64,
        work: f64,
        control: &Control,
    ) -> Result<Option<Plan>, Stop> {
        auto::exact_plan(&self.network, &self.orders, options, memory, work, control)
    }

    pub fn solve(&mut self, plan: &Plan, control: &Control) -> Result<(), Stop> {
        self.release();
        let value = plan.run(&self.network, control)?;
        self.settle(value.interval());
        Ok(())
    }

    fn settle(&mut self, value: Interval) {
        let estimate = Some(value.lower / 2.0 + value.upper / 2.0);
        self.known = Knowledge { estimate, samples: self.known.samples, ..Knowledge::certainly(value) };
        self.is_solved = true;
        self.release();
    }

    /// How far the best guide seems to be above ln Z.
    fn gap(&self) -> f64 {
        (self.guide_bound - self.known.estimate.map_or(self.known.certain.lower, |_| self.known.best_guess()))
            .max(0.0)
    }

    pub fn take_turn(&mut self, turn: &mut Turn) -> Result<(), Stop> {
        let (budget, control) = (self.budget, turn.control);
        self.budget = (GROWTH * budget).min(1e18);
        if self.spent > 0.0 && turn.options.ibound.is_none() {
            self.count(budget, turn)?;
            if self.is_solved {
                return Ok(());
            }
        }
        // The last guide must leave time to sweep with it, and is only worth it if it is clearly larger.
        let left = turn.work_left(self.build_rate);
        let work = (GUIDE_SHARE * budget).min(0.5 * left);
        let rebuilds = self.guide.is_none() || work > 1.5 * self.guide_work;
        if rebuilds {
            self.improve_order(work, control)?;
        }
        // What fits the time now and would not after this turn is solved now.
        let is_far = self.spent > 0.0 && self.known.interval().width() > 1.0;
        let affordable = if left < 10.0 * budget {
            0.8 * left
        } else {
            budget * if is_far { EXACT_FAR } else { EXACT_NEAR }
        };
        if let Some(plan) = self.exact_plan(turn.options, turn.memory, affordable, control)? {
            return self.solve(&plan, control);
        }
        turn.memory -= self.counting.bytes(turn.memory);
        let before = self.spent;
        if rebuilds {
            self.rebuild(work, turn)?;
        }
        self.sweep((BOUNDING_SHARE * budget - (self.spent - before)).max(SIDE_SHARE * budget), turn)?;
        if !self.is_solved && self.known.certain.lower == LOG_ZERO {
            self.find_witness(SIDE_SHARE * budget, turn)?;
        }
        Ok(())
    }

    fn find_witness(&mut self, work: f64, turn: &mut Turn) -> Result<(), Stop> {
        let witness = self.witness.get_or_insert_with(|| Witness::new(self.network.clone()));
        match witness.search(work, turn.control)? {
            Found::NothingYet => return Ok(()),
            Found::Impossible => self.settle(Interval::point(LOG_ZERO)),
            Found::Assignment(assignment) => {
                let problem = Ordered::new(self.network.clone(), self.orders.best().sequence.clone());
                let budget = turn.options.budget(self.free_memory(turn), work);
                let mass = heuristic::around(&problem, &assignment, budget, turn.control)?;
                self.known.certain = self.known.certain.narrowed(mass);
            }
        }
        (turn.report)(self.known)
    }

    /// The memory for a side job, while the guide is kept.
    fn free_memory(&self, turn: &Turn) -> f64 {
        (turn.memory - self.guide.as_ref().map_or(0.0, |(guide, _)| guide.bytes())).min(turn.memory / 2.0)
    }

    /// Takes a large share of the work while that keeps paying, and a small one otherwise.
    fn improve_order(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        let is_detached = self.weakness.is_some() && self.lead > 0.0 && self.gap() < 1.0;
        let share = if is_detached {
            0.05
        } else if self.order_gains {
            1.0
        } else {
            0.15
        };
        let (entries, spent) = (self.orders.best().entries, self.orders.spent);
        self.orders.improve_in_proportion(share * work, control)?;
        if self.orders.spent > spent {
            self.order_gains = 1.5 * self.orders.best().entries < entries;
        }
        Ok(())
    }

    /// Sweeps for about `work`, and on while the tolerance is nearer than the next guide.
    fn sweep(&mut self, mut work: f64, turn: &mut Turn) -> Result<(), Stop> {
        while let Some((guide, pace)) = self.guide.as_mut().filter(|_| !self.is_solved) {
            let samples = turn.options.samples.map(|most| most - self.known.samples);
            let needed = pace.work_to_reach(self.known.interval().width(), turn.tolerance);
            let is_near = needed < 0.5 * self.budget;
            if samples == Some(0) || (pace.has_begun() && work <= 0.0 && !is_near) {
                break;
            }
            let wanted = if is_near { 1.15 * needed } else { work.min(needed) };
            let deadline = (0.8 * turn.work_left(pace.rate)).max(0.002 * self.spent);
            let target = wanted.clamp(0.03 * self.spent, 0.5 * self.spent).min(deadline);
            let step = pace.step(guide, &mut self.estimator, target, samples, turn)?;
            work -= step.work;
            self.spent += step.work;
            self.known = self.estimator.knowledge(self.known.certain.narrowed(step.certain));
            if step.is_exact {
                self.settle(step.certain);
            } else {
                (turn.report)(self.known)?;
            }
        }
        Ok(())
    }
}
