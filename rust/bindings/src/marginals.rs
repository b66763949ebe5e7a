//! Bindings for marginals.

use std::collections::BTreeMap;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use boundwise_core::{Control, Error, Stop};
use boundwise_inference::questions::marginals::{self, Answers, Marginal, Outcome};
use boundwise_inference::schedule::Log;
use boundwise_inference::solvers::aebp::{Origin, Proof, ProofNode, Revealed, Source};
use boundwise_model::{Scope, Variable};
use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::cluster::{Workers, with_workers};
use crate::errors::{raise, raise_panic};
use crate::model::{NativeModel, factors, findings};
use crate::plans::{NativePlans, problem_of};
use crate::run::{Caller, anytime};
use crate::schedule::{LogRows, ask, log_rows, read_options};

/// The trace, the method, the reason to stop, and the proof.
type Answer<'py> = (Bound<'py, PyArray2<f64>>, &'static str, &'static str, Option<NativeProof>);
type Bounds = Option<(Vec<f64>, Vec<f64>)>;
/// Parent, variable, kind, factor, open, bounds, cutset, extremes, relaxed.
type NodeRow =
    (Option<usize>, Variable, &'static str, Option<usize>, bool, Bounds, Vec<Variable>, usize, bool);

#[pyclass(frozen, module = "boundwise._native.marginals")]
struct NativeProof(Arc<Proof>);

#[pymethods]
impl NativeProof {
    /// The nodes, and how many were left out.
    fn nodes(&self) -> (Vec<NodeRow>, usize) {
        let row = |node: &ProofNode| {
            let (kind, factor) = match node.factor {
                None => ("variable", None),
                Some(Origin::Table(index)) => ("factor", Some(index)),
                Some(Origin::Likelihood) => ("likelihood", None),
            };
            let ProofNode { parent, variable, open, bound, cutset, extremes, relaxed, .. } = node.clone();
            let bounds = bound.map(|bound| (bound.lower, bound.upper));
            (parent, variable, kind, factor, open, bounds, cutset, extremes, relaxed)
        };
        (self.0.nodes.iter().map(row).collect(), self.0.omitted)
    }
}

/// The answers for all queries. They stay in Rust, and Python converts one when it needs it.
#[pyclass(frozen, module = "boundwise._native.marginals")]
struct NativeAnswers(Vec<Marginal>, Log);

impl From<Outcome> for NativeAnswers {
    fn from(outcome: Outcome) -> Self {
        Self(outcome.marginals, outcome.log)
    }
}

fn stop_name(marginal: &Marginal) -> &'static str {
    marginal.stopped.map_or("running", Stop::name)
}

#[pymethods]
impl NativeAnswers {
    fn get<'py>(&self, py: Python<'py>, index: usize) -> PyResult<Answer<'py>> {
        let marginal = self.0.get(index).ok_or_else(|| PyIndexError::new_err(index))?;
        let rows = PyArray1::from_iter(py, marginal.rows());
        let rows = rows.reshape([rows.len()? / marginal.row_length(), marginal.row_length()])?;
        Ok((rows, marginal.method.name(), stop_name(marginal), marginal.proof.clone().map(NativeProof)))
    }

    /// How many of the queries stopped for each reason.
    fn stops(&self) -> BTreeMap<&'static str, usize> {
        let mut counts = BTreeMap::new();
        self.0.iter().for_each(|marginal| *counts.entry(stop_name(marginal)).or_default() += 1);
        counts
    }

    /// The width of the widest interval of any state.
    fn widest(&self) -> f64 {
        let ends = self.0.iter().flat_map(|each| each.probable.lower.iter().zip(&each.probable.upper));
        ends.map(|(lower, upper)| upper - lower).fold(0.0, f64::max)
    }

    /// The estimates of all states of all queries, in one array.
    fn estimates<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.0.iter().flat_map(Marginal::estimate))
    }

    fn log(&self) -> LogRows {
        log_rows(&self.1)
    }
}

/// Runs `work` with an observer that calls `report(answers)`.
fn observed<'env>(
    control: &Control,
    caller: &Caller<'env>,
    report: Option<&'env Py<PyAny>>,
    work: impl FnOnce(Option<&mut dyn FnMut(&Answers) -> bool>) -> Result<Outcome, Error>,
) -> Result<NativeAnswers, Error> {
    let mut observer = report.map(|report| {
        move |answers: &Answers| {
            let so_far = NativeAnswers(answers.marginals.clone(), Log::default());
            ask(control, caller, move |py| report.call1(py, (so_far,)))
        }
    });
    work(observer.as_mut().map(|it| it as _)).map(NativeAnswers::from)
}

