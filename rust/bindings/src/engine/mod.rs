//! Bindings for many questions on one model: batches, joints, samples and runs that can be resumed.

mod joints;
mod paused;
mod rows;

use pyo3::prelude::*;

use crate::model::NativeModel;
use crate::plans::NativePlans;

/// What a table takes beside its entries.
const FACTOR_BYTES: usize = 160;

/// About the memory that a working copy of the whole model takes, whatever the budget.
#[pyfunction]
fn working_bytes(model: &NativeModel) -> f64 {
    model.model.factors().iter().map(|factor| (size_of::<f64>() * factor.size() + FACTOR_BYTES) as f64).sum()
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<NativePlans>()?;
    module.add_class::<paused::Paused>()?;
    module.add_class::<rows::Counter>()?;
    module.add("STOPS", boundwise_inference::questions::cases::STOPS.map(|stop| stop.name()))?;
    module.add_function(wrap_pyfunction!(working_bytes, module)?)?;
    module.add_function(wrap_pyfunction!(joints::joint, module)?)?;
    module.add_function(wrap_pyfunction!(joints::factor_marginals, module)?)?;
    module.add_function(wrap_pyfunction!(rows::batch, module)?)?;
    module.add_function(wrap_pyfunction!(rows::sample, module)?)
}
