//! Keeps the workers of a cluster busy on a hard part, while this process goes on with the other solvers.
//!
//! In a run that the clock steers, replies are taken in whenever they have come. In any other, those of one round
//! are all taken in at the next, and this process does the tasks that are late. So there no delay or loss of a worker
//! changes the result.

use std::collections::VecDeque;
use std::sync::Arc;

use boundwise_core::{Stop, threads};

use crate::schedule::cluster::{Cluster, Perform, Posted, Ticket};
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Cost, Question, Solver, Taken, Turn};
use crate::schedule::tasks::{Job, JobMethod, Reply, Task};

/// One kind of work for workers: which tasks to hand out, and what their replies mean.
pub trait Errand<Q>: Send {
    /// As the log shows it.
    fn name(&self) -> &'static str;

    /// Whether it would help now.
    fn is_useful(&self, turn: &Turn<Q>) -> bool;

    /// Whether its replies are evidence in one sequence. They are then taken in the order of their tasks, and none is
    /// passed over, since how soon a reply comes may depend on what it says.
    fn is_sequence(&self) -> bool;

    /// The job, where one worker does `pace` work while this process has a round. None keeps the last one, if any.
    fn job(&mut self, pace: f64, has_job: bool, turn: &Turn<Q>) -> Option<JobMethod>;

    /// Up to so many tasks.
    fn tasks(&mut self, count: usize, pace: f64, turn: &Turn<Q>) -> Vec<Task>;

    /// Takes in the reply to a task, which is [`Reply::Failed`] if that was called off, and gives its work.
    fn take(&mut self, task: &Task, reply: Reply, turn: &mut Turn<Q>) -> Result<f64, Stop>;
}

/// The cluster, if the part is small enough to be copied for it.
pub fn cluster_for<'a, Q>(turn: &Turn<'_, 'a, Q>) -> Option<&'a Arc<Cluster>> {
    let room = (POLICY.particle_memory * turn.options.memory).max(POLICY.slight_bytes);
    turn.options.cluster.as_ref().filter(|_| turn.findings.network.bytes() <= room)
}

/// Offers the workers a method on this part, with so much memory for a task.
pub fn post<Q>(cluster: &Arc<Cluster>, method: JobMethod, memory: f64, turn: &Turn<Q>) -> Arc<Posted> {
    let (network, options) = (turn.findings.network.clone(), turn.options);
    cluster.post(&Job { network, method, memory, ibound: options.ibound, presolve: options.presolve })
}

struct Entry<Q> {
    errand: Box<dyn Errand<Q>>,
    job: Option<Arc<Posted>>,
    /// The oldest first.
    tickets: VecDeque<Ticket>,
    /// A sequence that has lost a reply takes no later one.
    has_ended: bool,
    /// The work that has been taken in, but not logged.
    work: f64,
}

pub struct Spreading<Q> {
    /// The first that is useful gets the workers.
    entries: Vec<Entry<Q>>,
}

impl<Q: Question> Solver<Q> for Spreading<Q> {
    fn name(&self) -> &'static str {
        "handing out tasks"
    }

    fn next_step(&mut self, turn: &Turn<Q>) -> Result<Option<Cost>, Stop> {
        let is_due = self.entries.iter().any(|entry| !entry.tickets.is_empty());
        let bytes = if is_due { Self::memory(turn) } else { 0.0 };
        Ok((!turn.is_timed() && (is_due || Self::is_ripe(turn)))
            .then_some(Cost { bytes, ..Cost::fixed(0.0) }))
    }

    fn advance(&mut self, _: f64, turn: &mut Turn<Q>) -> Result<(), Stop> {
        for entry in &mut self.entries {
            entry.complete(turn)?;
        }
        self.hand_out(turn);
        Ok(())
    }

    fn tend(&mut self, turn: &mut Turn<Q>, taken: &mut Taken) -> Result<(), Stop> {
        let mut outcome = Ok(());
        for entry in &mut self.entries {
            if turn.is_timed() {
                outcome = outcome.and_then(|()| entry.poll(turn));
            }
            if !Self::is_needed(turn) {
                outcome = outcome.and(entry.call_off(turn));
            }
            taken.extend((entry.work > 0.0).then(|| (entry.errand.name(), std::mem::take(&mut entry.work))));
        }
        if turn.is_timed() && outcome.is_ok() {
            self.hand_out(turn);
        }
        outcome
    }
}

