//! Builds ever larger mini-buckets, for an upper bound and a proposal: on all tables, or with the weak
//! ones detached. The two ways are compared while that is cheap, and the winner gets the large budgets.

use boundwise_core::Stop;
use boundwise_tables::kernel;

use crate::prepare::network::Role;
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::mini_buckets::{MiniBuckets, Ordered};
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::weak::{Choice, Weakness};

#[derive(Default)]
pub struct Bounding {
    weakness: Option<Weakness>,
    /// How much lower the bound was with detached tables than without, when they last met.
    advantage: Option<f64>,
    /// The work that the last build was allowed.
    last_work: f64,
}

impl<Q: Question> Solver<Q> for Bounding {
    fn name(&self) -> &'static str {
        "mini-buckets"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let findings = &*turn.findings;
        let work = match findings.proposals > 0
            && findings.network.only_sums()
            && findings.gap() >= POLICY.hopeless_gap
        {
            true => turn.share(POLICY.mini_buckets, POLICY.mini_buckets_last),
            false => (POLICY.mini_buckets * turn.round).min(POLICY.mini_buckets_deadline * turn.work_left()),
        };
        let is_worth_it =
            turn.findings.proposal.is_none() || work > POLICY.mini_buckets_growth * self.last_work;
        let tables = turn.findings.network.tables.len() as f64;
        let is_too_large = tables > POLICY.huge_tables
            && turn.findings.region_proposals > 0
            && (POLICY.bucket_bytes * tables > turn.memory
                || POLICY.mini_buckets_passes * kernel::work(0.0) * tables > work);
        Ok((is_worth_it && !is_too_large).then(|| Cost::competing(work)))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        if turn.findings.proposal.is_some() && grant <= POLICY.mini_buckets_growth * self.last_work {
            return Ok(());
        }
        let (network, control, gap) = (turn.findings.network.clone(), turn.control, turn.findings.gap());
        let mut plain = Ordered::new(network.clone(), turn.findings.orders.best().sequence.clone());
        let is_first = std::mem::replace(&mut self.last_work, grant) == 0.0;
        let (earlier, is_cheap) = (turn.findings.proposal_bound, grant <= POLICY.comparison_work);
        let (mut detached_bound, mut needs_plain) = (None, true);
        if let Some((problem, loss)) = self.detach(grant, turn)? {
            let bound = build(&problem, turn.memory - problem.network.bytes(), grant, turn)?;
            let advantage = *self.advantage.insert(earlier + POLICY.detached_bonus - bound);
            let harmless = 2.0 * POLICY.detached_loss * gap.min(POLICY.detached_defeat);
            needs_plain =
                if is_cheap { loss > harmless || advantage <= 0.0 } else { loss > POLICY.detached_defeat };
            detached_bound = Some(bound);
        }
        if needs_plain && !turn.findings.is_solved {
            if !is_first && turn.findings.gap() > POLICY.loose_gap {
                let budget = turn.options.budget(turn.free_memory(), grant);
                plain = Ordered::raced(&network, &turn.findings.orders, budget, control)?;
            }
            let bound = build(&plain, turn.memory, grant, turn)?;
            self.advantage = detached_bound.map(|detached| bound - detached).or(self.advantage);
        }
        turn.findings.is_detached = self.advantage.is_some_and(|advantage| advantage > 0.0);
        if is_first && !turn.findings.is_solved && network.only_sums() {
            let budget = turn.options.budget(turn.free_memory(), POLICY.lower_mini_buckets * grant);
            MiniBuckets::lower(&plain, budget, control, &mut |bounds| turn.report_certain(bounds))?;
        }
        // The interval shows a smaller gap only once samples have been drawn from the new proposal.
        turn.unseen_gain = (gap / turn.findings.gap()).ln().min(f64::MAX);
        Ok(())
    }

    fn upper_bound(&self, findings: &Findings) -> f64 {
        findings.proposal_bound
    }
}

impl Bounding {
    /// The network with tables detached, and about what that loses, if it should give a better bound than
    /// splitting buckets for them would.
    fn detach<Q: Question>(&mut self, work: f64, turn: &Turn<Q>) -> Result<Option<(Ordered, f64)>, Stop> {
        let (findings, control) = (&*turn.findings, turn.control);
        let least = if work > POLICY.comparison_work { 0.0 } else { -POLICY.detached_defeat };
        let repays = Weakness::work(&findings.network) <= 2.0 * work
            && findings.proposals > 0
            && !findings.network.has(Role::Maximised);
        if !repays
            || turn.options.ibound.is_some()
            || self.advantage.is_some_and(|advantage| advantage <= least)
        {
            return Ok(None);
        }
        let weakness = match &mut self.weakness {
            Some(weakness) => weakness,
            empty => empty.insert(Weakness::new(findings.network.clone(), control)?),
        };
        let entries = (work / kernel::work(1e6) * 1e6).min(turn.memory / 8.0);
        let gap = findings.gap().min(POLICY.detached_gap);
        let shrinks = |choice: &Choice| {
            POLICY.detached_gain * choice.orders.best().entries < findings.orders.best().entries
        };
        let choice = match weakness.choose_by_size(entries, gap + POLICY.detached_loss, control)? {
            None => Some(weakness.choose_by_loss(POLICY.detached_loss * gap, control)?).filter(shrinks),
            choice => choice,
        };
        let Some(mut choice) = choice else { return Ok(None) };
        choice.orders.improve_in_proportion(POLICY.own_order * work, control)?;
        Ok(Some((weakness.detach(&choice, control)?, choice.loss)))
    }
}

/// Builds a proposal, keeps it unless the one in hand is better, and returns its bound.
fn build<Q: Question>(problem: &Ordered, memory: f64, work: f64, turn: &mut Turn<Q>) -> Result<f64, Stop> {
    // Messages take under a byte for each unit of work.
    let held = turn.findings.proposal_bytes();
    turn.findings.proposal.take_if(|_| held + work > memory && held > POLICY.spare_proposal * memory);
    let (budget, control) =
        (turn.options.budget(memory - turn.findings.proposal_bytes(), work), turn.control);
    let wmb = MiniBuckets::upper(problem, budget, control, &mut |bounds| turn.report_certain(bounds))?;
    let (findings, bound) = (&mut *turn.findings, wmb.bound());
    turn.spent += wmb.spent;
    findings.bounding_work += wmb.spent;
    findings.proposal_bound = findings.proposal_bound.min(bound);
    if wmb.bound.is_zero() || (wmb.is_exact() && findings.network.only_sums()) {
        findings.settle(wmb.bound.interval());
    } else if findings.proposal.as_ref().is_none_or(|proposal| bound < proposal.bound()) {
        findings.proposal = Some(Proposal::new(wmb, Combination::Product));
        findings.proposals += 1;
    }
    Ok(bound)
}
