//! Updates on grids of up to three dimensions.
//!
//! `member → back under the prior (fine) → bodies moved (coarse) → forward under the posterior (fine)`
//!
//! The Gibbs sampler of the fine stage would reach its posterior alone, but it moves a border by about a
//! cell in ten sweeps and hardly ever starts a new body. The coarse stage starts it close to its goal.
//! Without data the coarse stage moves nothing, and the way forward retraces the way back.

mod coarse;
mod crossings;
mod fine;
mod lattice;
mod linear;
mod summary;

use boundwise_core::random::{stream, subseed};
use boundwise_core::{Control, Error, Result};

use crate::work::{Meter, each_chunk};
use crate::{Class, Likelihood};
use coarse::Coarse;
use crossings::Crossings;
pub use lattice::Lattice;
pub use linear::Linear;
use summary::Summary;

/// About how many random draws take as long as the sweeps over one entry.
const SWEEP_COST: usize = 100;
/// The hidden fields are drawn this often to see whether their bodies cross the grid as the members' do.
const DRAWS: usize = 40;

/// The active cells are the sites.
pub struct Grid<'a> {
    pub lattice: Lattice,
    pub linear: Vec<Linear<'a>>,
}

impl Grid<'_> {
    /// Updates one ensemble. If not `coupled`, its members are drawn anew.
    pub(crate) fn update(
        &self,
        members: &mut [Class],
        likelihood: &Likelihood,
        coupled: bool,
        seed: u64,
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        if coupled && self.linear.is_empty() && likelihood.logs.iter().all(|&log| log == 0.0) {
            return meter.finish();
        }
        let update = match likelihood.classes {
            1 => return meter.finish(),
            2 => Self::update_of::<2>,
            3 => Self::update_of::<3>,
            4 => Self::update_of::<4>,
            5 => Self::update_of::<5>,
            6 => Self::update_of::<6>,
            7 => Self::update_of::<7>,
            8 => Self::update_of::<8>,
            classes => {
                return Err(Error::Limit(format!("{classes} classes are past the limit of 8 on a grid")));
            }
        };
        update(self, members, likelihood, coupled, seed, meter, control)
    }

    fn update_of<const K: usize>(
        &self,
        members: &mut [Class],
        likelihood: &Likelihood,
        coupled: bool,
        seed: u64,
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        let (lattice, cells) = (&self.lattice, self.lattice.cells());
        let size = members.len() / cells;
        let summary = Summary::<K>::new(lattice, members, control)?;
        let mut coarse = Coarse::learn(lattice, members, &summary, meter.share(0.1), control)?;
        let draw = || {
            coarse.transport(&vec![0; DRAWS * cells], false, &mut stream(seed, 3), meter.share(0.0), control)
        };
        let crossings = Crossings::learn(lattice, members, K, draw, control)?;
        coarse.condition(likelihood.linear.as_chunks().0, &self.linear, meter.share(0.15), control)?;
        let task =
            fine::Task { likelihood, linear: &self.linear, correlated_cells: coarse.correlated_cells() };
        let fine =
            fine::prepare(lattice, members, &summary, task, subseed(seed, 0), meter.share(0.15), control)?;

        // The way back is taken twice with the same stream, so that only one member's past is ever stored.
        let own_stream = |member: u64| stream(subseed(seed, 1), member);
        let mut pasts = members.to_vec();
        each_chunk(&mut pasts, cells, SWEEP_COST, |index, member| {
            if coupled {
                fine.go_back(member, own_stream(index), control)?;
            }
            meter.share(0.1).part(size).finish()
        })?;
        let mut starts =
            coarse.transport(&pasts, coupled, &mut stream(seed, 2), meter.share(0.2), control)?;
        let wanted = crossings.wanted(&starts, control)?;
        crossings.mend(&wanted, &pasts, &mut starts, &likelihood.logs, control)?;
        let before = members.to_vec();
        each_chunk(members, cells, SWEEP_COST, |index, member| {
            let start = &starts[index as usize * cells..][..cells];
            fine.go_forward(member, start, coupled, own_stream(index), control)?;
            meter.share(0.3).part(size).finish()
        })?;
        // The sweeps can cut a thin neck again. With readings that mix cells, they have the last word.
        if self.linear.is_empty() {
            crossings.mend(&wanted, &before, members, &likelihood.logs, control)?;
        }
        Ok(())
    }
}
