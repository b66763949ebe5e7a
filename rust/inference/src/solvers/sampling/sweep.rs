//! Search and sampling in one pass, with no tree in memory.
//!
//! Every node whose share of the bound is above a threshold is expanded, level by level. A lighter
//! child goes to the frontier, and with probability share / threshold it starts one sampled path of
//! weight threshold. So the solved and frontier masses are certain bounds, and the paths are
//! independent weights, none above the threshold, whose means add up to the unsolved mass.
//!
//! Paths that have lost weight are dropped early by roulette, and their survivors weigh more. A task
//! takes its random stream from its parent's, and results merge exactly, so any schedule gives the same bits.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};
use boundwise_core::random::stream;
use boundwise_core::simd::{self, Math};
use boundwise_core::{Control, Interval, Stop, threads, vectorized};
use rand::RngExt;

use super::add;
use super::particles::{Children, Particles, keep};
use super::step::{Batch, Chooser, chunk_size};
use crate::solvers::proposal::{Level, Proposal};

/// Counted work for one level of a task, however few its particles.
const LEVEL_WORK: f64 = 300.0;
/// The paths are spread over so many tasks, unless a task would then have room for fewer particles than this.
const TASKS: f64 = 64.0;
const AMPLE_PARTICLES: f64 = 256.0;

#[derive(Clone, Copy)]
pub struct Settings {
    /// The logarithm of the threshold, as a share of the proposal's bound.
    pub threshold: f64,
    /// A path that has kept the share w of its weight survives with probability w^roulette.
    pub roulette: f64,
    pub seed: u64,
    /// Memory for the particles that wait.
    pub bytes: f64,
    /// The sweep is given up once its nodes, and its expected paths at `path_work` each, take more
    /// than `most_work`. That does not depend on chance, so it biases nothing.
    pub most_work: f64,
    pub path_work: f64,
    /// About how many paths it will start.
    pub paths: f64,
}

/// Masses are shares of the proposal's bound.
#[derive(Default)]
pub struct Outcome {
    /// The weights of the paths that got through, as shares of the threshold.
    pub survivors: Histogram,
    solved: Histogram,
    frontier: Histogram,
    best: Option<f64>,
    pub paths: u64,
    pub node_work: u64,
    pub path_work: u64,
}

impl Outcome {
    pub fn solved(&self) -> f64 {
        self.solved.log_sum(1.0)
    }

    pub fn frontier(&self) -> f64 {
        self.frontier.log_sum(1.0)
    }

    pub fn certain(&self) -> Interval {
        let solved = self.solved();
        Interval {
            lower: log_add(solved, self.best.unwrap_or(LOG_ZERO)),
            upper: log_add(solved, self.frontier()),
        }
    }

    fn merge(&mut self, other: &Self) {
        self.survivors.merge(&other.survivors, 0);
        self.solved.merge(&other.solved, 0);
        self.frontier.merge(&other.frontier, 0);
        self.best = self.best.into_iter().chain(other.best).reduce(f64::max);
        self.paths += other.paths;
        self.node_work += other.node_work;
        self.path_work += other.path_work;
    }
}

/// Gives nothing if the sweep would take more than `settings.most_work`.
pub fn sweep(proposal: &Proposal, settings: Settings, control: &Control) -> Result<Option<Outcome>, Stop> {
    let capacity = (settings.bytes / (1024.0 * (proposal.columns + 6) as f64)).clamp(32.0, 2048.0);
    let capacity = capacity.min((2.0 * settings.paths / TASKS).max(AMPLE_PARTICLES)) as usize;
    let shared = Shared {
        proposal,
        settings,
        capacity,
        control,
        planned: AtomicU64::new(0),
        result: Mutex::new(Ok(Outcome::default())),
    };
    let root = Start { level: 0, nodes: Particles::new(proposal.columns, 1), seed: settings.seed };
    threads::branch(root, |start, spawn| shared.run(start, spawn));
    let over = shared.is_over();
    shared.result.into_inner().expect("no task panicked").map(|outcome| (!over).then_some(outcome))
}

/// Where a task takes over.
struct Start {
    level: usize,
    nodes: Particles,
    seed: u64,
}

