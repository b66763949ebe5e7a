use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::stream;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;

/// The reduction, one joint state at a time.
fn enumerate(states: &[usize], tables: &[Table], keep: &[Variable], reduce: Reduce) -> Vec<f64> {
    let (weight, join) = (reduce.weight(), if reduce == Reduce::Max { f64::max } else { log_add });
    let mut output = vec![LOG_ZERO; joint_states(states, keep) as usize];
    let mut assignment = vec![0; states.len()];
    for mut code in 0..states.iter().product() {
        for (state, size) in assignment.iter_mut().zip(states) {
            (code, *state) = (code / size, code % size);
        }
        let index = |scope: &[Variable]| scope.iter().fold(0, |index, &v| index * states[v] + assignment[v]);
        let log: f64 = tables.iter().map(|table| table.values()[index(&table.scope)] - table.peak()).sum();
        output[index(keep)] = join(output[index(keep)], log / weight);
    }
    output.iter().map(|&log| if log.is_finite() { log * weight } else { LOG_ZERO }).collect()
}

#[test]
fn reductions_agree_with_enumeration_within_the_stated_rounding() {
    let control = Control::unlimited();
    for seed in 0..400 {
        let mut random = stream(seed, 0);
        let limit = if seed % 10 == 0 { 100_000 } else { 3000 };
        let most = [2, 4, 40][seed as usize % 3];
        let mut states = vec![random.random_range(2..=most)];
        while states.iter().product::<usize>() * most <= limit {
            states.push(random.random_range(2..=most));
        }
        let mut variables: Vec<Variable> = (0..states.len()).collect();
        let mut subset = |random: &mut _, all: bool| {
            if seed % 4 > 0 {
                variables.shuffle(random);
            }
            variables[..if all { states.len() } else { RngExt::random_range(random, 0..=states.len()) }]
                .to_vec()
        };
        let tables: Vec<Table> = (0..1 + seed % 5)
            .map(|index| {
                let scope = subset(&mut random, index == 0);
                let entry =
                    |_| if random.random_bool(0.1) { 0.0 } else { random.random_range(-9.0..9.0f64).exp() };
                let linear: Vec<f64> = (0..joint_states(&states, &scope) as usize).map(entry).collect();
                Table::from_linear(scope, &linear).unwrap()
            })
            .collect();
        let keep = subset(&mut random, false);
        let power = Reduce::Power([0.3, 0.01, -0.5][random.random_range(0..3)]);
        let reduce = [Reduce::Sum, Reduce::Max, power, power][random.random_range(0..4)];
        let terms: Vec<Term> = tables.iter().map(Term::from).collect();
        let found =
            Kernel { states: &states, control: &control }.eliminate(&terms, &keep, reduce, None).unwrap();
        for (&a, b) in found.values().iter().zip(enumerate(&states, &tables, &keep, reduce)) {
            assert!(a == b || (a - b).abs() <= found.rounding + 1e-12, "seed {seed}: {a} against {b}");
        }
    }
}
