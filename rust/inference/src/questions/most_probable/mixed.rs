//! Good assignments for marginal MAP, and lower bounds on their mass.
//!
//! The search starts from the best assignment of all variables. It sets a few maximised variables free at
//! a time, sums over as many others around them as it can afford, and leaves the rest fixed. The mass of
//! its result is a partition function, which a run of its own bounds. The k-th result gets the share
//! 1 / (k (k + 1)) of the risk, so the bounds of all results hold together.

use boundwise_core::random::{stream, subseed};
use boundwise_core::{Interval, Stop, threads};
use boundwise_model::Variable;
use rand::seq::SliceRandom;

use crate::prepare::network::Role;
use crate::questions::log_partition::Run;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Call, Cost, Solver, Turn};
use crate::schedule::turns::resized;
use crate::schedule::{Options, Total};
use crate::solvers::neighbourhood::{Free, Pieces};

pub struct MixedSearch {
    risk: f64,
    seed: u64,
    turns: u64,
    /// A state for every variable. Those of the summed ones stand in for the sums outside a piece.
    states: Vec<usize>,
    /// The product of the assignment that the search started from.
    start: f64,
    size: f64,
    /// The run for the mass of `states`, and how many there have been.
    run: Option<Run<'static>>,
    runs: u64,
}

impl Solver<Total> for MixedSearch {
    fn name(&self) -> &'static str {
        "marginal MAP search"
    }

    fn next_step(&mut self, turn: &Turn<Total>) -> Result<Option<Cost>, Stop> {
        let work = ((POLICY.mixed_pieces + POLICY.weighing_the_answer) * turn.round)
            .min(POLICY.deadline_share * turn.work_left());
        Ok(turn.findings.best.as_ref().map(|_| Cost { bytes: turn.memory, ..Cost::fixed(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Total>) -> Result<(), Stop> {
        let best = turn.findings.best.as_ref().expect("there was a next step");
        // Near the deadline there is no time to bound the mass of another assignment.
        if self.run.is_none() || grant >= turn.round {
            if best.value > self.start {
                (self.states, self.start, self.run) = (best.states.clone(), best.value, None);
            }
            self.improve(
                grant * POLICY.mixed_pieces / (POLICY.mixed_pieces + POLICY.weighing_the_answer),
                turn,
            )?;
        }
        self.weigh((grant - turn.spent).max(grant / 2.0), turn)
    }
}

impl MixedSearch {
    pub fn new(risk: f64, seed: u64) -> Self {
        Self {
            risk,
            seed,
            turns: 0,
            states: Vec::new(),
            start: f64::NEG_INFINITY,
            size: 8.0,
            run: None,
            runs: 0,
        }
    }

    fn improve(&mut self, work: f64, turn: &mut Turn<Total>) -> Result<(), Stop> {
        let (pieces, control) = (Pieces::new(turn.findings.network.clone()), turn.control);
        let (network, mut random) = (&pieces.network, stream(self.seed, self.turns));
        self.turns += 1;
        let mut centres: Vec<Variable> =
            (0..network.roles.len()).filter(|&v| network.roles[v] == Role::Maximised).collect();
        centres.shuffle(&mut random);
        let entries = (work / centres.len() as f64).min(turn.memory / 8.0 / POLICY.pieces_at_once).max(1e3);
        for centres in centres.chunks(POLICY.pieces_at_once as usize).cycle().take(centres.len()) {
            let piece = |&centre: &Variable| {
                let mut joint = network.states[centre] as f64;
                let admits = |variable: Variable| {
                    joint *= if network.roles[variable] == Role::Maximised {
                        network.states[variable] as f64
                    } else {
                        1.0
                    };
                    network.roles[variable] == Role::Summed
                        || joint <= POLICY.mixed_states.min(entries.powf(0.25))
                };
                let ball = pieces.ball(centre, self.size as usize, &mut random, admits);
                ball.into_iter()
                    .map(|variable| pieces.free(variable, &self.states, network.roles[variable]))
                    .collect()
            };
            let balls: Vec<Vec<Free>> = centres.iter().map(piece).collect();
            let solve = |free: &Vec<Free>| pieces.solve(&self.states, free, entries, control);
            for (free, solved) in balls.iter().zip(threads::try_map(&balls, solve)?) {
                turn.spent += solved.work;
                self.size = resized(self.size, solved.was_whole).min(network.states.len() as f64);
                if !solved.changes.is_empty() {
                    turn.spent += self.change(&pieces, free, &solved.changes, entries, turn)?;
                }
            }
            if turn.spent >= work {
                break;
            }
        }
        Ok(())
    }

    /// Makes the changes, and gives the summed variables of their piece the states that then fit best.
    fn change(
        &mut self,
        pieces: &Pieces,
        free: &[Free],
        changes: &[(Variable, usize)],
        entries: f64,
        turn: &Turn<Total>,
    ) -> Result<f64, Stop> {
        let mut states = self.states.clone();
        changes.iter().for_each(|&(variable, state)| states[variable] = state);
        let summed = free.iter().filter(|free| free.role == Role::Summed);
        let summed: Vec<Free> =
            summed.map(|free| pieces.free(free.variable, &states, Role::Maximised)).collect();
        let solved = pieces.solve(&states, &summed, entries, turn.control)?;
        solved.changes.iter().for_each(|&(variable, state)| states[variable] = state);
        if pieces.network.value_at(&states).is_finite() {
            (self.states, self.run) = (states, None);
        }
        Ok(solved.work)
    }

    fn weigh(&mut self, work: f64, turn: &mut Turn<Total>) -> Result<(), Stop> {
        self.runs += u64::from(self.run.is_none());
        let (network, control, states) = (turn.findings.network.clone(), turn.control.clone(), &self.states);
        let options = Options {
            memory: (turn.memory - network.bytes()).max(turn.memory / 2.0),
            time: None,
            tolerance: turn.tolerance / 2.0,
            confidence: 1.0 - self.risk / (self.runs * (self.runs + 1)) as f64,
            seed: subseed(self.seed, u64::MAX - self.runs),
            ..Options::default()
        };
        let time_share = turn.time_share;
        let mut take_in = |total: &Total| {
            let (bounds, findings) = (total.bounds(), &mut *turn.findings);
            if bounds.probable.lower > findings.known.interval().lower {
                findings.answer = Some(states.clone());
                findings.known.probable.lower = bounds.probable.lower;
                findings.narrow(Interval::at_least(bounds.certain.lower));
            }
            false
        };
        let call = &mut Call { time_share, ..Call::new(&options, &control, Some(&mut take_in)) };
        let run = match &mut self.run {
            Some(run) => run,
            empty => {
                let fixed = |v: Variable| (network.roles[v] == Role::Maximised).then(|| &states[v..=v]);
                let mut rest = network.restricted(fixed, &control)?;
                rest.roles.fill(Role::Summed);
                let mut run = Run::new();
                run.start(rest, Interval::EVERYTHING, call)?;
                empty.insert(run)
            }
        };
        let before = run.scheduler.spent();
        if run.scheduler.question.bounds().probable.width() > options.tolerance {
            run.advance(call, before + work / POLICY.growth.sqrt());
            run.scheduler.release_memory();
        }
        turn.spent += run.scheduler.spent() - before;
        Ok(())
    }
}
