//! A model in log space with its evidence applied: what presolve, orders and elimination work on.
//!
//! Its value is `scale` times the product of the tables, each relative to its peak, summed or maximised
//! over each variable as its role says. No table has an empty scope or an axis of one state.

use boundwise_core::{Control, Interval, Stop};
use boundwise_model::{Evidence, Factor, Finding, Model, Values, Variable};
use boundwise_tables::kernel::Reduce;
use boundwise_tables::table::{Scale, Selection, TABLE_BYTES, Table};
use serde::{Deserialize, Serialize};

use super::gates;

/// What a question does with a variable. Sums are taken first, and maxima of those sums.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    Summed,
    Maximised,
    /// Summed, but its marginal is wanted, so presolve must leave it in.
    Kept,
}

impl Role {
    pub fn reduce(self) -> Reduce {
        if self == Self::Maximised { Reduce::Max } else { Reduce::Sum }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Network {
    /// The number of states of each variable; 1 for one that is observed or gone.
    pub states: Vec<usize>,
    pub roles: Vec<Role>,
    /// Each variable's number in the model.
    pub origins: Vec<Variable>,
    pub tables: Vec<Table>,
    pub scale: Scale,
}

impl Network {
    /// The whole model, with all its variables summed.
    pub fn new(model: &Model, evidence: &Evidence, control: &Control) -> Result<Self, Stop> {
        Self::summed(model, evidence, true, control)
    }

    /// [`Self::new`], where gates are only simplified and searched for if `presolve` is set.
    pub fn summed(
        model: &Model,
        evidence: &Evidence,
        presolve: bool,
        control: &Control,
    ) -> Result<Self, Stop> {
        let (factors, count) = (Vec::from_iter(0..model.factors().len()), model.cardinalities().len());
        Self::build(model, evidence, &factors, vec![Role::Summed; count], presolve, control)
    }

    /// Some of the model's factors. Variables keep their numbers, and the helpers of gates come after them.
    /// Gates are simplified while they are whole, which may sum out some of the summed variables.
    pub fn of_factors(
        model: &Model,
        evidence: &Evidence,
        factors: &[usize],
        roles: Vec<Role>,
        control: &Control,
    ) -> Result<Self, Stop> {
        Self::build(model, evidence, factors, roles, true, control)
    }

    /// Without `presolve`, no variable is summed out and no table is replaced.
    pub fn build(
        model: &Model,
        evidence: &Evidence,
        factors: &[usize],
        roles: Vec<Role>,
        presolve: bool,
        control: &Control,
    ) -> Result<Self, Stop> {
        let cardinalities = model.cardinalities();
        let mut network = Self { states: cardinalities.to_vec(), roles, ..Self::default() };
        let mut fixed: Vec<Option<usize>> =
            cardinalities.iter().map(|&states| (states == 1).then_some(0)).collect();
        let mut likelihoods = Vec::new();
        for (variable, finding) in evidence {
            match finding {
                Finding::State(state) => (fixed[*variable], network.states[*variable]) = (Some(*state), 1),
                Finding::Likelihood(values) => likelihoods.push(Factor::table(vec![*variable], &values[..])),
            }
        }
        let own: Vec<&Factor> =
            factors.iter().map(|&index| &model.factors()[index]).chain(&likelihoods).collect();
        let request = gates::Request {
            factors: &own,
            cardinalities,
            fixed: &fixed,
            is_summed: &|variable| network.roles[variable] == Role::Summed,
            is_maximised: &|variable| network.roles[variable] == Role::Maximised,
            presolve,
        };
        let unfolded = gates::unfold(&request, control)?;
        unfolded.gone.iter().for_each(|&variable| network.states[variable] = 1);
        // A helper that the model's variables fix has one state with mass, so its maximum is its sum.
        let all_are_maximised =
            (0..fixed.len()).all(|v| fixed[v].is_some() || network.roles[v] == Role::Maximised);
        let role = |&is_function: &bool| {
            if is_function && all_are_maximised { Role::Maximised } else { Role::Summed }
        };
        network.roles.extend(unfolded.is_function.iter().map(role));
        network.states.extend(&unfolded.helpers);
        network.origins = (0..network.states.len()).collect();
        network.scale.allow(unfolded.rounding);
        let sizes = [cardinalities, &unfolded.helpers].concat();
        let kept = |variable: Variable| fixed.get(variable)?.as_ref().map(std::slice::from_ref);
        let mut replaced = unfolded.replaced.iter().peekable();
        let left = own.iter().enumerate().filter(|(place, _)| replaced.next_if_eq(&place).is_none());
        for Factor { scope, values } in left.map(|(_, factor)| *factor).chain(&unfolded.tables) {
            control.check()?;
            let axes = || Selection::of_states(&sizes, scope, kept);
            network.push(match values {
                Values::Plain(values) if scope.iter().all(|&v| kept(v).is_none()) => {
                    Table::from_linear(scope.to_vec(), values)?
                }
                Values::Plain(values) => Table::select_linear(values, &axes())?,
                Values::Logs(logs) => Table::select_logs(logs, &axes())?,
                Values::Gate(_) => continue,
            });
        }
        network.cover_kept_variables()?;
        Ok(network)
    }

    /// Gives a flat table to each kept variable that is in none, so that it has a marginal like the others.
    fn cover_kept_variables(&mut self) -> Result<(), Stop> {
        let mut is_bare: Vec<bool> = self.roles.iter().map(|&role| role == Role::Kept).collect();
        self.tables.iter().flat_map(|table| &table.scope).for_each(|&variable| is_bare[variable] = false);
        for variable in (0..is_bare.len()).filter(|&variable| is_bare[variable] && self.states[variable] > 1)
        {
            self.tables.push(Table::from_linear(vec![variable], &vec![1.0; self.states[variable]])?);
        }
        Ok(())
    }

    /// The same variables and scale.
    pub fn without_tables(&self) -> Self {
        let Self { states, roles, origins, scale, .. } = self;
        Self {
            states: states.clone(),
            roles: roles.clone(),
            origins: origins.clone(),
            tables: Vec::new(),
            scale: *scale,
        }
    }

    /// The network with some variables cut down to the states that `kept` lists for them.
    pub fn restricted<'a>(
        &self,
        kept: impl Fn(Variable) -> Option<&'a [usize]>,
        control: &Control,
    ) -> Result<Self, Stop> {
        let mut part = self.without_tables();
        for (variable, states) in part.states.iter_mut().enumerate() {
            *states = kept(variable).map_or(*states, <[usize]>::len);
        }
        for table in &self.tables {
            control.check()?;
            part.push(table.restrict(&self.states, &kept)?);
        }
        Ok(part)
    }

    /// A lower bound on the logarithm of the product at one assignment, which is exact up to rounding.
    pub fn value_at(&self, assignment: &[usize]) -> f64 {
        let mut value = self.scale;
        self.tables.iter().for_each(|table| value.multiply(table.at(&self.states, assignment)));
        value.interval().lower
    }

    /// Whether its value is all that is wanted: no assignment, and no marginal.
    pub fn only_sums(&self) -> bool {
        self.roles.iter().all(|&role| role == Role::Summed)
    }

    pub fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }

