//! The model relative to its mini-bucket bound U: what search and sampling walk through.
//!
//! f(x) = U Π r(x_k | earlier states), with Σ r ≤ 1 over the states of each level (Lou, Dechter and
//! Ihler, Eq. 6). The sum is one unless the level is lossy, that is, its bucket was split. So only
//! lossy levels and those that they depend on are kept: the others are summed exactly.

mod lookup;

use std::convert::Infallible;
use std::sync::Arc;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, threads};

use crate::prepare::network::{Network, Role};
use crate::solvers::mini_buckets::MiniBuckets;
use boundwise_model::Variable;
use boundwise_tables::table::{Scale, TABLE_BYTES, Table};
use lookup::{Location, pack};
pub use lookup::{Lookup, Slot};

/// The counted work of making a [`Lookup`].
const LOOKUP_WORK: f64 = 300.0;

/// How the mini-buckets of a lossy level make one distribution to draw from.
#[derive(Clone, Copy, PartialEq)]
pub enum Combination {
    /// The weighted mean of their beliefs (Eq. 7).
    Mixture,
    /// r itself, normalised. It is cheaper, and never draws a state that any of them rules out.
    Product,
}

/// A factor of r: e^constant times the terms, over the divisors.
#[derive(Default)]
pub struct Part {
    pub terms: Vec<Lookup>,
    pub divisors: Vec<Lookup>,
    pub constant: f64,
    pub weight: f64,
}

pub struct Level {
    pub variable: Variable,
    pub states: usize,
    pub slot: Slot,
    /// The last level that reads its state.
    pub last_read: usize,
    /// One, or for a mixture one for each mini-bucket.
    pub parts: Vec<Part>,
    pub lossy: bool,
    /// Counted work for one particle.
    pub work: f64,
}

pub struct Proposal {
    network: Arc<Network>,
    tables: Vec<Option<Table>>,
    /// In the reverse of the elimination order.
    pub levels: Vec<Level>,
    pub columns: usize,
    /// The order of elimination, along which the variables without a level are cheap to solve.
    pub sequence: Vec<Variable>,
    bound: Scale,
}

