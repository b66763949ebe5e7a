//! Nothing but mini-buckets on both sides, ever larger, until the memory or the i-bound allows no more
//! and passes gain nothing.

use boundwise_core::{Interval, Stop};

use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::mini_buckets::{MiniBuckets, Ordered};
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::best_of_a_few;

#[derive(Default)]
pub struct Ladder {
    is_at_the_top: bool,
}

impl<Q: Question> Solver<Q> for Ladder {
    fn name(&self) -> &'static str {
        "mini-buckets"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok((!self.is_at_the_top && turn.round >= POLICY.trivial_work).then(|| Cost::fixed(turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (control, budget) = (turn.control, turn.options.budget(turn.memory, grant));
        turn.spent = grant;
        turn.findings.orders.improve_in_proportion(POLICY.own_order * grant, control)?;
        let problem = Ordered::raced(&turn.findings.network, &turn.findings.orders, budget, control)?;
        let mut wmb =
            MiniBuckets::upper(&problem, budget, control, &mut |bounds| turn.report_certain(bounds))?;
        if wmb.is_exact() {
            turn.findings.settle(wmb.bound.interval());
            return Ok(());
        }
        self.is_at_the_top = !wmb.partition.could_grow;
        if self.is_at_the_top {
            wmb.tighten(f64::INFINITY, control, |bound| turn.report_certain(Interval::at_most(bound)))?;
        }
        turn.report_certain(best_of_a_few(&Proposal::new(wmb, Combination::Product), control))?;
        let budget = turn.options.budget(turn.memory, POLICY.lower_mini_buckets * grant);
        MiniBuckets::lower(&problem, budget, control, &mut |bounds| turn.report_certain(bounds))
    }
}
