//! Simplifies gates while they are still whole.
//!
//! The rules: a variable with one possible state leaves its gates; a gate that no input may raise becomes a
//! weight on each input; a summed variable that only one gate names goes into that gate; and a gate whose
//! output only feeds a gate of the same kind is merged into it.

use std::collections::{HashMap, VecDeque};

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Stop};
use boundwise_model::gates::{Combine, Fold, Port, Splitter};
use boundwise_model::{Entries, Factor, Variable};
use boundwise_tables::table::Scale;

/// Each round of merges makes more variables private. After so many, what is left is not worth a round.
const MOST_ROUNDS: usize = 20;

#[derive(Default, Clone)]
struct Wire {
    /// The gates that name the variable or once did, and how many still do.
    gates: Vec<usize>,
    degree: usize,
    /// The logarithms of the product of its own tables, if it has any.
    weights: Option<Entries>,
    /// Whether it may be summed out here: it is summed, and shares no table with another variable.
    is_free: bool,
    is_gone: bool,
}

impl Wire {
    fn only_state(&self) -> Option<usize> {
        let mut possible = self.weights.iter().flatten().enumerate().filter(|(_, log)| **log > LOG_ZERO);
        possible.next().filter(|_| possible.next().is_none()).map(|(state, _)| state)
    }
}

