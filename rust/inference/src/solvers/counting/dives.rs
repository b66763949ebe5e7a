//! Lower bounds where the count will not end. A dive sets variables at random, never so that no solution is
//! left, until the counter can sum the rest (after SampleCount, by Gomes, Hoffmann, Sabharwal and Selman, 2007).
//!
//! That sum is a certain lower bound. Divided by the chance of the choices made, it is a weight whose mean is at
//! most the formula's value, whatever came before: a variable is drawn only if both its values are known to
//! have a solution, and else it takes the value that has one, which can only lose mass.

use std::sync::Arc;

use boundwise_core::confidence::Sequence;
use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Interval, Stop};
use rand::RngExt;

use super::beliefs::Beliefs;
use super::counter::{Count, Counter};
use super::decomposition::Decomposition;
use crate::prepare::formula::{Answer, Assignment, Formula, Literal, Sat, Truth};

/// Beliefs are too sure of themselves, so their odds are raised to this power and kept within these.
const TEMPER: f64 = 0.8;
const MOST_ODDS: f64 = 200.0;
const FIRST_SWEEPS: usize = 20;
/// The least work for a try of the counter or a question to the SAT solver, and a try's share of all work so far.
const LEAST_WORK: f64 = 2e6;
const WORK_SHARE: f64 = 0.01;
/// A question that is left open loses mass, so the next gets this many times the work.
const LONGER: f64 = 1.5;
/// The counter is tried again after this many times the draws, and sooner in the next dive if it ends at once.
const DEEPER: f64 = 1.25;

struct Dive {
    beliefs: Beliefs,
    /// The choices so far, a solution that has them, and the logarithm of their chance.
    cube: Vec<Literal>,
    solution: Vec<bool>,
    chance: f64,
    /// The place in the order, and the number of draws so far and at the next try of the counter.
    place: usize,
    draws: f64,
    next_try: f64,
}

pub struct Diver {
    formula: Arc<Formula>,
    sat: Sat,
    counter: Counter,
    assignment: Assignment,
    order: Vec<u32>,
    caps: Vec<f64>,
    /// The beliefs before any choice, and a solution.
    start: Option<(Beliefs, Vec<bool>)>,
    dive: Option<Dive>,
    pub(super) first_try: f64,
    /// The work for one question to the SAT solver.
    question: f64,
    random: Stream,
    /// No weight counts for more than this, which is at least the formula's value.
    ceiling: f64,
    sequence: Sequence,
    pub certain: Interval,
    /// The number of dives that have ended, and the work outside the solver, the counter and propagation.
    pub samples: u64,
    sweeping: f64,
}

impl Diver {
    /// Its probable bound fails with probability at most `risk`. Its counter gets `bytes`.
    pub fn new(
        formula: Arc<Formula>,
        (decomposition, caps): (&Decomposition, &[f64]),
        (risk, seed): (f64, u64),
        bytes: f64,
        control: &Control,
    ) -> Result<Self, Stop> {
        let (occurrences, bonuses) = (formula.occurrences(), decomposition.bonuses());
        let score = |variable: u32| {
            let both = &occurrences[2 * variable as usize..][..2];
            bonuses[variable as usize] + (both[0].len() + both[1].len()) as f64
        };
        let mut order = Vec::from_iter(0..formula.booleans() as u32);
        order.sort_by(|&a, &b| score(b).total_cmp(&score(a)));
        Ok(Self {
            sat: Sat::new(&formula, control)?,
            counter: Counter::new(formula.clone(), bonuses, bytes),
            assignment: Assignment::new(&formula, 0),
            order,
            caps: caps.to_vec(),
            start: None,
            dive: None,
            first_try: 4.0,
            question: LEAST_WORK,
            random: stream(seed, 0),
            ceiling: formula.crude_bounds().upper,
            // A sequence gives half its risk to the upper end, which is not used.
            sequence: Sequence::new(2.0 * risk),
            certain: formula.crude_bounds(),
            samples: 0,
            sweeping: 0.0,
            formula,
        })
    }

    pub fn work(&self) -> f64 {
        self.sat.work + self.counter.work + self.assignment.work as f64 + self.sweeping
    }

    pub fn probable(&self) -> Interval {
        Interval::at_least(self.sequence.interval().lower)
    }

    pub fn estimate(&self) -> Option<f64> {
        self.sequence.estimate()
    }

    pub fn release_memory(&mut self) {
        self.counter.release_memory();
    }

