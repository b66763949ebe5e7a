//! The progress of an exact answer in slices, with bounds at every step. Elimination and the junction tree share it.
//!
//! The slices that agree on the first variables of the cutset form a group, and small mini-buckets bound each group
//! from above. The heaviest groups go first. What is solved is a lower bound, and the open groups add their bounds.
//!
//! With a cluster, every run of slices is handed out, and this process takes back those that it gets to first. So it
//! never depends on the workers. They may begin before it does, while it goes on with the other solvers.

use std::ops::Range;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Interval, Stop, threads};
use boundwise_tables::kernel;

use super::spreading::{cluster_for, post};
use crate::prepare::network::{Network, Role};
use crate::schedule::cluster::Ticket;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Taken, Turn};
use crate::schedule::tasks::{JobMethod, Reply, Task};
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
    ticket: Option<Ticket>,
    /// Until it is merged.
    piece: Option<Piece>,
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
    /// Whether this process solves slices in its next turn, or only starts the workers on them.
    joins: bool,
    /// When the workers began, their work since, and the part of that which the log has.
    began: f64,
    remote_work: f64,
    logged_work: f64,
}

impl Slicing {
    pub fn of(slices: Slices) -> Self {
        let (runs, piece, [entries, began, remote_work, logged_work]) = (Vec::new(), Piece::ZERO, [0.0; 4]);
        Self { slices, entries, runs, merged: 0, piece, joins: true, began, remote_work, logged_work }
    }

    /// Whether an answer of this much work is worth handing out.
    pub fn would_spread<Q>(work: f64, turn: &Turn<Q>) -> bool {
        work > POLICY.growth * POLICY.slices_run && cluster_for(turn).is_some()
    }

    /// The next step toward an answer that takes this process no more than `memory` and `most_work`. Slices that have
    /// begun go on, unless a better order would end sooner.
    pub fn plan<Q: Question>(
        slicing: &mut Option<Self>,
        (memory, most_work): (f64, f64),
        turn: &Turn<Q>,
    ) -> Result<Option<Cost>, Stop> {
        let (network, order) = (&turn.findings.network, turn.findings.orders.best());
        slicing.take_if(|slicing| slicing.runs.is_empty());
        if slicing
            .as_mut()
            .is_none_or(|old| order.entries < std::mem::replace(&mut old.entries, order.entries))
        {
            let rival = slicing.as_ref().map_or(f64::INFINITY, |old| POLICY.slices_restart * old.work_left());
            let reach = |count| reach(most_work, count, turn).min(rival);
            let limits = (memory, reach(u64::MAX));
            let slices = Slices::affordable(network, order, turn.options.ibound, limits, turn.control)?;
            let slices = slices.map(|slices| refined(slices, limits.1, turn)).transpose()?;
            if let Some(slices) = slices.filter(|slices| slices.work <= reach(slices.count)) {
                *slicing = Some(Self { entries: order.entries, ..Self::of(slices) });
            }
        }
        let Some(slicing) = slicing else { return Ok(None) };
        let limit = match turn.is_timed() {
            // Workers count for what they have been seen to do.
            true => {
                most_work
                    + slicing.remote_work / (turn.control.seconds() - slicing.began) * turn.seconds(most_work)
            }
            false => reach(most_work, slicing.slices.count, turn),
        };
        slicing.joins = slicing.work_left() <= limit.max(most_work);
        let is_new = slicing.runs.is_empty() && Self::would_spread(slicing.slices.work, turn);
        Ok(if slicing.joins { Some(slicing.cost()) } else { is_new.then(|| Cost::fixed(0.0)) })
    }

    pub fn cost(&self) -> Cost {
        Cost { bytes: self.slices.bytes, ..Cost::fixed(self.work_left()) }
    }

    fn work_left(&self) -> f64 {
        self.slices.work * (1.0 - self.merged as f64 / self.runs.len().max(1) as f64)
    }

    /// Takes the step that was planned. Close bounds do not end it, since the exact answer has been judged worth its work.
    pub fn advance<Q: Question>(&mut self, turn: &mut Turn<Q>, show: Show<Q>) -> Result<(), Stop> {
        self.begin(turn)?;
        let (network, control) = (turn.findings.network.clone(), turn.control);
        let (mut overtaken, mut patience) = (0.0, 0.0);
        while self.joins && self.merged < self.runs.len() {
            let (first, start) = (self.merged, control.seconds());
            let is_stuck = overtaken > POLICY.slices_overtaking * threads::count() as f64;
            if let Some(cluster) = cluster_for(turn).filter(|cluster| {
                patience > 0.0 && self.remote_work > 0.0 && self.open().count() <= cluster.capacity().workers
            }) {
                // The last runs are under way, so the workers should end them before this process could.
                cluster.wait(control)?;
                patience -= control.seconds() - start;
            } else {
                let (wave, floor) = (self.take_back(is_stuck, turn), floor(turn));
                let solve = |&index: &usize| match &self.runs[index] {
                    run if run.bound < floor => Ok((Piece::ZERO, 0.0)),
                    run => Ok((self.slices.solve(&network, run.numbers.clone(), control)?, self.run_work())),
                };
                for (&index, (piece, work)) in wave.iter().zip(threads::try_map::<_, _, Stop>(&wave, solve)?)
                {
                    (self.runs[index].piece, self.runs[index].ticket) = (Some(piece), None);
                    turn.spent += work;
                }
                (overtaken, patience) = (overtaken + wave.len() as f64, control.seconds() - start);
            }
            self.take_in(turn, show)?;
            overtaken = if self.merged > first && !is_stuck { 0.0 } else { overtaken };
        }
        Ok(())
    }

