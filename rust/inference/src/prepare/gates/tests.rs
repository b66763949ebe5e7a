//! Real models take each of these paths only when they are too large to enumerate, so here small ones are
//! made to.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::{Stream, stream};
use boundwise_model::gates::Gate;
use rand::RngExt;

use super::*;

const VARIABLES: usize = 10;

/// Priors, then gates that prefer inputs that are not used yet. Some close a directed cycle.
fn random_factors(random: &mut Stream) -> Vec<Factor> {
    let prior = |variable| Factor::table(vec![variable], vec![random.random(), random.random()]);
    let mut factors: Vec<Factor> = (0..5).map(prior).collect();
    for output in 5..VARIABLES {
        let others = if random.random_bool(0.1) { VARIABLES } else { 5 };
        let mut scope: Vec<Variable> =
            (0..others).filter(|&v| v != output && random.random_bool(0.5)).collect();
        if !scope.contains(&(output - 1)) && random.random_bool(0.8) {
            scope.push(output - 1);
        }
        let negated: Vec<bool> = scope.iter().map(|_| random.random_bool(0.1)).collect();
        let mut strength = |&input: &Variable| if input < 5 { random.random() } else { 1.0 };
        let strengths = scope.iter().map(&mut strength).collect();
        let gate = match random.random_range(0..8) {
            0 => Gate::And { negated },
            1 | 2 => Gate::Xor { negated },
            3 => Gate::AtLeast { least: 2, negated },
            4 | 5 => Gate::Or { negated },
            _ => Gate::NoisyOr { strengths, leak: 0.1 },
        };
        scope.push(output);
        let factor = Factor::gate(scope, gate);
        let (scope, logs) = factor.fold().unwrap().table();
        factors.push(if random.random() { Factor::logs(scope, logs) } else { factor });
    }
    factors
}

/// The sum over all variables that `fixed` leaves free, with a table for each in turn.
fn log_sum(factors: &[&Factor], states: &[usize], fixed: &[Option<usize>]) -> f64 {
    fn extend(
        by_last: &[Vec<&Factor>],
        states: &[usize],
        fixed: &[Option<usize>],
        so_far: &mut Vec<usize>,
    ) -> f64 {
        let variable = so_far.len();
        let own: f64 = by_last[variable].iter().map(|factor| factor.log_at(states, |v| so_far[v])).sum();
        if variable == states.len() || own == LOG_ZERO {
            return own;
        }
        let mut total = LOG_ZERO;
        for state in
            (0..states[variable]).filter(|&s| fixed.get(variable).copied().flatten().is_none_or(|f| f == s))
        {
            so_far.push(state);
            total = log_add(total, extend(by_last, states, fixed, so_far));
            so_far.pop();
        }
        own + total
    }
    let mut by_last = vec![Vec::new(); states.len() + 1];
    factors
        .iter()
        .for_each(|&factor| by_last[factor.scope.iter().max().map_or(0, |last| last + 1)].push(factor));
    extend(&by_last, states, fixed, &mut Vec::new())
}

#[test]
fn found_merged_and_regrouped_gates_keep_the_weight_of_each_state_of_a_kept_variable() {
    let (control, cardinalities) = (&Control::unlimited(), &[2; VARIABLES]);
    let (mut found, mut gone) = (0, 0);
    for seed in 0..150 {
        let random = &mut stream(seed, 0);
        let (factors, kept) = (random_factors(random), random.random_range(0..VARIABLES - 1));
        let (factors, mut fixed) = (Vec::from_iter(&factors), [None; VARIABLES]);
        fixed[VARIABLES - 1] = Some(random.random_range(0..2));
        let (is_summed, is_maximised) = (&|variable| variable != kept, &|_| false);
        let request = Request {
            factors: &factors,
            cardinalities,
            fixed: &fixed,
            is_summed,
            is_maximised,
            presolve: true,
        };
        let as_gate = |(place, factor): (usize, &&Factor)| {
            Some((
                place,
                factor.fold().or_else(|| find::gate(factor, cardinalities).inspect(|_| found += 1))?,
            ))
        };
        let candidate =
            Candidate::new(&request, factors.iter().enumerate().filter_map(as_gate).collect(), control)
                .unwrap();
        let layout = candidate.pieces.layout_of_whole_gates(control).unwrap();
        let mut choice = candidate.pieces.as_written();
        choice.shapes = layout.shapes(&candidate.pieces.folds, seed % 2 == 0);
        let unfolded = candidate.finish(&choice, control).unwrap();
        let left =
            (0..factors.len()).filter(|place| !unfolded.replaced.contains(place)).map(|place| factors[place]);
        let tables: Vec<&Factor> = left.chain(&unfolded.tables).collect();
        let mut states = [&cardinalities[..], &unfolded.helpers].concat();
        unfolded.gone.iter().for_each(|&variable| states[variable] = 1);
        gone += unfolded.gone.len();
        for state in 0..2 {
            let mut fixed = fixed;
            fixed[kept] = Some(state);
            let (expected, actual) =
                (log_sum(&factors, cardinalities, &fixed), log_sum(&tables, &states, &fixed));
            assert!(
                expected == actual || (expected - actual).abs() <= unfolded.rounding + 1e-13,
                "seed {seed}"
            );
        }
    }
    assert!(found > 150 && gone > 150, "{found} found, {gone} gone");
}

#[test]
fn a_table_that_is_nearly_a_noisy_or_is_not_taken_for_one() {
    let table =
        |last: f64| Factor::table(vec![0, 1, 2], vec![1.0, 0.0, 0.5, 0.5, 0.2, 0.8, last, 1.0 - last]);
    assert!(find::gate(&table(0.1), &[2; 3]).is_some());
    assert!(find::gate(&table(0.1 + 1e-9), &[2; 3]).is_none());
}
