//! `boundwise._native`: converts arguments, releases the GIL, calls one function and converts back.

mod cluster;
mod engine;
mod ensemble;
mod errors;
mod marginals;
pub mod model;
mod partition;
mod phasetype;
mod plans;
pub mod run;
mod schedule;

use boundwise_core::{simd, threads};
use pyo3::prelude::*;

#[pyfunction]
fn simd_level() -> &'static str {
    simd::level()
}

#[pyfunction]
fn disable_simd(disabled: bool) {
    simd::disable(disabled);
}

/// For the benchmark of the critical path.
#[pyfunction]
fn spared_seconds() -> f64 {
    threads::spared_in_pools()
}

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("SOURCES", env!("BOUNDWISE_SOURCES"))?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(disable_simd, module)?)?;
    module.add_function(wrap_pyfunction!(spared_seconds, module)?)?;
    let parts: [(&str, Register); 7] = [
        ("cluster", cluster::register),
        ("engine", engine::register),
        ("ensemble", ensemble::register),
        ("marginals", marginals::register),
        ("model", model::register),
        ("partition", partition::register),
        ("phasetype", phasetype::register),
    ];
    let py = module.py();
    for (name, register) in parts {
        let path = format!("boundwise._native.{name}");
        let part = PyModule::new(py, &path)?;
        register(&part)?;
        module.setattr(name, &part)?;
        // An extension is not a package, so its parts import only if they are listed here.
        py.import("sys")?.getattr("modules")?.set_item(path, part)?;
    }
    Ok(())
}
