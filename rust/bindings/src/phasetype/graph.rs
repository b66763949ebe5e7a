//! Graphs, and the chains in them that lead to chosen ends.

use std::sync::Arc;

use boundwise_phasetype::density::{Rule, log_weights};
use boundwise_phasetype::forward::{Event, Question, Solver};
use boundwise_phasetype::likelihood::{Estimator, Run};
use boundwise_phasetype::paths::Sampler;
use boundwise_phasetype::rates::Feed;
use boundwise_phasetype::{Chain, EdgeList, Graph, Meter, horizon};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::host::{Host, Matrix, Table, Vector, matrix, on_this_thread, pieces, rates};
use crate::run::to_completion;

type FlatPaths<'py> = (Vector<'py, i64>, Vector<'py, u32>, Vector<'py, u32>, Vector<'py, f64>);
/// The length of theta, the stored coefficients, and if they are sparse their offsets and columns.
type Coefficients<'py> =
    (usize, PyReadonlyArray1<'py, f64>, Option<(PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, u32>)>);

#[pyclass(frozen, module = "boundwise._native.phasetype")]
pub struct NativeGraph(pub Arc<Graph>);

#[pymethods]
impl NativeGraph {
    #[new]
    fn new(
        py: Python<'_>,
        sources: PyReadonlyArray1<'_, u32>,
        targets: PyReadonlyArray1<'_, u32>,
        coefficients: Coefficients<'_>,
        start: PyReadonlyArray1<'_, f64>,
        reward_edges: usize,
    ) -> PyResult<Self> {
        let (sources, targets, (width, stored, places)) =
            (sources.as_slice()?, targets.as_slice()?, &coefficients);
        let sparse = match places {
            Some((offsets, columns)) => Some((offsets.as_slice()?, columns.as_slice()?)),
            None => None,
        };
        let list = EdgeList {
            sources,
            targets,
            coefficients: stored.as_slice()?,
            sparse,
            width: *width,
            reward_edges,
        };
        let start = start.as_slice()?.to_vec();
        on_this_thread(py, None, None, |meter, _| Ok(Self(Arc::new(Graph::new(&list, start, meter)?))))
    }

    fn trapped(&self, py: Python<'_>) -> Option<u32> {
        py.detach(|| self.0.trapped())
    }

    fn absorbing<'py>(&self, py: Python<'py>) -> Vector<'py, u32> {
        self.0.absorbing().into_pyarray(py)
    }

    fn distinct_edges<'py>(&self, py: Python<'py>) -> Vector<'py, u32> {
        self.0.distinct_edges().into_pyarray(py)
    }

    fn toward(&self, py: Python<'_>, ends: PyReadonlyArray1<'_, u32>) -> PyResult<NativeChain> {
        let ends = ends.as_slice()?;
        let build = |meter: &Meter, _: &Host| Solver::new(Chain::toward(&self.0, ends, meter)?, meter);
        on_this_thread(py, None, None, build).map(NativeChain)
    }

    fn log_weights<'py>(
        &self,
        py: Python<'py>,
        target: Table<'_>,
        proposal: Table<'_>,
        frozen: bool,
        paths: (PyReadonlyArray1<'_, i64>, PyReadonlyArray1<'_, u32>, PyReadonlyArray1<'_, f64>),
        threads: Option<usize>,
    ) -> PyResult<Vector<'py, f64>> {
        let (thetas, rule) =
            ((&rates(&target)?, &rates(&proposal)?), if frozen { Rule::Frozen } else { Rule::Exact });
        let paths = (paths.0.as_slice()?, paths.1.as_slice()?, paths.2.as_slice()?);
        let logs =
            to_completion(py, threads, |control, _| log_weights(&self.0, thetas, rule, paths, control))?;
        Ok(logs.into_pyarray(py))
    }

    /// `runs` has rows of end, first locus and number of loci. The result has a row for each: the fields
    /// of its summary, with the scores last. `paths` has their number for one locus, and for all loci.
    fn summarize<'py>(
        &self,
        target: Table<'_>,
        proposal: Option<Table<'_>>,
        runs: PyReadonlyArray2<'py, i64>,
        paths: (u64, u64),
        seed: u64,
        threads: Option<usize>,
    ) -> PyResult<Matrix<'py, f64>> {
        let (py, (paths, all_paths)) = (runs.py(), paths);
        let (target, proposal) = (&rates(&target)?, proposal.as_ref().map(rates).transpose()?);
        let run = |row: &[i64]| Run { end: row[0] as u32, first_locus: row[1] as u64, loci: row[2] as u64 };
        let runs: Vec<_> = runs.as_slice()?.chunks(3).map(run).collect();
        let summaries = to_completion(py, threads, |control, _| {
            Estimator { graph: &self.0, target, proposal: proposal.as_ref(), paths, all_paths, seed, control }
                .summarize(&runs)
        })?;
        let rows = summaries.into_iter().flat_map(|run| {
            let sums = [run.log_probability, run.effective_paths, run.log_weight, run.log_square];
            sums.into_iter().chain([run.reachable, run.heavy_tailed].map(f64::from)).chain(run.scores)
        });
        Ok(matrix(py, 5 + target.columns() / self.0.width(), rows.collect()))
    }
}

