//! The loops of a tile, on rows of a fixed number of lanes that stay in registers.

use std::ops::Range;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, Math};
use boundwise_core::vectorized;

use crate::kernel::ahead::prefetch;
use crate::kernel::elementary::{exp, ln, ln_or_zero};
use crate::kernel::sums::add_row;

pub const LANES: usize = 32;
/// The rows that are filled together, so that each cache line of a table is used at once.
const LOADED_ROWS: usize = 32;

pub type Row = [f64; LANES];

/// An operand, and where its values lie for each output and each summed state.
pub struct View<'a, T> {
    pub values: &'a [T],
    pub outputs: &'a [u32],
    pub summed: &'a [u32],
}

impl<T> View<'_, T> {
    #[inline(always)]
    fn at(&self, output: usize, state: usize) -> &T {
        &self.values[(self.outputs[output] + self.summed[state]) as usize]
    }
}

/// The outputs of a product of two operands, in blocks that read the same rows of one of them.
pub struct Blocks {
    size: usize,
    outputs: Vec<u32>,
}

impl Blocks {
    /// From each output's offset in that operand. Nothing if no two are the same.
    pub fn new(offsets: &[u32]) -> Option<Self> {
        let run = offsets.iter().filter(|&&offset| offset == 0).count();
        let size = [4, 3, 2].into_iter().find(|size| run % size == 0).or((run > 4).then_some(3))?;
        let mut order: Vec<u32> = (0..offsets.len() as u32).collect();
        order.sort_by_key(|&output| offsets[output as usize]);
        let blocks = order.chunks(run).flat_map(|run| run.chunks(size));
        // A short block does its last output more than once.
        let outputs = blocks.flat_map(|block| (0..size).map(|place| block[place.min(block.len() - 1)]));
        Some(Self { size, outputs: outputs.collect() })
    }

    #[inline(always)]
    fn multiply<const FUSED: bool, const MAX: bool>(
        &self,
        math: Math<FUSED>,
        rows: &mut [Row],
        shared: &View<Row>,
        other: &View<impl Lanes>,
    ) {
        // The totals of a block must fit in twelve registers of four lanes.
        match self.size {
            2 => multiply_blocks::<FUSED, MAX, 2, 16>(math, rows, &self.outputs, shared, other),
            3 => multiply_blocks::<FUSED, MAX, 3, 16>(math, rows, &self.outputs, shared, other),
            _ => multiply_blocks::<FUSED, MAX, 4, 8>(math, rows, &self.outputs, shared, other),
        }
    }
}

// Products are formed and reduced in plain numbers, or with `MAX` in logarithms of which the largest wins.

#[inline(always)]
fn zero<const MAX: bool>() -> f64 {
    if MAX { LOG_ZERO } else { 0.0 }
}

#[inline(always)]
fn times<const MAX: bool>(a: f64, b: f64) -> f64 {
    if MAX { a + b } else { a * b }
}

/// `total` with the product of `a` and `b` taken in.
#[inline(always)]
fn take_in<const FUSED: bool, const MAX: bool>(math: Math<FUSED>, a: f64, b: f64, total: f64) -> f64 {
    if MAX { simd::max(total, a + b) } else { math.mul_add(a, b, total) }
}

trait Lanes {
    fn lane(&self, lane: usize) -> f64;
}

impl Lanes for f64 {
    #[inline(always)]
    fn lane(&self, _: usize) -> f64 {
        *self
    }
}

impl Lanes for Row {
    #[inline(always)]
    fn lane(&self, lane: usize) -> f64 {
        self[lane]
    }
}

