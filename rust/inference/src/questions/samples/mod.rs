//! Draws of whole assignments from the posterior.
//!
//! Presolve takes out what it can, which in a Bayesian network is all that has no evidence below it. Each
//! component of the rest is drawn by backward sampling if its messages are affordable, and otherwise from a
//! proposal. Work is counted, and a block's index alone picks its random streams, so threads change nothing.

mod proposals;
mod rejection;

use std::sync::atomic::{AtomicU64, Ordering};

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Uniforms, stream, subseed};
use boundwise_core::{Control, Error, Stop, threads};

use crate::prepare::kept_orders::KeptOrders;
use crate::prepare::network::{Network, Role};
use crate::prepare::presolve::presolve_for_sampling;
use crate::prepare::query::Problem;
use crate::schedule::Options;
use crate::schedule::policy::POLICY;
use crate::solvers::draws::{Backward, Draws};
use crate::solvers::sampling::BLOCK_SAMPLES;
use proposals::Proposed;

/// The states that one block holds at most.
const BLOCK_STATES: usize = 1 << 18;
/// Without a time limit, exact draws are sought for as much work as these seconds would give.
const UNLIMITED_SECONDS: f64 = 100.0;
/// The shares of the time for exact messages, for the search for an order, for proposals and for rejection.
const EXACT_SHARE: f64 = 0.5;
const ORDER_SHARE: f64 = 0.05;
const PROPOSAL_SHARE: f64 = 0.06;
const REJECTION_SHARE: f64 = 0.3;
/// The search for an order gets this work for each entry of its cliques, a fraction of what their messages take.
const ORDER_EFFORT: f64 = 1.0;
/// Before exact messages that are not slight, a proposal gets this share of their work to show that rejection is cheaper.
const TRIAL_SHARE: f64 = 0.05;

/// All that it takes to draw: a proposal for each hard component, and the steps that complete an assignment.
pub(crate) struct Source {
    hard: Vec<Proposed>,
    draws: Draws,
    /// The model's variables, and then the helpers of its gates.
    variables: usize,
    /// The counted work that the time limit stands for.
    work: f64,
}

impl Source {
    /// For about `count` draws. `deadline` only ends the search for better proposals.
    pub fn new(
        problem: &Problem,
        count: f64,
        options: &Options,
        deadline: &Control,
        control: &Control,
    ) -> Result<Self, Stop> {
        let (model, nothing) = (problem.model, KeptOrders::default());
        let (factors, roles) =
            (Vec::from_iter(0..model.factors().len()), vec![Role::Kept; model.cardinalities().len()]);
        // Variables are kept while gates are split, so that none is dissolved.
        let mut network = Network::of_factors(model, problem.evidence, &factors, roles, control)?;
        network.roles.fill(Role::Summed);
        let mut memory = options.spare_memory(2.0 * network.bytes());
        let (network, undo) = presolve_for_sampling(network, control)?;
        if network.scale.is_zero() {
            return Err(Stop::Impossible);
        }
        let work = POLICY.nominal_rate * options.time.unwrap_or(UNLIMITED_SECONDS);
        let mut source =
            Self { hard: Vec::new(), draws: Draws::new(count), variables: network.states.len(), work };
        for (variable, tables) in network.incidence().iter().enumerate() {
            if tables.is_empty() && network.states[variable] > 1 {
                source.draws.add_uniform(variable, network.states[variable]);
            }
        }
        let mut parts = Vec::new();
        for part in network.into_components().1 {
            let effort = (ORDER_EFFORT, POLICY.exact_order_work.min(ORDER_SHARE * work));
            let order = problem.orders.unwrap_or(&nothing).settled(&part, options.memory, effort, control)?;
            parts.push((order.map(|order| Backward::new(&part, &order, control)).transpose()?, part));
        }
        let cost = |plan: &Option<Backward>| plan.as_ref().map_or(f64::INFINITY, |plan| plan.work);
        parts.sort_by(|a, b| cost(&a.0).total_cmp(&cost(&b.0)));
        let (mut work_left, mut parts_left) = (EXACT_SHARE * work, parts.len() as f64);
        for (plan, part) in parts {
            let plan =
                plan.filter(|plan| plan.bytes <= memory && plan.work <= work_left.max(POLICY.slight_work));
            let exact_work = cost(&plan);
            let own = Options {
                memory: memory / parts_left,
                seed: subseed(options.seed, source.hard.len() as u64),
                ..options.clone()
            };
            let most_work = (TRIAL_SHARE * exact_work).min(PROPOSAL_SHARE * work / parts_left);
            let tries = plan.is_none() || exact_work > 10.0 * POLICY.slight_work;
            let proposed = tries
                .then(|| Proposed::new(part.clone(), count, most_work, &own, deadline, control))
                .transpose()?;
            let rejection = exact_work.min(REJECTION_SHARE * work / parts_left) / 2.0;
            match (proposed.filter(|proposed| plan.is_none() || proposed.rejection_work() < rejection), plan)
            {
                (Some(proposed), _) => {
                    memory -= proposed.proposal().bytes().min(own.memory);
                    source.hard.push(proposed);
                }
                (None, plan) => {
                    let plan = plan.expect("a part without a plan has a proposal");
                    (memory, work_left) = (memory - plan.bytes, work_left - plan.work);
                    source.draws.add_exact(part, plan, control)?;
                }
            }
            parts_left -= 1.0;
        }
        source.draws.add_undo(undo, control)?;
        for variable in 0..model.cardinalities().len() {
            problem.fixed(variable).into_iter().for_each(|state| source.draws.add_observed(variable, state));
        }
        Ok(source)
    }

