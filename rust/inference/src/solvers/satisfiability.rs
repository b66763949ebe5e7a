//! Finds an assignment that no zero rules out, or proves that there is none, with a SAT solver.
//!
//! Small tables become clauses at once. A large one gives a clause for each zero that a solution runs into.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::formula::{Answer, Encoding, Sat};
use crate::prepare::network::Network;

/// The memory for a literal, with its share of watches and learned clauses.
const LITERAL_BYTES: f64 = 80.0;

pub enum Found {
    Assignment(Vec<usize>),
    Impossible,
    NothingYet,
}

pub struct Satisfiability {
    encoding: Encoding,
    sat: Sat,
}

impl Satisfiability {
    pub fn new(network: &Network, bytes: f64, control: &Control) -> Result<Self, Stop> {
        let encoding = Encoding::of_zeros(network, (bytes / LITERAL_BYTES) as usize, control)?;
        Ok(Self { sat: Sat::new(&encoding.formula, control)?, encoding })
    }

    /// Searches for about `work` more, and keeps what it has learned.
    pub fn search(&mut self, network: &Network, work: f64, control: &Control) -> Result<Found, Stop> {
        let Self { encoding, sat } = self;
        let is_state = |variable: usize, state| encoding.is_state(variable, network.states[variable], state);
        let end = sat.work + work;
        loop {
            match sat.search(&encoding.formula, (end - sat.work).max(1.0), control)? {
                Answer::Solution => {}
                Answer::Impossible => return Ok(Found::Impossible),
                Answer::Unknown => return Ok(Found::NothingYet),
            }
            let state = |(variable, &states): (usize, &usize)| {
                (0..states).find(|&state| sat.holds(is_state(variable, state))).unwrap_or(0)
            };
            let assignment: Vec<usize> = network.states.iter().enumerate().map(state).collect();
            let mut is_solution = true;
            for table in
                network.tables.iter().filter(|table| table.at(&network.states, &assignment) == LOG_ZERO)
            {
                sat.add(table.scope.iter().map(|&v| is_state(v, assignment[v]) ^ 1));
                is_solution = false;
            }
            sat.work += 100.0 * network.tables.len() as f64;
            if is_solution {
                return Ok(Found::Assignment(assignment));
            } else if sat.work >= end {
                return Ok(Found::NothingYet);
            }
        }
    }
}
