//! The junction tree: many exact marginals from one pass toward the root and one back.
//!
//! Only separators are stored. The way back divides a separator's belief by the message that came up
//! through it, so a clique with many children is not multiplied out again for each of them.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};

use crate::prepare::buckets::{Bucket, BucketTree};
use crate::prepare::network::{Network, Role};
use crate::prepare::order::Ranks;
use boundwise_model::Variable;
use boundwise_tables::kernel::{self, Kernel, Term};
use boundwise_tables::table::{MOST_INDEXED_ENTRIES, Table, joint_states};

/// A clique's belief is written out, if it has several uses, up to this many entries.
const LARGEST_SHARED: f64 = (1 << 18) as f64;
/// How many beliefs of earlier siblings are searched for one to sum down from.
const SIBLINGS_SEARCHED: usize = 12;
/// More terms than this are multiplied in groups, since rounding grows with the square of their number.
const MOST_TERMS: usize = 32;
/// What an entry of a clique costs in the kernel's usual entries, and what each term adds to that.
const ENTRY_COST: f64 = 1.2;
const TERM_COST: f64 = 0.06;
/// Counted work for an entry of a separator, most of it for fresh pages.
const STORING_WORK: f64 = 15.0;

struct Clique {
    /// Shared with the parent.
    separator: Vec<Variable>,
    /// The variables that are summed out here.
    own: Vec<Variable>,
    tables: Vec<usize>,
    children: Vec<usize>,
    /// Whether a queried variable is summed out here or below.
    asked: bool,
}

/// The shape of the calculation, and its cost. Children come before their parent.
pub struct JunctionTree {
    cliques: Vec<Clique>,
    pub bytes: f64,
    /// In rough nanoseconds.
    pub work: f64,
}

/// A marginal as unnormalised logarithms, each off by at most `rounding`.
#[derive(Clone, Default)]
pub struct Weights {
    pub logs: Vec<f64>,
    pub rounding: f64,
}

impl JunctionTree {
    /// For the marginals of the kept variables. The costs are infinite if a table would be too large to index.
    pub fn new(network: &Network, order: &[Variable], control: &Control) -> Result<Self, Stop> {
        let ranks = Ranks::new(&network.states, order);
        let buckets = BucketTree::new(&network.tables, &ranks, None, control)?;
        let mut tree = Self { cliques: Vec::new(), bytes: f64::INFINITY, work: f64::INFINITY };
        if buckets.is_too_wide() {
            return Ok(tree);
        }
        // The child pays for a merger by carrying its parent's terms, so it must not be much larger.
        let repays = |child: &Bucket, parent: &Bucket| {
            let terms = (parent.inputs() - 1) as f64;
            child.inputs() < MOST_TERMS
                && (terms * (ranks.size(child.eliminated()) - 1.0) <= 8.0
                    || terms * ranks.size(&child.clique) <= 4096.0)
        };
        for bucket in buckets.merged(repays) {
            let (mut separator, own) =
                (ranks.variables(bucket.message()), ranks.variables(bucket.eliminated()));
            // The next variable to be summed changes slowest, so the parent reads whole rows.
            separator.reverse();
            let asked = own.iter().any(|&variable| network.roles[variable] == Role::Kept)
                || bucket.children.iter().any(|&child| tree.cliques[child].asked);
            tree.cliques.push(Clique {
                separator,
                own,
                tables: bucket.tables,
                children: bucket.children,
                asked,
            });
        }
        tree.count_costs(network);
        Ok(tree)
    }

