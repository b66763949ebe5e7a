//! Overlapping regions: a certain upper bound on ln Z that cuts no table, and a proposal that matches it.
//!
//! Variables are put in a sampling order, and each gets a shield of a few earlier ones. The entropy of a
//! variable given all earlier ones is at most its entropy given its shield, and the bound here is the dual
//! of that relaxation (Globerson and Jaakkola 2007). Shields start small and grow where the bound loses most.

mod assignments;
mod bands;
mod graph;
mod growth;
mod inheritance;
mod ordered;
mod particles;
mod passes;
mod proposal;
mod tasks;
mod visits;
mod walk;

use std::sync::Arc;

use boundwise_core::random::Stream;
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::Variable;
use boundwise_tables::table::Scale;

use crate::prepare::network::Network;
use graph::RegionGraph;
use ordered::Ordered;
use passes::Pass;
pub use proposal::RegionProposal;

/// The most entries of a first region, unless one table has more.
const FIRST_ENTRIES: usize = 16;
/// Growing by stages needs more passes than this. With fewer, regions start with up to `FILLED_ENTRIES` entries,
/// if there are so many bytes for each region and for each entry.
const RUSHED_PASSES: f64 = 25.0;
const FILLED_ENTRIES: f64 = 64.0;
const FILLED_BYTES: f64 = 280.0;
const FILLED_ENTRY_BYTES: f64 = 10.0;
/// The most entries of a region that grows: one thread must get through it between two looks at the clock.
const MOST_REGION_ENTRIES: f64 = (1 << 20) as f64;
/// The threads' scratch space for the largest region may take about this many bytes for each entry.
const SCRATCH_BYTES: f64 = 2000.0;
/// One stage of growth adds this share to the entries, and at least so many for each variable. Choices that
/// are made in smaller steps are better informed.
const GROWTH: f64 = 0.7;
const LEAST_GROWTH: f64 = 8.0;
/// The passes that choosing and starting larger regions costs.
const GROWING_PASSES: f64 = 3.0;
/// The passes between two stages of growth, the fewest after the last, and the most that are of any use.
const STAGE_PASSES: f64 = 6.0;
const FINAL_PASSES: f64 = 14.0;
const MOST_PASSES: f64 = 300.0;
/// Where passes go in bands, one in so many is whole.
const WHOLE_EVERY: f64 = 32.0;
/// Temperatures in nats. Hot steps move messages far, but leave the bound too high by a share of the
/// temperature for each region. So each series of passes cools, and the last one cools furthest.
const START_TEMPERATURE: f64 = 0.3;
const HOT: f64 = 0.15;
const COOL: f64 = 0.05;
const COLD: f64 = 0.005;

/// Sees each bound on ln Z as it is found.
pub type Report<'a> = &'a mut dyn FnMut(Interval) -> Result<(), Stop>;

/// What one call may use. With infinite seconds, the clock steers nothing.
#[derive(Clone, Copy)]
pub struct Allowance {
    pub work: f64,
    pub seconds: f64,
    pub bytes: f64,
}

pub struct Regions {
    ordered: Ordered,
    ordered_bytes: f64,
    graph: RegionGraph,
    /// The bound that the present messages give, unless a pass was cut short.
    bound: Option<Scale>,
    /// Whether a pass up and down has been made on the present regions.
    has_beliefs: bool,
    /// The longest series of passes that the present shields have had.
    passes: f64,
    /// No shield is worth growing, or the memory that was offered then allowed no growth.
    full_at: f64,
    /// All counted work so far.
    pub spent: f64,
}

impl Regions {
    /// Whether particles can hold the states of a network.
    pub fn suits(network: &Network) -> bool {
        network.states.iter().all(|&states| states <= usize::from(u16::MAX))
    }

    /// About the work of one pass over the first regions of a network, and their memory.
    pub fn first_cost(network: &Network) -> (f64, f64) {
        let (tables, entries) = (network.tables.len() as f64, network.entries() as f64);
        (900.0 * tables + 10.0 * entries, Ordered::bytes(network) + 170.0 * tables + 6.0 * entries)
    }

