//! What guided paths through visits are for: subjects' histories, and a sampled likelihood.
//!
//! The seed and the subject's number alone pick a random stream, so neither depends on how subjects are
//! shared among threads or machines.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Error, Result};
use rayon::prelude::*;

use super::bridges::{Bridges, Observer};
use super::visits::Run;
use crate::rates::Rates;
use crate::weights::Weights;
use crate::{Graph, Meter, limits};

const BLOCK: u64 = 1024;
const HISTORIES: &str = "the sampled histories";

/// Paths as flat arrays, by subject. Path `i` enters `states[j]` at `times[j]`, for the next `lengths[i]` j.
#[derive(Default)]
pub struct Histories {
    pub lengths: Vec<u32>,
    pub states: Vec<u32>,
    pub times: Vec<f64>,
}

impl Histories {
    fn reserve(&mut self, paths: usize, entries: usize) -> Result<()> {
        limits::reserve(HISTORIES, &mut self.lengths, paths)?;
        limits::reserve(HISTORIES, &mut self.states, entries)?;
        limits::reserve(HISTORIES, &mut self.times, entries)
    }
}

/// Entries into states, as `(path, state, time)`.
struct Recorder<'a>(&'a Graph, Vec<(u32, u32, f64)>);

impl Observer for Recorder<'_> {
    fn start(&mut self, path: usize, state: u32, time: f64) -> Result<()> {
        limits::reserve(HISTORIES, &mut self.1, 1)?;
        self.1.push((path as u32, state, time));
        Ok(())
    }

    fn jump(&mut self, path: usize, edge: u32, _: usize, time: f64) -> Result<()> {
        self.start(path, self.0.edges[edge as usize].target, time)
    }
}

pub(crate) fn histories(
    graph: &Graph,
    bridges: &Bridges,
    count: usize,
    seed: u64,
    control: &Control,
) -> Result<Histories> {
    let poll = || Ok(control.check()?);
    bridges.check_pace(count as u64, &Meter::new(None, &poll))?;
    let entries = AtomicUsize::new(0);
    let of_subject = |subject: usize| {
        let (meter, mut random) = (Meter::new(None, &poll), stream(seed, subject as u64));
        let mut found = Histories::default();
        for first in (0..count).step_by(BLOCK as usize) {
            poll()?;
            let (paths, mut recorder) = ((count - first).min(BLOCK as usize), Recorder(graph, Vec::new()));
            if bridges.draw(bridges.visits.whole(subject), paths, &mut random, &mut recorder, &meter)?
                == LOG_ZERO
            {
                return Err(Error::ImpossibleEvidence(format!(
                    "no path leads through the visits of subject {subject}"
                )));
            }
            let mut events = recorder.1;
            let so_far = entries.fetch_add(events.len(), Ordering::Relaxed) + events.len();
            limits::check("jumps in all histories", so_far, limits::JUMPS)?;
            limits::room(HISTORIES, size_of_val(&events[..]))?;
            events.sort_by_key(|event| event.0);
            found.reserve(paths, events.len())?;
            found.lengths.extend(events.chunk_by(|a, b| a.0 == b.0).map(|path| path.len() as u32));
            found.states.extend(events.iter().map(|event| event.1));
            found.times.extend(events.iter().map(|event| event.2));
        }
        Ok(found)
    };
    let parts = (0..bridges.visits.subjects()).into_par_iter().map(of_subject).collect::<Result<Vec<_>>>()?;
    let mut all = Histories::default();
    all.reserve(parts.len() * count, entries.into_inner())?;
    for part in parts {
        all.lengths.extend(part.lengths);
        all.states.extend(part.states);
        all.times.extend(part.times);
    }
    Ok(all)
}

/// One subject's sampled likelihood: the product of its runs' mean weights, which is unbiased.
pub struct Estimate {
    pub log_probability: f64,
    /// Of that logarithm. It is infinite if the paths cannot tell.
    pub variance: f64,
    /// The least among the runs.
    pub effective_paths: f64,
    pub scores: Vec<f64>,
}

/// Weighs bridges by their density under `target` over that under the schedule that they follow.
pub(crate) struct Weigher<'a> {
    pub graph: &'a Graph,
    pub bridges: Bridges<'a>,
    pub target: &'a Rates,
    /// The piece of the target that holds each epoch of the schedule.
    pub pieces: &'a [usize],
    pub paths: u64,
}

