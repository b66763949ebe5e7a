//! Turns gates into small tables, with helper variables that are numbered after the model's.
//!
//! How the inputs of a gate are grouped can decide whether a model is solved in a moment or not at all. So
//! gates are first simplified and merged (`circuit`), and then grouped along an elimination order
//! (`grouping`). Gates that were written as tables or as chains of tables (`find`) get the same treatment,
//! if that makes the model much cheaper. The tables have the same sum over the summed variables as the
//! factors that they stand for, whatever the states of the others.

mod circuit;
mod find;
mod grouping;
pub mod netlist;
#[cfg(test)]
mod tests;

use boundwise_core::{Control, Stop};
use boundwise_model::gates::{Fold, Splitter};
use boundwise_model::{Factor, Scope, Variable};

use circuit::Circuit;
use grouping::{Choice, Pieces};

/// Tables are searched for gates only in a model of more joint states than this.
const LEAST_SEARCHED: f64 = 1e6;
/// A gate with fewer inputs has hardly any choice of groups.
const LEAST_FOUND_INPUTS: usize = 4;
/// Found gates are used if they divide the cost by this. First orders differ by less through chance alone.
const LEAST_GAIN: f64 = 8.0;

/// Some factors, with what is known and what is asked of their variables.
pub struct Request<'a> {
    pub factors: &'a [&'a Factor],
    pub cardinalities: &'a [usize],
    pub fixed: &'a [Option<usize>],
    /// Only a summed variable may be summed out here.
    pub is_summed: &'a dyn Fn(Variable) -> bool,
    pub is_maximised: &'a dyn Fn(Variable) -> bool,
    /// Without it, gates are only grouped, and tables are left alone.
    pub presolve: bool,
}

/// The tables that stand for the gates.
#[derive(Default)]
pub struct Unfolded {
    /// The places of the factors that they stand for, in rising order. These include all gates.
    pub replaced: Vec<usize>,
    /// The variables that were summed out.
    pub gone: Vec<Variable>,
    /// The number of states of each helper.
    pub helpers: Vec<usize>,
    /// For each helper, whether the model's variables fix its state. Any other must be summed out.
    pub is_function: Vec<bool>,
    /// Tables of logarithms, in which no variable is fixed.
    pub tables: Vec<Factor>,
    /// A bound on the error in the logarithm of their product.
    pub rounding: f64,
}

pub fn unfold(request: &Request, control: &Control) -> Result<Unfolded, Stop> {
    let (mut stated, mut found) = (Vec::new(), Vec::new());
    let free = (0..request.fixed.len()).filter(|&variable| request.fixed[variable].is_none());
    let searches = request.presolve
        && free.map(|variable| request.cardinalities[variable] as f64).product::<f64>() > LEAST_SEARCHED;
    for (place, factor) in request.factors.iter().enumerate() {
        if factor.scope.len() > 2 {
            control.check()?;
        }
        match factor.fold() {
            Some(fold) => stated.push((place, fold)),
            None if searches => {
                found.extend(find::gate(factor, request.cardinalities).map(|fold| (place, fold)))
            }
            None => {}
        }
    }
    if stated.is_empty() && found.is_empty() {
        return Ok(Unfolded::default());
    }
    let best = Candidate::new(request, stated.clone(), control)?;
    if !found.is_empty() {
        let other = Candidate::new(request, [stated, found].concat(), control)?;
        if other.choices() > best.choices() {
            let choice = best.pieces.choose(control)?;
            let rival = (!choice.is_cheap()).then(|| other.pieces.choose(control)).transpose()?;
            return match rival.filter(|rival| LEAST_GAIN * rival.entries < choice.entries) {
                Some(rival) => other.finish(&rival, control),
                None => best.finish(&choice, control),
            };
        }
    }
    let choice = match best.choices() {
        0 => best.pieces.as_written(),
        _ => best.pieces.choose(control)?,
    };
    best.finish(&choice, control)
}

