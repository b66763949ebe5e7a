//! Writes models and networks as formulas, so that equal entries are handled at once.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use boundwise_model::gates::Gate;
use boundwise_model::{Evidence, Factor, Finding, Model, Values, Variable};
use boundwise_tables::storage::Storage;
use boundwise_tables::table::Table;

use super::clauses::{Formula, Literal};
use crate::prepare::network::Network;

/// A variable takes a clause for each pair of its states, and a table may take time for each pair of entries.
const MOST_STATES: usize = 32;
const MOST_COVERED_ENTRIES: usize = 1 << 14;
/// Logarithms this close differ by rounding alone. They share a clause, and the difference is booked.
const SAME: f64 = 1e-12;
/// Sums of weights must stay far inside what a model may hold.
const LARGEST_WEIGHT: f64 = 1e7;

#[derive(Default)]
pub struct Encoding {
    pub formula: Formula,
    /// The first Boolean of each variable. Two states have one, and more have one each.
    firsts: Vec<usize>,
    /// The numbers of clauses that stand for zeros, and for other entries.
    hard: usize,
    soft: usize,
}

impl Encoding {
    /// A formula of the network's value. Nothing if it takes more than `most_literals`, or if entries other
    /// than zero make up more than the share `most_soft` of its clauses.
    pub fn of_network(
        network: &Network,
        most_literals: usize,
        most_soft: f64,
        control: &Control,
    ) -> Result<Option<Formula>, Stop> {
        let mut encoding = Self::default();
        encoding.formula.scale = network.scale;
        for (variable, &states) in network.states.iter().enumerate() {
            if states > MOST_STATES || encoding.formula.size() > most_literals {
                return Ok(None);
            }
            encoding.add_variable(variable, states, true);
        }
        for table in &network.tables {
            control.check()?;
            if table.values().len() > MOST_COVERED_ENTRIES || encoding.formula.size() > most_literals {
                return Ok(None);
            }
            encoding.add_table(table, &network.states, true);
        }
        let Self { formula, hard, soft, .. } = encoding;
        Ok((formula.size() <= most_literals && soft as f64 <= most_soft * (hard + soft) as f64)
            .then_some(formula))
    }

    /// Clauses for the zeros of the tables that are small enough, up to about `most_literals`.
    /// A variable of many states may have several that are true; any of them then avoids those zeros.
    pub fn of_zeros(network: &Network, most_literals: usize, control: &Control) -> Result<Self, Stop> {
        let mut encoding = Self::default();
        for (variable, &states) in network.states.iter().enumerate() {
            encoding.add_variable(variable, states, false);
        }
        for table in network.tables.iter().filter(|table| table.values().len() <= MOST_COVERED_ENTRIES) {
            control.check()?;
            if encoding.formula.size() <= most_literals && table.has_zeros() {
                encoding.add_table(table, &network.states, false);
            }
        }
        Ok(encoding)
    }

    /// A formula of the model's Z, if its variables have two states and each factor is a clause, a small
    /// table that only allows and forbids, or the weights of one variable. A Bayesian network is left alone.
    pub fn of_model(model: &Model, evidence: &Evidence, control: &Control) -> Result<Option<Formula>, Stop> {
        let states = model.cardinalities();
        if model.is_directed() || states.iter().any(|&count| count != 2) || !model.factors().iter().all(suits)
        {
            return Ok(None);
        }
        let mut encoding = Self::default();
        (0..states.len()).for_each(|variable| encoding.add_variable(variable, 2, true));
        let finding = |(variable, finding): &(Variable, Finding)| match finding {
            Finding::State(state) => Factor::table(vec![*variable], vec![1.0 - *state as f64, *state as f64]),
            Finding::Likelihood(values) => Factor::table(vec![*variable], &values[..]),
        };
        let findings = Vec::from_iter(evidence.iter().map(finding));
        for Factor { scope, values } in model.factors().iter().chain(&findings) {
            control.check()?;
            let table = match values {
                Values::Plain(values) => Table::from_linear(scope.to_vec(), values)?,
                Values::Logs(logs) => {
                    let mut values = Storage::zeroed(logs.len())?;
                    values.copy_from_slice(logs);
                    Table::new(scope.to_vec(), values)
                }
                Values::Gate(gate) => {
                    let Gate::Clause { signs } = &**gate else { return Ok(None) };
                    let literal = |(&variable, &sign)| encoding.is_state(variable, 2, usize::from(sign));
                    let clause = Vec::from_iter(scope.iter().zip(signs).map(literal));
                    encoding.formula.push(&clause);
                    continue;
                }
            };
            encoding.formula.scale.absorb(&table);
            encoding.add_table(&table, states, true);
        }
        Ok(Some(encoding.formula))
    }

