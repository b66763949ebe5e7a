//! Groups the steps of an elimination into chains that the tiled kernel does in one call.
//!
//! Only a chain's last message is ever whole in memory. Dynamic programming over the tree of steps
//! puts the ends of chains where the messages are small.

use boundwise_core::{Control, Stop, threads};

use super::steps::{LEAST_TILED, Step};
use crate::prepare::network::Network;
use crate::prepare::order::{Ranked, Ranks};
use boundwise_model::Variable;
use boundwise_tables::kernel::tiled::{ENTRY_WORK, READ_WORK, STAGE_WORK, Stage, Tiling, WRITE_WORK};
use boundwise_tables::kernel::{self, Reduce};
use boundwise_tables::table::Table;

/// The least joint states that all messages of a chain share, and the most that a clique has beside.
const LEAST_COMMON: f64 = 24.0;
const MOST_ROWS: f64 = 2048.0;
const MOST_STAGES: usize = 40;
const CHAINS_IN_A_TASK: usize = 4;

/// One call of a kernel. Inputs number the network's tables first, and then the calls.
#[derive(Debug, Clone)]
pub struct Call {
    pub inputs: Vec<usize>,
    pub keep: Vec<Variable>,
    pub chain: Option<(Vec<Stage>, Tiling)>,
    pub reduce: Reduce,
    pub work: f64,
}

impl Call {
    /// The calls whose messages it reads, in a network of `count` tables.
    pub fn children(&self, count: usize) -> impl Iterator<Item = usize> {
        self.inputs.iter().filter_map(move |input| input.checked_sub(count))
    }

    /// Its inputs, given the messages of its children.
    pub fn tables<'a>(&self, network: &'a Network, received: &'a [Table]) -> Vec<&'a Table> {
        let mut received = received.iter();
        self.inputs
            .iter()
            .filter_map(|&input| network.tables.get(input).or_else(|| received.next()))
            .collect()
    }

    /// The memory that it needs beside its inputs and its message.
    pub fn scratch_bytes(&self) -> f64 {
        self.chain.as_ref().map_or(0.0, |(_, tiling)| tiling.bytes)
    }
}

struct Grouping<'a> {
    ranks: &'a Ranks,
    steps: &'a [Step],
    tables: Vec<Ranked>,
    ranges: Vec<f64>,
    mean_range: f64,
    /// The entries of each table and then of each step's message, and those of each step's clique.
    sizes: Vec<f64>,
    cliques: Vec<f64>,
    /// For each step: the least work for its subtree, and the chain that it then ends, if any.
    best: Vec<(f64, Vec<usize>)>,
}

pub fn calls(
    network: &Network,
    states: &[usize],
    ranks: &Ranks,
    steps: &[Step],
    control: &Control,
) -> Result<Vec<Call>, Stop> {
    let tables: Vec<Ranked> = network.tables.iter().map(|table| ranks.of(&table.scope)).collect();
    let ranges: Vec<f64> = network.tables.iter().map(Table::range).collect();
    let mean_range = ranges.iter().sum::<f64>() / ranges.len() as f64;
    let sizes = network.tables.iter().map(|table| table.values().len() as f64);
    let sizes = sizes.chain(steps.iter().map(|step| ranks.size(step.message()))).collect();
    let cliques = steps.iter().map(|step| ranks.size(&step.clique)).collect();
    let best = Vec::with_capacity(steps.len());
    let mut grouping = Grouping { ranks, steps, tables, ranges, mean_range, sizes, cliques, best };
    for index in 0..steps.len() {
        control.check()?;
        grouping.best.push(grouping.cheapest(index));
    }
    let mut is_inside = vec![false; steps.len()];
    for index in (0..steps.len()).rev() {
        if !is_inside[index] {
            grouping.best[index].1.iter().skip(1).for_each(|&member| is_inside[member] = true);
        }
    }
    let count = network.tables.len();
    let mut numbers: Vec<usize> = (0..count + steps.len()).collect();
    let ends: Vec<usize> = (0..steps.len()).filter(|&index| !is_inside[index]).collect();
    ends.iter().zip(count..).for_each(|(&index, number)| numbers[count + index] = number);
    let call = |place: usize| {
        control.check()?;
        let mut call = grouping.call(ends[place], states);
        call.inputs.iter_mut().for_each(|input| *input = numbers[*input]);
        Ok(call)
    };
    // Choosing the tiles of a chain takes far longer than listing a plain call.
    let chains = ends.iter().filter(|&&index| !grouping.best[index].1.is_empty()).count();
    threads::tabulate(ends.len(), (CHAINS_IN_A_TASK * ends.len() / chains.max(1)).max(1), call)
        .into_iter()
        .collect()
}

