//! Cuts the levels of the regions into bands, which passes can go through side by side.
//!
//! News takes a pass to cross from one band to the next, so the bound falls more slowly with each cut. Bands are
//! therefore thick, end where the links are small, and are only made where the levels have little to share out.

use std::ops::Range;

use super::graph::Region;

/// The regions for each band. Half of the bands work at a time, so a few would gain less than they lose.
const BAND_REGIONS: f64 = 400.0;
const BANDS: Range<f64> = 8.0..32.0;
/// Levels that keep so many threads busy need no bands.
const WIDE_LEVELS: f64 = 4.0;
/// A band may have so many times more or less work than its share, if that gives it a better end.
const SLACK: f64 = 1.6;

/// What lies at the upper edge of a level.
#[derive(Clone, Copy, Default)]
struct Edge {
    work_below: f64,
    /// The entries of the links across it, and the last level that they reach.
    entries: f64,
    reach: usize,
}

/// The levels of each band. A link stays within its band, or leads to the next.
///
/// `levels` has the end and the work of each, and `path` is the total work of the largest region of each.
pub fn bands(regions: &[Region], levels: &[(usize, f64)], path: f64) -> Vec<Range<usize>> {
    let (count, work) =
        (regions.len() as f64 / BAND_REGIONS, levels.iter().map(|level| level.1).sum::<f64>());
    if count < BANDS.start || work >= WIDE_LEVELS * path {
        return Vec::new();
    }
    let (edges, share) = (edges(regions, levels), work / count.min(BANDS.end));
    let (mut bands, mut first) = (Vec::new(), 0);
    while first < levels.len() {
        let below = first.checked_sub(1).map_or(Edge::default(), |level| edges[level]);
        let after = |work: f64| {
            let level = edges.partition_point(|edge| edge.work_below < below.work_below + work);
            level.max(below.reach).clamp(first, levels.len() - 1)
        };
        let ends = after(share / SLACK)..=after(share * SLACK);
        let last =
            ends.min_by(|&a, &b| edges[a].entries.total_cmp(&edges[b].entries)).expect("there is an end");
        bands.push(first..last + 1);
        first = last + 1;
    }
    if (bands.len() as f64) < BANDS.start / 2.0 { Vec::new() } else { bands }
}

fn edges(regions: &[Region], levels: &[(usize, f64)]) -> Vec<Edge> {
    let (mut arriving, mut edge, mut start) = (vec![0.0; levels.len()], Edge::default(), 0);
    let next = |(level, &(end, work)): (usize, &(usize, f64))| {
        for link in regions[start..end].iter().flat_map(|region| &region.links) {
            let top = levels.partition_point(|other| other.0 <= link.parent as usize);
            arriving[top] += f64::from(link.size);
            (edge.entries, edge.reach) = (edge.entries + f64::from(link.size), edge.reach.max(top));
        }
        (start, edge.work_below, edge.entries) =
            (end, edge.work_below + work, edge.entries - arriving[level]);
        edge
    };
    levels.iter().enumerate().map(next).collect()
}