    /// `sequence` is the sampling order. If the allowance is too small to grow the regions stage by stage, they
    /// start as large as it lets them.
    pub fn new(
        network: Arc<Network>,
        sequence: Vec<Variable>,
        allowance: Allowance,
        control: &Control,
    ) -> Result<Self, Stop> {
        let ((pass, _), ordered_bytes) = (Self::first_cost(&network), Ordered::bytes(&network));
        let ordered = Ordered::new(network, sequence, control)?;
        let mut shields = growth::first_shields(&ordered, FIRST_ENTRIES);
        if allowance.work < RUSHED_PASSES * pass {
            let each = (allowance.bytes - ordered_bytes) / shields.len() as f64;
            let entries = ((each - FILLED_BYTES) / FILLED_ENTRY_BYTES).clamp(1.0, FILLED_ENTRIES);
            growth::fill(&ordered, &mut shields, entries as usize, control)?;
        }
        let mut graph = RegionGraph::new(&ordered, &shields, control)?;
        graph.allocate();
        Ok(Self {
            spent: graph.work,
            ordered_bytes,
            ordered,
            graph,
            bound: None,
            has_beliefs: false,
            passes: 0.0,
            full_at: 0.0,
        })
    }

    pub fn bytes(&self) -> f64 {
        self.graph.bytes + self.ordered_bytes
    }

    /// The value of ln Z, if the regions have grown until they drop nothing.
    pub fn exact(&self) -> Option<Interval> {
        self.bound.filter(|_| self.graph.is_exact()).map(|bound| bound.interval())
    }

    /// Whether so much work and memory would take the bound any further.
    pub fn can_use(&self, work: f64, bytes: f64) -> bool {
        let passes = (work / self.graph.work).min(MOST_PASSES);
        self.can_grow(work, bytes) || passes > (2.0 * self.passes).max(2.0)
    }

    /// Grows the regions as far as the allowance goes, and tightens their bound with what is left of it.
    pub fn advance(&mut self, allowance: Allowance, control: &Control, report: Report) -> Result<(), Stop> {
        let (first, start, bytes) = (self.spent, control.seconds(), allowance.bytes);
        let left = |spent: f64| {
            let (used, seconds) = (spent - first, control.seconds() - start);
            let in_time = if used > 0.0 { used * (allowance.seconds / seconds - 1.0) } else { f64::INFINITY };
            (allowance.work - used).min(in_time)
        };
        loop {
            if !self.has_beliefs {
                self.pass(Pass::Start(START_TEMPERATURE), control, report)?;
            }
            if self.graph.is_exact() {
                return Ok(());
            }
            let settling = if self.passes == 0.0 { self.stage_passes() } else { 0.0 };
            if !self.can_grow(left(self.spent) - settling * self.graph.work, bytes) {
                return self.cool(MOST_PASSES, COLD, &left, control, report);
            }
            self.cool(settling, COOL, &left, control, report)?;
            self.grow(bytes, control)?;
        }
    }

    /// A certain lower bound, which is of use where the regions lose little in any state.
    pub fn lower_bound(&mut self, control: &Control) -> Result<f64, Stop> {
        // The main messages are then those of the lower bound, so the regions must settle before they grow.
        (self.bound, self.passes) = (None, 0.0);
        self.spent += 0.3 * self.graph.work;
        let bound = self.graph.pass_up(&self.ordered, Pass::Lower, control)?;
        Ok(self.scaled(bound).interval().lower)
    }

    /// The proposal that matches the last bound, if it fits in `bytes`.
    pub fn proposal(&mut self, bytes: f64, control: &Control) -> Result<Option<RegionProposal>, Stop> {
        let Some(bound) = self.bound.filter(|_| RegionProposal::bytes_for(&self.graph) <= bytes) else {
            return Ok(None);
        };
        self.spent += self.graph.work;
        RegionProposal::new(&self.graph, &self.ordered, bound, control).map(Some)
    }

    /// The logarithm of an unbiased estimate of Z, from one sample of the beliefs. It needs no proposal.
    pub fn weigh_one(&self, random: &mut Stream, control: &Control) -> Result<f64, Stop> {
        let (assignment, chance) = self.graph.draw(&self.ordered, random, control)?;
        Ok(self.ordered.network.value_at(&assignment) - chance.interval().upper)
    }

