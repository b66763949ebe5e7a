//! One level for a whole batch: table entries are gathered state by state, so that the loops run
//! over particles, vectorise, and overlap their cache misses.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, Uniforms};
use boundwise_core::simd::{self, Math};

use super::particles::Particles;
use crate::solvers::proposal::{Level, Lookup, Part, Proposal};

/// The particles to take at a time, so that a value for each of their states stays in the cache.
pub fn chunk_size(states: usize) -> usize {
    (2048 / states).clamp(32, 256).min((1 << 17) / states).max(1)
}

/// Gathers ln r.
#[derive(Default)]
pub struct Reader {
    offsets: Vec<u32>,
    /// For each state in turn, a value for each particle.
    pub logs: Vec<f64>,
}

impl Reader {
    /// Reads one part for `count` particles from `start` on. Without `divide`, the values are right
    /// only up to a constant for each particle.
    #[inline(always)]
    pub fn read(&mut self, proposal: &Proposal, level: &Level, part: &Part, batch: Batch, divide: bool) {
        let Batch { particles, start, count } = batch;
        self.offsets.resize(count, 0);
        self.logs.resize(count * level.states, 0.0);
        let (first, rest) = self.logs.split_at_mut(count);
        first.fill(part.constant);
        if divide {
            for lookup in &part.divisors {
                lookup.offsets(&particles.columns, start, &mut self.offsets);
                gather(proposal, lookup, 0, &self.offsets, first, -1.0);
            }
            first.iter_mut().for_each(|log| *log = if *log < f64::INFINITY { *log } else { LOG_ZERO });
        }
        rest.chunks_exact_mut(count).for_each(|row| row.copy_from_slice(first));
        for lookup in &part.terms {
            lookup.offsets(&particles.columns, start, &mut self.offsets);
            for (state, row) in self.logs.chunks_exact_mut(count).enumerate() {
                gather(proposal, lookup, state, &self.offsets, row, 1.0);
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub particles: &'a Particles,
    pub start: usize,
    pub count: usize,
}

#[inline(always)]
fn gather(proposal: &Proposal, lookup: &Lookup, state: usize, offsets: &[u32], row: &mut [f64], sign: f64) {
    let values = &proposal.values(lookup)[state * lookup.stride..];
    let Some(last) = values.len().checked_sub(1) else { return };
    for (log, &offset) in row.iter_mut().zip(offsets) {
        debug_assert!(offset as usize <= last);
        // The minimum changes nothing, but spares a bounds check that would not vectorise.
        *log += sign * values[(offset as usize).min(last)];
    }
}

/// Draws a state for every particle.
pub struct Chooser {
    pub uniforms: Uniforms,
    pub reader: Reader,
    /// For each particle: the state, its ln r, and its ln(r / proposal), which is at most 0.
    pub states: Vec<u32>,
    pub ratios: Vec<f64>,
    pub gains: Vec<f64>,
    /// For each state and particle: the proposal up to a constant, and ln r summed over parts.
    shares: Vec<f64>,
    summed: Vec<f64>,
    totals: Vec<f64>,
    targets: Vec<f64>,
}

impl Chooser {
    pub fn new(stream: &mut Stream) -> Self {
        Self {
            uniforms: Uniforms::new(stream),
            reader: Reader::default(),
            states: Vec::new(),
            ratios: Vec::new(),
            gains: Vec::new(),
            shares: Vec::new(),
            summed: Vec::new(),
            totals: Vec::new(),
            targets: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn choose<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        proposal: &Proposal,
        level: &Level,
        particles: &Particles,
    ) {
        let (length, chunk) = (particles.len(), chunk_size(level.states));
        self.states.resize(length, 0);
        self.ratios.resize(length, 0.0);
        self.gains.resize(length, 0.0);
        for start in (0..length).step_by(chunk) {
            let batch = Batch { particles, start, count: chunk.min(length - start) };
            self.shares.resize(batch.count * level.states, 0.0);
            self.totals.resize(batch.count, 0.0);
            self.targets.resize(batch.count, 0.0);
            match &level.parts[..] {
                [part] => self.propose_product(math, proposal, level, part, batch),
                _ => self.propose_mixture(math, proposal, level, batch),
            }
            self.pick(math, level.lossy, batch);
        }
    }

    #[inline(always)]
    fn propose_product<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        proposal: &Proposal,
        level: &Level,
        part: &Part,
        batch: Batch,
    ) {
        self.reader.read(proposal, level, part, batch, level.lossy);
        let (rows, peaks) = (self.reader.logs.chunks_exact(batch.count), &mut self.totals);
        peaks.fill(LOG_ZERO);
        for row in rows.clone() {
            peaks.iter_mut().zip(row).for_each(|(peak, &log)| *peak = simd::max(*peak, log));
        }
        for (shares, row) in self.shares.chunks_exact_mut(batch.count).zip(rows) {
            for ((share, log), peak) in shares.iter_mut().zip(row).zip(peaks.iter()) {
                *share = math.exp(log - peak);
            }
        }
    }

    #[inline(always)]
    fn propose_mixture<const FUSED: bool>(
        &mut self,
        math: Math<FUSED>,
        proposal: &Proposal,
        level: &Level,
        batch: Batch,
    ) {
        self.shares.fill(0.0);
        self.summed.clear();
        self.summed.resize(self.shares.len(), 0.0);
        for part in &level.parts {
            self.reader.read(proposal, level, part, batch, true);
            let (weight, power) = (part.weight, part.weight.recip());
            for ((share, sum), log) in self.shares.iter_mut().zip(&mut self.summed).zip(&self.reader.logs) {
                *share += weight * math.exp(power * log);
                *sum += log;
            }
        }
        std::mem::swap(&mut self.summed, &mut self.reader.logs);
    }

    #[inline(always)]
    fn pick<const FUSED: bool>(&mut self, math: Math<FUSED>, lossy: bool, Batch { start, count, .. }: Batch) {
        let (totals, targets) = (&mut self.totals[..count], &mut self.targets[..count]);
        let states = &mut self.states[start..][..count];
        let (ratios, picked) = (&mut self.ratios[start..][..count], &mut self.gains[start..][..count]);
        totals.fill(0.0);
        for row in self.shares.chunks_exact(count) {
            totals.iter_mut().zip(row).for_each(|(total, share)| *total += share);
        }
        self.uniforms.fill(targets);
        targets.iter_mut().zip(&*totals).for_each(|(target, total)| *target *= total);
        states.fill(0);
        picked.fill(0.0);
        let rows = self.shares.chunks_exact(count).zip(self.reader.logs.chunks_exact(count));
        for (state, (shares, logs)) in rows.enumerate() {
            pick_row(state as u32, shares, logs, targets, states, ratios, picked);
        }
        for ((gain, ratio), total) in picked.iter_mut().zip(ratios.iter_mut()).zip(&*totals) {
            let proposal = math.ln(*gain / total);
            *ratio = if lossy && proposal > LOG_ZERO { *ratio } else { proposal };
            *gain = if proposal > LOG_ZERO { *ratio - proposal } else { LOG_ZERO };
            debug_assert!(*gain <= 1e-6, "a weight passed its bound by {gain}");
        }
    }
}

/// Takes this state wherever the earlier ones have not used up the target.
#[inline(always)]
fn pick_row(
    state: u32,
    shares: &[f64],
    logs: &[f64],
    targets: &mut [f64],
    states: &mut [u32],
    ratios: &mut [f64],
    picked: &mut [f64],
) {
    let outputs = states.iter_mut().zip(ratios).zip(picked);
    for (((&share, &log), target), ((chosen, ratio), picked)) in
        shares.iter().zip(logs).zip(targets).zip(outputs)
    {
        let takes = (*target >= 0.0) & (share > 0.0);
        *chosen = std::hint::select_unpredictable(takes, state, *chosen);
        *ratio = std::hint::select_unpredictable(takes, log, *ratio);
        *picked = std::hint::select_unpredictable(takes, share, *picked);
        *target -= share;
    }
}
