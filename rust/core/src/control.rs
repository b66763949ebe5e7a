//! Deadlines and cancellation.
//!
//! The clock never steers a run that has a work budget, so equal budgets give equal results.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::Error;

/// Why a run, or a piece of work in it, ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Exact,
    Tolerance,
    Time,
    Samples,
    Steps,
    Converged,
    Callback,
    Interrupt,
    /// More memory is needed than the budget or the system gives.
    Memory,
    /// A piece of work has used up its grant. The run goes on.
    Work,
    /// No assignment has mass, in a question that needs one to.
    Impossible,
}

impl Stop {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Tolerance => "tolerance",
            Self::Time => "time",
            Self::Samples => "samples",
            Self::Steps => "steps",
            Self::Converged => "converged",
            Self::Callback => "callback",
            Self::Interrupt => "interrupt",
            Self::Memory => "memory",
            Self::Work => "work",
            Self::Impossible => "impossible",
        }
    }
}

/// For work that has no partial answer.
impl From<Stop> for Error {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Time => Self::Limit("the time ran out before there was an answer".into()),
            Stop::Memory => Self::Limit("the system has no more memory to give".into()),
            Stop::Impossible => Self::ImpossibleEvidence(
                "the evidence is impossible: the model gives every assignment that fits it a weight of zero"
                    .into(),
            ),
            _ => Self::Interrupted,
        }
    }
}

/// Tells long loops when to stop. They must ask at least every 100 ms. Clones share one cancel flag.
#[derive(Debug, Clone)]
pub struct Control {
    start: Instant,
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
}

impl Control {
    pub fn unlimited() -> Self {
        Self { start: Instant::now(), deadline: None, cancelled: Arc::default() }
    }

    /// A clone that also stops `seconds` from now. It never outlasts `self`.
    pub fn within(&self, seconds: Option<f64>) -> Self {
        let deadline = seconds
            .and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok())
            .and_then(|limit| Instant::now().checked_add(limit));
        Self { deadline: deadline.into_iter().chain(self.deadline).min(), ..self.clone() }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// Seconds since the run began.
    pub fn seconds(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    /// Seconds until the deadline, if there is one.
    pub fn seconds_left(&self) -> Option<f64> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    /// Fails with [`Stop::Interrupt`] or [`Stop::Time`] once the run must end.
    pub fn check(&self) -> Result<(), Stop> {
        if self.cancelled.load(Ordering::Relaxed) {
            Err(Stop::Interrupt)
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Stop::Time)
        } else {
            Ok(())
        }
    }
}
