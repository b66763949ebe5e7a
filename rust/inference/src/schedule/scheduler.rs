//! The one run loop. It gives rounds of growing work to the part that has most to gain, and within a
//! round offers each of the part's solvers its share. A solver that narrows the bounds far more slowly
//! than another gets only a part of that.

use std::sync::Mutex;

use boundwise_core::{Stop, threads};
use boundwise_tables::kernel;

use super::findings::Findings;
use super::log::{Decision, Log};
use super::policy::POLICY;
use super::race::{self, History};
use super::side_turns::{Away, Effect, SideTurn};
use super::solver::{Call, Question, Solver, Solvers, Terms, Turn};

/// Work and the time that it took.
#[derive(Default, Clone, Copy)]
struct Account {
    work: f64,
    seconds: f64,
}

impl Account {
    fn rate(self) -> Option<f64> {
        (self.seconds >= POLICY.least_timed && self.work > 0.0).then(|| self.work / self.seconds)
    }
}

struct Entry<'s, Q> {
    solver: Box<dyn Solver<Q> + 's>,
    last: Account,
    /// The fall in the logarithm of the width for each unit of work, if it competed in its last turn.
    progress: Option<f64>,
    /// In its latest turn, the most progress that says something of the turns to come, if it competed.
    bar: Option<f64>,
    history: History,
}

struct Part<'s, Q> {
    findings: Findings,
    entries: Vec<Entry<'s, Q>>,
    /// The work of its next round; infinite once no solver has anything left to do.
    round: f64,
    /// The solver to go on with, in a round that a pause has cut short.
    next_entry: usize,
    total: Account,
}

pub struct Scheduler<'s, Q> {
    pub question: Q,
    pub log: Log,
    parts: Vec<Part<'s, Q>>,
    /// The memory for solvers, which belongs to the part that had the last round.
    pub memory: f64,
    last_part: usize,
}

impl<'s, Q: Question> Scheduler<'s, Q> {
    pub fn new(question: Q) -> Self {
        Self { question, log: Log::default(), parts: Vec::new(), memory: 0.0, last_part: 0 }
    }

    /// Parts are numbered in the order that they are added. Their solvers take turns in the order given.
    pub fn add(&mut self, findings: Findings, solvers: Solvers<'s, Q>) {
        let network = &findings.network;
        let pass = kernel::work(network.entries() as f64) + kernel::work(0.0) * network.tables.len() as f64;
        let entry = |solver| Entry {
            solver,
            last: Account::default(),
            progress: None,
            bar: None,
            history: History::default(),
        };
        let (entries, round) = (solvers.into_iter().map(entry).collect(), POLICY.first_round_passes * pass);
        self.parts.push(Part { findings, entries, round, next_entry: 0, total: Account::default() });
    }

    pub fn findings(&self) -> impl Iterator<Item = &Findings> {
        self.parts.iter().map(|part| &part.findings)
    }

    pub fn into_findings(self) -> (Q, Vec<Findings>) {
        (self.question, self.parts.into_iter().map(|part| part.findings).collect())
    }

    /// The memory that the parts take whatever their solvers do.
    pub fn held_bytes(&self) -> f64 {
        self.findings()
            .map(|part| {
                part.network.bytes()
                    + POLICY.table_overhead * POLICY.huge_tables.min(part.network.tables.len() as f64)
            })
            .sum()
    }

    pub fn spent(&self) -> f64 {
        self.parts.iter().map(|part| part.total.work).sum()
    }

    pub fn release_memory(&mut self) {
        if let Some(part) = self.parts.get_mut(self.last_part) {
            part.findings.drop_proposals();
            part.entries.iter_mut().for_each(|entry| entry.solver.release_memory());
        }
    }

    /// Returns once no part needs or can use more work. It fails with [`Stop::Work`] after the round in
    /// which all work so far passes `most_work`, and can be called again after any stop.
    pub fn run(&mut self, call: &mut Call<Q>, most_work: f64) -> Result<(), Stop> {
        loop {
            let open = self.open_parts(call);
            let promise =
                |&index: &usize| self.width(index).min(POLICY.urgent_width) / self.parts[index].round;
            let Some(index) = open.iter().copied().max_by(|a, b| promise(a).total_cmp(&promise(b))) else {
                return Ok(());
            };
            if self.spent() >= most_work {
                return Err(Stop::Work);
            }
            let (round, before) = (self.parts[index].round, self.parts[index].total.work);
            let first = std::mem::take(&mut self.parts[index].next_entry);
            if first == 0 {
                self.parts[index].round = (POLICY.growth * round).min(POLICY.largest_round);
            }
            self.play_round(index, first, (round, open.len()), call)?;
            if first == 0 && round >= POLICY.largest_round && self.parts[index].total.work == before {
                self.parts[index].round = f64::INFINITY;
            }
        }
    }

