//! Subtrees of search and of counting on workers. The part is split in two, again and again, by the states of one
//! variable, and a worker runs the default method on each piece. The pieces' bounds add up to bounds on the whole.
//!
//! The piece with the most open mass goes first. It is tried again if it can now have twice the effort, and is split
//! otherwise. The k-th task gets the share 1 / (k (k + 1)) of the risk, so the bounds of all tasks hold together.

use std::sync::Arc;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::random::subseed;
use boundwise_core::{Interval, Stop};
use boundwise_model::Variable;

use super::counting::Clauses;
use super::slicing::combined;
use super::spreading::Errand;
use crate::prepare::network::{Network, Role};
use crate::schedule::findings::Findings;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::{Question, Turn};
use crate::schedule::tasks::{Cube, Effort, Found, JobMethod, Reply, Subtree, Task};
use crate::solvers::slices::{adding_error, can_cut};

/// A smaller risk would be lost in the confidence, which is one less it.
const LEAST_RISK: f64 = 1e-12;

struct Node {
    cube: Cube,
    parent: usize,
    /// The first of its two halves, once it is split.
    halves: Option<usize>,
    certain: Interval,
    /// It lies within the certain one.
    probable: Interval,
    is_exact: bool,
    /// About the logarithm of its open mass, and the effort that it last had.
    urgency: f64,
    tried: f64,
    is_busy: bool,
}

pub struct Subtrees {
    clauses: Option<Arc<Clauses>>,
    /// The variables to split by, in order, each with its number of states.
    variables: Vec<(Variable, usize)>,
    /// The root first, and every node before its halves.
    nodes: Vec<Node>,
    /// The states of the largest maximum that is known exactly.
    best: Option<(f64, Vec<usize>)>,
    risk: f64,
    seed: u64,
    tasks: u64,
}

impl<Q: Question> Errand<Q> for Subtrees {
    fn name(&self) -> &'static str {
        "subtrees on workers"
    }

    fn is_useful(&self, _: &Turn<Q>) -> bool {
        true
    }

    fn is_sequence(&self) -> bool {
        false
    }

    fn job(&mut self, _: f64, has_job: bool, _: &Turn<Q>) -> Option<JobMethod> {
        (!has_job).then(|| JobMethod::Subtrees(self.clauses.as_ref().map(|clauses| clauses.formula.clone())))
    }

    fn tasks(&mut self, count: usize, pace: f64, turn: &Turn<Q>) -> Vec<Task> {
        if self.variables.is_empty() {
            self.variables = self.choose_variables(turn.findings);
        }
        let effort = match turn.is_timed() {
            true => Effort::Seconds(POLICY.subtree_effort * turn.control.seconds() * turn.time_share),
            false => Effort::Work(POLICY.subtree_effort * pace),
        };
        let (floor, tolerance) = (floor(turn.findings), turn.tolerance / 2.0);
        let is_idle = |node: &Node| {
            let is_close = node.probable.width() <= tolerance || node.certain.upper < floor + tolerance;
            !(node.halves.is_some() || node.is_busy || node.is_exact || is_close)
        };
        let mut idle: Vec<usize> = (0..self.nodes.len()).filter(|&node| is_idle(&self.nodes[node])).collect();
        let mut tasks = Vec::new();
        while tasks.len() < count {
            let urgency = |place: &usize| self.nodes[idle[*place]].urgency;
            let Some(place) = (0..idle.len()).max_by(|a, b| urgency(a).total_cmp(&urgency(b))) else { break };
            let index = idle.swap_remove(place);
            let is_stale = effort.amount() < 2.0 * self.nodes[index].tried;
            let is_scarce = tasks.len() + idle.len() + 1 < count;
            if (is_stale || is_scarce)
                && let Some(first) = self.split(index)
            {
                idle.extend([first, first + 1]);
            } else if !is_stale {
                let node = &mut self.nodes[index];
                (node.is_busy, node.tried, self.tasks) = (true, effort.amount(), self.tasks + 1);
                let risk = self.risk / (self.tasks as f64 * (self.tasks + 1) as f64);
                let (cube, seed) = (node.cube.clone(), subseed(self.seed, self.tasks));
                tasks.push(Task::Subtree(Subtree { cube, seed, effort, risk, tolerance, floor }));
            }
        }
        tasks
    }

    fn take(&mut self, task: &Task, reply: Reply, turn: &mut Turn<Q>) -> Result<f64, Stop> {
        let Task::Subtree(Subtree { cube, risk, .. }) = task else { return Ok(0.0) };
        let index = self.nodes.iter().rposition(|node| node.is_busy && node.cube == *cube);
        let (index, findings) = (index.expect("its task was under way"), &mut *turn.findings);
        let node = &mut self.nodes[index];
        node.is_busy = false;
        let Reply::Subtree(mut found) = reply else { return Ok(0.0) };
        if *risk < LEAST_RISK {
            (found.probable, found.states) = (found.certain, None);
        }
        node.narrow(found.certain, found.probable);
        node.is_exact = found.is_exact;
        let Interval { lower, upper } = node.probable;
        let is_maximum = findings.network.has(Role::Maximised);
        node.urgency =
            if is_maximum || upper == lower { upper } else { upper + (-(lower - upper).exp_m1()).ln() };
        self.take_states(&found, findings);
        self.pass_up(index, findings);
        Ok(found.work)
    }
}