    fn count_costs(&mut self, network: &Network) {
        let (mut stored, mut scratch, mut work) = (0.0, 0.0f64, 0.0);
        let size = |scope: &[Variable]| joint_states(&network.states, scope);
        for clique in &self.cliques {
            let (separator, entries) = (size(&clique.separator), size(&clique.separator) * size(&clique.own));
            let asked = clique.children.iter().filter(|&&child| self.cliques[child].asked);
            let beliefs: f64 = asked.clone().map(|&child| size(&self.cliques[child].separator)).sum();
            let passes = if clique.asked { 2 + asked.count().min(2) } else { 1 };
            stored += separator + 32.0;
            scratch = scratch.max(beliefs + entries.min(LARGEST_SHARED));
            let terms = (clique.tables.len() + clique.children.len()) as f64;
            let pass = kernel::work(entries * (ENTRY_COST + TERM_COST * terms));
            let storing =
                if separator > MOST_INDEXED_ENTRIES { f64::INFINITY } else { STORING_WORK * separator };
            work += passes as f64 * pass + storing;
        }
        (self.bytes, self.work) = (8.0 * (stored + scratch + network.entries() as f64), work);
    }

    /// The weights of each variable, empty for those that are not kept. It fails if Z is zero.
    pub fn solve(&self, network: &Network, control: &Control) -> Result<Vec<Weights>, Stop> {
        let kernel = Kernel { states: &network.states, control };
        let cliques = || self.cliques.iter().enumerate();
        // On the way up, each clique's message to its parent; on the way back, the reply.
        let mut messages: Vec<Option<Table>> = self.cliques.iter().map(|_| None).collect();
        let mut rounding = network.scale.rounding();
        for (index, clique) in cliques() {
            let groups = grouped(kernel, clique, &clique.terms(network, &messages))?;
            let terms = if groups.is_empty() { clique.terms(network, &messages) } else { as_terms(&groups) };
            let message = kernel.sum(&terms, &clique.separator)?;
            if message.is_zero() {
                return Err(Stop::Impossible);
            }
            rounding += message.rounding + groups.iter().map(|group| group.rounding).sum::<f64>();
            messages[index] = Some(message);
            if !clique.asked {
                clique.children.iter().for_each(|&child| messages[child] = None);
            }
        }
        let mut weights = vec![Weights::default(); network.states.len()];
        for (index, clique) in cliques().rev().filter(|(_, clique)| clique.asked) {
            let reply = messages[index].take().filter(|_| !clique.separator.is_empty());
            let groups = grouped(kernel, clique, &clique.terms(network, &messages))?;
            let mut terms =
                if groups.is_empty() { clique.terms(network, &messages) } else { as_terms(&groups) };
            terms.extend(reply.as_ref().map(Term::from));
            // What went wrong on the way back adds up only along the path from the root.
            let inherited = reply.as_ref().map_or(rounding, |reply| reply.rounding)
                + groups.iter().map(|group| group.rounding).sum::<f64>();
            let children: Vec<usize> =
                clique.children.iter().copied().filter(|&c| self.cliques[c].asked).collect();
            let queries = || clique.own.iter().filter(|&&variable| network.roles[variable] == Role::Kept);
            let separators = children.iter().map(|&child| &self.cliques[child].separator[..]);
            let scopes: Vec<&[Variable]> = separators.chain(queries().map(std::slice::from_ref)).collect();
            let mut beliefs = project(kernel, &terms, clique, &scopes)?;
            for (&variable, belief) in queries().zip(beliefs.split_off(children.len())) {
                weights[variable] =
                    Weights { logs: belief.values().to_vec(), rounding: inherited + belief.rounding };
            }
            let sent: Vec<Option<Table>> = children.iter().map(|&child| messages[child].take()).collect();
            clique.children.iter().for_each(|&child| messages[child] = None);
            for ((child, belief), sent) in children.into_iter().zip(beliefs).zip(sent.into_iter().flatten()) {
                control.check()?;
                messages[child] = Some(divide(belief, &sent, inherited));
            }
        }
        Ok(weights)
    }
}

impl Clique {
    fn terms<'a>(&self, network: &'a Network, messages: &'a [Option<Table>]) -> Vec<Term<'a>> {
        let tables = self.tables.iter().map(|&table| &network.tables[table]);
        tables
            .chain(self.children.iter().filter_map(|&child| messages[child].as_ref()))
            .map(Term::from)
            .collect()
    }

    fn variables(&self) -> Vec<Variable> {
        [&self.own[..], &self.separator].concat()
    }
}