    /// Offers a turn to each solver of a part from number `first` on. `sharing` parts are open.
    fn play_round(
        &mut self,
        index: usize,
        first: usize,
        (round, sharing): (f64, usize),
        call: &mut Call<Q>,
    ) -> Result<(), Stop> {
        let (options, control, back) = (call.options, &call.control.clone(), &Mutex::new(Vec::new()));
        let mut outcome = threads::with_side_tasks(|send| {
            for entry in first..self.parts[index].entries.len() {
                if self.question.is_open(index, &self.parts[index].findings, options) {
                    let offered = self.offer((index, entry), (round, f64::INFINITY), sharing, call);
                    // Otherwise many short calls would grow the rounds, and give them all to the first solver.
                    if matches!(offered, Err(Stop::Time)) {
                        (self.parts[index].round, self.parts[index].next_entry) = (round, entry + 1);
                    }
                    if let Some(mut side) = offered? {
                        send(Box::new(move || {
                            let ended = side.run(options, control);
                            back.lock().expect("no turn panicked").push((side, ended));
                        }));
                    }
                    self.tend(index, (round, sharing), call)?;
                }
            }
            Ok(())
        });
        let mut back = std::mem::take(&mut *back.lock().expect("no turn panicked"));
        back.sort_by_key(|(side, _)| side.entry);
        // The turn that has ended a run stays the last of its log, and the answer is then shown no more.
        let last = if matches!(outcome, Ok(()) | Err(Stop::Time)) { None } else { self.log.decisions.pop() };
        for (SideTurn { entry, solver, findings, .. }, (effect, ended)) in back {
            let (before, part) = (self.width(index), &mut self.parts[index]);
            part.entries[entry].solver = solver;
            part.findings.merge(findings);
            if matches!(outcome, Ok(()) | Err(Stop::Time)) {
                outcome = outcome.and(self.question.report(index, &part.findings, call)).and(ended);
            }
            let widths = last.map_or([before, self.width(index)], |last| [last.widths[0]; 2]);
            self.record((index, entry), effect, widths);
        }
        self.log.decisions.extend(last);
        // Replies that have come by the deadline still count.
        if matches!(outcome, Ok(()) | Err(Stop::Time | Stop::Tolerance)) {
            outcome = outcome.and(self.tend(index, (round, sharing), call));
        }
        outcome
    }

    /// Lets the solvers of a part take in what workers have sent, and hand out more.
    fn tend(&mut self, index: usize, (round, sharing): (f64, usize), call: &mut Call<Q>) -> Result<(), Stop> {
        if call.options.cluster.is_none() {
            return Ok(());
        }
        let (control, terms) =
            (call.control.clone(), self.terms(index, (round, f64::INFINITY), sharing, call));
        let (Part { findings, entries, .. }, mut taken) = (&mut self.parts[index], Vec::new());
        let mut turn = Turn::new(&mut self.question, call, &control, findings, terms);
        entries.iter_mut().try_for_each(|entry| {
            let before = turn.question.width(index, turn.findings);
            let outcome = entry.solver.tend(&mut turn, &mut taken);
            let widths = [before, turn.question.width(index, turn.findings)];
            for (solver, work) in taken.drain(..) {
                self.log.add(Decision { solver, part: Some(index), work, seconds: 0.0, widths });
            }
            outcome
        })
    }

    /// For a turn that has all the memory, at the rate of the whole part.
    fn terms(&self, index: usize, (round, most_work): (f64, f64), sharing: usize, call: &Call<Q>) -> Terms {
        let other_widths: f64 =
            (0..self.parts.len()).filter(|&other| other != index).map(|other| self.width(other)).sum();
        let tolerance = call.options.tolerance;
        Terms {
            time_share: call.time_share / sharing as f64,
            part: index,
            round,
            memory: self.memory,
            all_memory: self.memory,
            // The others take what they have reached of the tolerance, but no more than a fair share.
            tolerance: (tolerance - other_widths).max(0.9 * tolerance / sharing as f64),
            rate: self.parts[index].total.rate().unwrap_or(POLICY.nominal_rate),
            most_work,
        }
    }

    /// Solves the parts that are left, one by one, while that takes no more than the work so far.
    pub fn finish_exactly(&mut self, call: &mut Call<Q>) -> Result<(), Stop> {
        let bounding: f64 = self.findings().map(|findings| findings.bounding_work).sum();
        let end = self.spent() + bounding.max(POLICY.slight_work) / POLICY.deadline_share;
        for index in 0..self.parts.len() {
            for entry in 0..self.parts[index].entries.len() {
                let part = &self.parts[index];
                if part.entries[entry].solver.is_exact() && !part.findings.is_solved {
                    let outcome =
                        self.offer((index, entry), (POLICY.largest_round, end - self.spent()), 1, call);
                    outcome
                        .map(drop)
                        .or_else(|stop| if stop == Stop::Tolerance { Ok(()) } else { Err(stop) })?;
                }
            }
            if !self.parts[index].findings.is_solved {
                break;
            }
        }
        Ok(())
    }

