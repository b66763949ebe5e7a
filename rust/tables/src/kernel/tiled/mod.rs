//! Several eliminations in a row, on one tile at a time, so that the messages between them never
//! leave the cache and need no logarithms.
//!
//! Some variables are in every message of the chain. A few of those fill the lanes of the vectors,
//! and others are sliced: each of their joint states is one tile. A tile is worked out in plain
//! numbers when the ranges of the tables rule out underflow and overflow, and in logarithms otherwise.

mod replies;
mod rows;
mod tiling;

use std::sync::{Mutex, PoisonError};

use boundwise_core::{Stop, threads, vectorized};

use super::layout::offsets;
use super::scratch::Scratch;
use super::term::Short;
use super::{Kernel, Reduce, storage};
use crate::spares::Spares;
use crate::table::{Extent, Table, joint_states, strides};
use boundwise_model::Variable;
pub use replies::Replies;
use rows::{Blocks, Domain, LANES, Row, View};
use tiling::{BUSY_TILES, MOST_LOG};
pub use tiling::{ENTRY_WORK, READ_WORK, STAGE_WORK, Stage, Tiling, WRITE_WORK};

/// The entries that one parallel task covers, if tiles are that small.
const TASK_ENTRIES: f64 = 4e5;
/// More threads than were planned for may work on tiles while each needs no more than this, much like its stack.
const THREAD_BYTES: f64 = 1e6;
/// The rows of a shared table that one task fills.
const TASK_ROWS: usize = 1024;
/// Sorting an output into a block repays only if it gets this many terms over all tiles.
const LEAST_BLOCKED: f64 = 64.0;

/// Where an operand's values are while a tile is worked out.
enum Place {
    /// The table has no lane variable.
    Scalars(Vec<f64>),
    /// Rows for all tiles, because many tiles read each of them.
    Shared(Scratch),
    /// Rows for this tile alone, in a buffer of the task.
    Buffer(usize),
}

struct Operand {
    place: Place,
    /// The stride of each of its variables but those of the lanes.
    strides: Vec<(Variable, usize)>,
    /// The stride of each sliced variable.
    sliced: Short<usize>,
}

/// A table's entries for the rows of a buffer.
struct Load<'a> {
    table: &'a Table,
    buffer: usize,
    sliced: Short<usize>,
    lanes: Vec<u32>,
    rows: Vec<u32>,
}

/// A stage, with the offsets of its outputs and of its summed states in each operand.
struct Step<'a> {
    loads: Vec<Load<'a>>,
    reads: Vec<(usize, Vec<u32>, Vec<u32>)>,
    blocks: Option<Blocks>,
    buffer: usize,
}

/// One of `count` rows that the lanes fill.
struct Part {
    index: usize,
    count: usize,
    lanes: std::ops::Range<usize>,
}

struct Program<'a> {
    kernel: Kernel<'a>,
    spares: &'a Spares,
    tiling: &'a Tiling,
    domain: Domain,
    operands: Vec<Operand>,
    steps: Vec<Step<'a>>,
    /// The rows of each buffer.
    buffers: Vec<usize>,
    /// What the result's logarithms lack, for tables taken relative to their peaks.
    offset: f64,
}

impl Kernel<'_> {
    /// The result of the last stage, with its axes in an order that suits the tiling. All stages sum,
    /// unless `reduce` is [`Reduce::Max`].
    pub fn chain(
        self,
        tables: &[&Table],
        (stages, tiling): (&[Stage], &Tiling),
        reduce: Reduce,
        spare: Option<Table>,
        spares: &Spares,
    ) -> Result<Table, Stop> {
        let size = |variables: &[Variable]| joint_states(self.states, variables);
        let scope =
            [&tiling.sliced[..], &tiling.inner(&stages[stages.len() - 1].keep), &tiling.lanes].concat();
        let mut values = storage(size(&scope) as usize, spare)?;
        let growth = stages.iter().map(|stage| size(&stage.summed).ln()).sum();
        let program = Program::new(self, spares, tables, stages, tiling, reduce, growth)?;
        let (tiles, entries) =
            (size(&tiling.sliced), stages.iter().map(|stage| size(&stage.keep) * size(&stage.summed)));
        let least = (TASK_ENTRIES * tiles / entries.sum::<f64>()).ceil() as usize;
        let length = values.len() / tiles as usize;
        let extents = program.side_by_side(
            values.chunks_mut(least * length).enumerate(),
            |buffers, (task, outputs)| {
                outputs
                    .chunks_mut(length)
                    .zip(task * least..)
                    .try_fold(Extent::EMPTY, |extent, (output, tile)| {
                        Ok(extent.join(program.run(tile, buffers, output)?))
                    })
            },
        )?;
        let extent = Extent::of_all(extents);
        let summands = stages.iter().map(|stage| size(&stage.summed)).sum();
        Ok(Table { scope, values, extent, rounding: rounding(tables, stages.len(), summands) })
    }
}

