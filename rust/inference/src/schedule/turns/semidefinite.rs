//! Tightens the semidefinite bound of a dense pairwise part.

use boundwise_core::random::stream;
use boundwise_core::{Interval, Stop, threads};

use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::annealing::Landscape;
use crate::solvers::semidefinite::Semidefinite;

pub struct Relaxing {
    /// The relaxation, and its memory.
    relaxation: Option<(Box<Semidefinite>, f64)>,
    /// The least bound that it has given.
    bound: f64,
}

impl Default for Relaxing {
    fn default() -> Self {
        Self { relaxation: None, bound: f64::INFINITY }
    }
}

impl<Q: Question> Solver<Q> for Relaxing {
    fn name(&self) -> &'static str {
        "semidefinite bound"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let (network, work) =
            (&turn.findings.network, turn.share(POLICY.semidefinite, POLICY.semidefinite_last));
        let is_needed =
            turn.findings.is_dense() && turn.is_hard() && turn.findings.width() > POLICY.stuck_width;
        let fits = |&(least, bytes): &(f64, f64)| least <= work && bytes <= turn.all_memory / 2.0;
        let cost = Semidefinite::cost(network)
            .filter(|cost| is_needed && turn.options.ibound.is_none() && fits(cost));
        Ok(cost.map(|(_, bytes)| Cost { bytes, ..Cost::competing(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let network = &turn.findings.network;
        let (least, bytes) = Semidefinite::cost(network).expect("there was a next step");
        if grant < least {
            return Ok(());
        }
        let (relaxation, _) =
            self.relaxation.get_or_insert_with(|| (Box::new(Semidefinite::new(network)), bytes));
        let before = relaxation.spent;
        self.bound = self.bound.min(relaxation.advance(grant, turn.control)?);
        turn.spent = relaxation.spent - before;
        turn.findings.narrow(Interval::at_most(self.bound));
        // The vectors see the whole part at once, so they can point to a peak that no local search finds.
        let (landscape, control, relaxation) =
            (Landscape::new(&turn.findings.network), turn.control, &**relaxation);
        let round = |rounding: u64| {
            let random = &mut stream(0, rounding);
            let start = relaxation.rounded(2.0 * rounding as f32 / POLICY.roundings as f32, random);
            landscape.anneal(&start, 0.0, random, control)
        };
        for (assignment, work) in threads::try_map(0..POLICY.roundings as u64, round)? {
            turn.findings.offer(assignment);
            turn.spent += work;
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        self.relaxation.as_ref().map_or(0.0, |relaxation| relaxation.1)
    }

    fn release_memory(&mut self) {
        self.relaxation = None;
    }

    fn upper_bound(&self, _: &Findings) -> f64 {
        self.bound
    }
}
