//! How loops share threads, draw random numbers, report progress and look for Ctrl-C.
//!
//! No result depends on the threads.

use std::sync::atomic::{AtomicU64, Ordering};

use boundwise_core::random::{Stream, stream, subseed};
use boundwise_core::{Control, Result};
use rayon::prelude::*;

use crate::Class;

const SITES_PER_CHECK: usize = 256;
/// Fewer entries than this are not worth handing to another thread.
const ENTRIES_PER_TASK: usize = 1 << 14;

/// What random numbers are for. Members that are sampled and then updated with the same seed would
/// otherwise meet the same numbers twice, which biases the update.
#[derive(Clone, Copy)]
pub enum Purpose {
    Sample,
    Update,
    Forecast,
}

/// Calls `work(member, stream)` for each member. The seed, the purpose and the member's index alone decide
/// the stream.
pub fn each_member(
    members: &mut [Class],
    sites: usize,
    (seed, purpose): (u64, Purpose),
    control: &Control,
    work: impl Fn(&mut [Class], Stream) + Sync,
) -> Result<()> {
    let seed = subseed(seed, purpose as u64);
    each_chunk(members, sites, 1, |index, member| {
        control.check()?;
        work(member, stream(seed, index));
        Ok(())
    })
}

/// How much of a task is done. `report` hears of each new per cent.
pub struct Progress<'a> {
    done: AtomicU64,
    report: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

impl<'a> Progress<'a> {
    /// The units of `done` in one per cent.
    const PER_CENT: u64 = 1 << 50;

    pub fn new(report: &'a (dyn Fn(u64) -> Result<()> + Sync)) -> Self {
        Self { done: AtomicU64::new(0), report }
    }

    pub fn meter(&self) -> Meter<'_> {
        Meter { progress: self, share: 1.0 }
    }
}

/// A share of a task, which is either finished or divided further.
#[derive(Clone, Copy)]
pub struct Meter<'a> {
    progress: &'a Progress<'a>,
    share: f64,
}

impl Meter<'_> {
    pub(crate) fn share(self, share: f64) -> Self {
        Self { share: self.share * share, ..self }
    }

    /// One of `count` equal parts.
    pub(crate) fn part(self, count: usize) -> Self {
        self.share(1.0 / count as f64)
    }

    pub(crate) fn finish(self) -> Result<()> {
        let amount = (self.share * (100 * Progress::PER_CENT) as f64).ceil() as u64;
        let before = self.progress.done.fetch_add(amount, Ordering::Relaxed);
        let now = (before + amount) / Progress::PER_CENT;
        if now > before / Progress::PER_CENT { (self.progress.report)(now) } else { Ok(()) }
    }
}

/// Like `pace`, where a site takes about `cost` operations.
#[inline]
pub fn pace_by_cost(control: &Control, site: usize, cost: usize) -> Result<()> {
    if cost > SITES_PER_CHECK { Ok(control.check()?) } else { pace(control, site) }
}

/// Call this at every site of a pass along a chain.
#[inline]
pub fn pace(control: &Control, site: usize) -> Result<()> {
    if site.is_multiple_of(SITES_PER_CHECK) {
        control.check()?;
    }
    Ok(())
}

/// Calls `work(index, chunk)` for each chunk of `length` entries, where an entry costs about `cost`
/// random draws. Outside a pool it stays on this thread, so rayon's global pool never starts.
pub fn each_chunk<T: Send>(
    entries: &mut [T],
    length: usize,
    cost: usize,
    work: impl Fn(u64, &mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    let work = |(index, chunk)| work(index as u64, chunk);
    let least = ENTRIES_PER_TASK.div_ceil(length.saturating_mul(cost));
    if rayon::current_thread_index().is_none() || entries.len().div_ceil(length) < 2 * least {
        return entries.chunks_mut(length).enumerate().try_for_each(work);
    }
    let outcomes = entries.par_chunks_mut(length).enumerate().with_min_len(least).map(work);
    outcomes.find_first(Result::is_err).unwrap_or(Ok(()))
}
