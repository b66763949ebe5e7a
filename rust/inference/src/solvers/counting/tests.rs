use std::sync::Arc;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::stream;
use boundwise_core::{Control, Interval};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::cache::Cache;
use super::*;
use crate::prepare::formula::{Assignment, Encoding, Formula, Literal, Simplifier, Support};
use crate::prepare::network::Network;
use crate::prepare::order::OrderSearch;
use crate::questions::log_partition::tests::{assert_holds, brute_force, random_model};
use crate::solvers::elimination::Plan;

fn unweighted(count: usize) -> Formula {
    let mut formula = Formula::default();
    formula.weights = vec![0.0; 2 * count];
    formula
}

/// Groups of variables with gates and clauses near the threshold of having no solution, and a few shared
/// variables whose values split the groups apart. So one part often has no solution after another was solved.
fn random_formula(seed: u64, groups: u32, size: u32) -> Formula {
    const SHARED: u32 = 3;
    let (mut random, mut formula) = (stream(seed, 0), unweighted((SHARED + groups * size) as usize));
    for first in (0..groups).map(|group| SHARED + group * size) {
        let mut variables: Vec<u32> = (0..SHARED).chain(first..first + size).collect();
        for _ in 0..random.random_range(size..[2, 3, 4][seed as usize % 3] * size) {
            variables.shuffle(&mut random);
            let [a, b, c, d] = [0, 1, 2, 3].map(|at| 2 * variables[at] + random.random_range(0..2));
            let clauses: &[&[Literal]] = match random.random_range(0..40) {
                0 if seed.is_multiple_of(5) => &[&[a]],
                1 => &[&[a, b], &[a ^ 1, b ^ 1]],
                2..6 => &[&[a ^ 1, b], &[a ^ 1, c], &[a, b ^ 1, c ^ 1]],
                6 | 7 => &[&[a, b, c], &[a, b ^ 1, c ^ 1], &[a ^ 1, b, c ^ 1], &[a ^ 1, b ^ 1, c]],
                8..12 => &[&[a, b]],
                12..20 => &[&[a, b, c, d]],
                _ => &[&[a, b, c]],
            };
            clauses.iter().for_each(|clause| formula.push(clause));
        }
    }
    let spread = [1.0, 3.0, 400.0][seed as usize / 6 % 3];
    for pair in formula.weights.chunks_mut(2).filter(|_| seed / 3 % 2 == 1) {
        pair.fill(random.random_range(-spread..spread));
        if random.random_bool(0.5) {
            pair[0] = random.random_range(-spread..spread);
        }
    }
    formula
}

fn holds(formula: &Formula, is_true: impl Fn(Literal) -> bool) -> bool {
    formula.clauses().all(|clause| clause.iter().any(|&literal| is_true(literal)))
}

fn enumerated(formula: &Formula) -> f64 {
    let solutions =
        (0..1u32 << formula.booleans()).filter(|code| holds(formula, |at| code >> (at / 2) & 1 == at % 2));
    let weight = |code: u32| {
        (0..formula.booleans()).map(|at| formula.weights[2 * at + (code >> at & 1) as usize]).sum()
    };
    solutions.map(weight).fold(LOG_ZERO, log_add) + formula.scale.value()
}

fn eliminated(formula: &Formula) -> f64 {
    let control = &Control::unlimited();
    let network = formula.network(control).unwrap().compacted();
    let orders = OrderSearch::new(crate::prepare::order::Graph::of(&network), control).unwrap();
    Plan::new(&network, &orders.best().sequence, control).unwrap().run(&network, control).unwrap().value()
}

fn prepared(formula: &Formula) -> (Arc<Formula>, Decomposition, Support) {
    let control = &Control::unlimited();
    let orders = OrderSearch::new(formula.graph(), control).unwrap();
    let decomposition = Decomposition::new(formula, &orders, control).unwrap();
    (Arc::new(formula.clone()), decomposition, Support::new(formula, control).unwrap())
}

