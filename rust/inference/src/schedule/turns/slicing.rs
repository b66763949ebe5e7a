//! The progress of an exact answer in slices, with bounds at every step. Elimination and the junction tree share it.
//!
//! The slices that agree on the first variables of the cutset form a group, and small mini-buckets bound each group
//! from above. The heaviest groups go first. What is solved is a lower bound, and the open groups add their bounds.

use std::ops::Range;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Interval, Stop, threads};
use boundwise_tables::kernel;

use crate::prepare::network::{Network, Role};
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Turn};
use crate::solvers::mini_buckets::{MiniBuckets, Ordered};
use crate::solvers::slices::{Piece, Slices, adding_error, joint_state, slice};

/// Takes what is solved, and a bound on the logarithm of the mass of the rest, or none if nothing is left.
pub type Show<Q> = fn(&Piece, Option<f64>, &mut Turn<Q>) -> Result<(), Stop>;

/// Some slices of one group.
struct Run {
    numbers: Range<u64>,
    /// Bounds on the value of its group, and on that of its group and all later ones.
    bound: f64,
    rest: f64,
}

pub struct Slicing {
    slices: Slices,
    /// The entries of the best order that has been tried.
    entries: f64,
    /// Empty until the work has begun.
    runs: Vec<Run>,
    /// How many runs are merged into the piece.
    merged: usize,
    piece: Piece,
}

impl Slicing {
    pub fn of(slices: Slices) -> Self {
        Self { slices, entries: 0.0, runs: Vec::new(), merged: 0, piece: Piece::ZERO }
    }

    /// Plans slices that keep to `memory` and `most_work`, unless those that have begun will end about as soon.
    pub fn plan<Q: Question>(
        slicing: &mut Option<Self>,
        (memory, most_work): (f64, f64),
        turn: &Turn<Q>,
    ) -> Result<Option<Cost>, Stop> {
        let (network, order, control) = (&turn.findings.network, turn.findings.orders.best(), turn.control);
        slicing.take_if(|slicing| slicing.runs.is_empty());
        if slicing
            .as_mut()
            .is_none_or(|old| order.entries < std::mem::replace(&mut old.entries, order.entries))
        {
            let rival = slicing.as_ref().map_or(f64::INFINITY, |old| POLICY.slices_restart * old.work_left());
            let limits = (memory, most_work.min(rival));
            if let Some(mut slices) =
                Slices::affordable(network, order, turn.options.ibound, limits, control)?
            {
                if slices.count > 1 {
                    let most = (POLICY.slices_overhead * slices.work).min(most_work);
                    slices = slices.finer(network, POLICY.slices_run, most, control)?;
                }
                *slicing = Some(Self { entries: order.entries, ..Self::of(slices) });
            }
        }
        Ok(slicing.as_ref().map(Self::cost).filter(|cost| cost.work <= most_work))
    }

    pub fn cost(&self) -> Cost {
        Cost { bytes: self.slices.bytes, ..Cost::fixed(self.work_left()) }
    }

    fn work_left(&self) -> f64 {
        self.slices.work * (1.0 - self.merged as f64 / self.runs.len().max(1) as f64)
    }

    /// Solves all that is left. Close bounds do not end this, since the exact answer has been judged worth its work.
    pub fn finish<Q: Question>(&mut self, turn: &mut Turn<Q>, show: Show<Q>) -> Result<(), Stop> {
        self.begin(turn)?;
        let (network, control) = (turn.findings.network.clone(), turn.control);
        while self.merged < self.runs.len() {
            let room = (turn.memory - turn.findings.proposal_bytes()) / self.slices.bytes;
            let floor = floor(turn);
            let solve = |run: &Run| match run.bound < floor {
                true => Ok((Piece::ZERO, 0.0)),
                false => {
                    let work = self.slices.work / self.runs.len() as f64;
                    Ok((self.slices.solve(&network, run.numbers.clone(), control)?, work))
                }
            };
            let wave = self.runs[self.merged..].iter().take((room as usize).clamp(1, 2 * threads::count()));
            for (piece, work) in threads::try_map::<_, _, Stop>(wave, solve)? {
                turn.spent += work;
                self.merge(piece, turn, show)?;
            }
        }
        Ok(())
    }

