//! Bindings for ensemble updates. The Python layer has checked every shape and class.
//!
//! A chain is an array `[site][left][class]` and a coupling `[site][new left][old][new]`. Results are flat,
//! and members, which are the Python layer's own copy, are changed in place.

use boundwise_core::{Control, Error};
use boundwise_ensemble::field::{Grid, Lattice, Linear};
use boundwise_ensemble::{
    self as ensemble, Chain, Coupling, Likelihood, Method, Progress, Smoothing, Space, Update, dp, lp, well,
};
use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadonlyArray4,
    PyReadwriteArray2, PyReadwriteArray3, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::errors::raise;
use crate::run::to_completion;

/// Work on fewer numbers than this ends in about a millisecond, too soon for threads or Ctrl-C to matter.
const QUICK: usize = 1 << 17;

type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Rows<'py> = PyReadonlyArray3<'py, f64>;

fn run<T: Send>(
    py: Python<'_>,
    size: usize,
    threads: Option<usize>,
    work: impl FnOnce(&Control) -> Result<T, Error> + Send,
) -> PyResult<T> {
    if size < QUICK {
        py.detach(|| work(&Control::unlimited())).map_err(raise)
    } else {
        to_completion(py, threads, |control, _| work(control))
    }
}

fn chain<'a>(rows: &'a Rows<'_>) -> PyResult<Chain<'a>> {
    Ok(Chain::new(rows.as_slice()?, rows.shape()[2]))
}

fn smoothing_of(fixed: Option<f64>) -> Smoothing {
    fixed.map_or(Smoothing::Learned, Smoothing::Fixed)
}

fn parts<'py>(py: Python<'py>, coupling: Coupling<'_>) -> (Floats<'py>, f64) {
    let unchanged = coupling.expected_unchanged();
    (coupling.into_rules().into_pyarray(py), unchanged)
}

#[pyfunction]
fn fit<'py>(
    members: PyReadonlyArray2<'py, u8>,
    classes: usize,
    smoothing: Option<f64>,
) -> PyResult<Floats<'py>> {
    let (py, sites, members) = (members.py(), members.shape()[1], members.as_slice()?);
    let size = members.len() + sites * classes * classes;
    let fit = |control: &Control| ensemble::fit(members, sites, classes, smoothing_of(smoothing), control);
    Ok(run(py, size, Some(1), fit)?.into_rows().into_pyarray(py))
}

#[pyfunction]
fn marginals<'py>(rows: Rows<'py>) -> PyResult<Floats<'py>> {
    let (py, chain) = (rows.py(), chain(&rows)?);
    Ok(run(py, rows.len(), Some(1), |control| chain.marginals(control))?.into_pyarray(py))
}

#[pyfunction]
fn condition<'py>(rows: Rows<'py>, log_likelihood: PyReadonlyArray2<'py, f64>) -> PyResult<Floats<'py>> {
    let (py, prior, logs) = (rows.py(), chain(&rows)?, log_likelihood.as_slice()?);
    let condition = |control: &Control| prior.condition(&Likelihood::new(logs, prior.classes())?, control);
    Ok(run(py, rows.len(), Some(1), condition)?.into_rows().into_pyarray(py))
}

#[pyfunction]
fn sample(
    rows: Rows<'_>,
    mut members: PyReadwriteArray2<'_, u8>,
    seed: u64,
    threads: Option<usize>,
) -> PyResult<()> {
    let (chain, members) = (chain(&rows)?, members.as_slice_mut()?);
    run(rows.py(), members.len(), threads, |control| chain.sample(members, seed, control))
}

#[pyfunction]
fn couple_by_dp<'py>(prior: Rows<'py>, posterior: Rows<'py>) -> PyResult<(Floats<'py>, f64)> {
    let (py, old, new) = (prior.py(), chain(&prior)?, chain(&posterior)?);
    Ok(parts(py, run(py, prior.len(), Some(1), |control| dp::solve(&old, &new, control))?))
}

#[pyfunction]
fn couple_by_lp<'py>(prior: Rows<'py>, posterior: Rows<'py>) -> PyResult<(Floats<'py>, f64)> {
    let (py, old, new) = (prior.py(), chain(&prior)?, chain(&posterior)?);
    Ok(parts(py, to_completion(py, Some(1), |control, _| lp::solve(&old, &new, control))?))
}

#[pyfunction]
fn couple_by_plan<'py>(
    prior: Rows<'py>,
    posterior: Rows<'py>,
    plan: PyReadonlyArray4<'py, f64>,
) -> PyResult<(Floats<'py>, f64)> {
    let (py, old, new, plan) = (prior.py(), chain(&prior)?, chain(&posterior)?, plan.as_slice()?);
    let cube = old.classes().pow(3);
    let follow =
        |control: &Control| Coupling::following(&old, &new, |site| &plan[site * cube..][..cube], control);
    Ok(parts(py, run(py, plan.len(), Some(1), follow)?))
}

#[pyfunction]
fn value_function<'py>(prior: Rows<'py>, posterior: Rows<'py>, site: usize) -> PyResult<Floats<'py>> {
    let (py, old, new) = (prior.py(), chain(&prior)?, chain(&posterior)?);
    let points = run(py, prior.len(), Some(1), |control| dp::value_function(&old, &new, site, control))?;
    Ok(points.into_flattened().into_pyarray(py))
}

