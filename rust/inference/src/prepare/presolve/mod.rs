//! Simplifies a network until no rule applies. Its value is kept, and the least induced width never grows.
//!
//! The rules: remove states that zeros rule out; split off variables that a table does not couple;
//! merge two variables that fix each other; multiply a table into one that covers its scope; eliminate
//! a variable that is in one table, or between two neighbours. A variable whose role is to be kept stays.

mod inspect;
mod undo;
mod zeros;

use std::collections::VecDeque;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::network::{Network, Role};
use boundwise_model::Variable;
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::table::{Scale, Table, joint_states};
pub(crate) use undo::Change;
pub use undo::Undo;

/// Differences between logarithms up to this count as rounding. They still widen the bounds.
const ROUNDING: f64 = 1e-12;
/// The tables of a variable with more than this many are not searched, which keeps hubs cheap.
const MOST_SEARCHED: usize = 128;

/// Simplifies `network`. Tables may be changed by up to `slack` in all, which then pads the scale.
pub fn presolve(network: Network, slack: f64, control: &Control) -> Result<(Network, Undo), Stop> {
    simplify(network, slack, false, control)
}

/// [`presolve`] with a record that also has the variables that were summed out, so that they can be drawn.
pub fn presolve_for_sampling(network: Network, control: &Control) -> Result<(Network, Undo), Stop> {
    simplify(network, 0.0, true, control)
}

fn simplify(
    network: Network,
    slack: f64,
    records_sums: bool,
    control: &Control,
) -> Result<(Network, Undo), Stop> {
    let Network { states, roles, origins, mut tables, scale } = network;
    let count = states.len();
    let mut presolver = Presolver {
        tolerance: slack / (tables.len() + count) as f64,
        slack,
        states,
        roles,
        changes: Vec::new(),
        records_sums,
        scale,
        control,
        tables: Vec::new(),
        inspected: 0,
        singles: (0..count).map(|_| None).collect(),
        incident: vec![Vec::new(); count],
        degrees: vec![0; count],
        touched: (0..count).collect(),
        is_touched: vec![true; count],
    };
    // Large tables go first, and take in all the small ones that they cover at once.
    tables.sort_by_key(|table| std::cmp::Reverse(table.values().len()));
    for table in tables {
        presolver.insert(table)?;
    }
    while !presolver.scale.is_zero() {
        control.check()?;
        if presolver.inspected < presolver.tables.len() {
            presolver.inspected += 1;
            presolver.simplify_table(presolver.inspected - 1)?;
        } else if let Some(variable) = presolver.touched.pop_front() {
            presolver.is_touched[variable] = false;
            presolver.simplify_variable(variable)?;
        } else {
            break;
        }
    }
    let tables = if presolver.scale.is_zero() { Vec::new() } else { presolver.finish()? };
    let Presolver { states, roles, changes, scale, .. } = presolver;
    let undo = Undo { changes, origins: origins.clone(), states: states.clone() };
    Ok((Network { states, roles, origins, tables, scale }, undo))
}

/// The places where presolve could start: variables in few tables, and tables that have zeros or that split.
pub fn openings(network: &Network) -> usize {
    let (mut degrees, mut count) = (vec![0u8; network.states.len()], 0);
    for table in &network.tables {
        let couples = table.scope.len() > 1;
        if couples {
            table.scope.iter().for_each(|&variable| degrees[variable] = degrees[variable].saturating_add(1));
        }
        count += usize::from(
            table.has_zeros() || (couples && inspect::separate(table, &network.states, ROUNDING).is_some()),
        );
    }
    count + degrees.iter().filter(|&&degree| degree == 1 || degree == 2).count()
}

/// Whether `slack` would let presolve split any table of a network that it has already simplified.
pub fn gains_from_slack(network: &Network, slack: f64) -> bool {
    let tolerance = slack / (network.tables.len() + network.states.len()) as f64;
    network.tables.iter().any(|table| inspect::separate(table, &network.states, tolerance).is_some())
}

