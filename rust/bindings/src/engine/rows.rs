//! The questions whose answer has a row for each case or draw. They fill arrays that Python has made.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use boundwise_core::Error;
use boundwise_inference::questions::cases::{Batch, Cases, Rows};
use boundwise_inference::questions::samples;
use boundwise_model::Variable;
use numpy::{PyReadonlyArray2, PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::raise;
use crate::model::{NativeModel, findings};
use crate::plans::{NativePlans, problem_of};
use crate::run::{anytime, to_completion};
use crate::schedule::read_options;

/// The rows that are done, for a display of progress on another thread, and the first row that workers have.
#[pyclass(frozen, module = "boundwise._native.engine")]
pub struct Counter(AtomicU64, AtomicUsize);

#[pymethods]
impl Counter {
    #[new]
    fn new() -> Self {
        Self(AtomicU64::new(0), AtomicUsize::new(usize::MAX))
    }

    fn read(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    /// Has a running batch skip the cases from this one on.
    fn end_at(&self, case: usize) {
        self.1.fetch_min(case, Ordering::Relaxed);
    }
}

type Table<'py> = PyReadwriteArray2<'py, f64>;
/// The variables of the columns, the likelihoods that cells refer to, some cases of the whole batch, and its length.
type Whole<'py> = (Vec<Variable>, Vec<Vec<f64>>, PyReadonlyArray2<'py, i32>, usize);

fn misfit() -> PyErr {
    raise(Error::Model("the arrays do not fit the question".into()))
}

/// Answers the cases in `part`, which are numbered from `first` in the whole batch.
#[pyfunction]
pub fn batch<'py>(
    plans: &NativePlans,
    queries: Vec<Variable>,
    whole: Whole<'py>,
    part: (PyReadonlyArray2<'py, i32>, usize),
    options: &Bound<'py, PyDict>,
    answers: (Table<'py>, Table<'py>, Table<'py>, Table<'py>, PyReadwriteArray1<'py, u8>),
    done: &Counter,
) -> PyResult<()> {
    let (py, NativeModel { model, structure, .. }) = (options.py(), plans.model.get());
    let ((columns, likelihoods, probes, total), (cells, first)) = (&whole, &part);
    let (options, threads) = read_options(options)?;
    let cases = Cases { columns, cells: cells.as_slice()?, likelihoods, count: cells.shape()[0] };
    let probes = Cases { cells: probes.as_slice()?, count: probes.shape()[0], ..cases };
    let (mut estimate, mut lower, mut upper, mut log_evidence, mut stops) = answers;
    let width: Option<usize> = queries.iter().map(|&query| model.cardinalities().get(query)).sum();
    let shape = [cases.count, width.ok_or_else(misfit)?];
    if [&estimate, &lower, &upper].iter().any(|table| table.shape() != shape)
        || log_evidence.shape() != [cases.count, 3]
        || stops.len() != cases.count
    {
        return Err(misfit());
    }
    let rows = Rows {
        estimate: estimate.as_slice_mut()?,
        lower: lower.as_slice_mut()?,
        upper: upper.as_slice_mut()?,
        log_evidence: log_evidence.as_slice_mut()?.as_chunks_mut().0,
        stops: stops.as_slice_mut()?,
    };
    let (plans, queries, options, Counter(done, end)) = (&plans.plans, &queries[..], &options, done);
    let batch = Batch {
        model,
        structure,
        plans,
        queries,
        options,
        cases,
        probes,
        total: *total,
        first: *first,
        done,
        end,
    };
    anytime(py, threads, |control, _| {
        cases.check(model).and_then(|()| probes.check(model))?;
        batch.solve(rows, control)
    })
}

/// Says whether the draws are exact.
#[pyfunction]
pub fn sample<'py>(
    model: &NativeModel,
    evidence: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
    answers: (PyReadwriteArray2<'py, i32>, PyReadwriteArray1<'py, f64>),
    done: &Counter,
    plans: Option<&NativePlans>,
) -> PyResult<bool> {
    let (py, NativeModel { model, structure, .. }) = (evidence.py(), model);
    let (evidence, (mut options, threads)) = (findings(model, evidence)?, read_options(options)?);
    plans.inspect(|plans| plans.leave_room(&mut options));
    let (mut states, mut log_weights) = answers;
    if states.shape() != [log_weights.len(), model.cardinalities().len()] {
        return Err(misfit());
    }
    let answers = (states.as_slice_mut()?, log_weights.as_slice_mut()?);
    to_completion(py, threads, |control, _| {
        samples::solve(&problem_of(model, structure, &evidence, plans)?, &options, answers, &done.0, control)
    })
}
