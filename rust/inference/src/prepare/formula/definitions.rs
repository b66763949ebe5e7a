//! Finds the variables that others fix: the outputs of gates of any kind, however their clauses are written.
//!
//! A variable can take both values only where its clauses hold without it. So if those clauses, with the
//! variable struck out, have no solution, then their other variables define it.

use std::collections::VecDeque;

use boundwise_core::{Control, Stop};

use super::clauses::{Formula, Literal, boolean};

/// The search is over bit sets of clauses and of variables, and gives up after this many branches.
type Set = u128;
const MOST_BRANCHES: u32 = 64;

/// The search for a definition of one variable.
pub struct Definer {
    /// For each clause, the variables that satisfy it by being false and by being true, and its place.
    clauses: Vec<([Set; 2], usize)>,
    /// The bit of each variable, if it is among `near`.
    bits: Vec<u8>,
    near: Vec<usize>,
    branches: u32,
    pub work: f64,
}

impl Definer {
    pub fn new(booleans: usize) -> Self {
        Self { clauses: Vec::new(), bits: vec![0; booleans], near: Vec::new(), branches: 0, work: 0.0 }
    }

    /// If the clauses, which all have the variable, define it: a bit for each of some that are enough.
    pub fn define<'c>(
        &mut self,
        variable: usize,
        clauses: impl Iterator<Item = &'c [Literal]>,
    ) -> Option<Set> {
        self.clauses.clear();
        self.near.clear();
        for clause in clauses.take(Set::BITS as usize) {
            let mut sets = [0; 2];
            for &literal in clause.iter().filter(|&&literal| boolean(literal) != variable) {
                let other = boolean(literal);
                if self.near.get(usize::from(self.bits[other])) != Some(&other) {
                    if self.near.len() == Set::BITS as usize {
                        return None;
                    }
                    self.bits[other] = self.near.len() as u8;
                    self.near.push(other);
                }
                sets[literal as usize % 2] |= 1 << self.bits[other];
            }
            self.work += 10.0 + 5.0 * clause.len() as f64;
            self.clauses.push((sets, self.clauses.len()));
        }
        // A variable that has only one sign satisfies its clauses for free. Mostly that leaves none.
        loop {
            let all = self.clauses.iter().fold([0; 2], |all, (sets, _)| [all[0] | sets[0], all[1] | sets[1]]);
            if all[0] == all[1] {
                break;
            }
            self.work += 4.0 * self.clauses.len() as f64;
            self.clauses.retain(|(sets, _)| (sets[0] | sets[1]) & (all[0] ^ all[1]) == 0);
        }
        self.branches = 0;
        self.refute([0; 2]).map(|(clauses, _)| clauses)
    }

    /// With some variables false and some true: clauses that cannot all hold, and the variables they have.
    fn refute(&mut self, values: [Set; 2]) -> Option<(Set, Set)> {
        self.work += 20.0 + 4.0 * self.clauses.len() as f64;
        let mut shortest = None;
        for &([falses, trues], index) in &self.clauses {
            if (falses & values[0]) | (trues & values[1]) == 0 {
                let open = (falses | trues) & !(values[0] | values[1]);
                if open == 0 {
                    return Some((1 << index, falses | trues));
                }
                let length = if open.is_power_of_two() { 1 } else { open.count_ones() };
                if shortest.is_none_or(|(least, _, _)| length < least) {
                    shortest = Some((length, open & open.wrapping_neg(), trues));
                }
            }
        }
        let (length, bit, trues) = shortest?;
        self.branches += u32::from(length > 1);
        if self.branches > MOST_BRANCHES {
            return None;
        }
        let with =
            |value: bool| if value { [values[0], values[1] | bit] } else { [values[0] | bit, values[1]] };
        let first = self.refute(with(trues & bit != 0))?;
        if first.1 & bit == 0 {
            return Some(first);
        }
        let second = self.refute(with(trues & bit == 0))?;
        Some(if second.1 & bit == 0 { second } else { (first.0 | second.0, first.1 | second.1) })
    }
}

/// An order of the variables in which as many as could be found are defined by earlier ones. The others are
/// an independent support: two solutions that agree on them are the same.
pub struct Support {
    pub order: Vec<u32>,
    /// The logarithm of the most that each variable adds to a sum, whatever the earlier ones are: the larger of
    /// its weights if it is defined, and else their sum.
    pub caps: Vec<f64>,
    pub work: f64,
}

impl Support {
    pub fn new(formula: &Formula, control: &Control) -> Result<Self, Stop> {
        let (count, occurrences) = (formula.booleans(), formula.occurrences());
        let of =
            |variable: usize| occurrences[2 * variable..][..2].iter().flatten().map(|&index| index as usize);
        let mut definer = Definer::new(count);
        // What nothing defines is an input. Encoders mostly number the other inputs before their gates.
        let mut inputs = Vec::with_capacity(count);
        for variable in 0..count {
            control.check()?;
            let clauses = of(variable).map(|index| formula.clause(index));
            inputs.push((definer.define(variable, clauses).is_some(), variable));
        }
        inputs.sort_unstable();
        let mut unplaced: Vec<usize> = formula.clauses().map(<[Literal]>::len).collect();
        let (mut is_placed, mut is_waiting) = (vec![false; count], vec![false; count]);
        let (mut inputs, mut waiting) = (inputs.into_iter().map(|(_, variable)| variable), VecDeque::new());
        let mut support = Self { order: Vec::new(), caps: vec![0.0; count], work: 0.0 };
        loop {
            control.check()?;
            let is_input = waiting.is_empty();
            let Some(variable) = waiting.pop_front().or_else(|| inputs.find(|&next| !is_placed[next])) else {
                support.work = definer.work + 40.0 * formula.size() as f64;
                return Ok(support);
            };
            is_waiting[variable] = false;
            let ready = of(variable).filter(|&index| unplaced[index] == 1).map(|index| formula.clause(index));
            if !is_input && definer.define(variable, ready).is_none() {
                continue;
            }
            let larger = formula.weights[2 * variable].max(formula.weights[2 * variable + 1]);
            support.caps[variable] = if is_input { formula.both(variable) } else { larger };
            support.order.push(variable as u32);
            is_placed[variable] = true;
            for index in of(variable) {
                unplaced[index] -= 1;
                if unplaced[index] == 1 {
                    let others = formula.clause(index).iter().map(|&literal| boolean(literal));
                    for last in others.filter(|&other| !is_placed[other]) {
                        if !std::mem::replace(&mut is_waiting[last], true) {
                            waiting.push_back(last);
                        }
                    }
                }
            }
        }
    }
}
