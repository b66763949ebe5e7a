//! Names of variables and states. No two variables share one, nor two states of one variable.

use std::collections::{HashMap, HashSet};

use boundwise_core::text::quote;
use boundwise_core::{Error, Result};

use super::Variable;

/// A model may name its variables, their states, both or neither.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Names {
    variables: Option<Vec<String>>,
    states: Option<Vec<Vec<String>>>,
    indices: HashMap<String, Variable>,
}

impl Names {
    pub fn new(
        cardinalities: &[usize],
        variables: Option<Vec<String>>,
        states: Option<Vec<Vec<String>>>,
    ) -> Result<Self> {
        let fail = |message: String| Err(Error::Model(message));
        let count = cardinalities.len();
        if let Some(given) = variables.as_ref().map(Vec::len).filter(|&given| given != count) {
            return fail(format!("there are {given} names for {count} variables"));
        }
        if let Some(given) = states.as_ref().map(Vec::len).filter(|&given| given != count) {
            return fail(format!("there are {given} lists of states for {count} variables"));
        }
        let mut indices = HashMap::with_capacity(variables.as_ref().map_or(0, Vec::len));
        for (variable, name) in variables.iter().flatten().enumerate() {
            if indices.insert(name.clone(), variable).is_some() {
                return fail(format!("two variables are named {}", quote(name)));
            }
        }
        for (variable, (names, &needed)) in states.iter().flatten().zip(cardinalities).enumerate() {
            let owner =
                || variables.as_ref().map_or(format!("variable {variable}"), |all| quote(&all[variable]));
            if names.len() != needed {
                return fail(format!("{} has {needed} states and {} state names", owner(), names.len()));
            }
            if let Some(name) = Self::repeated(names) {
                return fail(format!("{} has two states named {}", owner(), quote(name)));
            }
        }
        Ok(Self { variables, states, indices })
    }

    /// The first name that comes twice.
    pub fn repeated<Name: AsRef<str>>(names: &[Name]) -> Option<&str> {
        let mut each = names.iter().map(AsRef::as_ref);
        if names.len() <= 8 {
            let seen =
                |(index, name): &(usize, &str)| names[..*index].iter().any(|old| old.as_ref() == *name);
            return each.enumerate().find(seen).map(|(_, name)| name);
        }
        let mut seen = HashSet::with_capacity(names.len());
        each.find(|&name| !seen.insert(name))
    }

    pub fn variables(&self) -> Option<&[String]> {
        self.variables.as_deref()
    }

    pub fn variable(&self, variable: Variable) -> Option<&str> {
        Some(self.variables.as_ref()?.get(variable)?)
    }

    pub fn all_states(&self) -> Option<&[Vec<String>]> {
        self.states.as_deref()
    }

    pub fn states(&self, variable: Variable) -> Option<&[String]> {
        Some(self.states.as_ref()?.get(variable)?)
    }

    /// The variable with this name.
    pub fn find(&self, name: &str) -> Option<Variable> {
        self.indices.get(name).copied()
    }
}
