//! Cuts the regions into tasks, and says which tasks of a pass wait for which.

use std::ops::Range;

use boundwise_core::threads::TASK_WORK;

use super::bands::bands;
use super::graph::Region;
use crate::prepare::lists::Lists;

/// A wide level is cut into no more than about so many tasks.
const LEVEL_TASKS: f64 = 64.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Up,
    Down,
}

/// A task is some regions in a row, all of one level.
pub struct Tasks {
    /// The task of each region, and the first region of each task.
    pub of_region: Vec<u32>,
    starts: Vec<usize>,
    /// The band of each task. It is empty where bands would not repay.
    bands: Vec<usize>,
    /// For each direction and step, the steps that wait for it, in rising order.
    followers: [Lists<usize>; 2],
}

impl Tasks {
    /// `ends` says where each level ends, and `work` has the counted work of each region.
    pub fn new(regions: &[Region], ends: &[usize], work: &[f64]) -> Self {
        let (mut of_region, mut starts, mut levels, mut path) =
            (Vec::with_capacity(regions.len()), Vec::new(), Vec::new(), 0.0);
        for &end in ends {
            let own = &work[of_region.len()..end];
            let total: f64 = own.iter().sum();
            let (enough, mut filled) = (TASK_WORK.max(total / LEVEL_TASKS), f64::INFINITY);
            for &work in own {
                if filled + work > enough {
                    starts.push(of_region.len());
                    filled = 0.0;
                }
                filled += work;
                of_region.push(starts.len() as u32 - 1);
            }
            levels.push((end, total));
            path += own.iter().copied().fold(0.0, f64::max);
        }
        let count = starts.len();
        let mut task_bands = Vec::new();
        for (band, own) in bands(regions, &levels, path).into_iter().enumerate() {
            task_bands.resize(of_region[ends[own.end - 1] - 1] as usize + 1, band);
        }
        starts.push(regions.len());
        let mut up = Lists::default();
        for own in starts.windows(2) {
            let links = regions[own[0]..own[1]].iter().flat_map(|region| &region.links);
            let mut parents = Vec::from_iter(links.map(|link| of_region[link.parent as usize] as usize));
            parents.sort_unstable();
            parents.dedup();
            up.push(parents);
        }
        let reversed =
            |task: usize| up.of(task).iter().map(move |parent| (count - 1 - parent, count - 1 - task));
        let down = Lists::new(count, (0..count).rev().flat_map(reversed));
        Self { of_region, starts, bands: task_bands, followers: [up, down] }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn regions(&self, task: usize) -> Range<usize> {
        self.starts[task]..self.starts[task + 1]
    }

    pub fn has_bands(&self) -> bool {
        !self.bands.is_empty()
    }

    pub fn band(&self, task: usize) -> usize {
        self.bands[task]
    }

    /// The task of a step. Steps down count from the last task.
    pub fn at(&self, step: usize, direction: Direction) -> usize {
        if direction == Direction::Up { step } else { self.count() - 1 - step }
    }

    /// For each step, those that wait for it: all of them, or those of its own band.
    pub fn followers(&self, direction: Direction, within_bands: bool) -> Vec<&[usize]> {
        let band = |step: usize| self.band(self.at(step, direction));
        let of = |step: usize| {
            let all = self.followers[direction as usize].of(step);
            if within_bands { &all[..all.partition_point(|&other| band(other) == band(step))] } else { all }
        };
        (0..self.count()).map(of).collect()
    }
}
