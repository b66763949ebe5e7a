//! Bindings for graphical models and their files.

pub mod factors;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use boundwise_core::{Control, Error, text};
use boundwise_formats as formats;
use boundwise_inference::prepare::query::Structure;
use boundwise_model::gates::Gate;
use boundwise_model::limits;
use boundwise_model::{Factor, Finding, Model, Scope, Values, Variable};
use numpy::{
    PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods,
};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};

use crate::errors::raise;
use crate::run::to_completion;

/// Even at gzip's best ratio, a file this small is read too soon for Ctrl-C to matter.
const QUICK_FILE_BYTES: u64 = 32 << 10;
const FACTORS_BETWEEN_CHECKS: usize = 1 << 14;

type VariableNames = Option<Vec<String>>;
type StateNames = Option<Vec<Vec<String>>>;
type Indices<'py> = Bound<'py, PyArray1<u32>>;
/// The length of each scope, all scopes, all numbers, and the code of each factor's kind.
type Flat<'py> = (Indices<'py>, Indices<'py>, Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<u8>>);
/// A factor's scope, its numbers, and the code of its kind.
type Coded<'py> = (Vec<Variable>, Bound<'py, PyArrayDyn<f64>>, u8);

#[pyclass(frozen, module = "boundwise._native.model")]
pub struct NativeModel {
    pub model: Arc<Model>,
    /// Built with the model, so that not even the first query has to read all of it.
    pub structure: Structure,
    /// Whether Python gives and takes the tables as logarithms.
    log: bool,
}

impl NativeModel {
    fn of(py: Python<'_>, model: Model) -> Self {
        let log = model.factors().iter().any(|factor| matches!(factor.values, Values::Logs(_)));
        Self { structure: py.detach(|| Structure::new(&model)), model: Arc::new(model), log }
    }

    fn build(
        py: Python<'_>,
        cardinalities: Vec<usize>,
        factors: Vec<Factor>,
        variables: VariableNames,
        states: StateNames,
        log: bool,
    ) -> PyResult<Self> {
        let model = py.detach(|| Model::new(cardinalities, factors)?.named(variables, states));
        Ok(Self { log, ..Self::of(py, model.map_err(raise)?) })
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
        log: bool,
    ) -> PyResult<Self> {
        let py = factors.py();
        let past_limit = |message| raise(Error::Limit(message));
        limits::check_variables(&cardinalities).map_err(past_limit)?;
        let mut entries = limits::Entries::default();
        let mut copies = Vec::new();
        for (index, factor) in factors.try_iter()?.enumerate() {
            py.check_signals()?;
            let factor = factor?;
            let coded = match as_plain_factor(&factor, &cardinalities) {
                Some((scope, table)) => (scope, table, factors::TABLE),
                None => convert.call1((index, factor))?.extract()?,
            };
            limits::check_factors(index + 1).and(entries.add([coded.1.len()])).map_err(past_limit)?;
            copies.push(decoded(coded, &cardinalities, log)?);
        }
        Self::build(py, cardinalities, copies, variables, states, log)
    }

    /// A table for each variable, and then one for each edge. `tables` may hold one table for all edges.
    #[staticmethod]
    fn pairwise(
        unary: PyReadonlyArray2<'_, f64>,
        edges: PyReadonlyArray2<'_, u32>,
        tables: PyReadonlyArray3<'_, f64>,
        log: bool,
    ) -> PyResult<Self> {
        let (py, count, states) = (unary.py(), unary.shape()[0], unary.shape()[1].max(1));
        let (unary, edges, tables) = (unary.as_slice()?, edges.as_slice()?, tables.as_slice()?);
        let total = count + edges.len() / 2;
        let entries = (states * states).saturating_mul(edges.len() / 2).saturating_add(unary.len());
        limits::check_factors(total)
            .and(limits::check(entries, limits::MOST_ENTRIES_IN_ALL, "entries in all tables"))
            .map_err(|message| raise(Error::Limit(message)))?;
        let scopes = (0..count).map(|variable| Scope::from_slice(&[variable]));
        let pairs = edges.chunks_exact(2).map(|edge| Scope::from_buf([edge[0] as usize, edge[1] as usize]));
        let rows = unary.chunks_exact(states).chain(tables.chunks_exact(states * states).cycle());
        let mut all = Vec::new();
        all.try_reserve_exact(total).map_err(|_| factors::no_room(total, "factors"))?;
        for (scope, row) in scopes.chain(pairs).zip(rows) {
            if all.len().is_multiple_of(FACTORS_BETWEEN_CHECKS) {
                py.check_signals()?;
            }
            all.push(factors::table(scope, factors::copy(row)?, log));
        }
        Self::build(py, vec![states; count], all, None, None, log)
    }

