//! The order in which a pass visits the regions, and which of them it visits side by side.
//!
//! In a whole pass a region waits for all those that it reads, so the pass gives a bound. But on a thin graph few
//! are ready at a time. So passes that only tune the messages go through every other band at once, and then
//! through the rest.

use std::sync::{Mutex, OnceLock};

use boundwise_core::{Control, Stop, threads, vectorized};
use boundwise_tables::table::Scale;

use super::graph::{Region, RegionGraph, Wiring};
use super::ordered::Ordered;
use super::passes::{Pass, Scratch, receive, send, with_scratch};
use super::tasks::Direction;

#[derive(Clone, Copy)]
enum Readable<'a, 'r> {
    All(&'a [Region]),
    /// The regions of each task that has ended, or that takes no part.
    Finished(&'a [OnceLock<&'r [Region]>]),
}

/// What a region may read.
#[derive(Clone, Copy)]
pub struct Around<'a, 'r> {
    pub ordered: &'a Ordered,
    pub wiring: &'a Wiring,
    regions: Readable<'a, 'r>,
}

impl<'a> Around<'a, '_> {
    #[inline(always)]
    pub fn region(self, index: u32) -> &'a Region {
        match self.regions {
            Readable::All(regions) => &regions[index as usize],
            Readable::Finished(finished) => {
                let task = self.wiring.tasks.of_region[index as usize] as usize;
                let regions = finished[task].get().expect("a task waits for those that it reads");
                &regions[index as usize - self.wiring.tasks.regions(task).start]
            }
        }
    }
}

impl RegionGraph {
    /// Lets any region read all the others.
    pub fn around<'a>(&'a self, ordered: &'a Ordered) -> Around<'a, 'a> {
        Around { ordered, wiring: &self.wiring, regions: Readable::All(&self.regions) }
    }

    /// Gives the bound, relative to the network's scale.
    pub fn pass_up(&mut self, ordered: &Ordered, pass: Pass, control: &Control) -> Result<Scale, Stop> {
        self.up(ordered, pass, None, control)?;
        let mut bound = Scale::default();
        for region in &self.regions {
            bound.multiply(region.constant);
            bound.allow(region.rounding);
        }
        Ok(bound)
    }

    /// Passes beliefs down. Each region first scales its own `fits` times to agree with its side links.
    pub fn pass_down(&mut self, ordered: &Ordered, fits: usize, control: &Control) -> Result<(), Stop> {
        self.down(ordered, fits, None, control)
    }

    /// A pass up and down in which the even bands read messages of the pass before, so it gives no bound.
    pub fn pass_in_bands(&mut self, ordered: &Ordered, pass: Pass, control: &Control) -> Result<(), Stop> {
        [0, 1].into_iter().try_for_each(|parity| self.up(ordered, pass, Some(parity), control))?;
        [1, 0].into_iter().try_for_each(|parity| self.down(ordered, 1, Some(parity), control))
    }

    fn up(
        &mut self,
        ordered: &Ordered,
        pass: Pass,
        parity: Option<usize>,
        control: &Control,
    ) -> Result<(), Stop> {
        self.visit(ordered, (Direction::Up, parity), control, |around, index, region, scratch| {
            vectorized!(|math| send(math, around, index, region, pass, scratch));
        })
    }

    fn down(
        &mut self,
        ordered: &Ordered,
        fits: usize,
        parity: Option<usize>,
        control: &Control,
    ) -> Result<(), Stop> {
        self.visit(ordered, (Direction::Down, parity), control, |around, _, region, scratch| {
            vectorized!(|_| receive(around, region, fits, scratch));
        })
    }

    /// Visits all regions, or those of the bands with this `parity`.
    fn visit(
        &mut self,
        ordered: &Ordered,
        (direction, parity): (Direction, Option<usize>),
        control: &Control,
        work: impl Fn(Around, usize, &mut Region, &mut Scratch) + Sync,
    ) -> Result<(), Stop> {
        let (wiring, tasks, mut rest) = (&self.wiring, &self.wiring.tasks, &mut self.regions[..]);
        let deal = |task: usize| {
            let regions = rest.split_off_mut(..tasks.regions(task).len()).expect("the tasks add up");
            match parity.is_none_or(|parity| tasks.band(task) % 2 == parity) {
                true => (Mutex::new(Some(regions)), OnceLock::new()),
                false => (Mutex::new(None), OnceLock::from(&*regions)),
            }
        };
        let (waiting, finished): (Vec<_>, Vec<_>) = (0..tasks.count()).map(deal).unzip();
        threads::try_graph(&tasks.followers(direction, parity.is_some()), |step| {
            let task = tasks.at(step, direction);
            let Some(regions) = waiting[task].lock().expect("no task panicked").take() else { return Ok(()) };
            control.check()?;
            with_scratch(|scratch| {
                let around = Around { ordered, wiring, regions: Readable::Finished(&finished) };
                for (index, region) in tasks.regions(task).zip(&mut *regions) {
                    work(around, index, region, scratch);
                }
            });
            finished[task].get_or_init(|| regions);
            Ok(())
        })
    }
}
