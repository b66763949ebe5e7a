//! The loops of a tile, on rows of a fixed number of lanes that stay in registers.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::{self, Math};

use crate::kernel::sums::add_row;

pub const LANES: usize = 32;
/// The rows that are filled together, so that each cache line of a table is used at once.
const LOADED_ROWS: usize = 32;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Row(pub [f64; LANES]);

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
        match self.size {
            2 => multiply_blocks::<FUSED, MAX, 2>(math, rows, &self.outputs, shared, other),
            3 => multiply_blocks::<FUSED, MAX, 3>(math, rows, &self.outputs, shared, other),
            _ => multiply_blocks::<FUSED, MAX, 4>(math, rows, &self.outputs, shared, other),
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
        self.0[lane]
    }
}

#[inline(always)]
fn multiply_blocks<const FUSED: bool, const MAX: bool, const SIZE: usize>(
    math: Math<FUSED>,
    rows: &mut [Row],
    outputs: &[u32],
    shared: &View<Row>,
    other: &View<impl Lanes>,
) {
    for block in outputs.as_chunks::<SIZE>().0 {
        let start = shared.outputs[block[0] as usize];
        let mut starts = [0; SIZE];
        for place in 0..SIZE {
            starts[place] = other.outputs[block[place] as usize];
        }
        let mut totals = [[zero::<MAX>(); LANES]; SIZE];
        for (own, offset) in shared.summed.iter().zip(other.summed) {
            let values = shared.values[(start + own) as usize].0;
            // Written out, because the totals stay in registers only if every index is a constant.
            macro_rules! add {
                ($($place:literal)*) => {$(
                    if let (Some(totals), Some(start)) = (totals.get_mut($place), starts.get($place)) {
                        let factors = &other.values[(start + offset) as usize];
                        for lane in 0..LANES {
                            totals[lane] = take_in::<FUSED, MAX>(math, factors.lane(lane), values[lane], totals[lane]);
                        }
                    }
                )*};
            }
            add!(0 1 2 3);
        }
        for place in 0..SIZE {
            rows[block[place] as usize].0 = totals[place];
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
                    *value = math.exp(*value - centre);
                }
            }
            Self::Log | Self::Max => values.iter_mut().for_each(|value| *value -= centre),
        }
    }

    /// To logarithms, plus `offset`.
    #[inline(always)]
    pub fn leave<const FUSED: bool>(self, math: Math<FUSED>, row: &mut Row, offset: f64) {
        match self {
            Self::Plain => {
                for value in &mut row.0 {
                    *value = math.ln(*value) + offset;
                }
            }
            Self::Log | Self::Max => row.0.iter_mut().for_each(|value| *value += offset),
        }
    }

    /// Fills each row from its offset in `logs`. Spare lanes repeat the last one.
    #[inline(always)]
    pub fn load<const FUSED: bool>(
        self,
        math: Math<FUSED>,
        rows: &mut [Row],
        logs: &[f64],
        offsets: &[u32],
        lanes: &[u32],
        centre: f64,
    ) {
        for (rows, offsets) in rows.chunks_mut(LOADED_ROWS).zip(offsets.chunks(LOADED_ROWS)) {
            for first in (0..LANES).step_by(4) {
                let starts: [usize; 4] =
                    std::array::from_fn(|lane| lanes[(first + lane).min(lanes.len() - 1)] as usize);
                for (row, &offset) in rows.iter_mut().zip(offsets) {
                    for lane in 0..4 {
                        row.0[first + lane] = logs[starts[lane] + offset as usize];
                    }
                }
            }
            for row in rows {
                self.enter(math, &mut row.0, centre);
            }
        }
    }

    /// Multiplies the operands and sums over their summed states. There is at least one vector,
    /// and `blocks` are for the first.
    #[inline(always)]
    pub fn eliminate<const FUSED: bool>(
        self,
        math: Math<FUSED>,
        rows: &mut [Row],
        vectors: &[View<Row>],
        scalars: &[View<f64>],
        blocks: Option<&Blocks>,
    ) {
        let rows = &mut rows[..vectors[0].outputs.len()];
        match self {
            Self::Plain => contract::<FUSED, false>(math, rows, vectors, scalars, blocks),
            Self::Max => contract::<FUSED, true>(math, rows, vectors, scalars, blocks),
            Self::Log => sum_logs(math, rows, vectors, scalars),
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
                let values = &view.at(output, state).0;
                for lane in 0..LANES {
                    factors[lane] = times::<MAX>(factors[lane], values[lane]);
                }
            }
            let values = &first.at(output, state).0;
            for lane in 0..LANES {
                totals[lane] = take_in::<FUSED, MAX>(math, factors[lane], values[lane], totals[lane]);
            }
        }
        row.0 = totals;
    }
}

#[inline(always)]
fn sum_logs<const FUSED: bool>(
    math: Math<FUSED>,
    rows: &mut [Row],
    vectors: &[View<Row>],
    scalars: &[View<f64>],
) {
    for (output, Row(peaks)) in rows.iter_mut().enumerate() {
        let mut totals = [1.0; LANES];
        *peaks = [LOG_ZERO; LANES];
        for state in 0..vectors[0].summed.len() {
            let mut logs = [scalars.iter().map(|view| view.at(output, state)).sum::<f64>(); LANES];
            for view in vectors {
                let values = &view.at(output, state).0;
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
            peaks[lane] += math.ln(totals[lane]);
        }
    }
}
