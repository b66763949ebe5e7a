//! Single assignments, read straight from the beliefs of the regions.

use boundwise_core::random::Stream;
use boundwise_core::{Control, Stop};
use boundwise_tables::table::Scale;
use rand::RngExt;

use super::graph::RegionGraph;
use super::ordered::Ordered;

impl RegionGraph {
    /// A sample, and the logarithm of its chance. No belief is zero, so every assignment has some.
    pub fn draw(
        &self,
        ordered: &Ordered,
        random: &mut Stream,
        control: &Control,
    ) -> Result<(Vec<usize>, Scale), Stop> {
        let mut chance = Scale::default();
        let assignment = self.assign(ordered, control, |beliefs| {
            let total: f64 = beliefs.iter().sum();
            let mut rest = random.random::<f64>() * total;
            let is_reached = |belief: &f64| {
                rest -= belief;
                rest < 0.0
            };
            let state = beliefs.iter().position(is_reached).unwrap_or(beliefs.len() - 1);
            chance.multiply((beliefs[state] / total).ln());
            state
        })?;
        Ok((assignment, chance))
    }

    pub fn decode(&self, ordered: &Ordered, control: &Control) -> Result<Vec<usize>, Stop> {
        self.assign(ordered, control, |beliefs| {
            (0..beliefs.len()).max_by(|&a, &b| beliefs[a].total_cmp(&beliefs[b])).unwrap_or(0)
        })
    }

    /// Lets `choose` pick each variable's state from numbers in proportion to its beliefs given its shield.
    fn assign(
        &self,
        ordered: &Ordered,
        control: &Control,
        mut choose: impl FnMut(&[f64]) -> usize,
    ) -> Result<Vec<usize>, Stop> {
        let Ordered { sequence, states, .. } = ordered;
        let (mut chosen, mut beliefs) = (vec![0; states.len()], Vec::new());
        for (count, region) in self.regions.iter().rev().filter(|region| region.table.is_none()).enumerate() {
            if count.is_multiple_of(4096) {
                control.check()?;
            }
            let given = |place, &variable: &u32| {
                place * states[variable as usize] as usize + chosen[variable as usize]
            };
            let column = region.conditional[region.shield().iter().fold(0, given)..].iter();
            beliefs.clear();
            beliefs.extend(column.step_by(region.shield_size()).map(|&belief| f64::from(belief)));
            chosen[region.axes[0] as usize] = choose(&beliefs);
        }
        let mut assignment = vec![0; states.len()];
        sequence.iter().zip(chosen).for_each(|(&variable, state)| assignment[variable] = state);
        Ok(assignment)
    }
}
