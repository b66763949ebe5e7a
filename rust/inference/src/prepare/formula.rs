//! A network as weighted clauses over Boolean variables, so that equal entries are handled at once.
//!
//! Z is `scale` times the sum, over all assignments, of the weights of the clauses that are false.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::network::Network;
use boundwise_model::Variable;
use boundwise_tables::table::{Scale, Table};

/// Twice the number of a Boolean variable, plus the value that it is said to have.
pub type Literal = u32;

/// A variable takes a clause for each pair of its states, and a table may take time for each pair of entries.
const MOST_STATES: usize = 32;
const MOST_COVERED_ENTRIES: usize = 1 << 14;
/// Logarithms this close differ by rounding alone. They share a clause, and the difference is booked.
const SAME: f64 = 1e-12;

pub fn boolean(literal: Literal) -> usize {
    literal as usize / 2
}

#[derive(Default)]
pub struct Formula {
    /// The number of Boolean variables.
    pub booleans: usize,
    literals: Vec<Literal>,
    starts: Vec<u32>,
    /// The logarithm of each clause's weight. A hard clause has weight zero.
    pub weights: Vec<f64>,
    pub scale: Scale,
    /// The first Boolean of each variable. Two states have one, and more have one each.
    firsts: Vec<usize>,
}

impl Formula {
    /// Nothing if the network is unfit, or takes more than `most_literals`.
    pub fn new(network: &Network, most_literals: usize, control: &Control) -> Result<Option<Self>, Stop> {
        let mut formula = Self { starts: vec![0], scale: network.scale, ..Self::default() };
        for (variable, &states) in network.states.iter().enumerate() {
            if states > MOST_STATES || formula.literals.len() > most_literals {
                return Ok(None);
            }
            formula.add_variable(variable, states, true);
        }
        for table in &network.tables {
            control.check()?;
            if table.values().len() > MOST_COVERED_ENTRIES || formula.literals.len() > most_literals {
                return Ok(None);
            }
            formula.add_table(table, &network.states, true);
        }
        Ok((formula.literals.len() <= most_literals).then_some(formula))
    }

    /// Hard clauses for the zeros of the tables that are small enough, up to about `most_literals`.
    /// A variable of many states may have several that are true; any of them then avoids those zeros.
    pub fn of_zeros(network: &Network, most_literals: usize, control: &Control) -> Result<Self, Stop> {
        let mut formula = Self { starts: vec![0], ..Self::default() };
        for (variable, &states) in network.states.iter().enumerate() {
            formula.add_variable(variable, states, false);
        }
        for table in network.tables.iter().filter(|table| table.values().len() <= MOST_COVERED_ENTRIES) {
            control.check()?;
            if formula.literals.len() <= most_literals && table.has_zeros() {
                formula.add_table(table, &network.states, false);
            }
        }
        Ok(formula)
    }

    pub fn clause(&self, index: usize) -> &[Literal] {
        &self.literals[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    pub fn hard_clauses(&self) -> impl Iterator<Item = &[Literal]> {
        (0..self.weights.len())
            .filter(|&index| self.weights[index] == LOG_ZERO)
            .map(|index| self.clause(index))
    }

    pub fn soft_count(&self) -> usize {
        self.weights.len() - self.hard_clauses().count()
    }

    fn push(&mut self, literals: &[Literal], weight: f64) {
        if literals.is_empty() {
            return self.scale.multiply(weight);
        }
        self.literals.extend(literals);
        self.starts.push(self.literals.len() as u32);
        self.weights.push(weight);
    }

    pub fn is_state(&self, variable: Variable, states: usize, state: usize) -> Literal {
        (2 * self.firsts[variable] + if states == 2 { state } else { 2 * state + 1 }) as Literal
    }

    fn add_variable(&mut self, variable: Variable, states: usize, has_only_one: bool) {
        self.firsts.push(self.booleans);
        self.booleans += if states == 2 { 1 } else { states };
        if states != 2 {
            let any: Vec<Literal> = (0..states).map(|state| self.is_state(variable, states, state)).collect();
            self.push(&any, LOG_ZERO);
            for (place, first) in any.iter().enumerate().filter(|_| has_only_one) {
                any[..place].iter().for_each(|second| self.push(&[first ^ 1, second ^ 1], LOG_ZERO));
            }
        }
    }

    /// Covers the entries that differ from the commonest with blocks of equal ones, a clause for each.
    /// Only zeros may lie in two blocks, or in a block of another value.
    fn add_table(&mut self, table: &Table, states: &[usize], with_weights: bool) {
        let (values, strides, base) = (table.values(), table.strides(states), commonest(table.values()));
        self.scale.multiply(base - table.peak());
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
            self.push(&clause, value - base);
        }
        self.scale.allow(slip + 2.0 * f64::EPSILON * table.magnitude());
    }
}

/// The logarithm that most of the entries above zero have, or 0 if there are none.
fn commonest(values: &[f64]) -> f64 {
    let mut sorted: Vec<f64> = values.iter().copied().filter(|&value| value > LOG_ZERO).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.chunk_by(|a, b| b - a <= SAME).max_by_key(|run| run.len()).map_or(0.0, |run| run[0])
}