/// One reading of the factors as gates and other tables.
struct Candidate {
    pieces: Pieces,
    unfolded: Unfolded,
    variables: usize,
}

impl Candidate {
    /// `folds` stand for the factors at their places.
    fn new(request: &Request, folds: Vec<(usize, Fold)>, control: &Control) -> Result<Self, Stop> {
        let Request { factors, cardinalities, fixed, .. } = *request;
        let mut is_replaced = vec![false; factors.len()];
        let mut circuit = Circuit::new(cardinalities, request.is_summed);
        for (place, mut fold) in folds {
            control.check()?;
            is_replaced[place] = true;
            fold.fix(|variable| fixed[variable]);
            circuit.add(fold);
        }
        let mut others = Vec::new();
        for (factor, is_replaced) in factors.iter().zip(&mut is_replaced).filter(|(_, is_gate)| !**is_gate) {
            let scope: Scope = factor.scope.iter().copied().filter(|&v| fixed[v].is_none()).collect();
            match scope[..] {
                [] => {}
                [variable] if request.presolve && circuit.names(variable) => {
                    let at = |state| factor.log_at(cardinalities, |other| fixed[other].unwrap_or(state));
                    circuit.weigh(variable, &Vec::from_iter((0..cardinalities[variable]).map(at)));
                    *is_replaced = true;
                }
                [_] => {}
                _ => {
                    scope.iter().for_each(|&variable| circuit.protect(variable));
                    others.push(scope);
                }
            }
        }
        if request.presolve {
            circuit.simplify(control)?;
        }
        let (mut splitter, folds, gone, rounding) = circuit.finish();
        let (whole, folds) = folds.into_iter().partition::<Vec<_>, _>(|fold| stays_whole(fold, request));
        for fold in whole {
            control.check()?;
            splitter.whole(&fold);
            others.push(fold.scope().collect());
        }
        let replaced = (0..factors.len()).filter(|&place| is_replaced[place]).collect();
        let Splitter { states, is_function, tables } = splitter;
        Ok(Self {
            pieces: Pieces { states, others, folds },
            unfolded: Unfolded { replaced, gone, is_function, tables, rounding, helpers: Vec::new() },
            variables: cardinalities.len(),
        })
    }

    /// How many inputs belong to gates that can be grouped in many ways.
    fn choices(&self) -> usize {
        let inputs = self.pieces.folds.iter().map(|fold| fold.inputs.len());
        inputs.filter(|&inputs| inputs >= LEAST_FOUND_INPUTS).sum()
    }

    fn finish(self, choice: &Choice, control: &Control) -> Result<Unfolded, Stop> {
        let Unfolded { is_function, tables, .. } = self.unfolded;
        let mut splitter = Splitter { states: self.pieces.states, is_function, tables };
        for (fold, shape) in self.pieces.folds.iter().zip(&choice.shapes) {
            control.check()?;
            splitter.split(fold, shape);
        }
        let Splitter { mut states, is_function, tables } = splitter;
        Ok(Unfolded { helpers: states.split_off(self.variables), is_function, tables, ..self.unfolded })
    }
}

/// Whether a gate is best written as one table.
fn stays_whole(fold: &Fold, request: &Request) -> bool {
    /// No table of a chain would be much smaller.
    const SMALL: f64 = 8.0;
    /// The helpers of a noisy gate must be summed before any input is maximised, which builds this table
    /// anyway. With it, the question stays a plain maximum.
    const MAXIMISED: f64 = (1 << 16) as f64;
    let is_maximised = |variable| variable < request.fixed.len() && (request.is_maximised)(variable);
    let is_noisy = || !fold.inputs.iter().all(|port| port.is_certain());
    let size = fold.table_size();
    fold.inputs.len() < 3
        || size <= SMALL
        || (size <= MAXIMISED && fold.scope().all(is_maximised) && is_noisy())
}
