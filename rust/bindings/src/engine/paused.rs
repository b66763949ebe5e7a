//! A run for ln Z that an engine keeps between calls.

use boundwise_inference::questions::cases::Answer;
use boundwise_inference::questions::log_partition::Resumable;
use boundwise_inference::schedule::{Log, Total};
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::model::findings;
use crate::partition::{Row, row, table};
use crate::plans::NativePlans;
use crate::run::anytime;
use crate::schedule::{LogRows, ask, log_rows, read_options};

/// Python hands it to one thread at a time.
#[pyclass(module = "boundwise._native.engine")]
pub struct Paused(std::sync::Mutex<Resumable>);

#[pymethods]
impl Paused {
    #[new]
    fn new() -> Self {
        Self(Default::default())
    }

    fn advance<'py>(
        &mut self,
        plans: &NativePlans,
        evidence: &Bound<'py, PyAny>,
        options: &Bound<'py, PyDict>,
        report: Option<Py<PyAny>>,
        may_skip_reports: bool,
    ) -> PyResult<(Row, &'static str, Bound<'py, PyArray2<f64>>, LogRows)> {
        let (py, model, run) = (evidence.py(), &*plans.model.get().model, self.run());
        let (evidence, (mut options, threads)) = (findings(model, evidence)?, read_options(options)?);
        if !may_skip_reports || run.has_started() {
            plans.leave_room(&mut options);
        } else if let Some(Answer { log_partition, .. }) =
            plans.answer(py, &evidence, &[], &mut options, threads)?
        {
            let trace = table(&[log_partition]).into_pyarray(py);
            return Ok((row(&log_partition), "exact", trace, log_rows(&Log::default())));
        }
        let report = report.as_ref();
        let progress = anytime(py, threads, |control, caller| {
            let mut observer = report.map(|report| {
                move |total: &Total| {
                    let (bounds, trace) = (row(&total.bounds()), table(&total.trace));
                    ask(control, caller, move |py| report.call1(py, (bounds, trace.into_pyarray(py))))
                }
            });
            run.advance(
                model,
                &evidence,
                &options,
                f64::INFINITY,
                control,
                observer.as_mut().map(|it| it as _),
            )
        })?;
        let trace = table(&progress.trace).into_pyarray(py);
        Ok((row(&progress.bounds), progress.stopped.name(), trace, log_rows(&progress.log)))
    }

    fn has_started(&mut self) -> bool {
        self.run().has_started()
    }

    /// Gives the bytes that are still held.
    fn release_memory(&mut self) -> f64 {
        self.run().release_memory()
    }
}

impl Paused {
    /// The mutex is never locked. It only lets the object move between threads.
    fn run(&mut self) -> &mut Resumable {
        self.0.get_mut().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}