impl Proposal {
    /// From an upper bound. A mixture needs all tables attached. Variables whose role is to be kept get
    /// levels too, so that samples give their states.
    pub fn new(wmb: MiniBuckets, combination: Combination) -> Self {
        let weights: Vec<f64> = (0..wmb.messages.len()).map(|mini| wmb.weight(mini)).collect();
        let MiniBuckets { network, partition, messages, shifts, bound, .. } = wmb;
        let messages = messages.iter().map(|message| message.take()).collect();
        let mut needed: Vec<bool> = network.roles.iter().map(|&role| role == Role::Kept).collect();
        let mut readers = Vec::new();
        for (index, bucket) in partition.buckets.iter().enumerate().filter(|_| !bound.is_zero()) {
            if needed[bucket.variable] || bucket.minis.len() > 1 || !bucket.loose.is_empty() {
                let loose = bucket.loose.iter().flat_map(|&table| &network.tables[table].scope);
                let reads: Vec<Variable> = partition.minis[bucket.minis.clone()]
                    .iter()
                    .flat_map(|mini| &mini.scope)
                    .chain(loose)
                    .copied()
                    .collect();
                reads.iter().for_each(|&variable| needed[variable] = true);
                readers.push((index, reads));
            }
        }
        readers.reverse();
        let mut level_of = vec![usize::MAX; needed.len()];
        let (mut states, mut last_read) = (Vec::new(), Vec::new());
        for (level, (index, reads)) in readers.iter().enumerate() {
            let variable = partition.buckets[*index].variable;
            level_of[variable] = level;
            states.push(network.states[variable]);
            last_read.push(level);
            reads.iter().for_each(|&earlier| last_read[level_of[earlier]] = level);
        }
        let (slots, columns) = pack(&states, &last_read);

        let sequence = partition.buckets.iter().map(|bucket| bucket.variable).collect();
        let mut proposal = Self { network, sequence, tables: messages, levels: Vec::new(), columns, bound };
        let mut drafted = Vec::with_capacity(readers.len());
        for (level, (index, _)) in readers.into_iter().enumerate() {
            let bucket = &partition.buckets[index];
            let groups = shifts[index]
                .iter()
                .map(|group| Vec::from_iter(group.iter().filter_map(|shift| shift.take())));
            let mut drafts: Vec<Draft> = Vec::new();
            for mini in bucket.minis.clone() {
                if combination == Combination::Mixture || drafts.is_empty() {
                    drafts.push(Draft { weight: weights[mini], ..Draft::default() });
                }
                let last = drafts.len() - 1;
                drafts[last]
                    .terms
                    .extend(partition.minis[mini].tables.iter().map(|&table| Location::Network(table)));
                drafts[last]
                    .terms
                    .extend(partition.minis[mini].children.iter().map(|&child| Location::Own(child)));
                drafts[last].divisors.push(Location::Own(mini));
            }
            drafts[0].terms.extend(bucket.loose.iter().map(|&table| Location::Network(table)));
            for (group, mut tables) in bucket.groups.iter().zip(groups) {
                if combination == Combination::Mixture {
                    for (mini, table) in group.members.iter().zip(tables) {
                        drafts[mini - bucket.minis.start].terms.push(proposal.own(table));
                    }
                } else if let Some(mut closing) = tables.pop() {
                    // The shifts cancel, but for this peak and their zeros.
                    drafts[0].constant -= closing.peak();
                    if closing.has_zeros() {
                        closing
                            .values
                            .iter_mut()
                            .for_each(|log| *log = if *log > LOG_ZERO { 0.0 } else { LOG_ZERO });
                        drafts[0].terms.push(proposal.own(Table::new(closing.scope, closing.values)));
                    }
                }
            }
            drafted.push((level, bucket, drafts));
        }
        let lookups = |(_, _, drafts): &(usize, _, Vec<Draft>)| {
            LOOKUP_WORK
                * drafts.iter().map(|draft| draft.terms.len() + draft.divisors.len()).sum::<usize>() as f64
        };
        let Ok(levels) = threads::try_map_sized(drafted, lookups, |(level, bucket, drafts)| {
            let parts: Vec<Part> =
                drafts.into_iter().map(|draft| proposal.part(draft, level, &level_of, &slots)).collect();
            let lossy = bucket.minis.len() > 1 || !bucket.loose.is_empty();
            let work = proposal.work(&parts, states[level] as f64);
            let (variable, states, slot) = (bucket.variable, states[level], slots[level]);
            Ok::<_, Infallible>(Level {
                variable,
                states,
                slot,
                last_read: last_read[level],
                parts,
                lossy,
                work,
            })
        });
        proposal.levels = levels;
        proposal.drop_unread();
        proposal
    }

    fn own(&mut self, table: Table) -> Location {
        self.tables.push(Some(table));
        Location::Own(self.tables.len() - 1)
    }

    fn table(&self, source: Location) -> &Table {
        match source {
            Location::Network(index) => &self.network.tables[index],
            Location::Own(index) => self.tables[index].as_ref().expect("tables that are read are kept"),
        }
    }

    fn part(&self, draft: Draft, level: usize, level_of: &[usize], slots: &[Slot]) -> Part {
        let lookup = |&source: &Location| {
            let table = self.table(source);
            let axes = table
                .scope
                .iter()
                .map(|&variable| level_of[variable])
                .zip(table.strides(&self.network.states));
            Lookup::new(source, level, axes, slots)
        };
        Part {
            terms: draft.terms.iter().map(lookup).collect(),
            divisors: draft.divisors.iter().map(lookup).collect(),
            constant: draft.constant
                - draft.terms.iter().map(|&source| self.table(source).peak()).sum::<f64>(),
            weight: draft.weight,
        }
    }

