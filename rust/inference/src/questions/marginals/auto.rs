//! Which method runs when. Choices go by counted work, in rough nanoseconds of one core.

use boundwise_core::{Error, Stop};

use super::local::{self, Rounds};
use super::plan::{self, Allowance, Plan};
use super::run::Run;
use super::samples::Samples;
use super::{Method, guess, ratio};
use crate::prepare::query::{Halt, Problem};
use crate::solvers::aebp::ModelSource;
use boundwise_model::Variable;

/// Work that nobody waits for. An exact answer this cheap is given even if bounds would do.
const SLIGHT_WORK: f64 = 3e6;
/// The work that may go into making sure that the evidence is possible, when bounds did not need it.
const CHECKING_WORK: f64 = 1e8;
/// Without a time limit, the shares below are shares of this much work.
const USUAL_WORK: f64 = 1e10;
/// A junction tree is started if it should take at most this share of the time. It gives nothing until it ends.
const TREE_SHARE: f64 = 0.6;
/// The shares for loopy beliefs, for a second try at local bounds, and for one proposal.
const GUESS_SHARE: f64 = 0.03;
const LOCAL_SHARE: f64 = 0.1;
const PROPOSAL_SHARE: f64 = 0.25;
/// Local bounds that are wider than this after a first try get no second one.
const PROMISING_WIDTH: f64 = 0.3;
/// Up to this many states get a run of the ln Z engine each. More share their samples.
const MOST_RATIOS: usize = 16;

pub(super) fn solve(run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
    match run.options.method {
        Method::Aebp => local::bound_all(run, problem, queries),
        Method::Exact => exactly(run, problem, queries),
        Method::Dis => by_ratios(run, problem, queries),
        Method::Auto => automatically(run, problem, queries),
    }
}

fn exactly(run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
    let allowance = Allowance { bytes: run.options.memory as f64, work: f64::INFINITY };
    let plans = plan::plan(run, problem, queries, &run.waiting(), allowance)?;
    if let Some(plan) = plans.iter().rfind(|plan| !plan.fits(allowance)) {
        return Err(Error::Limit(plan.shortfall(allowance)).into());
    }
    plans.iter().try_for_each(|plan| plan.answer(run, problem))
}

fn by_ratios(run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
    let allowance = Allowance { bytes: run.options.memory as f64, work: scale(run) };
    let plans = plan::plan(run, problem, queries, &run.waiting(), allowance)?;
    let checking = Allowance { work: CHECKING_WORK, ..allowance };
    for plan in &plans {
        // A ratio is settled once all other states are ruled out, even if the last one has no weight either.
        if problem.may_be_impossible() && plan.fits(checking) {
            plan.solve(run)?;
        }
        guess::guess(run, plan, GUESS_SHARE * scale(run))?;
    }
    // Where each run of the engine ends exact, there may be many of them.
    let work: f64 = plans.iter().map(|plan| states(run, plan) as f64 * (plan.tree.work + 1e6)).sum();
    let is_easy = work <= PROPOSAL_SHARE * scale(run) && plans.iter().all(|plan| plan.fits(allowance));
    if is_easy || has_few_states(run, &plans) {
        ratio::bound(run, problem, &plans)
    } else {
        take_turns(run, problem, queries, &plans, None)
    }
}

fn automatically(run: &mut Run, problem: &Problem, queries: &[Variable]) -> Result<(), Halt> {
    if let [query] = *queries {
        // The whole model is read only once local work has cost as much, unless steps were asked for.
        let work = plan::reading_work(problem).max(4.0 * SLIGHT_WORK);
        let work = if run.options.steps.is_some() { f64::INFINITY } else { work };
        local::bound_one(run, ModelSource::new(problem, query), query, work)?;
        match run.answers[0].stopped {
            Some(Stop::Steps) => return Ok(()),
            Some(_) => return polish(run, problem, query),
            None => {}
        }
    }
    let allowance = Allowance { bytes: run.options.memory as f64, work: TREE_SHARE * run.affordable_work() };
    let mut plans = plan::plan(run, problem, queries, &run.waiting(), allowance)?;
    let mut work_left = allowance.work;
    for plan in &plans {
        let fits = plan.fits(Allowance { work: work_left, ..allowance });
        // A long run may be cut short, so it gets its estimates first.
        if !fits || plan.tree.work > LOCAL_SHARE * scale(run) {
            guess::guess(run, plan, GUESS_SHARE * scale(run))?;
        }
        if fits {
            work_left -= plan.tree.work;
            plan.answer(run, problem)?;
        }
    }
    plans.retain(|plan| states(run, plan) > 0);
    if !has_few_states(run, &plans) {
        return take_turns(
            run,
            problem,
            queries,
            &plans,
            Some(Rounds::new(run, run.options.working_bytes(queries.len()) / 2)),
        );
    }
    let work = LOCAL_SHARE * scale(run);
    if let [query] = *queries {
        if run.answers[0].certain.width() < PROMISING_WIDTH && run.options.steps.is_none() {
            local::bound_one(run, ModelSource::new(problem, query), query, work)?;
        }
    } else {
        let mut rounds = Rounds::new(run, run.options.working_bytes(queries.len()));
        while rounds.work().is_some_and(|next| next <= work || run.options.steps.is_some()) {
            rounds.next(run, problem, queries)?;
        }
    }
    ratio::bound(run, problem, &plans)
}