#[pyfunction]
fn apply(
    rules: PyReadonlyArray4<'_, f64>,
    mut members: PyReadwriteArray2<'_, u8>,
    seed: u64,
    threads: Option<usize>,
) -> PyResult<()> {
    let (coupling, members) =
        (Coupling::new(rules.as_slice()?, rules.shape()[3], 0.0), members.as_slice_mut()?);
    run(rules.py(), members.len(), threads, |control| coupling.apply(members, seed, control))
}

/// The attributes of `Step` in `ensemble/_step.py`.
#[derive(FromPyObject)]
struct Step<'py> {
    log_likelihood: PyReadonlyArray2<'py, f64>,
    linear: Vec<Columns<'py>>,
    settings: Settings<'py>,
    seed: u64,
}

#[derive(FromPyObject)]
struct Settings<'py> {
    /// The shape (nz, ny, nx), and a flag for each cell that is active.
    lattice: Option<([usize; 3], PyReadonlyArray1<'py, bool>)>,
    order: u32,
    smoothing: Option<f64>,
    optimal: bool,
    threads: Option<usize>,
}

/// The fields of [`Linear`].
#[derive(FromPyObject)]
struct Columns<'py> {
    starts: PyReadonlyArray1<'py, i64>,
    rows: PyReadonlyArray1<'py, i64>,
    entries: PyReadonlyArray1<'py, f64>,
    readings: PyReadonlyArray1<'py, f64>,
    means: PyReadonlyArray1<'py, f64>,
}

impl Columns<'_> {
    fn linear(&self) -> PyResult<Linear<'_>> {
        Ok(Linear {
            starts: self.starts.as_slice()?,
            rows: self.rows.as_slice()?,
            entries: self.entries.as_slice()?,
            readings: self.readings.as_slice()?,
            means: self.means.as_slice()?,
        })
    }
}

/// `report` gets the per cent that is done.
#[pyfunction]
fn update(
    mut runs: PyReadwriteArray3<'_, u8>,
    step: Step<'_>,
    first_run: u64,
    report: Option<Py<PyAny>>,
) -> PyResult<()> {
    let Step { log_likelihood, linear, settings, seed } = &step;
    let (py, members, classes) = (runs.py(), runs.shape()[1], log_likelihood.shape()[1]);
    let logs = log_likelihood.as_slice()?;
    let space = match &settings.lattice {
        None => Space::Line { order: settings.order, smoothing: smoothing_of(settings.smoothing) },
        Some((shape, active)) => Space::Grid(Grid {
            lattice: Lattice::new(*shape, active.as_slice()?),
            linear: linear.iter().map(Columns::linear).collect::<PyResult<_>>()?,
        }),
    };
    // In every other case, even a small ensemble can take long.
    let simple = classes == 2 && matches!(space, Space::Line { order: 1, .. });
    let quick = simple && runs.len() + runs.shape()[0] * 16 * logs.len() < QUICK;
    let (runs, seed, report) = (runs.as_slice_mut()?, *seed, &report);
    let method = if settings.optimal { Method::Optimal } else { Method::Independent };
    let work = |control: &Control, tell: &(dyn Fn(u64) -> Result<(), Error> + Sync)| {
        let update = Update { likelihood: Likelihood::new(logs, classes)?, space, method, seed };
        update.apply(runs, members, first_run, Progress::new(tell).meter(), control)
    };
    if quick {
        return run(py, 0, None, |control| work(control, &|_| Ok(())));
    }
    to_completion(py, settings.threads, |control, caller| {
        work(control, &|done| match report {
            Some(report) => caller.call(move |py| report.call1(py, (done,)).map(drop)),
            None => Ok(()),
        })
    })
}

#[pyfunction]
fn tally<'py>(members: PyReadonlyArray2<'py, u8>, classes: usize) -> PyResult<Bound<'py, PyArray1<u64>>> {
    let (py, sites, members) = (members.py(), members.shape()[1], members.as_slice()?);
    // Counting takes a vector of members at a time.
    let size = members.len() / 16 * classes;
    Ok(run(py, size, Some(1), |control| ensemble::tally(members, sites, classes, control))?.into_pyarray(py))
}

#[pyfunction]
fn well_forecast(mut members: PyReadwriteArray2<'_, u8>, seed: u64, threads: Option<usize>) -> PyResult<()> {
    let (py, sites) = (members.py(), members.shape()[1]);
    let members = members.as_slice_mut()?;
    run(py, members.len(), threads, |control| well::forecast(members, sites, seed, control))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(apply, module)?)?;
    module.add_function(wrap_pyfunction!(condition, module)?)?;
    module.add_function(wrap_pyfunction!(couple_by_dp, module)?)?;
    module.add_function(wrap_pyfunction!(couple_by_lp, module)?)?;
    module.add_function(wrap_pyfunction!(couple_by_plan, module)?)?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(marginals, module)?)?;
    module.add_function(wrap_pyfunction!(sample, module)?)?;
    module.add_function(wrap_pyfunction!(tally, module)?)?;
    module.add_function(wrap_pyfunction!(update, module)?)?;
    module.add_function(wrap_pyfunction!(value_function, module)?)?;
    module.add_function(wrap_pyfunction!(well_forecast, module)?)
}
