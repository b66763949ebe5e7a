//! Draws blocks of samples for a run of method "sampling" in another process that has the same options.

use boundwise_core::{Control, Stop};
use boundwise_model::{Evidence, Model};

use super::run::simplified;
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::schedule::Options;
use crate::schedule::turns::Heuristic;
use crate::solvers::mini_buckets::MiniBuckets;
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::{Sampler, Summary};

pub struct Worker {
    proposal: Proposal,
    seed: u64,
}

impl Worker {
    pub fn new(
        model: &Model,
        evidence: &Evidence,
        options: &Options,
        control: &Control,
    ) -> Result<Self, Stop> {
        let (network, _) =
            simplified(Network::summed(model, evidence, options.presolve, control)?, options, control)?;
        let mut orders = OrderSearch::new(Graph::of(&network), control)?;
        let Heuristic { problem, bytes, work } =
            Heuristic::new(network.into(), &mut orders, options, control)?;
        let wmb = MiniBuckets::upper(&problem, options.budget(bytes, work), control, &mut |_| Ok(()))?;
        Ok(Self { proposal: Proposal::new(wmb, Combination::Mixture), seed: options.seed })
    }

    pub fn draw(&self, first: u64, sizes: &[usize], control: &Control) -> Vec<Summary> {
        Sampler { proposal: &self.proposal, tree: None, seed: self.seed, control }.draw(first, sizes)
    }
}