/// As in the plain kernel, but for more operations: each table is centred and converted, each stage
/// multiplies and reduces, and no number on the way is larger than twice the tables' magnitudes.
fn rounding(tables: &[&Table], stages: usize, summands: f64) -> f64 {
    let magnitude: f64 = tables.iter().map(|table| 2.0 * table.magnitude()).sum();
    let operations = (2 * (tables.len() + 2 * stages) + 16) as f64;
    f64::EPSILON * (operations * (magnitude + 32.0) + 6.0 * summands)
}

/// The middle of a table's range, which is one in plain numbers.
fn centre(table: &Table) -> f64 {
    table.peak() - table.range() / 2.0
}

fn strides_of(states: &[usize], scope: &[Variable]) -> Vec<(Variable, usize)> {
    scope.iter().copied().zip(strides(states, scope)).collect()
}

fn stride_in(strides: &[(Variable, usize)], variable: Variable) -> usize {
    strides.iter().find(|(known, _)| *known == variable).map_or(0, |(_, stride)| *stride)
}

impl<'a> Program<'a> {
    /// Summing makes no number larger by more than the factor e^`growth`.
    fn new(
        kernel: Kernel<'a>,
        spares: &'a Spares,
        tables: &[&'a Table],
        stages: &[Stage],
        tiling: &'a Tiling,
        reduce: Reduce,
        growth: f64,
    ) -> Result<Self, Stop> {
        let reach: f64 = tables.iter().map(|table| table.range() / 2.0).sum();
        let mut program = Self {
            kernel,
            spares,
            tiling,
            domain: match reduce {
                Reduce::Max => Domain::Max,
                _ if reach + growth <= MOST_LOG => Domain::Plain,
                _ => Domain::Log,
            },
            operands: Vec::new(),
            steps: Vec::new(),
            buffers: Vec::new(),
            offset: tables.iter().map(|table| centre(table) - table.peak()).sum(),
        };
        let tiles = joint_states(kernel.states, &tiling.sliced);
        // Operands are numbered afresh, in the order of their first use.
        let (mut numbers, mut free) = (vec![None; tables.len()], Vec::new());
        for (index, stage) in stages.iter().enumerate() {
            let (mut loads, mut operands) = (Vec::new(), Vec::new());
            for &operand in &stage.operands {
                let number = match numbers[operand] {
                    Some(number) => number,
                    None => program.add_table(tables[operand], &mut loads, &mut free)?,
                };
                operands.push(*numbers[operand].insert(number));
            }
            let inner = tiling.inner(&stage.keep);
            let read = |&operand: &usize| {
                let strides = &program.operands[operand].strides;
                (operand, program.offsets(&inner, strides), program.offsets(&stage.summed, strides))
            };
            let mut reads: Vec<_> = operands.iter().map(read).collect();
            // First comes the vector whose rows serve the most outputs.
            reads.sort_by_cached_key(|(operand, outputs, _)| {
                let is_scalar = matches!(program.operands[*operand].place, Place::Scalars(_));
                (is_scalar, outputs.iter().filter(|&&offset| offset > 0).count())
            });
            let blocks = (reads.len() == 2
                && joint_states(kernel.states, &stage.summed) * tiles >= LEAST_BLOCKED)
                .then(|| Blocks::new(&reads[0].1))
                .flatten();
            let buffer = program.add_buffer(&inner, &mut free);
            numbers.push(Some(program.operands.len() - 1));
            for &operand in stage.operands.iter().chain(&[tables.len() + index]) {
                let is_read_later = stages[index + 1..].iter().any(|later| later.operands.contains(&operand));
                if let Some(number) = numbers[operand].filter(|_| !is_read_later)
                    && let Place::Buffer(used) = program.operands[number].place
                {
                    free.push(used);
                }
            }
            program.steps.push(Step { loads, reads, blocks, buffer });
        }
        Ok(program)
    }

    /// The offset of each joint state of some variables.
    fn offsets(&self, variables: &[Variable], strides: &[(Variable, usize)]) -> Vec<u32> {
        let axes =
            variables.iter().map(|&variable| (self.kernel.states[variable], stride_in(strides, variable)));
        offsets(axes, joint_states(self.kernel.states, variables) as usize).into_vec()
    }

    fn sliced(&self, strides: &[(Variable, usize)]) -> Short<usize> {
        self.tiling.sliced.iter().map(|&variable| stride_in(strides, variable)).collect()
    }

    fn add_operand(&mut self, place: Place, scope: &[Variable]) {
        let strides = strides_of(self.kernel.states, scope);
        self.operands.push(Operand { place, sliced: self.sliced(&strides), strides });
    }

    /// Adds an operand that lives in a buffer, and returns the buffer.
    fn add_buffer(&mut self, scope: &[Variable], free: &mut Vec<usize>) -> usize {
        let buffer = free.pop().unwrap_or(self.buffers.len());
        self.buffers.resize(self.buffers.len().max(buffer + 1), 0);
        self.buffers[buffer] = self.buffers[buffer].max(joint_states(self.kernel.states, scope) as usize);
        self.add_operand(Place::Buffer(buffer), scope);
        buffer
    }

    fn add_table(
        &mut self,
        table: &'a Table,
        loads: &mut Vec<Load<'a>>,
        free: &mut Vec<usize>,
    ) -> Result<usize, Stop> {
        let (Kernel { states, control }, tiling, domain) = (self.kernel, self.tiling, self.domain);
        let strides = strides_of(states, &table.scope);
        if !tiling.fills_lanes(&table.scope) {
            let mut values = table.values().to_vec();
            vectorized!(|math| domain.enter(math, &mut values, centre(table)));
            self.add_operand(Place::Scalars(values), &table.scope);
        } else if tiling.shares(states, &table.scope) {
            let scope: Vec<Variable> =
                table.scope.iter().copied().filter(|v| !tiling.lanes.contains(v)).collect();
            let (offsets, lanes) = (self.offsets(&scope, &strides), self.offsets(&tiling.lanes, &strides));
            let mut values =
                Scratch::borrowed(offsets.len() * lanes.len().next_multiple_of(LANES), self.spares)?;
            let parts = values.as_chunks_mut().0.chunks_mut(offsets.len()).zip(lanes.chunks(LANES));
            let tasks = parts.flat_map(|(rows, lanes)| {
                rows.chunks_mut(TASK_ROWS).zip(offsets.chunks(TASK_ROWS)).map(move |rows| (rows, lanes))
            });
            threads::try_map(tasks, |((rows, offsets), lanes)| {
                domain.load(rows, table.values(), offsets, lanes, centre(table));
                control.check()
            })?;
            self.add_operand(Place::Shared(values), &scope);
        } else {
            let (inner, lanes) = (tiling.inner(&table.scope), self.offsets(&tiling.lanes, &strides));
            let (rows, buffer) = (self.offsets(&inner, &strides), self.add_buffer(&inner, free));
            loads.push(Load { table, buffer, sliced: self.sliced(&strides), lanes, rows });
        }
        Ok(self.operands.len() - 1)
    }

    /// Runs `task` on each item, with buffers for a tile. Those of many threads stay within the memory that was counted.
    fn side_by_side<T: Send, R: Send>(
        &self,
        items: impl ExactSizeIterator<Item = T>,
        task: impl Fn(&mut [&mut [Row]], T) -> Result<R, Stop> + Sync,
    ) -> Result<Vec<R>, Stop> {
        let (threads, bytes) =
            (threads::count() as f64, self.buffers.iter().sum::<usize>() * size_of::<Row>());
        let busy = BUSY_TILES + threads * THREAD_BYTES / bytes as f64;
        let length = if threads > busy { items.len().div_ceil(busy as usize) } else { 1 };
        let mut items = items.peekable();
        let runs = std::iter::from_fn(|| {
            items.peek().is_some().then(|| Vec::from_iter(items.by_ref().take(length)))
        });
        let shelf = Mutex::new(Vec::new());
        let idle = || shelf.lock().unwrap_or_else(PoisonError::into_inner);
        let results = threads::try_map(runs, |run| {
            let used = idle().pop();
            let mut scratch =
                used.map_or_else(|| Scratch::borrowed(bytes / size_of::<f64>(), self.spares), Ok)?;
            let mut rest = scratch.as_chunks_mut().0;
            let mut buffers: Vec<&mut [Row]> =
                self.buffers.iter().filter_map(|&rows| rest.split_off_mut(..rows)).collect();
            let results: Result<Vec<R>, Stop> =
                run.into_iter().map(|item| task(&mut buffers, item)).collect();
            idle().push(scratch);
            results
        })?;
        idle().drain(..).for_each(|scratch| scratch.give_back(self.spares));
        Ok(results.into_iter().flatten().collect())
    }

    /// The state of each sliced variable in a tile.
    fn fixed_in(&self, mut tile: usize) -> Vec<usize> {
        let mut fixed = vec![0; self.tiling.sliced.len()];
        for (state, &variable) in fixed.iter_mut().zip(&self.tiling.sliced).rev() {
            (tile, *state) = (tile / self.kernel.states[variable], tile % self.kernel.states[variable]);
        }
        fixed
    }

    /// The lanes are worked on in parts of one row each.
    fn parts(&self) -> impl Iterator<Item = Part> + use<> {
        let width = joint_states(self.kernel.states, &self.tiling.lanes) as usize;
        let count = width.div_ceil(LANES);
        (0..count).map(move |index| Part {
            index,
            count,
            lanes: index * LANES..width.min((index + 1) * LANES),
        })
    }

    /// Fills the output of one tile, a row of lanes at a time.
    fn run(&self, tile: usize, buffers: &mut [&mut [Row]], output: &mut [f64]) -> Result<Extent, Stop> {
        let (fixed, last) = (self.fixed_in(tile), self.steps[self.steps.len() - 1].buffer);
        let width = joint_states(self.kernel.states, &self.tiling.lanes) as usize;
        for part in self.parts() {
            self.kernel.control.check()?;
            for step in &self.steps {
                self.run_step(step, &fixed, &part, buffers);
            }
            self.domain.leave(buffers[last], output, (part.lanes, width), self.offset);
        }
        Ok(vectorized!(|_| Extent::of(output)))
    }

    fn run_step(&self, step: &Step, fixed: &[usize], part: &Part, buffers: &mut [&mut [Row]]) {
        for Load { table, buffer, sliced, lanes, rows } in &step.loads {
            let (values, target) = (&table.values()[start(fixed, sliced)..], &mut buffers[*buffer]);
            self.domain.load(
                &mut target[..rows.len()],
                values,
                rows,
                &lanes[part.lanes.clone()],
                centre(table),
            );
        }
        let result = std::mem::take(&mut buffers[step.buffer]);
        let (mut vectors, mut scalars) = (Short::new(), Short::new());
        for (operand, outputs, summed) in &step.reads {
            let Operand { place, sliced, .. } = &self.operands[*operand];
            match place {
                Place::Scalars(values) => {
                    scalars.push(View { values: &values[start(fixed, sliced)..], outputs, summed })
                }
                Place::Shared(values) => {
                    let rows: &[Row] = values.as_chunks().0;
                    let values = &rows[rows.len() / part.count * part.index + start(fixed, sliced)..];
                    vectors.push(View { values, outputs, summed });
                }
                Place::Buffer(buffer) => vectors.push(View { values: &*buffers[*buffer], outputs, summed }),
            }
        }
        self.domain.eliminate(result, &vectors, &scalars, step.blocks.as_ref());
        drop(vectors);
        buffers[step.buffer] = result;
    }
}

impl Drop for Program<'_> {
    fn drop(&mut self) {
        for operand in self.operands.drain(..) {
            if let Place::Shared(scratch) = operand.place {
                scratch.give_back(self.spares);
            }
        }
    }
}

/// Where a tile's entries begin in an operand with these strides of the sliced variables.
fn start(fixed: &[usize], sliced: &[usize]) -> usize {
    fixed.iter().zip(sliced).map(|(state, stride)| state * stride).sum()
}