/// Checks the bounds after every step. With `cramped`, all that the counter keeps is taken from it again and again.
fn check_count(formula: &Formula, truth: f64, cramped: bool, seed: u64) {
    let (formula, decomposition, support) = prepared(formula);
    let mut counter = Counter::new(formula.clone(), decomposition.bonuses(), 1e7);
    if cramped {
        (counter.cache, counter.assignment) = (Cache::new(2000.0), Assignment::new(&formula, 30));
        counter.restart(&[]);
    }
    for step in 0.. {
        let count = counter.search(1.0, &Control::unlimited()).unwrap();
        let bounds = counter.bounds(&support.caps);
        assert_holds(bounds, truth, (seed, step));
        if count == Count::Done {
            return assert!(bounds.width() < 1e-6, "{seed}: {bounds:?}");
        } else if cramped && step == 20 {
            counter.steer(vec![0.0; formula.booleans()]);
        } else if cramped && step % 50 == 49 {
            counter.release_memory();
        }
    }
}

#[test]
fn the_bounds_hold_at_every_step_and_end_at_the_count() {
    let control = &Control::unlimited();
    for seed in 0..270 {
        let formula = random_formula(seed, 2, 4);
        check_count(&formula, enumerated(&formula), seed % 4 < 2, seed);
        let model = random_model(seed);
        let network = Network::new(&model, &[], control).unwrap();
        let formula = Encoding::of_network(&network, 1 << 20, 1.0, control).unwrap().unwrap();
        check_count(&formula, brute_force(&model), seed % 4 < 2, seed);
    }
}

#[test]
fn the_count_is_that_of_elimination_on_larger_formulas() {
    let mut outcomes = [0, 0];
    for seed in 0..300 {
        let formula = random_formula(seed, 2 + seed as u32 % 4, 11);
        let truth = eliminated(&formula);
        outcomes[usize::from(truth > LOG_ZERO)] += 1;
        [false, true].into_iter().for_each(|cramped| check_count(&formula, truth, cramped, seed));
    }
    assert!(outcomes[0] >= 20 && outcomes[1] >= 100, "{outcomes:?}");
}

#[test]
fn each_stage_of_simplifying_keeps_the_value_and_the_solution() {
    let (control, mut gains) = (&Control::unlimited(), [0; 4]);
    for seed in 0..1500 {
        let formula = random_formula(seed, 1, 8);
        let (truth, mut simplifier) = (enumerated(&formula), Simplifier::new(&formula, control).unwrap());
        simplifier.find_solution(1e9, control).unwrap();
        for stage in (0..4).map(|step| (step + seed as usize / 18) % 4) {
            let before = simplifier.formula().booleans();
            match stage {
                0 | 1 => simplifier.simplify_locally(stage == 1, 1e9, control),
                2 => simplifier.fix_backbone(1e9, control),
                _ => simplifier.eliminate_defined(1e9, control),
            }
            .unwrap();
            let left = simplifier.formula();
            gains[stage] += before - left.booleans();
            assert_holds(Interval::point(enumerated(&left)).padded(1e-9), truth, (seed, stage));
            assert_eq!(left.solution.is_some(), truth > LOG_ZERO);
            assert!(
                left.solution
                    .iter()
                    .all(|values| holds(&left, |at| values[at as usize / 2] == (at % 2 == 1)))
            );
        }
        let (constant, parts) = simplifier.formula().into_components();
        let product = constant.value() + parts.iter().map(enumerated).sum::<f64>();
        assert_holds(Interval::point(product).padded(1e-9), truth, seed);
    }
    assert!(gains.iter().all(|&gain| gain > 100), "{gains:?}");
}