    /// A heavy assignment: each variable in turn takes the state that its region believes in most.
    pub fn decode(&self, control: &Control) -> Result<Vec<usize>, Stop> {
        self.graph.decode(&self.ordered, control)
    }

    /// Small regions are far from the model whatever their messages, so they get few passes.
    fn stage_passes(&self) -> f64 {
        (self.graph.entries() / self.ordered.states.len() as f64 / 5.0).floor().clamp(1.0, STAGE_PASSES)
    }

    fn extra_entries(&self) -> f64 {
        (GROWTH * self.graph.entries()).max(LEAST_GROWTH * self.ordered.states.len() as f64)
    }

    fn can_grow(&self, work: f64, bytes: f64) -> bool {
        let next = self.graph.work + 12.0 * self.extra_entries();
        let passes = GROWING_PASSES + FINAL_PASSES * self.stage_passes() / STAGE_PASSES;
        bytes > 1.5 * self.full_at && work >= passes * next
    }

    fn grow(&mut self, bytes: f64, control: &Control) -> Result<(), Stop> {
        // The proposal comes on top of the regions, and so do the old regions while the new ones are made.
        let needed =
            |graph: &RegionGraph| self.ordered_bytes + graph.bytes + RegionProposal::bytes_for(graph);
        let extra = self.extra_entries().min((bytes - needed(&self.graph)) / 22.0);
        let largest = (bytes / SCRATCH_BYTES).clamp(1024.0, MOST_REGION_ENTRIES) as usize;
        self.spent += (GROWING_PASSES - 1.0) * self.graph.work;
        let shields = match extra > 0.2 * self.extra_entries() {
            true => self.graph.wider_shields(&self.ordered, extra, largest, control)?,
            false => None,
        };
        let wider = shields.map(|shields| RegionGraph::new(&self.ordered, &shields, control)).transpose()?;
        let Some(mut wider) = wider.filter(|wider| needed(wider) <= bytes) else {
            self.full_at = bytes;
            return Ok(());
        };
        wider.allocate();
        let old = std::mem::replace(&mut self.graph, wider);
        (self.bound, self.has_beliefs, self.passes) = (None, false, 0.0);
        self.graph.inherit(&self.ordered, &old, control)
    }

    /// Makes up to `most` passes, or as many as the work that is `left` allows, and ends at temperature `last`.
    fn cool(
        &mut self,
        most: f64,
        last: f64,
        left: &dyn Fn(f64) -> f64,
        control: &Control,
        report: Report,
    ) -> Result<(), Stop> {
        let (mut temperature, mut done) = (HOT, 0.0);
        while done < most {
            let passes = (left(self.spent) / self.graph.work).round().clamp(1.0, most - done);
            temperature *= (last / temperature).powf(passes.recip());
            // A bound is needed at the end of the last series. A few on the way show progress, and save it from a deadline.
            let is_whole = (last == COLD && passes == 1.0) || done % WHOLE_EVERY == WHOLE_EVERY - 1.0;
            if is_whole || !self.graph.wiring.tasks.has_bands() {
                self.pass(Pass::Tighten(temperature), control, report)?;
            } else {
                (self.bound, self.spent) = (None, self.spent + self.graph.work);
                self.graph.pass_in_bands(&self.ordered, Pass::Tighten(temperature), control)?;
            }
            done += 1.0;
            if passes == 1.0 {
                break;
            }
        }
        self.passes = self.passes.max(done);
        Ok(())
    }

    fn pass(&mut self, pass: Pass, control: &Control, report: Report) -> Result<(), Stop> {
        self.bound = None;
        self.spent += self.graph.work;
        let bound = self.graph.pass_up(&self.ordered, pass, control)?;
        let bound = self.scaled(bound);
        report(Interval::at_most(bound.interval().upper))?;
        self.graph.pass_down(&self.ordered, if matches!(pass, Pass::Start(_)) { 2 } else { 1 }, control)?;
        (self.bound, self.has_beliefs) = (Some(bound), true);
        Ok(())
    }

    fn scaled(&self, mut relative: Scale) -> Scale {
        relative.combine(self.ordered.network.scale);
        relative
    }
}

#[cfg(test)]
mod tests;
