//! Backward sampling: undoes eliminations in reverse, and draws each variable given those drawn before it.
//!
//! The buckets of an order and the steps of presolve are undone in the same way. A block of draws is held as
//! one column for each variable of the network that presolve was given.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::Uniforms;
use boundwise_core::simd::{self, Math};
use boundwise_core::{Control, Stop, vectorized};
use boundwise_model::Variable;
use boundwise_tables::kernel::{self, Kernel, Term};
use boundwise_tables::table::{MOST_INDEXED_ENTRIES, TABLE_BYTES, Table, joint_states};

use crate::prepare::buckets::BucketTree;
use crate::prepare::network::Network;
use crate::prepare::order::Ranks;
use crate::prepare::presolve::{Change, Undo};

/// A conditional table is written out if it has no more entries than this, or than the tables that it is made of.
const SMALL_TABLE: f64 = 256.0;
/// Up to this many states are compared one by one, and more by bisection.
const MOST_SCANNED: usize = 16;

/// The columns that pick a row of a table, each with its stride.
type Index = Vec<(Variable, u32)>;

enum Source {
    /// For each row, the running totals of its probabilities, which end in exactly one.
    Totals(Index, Vec<f64>),
    /// Tables to multiply for each draw, each with the stride of the variable that is drawn.
    Tables(Vec<(Index, usize, Table)>),
}

enum Step {
    Draw {
        variable: Variable,
        states: usize,
        source: Source,
    },
    /// The variable has the state `image[s]` where `from` has the state s.
    Map {
        variable: Variable,
        from: Variable,
        image: Vec<u32>,
    },
}

pub struct Draws {
    steps: Vec<Step>,
    /// How many draws are expected. With few, tables are not worth writing out.
    count: f64,
}

/// The messages of exact backward sampling along an order, before they are worked out.
pub struct Backward {
    ranks: Ranks,
    tree: BucketTree,
    pub bytes: f64,
    pub work: f64,
}

impl Backward {
    pub fn new(network: &Network, order: &[Variable], control: &Control) -> Result<Self, Stop> {
        let ranks = Ranks::new(&network.states, order);
        let tree = BucketTree::new(&network.tables, &ranks, None, control)?;
        let unless_too_large = if tree.largest > MOST_INDEXED_ENTRIES { f64::INFINITY } else { 0.0 };
        let bytes: f64 =
            tree.buckets.iter().map(|bucket| 8.0 * ranks.size(bucket.message()) + TABLE_BYTES).sum();
        let work: f64 = tree.buckets.iter().map(|bucket| kernel::work(ranks.size(&bucket.clique))).sum();
        Ok(Self { bytes: bytes + unless_too_large, work: work + bytes / 2.0 + unless_too_large, ranks, tree })
    }
}

impl Draws {
    pub fn new(count: f64) -> Self {
        Self { steps: Vec::new(), count }
    }

    /// Draws the variables of a component exactly. It fails if the component has no mass.
    pub fn add_exact(&mut self, network: Network, plan: Backward, control: &Control) -> Result<(), Stop> {
        let (kernel, first) = (Kernel { states: &network.states, control }, self.steps.len());
        let mut tables: Vec<Option<Table>> = network.tables.into_iter().map(Some).collect();
        let mut messages: Vec<Option<Table>> = Vec::new();
        for bucket in &plan.tree.buckets {
            let mut inputs: Vec<Table> =
                bucket.tables.iter().filter_map(|&table| tables[table].take()).collect();
            inputs.extend(bucket.children.iter().filter_map(|&child| messages[child].take()));
            let message = kernel.sum(
                &Vec::from_iter(inputs.iter().map(Term::from)),
                &plan.ranks.variables(bucket.message()),
            )?;
            if message.is_zero() {
                return Err(Stop::Impossible);
            }
            messages.push(Some(message));
            self.add_draw(kernel, plan.ranks.variable(bucket.eliminated()[0]), inputs, &network.origins)?;
        }
        self.steps[first..].reverse();
        Ok(())
    }

    /// Draws a variable that is in no table.
    pub fn add_uniform(&mut self, variable: Variable, states: usize) {
        let totals = (1..=states).map(|state| state as f64 / states as f64).collect();
        self.steps.push(Step::Draw { variable, states, source: Source::Totals(Vec::new(), totals) });
    }

    /// Draws the variables that presolve took out, and gives all variables back their first states.
    pub fn add_undo(&mut self, undo: Undo, control: &Control) -> Result<(), Stop> {
        let Undo { changes, origins, mut states } = undo;
        let map = |variable: Variable, from: Variable, image: Vec<usize>| Step::Map {
            variable: origins[variable],
            from: origins[from],
            image: image.into_iter().map(|state| state as u32).collect(),
        };
        for change in changes.into_iter().rev() {
            control.check()?;
            match change {
                Change::Restricted { variable, states: before, kept } => {
                    states[variable] = before;
                    self.steps.push(map(variable, variable, kept));
                }
                Change::Merged { gone, kept, image } => {
                    states[gone] = image.len();
                    self.steps.push(map(gone, kept, image));
                }
                Change::Eliminated { variable, states: before, tables } => {
                    states[variable] = before;
                    self.add_draw(Kernel { states: &states, control }, variable, tables, &origins)?;
                }
            }
        }
        Ok(())
    }

    /// Gives a variable of one state its observed state.
    pub fn add_observed(&mut self, variable: Variable, state: usize) {
        self.steps.push(Step::Map { variable, from: variable, image: vec![state as u32] });
    }

