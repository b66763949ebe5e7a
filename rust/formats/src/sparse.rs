//! Tables that list only the entries that differ from a default, as in libDAI's files and in sparse UAI.
//!
//! A few bytes can declare a huge one, so it is filled only once the whole file has been read.

use boundwise_core::Result;

use crate::source::Source;

pub struct SparseTable {
    pub size: usize,
    pub default: f64,
    /// The position of each entry in the table, which is below `size`, its value, and its offset in the file.
    pub entries: Vec<(usize, f64, usize)>,
    pub offset: usize,
}

impl SparseTable {
    pub fn fill(mut self, source: &Source, factor: usize) -> Result<Vec<f64>> {
        self.entries.sort_by_key(|&(position, ..)| position);
        if let Some(pair) =
            self.entries.windows(2).find(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1)
        {
            let message = format!("the table of factor {factor} has two different values for this entry");
            return Err(source.error(pair[1].2, message));
        }
        let mut values = source.filled(self.offset, self.size, self.default)?;
        for (position, value, _) in self.entries {
            values[position] = value;
        }
        Ok(values)
    }
}
