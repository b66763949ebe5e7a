//! A network compiled into lists of products, for the marginals of many cases of evidence.
//!
//! The bucket tree is multiplied out once, two arrays at a time, with an input of likelihoods for each kept
//! variable. Only the products that some evidence can make positive are listed, so zeros in the tables cost
//! nothing. Z is then a polynomial in the inputs, and its derivatives give the marginals (Darwiche 2003).

mod run;
mod sparse;

use std::ops::Range;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use boundwise_model::Variable;
use boundwise_tables::table::{Scale, Table};

use crate::prepare::buckets::BucketTree;
use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Ranked, Ranks};
pub use run::Workspace;
use sparse::{Packing, Products, Support};

/// Just above 2^-480. A node's entries are below 2^30, so two such numbers and two scales stay above 2^-1022.
pub const LEAST_SAFE: f64 = 3.3e-145;
/// How many of a bucket's smallest arrays are searched for the two with the smallest product.
const MOST_SEARCHED: usize = 10;

#[derive(Clone, Copy)]
enum Operand {
    Node(usize),
    /// The entries of a table, from this place among the constants on.
    Constants(usize),
}

/// Makes one node. Every node is an operand exactly once, but for the last, which holds Z.
struct Operation {
    first: usize,
    second: Operand,
    products: Products,
}

pub struct Circuit {
    /// The slots of each node: first the inputs, and then one node for each operation.
    nodes: Vec<Range<usize>>,
    operations: Vec<Operation>,
    constants: Vec<f64>,
    /// The node of each variable of the network, if it is kept.
    inputs: Vec<Option<usize>>,
    /// What Z lacks, with a bound on the rounding of ln Z and of the logarithm of any derivative.
    pub scale: Scale,
    /// The products that were listed on the way, and those that are left.
    pub listed: usize,
    pub products: usize,
}

struct Compiler<'a> {
    circuit: Circuit,
    packing: Packing,
    lengths: Vec<usize>,
    most_listed: usize,
    control: &'a Control,
}

type Array = (Support, Operand);

impl Circuit {
    /// It fails with [`Stop::Work`] past `most_listed` products, with [`Stop::Memory`] if a table's range or a
    /// clique is too large for it, and with [`Stop::Impossible`] if Z is zero under all evidence.
    pub fn new(
        network: &Network,
        order: &[Variable],
        most_listed: usize,
        control: &Control,
    ) -> Result<Self, Stop> {
        let ranks = Ranks::new(&network.states, order);
        let tree = BucketTree::new(&network.tables, &ranks, None, control)?;
        let packing = Packing::new(&network.states, &ranks);
        if tree.is_too_wide()
            || !tree.buckets.iter().all(|bucket| packing.fits(&bucket.clique))
            || network.tables.iter().any(|table| table.range() > -LEAST_SAFE.ln())
        {
            return Err(Stop::Memory);
        }
        // A bucket with only tables starts from an input of one slot, as does the product of the roots.
        let (mut lengths, mut inputs, mut starts) = (vec![1], vec![None; network.states.len()], Vec::new());
        for bucket in &tree.buckets {
            let variable = ranks.variable(bucket.eliminated()[0]);
            let is_kept = network.roles[variable] == Role::Kept;
            starts.push((is_kept || bucket.children.is_empty()).then_some(lengths.len()));
            inputs[variable] = is_kept.then_some(lengths.len());
            lengths
                .extend(starts[starts.len() - 1].map(|_| if is_kept { network.states[variable] } else { 1 }));
        }
        let (nodes, operations, constants, scale) = (Vec::new(), Vec::new(), Vec::new(), network.scale);
        let circuit = Self { nodes, operations, constants, inputs, scale, listed: 0, products: 0 };
        let mut compiler = Compiler { circuit, packing, lengths, most_listed, control };
        let mut messages: Vec<Option<Array>> = Vec::new();
        for (bucket, start) in tree.buckets.iter().zip(starts) {
            let mut arrays: Vec<Array> =
                bucket.children.iter().filter_map(|&child| messages[child].take()).collect();
            arrays.extend(
                bucket
                    .tables
                    .iter()
                    .map(|&table| compiler.add_table(&network.tables[table], network, &ranks)),
            );
            arrays.extend(start.map(|node| match compiler.lengths[node] {
                1 => (Support::one(), Operand::Node(node)),
                states => (
                    Support { scope: bucket.eliminated().into(), keys: (0..states as u64).collect() },
                    Operand::Node(node),
                ),
            }));
            messages.push(Some(compiler.eliminate(arrays, &ranks)?));
        }
        let mut total = (Support::one(), Operand::Node(0));
        for root in messages.into_iter().flatten() {
            total = compiler.multiply(total, root, false)?;
        }
        Ok(compiler.finish())
    }

    /// About how many products there would be if no table had a zero.
    pub fn dense_products(network: &Network, order: &[Variable], control: &Control) -> Result<f64, Stop> {
        let ranks = Ranks::new(&network.states, order);
        let tree = BucketTree::new(&network.tables, &ranks, None, control)?;
        Ok(tree.buckets.iter().map(|bucket| ranks.size(&bucket.clique)).sum::<f64>().max(tree.largest))
    }

    /// The number of values that one case takes.
    pub fn slots(&self) -> usize {
        self.nodes[self.nodes.len() - 1].end
    }

    pub fn bytes(&self) -> f64 {
        (8 * self.products + 4 * self.slots() + 8 * self.constants.len() + 100 * self.nodes.len()) as f64
    }

    /// The slots of a kept variable, one for each state.
    pub fn input(&self, variable: Variable) -> Option<Range<usize>> {
        Some(self.nodes[self.inputs[variable]?].clone())
    }

