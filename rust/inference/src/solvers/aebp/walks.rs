//! Bounds on a marginal from the tree of self-avoiding walks (Weitz 2006; Gamarnik and Katz 2012).
//!
//! The ratio of the weights of two states of a variable is a product with one term for each of its factors:
//! give each factor its own copy of the variable, and move the copies from one state to the other in turn.
//! Each term needs the marginal of that factor's other variables, in the model without the factor and with
//! the other copies fixed, and that is the same problem again. Where the walk is cut off, any marginal is
//! allowed. It holds for any couplings, takes next to no memory, and narrows for as long as influence
//! fades faster than the walks branch.
//!
//! Every bound is of the form `lower × total ≤ weight ≤ upper × total`, so it also holds where fixing the
//! copies leaves no weight at all.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use smallvec::{SmallVec, smallvec};

use super::source::Source;
use super::window::Window;
use crate::prepare::query::Intervals;

/// A walk ends at a variable with more states, at one with a larger table, and at this depth.
const MOST_STATES: usize = 8;
const LARGEST_TABLE: usize = 64;
const MOST_DEPTH: usize = 150;
/// Plain numbers are used. No table spans more nats than this, and smaller bounds than `TINY` are widened to
/// 0 or to `TINY`, so that nothing underflows.
const WIDEST_RANGE: f64 = 200.0;
const TINY: f64 = 1e-60;
/// The relative error of a term: a sum of up to 64 products, of entries whose logarithms are up to 200.
const ROUNDING: f64 = 1e-12;
/// The share of an influence that a table is taken to pass on, at most. It only decides where walks end.
const MOST_PASSED: f64 = 0.8;
/// Counted work, in rough nanoseconds, for one term.
const TERM_WORK: f64 = 60.0;
const TERMS_BETWEEN_CHECKS: u64 = 1 << 12;

/// A lower and an upper bound.
type Range = [f64; 2];
type Ranges = SmallVec<[Range; 4]>;

/// A factor's copy of one variable.
#[derive(Clone, Copy)]
struct Slot {
    site: usize,
    states: usize,
    stride: usize,
    fixed: Option<usize>,
}

struct Link {
    copies: SmallVec<[Slot; 2]>,
    /// The entries, relative to the largest. It is empty if walks cannot pass.
    values: SmallVec<[f64; 4]>,
    passed: f64,
    is_removed: bool,
}

pub struct Walks<'a, S> {
    window: &'a mut Window<S>,
    control: &'a Control,
    links: Vec<Link>,
    /// A walk ends once its influence is below this.
    least: f64,
    terms: u64,
    most_terms: u64,
}

impl<'a, S: Source> Walks<'a, S> {
    /// It fails with [`Stop::Work`] past `work`.
    pub fn new(window: &'a mut Window<S>, least: f64, work: f64, control: &'a Control) -> Self {
        Self { window, control, links: Vec::new(), least, terms: 0, most_terms: (work / TERM_WORK) as u64 }
    }

    pub fn work(&self) -> f64 {
        TERM_WORK * self.terms as f64
    }

    /// Bounds on the marginal of the query. It can be called once.
    pub fn bounds(&mut self) -> Result<Intervals, Stop> {
        let (lower, upper) =
            self.marginal(0, 1.0, 0)?.into_iter().map(|[lower, upper]| (lower, upper)).unzip();
        Ok(Intervals { lower, upper })
    }

    /// Reads a site, and says whether walks can go on from it.
    fn enter(&mut self, site: usize) -> Result<bool, Stop> {
        self.window.read(site)?;
        while self.links.len() < self.window.factors.len() {
            self.links.push(self.link(self.links.len()));
        }
        let own = &self.window.sites[site];
        Ok(own.states <= MOST_STATES
            && own.factors.iter().all(|&factor| !self.links[factor].values.is_empty()))
    }

    fn link(&self, factor: usize) -> Link {
        let logs = self.window.table(factor, LARGEST_TABLE).unwrap_or_default();
        let finite = || logs.iter().copied().filter(|&log| log > LOG_ZERO);
        let (peak, floor) = (finite().fold(LOG_ZERO, f64::max), finite().fold(f64::INFINITY, f64::min));
        if !(0.0..=WIDEST_RANGE).contains(&(peak - floor)) {
            return Link { copies: smallvec![], values: smallvec![], passed: 0.0, is_removed: false };
        }
        let mut stride = logs.len();
        let copy = |&site: &usize| {
            let states = self.window.sites[site].states;
            stride /= states;
            Slot { site, states, stride, fixed: None }
        };
        // Birkhoff's coefficient of contraction, or for larger tables a bound on it.
        let contrast = match logs[..] {
            [a, b, c, d] => ((a + d) - (b + c)).abs(),
            _ => 2.0 * (peak - logs.iter().copied().fold(peak, f64::min)),
        };
        Link {
            copies: self.window.factors[factor].1.iter().map(copy).collect(),
            values: logs.iter().map(|log| (log - peak).exp()).collect(),
            passed: (contrast / 4.0).tanh().min(MOST_PASSED),
            is_removed: false,
        }
    }

    /// Fixes or frees the copies of a site in all its factors.
    fn fix(&mut self, site: usize, state: Option<usize>) {
        for &factor in &self.window.sites[site].factors {
            self.links[factor].fix(site, state);
        }
    }

