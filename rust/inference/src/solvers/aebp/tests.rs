//! The bounds for lazy models, against enumeration. Real runs use them only on far larger models.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::stream;
use boundwise_model::{Factor, Model};
use rand::RngExt;

use super::*;
use crate::prepare::query::{Problem, Structure};

const VARIABLES: usize = 7;

/// The marginal of variable 0, if the model has any weight.
fn enumerated(model: &Model) -> Option<Vec<f64>> {
    let states = model.cardinalities();
    let mut logs = vec![LOG_ZERO; states[0]];
    for joint in 0..states.iter().product() {
        let state = |variable: usize| joint / states[..variable].iter().product::<usize>() % states[variable];
        let log = model.factors().iter().map(|factor| factor.log_at(states, state)).sum();
        logs[state(0)] = log_add(logs[state(0)], log);
    }
    logs.iter().any(|&log| log > LOG_ZERO).then(|| normalised(&logs))
}

/// Odd seeds give binary pairwise models.
fn random_model(seed: u64) -> Model {
    let (random, most) = (&mut stream(seed, 0), if seed.is_multiple_of(2) { 3 } else { 2 });
    let states: Vec<usize> = (0..VARIABLES).map(|_| random.random_range(2..=most)).collect();
    let zeros = if seed % 4 < 2 { 0.0 } else { 0.15 };
    let factor = |index: usize| {
        let mut scope = vec![index % VARIABLES];
        scope.extend((1..random.random_range(2..=most)).map(|_| random.random_range(0..VARIABLES)));
        scope.sort_unstable();
        scope.dedup();
        let entry = |_| if random.random_bool(zeros) { 0.0 } else { random.random_range(0.1..1.0) };
        let values: Vec<f64> =
            (0..scope.iter().map(|&variable| states[variable]).product()).map(entry).collect();
        Factor::table(scope, values)
    };
    let factors = (0..VARIABLES + 3).map(factor).collect();
    Model::new(states, factors).unwrap()
}

#[test]
fn walks_and_attracting_windows_hold_the_marginal_at_any_depth() {
    let (control, mut closed, mut attracting) = (&Control::unlimited(), 0, 0);
    for seed in 0..200 {
        let model = random_model(seed);
        let (structure, Some(truth)) = (Structure::new(&model), enumerated(&model)) else { continue };
        let problem = Problem::new(&model, &structure, &[]).unwrap();
        let mut window = Window::new(ModelSource::new(&problem, 0), 0, truth.len(), usize::MAX, control);
        for least in [0.5, 0.1, 1e-2, 1e-3, 1e-30] {
            let Ok(bounds) = Walks::new(&mut window, least, 1e6, control).bounds() else { break };
            for (state, chance) in truth.iter().enumerate() {
                assert!(
                    bounds.lower[state] <= chance + 1e-15 && chance - 1e-15 <= bounds.upper[state],
                    "seed {seed}"
                );
            }
            closed += usize::from(least == 1e-30 && bounds.width() < 1e-8);
        }
        for count in 1..VARIABLES {
            let sites = window.nearest(count).unwrap();
            let ends = extreme_models(&window, &sites).map(|models| models.each_ref().map(enumerated));
            if let Some([Some(down), Some(up)]) = ends {
                assert!(down[1] <= truth[1] + 1e-12 && truth[1] <= up[1] + 1e-12, "seed {seed}");
                attracting += usize::from(count > 2);
            }
        }
    }
    assert!(closed > 80 && attracting > 80, "{closed} closed, {attracting} attracting");
}
