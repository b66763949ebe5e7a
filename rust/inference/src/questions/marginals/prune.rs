//! The part of presolve that keeps every marginal: states that zeros rule out are removed, and
//! variables that a table does not couple are split off. Nothing is summed out.

use std::collections::VecDeque;
use std::sync::Arc;

use boundwise_core::Control;

use crate::prepare::network::Network;
use crate::prepare::presolve::inspect;
use crate::prepare::query::{Halt, impossible};
use boundwise_model::{Model, Variable};

/// Differences between logarithms up to this count as rounding. They still widen the bounds.
const ROUNDING: f64 = 1e-14;

pub(super) struct Pruned {
    /// Every variable has two states or more, and is in some table.
    pub network: Arc<Network>,
    /// For each variable of the model: its number in the network, unless it has one state left.
    pub numbers: Vec<Option<Variable>>,
    /// For each variable of the model: the states that are left.
    pub kept: Vec<Vec<usize>>,
    states: Vec<usize>,
}

impl Pruned {
    pub fn new(model: &Model, control: &Control) -> Result<Self, Halt> {
        let network = Network::new(model, &[], control)?;
        let mut incident = network.incidence();
        let Network { mut states, mut tables, mut scale } = network;
        let mut kept: Vec<Vec<usize>> = states.iter().map(|&states| (0..states).collect()).collect();
        let mut queue: VecDeque<usize> = (0..tables.len()).collect();
        let mut is_queued = vec![true; tables.len()];
        while let Some(index) = queue.pop_front().filter(|_| !scale.is_zero()) {
            control.check()?;
            is_queued[index] = false;
            let mut changed: Vec<usize> = Vec::new();
            if let Some((variable, supported)) = inspect::unsupported(&tables[index], &states) {
                changed.extend(incident[variable].iter().filter(|&&at| tables[at].scope.contains(&variable)));
                for &at in &changed {
                    control.check()?;
                    tables[at] = tables[at].restrict(&states, |v| (v == variable).then_some(&supported[..]));
                }
                states[variable] = supported.len();
                kept[variable] = supported.iter().map(|&state| kept[variable][state]).collect();
            } else if tables[index].scope.len() > 1
                && let Some(parts) = inspect::separate(&tables[index], &states, ROUNDING)
            {
                scale.allow(parts.error);
                changed = vec![index, tables.len()];
                incident[parts.single.scope[0]].push(tables.len());
                is_queued.push(false);
                tables[index] = parts.rest;
                tables.push(parts.single);
            }
            for at in changed {
                scale.book(&tables[at]);
                if !std::mem::replace(&mut is_queued[at], true) {
                    queue.push_back(at);
                }
            }
        }
        if scale.is_zero() {
            return Err(impossible().into());
        }
        let mut free = 0..;
        let numbers: Vec<_> =
            states.iter().map(|&states| if states > 1 { free.next() } else { None }).collect();
        states.retain(|&states| states > 1);
        tables.retain(|table| !table.scope.is_empty());
        for variable in tables.iter_mut().flat_map(|table| &mut table.scope) {
            *variable = numbers[*variable].expect("no table has an axis of one state");
        }
        let network = Arc::new(Network { states, tables, scale });
        Ok(Self { network, numbers, kept, states: model.cardinalities().to_vec() })
    }

    /// One value for each state of a variable in the model, from one for each state that is left.
    pub fn spread(&self, variable: Variable, values: &[f64], removed: f64) -> Vec<f64> {
        let mut all = vec![removed; self.states[variable]];
        self.kept[variable].iter().zip(values).for_each(|(&state, &value)| all[state] = value);
        all
    }
}
