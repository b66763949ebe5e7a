//! What every question on a graphical model shares: its options on the way in, and its log on the way out.

use boundwise_core::{Control, Error};
use boundwise_inference::schedule::{Decision, Log, Method, Options};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::raise;
use crate::run::Caller;

/// For each decision: the solver, the part or -1, work, seconds, and the width before and after.
/// Then the least memory that the run needed.
pub type LogRows = (Vec<(&'static str, i64, f64, f64, f64, f64)>, f64);

pub fn log_rows(log: &Log) -> LogRows {
    let row = |&Decision { solver, part, work, seconds, widths }: &Decision| {
        (solver, part.map_or(-1, |part| part as i64), work, seconds, widths[0], widths[1])
    };
    (log.decisions.iter().map(row).collect(), log.least_memory)
}

/// The options, which Python has checked, and the number of threads. A question gives only those that it has.
pub fn read_options(given: &Bound<'_, PyDict>) -> PyResult<(Options, Option<usize>)> {
    let (mut options, mut threads) = (Options::default(), None);
    for (name, value) in given {
        match &*name.extract::<String>()? {
            "method" => {
                let unknown = || raise(Error::Model(format!("there is no method {value}")));
                options.method = Method::named(&value.extract::<String>()?).ok_or_else(unknown)?;
            }
            "time" => options.time = value.extract()?,
            "memory" => options.memory = value.extract()?,
            "samples" | "steps" => options.samples = value.extract()?,
            "tolerance" => options.tolerance = value.extract()?,
            "relative_tolerance" => options.relative_tolerance = value.extract()?,
            "confidence" => options.confidence = value.extract()?,
            "interval" => options.bernstein = value.eq("bernstein")?,
            "ibound" => options.ibound = value.extract()?,
            "presolve" => options.presolve = value.extract()?,
            "expansions_per_sample" => options.expansions_per_sample = value.extract()?,
            "seed" => options.seed = value.extract()?,
            "threads" => threads = value.extract()?,
            other => return Err(raise(Error::Model(format!("there is no option {other:?}")))),
        }
    }
    Ok((options, threads))
}

/// Runs a user's callback on the calling thread, and says whether the run should stop. If it raises,
/// perhaps for Ctrl-C, the run is cancelled.
pub fn ask<'env>(
    control: &Control,
    caller: &Caller<'env>,
    callback: impl FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send + 'env,
) -> bool {
    caller.call(move |py| callback(py)?.is_truthy(py)).unwrap_or_else(|_| {
        control.cancel();
        true
    })
}