struct Shared<'a> {
    proposal: &'a Proposal,
    settings: Settings,
    /// The particles that a task keeps to itself.
    capacity: usize,
    control: &'a Control,
    planned: AtomicU64,
    result: Mutex<Result<Outcome, Stop>>,
}

impl Shared<'_> {
    fn is_over(&self) -> bool {
        self.planned.load(Ordering::Relaxed) as f64 > self.settings.most_work
    }

    fn run(&self, start: Start, spawn: &mut dyn FnMut(Start)) {
        let outcome = self.descend(start, spawn);
        let mut result = self.result.lock().expect("no task panicked");
        match (&mut *result, outcome) {
            (Ok(total), Ok(outcome)) => total.merge(&outcome),
            (result, Err(stop)) => *result = Err(stop),
            (Err(_), Ok(_)) => {}
        }
    }

    fn descend(
        &self,
        Start { level: first, nodes, seed }: Start,
        spawn: &mut dyn FnMut(Start),
    ) -> Result<Outcome, Stop> {
        let Self { proposal, settings, capacity, .. } = *self;
        let mut random = stream(seed, 0);
        let mut task = Task::new(proposal, settings, nodes, Chooser::new(&mut random));
        for (index, level) in proposal.levels.iter().enumerate().skip(first) {
            self.control.check()?;
            if self.is_over() || (task.nodes.is_empty() && task.paths.is_empty()) {
                break;
            }
            // What is put off is always the part with more to do, so that few parts wait at a time.
            let mut put_off = |nodes: Particles| spawn(Start { level: index, nodes, seed: random.random() });
            if task.paths.len() >= capacity / 2 && !task.nodes.is_empty() {
                put_off(std::mem::replace(&mut task.nodes, Particles::new(proposal.columns, 0)));
            }
            while task.nodes.len() > capacity.min(32 * capacity / level.states).max(1) {
                let mut other = task.nodes.split_off(task.nodes.len() / 2);
                if log_sum_exp(&other.masses) < log_sum_exp(&task.nodes.masses) {
                    std::mem::swap(&mut other, &mut task.nodes);
                }
                put_off(other);
            }
            if !task.paths.is_empty() {
                task.outcome.path_work += (LEVEL_WORK + task.paths.len() as f64 * level.work) as u64;
                vectorized!(|math| task.advance(math, level));
            }
            if !task.nodes.is_empty() {
                let each = level.work + 2.0 * level.states as f64 + 1.5 * proposal.columns as f64;
                let work = LEVEL_WORK + task.nodes.len() as f64 * each;
                let expected = vectorized!(|math| task.expand(math, level));
                task.outcome.node_work += work as u64;
                self.planned.fetch_add((work + expected * settings.path_work) as u64, Ordering::Relaxed);
            }
        }
        Ok(task.finish())
    }
}

struct Task<'a> {
    proposal: &'a Proposal,
    settings: Settings,
    nodes: Particles,
    paths: Particles,
    /// For each path, the logarithm of the share of its weight that is left, and where roulette ends it.
    weights: Vec<f64>,
    floors: Vec<f64>,
    /// The frontier's mass, in thresholds.
    frontier: f64,
    outcome: Outcome,
    chooser: Chooser,
    heavy: Children,
    launched: Children,
    spare: Particles,
    chances: Vec<f64>,
    draws: Vec<f64>,
    alive: Vec<u32>,
}

impl<'a> Task<'a> {
    fn new(proposal: &'a Proposal, settings: Settings, nodes: Particles, chooser: Chooser) -> Self {
        Self {
            proposal,
            settings,
            nodes,
            paths: Particles::new(proposal.columns, 0),
            weights: Vec::new(),
            floors: Vec::new(),
            frontier: 0.0,
            outcome: Outcome::default(),
            chooser,
            heavy: Children::default(),
            launched: Children::default(),
            spare: Particles::new(proposal.columns, 0),
            chances: Vec::new(),
            draws: Vec::new(),
            alive: Vec::new(),
        }
    }

