//! Bindings for phase-type likelihoods.

mod graph;
mod host;
mod panel;

use boundwise_core::logspace;
use boundwise_phasetype::coalescent::Classes;
use boundwise_phasetype::{Meter, density, limits};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use graph::{NativeChain, NativeGraph};
use host::{Host, Matrix, Vector, matrix, on_this_thread};
use panel::NativePanel;

type CoalescentArrays<'py> = (
    Vector<'py, u32>,
    Vector<'py, u32>,
    Matrix<'py, f64>,
    Matrix<'py, u32>,
    Matrix<'py, u8>,
    Matrix<'py, u32>,
);

/// Sources, targets, coefficients, vertices, configurations and spectra.
#[pyfunction]
fn coalescent<'py>(
    py: Python<'py>,
    samples: usize,
    folded: bool,
    spectra: PyReadonlyArray2<'_, u32>,
) -> PyResult<CoalescentArrays<'py>> {
    let (spectra, classes) = (spectra.as_slice()?, Classes { samples, folded });
    let build =
        |meter: &Meter, _: &Host| boundwise_phasetype::coalescent::coalescent(classes, spectra, meter);
    let graph = on_this_thread(py, None, None, build)?;
    Ok((
        graph.sources.into_pyarray(py),
        graph.targets.into_pyarray(py),
        matrix(py, 2, graph.coefficients),
        matrix(py, 2, graph.vertices.into_flattened()),
        matrix(py, samples, graph.configurations.concat()),
        matrix(py, classes.count(), graph.spectra.concat()),
    ))
}

#[pyfunction]
fn log_weights_from_rates<'py>(
    target: PyReadonlyArray1<'py, f64>,
    proposal: PyReadonlyArray1<'_, f64>,
    sojourns: PyReadonlyArray1<'_, f64>,
    ratios: Option<PyReadonlyArray1<'_, f64>>,
    offsets: PyReadonlyArray1<'_, i64>,
) -> PyResult<Vector<'py, f64>> {
    let py = target.py();
    let (rates, sojourns) = ((target.as_slice()?, proposal.as_slice()?), sojourns.as_slice()?);
    let (ratios, offsets) = (ratios.as_ref().map(|each| each.as_slice()).transpose()?, offsets.as_slice()?);
    let weigh =
        |meter: &Meter, _: &Host| density::log_weights_from_rates(rates, sojourns, ratios, offsets, meter);
    Ok(on_this_thread(py, None, None, weigh)?.into_pyarray(py))
}

#[pyfunction]
fn log_sum_exp(values: PyReadonlyArray1<'_, f64>) -> PyResult<f64> {
    Ok(logspace::log_sum_exp(values.as_slice()?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MOST_VERTICES", limits::VERTICES)?;
    module.add("MOST_EDGES", limits::EDGES)?;
    module.add("MOST_COEFFICIENTS", limits::COEFFICIENTS)?;
    module.add_class::<NativeGraph>()?;
    module.add_class::<NativeChain>()?;
    module.add_class::<NativePanel>()?;
    module.add_function(wrap_pyfunction!(coalescent, module)?)?;
    module.add_function(wrap_pyfunction!(log_weights_from_rates, module)?)?;
    module.add_function(wrap_pyfunction!(log_sum_exp, module)?)
}
