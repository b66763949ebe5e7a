//! A run for a network's value, which can be paused: it picks the solvers for the method, and says why it ended.

use std::sync::Arc;

use boundwise_core::random::subseed;
use boundwise_core::{Control, Error, Interval, Stop};
use boundwise_tables::table::Scale;

use super::clauses;
use crate::prepare::formula::Formula;
use crate::prepare::gates::netlist::Netlist;
use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::{Undo, openings, presolve};
use crate::questions::refusal::too_large;
use crate::schedule::components::Components;
use crate::schedule::findings::{Findings, Knowledge};
use crate::schedule::policy::POLICY;
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Solvers};
use crate::schedule::turns::{
    Annealing, Bounding, Counting, DynamicSampling, Elimination, FirstAssignment, GrowingRegions, Ladder,
    MassAround, Neighbourhoods, Ordering, PartValue, RegionSampling, Relaxing, Resampling, Sampling,
    Tempering, circuit_solvers, risk_left, with_workers,
};
use crate::schedule::{Decision, Log, Method, Options, Total};
use crate::solvers::slices::Slices;

pub struct Outcome {
    pub total: Total,
    /// [`Stop::Exact`] if ln Z is known up to rounding.
    pub stopped: Stop,
    pub log: Log,
}

pub struct Run<'s> {
    pub scheduler: Scheduler<'s, Total>,
    /// Picks the solvers of each hard part in the default method, given its share of the risk and a seed.
    pub solvers: fn(&Network, f64, u64) -> Solvers<'s, Total>,
    /// The model as a circuit, if it is mostly gates. It must be set before the run starts.
    pub netlist: Option<Netlist>,
    /// Whether presolve has changed Z a little, so that solving what is left is not exact.
    has_slack: bool,
    refusal: Option<Error>,
}

/// The solvers of the default method for one hard part, whose interval may miss with probability `risk`.
pub fn default_solvers<'s>(network: &Network, risk: f64, seed: u64) -> Solvers<'s, Total> {
    let own_seed = |solver: u64| subseed(seed, u64::MAX - solver);
    let (regions_risk, runs_risk) = (POLICY.regions_risk * risk, POLICY.runs_risk * risk);
    let mut solvers: Solvers<Total> = vec![
        Box::new(Counting::default()),
        Box::new(Ordering::default()),
        Box::new(Elimination::default()),
        Box::new(Bounding::default()),
        Box::new(Sampling::new(risk - regions_risk - 2.0 * runs_risk, seed)),
        Box::new(FirstAssignment::default()),
        Box::new(Annealing::new(own_seed(0))),
        Box::new(Neighbourhoods::new(own_seed(1))),
        Box::new(Tempering::new(runs_risk, own_seed(2))),
        Box::new(Relaxing::default()),
    ];
    let mut regions: Solvers<Total> = vec![
        Box::new(GrowingRegions::new(runs_risk / 2.0, own_seed(5))),
        Box::new(Resampling::new(runs_risk / 2.0, own_seed(3))),
    ];
    // Summing around an assignment copies the part. If that is huge, the regions need the memory.
    if network.tables.len() as f64 <= POLICY.huge_tables {
        regions.push(Box::new(MassAround::default()));
    }
    regions.push(Box::new(RegionSampling::new(regions_risk, own_seed(4))));
    let place = if network.states.len() as f64 > POLICY.regions_go_first { 3 } else { solvers.len() };
    solvers.splice(place..place, regions);
    solvers
}

fn simplified(mut network: Network, options: &Options, control: &Control) -> Result<(Network, Undo), Stop> {
    let mut is_presolved = options.presolve;
    if is_presolved && network.tables.len() as f64 > POLICY.huge_tables {
        network.tables.retain(|table| table.range() > 0.0 || table.has_zeros());
        is_presolved = openings(&network) as f64 > POLICY.least_openings * network.states.len() as f64;
    }
    let (network, undo) =
        if is_presolved { presolve(network, 0.0, control)? } else { (network, Undo::default()) };
    Ok((network.compacted(), undo))
}

/// The plan of [`Method::Exact`], which searches for an order for up to about a second.
pub(super) fn exact_plan(
    network: &Network,
    time: Option<f64>,
    control: &Control,
) -> Result<(Slices, OrderSearch), Stop> {
    let effort =
        time.map_or(f64::INFINITY, |seconds| POLICY.exact_order_share * POLICY.nominal_rate * seconds);
    let mut orders = OrderSearch::new(Graph::of(network), control)?;
    orders.settle(effort.min(POLICY.exact_order_work), control)?;
    Ok((Slices::new(network, orders.best().sequence.clone(), Vec::new(), control)?, orders))
}

impl<'s> Run<'s> {
    pub fn new() -> Self {
        Self {
            scheduler: Scheduler::new(Total::new()),
            solvers: default_solvers,
            netlist: None,
            has_slack: false,
            refusal: None,
        }
    }

