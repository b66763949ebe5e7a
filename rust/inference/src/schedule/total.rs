//! The answer to a question that asks for one number: the product of a constant and the parts' values.
//!
//! Certain bounds only ever narrow. The interval lies inside them, and the estimate inside that. Each part
//! has its own interval, with a share of the risk, so that their errors add where sampling them together
//! would multiply them.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};
use boundwise_tables::table::Scale;

use super::findings::{Findings, Knowledge};
use super::options::{Method, Options};
use super::solver::{Call, Question};
use crate::prepare::presolve::Undo;

/// Rows of the trace are at least this factor apart in time, so a year's run has under 3,000.
const TRACE_SPACING: f64 = 1.01;

#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub seconds: f64,
    /// Holds with the confidence that was asked for.
    pub probable: Interval,
    pub certain: Interval,
    pub estimate: f64,
    pub samples: u64,
}

impl Bounds {
    /// For a value that is known up to rounding.
    pub(crate) fn exactly(value: Scale, seconds: f64) -> Self {
        let certain = value.interval();
        let estimate = if value.is_zero() { LOG_ZERO } else { value.value() };
        Self { seconds, probable: certain, certain, estimate, samples: 0 }
    }
}

pub struct Total {
    pub(crate) constant: Knowledge,
    pub(crate) parts: Vec<Knowledge>,
    known: Knowledge,
    /// Where variables are maximised: what presolve did, and the best states of the network that it left,
    /// by their numbers in the model. Until then any assignment reaches the lower bound.
    pub(crate) maximum: Option<(Undo, Vec<usize>)>,
    /// It ends with the bounds as they are now.
    pub trace: Vec<Bounds>,
}

impl Total {
    pub(crate) fn new() -> Self {
        let nothing = Knowledge::certainly(Interval::EVERYTHING);
        Self { constant: nothing, parts: Vec::new(), known: nothing, maximum: None, trace: Vec::new() }
    }

    pub fn bounds(&self) -> Bounds {
        let Knowledge { certain, samples, .. } = self.known;
        let seconds = self.trace.last().map_or(0.0, |last| last.seconds);
        Bounds {
            seconds,
            probable: self.known.interval(),
            certain,
            estimate: self.known.best_guess(),
            samples,
        }
    }

    /// Takes in what is known of the whole, and shows it to the observer.
    pub(crate) fn update(&mut self, known: Knowledge, call: &mut Call<Self>) -> Result<(), Stop> {
        self.known = Knowledge { certain: self.known.certain.narrowed(known.certain), ..known };
        self.record(call.control.seconds());
        call.show(self)
    }

    /// [`Self::update`] from the constant and the parts.
    pub(crate) fn multiply_out(&mut self, call: &mut Call<Self>) -> Result<(), Stop> {
        self.update(self.parts.iter().fold(self.constant, |total, &part| total.times(part)), call)
    }

    pub(crate) fn is_zero(&self) -> bool {
        self.known.certain.upper == LOG_ZERO
    }

    pub(crate) fn record(&mut self, seconds: f64) {
        if let [_, .., earlier, last] = self.trace[..]
            && last.seconds < TRACE_SPACING * earlier.seconds
        {
            self.trace.pop();
        }
        self.trace.push(Bounds { seconds, ..self.bounds() });
    }
}

impl Question for Total {
    fn width(&self, _: usize, findings: &Findings) -> f64 {
        findings.width()
    }

    fn is_open(&self, _: usize, findings: &Findings, options: &Options) -> bool {
        let has_all_samples = options.samples.is_some_and(|most| findings.known.samples >= most);
        !(self.is_zero() || findings.is_solved || (has_all_samples && findings.has_sampled))
    }

    fn report(&mut self, part: usize, findings: &Findings, call: &mut Call<Self>) -> Result<(), Stop> {
        let has_searched = call.options.method == Method::Auto && self.maximum.is_none();
        let estimate = findings.known.estimate.or(findings.low_guess().filter(|_| has_searched));
        self.parts[part] = Knowledge { estimate, ..findings.known };
        if let Some(((_, states), answer)) = self.maximum.as_mut().zip(findings.answer.as_ref()) {
            findings.network.origins.iter().zip(answer).for_each(|(&origin, &state)| states[origin] = state);
        }
        self.multiply_out(call)?;
        if self.known.interval().width() <= call.options.tolerance { Err(Stop::Tolerance) } else { Ok(()) }
    }
}
