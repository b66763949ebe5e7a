//! Importance sampling over an independent support, with propagation.
//!
//! The variables are taken in the support's order. One that is still open is drawn in proportion to its weights
//! and adds their sum to the sample's weight, one that propagation has set adds its own weight, and a conflict
//! makes the weight zero. So the mean is the formula's value. Propagation sets every defined variable before
//! its turn, so no weight passes the product of the support's caps, and the interval has two ends.

use std::sync::Arc;

use boundwise_core::confidence::Sequence;
use boundwise_core::histogram::Histogram;
use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Interval, Stop};
use rand::RngExt;

use crate::prepare::formula::{Assignment, Formula, Support, Truth};

pub struct Drawer {
    formula: Arc<Formula>,
    assignment: Assignment,
    /// In the support's order: a variable, its chance of being true, and the logarithm of its weights' sum.
    steps: Vec<(u32, f64, f64)>,
    /// The logarithm of the bound on the weights, without the formula's scale.
    bound: f64,
    sequence: Sequence,
    random: Stream,
    pub samples: u64,
}

impl Drawer {
    /// Its interval misses with probability at most `risk`. The formula must have no clause of one literal.
    pub fn new(formula: Arc<Formula>, support: &Support, (risk, seed): (f64, u64)) -> Self {
        let step = |&variable: &u32| {
            let both = formula.both(variable as usize);
            (variable, (formula.weights[2 * variable as usize + 1] - both).exp(), both)
        };
        Self {
            assignment: Assignment::new(&formula, 0),
            steps: support.order.iter().map(step).collect(),
            bound: support.caps.iter().sum(),
            sequence: Sequence::new(risk),
            random: stream(seed, 1),
            samples: 0,
            formula,
        }
    }

    /// The certain bound that no weight passes.
    pub fn bound(&self) -> f64 {
        self.formula.scaled(Interval::at_most(self.bound)).upper
    }

    pub fn probable(&self) -> Interval {
        self.formula.scaled(self.sequence.interval())
    }

    pub fn estimate(&self) -> Option<f64> {
        self.sequence.estimate().map(|estimate| estimate + self.formula.scale.value())
    }

    /// Draws up to `most` samples for about `work`, and returns the work that it took. The number of samples in a batch is fixed
    /// before the batch, and no batch is cut short, as the sequence needs. So `work` must be small.
    pub fn advance(&mut self, work: f64, most: u64, control: &Control) -> Result<f64, Stop> {
        let before = self.assignment.work as f64;
        let each =
            if self.samples == 0 { 30.0 * self.formula.size() as f64 } else { before / self.samples as f64 };
        let (count, mut shares) = (most.min((work / each.max(1.0)).ceil() as u64), Histogram::default());
        control.check()?;
        for _ in 0..count {
            shares.add((self.draw() - self.bound).min(0.0));
        }
        self.samples += count;
        self.sequence.add_samples(&shares, count, self.bound);
        Ok(self.assignment.work as f64 - before + 2e5)
    }

    fn draw(&mut self) -> f64 {
        self.assignment.undo(0);
        self.assignment.work += 100;
        let mut weight = 0.0;
        for &(variable, chance, both) in &self.steps {
            self.assignment.work += 10;
            weight += match self.assignment.truth(2 * variable + 1) {
                Truth::Open => {
                    let value = self.random.random::<f64>() < chance;
                    if !self.assignment.assume(2 * variable + u32::from(value)) {
                        return LOG_ZERO;
                    }
                    both
                }
                truth => self.formula.weights[2 * variable as usize + usize::from(truth == Truth::True)],
            };
        }
        weight
    }
}
