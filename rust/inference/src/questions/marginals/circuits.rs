//! Marginals from the circuit of a model that is mostly gates: each state of a query is one of its outputs.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};
use boundwise_model::Variable;

use super::answers::{Answers, Members};
use crate::prepare::gates::netlist::{Literal, Netlist};
use crate::prepare::query::{Intervals, normalised};
use crate::schedule::Method;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::Turn;
use crate::schedule::turns::Reader;
use crate::solvers::simulation::{Simulation, chance_within};

#[derive(Clone)]
pub(super) struct QueryStates {
    /// Each query's place among the answers, and the literal of each of its states.
    queries: Vec<(usize, Vec<Literal>)>,
    rounding: f64,
    factors: usize,
}

impl QueryStates {
    pub fn new(netlist: &Netlist, members: &Members, queries: &[Variable]) -> Self {
        let positions = members.queries.iter().map(|query| query.position);
        let queries =
            positions.map(|position| (position, netlist.states[queries[position]].clone())).collect();
        Self { queries, rounding: netlist.scale.rounding(), factors: members.factors }
    }

    /// Each query that is waiting, with its own of the `values` of all outputs.
    fn waiting<'a, T>(&self, answers: &Answers, mut values: &'a [T]) -> Vec<(usize, &'a [T])> {
        let each = self
            .queries
            .iter()
            .filter_map(|(position, states)| Some((*position, values.split_off(..states.len())?)));
        each.filter(|(position, _)| answers.waits(*position)).collect()
    }
}

impl Reader<Answers> for QueryStates {
    fn outputs(&self) -> Vec<Literal> {
        self.queries.iter().flat_map(|(_, states)| states).copied().collect()
    }

    fn take_chances(&mut self, chances: &[Interval], turn: &mut Turn<Answers>) -> Result<(), Stop> {
        for (position, chances) in self.waiting(turn.question, chances) {
            let (lower, upper): (Vec<f64>, Vec<f64>) =
                chances.iter().map(|own| (own.lower, own.upper)).unzip();
            if upper.iter().all(|&log| log == LOG_ZERO) {
                return Err(Stop::Impossible);
            }
            let intervals = Intervals::of_weights(&lower, &upper, self.rounding + turn.question.drift);
            turn.question.record(position, turn.call, |answer| {
                answer.narrow(&intervals, &intervals, Method::Exact, self.factors);
                (answer.guess, answer.stopped) = (normalised(&upper), Some(Stop::Exact));
            });
        }
        Ok(())
    }

    fn take_counts(&mut self, simulation: &Simulation, risk: f64, turn: &mut Turn<Answers>) -> bool {
        let (passed, mut leads) = (simulation.passed, false);
        for (position, counts) in
            self.waiting(turn.question, &simulation.counts).into_iter().filter(|_| passed > 0)
        {
            // Of two states, one's upper bound is the other's lower bound.
            let risk = if counts.len() == 2 { risk } else { risk / counts.len() as f64 };
            let (lower, upper) =
                counts.iter().map(|&count| chance_within(count, passed, risk).into()).unzip();
            let probable = Intervals { lower, upper };
            turn.question.record(position, turn.call, |answer| {
                if probable.width() < (POLICY.simulation_lead * answer.probable.width()).min(0.5) {
                    leads = true;
                    answer.guess = counts.iter().map(|&count| count as f64 / passed as f64).collect();
                    answer.guess_is_global = true;
                }
                answer.narrow(&Intervals::vacuous(counts.len()), &probable, Method::Dis, self.factors);
            });
        }
        leads
    }
}