fn as_terms(tables: &[Table]) -> Vec<Term<'_>> {
    tables.iter().map(Term::from).collect()
}

/// A few tables with the product of a small clique's many terms, or none if the terms will do.
fn grouped(kernel: Kernel, clique: &Clique, terms: &[Term]) -> Result<Vec<Table>, Stop> {
    let mut groups = Vec::new();
    if terms.len() <= MOST_TERMS || joint_states(kernel.states, &clique.variables()) > 256.0 {
        return Ok(groups);
    }
    let scope = clique.variables();
    for terms in terms.chunks(MOST_TERMS) {
        groups.push(kernel.sum(terms, &scope)?);
    }
    while groups.len() > MOST_TERMS {
        let multiply = |group: &[Table]| {
            let mut product = kernel.sum(&as_terms(group), &scope)?;
            product.rounding += group.iter().map(|table| table.rounding).sum::<f64>();
            Ok(product)
        };
        groups = groups.chunks(MOST_TERMS).map(multiply).collect::<Result<_, Stop>>()?;
    }
    Ok(groups)
}

/// The clique's belief on each scope, summed down from the smallest table at hand that covers it.
fn project(
    kernel: Kernel,
    terms: &[Term],
    clique: &Clique,
    scopes: &[&[Variable]],
) -> Result<Vec<Table>, Stop> {
    let size = |scope: &[Variable]| joint_states(kernel.states, scope);
    let covers =
        |wide: &[Variable], narrow: &[Variable]| narrow.iter().all(|variable| wide.contains(variable));
    let mut largest_first: Vec<usize> = (0..scopes.len()).collect();
    largest_first.sort_by(|&a, &b| size(scopes[b]).total_cmp(&size(scopes[a])));
    // One table serves all the scopes that are small, even if a few large ones need their own pass.
    let mut union: Vec<Variable> = Vec::new();
    let mut served = 0;
    let largest = scopes[largest_first[0]];
    for scope in largest_first.iter().rev().map(|&index| scopes[index]) {
        let grown: Vec<Variable> =
            union.iter().chain(scope.iter().filter(|v| !union.contains(v))).copied().collect();
        if size(&grown) <= LARGEST_SHARED {
            (union, served) = (grown, served + 1);
        }
    }
    let union: Vec<Variable> = clique.variables().into_iter().filter(|v| union.contains(v)).collect();
    let shared = if served > 1 && !covers(largest, &union) { Some(kernel.sum(terms, &union)?) } else { None };

    let mut beliefs: Vec<(usize, Table)> = Vec::with_capacity(scopes.len());
    for index in largest_first {
        let siblings =
            beliefs.iter().rev().take(SIBLINGS_SEARCHED).chain(beliefs.first()).map(|(_, table)| table);
        let sources = shared.iter().chain(siblings).filter(|table| covers(&table.scope, scopes[index]));
        let belief = match sources.min_by_key(|table| table.values().len()) {
            Some(source) if source.scope == scopes[index] => source.clone(),
            Some(source) => {
                let mut belief = kernel.sum(&[source.into()], scopes[index])?;
                belief.rounding += source.rounding;
                belief
            }
            None => kernel.sum(terms, scopes[index])?,
        };
        beliefs.push((index, belief));
    }
    beliefs.sort_by_key(|(index, _)| *index);
    Ok(beliefs.into_iter().map(|(_, belief)| belief).collect())
}

/// The reply to a message: the belief on its separator without the message itself. 0 / 0 is 0.
fn divide(belief: Table, sent: &Table, inherited: f64) -> Table {
    let rounding = inherited + belief.rounding + f64::EPSILON * (belief.magnitude() + sent.magnitude());
    let Table { scope, mut values, .. } = belief;
    for (value, &sent) in values.iter_mut().zip(sent.values()) {
        *value = if sent > LOG_ZERO { *value - sent } else { LOG_ZERO };
    }
    Table { rounding, ..Table::new(scope, values) }
}
