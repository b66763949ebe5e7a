//! Draws many samples from the regions at once, step by step.
//!
//! Independent samples have bounded weights, so they bound Z from both sides. Where the bound is too far
//! off for that, resampling (sequential Monte Carlo) still gives an unbiased estimate.

use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, Uniforms, stream};
use boundwise_core::{Control, Stop, simd, vectorized};
use rand::RngExt;

use super::proposal::RegionProposal;

/// The steps between two looks at the weights.
const STRETCH: usize = 32;
/// Counted work of a step, however few its particles, and for each particle.
const STEP_WORK: f64 = 60.0;
const PARTICLE_WORK: f64 = 2.0;
const AXIS_WORK: f64 = 0.12;

struct Particles<'a> {
    proposal: &'a RegionProposal,
    columns: Vec<Vec<u16>>,
    /// The logarithm of each weight, as a share of the bound.
    weights: Vec<f64>,
    random: Stream,
    uniforms: Uniforms,
    places: Vec<u32>,
    drawn: Vec<f64>,
    work: f64,
}

impl<'a> Particles<'a> {
    fn new(proposal: &'a RegionProposal, count: usize, seed: u64, block: u64) -> Self {
        let mut random = stream(seed, block);
        Self {
            proposal,
            columns: vec![vec![0; count]; proposal.columns],
            weights: vec![0.0; count],
            uniforms: Uniforms::new(&mut random),
            random,
            places: Vec::new(),
            drawn: Vec::new(),
            work: 0.0,
        }
    }

    fn step(&mut self, index: usize) {
        let (step, axes) = (&self.proposal.steps[index], self.proposal.axes.of(index));
        let (rows, count) = (&self.proposal.rows[step.start..], self.weights.len());
        vectorized!(|_| {
            self.places.clear();
            self.places.resize(count, 0);
            for &(column, stride) in axes {
                for (place, &state) in self.places.iter_mut().zip(&self.columns[column as usize]) {
                    *place += u32::from(state) * stride;
                }
            }
            let particles = self.places.iter().zip(&mut self.weights);
            let Some((_, column)) = step.target else {
                return particles.for_each(|(&place, weight)| *weight += rows[place as usize]);
            };
            self.drawn.resize(count, 0.0);
            self.uniforms.fill(&mut self.drawn);
            let particles = particles.zip(self.columns[column as usize].iter_mut().zip(&self.drawn));
            if step.states == 2 {
                let rows = rows.as_chunks::<2>().0;
                for ((&place, weight), (state, &drawn)) in particles {
                    let [loss, first] = rows[place as usize / 2];
                    *weight += loss;
                    *state = u16::from(first <= drawn);
                }
            } else {
                for ((&place, weight), (state, &drawn)) in particles {
                    let row = &rows[place as usize..][..step.states];
                    *weight += row[0];
                    *state = row[1..].partition_point(|&below| below <= drawn) as u16;
                }
            }
        });
        self.work += STEP_WORK + count as f64 * particle_work(step.states, axes.len());
    }

    /// Takes all steps, and calls `between` after each stretch of them, until no particle is left.
    fn run(&mut self, control: &Control, mut between: impl FnMut(&mut Self)) -> Result<(), Stop> {
        for index in 0..self.proposal.steps.len() {
            if index % STRETCH == 0 && index > 0 {
                control.check()?;
                between(self);
                if self.weights.is_empty() {
                    break;
                }
            }
            self.step(index);
        }
        Ok(())
    }

    /// Replaces the particles by those of `self.places`.
    fn select(&mut self) {
        let mut spare = Vec::new();
        for column in &mut self.columns {
            spare.clear();
            spare.extend(self.places.iter().map(|&place| column[place as usize]));
            std::mem::swap(column, &mut spare);
        }
        self.weights = self.places.iter().map(|&place| self.weights[place as usize]).collect();
        self.work += 0.5 * (self.columns.len() * self.places.len()) as f64;
    }

