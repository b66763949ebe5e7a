//! Clauses that can be changed, with the steps that change them. Every step keeps the formula's value, and a
//! solution of the formula stays one.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use smallvec::SmallVec;

use super::clauses::{Formula, Literal, boolean};

pub type Clause = SmallVec<[Literal; 4]>;

/// Longer lists are not searched for clauses that one subsumes.
const MOST_SEARCHED: usize = 1000;
/// A variable stays if its clauses make more pairs than this, or a longer resolvent.
const MOST_PAIRS: usize = 2000;
const LONGEST_RESOLVENT: usize = 12;

pub struct Store {
    /// The weights, the scale and a solution. It has no clauses.
    pub shell: Formula,
    /// Each is sorted. One that was removed is empty.
    pub clauses: Vec<Clause>,
    signatures: Vec<u64>,
    /// For each literal: the clauses that have it or had it, and whether it was fixed as true.
    occurrences: Vec<Vec<u32>>,
    is_true: Vec<bool>,
    pub is_gone: Vec<bool>,
    /// Whether a variable's clauses have changed since this was last cleared.
    pub is_touched: Vec<bool>,
    /// Fixed literals that are still in clauses, and clauses that may subsume others.
    fixed: Vec<Literal>,
    fresh: Vec<u32>,
    /// The number of variables that are gone.
    pub removed: usize,
    pub work: f64,
}

fn signature(clause: &[Literal]) -> u64 {
    clause.iter().fold(0, |bits, &literal| bits | 1 << (boolean(literal) % 64))
}

impl Store {
    pub fn new(formula: &Formula, control: &Control) -> Result<Self, Stop> {
        let count = formula.booleans();
        let mut shell = Formula::default();
        (shell.weights, shell.scale) = (formula.weights.clone(), formula.scale);
        let mut store = Self {
            shell,
            clauses: Vec::new(),
            signatures: Vec::new(),
            occurrences: vec![Vec::new(); 2 * count],
            is_true: vec![false; 2 * count],
            is_gone: vec![false; count],
            is_touched: vec![true; count],
            fixed: Vec::new(),
            fresh: Vec::new(),
            removed: 0,
            work: 0.0,
        };
        for (index, clause) in formula.clauses().enumerate() {
            if index % 4096 == 0 {
                control.check()?;
            }
            store.add(clause.into());
        }
        Ok(store)
    }

    pub fn is_zero(&self) -> bool {
        self.shell.scale.is_zero()
    }

    /// The clauses as they are now, on all variables, and the place of each in the store.
    pub fn snapshot(&mut self) -> (Formula, Vec<u32>) {
        let mut formula = self.shell.clone();
        let places = Vec::from_iter((0..self.clauses.len() as u32).filter(|&at| !self.clause(at).is_empty()));
        places.iter().for_each(|&place| formula.push(self.clause(place)));
        self.work += 40.0 * formula.size() as f64;
        (formula, places)
    }

    /// The formula of the variables that are left, numbered afresh.
    pub fn compacted(&self) -> Formula {
        let (mut formula, mut renamed) = (Formula::default(), vec![0; self.is_gone.len()]);
        let left = || (0..self.is_gone.len()).filter(|&variable| !self.is_gone[variable]);
        for variable in left() {
            renamed[variable] = formula.weights.len() as Literal;
            formula.weights.extend(&self.shell.weights[2 * variable..][..2]);
        }
        formula.scale = self.shell.scale;
        formula.solution = self.shell.solution.as_ref().map(|values| left().map(|at| values[at]).collect());
        for clause in self.clauses.iter().filter(|clause| !clause.is_empty() && !self.is_zero()) {
            formula.push(&Clause::from_iter(
                clause.iter().map(|&literal| renamed[boolean(literal)] + literal % 2),
            ));
        }
        formula
    }

    pub fn clause(&self, index: u32) -> &[Literal] {
        &self.clauses[index as usize]
    }

    /// The clauses that have the literal.
    pub fn with(&mut self, literal: Literal) -> Vec<u32> {
        let list = &mut self.occurrences[literal as usize];
        self.work += 40.0 + 8.0 * list.len() as f64;
        list.retain(|&index| self.clauses[index as usize].binary_search(&literal).is_ok());
        list.clone()
    }