impl Weigher<'_> {
    pub fn estimates(&self, subjects: Range<usize>, seed: u64, control: &Control) -> Result<Vec<Estimate>> {
        let poll = || Ok(control.check()?);
        self.bridges.check_pace(self.paths, &Meter::new(None, &poll))?;
        let of_subject = |subject: usize| {
            poll()?;
            self.subject(subject, stream(seed, subject as u64), &Meter::new(None, &poll))
        };
        subjects.into_par_iter().map(of_subject).collect()
    }

    fn directions(&self) -> usize {
        self.target.columns() / self.graph.width - 1
    }

    fn subject(&self, subject: usize, mut random: Stream, meter: &Meter) -> Result<Estimate> {
        let (visits, paths) = (self.bridges.visits, self.paths as f64);
        let scores = vec![0.0; self.directions()];
        let mut found = Estimate { log_probability: 0.0, variance: 0.0, effective_paths: paths, scores };
        for &run in &visits.runs[visits.runs_of(subject)] {
            let Some(mut weights) = self.block(run, 0, &mut random, meter)? else {
                return Ok(Estimate {
                    log_probability: LOG_ZERO,
                    variance: 0.0,
                    effective_paths: 0.0,
                    ..found
                });
            };
            for block in 1..self.paths.div_ceil(BLOCK) {
                self.block(run, block, &mut random, meter)?.inspect(|more| weights.merge(more));
            }
            let effective = if weights.log_sum > LOG_ZERO {
                (2.0 * weights.log_sum - weights.log_square).exp()
            } else {
                0.0
            };
            let told = effective > 0.0 && self.paths > 1;
            found.log_probability += weights.log_sum - paths.ln();
            found.variance += if told {
                ((paths / effective - 1.0).max(0.0) / (paths - 1.0)).ln_1p()
            } else {
                f64::INFINITY
            };
            found.effective_paths = found.effective_paths.min(effective);
            found.scores.iter_mut().zip(&weights.scores).for_each(|(total, score)| *total += score);
        }
        Ok(found)
    }

    /// None if no path leads through the run.
    fn block(&self, run: Run, block: u64, random: &mut Stream, meter: &Meter) -> Result<Option<Weights>> {
        let paths = BLOCK.min(self.paths - block * BLOCK) as usize;
        let mut scale =
            Scale { weigher: self, logs: vec![0.0; paths], scores: vec![0.0; paths * self.directions()] };
        let under_guide = self.bridges.draw(run, paths, random, &mut scale, meter)?;
        scale.logs.iter_mut().for_each(|log| *log += under_guide);
        Ok((under_guide > LOG_ZERO).then(|| Weights::of(scale.logs, &scale.scores)))
    }
}

/// Each path's log-weight, and the derivatives of its log-density under the target.
struct Scale<'a> {
    weigher: &'a Weigher<'a>,
    logs: Vec<f64>,
    scores: Vec<f64>,
}

impl Observer for Scale<'_> {
    fn stay(&mut self, path: usize, state: u32, epoch: usize, from: f64, to: f64) {
        let Weigher { graph, bridges, target, pieces, .. } = self.weigher;
        let (piece, directions) = (&target.pieces[pieces[epoch]], self.weigher.directions());
        for &(edge, _) in bridges.links.outgoing.get(state) {
            let row = graph.edges[edge as usize].row;
            let mean = |offset: usize| graph.rows.dot(row, |column| piece.mean(offset + column, from, to));
            self.logs[path] -= (mean(0) - bridges.schedule.rates(epoch)[edge as usize]) * (to - from);
            for (direction, score) in self.scores[path * directions..][..directions].iter_mut().enumerate() {
                *score -= mean((direction + 1) * graph.width) * (to - from);
            }
        }
    }

    fn jump(&mut self, path: usize, edge: u32, epoch: usize, time: f64) -> Result<()> {
        let Weigher { graph, bridges, target, pieces, .. } = self.weigher;
        let (piece, directions) = (&target.pieces[pieces[epoch]], self.weigher.directions());
        let row = graph.edges[edge as usize].row;
        let value = |offset: usize| graph.rows.dot(row, |column| piece.value(offset + column, time));
        let rate = value(0).max(0.0);
        self.logs[path] += (rate / bridges.schedule.rates(epoch)[edge as usize]).ln();
        for (direction, score) in self.scores[path * directions..][..directions].iter_mut().enumerate() {
            *score += value((direction + 1) * graph.width) / rate;
        }
        Ok(())
    }
}
