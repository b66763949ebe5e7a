use boundwise_core::random::stream;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;
use crate::prepare::order::{Graph, OrderSearch};
use boundwise_model::{Factor, Model};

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
                let plan = Plan::conditioned(&network, sequence, cutset, control).unwrap();
                *count += plan.calls.iter().filter(|call| call.chain.is_some()).count();
                let found = plan.run(&network, control).unwrap().interval();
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
