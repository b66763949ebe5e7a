//! A partial assignment that propagates the clauses, and learns a new one from each conflict.
//!
//! Every learned clause follows from the formula. It sets no variable outside the part in focus.

use super::clauses::{Formula, Literal, boolean};

const NO_REASON: u32 = u32::MAX;
/// The share of a variable's activity that outlasts one conflict.
const DECAY: f64 = 0.995;

#[derive(Clone, Copy, PartialEq)]
pub enum Truth {
    False,
    True,
    Open,
}

#[derive(Clone, Copy)]
struct Clause {
    start: u32,
    length: u32,
    /// The number of the last conflict that it had a part in.
    used: u64,
}

#[derive(Clone, Copy)]
struct Watch {
    clause: u32,
    /// Another of its literals. While that is true, the clause need not be read.
    blocker: Literal,
}

pub struct Assignment {
    /// For each literal.
    truths: Vec<Truth>,
    watches: Vec<Vec<Watch>>,
    /// The formula's clauses of two literals, which need no more than their blockers.
    pairs: Vec<Vec<Watch>>,
    /// The clause that has this literal alone, if any.
    units: Vec<u32>,
    /// For each variable: where it is on the trail, the clause that set it, and its last focus.
    places: Vec<u32>,
    reasons: Vec<u32>,
    focuses: Vec<u64>,
    activities: Vec<f64>,
    seen: Vec<bool>,
    /// The first two literals of a clause are watched. The formula's clauses come before the learned ones.
    literals: Vec<Literal>,
    clauses: Vec<Clause>,
    original: usize,
    most_literals: usize,
    trail: Vec<Literal>,
    focus: u64,
    /// Whether all variables are in focus.
    sees_all: bool,
    /// The formula's clauses that set nothing for now.
    is_ignored: Vec<bool>,
    conflicts: u64,
    bump: f64,
    /// Counted work, which the search takes over.
    pub work: usize,
}

impl Assignment {
    /// Learned clauses are kept up to about `most_learned` literals.
    pub fn new(formula: &Formula, most_learned: usize) -> Self {
        let count = formula.booleans();
        let mut assignment = Self {
            truths: vec![Truth::Open; 2 * count],
            watches: vec![Vec::new(); 2 * count],
            pairs: vec![Vec::new(); 2 * count],
            units: vec![NO_REASON; 2 * count],
            places: vec![0; count],
            reasons: vec![NO_REASON; count],
            focuses: vec![0; count],
            activities: vec![0.0; count],
            seen: vec![false; count],
            literals: Vec::new(),
            clauses: Vec::new(),
            original: formula.clauses().len(),
            most_literals: 0,
            trail: Vec::new(),
            focus: 0,
            sees_all: true,
            is_ignored: vec![false; formula.clauses().len()],
            conflicts: 0,
            bump: 1.0,
            work: 0,
        };
        formula.clauses().for_each(|clause| assignment.add(clause, 0));
        assignment.most_literals = assignment.literals.len() + most_learned;
        assignment
    }

    #[inline]
    pub fn truth(&self, literal: Literal) -> Truth {
        self.truths[literal as usize]
    }

    /// About the number of recent conflicts that the variable had a part in.
    pub fn activity(&self, variable: u32) -> f64 {
        self.activities[variable as usize] / self.bump
    }

    /// The number of variables that are set.
    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// The literals that have been set since the mark.
    pub fn since(&self, mark: usize) -> &[Literal] {
        &self.trail[mark..]
    }

    /// Leaves one of the formula's clauses out, or takes it back in. Nothing may be set.
    pub fn ignore(&mut self, clause: usize, is_ignored: bool) {
        self.is_ignored[clause] = is_ignored;
    }

    /// Sets a literal and all that follows anywhere. False on a conflict, from which nothing is learned.
    pub fn assume(&mut self, literal: Literal) -> bool {
        if self.truth(literal) != Truth::Open {
            return self.truth(literal) == Truth::True;
        }
        self.sees_all = true;
        self.set(literal, NO_REASON);
        self.propagate(self.mark() - 1).is_none()
    }

    pub fn undo(&mut self, mark: usize) {
        for literal in self.trail.drain(mark..) {
            self.truths[literal as usize] = Truth::Open;
            self.truths[literal as usize ^ 1] = Truth::Open;
        }
    }

