//! Bindings for graphical models and their files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use boundwise_core::{Control, Error, text};
use boundwise_formats as formats;
use boundwise_inference::prepare::query::Structure;
use boundwise_model::limits;
use boundwise_model::{Factor, Finding, Model, Variable};
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};

use crate::errors::raise;
use crate::run::to_completion;

/// Even at gzip's best ratio, a file this small is read too soon for Ctrl-C to matter.
const QUICK_FILE_BYTES: u64 = 32 << 10;

type VariableNames = Option<Vec<String>>;
type StateNames = Option<Vec<Vec<String>>>;
type Indices<'py> = Bound<'py, PyArray1<u32>>;
type Entries<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "boundwise._native.model")]
pub struct NativeModel {
    pub model: Arc<Model>,
    /// Built with the model, so that not even the first query has to read all of it.
    pub structure: Structure,
}

impl NativeModel {
    fn of(py: Python<'_>, model: Model) -> Self {
        Self { structure: py.detach(|| Structure::new(&model)), model: Arc::new(model) }
    }

    fn build(
        py: Python<'_>,
        cardinalities: Vec<usize>,
        factors: Vec<Factor>,
        variables: VariableNames,
        states: StateNames,
    ) -> PyResult<Self> {
        let model = py.detach(|| Model::new(cardinalities, factors)?.named(variables, states));
        Ok(Self::of(py, model.map_err(raise)?))
    }
}

#[pymethods]
impl NativeModel {
    /// A factor that is not yet a tuple of indices and a C-ordered float64 array of the right shape goes
    /// through `convert(index, factor)`, which mends it or says what is wrong.
    #[new]
    fn new(
        cardinalities: Vec<usize>,
        factors: &Bound<'_, PyAny>,
        convert: &Bound<'_, PyAny>,
        variables: VariableNames,
        states: StateNames,
    ) -> PyResult<Self> {
        let py = factors.py();
        let past_limit = |message| raise(Error::Limit(message));
        limits::check_variables(&cardinalities).map_err(past_limit)?;
        let mut entries = limits::Entries::default();
        let mut copies = Vec::new();
        for (index, factor) in factors.try_iter()?.enumerate() {
            py.check_signals()?;
            let factor = factor?;
            let (scope, table) = match as_plain_factor(&factor, &cardinalities) {
                Some(plain) => plain,
                None => convert.call1((index, factor))?.extract()?,
            };
            limits::check_factors(index + 1).and(entries.add([table.len()])).map_err(past_limit)?;
            // Adding zero turns -0.0 into 0.0.
            let values =
                gather(table.len(), table.try_readonly()?.as_slice()?.iter().map(|value| value + 0.0))?;
            copies.push(Factor::table(scope, values));
        }
        Self::build(py, cardinalities, copies, variables, states)
    }

    /// Undoes `flatten`.
    #[staticmethod]
    fn from_flat(
        cardinalities: Vec<usize>,
        lengths: PyReadonlyArray1<'_, u32>,
        scopes: PyReadonlyArray1<'_, u32>,
        values: PyReadonlyArray1<'_, f64>,
        variables: VariableNames,
        states: StateNames,
    ) -> PyResult<Self> {
        let (mut scopes, mut values) = (scopes.as_slice()?, values.as_slice()?);
        let mut next_table = |length: u32| {
            let scope: Vec<_> =
                scopes.split_off(..length as usize)?.iter().map(|&index| index as usize).collect();
            let size =
                scope.iter().try_fold(1usize, |size, &index| size.checked_mul(*cardinalities.get(index)?))?;
            Some((scope, values.split_off(..size)?))
        };
        let mut factors = Vec::new();
        for &length in lengths.as_slice()? {
            let damaged = || raise(Error::Model("the pickled model is damaged".into()));
            let (scope, table) = next_table(length).ok_or_else(damaged)?;
            factors.push(Factor::table(scope, gather(table.len(), table.iter().copied())?));
        }
        Self::build(lengths.py(), cardinalities, factors, variables, states)
    }

    /// The length of each scope, then all scopes, then all tables, each as one array.
    fn flatten<'py>(&self, py: Python<'py>) -> PyResult<(Indices<'py>, Indices<'py>, Entries<'py>)> {
        let model =
            boundwise_model::plain::with_plain_tables(&self.model, &Control::unlimited()).map_err(raise)?;
        let factors = model.factors();
        let count = factors.iter().map(Factor::size).sum();
        let entries = py.detach(|| {
            gather(count, factors.iter().flat_map(|factor| factor.plain().unwrap_or_default()).copied())
        })?;
        Ok((
            PyArray1::from_iter(py, factors.iter().map(|factor| factor.scope.len() as u32)),
            PyArray1::from_iter(
                py,
                factors.iter().flat_map(|factor| &factor.scope).map(|&index| index as u32),
            ),
            PyArray1::from_vec(py, entries),
        ))
    }

    /// The model as a BIF file, or else as a UAI file.
    fn to_bytes<'py>(&self, py: Python<'py>, bif: bool) -> PyResult<Bound<'py, PyBytes>> {
        let write = if bif { formats::to_bif } else { formats::to_uai };
        let text = to_completion(py, Some(1), |control, _| write(&self.model, control))?;
        Ok(PyBytes::new(py, text.as_bytes()))
    }

    fn variable_count(&self) -> usize {
        self.model.cardinalities().len()
    }

    fn factor_count(&self) -> usize {
        self.model.factors().len()
    }

    fn cardinalities(&self) -> &[usize] {
        self.model.cardinalities()
    }

    fn cardinality(&self, variable: Variable) -> Option<usize> {
        self.model.cardinalities().get(variable).copied()
    }

    fn variable_names(&self) -> Option<&[String]> {
        self.model.names().variables()
    }

    fn variable_name(&self, variable: Variable) -> Option<&str> {
        self.model.names().variable(variable)
    }

    fn all_state_names(&self) -> Option<&[Vec<String>]> {
        self.model.names().all_states()
    }

    fn state_names(&self, variable: Variable) -> Option<&[String]> {
        self.model.names().states(variable)
    }

    fn find(&self, name: &str) -> Option<Variable> {
        self.model.names().find(name)
    }

    /// The index and scope of the first factor that is zero throughout.
    fn void_factor(&self) -> Option<(usize, &[Variable])> {
        let factors = self.model.factors();
        let index = factors.iter().position(Factor::is_void)?;
        Some((index, &factors[index].scope))
    }
}

