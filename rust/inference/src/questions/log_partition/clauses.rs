//! The start of a run on a model that is a weighted formula. It is simplified as clauses, which keeps only its
//! value, and each hard part then has both forms: clauses for the counter, and tables for the other solvers.

use boundwise_core::random::subseed;
use boundwise_core::{Control, Interval, Stop, threads};
use boundwise_model::{Evidence, Model};
use boundwise_tables::table::Scale;

use crate::prepare::formula::{Encoding, Formula, Simplifier};
use crate::prepare::network::Network;
use crate::prepare::order::OrderSearch;
use crate::prepare::presolve::presolve;
use crate::schedule::components::Components;
use crate::schedule::findings::Knowledge;
use crate::schedule::policy::POLICY;
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Solvers};
use crate::schedule::turns::{
    Bounding, Clauses, Counting, Diving, Drawing, Elimination, Ordering, Sampling, with_workers,
};
use crate::schedule::{Decision, Method, Options, Total};

/// The model as a formula, if it is one and the options allow this start.
pub fn formula_for(
    model: &Model,
    evidence: &Evidence,
    options: &Options,
    control: &Control,
) -> Result<Option<Formula>, Stop> {
    let is_default = options.method == Method::Auto && !options.bernstein && options.ibound.is_none();
    if is_default && options.presolve { Encoding::of_model(model, evidence, control) } else { Ok(None) }
}

/// Adds the formula's hard parts to the scheduler. Returns the value of the rest, and the work.
pub fn add_parts<'s>(
    scheduler: &mut Scheduler<'s, Total>,
    formula: Formula,
    other_solvers: fn(&Network, f64, u64) -> Solvers<'s, Total>,
    call: &Call<Total>,
) -> Result<(Scale, f64), Stop> {
    let (options, control) = (call.options, &call.control.clone());
    let (mut constant, formulas) = formula.into_components();
    let tables = |formula: Formula| Ok((as_tables(&formula, options, control)?, formula));
    let components = threads::try_map::<_, _, Stop>(formulas, tables)?;
    let count: usize = components.iter().map(|(parts, _)| parts.hard.len()).sum();
    let (risk, mut work, mut seeds) = ((1.0 - options.confidence) / count as f64, 0.0, 0..);
    for (mut parts, mut formula) in components {
        constant.combine(parts.constant);
        work += parts.work;
        if parts.hard.len() != 1 || parts.constant.is_zero() {
            for (findings, index) in parts.hard.into_iter().zip(&mut seeds) {
                let seed = subseed(options.seed, index);
                let own = |risk| other_solvers(&findings.network, risk, seed);
                let solvers = with_workers(own, None, risk, seed, options);
                scheduler.add(findings, solvers);
            }
            continue;
        }
        // What was solved as tables is divided out, so that both forms have the same value.
        formula.scale.multiply(-parts.constant.value());
        formula.scale.allow(parts.constant.rounding());
        let (mut findings, seed) = (parts.hard.remove(0), subseed(options.seed, seeds.next().unwrap_or(0)));
        findings.narrow(formula.crude_bounds());
        let (clauses, orders) = Clauses::new(formula, control)?;
        findings.narrow(clauses.formula.scaled(Interval::at_most(clauses.support.caps.iter().sum())));
        work += orders.spent + clauses.support.work;
        let own = |risk: f64| -> Solvers<Total> {
            let [diving, drawing] = [POLICY.diving_risk, POLICY.drawing_risk].map(|share| share * risk);
            vec![
                Box::new(Counting::of(clauses.clone(), orders)),
                Box::new(Ordering::default()),
                Box::new(Elimination::default()),
                Box::new(Bounding::default()),
                Box::new(Sampling::new(risk - diving - drawing, seed)),
                Box::new(Drawing::new(&clauses, drawing, subseed(seed, u64::MAX))),
                Box::new(Diving::new(clauses.clone(), diving, subseed(seed, u64::MAX - 1))),
            ]
        };
        let solvers = with_workers(own, Some(clauses.clone()), risk, seed, options);
        scheduler.add(findings, solvers);
    }
    Ok((constant, work))
}

fn as_tables(formula: &Formula, options: &Options, control: &Control) -> Result<Components, Stop> {
    let mut parts = Components::default();
    let mut network = formula.network(control)?;
    if network.tables.len() as f64 <= POLICY.clauses_dense * formula.booleans() as f64 {
        network = presolve(network, 0.0, control)?.0;
    }
    parts.add(network, options, control)?;
    Ok(parts)
}

/// Shows the bounds after each stage. The stages that need a SAT solver are left out if the rest is easy.
pub fn simplified(
    scheduler: &mut Scheduler<Total>,
    formula: Formula,
    call: &mut Call<Total>,
) -> Result<Formula, Stop> {
    let (Scheduler { question: total, log, .. }, control) = (scheduler, &call.control.clone());
    log.needs_memory(POLICY.literal_bytes * formula.size() as f64);
    total.update(Knowledge::certainly(formula.crude_bounds()), call)?;
    let effort = call.options.time.map_or(POLICY.usual_work, |seconds| POLICY.nominal_rate * seconds);
    let mut simplifier = Simplifier::new(&formula, control)?;
    drop(formula);
    let mut stage = |solver, step: &dyn Fn(&mut Simplifier) -> Result<(), Stop>| -> Result<Formula, Stop> {
        let (before, start, work) = (total.bounds().probable.width(), control.seconds(), simplifier.work());
        step(&mut simplifier)?;
        let formula = simplifier.formula();
        let shown = total.update(Knowledge::certainly(formula.crude_bounds()), call);
        let (widths, seconds) = ([before, total.bounds().probable.width()], control.seconds() - start);
        log.add(Decision { solver, part: None, work: simplifier.work() - work, seconds, widths });
        shown.map(|()| formula)
    };
    let effort = effort.min(POLICY.clauses_most_effort);
    stage("satisfiability", &|simplifier| simplifier.find_solution(POLICY.clauses_first_try, control))?;
    let [local, solution, global] =
        [POLICY.clauses_local, POLICY.clauses_solution, POLICY.clauses_global].map(|share| share * effort);
    let formula = stage("gates", &|simplifier| simplifier.simplify_locally(false, local, control))?;
    if OrderSearch::new(formula.graph(), control)?.best().entries <= POLICY.slight_work {
        return Ok(formula);
    }
    stage("satisfiability", &|simplifier| simplifier.find_solution(solution, control))?;
    stage("backbone", &|simplifier| simplifier.fix_backbone(global, control))?;
    stage("gates", &|simplifier| simplifier.simplify_locally(true, local, control))?;
    stage("definitions", &|simplifier| simplifier.eliminate_defined(local, control))
}
