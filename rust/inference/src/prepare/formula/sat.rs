//! A SAT solver with clause learning that can be paused, and whose work is counted.

use batsat::{Callbacks, ClauseKind, Lit, Solver, SolverInterface, SolverOpts, Var, lbool};
use boundwise_core::{Control, Stop};

use super::clauses::{Formula, Literal, boolean};
use super::walk::Walk;

/// Local search joins in after this much work, and then gets this share.
const WORK_BEFORE_WALK: f64 = 2e7;
const WALK_SHARE: f64 = 0.35;
/// Once the solver has failed for long, it is paused no more often than this.
const LONGEST_STEP: f64 = 1e9;

#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    Solution,
    Impossible,
    Unknown,
}

/// Tells the solver when to pause.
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

pub struct Sat {
    solver: Solver<Watch>,
    walk: Option<Walk>,
    /// The work of setting one variable, and that of a conflict with all that led to it in the last search.
    propagation_work: f64,
    conflict_work: f64,
    /// All counted work so far.
    pub work: f64,
}

fn lit(literal: Literal) -> Lit {
    Lit::new(Var::unsafe_from_idx(boolean(literal) as u32), literal % 2 == 1)
}

impl Sat {
    pub fn new(formula: &Formula, control: &Control) -> Result<Self, Stop> {
        let options = SolverOpts { min_learnts_lim: 4000, ..SolverOpts::default() };
        let mut sat = Self {
            solver: Solver::new(options, Watch { conflicts_left: 0.0, control: control.clone() }),
            walk: None,
            propagation_work: 110.0 + 2.0 * formula.clauses().len() as f64 / formula.booleans().max(1) as f64,
            conflict_work: 2e4,
            work: 0.0,
        };
        for _ in 0..formula.booleans() {
            sat.add_boolean();
        }
        for (index, clause) in formula.clauses().enumerate() {
            if index % 4096 == 0 {
                control.check()?;
            }
            sat.add(clause.iter().copied());
        }
        if formula.scale.is_zero() {
            sat.add([]);
        }
        Ok(sat)
    }

    /// Returns the literal that says that the new variable is false.
    pub fn add_boolean(&mut self) -> Literal {
        2 * self.solver.new_var_default().idx()
    }

    pub fn add(&mut self, clause: impl IntoIterator<Item = Literal>) {
        let mut clause: Vec<Lit> = clause.into_iter().map(lit).collect();
        self.work += 150.0 + 20.0 * clause.len() as f64;
        self.solver.add_clause_reuse(&mut clause);
    }

    /// Whether the literal is true in the solution that was just found.
    pub fn holds(&self, literal: Literal) -> bool {
        self.solver.value_lit(lit(literal)) == lbool::TRUE
    }

    /// The first `count` variables of the solution that was just found.
    pub fn solution(&self, count: usize) -> Vec<bool> {
        (0..count as Literal).map(|variable| self.holds(2 * variable + 1)).collect()
    }

    /// Looks for a solution with these literals, for about `work`. What it learns is kept.
    pub fn solve(&mut self, assumed: &[Literal], work: f64, control: &Control) -> Result<Answer, Stop> {
        let counts = |solver: &Solver<Watch>| {
            [solver.num_propagations(), solver.num_decisions(), solver.num_conflicts()]
                .map(|count| count as f64)
        };
        let before = counts(&self.solver);
        *self.solver.cb_mut() = Watch { conflicts_left: work / self.conflict_work, control: control.clone() };
        let outcome = self.solver.solve_limited(&Vec::from_iter(assumed.iter().copied().map(lit)));
        let after = counts(&self.solver);
        let [propagations, decisions, conflicts] = [0, 1, 2].map(|index| after[index] - before[index]);
        let spent = self.propagation_work * propagations + 150.0 * decisions + 1e4 * conflicts;
        self.work += 500.0 + spent + 10.0 * f64::from(self.solver.num_vars());
        if conflicts >= 100.0 {
            self.conflict_work = spent / conflicts;
        }
        match outcome {
            _ if outcome == lbool::TRUE => Ok(Answer::Solution),
            _ if outcome == lbool::FALSE => Ok(Answer::Impossible),
            _ => control.check().map(|()| Answer::Unknown),
        }
    }

    /// Looks for any solution for about `work`, by clause learning and by local search in turn. `formula` is
    /// the one that the solver was made of.
    pub fn search(&mut self, formula: &Formula, work: f64, control: &Control) -> Result<Answer, Stop> {
        let end = self.work + work;
        loop {
            let step = self.work.clamp(WORK_BEFORE_WALK, LONGEST_STEP).min((end - self.work).max(0.1 * work));
            let mut answer = self.solve(&[], (1.0 - WALK_SHARE) * step, control)?;
            if answer == Answer::Unknown && self.work > WORK_BEFORE_WALK {
                let walk = self.walk.get_or_insert_with(|| Walk::new(formula));
                let before = walk.work;
                let is_solution = walk.search(formula, WALK_SHARE * step, control)?;
                self.work += walk.work - before;
                if is_solution {
                    // The solver checks it, against any clauses that were added since as well.
                    let literals = walk.values.iter().zip(0..).map(|(&value, at)| 2 * at + u32::from(value));
                    let literals = Vec::from_iter(literals);
                    if self.solve(&literals, step, control)? == Answer::Solution {
                        answer = Answer::Solution;
                    }
                }
            }
            if answer != Answer::Unknown || self.work >= end {
                return Ok(answer);
            }
        }
    }
}
