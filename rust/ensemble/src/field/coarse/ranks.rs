//! Each member's value of a hidden field under the prior, from how deep it lies within its level.

use boundwise_core::random::Stream;
use boundwise_core::{Control, Result};
use rand::RngExt;
use rustfft::num_complex::Complex64;

use super::correlation::Correlation;
use super::levels::Levels;
use super::normal;
use crate::Class;
use crate::work::each_chunk;

/// Noise of this size is added to a member before it is smoothed. Where members are alike, it ranks them in
/// an order that changes as slowly over the grid as the bodies do.
const TIE_BREAKER: f64 = 0.01;

/// `[cell][member]`. At each cell, the members of a level fill that level's part of the standard normal
/// distribution evenly, in the order of the mean level of their surroundings.
pub fn infer<const K: usize>(
    correlation: &Correlation,
    levels: &Levels<K>,
    shares: &[[f64; K]],
    members: &[Class],
    random: &mut Stream,
    control: &Control,
) -> Result<Vec<f32>> {
    let (cells, size) = (shares.len(), members.len() / shares.len());
    let level = |member: usize, cell: usize| levels.0[usize::from(members[member * cells + cell])];
    let mut values = in_pairs(cells, size, |pair| {
        let noisy = correlation.fourier.spread(|cell| {
            let mut value =
                |member| level(member, cell) as f64 + TIE_BREAKER * (random.random::<f64>() - 0.5);
            Complex64::new(value(pair[0]), value(pair[1]))
        });
        correlation.fourier.convolve(noisy, &correlation.squared, control)
    })?;
    // One number for all cells rounds the counts at random, and leaves no speckle.
    let rounding = random.random_range(0.001..0.999);
    each_chunk(&mut values, size, 10, |cell, values| {
        control.check()?;
        let cell = cell as usize;
        let mut order: Vec<_> =
            values.iter().enumerate().map(|(member, &value)| (level(member, cell), value, member)).collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let masses = levels.sums(&shares[cell]);
        for alike in order.chunk_by(|a, b| a.0 == b.0) {
            let (below, width): (f64, _) =
                (masses[..alike[0].0].iter().sum(), masses[alike[0].0] / alike.len() as f64);
            for (rank, &(_, _, member)) in alike.iter().enumerate() {
                values[member] = normal::quantile(below + width * (rank as f64 + rounding)) as f32;
            }
        }
        Ok(())
    })?;
    Ok(values)
}

/// `[cell][member]`: new fields, which owe nothing to the members.
pub fn draw(
    correlation: &Correlation,
    cells: usize,
    size: usize,
    random: &mut Stream,
    control: &Control,
) -> Result<Vec<f32>> {
    let roots: Vec<f64> = correlation.spectrum.iter().map(|power| power.sqrt()).collect();
    in_pairs(cells, size, |_| {
        let mut noise = || normal::quantile(random.random());
        correlation.fourier.convolve(
            roots.iter().map(|_| Complex64::new(noise(), noise())).collect(),
            &roots,
            control,
        )
    })
}

/// Collects fields that come two members at a time, as real and imaginary parts.
fn in_pairs(
    cells: usize,
    size: usize,
    mut fields: impl FnMut([usize; 2]) -> Result<Vec<Complex64>>,
) -> Result<Vec<f32>> {
    let mut values = vec![0.0; cells * size];
    for pair in (0..size).step_by(2).map(|first| [first, (first + 1).min(size - 1)]) {
        for (values, value) in values.chunks_exact_mut(size).zip(fields(pair)?) {
            (values[pair[0]], values[pair[1]]) = (value.re as f32, value.im as f32);
        }
    }
    Ok(values)
}
