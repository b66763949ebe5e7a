//! The marginal of a model that is made up as it is read, and may be infinite.
//!
//! Belief propagation goes first. If that does not end the run soon, it takes turns with exact solves of a
//! window whose couplings attract, with self-avoiding walks, and with reading further. If the model turns out
//! to be finite, it is handed to the solvers of ordinary models.

use boundwise_core::{Control, Error, Stop};
use boundwise_model::{Model, Variable};

use super::answer::Marginal;
use super::answers::Answers;
use super::local::bound_one;
use super::run::{Outcome, Run};
use crate::prepare::query::{Intervals, Problem, Structure};
use crate::schedule::solver::{Call, Observer};
use crate::schedule::{Decision, Log, Method, Options};
use crate::solvers::aebp::{Budget, Source, WEAKEST_COUPLING, Walks, Window, extreme_models};

/// The shares of the memory for what has been read, and for the method at work.
const WINDOW_SHARE: f64 = 0.3;
const METHOD_SHARE: f64 = 0.7;
/// The work of a first turn, in rough nanoseconds, and how much more each later one gets.
const FIRST_WORK: f64 = 2e7;
const GROWTH: f64 = 3.0;
/// The first window has so many variables, and each later one this many times as many.
const FIRST_SITES: f64 = 16.0;
const WINDOW_GROWTH: f64 = 1.5;
/// A method whose last turn narrowed nothing gets this much less time than one whose turn did.
const PATIENCE: f64 = 6.0;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Propagation,
    Attraction,
    Walks,
    Reading,
}

/// The marginal of one variable of a model that is only known through `source`.
pub fn solve_from(
    source: impl Source,
    query: Variable,
    states: usize,
    observed: Option<usize>,
    options: &Options,
    control: &Control,
    observer: Option<Observer<Answers>>,
) -> Result<Outcome, Error> {
    let call = &mut Call::new(options, control, observer);
    let mut answers = Answers::new(vec![Marginal::new(states, observed, Method::Aebp)], 0.0);
    // Steps belong to belief propagation, and the clock must not steer a run that counts them.
    if options.method == Method::Aebp || options.samples.is_some() {
        let budget = Budget { bytes: options.memory as usize, work: f64::INFINITY };
        let outcome = bound_one(&mut answers, call, source, query, budget).map(drop);
        return Ok(Outcome { marginals: answers.finish(outcome, call)?, log: Log::default() });
    }
    let mut run = LazyRun {
        window: Window::new(source, query, states, (WINDOW_SHARE * options.memory) as usize, &call.control),
        query,
        answers,
        log: Log::default(),
        propagation_work: FIRST_WORK,
        attracting_sites: FIRST_SITES,
        read_sites: FIRST_SITES,
        walks: Depth { least: 0.1, step: 0.3, work: 0.0, most_work: FIRST_WORK },
    };
    let outcome = run.solve(call);
    Ok(Outcome { marginals: run.answers.finish(outcome, call)?, log: run.log })
}

/// How far the walks went, the factor by which the next go further, and the work that they took and may take.
struct Depth {
    least: f64,
    step: f64,
    work: f64,
    most_work: f64,
}

struct LazyRun<S> {
    window: Window<S>,
    query: Variable,
    answers: Answers,
    log: Log,
    propagation_work: f64,
    attracting_sites: f64,
    read_sites: f64,
    walks: Depth,
}

impl<S: Source> LazyRun<S> {
    fn solve(&mut self, call: &mut Call<Answers>) -> Result<(), Stop> {
        // Each way that can go on, with the seconds that it has had, and whether its last turn narrowed.
        let mut ways = [Way::Propagation, Way::Reading, Way::Attraction, Way::Walks]
            .map(|way| (way, 0.0, true))
            .to_vec();
        while self.answers.waits(0) {
            if self.window.is_whole() {
                return self.hand_over(call);
            }
            let wait = |&(_, seconds, narrowed): &(Way, f64, bool)| {
                if narrowed { seconds } else { PATIENCE * seconds }
            };
            let Some(next) = (0..ways.len()).min_by(|&a, &b| wait(&ways[a]).total_cmp(&wait(&ways[b])))
            else {
                return Ok(());
            };
            let (before, start) = (self.answers.marginals[0].certain.width(), call.control.seconds());
            let (solver, outcome) = match ways[next].0 {
                Way::Propagation => ("belief propagation", self.propagate(call)),
                Way::Attraction => ("attracting window", self.solve_extremes(call)),
                Way::Walks => ("self-avoiding walks", self.walk(call)),
                Way::Reading => ("reading", self.read()),
            };
            let (after, seconds) =
                (self.answers.marginals[0].certain.width(), call.control.seconds() - start);
            self.log.add(Decision {
                solver,
                part: None,
                work: 1e9 * seconds,
                seconds,
                widths: [before, after],
            });
            // Only reading shows that a model is finite, so it keeps its share while the bounds are far off.
            let narrowed = after < 0.99 * before || (ways[next].0 == Way::Reading && after > 0.1);
            ways[next] = (ways[next].0, ways[next].1 + seconds, narrowed);
            match outcome {
                Ok(true) => call
                    .control
                    .check()
                    .or_else(|stop| if self.answers.waits(0) { Err(stop) } else { Ok(()) })?,
                Ok(false) | Err(Stop::Memory) => drop(ways.remove(next)),
                Err(stop) => return Err(stop),
            }
        }
        Ok(())
    }

