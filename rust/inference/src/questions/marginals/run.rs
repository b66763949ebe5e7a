//! A run for marginals: local bounds first where the model is large, then the junction trees that cost
//! little, and the scheduler for the parts that are left.

use std::sync::Arc;

use boundwise_core::random::subseed;
use boundwise_core::{Error, Stop};
use boundwise_model::Variable;

use super::answer::Marginal;
use super::answers::{Answers, Members, Query, RECORD_SHARE};
use super::beliefs::LoopyBeliefs;
use super::chains::Chains;
use super::circuits::QueryStates;
use super::junction::{self, Junction};
use super::local::{Local, bound_one};
use super::parts::{self, Allowance, Part};
use super::ratios::Ratios;
use super::remote::RemoteSamples;
use super::samples::Samples;
use crate::prepare::gates::netlist::Netlist;
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::query::{Problem, Relevance};
use crate::questions::refusal::too_large;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Solvers};
use crate::schedule::turns::{Bounding, GrowingRegions, Resampling, Spreading, circuit_solvers, risk_left};
use crate::schedule::{Decision, Log, Method, Options};
use crate::solvers::aebp::{Budget, ModelSource};

/// What a query's answer takes, and what it takes with its tallies and its level of a proposal.
const ANSWER_BYTES: f64 = 500.0;
const SAMPLED_QUERY_BYTES: f64 = 4000.0;
/// Less memory than this is not worth saving, since threads and code take more.
const LEAST_WORKING_BYTES: f64 = 2e6;

pub struct Outcome {
    pub marginals: Vec<Marginal>,
    pub log: Log,
}

pub(super) struct Run<'a> {
    problem: &'a Problem<'a>,
    queries: &'a [Variable],
    scheduler: Scheduler<'a, Answers>,
    /// Without a pool of threads, the run fails with [`Stop::Work`] as soon as it would need one.
    pub has_pool: bool,
    refusal: Option<Error>,
}

impl<'a> Run<'a> {
    pub fn new(problem: &'a Problem<'a>, queries: &'a [Variable], options: &Options) -> Self {
        let blank =
            |&query: &Variable| Marginal::new(problem.states(query), problem.fixed(query), options.method);
        let mut scheduler =
            Scheduler::new(Answers::new(queries.iter().map(blank).collect(), problem.structure.drift));
        // Proofs and traces take a share each, and the allocator wastes as much.
        let left = (1.0 - 3.0 * RECORD_SHARE) * options.memory - SAMPLED_QUERY_BYTES * queries.len() as f64;
        scheduler.memory = left.max(options.memory.min(LEAST_WORKING_BYTES));
        scheduler.log.needs_memory(ANSWER_BYTES * queries.len() as f64);
        Self { problem, queries, scheduler, has_pool: true, refusal: None }
    }

    pub fn solve(&mut self, call: &mut Call<Answers>) -> Result<(), Stop> {
        let (options, reading) =
            (call.options, parts::reading_work(self.problem.model, self.problem.structure));
        if options.method == Method::Aebp {
            return self.only_locally(call);
        }
        let is_single = options.method == Method::Auto && self.queries.len() == 1;
        let is_local_first = is_single && (options.samples.is_some() || reading > POLICY.local_first);
        let mut work = POLICY.tree_share * POLICY.nominal_rate * options.time.unwrap_or(f64::INFINITY);
        if is_local_first {
            // The whole model is read only once local work has cost as much, unless steps were asked for.
            let share = if reading > POLICY.slight_work { 1.0 } else { POLICY.local_before_reading };
            self.locally(if options.samples.is_some() { f64::INFINITY } else { share * reading }, call)?;
            // After local bounds were enough, the exact value and a check of the evidence must cost little.
            match self.scheduler.question.marginals[0].stopped {
                None => {}
                Some(Stop::Steps) => return Ok(()),
                Some(_) if self.problem.may_be_impossible() => work = POLICY.checking_work,
                Some(Stop::Exact) => return Ok(()),
                Some(_) => work = POLICY.slight_work,
            }
            if reading > work && !self.scheduler.question.waits(0) {
                return Ok(());
            }
        }
        let work = if options.method == Method::Exact { f64::INFINITY } else { work };
        self.in_parts(Allowance { bytes: options.memory, work }, is_single && !is_local_first, call)
    }

    /// Does some work on the whole model, and logs it.
    fn logged<T>(
        &mut self,
        solver: &'static str,
        work: f64,
        call: &mut Call<Answers>,
        task: impl FnOnce(&mut Self, &mut Call<Answers>) -> T,
    ) -> T {
        let width =
            |run: &Self| run.scheduler.question.marginals.iter().map(|answer| answer.probable.width()).sum();
        let (before, start) = (width(self), call.control.seconds());
        let outcome = task(self, call);
        let (widths, seconds) = ([before, width(self)], call.control.seconds() - start);
        let work = work.min(POLICY.nominal_rate * seconds);
        self.scheduler.log.add(Decision { solver, part: None, work, seconds, widths });
        outcome
    }

