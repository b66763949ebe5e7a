//! A graph together with visits to it.

use boundwise_phasetype::panel::{Panel, Schedule, Totals, VisitList, Wanted};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::graph::NativeGraph;
use super::host::{Matrix, Table, Vector, matrix, on_this_thread, rates};
use crate::errors::raise;
use crate::run::to_completion;

type Floats<'py> = PyReadonlyArray1<'py, f64>;
type Indices<'py> = PyReadonlyArray1<'py, u32>;
/// The cuts between epochs, the rates by epoch and edge, and the effects by edge and covariate.
type ScheduleArrays<'py> = (Floats<'py>, Floats<'py>, Floats<'py>);
/// Each subject's log-likelihood, the gradient, and the information.
type TotalArrays<'py> = (Vector<'py, f64>, Vector<'py, f64>, Matrix<'py, f64>);

fn schedule((cuts, rates, effects): &ScheduleArrays<'_>) -> PyResult<Schedule> {
    Schedule::new(cuts.as_slice()?, rates.as_slice()?, effects.as_slice()?).map_err(raise)
}

fn wanted(order: usize) -> Wanted {
    [Wanted::Value, Wanted::Gradient, Wanted::Information][order.min(2)]
}

fn arrays(py: Python<'_>, totals: Totals) -> TotalArrays<'_> {
    let information = matrix(py, totals.gradient.len(), totals.information);
    (totals.logs.into_pyarray(py), totals.gradient.into_pyarray(py), information)
}

/// An `order` of 0 asks for the value, 1 also for the gradient, and 2 also for the information.
#[pyclass(frozen, module = "boundwise._native.phasetype")]
pub struct NativePanel(Panel);

#[pymethods]
impl NativePanel {
    /// `visits` has offsets, times, sets seen and covariates. `sets` has offsets, members, weights and flags.
    #[new]
    fn new(
        py: Python<'_>,
        graph: &NativeGraph,
        visits: (Indices<'_>, Floats<'_>, Indices<'_>, Floats<'_>),
        sets: (Indices<'_>, Indices<'_>, Floats<'_>, PyReadonlyArray1<'_, bool>),
    ) -> PyResult<Self> {
        let list = VisitList {
            offsets: visits.0.as_slice()?,
            times: visits.1.as_slice()?,
            seen: visits.2.as_slice()?,
            covariates: visits.3.as_slice()?,
            set_offsets: sets.0.as_slice()?,
            members: sets.1.as_slice()?,
            weights: sets.2.as_slice()?,
            exact: sets.3.as_slice()?,
        };
        on_this_thread(py, None, None, |_, _| Panel::new(graph.0.clone(), &list).map(Self))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        theta: Table<'_>,
        order: usize,
        budget: u64,
        watch: Option<Py<PyAny>>,
    ) -> PyResult<TotalArrays<'py>> {
        let theta = rates(&theta)?;
        let totals = on_this_thread(py, Some(budget), watch.as_ref(), |meter, _| {
            self.0.solve(&theta, wanted(order), meter)
        })?;
        Ok(arrays(py, totals))
    }

    /// One thread is the calling one, which spares starting a pool.
    fn solve_schedule<'py>(
        &self,
        py: Python<'py>,
        rates: ScheduleArrays<'_>,
        order: usize,
        threads: Option<usize>,
    ) -> PyResult<TotalArrays<'py>> {
        let (schedule, wanted) = (schedule(&rates)?, wanted(order));
        let totals = if threads == Some(1) {
            on_this_thread(py, None, None, |meter, _| self.0.solve_schedule(&schedule, wanted, meter))
        } else {
            to_completion(py, threads, |control, _| {
                self.0.solve_schedule_in_parallel(&schedule, wanted, control)
            })
        }?;
        Ok(arrays(py, totals))
    }

    /// The number of entries in each path, and the state and the time of each entry.
    fn histories<'py>(
        &self,
        py: Python<'py>,
        rates: ScheduleArrays<'_>,
        count: usize,
        seed: u64,
        threads: Option<usize>,
    ) -> PyResult<(Vector<'py, u32>, Vector<'py, u32>, Vector<'py, f64>)> {
        let schedule = schedule(&rates)?;
        let found =
            to_completion(py, threads, |control, _| self.0.histories(&schedule, count, seed, control))?;
        Ok((found.lengths.into_pyarray(py), found.states.into_pyarray(py), found.times.into_pyarray(py)))
    }

    /// For each subject in a range: its log-probability, the variance of that, its ESS, and its scores.
    fn weigh<'py>(
        &self,
        target: Table<'py>,
        proposal: Option<Table<'_>>,
        subjects: (usize, usize),
        paths: u64,
        seed: u64,
        threads: Option<usize>,
    ) -> PyResult<Matrix<'py, f64>> {
        let py = target.0.py();
        let (target, proposal) = (rates(&target)?, proposal.as_ref().map(rates).transpose()?);
        let estimates = to_completion(py, threads, |control, _| {
            self.0.weigh((&target, proposal.as_ref()), subjects.0..subjects.1, paths, seed, control)
        })?;
        let columns = 3 + estimates.first().map_or(0, |estimate| estimate.scores.len());
        let rows = estimates.into_iter().flat_map(|estimate| {
            [estimate.log_probability, estimate.variance, estimate.effective_paths]
                .into_iter()
                .chain(estimate.scores)
        });
        Ok(matrix(py, columns, rows.collect()))
    }

    /// A row for each time and a column for each set. `entries` has the time and the set of each subject.
    fn occupancy<'py>(
        &self,
        theta: Table<'py>,
        entries: (Floats<'_>, Indices<'_>),
        times: Floats<'_>,
        sets: Indices<'_>,
        budget: u64,
    ) -> PyResult<Matrix<'py, f64>> {
        let (py, theta, asked) = (theta.0.py(), rates(&theta)?, (times.as_slice()?, sets.as_slice()?));
        let entries: Vec<_> =
            entries.0.as_slice()?.iter().copied().zip(entries.1.as_slice()?.iter().copied()).collect();
        let counts = on_this_thread(py, Some(budget), None, |meter, _| {
            self.0.occupancy(&theta, &entries, asked, meter)
        })?;
        Ok(matrix(py, asked.1.len(), counts))
    }
}
