//! Joint distributions, as flat arrays that Python cuts into tables.

use boundwise_core::{Error, Stop};
use boundwise_inference::questions::joints::{self, Joints};
use boundwise_model::{Factor, Variable};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::raise;
use crate::model::{NativeModel, findings};
use crate::partition::{Row, row};
use crate::plans::{NativePlans, problem_of};
use crate::run::anytime;
use crate::schedule::{ask, read_options};

/// A gate whose table would be larger gets no marginal, since its variables would have to meet in one clique.
const LARGEST_GATE: f64 = 4096.0;

type Array<'py> = Bound<'py, PyArray1<f64>>;
/// The estimates, the certain bounds, the probable ones if they differ, ln Z with its reason to stop,
/// the reason to stop, and the trace.
type Found<'py> = (
    Array<'py>,
    [Array<'py>; 2],
    Option<[Array<'py>; 2]>,
    Option<(Row, &'static str)>,
    &'static str,
    Array<'py>,
);
/// How many axes each factor's table has, or -1 for a gate that has none, and then the lengths of all axes.
type Shapes<'py> = [Bound<'py, PyArray1<i32>>; 2];

fn converted(py: Python<'_>, joints: Joints) -> Found<'_> {
    let array = |values: Vec<f64>| PyArray1::from_vec(py, values);
    let Joints { estimate, certain, probable, log_partition, stopped, trace, .. } = joints;
    (
        array(estimate),
        [certain.lower, certain.upper].map(array),
        probable.map(|probable| [probable.lower, probable.upper].map(array)),
        log_partition.map(|(bounds, stopped)| (row(&bounds), stopped.name())),
        stopped.map_or("running", Stop::name),
        array(trace.into_flattened()),
    )
}

fn solve<'py>(
    model: &NativeModel,
    (scopes, wants_partition): (&[&[Variable]], bool),
    evidence: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
    report: Option<impl Fn(Python<'_>, Joints) -> PyResult<Py<PyAny>> + Sync>,
    plans: Option<&NativePlans>,
) -> PyResult<Found<'py>> {
    let (py, NativeModel { model, structure, .. }) = (evidence.py(), model);
    let (evidence, (mut options, threads)) = (findings(model, evidence)?, read_options(options)?);
    plans.inspect(|plans| plans.leave_room(&mut options));
    let report = report.as_ref();
    let joints = anytime(py, threads, |control, caller| {
        let mut observer = report.map(|report| {
            move |so_far: &Joints| {
                let so_far = so_far.clone();
                ask(control, caller, move |py| report(py, so_far))
            }
        });
        let problem = problem_of(model, structure, &evidence, plans)?;
        joints::solve(
            &problem,
            scopes,
            wants_partition,
            &options,
            control,
            observer.as_mut().map(|it| it as _),
        )
    })?;
    Ok(converted(py, joints))
}

#[pyfunction]
pub fn joint<'py>(
    model: &NativeModel,
    variables: Vec<Variable>,
    evidence: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
    plans: Option<&NativePlans>,
) -> PyResult<Found<'py>> {
    let is_new = |(place, variable)| !variables[..place].contains(variable);
    if !variables.iter().enumerate().all(is_new)
        || variables.iter().any(|&variable| variable >= model.model.cardinalities().len())
    {
        return Err(raise(Error::Evidence("the variables must be distinct, and in the model".into())));
    }
    let report =
        report.map(|report| move |py: Python<'_>, so_far| report.call1(py, (converted(py, so_far),)));
    solve(model, (&[&variables], false), evidence, options, report, plans)
}

#[pyfunction]
pub fn factor_marginals<'py>(
    model: &NativeModel,
    evidence: &Bound<'py, PyAny>,
    options: &Bound<'py, PyDict>,
    report: Option<Py<PyAny>>,
    plans: Option<&NativePlans>,
) -> PyResult<(Found<'py>, Shapes<'py>)> {
    let (factors, states) = (model.model.factors(), model.model.cardinalities());
    let has_table = |factor: &&Factor| {
        factor.entries().is_some()
            || factor.scope.iter().map(|&variable| states[variable] as f64).product::<f64>() <= LARGEST_GATE
    };
    let scopes: Vec<&[Variable]> = factors.iter().filter(has_table).map(|factor| &factor.scope[..]).collect();
    let all_shapes =
        shapes(evidence.py(), factors.iter().map(|factor| has_table(&factor).then_some(factor)), states);
    let kept = all_shapes.clone().map(Bound::unbind);
    let report = report.map(|report| {
        move |py: Python<'_>, so_far| report.call1(py, (converted(py, so_far), [&kept[0], &kept[1]]))
    });
    Ok((solve(model, (&scopes, true), evidence, options, report, plans)?, all_shapes))
}

fn shapes<'a, 'py>(
    py: Python<'py>,
    factors: impl Iterator<Item = Option<&'a Factor>>,
    states: &[usize],
) -> Shapes<'py> {
    let (mut counts, mut lengths) = (Vec::new(), Vec::new());
    for factor in factors {
        counts.push(factor.map_or(-1, |factor| factor.scope.len() as i32));
        lengths
            .extend(factor.iter().flat_map(|factor| &factor.scope).map(|&variable| states[variable] as i32));
    }
    [counts, lengths].map(|values| PyArray1::from_vec(py, values))
}
