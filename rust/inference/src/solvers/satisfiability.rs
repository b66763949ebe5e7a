//! Finds an assignment that no zero rules out, or proves that there is none, with a SAT solver.
//!
//! Small tables become clauses at once. A large one gives a clause for each zero that a solution runs into.

use batsat::{Callbacks, ClauseKind, Lit, Solver, SolverInterface, SolverOpts, Var, lbool};
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::formula::{Formula, Literal, boolean};
use crate::prepare::network::Network;

/// Counted work for a conflict, and the memory for a literal with its share of watches and learned clauses.
const CONFLICT_WORK: f64 = 2e4;
const LITERAL_BYTES: f64 = 60.0;

pub enum Found {
    Assignment(Vec<usize>),
    Impossible,
    NothingYet,
}

/// Tells the SAT solver when to pause.
struct Watch {
    conflicts_left: f64,
    control: Control,
}

impl Callbacks for Watch {
    fn on_new_clause(&mut self, _: &[Lit], kind: ClauseKind) {
        self.conflicts_left -= f64::from(matches!(kind, ClauseKind::Learnt));
    }

    fn stop(&self) -> bool {
        self.conflicts_left <= 0.0 || self.control.check().is_err()
    }
}

pub struct Satisfiability {
    formula: Formula,
    solver: Solver<Watch>,
}

fn lit(literal: Literal) -> Lit {
    Lit::new(Var::unsafe_from_idx(boolean(literal) as u32), literal % 2 == 1)
}

impl Satisfiability {
    pub fn new(network: &Network, bytes: f64, control: &Control) -> Result<Self, Stop> {
        let formula = Formula::of_zeros(network, (bytes / LITERAL_BYTES) as usize, control)?;
        let mut solver =
            Solver::new(SolverOpts::default(), Watch { conflicts_left: 0.0, control: control.clone() });
        for _ in 0..formula.booleans {
            solver.new_var_default();
        }
        for clause in formula.hard_clauses() {
            solver.add_clause_reuse(&mut clause.iter().copied().map(lit).collect());
        }
        Ok(Self { formula, solver })
    }

    /// Searches for about `work` more, and keeps what it has learned.
    pub fn search(&mut self, network: &Network, work: f64, control: &Control) -> Result<Found, Stop> {
        let Self { formula, solver } = self;
        let is_state =
            |variable: usize, state| lit(formula.is_state(variable, network.states[variable], state));
        *solver.cb_mut() = Watch { conflicts_left: work / CONFLICT_WORK, control: control.clone() };
        loop {
            let outcome = solver.solve_limited(&[]);
            if outcome == lbool::FALSE || formula.scale.is_zero() {
                return Ok(Found::Impossible);
            } else if outcome != lbool::TRUE {
                return control.check().map(|()| Found::NothingYet);
            }
            let state = |(variable, &states): (usize, &usize)| {
                (0..states)
                    .find(|&state| solver.value_lit(is_state(variable, state)) == lbool::TRUE)
                    .unwrap_or(0)
            };
            let assignment: Vec<usize> = network.states.iter().enumerate().map(state).collect();
            let mut is_solution = true;
            for table in
                network.tables.iter().filter(|table| table.at(&network.states, &assignment) == LOG_ZERO)
            {
                solver.add_clause_reuse(
                    &mut table.scope.iter().map(|&v| !is_state(v, assignment[v])).collect(),
                );
                is_solution = false;
            }
            if is_solution {
                return Ok(Found::Assignment(assignment));
            }
            solver.cb_mut().conflicts_left -= 100.0 * network.tables.len() as f64 / CONFLICT_WORK;
        }
    }
}
