//! Panel data: subjects who are seen in a graph's vertices at visits, and not between them.
//!
//! The likelihood is conditional on each subject's first visit. Small graphs under rates that are constant
//! within epochs go to [`batches`], whose gradient costs the same for any number of parameters. All else,
//! and whatever is too unlikely for it, goes to [`marching`].

mod batches;
mod bridges;
mod exponential;
mod guided;
mod lanes;
mod links;
mod marching;
mod schedule;
mod totals;
mod visits;

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use boundwise_core::{Control, Error, Result};
use rayon::prelude::*;

use crate::rates::Rates;
use crate::{Graph, Meter};
use batches::{Batches, Problem};
use bridges::Bridges;
use guided::Weigher;
pub use guided::{Estimate, Histories};
use links::Links;
use marching::Marcher;
pub use schedule::Schedule;
pub use totals::{Totals, Wanted};
pub use visits::VisitList;
use visits::Visits;

/// A batch takes at least as many terms as there are vertices, and does not share work between runs.
const MOST_VERTICES_IN_BATCHES: usize = 32;

pub struct Panel {
    graph: Arc<Graph>,
    links: Links,
    visits: Visits,
    /// Those for the latest cuts, which a fit seldom moves.
    batches: Mutex<Option<Arc<Batches>>>,
    marcher: OnceLock<Marcher>,
}

impl Panel {
    pub fn new(graph: Arc<Graph>, list: &VisitList) -> Result<Self> {
        let (links, visits) = (Links::new(&graph), Visits::new(list, graph.vertices())?);
        Ok(Self { graph, links, visits, batches: Mutex::new(None), marcher: OnceLock::new() })
    }

    /// The likelihood under a table of theta, with derivatives in its directions.
    pub fn solve(&self, theta: &Rates, wanted: Wanted, meter: &Meter) -> Result<Totals> {
        if self.graph.vertices() <= MOST_VERTICES_IN_BATCHES
            && theta.pieces.iter().all(|piece| piece.is_constant())
        {
            let schedule = Schedule::of_constants(&self.graph, theta)?;
            let totals =
                meter.attempt(meter.left(), |meter| self.solve_schedule(&schedule, wanted, meter))?;
            let is_sound =
                |totals: &Totals| totals.logs.iter().chain(&totals.gradient).all(|value| value.is_finite());
            if let Some(totals) = totals.filter(is_sound) {
                return Ok(totals);
            }
        }
        self.marcher(meter)?.solve(&self.visits, theta, wanted, meter)
    }

    /// The likelihood under a schedule, with derivatives in its parameters. A visit with a probability
    /// under 1e-200 counts as impossible.
    pub fn solve_schedule(&self, schedule: &Schedule, wanted: Wanted, meter: &Meter) -> Result<Totals> {
        let (batches, problem) = self.batches(schedule, wanted, meter)?;
        let blocks: Result<Vec<_>> =
            (0..batches.blocks()).map(|block| batches.block(block, &problem, meter)).collect();
        Ok(batches.sum(&problem, &blocks?))
    }

    /// The same, to the bit, on the threads of the current pool.
    pub fn solve_schedule_in_parallel(
        &self,
        schedule: &Schedule,
        wanted: Wanted,
        control: &Control,
    ) -> Result<Totals> {
        let poll = || Ok(control.check()?);
        let (batches, problem) = self.batches(schedule, wanted, &Meter::new(None, &poll))?;
        let block = |block| batches.block(block, &problem, &Meter::new(None, &poll));
        let blocks: Result<Vec<_>> = (0..batches.blocks()).into_par_iter().map(block).collect();
        Ok(batches.sum(&problem, &blocks?))
    }

    /// Draws `count` paths through each subject's visits.
    pub fn histories(
        &self,
        schedule: &Schedule,
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Histories> {
        schedule.fits(&self.graph, self.visits.covariate_count)?;
        guided::histories(&self.graph, &self.bridges(schedule), count, seed, control)
    }

    /// Backward filtering forward guiding for some subjects, guided by `target` or by a constant `proposal`.
    pub fn weigh(
        &self,
        (target, proposal): (&Rates, Option<&Rates>),
        subjects: Range<usize>,
        paths: u64,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<Estimate>> {
        let (schedule, pieces) = Schedule::guide(&self.graph, target, proposal)?;
        schedule.fits(&self.graph, self.visits.covariate_count)?;
        Weigher { graph: &self.graph, bridges: self.bridges(&schedule), target, pieces: &pieces, paths }
            .estimates(subjects.start..subjects.end.min(self.visits.subjects()), seed, control)
    }

    /// For each of `times`, the expected number in each of `sets`, of the subjects who joined at `entries`.
    pub fn occupancy(
        &self,
        theta: &Rates,
        entries: &[(f64, u32)],
        (times, sets): (&[f64], &[u32]),
        meter: &Meter,
    ) -> Result<Vec<f64>> {
        if entries.iter().map(|entry| &entry.1).chain(sets).any(|&set| set as usize >= self.visits.sets.len())
        {
            return Err(Error::Model("the visits have no such set".into()));
        }
        self.marcher(meter)?.occupancy(&self.visits, theta, (entries, times, sets), meter)
    }

    fn bridges<'a>(&'a self, schedule: &'a Schedule) -> Bridges<'a> {
        Bridges { visits: &self.visits, links: &self.links, schedule }
    }

    fn batches<'a>(
        &'a self,
        schedule: &'a Schedule,
        wanted: Wanted,
        meter: &Meter,
    ) -> Result<(Arc<Batches>, Problem<'a>)> {
        schedule.fits(&self.graph, self.visits.covariate_count)?;
        let latest = || self.batches.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = latest().clone().filter(|batches| batches.cuts == schedule.cuts);
        let batches = match kept {
            Some(batches) => batches,
            None => Arc::new(Batches::new(&self.visits, &schedule.cuts, self.graph.vertices(), meter)?),
        };
        *latest() = Some(batches.clone());
        Ok((batches, Problem { visits: &self.visits, links: &self.links, schedule, wanted }))
    }

    fn marcher(&self, meter: &Meter) -> Result<&Marcher> {
        if let Some(marcher) = self.marcher.get() {
            return Ok(marcher);
        }
        let marcher = Marcher::new(&self.graph, meter)?;
        Ok(self.marcher.get_or_init(|| marcher))
    }
}
