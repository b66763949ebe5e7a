//! Solves a part by exact elimination, once that costs no more than a few rounds.

use boundwise_core::Stop;

use crate::prepare::network::Role;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::elimination::Plan;

#[derive(Default)]
pub struct Elimination {
    plan: Option<Plan>,
    /// Whether the plan is to be run whatever it costs.
    is_ordered: bool,
}

impl Elimination {
    pub fn of(plan: Plan) -> Self {
        Self { plan: Some(plan), is_ordered: true }
    }
}

impl<Q: Question> Solver<Q> for Elimination {
    fn name(&self) -> &'static str {
        "elimination"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        if !self.is_ordered {
            let work = match turn.work_left() {
                left if left < POLICY.last_rounds * turn.round => POLICY.deadline_share * left,
                _ => turn.round * if turn.is_far() { POLICY.exact_far } else { POLICY.exact_near },
            };
            let (network, order) = (&turn.findings.network, turn.findings.orders.best());
            self.plan =
                Plan::affordable(network, order, turn.options.ibound, (turn.all_memory, work), turn.control)?;
        }
        Ok(self.plan.as_ref().map(|plan| Cost { bytes: plan.bytes, ..Cost::fixed(plan.work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let plan = self.plan.as_ref().expect("there was a next step");
        turn.spent = grant;
        let (value, assignment) = plan.solve(&turn.findings.network, turn.control)?;
        turn.findings.answer = turn.findings.network.has(Role::Maximised).then_some(assignment);
        turn.findings.settle(value.interval());
        Ok(())
    }

    fn is_exact(&self) -> bool {
        true
    }
}
