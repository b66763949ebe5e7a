//! A worker's side of a cluster: it builds the tables of a job when the first task needs them, and does the tasks.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use boundwise_core::{Control, Error, Interval, Stop};
use boundwise_model::Variable;

use super::log_partition::Run;
use super::most_probable;
use crate::prepare::formula::{Formula, Literal};
use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Graph, OrderSearch};
pub use crate::schedule::cluster::{Capacity, Cluster, Mail};
use crate::schedule::cluster::{Perform, decode, encode};
use crate::schedule::findings::{Findings, Knowledge};
use crate::schedule::policy::POLICY;
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Solvers};
use crate::schedule::tasks::{Effort, Found, Job, JobMethod, Reply, Subtree, Task};
use crate::schedule::turns::{Bounding, Ordering, Sampling};
use crate::schedule::{Options, Total};
use crate::solvers::mini_buckets::{MiniBuckets, Ordered};
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::estimator::{Estimator, Request, SweepSizes};
use crate::solvers::sampling::tally::Tally;
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler};
use crate::solvers::slices::Slices;

/// A task that is given in seconds ends so long before its run does, so that its reply still arrives.
const REPLY_SECONDS: f64 = 0.15;

/// The mailbox of a run that has workers.
pub fn cluster(capacity: Capacity) -> Arc<Cluster> {
    Arc::new(Cluster::new(capacity, |job| Box::new(Worker::of(job))))
}

enum Tables {
    Slices(Box<Slices>),
    Proposal(Box<Proposal>),
    /// Building a proposal has given the value.
    Solved(Interval),
    None,
}

pub struct Worker {
    job: Job,
    tables: Mutex<Option<Arc<Tables>>>,
    /// When the run ends at the latest, as far as its tasks have told.
    deadline: Mutex<Option<Instant>>,
}

impl Worker {
    pub fn new(job: &[u8]) -> Result<Self, Error> {
        decode(job).map(Self::of)
    }

    fn of(job: Job) -> Self {
        Self { job, tables: Mutex::default(), deadline: Mutex::default() }
    }

    /// Whether its tasks only may help, unlike slices and blocks of samples, which the run cannot end without.
    pub fn is_optional(&self) -> bool {
        matches!(self.job.method, JobMethod::Proposal { .. } | JobMethod::Subtrees(_))
    }

    /// The reply to a task. Several threads may ask at once.
    pub fn answer(&self, task: &[u8], control: &Control) -> Result<Vec<u8>, Error> {
        let (seconds, task): (Option<f64>, Task) = decode(task)?;
        let now = Instant::now();
        // A task may have waited, and clocks may differ, so the earliest end that any task has told is the truest.
        let told = seconds.and_then(|seconds| now.checked_add(Duration::try_from_secs_f64(seconds).ok()?));
        let deadline = {
            let mut known = self.deadline.lock().unwrap_or_else(PoisonError::into_inner);
            *known = known.iter().copied().chain(told).min();
            *known
        };
        let control = control.within(deadline.map(|end| end.saturating_duration_since(now).as_secs_f64()));
        Ok(encode(&self.perform(&task, &control).unwrap_or(Reply::Failed)))
    }

    /// With a limit on samples, no solver sizes its steps by the clock.
    fn options(&self) -> Options {
        let Job { memory, ibound, presolve, .. } = self.job;
        Options { memory, ibound, presolve, time: None, samples: Some(u64::MAX), ..Options::default() }
    }

