//! Solvers for a model that is mostly gates. They work on its circuit, and not on the tables of a part.

use std::sync::Arc;

use boundwise_core::Interval;
use boundwise_core::{Stop, threads};

use crate::prepare::gates::netlist::{Literal, Netlist, TRUE};
use crate::schedule::options::Options;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Solvers, Turn};
use crate::solvers::diagrams::Diagrams;
use crate::solvers::simulation::{Simulation, chance_within};

/// What a question wants to know of a circuit, and what it does with the answer.
pub trait Reader<Q>: Send {
    /// The literals whose chances it needs, each together with the goal.
    fn outputs(&self) -> Vec<Literal>;

    /// Takes bounds on the logarithms of those chances, which are apart only by rounding.
    fn take_chances(&mut self, chances: &[Interval], turn: &mut Turn<Q>) -> Result<(), Stop>;

    /// Takes the counts so far. Intervals from them may miss with probability `risk`. It says whether those
    /// are among the narrowest that are known.
    fn take_counts(&mut self, simulation: &Simulation, risk: f64, turn: &mut Turn<Q>) -> bool;
}

/// A limit on samples counts those of importance sampling, so a run that has one does not simulate.
fn simulates(options: &Options) -> bool {
    options.samples.is_none()
}

/// The share of the risk that [`circuit_solvers`] leave to the others.
pub fn risk_left(options: &Options) -> f64 {
    if simulates(options) { 1.0 - POLICY.simulation_risk } else { 1.0 }
}

pub fn circuit_solvers<'s, Q: Question>(
    netlist: &Arc<Netlist>,
    reader: impl Reader<Q> + Clone + 's,
    options: &Options,
    seed: u64,
) -> Solvers<'s, Q> {
    let mut solvers: Solvers<Q> = Vec::new();
    if simulates(options) {
        let (simulation, risk) = (
            Simulation::new(netlist, reader.outputs(), seed),
            POLICY.simulation_risk * (1.0 - options.confidence),
        );
        solvers.push(Box::new(Simulating {
            netlist: netlist.clone(),
            simulation,
            reader: reader.clone(),
            leads: false,
            risk,
        }));
    }
    solvers.push(Box::new(Compiling {
        netlist: netlist.clone(),
        reader,
        running: None,
        has_given_up: false,
    }));
    solvers
}

/// Reads the value of a part, where that is the chance of the goal times a constant.
#[derive(Clone)]
pub struct PartValue {
    /// Bounds on the logarithm of the constant.
    constant: Interval,
}

impl PartValue {
    /// For the only hard part of the netlist's model, where the logarithm of all else is within `others`.
    pub fn beside(others: Interval, netlist: &Netlist) -> Self {
        Self { constant: netlist.scale.interval() + Interval { lower: -others.upper, upper: -others.lower } }
    }
}

impl<Q: Question> Reader<Q> for PartValue {
    fn outputs(&self) -> Vec<Literal> {
        vec![TRUE]
    }

    fn take_chances(&mut self, chances: &[Interval], turn: &mut Turn<Q>) -> Result<(), Stop> {
        turn.findings.settle(chances[0] + self.constant);
        Ok(())
    }

    fn take_counts(&mut self, simulation: &Simulation, risk: f64, turn: &mut Turn<Q>) -> bool {
        let Simulation { passed, samples, .. } = *simulation;
        let [lower, upper] = chance_within(passed, samples, risk).map(f64::ln);
        turn.findings.narrow(Interval::at_most(self.constant.upper));
        let known = &mut turn.findings.known;
        let probable = Interval { lower, upper } + self.constant;
        let leads = passed > 0 && probable.width() <= POLICY.simulation_lead * known.interval().width();
        if leads {
            known.estimate = Some((passed as f64 / samples as f64).ln() + self.constant.upper);
        }
        known.probable = known.probable.narrowed(probable);
        leads
    }
}

/// Throws the circuit's coins. It narrows the bounds wherever the evidence is not rare.
struct Simulating<R> {
    netlist: Arc<Netlist>,
    simulation: Simulation,
    reader: R,
    risk: f64,
    leads: bool,
}

impl<Q: Question, R: Reader<Q>> Solver<Q> for Simulating<R> {
    fn name(&self) -> &'static str {
        "simulation"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let bytes = Simulation::bytes_of_thread(&self.netlist) * threads::count() as f64;
        let share = if self.leads { POLICY.simulation } else { POLICY.simulation_behind };
        Ok((bytes <= turn.free_memory()).then(|| Cost::fixed(share * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        while turn.spent < grant && turn.question.is_open(turn.part, turn.findings, turn.options) {
            turn.spent += self.simulation.draw(&self.netlist, grant - turn.spent, turn.control)?;
            self.leads = self.reader.take_counts(&self.simulation, self.risk, turn);
            turn.report()?;
        }
        Ok(())
    }
}

/// Builds the circuit's decision diagrams, which give nothing until they are done.
struct Compiling<R> {
    netlist: Arc<Netlist>,
    reader: R,
    /// With the memory that is set aside for them.
    running: Option<(Box<Diagrams>, f64)>,
    has_given_up: bool,
}

impl<Q: Question, R: Reader<Q>> Solver<Q> for Compiling<R> {
    fn name(&self) -> &'static str {
        "decision diagrams"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        if self.running.is_none() && !self.has_given_up && turn.options.ibound.is_none() {
            let bytes = POLICY.diagrams_memory * turn.memory;
            let diagrams = Diagrams::new(&self.netlist, self.reader.outputs(), bytes);
            self.has_given_up = diagrams.is_none();
            self.running = diagrams.map(|diagrams| (Box::new(diagrams), bytes));
        }
        let work = (POLICY.diagrams * turn.round).min(turn.work_left() / 2.0);
        Ok(self.running.as_ref().map(|&(_, bytes)| Cost { bytes, ..Cost::fixed(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let Some((diagrams, _)) = &mut self.running else { return Ok(()) };
        let before = diagrams.work();
        let outcome = diagrams.advance(&self.netlist, grant, turn.control);
        turn.spent = diagrams.work() - before;
        if outcome != Ok(true) && outcome != Err(Stop::Memory) {
            return outcome.map(drop);
        }
        self.has_given_up = true;
        match self.running.take().filter(|_| outcome.is_ok()).and_then(|(diagrams, _)| diagrams.finish()) {
            Some(chances) => self.reader.take_chances(&chances, turn),
            None => Ok(()),
        }
    }

    fn bytes(&self) -> f64 {
        self.running.as_ref().map_or(0.0, |&(_, bytes)| bytes)
    }

    fn release_memory(&mut self) {
        self.running = None;
    }
}
