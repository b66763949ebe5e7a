//! The coarse stage: grows, shrinks, creates and removes whole bodies.
//!
//! The classes are levels of hidden Gaussian fields, whose posterior gives each cell new probabilities. At
//! each cell the members are ranked by how deep they lie within their level, and those nearest to a border
//! cross it. With two classes, no update to those probabilities changes fewer entries.

mod correlation;
mod fourier;
mod latent;
mod levels;
mod normal;
mod ranks;

use boundwise_core::random::Stream;
use boundwise_core::{Control, Result};
use rustfft::num_complex::Complex64;

use crate::Class;
use crate::chain::normalise;
use crate::field::lattice::Lattice;
use crate::field::linear::Linear;
use crate::field::summary::Summary;
use crate::likelihood::NEGLIGIBLE;
use crate::work::{Meter, each_chunk, pace};
use correlation::Correlation;
use latent::{Latent, Mixture, Observed};
use levels::Levels;

const ROUNDS: usize = 6;
/// No level is taken to be less likely than this, so that its classes can still be weighed.
const LEAST_CHANCE: f64 = 1e-9;
/// A field that is bent to a well passes this many standard deviations inside the well's level.
const WELL_DEPTH: f64 = 0.5;

/// The hidden fields.
pub struct Coarse<'a, const K: usize> {
    shares: &'a [[f64; K]],
    fields: Vec<Latent<K>>,
    /// The cells at which some classes are ruled out, with those that are not.
    hard: Vec<(usize, [bool; K])>,
}

impl<'a, const K: usize> Coarse<'a, K> {
    /// The prior.
    pub fn learn(
        lattice: &Lattice,
        members: &[Class],
        summary: &'a Summary<K>,
        meter: Meter,
        control: &Control,
    ) -> Result<Self> {
        let (shares, chosen, mut fields) = (&summary.shares, levels::choose(&summary.contacts), Vec::new());
        for &levels in &chosen {
            control.check()?;
            let tops: Vec<_> = shares.iter().map(|shares| levels.tops(shares)).collect();
            // The cut at which the members differ most shows the correlation best.
            let doubt = |cut: usize| tops.iter().map(|tops| normal::density(tops[cut])).sum::<f64>();
            let cut = (0..levels.count() - 1).max_by(|&a, &b| doubt(a).total_cmp(&doubt(b))).unwrap_or(0);
            let (above, heights) =
                (levels.0.map(|level| f64::from(level > cut)), tops.iter().map(|tops| tops[cut]));
            let correlation =
                Correlation::learn(lattice, members, &above, &heights.collect::<Vec<_>>(), control)?;
            fields.push(Latent::new(levels, correlation, tops, shares));
            meter.part(chosen.len()).finish()?;
        }
        Ok(Self { shares, fields, hard: Vec::new() })
    }

    /// The largest sum of a cell's squared correlations with all cells, which is about the size of a body.
    pub fn correlated_cells(&self) -> f64 {
        self.fields.iter().map(|field| field.correlation.squared[0]).fold(1.0, f64::max)
    }

    /// Conditions the fields in turn. The others say which class a cell has within each level.
    pub fn condition(
        &mut self,
        likelihoods: &[[f64; K]],
        linear: &[Linear],
        meter: Meter,
        control: &Control,
    ) -> Result<()> {
        let possible =
            likelihoods.iter().map(|cell| cell.map(|likelihood| likelihood > NEGLIGIBLE)).enumerate();
        self.hard = possible.filter(|(_, possible)| possible.contains(&false)).collect();
        let count = self.fields.len();
        for at in (0..count).cycle().take(ROUNDS * count) {
            let (probabilities, levels) = (self.probabilities(control)?, self.fields[at].levels);
            let scaled = |(probabilities, likelihoods): (_, &[f64; K])| {
                let means = level_means(&levels, probabilities, likelihoods);
                let peak = means.iter().copied().fold(0.0, f64::max);
                means.map(|mean| mean / peak)
            };
            let observed = Observed {
                likelihoods: probabilities.iter().zip(likelihoods).map(scaled).collect(),
                mixtures: linear.iter().map(|&linear| mixture(linear, &levels, &probabilities)).collect(),
            };
            self.fields[at].refine(&observed, control)?;
            meter.part(ROUNDS * count).finish()?;
        }
        Ok(())
    }

    /// Each cell's probabilities without its own observation: the prior's, scaled as each field has scaled
    /// the class's level. None is zero.
    fn probabilities(&self, control: &Control) -> Result<Vec<[f64; K]>> {
        let mut probabilities = self.shares.to_vec();
        for (cell, own) in probabilities.iter_mut().enumerate() {
            pace(control, cell)?;
            for Latent { levels, chances, .. } in &self.fields {
                let prior = levels.sums(&self.shares[cell]);
                for (probability, level) in own.iter_mut().zip(levels.0) {
                    *probability *= chances[cell][level].max(LEAST_CHANCE) / prior[level];
                }
            }
            normalise(own);
        }
        Ok(probabilities)
    }

