//! One update of many independent ensembles by the same observations.
//!
//! The seed and a run's index alone decide its random numbers, however runs are shared out.

use boundwise_core::random::subseed;
use boundwise_core::{Control, Result};

use crate::field::Grid;
use crate::fit::fit_higher;
use crate::higher::HigherChain;
use crate::work::{Meter, each_chunk};
use crate::{Class, Likelihood, Smoothing, dp, fit, lp, quota};

/// About how many random draws take as long as one entry of the slow updates.
const SLOW_COST: usize = 10_000;
/// The linear program takes a time of classes⁶ for each site, and keeps only about one site in 200 more than
/// the greedy coupling. It is used up to this many classes, and this many numbers in a coupling.
const MOST_PLANNED_CLASSES: usize = 5;
const MOST_PLANNED_NUMBERS: usize = 1 << 27;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Change each member as little as possible.
    Optimal,
    /// Draw new members from the posterior: the paper's "assumed model approach".
    Independent,
}

/// How the sites lie, which decides the prior.
pub enum Space<'a> {
    Line { order: u32, smoothing: Smoothing },
    Grid(Grid<'a>),
}

pub struct Update<'a> {
    pub likelihood: Likelihood,
    pub space: Space<'a>,
    pub method: Method,
    pub seed: u64,
}

impl Update<'_> {
    /// Updates `runs`, which is `[run][member][site]` with `size` members in each, from run `first` on.
    pub fn apply(
        &self,
        runs: &mut [Class],
        size: usize,
        first: u64,
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        let (likelihood, coupled) = (&self.likelihood, self.method == Method::Optimal);
        let length = size * likelihood.sites();
        let meter = meter.part(runs.len() / length);
        let quick =
            matches!(self.space, Space::Line { order: 1, .. }) && (likelihood.classes == 2 || !coupled);
        each_chunk(runs, length, if quick { 1 } else { SLOW_COST }, |run, members| {
            let seed = subseed(self.seed, first + run);
            match self.space {
                Space::Grid(ref grid) => grid.update(members, likelihood, coupled, seed, meter, control),
                Space::Line { order: 1, smoothing } => {
                    self.by_chain(members, smoothing, seed, meter, control)
                }
                Space::Line { order, smoothing } => {
                    let prior = fit_higher(
                        members,
                        likelihood.sites(),
                        likelihood.classes,
                        order,
                        smoothing,
                        control,
                    )?;
                    let posterior = prior.condition(likelihood, control)?;
                    if coupled {
                        prior.move_greedily(&posterior, members, seed, meter, control)
                    } else {
                        posterior.sample(members, seed, control).and_then(|()| meter.finish())
                    }
                }
            }
        })
    }

    fn by_chain(
        &self,
        members: &mut [Class],
        smoothing: Smoothing,
        seed: u64,
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        let (sites, classes) = (self.likelihood.sites(), self.likelihood.classes);
        let prior = fit(members, sites, classes, smoothing, control)?;
        let posterior = prior.condition(&self.likelihood, control)?;
        if self.method == Method::Independent {
            posterior.sample(members, seed, control).and_then(|()| meter.finish())
        } else if classes == 2 {
            quota::apply(&dp::solve(&prior, &posterior, control)?, members, seed, control)
                .and_then(|()| meter.finish())
        } else if classes <= MOST_PLANNED_CLASSES && sites * classes.pow(3) <= MOST_PLANNED_NUMBERS {
            quota::apply(&lp::solve_in_stretches(&prior, &posterior, meter, control)?, members, seed, control)
        } else {
            HigherChain::from(prior).move_greedily(&posterior.into(), members, seed, meter, control)
        }
    }
}
