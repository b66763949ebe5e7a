use boundwise_core::random::stream;
use boundwise_core::threads::with_pool;
use boundwise_model::{Factor, Model};
use rand::RngExt;

use super::*;
use crate::solvers::elimination::Plan;

/// A strip is long enough for bands, and narrow enough for an exact answer.
#[test]
fn passes_in_bands_tighten_a_bound_that_holds_and_ignore_the_thread_count() {
    let (width, count, control, mut random) = (12, 3600, &Control::unlimited(), stream(0, 0));
    let across = (0..count).filter(|site| site % width > 0).map(|site| [site - 1, site]);
    let edges = across.chain((width..count).map(|site| [site - width, site]));
    let table = |edge: [usize; 2]| {
        Factor::table(edge.to_vec(), Vec::from_iter((0..4).map(|_| f64::exp(random.random_range(-2.0..2.0)))))
    };
    let model = Model::new(vec![2; count], edges.map(table).collect()).unwrap();
    let (network, sequence) =
        (Arc::new(Network::new(&model, &[], control).unwrap()), Vec::from_iter(0..count));
    let truth = Plan::new(&network, &sequence, control).unwrap().run(&network, control).unwrap().value();
    let bounds = || {
        let allowance = Allowance { work: 4e8, seconds: f64::INFINITY, bytes: 1e9 };
        let (mut regions, mut bounds) =
            (Regions::new(network.clone(), sequence.clone(), allowance, control).unwrap(), Vec::new());
        let mut keep = |bound: Interval| {
            bounds.push(bound.upper);
            Ok(())
        };
        regions.advance(allowance, control, &mut keep).unwrap();
        assert!(regions.graph.wiring.tasks.has_bands());
        bounds
    };
    let [one, three] = [1, 3].map(|threads| with_pool(Some(threads), bounds).unwrap());
    assert_eq!(one, three);
    assert!(one.iter().all(|&bound| bound >= truth));
    assert!(one[one.len() - 1] - truth < 0.05 * (one[0] - truth), "{one:?} against {truth}");
}
