//! Factors as Python hands them over and as pickles hold them: a code for the kind, and flat numbers.

use std::borrow::Cow;

use boundwise_core::Error;
use boundwise_model::gates::Gate;
use boundwise_model::{Entries, Factor, Scope, Values};
use pyo3::prelude::*;

use crate::errors::raise;

/// Pickles hold these codes, so they never change. `_gate_codes.py` has the same list.
pub const TABLE: u8 = 0;
const AND: u8 = 1;
const OR: u8 = 2;
const XOR: u8 = 3;
const AT_LEAST: u8 = 4;
const NOISY_OR: u8 = 5;
const NOISY_MAX: u8 = 6;
const NOISY_MAX_DESCENDING: u8 = 7;
const CLAUSE: u8 = 8;

/// How many numbers a factor takes on variables with these numbers of states, if it can stand on them.
pub fn length(code: u8, shape: &[usize]) -> Option<usize> {
    match code {
        TABLE => shape.iter().try_fold(1usize, |size, &states| size.checked_mul(states)),
        AND | OR | XOR => shape.len().checked_sub(1),
        AT_LEAST | NOISY_OR => Some(shape.len()).filter(|&length| length > 0),
        NOISY_MAX | NOISY_MAX_DESCENDING => {
            let (levels, inputs) = shape.split_last()?;
            levels.checked_mul(inputs.iter().try_fold(1usize, |rows, &states| rows.checked_add(states))?)
        }
        CLAUSE => Some(shape.len()),
        _ => None,
    }
}

/// `shape` has the number of states of each variable of the scope. A table holds logarithms if `log`.
pub fn decode(code: u8, scope: Scope, shape: &[usize], numbers: &[f64], log: bool) -> PyResult<Factor> {
    if length(code, shape) != Some(numbers.len()) {
        return Err(damaged());
    }
    let inputs = scope.len().saturating_sub(1);
    let flags = |count: usize| numbers[..count].iter().map(|&flag| flag != 0.0).collect();
    let gate = match code {
        TABLE => return Ok(table(scope, copy(numbers)?, log)),
        AND => Gate::And { negated: flags(inputs) },
        OR => Gate::Or { negated: flags(inputs) },
        XOR => Gate::Xor { negated: flags(inputs) },
        AT_LEAST => Gate::AtLeast { least: numbers[inputs] as usize, negated: flags(inputs) },
        NOISY_OR => Gate::NoisyOr { strengths: numbers[..inputs].to_vec(), leak: numbers[inputs] },
        CLAUSE => Gate::Clause { signs: flags(scope.len()) },
        _ => {
            let mut rest = numbers;
            let table = |rows: &usize| Some(rest.split_off(..rows * shape[inputs])?.to_vec());
            let tables = shape[..inputs].iter().map(table).collect::<Option<_>>().ok_or_else(damaged)?;
            Gate::NoisyMax { tables, leak: rest.to_vec(), descending: code == NOISY_MAX_DESCENDING }
        }
    };
    Ok(Factor::gate(scope, gate))
}

/// Undoes [`decode`].
pub fn encode(factor: &Factor, log: bool) -> (u8, Cow<'_, [f64]>) {
    let gate = match &factor.values {
        Values::Plain(values) if log => return (TABLE, values.iter().map(|value| value.ln()).collect()),
        Values::Plain(entries) | Values::Logs(entries) => return (TABLE, Cow::Borrowed(entries)),
        Values::Gate(gate) => &**gate,
    };
    let flags =
        |flags: &[bool], last: Option<f64>| flags.iter().map(|&flag| f64::from(flag)).chain(last).collect();
    match gate {
        Gate::And { negated } => (AND, flags(negated, None)),
        Gate::Or { negated } => (OR, flags(negated, None)),
        Gate::Xor { negated } => (XOR, flags(negated, None)),
        Gate::AtLeast { least, negated } => (AT_LEAST, flags(negated, Some(*least as f64))),
        Gate::NoisyOr { strengths, leak } => (NOISY_OR, strengths.iter().chain([leak]).copied().collect()),
        Gate::NoisyMax { tables, leak, descending } => {
            let code = if *descending { NOISY_MAX_DESCENDING } else { NOISY_MAX };
            (code, tables.iter().flatten().chain(leak).copied().collect())
        }
        Gate::Clause { signs } => (CLAUSE, flags(signs, None)),
        Gate::Partial(_) => unreachable!("only the engine's own models have partial gates"),
    }
}

pub fn table(scope: Scope, entries: Entries, log: bool) -> Factor {
    Factor { scope, values: if log { Values::Logs(entries) } else { Values::Plain(entries) } }
}

/// Copies entries into an allocation of just that size. If there is no room, that is an error.
pub fn copy(entries: &[f64]) -> PyResult<Entries> {
    let mut copy = Entries::new();
    copy.try_reserve_exact(entries.len()).map_err(|_| no_room(entries.len(), "table entries"))?;
    // Adding zero turns -0.0 into 0.0.
    copy.extend(entries.iter().map(|entry| entry + 0.0));
    Ok(copy)
}

pub fn no_room(count: usize, what: &str) -> PyErr {
    raise(Error::Limit(format!("there is not enough memory for a copy of {count} {what}")))
}

pub fn damaged() -> PyErr {
    raise(Error::Model("the pickled model is damaged".into()))
}
