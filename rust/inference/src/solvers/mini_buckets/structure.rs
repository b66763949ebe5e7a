//! Which tables and messages share a mini-bucket, and what passing messages over them will cost.

use std::ops::Range;

use boundwise_core::{Control, Stop};

use super::Ordered;
use crate::prepare::order::{Ranked, Ranks};
use boundwise_model::Variable;
use boundwise_tables::kernel::work;
use boundwise_tables::table::{MOST_ENTRIES, TABLE_BYTES};

/// How many mini-buckets of a bucket an input is tried in, which keeps hubs cheap.
const MOST_TRIED: usize = 48;
/// Smaller mini-buckets save no work, as there are more of them.
const CHEAPEST_ENTRIES: f64 = 256.0;

pub struct MiniBucket {
    /// The scope of its message.
    pub scope: Vec<Variable>,
    pub tables: Vec<usize>,
    /// The mini-buckets whose messages it takes.
    pub children: Vec<usize>,
    /// Its cost shifts, as (group of its bucket, place in that group).
    pub shifts: Vec<(usize, usize)>,
    /// Whether its message changes from pass to pass: it is in a split bucket, or above one.
    pub changes: bool,
    /// The entries of its product.
    pub entries: f64,
}

/// Mini-buckets whose beliefs are matched on the variables that they share.
pub struct Group {
    pub scope: Vec<Variable>,
    pub members: Vec<usize>,
}

pub struct Bucket {
    pub variable: Variable,
    pub minis: Range<usize>,
    /// Empty unless the bucket is split. The first group has all its mini-buckets.
    pub groups: Vec<Group>,
    /// Detached tables that fit in no mini-bucket. They are bounded by their peaks.
    pub loose: Vec<usize>,
}

/// The limits that a structure is sized to.
#[derive(Clone, Copy)]
pub struct Budget {
    /// The most variables in a message.
    pub ibound: Option<usize>,
    pub bytes: f64,
    /// Counted work for the first pass and `passes` more.
    pub work: f64,
    pub passes: f64,
}

#[derive(Default)]
pub struct Structure {
    /// In the order of elimination.
    pub buckets: Vec<Bucket>,
    pub minis: Vec<MiniBucket>,
    pub first_work: f64,
    pub pass_work: f64,
    pub bytes: f64,
    /// Whether more work would have bought larger mini-buckets.
    pub could_grow: bool,
    /// The entries of the largest clique.
    largest: f64,
    /// Whether the limit on entries split anything.
    pressed: bool,
}

#[derive(Clone, Copy)]
enum Input {
    Table(usize),
    Message(usize),
}

/// A mini-bucket while it fills.
struct Clique {
    scope: Ranked,
    size: f64,
    inputs: Vec<Input>,
}

impl Structure {
    /// The structure with the largest mini-buckets that fit, or else the cheapest that the memory allows.
    /// Where it allows none, this is the smallest, which is over the budget.
    pub fn fitting(problem: &Ordered, budget: Budget, control: &Control) -> Result<Self, Stop> {
        let ranks = Ranks::new(&problem.network.states, &problem.sequence);
        let build = |entries: f64| Self::new(problem, &ranks, entries, budget.ibound, control);
        let too_slow =
            |structure: &Self| structure.first_work + budget.passes * structure.pass_work > budget.work;
        let fits = |structure: &Self| structure.bytes <= budget.bytes && !too_slow(structure);
        let mut best = build(CHEAPEST_ENTRIES)?;
        let most = MOST_ENTRIES.min(budget.bytes).min(budget.work).max(1.0);
        let (mut low, mut high) = (CHEAPEST_ENTRIES, most);
        if best.bytes > budget.bytes {
            return best.shrunk(budget.bytes, build);
        } else if !best.pressed {
            return Ok(best);
        } else if !fits(&best) {
            return Ok(Self { could_grow: true, ..best });
        }
        let (mut entries, mut could_grow) = (high, false);
        while high > 1.3 * low {
            let structure = build(entries)?;
            if fits(&structure) {
                low = entries;
                could_grow |= structure.pressed && entries == budget.work;
                best = structure;
            } else {
                high = entries.min(structure.largest);
                could_grow = structure.bytes <= budget.bytes;
            }
            entries = (low * high).sqrt();
        }
        Ok(Self { could_grow, ..best })
    }

