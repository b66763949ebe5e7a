//! Runs of annealed importance sampling, for the lower end and the estimate where no proposal is any good.

use boundwise_core::confidence::Batches;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop};

use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Aside, Cost, Question, Solver, Turn};
use crate::solvers::annealing::Landscape;
use crate::solvers::tempering::{Run, Schedule};

pub struct Tempering {
    schedule: Option<Schedule>,
    batches: Batches,
    seed: u64,
    last_work: f64,
}

impl Tempering {
    /// Its lower bound misses with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { schedule: None, batches: Batches::new(risk), seed, last_work: 0.0 }
    }

    /// What it asks for, if it takes `share` of a round.
    fn cost<Q: Question>(&mut self, share: f64, turn: &Turn<Q>) -> Option<f64> {
        let (findings, work) = (&*turn.findings, turn.share(share, share));
        let is_settled =
            findings.guess() - findings.known.interval().lower < POLICY.settled_lower * findings.width();
        let is_needed = turn.is_hard() && findings.width() > POLICY.stuck_width;
        if !is_needed || (findings.regions_lead() && is_settled) || work <= self.last_work {
            return None;
        }
        self.can_run(work, turn).then_some(work)
    }

    /// Whether so much work and the free memory are enough for a batch.
    pub fn can_run<Q: Question>(&mut self, work: f64, turn: &Turn<Q>) -> bool {
        let network = &turn.findings.network;
        let schedule = self.schedule.get_or_insert_with(|| Schedule::new(network, self.seed));
        Landscape::bytes(network) <= turn.free_memory().max(POLICY.slight_bytes)
            && work >= 2.0 * schedule.least_work()
    }

    /// Makes a batch of runs, and takes what they show into the findings. Each run goes on at the model's own
    /// temperature for `tail` times its length, and counts the states that it visits.
    pub fn batch<Q: Question>(
        &mut self,
        grant: f64,
        tail: f64,
        turn: &mut Turn<Q>,
    ) -> Result<Vec<Run>, Stop> {
        let (network, schedule) =
            (turn.findings.network.clone(), self.schedule.as_mut().expect("there was a cost"));
        let count = 2
            * (grant / schedule.least_work() / POLICY.tempering_length)
                .clamp(1.0, POLICY.tempering_runs / 2.0) as usize;
        let runs = schedule.batch(&network, count, grant, tail, turn.control)?;
        self.last_work = grant;
        turn.spent += runs.iter().map(|run| run.work).sum::<f64>();
        let (lower, estimate) =
            self.batches.conclude(&runs.iter().map(|run| run.weight).collect::<Vec<f64>>());
        let rounding = runs.iter().map(|run| run.rounding).fold(0.0, f64::max);
        turn.findings.take_sampled(
            Interval::at_least(lower).padded(rounding),
            (estimate > LOG_ZERO).then_some(estimate),
        );
        runs.iter().for_each(|run| turn.findings.offer(run.assignment.clone()));
        Ok(runs)
    }
}

impl<Q: Question> Solver<Q> for Tempering {
    fn name(&self) -> &'static str {
        "annealed sampling"
    }

    fn aside(&mut self, _: &Findings, _: f64) -> Option<&mut dyn Solver<Aside>> {
        Some(self)
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        Ok(self.cost(POLICY.tempering, turn).map(Cost::competing))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        self.batch(grant, 0.0, turn).map(drop)
    }
}
