//! Reads scattered lanes with AVX-512 shuffles, several times faster than a gather or single loads.
//!
//! The entries for eight lanes mostly lie in one or two windows of eight neighbours in the table.

const WIDTH: usize = 8;
/// Past this many windows for eight lanes, single loads are as fast.
const MOST_WINDOWS: usize = 5;

#[derive(Clone, Copy, Default)]
struct Window {
    start: u32,
    /// A bit for each lane that reads from it.
    lanes: u8,
}

#[derive(Clone, Copy, Default)]
struct Group {
    windows: [Window; MOST_WINDOWS],
    /// Each lane's place in its window.
    places: [u8; WIDTH],
}

pub struct Windows {
    groups: Vec<Group>,
    /// The most windows that any group uses.
    used: usize,
    /// The entries of a window, which are fewer than eight only if `length` is.
    present: u8,
    /// All windows end within this many entries.
    length: usize,
}

impl Windows {
    pub fn are_supported() -> bool {
        matches!(boundwise_core::simd::arch(), boundwise_core::simd::pulp::Arch::V4(_))
    }

    /// Nothing if this CPU lacks the shuffles, or the offsets lie too far apart.
    pub fn new(offsets: &[u32]) -> Option<Self> {
        if !Self::are_supported() {
            return None;
        }
        let length = *offsets.iter().max()? as usize + 1;
        let (mut groups, mut used) = (Vec::with_capacity(offsets.len().div_ceil(WIDTH)), 0);
        for offsets in offsets.chunks(WIDTH) {
            let mut group = Group::default();
            let mut open = u8::MAX >> (WIDTH - offsets.len());
            let mut count = 0;
            while open != 0 {
                let waiting = offsets.iter().enumerate().filter(|(lane, _)| open >> lane & 1 == 1);
                let first = waiting.clone().map(|(_, &offset)| offset).min()?;
                let window = group.windows.get_mut(count)?;
                window.start = first.min(length.saturating_sub(WIDTH) as u32);
                for (lane, offset) in waiting.filter(|(_, offset)| **offset - window.start < WIDTH as u32) {
                    group.places[lane] = (offset - window.start) as u8;
                    window.lanes |= 1 << lane;
                }
                open &= !window.lanes;
                count += 1;
            }
            used = used.max(count);
            groups.push(group);
        }
        Some(Self { groups, used, present: u8::MAX >> WIDTH.saturating_sub(length), length })
    }

    /// Adds `factor` times each lane's entry to `row`, which is padded to a multiple of eight.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn add(&self, row: &mut [f64], values: &[f64], factor: f64) {
        let values = &values[..self.length];
        // SAFETY: `new` has checked for AVX-512, and `values` has `length` entries.
        unsafe {
            match self.used {
                1 => self.add_from::<1>(row, values, factor),
                2 => self.add_from::<2>(row, values, factor),
                3 => self.add_from::<3>(row, values, factor),
                _ => self.add_from::<MOST_WINDOWS>(row, values, factor),
            }
        }
    }

    /// # Safety
    ///
    /// `values` must have `self.length` entries.
    #[target_feature(enable = "avx512f")]
    #[allow(unsafe_code)]
    unsafe fn add_from<const USED: usize>(&self, row: &mut [f64], values: &[f64], factor: f64) {
        use std::arch::x86_64::*;
        let factor = _mm512_set1_pd(factor);
        for (totals, group) in row.as_chunks_mut::<WIDTH>().0.iter_mut().zip(&self.groups) {
            let places = _mm512_cvtepu8_epi64(_mm_cvtsi64_si128(i64::from_le_bytes(group.places)));
            let mut entries = _mm512_setzero_pd();
            for window in &group.windows[..USED] {
                // SAFETY: the entries that `present` selects end within `length`.
                let loaded = unsafe {
                    _mm512_maskz_loadu_pd(self.present, values.as_ptr().add(window.start as usize))
                };
                entries = _mm512_mask_permutexvar_pd(entries, window.lanes, places, loaded);
            }
            // SAFETY: `totals` has eight entries.
            unsafe {
                let sums = _mm512_fmadd_pd(factor, entries, _mm512_loadu_pd(totals.as_ptr()));
                _mm512_storeu_pd(totals.as_mut_ptr(), sums);
            }
        }
    }
}