impl<Q: Question> Spreading<Q> {
    pub fn new(errands: Vec<Box<dyn Errand<Q>>>) -> Self {
        let entry =
            |errand| Entry { errand, job: None, tickets: VecDeque::new(), has_ended: false, work: 0.0 };
        Self { entries: errands.into_iter().map(entry).collect() }
    }

    fn is_needed(turn: &Turn<Q>) -> bool {
        !turn.findings.is_sliced && turn.question.is_open(turn.part, turn.findings, turn.options)
    }

    /// Whether the part has shown that it will outlast a task.
    fn is_ripe(turn: &Turn<Q>) -> bool {
        let is_hard = match turn.is_timed() {
            true => turn.control.seconds() * turn.time_share >= POLICY.spreading_seconds,
            false => turn.round >= POLICY.spreading_seconds * POLICY.nominal_rate * threads::count() as f64,
        };
        is_hard && turn.round < POLICY.largest_round && Self::is_needed(turn)
    }

    /// For one task. Where this process may have to do it, the other solvers should not have to give way.
    fn memory(turn: &Turn<Q>) -> f64 {
        if turn.is_timed() {
            turn.time_share.max(POLICY.least_memory) * turn.options.memory
        } else {
            POLICY.spreading_memory * turn.all_memory
        }
    }

    fn hand_out(&mut self, turn: &mut Turn<Q>) {
        let is_due = turn.control.check().is_ok() && Self::is_ripe(turn);
        let Some(cluster) = cluster_for(turn).filter(|_| is_due) else { return };
        let Some(place) =
            self.entries.iter().position(|entry| !entry.has_ended && entry.errand.is_useful(turn))
        else {
            return;
        };
        for entry in self.entries.iter_mut().skip(place + 1).filter(|entry| !entry.errand.is_sequence()) {
            // Nothing is reported for tasks that are called off, so this cannot fail.
            let _ = entry.call_off(turn);
        }
        let busy: usize = self.entries.iter().map(|entry| entry.tickets.len()).sum();
        let wanted = if turn.is_timed() { cluster.capacity().room } else { cluster.workers(false) };
        let count = ((wanted as f64 * turn.time_share).ceil() as usize).saturating_sub(busy);
        if count == 0 {
            return;
        }
        let entry = &mut self.entries[place];
        let pace = turn.round.min(turn.work_left()) / threads::count() as f64;
        if let Some(method) = entry.errand.job(pace, entry.job.is_some(), turn) {
            entry.job = Some(post(cluster, method, Self::memory(turn), turn));
        }
        let job = entry.job.as_ref().expect("an errand gives a job if it has none");
        let tasks = entry.errand.tasks(count, pace, turn);
        entry.tickets.extend(tasks.into_iter().map(|task| job.hand_out(task, turn.control)));
    }
}

impl<Q: Question> Entry<Q> {
    fn take(&mut self, ticket: &Ticket, reply: Reply, turn: &mut Turn<Q>) -> Result<(), Stop> {
        if self.has_ended || turn.findings.is_solved {
            return Ok(());
        }
        self.has_ended = self.errand.is_sequence() && matches!(reply, Reply::Failed);
        self.work += self.errand.take(&ticket.task, reply, turn)?;
        Ok(())
    }

    /// Takes in the replies that have come.
    fn poll(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (mut place, count) = (0, self.tickets.len());
        while place < self.tickets.len() {
            match self.tickets[place].take() {
                Some(reply) => {
                    let ticket = self.tickets.remove(place).expect("it has just answered");
                    self.take(&ticket, reply, turn)?;
                }
                None if self.errand.is_sequence() => break,
                None => place += 1,
            }
        }
        if self.tickets.len() < count { turn.report() } else { Ok(()) }
    }

    /// Takes in all replies in order. The workers begin with the first task, so this process begins with the last.
    fn complete(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        let (mut here, mut replies): (Option<Box<dyn Perform>>, _) = (None, Vec::new());
        for ticket in self.tickets.iter().rev() {
            let reply = ticket.take().map(Ok).unwrap_or_else(|| {
                ticket.recall();
                here.get_or_insert_with(|| ticket.job.prepare()).perform(&ticket.task, turn.control)
            });
            replies.push(reply.unwrap_or(Reply::Failed));
        }
        for ticket in std::mem::take(&mut self.tickets) {
            self.take(&ticket, replies.pop().expect("each has a reply"), turn)?;
        }
        turn.control.check()
    }

    fn call_off(&mut self, turn: &mut Turn<Q>) -> Result<(), Stop> {
        self.job = None;
        std::mem::take(&mut self.tickets).iter().try_for_each(|ticket| self.take(ticket, Reply::Failed, turn))
    }
}