#[pyfunction]
#[pyo3(signature = (model, queries, evidence, options, report, plans=None, workers=None))]
fn solve<'py>(
    model: &Bound<'py, NativeModel>,
    queries: Vec<Variable>,
    evidence: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
    plans: Option<&NativePlans>,
    workers: Option<Workers>,
) -> PyResult<NativeAnswers> {
    let (py, NativeModel { model, structure, .. }) = (model.py(), model.get());
    let (evidence, (mut options, threads)) = (findings(model, evidence)?, read_options(options)?);
    if let Some(plans) = plans.filter(|_| report.is_none() && !queries.is_empty())
        && let Some(answer) = plans.answer(py, &evidence, &queries, &mut options, threads)?
    {
        let marginals = answer.marginals.ok_or_else(|| raise(Stop::Impossible.into()))?;
        return Ok(NativeAnswers(marginals, Log::default()));
    }
    let problem = py.detach(|| problem_of(model, structure, &evidence, plans)).map_err(raise)?;
    let quickly =
        || catch_unwind(AssertUnwindSafe(|| marginals::solve_quickly(&problem, &queries, &options)));
    if report.is_none()
        && let Some(marginals) = py.detach(quickly).map_err(|payload| raise_panic(&*payload))?
    {
        return marginals.map(NativeAnswers::from).map_err(raise);
    }
    anytime(py, threads, |control, caller| {
        observed(control, caller, report.as_ref(), |observer| {
            with_workers(workers.as_ref(), &options, (control, caller), |options| {
                marginals::solve(&problem, &queries, options, control, observer)
            })
        })
    })
}

/// A factor's index, or none for virtual evidence; each of its variables with the number of its states and
/// the one that was observed; the code of its kind; and its numbers.
type LazyFactor = (Option<usize>, Vec<(Variable, usize, Option<usize>)>, u8, Vec<f64>);

/// A model that Python makes up as it is read.
struct LazySource<'a, 'env> {
    caller: &'a Caller<'env>,
    reveal: &'env Py<PyAny>,
}

impl Source for LazySource<'_, '_> {
    fn reveal(&mut self, variable: Variable) -> Result<Vec<Revealed>, Stop> {
        let reveal = self.reveal;
        let revealed = |(index, axes, code, numbers): LazyFactor| {
            let (scope, shape): (Scope, Vec<usize>) = axes.iter().map(|axis| (axis.0, axis.1)).unzip();
            let factor = factors::decode(code, scope, &shape, &numbers, false)?;
            let known: HashMap<Variable, _> = axes.iter().map(|axis| (axis.0, (axis.1, axis.2))).collect();
            let origin = index.map_or(Origin::Likelihood, Origin::Table);
            Ok(Revealed::new(origin, &factor, |v| known[&v].0, |v| known[&v].1))
        };
        let read = move |py: Python<'_>| {
            let all: Vec<LazyFactor> = reveal.bind(py).call1((variable,))?.extract()?;
            all.into_iter().map(revealed).collect()
        };
        self.caller.call(read).map_err(|_| Stop::Interrupt)
    }

    /// Finding out would read a part of the model that may never be needed.
    fn is_open(&mut self, _variable: Variable) -> bool {
        true
    }
}

/// The marginal of variable 0, where `reveal(variable)` gives a [`LazyFactor`] for each new factor.
#[pyfunction]
fn solve_lazy<'py>(
    reveal: Py<PyAny>,
    states: usize,
    state: Option<usize>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
) -> PyResult<NativeAnswers> {
    let (py, (options, threads)) = (options.py(), read_options(options)?);
    anytime(py, threads, |control, caller| {
        let source = LazySource { caller, reveal: &reveal };
        observed(control, caller, report.as_ref(), |observer| {
            marginals::solve_from(source, 0, states, state, &options, control, observer)
        })
    })
}

/// A factor's scope, and whether it is the conditional table of its last variable.
#[pyfunction]
fn scope_of(model: &NativeModel, factor: usize) -> (Vec<Variable>, bool) {
    (model.model.factors()[factor].scope.to_vec(), model.model.child(factor).is_some())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<NativeAnswers>()?;
    module.add_class::<NativeProof>()?;
    module.add_function(wrap_pyfunction!(scope_of, module)?)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(solve_lazy, module)?)
}
