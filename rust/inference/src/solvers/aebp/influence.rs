//! How far one variable of a factor can move another. This only decides what is expanded next, so it
//! is a rough figure: no bound depends on it.

use super::extremes::Bound;
use crate::prepare::query::normalised;

/// Nothing is rated lower, so that every open variable gets its turn.
const LEAST: f64 = 1e-4;
/// Rating reads a table once for each axis without looking at the clock, so larger ones are not rated.
const LARGEST_RATED: usize = 1 << 17;

/// For each axis of a factor, the share of a change in it that reaches the `target` axis.
///
/// The states of the other variables are weighted by the upper bounds on their messages. So an "or"
/// gate with one input that is known to be likely passes on little from the others.
pub(super) fn gains(table: &Bound, target: usize, ceilings: &[Option<&[f64]>]) -> Vec<f64> {
    if table.size() > LARGEST_RATED {
        return vec![1.0; table.axes.len()];
    }
    let mut weights = normalised(&table.guess);
    for (axis, ceiling) in ceilings.iter().enumerate() {
        let Some(ceiling) = ceiling else { continue };
        for (row, weights) in weights.chunks_exact_mut(table.stride(axis)).enumerate() {
            weights.iter_mut().for_each(|weight| *weight *= ceiling[row % ceiling.len()] + LEAST);
        }
    }
    let total: f64 = weights.iter().sum();
    let (states, stride) = (table.axes[target].states, table.stride(target));
    let gain = |axis: usize| {
        let (inputs, step) = (table.axes[axis].states, table.stride(axis));
        let (mut slice, mut summed) = (vec![0.0; inputs * states], vec![0.0; inputs * states]);
        let mut mean = 0.0;
        for first in
            (0..weights.len()).filter(|first| first / stride % states == 0 && first / step % inputs == 0)
        {
            for (entry, (slice, summed)) in slice.iter_mut().zip(&mut summed).enumerate() {
                *slice = weights[first + entry / states * step + entry % states * stride];
                *summed += *slice;
            }
            mean += slice.iter().sum::<f64>() / total * spread(&mut slice, states);
        }
        // The variable may also act by changing what is believed of the others.
        spread(&mut summed, states).max(mean).clamp(LEAST, 1.0)
    };
    (0..table.axes.len()).map(|axis| if axis == target { 0.0 } else { gain(axis) }).collect()
}

/// About the largest total variation between the rows, once they are normalised.
fn spread(rows: &mut [f64], states: usize) -> f64 {
    for row in rows.chunks_exact_mut(states) {
        let mass: f64 = row.iter().sum();
        // A row without mass turns to NaN, which `min` and `max` pass over.
        row.iter_mut().for_each(|entry| *entry /= mass);
    }
    let range = |state: usize| {
        let column = rows[state..].iter().step_by(states).copied();
        (column.clone().fold(0.0, f64::max) - column.fold(1.0, f64::min)).max(0.0)
    };
    ((0..states).map(range).sum::<f64>() / 2.0).min(1.0)
}
