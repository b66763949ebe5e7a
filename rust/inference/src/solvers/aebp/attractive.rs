//! Bounds on a marginal from two exact solves, where all couplings in a window attract.
//!
//! Among binary variables whose pairwise tables favour agreement, raising the weight of one variable's upper
//! state lowers the chance of no other's (Holley's inequality). So whatever lies outside the window, the
//! marginal is between those for which each table on its border pulls up, and down, as hard as it can.
//! Which state of a variable is the upper one is chosen to fit, so that repelling couplings do as well,
//! unless they frustrate each other.

use std::collections::{HashMap, HashSet};

use boundwise_core::logspace::LOG_ZERO;
use boundwise_model::{Factor, Model};

use super::source::Source;
use super::window::Window;

const LARGEST_TABLE: usize = 1 << 10;
/// A table whose coupling is weaker than this may pull either way, which the caller allows for.
pub const WEAKEST_COUPLING: f64 = 1e-13;

/// The window of `sites`, which are read and in breadth-first order, with its border pulling toward state 0
/// of the query and toward state 1. The query is variable 0 of each.
pub fn extreme_models<S: Source>(window: &Window<S>, sites: &[usize]) -> Option<[Model; 2]> {
    let numbers: HashMap<usize, usize> = sites.iter().copied().zip(0..).collect();
    // Whether state 0 of each variable is the upper one.
    let mut is_turned: Vec<Option<bool>> = vec![None; sites.len()];
    let (mut shared, mut borders, mut seen) = (Vec::new(), [Vec::new(), Vec::new()], HashSet::new());
    for (variable, &site) in sites.iter().enumerate() {
        let turned = *is_turned[variable].get_or_insert(false);
        if window.sites[site].states != 2 {
            return None;
        }
        for &factor in window.sites[site].factors.iter().filter(|&&factor| seen.insert(factor)) {
            let (scope, logs) = (&window.factors[factor].1, window.table(factor, LARGEST_TABLE)?);
            let inside: Vec<usize> = scope.iter().filter_map(|site| numbers.get(site).copied()).collect();
            match (&inside[..], &logs[..]) {
                ([_], _) => {
                    let later = scope.iter().rev().take_while(|&&other| other != site);
                    let stride = later.map(|&other| window.sites[other].states).product();
                    let mut pulls = extreme_pulls(&logs, stride)?;
                    pulls.rotate_left(usize::from(turned));
                    for (border, pull) in borders.iter_mut().zip(pulls) {
                        border.push(Factor::logs(&inside[..], &pull[..]));
                    }
                }
                (&[first, second], &[a, b, c, d]) if scope.len() == 2 => {
                    let (agree, differ) = (a + d, b + c);
                    let other = &mut is_turned[first + second - variable];
                    let fitting = turned != (differ > agree);
                    if (agree - differ).abs() > WEAKEST_COUPLING && *other.get_or_insert(fitting) != fitting {
                        return None;
                    }
                    shared.push(Factor::logs(inside, logs));
                }
                _ => return None,
            }
        }
    }
    let [down, up] =
        borders.map(|border| Model::new(vec![2; sites.len()], [&shared[..], &border].concat()).ok());
    Some([down?, up?])
}

/// Of a table's rows along a binary axis, the one that favours state 0 most, and the one for state 1.
fn extreme_pulls(logs: &[f64], stride: usize) -> Option<[[f64; 2]; 2]> {
    let firsts = (0..logs.len()).filter(|entry| (entry / stride).is_multiple_of(2));
    let rows = firsts.map(|first| [logs[first], logs[first + stride]]).filter(|row| *row != [LOG_ZERO; 2]);
    let by_odds = |a: &[f64; 2], b: &[f64; 2]| (a[1] - a[0]).total_cmp(&(b[1] - b[0]));
    Some([rows.clone().min_by(by_odds)?, rows.max_by(by_odds)?])
}
