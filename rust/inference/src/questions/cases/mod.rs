//! The marginals and ln Z of many cases of evidence on one model.
//!
//! One circuit serves all cases, several at a time, where that costs less than a plan for each. Evidence prunes
//! a network, so a few cases are planned first to see what their own plans would cost.

mod compiled;
mod plans;
mod single;
mod table;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use boundwise_core::random::subseed;
use boundwise_core::{Control, Error, Interval, Stop, threads};
use boundwise_model::{Model, Variable};

use super::log_partition::Resumable;
use super::marginals::{self, Marginal, exact_cost, reading_work};
use crate::prepare::query::{Problem, Structure};
use crate::schedule::policy::POLICY;
use crate::schedule::{Bounds, Method, Options};
use crate::solvers::circuit::Workspace;
use compiled::Compiled;
pub use plans::Plans;
pub use single::Answer;
pub use table::{Cases, Rows, STOPS};

/// The cases that go through a circuit together.
const LANES: usize = 8;
/// Counted work to list a product, and to run one for one case.
const LISTING_WORK: f64 = 60.0;
const PRODUCT_WORK: f64 = 0.8;
/// A circuit is expected to serve at least this many cases in its life, and at most a third of what it lists to be left.
const LEAST_CASES: f64 = 100.0;
const SHARE_LEFT: f64 = 0.3;
/// ln Z adds this share to the work of a case's marginals. Where it is hard, it may take this much more.
const PARTITION_SHARE: f64 = 0.4;
const PARTITION_WORK: f64 = 2e8;
/// Up to so many cases with exact plans are solved at once, each with an equal share of the memory.
const AT_ONCE: usize = 16;

pub struct Batch<'a> {
    pub model: &'a Model,
    pub structure: &'a Structure,
    pub plans: &'a Plans,
    pub queries: &'a [Variable],
    pub options: &'a Options,
    pub cases: Cases<'a>,
    /// The cases may be a part of a larger batch, which these describe: some of its cases, its length, and
    /// the number of the first case here. Any part then gets the bits that the whole would.
    pub probes: Cases<'a>,
    pub total: usize,
    pub first: usize,
    /// Counts the cases that are answered.
    pub done: &'a AtomicU64,
    /// The cases from this one on have been answered elsewhere. It may fall at any time, and their rows are then left.
    pub end: &'a AtomicUsize,
}

