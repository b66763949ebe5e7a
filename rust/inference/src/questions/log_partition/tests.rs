//! These run with debug assertions, which check that no weight passes its bound.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::stream;
use boundwise_core::{Control, Interval, Stop};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::run::exact_plan;
use super::*;
use crate::schedule::Method;
use crate::solvers::mini_buckets::MiniBuckets;
use crate::solvers::neighbourhood::mass_around;
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::sweep::{Settings, sweep};
use crate::solvers::satisfiability::{Found, Satisfiability};
use crate::solvers::slices::Slices;
use crate::solvers::weak::Weakness;
use boundwise_model::Factor;

pub fn random_model(seed: u64) -> Model {
    let mut random = stream(seed, 0);
    let states: Vec<usize> =
        (0..random.random_range(4..10)).map(|_| random.random_range(1..=3).max(seed as usize % 3)).collect();
    let (spread, zeros) = ([0.3, 2.0, 690.0][seed as usize / 3 % 3], [0.0, 0.05, 0.3][seed as usize / 9 % 3]);
    let mut variables: Vec<usize> = (0..states.len()).collect();
    let factor = |_| {
        variables.shuffle(&mut random);
        let scope = variables[..[0, 1, 2, 2, 2, 2, 3][random.random_range(0..7)]].to_vec();
        let size = scope.iter().map(|&variable| states[variable]).product();
        let entry = |_| {
            if size > 3 && random.random_bool(zeros) {
                0.0
            } else {
                f64::exp(random.random_range(-spread..spread))
            }
        };
        let values: Vec<f64> = (0..size).map(entry).collect();
        Factor::table(scope, values)
    };
    let factors = (0..(1 + seed as usize % 4) * states.len()).map(factor).collect();
    Model::new(states, factors).unwrap()
}

pub fn brute_force(model: &Model) -> f64 {
    let states = model.cardinalities();
    let mut assignment = vec![0; states.len()];
    (0..states.iter().product()).fold(LOG_ZERO, |total, mut code: usize| {
        for (state, size) in assignment.iter_mut().zip(states) {
            (code, *state) = (code / size, code % size);
        }
        let entry = |f: &Factor| f.log_at(states, |v| assignment[v]);
        log_add(total, model.factors().iter().map(entry).sum())
    })
}

#[track_caller]
pub fn assert_holds(bounds: Interval, truth: f64, case: impl std::fmt::Debug) {
    assert!(bounds.lower <= truth && truth <= bounds.upper, "{case:?}: {truth} is outside {bounds:?}");
}

#[test]
fn certain_bounds_hold_for_every_method_and_search_ends_exact() {
    use Method::*;
    for seed in 0..270 {
        let model = random_model(seed);
        let truth = brute_force(&model);
        for (index, method) in [Auto, Exact, Wmb, Search, Sampling, TwoStage, Dis].into_iter().enumerate() {
            let options = Options {
                method,
                time: None,
                memory: if method != Exact && seed % 2 == 0 { 1500.0 } else { 1e7 },
                samples: Some(1500),
                tolerance: 0.0,
                ibound: Some(1 + seed as usize % 2),
                presolve: (seed as usize + index).is_multiple_of(4),
                expansions_per_sample: 1,
                seed,
                ..Options::default()
            };
            let outcome = solve(&model, &[], &options, &Control::unlimited(), None).unwrap();
            outcome.total.trace.iter().for_each(|bounds| assert_holds(bounds.certain, truth, (seed, method)));
            if matches!(method, Exact | Search) || outcome.stopped == Stop::Exact {
                assert!(
                    outcome.total.bounds().certain.width() < 1e-6,
                    "{seed} {method:?}: {:?}",
                    outcome.total.bounds()
                );
            }
        }
    }
}