    /// Adds a clause that follows from the formula.
    pub fn add(&mut self, mut clause: Clause) {
        self.work += 60.0 + 30.0 * clause.len() as f64;
        clause.sort_unstable();
        clause.dedup();
        let is_true = |literal: Literal| self.is_true[literal as usize];
        if clause.iter().any(|&literal| is_true(literal))
            || clause.windows(2).any(|pair| pair[0] ^ 1 == pair[1])
        {
            return;
        }
        clause.retain(|literal| !is_true(*literal ^ 1));
        match clause[..] {
            [] => self.shell.scale.multiply(LOG_ZERO),
            [literal] => self.fix(literal),
            _ => {
                let index = self.clauses.len() as u32;
                for &literal in &clause {
                    self.occurrences[literal as usize].push(index);
                    self.is_touched[boolean(literal)] = true;
                }
                self.fresh.push(index);
                self.signatures.push(signature(&clause));
                self.clauses.push(clause);
            }
        }
    }

    /// Removes a clause that follows from the others, or that is about to be replaced.
    pub fn remove(&mut self, index: u32) -> Clause {
        let clause = std::mem::take(&mut self.clauses[index as usize]);
        clause.iter().for_each(|&literal| self.is_touched[boolean(literal)] = true);
        clause
    }

    /// Takes in a literal that all solutions have.
    pub fn fix(&mut self, literal: Literal) {
        if self.is_true[literal as usize ^ 1] {
            self.shell.scale.multiply(LOG_ZERO);
        } else if !std::mem::replace(&mut self.is_true[literal as usize], true) {
            self.drop_variable(boolean(literal), self.shell.weights[literal as usize]);
            self.fixed.push(literal);
        }
    }

    fn drop_variable(&mut self, variable: usize, log: f64) {
        debug_assert!(!self.is_gone[variable]);
        self.shell.scale.multiply(log);
        (self.is_gone[variable], self.removed) = (true, self.removed + 1);
    }

    fn strike(&mut self, index: u32, literal: Literal) {
        let clause = &mut self.clauses[index as usize];
        let Ok(place) = clause.binary_search(&literal) else { return };
        clause.remove(place);
        self.work += 30.0 + clause.len() as f64 / 8.0;
        self.is_touched[boolean(literal)] = true;
        if let [last] = clause[..] {
            self.remove(index);
            self.fix(last);
        } else if clause.len() <= LONGEST_RESOLVENT {
            clause.iter().for_each(|&other| self.is_touched[boolean(other)] = true);
            self.signatures[index as usize] = signature(clause);
            self.fresh.push(index);
        }
    }

    /// Takes the fixed variables out of the clauses, and drops or shortens the clauses that new ones subsume.
    pub fn settle(&mut self, control: &Control) -> Result<(), Stop> {
        let mut checked = self.work;
        while !self.is_zero() {
            if self.work > checked + 1e6 {
                control.check()?;
                checked = self.work;
            }
            if let Some(literal) = self.fixed.pop() {
                self.with(literal).into_iter().for_each(|index| drop(self.remove(index)));
                self.with(literal ^ 1).into_iter().for_each(|index| self.strike(index, literal ^ 1));
            } else if let Some(index) = self.fresh.pop() {
                self.subsume(index);
            } else {
                break;
            }
        }
        Ok(())
    }

    fn subsume(&mut self, index: u32) {
        let clause = self.clauses[index as usize].clone();
        let both = |&literal: &Literal| {
            self.occurrences[literal as usize].len() + self.occurrences[literal as usize ^ 1].len()
        };
        let Some(rarest) = clause.iter().copied().min_by_key(both).filter(|at| both(at) <= MOST_SEARCHED)
        else {
            return;
        };
        self.work += 40.0 + 2.0 * both(&rarest) as f64;
        let bits = signature(&clause);
        for literal in [rarest, rarest ^ 1] {
            for place in 0..self.occurrences[literal as usize].len() {
                let other = self.occurrences[literal as usize][place];
                if bits & !self.signatures[other as usize] != 0 || other == index {
                    continue;
                }
                self.work += 20.0;
                let has = |literal: Literal| self.clause(other).binary_search(&literal).is_ok();
                let mut missing = clause.iter().copied().filter(|&own| !has(own));
                match (missing.next(), missing.next()) {
                    (None, _) => drop(self.remove(other)),
                    (Some(own), None) => self.strike(other, own ^ 1),
                    _ => {}
                }
            }
        }
    }

