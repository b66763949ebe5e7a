//! Loopy belief propagation, in which a table may also send its envelope: a product of one table for
//! each of its variables that lies above it, and adds little mass under the beliefs.
//!
//! All this only steers. No bound depends on it being right.

use boundwise_core::logspace::{LOG_ZERO, log_sum_exp};
use boundwise_core::{Control, Stop, threads, vectorized};

use crate::prepare::lists::Lists;
use crate::prepare::network::Network;
use boundwise_tables::table::Table;

/// Messages stay above this, relative to their mean, so that they can be divided out.
const FLOOR: f64 = -70.0;
/// The share of a new message that is taken, which damps oscillation.
const DAMPED_STEP: f64 = 0.7;

/// The counted work of a message, for its table and for each entry.
const TABLE_WORK: f64 = 1500.0;
const ENTRY_WORK: f64 = 10.0;
/// The most tables of a wave, whose messages are all held at once.
const WAVE_TABLES: usize = 4096;

/// What a table sends.
#[derive(Clone, Copy)]
pub enum Update {
    /// This share of the way to its usual messages.
    Usual(f64),
    Envelope,
}

/// A list of logarithms for each axis of a table.
pub type Axes = Vec<Vec<f64>>;

pub struct Beliefs {
    /// For each variable, the sum of the messages that it gets.
    totals: Vec<Vec<f64>>,
    pub messages: Vec<Axes>,
    /// The tables of a wave share no variable, and tables that do are in waves in the order of their numbers. So
    /// a pass wave by wave gives what a pass table by table would.
    waves: Lists<u32>,
    depth: usize,
}

impl Beliefs {
    pub fn new(network: &Network) -> Self {
        let flat = |&variable: &usize| vec![0.0; network.states[variable]];
        let (mut free_from, mut sizes) = (vec![0; network.states.len()], Vec::new());
        let wave = |table: &Table| {
            let first = table.scope.iter().map(|&variable| free_from[variable]).max().unwrap_or(0);
            let wave = (first..sizes.len()).find(|&wave| sizes[wave] < WAVE_TABLES).unwrap_or(sizes.len());
            sizes.resize(sizes.len().max(wave + 1), 0);
            sizes[wave] += 1;
            table.scope.iter().for_each(|&variable| free_from[variable] = wave + 1);
            wave
        };
        let waves: Vec<usize> = network.tables.iter().map(wave).collect();
        Self {
            waves: Lists::new(sizes.len(), waves.iter().copied().zip(0..)),
            depth: sizes.len(),
            totals: network.states.iter().map(|&states| vec![0.0; states]).collect(),
            messages: network.tables.iter().map(|table| table.scope.iter().map(flat).collect()).collect(),
        }
    }

    pub fn pass_work(network: &Network) -> f64 {
        TABLE_WORK * network.tables.len() as f64 + ENTRY_WORK * network.entries() as f64
    }

    /// Sends the messages of all tables, forward in passes of even number and backward in the others.
    pub fn pass(&mut self, network: &Network, number: usize, control: &Control) -> Result<(), Stop> {
        let step = if number == 0 { 1.0 } else { DAMPED_STEP };
        self.sweep(network, number, |_| Some(Update::Usual(step)), control)
    }

    /// Like [`Self::pass`], where `update` says what each table sends, if anything.
    pub fn sweep(
        &mut self,
        network: &Network,
        number: usize,
        update: impl Fn(usize) -> Option<Update> + Sync,
        control: &Control,
    ) -> Result<(), Stop> {
        let tables = &network.tables;
        for wave in 0..self.depth {
            let wave = self.waves.of(if number.is_multiple_of(2) { wave } else { self.depth - 1 - wave });
            let jobs = wave.iter().filter_map(|&index| Some((index as usize, update(index as usize)?)));
            let work =
                |&(index, _): &(usize, Update)| TABLE_WORK + ENTRY_WORK * tables[index].values().len() as f64;
            let sent = threads::try_map_sized(jobs, work, |(index, update)| {
                control.check()?;
                let (table, cavities) = (&tables[index], self.cavities(index, &tables[index]));
                Ok(match update {
                    Update::Usual(step) => (index, sum_product(table, &cavities).0, step),
                    Update::Envelope => (index, envelope(table, &cavities).0, 1.0),
                })
            })?;
            sent.into_iter()
                .for_each(|(index, messages, step)| self.send(index, &tables[index], &messages, step));
        }
        Ok(())
    }

    /// The logarithms of a variable's belief, up to a constant.
    pub fn of(&self, variable: usize) -> &[f64] {
        &self.totals[variable]
    }

    /// The normalised beliefs without the table's own messages.
    fn cavities(&self, index: usize, table: &Table) -> Axes {
        let cavity = |(&variable, message): (&usize, &Vec<f64>)| {
            let mut logs: Vec<f64> =
                self.totals[variable].iter().zip(message).map(|(all, own)| all - own).collect();
            let total = log_sum_exp(&logs);
            logs.iter_mut().for_each(|log| *log -= total);
            logs
        };
        table.scope.iter().zip(&self.messages[index]).map(cavity).collect()
    }

