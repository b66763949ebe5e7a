//! How large and how wide a model is, before and after presolve.

use boundwise_core::{Control, Stop, threads};

use super::run::exact_plan;
use crate::prepare::network::Network;
use crate::prepare::presolve::presolve;
use boundwise_model::{Evidence, Model};

pub struct Description {
    pub variables: usize,
    pub factors: usize,
    pub entries: usize,
    pub largest_domain: usize,
    pub components: usize,
    /// The induced width of the best order found, and the memory of exact elimination along it.
    pub width: usize,
    pub exact_bytes: f64,
}

/// The model with its evidence applied, and what presolve leaves of that.
pub fn describe(model: &Model, evidence: &Evidence, control: &Control) -> Result<[Description; 2], Stop> {
    let (before, after) = threads::join(
        || measure(Network::summed(model, evidence, false, control)?, control),
        || measure(presolve(Network::new(model, evidence, control)?, 0.0, control)?.0, control),
    );
    let entries = model.factors().iter().map(|factor| factor.size()).sum();
    let before = Description {
        variables: model.cardinalities().len(),
        factors: model.factors().len(),
        entries,
        largest_domain: model.cardinalities().iter().copied().max().unwrap_or(0),
        ..before?
    };
    Ok([before, after?])
}

fn measure(network: Network, control: &Control) -> Result<Description, Stop> {
    let network = network.compacted();
    let (plan, _) = exact_plan(&network, None, control)?;
    Ok(Description {
        variables: network.states.len(),
        factors: network.tables.len(),
        entries: network.entries(),
        largest_domain: network.states.iter().copied().max().unwrap_or(0),
        width: plan.width,
        exact_bytes: plan.bytes,
        components: network.into_components().1.len(),
    })
}