    /// See [`Solver::tend`](crate::schedule::solver::Solver::tend).
    pub fn tend<Q: Question>(
        &mut self,
        turn: &mut Turn<Q>,
        show: Show<Q>,
        taken: &mut Taken,
    ) -> Result<(), Stop> {
        let before = self.merged;
        let outcome =
            if turn.is_timed() && !turn.findings.is_solved { self.take_in(turn, show) } else { Ok(()) };
        if !turn.question.is_open(turn.part, turn.findings, turn.options) {
            self.runs.iter_mut().for_each(|run| run.ticket = None);
        }
        let work = self.remote_work - std::mem::replace(&mut self.logged_work, self.remote_work);
        taken.extend((work > 0.0).then_some(("slices on workers", work)));
        if self.merged > before { outcome.and_then(|()| turn.report()) } else { outcome }
    }

    fn run_work(&self) -> f64 {
        self.slices.work / self.runs.len() as f64
    }

    /// The runs that are not solved yet.
    fn open(&self) -> impl DoubleEndedIterator<Item = usize> {
        (self.merged..self.runs.len()).filter(|&index| self.runs[index].piece.is_none())
    }

    /// The runs to solve side by side here: the first that no worker has, or else the last, which are likely to wait
    /// in a queue. If the workers hold up all the rest, it is the first of all.
    fn take_back<Q>(&self, is_stuck: bool, turn: &Turn<Q>) -> Vec<usize> {
        let room = (turn.memory - turn.findings.proposal_bytes()) / self.slices.bytes;
        // Between waves, replies are taken in.
        let most = (room as usize).clamp(1, threads::count() * if turn.findings.is_sliced { 1 } else { 2 });
        let is_free =
            |&index: &usize| self.runs[index].ticket.as_ref().is_none_or(Ticket::recall) || is_stuck;
        let free: Vec<usize> = self.open().filter(is_free).take(most).collect();
        if free.is_empty() { self.open().rev().take(most).collect() } else { free }
    }

    /// Takes the replies that have come, and merges the pieces that have no gap before them.
    fn take_in<Q: Question>(&mut self, turn: &mut Turn<Q>, show: Show<Q>) -> Result<(), Stop> {
        let (floor, work) = (floor(turn), self.run_work());
        for run in self.runs.iter_mut().skip(self.merged).filter(|run| run.ticket.is_some()) {
            match run.ticket.as_ref().and_then(Ticket::take) {
                Some(Reply::Slices(piece)) => {
                    (run.piece, self.remote_work) = (Some(piece), self.remote_work + work)
                }
                None if run.bound < floor => run.piece = Some(Piece::ZERO),
                None => continue,
                Some(_) => {}
            }
            run.ticket = None;
        }
        while let Some(piece) = self.runs.get_mut(self.merged).and_then(|run| run.piece.take()) {
            self.merge(piece, turn, show)?;
        }
        Ok(())
    }

    /// Bounds the groups, cuts them into runs, and hands those out.
    fn begin<Q: Question>(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        if !self.runs.is_empty() {
            return Ok(());
        }
        let (Slices { sequence, cutset, count, work, .. }, network) = (&self.slices, &*turn.findings.network);
        let bounding = (POLICY.slices_bounding * work).min(turn.round.max(POLICY.slices_run));
        let least = POLICY.first_round_passes * kernel::work(0.0) * network.tables.len() as f64;
        let runs = (work / POLICY.slices_run).min(most_runs(network, turn.options.memory)).max(1.0);
        let most_groups = (bounding / least).min(2.0 * runs).min(POLICY.slices_groups);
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
            let run = |start: u64| Run {
                numbers: start..end.min(start + length),
                bound,
                rest,
                ticket: None,
                piece: None,
            };
            self.runs.extend(starts.map(run));
        }
        self.runs.reverse();
        if let Some(cluster) =
            cluster_for(turn).filter(|_| self.runs.len() > 1 && Self::would_spread(*work, turn))
        {
            let method = JobMethod::Slices { sequence: sequence.clone(), cutset: cutset.clone() };
            let (job, floor) = (post(cluster, method, self.slices.bytes, turn), floor(turn));
            for run in &mut self.runs {
                match run.bound < floor {
                    true => run.piece = Some(Piece::ZERO),
                    false => run.ticket = Some(job.hand_out(Task::Slices(run.numbers.clone()), control)),
                }
            }
            (self.began, turn.findings.is_sliced) = (control.seconds(), true);
        }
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

/// The most work that is worth beginning on in so many slices, where this process alone would take on `most_work`.
fn reach<Q: Question>(most_work: f64, count: u64, turn: &Turn<Q>) -> f64 {
    let speed = cluster_for(turn).map_or(0.0, |cluster| cluster.speed(count - 1, turn.is_timed()));
    let span = (POLICY.deadline_share * turn.work_left()).min(POLICY.slices_patience * turn.round);
    if turn.is_timed() { most_work.max(speed * span) } else { most_work * (1.0 + speed) }
}

/// Cuts further where that costs little, for threads and workers to share.
fn refined<Q>(mut slices: Slices, most_work: f64, turn: &Turn<Q>) -> Result<Slices, Stop> {
    let (network, work, spreads) =
        (&turn.findings.network, slices.work, Slicing::would_spread(slices.work, turn));
    let most = |overhead: f64| (overhead * work).min(most_work);
    if slices.count > 1 || spreads {
        slices = slices.finer(network, POLICY.slices_run, most(POLICY.slices_overhead), turn.control)?;
    }
    if spreads {
        let slice_work = (work / POLICY.slices_on_cluster).max(POLICY.slices_run);
        slices = slices.finer(network, slice_work, most(POLICY.slices_cluster_overhead), turn.control)?;
    }
    Ok(slices)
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
