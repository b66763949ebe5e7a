//! Simplifies a network until no rule applies. Z is kept, and the least induced width never grows.
//!
//! The rules: remove states that zeros rule out; split off variables that a table does not couple;
//! merge two variables that fix each other; multiply a table into one that covers its scope; sum out
//! a variable that is in one table, or between two neighbours.

pub(crate) mod inspect;

use std::collections::VecDeque;

use boundwise_core::{Control, Stop};

use crate::prepare::network::Network;
use boundwise_model::Variable;
use boundwise_tables::kernel::{Kernel, Term};
use boundwise_tables::table::{Scale, Table, joint_states};

/// Differences between logarithms up to this count as rounding. They still widen the bounds.
const ROUNDING: f64 = 1e-12;
/// The tables of a variable with more than this many are not searched, which keeps hubs cheap.
const MOST_SEARCHED: usize = 128;

/// Simplifies `network`. Tables may be changed by up to `slack` in all, which then pads the scale.
pub fn presolve(network: Network, slack: f64, control: &Control) -> Result<Network, Stop> {
    let Network { states, mut tables, scale } = network;
    let count = states.len();
    let mut presolver = Presolver {
        tolerance: slack / (tables.len() + count) as f64,
        slack,
        states,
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
            return presolver.finish();
        }
    }
    Ok(Network { scale: presolver.scale, ..Network::default() })
}

struct Presolver<'a> {
    states: Vec<usize>,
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

    fn sum(&self, tables: &[Table], keep: &[Variable]) -> Result<Table, Stop> {
        let terms: Vec<Term> = tables.iter().map(Term::from).collect();
        Kernel { states: &self.states, control: self.control }.sum(&terms, keep)
    }

    /// Multiplies by a table that was just made.
    fn push(&mut self, table: Table) -> Result<(), Stop> {
        self.scale.book(&table);
        self.insert(table)
    }

    fn insert(&mut self, mut table: Table) -> Result<(), Stop> {
        match table.scope[..] {
            [] => {}
            [variable] => {
                if let Some(earlier) = self.singles[variable].take() {
                    table = self.sum(&[earlier, table], &[variable])?;
                    self.scale.book(&table);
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
            self.remove(place);
            self.scale.allow(parts.error);
            self.slack -= parts.error;
            self.push(parts.single)?;
            return self.push(parts.rest);
        }
        if let Some(image) = inspect::bijection(table, &self.states) {
            return self.identify(table.scope[0], table.scope[1], image);
        }
        self.merge_nested(place)
    }

    fn restrict(&mut self, variable: Variable, kept: &[usize]) -> Result<(), Stop> {
        let mut restricted = Vec::new();
        for table in self.remove_all(variable) {
            self.control.check()?;
            restricted.push(table.restrict(&self.states, |other| (other == variable).then_some(kept)));
        }
        self.states[variable] = kept.len();
        restricted.into_iter().try_for_each(|table| self.push(table))
    }

    /// Replaces the variable that has fewer tables by the other.
    fn identify(
        &mut self,
        mut kept: Variable,
        mut gone: Variable,
        mut image: Vec<usize>,
    ) -> Result<(), Stop> {
        if self.degrees[gone] > self.degrees[kept] {
            (kept, gone) = (gone, kept);
            for (state, other) in image.clone().into_iter().enumerate() {
                image[other] = state;
            }
        }
        for table in self.remove_all(gone) {
            self.control.check()?;
            self.push(inspect::substitute(&table, &self.states, gone, kept, &image))?;
        }
        self.states[gone] = 1;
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
        self.push(self.sum(&tables, &tables[0].scope)?)
    }

    fn simplify_variable(&mut self, variable: Variable) -> Result<(), Stop> {
        let single = self.singles[variable].as_ref();
        if let Some((_, kept)) = single.and_then(|table| inspect::unsupported(table, &self.states)) {
            return self.restrict(variable, &kept);
        }
        let degree = self.degrees[variable];
        if degree > 2 || (degree == 0 && single.is_none()) {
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
        if degree < 2 || (neighbours.len() <= 2 && cheap) {
            let tables = self.remove_all(variable);
            let table = self.sum(&tables, &neighbours)?;
            self.states[variable] = 1;
            self.push(table)?;
        }
        Ok(())
    }

    /// Multiplies each variable's own table into its smallest other one.
    fn finish(mut self) -> Result<Network, Stop> {
        let mut guests: Vec<Vec<Table>> = self.tables.iter().map(|_| Vec::new()).collect();
        for variable in 0..self.states.len() {
            if let Some(single) = self.singles[variable].take() {
                let host =
                    self.places(variable).into_iter().min_by_key(|&place| self.table(place).values().len());
                guests[host.expect("a variable with no other table was summed out")].push(single);
            }
        }
        let mut tables = Vec::new();
        for (table, mut guests) in std::mem::take(&mut self.tables).into_iter().zip(guests) {
            let Some(mut table) = table else { continue };
            if !guests.is_empty() {
                let scope = table.scope.clone();
                guests.push(table);
                table = self.sum(&guests, &scope)?;
                self.scale.book(&table);
            }
            tables.push(table);
        }
        Ok(Network { states: self.states, tables, scale: self.scale })
    }
}
