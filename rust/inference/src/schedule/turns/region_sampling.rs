//! Draws from the proposal of the regions: independent samples where they can narrow the upper end, and runs
//! of sequential Monte Carlo for the lower end and the estimate.

use boundwise_core::confidence::{Batches, Sequence};
use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop, threads};

use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Turn};
use crate::solvers::regions::RegionProposal;

/// The most particles of one block or run: what the memory for particles holds on many threads at once.
fn most_particles<Q>(proposal: &RegionProposal, turn: &Turn<Q>) -> f64 {
    let bytes = (POLICY.particle_memory * turn.options.memory).max(POLICY.slight_bytes);
    (bytes / POLICY.blocks_at_once / proposal.particle_bytes()).clamp(2.0, POLICY.most_particles)
}

pub struct RegionSampling {
    /// Each proposal has a sequence of its own, since the many weightless samples of a poor one would spoil the
    /// lower bound of a good one. The k-th gets 1 / (k (k + 1)) of the risk. This is for the proposal of this number.
    sequence: (u64, Sequence),
    sequences: f64,
    risk: f64,
    seed: u64,
    blocks: u64,
}

impl RegionSampling {
    /// Its interval misses with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { sequence: (0, Sequence::new(risk)), sequences: 0.0, risk, seed, blocks: 0 }
    }
}

/// The logarithm of the number of samples in `work` that would be left if rejection took out the whole gap.
fn reach<Q>(proposal: &RegionProposal, work: f64, turn: &Turn<Q>) -> f64 {
    let count = POLICY.most_particles;
    (work * count / proposal.block_work(count as usize)).ln()
        - (proposal.bound.value() - turn.findings.guess())
}

impl<Q: Question> Solver<Q> for RegionSampling {
    fn name(&self) -> &'static str {
        "sampling from regions"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let Some(proposal) = &turn.findings.region_proposal else { return Ok(None) };
        // Even with no weight left at the end, N samples take about ln N off their bound.
        let (left, share) = (turn.work_left(), POLICY.region_sampling * turn.round);
        let work = if left < POLICY.region_sampling_last * turn.round { left } else { share };
        let lowered = turn.findings.guess() - reach(proposal, work, turn);
        let is_wanted = lowered < turn.findings.known.interval().upper || turn.options.samples.is_some();
        let is_useful = is_wanted && proposal.block_work(2) < work;
        let is_leading = turn.findings.regions_lead();
        Ok(is_useful.then(|| if is_leading { Cost::fixed(work) } else { Cost::competing(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        turn.findings.has_sampled = true;
        if self.sequence.0 != turn.findings.region_proposals {
            self.sequences += 1.0;
            let risk = self.risk / (self.sequences * (self.sequences + 1.0));
            self.sequence = (turn.findings.region_proposals, Sequence::new(risk));
        }
        let mut each = None;
        while let Some(proposal) = turn.findings.region_proposal.as_ref().filter(|_| turn.spent < grant) {
            let left = turn
                .options
                .samples
                .map_or(u64::MAX, |most| most.saturating_sub(turn.findings.known.samples));
            // Roulette ends most particles early, so the last step tells best what one costs.
            let each = each.get_or_insert_with(|| proposal.block_work(1) - proposal.block_work(0));
            let work =
                (POLICY.region_step * grant).min(1.02 * grant - turn.spent).min(turn.work_left() / 2.0);
            let (total, most) = (2.0 + work / *each, most_particles(proposal, turn));
            let size =
                (total / POLICY.region_blocks).max(POLICY.ample_particles.min(total / 2.0)).min(most) as u64;
            let blocks = 2 * (total / size as f64 / 2.0).round().clamp(1.0, 512.0) as u64;
            let count = left.min(blocks * size);
            if count == 0 {
                break;
            }
            let floor = (-reach(proposal, grant, turn) - POLICY.roulette_margin).min(0.0);
            let (first, control) = ((self.seed, self.blocks), turn.control);
            let draw = |block: u64| {
                proposal.draw(
                    (first.0, first.1 + block),
                    size.min(count - block * size) as usize,
                    floor,
                    control,
                )
            };
            self.blocks += blocks;
            let drawn: Vec<_> = threads::try_map(0..count.div_ceil(size), draw)?;
            let mut shares = Histogram::default();
            drawn.iter().for_each(|(block, _)| shares.merge(block, 0));
            let work: f64 = drawn.iter().map(|(_, work)| work).sum();
            (turn.spent, *each) = (turn.spent + work, work / count as f64);
            let (sequence, rounding) = (&mut self.sequence.1, 2.0 * proposal.bound.rounding());
            sequence.add_samples(&shares, count, proposal.bound.value());
            turn.findings.known.samples += count;
            turn.findings.take_sampled(sequence.interval().padded(rounding), sequence.estimate());
            turn.report()?;
        }
        Ok(())
    }
}

pub struct Resampling {
    batches: Batches,
    seed: u64,
    runs: u64,
    /// The number of the last proposal that it used, and the work that it had for that.
    last: (u64, f64),
}

impl Resampling {
    /// Its lower bound misses with probability at most `risk`.
    pub fn new(risk: f64, seed: u64) -> Self {
        Self { batches: Batches::new(risk), seed, runs: 0, last: (0, 0.0) }
    }
}

impl<Q: Question> Solver<Q> for Resampling {
    fn name(&self) -> &'static str {
        "sequential Monte Carlo"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let work = turn.share(POLICY.resampling, POLICY.resampling_last);
        let is_new = turn.findings.region_proposals != self.last.0 || work > 2.0 * self.last.1;
        let is_useful =
            turn.findings.region_proposal.is_some() && is_new && turn.findings.width() > POLICY.far_width;
        // Where the regions have the best bound, nothing else has as good an estimate.
        Ok(is_useful
            .then(|| if turn.findings.regions_lead() { Cost::fixed(work) } else { Cost::competing(work) }))
    }

    fn advance(&mut self, grant: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let proposal = turn.findings.region_proposal.as_ref().expect("there was a next step");
        self.last = (turn.findings.region_proposals, grant);
        let least = proposal.block_work(0);
        let each = proposal.block_work(1) - least;
        let runs = 2.0
            * (grant / (least + POLICY.least_particles * each) / 2.0)
                .clamp(1.0, POLICY.unbiased_runs / 2.0)
                .floor();
        let count =
            ((grant / runs - least) / each).max(POLICY.least_particles).min(most_particles(proposal, turn));
        let (first, control) = (self.runs, turn.control);
        self.runs += runs as u64;
        let run = |run: u64| proposal.estimate((self.seed, run), count as usize, control);
        let found: Vec<(f64, f64)> = threads::try_map(first..self.runs, run)?;
        turn.spent = found.iter().map(|run| run.1).sum();
        let logs: Vec<f64> = found.iter().map(|run| run.0 + proposal.bound.value()).collect();
        let (lower, estimate) = self.batches.conclude(&logs);
        let lower = Interval::at_least(lower).padded(2.0 * proposal.bound.rounding());
        turn.findings.take_sampled(lower, (estimate > LOG_ZERO).then_some(estimate));
        Ok(())
    }
}
