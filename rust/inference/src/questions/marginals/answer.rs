//! All that is known of one marginal, as methods add to it. The intervals only ever shrink.

use std::sync::Arc;

use boundwise_core::Stop;

use crate::prepare::query::Intervals;
use crate::schedule::Method;
use crate::solvers::aebp::Proof;

/// A trace holds about this many numbers at most, however long the run.
const TRACE_NUMBERS: usize = 1 << 16;
/// For one number, with room to grow and the caller's copy.
const NUMBER_BYTES: usize = 24;

#[derive(Debug, Clone)]
pub struct Marginal {
    pub certain: Intervals,
    /// These hold with the confidence that was asked for, and lie inside the certain ones.
    pub probable: Intervals,
    /// The best guess so far. It need not lie inside the intervals.
    pub(super) guess: Vec<f64>,
    /// Whether the guess comes from the whole model, so that a local one should not replace it.
    pub(super) guess_is_global: bool,
    /// The last method that added anything.
    pub method: Method,
    pub steps: u64,
    pub factors: usize,
    /// None while work goes on.
    pub stopped: Option<Stop>,
    /// What belief propagation found, if it ran.
    pub proof: Option<Arc<Proof>>,
    pub(super) seconds: f64,
    /// Every `stride`-th row of those recorded.
    trace: Vec<f64>,
    recorded: u64,
    stride: u64,
}

impl Marginal {
    pub(super) fn new(states: usize, fixed: Option<usize>, method: Method) -> Self {
        let certain =
            fixed.map_or_else(|| Intervals::vacuous(states), |state| Intervals::observed(states, state));
        Self {
            probable: certain.clone(),
            certain,
            guess: vec![1.0 / states as f64; states],
            guess_is_global: false,
            method,
            steps: 0,
            factors: 0,
            stopped: fixed.map(|_| Stop::Exact),
            proof: None,
            seconds: 0.0,
            trace: Vec::new(),
            recorded: 0,
            stride: 1,
        }
    }

    /// One that is known up to rounding, from so many factors.
    pub(crate) fn exact(estimate: Vec<f64>, certain: Intervals, factors: usize, seconds: f64) -> Self {
        let (probable, stopped) = (certain.clone(), Some(Stop::Exact));
        Self {
            certain,
            probable,
            guess: estimate,
            factors,
            stopped,
            seconds,
            ..Self::new(0, None, Method::Exact)
        }
    }

    /// One reason to stop for many marginals: the one that leaves the most to wish for.
    pub(crate) fn worst_stop(marginals: &[Self]) -> Stop {
        const BETTER_FIRST: [Stop; 5] =
            [Stop::Exact, Stop::Tolerance, Stop::Steps, Stop::Converged, Stop::Time];
        let rank =
            |stop: &Stop| BETTER_FIRST.iter().position(|known| known == stop).unwrap_or(BETTER_FIRST.len());
        marginals.iter().filter_map(|marginal| marginal.stopped).max_by_key(rank).unwrap_or(Stop::Exact)
    }

    /// Takes in what a method found from so many factors.
    pub(super) fn narrow(
        &mut self,
        certain: &Intervals,
        probable: &Intervals,
        method: Method,
        factors: usize,
    ) {
        let before = self.probable.clone();
        self.certain.tighten(certain);
        self.probable.tighten(probable);
        // Certain bounds overrule samples that missed.
        let mut inside = self.certain.clone();
        inside.tighten(&self.probable);
        self.probable = inside;
        self.factors = self.factors.max(factors);
        if self.probable != before || self.method == Method::Auto {
            self.method = method;
        }
    }

    /// Notes that the answer is about to change, which makes its present state history. The trace keeps
    /// to `bytes`, or to 8 rows if that is more.
    pub(super) fn archive(&mut self, bytes: usize) {
        if self.factors == 0 && self.steps == 0 {
            return;
        }
        if self.recorded.is_multiple_of(self.stride) {
            let row: Vec<f64> = self.row().collect();
            self.trace.extend(&row);
            if self.trace.len() >= TRACE_NUMBERS.min(bytes / NUMBER_BYTES).max(8 * row.len()) {
                self.trace = self.trace.chunks_exact(row.len()).step_by(2).flatten().copied().collect();
                self.stride *= 2;
            }
        }
        self.recorded += 1;
    }

    /// The trace, ending in the present state. Each row is seconds, steps and factors used, and then
    /// for all states in turn: lower, upper, estimate, certain lower, certain upper.
    pub fn rows(&self) -> impl Iterator<Item = f64> {
        self.trace.iter().copied().chain(self.row())
    }

    /// A distribution inside the intervals.
    pub fn estimate(&self) -> Vec<f64> {
        self.probable.place(&self.guess)
    }

    pub fn row_length(&self) -> usize {
        3 + 5 * self.guess.len()
    }

    fn row(&self) -> impl Iterator<Item = f64> {
        let Self { certain, probable, .. } = self;
        let counts = [self.seconds, self.steps as f64, self.factors as f64].into_iter();
        let estimate = self.estimate();
        let (probable, certain) =
            (probable.lower.iter().chain(&probable.upper), certain.lower.iter().chain(&certain.upper));
        counts.chain(probable.copied()).chain(estimate).chain(certain.copied())
    }
}
