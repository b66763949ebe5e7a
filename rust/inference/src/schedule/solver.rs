//! What the scheduler asks of a solver and of a question, and what a solver has during its turn.

use boundwise_core::{Control, Interval, Stop};

use super::findings::Findings;
use super::options::Options;
use super::policy::POLICY;
use crate::solvers::mini_buckets::Budget;

/// One way to narrow the bounds of a part. It knows no other solver.
pub trait Solver<Q>: Send {
    /// As the log shows it.
    fn name(&self) -> &'static str;

    /// The work and memory of its next useful step in this round, or `None` if there is none.
    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop>;

    /// Works for about `grant`, adds that to `turn.spent`, and keeps its progress.
    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop>;

    /// Takes in what workers have sent, and hands out more. With a cluster, this follows every turn of the part.
    fn tend(&mut self, _: &mut Turn<Q>, _: &mut Taken) -> Result<(), Stop> {
        Ok(())
    }

    /// The memory that it holds between turns, and gives back when asked.
    fn bytes(&self) -> f64 {
        0.0
    }

    fn release_memory(&mut self) {}

    /// The least upper bound that it has proved alone, if that is what it is for.
    fn upper_bound(&self, _: &Findings) -> f64 {
        f64::INFINITY
    }

    /// Whether its step solves the part. It is then asked once more after the bounds are close enough.
    fn is_exact(&self) -> bool {
        false
    }

    /// Itself, if the rest of a round of this work need not wait for its turn. That turn then runs beside the
    /// others, and may only improve the order, offer assignments and narrow the bounds. It sees no proposal.
    fn aside(&mut self, _: &Findings, _round: f64) -> Option<&mut dyn Solver<Aside>> {
        None
    }
}

/// For the log: the kinds of work that workers have done, each with its amount.
pub type Taken = Vec<(&'static str, f64)>;

pub type Solvers<'s, Q> = Vec<Box<dyn Solver<Q> + 's>>;

#[derive(Clone, Copy)]
pub struct Cost {
    pub work: f64,
    /// If so much is not free, the proposal and then the other solvers make room.
    pub bytes: f64,
    /// Whether it gets less than `work` while other solvers narrow the bounds much faster.
    pub competes: bool,
}

impl Cost {
    /// For a solver whose every step shows in the bounds.
    pub fn competing(work: f64) -> Self {
        Self { work, bytes: 0.0, competes: true }
    }

    /// For one that gives nothing until it ends, or that only serves others.
    pub fn fixed(work: f64) -> Self {
        Self { work, bytes: 0.0, competes: false }
    }
}

/// Keeps the answer to a question while its parts are worked on.
pub trait Question: Sized {
    /// The width of a part's bounds.
    fn width(&self, part: usize, findings: &Findings) -> f64;

    /// Whether a part needs more work.
    fn is_open(&self, part: usize, findings: &Findings, options: &Options) -> bool;

    /// Takes in a part's findings, shows the answer to the observer, and fails if the run should end.
    fn report(&mut self, part: usize, findings: &Findings, call: &mut Call<Self>) -> Result<(), Stop>;
}

/// The question of a turn that runs beside others. What it finds is shown once the round has ended.
pub struct Aside;

impl Question for Aside {
    fn width(&self, _: usize, findings: &Findings) -> f64 {
        findings.width()
    }

    fn is_open(&self, _: usize, findings: &Findings, _: &Options) -> bool {
        !findings.is_solved
    }

    fn report(&mut self, _: usize, _: &Findings, _: &mut Call<Self>) -> Result<(), Stop> {
        Ok(())
    }
}

/// Sees the answer when it changes, and returns true to stop the run.
pub type Observer<'a, Q> = &'a mut dyn FnMut(&Q) -> bool;

/// What belongs to one call, while the scheduler and its answer may outlast it.
pub struct Call<'a, Q> {
    pub options: &'a Options,
    pub control: Control,
    pub observer: Option<Observer<'a, Q>>,
    /// The share of the time left that is this run's, where it is one of several inside a larger one.
    pub time_share: f64,
}

