//! The two solvers of circuits, against enumeration. Real runs use them only on far larger models.

use boundwise_core::logspace::log_add;
use boundwise_core::random::{Stream, stream};
use boundwise_model::gates::Gate;
use boundwise_model::{Factor, Finding, Model};
use rand::RngExt;

use super::*;
use crate::solvers::simulation::{Simulation, chance_within};

const ROOTS: usize = 5;
const STATES: [usize; 11] = [2, 2, 2, 2, 3, 2, 2, 2, 2, 2, 3];

fn random_model(random: &mut Stream) -> Model {
    let table = |scope: Vec<usize>, random: &mut Stream| {
        let size = scope.iter().map(|&variable| STATES[variable]).product();
        Factor::table(scope, Vec::from_iter((0..size).map(|_| random.random_range(0..6) as f64 / 2.0)))
    };
    let mut factors: Vec<Factor> = (1..ROOTS).map(|root| table(vec![root], random)).collect();
    for output in ROOTS..10 {
        let mut scope: Vec<usize> =
            (0..output).filter(|&v| STATES[v] == 2 && random.random_bool(0.6)).collect();
        let negated: Vec<bool> = scope.iter().map(|_| random.random_bool(0.3)).collect();
        let gate = match random.random_range(0..6) {
            0 => Gate::And { negated },
            1 => Gate::Or { negated },
            2 => Gate::Xor { negated },
            3 => Gate::AtLeast { least: random.random_range(0..5), negated },
            4 => Gate::NoisyOr { strengths: scope.iter().map(|_| random.random()).collect(), leak: 1e-3 },
            _ => Gate::Clause { signs: [negated, vec![true]].concat() },
        };
        scope.push(output);
        factors.push(Factor::gate(scope, gate));
    }
    let tables =
        vec![vec![1.0, 0.0, 0.0, 0.5, 0.25, 0.25, 0.0, 0.5, 0.5], vec![1.0, 0.0, 0.0, 0.25, 0.75, 0.0]];
    let noisy_max = Gate::NoisyMax { tables, leak: vec![0.5, 0.25, 0.25], descending: random.random() };
    factors.extend([
        Factor::gate(vec![4, 9, 10], noisy_max),
        table(vec![1, 4], random),
        table(vec![8, 6], random),
    ]);
    Model::new(STATES.to_vec(), factors).unwrap()
}

#[test]
fn diagrams_and_simulation_give_the_weight_of_each_state() {
    let (control, mut checked) = (&Control::unlimited(), 0);
    for seed in 0..60 {
        let random = &mut stream(seed, 0);
        let (model, observed) = (random_model(random), random.random_range(0..10));
        let evidence = [(observed, Finding::State(1))];
        let mut expected = [LOG_ZERO; 3];
        for joint in 0..STATES.iter().product() {
            let state =
                |variable: usize| joint / STATES[..variable].iter().product::<usize>() % STATES[variable];
            if state(observed) == 1 {
                let log = model.factors().iter().map(|factor| factor.log_at(&STATES, state)).sum();
                expected[state(10)] = log_add(expected[state(10)], log);
            }
        }
        let factors = Vec::from_iter(0..model.factors().len());
        let Some(netlist) = Netlist::new(&model, &evidence, &factors, control).unwrap() else { continue };
        let mut diagrams = Diagrams::new(&netlist, netlist.states[10].clone(), 1e6).unwrap();
        // Small grants and early sweeps make it stop and go on.
        diagrams.next_sweep = 16;
        for turn in 1.. {
            if diagrams.advance(&netlist, STEP_WORK * f64::from(10 * turn), control).unwrap() {
                break;
            }
        }
        let mut simulation = Simulation::new(&netlist, netlist.states[10].clone(), seed);
        simulation.draw(&netlist, 0.0, control).unwrap();
        for (state, chance) in diagrams.finish().unwrap().into_iter().enumerate() {
            let weight = chance + netlist.scale.interval();
            assert!(weight.lower <= expected[state] && expected[state] <= weight.upper, "seed {seed}");
            assert!(weight.width() < 1e-10);
            let [lower, upper] = chance_within(simulation.counts[state], simulation.samples, 1e-5);
            assert!((lower..=upper).contains(&chance.lower.exp()) && upper - lower < 0.02, "seed {seed}");
        }
        checked += 1;
    }
    assert!(checked > 40, "{checked}");
}
