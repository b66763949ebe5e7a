//! Reads a gate one input at a time, so that a step costs the same however many inputs the gate has.
//!
//! The inputs that are not read yet are one helper variable, the gate's *rest*, which holds their total.
//! Expanding the rest, or one of its inputs, reveals one small table that takes an input out of it and leaves
//! a new rest. What a rest can send, whatever its inputs are, has a closed form.

use std::collections::HashMap;

use boundwise_core::Stop;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_model::Variable;
use boundwise_model::gates::{Fold, Port};

use super::source::{Content, Origin, Revealed, Source};

/// Rests are numbered from here on, far above the variables of any model.
const FIRST_REST: Variable = 1 << (usize::BITS - 2);
/// A gate with no more entries than this is revealed as one table.
const LARGEST_WHOLE: f64 = 16.0;
/// The memory for each input of a gate that is being read.
const INPUT_BYTES: usize = 200;

pub(super) fn is_rest(variable: Variable) -> bool {
    variable >= FIRST_REST
}

/// A table that is revealed: a factor, or a part of a gate.
pub(super) struct Piece {
    pub origin: Origin,
    /// Each variable with its number of states. The last changes fastest.
    pub scope: Vec<(Variable, usize)>,
    pub logs: Vec<f64>,
    /// False for all parts of a gate but the first.
    pub is_first: bool,
    /// The memory that reading the gate holds from now on.
    pub bytes: usize,
}

/// A gate that is being read. Its inputs are sorted, those likeliest to raise the total first.
struct Reading {
    origin: Origin,
    fold: Fold,
    /// The newest rest at the time that each input was read, or `usize::MAX` if it has not been.
    read_at: Vec<Variable>,
    /// The first input that is not read, and how many are not.
    next: usize,
    unread: usize,
    /// The rest that stands for those.
    rest: Option<Variable>,
    /// For each input, a lower bound on the logarithm of the chance that it and all later ones contribute 0.
    quiet: Vec<f64>,
}

/// A source, with its gates cut into tables.
pub(super) struct Gates<S> {
    source: S,
    readings: Vec<Reading>,
    /// For a variable, each gate that has not read it, and its place among that gate's inputs.
    waiting: HashMap<Variable, Vec<(usize, usize)>>,
    /// The gate of each rest.
    owners: Vec<usize>,
    largest_table: usize,
    rounding: f64,
}

impl<S: Source> Gates<S> {
    pub fn new(source: S, largest_table: usize) -> Self {
        let (readings, waiting, owners) = Default::default();
        Self { source, readings, waiting, owners, largest_table, rounding: 0.0 }
    }

    /// As [`Source::reveal`]. Every piece names `variable`.
    pub fn reveal(&mut self, variable: Variable) -> Result<Vec<Piece>, Stop> {
        if is_rest(variable) {
            let gate = self.owners[variable - FIRST_REST];
            return Ok(vec![self.read(gate, self.readings[gate].next)?]);
        }
        let mut pieces = Vec::new();
        for Revealed { origin, scope, content } in self.source.reveal(variable)? {
            pieces.push(match content {
                Content::Logs(logs) => Piece { origin, scope, logs, is_first: true, bytes: 0 },
                Content::Gate(fold) => self.begin(origin, *fold, variable)?,
            });
        }
        for (gate, input) in self.waiting.remove(&variable).unwrap_or_default() {
            pieces.push(self.read(gate, input)?);
        }
        Ok(pieces)
    }

    pub fn is_open(&mut self, variable: Variable) -> bool {
        match self.reading_of(variable) {
            Some(reading) => reading.rest == Some(variable),
            None => self.waiting.contains_key(&variable) || self.source.is_open(variable),
        }
    }

    /// A rest counts as more than an input with one other factor, so that inputs are looked into first.
    pub fn degree(&self, variable: Variable) -> usize {
        if is_rest(variable) { 3 } else { self.source.degree(variable) }
    }

    pub fn drift(&self) -> f64 {
        self.source.drift() + self.rounding
    }

    /// For the newest rest of a noisy gate, the extremes of its message as rows of logarithms.
    ///
    /// Whatever their states, its inputs all contribute 0 with a chance of at least q. So the message is a
    /// mixture of "0 for certain" and of "0 with chance q, and else this level" for each other level.
    pub fn envelope(&self, variable: Variable) -> Option<Vec<f64>> {
        let reading = self.reading_of(variable)?;
        let quiet = Some(reading.quiet[reading.next]).filter(|&quiet| quiet > LOG_ZERO)?;
        let levels = reading.fold.levels();
        let entry = |extreme: usize, level: usize| match (extreme, level) {
            (0, 0) => 0.0,
            (_, 0) => quiet,
            _ if level == extreme => (-quiet.exp_m1()).ln(),
            _ => LOG_ZERO,
        };
        Some((0..levels * levels).map(|index| entry(index / levels, index % levels)).collect())
    }

    /// The inputs that a rest stands for.
    pub fn inputs_of(&self, rest: Variable) -> impl Iterator<Item = Variable> {
        let inputs =
            self.reading_of(rest).into_iter().flat_map(|own| own.fold.inputs.iter().zip(&own.read_at));
        inputs.filter(move |(_, read_at)| **read_at >= rest).map(|(port, _)| port.variable)
    }

