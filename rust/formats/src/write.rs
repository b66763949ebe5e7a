//! Writes models as UAI and BIF, in the dialect that most other programs read correctly.
//!
//! Every number is written with the digits that give it back exactly. Gates are written as chains of tables.

use std::borrow::Cow;
use std::fmt::Write;

use boundwise_core::{Control, Error, Result};

use boundwise_model::plain::with_plain_tables;
use boundwise_model::{Factor, Model, Variable};

/// How far from one a row may sum, if BIF readers are to give the same answers after normalising it.
const ROW_TOLERANCE: f64 = 1e-5;
const ROWS_BETWEEN_CHECKS: usize = 1 << 10;

/// `write!` to a `String`, which cannot fail.
macro_rules! put {
    ($($argument:tt)*) => { write!($($argument)*).expect("a String takes any text") };
}

/// The header is `MARKOV` for a Bayesian network too: programs disagree on the order of `BAYES` tables.
pub fn to_uai(model: &Model, control: &Control) -> Result<String> {
    let model = &*with_plain_tables(model, control)?;
    let cardinalities = model.cardinalities();
    let counts: Vec<_> = cardinalities.iter().map(usize::to_string).collect();
    let mut text = format!("MARKOV\n{}\n{}\n{}\n", counts.len(), counts.join(" "), model.factors().len());
    for Factor { scope, .. } in model.factors() {
        put!(text, "{}", scope.len());
        scope.iter().for_each(|variable| put!(text, " {variable}"));
        text.push('\n');
    }
    for (scope, values) in tables(model) {
        put!(text, "\n{}\n", values.len());
        for (index, row) in values.chunks(scope.last().map_or(1, |&last| cardinalities[last])).enumerate() {
            if index.is_multiple_of(ROWS_BETWEEN_CHECKS) {
                control.check()?;
            }
            // pgmpy reads no exponents, and pyAgrum reads digits without a point as a 32-bit integer.
            for &value in row {
                put!(text, " {value}{}", if value > 1e9 && value.fract() == 0.0 { ".0" } else { "" });
            }
            text.push('\n');
        }
    }
    Ok(text)
}

/// Fails unless the model is a Bayesian network. Variables without names become `x0`, `x1` and so on.
pub fn to_bif(model: &Model, control: &Control) -> Result<String> {
    let model = &*with_plain_tables(model, control)?;
    let cardinalities = model.cardinalities();
    if !model.is_directed() || cardinalities.is_empty() {
        return Err(not_a_network(
            "each variable must come last in exactly one scope, with no directed cycle",
        ));
    }
    let name =
        |variable| model.names().variable(variable).map_or_else(|| format!("x{variable}").into(), token);
    let label = |variable: Variable, state: usize| match model.names().states(variable) {
        Some(names) => token(&names[state]),
        None => state.to_string().into(),
    };
    let mut text = String::from("network unknown {\n}\n");
    for (variable, &count) in cardinalities.iter().enumerate() {
        control.check()?;
        let states = (0..count).map(|state| label(variable, state)).collect::<Vec<_>>().join(", ");
        put!(text, "variable {} {{\n  type discrete [ {count} ] {{ {states} }};\n}}\n", name(variable));
    }
    for (scope, values) in tables(model) {
        let (&child, parents) = scope.split_last().expect("a directed model has no empty scope");
        let given = parents.iter().map(|&parent| name(parent)).collect::<Vec<_>>().join(", ");
        put!(
            text,
            "probability ( {}{}{given} ) {{\n",
            name(child),
            if parents.is_empty() { "" } else { " | " }
        );
        for (index, row) in values.chunks(cardinalities[child]).enumerate() {
            if index.is_multiple_of(ROWS_BETWEEN_CHECKS) {
                control.check()?;
            }
            let sum: f64 = row.iter().sum();
            if sum != 0.0 && (sum - 1.0).abs() > ROW_TOLERANCE {
                return Err(not_a_network(&format!("a row of {} sums to {sum:?}", model.describe(child))));
            }
            let mut stride = values.len() / row.len();
            text.push_str(if parents.is_empty() { "  table" } else { "  (" });
            for (position, &parent) in parents.iter().enumerate() {
                stride /= cardinalities[parent];
                text.push_str(&label(parent, index / stride % cardinalities[parent]));
                text.push_str(if position + 1 < parents.len() { ", " } else { ")" });
            }
            for (position, value) in row.iter().enumerate() {
                put!(text, " {value:?}{}", if position + 1 < row.len() { "," } else { ";\n" });
            }
        }
        text.push_str("}\n");
    }
    Ok(text)
}

/// The scope and the entries of each factor of a model with only plain tables.
fn tables(model: &Model) -> impl Iterator<Item = (&[Variable], &[f64])> {
    model.factors().iter().map(|factor| (&factor.scope[..], factor.plain().expect("the tables are plain")))
}

fn not_a_network(reason: &str) -> Error {
    Error::Model(format!("BIF holds only Bayesian networks: {reason}; save this model as UAI"))
}

/// A name as one BIF token: bare if it is a plain word or whole number, else in quotes with escapes.
fn token(name: &str) -> Cow<'_, str> {
    let is_word = name.starts_with(|first: char| first.is_ascii_alphanumeric() || "_-".contains(first))
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte));
    if is_word {
        return name.into();
    }
    let mut quoted = String::from('"');
    for character in name.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            _ if character.is_control() => put!(quoted, "\\u{:04x}", u32::from(character)),
            _ => quoted.push(character),
        }
    }
    (quoted + "\"").into()
}