impl<'a, Q> Call<'a, Q> {
    /// The time limit starts now.
    pub fn new<'o: 'a>(options: &'a Options, control: &Control, observer: Option<Observer<'o, Q>>) -> Self {
        let observer = observer.map(|observer| observer as Observer<'a, Q>);
        Self { options, control: control.within(options.time), observer, time_share: 1.0 }
    }

    pub fn show(&mut self, answer: &Q) -> Result<(), Stop> {
        if !self.observer.as_mut().is_some_and(|observer| observer(answer)) {
            return Ok(());
        }
        // A callback that raised has cancelled the run.
        Err(self.control.check().err().filter(|&stop| stop == Stop::Interrupt).unwrap_or(Stop::Callback))
    }
}

/// What the scheduler sets for a turn. [`Turn`] explains each.
#[derive(Clone, Copy)]
pub struct Terms {
    pub part: usize,
    pub round: f64,
    pub memory: f64,
    pub all_memory: f64,
    pub tolerance: f64,
    pub time_share: f64,
    pub rate: f64,
    pub most_work: f64,
}

pub struct Turn<'t, 'a, Q> {
    pub question: &'t mut Q,
    pub call: &'t mut Call<'a, Q>,
    pub options: &'a Options,
    pub control: &'t Control,
    pub part: usize,
    pub findings: &'t mut Findings,
    /// The work that solvers take their shares of.
    pub round: f64,
    /// The memory for this solver and the proposal together, and what it would be if the others gave way.
    pub memory: f64,
    pub all_memory: f64,
    /// The width that this part should reach, and its share of the time that is left.
    pub tolerance: f64,
    pub time_share: f64,
    /// The solver's work in a second, and a limit on its work that does not come from the clock.
    rate: f64,
    most_work: f64,
    pub spent: f64,
    /// A solver that wins what the bounds do not show yet adds the logarithm of the factor here.
    pub unseen_gain: f64,
}

impl<'t, 'a, Q: Question> Turn<'t, 'a, Q> {
    pub(super) fn new(
        question: &'t mut Q,
        call: &'t mut Call<'a, Q>,
        control: &'t Control,
        findings: &'t mut Findings,
        terms: Terms,
    ) -> Self {
        let Terms { part, round, memory, all_memory, tolerance, time_share, rate, most_work } = terms;
        let options = call.options;
        Self {
            question,
            call,
            options,
            control,
            part,
            findings,
            round,
            memory,
            all_memory,
            tolerance,
            time_share,
            rate,
            most_work,
            spent: 0.0,
            unseen_gain: 0.0,
        }
    }

    pub fn report(&mut self) -> Result<(), Stop> {
        self.question.report(self.part, self.findings, self.call)
    }

    pub fn report_certain(&mut self, certain: Interval) -> Result<(), Stop> {
        self.findings.narrow(certain);
        self.report()
    }

    /// The work that still fits before the deadline.
    pub fn work_left(&self) -> f64 {
        (self.seconds_left() * self.rate).min(self.most_work)
    }

    /// This part's share of the time until the deadline. It is infinite where the clock may not steer the run.
    pub fn seconds_left(&self) -> f64 {
        let seconds = self.control.seconds_left().filter(|_| self.options.samples.is_none());
        seconds.map_or(f64::INFINITY, |seconds| seconds * self.time_share)
    }

    /// About how long the solver takes for some work.
    pub fn seconds(&self, work: f64) -> f64 {
        work / self.rate
    }

    /// Whether the clock may steer the run.
    pub fn is_timed(&self) -> bool {
        self.seconds_left().is_finite()
    }

    /// The work for a solver that gets `share` of a round. If the time would allow no larger turn after this
    /// one, it gets `last_share` of all that is left.
    pub fn share(&self, share: f64, last_share: f64) -> f64 {
        let left = self.work_left();
        if left < POLICY.last_round * self.round { last_share * left } else { share * self.round }
    }

    /// Whether mini-buckets have had a real try, and samples from them are unlikely to close the bounds.
    pub fn is_hard(&self) -> bool {
        let tables = &self.findings.network.tables;
        let is_soft = || 2 * tables.iter().filter(|table| table.has_zeros()).count() <= tables.len();
        let is_wide = self.findings.gap() > POLICY.hard_gap && self.findings.width() > POLICY.hard_width;
        is_wide && self.round > POLICY.hard_round && (self.round > POLICY.hard_round_with_zeros || is_soft())
    }

    /// Whether a large round has left the interval far wider than the tolerance, with a gap that another proposal may close.
    pub fn is_slow(&self) -> bool {
        self.round > POLICY.slow_round
            && self.findings.gap() > POLICY.loose_gap
            && self.findings.width() > POLICY.slow_width * self.tolerance
    }

    /// The memory for a side job, while the proposal is kept.
    pub fn free_memory(&self) -> f64 {
        (self.memory - self.findings.proposal_bytes()).min(self.memory / 2.0)
    }

    /// Whether there has been a first try, and the interval is still wide.
    pub fn is_far(&self) -> bool {
        self.findings.bounding_work > 0.0 && self.findings.width() > POLICY.far_width
    }
}

impl Options {
    /// The memory for solvers, beside networks of `held` bytes.
    pub(crate) fn spare_memory(&self, held: f64) -> f64 {
        (POLICY.planned_memory * self.memory - held).max(POLICY.least_memory * self.memory)
    }

    /// A budget for mini-buckets.
    pub(crate) fn budget(&self, bytes: f64, work: f64) -> Budget {
        Budget { ibound: self.ibound, bytes, work, passes: POLICY.mini_buckets_passes }
    }
}