/// After local bounds were enough: the exact value and a check of the evidence, if they cost little.
fn polish(run: &mut Run, problem: &Problem, query: Variable) -> Result<(), Halt> {
    let work = match problem.may_be_impossible() {
        true => CHECKING_WORK,
        false if run.answers[0].stopped == Some(Stop::Exact) => return Ok(()),
        false => SLIGHT_WORK,
    };
    if plan::reading_work(problem) > work {
        return Ok(());
    }
    let allowance = Allowance { bytes: run.options.memory as f64, work };
    let positions = if problem.fixed(query).is_some() { vec![] } else { vec![0] };
    let plans = plan::plan(run, problem, &[query], &positions, allowance)?;
    plans.iter().filter(|plan| plan.fits(allowance)).try_for_each(|plan| plan.answer(run, problem))
}

/// Local bounds and shared samples, with ever longer turns. The one that narrowed the intervals faster
/// goes next, but the other still gets an eighth as much work.
fn take_turns(
    run: &mut Run,
    problem: &Problem,
    queries: &[Variable],
    plans: &[Plan],
    mut rounds: Option<Rounds>,
) -> Result<(), Halt> {
    let plans: Vec<&Plan> = plans.iter().filter(|plan| states(run, plan) > 0).collect();
    // Local bounds may be at work while the proposals are held.
    let bytes = run.options.working_bytes(queries.len()) as f64
        / plans.len() as f64
        / if rounds.is_some() { 2.0 } else { 1.0 };
    let mut samples: Vec<Samples> = Vec::new();
    let (mut local_rate, mut sampling_rate) = (f64::INFINITY, f64::INFINITY);
    let planning: f64 = plans.iter().map(|plan| plan.search.spent).sum();
    let mut sampling_work = planning.max(10.0 * SLIGHT_WORK);
    let mut is_first = true;
    while !run.waiting().is_empty() {
        let before = run.total_width();
        let is_local = |&work: &f64| match local_rate > sampling_rate {
            _ if run.options.steps.is_some() => true,
            true => work <= 8.0 * sampling_work,
            false => 8.0 * work <= sampling_work,
        };
        if let Some(rounds) = &mut rounds
            && let Some(work) = rounds.work().filter(is_local)
        {
            rounds.next(run, problem, queries)?;
            local_rate = (before - run.total_width()) / work;
            continue;
        }
        if std::mem::take(&mut is_first) {
            samples
                .extend(plans.iter().enumerate().map(|(index, plan)| Samples::new(run, plan, bytes, index)));
        }
        samples.retain(|samples| !samples.is_done(run));
        if samples.is_empty() {
            return Ok(());
        }
        let (each, building) = (sampling_work / samples.len() as f64, PROPOSAL_SHARE * run.affordable_work());
        let building = building / samples.len() as f64;
        samples.iter_mut().try_for_each(|samples| samples.turn(run, each, building))?;
        sampling_rate = (before - run.total_width()) / sampling_work;
        sampling_work *= 3.0;
    }
    Ok(())
}

/// The work that shares are taken of.
fn scale(run: &Run) -> f64 {
    Some(run.affordable_work()).filter(|work| work.is_finite()).unwrap_or(USUAL_WORK)
}

/// How many states the plan's waiting queries have left.
fn states(run: &Run, plan: &Plan) -> usize {
    plan.waiting(run).iter().map(|&(_, variable)| plan.pruned.kept[variable].len()).sum()
}

fn has_few_states(run: &Run, plans: &[Plan]) -> bool {
    plans.iter().map(|plan| states(run, plan)).sum::<usize>() <= MOST_RATIOS
}
