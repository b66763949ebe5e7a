//! The record of what presolve did, which maps an answer on the small network back to the user's states.

use std::collections::HashMap;

use boundwise_model::Variable;
use boundwise_tables::table::Table;

pub(crate) enum Change {
    /// Of its `states`, the variable has those of `kept` left.
    Restricted { variable: Variable, states: usize, kept: Vec<usize> },
    /// `gone` has the state `image[s]` where `kept` has the state s.
    Merged { gone: Variable, kept: Variable, image: Vec<usize> },
    /// The variable was taken out of the product of these tables. A sum is recorded only for sampling.
    Eliminated { variable: Variable, states: usize, tables: Vec<Table> },
}

#[derive(Default)]
pub struct Undo {
    pub(crate) changes: Vec<Change>,
    /// For each variable that presolve was given: its number in the model, and its states at the end.
    pub(crate) origins: Vec<Variable>,
    pub(crate) states: Vec<usize>,
}

impl Undo {
    /// Takes a state of the small network for each variable of the model, with 0 for those that presolve
    /// took out, and turns those of the maximised variables into the model's states.
    pub fn restore(&self, assignment: &mut [usize]) {
        let mut own: Vec<usize> = self.origins.iter().map(|&origin| assignment[origin]).collect();
        let mut sizes = self.states.clone();
        for change in self.changes.iter().rev() {
            match *change {
                Change::Restricted { variable, states, ref kept } => {
                    (own[variable], sizes[variable]) = (kept[own[variable]], states);
                }
                Change::Merged { gone, kept, ref image } => {
                    (own[gone], sizes[gone]) = (image[own[kept]], image.len());
                }
                Change::Eliminated { variable, states, ref tables } => {
                    sizes[variable] = states;
                    let value = |state: usize| {
                        own[variable] = state;
                        (tables.iter().map(|table| table.at(&sizes, &own)).sum::<f64>(), state)
                    };
                    let best = (0..states).rev().map(value).max_by(|a, b| a.0.total_cmp(&b.0));
                    own[variable] = best.map_or(0, |(_, state)| state);
                }
            }
        }
        self.origins.iter().zip(own).for_each(|(&origin, state)| assignment[origin] = state);
    }

    /// The model's states that are left, for each of its variables that lost some.
    pub fn states_left(&self) -> HashMap<Variable, Vec<usize>> {
        let mut left: HashMap<Variable, Vec<usize>> = HashMap::new();
        for change in &self.changes {
            if let Change::Restricted { variable, states, kept } = change {
                let labels = left.entry(self.origins[*variable]).or_insert_with(|| (0..*states).collect());
                *labels = kept.iter().map(|&state| labels[state]).collect();
            }
        }
        left
    }
}
