use boundwise_core::Interval;
use boundwise_core::random::stream;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;
use crate::questions::log_partition::solve;
use crate::questions::log_partition::tests::{assert_holds, brute_force, random_model};
use crate::schedule::{Method, Options};
use boundwise_model::{Factor, Model};

/// Groups of variables with clauses near the threshold of having no solution, and a few shared variables
/// whose values split the groups apart. So one part often has no mass after another was solved.
fn clause_model(seed: u64, groups: usize, size: usize) -> Model {
    const SHARED: usize = 4;
    let mut random = stream(seed, 0);
    let states: Vec<usize> =
        (0..SHARED + groups * size).map(|_| if random.random_bool(0.1) { 3 } else { 2 }).collect();
    let (mut factors, soft) = (Vec::new(), [0.0, 0.1][seed as usize % 2]);
    for first in (SHARED..states.len()).step_by(size) {
        let mut variables: Vec<usize> = (0..SHARED).chain(first..first + size).collect();
        for _ in 0..random.random_range(2 * size..5 * size) {
            variables.shuffle(&mut random);
            let scope = variables[..[2, 3, 3, 3, 3, 3, 4][random.random_range(0..7)]].to_vec();
            let mut values = vec![random.random_range(0.5..2.0); scope.iter().map(|&v| states[v]).product()];
            let odd = if random.random_bool(soft) { random.random_range(-9.0..9.0f64).exp() } else { 0.0 };
            for _ in 0..1 + values.len() / 12 {
                let entry = random.random_range(0..values.len());
                values[entry] = odd;
            }
            factors.push(Factor::table(scope, values));
        }
    }
    Model::new(states, factors).unwrap()
}

fn counter_for(model: &Model) -> Counter {
    let control = &Control::unlimited();
    Counter::new(&Network::new(model, &[], control).unwrap(), 1e8, 1.0, control).unwrap().unwrap()
}

/// With `cramped`, the cache and the learned clauses are forgotten again and again.
fn count(model: &Model, cramped: bool) -> Interval {
    let mut counter = counter_for(model);
    if cramped {
        counter.cache = Cache::new(2000.0);
        counter.assignment = Assignment::new(&counter.formula, 30);
    }
    run(counter)
}

/// Starts afresh, with whatever cache and assignment the counter has been given.
fn run(mut counter: Counter) -> Interval {
    let root = counter.stack.pop().unwrap();
    counter.assignment.undo(0);
    counter.enter(root.key, root.part, None);
    loop {
        match counter.search(3000.0, &Control::unlimited()).unwrap() {
            Count::Done(value) => return value.interval(),
            Count::Unfinished => {}
            Count::OutOfMemory => panic!("out of memory"),
        }
    }
}

#[test]
fn the_count_is_that_of_brute_force() {
    for seed in 0..270 {
        for model in [random_model(seed), clause_model(seed, 2, 3)] {
            let (found, truth) = (count(&model, seed % 4 < 2), brute_force(&model));
            assert_holds(found, truth, seed);
            assert!(found.width() < 1e-6, "{seed}: {found:?}");
        }
    }
}

#[test]
fn the_count_is_that_of_elimination_on_larger_models() {
    let mut outcomes = [0, 0];
    for seed in 0..300 {
        let model = clause_model(seed, 2 + seed as usize % 3, 10);
        let options = Options { method: Method::Exact, presolve: false, ..Options::default() };
        let outcome = solve(&model, &[], &options, &Control::unlimited(), None, None).unwrap();
        let truth = outcome.total.bounds().certain;
        outcomes[usize::from(truth.upper > LOG_ZERO)] += 1;
        for found in [count(&model, false), count(&model, true)] {
            assert!(found.lower <= truth.upper && truth.lower <= found.upper, "{seed}: {found:?} {truth:?}");
            assert!(found.width() < 1e-6, "{seed}: {found:?}");
        }
    }
    assert!(outcomes[0] >= 20 && outcomes[1] >= 100, "{outcomes:?}");
}

#[test]
fn what_a_learned_clause_pruned_beside_a_part_with_no_mass_is_not_reused() {
    let forbid = |scope: &[usize], forbidden: usize| {
        Factor::table(scope, Vec::from_iter((0..1 << scope.len()).map(|entry| f64::from(entry != forbidden))))
    };
    // Either value of `a` sets `s`, which cuts off `x` and `y`. Only search shows that `a` must be false.
    let (a, s, x, y) = (0, 1, 2, 3);
    let mut factors = vec![forbid(&[a, s], 0), forbid(&[a, s], 2), forbid(&[s, x, y], 0)];
    factors.push(forbid(&[x, y], 0));
    factors.extend((8..16).map(|entry| forbid(&[a, 4, 5, 6], entry)));
    let mut counter = counter_for(&Model::new(vec![2; 7], factors.clone()).unwrap());
    factors.push(forbid(&[a, x, y], 7));
    counter.assignment = counter_for(&Model::new(vec![2; 7], factors).unwrap()).assignment;
    assert_holds(run(counter), 24f64.ln(), "3 values of x and y, times 8 of the rest");
}

#[test]
fn it_declines_or_gives_up_where_it_does_not_fit() {
    let control = &Control::unlimited();
    let chain = |values: [f64; 4]| {
        let factors = (1..3000).map(|next| Factor::table(vec![next - 1, next], values.to_vec()));
        Network::new(&Model::new(vec![2; 3000], factors.collect()).unwrap(), &[], control).unwrap()
    };
    let (hard, soft) = (chain([1.0, 1.0, 1.0, 0.0]), chain([1.0, 1.0, 1.0, 0.5]));
    assert!(Counter::new(&soft, 1e8, 0.5, control).unwrap().is_none());
    assert!(Counter::new(&hard, 1e5, 0.5, control).unwrap().is_none());
    let mut counter = Counter::new(&hard, 3e6, 0.5, control).unwrap().unwrap();
    assert!(matches!(counter.search(1e12, control).unwrap(), Count::OutOfMemory));
}
