//! The answers, as tables that stand one after another in flat arrays.

use std::ops::Range;

use boundwise_core::{Stop, simd};
use boundwise_model::Variable;

use crate::prepare::query::{Intervals, Problem};
use crate::schedule::Bounds;

/// Rows of the trace are at least this factor apart in time.
const TRACE_SPACING: f64 = 1.01;

#[derive(Clone)]
pub struct Joints {
    /// Where each table starts, and then their end.
    starts: Vec<usize>,
    pub estimate: Vec<f64>,
    pub certain: Intervals,
    /// Those of each table hold together with the confidence that was asked for. None if no draws narrowed them.
    pub probable: Option<Intervals>,
    pub log_partition: Option<(Bounds, Stop)>,
    /// None while work goes on.
    pub stopped: Option<Stop>,
    /// Seconds, and the width of the widest interval.
    pub trace: Vec<[f64; 2]>,
}

/// The variables of a scope that are not fixed.
pub(super) fn free(problem: &Problem, scope: &[Variable]) -> Vec<Variable> {
    scope.iter().copied().filter(|&variable| problem.fixed(variable).is_none()).collect()
}

/// The entries of a scope's table in which each variable has a state that is `left`, or any state for none.
pub(super) fn entries<'a>(
    problem: &Problem,
    scope: &[Variable],
    left: impl Fn(Variable) -> Option<&'a [usize]>,
) -> Vec<usize> {
    scope.iter().fold(vec![0], |entries, &variable| {
        let (states, fixed) = (problem.states(variable), problem.fixed(variable));
        let mut longer = Vec::new();
        for first in entries.into_iter().map(|entry| entry * states) {
            match fixed.as_ref().map(std::slice::from_ref).or_else(|| left(variable)) {
                Some(left) => longer.extend(left.iter().map(|state| first + state)),
                None => longer.extend(first..first + states),
            }
        }
        longer
    })
}

impl Joints {
    /// What the evidence alone says.
    pub(super) fn new(problem: &Problem, scopes: &[&[Variable]]) -> Self {
        let mut starts = vec![0];
        for scope in scopes {
            starts.push(
                starts[starts.len() - 1]
                    + scope.iter().map(|&variable| problem.states(variable)).product::<usize>(),
            );
        }
        let zeros = || vec![0.0; starts[scopes.len()]];
        let (estimate, certain) = (zeros(), Intervals { lower: zeros(), upper: zeros() });
        let mut joints = Self {
            starts,
            estimate,
            certain,
            probable: None,
            log_partition: None,
            stopped: None,
            trace: Vec::new(),
        };
        for (index, scope) in scopes.iter().enumerate() {
            let places = joints.places(index);
            if places.len() > 1 && scope.iter().all(|&variable| problem.fixed(variable).is_none()) {
                joints.estimate[places.clone()].fill(1.0 / places.len() as f64);
                joints.certain.upper[places].fill(1.0);
                continue;
            }
            let possible = entries(problem, scope, |_| None);
            for entry in possible.iter().map(|entry| joints.starts[index] + entry) {
                joints.estimate[entry] = 1.0 / possible.len() as f64;
                (joints.certain.lower[entry], joints.certain.upper[entry]) =
                    (f64::from(possible.len() == 1), 1.0);
            }
        }
        joints
    }

    pub(super) fn places(&self, index: usize) -> Range<usize> {
        self.starts[index]..self.starts[index + 1]
    }

    /// Sets some entries of one table. Without `certain`, those bounds stay as they are.
    pub(super) fn set(
        &mut self,
        index: usize,
        entries: &[usize],
        estimate: &[f64],
        certain: Option<&Intervals>,
        probable: &Intervals,
    ) {
        let all = self.probable.get_or_insert_with(|| self.certain.clone());
        for (own, entry) in entries.iter().map(|entry| self.starts[index] + entry).enumerate() {
            (self.estimate[entry], all.lower[entry], all.upper[entry]) =
                (estimate[own], probable.lower[own], probable.upper[own]);
            if let Some(certain) = certain {
                (self.certain.lower[entry], self.certain.upper[entry]) =
                    (certain.lower[own], certain.upper[own]);
            }
        }
    }

    pub(super) fn width(&self) -> f64 {
        let Intervals { lower, upper } = self.probable.as_ref().unwrap_or(&self.certain);
        lower.iter().zip(upper).fold(0.0, |widest, (lower, upper)| simd::max(widest, upper - lower))
    }

    pub(super) fn record(&mut self, seconds: f64) {
        if let [_, .., earlier, last] = self.trace[..]
            && last[0] < TRACE_SPACING * earlier[0]
        {
            self.trace.pop();
        }
        self.trace.push([seconds, self.width()]);
    }
}
