use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::stream;
use boundwise_core::threads::with_pool;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;
use crate::prepare::order::{Graph, OrderSearch};
use crate::solvers::junction::JunctionTree;
use crate::solvers::slices::Slices;
use boundwise_model::{Factor, Model};
use boundwise_tables::kernel::{Kernel, Term};

/// Up to two million joint states, with so many tables that cliques are large enough for tiles.
fn wide_model(seed: u64) -> Model {
    let mut random = stream(seed, 0);
    let most = [2, 3, 5, 13][seed as usize % 4];
    let mut states = Vec::new();
    while states.iter().product::<usize>() * most <= 1 << 21 {
        states.push(random.random_range(2..=most));
    }
    let (spread, zeros) = ([1.0, 30.0, 690.0][seed as usize / 4 % 3], [0.0, 0.03][seed as usize / 12 % 2]);
    let mut variables: Vec<usize> = (0..states.len()).collect();
    let count = states.len().pow(2) * random.random_range(3..9) / 16;
    let factor = |_| {
        variables.shuffle(&mut random);
        let scope = variables[..random.random_range(2..=3)].to_vec();
        let size = scope.iter().map(|&variable| states[variable]).product();
        let entry =
            |_| if random.random_bool(zeros) { 0.0 } else { f64::exp(random.random_range(-spread..spread)) };
        let values: Vec<f64> = (0..size).map(entry).collect();
        Factor::table(scope, values)
    };
    let factors = (0..count).map(factor).collect();
    Model::new(states, factors).unwrap()
}

/// One sum over all joint states, by the kernel that is tested against enumeration.
fn in_one_sum(network: &Network, control: &Control) -> Scale {
    let terms: Vec<Term> = network.tables.iter().map(Term::from).collect();
    let mut scale = network.scale;
    scale.absorb(&Kernel { states: &network.states, control }.sum(&terms, &[]).unwrap());
    scale
}

#[test]
fn tiles_and_cutsets_keep_z_along_any_order() {
    let control = &Control::unlimited();
    let (mut chains, mut conditioned_chains) = (0, 0);
    for seed in 0..24 {
        let network = Network::new(&wide_model(seed), &[], control).unwrap().compacted();
        let truth = in_one_sum(&network, control).interval();
        let mut shuffled: Vec<Variable> = (0..network.states.len()).collect();
        shuffled.shuffle(&mut stream(seed, 1));
        let mut search = OrderSearch::new(Graph::of(&network), control).unwrap();
        search.improve(1e6, control).unwrap();
        for sequence in [&shuffled, &search.best().sequence] {
            for cutset in [Vec::new(), vec![shuffled[seed as usize % shuffled.len()]]] {
                let count = if cutset.is_empty() { &mut chains } else { &mut conditioned_chains };
                let slices = Slices::new(&network, sequence.clone(), cutset, control).unwrap();
                *count += slices.plan.calls.iter().filter(|call| call.chain.is_some()).count();
                let found = slices.solve(&network, 0..slices.count, control).unwrap().interval();
                assert!(
                    found.lower <= truth.upper && truth.lower <= found.upper,
                    "{seed}: {found:?} {truth:?}"
                );
                assert!(found.width() < 1e-7, "{seed}: {found:?}");
            }
        }
    }
    assert!(chains >= 24 && conditioned_chains >= 12, "{chains} and {conditioned_chains} chains");
}

#[test]
fn the_way_back_gives_the_marginal_of_every_table_along_any_order() {
    let control = &Control::unlimited();
    for seed in 0..24 {
        let network = Network::new(&wide_model(seed), &[], control).unwrap().compacted();
        let kernel = Kernel { states: &network.states, control };
        let terms: Vec<Term> = network.tables.iter().map(Term::from).collect();
        let joint = kernel.sum(&terms, &Vec::from_iter(0..network.states.len())).unwrap();
        let mut order: Vec<Variable> = (0..network.states.len()).collect();
        order.shuffle(&mut stream(seed, 1));
        let some = network.tables.iter().step_by(1 + network.tables.len() / 8);
        let scopes: Vec<Vec<Variable>> = some.map(|table| table.scope.clone()).collect();
        let tree = JunctionTree::of_scopes(&network, &order, scopes.clone(), control).unwrap();
        let Ok((_, weights)) = tree.solve(&network, control) else {
            assert!(joint.is_zero());
            continue;
        };
        for (scope, found) in scopes.iter().zip(weights) {
            let truth = kernel.sum(&[(&joint).into()], scope).unwrap();
            let peak = found.logs.iter().copied().fold(LOG_ZERO, f64::max);
            let allowed = 2.0 * (found.rounding + joint.rounding + truth.rounding);
            for (found, expected) in found.logs.iter().zip(truth.values()) {
                let (found, expected) = (found - peak, expected - truth.peak());
                assert!(
                    found == expected || (found - expected).abs() <= allowed,
                    "{seed}: {found} {expected}"
                );
            }
            assert!(allowed < 1e-5, "{seed}: {allowed}");
        }
    }
}