#[inline(always)]
fn multiply_blocks<const FUSED: bool, const MAX: bool, const SIZE: usize, const WIDTH: usize>(
    math: Math<FUSED>,
    rows: &mut [Row],
    outputs: &[u32],
    shared: &View<Row>,
    other: &View<impl Lanes>,
) {
    let (own_summed, other_summed) = (shared.summed, &other.summed[..shared.summed.len()]);
    for block in outputs.as_chunks::<SIZE>().0 {
        let start = shared.outputs[block[0] as usize];
        let mut starts = [0; SIZE];
        for place in 0..SIZE {
            starts[place] = other.outputs[block[place] as usize];
        }
        for part in 0..LANES / WIDTH {
            let (first, mut totals) = (part * WIDTH, [[zero::<MAX>(); WIDTH]; SIZE]);
            for state in 0..own_summed.len() {
                let values = shared.values[(start + own_summed[state]) as usize].as_chunks::<WIDTH>().0[part];
                // Written out, because the totals stay in registers only if every index is a constant.
                macro_rules! add {
                    ($($place:literal)*) => {$(
                        if let (Some(totals), Some(start)) = (totals.get_mut($place), starts.get($place)) {
                            let factors = &other.values[(start + other_summed[state]) as usize];
                            for lane in 0..WIDTH {
                                let factor = factors.lane(first + lane);
                                totals[lane] = take_in::<FUSED, MAX>(math, factor, values[lane], totals[lane]);
                            }
                        }
                    )*};
                }
                add!(0 1 2 3);
            }
            for place in 0..SIZE {
                rows[block[place] as usize].as_chunks_mut::<WIDTH>().0[part] = totals[place];
            }
        }
    }
}

/// How a tile holds its numbers.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    Plain,
    Log,
    /// Logarithms, where the largest is taken in place of the sum.
    Max,
}

impl Domain {
    /// From logarithms, which are taken relative to `centre`.
    #[inline(always)]
    pub fn enter<const FUSED: bool>(self, math: Math<FUSED>, values: &mut [f64], centre: f64) {
        match self {
            Self::Plain => {
                for value in values {
                    *value = exp(math, *value - centre);
                }
            }
            Self::Log | Self::Max => values.iter_mut().for_each(|value| *value -= centre),
        }
    }

    /// Writes the logarithms of the rows, plus `offset`, to some `lanes` of an output with rows of `width`.
    pub fn leave(
        self,
        rows: &mut [Row],
        output: &mut [f64],
        (lanes, width): (Range<usize>, usize),
        offset: f64,
    ) {
        vectorized!(|math| for (index, rows) in rows[..output.len() / width].chunks_mut(4).enumerate() {
            let (output, values) = (&mut output[4 * index * width..], rows.as_flattened_mut());
            for line in 0..4 * LANES / 8 {
                prefetch(output, 8 * width + 8 * line);
            }
            match self {
                Self::Plain => {
                    for value in values {
                        *value = ln_or_zero(math, *value) + offset;
                    }
                }
                Self::Log | Self::Max => values.iter_mut().for_each(|value| *value += offset),
            }
            for (place, row) in rows.iter().enumerate() {
                match &mut output[place * width..][lanes.clone()] {
                    whole if whole.len() == LANES => whole.copy_from_slice(row),
                    part => part.copy_from_slice(&row[..lanes.len()]),
                }
            }
        })
    }

    /// Fills each row from its offset in `logs`. Spare lanes repeat the last one.
    pub fn load(self, rows: &mut [Row], logs: &[f64], offsets: &[u32], lanes: &[u32], centre: f64) {
        let starts: [usize; LANES] = std::array::from_fn(|lane| lanes[lane.min(lanes.len() - 1)] as usize);
        let is_contiguous = starts.iter().zip(starts[0]..).all(|(&start, next)| start == next);
        vectorized!(|math| for (index, rows) in rows.chunks_mut(LOADED_ROWS).enumerate() {
            let (own, later) = offsets[index * LOADED_ROWS..].split_at(rows.len());
            if is_contiguous {
                for (place, row) in rows.iter_mut().enumerate() {
                    row.copy_from_slice(&logs[starts[0] + own[place] as usize..][..LANES]);
                }
            } else {
                for (group, starts) in starts.as_chunks::<4>().0.iter().enumerate() {
                    for (place, row) in rows.iter_mut().enumerate() {
                        let logs = &logs[own[place] as usize..];
                        row.as_chunks_mut().0[group] =
                            [logs[starts[0]], logs[starts[1]], logs[starts[2]], logs[starts[3]]];
                    }
                }
            }
            for (place, rows) in rows.chunks_mut(2).enumerate() {
                // The next rows, where neighbours in memory are either lanes or rows.
                for line in 0..if later.len() >= LOADED_ROWS { 8 } else { 0 } {
                    let (one, eighth) = (2 * place + line / 4, line % 4 * 8);
                    let (row, lane) = if is_contiguous { (one, eighth) } else { (eighth, one) };
                    prefetch(logs, later[row] as usize + starts[lane]);
                }
                self.enter(math, rows.as_flattened_mut(), centre);
            }
        })
    }

