//! Splits what is left of a formula under an assignment into parts that share no variable.

use crate::prepare::formula::{Assignment, Formula, Literal, Truth, boolean};

/// Marks a clause that has lost a literal.
const SHORTENED: u32 = 1 << 31;
/// Propagation alone deals with clauses of two literals, so a longer one counts as this many.
const LONG_CLAUSE: u32 = 9;

/// Open variables and the long clauses on them that are not yet true, both in increasing order. They lie one
/// after the other in the splitter's arena. The variables alone say which clauses of two literals are left.
#[derive(Clone, Copy)]
pub struct Part {
    start: usize,
    variables: usize,
    clauses: usize,
}

impl Part {
    pub fn size(self) -> usize {
        self.variables + self.clauses
    }
}

pub struct Splitter {
    /// A stack of the parts that are being solved or wait to be.
    pub arena: Vec<u32>,
    /// For each variable, the later ones that share a clause of two literals with it.
    partners: Vec<Vec<u32>>,
    /// For each open variable: another of its part, and how much it occurs there.
    leaders: Vec<u32>,
    pub frequencies: Vec<u32>,
    /// For each leader: its variables and its clauses, and then where the next of each goes.
    sizes: Vec<[usize; 2]>,
    open: Vec<u32>,
    /// Long clauses that are not yet true, each with an open variable.
    live: Vec<(u32, u32)>,
    scratch: Vec<u32>,
    pub work: usize,
}

#[inline]
fn root(leaders: &mut [u32], mut member: u32) -> u32 {
    while leaders[member as usize] != member {
        let above = leaders[leaders[member as usize] as usize];
        (leaders[member as usize], member) = (above, above);
    }
    member
}

/// Joins the set of `member` with that of the root `leader`, and returns the lesser root.
#[inline]
fn join(leaders: &mut [u32], leader: u32, member: u32) -> u32 {
    if leaders[member as usize] == leader {
        return leader;
    }
    let other = root(leaders, member);
    let least = other.min(leader);
    (leaders[other.max(leader) as usize], leaders[member as usize]) = (least, least);
    least
}

impl Splitter {
    /// The splitter, and the part that is the whole formula.
    pub fn new(formula: &Formula) -> (Self, Part) {
        let count = formula.booleans();
        let (mut arena, mut partners) = (Vec::from_iter(0..count as u32), vec![Vec::new(); count]);
        for (clause, index) in formula.clauses().zip(0..) {
            match *clause {
                [a, b] => partners[boolean(a.min(b))].push(a.max(b) / 2),
                [_] => {}
                _ => arena.push(index),
            }
        }
        for list in &mut partners {
            list.sort_unstable();
            list.dedup();
        }
        let whole = Part { start: 0, variables: count, clauses: arena.len() - count };
        let longest = formula.clauses().map(<[Literal]>::len).chain(partners.iter().map(Vec::len)).max();
        let splitter = Self {
            arena,
            partners,
            leaders: vec![0; count],
            frequencies: vec![0; count],
            sizes: vec![[0; 2]; count],
            open: Vec::new(),
            live: Vec::new(),
            scratch: vec![0; longest.unwrap_or(0)],
            work: 0,
        };
        (splitter, whole)
    }

    pub fn variables(&self, part: Part) -> &[u32] {
        &self.arena[part.start..][..part.variables]
    }

    /// Parts with equal variables and equal shortened clauses have equal values.
    pub fn shortened(&self, part: Part) -> impl Iterator<Item = u32> {
        let clauses = self.arena[part.start + part.variables..][..part.clauses].iter();
        clauses.filter(|&clause| clause & SHORTENED != 0).map(|clause| clause & !SHORTENED)
    }

    /// Adds the parts of two or more variables to `waiting`, the smallest last. Returns the logarithm of the
    /// value of the variables that are left in no clause. Propagation must have ended without a conflict.
    pub fn split(
        &mut self,
        part: Part,
        formula: &Formula,
        assignment: &Assignment,
        waiting: &mut Vec<Part>,
    ) -> f64 {
        let is_open = |variable: &u32| assignment.truth(2 * variable) == Truth::Open;
        self.open.clear();
        self.open.extend(self.arena[part.start..][..part.variables].iter().copied().filter(is_open));
        for &variable in &self.open {
            let at = variable as usize;
            (self.leaders[at], self.frequencies[at], self.sizes[at]) = (variable, 0, [0; 2]);
        }
        self.join_pairs(assignment);
        self.join_clauses(part, formula, assignment);
        let Self { arena, leaders, sizes, open, live, .. } = self;
        for &variable in open.iter() {
            // A leader is less than its members, so it has its root by now.
            let leader = leaders[leaders[variable as usize] as usize];
            leaders[variable as usize] = leader;
            sizes[leader as usize][0] += 1;
        }
        live.iter().for_each(|&(_, variable)| sizes[leaders[variable as usize] as usize][1] += 1);
        let (mut free, first) = (0.0, waiting.len());
        for &variable in open.iter() {
            let leader = leaders[variable as usize] as usize;
            if leader == variable as usize {
                let ([variables, clauses], start) = (sizes[leader], arena.len());
                if variables == 1 {
                    free += formula.both(leader);
                    continue;
                }
                waiting.push(Part { start, variables, clauses });
                arena.resize(start + variables + clauses, 0);
                sizes[leader] = [start, start + variables];
            }
            arena[sizes[leader][0]] = variable;
            sizes[leader][0] += 1;
        }
        for &(clause, variable) in live.iter() {
            let next = &mut sizes[leaders[variable as usize] as usize][1];
            arena[*next] = clause;
            *next += 1;
        }
        waiting[first..].sort_by_key(|part| std::cmp::Reverse(part.variables));
        self.work += 100 + 14 * part.variables + 5 * live.len();
        free
    }

    fn join_pairs(&mut self, assignment: &Assignment) {
        let Self { partners, leaders, frequencies, open, scratch, work, .. } = self;
        for &variable in open.iter() {
            let mut count = 0;
            for &partner in &partners[variable as usize] {
                scratch[count] = partner;
                count += usize::from(assignment.truth(2 * partner) == Truth::Open);
            }
            *work += partners[variable as usize].len() + 3 * count;
            frequencies[variable as usize] += count as u32;
            let mut leader = root(leaders, variable);
            for &partner in &scratch[..count] {
                frequencies[partner as usize] += 1;
                leader = join(leaders, leader, partner);
            }
        }
    }

    fn join_clauses(&mut self, part: Part, formula: &Formula, assignment: &Assignment) {
        let Self { arena, leaders, frequencies, live, scratch, work, .. } = self;
        live.clear();
        for clause in arena[part.start + part.variables..][..part.clauses].iter().map(|at| at & !SHORTENED) {
            let (literals, mut count, mut is_true) = (formula.clause(clause as usize), 0, false);
            for &literal in literals {
                let truth = assignment.truth(literal);
                scratch[count] = literal / 2;
                count += usize::from(truth == Truth::Open);
                is_true |= truth == Truth::True;
            }
            *work += 8 + 2 * literals.len();
            if is_true {
                continue;
            }
            debug_assert!(count >= 2);
            *work += 4 * count;
            let mut leader = root(leaders, scratch[0]);
            for &variable in &scratch[..count] {
                frequencies[variable as usize] += LONG_CLAUSE;
                leader = join(leaders, leader, variable);
            }
            live.push((clause | if count < literals.len() { SHORTENED } else { 0 }, leader));
        }
    }
}