struct Presolver<'a> {
    states: Vec<usize>,
    roles: Vec<Role>,
    changes: Vec<Change>,
    records_sums: bool,
    scale: Scale,
    control: &'a Control,
    /// The error allowed in one table, and what is left for all.
    tolerance: f64,
    slack: f64,
    /// Tables of two or more variables. A changed table gets a new place, past `inspected`.
    tables: Vec<Option<Table>>,
    inspected: usize,
    /// The product of each variable's own tables.
    singles: Vec<Option<Table>>,
    /// Each variable's places in `tables`, some of them empty by now, and the number that are not.
    incident: Vec<Vec<usize>>,
    degrees: Vec<usize>,
    touched: VecDeque<Variable>,
    is_touched: Vec<bool>,
}

impl Presolver<'_> {
    fn touch(&mut self, variable: Variable) {
        if !std::mem::replace(&mut self.is_touched[variable], true) {
            self.touched.push_back(variable);
        }
    }

    fn multiply(&self, tables: &[Table], keep: &[Variable], reduce: Reduce) -> Result<Table, Stop> {
        let terms: Vec<Term> = tables.iter().map(Term::from).collect();
        Kernel { states: &self.states, control: self.control }.eliminate(&terms, keep, reduce, None)
    }

    /// Multiplies by a table that was just made.
    fn push(&mut self, table: Table) -> Result<(), Stop> {
        self.scale.absorb(&table);
        self.insert(table)
    }

    fn insert(&mut self, mut table: Table) -> Result<(), Stop> {
        match table.scope[..] {
            [] => {}
            [variable] => {
                if let Some(earlier) = self.singles[variable].take() {
                    table = self.multiply(&[earlier, table], &[variable], Reduce::Sum)?;
                    self.scale.absorb(&table);
                }
                self.singles[variable] = Some(table);
                self.touch(variable);
            }
            _ => {
                for &variable in &table.scope {
                    self.incident[variable].push(self.tables.len());
                    self.degrees[variable] += 1;
                }
                self.tables.push(Some(table));
            }
        }
        Ok(())
    }

    fn table(&self, place: usize) -> &Table {
        self.tables[place].as_ref().expect("the place is in use")
    }

    fn remove(&mut self, place: usize) -> Table {
        let table = self.tables[place].take().expect("the place is in use");
        for &variable in &table.scope {
            self.degrees[variable] -= 1;
            self.touch(variable);
        }
        table
    }

    fn places(&mut self, variable: Variable) -> Vec<usize> {
        self.incident[variable].retain(|&place| self.tables[place].is_some());
        self.incident[variable].clone()
    }

    fn remove_all(&mut self, variable: Variable) -> Vec<Table> {
        let single = self.singles[variable].take();
        self.places(variable).into_iter().map(|place| self.remove(place)).chain(single).collect()
    }

    fn simplify_table(&mut self, place: usize) -> Result<(), Stop> {
        let Some(table) = &self.tables[place] else { return Ok(()) };
        if let Some((variable, kept)) = inspect::unsupported(table, &self.states) {
            return self.restrict(variable, &kept);
        }
        let rounding = ROUNDING + 8.0 * f64::EPSILON * table.magnitude();
        if let Some(parts) =
            inspect::separate(table, &self.states, self.tolerance.min(self.slack).max(rounding))
        {
            let parts = parts?;
            self.remove(place);
            self.scale.allow(parts.error);
            self.slack -= parts.error;
            self.push(parts.single)?;
            return self.push(parts.rest);
        }
        if let Some(image) = inspect::bijection(table, &self.states)
            && table.scope.iter().any(|&variable| self.roles[variable] != Role::Kept)
        {
            return self.identify(table.scope[0], table.scope[1], image);
        }
        self.merge_nested(place)
    }

    /// Cuts a variable down to some states, and with it all others that then lose some.
    fn restrict(&mut self, variable: Variable, kept: &[usize]) -> Result<(), Stop> {
        let left =
            zeros::propagate((variable, kept), &self.states, &self.tables, &self.incident, self.control)?;
        if left.values().any(Vec::is_empty) {
            self.scale.multiply(LOG_ZERO);
            return Ok(());
        }
        let mut restricted = Vec::new();
        for &variable in left.keys() {
            for table in self.remove_all(variable) {
                self.control.check()?;
                restricted.push(table.restrict(&self.states, |other| left.get(&other).map(Vec::as_slice))?);
            }
        }
        for (variable, kept) in left {
            let states = std::mem::replace(&mut self.states[variable], kept.len());
            self.changes.push(Change::Restricted { variable, states, kept });
        }
        restricted.into_iter().try_for_each(|table| self.push(table))
    }

    /// Replaces one variable by the other: the one that the question needs less, or that has fewer tables.
    fn identify(
        &mut self,
        mut kept: Variable,
        mut gone: Variable,
        mut image: Vec<usize>,
    ) -> Result<(), Stop> {
        if (self.roles[gone], self.degrees[gone]) > (self.roles[kept], self.degrees[kept]) {
            (kept, gone) = (gone, kept);
            for (state, other) in image.clone().into_iter().enumerate() {
                image[other] = state;
            }
        }
        for table in self.remove_all(gone) {
            self.control.check()?;
            self.push(inspect::substitute(&table, &self.states, gone, kept, &image)?)?;
        }
        self.states[gone] = 1;
        self.changes.push(Change::Merged { gone, kept, image });
        Ok(())
    }

    /// Merges a table with one that covers it, or else with all those that it covers.
    fn merge_nested(&mut self, place: usize) -> Result<(), Stop> {
        let scope = self.table(place).scope.clone();
        let mut near = Vec::new();
        for &variable in &scope {
            if self.degrees[variable] <= MOST_SEARCHED {
                near.extend(self.places(variable).into_iter().filter(|&other| other != place));
            }
        }
        let covers =
            |outer: &[Variable], inner: &[Variable]| inner.iter().all(|variable| outer.contains(variable));
        let mut merged = match near.iter().find(|&&other| covers(&self.table(other).scope, &scope)) {
            Some(&outer) => vec![outer, place],
            None => {
                near.retain(|&other| covers(&scope, &self.table(other).scope));
                near.sort_unstable();
                near.insert(0, place);
                near
            }
        };
        merged.dedup();
        if merged.len() == 1 {
            return Ok(());
        }
        let tables: Vec<Table> = merged.into_iter().map(|place| self.remove(place)).collect();
        self.push(self.multiply(&tables, &tables[0].scope, Reduce::Sum)?)
    }

    fn simplify_variable(&mut self, variable: Variable) -> Result<(), Stop> {
        let single = self.singles[variable].as_ref();
        if let Some((_, kept)) = single.and_then(|table| inspect::unsupported(table, &self.states)) {
            return self.restrict(variable, &kept);
        }
        let (degree, role) = (self.degrees[variable], self.roles[variable]);
        if role == Role::Kept || degree > 2 || (degree == 0 && single.is_none()) {
            return Ok(());
        }
        let (mut neighbours, mut entries) = (Vec::new(), 0);
        for place in self.places(variable) {
            entries += self.table(place).values().len();
            for &other in &self.table(place).scope {
                if other != variable && !neighbours.contains(&other) {
                    neighbours.push(other);
                }
            }
        }
        let size = joint_states(&self.states, &neighbours);
        let cheap = size <= entries.max(64) as f64 && size * self.states[variable] as f64 <= 1e7;
        let is_next = role == Role::Summed || neighbours.iter().all(|&other| self.roles[other] == role);
        if is_next && (degree < 2 || (neighbours.len() <= 2 && cheap)) {
            let tables = self.remove_all(variable);
            let table = self.multiply(&tables, &neighbours, role.reduce())?;
            let states = std::mem::replace(&mut self.states[variable], 1);
            if role == Role::Maximised || self.records_sums {
                self.changes.push(Change::Eliminated { variable, states, tables });
            }
            self.push(table)?;
        }
        Ok(())
    }

    /// Multiplies each variable's own table into its smallest other one.
    fn finish(&mut self) -> Result<Vec<Table>, Stop> {
        let mut tables = Vec::new();
        let mut guests: Vec<Vec<Table>> = self.tables.iter().map(|_| Vec::new()).collect();
        for variable in 0..self.states.len() {
            if let Some(single) = self.singles[variable].take() {
                let host =
                    self.places(variable).into_iter().min_by_key(|&place| self.table(place).values().len());
                host.map_or(&mut tables, |host| &mut guests[host]).push(single);
            }
        }
        for (table, mut guests) in std::mem::take(&mut self.tables).into_iter().zip(guests) {
            let Some(mut table) = table else { continue };
            if !guests.is_empty() {
                let scope = table.scope.clone();
                guests.push(table);
                table = self.multiply(&guests, &scope, Reduce::Sum)?;
                self.scale.absorb(&table);
            }
            tables.push(table);
        }
        Ok(tables)
    }
}
