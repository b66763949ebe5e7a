//! A marginal from bounds on ln Z: one run of that question for each state of the query.
//!
//! The risk is split between the states. Each run's interval holds at all times, so everything that
//! any of them says can be intersected.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::subseed;
use boundwise_core::{Interval, Stop};

use super::answer::Marginal;
use super::answers::{Answers, Query};
use crate::prepare::network::Role;
use crate::prepare::query::{Intervals, normalised};
use crate::questions::log_partition::Run;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Solver, Turn};
use crate::schedule::{Bounds, Method, Options};

/// An estimate of ln Z is trusted if the lower bound, which needs only the samples, is this close.
const TRUSTED_GAP: f64 = 0.3;

/// The run for the weight of one state, and why it last stopped.
type Weight = (Run<'static>, Stop);

#[derive(Default)]
pub(super) struct Ratios {
    queries: Vec<(Query, Vec<Weight>)>,
    /// The work that each run has been granted so far.
    granted: f64,
}

impl Solver<Answers> for Ratios {
    fn name(&self) -> &'static str {
        "ratios of ln Z"
    }

    fn next_step(&mut self, turn: &Turn<Answers>) -> Result<Option<Cost>, Stop> {
        Ok(Some(Cost::competing(turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Answers>) -> Result<(), Stop> {
        if self.granted == 0.0 {
            self.queries =
                turn.question.waiting(turn.part).map(|query| (query.clone(), Vec::new())).collect();
        }
        self.queries.retain(|(query, _)| turn.question.waits(query.position));
        let network = turn.findings.network.clone();
        let states_of = |query: &Query| query.variable.map_or(0, |variable| network.states[variable]);
        let count: usize = self.queries.iter().map(|(query, _)| states_of(query)).sum();
        self.granted += grant.max(POLICY.trivial_work) / count.max(1) as f64;
        let mut runs_left = count;
        for (query, weights) in &mut self.queries {
            let states = states_of(query);
            for state in 0..states {
                let options = Options {
                    memory: (turn.memory - count as f64 * network.bytes()).max(turn.memory / 2.0),
                    time: None,
                    samples: turn.options.samples,
                    tolerance: log_tolerance(&turn.question.marginals[query.position], turn.options),
                    confidence: 1.0
                        - turn.question.risk_share * (1.0 - turn.options.confidence) / states as f64,
                    seed: subseed(subseed(turn.options.seed, query.position as u64), state as u64),
                    cluster: turn.options.cluster.clone(),
                    ..Options::default()
                };
                let call = &mut Call {
                    time_share: turn.time_share / runs_left as f64,
                    ..Call::new(&options, turn.control, None)
                };
                runs_left -= 1;
                if weights.len() == state {
                    let mut part = network.restricted(
                        |v| (Some(v) == query.variable).then_some(std::slice::from_ref(&state)),
                        turn.control,
                    )?;
                    part.roles.fill(Role::Summed);
                    let mut run = Run::new();
                    run.start(part, Interval::EVERYTHING, call)?;
                    weights.push((run, Stop::Work));
                }
                let (run, stopped) = &mut weights[state];
                let is_open = *stopped == Stop::Work
                    || run.scheduler.question.bounds().probable.width() > options.tolerance;
                if is_open && turn.question.waits(query.position) {
                    let before = run.scheduler.spent();
                    *stopped = run.advance(call, self.granted);
                    run.scheduler.release_memory();
                    turn.spent += run.scheduler.spent() - before;
                }
                if weights.len() == states {
                    record(query, weights, turn)?;
                }
                turn.control.check()?;
            }
        }
        Ok(())
    }
}

/// Bounds on each ln Z of width w leave a probability p an interval of at most 2 w p (1 - p).
fn log_tolerance(answer: &Marginal, options: &Options) -> f64 {
    let nearest_half = |(&lower, &upper): (&f64, &f64)| 0.5f64.max(lower).min(upper);
    let likeliest = answer.probable.lower.iter().zip(&answer.probable.upper).map(nearest_half);
    let variance = likeliest.map(|p| p * (1.0 - p)).fold(f64::MIN_POSITIVE, f64::max);
    (0.49 * (options.tolerance / variance).min(options.relative_tolerance.map_or(1.0, f64::ln_1p))).min(0.5)
}

fn record(query: &Query, weights: &[Weight], turn: &mut Turn<Answers>) -> Result<(), Stop> {
    let bounds: Vec<Bounds> = weights.iter().map(|(run, _)| run.scheduler.question.bounds()).collect();
    if bounds.iter().all(|bounds| bounds.certain.upper == LOG_ZERO) {
        return Err(Stop::Impossible);
    }
    let (answers, states) = (&mut *turn.question, bounds.len());
    let all_states = answers.marginals[query.position].guess.len();
    let each = |of: fn(&Bounds) -> f64| {
        query.spread(all_states, &bounds.iter().map(of).collect::<Vec<f64>>(), LOG_ZERO)
    };
    let certain =
        Intervals::of_weights(&each(|b| b.certain.lower), &each(|b| b.certain.upper), answers.drift);
    let probable =
        Intervals::of_weights(&each(|b| b.probable.lower), &each(|b| b.probable.upper), answers.drift);
    let heaviest = bounds.iter().map(|bounds| bounds.estimate).fold(LOG_ZERO, f64::max);
    // Without samples behind it, an estimate is only a guess.
    let likely_most =
        |b: &Bounds| if b.probable.lower > b.certain.lower { b.estimate } else { b.probable.upper };
    let is_trusted =
        |b: &Bounds| likely_most(b) < heaviest - 7.0 || b.estimate - b.probable.lower < TRUSTED_GAP;
    let count = |stop: Stop| weights.iter().filter(|(_, stopped)| *stopped == stop).count();
    let factors = answers.parts[turn.part].factors;
    answers.record(query.position, turn.call, |answer| {
        answer.narrow(&certain, &probable, Method::Dis, factors);
        if bounds.iter().all(is_trusted) {
            (answer.guess, answer.guess_is_global) = (normalised(&each(|bounds| bounds.estimate)), true);
        }
        if count(Stop::Exact) == states {
            answer.stopped = Some(Stop::Exact);
        }
    });
    if count(Stop::Work) == 0 && count(Stop::Samples) > 0 {
        answers.marginals[query.position].stopped.get_or_insert(Stop::Steps);
    }
    turn.report()
}
