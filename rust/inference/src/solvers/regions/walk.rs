//! Moves numbers between a table and a smaller one whose axes are some of its own.

/// The entries of one row of a walk. Longer rows cost more to set up than they save.
const ROW_ENTRIES: usize = 32;

/// For each entry of a large table, the place of the matching entry of a small one, as the start of
/// its row plus its offset in the row.
#[derive(Default)]
pub struct Walk {
    starts: Vec<u32>,
    offsets: Vec<u32>,
}

impl Walk {
    /// Both lists of variables have the slowest axis first, and `small` is a subset of `large`.
    #[inline(always)]
    pub fn plan(
        &mut self,
        states: &[u32],
        large: &[u32],
        small: impl DoubleEndedIterator<Item = u32>,
    ) -> &Self {
        let mut strides: [u32; 32] = [0; 32];
        let mut stride = 1;
        for variable in small.rev() {
            let axis =
                large.iter().position(|&other| other == variable).expect("the table lies in the region");
            strides[axis] = stride;
            stride *= states[variable as usize];
        }
        self.starts.clear();
        self.starts.push(0);
        self.offsets.clear();
        self.offsets.push(0);
        for (&variable, &stride) in large.iter().zip(&strides[..large.len()]).rev() {
            let list = if self.offsets.len() < ROW_ENTRIES { &mut self.offsets } else { &mut self.starts };
            for earlier in 0..list.len() * (states[variable as usize] as usize - 1) {
                list.push(list[earlier] + stride);
            }
        }
        self
    }

    /// Calls `join` with each entry of `large` and the matching entry of `small`.
    #[inline(always)]
    pub fn spread(&self, large: &mut [f64], small: &[f64], join: impl Fn(f64, f64) -> f64) {
        for (row, &start) in large.chunks_exact_mut(self.offsets.len()).zip(&self.starts) {
            let small = &small[start as usize..];
            for (value, &place) in row.iter_mut().zip(&self.offsets) {
                *value = join(*value, small[place as usize]);
            }
        }
    }

    /// Makes `small` the `size` sums of the matching entries of `large`.
    #[inline(always)]
    pub fn collect(&self, large: &[f64], small: &mut Vec<f64>, size: usize) {
        small.clear();
        small.resize(size, 0.0);
        for (row, &start) in large.chunks_exact(self.offsets.len()).zip(&self.starts) {
            let small = &mut small[start as usize..];
            for (value, &place) in row.iter().zip(&self.offsets) {
                small[place as usize] += value;
            }
        }
    }
}

/// Makes `folded` the fold of the rows of `table`, each of `length` entries.
#[inline(always)]
pub fn fold_rows(table: &[f64], length: usize, folded: &mut Vec<f64>, join: impl Fn(f64, f64) -> f64) {
    folded.clear();
    folded.extend_from_slice(&table[..length]);
    for row in table[length..].chunks_exact(length) {
        for (total, &value) in folded.iter_mut().zip(row) {
            *total = join(*total, value);
        }
    }
}

/// Joins each row of `table` with `other`.
#[inline(always)]
pub fn join_rows(table: &mut [f64], other: &[f64], join: impl Fn(f64, f64) -> f64) {
    for row in table.chunks_exact_mut(other.len()) {
        for (value, &other) in row.iter_mut().zip(other) {
            *value = join(*value, other);
        }
    }
}
