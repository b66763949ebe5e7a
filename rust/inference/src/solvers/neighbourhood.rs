//! Exact answers near one assignment: most variables are set free, but enough stay fixed that the rest
//! can be eliminated exactly.

use boundwise_core::{Control, Interval, Stop};
use boundwise_model::Variable;

use super::elimination::Plan;
use crate::prepare::buckets::{BucketTree, Limit};
use crate::prepare::network::Network;
use crate::prepare::order::Ranks;

/// The network with the variables fixed whose buckets would otherwise pass `entries`.
fn thinned(
    network: &Network,
    sequence: &[Variable],
    assignment: &[usize],
    entries: f64,
    control: &Control,
) -> Result<Network, Stop> {
    let ranks = Ranks::new(&network.states, sequence);
    let tree = BucketTree::new(&network.tables, &ranks, Some(Limit { entries, ibound: None }), control)?;
    let mut is_fixed = vec![false; network.states.len()];
    for pair in tree.buckets.windows(2).filter(|pair| pair[0].eliminated() == pair[1].eliminated()) {
        is_fixed[ranks.variable(pair[0].eliminated()[0])] = true;
    }
    network.restricted(|variable| is_fixed[variable].then(|| &assignment[variable..=variable]), control)
}

/// A lower bound on ln Z: the mass of as many assignments around this one as `bytes` and `work` allow.
pub fn mass_around(
    network: &Network,
    sequence: &[Variable],
    assignment: &[usize],
    (bytes, work): (f64, f64),
    control: &Control,
) -> Result<Interval, Stop> {
    let entries = (work / network.states.len() as f64).min(bytes / 256.0);
    let part = thinned(network, sequence, assignment, entries, control)?;
    Ok(Interval::at_least(Plan::new(&part, sequence, control)?.run(&part, control)?.interval().lower))
}