    /// Bounds the groups, and cuts them into runs.
    fn begin<Q: Question>(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        if !self.runs.is_empty() {
            return Ok(());
        }
        let (Slices { sequence, cutset, count, work, .. }, network) = (&self.slices, &*turn.findings.network);
        let bounding = (POLICY.slices_bounding * work).min(turn.round.max(POLICY.slices_run));
        let least = POLICY.first_round_passes * kernel::work(0.0) * network.tables.len() as f64;
        let runs = (work / POLICY.slices_run).min(most_runs(network, turn.options.memory)).max(1.0);
        let most_groups = (bounding / least).min(runs).min(POLICY.slices_groups);
        let (mut shared, mut groups) = (0, 1);
        while shared < cutset.len() && (groups * network.states[cutset[shared]] as u64) as f64 <= most_groups
        {
            (shared, groups) = (shared + 1, groups * network.states[cutset[shared]] as u64);
        }
        let bytes = (turn.memory - turn.findings.proposal_bytes()).max(turn.memory / 2.0) / groups as f64;
        let (budget, control) = (turn.options.budget(bytes, bounding / groups as f64), turn.control);
        let bound = |group: u64| {
            let part = slice(network, &joint_state(network, &cutset[..shared], group), control)?;
            let problem = Ordered::new(part.into(), sequence.clone());
            MiniBuckets::upper(&problem, budget, control, &mut |_| Ok(())).map(|wmb| (group, wmb.bound()))
        };
        let mut bounds = vec![(0, f64::INFINITY)];
        if groups > 1 {
            bounds.clear();
            // Each has its own copy of the tables.
            let at_once = (turn.memory / 4.0 / network.bytes()).max(1.0) as usize;
            for wave in Vec::from_iter(0..groups).chunks(at_once) {
                bounds.extend(threads::try_map(wave.iter().copied(), bound)?);
            }
            turn.spent += bounding;
        }
        bounds.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (size, length, mut rest) = (count / groups, (*count as f64 / runs).ceil() as u64, LOG_ZERO);
        for (group, bound) in bounds {
            rest = combined(network, rest, bound);
            let (first, end) = (group * size, (group + 1) * size);
            let starts = (0..size.div_ceil(length)).rev().map(|run| first + run * length);
            self.runs.extend(starts.map(|start| Run {
                numbers: start..end.min(start + length),
                bound,
                rest,
            }));
        }
        self.runs.reverse();
        Ok(())
    }

    /// Takes the piece of the next run.
    fn merge<Q: Question>(&mut self, piece: Piece, turn: &mut Turn<Q>, show: Show<Q>) -> Result<(), Stop> {
        self.piece.merge(piece);
        self.merged += 1;
        let (solved, findings) = (self.piece.interval(), &mut *turn.findings);
        let Some(&Run { rest, .. }) = self.runs.get(self.merged) else {
            findings.answer = self.piece.states.clone();
            findings.settle(solved);
            return show(&self.piece, None, turn);
        };
        if self.piece.states.is_some() && solved.lower > findings.known.interval().lower {
            findings.answer = self.piece.states.clone();
        }
        findings
            .narrow(Interval { lower: solved.lower, upper: combined(&findings.network, solved.upper, rest) });
        let rest = rest.min(difference(findings.known.certain.upper, solved.lower));
        show(&self.piece, Some(rest), turn)?;
        turn.report().or_else(|stop| if stop == Stop::Tolerance { Ok(()) } else { Err(stop) })
    }
}

/// Pieces may have to wait for earlier ones, and those of marginals are large.
fn most_runs(network: &Network, memory: f64) -> f64 {
    let bytes = network.states.iter().map(|&states| 24.0 + 8.0 * states as f64).sum::<f64>();
    let room = if network.only_sums() { f64::INFINITY } else { POLICY.particle_memory * memory / bytes };
    room.clamp(POLICY.slices_groups, POLICY.slices_most_runs)
}

/// A group whose bound is below this adds nothing to the answer.
fn floor<Q>(turn: &Turn<Q>) -> f64 {
    let findings = &*turn.findings;
    if findings.network.has(Role::Maximised) { findings.known.certain.lower.max(f64::MIN) } else { f64::MIN }
}

/// An upper bound on the value of two sets of slices together, from one on each.
pub fn combined(network: &Network, one: f64, other: f64) -> f64 {
    let sum = log_add(one, other);
    if network.has(Role::Maximised) { one.max(other) } else { sum + adding_error(sum) }
}

/// An upper bound on ln(e^whole - e^part).
fn difference(whole: f64, part: f64) -> f64 {
    if !whole.is_finite() || part == LOG_ZERO {
        return whole;
    }
    let pad = adding_error(whole.abs() + part.abs());
    let log = whole + (-((part - whole).min(0.0) - pad).exp_m1()).ln();
    log + pad + adding_error(log)
}
