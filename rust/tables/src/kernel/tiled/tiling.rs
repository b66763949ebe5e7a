//! Chooses which variables of a chain fill the lanes and which are sliced, and counts the cost.

use std::cmp::Reverse;

use super::rows::LANES;
use crate::table::joint_states;
use boundwise_model::Variable;

/// Counted work: to set up a stage, for an entry of its product, and to read or write a table's entry.
pub const STAGE_WORK: f64 = 4000.0;
pub const ENTRY_WORK: f64 = 0.08;
pub const READ_WORK: f64 = 1.8;
pub const WRITE_WORK: f64 = 1.8;
/// How much slower products are in logarithms.
const LOG_SLOWNESS: f64 = 8.0;

/// The largest logarithm, of either sign, that a plain number may have.
pub(super) const MOST_LOG: f64 = 700.0;

/// Slicing ends once a tile works on no more rows than this, which fit a second-level cache.
const WANTED_ROWS: f64 = 512.0;
const LEAST_OUTPUTS: f64 = 16.0;
/// A table that more tiles than this would each read for themselves is read once for all.
const MOST_REREADS: f64 = 3.0;
/// The tiles whose buffers are counted as in use at one time.
pub(super) const BUSY_TILES: f64 = 8.0;

/// One elimination. Operands number the tables first, and then the stages.
#[derive(Debug, Clone)]
pub struct Stage {
    pub operands: Vec<usize>,
    pub keep: Vec<Variable>,
    pub summed: Vec<Variable>,
}

#[derive(Debug, Clone, Default)]
pub struct Tiling {
    pub(super) sliced: Vec<Variable>,
    pub(super) lanes: Vec<Variable>,
    /// Counted work, and memory beside the tables and the result.
    pub work: f64,
    pub bytes: f64,
    pub(super) tile_bytes: f64,
}

impl Tiling {
    /// For tables of these scopes. Every stage must keep some variable that the last one keeps, and
    /// the last one lists first those that will stay the longest. `ranges` is a guess at the total of
    /// the tables' ranges, which only affects the count of work.
    pub fn new(states: &[usize], scopes: &[Vec<Variable>], stages: &[Stage], ranges: f64) -> Self {
        let mut common = stages[stages.len() - 1].keep.clone();
        common.retain(|variable| stages.iter().all(|stage| stage.keep.contains(variable)));
        let sizes = |stage: &Stage| (joint_states(states, &stage.keep), joint_states(states, &stage.summed));
        let chain = Chain { states, scopes, stages, sizes: stages.iter().map(sizes).collect() };
        let mut tiling = Self { lanes: chain.choose_lanes(&common), ..Self::default() };
        common.retain(|variable| !tiling.lanes.contains(variable));
        chain.slice(&mut tiling, common);
        let padded = padded(chain.size(&tiling.lanes));
        let tiles = chain.size(&tiling.sliced);
        tiling.tile_bytes = 12.0 * LANES as f64 * chain.rows(&tiling);
        tiling.bytes = BUSY_TILES.min(tiles) * tiling.tile_bytes;
        let slowness = if ranges > 2.0 * MOST_LOG { LOG_SLOWNESS } else { 1.0 };
        tiling.work = slowness * chain.product_work(&tiling.lanes)
            + WRITE_WORK * chain.size(&stages[stages.len() - 1].keep);
        for scope in scopes {
            let is_copied = !tiling.fills_lanes(scope) || tiling.shares(states, scope);
            let read = match is_copied {
                true => chain.spread(&tiling.lanes, scope),
                false => tiles * padded * chain.size(&tiling.inner(scope)),
            };
            tiling.work += READ_WORK * read;
            tiling.bytes += if is_copied { 8.0 * read } else { 0.0 };
        }
        tiling
    }

    /// The variables of a scope that number the rows of a tile.
    pub(super) fn inner(&self, scope: &[Variable]) -> Vec<Variable> {
        scope.iter().copied().filter(|variable| self.is_inner(variable)).collect()
    }

    fn is_inner(&self, variable: &Variable) -> bool {
        !self.sliced.contains(variable) && !self.lanes.contains(variable)
    }

    pub(super) fn fills_lanes(&self, scope: &[Variable]) -> bool {
        self.lanes.iter().any(|variable| scope.contains(variable))
    }

    /// Whether a table's rows are made once for all tiles.
    pub(super) fn shares(&self, states: &[usize], scope: &[Variable]) -> bool {
        let lacked = self.sliced.iter().filter(|variable| !scope.contains(variable));
        lacked.map(|&variable| states[variable] as f64).product::<f64>() > MOST_REREADS
    }
}

fn padded(lanes: f64) -> f64 {
    (lanes / LANES as f64).ceil() * LANES as f64
}

struct Chain<'a> {
    states: &'a [usize],
    scopes: &'a [Vec<Variable>],
    stages: &'a [Stage],
    /// The outputs and the summed states of each stage.
    sizes: Vec<(f64, f64)>,
}

