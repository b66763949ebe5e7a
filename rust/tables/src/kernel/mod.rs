//! The fused kernel that multiplies tables and eliminates variables. It is behind exact elimination, mini-buckets and the junction tree.
//!
//! The product table is never built: a block of it at a time lives in the first-level cache, as
//! rows of contiguous lanes. Each output entry is summed by one thread in a fixed order, so results
//! do not depend on the thread count.

mod ahead;
mod elementary;
mod layout;
mod product;
mod room;
mod scratch;
mod sums;
mod term;
pub mod tiled;
#[cfg(target_arch = "x86_64")]
mod windows;

use boundwise_core::simd::Math;
use boundwise_core::{Control, Stop, threads, vectorized};

use crate::storage::Storage;
use crate::table::{Extent, Table, joint_states};
use ahead::Ahead;
use boundwise_model::Variable;
use layout::Layout;
use product::Product;
use sums::{Sums, write_logs};
use term::Short;
pub use term::{Reduce, Term};

/// The entries of the product that one parallel task covers, if the output allows so few.
const TASK_ENTRIES: usize = 1 << 13;

/// Counted work, in rough nanoseconds, of one call on a product of so many entries.
pub fn work(entries: f64) -> f64 {
    2000.0 + 2.5 * entries
}

/// What every call needs: the number of states of each variable, and when to give up.
#[derive(Clone, Copy)]
pub struct Kernel<'a> {
    pub states: &'a [usize],
    pub control: &'a Control,
}

impl Kernel<'_> {
    /// Multiplies the terms and sums out all their variables but `keep`, the result's scope.
    pub fn sum(self, terms: &[Term], keep: &[Variable]) -> Result<Table, Stop> {
        self.eliminate(terms, keep, Reduce::Sum, None)
    }

    /// Like [`Self::sum`], with any reduction. A `spare` table of the right size is written over.
    pub fn eliminate(
        self,
        terms: &[Term],
        keep: &[Variable],
        reduce: Reduce,
        spare: Option<Table>,
    ) -> Result<Table, Stop> {
        let summed = summed_variables(terms, keep);
        let last = self.postponed(keep, &summed);
        if last.is_empty() {
            return self.run(terms, keep, &summed, reduce, 0.0, spare);
        }
        let rest: Short<_> = summed.iter().copied().filter(|variable| !last.contains(variable)).collect();
        let wider = [keep, &last].concat();
        let partial = self.run(terms, &wider, &rest, reduce, 0.0, None)?;
        let mut table = self.run(&[(&partial).into()], keep, &last, reduce, partial.peak(), spare)?;
        table.rounding += partial.rounding;
        Ok(table)
    }

    /// A small output has too few entries to fill the lanes and the threads. So some of the summed
    /// variables are kept at first, and summed in a second, much smaller step.
    fn postponed(self, keep: &[Variable], summed: &[Variable]) -> Short<Variable> {
        let mut size = joint_states(self.states, keep);
        let entries = size * joint_states(self.states, summed);
        let wanted = (entries / 64.0).min(4096.0);
        let mut postponed = Short::new();
        if entries >= 2048.0 && 4.0 * size <= wanted {
            for &variable in summed.iter().rev() {
                let grown = size * self.states[variable] as f64;
                if size < wanted && grown <= (entries / 16.0).min(65536.0) {
                    postponed.insert(0, variable);
                    size = grown;
                }
            }
        }
        postponed
    }

    fn run(
        self,
        terms: &[Term],
        keep: &[Variable],
        summed: &[Variable],
        reduce: Reduce,
        offset: f64,
        spare: Option<Table>,
    ) -> Result<Table, Stop> {
        let weight = reduce.weight();
        let layout = Layout::new(self.states, terms, keep, summed, weight, offset);
        let size = joint_states(self.states, keep) as usize;
        let mut values = storage(size, spare)?;
        let outputs = layout.outputs();
        let summands = layout.rows * layout.lanes / outputs * layout.passes;
        let blocks = (TASK_ENTRIES / (outputs * summands)).max(1);
        let task = |product: &mut Product, (index, output): (usize, &mut [f64])| {
            vectorized!(|math| fill(math, product, index * blocks, output, reduce, self.control))
        };
        let extent = if size <= blocks * outputs {
            task(&mut Product::new(&layout), (0, &mut values))?
        } else {
            let tasks = values.chunks_mut(blocks * outputs).enumerate();
            Extent::of_all(threads::try_map_with(tasks, || Product::new(&layout), task)?)
        };
        // No reduction moves by more than its inputs do, so the errors of the steps add up. Each term takes
        // a multiplication and an addition, and the peaks and the weight six more operations, on numbers no
        // larger than `magnitude`. Each of those rounds by half an ε, and the other half covers the part of an
        // exponential's error that grows with its argument. Each summand adds a relative 5 ε for the rest and one
        // for its addition, and the logarithm of their total, which is under 22, errs by less than 32 ε more.
        let magnitude: f64 = terms.iter().map(|term| term.power.abs() * term.table.magnitude()).sum();
        let additions = (2 * terms.len() + 6) as f64 * (magnitude + offset.abs());
        let rounding = f64::EPSILON * (additions + weight.abs() * (6 * summands + 32) as f64);
        Ok(Table { scope: keep.to_vec(), values, extent, rounding })
    }
}

/// Room for `size` entries: the spare table's if that is its size. It is freed first otherwise.
fn storage(size: usize, spare: Option<Table>) -> Result<Storage, Stop> {
    let spare = spare.map(|table| table.values).filter(|values| values.len() == size);
    spare.map_or_else(|| Storage::zeroed(size), Ok)
}

/// The variables to sum out, those that change fastest in the largest table last.
fn summed_variables(terms: &[Term], keep: &[Variable]) -> Short<Variable> {
    let largest = terms.iter().max_by_key(|term| term.table.values.len());
    let mut summed = Short::new();
    for variable in largest.into_iter().chain(terms).flat_map(|term| term.table.scope.iter().rev()) {
        if !summed.contains(variable) && !keep.contains(variable) {
            summed.push(*variable);
        }
    }
    summed.reverse();
    summed
}

/// Fills `output`, which starts at block `first`.
#[inline(always)]
fn fill<const FUSED: bool>(
    math: Math<FUSED>,
    product: &mut Product,
    first: usize,
    output: &mut [f64],
    reduce: Reduce,
    control: &Control,
) -> Result<Extent, Stop> {
    let Layout { sums_lanes, pitch, rows, passes, .. } = *product.layout;
    let weight = reduce.weight();
    let mut sums = Sums::new(
        reduce == Reduce::Max,
        match (sums_lanes, passes * rows) {
            (true, _) => rows,
            (_, 1) => 0,
            _ => pitch,
        },
    );
    control.check()?;
    product.seek(first * passes);
    for output in output.chunks_exact_mut(product.layout.outputs()) {
        let mut ahead = Ahead::default();
        for pass in 0..passes {
            if pass % 256 == 255 {
                control.check()?;
            }
            product.advance(math);
            ahead = product.ahead();
            if sums_lanes {
                sums.set_rows(math, product.block(), pitch, &mut ahead);
            } else if passes * rows > 1 {
                sums.add(math, product.block(), pass == 0, &mut ahead);
            }
        }
        match sums_lanes || passes * rows > 1 {
            true => sums.write(math, output, weight, &mut ahead),
            false => write_logs(product.block(), output, weight),
        }
    }
    Ok(Extent::of(output))
}

#[cfg(test)]
mod tests;
