//! Memory for tables. Large ones are mapped, so that dropping one gives its pages back at once and
//! the process stays within the memory budget however the allocator fragments.

use std::ops::{Deref, DerefMut};

use boundwise_core::Stop;
use memmap2::MmapMut;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const SMALLEST_MAPPED: usize = 1 << 16;

#[derive(Debug)]
pub enum Storage {
    Heap(Vec<f64>),
    Mapped(MmapMut),
}

impl Storage {
    /// Fails with [`Stop::Memory`] if the system refuses a large table.
    pub fn zeroed(length: usize) -> Result<Self, Stop> {
        if !Self::is_mapped(length) {
            return Ok(Self::Heap(vec![0.0; length]));
        }
        let map = MmapMut::map_anon(length * size_of::<f64>()).map_err(|_| Stop::Memory)?;
        // Only a hint: huge pages make first writes and random reads much cheaper.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self::Mapped(map))
    }

    /// Whether a table of this length gets pages of its own, which the system must clear.
    pub fn is_mapped(length: usize) -> bool {
        length >= SMALLEST_MAPPED
    }
}

impl Clone for Storage {
    fn clone(&self) -> Self {
        let mut copy = Self::zeroed(self.len()).unwrap_or_else(|_| Self::Heap(vec![0.0; self.len()]));
        copy.copy_from_slice(self);
        copy
    }
}

impl Serialize for Storage {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self[..].serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Storage {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::Heap)
    }
}

impl Deref for Storage {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Heap(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice(map),
        }
    }
}

impl DerefMut for Storage {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Heap(values) => values,
            Self::Mapped(map) => bytemuck::cast_slice_mut(map),
        }
    }
}
