//! Moves the root of a long bucket tree to its centre, so that threads can work from both ends.
//!
//! Messages along the path from the centre to the old root then go the other way. A variable of that path is
//! eliminated at the last bucket that has it, so each new clique lies within an old one.

use boundwise_core::{Control, Stop};
use boundwise_model::Variable;

use crate::prepare::buckets::BucketTree;
use crate::prepare::network::{Network, Role};
use crate::prepare::order::Ranks;

/// One more message waits at the centre, so this is only for trees whose messages are too small to fill
/// the threads by themselves, and whose path is long enough to repay a second tree.
const MOST_ENTRIES: f64 = (1 << 20) as f64;
const LEAST_PATH_ENTRIES: f64 = 1e7;
const LEAST_PATH_MESSAGES: f64 = 50.0;
/// How much larger the cliques may become in all.
const MOST_GROWTH: f64 = 1.05;

/// The bucket tree of an order, or of one with the same cliques and a shorter way to the root.
pub fn centred_tree(
    network: &Network,
    sequence: &[Variable],
    control: &Control,
) -> Result<(Ranks, BucketTree), Stop> {
    let tree_of = |sequence: &[Variable]| {
        let ranks = Ranks::new(&network.states, sequence);
        BucketTree::new(&network.tables, &ranks, None, control).map(|tree| (ranks, tree))
    };
    let entries = |(ranks, tree): &(Ranks, BucketTree)| -> f64 {
        tree.buckets.iter().map(|bucket| ranks.size(&bucket.clique)).sum()
    };
    let first = tree_of(sequence)?;
    let is_mixed = network.has(Role::Maximised) && (network.has(Role::Summed) || network.has(Role::Kept));
    if is_mixed || first.1.largest > MOST_ENTRIES || entries(&first) < LEAST_PATH_ENTRIES {
        return Ok(first);
    }
    let Some(sequence) = from_both_ends(&first.0, &first.1, sequence) else { return Ok(first) };
    let second = tree_of(&sequence)?;
    Ok(if entries(&second) <= MOST_GROWTH * entries(&first) { second } else { first })
}

fn from_both_ends(ranks: &Ranks, tree: &BucketTree, sequence: &[Variable]) -> Option<Vec<Variable>> {
    let (buckets, mut below) = (&tree.buckets, Vec::<f64>::with_capacity(tree.buckets.len()));
    for bucket in buckets {
        below.push(
            ranks.size(&bucket.clique) + bucket.children.iter().map(|&child| below[child]).sum::<f64>(),
        );
    }
    let heavier = |a: &usize, b: &usize| below[*a].total_cmp(&below[*b]);
    let root = (0..buckets.len()).max_by(heavier)?;
    let down = |&bucket: &usize| {
        buckets[bucket]
            .children
            .iter()
            .copied()
            .max_by(heavier)
            .filter(|&child| below[child] > below[root] / 2.0)
    };
    let path: Vec<usize> = std::iter::successors(Some(root), down).collect();
    let length: f64 = path.iter().map(|&bucket| ranks.size(&buckets[bucket].clique)).sum();
    if length < (LEAST_PATH_ENTRIES / 2.0).max(LEAST_PATH_MESSAGES * tree.largest) {
        return None;
    }
    let mut depths = vec![0; ranks.count()];
    for (depth, &bucket) in path.iter().enumerate() {
        buckets[bucket].clique.iter().for_each(|&rank| depths[rank as usize] = depth + 1);
    }
    let mut order: Vec<usize> = (0..sequence.len()).rev().collect();
    order.sort_by_key(|&rank| depths[rank]);
    Some(order.into_iter().map(|rank| ranks.variable(rank as u32)).collect())
}
