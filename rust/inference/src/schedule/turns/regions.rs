//! Grows overlapping regions, for an upper bound and a proposal.

use boundwise_core::confidence::Batches;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{stream, subseed};
use boundwise_core::{Interval, Stop, threads};

use crate::prepare::network::Network;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::regions::{Allowance, Regions};

pub struct GrowingRegions {
    regions: Option<Box<Regions>>,
    /// The least bound that they have given.
    bound: f64,
    /// For single samples, which stand in where there is no memory for a proposal.
    batches: Batches,
    seed: u64,
}

impl GrowingRegions {
    /// Its probable lower bound misses with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { regions: None, bound: f64::INFINITY, batches: Batches::new(risk), seed }
    }

    /// The memory for the regions and their proposal. That of mini-buckets stays while it is the better one.
    fn memory<Q>(&self, turn: &Turn<Q>) -> f64 {
        let rival = turn.findings.proposal.as_ref().filter(|proposal| proposal.bound() < self.bound);
        turn.memory - rival.map_or(0.0, |proposal| proposal.bytes())
    }
}

fn is_huge(network: &Network) -> bool {
    network.tables.len() as f64 > POLICY.huge_tables
}

fn last_share<Q>(turn: &Turn<Q>) -> f64 {
    if is_huge(&turn.findings.network) { POLICY.regions_last_if_huge } else { POLICY.regions_last }
}

impl<Q: Question> Solver<Q> for GrowingRegions {
    fn name(&self) -> &'static str {
        "regions"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let (network, work) = (&turn.findings.network, turn.share(POLICY.regions, last_share(turn)));
        if let Some(regions) = &self.regions {
            return Ok(regions.can_use(work, self.memory(turn)).then(|| Cost::competing(work)));
        }
        let (pass, bytes) = Regions::first_cost(network);
        let work = work.max(POLICY.regions_first_passes * pass).min(last_share(turn) * turn.work_left());
        let fits = work >= POLICY.regions_fewest_passes * pass && bytes <= self.memory(turn);
        // Marginals gain only from a proposal, and a huge part gets none.
        let fits = fits && (network.only_sums() || !is_huge(network));
        let is_useful = fits
            && (turn.is_hard() || turn.is_slow())
            && turn.options.ibound.is_none()
            && Regions::suits(network);
        Ok(is_useful.then(|| Cost::competing(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (network, control, memory) = (turn.findings.network.clone(), turn.control, self.memory(turn));
        if self.regions.as_ref().is_some_and(|regions| !regions.can_use(grant, memory)) {
            return Ok(());
        }
        turn.findings.region_proposal = None;
        turn.findings.region_proposals += 1;
        // The regions and their proposal take under a byte for every ten units of work.
        let (held, gap) = (turn.findings.proposal_bytes(), self.bound - turn.findings.guess());
        if memory == turn.memory && held + Solver::<Q>::bytes(self) + 0.1 * grant > memory {
            turn.findings.proposal = None;
        }
        let bytes = turn.memory - turn.findings.proposal_bytes();
        let before = self.regions.as_ref().map_or(0.0, |regions| regions.spent);
        let allowance = |turn: &Turn<Q>| Allowance {
            work: grant,
            seconds: last_share(turn) * turn.seconds_left(),
            bytes,
        };
        let regions = match &mut self.regions {
            Some(regions) => regions,
            empty => {
                let sequence = turn.findings.orders.graph().sweep(control)?;
                empty.insert(Box::new(Regions::new(network.clone(), sequence, allowance(turn), control)?))
            }
        };
        let outcome = regions.advance(allowance(turn), control, &mut |bounds: Interval| {
            self.bound = self.bound.min(bounds.upper);
            turn.report_certain(bounds)
        });
        turn.spent = regions.spent - before;
        outcome?;
        if let Some(value) = regions.exact().filter(|_| network.only_sums()) {
            turn.findings.settle(value);
            return Ok(());
        }
        // On a huge part, two single samples are soon drawn and miss by a tiny share of ln Z.
        if !is_huge(&network) {
            turn.findings.region_proposal = regions.proposal(bytes - regions.bytes(), control)?;
        }
        if turn.findings.region_proposal.is_none() {
            let (regions, seed) = (&**regions, subseed(self.seed, turn.findings.region_proposals));
            let weigh = |index: u64| regions.weigh_one(&mut stream(seed, index), control);
            let (first, second) = threads::join(|| weigh(0), || weigh(1));
            let (lower, estimate) = self.batches.conclude(&[first?, second?]);
            turn.findings.take_sampled(Interval::at_least(lower), (estimate > LOG_ZERO).then_some(estimate));
            turn.report()?;
        }
        turn.findings.offer(regions.decode(control)?);
        // There is no time to sum around that assignment on a huge part.
        if network.only_sums() && is_huge(&network) {
            turn.findings.narrow(Interval::at_least(regions.lower_bound(control)?));
        }
        turn.spent = regions.spent - before;
        if self.bound <= turn.findings.known.certain.upper {
            turn.unseen_gain = (gap / (self.bound - turn.findings.guess())).ln().min(f64::MAX);
        }
        Ok(())
    }

    fn bytes(&self) -> f64 {
        self.regions.as_ref().map_or(0.0, |regions| regions.bytes())
    }

    fn release_memory(&mut self) {
        self.regions = None;
    }

    fn upper_bound(&self, _: &Findings) -> f64 {
        self.bound
    }
}
