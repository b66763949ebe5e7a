//! The stated limits. Each is checked before the memory that it guards is allocated.

use boundwise_core::{Error, Result};

pub const VERTICES: usize = 5_000_000;
pub const EDGES: usize = 50_000_000;
/// Edges times the length of theta.
pub const COEFFICIENTS: usize = 200_000_000;
/// Jumps in one path, and in all the paths that one call returns.
pub const JUMPS: usize = 500_000_000;
/// Jumps that one BFFG estimate may be heading for when its paths are very long.
pub const WEIGHED_JUMPS: usize = 1_000_000_000;
/// Edges that elimination may hold for one strongly connected component.
pub const FILL: usize = 20_000_000;
/// Time cells times edges, in the proposal for one observation.
pub const PROPOSAL_RATES: usize = 200_000_000;

pub fn check(what: &str, amount: usize, limit: usize) -> Result<()> {
    if amount <= limit {
        Ok(())
    } else {
        Err(Error::Limit(format!("{what}: more than the limit of {limit}")))
    }
}

/// Smaller amounts are not worth asking for in advance.
const NOTABLE_BYTES: usize = 1 << 22;

/// Fails if the system would refuse `bytes` more, since an allocation that fails aborts the process.
pub fn room(what: &str, bytes: usize) -> Result<()> {
    if bytes < NOTABLE_BYTES {
        return Ok(());
    }
    let mut probe = Vec::<u8>::new();
    reserve(what, &mut probe, bytes)?;
    std::hint::black_box(&probe);
    Ok(())
}

/// Makes room for `more` items.
pub fn reserve<T>(what: &str, items: &mut Vec<T>, more: usize) -> Result<()> {
    items.try_reserve(more).map_err(|_| {
        let megabytes = items.len().saturating_add(more).saturating_mul(size_of::<T>()).div_ceil(1_000_000);
        Error::Limit(format!("{what}: the system's memory limit leaves no room for {megabytes} MB more"))
    })
}