impl Chain<'_> {
    fn size(&self, scope: &[Variable]) -> f64 {
        joint_states(self.states, scope)
    }

    /// The rows that one tile works on: those of the tables, and of two messages.
    fn rows(&self, tiling: &Tiling) -> f64 {
        let rows = |scope: &Vec<Variable>| {
            let inner = scope.iter().filter(|variable| tiling.is_inner(variable));
            let size: f64 = inner.map(|&variable| self.states[variable] as f64).product();
            if tiling.fills_lanes(scope) { size } else { size / LANES as f64 }
        };
        let message = self.stages.iter().map(|stage| rows(&stage.keep)).fold(0.0, f64::max);
        self.scopes.iter().map(rows).sum::<f64>() + message * self.stages.len().min(2) as f64
    }

    /// Slices the variable that shrinks the tiles most, until they are small. It stops short of that
    /// where each row that a tile reads would then serve few outputs.
    fn slice(&self, tiling: &mut Tiling, mut free: Vec<Variable>) {
        while !free.is_empty() && self.rows(tiling) > WANTED_ROWS {
            let rows = self.rows(tiling);
            // A hundred if the rows shrink by the variable's states. Of equal ones, the first is taken.
            let gain = |(place, &variable): (usize, &Variable)| {
                tiling.sliced.push(variable);
                let share = (rows / self.rows(tiling)).ln() / (self.states[variable] as f64).ln();
                tiling.sliced.pop();
                ((100.0 * share).round() as u32, Reverse(place))
            };
            let Some((gain, Reverse(place))) = free.iter().enumerate().map(gain).max() else { break };
            let outputs = self.size(&free) / self.states[free[place]] as f64;
            if gain < 70 && outputs < LEAST_OUTPUTS {
                break;
            }
            tiling.sliced.push(free.remove(place));
        }
    }

    /// The entries of a table once it is spread over all lanes, if it has any of their variables.
    fn spread(&self, lanes: &[Variable], scope: &[Variable]) -> f64 {
        let own: f64 = lanes.iter().filter(|v| scope.contains(v)).map(|&v| self.states[v] as f64).product();
        self.size(scope) * if own > 1.0 { padded(self.size(lanes)) / own } else { 1.0 }
    }

    fn product_work(&self, lanes: &[Variable]) -> f64 {
        let fills = |table: usize| lanes.iter().any(|variable| self.scopes[table].contains(variable));
        self.work_with(self.size(lanes), fills)
    }

    /// The work of the products, given the lanes' joint states and which tables have any of their variables.
    fn work_with(&self, lanes: f64, fills: impl Fn(usize) -> bool) -> f64 {
        let mut work = 0.0;
        for (stage, (outputs, summed)) in self.stages.iter().zip(&self.sizes) {
            let vectors =
                stage.operands.iter().filter(|&&operand| operand >= self.scopes.len() || fills(operand));
            let loads = (stage.operands.len() + 2 * vectors.count()).saturating_sub(2) as f64 / 2.0;
            work += ENTRY_WORK * outputs * (loads * summed + 3.0);
        }
        STAGE_WORK * self.stages.len() as f64 + padded(lanes) / lanes * work
    }

    /// Grows a set of lanes from a few first variables, and takes the cheapest that it meets. Among
    /// equals it takes variables that go soon, so that the next chain reads whole cache lines.
    fn choose_lanes(&self, common: &[Variable]) -> Vec<Variable> {
        // A set of lanes has a bit for each place in `common`, which has fewer than 64 in any plan.
        let bits = |scope: &[Variable]| -> u64 {
            common
                .iter()
                .enumerate()
                .map(|(place, variable)| u64::from(scope.contains(variable)) << place)
                .sum()
        };
        let size = |mut set: u64| {
            let mut size = 1.0;
            while set != 0 {
                size *= self.states[common[set.trailing_zeros() as usize]] as f64;
                set &= set - 1;
            }
            size
        };
        let tables: Vec<(u64, f64)> =
            self.scopes.iter().map(|scope| (bits(scope), self.size(scope))).collect();
        let cost = |set: u64| {
            let lanes = size(set);
            let spread = |&(own, entries): &(u64, f64)| match own & set {
                0 => entries,
                own => entries * padded(lanes) / size(own),
            };
            let products = self.work_with(lanes, |table| tables[table].0 & set != 0);
            (READ_WORK * tables.iter().map(spread).sum::<f64>() + products) * (1.0 + 1e-3 * lanes.ln())
        };
        let mut best = (f64::INFINITY, Vec::new());
        for first in (0..common.len()).rev().step_by(common.len().div_ceil(4)) {
            let (mut grown, mut set, mut lanes) = (Some((cost(1 << first), first)), 0, Vec::new());
            while let Some((price, place)) = grown {
                set |= 1 << place;
                lanes.insert(0, common[place]);
                if price < best.0 {
                    best = (price, lanes.clone());
                }
                let others = (0..if size(set) < LANES as f64 { common.len() } else { 0 }).rev();
                let wider =
                    others.filter(|place| set >> place & 1 == 0).map(|place| (cost(set | 1 << place), place));
                grown = wider.min_by(|a, b| a.0.total_cmp(&b.0));
            }
        }
        best.1
    }
}