    pub fn is_state(&self, variable: Variable, states: usize, state: usize) -> Literal {
        (2 * self.firsts[variable] + if states == 2 { state } else { 2 * state + 1 }) as Literal
    }

    /// Multiplies by e^`log` wherever the clause is false. A new variable says where that is.
    fn penalise(&mut self, clause: &[Literal], log: f64) {
        *if log == LOG_ZERO { &mut self.hard } else { &mut self.soft } += 1;
        let formula = &mut self.formula;
        match *clause {
            _ if log == LOG_ZERO => formula.push(clause),
            [] => formula.scale.multiply(log),
            [literal] => formula.weigh(literal ^ 1, log),
            _ => {
                let holds = formula.add_boolean();
                formula.weigh(holds ^ 1, log);
                formula.push(&[clause, &[holds ^ 1]].concat());
                clause.iter().for_each(|literal| formula.push(&[literal ^ 1, holds]));
            }
        }
    }

    fn add_variable(&mut self, variable: Variable, states: usize, has_only_one: bool) {
        self.firsts.push(self.formula.booleans());
        for _ in 0..if states == 2 { 1 } else { states } {
            self.formula.add_boolean();
        }
        if states != 2 {
            let any: Vec<Literal> = (0..states).map(|state| self.is_state(variable, states, state)).collect();
            self.penalise(&any, LOG_ZERO);
            for (place, first) in any.iter().enumerate().filter(|_| has_only_one) {
                any[..place].iter().for_each(|second| self.penalise(&[first ^ 1, second ^ 1], LOG_ZERO));
            }
        }
    }

    /// Covers the entries that differ from the commonest with blocks of equal ones, a clause for each.
    /// Only zeros may lie in two blocks, or in a block of another value.
    fn add_table(&mut self, table: &Table, states: &[usize], with_weights: bool) {
        let (values, strides, base) = (table.values(), table.strides(states), commonest(table.values()));
        self.formula.scale.multiply(base - table.peak());
        let mut covered: Vec<bool> = values.iter().map(|value| (value - base).abs() <= SAME).collect();
        let distances = values.iter().map(|value| (value - base).abs());
        let mut slip = distances.filter(|&distance| distance <= SAME).fold(0.0, f64::max);
        let (mut block, mut clause) = (Vec::new(), Vec::new());
        for (entry, &value) in values.iter().enumerate() {
            if covered[entry] || (value > LOG_ZERO && !with_weights) {
                continue;
            }
            let joins = |other: usize| {
                values[other] == LOG_ZERO || (!covered[other] && (values[other] - value).abs() <= SAME)
            };
            block.clear();
            block.push(entry);
            clause.clear();
            for (&variable, &stride) in table.scope.iter().zip(&strides) {
                let (count, size) = (states[variable], block.len());
                let state = entry / stride % count;
                let others = (0..count).filter(|&other| other != state);
                let mut moves = others.flat_map(|other| (0..size).map(move |place| (other, place)));
                let grows = moves.all(|(other, place)| {
                    block.push(block[place] + other * stride - state * stride);
                    joins(block[block.len() - 1])
                });
                if !grows {
                    block.truncate(size);
                    clause.push(self.is_state(variable, count, state) ^ 1);
                }
            }
            for &member in &block {
                if values[member] > LOG_ZERO {
                    slip = slip.max((values[member] - value).abs());
                }
                covered[member] |= values[member] > LOG_ZERO || value == LOG_ZERO;
            }
            self.penalise(&clause, value - base);
        }
        self.formula.scale.allow(slip + 2.0 * f64::EPSILON * table.magnitude());
    }
}

/// The logarithm that most of the entries above zero have, or 0 if there are none.
fn commonest(values: &[f64]) -> f64 {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|&value| value > LOG_ZERO).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.chunk_by(|a, b| b - a <= SAME).max_by_key(|run| run.len()).map_or(0.0, |run| run[0])
}

fn suits(factor: &Factor) -> bool {
    let Some((entries, zero)) = factor.entries() else {
        return matches!(&factor.values, Values::Gate(gate) if matches!(**gate, Gate::Clause { .. }));
    };
    let mut allowed = entries.iter().filter(|&&entry| entry != zero);
    if factor.scope.len() <= 1 {
        return zero == 0.0 || allowed.all(|log| log.abs() <= LARGEST_WEIGHT);
    }
    let first = allowed.next();
    entries.len() <= MOST_COVERED_ENTRIES && allowed.all(|entry| Some(entry) == first)
}