    fn work(&self, parts: &[Part], states: f64) -> f64 {
        let read = |lookup: &Lookup| {
            let miss = if self.values(lookup).len() > 1 << 17 { 3.0 } else { 0.0 };
            lookup.work() + miss + 0.7 * if lookup.stride == 0 { 1.0 } else { states }
        };
        let reads: f64 =
            parts.iter().flat_map(|part| part.terms.iter().chain(&part.divisors)).map(read).sum();
        3.0 + 1.5 * states * parts.len() as f64 + reads
    }

    fn drop_unread(&mut self) {
        let mut read = vec![false; self.tables.len()];
        for part in self.levels.iter().flat_map(|level| &level.parts) {
            for lookup in part.terms.iter().chain(&part.divisors) {
                if let Location::Own(index) = lookup.source {
                    read[index] = true;
                }
            }
        }
        self.tables.iter_mut().zip(read).filter(|(_, read)| !read).for_each(|(table, _)| *table = None);
    }

    #[inline(always)]
    pub fn values(&self, lookup: &Lookup) -> &[f64] {
        self.table(lookup.source).values()
    }

    /// ln r for each state of a level, given a state for each earlier level that it reads.
    pub fn ratios(&self, level: usize, assignment: &[u32], logs: &mut Vec<f64>) {
        let level = &self.levels[level];
        let divisors = level.parts.iter().flat_map(|part| &part.divisors);
        let divisor: f64 = divisors.map(|lookup| self.values(lookup)[lookup.offset(assignment)]).sum();
        let constant: f64 = level.parts.iter().map(|part| part.constant).sum();
        logs.clear();
        logs.resize(level.states, if divisor > LOG_ZERO { constant - divisor } else { LOG_ZERO });
        for lookup in level.parts.iter().flat_map(|part| &part.terms) {
            let values = &self.values(lookup)[lookup.offset(assignment)..];
            logs.iter_mut().enumerate().for_each(|(state, log)| *log += values[state * lookup.stride]);
        }
    }

    /// ln U.
    pub fn bound(&self) -> f64 {
        self.bound.value()
    }

    /// A bound on the rounding in a logarithm of about this size that was summed over the levels.
    ///
    /// A path reads each message twice, as a term and as a divisor, and adds up the same entries as the
    /// kernels did, so it errs by at most four times the bound. Each level then adds one ε of the running sum.
    pub fn rounding(&self, log: f64) -> f64 {
        let size = if log.is_finite() { log.abs() } else { 0.0 };
        4.0 * (self.bound.rounding() + f64::EPSILON * (self.levels.len() + 8) as f64 * (size + 4.0))
    }

    /// Bounds on ln Z from bounds on ln(Z / U).
    pub fn absolute(&self, relative: Interval) -> Interval {
        let lower = relative.lower - self.rounding(relative.lower);
        Interval::point(self.bound())
            + Interval { lower, upper: relative.upper + self.rounding(relative.upper) }
    }

    /// Counted work for one path through all levels.
    pub fn path_work(&self) -> f64 {
        30.0 + self.levels.iter().map(|level| level.work).sum::<f64>()
    }

    pub fn bytes(&self) -> f64 {
        let tables =
            self.tables.iter().flatten().map(|table| 8.0 * table.values().len() as f64 + TABLE_BYTES);
        tables.sum::<f64>() + self.level_bytes()
    }

    /// The memory beside that of the tables.
    pub fn level_bytes(&self) -> f64 {
        let parts = self.levels.iter().flat_map(|level| &level.parts);
        let lookups = parts.flat_map(|part| part.terms.iter().chain(&part.divisors));
        (lookups.map(Lookup::bytes).sum::<usize>() + 400 * self.levels.len()) as f64
    }
}

/// A part before its lookups are worked out.
#[derive(Default)]
struct Draft {
    terms: Vec<Location>,
    divisors: Vec<Location>,
    constant: f64,
    weight: f64,
}
