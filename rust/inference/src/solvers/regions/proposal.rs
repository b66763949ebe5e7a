//! The regions as a proposal: each variable in turn is drawn from its region, given its shield.
//!
//! The model is the bound, times the proposal, times a loss for each region: its residual less the maximum
//! that the bound took. No loss is above one, so no weight is above the bound.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop, simd, threads, vectorized};
use boundwise_model::Variable;
use boundwise_tables::table::Scale;

use super::graph::{Region, RegionGraph};
use super::ordered::Ordered;
use super::passes::with_scratch;
use super::walk::{fold_rows, join_rows};
use crate::prepare::lists::Lists;

/// The memory of a step beside its entries.
const STEP_BYTES: f64 = 80.0;

/// Draws one variable, or only weighs, if it stands for a table that fits in no variable's region.
pub struct Step {
    /// The variable that is drawn, and the column of the particles that holds it.
    pub target: Option<(Variable, u32)>,
    pub states: usize,
    /// Where its rows start, one for each state of the shield. A row is the logarithm of the loss, then the
    /// running totals of the chances of all states but the last.
    pub start: usize,
}

pub struct RegionProposal {
    pub steps: Vec<Step>,
    /// For each step, the column and the stride of each variable of its shield.
    pub axes: Lists<(u32, u32)>,
    pub rows: Vec<f64>,
    /// A column is used again once no later step reads its variable.
    pub columns: usize,
    /// The logarithm of the bound, with the network's scale in it.
    pub bound: Scale,
}

impl RegionProposal {
    /// The memory that the proposal of a graph would take.
    pub fn bytes_for(graph: &RegionGraph) -> f64 {
        graph.regions.iter().map(|region| STEP_BYTES + 8.0 * region.size() as f64).sum()
    }

    pub fn bytes(&self) -> f64 {
        STEP_BYTES * self.steps.len() as f64 + 8.0 * self.rows.len() as f64
    }

    /// The graph's last pass must have been a whole one up, which gave `bound`.
    pub fn new(
        graph: &RegionGraph,
        ordered: &Ordered,
        bound: Scale,
        control: &Control,
    ) -> Result<Self, Stop> {
        let last = |region: &Region| region.axes.iter().copied().max();
        let mut sequence: Vec<u32> = (0..graph.regions.len() as u32).collect();
        sequence.sort_by_cached_key(|&index| {
            let region = &graph.regions[index as usize];
            (last(region), region.table)
        });
        let regions = || sequence.iter().map(|&index| &graph.regions[index as usize]);
        let mut last_reads = vec![0; ordered.states.len()];
        for (step, region) in regions().enumerate() {
            region.axes.iter().for_each(|&variable| last_reads[variable as usize] = step);
        }
        let (mut column_of, mut free, mut columns) = (vec![0; last_reads.len()], Vec::new(), 0);
        let (mut steps, mut axes, mut start) = (Vec::with_capacity(sequence.len()), Lists::default(), 0);
        for (step, region) in regions().enumerate() {
            if step % 4096 == 0 {
                control.check()?;
            }
            let mut stride = region.own;
            axes.push(region.shield().iter().rev().map(|&variable| {
                let axis = (column_of[variable as usize], stride);
                stride *= ordered.states[variable as usize];
                axis
            }));
            let target = region.table.is_none().then(|| {
                let own = region.axes[0] as usize;
                column_of[own] = free.pop().unwrap_or(columns);
                columns = columns.max(column_of[own] + 1);
                (ordered.sequence[own], column_of[own])
            });
            let done = region.axes.iter().filter(|&&variable| last_reads[variable as usize] == step);
            free.extend(done.map(|&variable| column_of[variable as usize]));
            steps.push(Step { target, states: region.own as usize, start });
            start += region.size();
        }
        let mut rows = vec![0.0; start];
        let mut rest = &mut rows[..];
        let mut parts: Vec<&mut [f64]> =
            regions().map(|region| rest.split_off_mut(..region.size()).expect("the sizes add up")).collect();
        threads::try_map(parts.chunks_mut(16).zip(sequence.chunks(16)), |(parts, indices)| {
            parts
                .iter_mut()
                .zip(indices)
                .for_each(|(rows, &index)| fill(graph, ordered, index as usize, rows));
            control.check()
        })?;
        Ok(Self { steps, axes, rows, columns: columns as usize, bound })
    }
}

fn fill(graph: &RegionGraph, ordered: &Ordered, index: usize, rows: &mut [f64]) {
    let region = &graph.regions[index];
    with_scratch(|scratch| {
        vectorized!(|math| {
            scratch.sum_out(math, graph.around(ordered), index, region);
            fold_rows(&scratch.residual, region.kept as usize, &mut scratch.top, simd::max);
        });
        join_rows(
            &mut scratch.residual,
            &scratch.top,
            |value, top| if value == LOG_ZERO { value } else { value - top },
        );
        let size = region.shield_size();
        for (state, row) in rows.chunks_exact_mut(region.own as usize).enumerate() {
            let (mut below, total) = (0.0, scratch.totals[state].max(1.0));
            row[0] = scratch.residual[state];
            for (own, entry) in row[1..].iter_mut().enumerate() {
                below += scratch.shares[own * size + state];
                *entry = below / total;
            }
        }
    });
}
