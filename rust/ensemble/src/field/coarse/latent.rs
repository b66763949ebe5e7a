//! The posterior mean and variance of one hidden Gaussian field at each cell. Its prior is standard normal.
//!
//! This is expectation propagation in the form of Opper and Winther, with one shortcut that makes it linear
//! in the cells: a cell's variance comes from the precision of the observations around it, as if that were
//! the same everywhere. Means and variances are found in turn, the means by conjugate gradients.

use boundwise_core::{Control, Result};

use super::correlation::Correlation;
use super::levels::Levels;
use super::normal;
use crate::field::linear::Linear;
use crate::work::{each_chunk, pace};

const ITERATIONS: usize = 12;
const MOST_HALVINGS: usize = 30;
/// A gradient whose squared length is below this leaves nothing to gain.
const FLAT: f64 = 1e-9;
/// How far a round moves the precisions to their new values.
const DAMPING: f64 = 0.7;
/// One observation takes at most this share of its cell's variance, and some variance always stays.
const MOST_TAKEN: f64 = 0.95;
const LEAST_VARIANCE: f64 = 0.01;
/// Past this many standard deviations, a tail would underflow.
const FARTHEST: f64 = 35.0;
const CELLS_PER_TASK: usize = 1024;

/// The observations, as they bear on the levels of one field.
pub struct Observed<'a, const K: usize> {
    /// For each cell, the likelihood of each level. The largest is one.
    pub likelihoods: Vec<[f64; K]>,
    pub mixtures: Vec<Mixture<'a, K>>,
}

/// Readings that mix cells.
pub struct Mixture<'a, const K: usize> {
    pub linear: Linear<'a>,
    /// For each cell, the mean that each level gives.
    pub means: Vec<[f64; K]>,
    /// One over each reading's variance, which includes that of the cells.
    pub weights: Vec<f64>,
}

pub struct Latent<const K: usize> {
    pub levels: Levels<K>,
    pub correlation: Correlation,
    /// For each cell, where each level ends.
    pub tops: Vec<[f64; K]>,
    /// The means are the correlation times `slopes`.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    /// The probability of each level, given all observations but the cell's own.
    pub chances: Vec<[f64; K]>,
    slopes: Vec<f64>,
    /// The variance without the cell's own observation, and the precision that this adds.
    cavities: Vec<f64>,
    precisions: Vec<f64>,
}

/// One cell's log-likelihood with its first two derivatives by the mean.
#[derive(Clone, Copy)]
struct Site<const K: usize> {
    value: f64,
    slope: f64,
    curvature: f64,
    chances: [f64; K],
    /// How fast probability flows up through each level's top as the mean grows.
    flows: [f64; K],
}

impl<const K: usize> Site<K> {
    const EMPTY: Self = Self { value: 0.0, slope: 0.0, curvature: 0.0, chances: [0.0; K], flows: [0.0; K] };

    fn new(tops: &[f64], mean: f64, variance: f64, likelihoods: &[f64; K]) -> Self {
        let (mut site, deviation) = (Self::EMPTY, variance.sqrt());
        // The probabilities above and below the last top.
        let (mut last, mut rise, mut bend) = ([1.0, 0.0], 0.0, 0.0);
        for (level, top) in tops.iter().enumerate() {
            let score = ((top - mean) / deviation).clamp(-FARTHEST, FARTHEST);
            let tails = normal::tails(score);
            site.chances[level] = if score > 0.0 { last[0] - tails[0] } else { tails[1] - last[1] };
            site.flows[level] = normal::density(score) / deviation;
            let gain = (likelihoods[level + 1] - likelihoods[level]) * site.flows[level];
            (last, rise, bend) = (tails, rise + gain, bend + gain * score / deviation);
        }
        site.chances[tops.len()] = last[0];
        let evidence = dot(&site.chances, likelihoods).max(f64::MIN_POSITIVE);
        (site.value, site.slope) =
            (evidence.ln(), (rise / evidence).clamp(-FARTHEST / deviation, FARTHEST / deviation));
        site.curvature =
            (site.slope * site.slope - bend / evidence).clamp(-FARTHEST / variance, 1.0 / variance);
        site
    }

    /// How fast the expectation of a value for each level grows with the mean.
    fn rate(&self, values: &[f64; K]) -> f64 {
        values.windows(2).zip(self.flows).map(|(pair, flow)| (pair[1] - pair[0]) * flow).sum()
    }
}

impl<const K: usize> Latent<K> {
    pub fn new(
        levels: Levels<K>,
        correlation: Correlation,
        tops: Vec<[f64; K]>,
        shares: &[[f64; K]],
    ) -> Self {
        let all = |value| vec![value; shares.len()];
        Self {
            levels,
            correlation,
            tops,
            means: all(0.0),
            variances: all(1.0),
            chances: shares.iter().map(|shares| levels.sums(shares)).collect(),
            slopes: all(0.0),
            cavities: all(1.0),
            precisions: all(0.0),
        }
    }

    /// Where a level starts and ends at a cell.
    pub fn span(&self, cell: usize, level: usize) -> (f64, f64) {
        (if level > 0 { self.tops[cell][level - 1] } else { f64::NEG_INFINITY }, self.tops[cell][level])
    }