    /// Each particle below `floor` either dies or is raised to it, which keeps its mean.
    fn roulette(&mut self, floor: f64) {
        self.drawn.resize(self.weights.len(), 0.0);
        vectorized!(|math| {
            self.uniforms.fill(&mut self.drawn);
            for (weight, &drawn) in self.weights.iter_mut().zip(&self.drawn) {
                let survives = drawn < math.exp(-simd::max(0.0, floor - *weight));
                *weight = if survives { simd::max(*weight, floor) } else { LOG_ZERO };
            }
        });
        let alive = self.weights.iter().filter(|&&weight| weight > LOG_ZERO).count();
        if 5 * alive < 4 * self.weights.len() {
            self.places.clear();
            self.places.extend(
                (0..).zip(&self.weights).filter(|(_, weight)| **weight > LOG_ZERO).map(|(place, _)| place),
            );
            self.select();
        }
    }

    /// The logarithm of the mean weight, and the effective share of the particles. `drawn` gets the weights
    /// over their mean.
    fn weigh(&mut self) -> (f64, f64) {
        let count = self.weights.len() as f64;
        vectorized!(|math| {
            let mean = math.log_sum_exp(&self.weights) - count.ln();
            self.drawn.clone_from(&self.weights);
            for weight in &mut self.drawn {
                *weight = math.exp(*weight - mean);
            }
            (mean, count / simd::reduce(&self.drawn, 0.0, |x| x * x, |a, b| a + b))
        })
    }

    /// Systematic resampling, once under half of the particles are effective. Each gets a number of copies
    /// whose mean is its weight over the mean weight, and every copy gets the mean weight.
    fn resample(&mut self) {
        let (count, (mean, effective)) = (self.weights.len(), self.weigh());
        if mean == LOG_ZERO {
            self.weights.clear();
        } else if effective < 0.5 {
            let mut reach = self.random.random::<f64>();
            self.places.clear();
            for (place, copies) in (0..).zip(&self.drawn) {
                reach += copies;
                self.places.resize((reach as usize).min(count), place);
            }
            // Rounding may leave the last place empty.
            self.places.resize(count, self.places[self.places.len() - 1]);
            self.select();
            self.weights.fill(mean);
        }
    }
}

fn particle_work(states: usize, axes: usize) -> f64 {
    PARTICLE_WORK * (states as f64).log2().max(1.0) + AXIS_WORK * axes as f64
}

impl RegionProposal {
    /// The counted work of a block of `count` particles that all reach the end.
    pub fn block_work(&self, count: usize) -> f64 {
        let steps = self.steps.iter().enumerate();
        steps
            .map(|(index, step)| {
                STEP_WORK + count as f64 * particle_work(step.states, self.axes.of(index).len())
            })
            .sum()
    }

    /// The memory of one particle.
    pub fn particle_bytes(&self) -> f64 {
        2.0 * self.columns as f64 + 32.0
    }

    /// `count` independent weights, as shares of the bound, and the work that they took. Those that fall
    /// below the share e^`floor` on the way play roulette, so that little work goes into light ones.
    pub fn draw(
        &self,
        (seed, block): (u64, u64),
        count: usize,
        floor: f64,
        control: &Control,
    ) -> Result<(Histogram, f64), Stop> {
        let mut particles = Particles::new(self, count, seed, block);
        particles.run(control, |particles| particles.roulette(floor))?;
        let mut shares = Histogram::default();
        particles.weights.iter().for_each(|&weight| shares.add(weight));
        Ok((shares, particles.work))
    }

    /// The logarithm of an unbiased estimate of Z over the bound, from `count` particles, and its work.
    pub fn estimate(
        &self,
        (seed, block): (u64, u64),
        count: usize,
        control: &Control,
    ) -> Result<(f64, f64), Stop> {
        let mut particles = Particles::new(self, count, seed, block);
        particles.run(control, Particles::resample)?;
        let mean = if particles.weights.is_empty() { LOG_ZERO } else { particles.weigh().0 };
        Ok((mean, particles.work))
    }

    /// The logarithms of `count` independent weights, as shares of the bound. The states drawn for each
    /// variable in turn are added to `states`.
    pub fn walk(
        &self,
        (seed, block): (u64, u64),
        count: usize,
        states: &mut Vec<u32>,
        control: &Control,
    ) -> Result<Vec<f64>, Stop> {
        let mut particles = Particles::new(self, count, seed, block);
        for (index, step) in self.steps.iter().enumerate() {
            if index % STRETCH == 0 {
                control.check()?;
            }
            particles.step(index);
            if let Some((_, column)) = step.target {
                states.extend(particles.columns[column as usize].iter().map(|&state| u32::from(state)));
            }
        }
        Ok(particles.weights)
    }
}
