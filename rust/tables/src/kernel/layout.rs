//! Cuts a product into blocks, and works out where each term's entries lie for any block.

use std::ops::RangeInclusive;

use super::term::{Short, Term};
#[cfg(target_arch = "x86_64")]
use super::windows::Windows;
use crate::table::joint_states;
use boundwise_model::Variable;

/// So many summed states, where they lie side by side, fill the lanes themselves.
const LANES_SUMMED: RangeInclusive<f64> = 20.0..=2048.0;

/// Working out the windows of some lanes costs about as much as reading them this often.
const LEAST_READS: f64 = 8.0;

/// A table of fewer entries stays in the second-level cache.
const LEAST_STREAMED: usize = 1 << 16;

/// Where the entries for the lanes of one row lie in a table, from the row's start.
pub enum Lanes {
    Strided(usize),
    Scattered(Short<u32>),
    /// Each four lanes lie at one of the `starts`, plus 0, `low`, `high` and `low + high`.
    Fours {
        starts: Short<u32>,
        low: usize,
        high: usize,
    },
    #[cfg(target_arch = "x86_64")]
    Windowed(Windows),
}

impl Lanes {
    /// For lanes over some (size, stride) axes, which will be read `reads` times.
    fn new(axes: impl DoubleEndedIterator<Item = (usize, usize)> + Clone, count: usize, reads: f64) -> Self {
        let mut pairs = axes.clone().zip(axes.clone().skip(1));
        let is_even = pairs.all(|((_, outer), (size, inner))| outer == size * inner);
        let stride = is_even.then(|| axes.clone().next_back().map_or(0, |(_, stride)| stride));
        let repays_windows = cfg!(target_arch = "x86_64") && count >= 8 && reads >= LEAST_READS;
        if let Some(stride) = stride.filter(|&stride| stride <= 1 || !repays_windows) {
            return Self::Strided(stride);
        }
        #[cfg(target_arch = "x86_64")]
        if repays_windows
            && Windows::are_supported()
            && let Some(windows) = Windows::new(&offsets(axes.clone(), count))
        {
            return Self::Windowed(windows);
        }
        if let Some(stride) = stride {
            return Self::Strided(stride);
        }
        let mut axes: Short<(usize, usize)> = axes.collect();
        let (low, high) = match &mut axes[..] {
            [.., (size, stride)] if *size % 4 == 0 => {
                (*size, *stride) = (*size / 4, 4 * *stride);
                (*stride / 4, *stride / 2)
            }
            [.., (size, stride), (last @ 2, low)] if *size % 2 == 0 => {
                (*size, *stride, *last) = (*size / 2, 2 * *stride, 1);
                (*low, *stride / 2)
            }
            _ => return Self::Scattered(offsets(axes.into_iter(), count)),
        };
        Self::Fours { starts: offsets(axes.into_iter(), count / 4), low, high }
    }
}

/// One term as the product reads it.
pub struct TermLayout<'a> {
    pub values: &'a [f64],
    pub factor: f64,
    pub lanes: Lanes,
    /// The last lane's offset, which is the largest.
    pub reach: usize,
    pub rows: Short<u32>,
    /// The stride of each outer axis.
    pub outer: Short<usize>,
    /// One more than the last outer axis that the term depends on. Low levels seldom change.
    pub level: usize,
}

impl TermLayout<'_> {
    /// The entries from the first to the last that a block reads.
    #[inline(always)]
    pub fn span(&self) -> usize {
        self.rows[self.rows.len() - 1] as usize + self.reach + 1
    }
}

pub struct Layout<'a> {
    /// Whether lanes are summed states and rows are output entries. Otherwise it is the reverse.
    pub sums_lanes: bool,
    pub lanes: usize,
    /// The length of a row. It is padded, so that the costly loops end with a whole vector.
    pub pitch: usize,
    pub rows: usize,
    /// Blocks that add up to the same output entries.
    pub passes: usize,
    /// The sizes of the axes that number the blocks: kept ones, then summed ones.
    pub outer: Short<usize>,
    /// In order of level.
    pub sources: Vec<TermLayout<'a>>,
    /// The source that is worth fetching ahead: a large one, of which a block reads one stretch.
    pub streamed: Option<usize>,
    pub constant: f64,
}