    /// Replaces each variable by a literal that equals its true literal in all solutions. No such literal's
    /// variable is replaced itself, and the store must be settled.
    pub fn merge(&mut self, equals: &[(usize, Literal)]) {
        let mut images: Vec<Literal> = (0..self.is_true.len() as Literal).collect();
        let mut changed = Vec::new();
        for &(variable, image) in equals {
            for (literal, image) in [(2 * variable + 1, image), (2 * variable, image ^ 1)] {
                images[literal] = image;
                self.shell.weigh(image, self.shell.weights[literal]);
                for index in self.with(literal as Literal) {
                    changed.push(self.remove(index));
                }
            }
            self.drop_variable(variable, 0.0);
        }
        for clause in changed {
            self.add(clause.iter().map(|&literal| images[literal as usize]).collect());
        }
    }

    /// The clauses of a variable that could be eliminated if it were defined: those where it is false, and
    /// those where it is true. Its weights must be equal, since its value will be forgotten.
    pub fn sides(&mut self, variable: usize) -> Option<[Vec<u32>; 2]> {
        if self.is_gone[variable] || self.shell.weights[2 * variable] != self.shell.weights[2 * variable + 1]
        {
            return None;
        }
        let sides = [0, 1].map(|value| self.with(2 * variable as Literal + value));
        (1..=MOST_PAIRS).contains(&(sides[0].len() * sides[1].len())).then_some(sides)
    }

    /// The clauses that would replace a variable's, unless they are more than those. Where some of its clauses
    /// define it, a pair of the others adds nothing. `is_defining` is asked about places in both sides in a row.
    pub fn resolvents(
        &mut self,
        variable: usize,
        [falses, trues]: &[Vec<u32>; 2],
        is_defining: impl Fn(usize) -> bool,
    ) -> Option<Vec<Clause>> {
        let mut resolvents: Vec<Clause> = Vec::new();
        for (place, &first) in falses.iter().enumerate() {
            for (other_place, &second) in trues.iter().enumerate() {
                if !is_defining(place) && !is_defining(falses.len() + other_place) {
                    continue;
                }
                let [first, second] = [first, second].map(|index| &self.clauses[index as usize]);
                self.work += 20.0 + 4.0 * first.len().min(second.len()) as f64;
                let (short, long) =
                    if first.len() < second.len() { (first, second) } else { (second, first) };
                let others = |clause: &'_ Clause| {
                    Clause::from_iter(clause.iter().copied().filter(|&at| boolean(at) != variable))
                };
                if short.iter().any(|&at| boolean(at) != variable && long.binary_search(&(at ^ 1)).is_ok()) {
                    continue;
                } else if long.len() > LONGEST_RESOLVENT + 1 {
                    return None;
                }
                let mut resolvent = others(first);
                resolvent.extend(others(second));
                resolvent.sort_unstable();
                resolvent.dedup();
                self.work += 100.0;
                if resolvent.len() > LONGEST_RESOLVENT || resolvents.len() >= falses.len() + trues.len() {
                    return None;
                }
                resolvents.push(resolvent);
            }
        }
        Some(resolvents)
    }

    /// Replaces the clauses of a defined variable by their resolvents. Each solution of those extends to the
    /// variable in exactly one way.
    pub fn eliminate(&mut self, variable: usize, sides: &[Vec<u32>; 2], resolvents: Vec<Clause>) {
        sides.iter().flatten().for_each(|&index| drop(self.remove(index)));
        self.drop_variable(variable, self.shell.weights[2 * variable]);
        resolvents.into_iter().for_each(|resolvent| self.add(resolvent));
    }
}