    fn tables(&self, control: &Control) -> Result<Arc<Tables>, Stop> {
        match &mut *self.tables.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(tables) => Ok(tables.clone()),
            empty => Ok(empty.insert(Arc::new(self.build(control)?)).clone()),
        }
    }

    fn build(&self, control: &Control) -> Result<Tables, Stop> {
        let (network, options) = (&self.job.network, &Options { tolerance: 0.0, ..self.options() });
        match &self.job.method {
            JobMethod::Slices { sequence, cutset } => {
                Ok(Tables::Slices(Box::new(Slices::new(network, sequence.clone(), cutset.clone(), control)?)))
            }
            JobMethod::Heuristic { sequence, work } => {
                let (problem, budget) =
                    (Ordered::new(network.clone(), sequence.clone()), options.budget(options.memory, *work));
                let wmb = MiniBuckets::upper(&problem, budget, control, &mut |_| Ok(()))?;
                Ok(Tables::Proposal(Box::new(Proposal::new(wmb, Combination::Mixture))))
            }
            JobMethod::Proposal { work } => best_proposal(network, *work, options, control),
            JobMethod::Subtrees(_) => Ok(Tables::None),
        }
    }

    fn sweep(&self, proposal: &Proposal, task: &Task, control: &Control) -> Result<Reply, Stop> {
        let &Task::Sweeps { seed, work, guess, has_tolerance } = task else { return Ok(Reply::Failed) };
        let mut sizes = SweepSizes::new(guess.map(|guess| (proposal.bound() - guess).max(0.0)));
        let (mut estimator, mut found) = (Estimator::with_journal(seed), found(Interval::EVERYTHING, false));
        let bytes = POLICY.particle_memory * self.job.memory;
        while found.work < POLICY.deadline_share * work && !found.is_exact {
            let request = Request { work: work - found.work, samples: None, bytes, has_tolerance };
            let step = sizes.step(proposal, &mut estimator, request, control)?;
            found.certain = found.certain.narrowed(step.certain);
            (found.is_exact, found.work) =
                (step.is_exact, found.work + step.work.max(POLICY.short_step * work));
        }
        // A step that was cut short may have left samples out.
        control.check().map(|()| Reply::Sweeps(estimator.into_journal(), found))
    }

    fn tally(&self, proposal: &Proposal, seed: u64, work: f64, control: &Control) -> Result<Reply, Stop> {
        let starts = Tally::starts(&self.job.network.states);
        let places = proposal.levels.iter().map(|level| starts[level.variable]..starts[level.variable + 1]);
        let (mut tally, mut states) = (Tally::new(starts[starts.len() - 1]), Vec::new());
        let blocks = (work / (BLOCK_SAMPLES as f64 * (proposal.path_work() + 1.0 + places.len() as f64)))
            .ceil() as u64;
        for block in 0..blocks {
            states.clear();
            let sampler = Sampler { proposal, tree: None, seed, control };
            let (weights, _) =
                sampler.walk(block, BLOCK_SAMPLES, |chosen| states.extend_from_slice(chosen))?;
            tally.add(&weights, places.clone().zip(states.chunks_exact(BLOCK_SAMPLES)));
        }
        Ok(Reply::Tally(tally))
    }

    fn bound(&self, formula: Option<&Formula>, task: &Subtree, control: &Control) -> Result<Reply, Stop> {
        let Subtree { ref cube, seed, effort, risk, tolerance, floor } = *task;
        let mut options = Options { seed, tolerance, confidence: 1.0 - risk, ..self.options() };
        let (control, most_work) = match effort {
            Effort::Work(work) => {
                // It only sizes the stages that simplify a formula.
                options.time = Some(work / POLICY.nominal_rate);
                (control.clone(), work)
            }
            Effort::Seconds(seconds) => {
                let seconds =
                    seconds.min(control.seconds_left().map_or(seconds, |left| left - REPLY_SECONDS));
                (options.time, options.samples) = (Some(seconds.max(0.0)), None);
                (control.within(options.time), f64::INFINITY)
            }
        };
        let mut is_beaten = |total: &Total| total.bounds().certain.upper < floor;
        let call =
            &mut Call { control: control.clone(), ..Call::new(&options, &control, Some(&mut is_beaten)) };
        let mut run = Run::new();
        run.solvers = most_probable::solvers;
        let started = match formula {
            Some(formula) => {
                let mut formula = formula.clone();
                formula.solution = None;
                cube.iter()
                    .for_each(|(variable, states)| formula.push(&[(2 * variable + states.start) as Literal]));
                run.start_formula(formula, call)
            }
            None => run.start(within(&self.job.network, cube, &control)?, Interval::EVERYTHING, call),
        };
        let stopped = started.map_or_else(|stop| stop, |()| run.advance(call, most_work));
        let (bounds, total) = (run.scheduler.question.bounds(), &run.scheduler.question);
        let states = self.job.network.has(Role::Maximised).then(|| {
            let mut states = most_probable::states(total, self.job.network.states.len());
            cube.iter().for_each(|(variable, held)| states[*variable] += held.start);
            states
        });
        let work = run.scheduler.log.decisions.iter().map(|decision| decision.work).sum();
        let found = found(bounds.certain, stopped == Stop::Exact);
        Ok(Reply::Subtree(Found { probable: bounds.probable, states, work, ..found }))
    }
}

