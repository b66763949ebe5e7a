//! The order in which a pass visits the regions, and which of them it visits side by side.
//!
//! A whole pass goes level by level, and so gives a bound. But on a thin graph a level has few regions. So
//! passes that only tune the messages go through every other band of levels at once, and then through the rest.

use std::ops::Range;

use boundwise_core::threads::{self, TASK_WORK};
use boundwise_core::{Control, Stop, vectorized};
use boundwise_tables::table::Scale;

use super::graph::{Region, RegionGraph, Wiring};
use super::ordered::Ordered;
use super::passes::{Pass, Scratch, receive, send, with_scratch};

/// Some regions in a row, with the number of the first.
#[derive(Clone, Copy, Default)]
struct Row<'a>(usize, &'a [Region]);

/// Two rows of regions that follow each other.
#[derive(Clone, Copy)]
pub struct Rows<'a>(Row<'a>, Row<'a>);

impl<'a> Rows<'a> {
    #[inline(always)]
    pub fn get(self, index: u32) -> &'a Region {
        let Row(first, regions) = if index as usize - self.0.0 < self.0.1.len() { self.0 } else { self.1 };
        &regions[index as usize - first]
    }
}

/// The regions that one region may read: those of lower levels, and those of higher ones.
#[derive(Clone, Copy)]
pub struct Around<'a> {
    pub ordered: &'a Ordered,
    pub wiring: &'a Wiring,
    pub below: Rows<'a>,
    pub above: Rows<'a>,
}

/// Some levels that may be changed, and their neighbours that may be read.
struct Band<'a> {
    ordered: &'a Ordered,
    wiring: &'a Wiring,
    levels: Range<usize>,
    regions: &'a mut [Region],
    below: Row<'a>,
    above: Row<'a>,
}

impl RegionGraph {
    /// Lets any region read all the others.
    pub fn around<'a>(&'a self, ordered: &'a Ordered) -> Around<'a> {
        let all = Rows(Row(0, &self.regions), Row::default());
        Around { ordered, wiring: &self.wiring, below: all, above: all }
    }

    fn whole<'a>(&'a mut self, ordered: &'a Ordered) -> Band<'a> {
        let (wiring, regions) = (&self.wiring, &mut self.regions);
        Band {
            ordered,
            wiring,
            levels: 0..wiring.levels.len(),
            regions,
            below: Row::default(),
            above: Row::default(),
        }
    }

    /// Gives the bound, relative to the network's scale.
    pub fn pass_up(&mut self, ordered: &Ordered, pass: Pass, control: &Control) -> Result<Scale, Stop> {
        self.whole(ordered).up(pass, control)?;
        let mut bound = Scale::default();
        for region in &self.regions {
            bound.multiply(region.constant);
            bound.allow(region.rounding);
        }
        Ok(bound)
    }

    /// Passes beliefs down. Each region first scales its own `fits` times to agree with its side links.
    pub fn pass_down(&mut self, ordered: &Ordered, fits: usize, control: &Control) -> Result<(), Stop> {
        self.whole(ordered).down(fits, control)
    }

    /// A pass up and down in which the even bands read the messages that the band below them sent in the pass
    /// before, so it gives no bound.
    pub fn pass_in_bands(&mut self, ordered: &Ordered, pass: Pass, control: &Control) -> Result<(), Stop> {
        threads::try_map(self.bands(ordered, 0), |mut band| band.up(pass, control))?;
        threads::try_map(self.bands(ordered, 1), |mut band| {
            band.up(pass, control)?;
            band.down(1, control)
        })?;
        threads::try_map(self.bands(ordered, 0), |mut band| band.down(1, control)).map(drop)
    }

    /// The even or the odd bands.
    fn bands<'a>(&'a mut self, ordered: &'a Ordered, parity: usize) -> Vec<Band<'a>> {
        let (wiring, mut rest) = (&self.wiring, &mut self.regions[..]);
        let (mut bands, mut below) = (Vec::<Band>::new(), Row::default());
        for (index, levels) in wiring.bands.iter().cloned().enumerate() {
            let own = wiring.regions_of(levels.clone());
            let regions = rest.split_off_mut(..own.len()).expect("the bands add up");
            if index % 2 == parity {
                bands.push(Band { ordered, wiring, levels, regions, below, above: Row::default() });
            } else {
                below = Row(own.start, regions);
                bands.last_mut().into_iter().for_each(|band| band.above = below);
            }
        }
        bands
    }
}

impl Band<'_> {
    fn up(&mut self, pass: Pass, control: &Control) -> Result<(), Stop> {
        self.levels.clone().try_for_each(|level| {
            self.visit(level, control, |around, index, region, scratch| {
                vectorized!(|math| send(math, around, index, region, pass, scratch));
            })
        })
    }

    fn down(&mut self, fits: usize, control: &Control) -> Result<(), Stop> {
        self.levels.clone().rev().try_for_each(|level| {
            self.visit(level, control, |around, _, region, scratch| {
                vectorized!(|_| receive(around, region, fits, scratch));
            })
        })
    }

    fn visit(
        &mut self,
        level: usize,
        control: &Control,
        work: impl Fn(Around, usize, &mut Region, &mut Scratch) + Sync,
    ) -> Result<(), Stop> {
        let Self { ordered, wiring, .. } = *self;
        let (first, own) =
            (wiring.regions_of(self.levels.clone()).start, wiring.regions_of(level..level + 1));
        let (rest, above) = self.regions.split_at_mut(own.end - first);
        let (below, regions) = rest.split_at_mut(own.start - first);
        let (below, above) = (Rows(self.below, Row(first, below)), Rows(Row(own.end, above), self.above));
        let around = Around { ordered, wiring, below, above };
        let length = ((regions.len() as f64 * TASK_WORK / wiring.levels[level].1).ceil() as usize).max(1);
        let task = |(task, regions): (usize, &mut [Region])| {
            control.check()?;
            with_scratch(|scratch| {
                for (index, region) in (own.start + task * length..).zip(regions) {
                    work(around, index, region, scratch);
                }
            });
            Ok(())
        };
        match 2 * length > regions.len() {
            true => task((0, regions)),
            false => threads::try_map(regions.chunks_mut(length).enumerate(), task).map(drop),
        }
    }
}
