//! Runs long work without the GIL, while the calling thread watches for Ctrl-C and serves callbacks.
//!
//! Python code only ever runs on the thread that made the call.

use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use boundwise_core::threads::with_pool;
use boundwise_core::{Control, Error};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use crate::errors::{raise, raise_panic};

const POLL: Duration = Duration::from_millis(20);

type Request<'env> = Box<dyn FnOnce(Python<'_>) -> PyResult<()> + Send + 'env>;

/// The work's way back to the calling thread.
pub struct Caller<'env>(Sender<Request<'env>>);

impl<'env> Caller<'env> {
    /// Runs `call` on the calling thread and waits for it.
    ///
    /// If it raises, the run is cancelled, this gives [`Error::Interrupted`], and the exception is
    /// raised once the work has returned.
    pub fn call<T: Send + 'env>(
        &self,
        call: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'env,
    ) -> Result<T, Error> {
        let (reply, answer) = mpsc::channel();
        let request = move |py: Python<'_>| call(py).map(|value| drop(reply.send(value)));
        self.0.send(Box::new(request)).map_err(|_| Error::Interrupted)?;
        answer.recv().map_err(|_| Error::Interrupted)
    }
}

/// Runs `work` in a pool of `threads`, or of as many as the environment asks for.
///
/// Ctrl-C cancels the control. Anytime work then returns its result so far, with `Stop::Interrupt` and a
/// warning; other work fails with [`Error::Interrupted`], a `KeyboardInterrupt`. So does a second Ctrl-C,
/// in this call or soon after it, so that a loop of short calls can be stopped.
pub fn anytime<'env, T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Control, &Caller<'env>) -> Result<T, Error> + Send,
) -> PyResult<T> {
    supervise(py, threads, work, true)
}

/// Like [`anytime`], for work with no partial result: Ctrl-C is raised even if the work finished.
pub fn to_completion<'env, T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Control, &Caller<'env>) -> Result<T, Error> + Send,
) -> PyResult<T> {
    supervise(py, threads, work, false)
}

fn supervise<'env, T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Control, &Caller<'env>) -> Result<T, Error> + Send,
    absorb_interrupt: bool,
) -> PyResult<T> {
    let threads = match threads {
        None => py.import("boundwise._threads")?.call_method0("from_environment")?.extract()?,
        given => given,
    };
    let control = &Control::unlimited();
    let (sender, requests) = mpsc::channel::<Request<'env>>();
    let requests = Mutex::new(requests);
    let (mut raised, mut absorbed) = (None, false);
    let outcome = std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().spawn_scoped(scope, move || {
            let caller = Caller(sender);
            with_pool(threads, || work(control, &caller))?
        })?;
        loop {
            let wait = || requests.lock().expect("one thread locks it").recv_timeout(POLL);
            let served = match py.detach(wait) {
                Ok(request) => request(py),
                Err(RecvTimeoutError::Timeout) => Ok(()),
                Err(RecvTimeoutError::Disconnected) => return PyResult::Ok(worker.join()),
            };
            // A callback that raises `KeyboardInterrupt` may do so each time, which is no second Ctrl-C.
            let is_second = absorbed && served.is_ok();
            if let Err(error) = served.and_then(|()| py.check_signals()) {
                control.cancel();
                if absorb_interrupt && !is_second && error.is_instance_of::<PyKeyboardInterrupt>(py) {
                    absorbed = true;
                } else {
                    raised.get_or_insert(error);
                }
            }
        }
    })?;
    if let Some(error) = raised {
        return Err(error);
    }
    let value = outcome.map_err(|payload| raise_panic(&*payload))?.map_err(raise)?;
    if absorbed {
        py.import("boundwise._interrupts")?.call_method0("absorb")?;
    }
    Ok(value)
}
