//! Finds a first assignment with mass, where the lower bound is still zero.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};

use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::satisfiability::{Found, Satisfiability};

#[derive(Default)]
pub struct FirstAssignment {
    search: Option<Box<Satisfiability>>,
}

impl<Q: Question> Solver<Q> for FirstAssignment {
    fn name(&self) -> &'static str {
        "satisfiability"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        if turn.findings.known.certain.lower > LOG_ZERO {
            self.search = None;
            return Ok(None);
        }
        Ok(Some(Cost::fixed(POLICY.satisfiability * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (network, bytes) = (turn.findings.network.clone(), turn.free_memory());
        let search = match &mut self.search {
            Some(search) => search,
            empty => empty.insert(Box::new(Satisfiability::new(&network, bytes, turn.control)?)),
        };
        turn.spent = grant;
        match search.search(&network, grant, turn.control)? {
            Found::NothingYet => {}
            Found::Impossible => turn.findings.settle(Interval::point(LOG_ZERO)),
            Found::Assignment(assignment) => turn.findings.offer(assignment),
        }
        Ok(())
    }
}
