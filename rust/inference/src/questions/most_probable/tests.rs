use boundwise_core::Stop;
use boundwise_core::logspace::log_add;

use super::*;
use crate::prepare::order::{Graph, OrderSearch};
use crate::prepare::presolve::Undo;
use crate::questions::log_partition::tests::{assert_holds, random_model};
use crate::questions::worker::{Capacity, cluster};
use crate::schedule::findings::{Findings, Knowledge};
use crate::schedule::scheduler::Scheduler;
use crate::schedule::turns::with_workers;

/// The mass of each joint state of `maximised`, the first variable changing slowest.
fn masses(model: &Model, maximised: &[Variable]) -> Vec<f64> {
    let states = model.cardinalities();
    let mut masses = vec![LOG_ZERO; maximised.iter().map(|&variable| states[variable]).product()];
    let mut all = vec![0; states.len()];
    for mut code in 0..states.iter().product::<usize>() {
        for (state, size) in all.iter_mut().zip(states) {
            (code, *state) = (code / size, code % size);
        }
        let joint = maximised.iter().fold(0, |joint, &variable| joint * states[variable] + all[variable]);
        let log = model.factors().iter().map(|factor| factor.log_at(states, |variable| all[variable])).sum();
        masses[joint] = log_add(masses[joint], log);
    }
    masses
}

/// With an i-bound of one or two, elimination is ruled out, and the other solvers have to do the work.
#[test]
fn every_report_has_bounds_that_hold_and_an_assignment_that_reaches_the_lower_one() {
    let mut searched = 0;
    for seed in 0..400 {
        let model = random_model(seed);
        let all = 0..model.cardinalities().len();
        let maximised: Vec<Variable> =
            all.filter(|variable| seed % 2 == 0 || (seed * 37) >> variable & 1 == 1).collect();
        let masses = masses(&model, &maximised);
        let best = masses.iter().copied().fold(LOG_ZERO, f64::max);
        let ibound = [Some(1), Some(2), None][seed as usize / 2 % 3];
        let options = Options {
            time: None,
            tolerance: 0.0,
            ibound,
            presolve: seed % 5 == 0,
            seed,
            ..Options::default()
        };
        let check = |total: &Total| {
            assert_holds(total.bounds().certain, best, seed);
            if let Some(states) = assignment(total, &model, &[], &maximised) {
                let joint = maximised
                    .iter()
                    .zip(states)
                    .fold(0, |joint, (&v, state)| joint * model.cardinalities()[v] + state);
                assert!(total.bounds().certain.lower <= masses[joint], "seed {seed}");
            }
        };
        let mut reports = 0;
        let mut observer = |total: &Total| {
            check(total);
            reports += 1;
            reports > 40 && seed % 2 == 1
        };
        let outcome =
            solve(&model, &[], &maximised, &options, &Control::unlimited(), Some(&mut observer)).unwrap();
        check(&outcome.total);
        searched += usize::from(outcome.log.decisions.iter().any(|turn| turn.solver == "branch and bound"));
        if seed % 2 == 0 || ibound.is_none() {
            assert_eq!(outcome.stopped, Stop::Exact, "seed {seed}");
            assert!(outcome.total.bounds().certain.width() < 1e-6, "seed {seed}");
        }
    }
    assert!(searched >= 30, "{searched}");
}

/// No courier comes, so the run does each task in a worker's place, from the bytes that a worker would get.
#[test]
fn subtrees_alone_give_sums_and_maxima_with_their_assignments() {
    let (control, mut solved) = (&Control::unlimited(), 0);
    for seed in 0..150 {
        let model = random_model(seed);
        let count = model.cardinalities().len();
        let is_maximised =
            |variable: &usize| [false, true, (seed * 37) >> variable & 1 == 1][seed as usize / 3 % 3];
        let maximised: Vec<Variable> = (0..count).filter(is_maximised).collect();
        let roles =
            (0..count).map(|v| if is_maximised(&v) { Role::Maximised } else { Role::Summed }).collect();
        let factors = Vec::from_iter(0..model.factors().len());
        let network = Network::build(&model, &[], &factors, roles, false, control).unwrap().compacted();
        if network.tables.is_empty() {
            continue;
        }
        let workers = 2 + seed as usize % 7;
        let cluster = Some(cluster(Capacity { workers, room: workers }));
        let options =
            Options { time: None, tolerance: 0.0, presolve: seed % 2 == 0, cluster, ..Options::default() };
        let orders = OrderSearch::new(Graph::of(&network), control).unwrap();
        let (findings, mut scheduler) = (Findings::new(network, orders), Scheduler::new(Total::new()));
        let total = &mut scheduler.question;
        (total.constant, total.parts) = (Knowledge::exactly(Interval::point(0.0)), vec![findings.known]);
        total.maximum = Some((Undo::default(), vec![0; count]));
        scheduler.add(findings, with_workers(|_| Vec::new(), None, 0.05, seed, &options));
        scheduler.memory = options.memory;
        let _ = scheduler.run(&mut Call::new(&options, control, None), f64::INFINITY);
        let (masses, found) = (masses(&model, &maximised), scheduler.question.bounds().certain);
        assert_holds(found, masses.iter().copied().fold(LOG_ZERO, f64::max), seed);
        assert!(found.width() < 1e-6, "seed {seed}: {found:?}");
        if let Some(states) = assignment(&scheduler.question, &model, &[], &maximised) {
            let states = maximised.iter().zip(states);
            let joint = states.fold(0, |joint, (&v, state)| joint * model.cardinalities()[v] + state);
            assert!(found.lower <= masses[joint], "seed {seed}");
        }
        solved +=
            usize::from(scheduler.log.decisions.iter().any(|turn| turn.solver == "subtrees on workers"));
    }
    // Where presolve ends every subtree, the log has no work to show.
    assert!(solved >= 60, "{solved}");
}