/// A piece whose value is below this cannot hold the maximum.
fn floor(findings: &Findings) -> f64 {
    if findings.network.has(Role::Maximised) { findings.known.certain.lower } else { LOG_ZERO }
}

impl Node {
    fn new(cube: Cube, parent: usize, urgency: f64) -> Self {
        let (certain, probable) = (Interval::EVERYTHING, Interval::EVERYTHING);
        Self {
            cube,
            parent,
            halves: None,
            certain,
            probable,
            is_exact: false,
            urgency,
            tried: 0.0,
            is_busy: false,
        }
    }

    fn narrow(&mut self, certain: Interval, probable: Interval) {
        self.certain = self.certain.narrowed(certain);
        self.probable = self.certain.narrowed(self.probable.narrowed(probable));
    }
}

/// Bounds on the value of two pieces together.
fn together(network: &Network, one: Interval, other: Interval) -> Interval {
    let sum = if network.has(Role::Maximised) { LOG_ZERO } else { log_add(one.lower, other.lower) };
    let lower = (sum - adding_error(sum)).max(one.lower).max(other.lower);
    Interval { lower, upper: combined(network, one.upper, other.upper) }
}

impl Subtrees {
    /// Its probable bounds miss with probability at most `risk`.
    pub fn new(clauses: Option<Arc<Clauses>>, risk: f64, seed: u64) -> Self {
        // This process has the whole.
        let root = Node { tried: f64::INFINITY, ..Node::new(Cube::new(), 0, f64::INFINITY) };
        Self { clauses, variables: Vec::new(), nodes: vec![root], best: None, risk, seed, tasks: 0 }
    }

    /// Those that the counter would branch on first, or else those that are eliminated last.
    fn choose_variables(&self, findings: &Findings) -> Vec<(Variable, usize)> {
        let Some(clauses) = &self.clauses else {
            let (network, can_cut) = (&findings.network, can_cut(&findings.network));
            let last_first = findings.orders.best().sequence.iter().rev();
            return last_first.filter(|&&at| can_cut(at)).map(|&at| (at, network.states[at])).collect();
        };
        let mut scores = clauses.decomposition.bonuses();
        clauses.formula.clauses().flatten().for_each(|&literal| scores[literal as usize / 2] += 1.0);
        let mut variables: Vec<_> = (0..scores.len()).map(|variable| (variable, 2)).collect();
        variables.sort_by(|a, b| scores[b.0].total_cmp(&scores[a.0]));
        variables
    }

    /// Halves the states of the cube's last variable, or of the next one. Gives the first half, if any are left.
    fn split(&mut self, index: usize) -> Option<usize> {
        let (mut cube, urgency) = (self.nodes[index].cube.clone(), self.nodes[index].urgency);
        let (variable, states) = match cube.pop_if(|(_, states)| states.len() > 1) {
            Some(last) => last,
            None => self.variables.get(cube.len()).map(|&(variable, states)| (variable, 0..states))?,
        };
        let (first, middle) = (self.nodes.len(), states.start + states.len() / 2);
        for half in [states.start..middle, middle..states.end] {
            let cube = [&cube[..], &[(variable, half)]].concat();
            // Halves that have not been tried wait for larger pieces that have not either.
            self.nodes.push(Node::new(cube, index, urgency.min(1e9) - std::f64::consts::LN_2));
        }
        self.nodes[index].halves = Some(first);
        Some(first)
    }

    fn take_states(&mut self, found: &Found, findings: &mut Findings) {
        let Some(states) = &found.states else { return };
        if found.is_exact && self.best.as_ref().is_none_or(|(value, _)| found.certain.lower > *value) {
            self.best = Some((found.certain.lower, states.clone()));
        }
        if !findings.network.has(Role::Summed) {
            findings.offer(states.clone());
        } else if found.probable.lower > findings.known.interval().lower {
            findings.answer = Some(states.clone());
            findings.known.probable.lower = found.probable.lower;
            findings.narrow(Interval::at_least(found.certain.lower));
        }
    }

    /// Narrows the nodes above one, and the part.
    fn pass_up(&mut self, mut index: usize, findings: &mut Findings) {
        if findings.is_solved {
            return;
        }
        while index > 0 {
            index = self.nodes[index].parent;
            let first = self.nodes[index].halves.expect("it is a parent");
            let (one, other) = (&self.nodes[first], &self.nodes[first + 1]);
            let certain = together(&findings.network, one.certain, other.certain);
            let probable = together(&findings.network, one.probable, other.probable);
            self.nodes[index].narrow(certain, probable);
        }
        let Node { mut certain, mut probable, .. } = self.nodes[0];
        let (whole, floor) = (certain, floor(findings));
        if findings.network.has(Role::Maximised) {
            // The lower end of a maximum moves only with the states that reach it.
            (certain.lower, probable) = (LOG_ZERO, Interval::EVERYTHING);
        }
        findings.narrow(certain);
        findings.known.probable = findings.known.probable.narrowed(probable);
        if self.nodes.iter().all(|node| node.halves.is_some() || node.is_exact || node.certain.upper < floor)
        {
            findings.answer = self.best.take().map(|(_, states)| states).or(findings.answer.take());
            findings.settle(whole);
        }
    }
}