pub struct Circuit {
    splitter: Splitter,
    folds: Vec<Option<Fold>>,
    wires: Vec<Wire>,
    constant: Scale,
    queue: VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl Circuit {
    pub fn new(states: &[usize], is_summed: &dyn Fn(Variable) -> bool) -> Self {
        Self {
            splitter: Splitter::new(states.to_vec()),
            folds: Vec::new(),
            wires: (0..states.len()).map(|v| Wire { is_free: is_summed(v), ..Wire::default() }).collect(),
            constant: Scale::default(),
            queue: VecDeque::new(),
            is_queued: Vec::new(),
        }
    }

    pub fn add(&mut self, fold: Fold) {
        for variable in fold.scope() {
            self.wires[variable].gates.push(self.folds.len());
            self.wires[variable].degree += 1;
        }
        self.queue.push_back(self.folds.len());
        self.is_queued.push(true);
        self.folds.push(Some(fold));
    }

    pub fn names(&self, variable: Variable) -> bool {
        self.wires[variable].degree > 0
    }

    /// Notes that a table outside the circuit names the variable.
    pub fn protect(&mut self, variable: Variable) {
        self.wires[variable].is_free = false;
    }

    /// Multiplies by a table of logarithms on one variable.
    pub fn weigh(&mut self, variable: Variable, logs: &[f64]) {
        let wire = &mut self.wires[variable];
        let was_open = wire.only_state().is_none();
        let weights = wire.weights.get_or_insert_with(|| Entries::from_elem(0.0, logs.len()));
        weights.iter_mut().zip(logs).for_each(|(weight, log)| *weight += log);
        self.constant.allow(rounding(weights) + rounding(logs));
        if was_open && wire.only_state().is_some() {
            self.touch(variable);
        }
    }

    pub fn simplify(&mut self, control: &Control) -> Result<(), Stop> {
        for _ in 0..MOST_ROUNDS {
            while let Some(gate) = self.queue.pop_front() {
                control.check()?;
                self.is_queued[gate] = false;
                if let Some(fold) = self.folds[gate].take() {
                    self.folds[gate] = self.simplified(fold, control)?;
                }
            }
            for gate in 0..self.folds.len() {
                control.check()?;
                self.merge_into(gate);
            }
            if self.queue.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// The tables that are not gates, the gates, the variables that were summed out, and the rounding.
    pub fn finish(mut self) -> (Splitter, Vec<Fold>, Vec<Variable>, f64) {
        let gone = (0..self.wires.len()).filter(|&variable| self.wires[variable].is_gone).collect();
        for (variable, wire) in self.wires.into_iter().enumerate() {
            self.splitter.tables.extend(wire.weights.map(|logs| Factor::logs(vec![variable], logs)));
        }
        self.splitter.tables.push(Factor::logs(Vec::new(), vec![self.constant.value()]));
        let folds: Vec<Fold> = self.folds.into_iter().flatten().collect();
        let rounding = self.constant.rounding() + folds.iter().map(Fold::error).sum::<f64>();
        (self.splitter, folds, gone, rounding)
    }

    fn enqueue(&mut self, gate: usize) {
        if !std::mem::replace(&mut self.is_queued[gate], true) {
            self.queue.push_back(gate);
        }
    }

    fn touch(&mut self, variable: Variable) {
        for index in 0..self.wires[variable].gates.len() {
            self.enqueue(self.wires[variable].gates[index]);
        }
    }

    /// Notes that one gate fewer names the variable.
    fn release(&mut self, variable: Variable) {
        self.wires[variable].degree -= 1;
        if self.is_private(variable) {
            self.touch(variable);
        }
    }

    fn is_private(&self, variable: Variable) -> bool {
        self.wires[variable].is_free && self.wires[variable].degree == 1
    }

    /// Takes a private variable out of the circuit, and gives its weights.
    fn dissolve(&mut self, variable: Variable) -> Entries {
        let wire = std::mem::replace(&mut self.wires[variable], Wire { is_gone: true, ..Wire::default() });
        wire.weights.unwrap_or_else(|| Entries::from_elem(0.0, self.splitter.states[variable]))
    }

    /// The gate after all rules but merging, unless nothing is left of it.
    fn simplified(&mut self, mut fold: Fold, control: &Control) -> Result<Option<Fold>, Stop> {
        let known: Vec<Variable> = fold.scope().filter(|&v| self.wires[v].only_state().is_some()).collect();
        if !known.is_empty() {
            fold.fix(|variable| self.wires[variable].only_state());
            known.into_iter().for_each(|variable| self.release(variable));
        }
        if let Some(output) = fold.output.filter(|&output| self.is_private(output)) {
            let weights = self.dissolve(output);
            fold.finish =
                fold.finish.chunks(weights.len()).map(|row| weighted_sum(row.iter(), &weights)).collect();
            fold.rounding += weights.len() as f64 * rounding(&fold.finish);
            fold.output = None;
        }
        // Whatever the total is, it weighs the same.
        let is_idle = fold.output.is_none() && fold.finish.iter().all(|&log| log == fold.finish[0]);
        let width = fold.width();
        for port in std::mem::take(&mut fold.inputs) {
            if is_idle || fold.is_settled() {
                self.constant.allow(rounding(&port.logs));
                self.release(port.variable);
            } else if self.is_private(port.variable) {
                let weights = self.dissolve(port.variable);
                let column = |level| weighted_sum(port.logs[level..].iter().step_by(width), &weights);
                let contribution: Entries = (0..width).map(column).collect();
                fold.rounding += weights.len() as f64 * rounding(&contribution) + rounding(&port.logs);
                fold.absorb(&contribution);
                if fold.combine == Combine::Count {
                    control.check()?;
                }
            } else {
                fold.inputs.push(port);
            }
        }
        let stays_at_rest = fold.output.is_none()
            && fold.combine != Combine::Parity
            && fold.closing(fold.reach(fold.inputs.len()))[1..].iter().all(|&log| log == LOG_ZERO);
        if !stays_at_rest && fold.scope().nth(1).is_some() {
            return Ok(Some(fold));
        }
        self.constant.allow(fold.error());
        if stays_at_rest {
            for port in std::mem::take(&mut fold.inputs) {
                self.weigh(port.variable, &port.logs.iter().step_by(width).copied().collect::<Entries>());
                self.release(port.variable);
            }
        }
        let (scope, logs) = fold.table();
        if let [variable] = scope[..] {
            self.weigh(variable, &logs);
            self.release(variable);
        } else {
            self.constant.multiply(logs[0]);
            self.constant.allow(rounding(&logs));
        }
        Ok(None)
    }

    /// The gate whose total the port only passes on to `fold`, and what the port adds to that total.
    fn source_of(&self, fold: &Fold, port: &Port) -> Option<(usize, usize)> {
        let wire = &self.wires[port.variable];
        if !wire.is_free || wire.degree != 2 || wire.weights.is_some() || fold.combine == Combine::Count {
            return None;
        }
        let drives =
            |gate: &usize| self.folds[*gate].as_ref().is_some_and(|own| own.output == Some(port.variable));
        let gate = wire.gates.iter().copied().find(drives)?;
        let (source, levels) = (self.folds[gate].as_ref()?, fold.levels());
        if (source.combine, source.levels()) != (fold.combine, levels) {
            return None;
        }
        let passed = |level: usize| {
            let state = certain(source.finish.chunks(source.output_states()).nth(level)?)?;
            certain(&port.logs[state * levels..][..levels])
        };
        let flip = if fold.combine == Combine::Parity { passed(0)? } else { 0 };
        (0..levels).all(|level| passed(level) == Some(level ^ flip)).then_some((gate, flip))
    }

    /// Whether the gate will be merged into another, so that a long chain is only merged from its end.
    fn is_link(&self, gate: usize) -> bool {
        let Some(output) = self.folds[gate].as_ref().and_then(|fold| fold.output) else { return false };
        let wire = &self.wires[output];
        let users =
            wire.gates.iter().filter(|_| wire.degree == 2).filter_map(|&user| self.folds[user].as_ref());
        let mut ports = users.flat_map(|fold| fold.inputs.iter().map(move |port| (fold, port)));
        ports.any(|(fold, port)| port.variable == output && self.source_of(fold, port).is_some())
    }

    /// Merges into a gate all that feed only it, and those that feed only them. Inputs keep their order.
    fn merge_into(&mut self, gate: usize) {
        let has_sources = |fold: &Fold| fold.inputs.iter().any(|port| self.source_of(fold, port).is_some());
        if !self.folds[gate].as_ref().is_some_and(has_sources) || self.is_link(gate) {
            return;
        }
        let mut fold = self.folds[gate].take().expect("it has sources");
        let mut waiting: Vec<Port> = fold.inputs.drain(..).rev().collect();
        let mut places: HashMap<Variable, usize> = HashMap::new();
        while let Some(port) = waiting.pop() {
            // In a directed cycle, a gate's own output may come back as an input.
            let is_acyclic = |&(source, _): &(usize, usize)| {
                self.folds[source]
                    .iter()
                    .flat_map(|own| &own.inputs)
                    .all(|own| Some(own.variable) != fold.output)
            };
            if let Some((source, flip)) = self.source_of(&fold, &port).filter(is_acyclic) {
                let mut source = self.folds[source].take().expect("it drives the port");
                source.start.rotate_left(flip);
                fold.absorb(&source.start);
                fold.rounding += source.rounding;
                self.dissolve(port.variable);
                source.inputs.iter().for_each(|own| self.wires[own.variable].gates.push(gate));
                waiting.extend(source.inputs.into_iter().rev());
                self.enqueue(gate);
            } else if let Some(&place) = places.get(&port.variable) {
                let (earlier, levels) = (&fold.inputs[place].logs, fold.levels());
                let mut logs = Entries::from_elem(LOG_ZERO, earlier.len());
                for ((one, other), totals) in
                    earlier.chunks(levels).zip(port.logs.chunks(levels)).zip(logs.chunks_mut(levels))
                {
                    fold.convolve(one, other, totals);
                }
                fold.rounding += levels as f64 * (rounding(earlier) + rounding(&port.logs));
                fold.inputs[place].logs = logs;
                self.release(port.variable);
            } else {
                places.insert(port.variable, fold.inputs.len());
                fold.inputs.push(port);
            }
        }
        self.folds[gate] = Some(fold);
    }
}

/// The one outcome to which a row of logarithms gives a weight, if that weight is one.
fn certain(row: &[f64]) -> Option<usize> {
    let outcome = row.iter().position(|&log| log == 0.0)?;
    (row.iter().filter(|&&log| log > LOG_ZERO).count() == 1).then_some(outcome)
}

fn weighted_sum<'a>(logs: impl Iterator<Item = &'a f64>, weights: &[f64]) -> f64 {
    logs.zip(weights).fold(LOG_ZERO, |sum, (log, weight)| log_add(sum, log + weight))
}

/// The error of the few operations that made any of these logarithms.
fn rounding(logs: &[f64]) -> f64 {
    let largest = logs.iter().filter(|log| log.is_finite()).fold(0.0f64, |most, log| most.max(log.abs()));
    4.0 * f64::EPSILON * (largest + 1.0)
}
