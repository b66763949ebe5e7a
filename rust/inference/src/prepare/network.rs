//! A model in log space with its evidence applied: what presolve, orders and elimination work on.
//!
//! Z is `scale` times the sum, over all joint states, of the product of the tables, each relative
//! to its peak. No table has an empty scope or an axis of one state.

use boundwise_core::{Control, Interval, Stop};

use crate::prepare::gates;
use boundwise_model::{Evidence, Factor, Finding, Model, Values, Variable};
use boundwise_tables::storage::Storage;
use boundwise_tables::table::{Scale, TABLE_BYTES, Table};

#[derive(Debug, Clone, Default)]
pub struct Network {
    /// The number of states of each variable; 1 for one that is observed or gone.
    pub states: Vec<usize>,
    pub tables: Vec<Table>,
    pub scale: Scale,
}

impl Network {
    /// Variables keep their numbers, and the helper variables of gates come after them.
    pub fn new(model: &Model, evidence: &Evidence, control: &Control) -> Result<Self, Stop> {
        let cardinalities = model.cardinalities();
        let mut network = Self { states: cardinalities.to_vec(), ..Self::default() };
        let mut fixed: Vec<Option<usize>> =
            cardinalities.iter().map(|&states| (states == 1).then_some(0)).collect();
        let mut likelihoods = Vec::new();
        for (variable, finding) in evidence {
            match finding {
                Finding::State(state) => (fixed[*variable], network.states[*variable]) = (Some(*state), 1),
                Finding::Likelihood(values) => likelihoods.push(Factor::table(vec![*variable], &values[..])),
            }
        }
        let unfolded = gates::unfold(model, &fixed, control)?;
        network.states.extend(unfolded.helpers);
        network.scale.allow(unfolded.rounding);
        for Factor { scope, values } in model.factors().iter().chain(&likelihoods).chain(&unfolded.tables) {
            control.check()?;
            let mut table = match values {
                Values::Plain(values) => Table::from_linear(scope.to_vec(), values),
                Values::Logs(logs) => {
                    let table = Table::new(scope.to_vec(), Storage::Heap(logs.to_vec()));
                    Table { rounding: 8.0 * f64::EPSILON * (table.magnitude() + 1.0), ..table }
                }
                Values::Gate(_) => continue,
            };
            if scope.iter().any(|&variable| fixed.get(variable).is_some_and(Option::is_some)) {
                network.scale.book(&table);
                table = table
                    .restrict(cardinalities, |variable| fixed[variable].as_ref().map(std::slice::from_ref));
            }
            network.push(table);
        }
        Ok(network)
    }

    /// Multiplies by a new table.
    pub fn push(&mut self, table: Table) {
        self.scale.book(&table);
        if !table.scope.is_empty() {
            self.tables.push(table);
        }
    }

    /// Bounds on ln Z from each table's largest and smallest entry alone.
    pub fn crude_bounds(&self) -> Interval {
        let mut upper = self.scale;
        for &states in &self.states {
            upper.multiply((states as f64).ln());
        }
        let mut lower = upper;
        for table in &self.tables {
            lower.multiply(table.values().iter().copied().fold(f64::INFINITY, f64::min) - table.peak());
        }
        Interval { lower: lower.interval().lower, upper: upper.interval().upper }
    }

    /// Splits into a constant and the connected components, whose variables are numbered afresh.
    pub fn into_components(self) -> (Scale, Vec<Self>) {
        let mut leader: Vec<Variable> = (0..self.states.len()).collect();
        for table in &self.tables {
            for pair in table.scope.windows(2) {
                let (a, b) = (find_root(&mut leader, pair[0]), find_root(&mut leader, pair[1]));
                leader[a.max(b)] = a.min(b);
            }
        }
        let mut components: Vec<Self> = Vec::new();
        let mut component_of = vec![usize::MAX; leader.len()];
        let mut renamed = vec![usize::MAX; leader.len()];
        for mut table in self.tables {
            let root = find_root(&mut leader, table.scope[0]);
            if component_of[root] == usize::MAX {
                component_of[root] = components.len();
                components.push(Self::default());
            }
            let component = &mut components[component_of[root]];
            for variable in &mut table.scope {
                if renamed[*variable] == usize::MAX {
                    renamed[*variable] = component.states.len();
                    component.states.push(self.states[*variable]);
                }
                *variable = renamed[*variable];
            }
            component.tables.push(table);
        }
        let mut scale = self.scale;
        for (&states, _) in self.states.iter().zip(renamed).filter(|(_, name)| *name == usize::MAX) {
            scale.multiply((states as f64).ln());
        }
        (scale, components)
    }

    /// The same network with only the variables that are in a table, numbered afresh.
    pub fn compacted(self) -> Self {
        let (scale, components) = self.into_components();
        let mut whole = Self { scale, ..Self::default() };
        for component in components {
            for mut table in component.tables {
                table.scope.iter_mut().for_each(|variable| *variable += whole.states.len());
                whole.tables.push(table);
            }
            whole.states.extend(component.states);
        }
        whole
    }

    pub fn entries(&self) -> usize {
        self.tables.iter().map(|table| table.values().len()).sum()
    }

    /// The memory that the tables take.
    pub fn bytes(&self) -> f64 {
        8.0 * self.entries() as f64 + TABLE_BYTES * self.tables.len() as f64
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
