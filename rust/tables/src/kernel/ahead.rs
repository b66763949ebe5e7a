//! Fetches entries into the cache while others are worked on, so that memory and arithmetic take their time together.

const LINE_ENTRIES: usize = 8;

/// Asks for the cache line of an entry, which need not exist.
#[inline(always)]
pub fn prefetch(values: &[f64], index: usize) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    // SAFETY: a prefetch is only a hint, which reads nothing and cannot fault. Every x86-64 processor has it.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// The entries that the next block will read.
#[derive(Default)]
pub struct Ahead<'a>(pub &'a [f64]);

impl Ahead<'_> {
    /// Asks for so many more of them. Many at once would stall the processor.
    #[inline(always)]
    pub fn fetch<const ENTRIES: usize>(&mut self) {
        if !self.0.is_empty() {
            for line in 0..ENTRIES / LINE_ENTRIES {
                prefetch(self.0, line * LINE_ENTRIES);
            }
            self.0 = &self.0[ENTRIES.min(self.0.len())..];
        }
    }
}
