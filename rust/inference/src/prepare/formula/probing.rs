//! What unit propagation alone can show: fixed and equivalent literals, and clauses that say too little.

use boundwise_core::{Control, Stop};

use super::clauses::{Literal, boolean};
use super::propagation::{Assignment, Truth};
use super::store::{Clause, Store};

/// Tries both values of each variable. What follows from both is fixed, and what follows it both ways is
/// equivalent to it.
pub fn probe(store: &mut Store, work: f64, control: &Control) -> Result<(), Stop> {
    let formula = store.snapshot().0;
    let mut assignment = Assignment::new(&formula, 0);
    // For each literal, the last variable that implied it by being false.
    let mut implied_by = vec![usize::MAX; formula.weights.len()];
    let (mut is_merged, mut equals) = (vec![false; formula.booleans()], Vec::new());
    for variable in (0..formula.booleans()).filter(|&variable| !store.is_gone[variable]) {
        let (low, mark) = (2 * variable as Literal, assignment.mark());
        if is_merged[variable] || assignment.truth(low) != Truth::Open {
            continue;
        } else if assignment.work as f64 > work {
            break;
        }
        control.check()?;
        let mut forced = Vec::new();
        for literal in [low, low + 1] {
            if !assignment.assume(literal) {
                forced.push(literal ^ 1);
            } else if literal == low {
                assignment.since(mark).iter().for_each(|&other| implied_by[other as usize] = variable);
            } else {
                for &other in &assignment.since(mark)[1..] {
                    if implied_by[other as usize] == variable {
                        forced.push(other);
                    } else if implied_by[other as usize ^ 1] == variable && !is_merged[boolean(other)] {
                        (is_merged[variable], is_merged[boolean(other)]) = (true, true);
                        equals.push((boolean(other), literal ^ 1 ^ (other % 2)));
                    }
                }
            }
            assignment.undo(mark);
        }
        if !forced.into_iter().all(|literal| assignment.assume(literal)) {
            store.add(Clause::new());
            return Ok(());
        }
    }
    store.work += assignment.work as f64;
    // Two equal variables that are fixed by now need no merging. If one is, the other is too.
    let mut fixed = assignment.since(0).to_vec();
    equals.retain(|&(variable, image)| {
        let pair = [2 * variable as Literal + 1, image];
        let Some(known) = pair.iter().map(|&at| assignment.truth(at)).find(|&truth| truth != Truth::Open)
        else {
            return true;
        };
        fixed.extend(pair.map(|literal| literal ^ u32::from(known == Truth::False)));
        false
    });
    let mut is_fixed = vec![false; formula.booleans()];
    fixed.iter().for_each(|&literal| is_fixed[boolean(literal)] = true);
    // A variable that has just joined the fixed ones may have other equals, which then wait for the next pass.
    equals.retain(|&(_, image)| !is_fixed[boolean(image)]);
    store.merge(&equals);
    fixed.into_iter().for_each(|literal| store.fix(literal));
    store.settle(control)
}

/// Makes each clause false, literal by literal, without the clause itself. A literal that the earlier ones
/// make false is struck out. If the clause cannot be false, it follows from the others and is
/// dropped, which leaves the graph sparser.
pub fn vivify(store: &mut Store, work: f64, control: &Control) -> Result<(), Stop> {
    let (formula, places) = store.snapshot();
    let mut assignment = Assignment::new(&formula, 0);
    let mut indices = Vec::from_iter(0..places.len());
    indices.sort_by_key(|&index| std::cmp::Reverse(formula.clause(index).len()));
    let mut shorter = Vec::new();
    for index in indices {
        if assignment.work as f64 > work {
            break;
        }
        control.check()?;
        assignment.ignore(index, true);
        let (clause, mut kept, mut follows) = (formula.clause(index), Clause::new(), false);
        for &literal in clause {
            if assignment.truth(literal) != Truth::False {
                kept.push(literal);
                follows = !assignment.assume(literal ^ 1);
                if follows {
                    break;
                }
            }
        }
        assignment.undo(0);
        // A shorter clause implies the old one, so the old one may go on serving here.
        assignment.ignore(index, follows);
        if follows || kept.len() < clause.len() {
            store.remove(places[index]);
            if !follows || kept.len() == 1 {
                shorter.push(kept);
            }
        }
    }
    store.work += assignment.work as f64;
    shorter.into_iter().for_each(|clause| store.add(clause));
    store.settle(control)
}