    fn locally(&mut self, work: f64, call: &mut Call<Answers>) -> Result<(), Stop> {
        let (query, budget) = (self.queries[0], Budget { bytes: call.options.memory as usize, work });
        self.logged("belief propagation", work, call, |run, call| {
            bound_one(&mut run.scheduler.question, call, ModelSource::new(run.problem, query), query, budget)
                .map(drop)
        })
    }

    fn local_solver(&self, members: &Members, bytes: f64) -> Box<Local<'a>> {
        let waiting = members.queries.iter().map(|query| query.position).collect();
        Box::new(Local::new(self.problem, self.queries, waiting, bytes))
    }

    fn only_locally(&mut self, call: &mut Call<Answers>) -> Result<(), Stop> {
        if self.queries.len() == 1 {
            return self.locally(f64::INFINITY, call);
        }
        // Local bounds need no network, so all the queries are one part with an empty one.
        let queries =
            (0..self.queries.len()).map(|position| Query { position, variable: None, states_left: None });
        let (members, network) = (Members { queries: queries.collect(), factors: 0 }, Network::default());
        let orders = OrderSearch::new(Graph::of(&network), &call.control)?;
        self.scheduler
            .add(Findings::new(network, orders), vec![self.local_solver(&members, self.scheduler.memory)]);
        self.scheduler.question.parts.push(members);
        self.schedule(call)
    }

    fn in_parts(
        &mut self,
        allowance: Allowance,
        may_try_locally: bool,
        call: &mut Call<Answers>,
    ) -> Result<(), Stop> {
        let (options, control, answers) = (call.options, &call.control.clone(), &self.scheduler.question);
        let is_inexact = |&position: &usize| answers.marginals[position].stopped != Some(Stop::Exact);
        let positions: Vec<usize> = (0..self.queries.len()).filter(is_inexact).collect();
        let mut parts = self.logged(
            "presolve",
            parts::reading_work(self.problem.model, self.problem.structure),
            call,
            |run, _| parts::plan(run.problem, run.queries, &positions, allowance, control),
        )?;
        let held: f64 = parts.iter().map(|part| part.network.bytes_to_simplify()).sum();
        let read: f64 = parts.iter().map(|part| part.read_bytes).sum();
        self.scheduler.log.needs_memory(read + ANSWER_BYTES * self.queries.len() as f64);
        let work: f64 = parts.iter().map(|part| part.tree.work).sum();
        if !self.has_pool
            && (work > POLICY.trivial_work
                || parts.iter().any(|part| part.tree.has_tiles() || part.effort(allowance).is_some()))
        {
            return Err(Stop::Work);
        }
        let mut allowance = allowance;
        if may_try_locally && work > POLICY.slight_work {
            self.locally((POLICY.local_before_tree * work).min(POLICY.local_first), call)?;
            allowance.work =
                if self.scheduler.question.waits(0) { allowance.work } else { POLICY.checking_work };
        }
        parts.iter_mut().try_for_each(|part| part.improve_order(self.problem, allowance, control))?;
        parts.sort_by(|a, b| a.tree.work.total_cmp(&b.tree.work));
        if let Some(part) =
            parts.iter().rfind(|part| options.method == Method::Exact && !part.fits(allowance))
        {
            self.refusal = Some(too_large("exact marginals need", part.tree.bytes, None, options.memory));
            return Err(Stop::Memory);
        }
        let hard =
            self.logged("junction tree", work, call, |run, call| run.answer_easy(parts, allowance, call))?;
        self.scheduler.memory =
            (self.scheduler.memory - held).max(POLICY.least_memory * self.scheduler.memory);
        let netlist =
            if hard.is_empty() || options.method != Method::Auto { None } else { self.netlist(call)? };
        if options.cluster.is_some() {
            self.scheduler.question.risk_share *= 1.0 - POLICY.remote_sampling_risk;
        }
        hard.into_iter().for_each(|part| self.add(part, allowance, netlist.as_ref(), options));
        self.schedule(call)
    }

    /// What matters to the queries as a circuit, if it is mostly gates.
    fn netlist(&mut self, call: &Call<Answers>) -> Result<Option<Arc<Netlist>>, Stop> {
        let factors = Relevance::new(self.problem, self.queries).into_factors();
        let netlist = Netlist::new(self.problem.model, self.problem.evidence, &factors, &call.control)?;
        self.scheduler.question.risk_share = netlist.as_ref().map_or(1.0, |_| risk_left(call.options));
        Ok(netlist.map(Arc::new))
    }

    /// Runs the trees that need no scheduler, and gives the other parts that have a query waiting.
    fn answer_easy(
        &mut self,
        parts: Vec<Part>,
        allowance: Allowance,
        call: &mut Call<Answers>,
    ) -> Result<Vec<Part>, Stop> {
        let (answers, method, mut hard) = (&mut self.scheduler.question, call.options.method, Vec::new());
        for part in parts {
            let waits = part.members.queries.iter().any(|query| answers.waits(query.position));
            let is_easy = part.fits(allowance)
                && (!waits || method == Method::Exact || part.tree.work <= POLICY.checking_work);
            if is_easy && method != Method::Dis {
                junction::answer(&part.tree, &part.network, &part.members, answers, call)?;
                answers.show(call)?;
                continue;
            }
            // A ratio is settled once all other states are ruled out, even if the last one has no weight either.
            if is_easy && self.problem.may_be_impossible() {
                part.tree.solve(&part.network, &call.control)?;
            }
            hard.extend(waits.then_some(part));
        }
        Ok(hard)
    }

    /// Gives a hard part to the scheduler, with its solvers.
    fn add(&mut self, part: Part, allowance: Allowance, netlist: Option<&Arc<Netlist>>, options: &Options) {
        let states: usize =
            part.members.queries.iter().filter_map(|query| Some(part.network.states[query.variable?])).sum();
        let (memory, work) = (self.scheduler.memory, allowance.work.min(POLICY.usual_work));
        // Where each run for ln Z ends exact, there may be many of them.
        let are_easy =
            part.fits(allowance) && states as f64 * (part.tree.work + 1e6) <= POLICY.weighing * work;
        let has_room = states as f64 * part.network.bytes() <= (memory / 2.0).max(LEAST_WORKING_BYTES);
        let uses_ratios = has_room && (states as f64 <= POLICY.most_ratios || are_easy);
        // A tree that fits makes the estimates needless, unless the run is cut short.
        let estimating = POLICY.beliefs * if part.fits(allowance) { work.min(part.tree.work) } else { work };
        let Part { members, network, orders, tree, .. } = part;
        let mut solvers: Solvers<Answers> = vec![Box::new(LoopyBeliefs(Some(estimating)))];
        if let Some(netlist) = netlist {
            let reader = QueryStates::new(netlist, &members, self.queries);
            solvers.extend(circuit_solvers(netlist, reader, options, subseed(options.seed, u64::MAX)));
        }
        if options.method == Method::Auto {
            solvers.push(Box::new(Junction::new(tree, orders.best().entries, allowance.work)));
            solvers.push(self.local_solver(&members, memory / 3.0));
        }
        if uses_ratios {
            solvers.push(Box::new(Ratios::default()));
        } else {
            let seed = subseed(options.seed, self.scheduler.question.parts.len() as u64);
            solvers.push(Box::new(Bounding::default()));
            // Their bounds on ln Z only steer the work here, so their risk is none of the marginals'.
            solvers.push(Box::new(Chains::new(subseed(seed, u64::MAX))));
            solvers.push(Box::new(GrowingRegions::new(POLICY.runs_risk, subseed(seed, u64::MAX - 2))));
            solvers.push(Box::new(Resampling::new(POLICY.runs_risk, subseed(seed, u64::MAX - 1))));
            solvers.push(Box::new(Samples::new(&network, memory / 6.0, seed)));
            if options.cluster.is_some() {
                // What was taken from the share of the samples that this process draws.
                let share = self.scheduler.question.risk_share / (1.0 / POLICY.remote_sampling_risk - 1.0);
                let errand =
                    RemoteSamples::new(share * (1.0 - options.confidence), subseed(seed, u64::MAX / 2));
                solvers.push(Box::new(Spreading::new(vec![Box::new(errand)])));
            }
        }
        self.scheduler.add(Findings::new(network, orders), solvers);
        self.scheduler.question.parts.push(members);
    }

    fn schedule(&mut self, call: &mut Call<Answers>) -> Result<(), Stop> {
        let is_needed = self.scheduler.findings().next().is_some();
        if is_needed && !self.has_pool { Err(Stop::Work) } else { self.scheduler.run(call, f64::INFINITY) }
    }

    pub fn finish(self, outcome: Result<(), Stop>, call: &Call<Answers>) -> Result<Outcome, Error> {
        let Scheduler { question, log, .. } = self.scheduler;
        self.refusal.map_or_else(|| Ok(Outcome { marginals: question.finish(outcome, call)?, log }), Err)
    }
}
