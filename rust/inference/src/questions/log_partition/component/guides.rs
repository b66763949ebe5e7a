//! Builds a component's next guide, on all its tables or with the weak ones detached.
//!
//! Detaching wins by far where most states have little mass, and loses by far where zeros matter.
//! So the two are raced while that is cheap, and the winner gets the large budgets.

use boundwise_core::Stop;

use super::{Component, Turn};
use crate::questions::log_partition::heuristic;
use crate::questions::log_partition::pace::Pace;
use crate::solvers::mini_buckets::Ordered;
use crate::solvers::proposal::{Guide, Proposal};
use crate::solvers::weak::{Choice, Weakness};
use boundwise_tables::kernel;

/// Up to this much work for a guide, one with detached tables is raced against one without.
const RACE_WORK: f64 = 1.5e8;
/// Once it is behind by this many nats, it is not tried again.
const ROUT: f64 = 10.0;
/// While the best guide seems this many nats too high, orders are raced.
const LOOSE: f64 = 2.0;

impl Component {
    pub(super) fn rebuild(&mut self, work: f64, turn: &mut Turn) -> Result<(), Stop> {
        let mut plain = Ordered::new(self.network.clone(), self.orders.best().sequence.clone());
        let is_first = self.guide_work == 0.0;
        self.guide_work = work;
        let (mut detached_bound, mut needs_plain) = (None, true);
        if let Some(mut choice) = self.choose_weak(work, turn)? {
            let races = choice.loss > if work <= RACE_WORK { 0.2 * self.gap().min(10.0) } else { ROUT };
            choice.orders.improve_in_proportion(0.2 * work, turn.control)?;
            let problem =
                self.weakness.as_mut().expect("it made the choice").detach(&choice, turn.control)?;
            let earlier = self.guide_bound;
            let bound = self.build(&problem, turn.memory - problem.network.bytes(), work, turn)?;
            self.lead = earlier + 0.05 - bound;
            (detached_bound, needs_plain) = (Some(bound), races || (self.lead <= 0.0 && work <= RACE_WORK));
        }
        if needs_plain && !self.is_solved {
            if !is_first && self.gap() > LOOSE {
                let budget = turn.options.budget(self.free_memory(turn), work);
                plain = Ordered::raced(&self.network, &self.orders, budget, turn.control)?;
            }
            let bound = self.build(&plain, turn.memory, work, turn)?;
            self.lead = detached_bound.map_or(self.lead, |detached| bound - detached);
        }
        if is_first && !self.is_solved {
            let budget = turn.options.budget(self.free_memory(turn), work / 4.0);
            heuristic::lower(&plain, budget, turn.control, &mut |bounds| {
                self.known.certain = self.known.certain.narrowed(bounds);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Tables whose detaching should leave a better bound than splitting buckets for them would.
    fn choose_weak(&mut self, work: f64, turn: &Turn) -> Result<Option<Choice>, Stop> {
        let (gap, control) = (self.gap(), turn.control);
        let has_lost = self.lead <= if work > RACE_WORK { 0.0 } else { -ROUT };
        let repays = Weakness::work(&self.network) <= 2.0 * work && self.guide_bound < f64::INFINITY;
        if !repays || turn.options.ibound.is_some() || has_lost {
            return Ok(None);
        }
        let weakness = match &mut self.weakness {
            Some(weakness) => weakness,
            empty => empty.insert(Weakness::new(self.network.clone(), control)?),
        };
        let entries = (work / kernel::work(1e6) * 1e6).min(turn.memory / 8.0);
        if let Some(choice) = weakness.choose_by_size(entries, gap.min(100.0) + 0.1, control)? {
            return Ok(Some(choice));
        }
        let choice = weakness.choose_by_loss(0.1 * gap.min(100.0), control)?;
        Ok((100.0 * choice.orders.best().entries < self.orders.best().entries).then_some(choice))
    }

    /// Builds a guide, keeps it unless the one in hand is better, and returns its bound.
    fn build(&mut self, problem: &Ordered, memory: f64, work: f64, turn: &mut Turn) -> Result<f64, Stop> {
        let held = self.guide.as_ref().map_or(0.0, |(guide, _)| guide.bytes());
        // Messages take under a byte for each unit of work.
        if held + work > memory && held > 0.1 * memory {
            self.guide = None;
        }
        let budget = turn.options.budget(memory - if self.guide.is_some() { held } else { 0.0 }, work);
        let start = turn.control.seconds();
        let wmb = heuristic::upper(problem, budget, turn.control, &mut |bounds| {
            self.known.certain = self.known.certain.narrowed(bounds);
            (turn.report)(self.known)
        })?;
        self.build_rate = Some(wmb.spent / (turn.control.seconds() - start).max(1e-6));
        self.spent += wmb.spent;
        let bound = wmb.bound();
        self.guide_bound = self.guide_bound.min(bound);
        if wmb.is_exact() {
            self.settle(wmb.bound.interval());
        } else if self.guide.as_ref().is_none_or(|(guide, _)| bound < guide.bound()) {
            let guide = Guide::new(wmb, Proposal::Product);
            let gap = self.known.estimate.map(|_| bound - self.known.best_guess());
            self.guide = Some((guide, Pace::new(gap)));
        }
        Ok(bound)
    }
}
