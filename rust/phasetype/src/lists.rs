//! Lists of lists, stored flat.

/// Many short lists in one allocation.
pub(crate) struct Lists<T> {
    pub offsets: Vec<u32>,
    pub items: Vec<T>,
}

impl<T> Lists<T> {
    pub fn new() -> Self {
        Self { offsets: vec![0], items: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.offsets.push(self.items.len() as u32);
    }

    #[inline(always)]
    pub fn span(&self, index: u32) -> std::ops::Range<usize> {
        self.offsets[index as usize] as usize..self.offsets[index as usize + 1] as usize
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> &[T] {
        &self.items[self.span(index)]
    }
}

impl Lists<u32> {
    /// For each key below `count`, the positions in `keys` that hold it.
    pub fn positions(keys: &[u32], count: usize) -> Self {
        let mut offsets = vec![0; count + 1];
        keys.iter().for_each(|&key| offsets[key as usize] += 1);
        (1..=count).for_each(|key| offsets[key] += offsets[key - 1]);
        let mut items = vec![0; keys.len()];
        for (position, &key) in keys.iter().enumerate().rev() {
            offsets[key as usize] -= 1;
            items[offsets[key as usize] as usize] = position as u32;
        }
        Self { offsets, items }
    }
}