#[test]
fn conditioning_keeps_z() {
    const COUNT: usize = 14;
    let control = &Control::unlimited();
    for seed in 0..10 {
        // On a complete graph, the first message is far larger than all the tables together.
        let mut random = stream(seed, 0);
        let pairs = (0..COUNT).flat_map(|second| (0..second).map(move |first| vec![first, second]));
        let mut entry = |_| if random.random_bool(0.01) { 0.0 } else { random.random_range(0.1..2.0) };
        let factors = pairs.map(|scope| Factor::table(scope, Vec::from_iter((0..4).map(&mut entry))));
        let model = Model::new(vec![2; COUNT], factors.collect()).unwrap();
        let network = Network::new(&model, &[], control).unwrap().compacted();
        let (plan, orders) = exact_plan(&network, None, control).unwrap();
        let memory = plan.bytes / 3.0;
        assert!(!plan.fits(memory));
        let plan =
            Slices::affordable(&network, orders.best(), None, (memory, 1e12), control).unwrap().unwrap();
        assert!(plan.fits(memory));
        assert_holds(
            plan.solve(&network, 0..plan.count, control).unwrap().interval(),
            brute_force(&model),
            seed,
        );
    }
}

#[test]
fn sweeps_with_detached_tables_are_unbiased_and_end_exact() {
    let control = &Control::unlimited();
    for seed in 0..135 {
        let model = random_model(seed);
        let truth = brute_force(&model);
        let network = Network::new(&model, &[], control).unwrap().compacted();
        let mut weakness = Weakness::new(network.into(), control).unwrap();
        let problem = weakness.detach(&weakness.choose_by_loss(1.0, control).unwrap(), control).unwrap();
        let budget = Options { ibound: Some(2), ..Options::default() }.budget(1e7, 1e6);
        let proposal = Proposal::new(
            MiniBuckets::upper(&problem, budget, control, &mut |_| Ok(())).unwrap(),
            Combination::Product,
        );
        let run = |threshold, seed| {
            let settings = Settings {
                threshold,
                roulette: 0.5,
                seed,
                bytes: 0.0,
                most_work: 1e18,
                path_work: 0.0,
                paths: 1e9,
            };
            let outcome = sweep(&proposal, settings, control).unwrap().unwrap();
            assert_holds(proposal.absolute(outcome.certain()), truth, seed);
            outcome
        };
        assert_eq!(run(-1e6, seed).frontier(), LOG_ZERO);
        let gap = proposal.bound() - truth;
        if gap < 3.0 {
            // Each sweep's estimate has a relative variance of at most e^-2.
            let threshold = -gap - 2.0;
            let estimate = |outcome: crate::solvers::sampling::sweep::Outcome| {
                (log_add(outcome.solved(), threshold + outcome.survivors.log_sum(1.0)) + gap).exp()
            };
            let mean = (0..400).map(|repeat| estimate(run(threshold, repeat))).sum::<f64>() / 400.0;
            assert!((mean - 1.0).abs() < 0.08, "seed {seed}: {mean}");
        }
    }
}

#[test]
fn an_assignment_is_found_exactly_when_z_is_positive_and_bounds_it_from_below() {
    let control = &Control::unlimited();
    let mut outcomes = [0, 0];
    for seed in 0..540 {
        let model = random_model(seed);
        let truth = brute_force(&model);
        let network = std::sync::Arc::new(Network::new(&model, &[], control).unwrap().compacted());
        if network.scale.is_zero() {
            continue;
        }
        outcomes[usize::from(truth > LOG_ZERO)] += 1;
        match Satisfiability::new(&network, [0.0, 1e9][seed as usize % 2], control)
            .unwrap()
            .search(&network, 1e9, control)
            .unwrap()
        {
            Found::Assignment(assignment) => {
                let sequence: Vec<usize> = (0..network.states.len()).collect();
                let mass = mass_around(&network, &sequence, &assignment, (1e7, 100.0), control).unwrap();
                assert!(mass.lower > LOG_ZERO, "seed {seed}");
                assert_holds(mass, truth, seed);
            }
            Found::Impossible => assert_eq!(truth, LOG_ZERO, "seed {seed}"),
            Found::NothingYet => panic!("seed {seed} was not decided"),
        }
    }
    assert!(outcomes[0] >= 10 && outcomes[1] >= 100, "{outcomes:?}");
}
