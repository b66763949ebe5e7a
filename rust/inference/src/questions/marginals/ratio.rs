//! A marginal from bounds on ln Z: one run of that engine for each state of the query.
//!
//! The risk is split between the states, and between a short first round and the main one. Each
//! run's interval holds at all times, so everything that any of them says can be intersected.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::subseed;
use boundwise_core::{Interval, Stop};

use super::plan::Plan;
use super::run::Run;
use super::{Marginal, Method};
use crate::prepare::query::{Halt, Intervals, Problem, impossible, normalised};
use crate::questions::log_partition::{self as partition, Bounds};
use boundwise_model::{Finding, Variable};

/// Under a time limit, the shares of the time left and of the risk for each round. The first gives
/// early bounds, and shows how tight those on ln Z must be.
const TIMED_ROUNDS: [(f64, f64); 2] = [(0.06, 0.1), (1.0, 0.9)];
/// An estimate of ln Z is trusted if the lower bound, which needs only the samples, is this close.
const TRUSTED_GAP: f64 = 0.3;

/// What is known of the weight of one state.
#[derive(Clone, Copy)]
struct Weight {
    certain: Interval,
    probable: Interval,
    estimate: f64,
    exact: bool,
}

struct Query<'a> {
    plan: &'a Plan,
    position: usize,
    variable: Variable,
    weights: Vec<Weight>,
    drift: f64,
}

/// Bounds the waiting queries of these plans.
pub(super) fn bound(run: &mut Run, problem: &Problem, plans: &[Plan]) -> Result<(), Halt> {
    let mut queries = Vec::new();
    for plan in plans {
        for (position, variable) in plan.waiting(run) {
            let weight = |state: usize| {
                let exact = plan.pruned.kept[variable].binary_search(&state).is_err();
                let known = if exact { Interval::point(LOG_ZERO) } else { Interval::EVERYTHING };
                Weight { certain: known, probable: known, estimate: LOG_ZERO, exact }
            };
            let weights = (0..plan.part.model.cardinalities()[variable]).map(weight).collect();
            queries.push(Query { plan, position, variable, weights, drift: problem.structure.drift });
        }
    }
    let is_timed = run.options.seconds.is_some() && run.options.steps.is_none();
    let mut ran_out = false;
    for (round, &(share, risk)) in if is_timed { &TIMED_ROUNDS[..] } else { &[(1.0, 1.0)] }.iter().enumerate()
    {
        queries.retain(|query| run.answers[query.position].stopped.is_none());
        let mut runs_left: usize = queries.iter().map(|query| query.unsolved().len()).sum();
        let round_control = run.control.within(run.control.seconds_left().map(|seconds| share * seconds));
        for query in &mut queries {
            let states = query.unsolved();
            let mut options = partition::Options {
                memory: run.options.memory as f64,
                samples: run.options.steps,
                tolerance: log_tolerance(&run.answers[query.position], run.options.tolerance),
                confidence: 1.0 - risk * (1.0 - run.options.confidence) / states.len() as f64,
                seed: subseed(run.options.seed, (2 * query.position + round) as u64),
                ..partition::Options::default()
            };
            for state in states {
                let slice = round_control.seconds_left().map(|seconds| seconds / runs_left as f64);
                options.time = slice.filter(|_| is_timed);
                options.seed = subseed(options.seed, state as u64);
                runs_left -= 1;
                if run.answers[query.position].stopped.is_none() {
                    ran_out |= query.weigh(run, state, &options)? == Stop::Time && share == 1.0;
                }
            }
        }
    }
    match run.options.steps {
        _ if ran_out => Err(Stop::Time.into()),
        Some(_) => Err(Stop::Steps.into()),
        None => Ok(()),
    }
}

/// Bounds on each ln Z of width w leave a probability p an interval of at most 2 w p (1 - p).
fn log_tolerance(answer: &Marginal, tolerance: f64) -> f64 {
    let nearest_half = |(&lower, &upper): (&f64, &f64)| 0.5f64.max(lower).min(upper);
    let likeliest = answer.probable.lower.iter().zip(&answer.probable.upper).map(nearest_half);
    let variance = likeliest.map(|p| p * (1.0 - p)).fold(f64::MIN_POSITIVE, f64::max);
    (0.49 * tolerance / variance).min(0.5)
}

impl Query<'_> {
    fn unsolved(&self) -> Vec<usize> {
        (0..self.weights.len()).filter(|&state| !self.weights[state].exact).collect()
    }

    /// Bounds the weight of one state, and says why that run ended.
    fn weigh(&mut self, run: &mut Run, state: usize, options: &partition::Options) -> Result<Stop, Halt> {
        run.control.check()?;
        let (model, evidence) = (&self.plan.part.model, [(self.variable, Finding::State(state))]);
        let (workers, control) = (run.workers, run.control.clone());
        let mut halted = Ok(());
        let outcome = workers.run(f64::INFINITY, || {
            let mut observer = |bounds: &Bounds, _: &[Bounds]| {
                halted = self.take_in(run, state, bounds, false);
                halted.is_err()
            };
            Ok(partition::solve(model, &evidence, options, &control, &mut observer)?)
        })?;
        halted?;
        self.take_in(run, state, &outcome.bounds, outcome.stopped == Stop::Exact)?;
        if outcome.stopped == Stop::Interrupt { Err(Stop::Interrupt.into()) } else { Ok(outcome.stopped) }
    }

    fn take_in(&mut self, run: &mut Run, state: usize, bounds: &Bounds, exact: bool) -> Result<(), Halt> {
        let weight = &mut self.weights[state];
        weight.certain = weight.certain.narrowed(bounds.certain);
        weight.probable = if exact { weight.certain } else { weight.certain.narrowed(weight.probable) };
        weight.probable = weight.probable.narrowed(bounds.probable);
        (weight.estimate, weight.exact) = (weight.probable.clip(bounds.estimate), exact);
        if self.weights.iter().all(|weight| weight.certain.upper == LOG_ZERO) {
            return Err(impossible().into());
        }
        let each = |of: fn(&Weight) -> f64| self.weights.iter().map(of).collect::<Vec<f64>>();
        let certain =
            Intervals::of_weights(&each(|w| w.certain.lower), &each(|w| w.certain.upper), self.drift);
        let probable =
            Intervals::of_weights(&each(|w| w.probable.lower), &each(|w| w.probable.upper), self.drift);
        let estimate = normalised(&each(|weight| weight.estimate));
        let is_trusted = |(weight, &share): (&Weight, &f64)| {
            let has_run = weight.certain.upper < f64::INFINITY;
            has_run && (share < 1e-3 || weight.estimate - weight.probable.lower < TRUSTED_GAP)
        };
        let trusted = self.weights.iter().zip(&estimate).all(is_trusted);
        let is_exact = self.weights.iter().all(|weight| weight.exact);
        run.record(self.position, |answer| {
            answer.narrow(
                &certain,
                if is_exact { &certain } else { &probable },
                Method::Dis,
                self.plan.part.factors,
            );
            if trusted {
                (answer.guess, answer.guess_is_global) = (estimate, true);
            }
            answer.stopped = is_exact.then_some(Stop::Exact).or(answer.stopped);
        });
        Ok(run.report()?)
    }
}