    fn add_draw(
        &mut self,
        kernel: Kernel,
        variable: Variable,
        tables: Vec<Table>,
        origins: &[Variable],
    ) -> Result<(), Stop> {
        let states = kernel.states[variable];
        let index = |table: &Table| {
            let axes = table.scope.iter().zip(table.strides(kernel.states));
            let (own, others): (Vec<_>, Vec<_>) = axes.partition(|(axis, _)| **axis == variable);
            (others.into_iter().map(|(&axis, stride)| (origins[axis], stride as u32)).collect(), own[0].1)
        };
        let mut scope: Vec<Variable> = tables
            .iter()
            .flat_map(|table| &table.scope)
            .copied()
            .filter(|&other| other != variable)
            .collect();
        scope.sort_unstable();
        scope.dedup();
        scope.push(variable);
        let (size, held) = (
            joint_states(kernel.states, &scope),
            tables.iter().map(|table| table.values().len()).sum::<usize>(),
        );
        let source = if size <= SMALL_TABLE.max(held as f64).min(self.count * states as f64) {
            let product = kernel.sum(&Vec::from_iter(tables.iter().map(Term::from)), &scope)?;
            let mut totals = product.values().to_vec();
            vectorized!(|math| for row in totals.chunks_exact_mut(states) {
                to_totals(math, row);
            });
            Source::Totals(index(&product).0, totals)
        } else {
            Source::Tables(
                tables
                    .into_iter()
                    .map(|table| (index(&table), table))
                    .map(|((rows, stride), table)| (rows, stride, table))
                    .collect(),
            )
        };
        self.steps.push(Step::Draw { variable: origins[variable], states, source });
        Ok(())
    }

    /// Counted work for one draw.
    pub fn work(&self) -> f64 {
        let work = |step: &Step| match step {
            Step::Draw { states, source: Source::Tables(tables), .. } => {
                (states * (8 + 2 * tables.len())) as f64
            }
            _ => 4.0,
        };
        self.steps.iter().map(work).sum()
    }

    /// Completes a block of `size` draws. The columns that no step fills must hold their states, and the
    /// others zeros.
    pub fn run(
        &self,
        columns: &mut [u32],
        size: usize,
        uniforms: &mut Uniforms,
        control: &Control,
    ) -> Result<(), Stop> {
        let (mut targets, mut rows, mut logs) = (vec![0.0; size], vec![0; size], Vec::new());
        let column = |variable: Variable| variable * size..(variable + 1) * size;
        for steps in self.steps.chunks(256) {
            control.check()?;
            vectorized!(|math| for step in steps {
                match step {
                    Step::Map { variable, from, image } => {
                        for (at, source) in column(*variable).zip(column(*from)) {
                            columns[at] = image[columns[source] as usize];
                        }
                    }
                    Step::Draw { variable, states, source: Source::Totals(index, totals) } => {
                        uniforms.fill(&mut targets);
                        find_rows(index, columns, &mut rows);
                        for ((state, &row), &target) in
                            columns[column(*variable)].iter_mut().zip(&rows).zip(&targets)
                        {
                            *state = pick(&totals[row as usize..][..*states], target);
                        }
                    }
                    Step::Draw { variable, states, source: Source::Tables(tables) } => {
                        uniforms.fill(&mut targets);
                        logs.clear();
                        logs.resize(size * states, 0.0);
                        for (index, stride, table) in tables {
                            find_rows(index, columns, &mut rows);
                            let (values, peak) = (table.values(), table.peak());
                            for (logs, &row) in logs.chunks_exact_mut(*states).zip(&rows) {
                                for (state, log) in logs.iter_mut().enumerate() {
                                    *log += values[row as usize + state * stride] - peak;
                                }
                            }
                        }
                        for ((state, row), &target) in columns[column(*variable)]
                            .iter_mut()
                            .zip(logs.chunks_exact_mut(*states))
                            .zip(&targets)
                        {
                            to_totals(math, row);
                            *state = pick(row, target);
                        }
                    }
                }
            });
        }
        Ok(())
    }
}

#[inline(always)]
fn find_rows(index: &Index, columns: &[u32], rows: &mut [u32]) {
    rows.fill(0);
    for &(variable, stride) in index {
        let states = &columns[variable * rows.len()..];
        for (row, state) in rows.iter_mut().zip(states) {
            *row += state * stride;
        }
    }
}

/// From logarithms to running totals. A row of zeros, which only a draw of no weight can reach, picks state 0.
#[inline(always)]
fn to_totals<const FUSED: bool>(math: Math<FUSED>, row: &mut [f64]) {
    let (peak, mut total) = (simd::reduce(row, LOG_ZERO, |log| log, simd::max), 0.0);
    for value in row.iter_mut() {
        total += math.exp(*value - peak);
        *value = total;
    }
    for value in row {
        *value = if total > 0.0 { *value / total } else { 1.0 };
    }
}

/// The first state whose running total passes `target`, which is below one. It never has a probability of zero.
#[inline(always)]
fn pick(totals: &[f64], target: f64) -> u32 {
    match *totals {
        [first, _] => u32::from(first <= target),
        _ if totals.len() <= MOST_SCANNED => totals.iter().map(|&total| u32::from(total <= target)).sum(),
        _ => totals.partition_point(|&total| total <= target) as u32,
    }
}
