//! Annealed importance sampling (Neal 2001): unbiased estimates of Z that need no proposal.
//!
//! A run starts from the uniform distribution and cools a Gibbs chain to the model. Its weight has mean Z
//! however badly the chain mixes, provided that its temperatures were fixed before it began. So each batch
//! of runs takes its temperatures from the batches before it.

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop, threads};
use rand::RngExt;

use crate::prepare::network::Network;
use crate::solvers::annealing::{Landscape, Walker};

/// The stretches of the way from hot to cold. Each gets an equal number of sweeps, and the next batch
/// moves their ends so that each adds about as much to the variance of a weight.
const STRETCHES: usize = 32;
/// The fewest sweeps of a stretch: its variance needs two.
const FEWEST_SWEEPS: usize = 2;

/// One finished run.
pub struct Run {
    /// The logarithm of an unbiased estimate of Z, and a bound on its rounding error.
    pub weight: f64,
    pub rounding: f64,
    /// Where the chain ended.
    pub assignment: Vec<usize>,
    /// The share of the sweeps after that in which each variable had each of its states, if there were any.
    pub visits: Vec<f32>,
    pub work: f64,
    /// The variance of the log-mass within each stretch.
    variances: [f64; STRETCHES],
}

pub struct Schedule {
    /// The powers of the mass at the ends of the stretches, from 0 to 1.
    ends: [f64; STRETCHES + 1],
    sweep_work: f64,
    seed: u64,
    runs: u64,
}

impl Schedule {
    pub fn new(network: &Network, seed: u64) -> Self {
        // Nothing happens until the power times a variable's typical field nears one.
        let squares: f64 = network.tables.iter().map(|table| table.range().powi(2)).sum();
        let growth = (1.0 + (squares / network.states.len() as f64).sqrt()).max(2.0);
        let power = |end: usize| (growth.powf(end as f64 / STRETCHES as f64) - 1.0) / (growth - 1.0);
        let sweep_work = 20.0 * network.states.len() as f64 + 10.0 * network.tables.len() as f64;
        Self { ends: std::array::from_fn(power), sweep_work, seed, runs: 0 }
    }

    /// The counted work of the shortest run.
    pub fn least_work(&self) -> f64 {
        (STRETCHES * FEWEST_SWEEPS) as f64 * self.sweep_work
    }

    /// Makes `count` independent runs that take about `work` in all. Each goes on for `tail` times its length
    /// to count its visits.
    pub fn batch(
        &mut self,
        network: &Network,
        count: usize,
        work: f64,
        tail: f64,
        control: &Control,
    ) -> Result<Vec<Run>, Stop> {
        let sweeps =
            ((work / self.sweep_work / (1.0 + tail)) as usize / count / STRETCHES).max(FEWEST_SWEEPS);
        let tail = (tail * (sweeps * STRETCHES) as f64) as usize;
        // A run that ends on a zero has no weight, so the chance of that must be small for all tables together.
        let landscape = Landscape::with_penalty(network, 5.0 + (network.tables.len() as f64).ln());
        let first = self.runs;
        self.runs += count as u64;
        let run =
            |index: usize| self.run((network, &landscape), first + index as u64, (sweeps, tail), control);
        let runs: Vec<Run> = threads::try_map(0..count, run)?;
        self.sweep_work =
            runs.iter().map(|run| run.work).sum::<f64>() / (count * (sweeps * STRETCHES + tail)) as f64;
        self.move_ends(&runs);
        Ok(runs)
    }

    fn run(
        &self,
        (network, landscape): (&Network, &Landscape),
        index: u64,
        (sweeps, tail): (usize, usize),
        control: &Control,
    ) -> Result<Run, Stop> {
        let random = &mut stream(self.seed, index);
        let start: Vec<usize> = network.states.iter().map(|&states| random.random_range(0..states)).collect();
        let mut walker = Walker::new(landscape, &start);
        let mut weight: f64 = network.states.iter().map(|&states| (states as f64).ln()).sum();
        let (mut variances, mut largest) = ([0.0; STRETCHES], weight);
        for (ends, variance) in self.ends.windows(2).zip(&mut variances) {
            let step = (ends[1] - ends[0]) / sweeps as f64;
            let (first, mut sum, mut squares) = (walker.value, 0.0, 0.0);
            for done in 1..=sweeps {
                control.check()?;
                weight += step * walker.value;
                walker.gibbs_sweep(ends[0] + step * done as f64, random);
                sum += walker.value - first;
                squares += (walker.value - first).powi(2);
                largest = largest.max(walker.value.abs());
            }
            *variance = (squares - sum * sum / sweeps as f64).max(0.0) / (sweeps - 1) as f64;
        }
        // The last step is from the landscape, which is rounded and has no zeros, to the network itself. The
        // walker's value counts from its start, but that offset has entered the weight once and now leaves it.
        let (assignment, mass) = (walker.assignment.clone(), network.value_at(&walker.assignment));
        weight += mass - walker.value;
        // Each addition to the walker's scores or value is at least one unit of its work.
        let rounding = 2.0 * network.scale.rounding() + f64::EPSILON * largest * walker.work;
        let mut visits = vec![0.0; if tail > 0 { network.states.iter().sum() } else { 0 }];
        for _ in 0..tail {
            control.check()?;
            walker.gibbs_sweep(1.0, random);
            let mut first = 0;
            for (state, states) in walker.assignment.iter().zip(&network.states) {
                visits[first + state] += (tail as f32).recip();
                first += states;
            }
        }
        Ok(Run { weight, rounding, assignment, visits, variances, work: walker.work })
    }

    /// Gives the stretches equal lengths, where length is the standard deviation of the log-mass times the
    /// change of power. A tenth of the old spacing stays, so that no part of the way is ever skipped.
    fn move_ends(&mut self, runs: &[Run]) {
        let old = self.ends;
        let lengths: [f64; STRETCHES] = std::array::from_fn(|stretch| {
            runs.iter().map(|run| run.variances[stretch]).sum::<f64>().sqrt()
                * (old[stretch + 1] - old[stretch])
        });
        let mean = lengths.iter().sum::<f64>() / STRETCHES as f64;
        if mean > 0.0 {
            let lengths = lengths.map(|length| 0.9 * length / mean + 0.1);
            let (mut stretch, mut passed) = (0, 0.0);
            for end in 1..STRETCHES {
                while stretch + 1 < STRETCHES && passed + lengths[stretch] < end as f64 {
                    passed += lengths[stretch];
                    stretch += 1;
                }
                let share = ((end as f64 - passed) / lengths[stretch]).min(1.0);
                self.ends[end] = old[stretch] + share * (old[stretch + 1] - old[stretch]);
            }
        }
    }
}
