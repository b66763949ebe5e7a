//! Bindings for a cluster: the courier between a run's mailbox and Python, and a worker's side of a job.

use std::sync::Mutex;
use std::time::Duration;

use boundwise_core::{Control, Error};
use boundwise_inference::questions::worker::{self, Capacity, Cluster, Mail};
use boundwise_inference::schedule::Options;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::errors::raise;
use crate::run::{Caller, to_completion};

/// How often the courier looks for replies while some are due.
const PAUSE: Duration = Duration::from_millis(5);

/// What Python passes for an executor: the function that exchanges mail with it, its workers, and their room.
pub type Workers = (Py<PyAny>, usize, usize);

/// Runs `work` with options that have the workers' mailbox, while another thread carries its mail.
pub fn with_workers<'env, T>(
    workers: Option<&'env Workers>,
    options: &Options,
    (control, caller): (&Control, &Caller<'env>),
    work: impl FnOnce(&Options) -> Result<T, Error>,
) -> Result<T, Error> {
    let Some(&(ref exchange, workers, room)) = workers else { return work(options) };
    let cluster = worker::cluster(Capacity { workers, room });
    std::thread::scope(|scope| {
        // The scope waits for the courier, so it must be sent home even if the work panics.
        let closing = Closing(&cluster);
        let carry = || carry(&cluster, exchange, caller).inspect_err(|_| control.cancel());
        let refused = |error| Error::Limit(format!("cannot start a thread: {error}"));
        let courier = std::thread::Builder::new().spawn_scoped(scope, carry).map_err(refused)?;
        let outcome = work(&Options { cluster: Some(cluster.clone()), ..options.clone() });
        drop(closing);
        courier.join().unwrap_or_else(|payload| std::panic::resume_unwind(payload)).and(outcome)
    })
}

struct Closing<'a>(&'a Cluster);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.close();
    }
}

fn carry<'env>(cluster: &Cluster, exchange: &'env Py<PyAny>, caller: &Caller<'env>) -> Result<(), Error> {
    while let Some(Mail { jobs, tasks, withdrawn_tasks, ended_jobs }) = cluster.collect(PAUSE) {
        let call = move |py: Python<'_>| {
            let jobs = Vec::from_iter(jobs.iter().map(|(number, bytes)| (number, PyBytes::new(py, bytes))));
            let answer = exchange.bind(py).call1((jobs, tasks, withdrawn_tasks, ended_jobs))?;
            answer.extract::<(Vec<(u64, Vec<u8>)>, usize, usize)>()
        };
        // If Python raised, the run has been cancelled, and the calling thread has the exception.
        let Ok((replies, workers, room)) = caller.call(call) else { break };
        cluster.deliver(&replies, Capacity { workers, room })?;
    }
    Ok(())
}

/// A job on a worker. Its tables are built by the first task, and freed with it.
#[pyclass(frozen, module = "boundwise._native.cluster")]
struct Job {
    worker: worker::Worker,
    /// Those of the tasks that are running, each with its thread, or none once the job has been called off.
    controls: Mutex<Option<Vec<(std::thread::ThreadId, Control)>>>,
}

#[pymethods]
impl Job {
    #[new]
    fn new(py: Python<'_>, job: &[u8]) -> PyResult<Self> {
        let worker = py.detach(|| worker::Worker::new(job)).map_err(raise)?;
        Ok(Self { worker, controls: Mutex::new(Some(Vec::new())) })
    }

    /// An executor has a worker for each core already, so a task has one thread.
    fn answer(&self, py: Python<'_>, task: &[u8]) -> PyResult<Vec<u8>> {
        let thread = std::thread::current().id();
        to_completion(py, Some(1), |control, _| {
            match &mut *self.controls.lock().expect("no holder panics") {
                Some(controls) => {
                    controls.retain(|(other, _)| *other != thread);
                    controls.push((thread, control.clone()));
                }
                None => control.cancel(),
            }
            self.worker.answer(task, control)
        })
    }

    fn is_optional(&self) -> bool {
        self.worker.is_optional()
    }

    /// Stops the tasks that are running, and all later ones.
    fn call_off(&self) {
        let controls = self.controls.lock().expect("no holder panics").take();
        controls.into_iter().flatten().for_each(|(_, control)| control.cancel());
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Job>()
}
