//! The values of solved parts, in the order in which they were found, so that the newest can be revoked.
//!
//! Keys are kept whole: a collision of hashes must not change a bound.

const NONE: u32 = u32::MAX;

struct Entry {
    hash: u64,
    value: f64,
    /// Where its key ends, and the next older entry in its bucket.
    end: u32,
    older: u32,
}

#[derive(Default)]
pub struct Key {
    bytes: Vec<u8>,
    hash: u64,
}

impl Key {
    /// Becomes the key of two increasing lists.
    pub fn set(&mut self, first: impl Iterator<Item = u32>, second: impl Iterator<Item = u32>) {
        let bytes = &mut self.bytes;
        bytes.clear();
        push_gaps(bytes, first);
        bytes.push(0);
        push_gaps(bytes, second);
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        let mix = |hash: u64, word: &[u8; 4]| {
            (hash.rotate_left(23) ^ u64::from(u32::from_le_bytes(*word))).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        self.hash = bytes.as_chunks().0.iter().fold(0, mix).swap_bytes();
    }
}

/// Seven bits to a byte. No byte is zero, as no gap is.
fn push_gaps(bytes: &mut Vec<u8>, numbers: impl Iterator<Item = u32>) {
    let mut last = u32::MAX;
    for number in numbers {
        let mut gap = number.wrapping_sub(last);
        while gap >= 0x80 {
            bytes.push(gap as u8 | 0x80);
            gap >>= 7;
        }
        bytes.push(gap as u8);
        last = number;
    }
}

pub struct Cache {
    entries: Vec<Entry>,
    keys: Vec<u8>,
    /// The newest entry of each bucket.
    heads: Vec<u32>,
    forgotten: usize,
    most_bytes: usize,
}

impl Cache {
    pub fn new(bytes: f64) -> Self {
        // A growing vector may hold twice what it uses.
        let most_bytes = (bytes / 2.0).min(2e9) as usize;
        Self { entries: Vec::new(), keys: Vec::new(), heads: vec![NONE; 16], forgotten: 0, most_bytes }
    }

    pub fn get(&self, key: &Key) -> Option<f64> {
        let mut index = self.heads[self.bucket(key.hash)] as usize;
        while let Some(entry) = self.entries.get(index) {
            if entry.hash == key.hash && self.keys[self.start(index)..entry.end as usize] == key.bytes {
                return Some(entry.value);
            }
            index = entry.older as usize;
        }
        None
    }

    pub fn insert(&mut self, key: &Key, value: f64) {
        if self.keys.len() + (size_of::<Entry>() + 8) * self.entries.len() > self.most_bytes {
            self.forget(self.entries.len().div_ceil(2));
        } else if self.entries.len() >= self.heads.len() {
            self.heads.resize(2 * self.heads.len(), NONE);
            self.forget(0);
        }
        self.keys.extend(&key.bytes);
        self.entries.push(Entry { hash: key.hash, value, end: self.keys.len() as u32, older: NONE });
        self.link(self.entries.len() - 1);
    }

    /// Forgets all, and gives the memory back.
    pub fn clear(&mut self) {
        *self = Self { forgotten: self.mark(), most_bytes: self.most_bytes, ..Self::new(0.0) };
    }

    pub fn mark(&self) -> usize {
        self.forgotten + self.entries.len()
    }

    /// Removes all that came after the mark.
    pub fn revoke(&mut self, mark: usize) {
        while self.mark() > mark
            && let Some(entry) = self.entries.pop()
        {
            let bucket = self.bucket(entry.hash);
            self.heads[bucket] = entry.older;
        }
        self.keys.truncate(self.start(self.entries.len()));
    }

    fn bucket(&self, hash: u64) -> usize {
        hash as usize & (self.heads.len() - 1)
    }

    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.entries[before].end as usize)
    }

    fn link(&mut self, index: usize) {
        let bucket = self.bucket(self.entries[index].hash);
        self.entries[index].older = std::mem::replace(&mut self.heads[bucket], index as u32);
    }

    /// Drops the `count` oldest entries, and sorts the rest into buckets afresh.
    fn forget(&mut self, count: usize) {
        let cut = self.start(count);
        self.keys.drain(..cut);
        self.entries.drain(..count);
        self.forgotten += count;
        self.heads.fill(NONE);
        for index in 0..self.entries.len() {
            self.entries[index].end -= cut as u32;
            self.link(index);
        }
    }
}
