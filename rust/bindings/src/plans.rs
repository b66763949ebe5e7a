//! What an engine keeps between calls, which any question may be given.

use std::panic::{AssertUnwindSafe, catch_unwind};

use boundwise_core::{Control, Result, Stop};
use boundwise_inference::prepare::query::{Problem, Structure};
use boundwise_inference::questions::cases::{Answer, Plans};
use boundwise_inference::schedule::{Method, Options};
use boundwise_model::{Evidence, Model, Variable};
use pyo3::prelude::*;

use crate::errors::{raise, raise_panic};
use crate::model::NativeModel;
use crate::run::to_completion;

#[pyclass(frozen, module = "boundwise._native.engine")]
pub struct NativePlans {
    pub model: Py<NativeModel>,
    pub plans: Plans,
}

#[pymethods]
impl NativePlans {
    #[new]
    fn new(model: Py<NativeModel>, memory: f64) -> Self {
        Self { model, plans: Plans::new(memory) }
    }

    /// The plans that carry over to a model with other numbers in its tables.
    fn moved_to(&self, model: Py<NativeModel>) -> Self {
        Self { model, plans: self.plans.with_same_orders() }
    }
}

impl NativePlans {
    /// An exact answer from the model's circuit, if the options allow one and that is the cheaper way.
    /// The time and the memory that the circuit took are taken off the options.
    pub fn answer(
        &self,
        py: Python<'_>,
        evidence: &Evidence,
        queries: &[Variable],
        options: &mut Options,
        threads: Option<usize>,
    ) -> PyResult<Option<Answer>> {
        let NativeModel { model, structure, .. } = self.model.get();
        let is_plain = options.samples.is_none() && options.ibound.is_none() && options.presolve;
        let (clock, mut found) = (Control::unlimited(), None);
        if is_plain && matches!(options.method, Method::Auto | Method::Exact) {
            let answer =
                |control: &Control| match self.plans.answer(model, structure, evidence, queries, control) {
                    Err(Stop::Time) => Ok(None),
                    outcome => Ok(outcome?),
                };
            found = if self.plans.is_ready(model, structure) {
                let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(|| answer(&clock))));
                outcome.map_err(|payload| raise_panic(&*payload))?.map_err(raise)?
            } else {
                let seconds = options.time.map(|seconds| seconds / 2.0);
                let found = to_completion(py, threads, |control, _| answer(&control.within(seconds)))?;
                options.time = options.time.map(|seconds| (seconds - clock.seconds()).max(0.0));
                found
            };
        }
        self.leave_room(options);
        Ok(found)
    }

    pub fn leave_room(&self, options: &mut Options) {
        options.memory = self.plans.memory_beside(options.memory);
    }
}

pub fn problem_of<'a>(
    model: &'a Model,
    structure: &'a Structure,
    evidence: &'a Evidence,
    plans: Option<&'a NativePlans>,
) -> Result<Problem<'a>> {
    let problem = Problem::new(model, structure, evidence)?;
    Ok(match plans {
        Some(plans) => problem.keeping(&plans.plans.orders),
        None => problem,
    })
}
