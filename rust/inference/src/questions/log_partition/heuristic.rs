//! Mini-bucket bounds on both sides, and the method that makes nothing but those.

use std::sync::Arc;

use boundwise_core::{Control, Interval, Stop};

use super::{Options, Progress};
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::solvers::elimination::Plan;
use crate::solvers::mini_buckets::{Budget, Ordered, Side, Structure, Wmb};
use crate::solvers::proposal::{Guide, Proposal};
use crate::solvers::sampling::{Sampler, Summary};

/// Takes certain bounds as they are found.
pub type Report<'a> = &'a mut dyn FnMut(Interval) -> Result<(), Stop>;

impl Options {
    /// A budget in which a few passes fit after the first.
    pub(super) fn budget(&self, bytes: f64, work: f64) -> Budget {
        Budget { ibound: self.ibound, bytes, work, passes: 3.0 }
    }
}

/// The largest mini-buckets that the budget allows, tightened with the rest of it.
pub fn upper(problem: &Ordered, budget: Budget, control: &Control, report: Report) -> Result<Wmb, Stop> {
    let mut wmb = Wmb::new(problem, Structure::fitting(problem, budget, control)?, Side::Upper, control)?;
    if !wmb.is_exact() {
        report(Interval::at_most(wmb.bound()))?;
        wmb.tighten(budget.work, control, |bound| report(Interval::at_most(bound)))?;
    }
    Ok(wmb)
}

/// Reports lower bounds from negative weights, if there is memory for them.
pub fn lower(problem: &Ordered, budget: Budget, control: &Control, report: Report) -> Result<(), Stop> {
    let structure = Structure::fitting(problem, budget, control)?;
    if structure.bytes > budget.bytes {
        return Ok(());
    }
    let mut wmb = Wmb::new(problem, structure, Side::Lower, control)?;
    report(Interval::at_least(wmb.bound()))?;
    wmb.tighten(budget.work, control, |bound| report(Interval::at_least(bound)))
}

/// The lower bound of the best among a few fixed draws.
pub fn dive(guide: &Guide, control: &Control) -> Interval {
    let count = (2e7 / guide.path_work()).clamp(8.0, 256.0) as usize;
    let drawn = Sampler { guide, tree: None, seed: 0, control }.draw(0, &[count]);
    guide.absolute(Interval::at_least(Summary::of(&drawn).best))
}

/// The mass of all assignments that agree with this one wherever mini-buckets would be split.
pub fn around(
    problem: &Ordered,
    assignment: &[usize],
    budget: Budget,
    control: &Control,
) -> Result<Interval, Stop> {
    let Network { states, tables, scale } = &*problem.network;
    let mut part = Network { states: states.clone(), tables: Vec::new(), scale: *scale };
    let structure = Structure::fitting(problem, budget, control)?;
    structure
        .buckets
        .iter()
        .filter(|bucket| bucket.minis.len() > 1)
        .for_each(|bucket| part.states[bucket.variable] = 1);
    for table in tables {
        control.check()?;
        let is_fixed = |variable: usize| part.states[variable] == 1;
        part.push(
            table.restrict(states, |variable| is_fixed(variable).then(|| &assignment[variable..=variable])),
        );
    }
    let mass = Plan::new(&part, &problem.sequence, control)?.run(&part, control)?;
    Ok(Interval::at_least(mass.interval().lower))
}

/// Ever larger mini-buckets, until the memory or the i-bound allows no more and passes gain nothing.
pub fn ladder(
    network: Network,
    options: &Options,
    control: &Control,
    progress: &mut Progress,
) -> Result<(), Stop> {
    let bytes = options.spare_memory(network.bytes());
    let network = Arc::new(network);
    let mut orders = OrderSearch::new(Graph::of(&network), control)?;
    let mut work = 1e7;
    loop {
        orders.improve_in_proportion(0.2 * work, control)?;
        let problem = Ordered::raced(&network, &orders, options.budget(bytes, work), control)?;
        let mut wmb =
            upper(&problem, options.budget(bytes, work), control, &mut |bounds| progress.certain(bounds))?;
        if wmb.is_exact() {
            return Err(progress.exact(wmb.bound.interval()));
        }
        let is_last = !wmb.structure.could_grow;
        if is_last {
            wmb.tighten(f64::INFINITY, control, |bound| progress.certain(Interval::at_most(bound)))?;
        }
        progress.certain(dive(&Guide::new(wmb, Proposal::Product), control))?;
        lower(&problem, options.budget(bytes, work / 4.0), control, &mut |bounds| progress.certain(bounds))?;
        if is_last {
            return Ok(());
        }
        work *= 4.0;
    }
}
