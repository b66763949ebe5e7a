//! Makes a formula smaller and keeps its value. It forgets what the removed variables were, so it serves
//! only where all variables are summed.

use boundwise_core::{Control, Stop};

use super::clauses::Formula;
use super::definitions::Definer;
use super::probing::{probe, vivify};
use super::queries::Oracle;
use super::sat::{Answer, Sat};
use super::store::{Clause, Store};

/// The most work of one pass of propagation, for each literal of the formula.
const PASS_WORK: f64 = 1500.0;
/// Passes are repeated while they remove this share of the variables.
const LEAST_GAIN: f64 = 0.01;

type Pass = fn(&mut Store, f64, &Control) -> Result<(), Stop>;

pub struct Simplifier {
    store: Store,
    definer: Definer,
    oracle: Option<Oracle>,
}

impl Simplifier {
    /// Propagates the unit clauses and drops the subsumed ones.
    pub fn new(formula: &Formula, control: &Control) -> Result<Self, Stop> {
        let mut store = Store::new(formula, control)?;
        store.settle(control)?;
        Ok(Self { store, definer: Definer::new(formula.booleans()), oracle: None })
    }

    pub fn formula(&self) -> Formula {
        self.store.compacted()
    }

    /// All counted work so far.
    pub fn work(&self) -> f64 {
        self.store.work + self.definer.work + self.oracle.as_ref().map_or(0.0, |oracle| oracle.sat.work)
    }

    /// Merges equivalent literals, fixes failed ones and eliminates the outputs of gates, for at most about `work`.
    /// If it `is_thorough`, it also shortens clauses and drops those that follow from others.
    pub fn simplify_locally(&mut self, is_thorough: bool, work: f64, control: &Control) -> Result<(), Stop> {
        let end = self.work() + work;
        loop {
            let left = self.store.is_gone.len() - self.store.removed;
            for (pass, is_wanted) in [(probe as Pass, true), (vivify, is_thorough)] {
                let size: usize = self.store.clauses.iter().map(Clause::len).sum();
                let work = (PASS_WORK * size as f64).min((end - self.work()) / 3.0);
                if is_wanted && work > 0.0 && !self.store.is_zero() {
                    pass(&mut self.store, work, control)?;
                    self.eliminate_gates(end, control)?;
                }
            }
            let gain = left - (self.store.is_gone.len() - self.store.removed);
            if gain as f64 <= LEAST_GAIN * left as f64 {
                return Ok(());
            }
        }
    }

    fn eliminate_gates(&mut self, end: f64, control: &Control) -> Result<(), Stop> {
        loop {
            let Self { store, .. } = self;
            let mut queue = Vec::new();
            for variable in 0..store.is_gone.len() {
                if std::mem::take(&mut store.is_touched[variable]) {
                    queue.extend(
                        store.sides(variable).map(|sides| (sides[0].len() * sides[1].len(), variable)),
                    );
                }
            }
            store.work += store.is_gone.len() as f64;
            if queue.is_empty() {
                return Ok(());
            }
            queue.sort_unstable_by(|a, b| b.cmp(a));
            // A gate that nothing else uses goes first, and may leave its inputs unused. Any other variable
            // waits, since its resolvents would hide that.
            for only_unused in [true, false] {
                let mut stack = queue.clone();
                while let Some((_, variable)) = stack.pop() {
                    if self.work() > end || self.store.is_zero() {
                        return Ok(());
                    }
                    control.check()?;
                    let Self { store, definer, .. } = self;
                    let Some(sides) = store.sides(variable) else { continue };
                    let clauses = || sides.iter().flatten().map(|&index| index as usize);
                    let Some(core) = definer.define(variable, clauses().map(|at| &store.clauses[at][..]))
                    else {
                        continue;
                    };
                    let is_defining =
                        |place: usize| core.checked_shr(place as u32).is_some_and(|bits| bits % 2 == 1);
                    let Some(resolvents) = store.resolvents(variable, &sides, is_defining) else { continue };
                    if only_unused && !resolvents.is_empty() {
                        continue;
                    } else if only_unused {
                        let mut inputs = Vec::from_iter(
                            clauses().flat_map(|at| &store.clauses[at]).map(|at| *at as usize / 2),
                        );
                        inputs.sort_unstable();
                        inputs.dedup();
                        stack.extend(inputs.into_iter().map(|input| (0, input)));
                    }
                    store.eliminate(variable, &sides, resolvents);
                    store.settle(control)?;
                }
            }
        }
    }

    /// Gives the clauses to a SAT solver. Unless a solution is known, that looks for one for about `work`.
    pub fn find_solution(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        let formula = self.store.snapshot().0;
        self.store.work += self.oracle.take().map_or(0.0, |oracle| oracle.sat.work);
        let oracle = self.oracle.insert(Oracle::new(Sat::new(&formula, control)?, formula.solution.clone()));
        if formula.solution.is_some() {
            return Ok(());
        }
        match oracle.sat.search(&formula, work, control)? {
            Answer::Solution => self.store.shell.solution = Some(oracle.keep(formula.booleans()).to_vec()),
            Answer::Impossible => self.store.add(Clause::new()),
            Answer::Unknown => {}
        }
        Ok(())
    }

    /// Fixes the backbone, for at most about `work`, if a solution was found.
    pub fn fix_backbone(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        self.oracle.as_mut().map_or(Ok(()), |oracle| oracle.fix_backbone(&mut self.store, work, control))
    }

    /// Eliminates variables that only the whole formula defines, for at most about `work`, if a solution was found.
    pub fn eliminate_defined(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        let oracle = self.oracle.as_mut().filter(|_| self.store.shell.solution.is_some());
        oracle.map_or(Ok(()), |oracle| oracle.eliminate_defined(&mut self.store, work, control))
    }
}