    /// One round: the means for the present variances, and then the variances.
    pub fn refine(&mut self, observed: &Observed<K>, control: &Control) -> Result<()> {
        let sites = self.fit_means(observed, control)?;
        for (cell, (precision, site)) in self.precisions.iter_mut().zip(&sites).enumerate() {
            pace(control, cell)?;
            let mixed = observed.mixtures.iter().map(|mixture| {
                let squares: f64 =
                    mixture.linear.column(cell).map(|(row, a)| mixture.weights[row] * a * a).sum();
                squares * site.rate(&mixture.means[cell]).powi(2)
            });
            let taken = ((site.curvature + mixed.sum::<f64>()) * self.cavities[cell]).min(MOST_TAKEN);
            *precision += DAMPING * (taken / self.cavities[cell] / (1.0 - taken) - *precision);
        }
        let around = self.correlation.fourier.smooth(&self.precisions, &self.correlation.squared, control)?;
        // Exact for a bell-shaped correlation in two dimensions, and to first order for any.
        let variance = |total: f64| {
            if total > 1e-12 { ((2.0 * total).ln_1p() / (2.0 * total)).max(LEAST_VARIANCE) } else { 1.0 }
        };
        for (cell, total) in around.into_iter().enumerate() {
            (self.variances[cell], self.cavities[cell]) =
                (variance(total), variance(total - self.precisions[cell]));
        }
        self.chances = sites.iter().map(|site| site.chances).collect();
        Ok(())
    }

    /// Maximises the log-likelihood less half of `slopes · means`, with the correlation as preconditioner.
    fn fit_means(&mut self, observed: &Observed<K>, control: &Control) -> Result<Vec<Site<K>>> {
        let cells = self.means.len();
        // Taking off a cell's effect on itself leaves its mean without its own observation.
        let own: Vec<f64> =
            self.cavities.iter().zip(&self.slopes).map(|(cavity, slope)| cavity * slope).collect();
        let (mut value, mut sites) = self.evaluate(observed, &sum(&self.means, -1.0, &own), control)?;
        let (mut to_slopes, mut to_means) = (vec![0.0; cells], vec![0.0; cells]);
        let mut last: Option<(Vec<f64>, f64)> = None;
        for _ in 0..ITERATIONS {
            let gradient: Vec<f64> =
                sites.iter().zip(&self.slopes).map(|(site, slope)| site.slope - slope).collect();
            let smooth = self.correlation.fourier.smooth(&gradient, &self.correlation.spectrum, control)?;
            let length = dot(&gradient, &smooth);
            if length < FLAT {
                break;
            }
            let kept =
                last.map_or(0.0, |(old, old_length)| ((length - dot(&old, &smooth)) / old_length).max(0.0));
            (to_slopes, to_means) = (sum(&gradient, kept, &to_slopes), sum(&smooth, kept, &to_means));
            let bend = dot(&to_slopes, &to_means) + curvature_along(observed, &sites, &to_means);
            let mut step = dot(&gradient, &to_means) / bend.max(FLAT);
            let before = value - 0.5 * dot(&self.slopes, &self.means);
            for _ in 0..MOST_HALVINGS {
                let (slopes, means) =
                    (sum(&self.slopes, step, &to_slopes), sum(&self.means, step, &to_means));
                let trial = self.evaluate(observed, &sum(&means, -1.0, &own), control)?;
                if trial.0 - 0.5 * dot(&slopes, &means) >= before - FLAT * (1.0 + before.abs()) {
                    (self.slopes, self.means, (value, sites)) = (slopes, means, trial);
                    break;
                }
                step *= 0.5;
            }
            last = Some((gradient, length));
        }
        Ok(sites)
    }

    /// The log-likelihood, and each cell's part in it. The slopes include those of the mixtures.
    fn evaluate(
        &self,
        observed: &Observed<K>,
        means: &[f64],
        control: &Control,
    ) -> Result<(f64, Vec<Site<K>>)> {
        let (mut sites, cuts) = (vec![Site::EMPTY; means.len()], self.levels.count() - 1);
        each_chunk(&mut sites, CELLS_PER_TASK, 10, |index, sites| {
            control.check()?;
            for (cell, site) in (index as usize * CELLS_PER_TASK..).zip(sites) {
                *site = Site::new(
                    &self.tops[cell][..cuts],
                    means[cell],
                    self.cavities[cell],
                    &observed.likelihoods[cell],
                );
            }
            Ok(())
        })?;
        let mut value = sites.iter().map(|site| site.value).sum();
        for Mixture { linear, means, weights } in &observed.mixtures {
            let residuals =
                sum(linear.readings, -1.0, &linear.times(|cell| dot(&sites[cell].chances, &means[cell])));
            let pulls: Vec<f64> =
                residuals.iter().zip(weights).map(|(residual, weight)| residual * weight).collect();
            value -= 0.5 * dot(&residuals, &pulls);
            for (cell, site) in sites.iter_mut().enumerate() {
                pace(control, cell)?;
                let pull: f64 = linear.column(cell).map(|(row, entry)| entry * pulls[row]).sum();
                site.slope += pull * site.rate(&means[cell]);
            }
        }
        Ok((value, sites))
    }
}

/// How fast the log-likelihood bends down along `direction`, leaving out the parts that bend up.
fn curvature_along<const K: usize>(observed: &Observed<K>, sites: &[Site<K>], direction: &[f64]) -> f64 {
    let own: f64 =
        sites.iter().zip(direction).map(|(site, step)| site.curvature.max(0.0) * step * step).sum();
    let mixed = observed.mixtures.iter().map(|mixture| {
        let moves = mixture.linear.times(|cell| sites[cell].rate(&mixture.means[cell]) * direction[cell]);
        moves.iter().zip(&mixture.weights).map(|(step, weight)| weight * step * step).sum::<f64>()
    });
    own + mixed.sum::<f64>()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `a + factor * b`.
fn sum(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}
