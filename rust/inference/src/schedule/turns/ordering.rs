//! Improves the order, with a large share of the work while that keeps paying.

use boundwise_core::Stop;

use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Aside, Cost, Question, Solver, Turn};

#[derive(Default)]
pub struct Ordering {
    has_stalled: bool,
}

impl<Q: Question> Solver<Q> for Ordering {
    fn name(&self) -> &'static str {
        "ordering"
    }

    /// While elimination is out of reach, mini-buckets can do with the order of the round before.
    fn aside(&mut self, findings: &Findings, round: f64) -> Option<&mut dyn Solver<Aside>> {
        (round > POLICY.hard_round && findings.orders.best().entries > POLICY.hopeless_order * round)
            .then_some(self)
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let findings = &*turn.findings;
        let is_hopeless = findings.orders.best().entries > POLICY.hopeless_order * turn.round;
        if is_hopeless && findings.network.states.len() as f64 > POLICY.regions_go_first {
            return Ok(None);
        }
        let is_outdone = is_hopeless
            && findings.region_proposals > 0
            && findings.known.certain.upper + POLICY.sampling_reach < findings.proposal_bound;
        let share = match is_outdone || (findings.is_detached && findings.gap() < POLICY.far_width) {
            true => POLICY.order_unused,
            false if self.has_stalled => POLICY.order_stalled,
            false => POLICY.order_gaining,
        };
        // An order is of no use unless there is time for another round.
        let has_time = turn.work_left() > turn.round;
        Ok((has_time && turn.findings.orders.repaid() > 0.0).then(|| Cost::fixed(share * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let orders = &mut turn.findings.orders;
        let (entries, spent) = (orders.best().entries, orders.spent);
        orders.improve_in_proportion(grant, turn.control)?;
        turn.spent = orders.spent - spent;
        if turn.spent > 0.0 {
            self.has_stalled = POLICY.order_gain * orders.best().entries >= entries;
        }
        Ok(())
    }
}
