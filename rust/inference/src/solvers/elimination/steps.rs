//! The buckets of an elimination, as calls of the kernel.

use boundwise_core::{Control, Stop};
use boundwise_tables::kernel::Reduce;

use crate::prepare::buckets::{Bucket, BucketTree};
use crate::prepare::network::Network;
use crate::prepare::order::{Ranked, Ranks};

/// A bucket joins its child, if their cliques nest, up to this many inputs.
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
    pub reduce: Reduce,
}

impl Step {
    pub fn message(&self) -> &[u32] {
        &self.clique[..self.kept]
    }
}

pub fn steps(
    network: &Network,
    ranks: &Ranks,
    tree: BucketTree,
    control: &Control,
) -> Result<Vec<Step>, Stop> {
    let reduce = |bucket: &Bucket| network.roles[ranks.variable(bucket.eliminated()[0])].reduce();
    let buckets = tree.merged(|child, parent| {
        (ranks.size(&child.clique) < LEAST_TILED || ranks.size(parent.eliminated()) > MANY_STATES)
            && child.inputs() + parent.inputs() - 1 <= MOST_FUSED_INPUTS
            && reduce(child) == reduce(parent)
    });
    let mut list = StepList { ranks, tables: network.tables.len(), steps: Vec::new(), reduce: Reduce::Sum };
    // Each bucket's number as an input.
    let mut numbers: Vec<usize> = Vec::with_capacity(buckets.len());
    for bucket in &buckets {
        control.check()?;
        let tables = bucket.tables.iter().map(|&table| (table, ranks.of(&network.tables[table].scope)));
        let messages = bucket.children.iter().map(|&child| (numbers[child], buckets[child].message().into()));
        let (mut inputs, size): (Vec<Input>, _) =
            (tables.chain(messages).collect(), ranks.size(&bucket.clique));
        list.reduce = reduce(bucket);
        // In a large bucket, the small inputs are first multiplied together.
        if size >= 8.0 * LEAST_TILED && inputs.len() > 2 {
            inputs = list.multiply_small(inputs, (size / 1024.0).min(16384.0));
            while list.multiply_pair(&mut inputs, size / 8.0) {}
        }
        numbers.push(list.add(
            inputs.into_iter().map(|(input, _)| input).collect(),
            &bucket.clique,
            bucket.kept,
        ));
    }
    Ok(list.steps)
}

/// A table or a step, with its scope.
type Input = (usize, Ranked);

struct StepList<'a> {
    ranks: &'a Ranks,
    tables: usize,
    steps: Vec<Step>,
    /// That of the bucket in hand.
    reduce: Reduce,
}

impl StepList<'_> {
    /// Gives the step's number as an input.
    fn add(&mut self, inputs: Vec<usize>, clique: &Ranked, kept: usize) -> usize {
        self.steps.push(Step { inputs, clique: clique.clone(), kept, reduce: self.reduce });
        self.tables + self.steps.len() - 1
    }

    fn multiply(&mut self, inputs: Vec<usize>, clique: Ranked) -> Input {
        (if let [only] = inputs[..] { only } else { self.add(inputs, &clique, clique.len()) }, clique)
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
