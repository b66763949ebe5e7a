//! The kinds of gate, what makes each valid, and the fold that each stands for. State 1 is true.

use boundwise_core::logspace::LOG_ZERO;

use super::fold::{Combine, Fold, Port, certainly};
use crate::{Entries, Variable};

/// How far from one the probabilities in a row of a noisy-MAX may sum. They are then divided by their sum.
const ROW_TOLERANCE: f64 = 1e-9;

/// Each list has one item for each input.
#[derive(Debug, Clone, PartialEq)]
pub enum Gate {
    And {
        negated: Vec<bool>,
    },
    Or {
        negated: Vec<bool>,
    },
    /// True where an odd number of inputs is.
    Xor {
        negated: Vec<bool>,
    },
    AtLeast {
        least: usize,
        negated: Vec<bool>,
    },
    /// A true input makes the output true with its strength, and the leak does so by itself.
    NoisyOr {
        strengths: Vec<f64>,
        leak: f64,
    },
    /// Each input draws a state of the output from the row of its table for its own state, and the leak
    /// draws one too. The output is the last of the states drawn, or the first if `descending`.
    NoisyMax {
        tables: Vec<Vec<f64>>,
        leak: Vec<f64>,
        descending: bool,
    },
    /// It has no output: it is 1 where some variable equals its sign, and 0 elsewhere.
    Clause {
        signs: Vec<bool>,
    },
    /// What evidence leaves of a gate. The factor's scope overrides the variables of the fold.
    Partial(Fold),
}

