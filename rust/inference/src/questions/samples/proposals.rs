//! The proposal of a hard component. The scheduler improves it while rejection would cost more than that.

use boundwise_core::logspace::{LOG_ZERO, log_sum_exp};
use boundwise_core::random::subseed;
use boundwise_core::{Control, Stop, threads};
use boundwise_model::Variable;

use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Graph, OrderSearch};
use crate::schedule::Options;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::scheduler::Scheduler;
use crate::schedule::solver::{Call, Cost, Question, Solver, Solvers, Turn};
use crate::schedule::turns::{Bounding, FirstAssignment, Ordering};
use crate::solvers::proposal::Proposal;
use crate::solvers::sampling::{BLOCK_SAMPLES, Sampler};

/// A trial of a proposal gets this share of a round, and draws between so many blocks.
const TRIAL_SHARE: f64 = 0.1;
const TRIAL_BLOCKS: (f64, f64) = (1.0, 64.0);

/// What a trial has shown of the proposal with the number `proposal`. Its draws are used for nothing else.
struct Acceptance {
    count: f64,
    proposal: u64,
    log_weights: Vec<f64>,
    rejection_work: f64,
}

impl Question for Acceptance {
    fn width(&self, _: usize, findings: &Findings) -> f64 {
        findings.gap()
    }

    fn is_open(&self, _: usize, findings: &Findings, _: &Options) -> bool {
        self.proposal != findings.proposals
            || self.rejection_work > (POLICY.growth * findings.bounding_work).max(POLICY.trivial_work)
    }

    fn report(&mut self, _: usize, findings: &Findings, _: &mut Call<Self>) -> Result<(), Stop> {
        if findings.known.certain.upper == LOG_ZERO { Err(Stop::Impossible) } else { Ok(()) }
    }
}

struct Trial;

impl Solver<Acceptance> for Trial {
    fn name(&self) -> &'static str {
        "trial draws"
    }

    fn next_step(&mut self, turn: &Turn<Acceptance>) -> Result<Option<Cost>, Stop> {
        let is_new = turn.findings.proposal.is_some() && turn.question.proposal != turn.findings.proposals;
        Ok(is_new.then(|| Cost::fixed(TRIAL_SHARE * turn.round)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Acceptance>) -> Result<(), Stop> {
        let Some(proposal) = &turn.findings.proposal else { return Ok(()) };
        let blocks =
            (grant / (BLOCK_SAMPLES as f64 * proposal.path_work())).clamp(TRIAL_BLOCKS.0, TRIAL_BLOCKS.1);
        let seed = subseed(turn.options.seed, turn.findings.proposals);
        let sampler = Sampler { proposal, tree: None, seed, control: turn.control };
        let walk = |block: u64| Ok::<_, Stop>(sampler.walk(block, BLOCK_SAMPLES, |_| ())?.0);
        let log_weights = threads::try_map(0..blocks as u64, walk)?.concat();
        let mean = log_sum_exp(&log_weights) - (log_weights.len() as f64).ln();
        turn.spent = log_weights.len() as f64 * proposal.path_work();
        turn.findings.known.estimate = (mean > LOG_ZERO).then(|| proposal.bound() + mean);
        let (count, rejection_work) =
            (turn.question.count, turn.question.count.max(1.0) * proposal.path_work() / mean.exp());
        *turn.question = Acceptance { count, proposal: turn.findings.proposals, log_weights, rejection_work };
        Ok(())
    }
}

pub(super) struct Proposed {
    proposal: Proposal,
    origins: Vec<Variable>,
    acceptance: Acceptance,
    seed: u64,
}

impl Proposed {
    /// For `count` draws. Improving ends after the round that passes `most_work`, or at the `deadline`.
    pub fn new(
        mut network: Network,
        count: f64,
        most_work: f64,
        options: &Options,
        deadline: &Control,
        control: &Control,
    ) -> Result<Self, Stop> {
        network.roles.fill(Role::Kept);
        // With a limit on samples, no solver sizes its steps by the clock.
        let options = Options { time: None, samples: Some(u64::MAX), ..options.clone() };
        let attempt = |most_work: f64, control: &Control| {
            let mut scheduler = Scheduler::new(Acceptance {
                count,
                proposal: 0,
                log_weights: Vec::new(),
                rejection_work: f64::INFINITY,
            });
            let orders = OrderSearch::new(Graph::of(&network), control)?;
            let solvers: Solvers<Acceptance> = vec![
                Box::new(Ordering::default()),
                Box::new(Bounding::default()),
                Box::new(Trial),
                Box::new(FirstAssignment::default()),
            ];
            scheduler.add(Findings::new(network.clone(), orders), solvers);
            scheduler.memory = options.memory;
            let outcome = scheduler.run(&mut Call::new(&options, control, None), most_work.max(1.0));
            if let Err(stop @ (Stop::Interrupt | Stop::Impossible | Stop::Memory)) = outcome {
                return Err(stop);
            }
            let (acceptance, mut findings) = scheduler.into_findings();
            let Findings { proposal, proposals, .. } = findings.remove(0);
            let proposal = proposal.filter(|_| proposals == acceptance.proposal).ok_or(Stop::Time)?;
            Ok(Self {
                proposal,
                origins: network.origins.clone(),
                acceptance,
                seed: subseed(options.seed, 0),
            })
        };
        // A deadline may fall between two proposals, and there must be one.
        attempt(most_work, deadline)
            .or_else(|stop| if stop == Stop::Time { attempt(0.0, control) } else { Err(stop) })
    }

    pub fn proposal(&self) -> &Proposal {
        &self.proposal
    }

    /// The log-weights of the trial, and what they say that exact draws would cost.
    pub fn trial(&self) -> &[f64] {
        &self.acceptance.log_weights
    }

    pub fn rejection_work(&self) -> f64 {
        self.acceptance.rejection_work
    }

    /// The variable that each level draws, by its number before presolve.
    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.proposal.levels.iter().map(|level| self.origins[level.variable])
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// A column of states for each level, and the log-weights.
    pub fn walk(&self, block: u64, size: usize, control: &Control) -> Result<(Vec<u32>, Vec<f64>), Stop> {
        let sampler = Sampler { proposal: &self.proposal, tree: None, seed: self.seed, control };
        let mut states = Vec::with_capacity(size * self.proposal.levels.len());
        let (weights, _) = sampler.walk(block, size, |chosen| states.extend_from_slice(chosen))?;
        Ok((states, weights))
    }
}
