//! Splits a network into its components, and solves the trivial ones side by side.

use boundwise_core::{Control, Stop, threads};
use boundwise_model::Variable;
use boundwise_tables::kernel;
use boundwise_tables::table::Scale;

use super::findings::Findings;
use super::options::Options;
use super::policy::POLICY;
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::{gains_from_slack, presolve};
use crate::solvers::slices::Slices;

/// The network's value is the constant times that of each hard component.
#[derive(Default)]
pub struct Components {
    pub constant: Scale,
    pub hard: Vec<Findings>,
    /// The best states of the maximised variables of the solved components, by their numbers in the model.
    pub states: Vec<(Variable, usize)>,
    pub work: f64,
}

impl Components {
    pub fn add(&mut self, network: Network, options: &Options, control: &Control) -> Result<(), Stop> {
        let (scale, components) = network.into_components();
        self.constant.combine(scale);
        let attempt = |network: Network| {
            let orders = OrderSearch::new(Graph::of(&network), control)?;
            let work = POLICY.trivial_work + kernel::work(0.0) * network.states.len() as f64;
            let limits = (options.memory / POLICY.trivial_at_once, work);
            let plan = Slices::affordable(&network, orders.best(), options.ibound, limits, control)?;
            let work = orders.spent + plan.as_ref().map_or(0.0, |plan| plan.work);
            let solution = plan.map(|plan| plan.solve(&network, 0..plan.count, control)).transpose()?;
            let named = |states: Vec<usize>| {
                network.origins.iter().copied().zip(states).filter(|pair| pair.1 > 0).collect()
            };
            let value: Option<(Scale, Vec<_>)> =
                solution.map(|piece| (piece.value(), named(piece.states.unwrap_or_default())));
            Ok((work, value.ok_or_else(|| Box::new(Findings::new(network, orders)))))
        };
        for (work, part) in threads::try_map(components, attempt)? {
            self.work += work;
            match part {
                Ok((value, states)) => {
                    self.constant.combine(value);
                    self.states.extend(states);
                }
                Err(hard) => self.hard.push(*hard),
            }
        }
        Ok(())
    }

    /// Spends a little of the tolerance on simplifying the largest components, and says whether it did.
    pub fn simplify_roughly(&mut self, options: &Options, control: &Control) -> Result<bool, Stop> {
        let slack =
            POLICY.slack_share * options.tolerance.min(POLICY.slack_tolerance) / self.hard.len() as f64;
        let mut has_slack = false;
        for part in std::mem::take(&mut self.hard) {
            if slack > 0.0
                && part.orders.best().entries > POLICY.slack_entries
                && gains_from_slack(&part.network, slack)
            {
                let simpler = presolve(Network::clone(&part.network), slack, control)?.0.compacted();
                if (simpler.states.len() as f64) < POLICY.slack_gain * part.network.states.len() as f64 {
                    has_slack = true;
                    self.add(simpler, options, control)?;
                    continue;
                }
            }
            self.hard.push(part);
        }
        Ok(has_slack)
    }
}