impl<'a> Layout<'a> {
    /// The output entries of a block.
    pub fn outputs(&self) -> usize {
        if self.sums_lanes { self.rows } else { self.lanes }
    }

    pub fn new(
        states: &[usize],
        terms: &[Term<'a>],
        keep: &[Variable],
        summed: &[Variable],
        weight: f64,
        offset: f64,
    ) -> Self {
        let fits_rows =
            |lanes: usize| move |rows, grown| grown * lanes <= if rows < 4 { 1 << 15 } else { 2048 };
        let largest = terms.iter().max_by_key(|term| term.table.values().len());
        let sums_lanes = largest.is_some_and(|term| term.table.scope.last() == summed.last())
            && LANES_SUMMED.contains(&joint_states(states, summed));
        let (kept_outer, summed_outer, lane_axes, row_axes, lanes, rows);
        if sums_lanes {
            (summed_outer, lane_axes, lanes) = split(states, summed, |_, _| true);
            (kept_outer, row_axes, rows) = split(states, keep, fits_rows(lanes));
        } else {
            (kept_outer, lane_axes, lanes) = split(states, keep, |lanes, grown| {
                lanes == 1 || grown <= 256 || (lanes < 32 && grown <= 2048)
            });
            (summed_outer, row_axes, rows) = split(states, summed, fits_rows(lanes));
        }
        let outer_axes = || kept_outer.iter().chain(summed_outer);
        let source = |term: &Term<'a>| {
            let (scope, strides) = (&term.table.scope, term.table.strides(states));
            let stride =
                |variable: &Variable| scope.iter().position(|v| v == variable).map_or(0, |at| strides[at]);
            let axis = |variable: &Variable| (states[*variable], stride(variable));
            let outer: Short<usize> = outer_axes().map(stride).collect();
            let level = outer.iter().rposition(|&stride| stride > 0).map_or(0, |axis| axis + 1);
            let reads = outer_axes().take(level).fold(rows as f64, |reads, &v| reads * states[v] as f64);
            TermLayout {
                values: term.table.values(),
                factor: term.power / weight,
                lanes: Lanes::new(lane_axes.iter().map(axis), lanes, reads),
                reach: lane_axes.iter().map(axis).map(|(size, stride)| (size - 1) * stride).sum(),
                rows: offsets(row_axes.iter().map(axis), rows),
                level,
                outer,
            }
        };
        let mut sources: Vec<TermLayout> = terms.iter().map(source).collect();
        sources.sort_by_key(|source| source.level);
        let streamed = sources.iter().rposition(|source| {
            source.values.len() >= LEAST_STREAMED && source.level > 0 && source.span() <= 2 * lanes * rows
        });
        let peaks: f64 = terms.iter().map(|term| term.power * term.table.peak()).sum();
        Self {
            sums_lanes,
            lanes,
            pitch: if lanes < 5 { lanes } else { lanes.next_multiple_of(8) },
            rows,
            passes: summed_outer.iter().map(|&variable| states[variable]).product(),
            outer: outer_axes().map(|&variable| states[variable]).collect(),
            sources,
            streamed,
            constant: (offset - peaks) / weight,
        }
    }
}

/// Takes axes from the end while `fits(size so far, size with one more)`.
fn split<'v>(
    states: &[usize],
    axes: &'v [Variable],
    fits: impl Fn(usize, usize) -> bool,
) -> (&'v [Variable], &'v [Variable], usize) {
    let (mut cut, mut size) = (axes.len(), 1);
    while cut > 0 && fits(size, size * states[axes[cut - 1]]) {
        cut -= 1;
        size *= states[axes[cut]];
    }
    (&axes[..cut], &axes[cut..], size)
}

/// The offset of each joint state of some (size, stride) axes, the last changing fastest.
pub fn offsets(axes: impl DoubleEndedIterator<Item = (usize, usize)>, count: usize) -> Short<u32> {
    let mut offsets = Short::from_elem(0, count);
    let mut filled = 1;
    for (size, stride) in axes.rev() {
        let (first, rest) = offsets[..filled * size].split_at_mut(filled);
        for (state, copy) in rest.chunks_exact_mut(filled).enumerate() {
            for (offset, &base) in copy.iter_mut().zip(&*first) {
                *offset = base + ((state + 1) * stride) as u32;
            }
        }
        filled *= size;
    }
    offsets
}
