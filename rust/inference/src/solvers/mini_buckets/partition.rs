//! Which tables and messages share a mini-bucket, and what passing messages over them will cost.

use std::ops::Range;
use std::sync::Arc;

use boundwise_core::{Control, Stop, threads};

use crate::prepare::buckets::{Bucket, BucketTree, Limit, MOST_TRIED};
use crate::prepare::network::Network;
use crate::prepare::order::{Ranked, Ranks};
use boundwise_model::Variable;
use boundwise_tables::kernel::work;
use boundwise_tables::table::{MOST_INDEXED_ENTRIES, TABLE_BYTES};

/// Smaller mini-buckets save no work, as there are more of them.
const CHEAPEST_ENTRIES: f64 = 256.0;

/// The search for the largest mini-buckets that fit ends once they use this share of the budget, or once those
/// that do not fit are only so many times larger.
const FULL_LOAD: f64 = 0.8;
const CLOSE_SIZES: f64 = 1.3;

/// A network whose variables are all in some attached table, with an order to eliminate them in.
#[derive(Clone)]
pub struct Ordered {
    pub network: Arc<Network>,
    /// Tables from this one on are detached: they never widen a mini-bucket.
    pub attached: usize,
    pub sequence: Vec<Variable>,
}

impl Ordered {
    pub fn new(network: Arc<Network>, sequence: Vec<Variable>) -> Self {
        Self { attached: network.tables.len(), network, sequence }
    }
}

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
    /// Groups of one wave have no member in common, and a bucket lists its groups wave by wave.
    pub wave: usize,
}

/// The mini-buckets of one variable.
pub struct SplitBucket {
    pub variable: Variable,
    pub minis: Range<usize>,
    /// Empty unless the bucket is split. The first group has all its mini-buckets.
    pub groups: Vec<Group>,
    /// Detached tables that fit in no mini-bucket. They are bounded by their peaks.
    pub loose: Vec<usize>,
}

/// The limits that a partition is sized to.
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
pub struct Partition {
    /// In the order of elimination.
    pub buckets: Vec<SplitBucket>,
    pub minis: Vec<MiniBucket>,
    pub first_work: f64,
    pub pass_work: f64,
    pub bytes: f64,
    /// The memory that it was sized to.
    pub room: f64,
    /// Whether more work would have bought larger mini-buckets.
    pub could_grow: bool,
    /// The entries of the largest clique.
    largest: f64,
    /// Whether the limit on entries split anything.
    is_limited: bool,
}