    /// Halves the mini-buckets until they fit, or until there are so many that they take more memory.
    fn shrunk(mut self, bytes: f64, build: impl Fn(f64) -> Result<Self, Stop>) -> Result<Self, Stop> {
        let mut entries = CHEAPEST_ENTRIES.min(self.largest);
        while self.bytes > bytes && entries > 1.0 {
            entries /= 2.0;
            let smaller = build(entries)?;
            if smaller.bytes > self.bytes {
                break;
            }
            self = smaller;
        }
        Ok(self)
    }

    fn new(
        problem: &Ordered,
        ranks: &Ranks,
        entries: f64,
        ibound: Option<usize>,
        control: &Control,
    ) -> Result<Self, Stop> {
        let count = problem.network.states.len();
        let mut waiting: Vec<Vec<(Input, Ranked)>> = vec![Vec::new(); count];
        let mut detached: Vec<Vec<(usize, Ranked)>> = vec![Vec::new(); count];
        for (index, table) in problem.network.tables.iter().enumerate() {
            let scope = ranks.of(&table.scope);
            let first = scope[scope.len() - 1] as usize;
            match index < problem.attached {
                true => waiting[first].push((Input::Table(index), scope)),
                false => detached[first].push((index, scope)),
            }
        }
        let mut structure = Self::default();
        let (mut sizes, mut passing) = (Vec::new(), 0.0f64);
        for (rank, &variable) in (0..count).rev().zip(&problem.sequence) {
            control.check()?;
            let mut cliques = structure.partition(ranks, std::mem::take(&mut waiting[rank]), entries, ibound);
            let mut loose = Vec::new();
            for (table, scope) in std::mem::take(&mut detached[rank]) {
                match cliques
                    .iter_mut()
                    .take(MOST_TRIED)
                    .find(|clique| ranks.growth(&clique.scope, &scope).0 == 0)
                {
                    Some(clique) => clique.inputs.push(Input::Table(table)),
                    None => loose.push(table),
                }
            }
            let minis = structure.minis.len()..structure.minis.len() + cliques.len();
            let mut shifts = vec![Vec::new(); cliques.len()];
            let mut groups = Vec::new();
            let mut matching = 0.0;
            for (scope, members) in group(ranks, &cliques) {
                members.iter().enumerate().for_each(|(place, &at)| shifts[at].push((groups.len(), place)));
                let (size, copies) = (ranks.size(&scope), members.len() as f64);
                structure.first_work += (copies + 1.0) * work(0.5 * size);
                structure.pass_work += (copies + 3.0) * work(0.5 * size);
                structure.bytes += copies * (8.0 * size + TABLE_BYTES);
                matching += (copies + 3.0) * size;
                let members = members.into_iter().map(|at| minis.start + at).collect();
                groups.push(Group { scope: ranks.variables(&scope), members });
            }
            for (clique, shifts) in cliques.into_iter().zip(shifts) {
                let message = &clique.scope[..clique.scope.len() - 1];
                let size = ranks.size(message);
                structure.add(ranks.variables(message), &clique, size, shifts);
                if let Some(&next) = message.last() {
                    waiting[next as usize].push((Input::Message(sizes.len()), message.into()));
                }
                sizes.push(size);
                passing = passing.max(matching + size);
            }
            structure.buckets.push(Bucket { variable, minis, groups, loose });
        }
        structure.bytes += 8.0 * passing.max(structure.backward_entries(&sizes));
        Ok(structure)
    }