impl Grouping<'_> {
    fn step_of(&self, input: usize) -> Option<usize> {
        input.checked_sub(self.tables.len())
    }

    fn scope(&self, input: usize) -> &[u32] {
        self.step_of(input).map_or_else(|| &self.tables[input][..], |step| self.steps[step].message())
    }

    /// A table's range, or a guess at a message's.
    fn range(&self, input: usize) -> f64 {
        self.ranges.get(input).copied().unwrap_or(0.5 * self.mean_range * self.scope(input).len() as f64)
    }

    fn work_below(&self, input: usize) -> f64 {
        self.step_of(input).map_or(0.0, |step| self.best[step].0)
    }

    /// Grows a chain down from a step, by the largest message first.
    fn cheapest(&self, root: usize) -> (f64, Vec<usize>) {
        let (top, sent) = (&self.steps[root], &self.sizes[self.tables.len()..]);
        let below: f64 = top.inputs.iter().map(|&input| self.work_below(input)).sum();
        let (mut least, mut length) = (kernel::work(self.cliques[root]) + below, 0);
        if self.cliques[root] < LEAST_TILED {
            return (least, Vec::new());
        }
        let (mut members, mut open) = (Vec::new(), vec![root]);
        let (mut common, mut shared, mut largest) = (top.message().to_vec(), Vec::new(), 0.0f64);
        let mut work = WRITE_WORK * sent[root] + 4.0 * STAGE_WORK;
        while let Some(next) = open.pop().filter(|_| members.len() < MOST_STAGES) {
            let (step, clique) = (&self.steps[next], self.cliques[next]);
            shared.clone_from(&common);
            let mut rest = step.message().iter().peekable();
            shared.retain(|rank| {
                while rest.next_if(|&other| other < rank).is_some() {}
                rest.peek() == Some(&rank)
            });
            if self.ranks.size(&shared) < LEAST_COMMON.max(largest.max(clique) / MOST_ROWS) {
                continue;
            }
            std::mem::swap(&mut common, &mut shared);
            largest = largest.max(clique);
            let outside = |input: usize| self.work_below(input) + READ_WORK * self.sizes[input];
            work += STAGE_WORK
                + 2.0 * ENTRY_WORK * clique
                + step.inputs.iter().map(|&input| outside(input)).sum::<f64>();
            work -= if next == root { 0.0 } else { outside(self.tables.len() + next) };
            members.push(next);
            if work < least {
                (least, length) = (work, members.len());
            }
            let below = step.inputs.iter().filter_map(|&input| self.step_of(input));
            open.extend(
                below.filter(|&step| {
                    self.steps[step].reduce == top.reduce && self.cliques[step] >= LEAST_TILED
                }),
            );
            open.sort_by(|&a, &b| sent[a].total_cmp(&sent[b]));
        }
        members.truncate(length);
        (least, members)
    }

    fn call(&self, root: usize, states: &[usize]) -> Call {
        // A variable of the cutset has one state, and is in no table.
        let variables = |scope: &[u32]| -> Vec<Variable> {
            self.ranks.variables(scope).into_iter().filter(|&variable| states[variable] > 1).collect()
        };
        let (top, mut members) = (&self.steps[root], self.best[root].1.clone());
        let keep = variables(top.message());
        if members.is_empty() {
            let work = kernel::work(self.ranks.size(&top.clique));
            return Call { inputs: top.inputs.clone(), keep, chain: None, reduce: top.reduce, work };
        }
        members.sort_unstable();
        let place = |input: usize| self.step_of(input).and_then(|step| members.binary_search(&step).ok());
        let mut inputs: Vec<usize> =
            members.iter().flat_map(|&step| &self.steps[step].inputs).copied().collect();
        inputs.retain(|&input| place(input).is_none());
        let (mut stages, mut results, mut read) = (Vec::<Stage>::new(), Vec::new(), 0..);
        for step in members.iter().map(|&member| &self.steps[member]) {
            let (keep, summed) = (variables(step.message()), variables(&step.clique[step.kept..]));
            let operand = |&input: &usize| place(input).map(|place| results[place]).or_else(|| read.next());
            let operands: Vec<usize> = step.inputs.iter().filter_map(operand).collect();
            let latest = inputs.len() + stages.len() - 1;
            match stages.last_mut() {
                // A plain sum of the latest stage becomes part of it.
                Some(stage) if operands == [latest] => {
                    stage.keep = keep;
                    stage.summed = [&summed[..], &stage.summed].concat();
                }
                _ => stages.push(Stage { operands, keep, summed }),
            }
            results.push(inputs.len() + stages.len() - 1);
        }
        let scopes: Vec<Vec<Variable>> = inputs.iter().map(|&input| variables(self.scope(input))).collect();
        // Maxima cannot underflow, so wide ranges do not slow them.
        let ranges =
            inputs.iter().filter(|_| top.reduce == Reduce::Sum).map(|&input| self.range(input)).sum();
        let tiling = Tiling::new(states, &scopes, &stages, ranges);
        Call { inputs, keep, reduce: top.reduce, work: tiling.work, chain: Some((stages, tiling)) }
    }
}