    /// Sets `decision` and all that follows among `variables`, which are open. False on a conflict.
    ///
    /// With `retry`, the other value has just had a conflict, so the newest clause forces a literal.
    pub fn decide(&mut self, variables: &[u32], decision: Option<Literal>, retry: bool) -> bool {
        let mark = self.mark();
        (self.focus, self.sees_all) = (self.focus + 1, false);
        decision.into_iter().for_each(|literal| self.set(literal, NO_REASON));
        if retry && let Some(newest) = self.clauses.len().checked_sub(1) {
            let (&first, rest) = self.clause(newest as u32).split_first().expect("no clause is empty");
            let is_forced = rest.iter().all(|&other| self.truth(other) == Truth::False);
            let is_inside = variables.binary_search(&(first / 2)).is_ok();
            if is_forced && is_inside && self.truth(first) == Truth::Open {
                self.set(first, newest as u32);
            }
        }
        for &variable in variables {
            self.focuses[variable as usize] = self.focus;
            for literal in [2 * variable, 2 * variable + 1] {
                match (self.units[literal as usize], self.truth(literal)) {
                    (NO_REASON, _) | (_, Truth::True) => {}
                    (_, Truth::False) => return false,
                    (unit, Truth::Open) => self.set(literal, unit),
                }
            }
        }
        let Some(conflict) = self.propagate(mark) else { return true };
        self.learn(conflict, mark);
        false
    }

    fn clause(&self, index: u32) -> &[Literal] {
        let Clause { start, length, .. } = self.clauses[index as usize];
        &self.literals[start as usize..(start + length) as usize]
    }

    fn add(&mut self, literals: &[Literal], used: u64) {
        let clause = self.clauses.len() as u32;
        self.clauses.push(Clause { start: self.literals.len() as u32, length: literals.len() as u32, used });
        self.literals.extend(literals);
        if let [first, second, ..] = *literals {
            let is_pair = literals.len() == 2 && (clause as usize) < self.original;
            let lists = if is_pair { &mut self.pairs } else { &mut self.watches };
            lists[first as usize].push(Watch { clause, blocker: second });
            lists[second as usize].push(Watch { clause, blocker: first });
        } else {
            self.units[literals[0] as usize] = clause;
        }
    }

    fn set(&mut self, literal: Literal, reason: u32) {
        self.truths[literal as usize] = Truth::True;
        self.truths[literal as usize ^ 1] = Truth::False;
        self.places[boolean(literal)] = self.trail.len() as u32;
        self.reasons[boolean(literal)] = reason;
        self.trail.push(literal);
    }

    /// Follows the trail from `next` on, and returns a clause that has become false.
    fn propagate(&mut self, mut next: usize) -> Option<u32> {
        let mut conflict = None;
        while conflict.is_none() && next < self.trail.len() {
            let falsified = self.trail[next] ^ 1;
            self.work += 2 * self.pairs[falsified as usize].len();
            for place in 0..self.pairs[falsified as usize].len() {
                let Watch { clause, blocker } = self.pairs[falsified as usize][place];
                match self.truth(blocker) {
                    Truth::True => {}
                    _ if self.is_ignored[clause as usize] => {}
                    Truth::False => return Some(clause),
                    Truth::Open => self.set(blocker, clause),
                }
            }
            let mut watches = std::mem::take(&mut self.watches[falsified as usize]);
            self.work += 20 + 4 * watches.len();
            watches.retain_mut(|watch| {
                conflict.is_some()
                    || self.truth(watch.blocker) == Truth::True
                    || self.visit(falsified, watch, &mut conflict)
            });
            self.watches[falsified as usize] = watches;
            next += 1;
        }
        conflict
    }