    /// Puts each input, the largest first, where it adds the least.
    fn partition(
        &mut self,
        ranks: &Ranks,
        mut inputs: Vec<(Input, Ranked)>,
        entries: f64,
        ibound: Option<usize>,
    ) -> Vec<Clique> {
        inputs.sort_by_cached_key(|(_, scope)| std::cmp::Reverse(ranks.size(scope).to_bits()));
        let mut cliques: Vec<Clique> = Vec::new();
        for (input, scope) in inputs {
            let mut best: Option<(&mut Clique, f64)> = None;
            for clique in cliques.iter_mut().rev().take(MOST_TRIED) {
                let (more, growth) = ranks.growth(&clique.scope, &scope);
                let allowed = ibound.is_none_or(|most| clique.scope.len() + more - 1 <= most);
                let fits = more == 0 || (allowed && clique.size * growth <= entries);
                self.pressed |= allowed && !fits;
                if fits && best.as_ref().is_none_or(|(_, least)| growth <= *least) {
                    best = Some((clique, growth));
                }
            }
            match best {
                Some((clique, growth)) => {
                    Ranks::unite(&mut clique.scope, &scope);
                    clique.size *= growth;
                    clique.inputs.push(input);
                }
                None => cliques.push(Clique { size: ranks.size(&scope), scope, inputs: vec![input] }),
            }
        }
        cliques
    }

    /// Adds a mini-bucket whose message has `size` entries, and its costs.
    fn add(&mut self, scope: Vec<Variable>, clique: &Clique, size: f64, shifts: Vec<(usize, usize)>) {
        let (mut tables, mut children) = (Vec::new(), Vec::new());
        for &input in &clique.inputs {
            match input {
                Input::Table(table) => tables.push(table),
                Input::Message(child) => children.push(child),
            }
        }
        let backward = children.iter().filter(|&&child| self.minis[child].changes).count();
        let split = usize::from(!shifts.is_empty());
        let changes = backward + split > 0;
        self.first_work += (1 + split + shifts.len()) as f64 * work(clique.size);
        self.pass_work +=
            (usize::from(changes) + backward + 2 * split + shifts.len()) as f64 * work(clique.size);
        self.bytes += (1 + split) as f64 * (8.0 * size + TABLE_BYTES) + 4.0 * TABLE_BYTES;
        self.largest = self.largest.max(clique.size);
        self.minis.push(MiniBucket { scope, tables, children, shifts, changes, entries: clique.size });
    }

    /// The most entries at one time in backward messages that are not kept.
    fn backward_entries(&self, sizes: &[f64]) -> f64 {
        let passing = |index: usize| {
            let mini = &self.minis[index];
            if mini.changes && mini.shifts.is_empty() { sizes[index] } else { 0.0 }
        };
        let (mut live, mut most) = (0.0, 0.0f64);
        for (index, mini) in self.minis.iter().enumerate().rev() {
            live += mini.children.iter().map(|&child| passing(child)).sum::<f64>();
            most = most.max(live);
            live -= passing(index);
        }
        most
    }

    pub fn is_split(&self) -> bool {
        self.minis.len() > self.buckets.len()
    }
}

/// All the cliques on what they all share, and then each with the earlier one that shares the most.
fn group(ranks: &Ranks, cliques: &[Clique]) -> Vec<(Ranked, Vec<usize>)> {
    let [first, rest @ ..] = cliques else { return Vec::new() };
    if rest.is_empty() {
        return Vec::new();
    }
    let common =
        rest.iter().fold(first.scope.clone(), |common, clique| Ranks::common(&common, &clique.scope));
    let mut groups = vec![(common, (0..cliques.len()).collect::<Vec<_>>())];
    for (index, clique) in cliques.iter().enumerate().skip(1) {
        let earlier = (0..index.min(MOST_TRIED)).rev();
        let shared = earlier.map(|other| (other, Ranks::common(&cliques[other].scope, &clique.scope)));
        let closest = shared.max_by(|a, b| ranks.size(&a.1).total_cmp(&ranks.size(&b.1)));
        if let Some((other, scope)) = closest.filter(|(_, scope)| scope.len() > groups[0].0.len()) {
            match groups.iter_mut().find(|(known, members)| members[0] == other && *known == scope) {
                Some((_, members)) => members.push(index),
                None => groups.push((scope, vec![other, index])),
            }
        }
    }
    groups
}
