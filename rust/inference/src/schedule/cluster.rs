//! A run's mailbox for its workers. Solvers put tasks in and take replies out, and never wait unless they choose to.
//! A courier on another thread carries both, as bytes, and sends only as many tasks as the workers have room for.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use boundwise_core::{Control, Error, Stop, threads};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::tasks::{Job, JobMethod, Reply, Task};

/// A solver that waits for a reply asks this often whether to stop.
const WAIT: Duration = Duration::from_millis(10);

/// A job with the tables that its tasks share.
pub trait Perform {
    fn perform(&self, task: &Task, control: &Control) -> Result<Reply, Stop>;
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("every list knows its length")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes).map_err(|_| Error::Model("a message to or from a worker was damaged".into()))
}

/// What the courier knows of the workers.
#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    /// The tasks that run at once, or zero if the workers are gone for good.
    pub workers: usize,
    /// The tasks that should be under way.
    pub room: usize,
}

/// What the courier is to do, in this order. Jobs and tasks are known by their numbers.
#[derive(Default)]
pub struct Mail {
    pub jobs: Vec<(u64, Arc<Vec<u8>>)>,
    /// Each with the number of its job.
    pub tasks: Vec<(u64, u64, Vec<u8>)>,
    pub withdrawn_tasks: Vec<u64>,
    pub ended_jobs: Vec<u64>,
}

struct State {
    capacity: Capacity,
    numbers: u64,
    /// The tasks that are not sent yet, by whether they may wait for others and by their number.
    waiting: BTreeMap<(bool, u64), (u64, Vec<u8>)>,
    /// Those that are, with their replies once these have come, and how many have none.
    sent: HashMap<u64, Option<Reply>>,
    unanswered: usize,
    mail: Mail,
    is_closed: bool,
}

pub struct Cluster {
    state: Mutex<State>,
    for_courier: Condvar,
    for_solvers: Condvar,
    first_workers: usize,
    prepare: fn(Job) -> Box<dyn Perform>,
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "a cluster of {} workers", self.first_workers)
    }
}

impl Cluster {
    /// With `prepare`, the run can do a task in a worker's place.
    pub fn new(capacity: Capacity, prepare: fn(Job) -> Box<dyn Perform>) -> Self {
        let (waiting, sent, mail) = Default::default();
        let state = State { capacity, numbers: 0, waiting, sent, unanswered: 0, mail, is_closed: false };
        let (for_courier, for_solvers) = Default::default();
        Self { state: Mutex::new(state), for_courier, for_solvers, first_workers: capacity.workers, prepare }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn capacity(&self) -> Capacity {
        self.state().capacity
    }

    /// The workers to plan for. A run that the clock may not steer keeps to those that it began with.
    pub fn workers(&self, is_timed: bool) -> usize {
        if is_timed { self.capacity().workers } else { self.first_workers }
    }

    /// How many times as fast as this run's own threads the workers are on so many tasks.
    pub fn speed(&self, tasks: u64, is_timed: bool) -> f64 {
        tasks.min(self.workers(is_timed) as u64) as f64 / threads::count() as f64
    }

    pub fn post(self: &Arc<Self>, job: &Job) -> Arc<Posted> {
        let (bytes, mut state) = (Arc::new(encode(job)), self.state());
        state.numbers += 1;
        let (number, is_urgent) = (state.numbers, matches!(job.method, JobMethod::Slices { .. }));
        state.mail.jobs.push((number, bytes.clone()));
        Arc::new(Posted { cluster: self.clone(), number, bytes, is_urgent })
    }

    /// Sleeps until a reply comes, or for a moment.
    pub fn wait(&self, control: &Control) -> Result<(), Stop> {
        drop(self.for_solvers.wait_timeout(self.state(), WAIT));
        control.check()
    }

    /// For the courier: waits until there is mail, but only for `pause` while replies are due. None ends its work.
    pub fn collect(&self, pause: Duration) -> Option<Mail> {
        let is_idle = |state: &mut State| {
            let can_send = !state.waiting.is_empty() && state.unanswered < state.capacity.room;
            let has_news = !(state.mail.withdrawn_tasks.is_empty() && state.mail.ended_jobs.is_empty());
            !(state.is_closed || can_send || has_news)
        };
        let state = self.state();
        let pause = if state.unanswered > 0 { pause } else { Duration::from_secs(3600) };
        let waited = self.for_courier.wait_timeout_while(state, pause, is_idle);
        let state = &mut *waited.unwrap_or_else(PoisonError::into_inner).0;
        while state.unanswered < state.capacity.room
            && let Some(((_, number), (job, bytes))) = state.waiting.pop_first()
        {
            state.sent.insert(number, None);
            state.unanswered += 1;
            state.mail.tasks.push((number, job, bytes));
        }
        (!state.is_closed).then(|| std::mem::take(&mut state.mail))
    }

    /// For the courier: hands in the replies to some tasks.
    pub fn deliver(&self, replies: &[(u64, Vec<u8>)], capacity: Capacity) -> Result<(), Error> {
        let decoded = replies.iter().map(|(number, bytes)| Ok((number, decode(bytes)?)));
        let (decoded, state) = (decoded.collect::<Result<Vec<_>, Error>>()?, &mut *self.state());
        state.capacity = capacity;
        for (number, reply) in decoded {
            if let Some(slot @ None) = state.sent.get_mut(number) {
                *slot = Some(reply);
                state.unanswered -= 1;
                self.for_solvers.notify_all();
            }
        }
        Ok(())
    }

    /// Sends the courier home.
    pub fn close(&self) {
        self.state().is_closed = true;
        self.for_courier.notify_all();
    }
}

/// A job that the workers can have. Once it and its tickets are dropped, they free its tables.
pub struct Posted {
    pub cluster: Arc<Cluster>,
    number: u64,
    bytes: Arc<Vec<u8>>,
    is_urgent: bool,
}

impl Posted {
    /// The task carries the time that the run has left, so that it ends by itself if it cannot be called off.
    pub fn hand_out(self: &Arc<Self>, task: Task, control: &Control) -> Ticket {
        let (bytes, mut state) = (encode(&(control.seconds_left(), &task)), self.cluster.state());
        state.numbers += 1;
        let number = state.numbers;
        state.waiting.insert((!self.is_urgent, number), (self.number, bytes));
        self.cluster.for_courier.notify_all();
        Ticket { job: self.clone(), number, task }
    }

    /// The job as a worker has it.
    pub fn prepare(&self) -> Box<dyn Perform> {
        (self.cluster.prepare)(decode(&self.bytes).expect("this process encoded it"))
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        self.cluster.state().mail.ended_jobs.push(self.number);
        self.cluster.for_courier.notify_all();
    }
}

/// A task that has been handed out. Dropping this calls the task off.
pub struct Ticket {
    pub job: Arc<Posted>,
    number: u64,
    pub task: Task,
}

impl Ticket {
    /// The reply, once only.
    pub fn take(&self) -> Option<Reply> {
        let mut state = self.job.cluster.state();
        state.sent.get(&self.number)?.as_ref()?;
        state.sent.remove(&self.number).flatten()
    }

    /// Takes the task back, if it has not been sent yet.
    pub fn recall(&self) -> bool {
        self.job.cluster.state().waiting.remove(&(!self.job.is_urgent, self.number)).is_some()
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.recall();
        let mut state = self.job.cluster.state();
        if let Some(None) = state.sent.remove(&self.number) {
            state.unanswered -= 1;
            state.mail.withdrawn_tasks.push(self.number);
            self.job.cluster.for_courier.notify_all();
        }
    }
}