    /// Looks at a clause whose watched literal has become false, and says whether the watch stays.
    fn visit(&mut self, falsified: Literal, watch: &mut Watch, conflict: &mut Option<u32>) -> bool {
        let Clause { start, length, .. } = self.clauses[watch.clause as usize];
        let literals = &mut self.literals[start as usize..(start + length) as usize];
        self.work += 15 + length as usize / 2;
        if literals[0] == falsified {
            literals.swap(0, 1);
        }
        let first = literals[0];
        watch.blocker = first;
        if self.truths[first as usize] == Truth::True {
            return true;
        }
        if let Some(place) =
            (2..literals.len()).find(|&at| self.truths[literals[at] as usize] != Truth::False)
        {
            literals.swap(1, place);
            self.watches[literals[1] as usize].push(*watch);
            return false;
        }
        if self.is_ignored.get(watch.clause as usize) == Some(&true) {
            return true;
        } else if self.truth(first) == Truth::False {
            *conflict = Some(watch.clause);
        } else if self.sees_all || self.focuses[boolean(first)] == self.focus {
            self.set(first, watch.clause);
        }
        true
    }

    /// Resolves the conflict until one literal from `mark` on is left: the first implication point.
    fn learn(&mut self, conflict: u32, mark: usize) {
        self.conflicts += 1;
        let (mut learned, mut touched, mut waiting) = (vec![0], Vec::new(), 0);
        let (mut reason, mut place) = (conflict, self.trail.len());
        loop {
            self.clauses[reason as usize].used = self.conflicts;
            let Clause { start, length, .. } = self.clauses[reason as usize];
            self.work += 20 + 6 * length as usize;
            for &literal in &self.literals[start as usize..(start + length) as usize] {
                if !std::mem::replace(&mut self.seen[boolean(literal)], true) {
                    touched.push(boolean(literal));
                    if self.places[boolean(literal)] as usize >= mark {
                        waiting += 1;
                    } else {
                        learned.push(literal);
                    }
                }
            }
            place = (mark..place).rfind(|&at| self.seen[boolean(self.trail[at])]).expect("one is waiting");
            waiting -= 1;
            if waiting == 0 {
                break;
            }
            reason = self.reasons[boolean(self.trail[place])];
        }
        learned[0] = self.trail[place] ^ 1;
        // A literal adds nothing if the others imply it.
        let is_implied = |literal: Literal| {
            let reason = self.reasons[boolean(literal)];
            reason != NO_REASON && self.clause(reason).iter().all(|&other| self.seen[boolean(other)])
        };
        let first = learned[0];
        learned.retain(|&literal| literal == first || !is_implied(literal));
        learned[1..].sort_unstable_by_key(|&literal| std::cmp::Reverse(self.places[boolean(literal)]));
        self.work += 40 * touched.len();
        for variable in touched {
            self.seen[variable] = false;
            self.activities[variable] += self.bump;
        }
        self.bump /= DECAY;
        if self.bump > 1e100 {
            self.activities.iter_mut().for_each(|activity| *activity /= self.bump);
            self.bump = 1.0;
        }
        if self.literals.len() > self.most_literals {
            self.forget();
        }
        self.add(&learned, self.conflicts);
    }

    /// Drops the half of the learned clauses that has gone unused for longest.
    fn forget(&mut self) {
        let mut ages: Vec<u64> = self.clauses[self.original..].iter().map(|clause| clause.used).collect();
        ages.sort_unstable();
        let median = ages.get(ages.len() / 2).copied().unwrap_or(0);
        let is_kept = |(index, clause): (usize, &Clause)| {
            index < self.original || clause.length == 1 || clause.used > median
        };
        let mut kept: Vec<bool> = self.clauses.iter().enumerate().map(is_kept).collect();
        let reasons = self.trail.iter().map(|&literal| self.reasons[boolean(literal)]);
        reasons.filter(|&reason| reason != NO_REASON).for_each(|reason| kept[reason as usize] = true);
        let (literals, clauses) = (std::mem::take(&mut self.literals), std::mem::take(&mut self.clauses));
        self.watches.fill(Vec::new());
        self.pairs.iter_mut().for_each(Vec::clear);
        self.work += 10 * literals.len();
        let mut renamed = Vec::with_capacity(clauses.len());
        for (Clause { start, length, used }, is_kept) in clauses.into_iter().zip(kept) {
            renamed.push(self.clauses.len() as u32);
            if is_kept {
                self.add(&literals[start as usize..(start + length) as usize], used);
            }
        }
        for &literal in &self.trail {
            let reason = &mut self.reasons[boolean(literal)];
            *reason = renamed.get(*reason as usize).copied().unwrap_or(NO_REASON);
        }
    }
}