    fn propagate(&mut self, call: &mut Call<Answers>) -> Result<bool, Stop> {
        let budget =
            Budget { bytes: (METHOD_SHARE * call.options.memory) as usize, work: self.propagation_work };
        self.propagation_work *= GROWTH;
        bound_one(&mut self.answers, call, self.window.replay(), self.query, budget)
    }

    fn read(&mut self) -> Result<bool, Stop> {
        self.read_sites *= WINDOW_GROWTH;
        self.window.nearest(self.read_sites as usize).map(|_| true)
    }

    fn solve_extremes(&mut self, call: &mut Call<Answers>) -> Result<bool, Stop> {
        let sites = self.window.nearest(self.attracting_sites as usize)?;
        self.attracting_sites *= WINDOW_GROWTH;
        let Some(models) = extreme_models(&self.window, &sites) else { return Ok(false) };
        let options = Options { method: Method::Exact, ..self.inner_options(call) };
        let mut bounds = Intervals { lower: vec![1.0; 2], upper: vec![0.0; 2] };
        let padding = 2.0 * WEAKEST_COUPLING * models[0].factors().len() as f64;
        for model in &models {
            let end = match solve_model(model, &options, &call.control, None) {
                Ok(mut outcome) => outcome.marginals.swap_remove(0),
                // The window is too wide for the memory, or zeros leave one of its extremes no weight.
                Err(_) => return call.control.check().map(|()| false),
            };
            call.control.check()?;
            for state in 0..2 {
                bounds.lower[state] = bounds.lower[state].min(end.certain.lower[state] * (1.0 - padding));
                bounds.upper[state] = bounds.upper[state].max(end.certain.upper[state] * (1.0 + padding));
            }
        }
        self.take_in(&bounds, call).map(|()| true)
    }

    /// Each turn should take a few times the work of the last, and only trying shows how deep that is.
    fn walk(&mut self, call: &mut Call<Answers>) -> Result<bool, Stop> {
        let Depth { least, step, work, most_work } = self.walks;
        let mut walks = Walks::new(&mut self.window, least * step, most_work, &call.control);
        let (bounds, spent) = (walks.bounds(), walks.work());
        if bounds == Err(Stop::Work) {
            self.walks = Depth { least, step: step.sqrt(), work, most_work: GROWTH * most_work };
            return Ok(true);
        }
        self.walks = Depth {
            least: least * step,
            step: if spent < 1.5 * work {
                step.powf(1.3)
            } else if spent > 2.0 * GROWTH * work {
                step.powf(0.7)
            } else {
                step
            },
            work: spent,
            most_work: most_work.max(GROWTH * GROWTH * GROWTH * spent),
        };
        self.take_in(&bounds?, call)?;
        // No deeper walk could change a digit.
        Ok(self.walks.least > f64::EPSILON * f64::EPSILON)
    }

    fn take_in(&mut self, bounds: &Intervals, call: &mut Call<Answers>) -> Result<(), Stop> {
        let answer = &self.answers.marginals[0];
        let mut narrower = answer.certain.clone();
        narrower.tighten(bounds);
        if narrower == answer.certain {
            return Ok(());
        }
        self.answers.record(0, call, |answer| {
            answer.narrow(bounds, bounds, Method::Window, self.window.factors.len());
            answer.guess = narrower
                .lower
                .iter()
                .zip(&narrower.upper)
                .map(|(lower, upper)| (lower + upper) / 2.0)
                .collect();
            answer.guess_is_global = true;
        });
        self.answers.show(call)
    }

    fn inner_options(&self, call: &Call<Answers>) -> Options {
        Options {
            time: call.control.seconds_left(),
            memory: METHOD_SHARE * call.options.memory,
            ..call.options.clone()
        }
    }

    fn hand_over(&mut self, call: &mut Call<Answers>) -> Result<(), Stop> {
        let model = self.window.model().map_err(|_| Stop::Memory)?;
        let (options, control, answers) = (self.inner_options(call), call.control.clone(), &mut self.answers);
        let mut take_in = |inner: &Marginal| {
            answers.record(0, call, |answer| {
                answer.narrow(&inner.certain, &inner.probable, inner.method, model.factors().len());
                if inner.guess_is_global || inner.stopped == Some(Stop::Exact) {
                    answer.guess.clone_from(&inner.guess);
                }
                answer.stopped = inner.stopped;
            });
            answers.show(call)
        };
        let mut shown = Ok(());
        let mut observer = |inner: &Answers| {
            shown = take_in(&inner.marginals[0]);
            shown.is_err()
        };
        let outcome = solve_model(&model, &options, &control, Some(&mut observer));
        shown?;
        match outcome {
            Ok(outcome) => take_in(&outcome.marginals[0]),
            Err(Error::ImpossibleEvidence(_)) => Err(Stop::Impossible),
            Err(_) => control.check(),
        }
    }
}

/// The marginal of variable 0.
fn solve_model(
    model: &Model,
    options: &Options,
    control: &Control,
    observer: Option<Observer<Answers>>,
) -> Result<Outcome, Error> {
    let structure = Structure::new(model);
    let problem = Problem::new(model, &structure, &[])?;
    let (mut run, call) = (Run::new(&problem, &[0], options), &mut Call::new(options, control, observer));
    let outcome = run.solve(call);
    run.finish(outcome, call)
}