/// Copies `count` entries into an allocation of just that size. If there is no room, that is an error.
fn gather(count: usize, entries: impl Iterator<Item = f64>) -> PyResult<Vec<f64>> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(count).map_err(|_| {
        raise(Error::Limit(format!("there is not enough memory for a copy of {count} table entries")))
    })?;
    copy.extend(entries);
    Ok(copy)
}

fn as_plain_factor<'py>(
    factor: &Bound<'py, PyAny>,
    cardinalities: &[usize],
) -> Option<(Vec<Variable>, Bound<'py, PyArrayDyn<f64>>)> {
    let (scope, table): (Bound<PyAny>, Bound<PyAny>) = factor.extract().ok()?;
    let table = table.cast_into_exact::<PyArrayDyn<f64>>().ok()?;
    let scope: Vec<Variable> = match scope.cast::<PyTuple>() {
        Ok(tuple) => tuple.iter_borrowed().map(|index| index.extract().ok()).collect::<Option<_>>()?,
        Err(_) => scope.cast::<PyList>().ok()?.extract().ok()?,
    };
    let fits = scope.iter().map(|&variable| cardinalities.get(variable)).eq(table.shape().iter().map(Some));
    (fits && table.is_c_contiguous() && table.data().is_aligned()).then_some((scope, table))
}

/// Checks a list of `(variable index, state index or list of likelihoods)` against the model.
pub fn findings(model: &Model, evidence: &Bound<'_, PyAny>) -> PyResult<Vec<(Variable, Finding)>> {
    let mut findings = Vec::new();
    let mut observed = HashSet::new();
    for item in evidence.try_iter()? {
        let (variable, value): (Variable, Bound<PyAny>) = item?.extract()?;
        let finding = match value.cast::<PyList>() {
            Ok(likelihoods) => Finding::Likelihood(likelihoods.extract()?),
            Err(_) => Finding::State(value.extract()?),
        };
        model.check_finding(variable, &finding).map_err(raise)?;
        if !observed.insert(variable) {
            return Err(raise(Error::Evidence(format!("{} is observed twice", model.describe(variable)))));
        }
        findings.push((variable, finding));
    }
    Ok(findings)
}

/// Runs `read` without the GIL, and under watch for Ctrl-C if the file may take a while.
fn reading<T: Send>(
    py: Python<'_>,
    path: &Path,
    read: impl FnOnce(&Control) -> Result<T, Error> + Send,
) -> PyResult<T> {
    if path.metadata().is_ok_and(|file| file.len() <= QUICK_FILE_BYTES) {
        py.detach(|| read(&Control::unlimited())).map_err(raise)
    } else {
        to_completion(py, Some(1), |control, _| read(control))
    }
}

#[pyfunction]
fn read_model(py: Python<'_>, path: PathBuf) -> PyResult<(NativeModel, Vec<String>)> {
    let loaded = reading(py, &path, |control| formats::read_model_until(&path, control))?;
    Ok((NativeModel::of(py, loaded.value), loaded.warnings))
}

#[pyfunction]
fn read_bytes(py: Python<'_>, path: PathBuf) -> PyResult<Bound<'_, PyBytes>> {
    Ok(PyBytes::new(py, &reading(py, &path, |control| text::read_bytes(&path, control))?))
}

#[pyfunction]
fn decode(py: Python<'_>, content: &[u8], file: &str) -> PyResult<String> {
    py.detach(|| text::decode(content.to_vec(), file)).map_err(raise)
}

/// Gives `(variable, state or likelihoods, line)` for each finding, and the warnings.
#[pyfunction]
fn parse_evidence<'py>(
    py: Python<'py>,
    text: &str,
    file: &str,
) -> PyResult<(Vec<Bound<'py, PyAny>>, Vec<String>)> {
    let loaded = py.detach(|| formats::parse_evidence(text, file)).map_err(raise)?;
    let rows = loaded.value.into_iter().map(|found| match found.finding {
        Finding::State(state) => (found.variable, state, found.line).into_bound_py_any(py),
        Finding::Likelihood(values) => (found.variable, values, found.line).into_bound_py_any(py),
    });
    Ok((rows.collect::<PyResult<_>>()?, loaded.warnings))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MOST_BYTES", text::MOST_BYTES)?;
    module.add("MOST_ENTRIES", limits::MOST_ENTRIES)?;
    module.add("MOST_VARIABLES", limits::MOST_VARIABLES)?;
    module.add_class::<NativeModel>()?;
    module.add_function(wrap_pyfunction!(decode, module)?)?;
    module.add_function(wrap_pyfunction!(parse_evidence, module)?)?;
    module.add_function(wrap_pyfunction!(read_bytes, module)?)?;
    module.add_function(wrap_pyfunction!(read_model, module)?)
}
