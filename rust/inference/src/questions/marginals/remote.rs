//! Samples for all the queries of a part, drawn on workers. Their tallies add up to one, with intervals of its own.

use boundwise_core::Stop;

use super::answers::{Answers, Query};
use crate::prepare::query::Intervals;
use crate::schedule::Method;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::Turn;
use crate::schedule::tasks::{JobMethod, Reply, Task};
use crate::schedule::turns::{Errand, RemoteProposal};
use crate::solvers::sampling::tally::Tally;

/// With intervals this narrow, the workers' samples are enough for an estimate too.
const ESTIMATING_WIDTH: f64 = 0.1;

pub(super) struct RemoteSamples {
    proposal: RemoteProposal,
    tally: Option<Tally>,
    risk: f64,
}

impl RemoteSamples {
    /// The intervals of one query miss with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { proposal: RemoteProposal::new(seed), tally: None, risk }
    }
}

impl Errand<Answers> for RemoteSamples {
    fn name(&self) -> &'static str {
        "sampling on workers"
    }

    /// A limit on steps is for the samples of this process, so workers draw none beside them.
    fn is_useful(&self, turn: &Turn<Answers>) -> bool {
        turn.findings.gap() < 2.0 * POLICY.sampling_reach && turn.options.samples.is_none()
    }

    fn is_sequence(&self) -> bool {
        true
    }

    fn job(&mut self, pace: f64, has_job: bool, _: &Turn<Answers>) -> Option<JobMethod> {
        self.proposal.job(pace, has_job)
    }

    fn tasks(&mut self, count: usize, pace: f64, turn: &Turn<Answers>) -> Vec<Task> {
        (0..count)
            .map(|_| self.proposal.next(pace, turn))
            .map(|(seed, work)| Task::Tally { seed, work })
            .collect()
    }

    fn take(&mut self, task: &Task, reply: Reply, turn: &mut Turn<Answers>) -> Result<f64, Stop> {
        let (&Task::Tally { work, .. }, Reply::Tally(more)) = (task, reply) else { return Ok(0.0) };
        let (answers, states) = (&mut *turn.question, &turn.findings.network.states);
        let starts = Tally::starts(states);
        let tally = self.tally.get_or_insert_with(|| Tally::new(starts[states.len()]));
        tally.merge(more);
        let (queries, factors): (Vec<Query>, _) =
            (answers.waiting(turn.part).cloned().collect(), answers.parts[turn.part].factors);
        for (query, variable) in queries.iter().filter_map(|query| Some((query, query.variable?))) {
            let (places, count) =
                (starts[variable]..starts[variable + 1], answers.marginals[query.position].guess.len());
            let Intervals { lower, upper } = tally.intervals(places.clone(), self.risk);
            let probable = Intervals {
                lower: query.spread(count, &lower, 0.0),
                upper: query.spread(count, &upper, 0.0),
            };
            let counts = query.spread(count, &tally.effective_counts(places), 0.0);
            answers.record(query.position, turn.call, |answer| {
                if probable.width() < answer.probable.width().min(ESTIMATING_WIDTH) {
                    let total: f64 = counts.iter().sum();
                    (answer.guess, answer.guess_is_global) =
                        (counts.iter().map(|count| count / total).collect(), true);
                }
                answer.narrow(&Intervals::vacuous(count), &probable, Method::Dis, factors);
            });
        }
        Ok(work)
    }
}