    /// Members of the prior, moved to the posterior. If not `coupled`, new ones are drawn in their place.
    pub fn transport(
        &self,
        members: &[Class],
        coupled: bool,
        random: &mut Stream,
        meter: Meter,
        control: &Control,
    ) -> Result<Vec<Class>> {
        let (cells, size) = (self.shares.len(), members.len() / self.shares.len());
        let mut all_values = Vec::new();
        for field in &self.fields {
            let mut values = if coupled {
                ranks::infer(&field.correlation, &field.levels, self.shares, members, random, control)?
            } else {
                ranks::draw(&field.correlation, cells, size, random, control)?
            };
            for (cell, values) in values.chunks_exact_mut(size).enumerate() {
                pace(control, cell)?;
                let (mean, deviation) = (field.means[cell] as f32, field.variances[cell].sqrt() as f32);
                values.iter_mut().for_each(|value| *value = mean + deviation * *value);
            }
            self.bend_to_hard_data(field, &mut values, control)?;
            all_values.push(values);
            meter.part(self.fields.len()).finish()?;
        }
        // An entry gets the class whose levels the fields lie deepest in, or least far from.
        let mut moved = vec![0; members.len()];
        each_chunk(&mut moved, cells, K, |index, member| {
            for (cell, own) in member.iter_mut().enumerate() {
                pace(control, cell)?;
                let mut depths = [0.0; K];
                for (field, values) in self.fields.iter().zip(&all_values) {
                    let value = f64::from(values[cell * size + index as usize]);
                    for (depth, &level) in depths.iter_mut().zip(&field.levels.0) {
                        let (bottom, top) = field.span(cell, level);
                        *depth += (value - bottom).min(top - value);
                    }
                }
                *own = (1..K).fold(0, |best, class| if depths[class] > depths[best] { class } else { best })
                    as Class;
            }
            Ok(())
        })?;
        Ok(moved)
    }

    /// A Gaussian posterior leaves a few members on the wrong side of a well, which would end as a lone
    /// cell. Their fields, which are `[cell][member]`, are bent around it until it lies inside its level.
    fn bend_to_hard_data(&self, field: &Latent<K>, values: &mut [f32], control: &Control) -> Result<()> {
        let Correlation { fourier, squared, .. } = &field.correlation;
        let size = values.len() / self.shares.len();
        for member in 0..size {
            // The real part is how far a cell must move, and the imaginary part counts it.
            let mut moves = Vec::new();
            for &(cell, possible) in &self.hard {
                let value = f64::from(values[cell * size + member]);
                let spans = (0..K)
                    .filter(|&class| possible[class])
                    .map(|class| field.span(cell, field.levels.0[class]));
                if spans.clone().all(|(bottom, top)| value < bottom || value > top) {
                    let ways = spans.map(|(bottom, top)| {
                        let margin = (WELL_DEPTH * field.variances[cell].sqrt()).min(0.5 * (top - bottom));
                        value.max(bottom + margin).min(top - margin) - value
                    });
                    moves.extend(
                        ways.min_by(|a, b| a.abs().total_cmp(&b.abs()))
                            .map(|way| (cell, Complex64::new(way, 1.0))),
                    );
                }
            }
            control.check()?;
            if !moves.is_empty() {
                let mut moves = moves.into_iter().peekable();
                let spikes = fourier
                    .spread(|cell| moves.next_if(|own| own.0 == cell).map_or(Complex64::ZERO, |own| own.1));
                for (values, bend) in
                    values.chunks_exact_mut(size).zip(fourier.convolve(spikes, squared, control)?)
                {
                    values[member] += (bend.re / bend.im.max(1.0)) as f32;
                }
            }
        }
        Ok(())
    }
}

/// The mean of `values` within each level, when the classes have these probabilities.
fn level_means<const K: usize>(levels: &Levels<K>, probabilities: &[f64; K], values: &[f64]) -> [f64; K] {
    let (totals, mut means) = (levels.sums(probabilities), [0.0; K]);
    for (class, &level) in levels.0.iter().enumerate() {
        means[level] += probabilities[class] / totals[level] * values[class];
    }
    means
}

fn mixture<'a, const K: usize>(
    linear: Linear<'a>,
    levels: &Levels<K>,
    probabilities: &[[f64; K]],
) -> Mixture<'a, K> {
    let mut variances = vec![1.0; linear.readings.len()];
    for (cell, probabilities) in probabilities.iter().enumerate() {
        let classes = || probabilities.iter().zip(linear.means);
        let mean: f64 = classes().map(|(probability, own)| probability * own).sum();
        let variance: f64 = classes().map(|(probability, own)| probability * (own - mean).powi(2)).sum();
        linear.column(cell).for_each(|(row, entry)| variances[row] += entry * entry * variance);
    }
    let means = probabilities.iter().map(|cell| level_means(levels, cell, linear.means)).collect();
    Mixture { linear, means, weights: variances.into_iter().map(f64::recip).collect() }
}
