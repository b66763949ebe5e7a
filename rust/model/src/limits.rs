//! The stated limits on a model's size. They are checked before anything of that size is allocated.
//!
//! Each check fails with a message, to which the caller adds the place.

pub const MOST_VARIABLES: usize = 1 << 25;
pub const MOST_FACTORS: usize = 1 << 26;
/// Of one variable.
pub const MOST_STATES: usize = 1 << 24;
pub const MOST_STATES_IN_ALL: usize = 1 << 28;
/// Of one table.
pub const MOST_ENTRIES: usize = 1 << (27 - FUZZING_SHIFT);
pub const MOST_ENTRIES_IN_ALL: usize = 1 << (29 - FUZZING_SHIFT);
/// Of a DIMACS file, whose header alone declares its variables.
pub const MOST_BOOLEANS: usize = MOST_VARIABLES >> FUZZING_SHIFT;
pub const MOST_LITERALS: usize = 1 << 29;
/// A short file may rightly declare a huge table. With lower limits, any large allocation is a finding.
const FUZZING_SHIFT: u32 = if cfg!(fuzzing) { 13 } else { 0 };
/// Of XML elements, and of lists in a NET file.
pub const MOST_NESTING: usize = 256;

pub fn check(count: usize, most: usize, what: &str) -> Result<(), String> {
    match count {
        _ if count <= most => Ok(()),
        // Counts saturate, so this one stands for any that is larger.
        usize::MAX => Err(format!("the number of {what} is far past the limit of {most}")),
        _ => Err(format!("{count} {what} are past the limit of {most}")),
    }
}

pub fn check_variables(cardinalities: &[usize]) -> Result<(), String> {
    check(cardinalities.len(), MOST_VARIABLES, "variables")?;
    check(cardinalities.iter().copied().max().unwrap_or(0), MOST_STATES, "states of one variable")?;
    check(cardinalities.iter().copied().fold(0, usize::saturating_add), MOST_STATES_IN_ALL, "states in all")
}

pub fn check_factors(count: usize) -> Result<(), String> {
    check(count, MOST_FACTORS, "factors")
}

/// Counts a model's table entries as its tables are declared.
#[derive(Debug, Default)]
pub struct Entries(usize);

impl Entries {
    /// Adds a table with these axes, and gives its size.
    pub fn add(&mut self, axes: impl IntoIterator<Item = usize>) -> Result<usize, String> {
        let size = axes.into_iter().fold(1, usize::saturating_mul);
        check(size, MOST_ENTRIES, "entries in one table")?;
        self.0 += size;
        check(self.0, MOST_ENTRIES_IN_ALL, "entries in all tables").map(|()| size)
    }
}
