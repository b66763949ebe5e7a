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
const LEAST_GROUPED: usize = 4;
/// Regrouping shorter chains of tables seldom repays the orders that it takes to find out.
const LONG_CHAIN: usize = 10;
/// If the cliques of found gates have no more entries as they were written, there is little to win. They are
/// then used only if one was a table of this many entries, which was never a chain.
const EASY_ENTRIES: f64 = 1e8;
const LARGE_TABLE: usize = 1 << 10;
/// Otherwise found gates are used if they divide the cost by this. First orders differ by less through
/// chance alone.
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
    let mut stated = Vec::new();
    for (place, factor) in request.factors.iter().enumerate().filter(|(_, factor)| factor.entries().is_none())
    {
        control.check()?;
        stated.extend(factor.fold().map(|fold| (place, fold)));
    }
    let found = found_gates(request, control)?;
    if stated.is_empty() && found.is_empty() {
        return Ok(Unfolded::default());
    }
    let best = Candidate::new(request, stated.clone(), control)?;
    if !found.is_empty() {
        let has_large_table = found.iter().any(|(place, _)| request.factors[*place].size() >= LARGE_TABLE);
        let other = Candidate::new(request, [stated, found].concat(), control)?;
        if has_large_table || other.choices(LONG_CHAIN) > best.choices(LONG_CHAIN) {
            let written = other.pieces.measured(control)?;
            if written.entries > EASY_ENTRIES {
                let choice = best.pieces.improved(best.pieces.measured(control)?, control)?;
                let rival = other.pieces.improved(written, control)?;
                return match LEAST_GAIN * rival.entries < choice.entries {
                    true => other.finish(&rival, control),
                    false => best.finish(&choice, control),
                };
            } else if has_large_table {
                return other.finish(&written, control);
            }
        }
    }
    let choice = match best.choices(LEAST_GROUPED) {
        0 => best.pieces.as_written(),
        _ => best.pieces.improved(best.pieces.measured(control)?, control)?,
    };
    best.finish(&choice, control)
}

/// The tables that are gates, by their places. Only a table that has many inputs, or that could be a link of
/// a chain, is looked at: no other can give a gate that has a choice of groups.
fn found_gates(request: &Request, control: &Control) -> Result<Vec<(usize, Fold)>, Stop> {
    let Request { factors, cardinalities, fixed, .. } = *request;
    let free = (0..fixed.len()).filter(|&variable| fixed[variable].is_none());
    let is_small = || free.map(|variable| cardinalities[variable] as f64).product::<f64>() <= LEAST_SEARCHED;
    if !request.presolve || factors.iter().all(|factor| factor.scope.len() < 3) || is_small() {
        return Ok(Vec::new());
    }
    // A link is in two factors of three or more variables, and in no other.
    let mut uses = vec![0u8; fixed.len()];
    for factor in factors {
        let weight = if factor.scope.len() < 3 { 3 } else { 1 };
        factor.scope.iter().for_each(|&variable| uses[variable] = uses[variable].saturating_add(weight));
    }
    let is_link = |&variable: &Variable| uses[variable] == 2 && (request.is_summed)(variable);
    let mut found = Vec::new();
    for (place, factor) in factors.iter().enumerate() {
        if factor.scope.len() > LEAST_GROUPED || factor.scope.iter().any(is_link) {
            control.check()?;
            found.extend(find::gate(factor, cardinalities).map(|fold| (place, fold)));
        }
    }
    Ok(found)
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

    /// How many inputs belong to gates that have at least so many.
    fn choices(&self, least: usize) -> usize {
        let inputs = self.pieces.folds.iter().map(|fold| fold.inputs.len());
        inputs.filter(|&inputs| inputs >= least).sum()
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
