//! What the phase-type bindings share: tables of theta, and work on the calling thread.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use boundwise_core::Error;
use boundwise_phasetype::Meter;
use boundwise_phasetype::rates::{Piece, Rates};
use numpy::ndarray::Array2;
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray3, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::errors::{raise, raise_panic};

const POLL: Duration = Duration::from_millis(40);

pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T> = Bound<'py, PyArray2<T>>;
/// The bounds of some pieces, and their coefficients by piece, column and power.
pub type Table<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray3<'py, f64>);

pub fn pieces((bounds, coefficients): &Table<'_>) -> PyResult<Vec<Piece>> {
    // `as_slice` also takes Fortran's order, which would be read as other rates.
    if !coefficients.is_c_contiguous() {
        return Err(raise(Error::Model("a table of theta must be in C's order".into())));
    }
    let (columns, terms) = (coefficients.shape()[1], coefficients.shape()[2]);
    let parts = bounds.as_slice()?.windows(2).zip(coefficients.as_slice()?.chunks(columns * terms));
    Ok(parts.map(|(span, coefficients)| Piece::new(span[0], span[1], coefficients, terms)).collect())
}

pub fn rates(table: &Table<'_>) -> PyResult<Rates> {
    Rates::new(pieces(table)?).map_err(raise)
}

pub fn matrix<T: Element>(py: Python<'_>, columns: usize, values: Vec<T>) -> Matrix<'_, T> {
    let shape = (values.len() / columns.max(1), columns);
    Array2::from_shape_vec(shape, values).expect("the rows are whole").into_pyarray(py)
}

/// The way back to Python for work that runs on the calling thread.
pub struct Host(RefCell<Option<PyErr>>);

impl Host {
    fn call<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T, Error> {
        Python::attach(call).map_err(|error| {
            self.0.replace(Some(error));
            Error::Interrupted
        })
    }

    /// The next pieces from an iterator of tables.
    pub fn next_pieces(&self, tables: &Py<PyAny>) -> Result<Vec<Piece>, Error> {
        self.call(|py| pieces(&tables.bind(py).call_method0("__next__")?.extract()?))
    }
}

/// Runs single-threaded work without the GIL. A fit makes thousands of calls that each take less time
/// than starting a thread pool. `watch` is called now and then, and stops the work by raising.
pub fn on_this_thread<T: Send>(
    py: Python<'_>,
    budget: Option<u64>,
    watch: Option<&Py<PyAny>>,
    work: impl FnOnce(&Meter, &Host) -> Result<T, Error> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let host = Host(RefCell::new(None));
        let polled = Cell::new(Instant::now());
        let poll = || {
            if polled.get().elapsed() < POLL {
                return Ok(());
            }
            polled.set(Instant::now());
            host.call(|py| {
                py.check_signals().and_then(|()| watch.map_or(Ok(()), |watch| watch.call0(py).map(drop)))
            })
        };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(&Meter::new(budget, &poll), &host)));
        let outcome = outcome.map_err(|payload| raise_panic(&*payload))?;
        outcome.map_err(|error| host.0.take().unwrap_or_else(|| raise(error)))
    })
}
