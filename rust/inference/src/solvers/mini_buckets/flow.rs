//! Which buckets of a pass wait for which. The others are worked on side by side.

use boundwise_core::{Stop, threads};
use smallvec::SmallVec;

use super::Partition;

/// A pass of less counted work stays on one thread.
const SLIGHT_WORK: f64 = 3e5;
/// A bucket needs room for several more tables while it is worked on. Buckets whose products have more than
/// this share of the budget's bytes for each thread take turns, and the kernel shares out their tables.
const LARGE_SHARE: f64 = 0.02;
/// The threads that this plans for at the least.
const THREADS: usize = 16;

/// For each direction, the steps that follow each step. Forward, a step is a bucket. Backward, steps count
/// from the last bucket. Both are empty where all steps take turns.
#[derive(Default)]
pub struct Flow {
    forward: Vec<SmallVec<[usize; 2]>>,
    backward: Vec<SmallVec<[usize; 2]>>,
    buckets: usize,
    /// The entries of a product from which it counts as large.
    pub large: f64,
}

impl Flow {
    pub fn new(partition: &Partition) -> Self {
        let buckets = partition.buckets.len();
        let large = LARGE_SHARE * partition.room / threads::count().max(THREADS) as f64;
        if partition.first_work < SLIGHT_WORK {
            return Self { buckets, large, ..Self::default() };
        }
        let (mut forward, mut backward) = (vec![SmallVec::new(); buckets], vec![SmallVec::new(); buckets]);
        let (mut homes, mut last_large) = (Vec::with_capacity(partition.minis.len()), None);
        for (index, bucket) in partition.buckets.iter().enumerate() {
            let minis = &partition.minis[bucket.minis.clone()];
            let is_large = minis.iter().any(|mini| mini.entries > large);
            let turn = if is_large { last_large.replace(index) } else { None };
            let children = minis.iter().flat_map(|mini| &mini.children);
            for earlier in children.map(|&child| homes[child]).chain(turn) {
                if forward[earlier].last() != Some(&index) {
                    forward[earlier].push(index);
                    backward[buckets - 1 - index].push(buckets - 1 - earlier);
                }
            }
            homes.resize(bucket.minis.end, index);
        }
        Self { forward, backward, buckets, large }
    }

    /// Visits each bucket after those that send messages to it.
    pub fn forward(&self, visit: impl Fn(usize) -> Result<(), Stop> + Sync) -> Result<(), Stop> {
        self.run(&self.forward, visit)
    }

    /// Visits each bucket after those that take its messages.
    pub fn backward(&self, visit: impl Fn(usize) -> Result<(), Stop> + Sync) -> Result<(), Stop> {
        self.run(&self.backward, |step| visit(self.buckets - 1 - step))
    }

    fn run(
        &self,
        followers: &[SmallVec<[usize; 2]>],
        visit: impl Fn(usize) -> Result<(), Stop> + Sync,
    ) -> Result<(), Stop> {
        if followers.is_empty() {
            (0..self.buckets).try_for_each(visit)
        } else {
            threads::try_graph(followers, visit)
        }
    }
}