    fn reading_of(&self, variable: Variable) -> Option<&Reading> {
        Some(&self.readings[self.owners[variable.checked_sub(FIRST_REST)?]])
    }

    /// The first piece of a gate that `variable` has revealed.
    fn begin(&mut self, origin: Origin, mut fold: Fold, variable: Variable) -> Result<Piece, Stop> {
        if fold.is_settled() {
            fold.inputs.retain(|port| port.variable == variable);
        }
        // Each input's logarithms go into one table and one envelope, whose sums round as the fold's do.
        self.rounding += 2.0 * fold.error();
        if fold.inputs.len() < 3 || fold.table_size() <= LARGEST_WHOLE {
            self.check_size(fold.table_size() * fold.reach(fold.inputs.len()) as f64)?;
            let inputs = fold.inputs.iter().map(|port| axis(&fold, port));
            let scope = inputs.chain(fold.output.map(|output| (output, fold.output_states()))).collect();
            return Ok(Piece { origin, scope, logs: fold.table().1, is_first: true, bytes: 0 });
        }
        let (width, gate, count) = (fold.width(), self.readings.len(), fold.inputs.len());
        fold.inputs.sort_by_cached_key(|port| {
            let calm = port.logs.iter().step_by(width).map(|log| log.exp());
            let chance = match self.source.prior(port.variable) {
                Some(prior) => calm.zip(&prior).map(|(calm, weight)| calm * weight).sum(),
                None => calm.sum::<f64>() * width as f64 / port.logs.len() as f64,
            };
            f64::to_bits(chance)
        });
        let mut quiet = vec![0.0; count + 1];
        for (input, port) in fold.inputs.iter().enumerate().rev() {
            let least = port.logs.iter().step_by(width).copied().fold(0.0, f64::min);
            // Rounding may only lower it.
            quiet[input] = (quiet[input + 1] + least) * (1.0 + 4.0 * f64::EPSILON);
        }
        self.waiting.reserve(count);
        for (input, port) in fold.inputs.iter().enumerate() {
            self.waiting.entry(port.variable).or_default().push((gate, input));
        }
        let first = fold.inputs.iter().position(|port| port.variable == variable).unwrap_or(0);
        let read_at = vec![usize::MAX; count];
        self.readings.push(Reading { origin, fold, read_at, next: 0, unread: count, rest: None, quiet });
        Ok(Piece { bytes: INPUT_BYTES * count, ..self.read(gate, first)? })
    }

    /// The table that takes an input out of a gate's rest, or for its first input the table of its output.
    fn read(&mut self, gate: usize, input: usize) -> Result<Piece, Stop> {
        let new_rest = FIRST_REST + self.owners.len();
        let reach = self.readings[gate].fold.reach(self.readings[gate].unread);
        let mut taken = vec![input];
        self.take(gate, input, new_rest);
        // One input needs no helper to stand for it.
        if let Reading { unread: 1, next, .. } = self.readings[gate] {
            taken.push(next);
            self.take(gate, next, new_rest);
        }
        let Reading { origin, ref fold, unread, rest, .. } = self.readings[gate];
        let mut scope: Vec<_> = taken.iter().map(|&input| axis(fold, &fold.inputs[input])).collect();
        let states = fold.reach(unread);
        scope.extend((unread > 0).then_some((new_rest, states)));
        self.check_size(scope.iter().map(|axis| axis.1 as f64).product::<f64>() * reach as f64)?;
        let same = |index: usize| if index / states == index % states { 0.0 } else { LOG_ZERO };
        let identity: Vec<f64> = (0..states * states).map(same).collect();
        let parts = taken.iter().map(|&input| (&fold.inputs[input].logs[..], fold.width()));
        let mut logs = fold.totals(parts.chain([(&identity[..], states)]), reach);
        match rest {
            Some(rest) => scope.push((rest, reach)),
            None => {
                logs = fold.close(&logs, reach);
                scope.extend(fold.output.map(|output| (output, fold.output_states())));
            }
        }
        self.readings[gate].rest = (unread > 0).then_some(new_rest);
        self.owners.push(gate);
        Ok(Piece { origin, scope, logs, is_first: rest.is_none(), bytes: 0 })
    }

    /// Marks an input as read by the piece that makes `new_rest`.
    fn take(&mut self, gate: usize, input: usize, new_rest: Variable) {
        let reading = &mut self.readings[gate];
        (reading.read_at[input], reading.unread) = (new_rest - 1, reading.unread - 1);
        while reading.read_at.get(reading.next).is_some_and(|&read_at| read_at != usize::MAX) {
            reading.next += 1;
        }
        let variable = reading.fold.inputs[input].variable;
        if let Some(gates) = self.waiting.get_mut(&variable) {
            gates.retain(|&(other, _)| other != gate);
            if gates.is_empty() {
                self.waiting.remove(&variable);
            }
        }
    }

    fn check_size(&self, entries: f64) -> Result<(), Stop> {
        if entries > self.largest_table as f64 { Err(Stop::Memory) } else { Ok(()) }
    }
}

fn axis(fold: &Fold, port: &Port) -> (Variable, usize) {
    (port.variable, port.logs.len() / fold.width())
}