    fn input_count(&self) -> usize {
        self.nodes.len() - self.operations.len()
    }

    /// For each node, whether the way back to one of these variables leads through it.
    pub fn asked(&self, variables: impl Iterator<Item = Variable>) -> Vec<bool> {
        let mut asked = vec![false; self.input_count()];
        variables.filter_map(|variable| self.inputs[variable]).for_each(|node| asked[node] = true);
        for Operation { first, second, .. } in &self.operations {
            asked.push(asked[*first] || matches!(*second, Operand::Node(node) if asked[node]));
        }
        asked
    }
}

impl Compiler<'_> {
    fn add_table(&mut self, table: &Table, network: &Network, ranks: &Ranks) -> Array {
        let Circuit { constants, scale, .. } = &mut self.circuit;
        let (scope, first) = (ranks.of(&table.scope), constants.len());
        let all = self.packing.keys_of_entries(&table.scope, &network.states, &scope, ranks);
        let (keys, values): (Vec<u64>, Vec<f64>) = all
            .into_iter()
            .zip(table.values())
            .filter(|(_, log)| **log > LOG_ZERO)
            .map(|(key, log)| (key, (log - table.peak()).exp()))
            .unzip();
        constants.extend(values);
        // The subtraction rounds by half an ε of the range, and the exponential by one more.
        scale.allow(f64::EPSILON * (table.range() + 2.0));
        (Support { scope, keys }, Operand::Constants(first))
    }

    /// Multiplies a bucket's arrays, the two with the smallest product first, and sums out their last variable.
    fn eliminate(&mut self, mut arrays: Vec<Array>, ranks: &Ranks) -> Result<Array, Stop> {
        if arrays.len() == 1 {
            self.circuit.constants.push(1.0);
            arrays.push((Support::one(), Operand::Constants(self.circuit.constants.len() - 1)));
        }
        let is_node = |array: &Array| matches!(array.1, Operand::Node(_));
        // The smallest go last, and a node stands among those that are searched.
        arrays.sort_by_key(|array| std::cmp::Reverse(array.0.keys.len()));
        let smallest_node = arrays.remove(arrays.iter().rposition(is_node).expect("a bucket has a node"));
        arrays.push(smallest_node);
        loop {
            let searched = arrays.len().saturating_sub(MOST_SEARCHED)..arrays.len();
            let pairs = searched.clone().flat_map(|high| (searched.start..high).map(move |low| (low, high)));
            // About how many products there are, if the zeros of the two have nothing to do with each other.
            let size = |&(low, high): &(usize, usize)| {
                let (low, high) = (&arrays[low].0, &arrays[high].0);
                let shared: Ranked = Ranks::common(&low.scope, &high.scope);
                low.keys.len() as f64 * high.keys.len() as f64 / ranks.size(&shared)
            };
            let pairs = pairs.filter(|&(low, high)| is_node(&arrays[low]) || is_node(&arrays[high]));
            let best = pairs.map(|pair| (size(&pair), pair)).min_by(|a, b| a.0.total_cmp(&b.0));
            let (_, (low, high)) = best.expect("a node is searched");
            let (high, low) = (arrays.remove(high), arrays.remove(low));
            let product = self.multiply(low, high, arrays.is_empty())?;
            if arrays.is_empty() {
                return Ok(product);
            }
            arrays.push(product);
        }
    }

    fn multiply(&mut self, one: Array, other: Array, sums_last: bool) -> Result<Array, Stop> {
        let (first, second) = if matches!(one.1, Operand::Node(_)) { (one, other) } else { (other, one) };
        let Operand::Node(node) = first.1 else { unreachable!("one of the two is a node") };
        let most = self.most_listed - self.circuit.listed;
        let (support, products) = self.packing.join([&first.0, &second.0], sums_last, most, self.control)?;
        if support.keys.is_empty() {
            return Err(Stop::Impossible);
        }
        self.circuit.listed += products.pairs.len();
        self.circuit.operations.push(Operation { first: node, second: second.1, products });
        self.lengths.push(support.keys.len());
        Ok((support, Operand::Node(self.lengths.len() - 1)))
    }

    /// Drops the entries that Z does not depend on, and gives each node its slots.
    fn finish(self) -> Circuit {
        let Self { mut circuit, mut lengths, .. } = self;
        let inputs = lengths.len() - circuit.operations.len();
        let mut is_used: Vec<Vec<bool>> = vec![Vec::new(); lengths.len()];
        is_used[lengths.len() - 1] = vec![true];
        for (index, Operation { first, second, products }) in circuit.operations.iter_mut().enumerate().rev()
        {
            products.retain(&std::mem::take(&mut is_used[inputs + index]));
            let second = if let Operand::Node(node) = *second { Some(node) } else { None };
            // Along any one product, an operation multiplies once and adds on the way up and on the way back.
            let mut roundings = 4 + products.most_terms();
            for (side, node) in [Some(*first), second].into_iter().enumerate() {
                let Some(node) = node else { continue };
                let uses = products.uses(side, lengths[node]);
                roundings += uses.iter().copied().max().unwrap_or(0) as usize;
                if node >= inputs {
                    is_used[node] = uses.iter().map(|&count| count > 0).collect();
                    lengths[node] = products.renumber(side, &is_used[node]);
                }
            }
            circuit.scale.allow(f64::EPSILON * roundings as f64);
            circuit.products += products.pairs.len();
        }
        let mut end = 0;
        for length in lengths {
            circuit.nodes.push(end..end + length);
            end += length;
        }
        circuit
    }
}