impl Batch<'_> {
    /// Fills the rows, in the current thread pool. A case that time or Ctrl-C leaves out gets bounds that say nothing.
    pub fn solve(&self, mut rows: Rows, control: &Control) -> Result<(), Error> {
        let deadline = &control.within(self.options.time);
        let mut outcome = self.exactly(&mut rows, deadline);
        let mut waiting = rows.stops.iter().filter(|&&stop| stop == 0).count();
        for (case, mut row) in rows.blocks(1).filter(|(_, row)| row.stops[0] == 0) {
            let Some(open) = self.open_from(case) else { break };
            outcome = outcome.and_then(|()| deadline.check());
            match outcome {
                Ok(()) => {
                    let time = deadline.seconds_left().map(|seconds| seconds / waiting.min(open) as f64);
                    let memory = self.plans.memory_beside(self.options.memory);
                    self.alone(case, &mut row, Options { time, memory, ..self.options.clone() }, deadline)?;
                }
                Err(stop) => self.leave_out(&mut row, stop),
            }
            waiting -= 1;
        }
        Ok(())
    }

    /// How many cases from this one on are still for this process, if any.
    fn open_from(&self, case: usize) -> Option<usize> {
        self.end.load(Ordering::Relaxed).checked_sub(case).filter(|&open| open > 0)
    }

    /// Answers the cases that a circuit or a small exact plan serves.
    fn exactly(&self, rows: &mut Rows, control: &Control) -> Result<(), Stop> {
        let mut kept = [self.queries, self.cases.columns].concat();
        kept.sort_unstable();
        kept.dedup();
        let cases = (self.total as f64).max(LEAST_CASES);
        let most_listed = |work: f64| work / (LISTING_WORK / cases + SHARE_LEFT * PRODUCT_WORK);
        let repays = |work: f64| {
            move |compiled: &Arc<Compiled>| {
                let circuit = &compiled.circuit;
                LISTING_WORK / cases * circuit.listed as f64 + PRODUCT_WORK * circuit.products as f64 <= work
                    && Workspace::<LANES>::bytes(circuit) <= self.options.memory / 2.0
            }
        };
        let reading = (1.0 + PARTITION_SHARE) * reading_work(self.model, self.structure);
        let mut compiled = self.plans.known(&kept, most_listed(reading)).flatten().filter(repays(reading));
        let mut at_once = AT_ONCE;
        if compiled.is_none() && rows.len() > 0 {
            // Finding a plan must leave time for the cases.
            let planning = control.within(control.seconds_left().map(|seconds| seconds / 3.0));
            let planned = self.probe(&planning).and_then(|(work, bytes)| {
                at_once = ((self.options.memory / (2.0 * bytes)) as usize).min(AT_ONCE);
                let work = reading + (1.0 + PARTITION_SHARE) * work;
                // Large exact plans must not take the time that later cases need for their bounds.
                let is_late = |seconds: f64| 2.0 * work * self.total as f64 > POLICY.nominal_rate * seconds;
                if at_once < AT_ONCE && self.options.time.is_some_and(is_late) {
                    at_once = 1;
                }
                Ok(self.plans.circuit(self.model, &kept, most_listed(work), &planning)?.filter(repays(work)))
            });
            at_once = if planned.is_ok() { at_once } else { 1 };
            compiled = planned.unwrap_or_default();
        }
        if let Some(compiled) = compiled {
            self.by_circuit(&compiled, rows, control)?;
        }
        if at_once > 1 { self.side_by_side(rows, at_once, control) } else { Ok(()) }
    }

    /// The mean work and the most memory of the exact plans of some cases.
    fn probe(&self, control: &Control) -> Result<(f64, f64), Stop> {
        let cost = |case: usize| {
            let evidence = self.probes.evidence(case);
            let Ok(problem) = Problem::new(self.model, self.structure, &evidence) else {
                return Ok((0.0, 0.0));
            };
            match exact_cost(&problem.keeping(&self.plans.orders), self.queries, self.options.memory, control)
            {
                Ok((_, bytes)) if bytes > self.options.memory => Ok((f64::INFINITY, bytes)),
                Err(Stop::Impossible) => Ok((0.0, 0.0)),
                cost => cost,
            }
        };
        // Each plan copies the model, which takes no more bytes than reading it counts work.
        let (cases, copies) =
            (0..self.probes.count, self.probes.count as f64 * reading_work(self.model, self.structure));
        let costs: Vec<(f64, f64)> = if copies <= self.options.memory {
            threads::try_map(cases, cost)?
        } else {
            cases.map(cost).collect::<Result<_, _>>()?
        };
        let work = costs.iter().map(|(work, _)| work.min(POLICY.usual_work) / self.probes.count as f64).sum();
        Ok((work, costs.iter().map(|(_, bytes)| *bytes).fold(0.0, f64::max)))
    }

    fn by_circuit(&self, compiled: &Compiled, rows: &mut Rows, control: &Control) -> Result<(), Stop> {
        let room = (self.options.memory / 2.0 / Workspace::<LANES>::bytes(&compiled.circuit)) as usize;
        let asked = compiled.asked(self.queries);
        let answer = |workspace: &mut Workspace<LANES>, (first, mut rows): (usize, Rows)| {
            control.check()?;
            if self.open_from(first).is_none() {
                return Ok(());
            }
            let answered = compiled.answer(
                workspace,
                (&self.cases, first),
                (self.queries, &asked),
                &mut rows,
                control,
            )?;
            self.done.fetch_add(answered, Ordering::Relaxed);
            Ok(())
        };
        in_turns(room, rows.blocks(LANES), || Workspace::new(&compiled.circuit), answer)
    }

    fn side_by_side(&self, rows: &mut Rows, at_once: usize, control: &Control) -> Result<(), Stop> {
        let memory = self.options.memory / at_once as f64;
        let options = Options { method: Method::Exact, time: None, memory, ..self.options.clone() };
        let answer = |(): &mut (), (case, mut row): (usize, Rows)| {
            control.check()?;
            // A case that needs more memory fails here, and has a turn of its own later.
            drop(self.open_from(case).map(|_| self.alone(case, &mut row, options.clone(), control)));
            Ok(())
        };
        let waiting = rows.blocks(1).filter(|(_, row)| row.stops[0] == 0);
        in_turns(at_once, waiting, || (), answer)
    }

    /// Answers one case with plans of its own.
    fn alone(&self, case: usize, row: &mut Rows, options: Options, control: &Control) -> Result<(), Error> {
        let (evidence, deadline) = (self.cases.evidence(case), control.within(options.time));
        let time = options.time.map(|seconds| seconds / (1.0 + PARTITION_SHARE));
        let options = Options { time, seed: subseed(options.seed, (self.first + case) as u64), ..options };
        let solved = Problem::new(self.model, self.structure, &evidence).and_then(|problem| {
            marginals::solve(&problem.keeping(&self.plans.orders), self.queries, &options, control, None)
        });
        let answer = match solved {
            Err(Error::ImpossibleEvidence(_)) => None,
            solved => {
                let marginals::Outcome { marginals, log } = solved?;
                let (stopped, spent) = (
                    Marginal::worst_stop(&marginals),
                    log.decisions.iter().map(|turn| turn.work).sum::<f64>(),
                );
                let tolerance = if stopped == Stop::Exact {
                    0.0
                } else {
                    options.tolerance.max(Options::default().tolerance)
                };
                // Local bounds can settle a marginal on a model whose ln Z would never reach the tolerance.
                let most_work =
                    if options.method == Method::Exact { f64::INFINITY } else { PARTITION_WORK + spent };
                let options = Options { time: deadline.seconds_left(), tolerance, ..options };
                let total = Resumable::default()
                    .advance(self.model, &evidence, &options, most_work, control, None)?;
                let stopped = if stopped == Stop::Exact && total.stopped != Stop::Exact {
                    Stop::Tolerance
                } else {
                    stopped
                };
                (total.bounds.certain.upper > f64::NEG_INFINITY).then_some((marginals, total.bounds, stopped))
            }
        };
        match answer {
            Some((marginals, log_evidence, stopped)) => {
                let estimates = marginals.iter().flat_map(Marginal::estimate);
                row.estimate.iter_mut().zip(estimates).for_each(|(cell, value)| *cell = value);
                let ends = marginals
                    .iter()
                    .flat_map(|marginal| marginal.probable.lower.iter().zip(&marginal.probable.upper));
                row.lower
                    .iter_mut()
                    .zip(&mut *row.upper)
                    .zip(ends)
                    .for_each(|(cells, ends)| (*cells.0, *cells.1) = (*ends.0, *ends.1));
                row.finish(0, log_evidence, stopped);
            }
            None => row.rule_out(0),
        }
        self.done.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    fn leave_out(&self, row: &mut Rows, stopped: Stop) {
        let states = self.queries.iter().map(|&query| self.model.cardinalities()[query]);
        let even = states.flat_map(|states| std::iter::repeat_n(1.0 / states as f64, states));
        row.estimate.iter_mut().zip(even).for_each(|(cell, value)| *cell = value);
        row.lower.fill(0.0);
        row.upper.fill(1.0);
        let nothing = Interval::EVERYTHING;
        row.finish(
            0,
            Bounds { seconds: 0.0, probable: nothing, certain: nothing, estimate: 0.0, samples: 0 },
            stopped,
        );
    }
}

/// Up to `most` threads each take the next item until none is left, and each has one value from `scratch`.
fn in_turns<T, S>(
    most: usize,
    items: impl Iterator<Item = T> + Send,
    scratch: impl Fn() -> S + Sync,
    task: impl Fn(&mut S, T) -> Result<(), Stop> + Sync,
) -> Result<(), Stop> {
    let items = Mutex::new(items);
    let next = || items.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work = |_| {
        let mut own = None;
        std::iter::from_fn(next).try_for_each(|item| task(own.get_or_insert_with(&scratch), item))
    };
    threads::try_map(0..threads::count().min(most), work).map(drop)
}