    fn send(&mut self, index: usize, table: &Table, messages: &Axes, step: f64) {
        for ((&variable, old), new) in table.scope.iter().zip(&mut self.messages[index]).zip(messages) {
            for ((total, old), new) in self.totals[variable].iter_mut().zip(old).zip(new) {
                let change = step * (new - *old);
                *total += change;
                *old += change;
            }
        }
    }

    /// About how much ln Z would rise if the table were replaced by its envelope.
    pub fn loss(&self, index: usize, table: &Table) -> f64 {
        envelope(table, &self.cavities(index, table)).1
    }
}

/// The usual messages, each of mean one under its cavity, and the logarithm of the table's mean.
fn sum_product(table: &Table, cavities: &Axes) -> (Axes, f64) {
    vectorized!(|math| {
        let mut values = table.values().to_vec();
        let mut chances = cavities.clone();
        let peak = table.peak();
        for value in &mut values {
            *value = math.exp(*value - peak);
        }
        for chance in chances.iter_mut().flatten() {
            *chance = math.exp(*chance);
        }
        let mut prefixes = vec![vec![1.0]];
        for chance in &chances[..chances.len() - 1] {
            let last = &prefixes[prefixes.len() - 1];
            prefixes
                .push(last.iter().flat_map(|outer| chance.iter().map(move |inner| outer * inner)).collect());
        }
        let mut messages: Axes = cavities.iter().map(|cavity| vec![0.0; cavity.len()]).collect();
        for ((message, chance), prefix) in messages.iter_mut().zip(&chances).zip(&prefixes).rev() {
            for (index, weight) in prefix.iter().enumerate() {
                let row = &values[index * chance.len()..][..chance.len()];
                message.iter_mut().zip(row).for_each(|(total, value)| *total += weight * value);
                values[index] = row.iter().zip(chance).map(|(value, chance)| value * chance).sum();
            }
        }
        let mean = math.ln(values[0]).max(-700.0);
        for message in &mut messages {
            for value in message {
                *value = (math.ln(*value) - mean).max(FLOOR);
            }
        }
        (messages, peak + mean)
    })
}

/// The envelope, up to the table's mean, and the logarithm of the mass that it adds.
fn envelope(table: &Table, cavities: &Axes) -> (Axes, f64) {
    let (mut logs, mean) = sum_product(table, cavities);
    let last = logs.len() - 1;
    // Where the table is above the product, the least likely states are raised: that adds least.
    for_each_row(table, cavities, |digits, row| {
        let outer =
            |logs: &Axes| mean + digits.iter().zip(logs).map(|(&state, logs)| logs[state]).sum::<f64>();
        let mut base = outer(&logs);
        for (state, &log) in row.iter().enumerate() {
            let excess = log - base - logs[last][state];
            if excess > 0.0 {
                let mut lightest = [(f64::INFINITY, 0, 0); 2];
                for (axis, state) in digits.iter().copied().chain([state]).enumerate() {
                    let entry = (cavities[axis][state] + logs[axis][state], axis, state);
                    if entry.0 < lightest[0].0 {
                        lightest = [entry, lightest[0]];
                    } else if entry.0 < lightest[1].0 {
                        lightest[1] = entry;
                    }
                }
                let [(low, axis, state), (high, other_axis, other_state)] = lightest;
                let shared = (excess - (high - low)).max(0.0) / 2.0;
                logs[axis][state] += excess - shared;
                logs[other_axis][other_state] += shared;
                base = outer(&logs);
            }
        }
    });
    // Then each state comes down as far as it can.
    for axis in 0..=last {
        let mut room = vec![LOG_ZERO; logs[axis].len()];
        for_each_row(table, cavities, |digits, row| {
            let base = mean + digits.iter().zip(&logs).map(|(&state, logs)| logs[state]).sum::<f64>();
            let excesses = row.iter().zip(&logs[last]).map(|(log, own)| log - base - own);
            match digits.get(axis) {
                Some(&state) => room[state] = excesses.fold(room[state], boundwise_core::simd::max),
                None => room.iter_mut().zip(excesses).for_each(|(room, excess)| *room = room.max(excess)),
            }
        });
        logs[axis].iter_mut().zip(room).for_each(|(log, room)| *log = (*log + room).max(FLOOR));
    }
    let mass = |(logs, cavity): (&Vec<f64>, &Vec<f64>)| {
        log_sum_exp(&logs.iter().zip(cavity).map(|(log, chance)| log + chance).collect::<Vec<_>>())
    };
    let loss = logs.iter().zip(cavities).map(mass).sum::<f64>().max(0.0);
    (logs, loss)
}

/// Visits the rows of the last axis, each with the states of the other axes.
fn for_each_row(table: &Table, axes: &Axes, mut visit: impl FnMut(&[usize], &[f64])) {
    let mut digits = vec![0; axes.len() - 1];
    for row in table.values().chunks_exact(axes[digits.len()].len()) {
        visit(&digits, row);
        for (digit, axis) in digits.iter_mut().zip(axes).rev() {
            *digit = (*digit + 1) % axis.len();
            if *digit > 0 {
                break;
            }
        }
    }
}
