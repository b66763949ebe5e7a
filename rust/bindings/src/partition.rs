//! Bindings for the questions that ask for one number: ln Z, and the mass of the most probable assignment.

use boundwise_core::Control;
use boundwise_inference::questions::log_partition::{self as partition, Description, benchmark};
use boundwise_inference::questions::most_probable;
use boundwise_inference::schedule::{Bounds, Total};
use boundwise_model::Variable;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

use crate::cluster::{Workers, with_workers};
use crate::model::{NativeModel, findings};
use crate::run::{anytime, to_completion};
use crate::schedule::{LogRows, ask, log_rows, read_options};

/// Seconds, lower, upper, estimate, certain lower, certain upper, samples.
pub type Row = (f64, f64, f64, f64, f64, f64, u64);
type Any<'py> = Bound<'py, PyAny>;

pub fn row(bounds: &Bounds) -> Row {
    let Bounds { seconds, probable, certain, estimate, samples } = *bounds;
    (seconds, probable.lower, probable.upper, estimate, certain.lower, certain.upper, samples)
}

pub fn table(trace: &[Bounds]) -> Array2<f64> {
    Array2::from(
        trace.iter().map(row).map(|row| [row.0, row.1, row.2, row.3, row.4, row.5]).collect::<Vec<_>>(),
    )
}

#[pyfunction]
fn solve<'py>(
    model: &NativeModel,
    evidence: &Any<'py>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
    workers: Option<Workers>,
) -> PyResult<(Row, &'static str, Bound<'py, PyArray2<f64>>, LogRows)> {
    let (py, model) = (evidence.py(), &*model.model);
    let (evidence, (options, threads)) = (findings(model, evidence)?, read_options(options)?);
    let (report, workers) = (report.as_ref(), workers.as_ref());
    let outcome = anytime(py, threads, |control, caller| {
        let mut observer = report.map(|report| {
            move |total: &Total| {
                let (bounds, trace) = (row(&total.bounds()), table(&total.trace));
                ask(control, caller, move |py| report.call1(py, (bounds, trace.into_pyarray(py))))
            }
        });
        with_workers(workers, &options, (control, caller), |options| {
            partition::solve(model, &evidence, options, control, observer.as_mut().map(|it| it as _))
        })
    })?;
    let trace = table(&outcome.total.trace).into_pyarray(py);
    Ok((row(&outcome.total.bounds()), outcome.stopped.name(), trace, log_rows(&outcome.log)))
}

/// The bounds, the trace and the states of the maximised variables.
type Maximum<'py> = (Row, Bound<'py, PyArray2<f64>>, Option<Vec<usize>>);

#[pyfunction]
fn maximise<'py>(
    model: &NativeModel,
    evidence: &Any<'py>,
    variables: Vec<Variable>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
    workers: Option<Workers>,
) -> PyResult<(Maximum<'py>, &'static str, LogRows)> {
    let (py, model) = (evidence.py(), &*model.model);
    let (report, workers) = (report.as_ref(), workers.as_ref());
    let (evidence, (options, threads)) = (findings(model, evidence)?, read_options(options)?);
    let parts = |total: &Total| {
        (
            row(&total.bounds()),
            table(&total.trace),
            most_probable::assignment(total, model, &evidence, &variables),
        )
    };
    let outcome = anytime(py, threads, |control, caller| {
        let mut observer = report.map(|report| {
            move |total: &Total| {
                let (bounds, trace, states) = parts(total);
                ask(control, caller, move |py| report.call1(py, ((bounds, trace.into_pyarray(py), states),)))
            }
        });
        with_workers(workers, &options, (control, caller), |options| {
            let observer = observer.as_mut().map(|it| it as _);
            most_probable::solve(model, &evidence, &variables, options, control, observer)
        })
    })?;
    let (bounds, trace, states) = parts(&outcome.total);
    Ok(((bounds, trace.into_pyarray(py), states), outcome.stopped.name(), log_rows(&outcome.log)))
}

#[pyfunction]
fn describe<'py>(model: &NativeModel, evidence: &Any<'py>) -> PyResult<Bound<'py, PyDict>> {
    let (py, model) = (evidence.py(), &*model.model);
    let evidence = findings(model, evidence)?;
    let [before, after] =
        to_completion(py, None, |control, _| Ok(partition::describe(model, &evidence, control)?))?;
    let convert =
        |Description { variables, factors, entries, largest_domain, components, width, exact_bytes }| {
            let counts = [
                ("variables", variables),
                ("factors", factors),
                ("entries", entries),
                ("largest_domain", largest_domain),
                ("components", components),
                ("width", width),
            ];
            let fields = counts.into_py_dict(py)?;
            fields.set_item("exact_bytes", exact_bytes).map(|()| fields)
        };
    [("before", convert(before)?), ("after", convert(after)?)].into_py_dict(py)
}

#[pyfunction]
fn kernel_benchmark(
    py: Python<'_>,
    variables: usize,
    states: usize,
    threads: usize,
) -> PyResult<Bound<'_, PyDict>> {
    let work = |control: &Control, _: &_| Ok(benchmark::kernel(variables, states, control)?);
    let (kernel, copy) = to_completion(py, Some(threads), work)?;
    [("kernel", kernel), ("copy", copy)].into_py_dict(py)
}

#[pyfunction]
fn wmb_benchmark<'py>(
    model: &NativeModel,
    evidence: &Any<'py>,
    order: Vec<Variable>,
    ibound: usize,
    passes: usize,
    samples: u64,
    threads: usize,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, model) = (evidence.py(), &*model.model);
    let evidence = findings(model, evidence)?;
    let times = to_completion(py, Some(threads), |control, _| {
        Ok(benchmark::wmb(model, &evidence, order, ibound, (passes, samples), control)?)
    })?;
    [("upper", times.upper), ("pass_seconds", times.pass_seconds), ("sample_seconds", times.sample_seconds)]
        .into_py_dict(py)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(maximise, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_function(wrap_pyfunction!(kernel_benchmark, module)?)?;
    module.add_function(wrap_pyfunction!(wmb_benchmark, module)?)
}
