//! Drops extremes that are non-negative combinations of the others.
//!
//! A combination must match in every entry relative to that entry's own size, because later factors
//! may make the smallest entry the only one that counts. When in doubt, an extreme is kept.

use std::collections::HashSet;

use boundwise_core::logspace::LOG_ZERO;

use super::meter::Meter;
use boundwise_core::Stop;

/// A relative difference that counts as rounding.
pub(super) const MATCH: f64 = 2e-14;
/// In larger tables few extremes lie inside the hull, and finding them costs more than it saves.
const LARGEST_SEARCHED: usize = 9;
const MOST_SEARCHED: usize = 1024;

/// Keeps the extremes whose flag is set.
pub(super) fn retain(extremes: &mut Vec<f64>, size: usize, keep: &[bool]) {
    let mut end = 0;
    for index in (0..keep.len()).filter(|&index| keep[index]) {
        extremes.copy_within(index * size..(index + 1) * size, end);
        end += size;
    }
    extremes.truncate(end);
}

/// Takes extremes as logarithms, each with a largest entry of one.
pub(super) fn prune(extremes: &mut Vec<f64>, size: usize, meter: &mut Meter) -> Result<(), Stop> {
    if extremes.len() <= size {
        return Ok(());
    }
    if size == 2 {
        let by_odds = |a: &&[f64], b: &&[f64]| (a[0] - a[1]).total_cmp(&(b[0] - b[1]));
        let ends = [extremes.chunks_exact(2).min_by(by_odds), extremes.chunks_exact(2).max_by(by_odds)];
        let ends: Vec<&[f64]> = ends.into_iter().flatten().collect();
        *extremes = if ends[0] == ends[1] { ends[0].to_vec() } else { ends.concat() };
        return Ok(());
    }
    let mut met = HashSet::new();
    let rounded =
        |extreme: &[f64]| extreme.iter().map(|log| (log / MATCH).round().to_bits()).collect::<Vec<_>>();
    let is_first: Vec<bool> =
        extremes.chunks_exact(size).map(|extreme| met.insert(rounded(extreme))).collect();
    meter.spend(extremes.len())?;
    retain(extremes, size, &is_first);

    let count = extremes.len() / size;
    if size > LARGEST_SEARCHED || count <= size || count > MOST_SEARCHED {
        return Ok(());
    }
    let plain: Vec<f64> = extremes.iter().map(|log| log.exp()).collect();
    // Plain arithmetic cannot speak for an extreme with an entry near the limit of underflow.
    let is_plain = |extreme: &[f64]| extreme.iter().all(|&log| log == LOG_ZERO || log > -300.0);
    let usable: Vec<bool> = extremes.chunks_exact(size).map(is_plain).collect();
    let mut keep = vec![true; count];
    let mut columns = Vec::new();
    for candidate in (0..count).filter(|&candidate| usable[candidate]) {
        let target = &plain[candidate * size..][..size];
        columns.clear();
        for (index, other) in plain.chunks_exact(size).enumerate() {
            let fits = || other.iter().zip(target).all(|(&other, &own)| own > 0.0 || other == 0.0);
            if index != candidate && keep[index] && usable[index] && fits() {
                let start = columns.len();
                columns
                    .extend(other.iter().zip(target).filter(|(_, own)| **own > 0.0).map(|(a, own)| a / own));
                let total: f64 = columns[start..].iter().sum();
                columns[start..].iter_mut().for_each(|entry| *entry /= total);
            }
        }
        keep[candidate] = !reaches_ones(&columns, target.iter().filter(|&&own| own > 0.0).count());
        meter.spend(columns.len() * size / 4)?;
    }
    retain(extremes, size, &keep);
    Ok(())
}

/// Whether a non-negative combination of the columns is a vector of ones.
///
/// This is the first phase of the revised simplex method. Its answer is checked against the columns,
/// so rounding can only make it say no.
fn reaches_ones(columns: &[f64], rows: usize) -> bool {
    const N: usize = LARGEST_SEARCHED;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    // Each row starts with an artificial variable, which must be driven to zero.
    let mut basis: [Option<&[f64]>; N] = [None; N];
    let mut amounts = [1.0; N];
    let mut inverse: [[f64; N]; N] = std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j)));
    for _ in 0..4 * rows {
        let artificial = || (0..rows).filter(|&row| basis[row].is_none());
        let prices: [f64; N] = std::array::from_fn(|j| artificial().map(|row| inverse[row][j]).sum());
        let gains = columns.chunks_exact(rows).map(|column| (dot(column, &prices), column));
        let Some((_, entering)) = gains.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 > 1e-12)
        else {
            break;
        };
        let rates: [f64; N] = std::array::from_fn(|row| dot(entering, &inverse[row]));
        let reach = |row: &usize| amounts[*row] / rates[*row];
        let blocking = (0..rows).filter(|&row| rates[row] > 1e-13);
        let Some(pivot) = blocking.min_by(|a, b| reach(a).total_cmp(&reach(b))) else { break };
        let (step, scaled) = (reach(&pivot), inverse[pivot].map(|entry| entry / rates[pivot]));
        for row in 0..rows {
            amounts[row] = (amounts[row] - step * rates[row]).max(0.0);
            inverse[row].iter_mut().zip(scaled).for_each(|(entry, scaled)| *entry -= rates[row] * scaled);
        }
        (basis[pivot], amounts[pivot], inverse[pivot]) = (Some(entering), step, scaled);
    }
    (0..rows).all(|row| {
        let terms = basis.iter().zip(amounts).filter_map(|(column, amount)| Some((*column)?[row] * amount));
        (terms.sum::<f64>() - 1.0).abs() <= MATCH
    })
}

#[cfg(test)]
mod tests {
    use boundwise_core::Control;

    use super::*;

    fn pruned(points: &[[f64; 3]]) -> usize {
        let rescaled = |point: &[f64; 3]| point.map(|p| (p / point.iter().copied().fold(0.0, f64::max)).ln());
        let mut extremes: Vec<f64> = points.iter().flat_map(rescaled).collect();
        prune(&mut extremes, 3, &mut Meter::new(&Control::unlimited(), 1, u64::MAX)).unwrap();
        extremes.len() / 3
    }

    #[test]
    fn inner_points_and_repeats_go_and_corners_stay() {
        let square = [[1.0, 1.0, 1.0], [1.0, 3.0, 1.0], [1.0, 1.0, 3.0], [1.0, 3.0, 3.0]];
        let inner = [[1.0, 2.0, 2.5], [2.0, 2.0, 2.0], [1.0, 1.5, 1.25]];
        assert_eq!(pruned(&[&inner[..], &square[..]].concat()), 4);
    }

    #[test]
    fn a_tiny_entry_keeps_its_extreme() {
        assert_eq!(pruned(&[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.0, 1e-40], [1.0, 1.0, 1e-41]]), 3);
    }
}
