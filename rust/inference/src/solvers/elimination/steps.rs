//! The buckets of an elimination, as calls of the kernel.

use boundwise_core::{Control, Stop};

use crate::prepare::network::Network;
use crate::prepare::order::{Ranked, Ranks};

/// A bucket joins the step before it, if their cliques nest, up to this many inputs.
const MOST_FUSED_INPUTS: usize = 6;
/// Steps on this many entries are left apart for tiles, unless they sum out many states.
pub const LEAST_TILED: f64 = 8192.0;
const MANY_STATES: f64 = 32.0;

/// Inputs number the network's tables first, and then the steps.
pub struct Step {
    pub inputs: Vec<usize>,
    pub clique: Ranked,
    /// How many variables of the clique, from its start, the message has.
    pub kept: usize,
}

impl Step {
    pub fn message(&self) -> &[u32] {
        &self.clique[..self.kept]
    }
}

/// Visits the steps of an elimination in order.
pub fn walk(
    network: &Network,
    ranks: &Ranks,
    control: &Control,
    visit: impl FnMut(Step),
) -> Result<(), Stop> {
    let mut walker = Walker { ranks, buckets: vec![Vec::new(); network.states.len()], count: 0, visit };
    network.tables.iter().for_each(|table| walker.file(ranks.of(&table.scope)));
    let mut pending: Option<Step> = None;
    for rank in (0..walker.buckets.len()).rev() {
        control.check()?;
        if let Some(mut step) = pending.take() {
            if walker.fuses(&step, rank) {
                step.inputs
                    .extend(std::mem::take(&mut walker.buckets[rank]).into_iter().map(|(input, _)| input));
                pending = Some(Step { kept: step.kept - 1, ..step });
                continue;
            }
            walker.file(step.message().into());
            (walker.visit)(step);
        }
        pending = walker.open(rank);
    }
    pending.into_iter().for_each(walker.visit);
    Ok(())
}

/// A table or a step, with its scope.
type Input = (usize, Ranked);

struct Walker<'a, F> {
    ranks: &'a Ranks,
    /// For each rank, the inputs that wait for it.
    buckets: Vec<Vec<Input>>,
    count: usize,
    visit: F,
}

impl<F: FnMut(Step)> Walker<'_, F> {
    fn file(&mut self, scope: Ranked) {
        if let Some(&first) = scope.last() {
            self.buckets[first as usize].push((self.count, scope));
        }
        self.count += 1;
    }

    fn fuses(&self, step: &Step, rank: usize) -> bool {
        let (message, bucket) = (step.message(), &self.buckets[rank]);
        message.last() == Some(&(rank as u32))
            && (self.ranks.size(&step.clique) < LEAST_TILED || self.ranks.size(&[rank as u32]) > MANY_STATES)
            && step.inputs.len() + bucket.len() <= MOST_FUSED_INPUTS
            && bucket.iter().all(|(_, scope)| self.ranks.growth(message, scope).0 == 0)
    }

    /// The step of a bucket. Where that is large, its small inputs are first multiplied together.
    fn open(&mut self, rank: usize) -> Option<Step> {
        let mut bucket = std::mem::take(&mut self.buckets[rank]);
        let mut clique: Ranked = bucket.iter().flat_map(|(_, scope)| scope).copied().collect();
        clique.sort();
        clique.dedup();
        let size = self.ranks.size(&clique);
        if size >= 8.0 * LEAST_TILED && bucket.len() > 2 {
            bucket = self.multiply_small(bucket, (size / 1024.0).min(16384.0));
            while self.multiply_pair(&mut bucket, size / 8.0) {}
        }
        let inputs = bucket.into_iter().map(|(input, _)| input).collect();
        clique.len().checked_sub(1).map(|kept| Step { inputs, clique, kept })
    }

    fn multiply(&mut self, inputs: Vec<usize>, clique: Ranked) -> Input {
        if let [only] = inputs[..] {
            return (only, clique);
        }
        (self.visit)(Step { inputs, kept: clique.len(), clique: clique.clone() });
        self.count += 1;
        (self.count - 1, clique)
    }

    /// Multiplies runs of inputs into tables of up to `most` entries.
    fn multiply_small(&mut self, mut bucket: Vec<Input>, most: f64) -> Vec<Input> {
        bucket.sort_by_key(|(_, scope)| scope.len());
        let mut runs: Vec<(Vec<usize>, Ranked)> = Vec::new();
        for (input, scope) in bucket {
            match runs.last_mut().filter(|(_, union)| self.union_size(union, &scope) <= most) {
                Some((inputs, union)) => {
                    inputs.push(input);
                    Ranks::unite(union, &scope);
                }
                None => runs.push((vec![input], scope)),
            }
        }
        runs.into_iter().map(|(inputs, union)| self.multiply(inputs, union)).collect()
    }

    /// Multiplies the two inputs with the smallest product, if that has up to `most` entries and
    /// there are others: a product of two is the fastest kind of step.
    fn multiply_pair(&mut self, bucket: &mut Vec<Input>, most: f64) -> bool {
        let pairs = (0..bucket.len().min(8)).flat_map(|second| (0..second).map(move |first| (first, second)));
        let sizes = pairs
            .map(|(first, second)| (self.union_size(&bucket[first].1, &bucket[second].1), first, second));
        let best = sizes.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 <= most && bucket.len() > 2);
        let Some((_, first, second)) = best else { return false };
        let ((other, scope), (input, mut union)) = (bucket.remove(second), bucket.remove(first));
        Ranks::unite(&mut union, &scope);
        bucket.insert(first, self.multiply(vec![input, other], union));
        true
    }

    fn union_size(&self, first: &[u32], second: &[u32]) -> f64 {
        self.ranks.size(first) * self.ranks.growth(first, second).1
    }
}
