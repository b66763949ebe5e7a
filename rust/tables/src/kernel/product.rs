//! Walks through the blocks of a product. Terms that did not change since the last block are not
//! read again: there is a partial product for each level of terms.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::simd::Math;

use super::ahead::Ahead;
use super::layout::{Lanes, Layout, TermLayout};
use super::scratch::Scratch;
use super::term::Short;

pub struct Product<'a> {
    pub layout: &'a Layout<'a>,
    digits: Short<usize>,
    /// Levels from this one on are out of date.
    stale: usize,
    /// One row of the constant, and then a block for each level. The lanes that pad a row hold zeros.
    partials: Scratch,
}

impl<'a> Product<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        let levels = layout.sources.chunk_by(|a, b| a.level == b.level).count().max(1);
        let mut partials = Scratch::new((1 + levels * layout.rows) * layout.pitch);
        partials[..layout.lanes].fill(layout.constant);
        partials[layout.lanes..layout.pitch].fill(LOG_ZERO);
        if layout.sources.is_empty() {
            partials.fill(layout.constant);
        }
        Self { layout, digits: Short::from_elem(0, layout.outer.len()), stale: 0, partials }
    }

    pub fn seek(&mut self, mut block: usize) {
        for (digit, &size) in self.digits.iter_mut().zip(&self.layout.outer).rev() {
            (block, *digit) = (block / size, block % size);
        }
        self.stale = 0;
    }

    #[inline(always)]
    fn start(&self, source: &TermLayout) -> usize {
        let mut start = 0;
        for (axis, &stride) in source.outer[..source.level].iter().enumerate() {
            start += self.digits[axis] * stride;
        }
        start
    }

    /// The logarithms of the block in hand, row by row. Only if the layout sums lanes may they be written over.
    #[inline(always)]
    pub fn block(&mut self) -> &mut [f64] {
        let start = self.partials.len() - self.layout.rows * self.layout.pitch;
        &mut self.partials[start..]
    }

    /// What the next block reads from a table that is too large for the cache.
    #[inline(always)]
    pub fn ahead(&self) -> Ahead<'a> {
        let Some(source) = self.layout.streamed.map(|index| &self.layout.sources[index]) else {
            return Ahead::default();
        };
        Ahead(&source.values[self.start(source)..][..source.span()])
    }

    /// Works out the next block.
    #[inline(always)]
    pub fn advance<const FUSED: bool>(&mut self, math: Math<FUSED>) {
        let Layout { sources, lanes, pitch, rows, sums_lanes, .. } = self.layout;
        let (lanes, pitch, size) = (*lanes, *pitch, rows * pitch);
        let (mut end, last) = (pitch, sources.last().map_or(0, |source| source.level));
        for (index, source) in sources.iter().enumerate() {
            let opens_level = index == 0 || sources[index - 1].level != source.level;
            end += if opens_level { size } else { 0 };
            if source.level < self.stale && !(*sums_lanes && source.level == last) {
                continue;
            }
            let start = self.start(source);
            let (earlier, block) = self.partials[..end].split_at_mut(end - size);
            for (place, &offset) in source.rows.iter().enumerate() {
                let row = &mut block[place * pitch..][..pitch];
                let values = &source.values[start + offset as usize..][..=source.reach];
                if opens_level {
                    let base =
                        if index == 0 { &*earlier } else { &earlier[earlier.len() - size + place * pitch..] };
                    if lanes < pitch {
                        row[pitch - 8..].copy_from_slice(&base[pitch - 8..pitch]);
                    }
                    add_row(math, row, Some(&base[..pitch]), lanes, source, values);
                } else {
                    add_row(math, row, None, lanes, source, values);
                }
            }
        }
        self.stale = 0;
        for (axis, digit) in self.digits.iter_mut().enumerate().rev() {
            *digit += 1;
            if *digit < self.layout.outer[axis] {
                self.stale = axis + 1;
                break;
            }
            *digit = 0;
        }
    }
}

/// Sets `row` to `base`, or else to itself, plus the term's `values`.
#[inline(always)]
#[allow(unsafe_code)]
fn add_row<const FUSED: bool>(
    math: Math<FUSED>,
    row: &mut [f64],
    base: Option<&[f64]>,
    lanes: usize,
    source: &TermLayout,
    values: &[f64],
) {
    assert!(values.len() > source.reach);
    // SAFETY: every lane's offset is at most `reach`, which lies within `values`.
    // Checked indexing would keep these loops from vectorising.
    let read = |offset: usize| unsafe { *values.get_unchecked(offset) };
    let factor = source.factor;
    macro_rules! add {
        (|$lane:pat_param| $offset:expr) => {{
            let (row, base) = (&mut row[..lanes], base.map(|base| &base[..lanes]));
            for lane in 0..lanes {
                let $lane = lane;
                row[lane] = math.mul_add(factor, read($offset), base.map_or(row[lane], |base| base[lane]));
            }
        }};
    }
    macro_rules! add_fours {
        ($list:expr, |$item:pat_param| $offsets:expr) => {{
            let list = &$list[..];
            let row = &mut row.as_chunks_mut::<4>().0[..list.len()];
            let base = base.map(|base| &base.as_chunks::<4>().0[..list.len()]);
            for four in 0..list.len() {
                let $item = list[four];
                let (offsets, mut totals) = ($offsets, base.map_or(row[four], |base| base[four]));
                for lane in 0..4 {
                    totals[lane] = math.mul_add(factor, read(offsets[lane]), totals[lane]);
                }
                row[four] = totals;
            }
        }};
    }
    // Strides that the compiler knows become shuffles instead of gathers.
    match source.lanes {
        Lanes::Strided(0) => add!(|_| 0),
        Lanes::Strided(1) => add!(|lane| lane),
        Lanes::Strided(2) => add!(|lane| 2 * lane),
        Lanes::Strided(3) => add!(|lane| 3 * lane),
        Lanes::Strided(4) => add!(|lane| 4 * lane),
        Lanes::Strided(stride) => add!(|lane| stride * lane),
        Lanes::Scattered(ref offsets) => {
            let (fours, rest) = offsets.as_chunks::<4>();
            add_fours!(fours, |[a, b, c, d]| [a as usize, b as usize, c as usize, d as usize]);
            for (lane, &offset) in (lanes - rest.len()..).zip(rest) {
                row[lane] =
                    math.mul_add(factor, read(offset as usize), base.map_or(row[lane], |base| base[lane]));
            }
        }
        Lanes::Fours { ref starts, low, high } => {
            let at = |start: u32, low: usize, high: usize| {
                let start = start as usize;
                [start, start + low, start + high, start + low + high]
            };
            match (low, high) {
                (0, 0) => add_fours!(starts, |start| at(start, 0, 0)),
                (1, 2) => add_fours!(starts, |start| at(start, 1, 2)),
                (0, _) => add_fours!(starts, |start| at(start, 0, high)),
                (_, 0) => add_fours!(starts, |start| at(start, low, 0)),
                _ => add_fours!(starts, |start| at(start, low, high)),
            }
        }
        #[cfg(target_arch = "x86_64")]
        Lanes::Windowed(ref windows) => {
            if let Some(base) = base {
                row.copy_from_slice(base);
            }
            windows.add(row, values, factor)
        }
    }
}