    /// Multiplies by a new table.
    pub fn push(&mut self, table: Table) {
        self.scale.absorb(&table);
        if !table.scope.is_empty() {
            self.tables.push(table);
        }
    }

    /// The logarithm of what a variable contributes if no table depends on it.
    fn free_value(&self, variable: Variable) -> f64 {
        if self.roles[variable] == Role::Maximised { 0.0 } else { (self.states[variable] as f64).ln() }
    }

    /// Bounds on the logarithm of the value, from each table's largest and smallest entry alone.
    pub fn crude_bounds(&self) -> Interval {
        let mut upper = self.scale;
        (0..self.states.len()).for_each(|variable| upper.multiply(self.free_value(variable)));
        let mut lower = upper;
        for table in &self.tables {
            lower.multiply(table.values().iter().copied().fold(f64::INFINITY, f64::min) - table.peak());
        }
        Interval { lower: lower.interval().lower, upper: upper.interval().upper }
    }

    /// Splits into a constant and the connected components, whose variables are numbered afresh.
    pub fn into_components(self) -> (Scale, Vec<Self>) {
        let mut leader: Vec<Variable> = (0..self.states.len()).collect();
        for pair in self.tables.iter().flat_map(|table| table.scope.windows(2)) {
            let (a, b) = (find_root(&mut leader, pair[0]), find_root(&mut leader, pair[1]));
            leader[a.max(b)] = a.min(b);
        }
        self.into_groups(|variable| find_root(&mut leader, variable))
    }

    /// The same network with only the variables that are in a table, numbered afresh.
    pub fn compacted(self) -> Self {
        let (scale, mut groups) = self.into_groups(|_| 0);
        Self { scale, ..groups.pop().unwrap_or_default() }
    }

    /// Puts each table with the others whose first variables have the same leader.
    fn into_groups(mut self, mut leader: impl FnMut(Variable) -> Variable) -> (Scale, Vec<Self>) {
        let mut groups: Vec<Self> = Vec::new();
        let (mut group_of, mut renamed) = (vec![None; self.states.len()], vec![None; self.states.len()]);
        for mut table in std::mem::take(&mut self.tables) {
            let index = *group_of[leader(table.scope[0])].get_or_insert(groups.len());
            groups.resize_with(groups.len().max(index + 1), Self::default);
            let group = &mut groups[index];
            for variable in &mut table.scope {
                *variable = *renamed[*variable].get_or_insert_with(|| {
                    group.states.push(self.states[*variable]);
                    group.roles.push(self.roles[*variable]);
                    group.origins.push(self.origins[*variable]);
                    group.states.len() - 1
                });
            }
            group.tables.push(table);
        }
        for variable in (0..renamed.len()).filter(|&variable| renamed[variable].is_none()) {
            self.scale.multiply(self.free_value(variable));
        }
        (self.scale, groups)
    }

    pub fn entries(&self) -> usize {
        self.tables.iter().map(|table| table.values().len()).sum()
    }

    /// The memory that the tables take.
    pub fn bytes(&self) -> f64 {
        8.0 * self.entries() as f64 + TABLE_BYTES * self.tables.len() as f64
    }

    /// The memory that presolve needs: the tables, and a copy of the largest while it is changed.
    pub fn bytes_to_simplify(&self) -> f64 {
        self.bytes() + 8.0 * self.tables.iter().map(|table| table.values().len()).max().unwrap_or(0) as f64
    }

    /// The tables that each variable is in.
    pub fn incidence(&self) -> Vec<Vec<usize>> {
        let mut incident = vec![Vec::new(); self.states.len()];
        for (index, table) in self.tables.iter().enumerate() {
            for &variable in &table.scope {
                incident[variable].push(index);
            }
        }
        incident
    }
}

/// The root of a union-find forest, halving the path on the way.
pub(crate) fn find_root(leader: &mut [usize], mut member: usize) -> usize {
    while leader[member] != member {
        leader[member] = leader[leader[member]];
        member = leader[member];
    }
    member
}
