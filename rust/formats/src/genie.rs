//! The kinds of node that GeNIe's two formats, XDSL and DSL, share.

use boundwise_core::Result;
use boundwise_core::text::quote;
use boundwise_model::Variable;
use boundwise_model::gates::Gate;

use crate::network::{Network, Row};
use crate::source::{Name, Source};

pub enum Definition<'a> {
    Probabilities(Vec<f64>),
    /// The name of the one possible state in each row.
    Results(Vec<Name<'a>>),
    /// `strengths` lists each parent's states from the strongest to the one with no effect. `parameters` has
    /// a row for each of those, in that order, and then one for the leak. A row is the child's distribution
    /// if that cause alone acts, without the leak. The child's first state is its highest level.
    NoisyMax {
        strengths: Vec<f64>,
        parameters: Vec<f64>,
    },
}

pub fn define(
    source: &Source,
    network: &mut Network,
    name: &Name,
    parents: Vec<Variable>,
    definition: Definition,
    offset: usize,
) -> Result<()> {
    source.step()?;
    let child = network.resolve(name)?;
    match definition {
        Definition::NoisyMax { strengths, parameters } if !parents.is_empty() => {
            let gate = noisy_max(network, child, &parents, &strengths, &parameters)
                .map_err(|problem| source.error(offset, format!("{} {problem}", quote(&name.text))))?;
            network.define_gate(child, parents, gate, offset)
        }
        Definition::Probabilities(values) | Definition::NoisyMax { parameters: values, .. } => {
            let heading = network.heading(child, parents, name.offset)?;
            network.define(heading, values, offset)
        }
        Definition::Results(results) => {
            let heading = network.heading(child, parents, name.offset)?;
            let state = |name: &Name| {
                network
                    .find_state(child, &name.text)
                    .map(Row::Certain)
                    .ok_or_else(|| network.unknown_state(child, name))
            };
            let values = network.deterministic(&heading, results.iter().map(state), offset)?;
            network.define(heading, values, offset)
        }
    }
}

fn noisy_max(
    network: &Network,
    child: Variable,
    parents: &[Variable],
    strengths: &[f64],
    parameters: &[f64],
) -> std::result::Result<Gate, String> {
    let levels = network.states(child).len();
    let causes: usize = parents.iter().map(|&parent| network.states(parent).len()).sum();
    let needed = (causes + 1).saturating_mul(levels);
    if parameters.len() != needed {
        let count = parameters.len();
        return Err(format!(
            "has {count} parameters; {causes} parent states and a leak, with {levels} states each, need {needed}"
        ));
    }
    if !strengths.is_empty() && strengths.len() != causes {
        return Err(format!("has {} strengths; its parents have {causes} states", strengths.len()));
    }
    let (mut tables, mut first) = (Vec::new(), 0);
    for &parent in parents {
        let states = network.states(parent).len();
        let mut rows = vec![None; states];
        for rank in 0..states {
            let state = strengths.get(first + rank).copied().unwrap_or(rank as f64);
            if let Some(row) = rows.get_mut(state as usize).filter(|_| state.fract() == 0.0) {
                *row = Some(&parameters[(first + rank) * levels..][..levels]);
            }
        }
        let Some(rows) = rows.into_iter().collect::<Option<Vec<_>>>() else {
            let parent = network.describe(parent);
            return Err(format!("has strengths for {parent} that do not list each of its states once"));
        };
        tables.push(rows.concat());
        first += states;
    }
    Ok(Gate::NoisyMax { tables, leak: parameters[causes * levels..].to_vec(), descending: true })
}
