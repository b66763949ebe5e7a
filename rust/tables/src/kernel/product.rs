//! Walks through the blocks of a product. Terms that did not change since the last block are not
//! read again: there is a partial product for each level of terms.

use boundwise_core::simd::Math;

use super::layout::{Lanes, Layout, TermLayout};
use super::scratch::Scratch;
use super::term::Short;

pub struct Product<'a> {
    pub layout: &'a Layout<'a>,
    digits: Short<usize>,
    /// Levels from this one on are out of date.
    stale: usize,
    partials: Scratch,
}

impl<'a> Product<'a> {
    pub fn new(layout: &'a Layout<'a>) -> Self {
        let levels = layout.sources.chunk_by(|a, b| a.level == b.level).count().max(1);
        let mut partials = Scratch::new(levels * layout.rows * layout.pitch);
        partials.fill(layout.constant);
        Self { layout, digits: Short::from_elem(0, layout.outer.len()), stale: 0, partials }
    }

    pub fn seek(&mut self, mut block: usize) {
        for (digit, &size) in self.digits.iter_mut().zip(&self.layout.outer).rev() {
            (block, *digit) = (block / size, block % size);
        }
        self.stale = 0;
    }

    /// The logarithms of the next block, row by row.
    #[inline(always)]
    pub fn next<const FUSED: bool>(&mut self, math: Math<FUSED>) -> &[f64] {
        let layout = self.layout;
        let size = layout.rows * layout.pitch;
        for (index, sources) in layout.sources.chunk_by(|a, b| a.level == b.level).enumerate() {
            if sources[0].level < self.stale {
                continue;
            }
            let (earlier, rest) = self.partials.split_at_mut(index * size);
            let block = &mut rest[..size];
            match index {
                0 => block.fill(layout.constant),
                _ => block.copy_from_slice(&earlier[(index - 1) * size..]),
            }
            for source in sources {
                let start: usize =
                    self.digits.iter().zip(&source.outer).map(|(digit, stride)| digit * stride).sum();
                for (row, &offset) in block.chunks_exact_mut(layout.pitch).zip(&source.rows) {
                    add_row(math, row, layout.lanes, source, start + offset as usize);
                }
            }
        }
        self.stale = 0;
        for (axis, digit) in self.digits.iter_mut().enumerate().rev() {
            *digit += 1;
            if *digit < layout.outer[axis] {
                self.stale = axis + 1;
                break;
            }
            *digit = 0;
        }
        &self.partials[self.partials.len() - size..]
    }
}

#[inline(always)]
#[allow(unsafe_code)]
fn add_row<const FUSED: bool>(
    math: Math<FUSED>,
    row: &mut [f64],
    lanes: usize,
    source: &TermLayout,
    start: usize,
) {
    let values = &source.values[start..=start + source.reach];
    // SAFETY: every lane's offset is at most `reach`, and `values` has `reach + 1` entries.
    // Checked indexing would keep these loops from vectorising.
    let read = |offset: usize| unsafe { *values.get_unchecked(offset) };
    macro_rules! add {
        ($offsets:expr) => {
            for (total, offset) in row.iter_mut().zip($offsets) {
                *total = math.mul_add(source.factor, read(offset), *total);
            }
        };
    }
    let lanes = 0..lanes;
    // Strides that the compiler knows become shuffles instead of gathers.
    match source.lanes {
        Lanes::Strided(0) => add!(lanes.map(|_| 0)),
        Lanes::Strided(1) => add!(lanes),
        Lanes::Strided(2) => add!(lanes.map(|lane| 2 * lane)),
        Lanes::Strided(3) => add!(lanes.map(|lane| 3 * lane)),
        Lanes::Strided(4) => add!(lanes.map(|lane| 4 * lane)),
        Lanes::Strided(stride) => add!(lanes.map(|lane| stride * lane)),
        Lanes::Scattered(ref offsets) => add!(offsets.iter().map(|&offset| offset as usize)),
        #[cfg(target_arch = "x86_64")]
        Lanes::Windowed(ref windows) => windows.add(row, values, source.factor),
    }
}