    /// Simplifies the network, whose ln Z is known to lie in `known`, and hands out what is left of it.
    pub fn start(&mut self, network: Network, known: Interval, call: &mut Call<Total>) -> Result<(), Stop> {
        let (options, control) = (call.options, &call.control.clone());
        let Scheduler { question: total, log, .. } = &mut self.scheduler;
        log.needs_memory(network.bytes_to_simplify());
        total.update(Knowledge::certainly(network.crude_bounds().narrowed(known)), call)?;
        let (before, start) = (total.bounds().probable.width(), control.seconds());
        let states = network.has(Role::Maximised).then(|| vec![0; network.states.len()]);
        let (network, undo) = simplified(network, options, control)?;
        total.maximum = states.map(|states| (undo, states));
        total.update(Knowledge::certainly(network.crude_bounds()), call)?;
        let mut parts = Components::default();
        if network.tables.is_empty() {
            parts.constant = network.scale;
        } else if options.method == Method::Auto && !options.bernstein {
            parts.add(network, options, control)?;
            self.has_slack =
                options.presolve && total.maximum.is_none() && parts.simplify_roughly(options, control)?;
            if let Some((_, states)) = &mut total.maximum {
                parts.states.iter().for_each(|&(variable, state)| states[variable] = state);
            }
            let risk = (1.0 - options.confidence) / parts.hard.len() as f64;
            // A circuit gives the value of the whole, and so that of a part only if it is the only one.
            let netlist = self.netlist.take().filter(|_| parts.hard.len() == 1).map(Arc::new);
            let risk = risk * netlist.as_ref().map_or(1.0, |_| risk_left(options));
            for (findings, index) in parts.hard.into_iter().zip(0..) {
                let mut solvers = netlist.as_ref().map_or_else(Vec::new, |netlist| {
                    let reader = PartValue::beside(parts.constant.interval(), netlist);
                    circuit_solvers(netlist, reader, options, subseed(options.seed, u64::MAX))
                });
                let seed = subseed(options.seed, index);
                let own = |risk| (self.solvers)(&findings.network, risk, seed);
                solvers.extend(with_workers(own, None, risk, seed, options));
                self.scheduler.add(findings, solvers);
            }
        } else {
            self.start_one_method(network, options, control)?;
        }
        self.show_parts((parts.constant, parts.work), (before, start), call)
    }

    /// [`Self::start`] for the default method on a model that is a weighted formula.
    pub fn start_formula(&mut self, formula: Formula, call: &mut Call<Total>) -> Result<(), Stop> {
        let formula = clauses::simplified(&mut self.scheduler, formula, call)?;
        let before = (self.scheduler.question.bounds().probable.width(), call.control.seconds());
        let solved = clauses::add_parts(&mut self.scheduler, formula, self.solvers, call)?;
        self.show_parts(solved, before, call)
    }

    /// Ends the start, given the value of what it solved and its work, and the width and time that it began at.
    fn show_parts(
        &mut self,
        (constant, work): (Scale, f64),
        (before, start): (f64, f64),
        call: &mut Call<Total>,
    ) -> Result<(), Stop> {
        let (scheduler, options, control) = (&mut self.scheduler, call.options, call.control.clone());
        scheduler.memory = options.spare_memory(scheduler.held_bytes());
        scheduler.log.needs_memory(scheduler.held_bytes());
        scheduler.question.constant = Knowledge::exactly(constant.interval());
        scheduler.question.parts = scheduler.findings().map(|findings| findings.known).collect();
        let shown = scheduler.question.multiply_out(call);
        let (widths, seconds) =
            ([before, scheduler.question.bounds().probable.width()], control.seconds() - start);
        scheduler.log.add(Decision { solver: "presolve", part: None, work, seconds, widths });
        // A callback that asks to stop comes too late if the answer is already there.
        if self.is_solved() { Ok(()) } else { shown }
    }

    /// A method other than the default is one solver on the whole network.
    fn start_one_method(
        &mut self,
        network: Network,
        options: &Options,
        control: &Control,
    ) -> Result<(), Stop> {
        if options.method == Method::Exact {
            let (plan, orders) = exact_plan(&network, options.time, control)?;
            if !plan.fits(options.memory) {
                self.refusal =
                    Some(too_large("an exact answer needs", plan.bytes, Some(plan.width), options.memory));
                return Err(Stop::Memory);
            }
            self.scheduler.add(
                Findings::new(network, orders),
                vec![Box::new(Elimination::of(plan.with_room(options.memory)))],
            );
            return Ok(());
        }
        let orders = OrderSearch::new(Graph::of(&network), control)?;
        let solvers: Solvers<Total> = match options.method {
            Method::Wmb => vec![Box::new(Ladder::default())],
            _ => vec![Box::new(DynamicSampling::new(options))],
        };
        self.scheduler.add(Findings::new(network, orders), solvers);
        Ok(())
    }

    fn is_solved(&self) -> bool {
        self.scheduler.question.is_zero() || self.scheduler.findings().all(|findings| findings.is_solved)
    }

    /// Goes on until the run should end, or until all its work so far passes `most_work`.
    pub fn advance(&mut self, call: &mut Call<Total>, most_work: f64) -> Stop {
        let stopped = self.scheduler.run(call, most_work).err().unwrap_or_else(|| {
            let has_sampled =
                call.options.samples.is_some() && self.scheduler.findings().any(|part| part.has_sampled);
            if has_sampled { Stop::Samples } else { Stop::Converged }
        });
        if matches!(stopped, Stop::Tolerance | Stop::Samples) && !self.is_solved() {
            // Whatever stops this, the run has already ended well.
            let _ = self.scheduler.finish_exactly(call);
        }
        let total = &self.scheduler.question;
        match self.is_solved() {
            true if !self.has_slack || total.is_zero() => Stop::Exact,
            true if total.bounds().probable.width() <= call.options.tolerance => Stop::Tolerance,
            _ => stopped,
        }
    }

    pub fn finish(self, stopped: Stop, call: &Call<Total>) -> Result<Outcome, Error> {
        let Scheduler { question: mut total, log, .. } = self.scheduler;
        total.record(call.control.seconds());
        self.refusal.map_or(Ok(Outcome { total, stopped, log }), Err)
    }
}
