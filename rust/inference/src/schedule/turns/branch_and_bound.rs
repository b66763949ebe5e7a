//! Searches the best mini-buckets for a better assignment, or for a proof that there is none.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};

use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::elimination::Plan;
use crate::solvers::sampling::beam;

/// All variables must be maximised.
pub struct BranchAndBound;

impl<Q: Question> Solver<Q> for BranchAndBound {
    fn name(&self) -> &'static str {
        "branch and bound"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let work = POLICY.branch_and_bound * turn.round.min(POLICY.search_deadline * turn.work_left());
        Ok(turn.findings.proposal.as_ref().map(|_| Cost::fixed(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (network, control) = (turn.findings.network.clone(), turn.control);
        let proposal = turn.findings.proposal.as_ref().expect("there was a next step");
        // Assignments that tie with the best one are pruned too, so the floor is above it by the rounding.
        let floor = turn.findings.best.as_ref().map_or(LOG_ZERO, |best| best.value) - proposal.bound();
        let floor = floor + 2.0 * proposal.rounding(floor);
        let memory = (turn.memory - proposal.bytes()).max(POLICY.particle_memory * turn.options.memory);
        let outcome = beam::search(proposal, floor, (memory, grant), control)?;
        turn.spent = outcome.work;
        let seen = outcome.best.as_ref().map_or(floor, |(mass, _)| mass.max(floor));
        let upper = proposal.absolute(Interval::at_most(seen.max(outcome.cut)));
        if let Some((_, states)) = outcome.best {
            let mut fixed = vec![None; network.states.len()];
            proposal
                .levels
                .iter()
                .zip(states)
                .for_each(|(level, state)| fixed[level.variable] = Some([state]));
            let rest =
                network.restricted(|variable| fixed[variable].as_ref().map(|state| &state[..]), control)?;
            let plan = Plan::new(&rest, &proposal.sequence, control)?;
            turn.findings.proposal.take_if(|_| plan.bytes > memory);
            let (_, others) = plan.solve(&rest, control)?;
            turn.spent += plan.work;
            turn.findings.offer(
                others.into_iter().zip(fixed).map(|(state, fixed)| fixed.map_or(state, |at| at[0])).collect(),
            );
        }
        turn.findings.narrow(upper);
        if outcome.cut <= seen {
            turn.findings.settle(turn.findings.known.certain);
        }
        Ok(())
    }

    fn is_exact(&self) -> bool {
        true
    }
}
