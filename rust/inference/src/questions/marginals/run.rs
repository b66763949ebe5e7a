//! One call's answers, limits and observer, which the methods share.

use std::sync::atomic::{AtomicUsize, Ordering};

use boundwise_core::threads::with_pool;
use boundwise_core::{Control, Result, Stop};

use super::{Marginal, Options};
use crate::prepare::query::Halt;

/// Sees the answers when they change, and returns true to stop the run.
pub type Observer<'a> = &'a mut (dyn FnMut(&[Marginal]) -> bool + Send);

/// Less work than this is done before a pool of threads could start.
const LEAST_PARALLEL_WORK: f64 = 2e6;
/// With many queries, the observer gets at most about this share of the time.
const OBSERVER_SHARE: f64 = 0.1;
/// The most for the traces of all queries together.
const TRACES_BYTES: usize = 8 << 20;

/// The gate to all work that uses rayon.
#[derive(Clone, Copy)]
pub(super) struct Workers {
    threads: Option<usize>,
    /// Whether the run is outside any pool, where rayon would start its global one.
    pub forbidden: bool,
}

impl Workers {
    /// Runs `task`, of which `work` could be shared: in a pool of the run's threads if that is enough to pay.
    pub fn run<T: Send>(
        self,
        work: f64,
        task: impl FnOnce() -> std::result::Result<T, Halt> + Send,
    ) -> std::result::Result<T, Halt> {
        if self.forbidden && work > 0.0 {
            Err(Halt::Spent)
        } else if work < LEAST_PARALLEL_WORK || self.threads == Some(1) {
            task()
        } else {
            with_pool(self.threads, task)?
        }
    }
}

pub(super) struct Run<'a, 'o> {
    pub answers: Vec<Marginal>,
    pub options: &'a Options,
    pub control: Control,
    pub workers: Workers,
    observer: Option<Observer<'o>>,
    next_report: f64,
}

impl<'a, 'o> Run<'a, 'o> {
    pub fn new(
        answers: Vec<Marginal>,
        options: &'a Options,
        control: &Control,
        observer: Option<Observer<'o>>,
    ) -> Self {
        let workers = Workers { threads: options.threads, forbidden: false };
        Self {
            answers,
            options,
            control: control.within(options.seconds),
            workers,
            observer,
            next_report: 0.0,
        }
    }

    /// The positions of the queries that still need work.
    pub fn waiting(&self) -> Vec<usize> {
        (0..self.answers.len()).filter(|&position| self.answers[position].stopped.is_none()).collect()
    }

    pub fn total_width(&self) -> f64 {
        self.answers.iter().map(|answer| answer.probable.width()).sum()
    }

    pub fn is_observed(&self) -> bool {
        self.observer.is_some()
    }

    /// About how much work the time limit allows. With a work budget, the thread count must not matter.
    pub fn affordable_work(&self) -> f64 {
        // Asking the system reads several files.
        static CORES: AtomicUsize = AtomicUsize::new(0);
        if CORES.load(Ordering::Relaxed) == 0 {
            CORES.store(std::thread::available_parallelism().map_or(1, usize::from), Ordering::Relaxed);
        }
        let most = if self.options.steps.is_some() { 1 } else { self.options.threads.unwrap_or(usize::MAX) };
        let threads = CORES.load(Ordering::Relaxed).min(most);
        self.options.seconds.map_or(f64::INFINITY, |seconds| 1e9 * seconds * (threads as f64).powf(0.75))
    }

    /// Lets `change` narrow an answer, and ends the query if that was enough.
    pub fn record(&mut self, position: usize, change: impl FnOnce(&mut Marginal)) {
        let trace_bytes = self.options.record_bytes().min(TRACES_BYTES) / self.answers.len();
        let answer = &mut self.answers[position];
        answer.archive(trace_bytes);
        change(answer);
        answer.seconds = self.control.seconds();
        if answer.certain.width() == 0.0 {
            answer.stopped = Some(Stop::Exact);
        } else if answer.stopped.is_none() && answer.probable.width() <= self.options.tolerance {
            answer.stopped = Some(Stop::Tolerance);
        }
    }

    /// Shows the answers to the observer.
    pub fn report(&mut self) -> std::result::Result<(), Stop> {
        let Some(observer) = &mut self.observer else { return Ok(()) };
        let start = self.control.seconds();
        if self.answers.len() > 1 && start < self.next_report {
            return Ok(());
        }
        let stop = observer(&self.answers);
        self.next_report = start + (self.control.seconds() - start) / OBSERVER_SHARE;
        if stop { Err(self.control.check().err().unwrap_or(Stop::Callback)) } else { Ok(()) }
    }

    /// Gives the queries that are still waiting their reason to stop.
    pub fn finish(mut self, outcome: std::result::Result<(), Halt>) -> Result<Vec<Marginal>> {
        let stop = match outcome {
            Err(Halt::Failed(error)) => return Err(error),
            Err(Halt::Stopped(stop)) => stop,
            Ok(()) | Err(Halt::Full | Halt::Spent) => Stop::Converged,
        };
        let seconds = self.control.seconds();
        for answer in &mut self.answers {
            answer.stopped.get_or_insert(stop);
            answer.seconds = seconds;
        }
        Ok(self.answers)
    }
}