#[test]
fn what_a_learned_clause_pruned_beside_a_part_with_no_solution_is_not_reused() {
    // Either value of `a` sets `s`, which cuts off `x` and `y`. Only search shows that `a` must be false.
    let (mut formula, [a, s, x, y]) = (unweighted(7), [1, 3, 5, 7]);
    [&[a, s][..], &[a ^ 1, s], &[s, x, y], &[x, y]].iter().for_each(|clause| formula.push(clause));
    (0..8).for_each(|code| formula.push(&[a ^ 1, 8 + code % 2, 10 + code / 2 % 2, 12 + code / 4]));
    let mut counter = Counter::new(Arc::new(formula.clone()), vec![0.0; 7], 1e7);
    formula.push(&[a ^ 1, x ^ 1, y ^ 1]);
    counter.assignment = Assignment::new(&formula, 100);
    counter.restart(&[]);
    assert_eq!(counter.search(1e9, &Control::unlimited()), Ok(Count::Done));
    assert_holds(counter.bounds(&[]), 24f64.ln(), "3 values of x and y, times 8 of the rest");
}

#[test]
fn it_gives_up_with_valid_bounds_where_its_stack_does_not_fit() {
    let mut formula = unweighted(3000);
    (1..3000).for_each(|next| formula.push(&[2 * next - 2, 2 * next]));
    let mut counter = Counter::new(
        Arc::new(formula.clone()),
        Vec::from_iter((0..3000).map(|at| -9.0 * f64::from(at))),
        1e6,
    );
    assert_eq!(counter.search(1e12, &Control::unlimited()), Ok(Count::OutOfMemory));
    assert_holds(counter.bounds(&[2f64.ln(); 3000]), eliminated(&formula), "a chain");
}

#[test]
fn the_samplers_miss_at_any_time_as_rarely_as_promised() {
    const RISK: f64 = 0.1;
    let (control, mut runs, mut misses, mut gaps) = (&Control::unlimited(), 0.0, [0.0; 2], [0.0; 2]);
    for seed in (0..240).filter(|seed| seed % 3 == 0 && seed / 6 % 3 < 2) {
        let formula = Simplifier::new(&random_formula(seed, 2, 9), control).unwrap().formula();
        let truth = eliminated(&formula);
        if truth == LOG_ZERO {
            continue;
        }
        let (formula, decomposition, support) = prepared(&formula);
        let shape = (&decomposition, &support.caps[..]);
        let mut diver = Diver::new(formula.clone(), shape, (RISK, seed), 1e7, control).unwrap();
        let mut drawer = Drawer::new(formula, &support, (RISK, seed));
        for _ in 0..30 {
            // The counter would soon take all of so small a formula.
            diver.first_try = 6.0;
            diver.advance(1e9, control).unwrap();
            drawer.advance(1e5, 500, control).unwrap();
        }
        assert_holds(diver.certain.narrowed(Interval::at_most(drawer.bound())), truth, seed);
        runs += 1.0;
        // The intervals only narrow, so a miss at any time lasts.
        for (at, interval) in [diver.probable(), drawer.probable()].into_iter().enumerate() {
            misses[at] += f64::from(interval.clip(truth) != truth);
            gaps[at] += (truth - interval.lower).min(3.0);
        }
    }
    assert!(runs >= 40.0 && misses.iter().all(|&count| count <= RISK * runs), "{misses:?} of {runs}");
    assert!(gaps.iter().all(|&gap| gap < 0.8 * runs), "{gaps:?} in {runs}");
}

#[test]
fn local_search_solves_a_random_formula_that_is_beyond_clause_learning() {
    let (mut random, mut formula) = (stream(1, 0), unweighted(2000));
    while formula.clauses().len() < 7600 {
        let clause = [0; 3].map(|_| random.random_range(0..4000));
        if (0..3).all(|at| clause[at] / 2 != clause[(at + 1) % 3] / 2) {
            formula.push(&clause);
        }
    }
    let mut simplifier = Simplifier::new(&formula, &Control::unlimited()).unwrap();
    simplifier.find_solution(1e9, &Control::unlimited()).unwrap();
    let left = simplifier.formula();
    let values = left.solution.as_ref().expect("a solution was found");
    assert!(holds(&left, |at| values[at as usize / 2] == (at % 2 == 1)));
}