    /// Bounds on the marginal of a site whose copies are free, in the model as it stands.
    fn marginal(&mut self, site: usize, influence: f64, depth: usize) -> Result<Ranges, Stop> {
        let states = self.window.sites[site].states;
        if depth >= MOST_DEPTH || !self.enter(site)? {
            return Ok(smallvec![[0.0, 1.0]; states]);
        }
        // For each state, the weight of all states over its own.
        let mut totals: Ranges = smallvec![[1.0, 1.0]; states];
        for (from, to) in (0..states).flat_map(|from| (0..from).map(move |to| (from, to))) {
            self.fix(site, Some(from));
            let [mut lower, mut upper] = [1.0, 1.0];
            for place in 0..self.window.sites[site].factors.len() {
                let factor = self.window.sites[site].factors[place];
                if !self.links[factor].is_removed {
                    let term = self.term(factor, site, [from, to], influence, depth)?;
                    [lower, upper] = widened(lower * term[0], upper * term[1]);
                    self.links[factor].fix(site, Some(to));
                }
            }
            totals[to] = [totals[to][0] + lower, totals[to][1] + upper];
            totals[from] = [totals[from][0] + 1.0 / upper, totals[from][1] + 1.0 / lower];
        }
        self.fix(site, None);
        let share =
            |[least, most]: Range| widened((1.0 - ROUNDING) / most, ((1.0 + ROUNDING) / least).min(1.0));
        Ok(totals.into_iter().map(share).collect())
    }

    /// Bounds on the model's weight with the factor's copy of `site` in the first of two states, over its
    /// weight with that copy in the second.
    fn term(
        &mut self,
        factor: usize,
        site: usize,
        states: [usize; 2],
        influence: f64,
        depth: usize,
    ) -> Result<Range, Stop> {
        self.terms += 1;
        if self.terms.is_multiple_of(TERMS_BETWEEN_CHECKS) {
            self.control.check()?;
            if self.terms > self.most_terms {
                return Err(Stop::Work);
            }
        }
        let link = &mut self.links[factor];
        let (mut entry, mut stride, mut free) = (0, 0, SmallVec::<[Slot; 2]>::new());
        for copy in &link.copies {
            match copy.fixed {
                _ if copy.site == site => stride = copy.stride,
                Some(state) => entry += state * copy.stride,
                None => free.push(*copy),
            }
        }
        let influence = influence * link.passed / free.len().max(1) as f64;
        let mut rows = SmallVec::<[(usize, Range); 4]>::new();
        link.is_removed = true;
        self.joint(&free, (entry, [1.0, 1.0]), (influence, depth + 1), &mut rows)?;
        let link = &mut self.links[factor];
        link.is_removed = false;
        let row = |&(entry, chance): &(usize, Range)| {
            (states.map(|state| link.values[entry + state * stride]), chance)
        };
        Ok(ratio(rows.iter().map(row).filter(|(values, _)| *values != [0.0; 2]).collect()))
    }

    /// Adds, for each joint state of the `free` copies, its entry and bounds on its chance, by the chain rule.
    fn joint(
        &mut self,
        free: &[Slot],
        (entry, chance): (usize, Range),
        (influence, depth): (f64, usize),
        rows: &mut SmallVec<[(usize, Range); 4]>,
    ) -> Result<(), Stop> {
        let Some((copy, later)) = free.split_first() else {
            rows.push((entry, chance));
            return Ok(());
        };
        let goes_on = influence >= self.least;
        let own = if goes_on {
            self.marginal(copy.site, influence, depth)?
        } else {
            smallvec![[0.0, 1.0]; copy.states]
        };
        // A site can be fixed only in factors that are known, and without that nothing is known of later ones.
        let fixes = goes_on && !later.is_empty() && self.window.sites[copy.site].is_read;
        for (state, [lower, upper]) in own.into_iter().enumerate() {
            if fixes {
                self.fix(copy.site, Some(state));
            }
            let row = (entry + state * copy.stride, widened(chance[0] * lower, chance[1] * upper));
            self.joint(later, row, (if fixes { influence } else { 0.0 }, depth), rows)?;
        }
        if fixes {
            self.fix(copy.site, None);
        }
        Ok(())
    }
}

impl Link {
    fn fix(&mut self, site: usize, state: Option<usize>) {
        self.copies.iter_mut().filter(|copy| copy.site == site).for_each(|copy| copy.fixed = state);
    }
}

/// Keeps a lower bound finite and an upper one positive, so that no product of them is NaN.
fn widened(lower: f64, upper: f64) -> Range {
    [if lower < TINY { 0.0 } else { lower.min(1.0 / TINY) }, upper.max(TINY)]
}

/// The range of Σ aᵢ pᵢ / Σ bᵢ pᵢ, for rows `([aᵢ, bᵢ], the range of pᵢ)`. At either end, the rows on one
/// side of some ratio aᵢ / bᵢ have their largest chance, and the others their smallest.
fn ratio(mut rows: SmallVec<[(Range, Range); 4]>) -> Range {
    rows.sort_unstable_by(|(a, _), (b, _)| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let [mut least, mut most] = [f64::NAN; 2];
    for cut in 0..rows.len() {
        let mut sums = [0.0; 4];
        for (place, ([a, b], chance)) in rows.iter().enumerate() {
            let (low, high) = (chance[usize::from(place <= cut)], chance[usize::from(place >= cut)]);
            sums = [sums[0] + a * low, sums[1] + b * low, sums[2] + a * high, sums[3] + b * high];
        }
        (least, most) = (least.min(sums[0] / sums[1]), most.max(sums[2] / sums[3]));
    }
    if rows.is_empty() {
        [0.0, f64::INFINITY]
    } else {
        widened(least * (1.0 - ROUNDING), most * (1.0 + ROUNDING))
    }
}