    /// A copy of the model with other factors at some indices.
    fn replaced(&self, py: Python<'_>, changes: Vec<(usize, Coded<'_>)>) -> PyResult<Self> {
        let cardinalities = self.model.cardinalities();
        let mut all = py.detach(|| self.model.factors().to_vec());
        for (index, coded) in changes {
            *all.get_mut(index).ok_or_else(factors::damaged)? = decoded(coded, cardinalities, self.log)?;
        }
        let model = py.detach(|| Model::new(cardinalities.to_vec(), all)).map_err(raise)?;
        Ok(Self { log: self.log, ..Self::of(py, model.with_names(self.model.names().clone())) })
    }

    /// Undoes `flatten`.
    #[staticmethod]
    fn from_flat(
        py: Python<'_>,
        cardinalities: Vec<usize>,
        flat: Flat<'_>,
        variables: VariableNames,
        states: StateNames,
        log: bool,
    ) -> PyResult<Self> {
        let (lengths, scopes) = (flat.0.try_readonly()?, flat.1.try_readonly()?);
        let (numbers, codes) = (flat.2.try_readonly()?, flat.3.try_readonly()?);
        let (mut scopes, mut numbers) = (scopes.as_slice()?, numbers.as_slice()?);
        let mut next = |length: u32, code: u8| {
            let scope: Scope =
                scopes.split_off(..length as usize)?.iter().map(|&index| index as usize).collect();
            let shape = shape_of(&scope, &cardinalities)?;
            let own = numbers.split_off(..factors::length(code, &shape)?)?;
            Some(factors::decode(code, scope, &shape, own, log))
        };
        if lengths.len() != codes.len() {
            return Err(factors::damaged());
        }
        let each = lengths.as_slice()?.iter().zip(codes.as_slice()?);
        let all = each.map(|(&length, &code)| next(length, code).ok_or_else(factors::damaged)?);
        let all = all.collect::<PyResult<_>>()?;
        Self::build(py, cardinalities, all, variables, states, log)
    }

    fn flatten<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        let all = self.model.factors();
        let (mut numbers, mut codes) = (Vec::new(), Vec::with_capacity(all.len()));
        py.detach(|| {
            let count = all.iter().map(|factor| factors::encode(factor, false).1.len()).sum();
            numbers.try_reserve_exact(count).map_err(|_| factors::no_room(count, "table entries"))?;
            for (code, own) in all.iter().map(|factor| factors::encode(factor, self.log)) {
                codes.push(code);
                numbers.extend_from_slice(&own);
            }
            PyResult::Ok(())
        })?;
        Ok((
            PyArray1::from_iter(py, all.iter().map(|factor| factor.scope.len() as u32)),
            PyArray1::from_iter(py, all.iter().flat_map(|factor| &factor.scope).map(|&index| index as u32)),
            PyArray1::from_vec(py, numbers),
            PyArray1::from_vec(py, codes),
        ))
    }

    fn is_log(&self) -> bool {
        self.log
    }

    /// A factor's scope, and the name of its kind if it is a gate.
    fn factor(&self, index: usize) -> Option<(&[Variable], Option<&'static str>)> {
        let factor = self.model.factors().get(index)?;
        Some((&factor.scope, if let Values::Gate(gate) = &factor.values { Some(gate.name()) } else { None }))
    }

    /// The index of each variable's conditional table. Fails unless the model is a Bayesian network.
    fn conditional_tables(&self, py: Python<'_>) -> PyResult<Vec<usize>> {
        py.detach(|| self.model.conditional_tables()).map_err(raise)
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

    /// Whether the literals have weights, if the model is a formula such as a DIMACS file gives.
    fn is_weighted_formula(&self) -> Option<bool> {
        let is_clause = |factor: &Factor| matches!(&factor.values, Values::Gate(gate) if matches!(**gate, Gate::Clause { .. }));
        let factors = self.model.factors();
        let mut others = factors.iter().filter(|&factor| !is_clause(factor) && !factor.is_void());
        let is_boolean = self.model.cardinalities().iter().all(|&states| states == 2);
        let is_formula =
            is_boolean && !self.model.is_directed() && others.clone().all(|factor| factor.scope.len() == 1);
        is_formula.then(|| others.next().is_some())
    }
}

fn shape_of(scope: &[Variable], cardinalities: &[usize]) -> Option<Scope> {
    scope.iter().map(|&variable| cardinalities.get(variable).copied()).collect()
}

fn decoded((scope, numbers, code): Coded<'_>, cardinalities: &[usize], log: bool) -> PyResult<Factor> {
    let shape = shape_of(&scope, cardinalities).ok_or_else(factors::damaged)?;
    factors::decode(code, scope.into(), &shape, numbers.try_readonly()?.as_slice()?, log)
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