    /// Multiplies the operands and sums over their summed states. There is at least one vector,
    /// and `blocks` are for the first.
    pub fn eliminate(
        self,
        rows: &mut [Row],
        vectors: &[View<Row>],
        scalars: &[View<f64>],
        blocks: Option<&Blocks>,
    ) {
        let rows = &mut rows[..vectors[0].outputs.len()];
        match self {
            Self::Plain => vectorized!(|math| contract::<_, false>(math, rows, vectors, scalars, blocks)),
            Self::Max => vectorized!(|math| contract::<_, true>(math, rows, vectors, scalars, blocks)),
            Self::Log => vectorized!(|math| sum_logs(math, rows, vectors, scalars)),
        }
    }
}

#[inline(always)]
fn contract<const FUSED: bool, const MAX: bool>(
    math: Math<FUSED>,
    rows: &mut [Row],
    vectors: &[View<Row>],
    scalars: &[View<f64>],
    blocks: Option<&Blocks>,
) {
    // With counts that the compiler knows, it unrolls the loops over the operands.
    match (blocks, vectors.len(), scalars.len()) {
        (Some(blocks), 1, 1) => blocks.multiply::<FUSED, MAX>(math, rows, &vectors[0], &scalars[0]),
        (Some(blocks), 2, 0) => blocks.multiply::<FUSED, MAX>(math, rows, &vectors[0], &vectors[1]),
        (_, 1, 0) => reduce_products::<FUSED, MAX>(math, rows, &vectors[..1], &[]),
        (_, 1, 1) => reduce_products::<FUSED, MAX>(math, rows, &vectors[..1], &scalars[..1]),
        (_, 2, 0) => reduce_products::<FUSED, MAX>(math, rows, &vectors[..2], &[]),
        (_, 2, 1) => reduce_products::<FUSED, MAX>(math, rows, &vectors[..2], &scalars[..1]),
        _ => reduce_products::<FUSED, MAX>(math, rows, vectors, scalars),
    }
}

#[inline(always)]
fn reduce_products<const FUSED: bool, const MAX: bool>(
    math: Math<FUSED>,
    rows: &mut [Row],
    vectors: &[View<Row>],
    scalars: &[View<f64>],
) {
    let (first, others) = (&vectors[0], &vectors[1..]);
    for (output, row) in rows.iter_mut().enumerate() {
        let mut totals = [zero::<MAX>(); LANES];
        for state in 0..first.summed.len() {
            let mut scalar = if MAX { 0.0 } else { 1.0 };
            for view in scalars {
                scalar = times::<MAX>(scalar, *view.at(output, state));
            }
            let mut factors = [scalar; LANES];
            for view in others {
                let values = view.at(output, state);
                for lane in 0..LANES {
                    factors[lane] = times::<MAX>(factors[lane], values[lane]);
                }
            }
            let values = first.at(output, state);
            for lane in 0..LANES {
                totals[lane] = take_in::<FUSED, MAX>(math, factors[lane], values[lane], totals[lane]);
            }
        }
        *row = totals;
    }
}

#[inline(always)]
fn sum_logs<const FUSED: bool>(
    math: Math<FUSED>,
    rows: &mut [Row],
    vectors: &[View<Row>],
    scalars: &[View<f64>],
) {
    for (output, peaks) in rows.iter_mut().enumerate() {
        let mut totals = [1.0; LANES];
        *peaks = [LOG_ZERO; LANES];
        for state in 0..vectors[0].summed.len() {
            let mut logs = [scalars.iter().map(|view| view.at(output, state)).sum::<f64>(); LANES];
            for view in vectors {
                let values = view.at(output, state);
                for lane in 0..LANES {
                    logs[lane] += values[lane];
                }
            }
            match state {
                0 => *peaks = logs,
                _ => add_row(math, peaks, &mut totals, &logs),
            }
        }
        for lane in 0..LANES {
            peaks[lane] += ln(math, totals[lane]);
        }
    }
}