    #[inline(always)]
    fn advance<const FUSED: bool>(&mut self, math: Math<FUSED>, level: &Level) {
        self.chooser.choose(math, self.proposal, level, &self.paths);
        self.paths.assign(level.slot, &self.chooser.states);
        add(&mut self.paths.masses, &self.chooser.ratios);
        if level.lossy {
            add(&mut self.weights, &self.chooser.gains);
            let alive =
                self.weights.iter().zip(&self.floors).filter(|(weight, floor)| weight > floor).count();
            if 8 * alive < 7 * self.weights.len() {
                self.drop_dead();
            }
        }
    }

    fn drop_dead(&mut self) {
        self.alive.resize(self.weights.len(), 0);
        let mut count = 0;
        for (index, (weight, floor)) in self.weights.iter().zip(&self.floors).enumerate() {
            self.alive[count] = index as u32;
            count += usize::from(weight > floor);
        }
        let alive = &self.alive[..count];
        self.paths.columns.iter_mut().for_each(|column| keep(column, alive));
        for values in [&mut self.paths.masses, &mut self.weights, &mut self.floors] {
            keep(values, alive);
        }
    }

    /// Replaces the nodes by their heavy children, and returns the expected number of new paths.
    #[inline(always)]
    fn expand<const FUSED: bool>(&mut self, math: Math<FUSED>, level: &Level) -> f64 {
        let Settings { threshold, roulette, .. } = self.settings;
        let (length, chunk) = (self.nodes.len(), chunk_size(level.states));
        let mut expected = 0.0;
        self.heavy.clear();
        self.launched.clear();
        for start in (0..length).step_by(chunk) {
            let count = chunk.min(length - start);
            let reader = &mut self.chooser.reader;
            reader.read(
                self.proposal,
                level,
                &level.parts[0],
                Batch { particles: &self.nodes, start, count },
                true,
            );
            for row in reader.logs.chunks_exact_mut(count) {
                add(row, &self.nodes.masses[start..]);
            }
            self.chances.resize(reader.logs.len(), 0.0);
            self.draws.resize(reader.logs.len(), 0.0);
            self.chooser.uniforms.fill(&mut self.draws);
            // A heavy child gets a chance above one. No chance rounds to zero unless the mass is zero.
            for (chance, &mass) in self.chances.iter_mut().zip(&reader.logs) {
                let light = if mass > LOG_ZERO { math.exp(simd::max(mass - threshold, -600.0)) } else { 0.0 };
                *chance = if mass > threshold { 2.0 } else { light };
            }
            expected += simd::reduce(
                &self.chances,
                0.0,
                |chance| if chance < 2.0 { chance } else { 0.0 },
                |a, b| a + b,
            );
            let rows = self.chances.chunks_exact(count).zip(self.draws.chunks_exact(count));
            for (state, ((chances, draws), masses)) in rows.zip(reader.logs.chunks_exact(count)).enumerate() {
                for (index, ((&chance, &draw), &mass)) in chances.iter().zip(draws).zip(masses).enumerate() {
                    if draw < chance {
                        let children = if chance < 2.0 { &mut self.launched } else { &mut self.heavy };
                        children.push(start + index, state, mass);
                    }
                }
            }
        }
        let before = self.paths.len();
        self.paths.adopt(&self.nodes, level.slot, &self.launched);
        self.weights.resize(self.paths.len(), 0.0);
        self.floors.resize(self.paths.len(), 0.0);
        self.chooser.uniforms.fill(&mut self.floors[before..]);
        for floor in &mut self.floors[before..] {
            *floor = math.ln(*floor) / roulette;
        }
        self.outcome.paths += (self.paths.len() - before) as u64;
        self.spare.clear();
        self.spare.adopt(&self.nodes, level.slot, &self.heavy);
        std::mem::swap(&mut self.nodes, &mut self.spare);
        self.frontier += expected;
        expected
    }

    fn finish(mut self) -> Outcome {
        self.outcome.best = self.paths.masses.iter().copied().reduce(f64::max);
        for (&weight, _) in self.weights.iter().zip(&self.floors).filter(|(weight, floor)| weight > floor) {
            self.outcome.survivors.add(weight.min(0.0) * (1.0 - self.settings.roulette));
        }
        self.outcome.solved.add(log_sum_exp(&self.nodes.masses));
        // The pad covers the rounding of a long sum.
        self.outcome.frontier.add(self.frontier.ln() + self.settings.threshold + 1e-9);
        self.outcome
    }
}
