//! The bucket tree of an order: which tables and messages meet where. Exact elimination, the junction
//! tree and mini-buckets all pass their messages over it.
//!
//! A table goes to the bucket of its first variable to be eliminated, and so does each bucket's message.
//! Children come before their parent. Under a limit, a variable's bucket is split into several.

use boundwise_core::{Control, Stop};
use boundwise_tables::table::Table;

use super::order::{Ranked, Ranks};

/// How many mini-buckets of a variable an input is tried in, which keeps hubs cheap.
pub const MOST_TRIED: usize = 48;
/// A tree with a larger message is never run. Only its width is worked out, and its cliques are not kept.
const LARGEST_PLANNED: f64 = 1e18;

#[derive(Default)]
pub struct Bucket {
    pub clique: Ranked,
    /// How many variables of the clique, from its start, the message has. The rest are eliminated here.
    pub kept: usize,
    pub tables: Vec<usize>,
    pub children: Vec<usize>,
}

impl Bucket {
    pub fn message(&self) -> &[u32] {
        &self.clique[..self.kept]
    }

    pub fn eliminated(&self) -> &[u32] {
        &self.clique[self.kept..]
    }

    pub fn inputs(&self) -> usize {
        self.tables.len() + self.children.len()
    }

    fn add(&mut self, input: Input) {
        match input {
            Input::Table(table) => self.tables.push(table),
            Input::Message(child) => self.children.push(child),
        }
    }
}

/// The largest mini-bucket that is formed, in entries and in the variables of its message.
#[derive(Clone, Copy)]
pub struct Limit {
    pub entries: f64,
    pub ibound: Option<usize>,
}

#[derive(Clone, Copy)]
enum Input {
    Table(usize),
    Message(usize),
}

#[derive(Default)]
pub struct BucketTree {
    pub buckets: Vec<Bucket>,
    /// The most variables and the most entries in a message.
    pub width: usize,
    pub largest: f64,
    /// Whether the limit on entries split anything.
    pub is_limited: bool,
}

impl BucketTree {
    pub fn new(
        tables: &[Table],
        ranks: &Ranks,
        limit: Option<Limit>,
        control: &Control,
    ) -> Result<Self, Stop> {
        let mut waiting: Vec<Vec<(Input, Ranked)>> = vec![Vec::new(); ranks.count()];
        let file = |waiting: &mut [Vec<_>], input: Input, scope: Ranked| {
            if let Some(&first) = scope.last() {
                waiting[first as usize].push((input, scope));
            }
        };
        for (index, table) in tables.iter().enumerate() {
            file(&mut waiting, Input::Table(index), ranks.of(&table.scope));
        }
        let mut tree = Self::default();
        for rank in (0..waiting.len()).rev() {
            control.check()?;
            let (first, inputs) = (tree.buckets.len(), std::mem::take(&mut waiting[rank]));
            match limit {
                Some(limit) => tree.add_split(inputs, ranks, limit),
                None => tree.add_whole(inputs),
            }
            for (index, bucket) in tree.buckets.iter_mut().enumerate().skip(first) {
                bucket.kept = bucket.clique.len() - 1;
                tree.width = tree.width.max(bucket.kept);
                tree.largest = tree.largest.max(ranks.size(bucket.message()).min(1e300));
                file(&mut waiting, Input::Message(index), bucket.message().into());
            }
            if tree.is_too_wide() {
                tree.buckets.clear();
            }
        }
        Ok(tree)
    }

    pub fn is_too_wide(&self) -> bool {
        self.largest > LARGEST_PLANNED
    }

    fn add_whole(&mut self, inputs: Vec<(Input, Ranked)>) {
        let mut bucket = Bucket::default();
        for (input, scope) in inputs {
            bucket.add(input);
            bucket.clique.extend(scope);
        }
        bucket.clique.sort();
        bucket.clique.dedup();
        self.buckets.extend((bucket.inputs() > 0).then_some(bucket));
    }

    /// Puts each input, the largest first, into the mini-bucket where it adds the least.
    fn add_split(&mut self, mut inputs: Vec<(Input, Ranked)>, ranks: &Ranks, limit: Limit) {
        inputs.sort_by_cached_key(|(_, scope)| std::cmp::Reverse(ranks.size(scope).to_bits()));
        let first = self.buckets.len();
        for (input, scope) in inputs {
            let mut best = (self.buckets.len(), f64::INFINITY);
            for (index, Bucket { clique, .. }) in
                self.buckets.iter().enumerate().skip(first).rev().take(MOST_TRIED)
            {
                let (more, growth) = ranks.growth(clique, &scope);
                let allowed = limit.ibound.is_none_or(|most| clique.len() + more - 1 <= most);
                let fits = more == 0 || (allowed && ranks.size(clique) * growth <= limit.entries);
                self.is_limited |= allowed && !fits;
                if fits && growth <= best.1 {
                    best = (index, growth);
                }
            }
            self.buckets.resize_with(self.buckets.len().max(best.0 + 1), Bucket::default);
            Ranks::unite(&mut self.buckets[best.0].clique, &scope);
            self.buckets[best.0].add(input);
        }
    }

    /// Joins each bucket with a child whose message is its whole clique, where `repays(child, parent)`.
    /// That message is then never made.
    pub fn merged(self, repays: impl Fn(&Bucket, &Bucket) -> bool) -> Vec<Bucket> {
        let mut buckets = self.buckets;
        for index in 0..buckets.len() {
            let parent = &buckets[index];
            let joins = |&child: &usize| {
                buckets[child].kept == parent.clique.len() && repays(&buckets[child], parent)
            };
            if let Some(place) = parent.children.iter().rposition(joins) {
                let child = buckets[index].children.remove(place);
                let Bucket { clique, tables, children, .. } = std::mem::take(&mut buckets[child]);
                let parent = &mut buckets[index];
                parent.clique = clique;
                parent.tables.extend(tables);
                parent.children.extend(children);
            }
        }
        let mut count = 0..;
        let numbers: Vec<_> =
            buckets.iter().map(|bucket| (bucket.inputs() > 0).then(|| count.next())).collect();
        buckets.retain(|bucket| bucket.inputs() > 0);
        for child in buckets.iter_mut().flat_map(|bucket| &mut bucket.children) {
            *child = numbers[*child].flatten().expect("a merged bucket is no longer a child");
        }
        buckets
    }
}
