//! Bindings for bounds on ln Z.

use boundwise_core::{Control, Error, Stop};
use boundwise_inference::questions::log_partition::{
    self as partition, Bounds, Description, Method, Options, Summary, Worker, benchmark,
};
use boundwise_model::Variable;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict};

use crate::errors::raise;
use crate::model::{NativeModel, findings};
use crate::run::{anytime, to_completion};

/// Seconds, lower, upper, estimate, certain lower, certain upper, samples.
type Row = (f64, f64, f64, f64, f64, f64, u64);
type Any<'py> = Bound<'py, PyAny>;

fn row(bounds: &Bounds) -> Row {
    let Bounds { seconds, probable, certain, estimate, samples } = *bounds;
    (seconds, probable.lower, probable.upper, estimate, certain.lower, certain.upper, samples)
}

fn table(trace: &[Bounds]) -> Array2<f64> {
    Array2::from(
        trace.iter().map(row).map(|row| [row.0, row.1, row.2, row.3, row.4, row.5]).collect::<Vec<_>>(),
    )
}

/// The options, which Python has checked, and the number of threads.
fn settings(options: &Any<'_>) -> PyResult<(Options, Option<usize>)> {
    let method = match options.get_item("method")?.extract::<String>()?.as_str() {
        "auto" => Method::Auto,
        "exact" => Method::Exact,
        "wmb" => Method::Wmb,
        "search" => Method::Search,
        "sampling" => Method::Sampling,
        "two-stage" => Method::TwoStage,
        "dis" => Method::Dis,
        other => return Err(raise(Error::Model(format!("there is no method {other:?}")))),
    };
    let settings = Options {
        method,
        time: options.get_item("time")?.extract()?,
        memory: options.get_item("memory")?.extract()?,
        samples: options.get_item("samples")?.extract()?,
        tolerance: options.get_item("tolerance")?.extract()?,
        confidence: options.get_item("confidence")?.extract()?,
        bernstein: options.get_item("interval")?.eq("bernstein")?,
        ibound: options.get_item("ibound")?.extract()?,
        presolve: options.get_item("presolve")?.extract()?,
        expansions_per_sample: options.get_item("expansions_per_sample")?.extract()?,
        seed: options.get_item("seed")?.extract()?,
    };
    Ok((settings, options.get_item("threads")?.extract()?))
}

#[pyfunction]
fn solve<'py>(
    model: &NativeModel,
    evidence: &Any<'py>,
    options: &Any<'py>,
    report: Option<Py<PyAny>>,
    draw: Option<Py<PyAny>>,
) -> PyResult<(Row, &'static str, bool, Bound<'py, PyArray2<f64>>)> {
    let (py, model) = (evidence.py(), &*model.model);
    let (evidence, (options, threads)) = (findings(model, evidence)?, settings(options)?);
    let (report, draw) = (report.as_ref(), draw.as_ref());
    let outcome = anytime(py, threads, |control, caller| {
        let mut observer = |bounds: &Bounds, trace: &[Bounds]| {
            report.is_some_and(|report| {
                let (bounds, trace) = (row(bounds), table(trace));
                let call =
                    move |py: Python<'_>| report.call1(py, (bounds, trace.into_pyarray(py)))?.is_truthy(py);
                caller.call(call).unwrap_or_else(|_| {
                    control.cancel();
                    true
                })
            })
        };
        let mut remote = draw.map(|draw| {
            move |first: u64, sizes: &[usize]| {
                let sizes = sizes.to_vec();
                let call = move |py: Python<'_>| {
                    let blocks: Vec<Bound<PyBytes>> = draw.bind(py).call1((first, sizes))?.extract()?;
                    let summaries = blocks.iter().map(|block| Summary::from_bytes(block.as_bytes()));
                    let damaged = || raise(Error::Model("a worker sent damaged samples".into()));
                    summaries.collect::<Option<Vec<_>>>().ok_or_else(damaged)
                };
                caller.call(call).map_err(|_| Stop::Interrupt)
            }
        });
        let remote = remote.as_mut().map(|remote| remote as partition::Remote);
        partition::solve_with(model, &evidence, &options, control, &mut observer, remote)
    })?;
    let trace = table(&outcome.trace).into_pyarray(py);
    Ok((row(&outcome.bounds), outcome.stopped.name(), outcome.stopped == Stop::Exact, trace))
}

/// The proposal of a "sampling" run with these options, built once on a worker.
#[pyclass(frozen, module = "boundwise._native.partition")]
struct Sampler {
    worker: Worker,
    threads: Option<usize>,
}

#[pymethods]
impl Sampler {
    #[new]
    fn new(model: &NativeModel, evidence: &Any<'_>, options: &Any<'_>) -> PyResult<Self> {
        let (py, model) = (evidence.py(), &*model.model);
        let (evidence, (options, threads)) = (findings(model, evidence)?, settings(options)?);
        let worker =
            to_completion(py, threads, |control, _| Ok(Worker::new(model, &evidence, &options, control)?))?;
        Ok(Self { worker, threads })
    }

    fn draw<'py>(
        &self,
        py: Python<'py>,
        first_block: u64,
        sizes: Vec<usize>,
    ) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        let blocks =
            to_completion(py, self.threads, |control, _| Ok(self.worker.draw(first_block, &sizes, control)))?;
        Ok(blocks.iter().map(|block| PyBytes::new(py, &block.to_bytes())).collect())
    }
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
    module.add("BLOCK_SAMPLES", partition::BLOCK_SAMPLES)?;
    module.add_class::<Sampler>()?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(describe, module)?)?;
    module.add_function(wrap_pyfunction!(kernel_benchmark, module)?)?;
    module.add_function(wrap_pyfunction!(wmb_benchmark, module)?)
}