impl Gate {
    pub fn name(&self) -> &'static str {
        match self {
            Self::And { .. } => "And",
            Self::Or { .. } => "Or",
            Self::Xor { .. } => "Xor",
            Self::AtLeast { .. } => "AtLeast",
            Self::NoisyOr { .. } => "NoisyOr",
            Self::NoisyMax { .. } => "NoisyMax",
            Self::Clause { .. } => "Clause",
            Self::Partial(_) => "Gate",
        }
    }

    /// A gate with an output is a conditional distribution of it.
    pub fn has_output(&self) -> bool {
        match self {
            Self::Clause { .. } => false,
            Self::Partial(fold) => fold.output.is_some(),
            _ => true,
        }
    }

    fn inputs(&self) -> usize {
        match self {
            Self::And { negated }
            | Self::Or { negated }
            | Self::Xor { negated }
            | Self::AtLeast { negated, .. }
            | Self::Clause { signs: negated } => negated.len(),
            Self::NoisyOr { strengths, .. } => strengths.len(),
            Self::NoisyMax { tables, .. } => tables.len(),
            Self::Partial(fold) => fold.inputs.len(),
        }
    }

    /// What is wrong with this gate on `scope`, as the end of a sentence about its factor.
    pub(crate) fn fault(&self, scope: &[Variable], cardinalities: &[usize]) -> Option<String> {
        let (name, inputs) = (self.name(), self.inputs());
        if scope.len() != inputs + usize::from(self.has_output()) {
            let output = if self.has_output() { " and an output" } else { "" };
            return Some(format!(
                "has {} variables; its {name} gate has {inputs} inputs{output}",
                scope.len()
            ));
        }
        let is_probability = |value: &f64| (0.0..=1.0).contains(value);
        match self {
            Self::Partial(_) => return None,
            Self::NoisyMax { tables, leak, .. } => {
                let levels = cardinalities[scope[inputs]];
                let is_row = |row: &[f64]| {
                    row.iter().all(is_probability) && (row.iter().sum::<f64>() - 1.0).abs() <= ROW_TOLERANCE
                };
                let fits =
                    |table: &[f64], rows| table.len() == rows * levels && table.chunks(levels).all(is_row);
                let row = format!("{levels} probabilities that sum to one");
                if !fits(leak, 1) {
                    return Some(format!("is a NoisyMax gate whose leak is not {row}"));
                }
                let input = (0..inputs).find(|&input| !fits(&tables[input], cardinalities[scope[input]]))?;
                let rows = cardinalities[scope[input]];
                return Some(format!("is a NoisyMax gate whose table {input} is not {rows} rows of {row}"));
            }
            Self::NoisyOr { strengths, leak } => {
                if let Some(value) = strengths.iter().chain([leak]).find(|value| !is_probability(value)) {
                    return Some(format!("is a NoisyOr gate with {value}, which is not a probability"));
                }
            }
            _ => {}
        }
        let variable = scope.iter().find(|&&variable| cardinalities[variable] != 2)?;
        let states = cardinalities[*variable];
        Some(format!("has variable {variable} with {states} states; {name} gates need 2 for each variable"))
    }

    /// The gate must be valid on `scope`.
    pub fn fold(&self, scope: &[Variable]) -> Fold {
        let output = scope.get(self.inputs()).copied();
        let fold = |combine, inputs, start: Vec<f64>, finish| Fold {
            combine,
            inputs,
            start,
            output,
            finish,
            rounding: 0.0,
        };
        // An input adds one where it differs from its flag, or else where it equals it.
        let literals = |flags: &[bool], equals: bool| -> Vec<Port> {
            scope
                .iter()
                .zip(flags)
                .map(|(&variable, &flag)| Port::literal(variable, flag == equals))
                .collect()
        };
        // The output tells whether the total is at the top level, or whether it is not.
        let telling = |combine, inputs, levels: usize, top_is_true: bool| {
            let state = |level| usize::from((level + 1 == levels) == top_is_true);
            let finish = (0..levels).flat_map(|level| certainly(state(level), 2)).collect();
            fold(combine, inputs, certainly(0, levels).collect(), finish)
        };
        match self {
            Self::Or { negated } => telling(Combine::Max, literals(negated, false), 2, true),
            Self::And { negated } => telling(Combine::Max, literals(negated, true), 2, false),
            Self::Xor { negated } => telling(Combine::Parity, literals(negated, false), 2, true),
            Self::AtLeast { least, negated } => {
                // It is the same to say that fewer than so many are false, and that may be less to count.
                let failures = (negated.len() + 1).saturating_sub(*least);
                let (counted, counts_true) = (failures.min(*least), *least <= failures);
                match counted {
                    0 => Fold {
                        start: vec![LOG_ZERO, 0.0],
                        ..telling(Combine::Max, literals(negated, false), 2, counts_true)
                    },
                    1 => telling(Combine::Max, literals(negated, !counts_true), 2, counts_true),
                    _ => telling(Combine::Count, literals(negated, !counts_true), counted + 1, counts_true),
                }
            }
            Self::Clause { signs } => {
                fold(Combine::Max, literals(signs, true), vec![0.0, LOG_ZERO], vec![LOG_ZERO, 0.0])
            }
            Self::NoisyOr { strengths, leak } => {
                let row = |strength: f64| [(-strength).ln_1p(), strength.ln()];
                let port = |(&variable, &strength)| {
                    let [fails, works] = row(strength);
                    Port { variable, logs: Entries::from_buf([0.0, LOG_ZERO, fails, works]) }
                };
                let inputs = scope.iter().zip(strengths).map(port).collect();
                Fold { start: row(*leak).to_vec(), ..telling(Combine::Max, inputs, 2, true) }
            }
            Self::NoisyMax { tables, leak, descending } => {
                let levels = leak.len();
                let state = |level| if *descending { levels - 1 - level } else { level };
                let logs = |table: &[f64]| -> Entries {
                    let rows = table.chunks(levels);
                    rows.flat_map(|row| (0..levels).map(move |level| log_share(row, state(level)))).collect()
                };
                let port = |(&variable, table): (_, &Vec<f64>)| Port { variable, logs: logs(table) };
                let finish = (0..levels).flat_map(|level| certainly(state(level), levels)).collect();
                fold(Combine::Max, scope.iter().zip(tables).map(port).collect(), logs(leak).to_vec(), finish)
            }
            Self::Partial(fold) => {
                let mut fold = Fold { output, ..fold.clone() };
                fold.inputs.iter_mut().zip(scope).for_each(|(port, &variable)| port.variable = variable);
                fold
            }
        }
    }
}

/// The logarithm of an entry's share of its row. A share near one is found from the others, so that what
/// it lacks keeps its relative precision.
fn log_share(row: &[f64], index: usize) -> f64 {
    if row[index] <= 0.5 {
        return row[index].ln() - row.iter().sum::<f64>().ln();
    }
    let others: f64 = row[..index].iter().chain(&row[index + 1..]).sum();
    -(others / row[index]).ln_1p()
}