/// The part of a graph that leads to some ends. Theta comes as an iterator of consecutive tables.
#[pyclass(frozen, module = "boundwise._native.phasetype")]
pub struct NativeChain(Solver);

#[pymethods]
impl NativeChain {
    /// A row of logarithms, and a row of their derivatives for each direction. `events` has sorted times,
    /// and for each the number of an end, or -1, -2 or -3 for any end, absorbed before, and surviving.
    /// -4 - v asks for vertex v.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        tables: Py<PyAny>,
        events: Option<(PyReadonlyArray1<'_, f64>, PyReadonlyArray1<'_, i64>)>,
        any_size: bool,
        budget: u64,
        watch: Option<Py<PyAny>>,
    ) -> PyResult<Matrix<'py, f64>> {
        let event = |&code: &i64| match code {
            0.. => Event::AbsorbedIn(code as usize),
            -1 => Event::Absorbed,
            -2 => Event::AbsorbedBefore,
            -3 => Event::Surviving,
            _ => Event::In((-4 - code) as u32),
        };
        let events: Option<Vec<_>> = events.map(|(times, codes)| {
            times.as_array().iter().copied().zip(codes.as_array().iter().map(event)).collect()
        });
        let question = events.as_deref().map_or(Question::Ends, Question::Events);
        let first = pieces(&tables.bind(py).call_method0("__next__")?.extract()?)?;
        let answers = on_this_thread(py, Some(budget), watch.as_ref(), |meter, host| {
            self.0.solve(&mut Feed::new(first, &mut || host.next_pieces(&tables)), question, any_size, meter)
        })?;
        Ok(matrix(py, answers.logs.len(), [answers.logs, answers.scores.concat()].concat()))
    }

    fn pieces_needed(&self, py: Python<'_>, tables: Py<PyAny>) -> PyResult<usize> {
        on_this_thread(py, None, None, |meter, host| {
            horizon::pieces_needed(
                &self.0.chain,
                &mut Feed::new(Vec::new(), &mut || host.next_pieces(&tables)),
                meter,
            )
        })
    }

    /// Offsets, ends, edges and times.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        theta: Table<'_>,
        count: usize,
        conditioned: bool,
        seed: u64,
        threads: Option<usize>,
    ) -> PyResult<FlatPaths<'py>> {
        let theta = rates(&theta)?;
        let paths = to_completion(py, threads, |control, _| {
            let poll = || Ok(control.check()?);
            Sampler::new(&self.0.chain, &theta, conditioned, &Meter::new(None, &poll))?
                .sample(count, seed, control)
        })?;
        let (offsets, ends) = (paths.offsets.into_pyarray(py), paths.ends.into_pyarray(py));
        Ok((offsets, ends, paths.edges.into_pyarray(py), paths.times.into_pyarray(py)))
    }
}