impl Partition {
    /// The partition with the largest mini-buckets that fit, or else the cheapest that the memory allows.
    /// Where it allows none, this is the smallest, which is over the budget.
    pub fn fitting(problem: &Ordered, budget: Budget, control: &Control) -> Result<Self, Stop> {
        let ranks = Ranks::new(&problem.network.states, &problem.sequence);
        let build = |entries: f64| {
            let partition = Self::new(problem, &ranks, Limit { entries, ibound: budget.ibound }, control)?;
            Ok(Self { room: budget.bytes, ..partition })
        };
        let work_load =
            |partition: &Self| (partition.first_work + budget.passes * partition.pass_work) / budget.work;
        let load = |partition: &Self| work_load(partition).max(partition.bytes / budget.bytes);
        let mut best = build(CHEAPEST_ENTRIES)?;
        if best.bytes > budget.bytes {
            return best.shrunk(budget.bytes, build);
        } else if !best.is_limited {
            return Ok(best);
        } else if load(&best) > 1.0 {
            return Ok(Self { could_grow: true, ..best });
        }
        let most = MOST_INDEXED_ENTRIES.min(budget.bytes).min(budget.work).max(1.0);
        let (mut low, mut high, mut high_load) = (CHEAPEST_ENTRIES, most, f64::INFINITY);
        // Most of the first load is the same at any size. The rest grows about as a power of the size.
        let (fixed, mut entries, mut could_grow) = (0.85 * load(&best), high, false);
        while high > CLOSE_SIZES * low {
            let partition = build(entries)?;
            if load(&partition) <= 1.0 {
                low = entries;
                could_grow |= partition.is_limited && entries == budget.work;
                best = partition;
                if best.is_limited && work_load(&best) >= FULL_LOAD.max(best.bytes / budget.bytes) {
                    return Ok(Self { could_grow: true, ..best });
                }
            } else {
                (high, high_load) = (entries.min(partition.largest), load(&partition));
                could_grow = partition.bytes <= budget.bytes;
            }
            let rise = |to: f64| ((to - fixed) / (load(&best) - fixed).max(0.01 * fixed)).ln();
            let share = rise((1.0 + FULL_LOAD) / 2.0) / rise(high_load);
            entries = low * (high / low).powf(if share.is_finite() { share.clamp(0.2, 0.8) } else { 0.5 });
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

    fn new(problem: &Ordered, ranks: &Ranks, limit: Limit, control: &Control) -> Result<Self, Stop> {
        let tables = &problem.network.tables;
        let mut tree = BucketTree::new(&tables[..problem.attached], ranks, Some(limit), control)?;
        let mut detached: Vec<Vec<(usize, Ranked)>> = vec![Vec::new(); ranks.count()];
        for (index, table) in tables.iter().enumerate().skip(problem.attached) {
            let scope = ranks.of(&table.scope);
            detached[scope[scope.len() - 1] as usize].push((index, scope));
        }
        let mut partition = Self { is_limited: tree.is_limited, ..Self::default() };
        let (mut sizes, mut passing) = (Vec::new(), 0.0f64);
        let splits: Vec<&mut [Bucket]> =
            tree.buckets.chunk_by_mut(|a, b| a.eliminated() == b.eliminated()).collect();
        let pairs =
            |cliques: &&&mut [Bucket]| (20 + 40 * (cliques.len() - 1) * cliques.len().min(MOST_TRIED)) as f64;
        let grouped = threads::try_map_sized(&splits, pairs, |cliques| {
            control.check().map(|()| group(ranks, cliques))
        })?;
        for (cliques, grouped) in splits.into_iter().zip(grouped) {
            control.check()?;
            let (rank, mut loose) = (cliques[0].eliminated()[0], Vec::new());
            for (table, scope) in std::mem::take(&mut detached[rank as usize]) {
                let covers = |bucket: &&mut Bucket| ranks.growth(&bucket.clique, &scope).0 == 0;
                cliques
                    .iter_mut()
                    .take(MOST_TRIED)
                    .find(covers)
                    .map_or(&mut loose, |bucket| &mut bucket.tables)
                    .push(table);
            }
            let minis = partition.minis.len()..partition.minis.len() + cliques.len();
            let mut shifts = vec![Vec::new(); cliques.len()];
            let mut groups = Vec::new();
            let mut matching = 0.0;
            for (scope, members, wave) in grouped {
                members.iter().enumerate().for_each(|(place, &at)| shifts[at].push((groups.len(), place)));
                let (size, copies) = (ranks.size(&scope), members.len() as f64);
                partition.first_work += (copies + 1.0) * work(0.5 * size);
                partition.pass_work += (copies + 3.0) * work(0.5 * size);
                partition.bytes += copies * (8.0 * size + TABLE_BYTES);
                matching += (copies + 3.0) * size;
                let members = members.into_iter().map(|at| minis.start + at).collect();
                groups.push(Group { scope: ranks.variables(&scope), members, wave });
            }
            for (bucket, shifts) in cliques.iter_mut().zip(shifts) {
                partition.add(ranks, bucket, shifts);
                sizes.push(ranks.size(bucket.message()));
                passing = passing.max(matching + ranks.size(bucket.message()));
            }
            partition.buckets.push(SplitBucket { variable: ranks.variable(rank), minis, groups, loose });
        }
        partition.bytes += 8.0 * passing.max(partition.backward_entries(&sizes));
        Ok(partition)
    }

    /// Adds a mini-bucket and its costs.
    fn add(&mut self, ranks: &Ranks, bucket: &mut Bucket, shifts: Vec<(usize, usize)>) {
        let (tables, children) = (std::mem::take(&mut bucket.tables), std::mem::take(&mut bucket.children));
        let backward = children.iter().filter(|&&child| self.minis[child].changes).count();
        let split = usize::from(!shifts.is_empty());
        let (changes, entries) = (backward + split > 0, ranks.size(&bucket.clique));
        self.first_work += (1 + split + shifts.len()) as f64 * work(entries);
        self.pass_work += (usize::from(changes) + backward + 2 * split + shifts.len()) as f64 * work(entries);
        self.bytes +=
            (1 + split) as f64 * (8.0 * ranks.size(bucket.message()) + TABLE_BYTES) + 4.0 * TABLE_BYTES;
        self.largest = self.largest.max(entries);
        let scope = ranks.variables(bucket.message());
        self.minis.push(MiniBucket { scope, tables, children, shifts, changes, entries });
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

/// All the cliques on what they all share, and then each with the earlier one that shares the most. Each
/// group has its scope, its members and its wave.
fn group(ranks: &Ranks, cliques: &[Bucket]) -> Vec<(Ranked, Vec<usize>, usize)> {
    let [first, rest @ ..] = cliques else { return Vec::new() };
    if rest.is_empty() {
        return Vec::new();
    }
    let common =
        rest.iter().fold(first.clique.clone(), |common, clique| Ranks::common(&common, &clique.clique));
    let mut groups = vec![(common, (0..cliques.len()).collect::<Vec<_>>(), 0)];
    let mut waves = vec![Vec::new(); cliques.len()];
    for (index, clique) in cliques.iter().enumerate().skip(1) {
        let earlier = (0..index.min(MOST_TRIED)).rev();
        let shared = earlier.map(|other| (other, Ranks::common(&cliques[other].clique, &clique.clique)));
        // Of those that share as much, the one in the fewest groups is taken, since its groups take turns.
        let closest = shared.max_by(|a, b| {
            ranks.size(&a.1).total_cmp(&ranks.size(&b.1)).then(waves[b.0].len().cmp(&waves[a.0].len()))
        });
        if let Some((other, scope)) = closest.filter(|(_, scope)| scope.len() > groups[0].0.len()) {
            let known = groups.iter().position(|(known, ..)| *known == scope).unwrap_or_else(|| {
                let wave = (1..).find(|wave| !waves[other].contains(wave)).expect("some wave is free");
                waves[other].push(wave);
                groups.push((scope, vec![other], wave));
                groups.len() - 1
            });
            groups[known].1.push(index);
            waves[index].push(groups[known].2);
        }
    }
    groups.sort_by_key(|group| group.2);
    groups
}
