//! What takes a SAT solver to show: the backbone, and variables that the whole formula defines.
//!
//! The solver keeps the clauses that it was made of. The store's formula is theirs with some variables
//! forgotten, so both have the same solutions on the variables that are left.

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop};
use rand::seq::SliceRandom;

use super::clauses::{Literal, boolean};
use super::sat::{Answer, Sat};
use super::store::Store;

/// A pass ends once it has gained nothing for this share of its work, and one question may take this share of that.
const PATIENCE: f64 = 0.12;
const QUESTION_SHARE: f64 = 0.2;
/// So many solutions are kept to answer questions without the solver.
const MOST_SOLUTIONS: usize = 32;

/// The work that a pass may go on until.
struct Pass {
    end: f64,
    patience: f64,
    last_gain: f64,
}

impl Pass {
    fn new(now: f64, work: f64) -> Self {
        Self { end: now + work, patience: PATIENCE * work, last_gain: now }
    }

    fn is_over(&self, now: f64) -> bool {
        now > self.end.min(self.last_gain + self.patience)
    }
}

/// The variables in a mixed order, so that the first ones say what to expect of the rest.
fn mixed(count: usize) -> Vec<usize> {
    let mut variables = Vec::from_iter(0..count);
    variables.shuffle(&mut stream(0, 0));
    variables
}

pub struct Oracle {
    pub sat: Sat,
    solutions: Vec<Vec<bool>>,
    found: usize,
}

impl Oracle {
    pub fn new(sat: Sat, solution: Option<Vec<bool>>) -> Self {
        Self { sat, found: solution.iter().len(), solutions: Vec::from_iter(solution) }
    }

    /// Remembers the solution that the solver has just found.
    pub fn keep(&mut self, count: usize) -> &[bool] {
        let place = self.found % MOST_SOLUTIONS;
        self.found += 1;
        self.solutions.resize(self.found.min(MOST_SOLUTIONS), Vec::new());
        self.solutions[place] = self.sat.solution(count);
        self.sat.work += 5.0 * count as f64;
        &self.solutions[place]
    }

    /// Whether a known solution stays one when the variable is flipped.
    fn can_flip(&mut self, store: &Store, variable: usize, sides: &[Vec<u32>; 2]) -> bool {
        self.sat.work += 30.0 * self.solutions.len() as f64;
        self.solutions.iter().any(|values| {
            let helps = |&at: &Literal| boolean(at) != variable && values[boolean(at)] == (at % 2 == 1);
            sides[usize::from(values[variable])].iter().all(|&index| store.clause(index).iter().any(helps))
        })
    }

    /// Fixes the literals that all solutions have. The store must have a solution.
    pub fn fix_backbone(&mut self, store: &mut Store, work: f64, control: &Control) -> Result<(), Stop> {
        let Some(first) = store.shell.solution.clone() else { return Ok(()) };
        let (mut pass, mut varies) = (Pass::new(self.sat.work, work), vec![false; first.len()]);
        for variable in mixed(first.len()) {
            if pass.is_over(self.sat.work) {
                break;
            } else if store.is_gone[variable] || varies[variable] {
                continue;
            }
            let sides = [0, 1].map(|value| store.with(2 * variable as Literal + value));
            if self.can_flip(store, variable, &sides) {
                continue;
            }
            let literal = 2 * variable as Literal + u32::from(first[variable]);
            match self.sat.solve(&[literal ^ 1], QUESTION_SHARE * pass.patience, control)? {
                Answer::Solution => {
                    let differs = self.keep(first.len()).iter().zip(&first).map(|(a, b)| a != b);
                    varies.iter_mut().zip(differs).for_each(|(varies, differs)| *varies |= differs);
                }
                Answer::Impossible => {
                    pass.last_gain = self.sat.work;
                    self.sat.add([literal]);
                    store.fix(literal);
                    store.settle(control)?;
                }
                Answer::Unknown => {}
            }
        }
        Ok(())
    }

    /// Eliminates the variables that no solution leaves free to flip (after Lagniez, Lonca and Marquis, 2016).
    pub fn eliminate_defined(&mut self, store: &mut Store, work: f64, control: &Control) -> Result<(), Stop> {
        let (mut pass, count) = (Pass::new(self.sat.work, work), store.is_gone.len());
        for variable in mixed(count) {
            if pass.is_over(self.sat.work) {
                break;
            }
            control.check()?;
            let Some(sides) = store.sides(variable) else { continue };
            if self.can_flip(store, variable, &sides) {
                continue;
            }
            let Some(resolvents) = store.resolvents(variable, &sides, |_| true) else { continue };
            let is_off = self.sat.add_boolean();
            for &index in sides.iter().flatten() {
                let others = store.clause(index).iter().copied().filter(|&at| boolean(at) != variable);
                self.sat.add(others.chain([is_off]));
            }
            match self.sat.solve(&[is_off ^ 1], QUESTION_SHARE * pass.patience, control)? {
                Answer::Solution => _ = self.keep(count),
                Answer::Impossible => {
                    pass.last_gain = self.sat.work;
                    store.eliminate(variable, &sides, resolvents);
                    store.settle(control)?;
                }
                Answer::Unknown => {}
            }
            self.sat.add([is_off]);
        }
        Ok(())
    }
}
