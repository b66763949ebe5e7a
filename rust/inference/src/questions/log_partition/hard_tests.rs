//! The solvers for hard models, each by itself and then under the scheduler, against brute force.

use std::sync::Arc;

use boundwise_core::confidence::{Batches, Sequence};
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::stream;
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::{Factor, Model};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::tests::{assert_holds, brute_force, random_model};
use crate::prepare::network::Network;
use crate::prepare::order::{Graph, OrderSearch};
use crate::schedule::findings::{Findings, Knowledge};
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Cost, Solver, Turn};
use crate::schedule::turns::{RegionSampling, Resampling, Tempering};
use crate::schedule::{Options, Total};
use crate::solvers::regions::{Allowance, RegionProposal, Regions};
use crate::solvers::semidefinite::Semidefinite;
use crate::solvers::tempering::Schedule;

fn network_of(model: &Model) -> Arc<Network> {
    Arc::new(Network::new(model, &[], &Control::unlimited()).unwrap().compacted())
}

/// A table for every pair. No zero is at a pair of first states, so Z is not zero.
fn clique(seed: u64, states: &[usize], spread: f64, zeros: f64) -> Model {
    let mut random = stream(seed, 0);
    let pairs = (0..states.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
    let table = |[a, b]: [usize; 2]| {
        let entry = |index| match index > 0 && random.random_bool(zeros) {
            true => 0.0,
            false => f64::exp(random.random_range(-spread..spread)),
        };
        Factor::table(vec![a, b], (0..states[a] * states[b]).map(entry).collect::<Vec<f64>>())
    };
    Model::new(states.to_vec(), pairs.map(table).collect()).unwrap()
}

fn allowance(work: f64) -> Allowance {
    Allowance { work, seconds: f64::INFINITY, bytes: 1e9 }
}

#[test]
fn regions_hold_at_every_pass_in_any_order_and_grow_until_they_are_close() {
    let (control, mut loose) = (&Control::unlimited(), 0);
    for seed in 0..108 {
        let model = random_model(seed);
        let (network, truth) = (network_of(&model), brute_force(&model));
        let mut sequence: Vec<usize> = (0..network.states.len()).collect();
        sequence.shuffle(&mut stream(seed, 1));
        let mut regions =
            Regions::new(network, sequence, allowance([1.0, 1e9][seed as usize % 2]), control).unwrap();
        let mut uppers = Vec::new();
        for work in [1e5, 1e6, 1e7] {
            let mut check = |bounds: Interval| {
                assert_holds(bounds, truth, seed);
                uppers.push(bounds.upper);
                Ok(())
            };
            regions.advance(allowance(work), control, &mut check).unwrap();
            if let Some(value) = regions.exact() {
                assert_holds(value, truth, seed);
                assert!(value.width() < 1e-7, "{seed}: {value:?}");
            }
            assert_holds(Interval::at_least(regions.lower_bound(control).unwrap()), truth, seed);
        }
        loose += i32::from(uppers[0] > truth + 0.1);
        let is_mild = seed / 3 % 3 < 2 && truth > LOG_ZERO;
        assert!(!is_mild || uppers[uppers.len() - 1] < truth + 0.1, "{seed}: {uppers:?} against {truth}");
    }
    assert!(loose > 15, "only {loose} models made the regions drop anything");
}

#[test]
fn the_semidefinite_bound_holds_and_is_tight_where_one_assignment_dominates() {
    let control = &Control::unlimited();
    for seed in 0..12 {
        let (spread, zeros) = ([0.1, 2.0, 300.0][seed as usize % 3], [0.0, 0.1][seed as usize / 3 % 2]);
        let model = clique(seed, [&[2; 9][..], &[3, 2, 5, 4, 2, 3]][seed as usize / 6], spread, zeros);
        let (mut relaxation, truth) = (Semidefinite::new(&network_of(&model)), brute_force(&model));
        let uppers = [1.0, 2e6, 1e7].map(|work| relaxation.advance(work, control).unwrap());
        uppers.iter().for_each(|&upper| assert_holds(Interval::at_most(upper), truth, seed));
        assert!(
            spread < 100.0 || zeros > 0.0 || uppers[2] < truth + 0.1 * spread,
            "{seed}: {uppers:?}, {truth}"
        );
    }
}

fn long_clique() -> Model {
    clique(1, &[2, 3, 2, 2, 2, 3, 2, 2, 2, 2, 2, 2, 2], 0.35, 0.02)
}

/// A proposal from regions that have hardly been tuned, for a model with enough steps to resample in.
fn poor_proposal() -> (Regions, RegionProposal, f64) {
    let (model, control) = (long_clique(), &Control::unlimited());
    let mut regions = Regions::new(network_of(&model), (0..13).collect(), allowance(1e9), control).unwrap();
    regions.advance(allowance(5e5), control, &mut |_| Ok(())).unwrap();
    let proposal = regions.proposal(1e9, control).unwrap().unwrap();
    (regions, proposal, brute_force(&model))
}

/// The mean of estimates of Z is within four standard errors of it, and those are small enough to show a bias.
#[track_caller]
fn assert_unbiased(logs: &[f64], truth: f64) {
    let (ratios, count) = (logs.iter().map(|log| (log - truth).exp()), logs.len() as f64);
    let mean = ratios.clone().sum::<f64>() / count;
    let error = ratios.map(|ratio| (ratio - mean).powi(2)).sum::<f64>().sqrt() / count;
    assert!((mean - 1.0).abs() < 4.0 * error && error < 0.03, "mean {mean} with standard error {error}");
}

/// Looks at the lower bound after every batch of two, as the worst stopping rule would. With so many runs, twice
/// the risk would pass the limit by over four standard deviations.
#[track_caller]
fn assert_covers(logs: &[f64], truth: f64) {
    const RISK: f64 = 0.3;
    let misses = |run: &&[f64]| {
        let mut batches = Batches::new(RISK);
        run.chunks(2).any(|batch| batches.conclude(batch).0 > truth)
    };
    let (runs, missed) = (logs.len() / 8, logs.chunks(8).filter(misses).count());
    assert!(runs >= 200 && missed as f64 <= RISK * runs as f64, "{missed} of {runs} runs missed");
}

#[test]
fn sequential_monte_carlo_is_unbiased_and_its_lower_bound_covers() {
    let ((regions, proposal, truth), control) = (poor_proposal(), &Control::unlimited());
    assert!(proposal.steps.len() > 64 && proposal.bound.value() > truth + 2.0);
    let estimate = |run| proposal.estimate((1, run), 4, control).unwrap().0 + proposal.bound.value();
    let logs: Vec<f64> = (0..8000).map(estimate).collect();
    assert_unbiased(&logs, truth);
    assert_covers(&logs, truth);
    let single = |run| regions.weigh_one(&mut stream(2, run), control).unwrap();
    assert_unbiased(&(0..20_000).map(single).collect::<Vec<f64>>(), truth);
}

#[test]
fn samples_from_regions_are_unbiased_under_roulette_and_their_interval_covers() {
    const RISK: f64 = 0.3;
    let ((_, proposal, truth), control) = (poor_proposal(), &Control::unlimited());
    let (bound, mut means, mut missed) = (proposal.bound.value(), Vec::new(), 0);
    for seed in 0..200 {
        let mut sequence = Sequence::new(RISK);
        for block in 0..2 {
            let shares = proposal.draw((seed, block), 200, truth - bound + 2.0, control).unwrap().0;
            means.push(shares.log_sum(1.0) - 200f64.ln() + bound);
            sequence.add_samples(&shares, 200, bound);
        }
        assert!(sequence.interval().upper < bound - 1.0);
        missed += i32::from(sequence.interval().clip(truth) != truth);
    }
    assert_unbiased(&means, truth);
    assert!(f64::from(missed) <= RISK * 200.0, "{missed} of 200 runs missed");
}

#[test]
fn annealed_sampling_is_unbiased_and_its_lower_bound_covers() {
    let (model, control) = (clique(2, &[2, 3, 2, 4, 2, 2], 3.0, 0.1), &Control::unlimited());
    let (network, truth) = (network_of(&model), brute_force(&model));
    let mut schedule = Schedule::new(&network, 1);
    let batches = (0..20).flat_map(|_| schedule.batch(&network, 100, 0.0, 0.0, control).unwrap());
    let logs: Vec<f64> = batches.map(|run| run.weight).collect();
    assert_unbiased(&logs, truth);
    assert_covers(&logs, truth);
}

/// Gives a solver a thousandth of each grant, so that one that waits for large rounds runs quickly.
struct Hurried<S>(S);

impl<S: Solver<Total>> Solver<Total> for Hurried<S> {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn next_step(&mut self, turn: &Turn<Total>) -> Result<Option<Cost>, Stop> {
        self.0.next_step(turn)
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Total>) -> Result<(), Stop> {
        self.0.advance(1e-3 * grant, turn)
    }
}

/// Runs one solver with the whole risk under the scheduler, and stops at the first report that misses, as the worst
/// stopping rule would. Twice the risk would pass the limit by over eight standard deviations. Gives the mean of
/// each end's distance from ln Z.
fn assert_covers_when_scheduled<S: Solver<Total>>(
    model: &Model,
    solver: fn(f64, u64) -> S,
    mut proposal: impl FnMut() -> Option<RegionProposal>,
) -> (f64, f64) {
    const RISK: f64 = 0.3;
    const RUNS: u32 = 200;
    let (truth, control) = (brute_force(model), &Control::unlimited());
    let options = Options { time: None, tolerance: 0.0, samples: Some(u64::MAX), ..Options::default() };
    let (mut missed, mut below, mut above) = (0, 0.0, 0.0);
    for seed in 0..RUNS {
        let network = Arc::into_inner(network_of(model)).unwrap();
        let orders = OrderSearch::new(Graph::of(&network), control).unwrap();
        let (mut findings, mut total) = (Findings::new(network, orders), Total::new());
        (findings.region_proposal, findings.region_proposals) = (proposal(), 1);
        (total.constant, total.parts) =
            (Knowledge::exactly(Interval { lower: 0.0, upper: 0.0 }), vec![findings.known]);
        let mut scheduler = Scheduler::new(total);
        scheduler.memory = options.memory;
        scheduler.add(findings, vec![Box::new(solver(RISK, u64::from(seed)))]);
        let mut misses = |total: &Total| total.bounds().probable.clip(truth) != truth;
        let stop = scheduler.run(&mut Call::new(&options, control, Some(&mut misses)), 1e6).unwrap_err();
        assert!(matches!(stop, Stop::Callback | Stop::Work), "{stop:?}");
        missed += u32::from(stop == Stop::Callback);
        let Interval { lower, upper } = scheduler.question.bounds().probable;
        assert!(lower > scheduler.question.bounds().certain.lower, "no samples decided run {seed}");
        (below, above) = (below + truth - lower, above + upper - truth);
    }
    assert!(f64::from(missed) <= RISK * f64::from(RUNS), "{missed} of {RUNS} runs missed");
    (below / f64::from(RUNS), above / f64::from(RUNS))
}

#[test]
fn scheduled_samples_from_regions_decide_both_ends_and_cover_at_any_stop() {
    let mut regions = poor_proposal().0;
    let proposal = || regions.proposal(1e9, &Control::unlimited()).unwrap();
    let (below, above) = assert_covers_when_scheduled(&long_clique(), RegionSampling::new, proposal);
    assert!(below < 0.5 && above < 0.5, "{below} below and {above} above");
}

#[test]
fn scheduled_sequential_monte_carlo_decides_the_lower_end_and_covers_at_any_stop() {
    let mut regions = poor_proposal().0;
    let proposal = || regions.proposal(1e9, &Control::unlimited()).unwrap();
    let (below, _) = assert_covers_when_scheduled(&long_clique(), Resampling::new, proposal);
    assert!(below < 1.0, "{below} below");
}

#[test]
fn scheduled_annealed_sampling_decides_the_lower_end_and_covers_at_any_stop() {
    let (below, _) = assert_covers_when_scheduled(
        &long_clique(),
        |risk, seed| Hurried(Tempering::new(risk, seed)),
        || None,
    );
    assert!(below < 3.0, "{below} below");
}