    fn open_parts(&self, call: &Call<Q>) -> Vec<usize> {
        let is_open = |&index: &usize| {
            self.parts[index].round.is_finite()
                && self.question.is_open(index, &self.parts[index].findings, call.options)
        };
        (0..self.parts.len()).filter(is_open).collect()
    }

    fn width(&self, index: usize) -> f64 {
        self.question.width(index, &self.parts[index].findings)
    }

    /// Gives one solver its turn, if it has a step to take. A turn that can run beside others is handed back for that.
    fn offer(
        &mut self,
        (index, entry): (usize, usize),
        (round, most_work): (f64, f64),
        sharing: usize,
        call: &mut Call<Q>,
    ) -> Result<Option<SideTurn<'s, Q>>, Stop> {
        call.control.check()?;
        if index != self.last_part {
            self.release_memory();
            self.last_part = index;
        }
        let (control, before) = (call.control.clone(), self.width(index));
        let terms = self.terms(index, (round, most_work), sharing, call);
        let Part { findings, entries, .. } = &mut self.parts[index];
        let usual = if findings.width() > POLICY.stuck_width
            && findings.network.only_sums()
            && round > POLICY.hard_round
        {
            POLICY.usual_gain / round
        } else {
            0.0
        };
        let fastest = entries.iter().filter_map(|entry| entry.progress).fold(usual, f64::max);
        let histories = entries.iter().map(|entry| &entry.history);
        let in_race = race::attention(&entries[entry].history, histories, findings.guess(), round);
        let (earlier, rest) = entries.split_at_mut(entry);
        let (Entry { solver, last, progress, bar, .. }, later) =
            rest.split_first_mut().expect("the part has this solver");
        let mut others: Vec<_> = earlier.iter_mut().chain(later).map(|entry| &mut entry.solver).collect();
        let memory = self.memory - others.iter().map(|other| other.bytes()).sum::<f64>();
        let terms = Terms { memory, rate: last.rate().unwrap_or(terms.rate), ..terms };
        let mut turn = Turn::new(&mut self.question, call, &control, findings, terms);
        if in_race.is_some_and(|attention| attention < POLICY.race_cutoff) {
            *progress = None;
            return Ok(None);
        }
        let start = control.seconds();
        let Some(cost) = solver.next_step(&turn)? else {
            *progress = None;
            return Ok(None);
        };
        if cost.bytes > 0.0 && cost.bytes > turn.memory - turn.findings.proposal_bytes() {
            turn.findings.drop_proposals();
        }
        if cost.bytes > turn.memory {
            others.iter_mut().for_each(|other| other.release_memory());
            turn.memory = self.memory;
        }
        let lag = progress
            .filter(|_| cost.competes && fastest > 0.0)
            .map_or(1.0, |own| POLICY.patience * own / fastest);
        let grant = cost.work * in_race.unwrap_or(lag).clamp(POLICY.least_attention, 1.0);
        // A first turn that gains much has only replaced crude bounds.
        *bar = cost.competes.then_some(if last.work > 0.0 { f64::INFINITY } else { usual });
        let (spare, taken) = (
            POLICY.side_turn_memory * self.memory,
            self.memory - turn.memory + turn.findings.proposal_bytes(),
        );
        let has_room =
            taken < POLICY.side_turns_crowded * self.memory && turn.findings.network.bytes() < spare;
        let is_worth_it = grant >= POLICY.side_turn_work && turn.findings.network.only_sums();
        if has_room && is_worth_it && solver.aside(turn.findings, round).is_some() {
            // A side job takes half of the memory that it is offered.
            let (terms, findings) = (Terms { memory: 2.0 * spare, ..terms }, turn.findings.fork());
            let solver = std::mem::replace(solver, Box::new(Away(spare)));
            return Ok(Some(SideTurn { entry, solver, findings, terms, grant }));
        }
        let outcome = solver.advance(grant, &mut turn).and_then(|()| turn.report());
        let effect = Effect::of(&turn, start, before);
        self.record((index, entry), effect, [before, self.width(index)]);
        outcome.map(|()| None)
    }

    fn record(
        &mut self,
        (index, entry): (usize, usize),
        Effect { spent, seconds, gain }: Effect,
        widths: [f64; 2],
    ) {
        let Part { findings, entries, total, .. } = &mut self.parts[index];
        let Entry { solver, last, progress, bar, history } = &mut entries[entry];
        *progress =
            bar.filter(|&bar| spent > 0.0 && (bar.is_infinite() || gain < bar * spent)).map(|_| gain / spent);
        history.add(spent, solver.upper_bound(findings));
        *last = Account { work: spent, seconds };
        *total = Account { work: total.work + spent, seconds: total.seconds + seconds };
        self.log.add(Decision { solver: solver.name(), part: Some(index), work: spent, seconds, widths });
    }
}