    /// Works until a dive ends or about `work` is spent. A dive that is left goes on in the next call.
    pub fn advance(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        let end = self.work() + work;
        let Some((beliefs, solution)) = &self.start else { return self.begin(work, control) };
        let mut dive = self.dive.take().unwrap_or_else(|| {
            self.assignment.undo(0);
            let (beliefs, solution) = (beliefs.clone(), solution.clone());
            Dive {
                beliefs,
                solution,
                cube: Vec::new(),
                chance: 0.0,
                place: 0,
                draws: 0.0,
                next_try: self.first_try,
            }
        });
        // No dive is ever dropped, since one that takes long may differ from the others.
        let has_ended = self.descend(&mut dive, end, control);
        self.dive = (has_ended != Ok(true)).then_some(dive);
        has_ended.map(|_| ())
    }

    fn descend(&mut self, dive: &mut Dive, end: f64, control: &Control) -> Result<bool, Stop> {
        while self.work() < end {
            control.check()?;
            let allowance = LEAST_WORK.max(WORK_SHARE * self.work()).max(200.0 * self.formula.size() as f64);
            let is_last = dive.place == self.order.len();
            if dive.draws < dive.next_try && !is_last {
                self.choose(dive, control)?;
                dive.place += 1;
                continue;
            }
            self.counter.restart(&dive.cube);
            let count = self.counter.search(allowance, control)?;
            let mass = self.counter.bounds(&self.caps).lower;
            self.certain = self.certain.narrowed(Interval::at_least(mass));
            if count == Count::Done || is_last {
                let is_first = dive.next_try == self.first_try;
                self.first_try = if is_first { (dive.draws / DEEPER.sqrt()).floor() } else { dive.draws };
                let mut shares = Histogram::default();
                shares.add((mass - dive.chance - self.ceiling).min(0.0));
                self.sequence.add_samples(&shares, 1, self.ceiling);
                (self.samples, self.sweeping) = (self.samples + 1, self.sweeping + 2e5);
                self.start.iter_mut().for_each(|(_, solution)| solution.clone_from(&dive.solution));
                return Ok(true);
            }
            dive.next_try = (DEEPER * dive.draws).floor() + 1.0;
        }
        Ok(false)
    }

    /// Looks for a first solution, or for a proof that there is none.
    fn begin(&mut self, work: f64, control: &Control) -> Result<(), Stop> {
        let solution = match &self.formula.solution {
            Some(solution) => solution.clone(),
            None => match self.sat.search(&self.formula, work, control)? {
                Answer::Solution => self.sat.solution(self.formula.booleans()),
                Answer::Unknown => return Ok(()),
                Answer::Impossible => {
                    self.certain = Interval::point(LOG_ZERO);
                    return Ok(());
                }
            },
        };
        self.certain = self.certain.narrowed(Interval::at_least(self.formula.mass(&solution)));
        let mut beliefs = Beliefs::new(&self.formula);
        for _ in 0..FIRST_SWEEPS {
            control.check()?;
            self.sweeping += beliefs.sweep(&self.formula, &self.assignment);
        }
        self.start = Some((beliefs, solution));
        Ok(())
    }

    /// Sets the next variable of the order, unless it is set or is left to the counter.
    fn choose(&mut self, dive: &mut Dive, control: &Control) -> Result<(), Stop> {
        let variable = self.order[dive.place];
        if self.assignment.truth(2 * variable) != Truth::Open || !dive.beliefs.is_bound[variable as usize] {
            return Ok(());
        }
        let (known, mark) =
            (2 * variable + u32::from(dive.solution[variable as usize]), self.assignment.mark());
        let may_flip = self.assignment.assume(known ^ 1);
        self.assignment.undo(mark);
        let flipped = || [&dive.cube[..], &[known ^ 1]].concat();
        let answer =
            if may_flip { self.sat.solve(&flipped(), self.question, control)? } else { Answer::Impossible };
        if answer == Answer::Unknown {
            self.question *= LONGER;
        }
        let can_flip = answer == Answer::Solution;
        let mut choice = known;
        if can_flip {
            let odds = dive.beliefs.odds[variable as usize].powf(TEMPER).clamp(1.0 / MOST_ODDS, MOST_ODDS);
            let value = self.random.random_bool(odds / (1.0 + odds));
            dive.chance += (if value { odds } else { 1.0 } / (1.0 + odds)).ln();
            (choice, dive.draws) = (2 * variable + u32::from(value), dive.draws + 1.0);
            if choice != known {
                dive.solution = self.sat.solution(self.formula.booleans());
            }
        }
        dive.cube.push(choice);
        self.assignment.assume(choice);
        if can_flip {
            self.sweeping += dive.beliefs.sweep(&self.formula, &self.assignment);
        }
        Ok(())
    }
}
