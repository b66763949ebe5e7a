//! Writes models as UAI and BIF, in the dialect that most other programs read correctly.
//!
//! Every number is written with the digits that give it back exactly. Gates are written as chains of tables.

use std::borrow::Cow;
use std::fmt::Write;

use boundwise_core::{Control, Error, Result};

use boundwise_model::plain::with_plain_tables;
use boundwise_model::{Factor, Model, Variable, limits};

use crate::uai::ADDED_FACTORS;

/// How far from one a row may sum, if BIF readers are to give the same answers after normalising it.
const ROW_TOLERANCE: f64 = 1e-5;
/// Our reader tries a bare name up to each space or bracket, but only so often.
const MOST_BREAKS_IN_BARE_STATE: usize = 16;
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
    let edges = missing_edges(model);
    // A lone variable can have no edge. pgmpy reads it under `BAYES`, where one axis has only one order.
    let is_coin = |(_, values): (_, &[f64])| (values.iter().sum::<f64>() - 1.0).abs() <= ROW_TOLERANCE;
    let header = if counts.len() == 1 && model.is_directed() && tables(model).all(is_coin) {
        "BAYES"
    } else {
        "MARKOV"
    };
    let count = model.factors().len() + edges.len();
    let mut text = format!("{header}\n{}\n{}\n{count}\n", counts.len(), counts.join(" "));
    for Factor { scope, .. } in model.factors() {
        put!(text, "{}", scope.len());
        scope.iter().for_each(|variable| put!(text, " {variable}"));
        text.push('\n');
    }
    edges.iter().for_each(|(lone, partner)| put!(text, "2 {lone} {partner}\n"));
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
    for &(lone, partner) in &edges {
        control.check()?;
        let size = cardinalities[lone] * cardinalities[partner];
        put!(text, "\n{size}\n{}\n", " 1".repeat(size));
    }
    if !edges.is_empty() {
        put!(text, "\n{ADDED_FACTORS}{}\n", edges.len());
    }
    Ok(text)
}

/// A partner for each variable that shares no factor with another. pgmpy knows a variable only by its edges,
/// and a factor of ones gives it one without changing the model.
fn missing_edges(model: &Model) -> Vec<(Variable, Variable)> {
    let cardinalities = model.cardinalities();
    let (mut has_edge, mut entries) = (vec![false; cardinalities.len()], limits::Entries::default());
    for (scope, values) in tables(model) {
        scope.iter().for_each(|&variable| has_edge[variable] |= scope.len() > 1);
        let _ = entries.add([values.len()]);
    }
    let smallest = |except: Option<Variable>| {
        (0..cardinalities.len())
            .filter(|&variable| Some(variable) != except)
            .min_by_key(|&variable| cardinalities[variable])
    };
    let Some(hub) = smallest(None) else { return vec![] };
    let lone = (0..cardinalities.len()).filter(|&variable| variable != hub && !has_edge[variable]);
    let mut edges: Vec<_> = lone.map(|variable| (variable, hub)).collect();
    if edges.is_empty() && !has_edge[hub] {
        edges.extend(smallest(Some(hub)).map(|partner| (hub, partner)));
    }
    // A file must stay within the limits of our own reader.
    let fits = edges
        .iter()
        .all(|&(lone, partner)| entries.add([cardinalities[lone], cardinalities[partner]]).is_ok());
    if fits && limits::check_factors(model.factors().len() + edges.len()).is_ok() { edges } else { vec![] }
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
    let name = |variable| {
        model
            .names()
            .variable(variable)
            .map_or_else(|| format!("x{variable}").into(), |name| token(name, is_word(name)))
    };
    let all_bare = |states: &Vec<String>| states.iter().all(|state| is_plain_state(state));
    let bare: Vec<bool> = model.names().all_states().unwrap_or_default().iter().map(all_bare).collect();
    let label = |variable: Variable, state: usize| match model.names().states(variable) {
        Some(names) => token(&names[state], bare[variable] || is_word(&names[state])),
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

fn is_word(name: &str) -> bool {
    name.starts_with(|first: char| first.is_alphanumeric() || "_-".contains(first))
        && name.chars().all(|each| each.is_alphanumeric() || "_.-".contains(each))
}

/// Whether a state needs no quotes between commas. bnlearn would keep the quotes as part of the name.
fn is_plain_state(name: &str) -> bool {
    // In a row, a closing bracket before a number ends the labels.
    let ends_labels =
        name.split(") ").skip(1).any(|after| after.starts_with(|first: char| first.is_ascii_digit()));
    let has_comment =
        name.contains("//") || name.contains("/*") || name.split(' ').any(|word| word == "#" || word == "%");
    let has_mark =
        name.starts_with(')') || name.contains(|each: char| each.is_control() || ",;{}\"\\".contains(each));
    let is_long = name.matches([' ', ')', '|']).count() > MOST_BREAKS_IN_BARE_STATE;
    !(name.is_empty() || name.trim() != name || ends_labels || has_comment || has_mark || is_long)
}

/// A name as one BIF token: `bare`, or else in quotes with escapes.
fn token(name: &str, bare: bool) -> Cow<'_, str> {
    if bare {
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
