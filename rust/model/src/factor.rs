//! A factor: a table of plain numbers, a table of logarithms, or a gate.

use boundwise_core::logspace::LOG_ZERO;

use crate::basics::{Entries, Scope, Variable};
use crate::gates::{Fold, Gate};

/// Logarithms beyond this have no digits after the point, so nothing could be computed from them.
const LARGEST_LOG: f64 = 1e15;

#[derive(Debug, Clone, PartialEq)]
pub struct Factor {
    pub scope: Scope,
    pub values: Values,
}

/// A table has one axis for each variable of the scope, and the last changes fastest.
#[derive(Debug, Clone, PartialEq)]
pub enum Values {
    /// Finite and not negative.
    Plain(Entries),
    /// Natural logarithms: finite, or -inf for zero.
    Logs(Entries),
    /// The scope is the inputs, and then the output if the gate has one.
    Gate(Box<Gate>),
}

impl Factor {
    pub fn table(scope: impl Into<Scope>, values: impl Into<Entries>) -> Self {
        Self { scope: scope.into(), values: Values::Plain(values.into()) }
    }

    pub fn logs(scope: impl Into<Scope>, logs: impl Into<Entries>) -> Self {
        Self { scope: scope.into(), values: Values::Logs(logs.into()) }
    }

    pub fn gate(scope: impl Into<Scope>, gate: Gate) -> Self {
        Self { scope: scope.into(), values: Values::Gate(Box::new(gate)) }
    }

    /// The entries of a table of plain numbers.
    pub fn plain(&self) -> Option<&[f64]> {
        if let Values::Plain(values) = &self.values { Some(values) } else { None }
    }

    /// The entries of either kind of table, and what a zero is among them.
    pub fn entries(&self) -> Option<(&[f64], f64)> {
        match &self.values {
            Values::Plain(values) => Some((values, 0.0)),
            Values::Logs(logs) => Some((logs, LOG_ZERO)),
            Values::Gate(_) => None,
        }
    }

    /// A gate in the form that all gates share.
    pub fn fold(&self) -> Option<Fold> {
        if let Values::Gate(gate) = &self.values { Some(gate.fold(&self.scope)) } else { None }
    }

    /// About how many numbers it takes to hold the factor.
    pub fn size(&self) -> usize {
        self.entries().map_or(4 * self.scope.len(), |(entries, _)| entries.len())
    }

    /// False if every entry is sure to be positive.
    pub fn may_have_zeros(&self) -> bool {
        self.entries().is_none_or(|(entries, zero)| entries.contains(&zero))
    }

    /// Whether every entry is zero.
    pub fn is_void(&self) -> bool {
        match (&self.values, self.entries()) {
            (Values::Gate(gate), _) => !gate.has_output() && gate.fold(&self.scope).is_void(),
            (_, entries) => entries.is_some_and(|(entries, zero)| entries.iter().all(|&entry| entry == zero)),
        }
    }

    /// The logarithm of the entry for the state that `state_of` gives each variable.
    pub fn log_at(&self, cardinalities: &[usize], state_of: impl Fn(Variable) -> usize) -> f64 {
        let entry = || self.scope.iter().fold(0, |entry, &v| entry * cardinalities[v] + state_of(v));
        match &self.values {
            Values::Plain(values) => values[entry()].ln(),
            Values::Logs(logs) => logs[entry()],
            Values::Gate(gate) => {
                let mut fold = gate.fold(&self.scope);
                fold.fix(|variable| Some(state_of(variable)));
                fold.table().1[0]
            }
        }
    }

    /// The factor without the variables that `fixed` gives a state. A gate also loses the inputs that no
    /// longer matter, and becomes a table if it has none left.
    pub fn conditioned(
        &self,
        states: impl Fn(Variable) -> usize,
        fixed: impl Fn(Variable) -> Option<usize>,
    ) -> Self {
        let scope: Scope = self.scope.iter().copied().filter(|&variable| fixed(variable).is_none()).collect();
        let slice = |entries: &[f64]| {
            let mut sliced: Option<Entries> = None;
            let mut stride = entries.len();
            for &variable in &self.scope {
                stride /= states(variable);
                if let Some(state) = fixed(variable) {
                    let rows = sliced.as_deref().unwrap_or(entries).chunks_exact(stride);
                    sliced = Some(rows.skip(state).step_by(states(variable)).flatten().copied().collect());
                }
            }
            sliced.unwrap_or_else(|| Entries::from_slice(entries))
        };
        match &self.values {
            Values::Plain(values) => Self::table(scope, slice(values)),
            Values::Logs(logs) => Self::logs(scope, slice(logs)),
            Values::Gate(gate) => {
                let mut fold = gate.fold(&self.scope);
                fold.fix(&fixed);
                if fold.is_settled() {
                    fold.inputs.clear();
                }
                let scope: Scope = fold.scope().collect();
                if fold.inputs.is_empty() {
                    Self::logs(scope, fold.table().1)
                } else {
                    Self::gate(scope, Gate::Partial(fold))
                }
            }
        }
    }

    /// What is wrong with the values, for a scope of valid variables.
    pub(crate) fn fault(&self, cardinalities: &[usize]) -> Option<String> {
        let size = self.scope.iter().fold(1usize, |size, &v| size.saturating_mul(cardinalities[v]));
        if let Some((entries, _)) = self.entries().filter(|(entries, _)| entries.len() != size) {
            return Some(format!("has {} entries; its scope needs {size}", entries.len()));
        }
        match &self.values {
            Values::Plain(values) => {
                let value = values.iter().find(|value| !(0.0..f64::INFINITY).contains(*value))?;
                Some(format!("holds {value}; entries must be finite and not negative"))
            }
            Values::Logs(logs) => {
                let log = logs.iter().find(|&&log| !(log == LOG_ZERO || log.abs() <= LARGEST_LOG))?;
                Some(format!(
                    "holds {log:?}; logarithms must lie within ±{LARGEST_LOG:e}, or be -inf for zero"
                ))
            }
            Values::Gate(gate) => gate.fault(&self.scope, cardinalities),
        }
    }
}
