//! The default method: solves the cheap components outright, and gives turns to the others.
//!
//! Each hard component has its own interval, with an equal share of the risk, so that their errors
//! add where sampling them together would multiply them.

use boundwise_core::random::subseed;
use boundwise_core::{Control, Stop};
use rayon::prelude::*;

use super::component::{Component, Turn};
use super::progress::Knowledge;
use super::{Options, Progress};
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::presolve;
use crate::solvers::elimination::Plan;
use boundwise_tables::kernel;
use boundwise_tables::table::Scale;

/// Counted work up to which a component is solved before anything else is tried.
const TRIVIAL_WORK: f64 = 1e7;
/// Counted work that an exact answer is always worth.
const EXACT_WORK: f64 = 4e7;
/// The share of the tolerance that presolve may spend on a component with more entries than this.
const SLACK_ENTRIES: f64 = 1e10;
const SLACK_SHARE: f64 = 0.02;
/// The memory for each table in the search for orders, in loopy beliefs and in a guide's levels.
const SIDE_BYTES: f64 = 700.0;

/// Z is the constant times the Z of each hard component.
struct Parts {
    constant: Scale,
    hard: Vec<(Network, OrderSearch)>,
}

impl Parts {
    fn add(&mut self, network: Network, options: &Options, control: &Control) -> Result<(), Stop> {
        let (scale, components) = network.into_components();
        self.constant.combine(scale);
        let triage = |network: Network| {
            let orders = OrderSearch::new(Graph::of(&network), control)?;
            // Many may run at once.
            let memory = options.memory / 64.0;
            let work = TRIVIAL_WORK + kernel::work(0.0) * network.states.len() as f64;
            Ok(match exact_plan(&network, &orders, options, memory, work, control)? {
                Some(plan) => Ok(plan.run(&network, control)?),
                None => Err((network, orders)),
            })
        };
        for part in components.into_par_iter().map(triage).collect::<Result<Vec<_>, Stop>>()? {
            match part {
                Ok(value) => self.constant.combine(value),
                Err(hard) => self.hard.push(hard),
            }
        }
        Ok(())
    }
}

/// A plan for the best order so far, if one keeps to the i-bound, the memory and the work.
pub fn exact_plan(
    network: &Network,
    orders: &OrderSearch,
    options: &Options,
    memory: f64,
    work: f64,
    control: &Control,
) -> Result<Option<Plan>, Stop> {
    if kernel::tiled::ENTRY_WORK * orders.best().entries > 2.0 * work {
        return Ok(None);
    }
    let plan = Plan::new(network, &orders.best().sequence, control)?;
    if options.ibound.is_some_and(|most| plan.width > most) {
        return Ok(None);
    }
    plan.within(network, memory, work, control)
}

pub fn run(
    network: Network,
    options: &Options,
    control: &Control,
    progress: &mut Progress,
) -> Result<(), Stop> {
    let mut parts = Parts { constant: Scale::default(), hard: Vec::new() };
    parts.add(network, options, control)?;
    let mut has_slack = false;
    let slack = SLACK_SHARE * options.tolerance.min(0.01) / parts.hard.len() as f64;
    for (network, orders) in std::mem::take(&mut parts.hard) {
        // Files round their numbers, so rows that should sum to one and drop out do not quite.
        if options.presolve && slack > 0.0 && orders.best().entries > SLACK_ENTRIES {
            let simpler = presolve(network.clone(), slack, control)?.compacted();
            if 10 * simpler.states.len() < 9 * network.states.len() {
                has_slack = true;
                parts.add(simpler, options, control)?;
                continue;
            }
        }
        parts.hard.push((network, orders));
    }
    let bytes = |network: &Network| network.bytes() + SIDE_BYTES * network.tables.len() as f64;
    let (count, held) = (parts.hard.len(), parts.hard.iter().map(|(network, _)| bytes(network)).sum());
    let risk = (1.0 - options.confidence) / count as f64;
    let component =
        |((network, orders), index)| Component::new(network, orders, risk, subseed(options.seed, index));
    let mut run = Run {
        components: parts.hard.into_iter().zip(0..).map(component).collect(),
        constant: Knowledge {
            estimate: Some(parts.constant.value()),
            ..Knowledge::certainly(parts.constant.interval())
        },
        memory: options.spare_memory(held),
        options,
        control,
    };
    let stopped = if parts.constant.is_zero() { Ok(()) } else { run.take_turns(progress) };
    match stopped {
        Err(Stop::Tolerance | Stop::Samples) if run.finish_exactly() == Ok(true) => {}
        stopped => stopped?,
    }
    let total = run.total(None);
    if has_slack && !parts.constant.is_zero() {
        progress.update(Knowledge { probable: total.certain, ..total })
    } else {
        Err(progress.exact(total.certain))
    }
}

struct Run<'a> {
    components: Vec<Component>,
    constant: Knowledge,
    memory: f64,
    options: &'a Options,
    control: &'a Control,
}

impl Run<'_> {
    fn total(&self, without: Option<usize>) -> Knowledge {
        let others = self.components.iter().enumerate().filter(|(index, _)| Some(*index) != without);
        others.fold(self.constant, |total, (_, component)| total.times(component.known))
    }

    /// Returns once every component is solved.
    fn take_turns(&mut self, progress: &mut Progress) -> Result<(), Stop> {
        let mut last = 0;
        while self.components.iter().any(|component| !component.is_solved) {
            let open = |component: &Component| !component.is_solved && !component.is_spent(self.options);
            // The one with the most width left for the work that its next turn takes.
            let promise =
                |component: &Component| component.known.interval().width().min(1e3) / component.budget;
            let candidates = self.components.iter().enumerate().filter(|(_, component)| open(component));
            let sharing = candidates.clone().count() as f64;
            let (index, _) =
                candidates.max_by(|a, b| promise(a.1).total_cmp(&promise(b.1))).ok_or(Stop::Samples)?;
            if index != last {
                self.components[last].release();
                last = index;
            }
            let (others, tolerance) = (self.total(Some(index)), self.options.tolerance);
            let mut turn = Turn {
                options: self.options,
                control: self.control,
                memory: self.memory,
                tolerance: (tolerance - others.interval().width()).max(0.9 * tolerance / sharing),
                time_share: sharing.recip(),
                report: &mut |known| progress.update(others.times(known)),
            };
            self.components[index].take_turn(&mut turn)?;
        }
        Ok(())
    }

    /// Solves all that is left, if that is cheap or takes no more than the work so far.
    fn finish_exactly(&mut self) -> Result<bool, Stop> {
        let mut work = self.components.iter().map(|component| component.spent).sum::<f64>().max(EXACT_WORK);
        let mut plans = Vec::new();
        for component in self.components.iter_mut().filter(|component| !component.is_solved) {
            let Some(plan) = component.exact_plan(self.options, self.memory, work, self.control)? else {
                return Ok(false);
            };
            work -= plan.work;
            plans.push((component, plan));
        }
        plans.iter_mut().for_each(|(component, _)| component.release());
        plans.into_iter().try_for_each(|(component, plan)| component.solve(&plan, self.control))?;
        Ok(true)
    }
}
