//! Belief propagation on clauses, as a guess at how the mass splits between a variable's values. No bound
//! depends on its being right.

use crate::prepare::formula::{Assignment, Formula, Truth, boolean};

/// No message rules a value out, and odds stay where their products cannot overflow.
const LEAST_MESSAGE: f64 = 1e-4;
const MOST_ODDS: f64 = 1e100;
/// The share of a message that outlasts an update.
const DAMPING: f64 = 0.3;

#[derive(Clone)]
pub struct Beliefs {
    /// For each variable, the odds of true, and whether the last sweep found it in a clause that is not yet true.
    pub odds: Vec<f64>,
    pub is_bound: Vec<bool>,
    /// For each literal of each clause, the chance that the others satisfy the clause.
    messages: Vec<f64>,
    chances: Vec<f64>,
}

impl Beliefs {
    pub fn new(formula: &Formula) -> Self {
        Self {
            odds: formula
                .weights
                .chunks(2)
                .map(|pair| (pair[1] - pair[0]).clamp(-100.0, 100.0).exp())
                .collect(),
            is_bound: vec![true; formula.booleans()],
            messages: vec![1.0; formula.size()],
            chances: Vec::new(),
        }
    }

    /// Updates every message once, and returns the work.
    pub fn sweep(&mut self, formula: &Formula, assignment: &Assignment) -> f64 {
        let mut work = 3 * formula.size();
        self.is_bound.fill(false);
        for (index, clause) in formula.clauses().enumerate() {
            let messages = &mut self.messages[formula.span(index)];
            let is_true = clause.iter().any(|&literal| assignment.truth(literal) == Truth::True);
            if is_true && messages.iter().all(|&message| message == 1.0) {
                continue;
            }
            work += 14 * clause.len();
            // The chance that each literal is false, were it not for this clause.
            self.chances.clear();
            self.chances.extend(clause.iter().zip(&*messages).map(|(&literal, message)| {
                let odds = self.odds[boolean(literal)];
                let (holds, fails) = if literal % 2 == 1 { (odds * message, 1.0) } else { (*message, odds) };
                if assignment.truth(literal) == Truth::Open {
                    (fails / (holds + fails)).max(1e-9)
                } else {
                    1.0
                }
            }));
            let all: f64 = self.chances.iter().product();
            for ((&literal, message), chance) in clause.iter().zip(messages).zip(&self.chances) {
                let fresh = (1.0 - all / chance).max(LEAST_MESSAGE);
                let new = if is_true { 1.0 } else { DAMPING * *message + (1.0 - DAMPING) * fresh };
                let change = if literal % 2 == 1 { *message / new } else { new / *message };
                let odds = &mut self.odds[boolean(literal)];
                (*odds, *message) = ((*odds * change).clamp(1.0 / MOST_ODDS, MOST_ODDS), new);
                self.is_bound[boolean(literal)] |= !is_true;
            }
        }
        work as f64
    }
}