/// A binary tree of cliques, each of which shares three variables with its parent.
fn bushy_network(control: &Control) -> Network {
    let (mut random, mut cliques, mut factors, mut count) =
        (stream(0, 0), Vec::<Vec<usize>>::new(), Vec::new(), 0);
    for index in 0..15 {
        let mut clique = if index == 0 { Vec::new() } else { cliques[(index - 1) / 2].clone() };
        clique.shuffle(&mut random);
        clique.truncate(3);
        while clique.len() < if index % 5 == 4 { 10 } else { 8 } {
            for &other in &clique {
                let values: Vec<f64> = (0..16).map(|_| random.random_range(0.1..2.0)).collect();
                factors.push(Factor::table(vec![other, count], values));
            }
            clique.push(count);
            count += 1;
        }
        cliques.push(clique);
    }
    Network::new(&Model::new(vec![4; count], factors).unwrap(), &[], control).unwrap().compacted()
}

#[test]
fn subtrees_side_by_side_give_the_same_bits_on_any_threads_and_memory() {
    let control = &Control::unlimited();
    let network = bushy_network(control);
    let order = OrderSearch::new(Graph::of(&network), control).unwrap().best().sequence.clone();
    let scopes: Vec<Vec<Variable>> = (0..network.states.len()).map(|variable| vec![variable]).collect();
    let answers = |threads: usize, memory: f64| {
        let solve = || {
            let plan = Plan::new(&network, &order, control).unwrap().with_room(memory);
            assert!(plan.calls.iter().filter(|call| call.chain.is_some()).count() >= 10);
            let tree = JunctionTree::of_scopes(&network, &order, scopes.clone(), control).unwrap();
            let (value, (total, weights)) =
                (plan.run(&network, control).unwrap(), tree.solve(&network, control).unwrap());
            assert!((value.value() - total.value()).abs() <= value.rounding() + total.rounding());
            let weights: Vec<_> = weights.into_iter().map(|found| (found.logs, found.rounding)).collect();
            (value.value(), value.rounding(), weights)
        };
        with_pool(Some(threads), solve).unwrap()
    };
    let first = answers(1, 0.0);
    for (threads, memory) in [(2, 0.0), (2, 1e9), (7, 1e9), (40, 1e9)] {
        assert!(answers(threads, memory) == first, "{threads} threads and {memory} bytes");
    }
}

#[test]
fn a_long_strip_is_eliminated_from_both_ends_and_keeps_its_value() {
    let (control, mut random, (width, count)) = (&Control::unlimited(), stream(0, 0), (12, 12 * 120));
    let across = (0..count).filter(|site| site % width < width - 1).map(|site| vec![site, site + 1]);
    let pairs = across.chain((width..count).map(|site| vec![site - width, site]));
    let factors =
        pairs.map(|pair| Factor::table(pair, Vec::from_iter((0..4).map(|_| random.random_range(0.1..2.0)))));
    let network =
        Network::new(&Model::new(vec![2; count], factors.collect()).unwrap(), &[], control).unwrap();
    let (ranks, _) = centre::centred_tree(&network, &Vec::from_iter(0..count), control).unwrap();
    assert!((count / 3..2 * count / 3).contains(&ranks.variable(0)));

    // One site after another, with the plain kernel.
    let (kernel, mut truth) = (Kernel { states: &network.states, control }, network.scale);
    let mut message = kernel.sum(&[], &[]).unwrap();
    for site in 0..count {
        let own = network.tables.iter().filter(|table| table.scope.iter().min() == Some(&site));
        let terms: Vec<Term> = own.chain([&message]).map(Term::from).collect();
        let keep = (site + 1..count.min(site + 1 + width)).rev();
        message = kernel.sum(&terms, &Vec::from_iter(keep)).unwrap();
        truth.absorb(&message);
    }
    let found =
        Plan::new(&network, &Vec::from_iter(0..count), control).unwrap().run(&network, control).unwrap();
    assert!((found.value() - truth.value()).abs() <= found.rounding() + truth.rounding());
}

#[test]
fn the_way_back_through_a_stage_with_many_operands_gives_every_marginal() {
    let (control, mut random, side) = (&Control::unlimited(), stream(0, 0), 14);
    let pairs = (0..side * side).map(|pair| vec![pair / side, side + pair % side]);
    let factors =
        pairs.map(|pair| Factor::table(pair, Vec::from_iter((0..4).map(|_| random.random_range(0.1..2.0)))));
    let network =
        Network::new(&Model::new(vec![2; 2 * side], factors.collect()).unwrap(), &[], control).unwrap();
    let (kernel, order) = (Kernel { states: &network.states, control }, Vec::from_iter(0..2 * side));
    let scopes: Vec<Vec<Variable>> = (0..side).map(|variable| vec![variable]).collect();
    let plan = Plan::new(&network, &order, control).unwrap();
    let mut stages = plan.calls.iter().flat_map(|call| &call.chain).flat_map(|chain| &chain.0);
    assert!(stages.any(|stage| stage.operands.len() >= side));
    let (_, weights) =
        JunctionTree::of_scopes(&network, &order, scopes, control).unwrap().solve(&network, control).unwrap();

    // Given the second side, the variables of the first are independent.
    let own =
        |variable| network.tables.iter().filter(move |table| table.scope.contains(&variable)).map(Term::from);
    let sent = |variable| kernel.sum(&Vec::from_iter(own(variable)), &order[side..]).unwrap();
    let messages: Vec<_> = (0..side).map(sent).collect();
    for (variable, found) in weights.iter().enumerate() {
        let others = (0..side).filter(|&other| other != variable).map(|other| Term::from(&messages[other]));
        let truth = kernel.sum(&Vec::from_iter(own(variable).chain(others)), &[variable]).unwrap();
        let odds = |logs: &[f64]| logs[1] - logs[0];
        assert!((odds(&found.logs) - odds(truth.values())).abs() < 1e-9, "{variable}");
    }
}
