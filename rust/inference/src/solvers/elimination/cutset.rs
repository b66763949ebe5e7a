//! What does not fit in memory is solved once for each joint state of a few variables, the cutset.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Stop};
use boundwise_tables::kernel::Reduce;
use boundwise_tables::table::{Scale, joint_states};

use super::Plan;
use crate::prepare::network::{Network, Role};

impl Plan {
    /// This plan, with a cutset if it needs one, unless it would pass either limit.
    pub fn within(
        mut self,
        network: &Network,
        memory: f64,
        work: f64,
        control: &Control,
    ) -> Result<Option<Self>, Stop> {
        // The cutset is eliminated last, so it must be maximised if anything is.
        let last = if network.has(Role::Maximised) { Reduce::Max } else { Reduce::Sum };
        while self.work <= work && self.cutset.len() < 32 {
            if self.fits(memory) {
                return Ok(Some(self));
            }
            let free = (0..self.load.len())
                .filter(|v| !self.cutset.contains(v) && network.roles[*v].reduce() == last);
            let Some(busiest) = free.max_by(|&a, &b| self.load[a].total_cmp(&self.load[b])) else { break };
            self.cutset.push(busiest);
            self = Self::conditioned(network, &self.sequence, self.cutset, control)?;
        }
        Ok(None)
    }

    /// The network's value.
    pub fn run(&self, network: &Network, control: &Control) -> Result<Scale, Stop> {
        Ok(self.solve(network, control)?.0)
    }

    /// The network's value, and an assignment whose maximised variables reach it. The others have state 0.
    pub fn solve(&self, network: &Network, control: &Control) -> Result<(Scale, Vec<usize>), Stop> {
        if self.cutset.is_empty() {
            return self.eliminate(network, control);
        }
        let (mut total, mut rounding, mut best) = (LOG_ZERO, 0.0f64, vec![0; network.states.len()]);
        let maximises = network.has(Role::Maximised);
        let cases = joint_states(&network.states, &self.cutset);
        for mut case in 0..cases as u64 {
            let mut part = Network { scale: Scale::default(), ..network.without_tables() };
            let mut fixed = vec![None; part.states.len()];
            for &variable in &self.cutset {
                let states = std::mem::replace(&mut part.states[variable], 1) as u64;
                fixed[variable] = Some([(case % states) as usize]);
                case /= states;
            }
            for table in &network.tables {
                let table =
                    table.restrict(&network.states, |variable| fixed[variable].as_ref().map(|at| &at[..]))?;
                // Even one with no variables left stays, as the calls go by number.
                part.scale.absorb(&table);
                part.tables.push(table);
            }
            let (value, assignment) = self.eliminate(&part, control)?;
            if !maximises {
                total = log_add(total, value.value());
            } else if value.value() > total {
                total = value.value();
                best = assignment
                    .into_iter()
                    .zip(fixed)
                    .map(|(state, fixed)| fixed.map_or(state, |at| at[0]))
                    .collect();
            }
            rounding = rounding.max(value.rounding());
        }
        let mut scale = network.scale;
        scale.multiply(total);
        // A sum is off by no more than its worst term, and each addition by under a quarter of any `rounding`.
        scale.allow(rounding * (1.0 + cases / 4.0));
        Ok((scale, best))
    }
}
