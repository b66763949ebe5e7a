//! Turns the pages of a spent table into room for a kernel's output.

use crate::storage::Storage;

impl Storage {
    /// Room for `length` entries of any value, if it can be had from this table's.
    pub fn resized(self, length: usize) -> Option<Self> {
        match self {
            _ if self.len() == length => Some(self),
            #[cfg(target_os = "linux")]
            #[allow(unsafe_code)]
            Self::Mapped(mut map) if Self::is_mapped(length) => {
                let options = memmap2::RemapOptions::new().may_move(true);
                // SAFETY: only a map of a file can grow past what backs it, and this one is anonymous.
                // Nothing safe keeps the pages, and clearing new ones takes as long as a fast kernel.
                unsafe { map.remap(length * size_of::<f64>(), options) }.ok()?;
                Some(Self::Mapped(map))
            }
            _ => None,
        }
    }
}