    pub fn block_size(&self) -> usize {
        (BLOCK_STATES / self.variables.max(1)).clamp(1, BLOCK_SAMPLES)
    }

    /// Counted work for one draw of [`Self::weighted`].
    pub fn draw_work(&self) -> f64 {
        self.draws.work() + self.hard.iter().map(|part| part.proposal().path_work()).sum::<f64>()
    }

    /// A block with no rejection: a column of states for each variable, and log-weights that are at most zero.
    pub fn weighted(
        &self,
        seed: u64,
        block: u64,
        size: usize,
        control: &Control,
    ) -> Result<(Vec<u32>, Vec<f64>), Stop> {
        let (mut columns, mut weights) = (vec![0; self.variables * size], vec![0.0; size]);
        for part in &self.hard {
            let (states, own) = part.walk(block, size, control)?;
            for (variable, states) in part.variables().zip(states.chunks_exact(size)) {
                columns[variable * size..][..size].copy_from_slice(states);
            }
            weights.iter_mut().zip(own).for_each(|(weight, own)| *weight += own);
        }
        self.complete(&mut columns, size, seed, block, control)?;
        Ok((columns, weights))
    }

    fn complete(
        &self,
        columns: &mut [u32],
        size: usize,
        seed: u64,
        block: u64,
        control: &Control,
    ) -> Result<(), Stop> {
        self.draws.run(
            columns,
            size,
            &mut Uniforms::new(&mut stream(subseed(seed, u64::MAX), block)),
            control,
        )
    }
}

/// Fills a row of `states` and a log-weight for each draw, in the current thread pool, and counts them in
/// `done`. Says whether they are exact, which is when all weights are one.
pub fn solve(
    problem: &Problem,
    options: &Options,
    (states, log_weights): (&mut [i32], &mut [f64]),
    done: &AtomicU64,
    control: &Control,
) -> Result<bool, Error> {
    let (count, width) = (log_weights.len(), problem.model.cardinalities().len());
    let deadline = control.within(options.time);
    let preparing = control.within(options.time.map(|seconds| (1.0 - REJECTION_SHARE) * seconds));
    let source = Source::new(problem, count as f64, options, &preparing, control)?;
    let (mut parts, mut is_exact) = (Vec::new(), true);
    log_weights.fill(0.0);
    for (index, part) in source.hard.iter().enumerate().filter(|_| count > 0) {
        let parts_left = (source.hard.len() - index) as f64;
        let deadline = deadline.within(deadline.seconds_left().map(|seconds| seconds / parts_left));
        let work = REJECTION_SHARE * source.work / source.hard.len() as f64;
        let kept = rejection::draw(part, count, work, &deadline, control)?.ok_or_else(|| {
            Error::Limit("no draw had a positive weight: the evidence may be impossible, or it needs more time or memory".into())
        })?;
        let found = kept.log_weights.iter().copied().chain(std::iter::repeat(LOG_ZERO));
        log_weights.iter_mut().zip(found).for_each(|(weight, own)| *weight += own);
        is_exact &= kept.is_exact;
        parts.push(kept);
    }
    let size = source.block_size();
    let fill = |columns: &mut Vec<u32>, (block, rows): (usize, &mut [i32])| {
        let length = rows.len() / width;
        columns.clear();
        columns.resize(source.variables * length, 0);
        for (part, kept) in source.hard.iter().zip(&parts) {
            for draw in 0..length {
                part.variables()
                    .zip(kept.row(block * size + draw))
                    .for_each(|(variable, &state)| columns[variable * length + draw] = state);
            }
        }
        source.complete(columns, length, options.seed, block as u64, control)?;
        for (draw, row) in rows.chunks_exact_mut(width).enumerate() {
            row.iter_mut()
                .zip(columns[draw..].iter().step_by(length))
                .for_each(|(cell, &state)| *cell = state as i32);
        }
        done.fetch_add(length as u64, Ordering::Relaxed);
        Ok::<(), Stop>(())
    };
    threads::try_map_with(states.chunks_mut(size * width.max(1)).enumerate(), Vec::new, fill)?;
    Ok(is_exact)
}