impl Perform for Worker {
    fn perform(&self, task: &Task, control: &Control) -> Result<Reply, Stop> {
        control.check()?;
        match (task, &*self.tables(control)?, &self.job.method) {
            (Task::Slices(numbers), Tables::Slices(slices), _) => {
                slices.solve(&self.job.network, numbers.clone(), control).map(Reply::Slices)
            }
            (&Task::Blocks { seed, first, ref sizes }, Tables::Proposal(proposal), _) => {
                let blocks = Sampler { proposal, tree: None, seed, control }.draw(first, sizes);
                Ok(if blocks.len() == sizes.len() { Reply::Blocks(blocks) } else { Reply::Failed })
            }
            (Task::Sweeps { .. }, Tables::Proposal(proposal), _) => self.sweep(proposal, task, control),
            (Task::Sweeps { .. }, &Tables::Solved(value), _) => {
                Ok(Reply::Sweeps(Default::default(), found(value, true)))
            }
            (&Task::Tally { seed, work }, Tables::Proposal(proposal), _) => {
                self.tally(proposal, seed, work, control)
            }
            (Task::Subtree(task), _, JobMethod::Subtrees(formula)) => {
                self.bound(formula.as_deref(), task, control)
            }
            _ => Ok(Reply::Failed),
        }
    }
}

fn found(certain: Interval, is_exact: bool) -> Found {
    Found { certain, probable: certain, is_exact, states: None, work: 0.0 }
}

/// The network with variables held to some of their states, as a model of its own.
fn within(
    network: &Network,
    cube: &[(Variable, std::ops::Range<usize>)],
    control: &Control,
) -> Result<Network, Stop> {
    let mut held = vec![None; network.states.len()];
    cube.iter().for_each(|(variable, states)| held[*variable] = Some(Vec::from_iter(states.clone())));
    let part = network.restricted(|variable| held[variable].as_deref(), control)?;
    Ok(Network { origins: (0..part.states.len()).collect(), ..part })
}

/// Runs the solvers that choose mini-buckets, until the round that passes `work`. Samples only steer them here.
fn best_proposal(network: &Network, work: f64, options: &Options, control: &Control) -> Result<Tables, Stop> {
    let findings = Findings::new(network.clone(), OrderSearch::new(Graph::of(network), control)?);
    let mut scheduler = Scheduler::new(Total::new());
    (scheduler.question.constant, scheduler.question.parts) =
        (Knowledge::exactly(Interval::point(0.0)), vec![findings.known]);
    let solvers: Solvers<Total> =
        vec![Box::new(Ordering::default()), Box::new(Bounding::default()), Box::new(Sampling::new(0.5, 0))];
    scheduler.add(findings, solvers);
    scheduler.memory = options.spare_memory(2.0 * network.bytes());
    match scheduler.run(&mut Call::new(options, control, None), work.max(1.0)) {
        Ok(()) | Err(Stop::Work | Stop::Tolerance) => {}
        Err(stop) => return Err(stop),
    }
    let Findings { proposal, is_solved, known, .. } = scheduler.into_findings().1.remove(0);
    Ok(match proposal {
        Some(proposal) => Tables::Proposal(Box::new(proposal)),
        None if is_solved => Tables::Solved(known.certain),
        None => Tables::None,
    })
}
