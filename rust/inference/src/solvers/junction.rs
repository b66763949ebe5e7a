//! The junction tree: many exact marginals from one elimination and one pass back through it.
//!
//! Its cliques are the calls of an elimination plan, and only the messages between those are stored. A chain
//! on tiles gives its own replies. Any other call divides a message's belief by the message, so that a clique
//! with many children is not multiplied out again for each of them.

use std::sync::OnceLock;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop, threads};

use super::elimination::Plan;
use super::elimination::chains::Call;
use super::elimination::run::Messages;
use super::elimination::tasks::{Demand, Tasks};
use crate::prepare::network::{Network, Role};
use boundwise_model::Variable;
use boundwise_tables::kernel::tiled::Replies;
use boundwise_tables::kernel::{self, Kernel, Reduce, Term};
use boundwise_tables::spares::Spares;
use boundwise_tables::table::{SCANNED_ENTRIES, Scale, Table, joint_states};

/// A clique's belief is written out, if it has several uses, up to this many entries.
const LARGEST_SHARED: f64 = (1 << 18) as f64;
/// How many beliefs of earlier siblings are searched for one to sum down from.
const SIBLINGS_SEARCHED: usize = 12;
/// More terms than this are multiplied in groups, since rounding grows with the square of their number.
const MOST_TERMS: usize = 32;
/// The way back through a chain costs this many times the way up.
const CHAIN_RETURN: f64 = 3.0;
/// Counted work for an entry of a message, most of it for fresh pages.
const STORING_WORK: f64 = 4.0;

struct Clique {
    call: Call,
    /// For each input, whether a wanted scope lies in it or below it.
    is_asked: Vec<bool>,
    /// The way back, if the call is a chain.
    replies: Option<Replies>,
    /// Its memory on the way up, and on the way back.
    up: Demand,
    down: Demand,
}

/// The shape of the calculation, and its cost. Children come before their parent.
pub struct JunctionTree {
    cliques: Vec<Clique>,
    scopes: Vec<Vec<Variable>>,
    /// For each table of the network, the scopes whose marginals are taken where it is multiplied in.
    hosted: Vec<Vec<usize>>,
    /// The memory for messages and calls, and that with the marginals' too.
    working_bytes: f64,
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

/// The smallest table that has all the variables of a scope, given the tables of each variable.
pub fn host_of(network: &Network, incident: &[Vec<usize>], scope: &[Variable]) -> Option<usize> {
    let tables = scope.iter().map(|&variable| &incident[variable]).min_by_key(|tables| tables.len())?;
    let hosts = tables.iter().copied().filter(|&table| covers(&network.tables[table].scope, scope));
    hosts.min_by_key(|&table| network.tables[table].values().len())
}

impl JunctionTree {
    /// With a scope for each variable: the variable if it is kept, and otherwise an empty one.
    pub fn new(network: &Network, order: &[Variable], control: &Control) -> Result<Self, Stop> {
        let scope = |(variable, &role)| Vec::from_iter((role == Role::Kept).then_some(variable));
        Self::of_scopes(network, order, network.roles.iter().enumerate().map(scope).collect(), control)
    }

    /// For the marginals of scopes that each lie in some table. The costs are infinite if a message would be
    /// too large to index.
    pub fn of_scopes(
        network: &Network,
        order: &[Variable],
        scopes: Vec<Vec<Variable>>,
        control: &Control,
    ) -> Result<Self, Stop> {
        let plan = Plan::new(network, order, control)?;
        let (mut hosted, incident) = (vec![Vec::new(); network.tables.len()], network.incidence());
        for (index, scope) in scopes.iter().enumerate() {
            if let Some(host) = host_of(network, &incident, scope) {
                hosted[host].push(index);
            }
        }
        let mut tree = Self {
            cliques: Vec::new(),
            scopes,
            hosted,
            working_bytes: 0.0,
            bytes: plan.bytes,
            work: f64::INFINITY,
        };
        if plan.fits(f64::INFINITY) {
            tree.add_cliques(network, plan.calls);
        }
        Ok(tree)
    }

    /// Whether it runs the tiled kernel, which needs a pool of threads.
    pub fn has_tiles(&self) -> bool {
        self.cliques.iter().any(|clique| clique.call.chain.is_some())
    }

    fn add_cliques(&mut self, network: &Network, calls: Vec<Call>) {
        let (count, size) = (network.tables.len(), |scope: &[Variable]| joint_states(&network.states, scope));
        let mut asked: Vec<bool> = self.hosted.iter().map(|scopes| !scopes.is_empty()).collect();
        // The messages in memory. A reply takes the place of its message.
        let (mut stored, mut most, mut work) = (0.0, 0.0f64, 0.0);
        for call in calls {
            let scope_of = |&input: &usize| match network.tables.get(input) {
                Some(table) => &table.scope[..],
                None => &self.cliques[input - count].call.keep[..],
            };
            let scopes: Vec<&[Variable]> = call.inputs.iter().map(scope_of).collect();
            let is_asked: Vec<bool> = call.inputs.iter().map(|&input| asked[input]).collect();
            let wanted =
                || scopes.iter().zip(&is_asked).filter(|(_, asked)| **asked).map(|(scope, _)| size(scope));
            let chain = call.chain.as_ref().filter(|_| is_asked.contains(&true));
            let replies = chain
                .map(|(stages, tiling)| Replies::new(&network.states, &scopes, (stages, tiling), &is_asked));
            let (scratch, returning) = match (&replies, &call.chain) {
                (Some(replies), _) => (replies.bytes, CHAIN_RETURN * call.work),
                (None, Some((_, tiling))) => (tiling.bytes, 0.0),
                (None, None) => {
                    (call.work.min(8.0 * LARGEST_SHARED), wanted().count().min(3) as f64 * call.work)
                }
            };
            let (message, returned) = (8.0 * size(&call.keep) + 256.0, scratch + 8.0 * wanted().sum::<f64>());
            let mut up = Demand { takes: call.scratch_bytes() + message, frees: call.scratch_bytes() };
            let mut down = Demand { takes: returned, frees: returned + message };
            stored += message;
            most = most.max(stored + returned);
            if !is_asked.contains(&true) {
                let messages = call.inputs.iter().zip(&scopes).filter(|(input, _)| **input >= count);
                let used: f64 = messages.map(|(_, scope)| 8.0 * size(scope)).sum();
                (stored, up.frees, down) = (stored - used, up.frees + used, Demand::default());
            }
            work += call.work + returning + STORING_WORK * size(&call.keep);
            asked.push(is_asked.contains(&true));
            self.cliques.push(Clique { call, is_asked, replies, up, down });
        }
        let projecting: f64 =
            self.hosted.iter().flatten().map(|&scope| kernel::work(size(&self.scopes[scope]))).sum();
        self.working_bytes = most;
        (self.bytes, self.work) = (most + 8.0 * network.entries() as f64, work + projecting);
    }

    /// Z, and the weights of each scope, which are empty for an empty one. It fails if Z is zero.
    pub fn solve(&self, network: &Network, control: &Control) -> Result<(Scale, Vec<Weights>), Stop> {
        let (kernel, count) = (Kernel { states: &network.states, control }, network.tables.len());
        // On the way up, each clique's message to its parent; on the way back, the reply.
        let (messages, spares) = (Messages::new(self.cliques.len()), &Spares::within(self.working_bytes));
        let tasks = Tasks::new(self.cliques.iter().map(|clique| &clique.call), count);
        let send = |index: usize| {
            let clique = &self.cliques[index];
            spares.reserve(clique.up.takes, 0);
            let mut received = messages.take_for(&clique.call, count);
            let message = clique.send(kernel, &clique.call.tables(network, &received), spares)?;
            if clique.is_asked.contains(&true) {
                messages.put_back(&clique.call, count, std::mem::take(&mut received));
            }
            spares.release(clique.up.frees, received);
            messages.send(index, message)
        };
        tasks.upwards(self.working_bytes, |index| self.cliques[index].up, send)?;
        let (scale, weights) = (messages.total(network), vec![OnceLock::new(); self.scopes.len()]);
        let reply = |index: usize| {
            let clique = &self.cliques[index];
            if !clique.is_asked.contains(&true) {
                return Ok(());
            }
            spares.reserve(clique.down.takes, 0);
            let reply = messages.take(index).filter(|_| !clique.call.keep.is_empty());
            // What went wrong on the way back adds up only along the path from the root.
            let inherited = reply.as_ref().map_or(scale.rounding(), |reply| reply.rounding);
            let mut record = |scope: usize, belief: Table| {
                let rounding = inherited + belief.rounding;
                weights[scope].get_or_init(|| Weights { logs: belief.values().to_vec(), rounding });
            };
            let received = messages.take_for(&clique.call, count);
            let inputs = clique.call.tables(network, &received);
            for (input, reply) in
                self.send_back(kernel, clique, inputs, reply.as_ref(), spares, &mut record)?
            {
                messages.put(input - count, Table { rounding: inherited + reply.rounding, ..reply });
            }
            spares.release(clique.down.frees, received.into_iter().chain(reply));
            Ok(())
        };
        let stored: f64 = self.cliques.iter().map(|clique| clique.up.takes - clique.up.frees).sum();
        tasks.downwards(self.working_bytes - stored, |index| self.cliques[index].down, reply)?;
        Ok((scale, weights.into_iter().map(|found| found.into_inner().unwrap_or_default()).collect()))
    }

    /// Records the beliefs of the scopes that a clique's tables host, and gives the replies to its messages.
    fn send_back<'a>(
        &self,
        kernel: Kernel,
        clique: &Clique,
        mut inputs: Vec<&'a Table>,
        reply: Option<&'a Table>,
        spares: &Spares,
        record: &mut impl FnMut(usize, Table),
    ) -> Result<Vec<(usize, Table)>, Stop> {
        let (numbers, mut sent_back) = (&clique.call.inputs, Vec::new());
        if let Some((plan, (_, tiling))) = clique.replies.as_ref().zip(clique.call.chain.as_ref()) {
            inputs.extend(reply);
            for (place, reply) in kernel.replies(&inputs, plan, tiling, spares)? {
                let Some(scopes) = self.hosted.get(numbers[place]) else {
                    sent_back.push((numbers[place], reply));
                    continue;
                };
                for &scope in scopes {
                    let belief = kernel.sum(&[inputs[place].into(), (&reply).into()], &self.scopes[scope])?;
                    record(scope, Table { rounding: reply.rounding + belief.rounding, ..belief });
                }
            }
            return Ok(sent_back);
        }
        let asked = || (0..numbers.len()).filter(|&place| clique.is_asked[place]);
        let children: Vec<usize> = asked().filter(|&place| numbers[place] >= self.hosted.len()).collect();
        let own: Vec<usize> =
            asked().filter_map(|place| self.hosted.get(numbers[place])).flatten().copied().collect();
        let separators = children.iter().map(|&place| &inputs[place].scope[..]);
        let scopes: Vec<&[Variable]> =
            separators.chain(own.iter().map(|&scope| &self.scopes[scope][..])).collect();
        let groups = grouped(kernel, &inputs)?;
        let mut terms = terms_of(&inputs, &groups);
        terms.extend(reply.map(Term::from));
        let mut beliefs = project(kernel, &terms, &variables_of(&inputs), &scopes)?;
        beliefs
            .iter_mut()
            .for_each(|belief| belief.rounding += groups.iter().map(|group| group.rounding).sum::<f64>());
        own.into_iter()
            .zip(beliefs.split_off(children.len()))
            .for_each(|(scope, belief)| record(scope, belief));
        for (place, belief) in children.into_iter().zip(beliefs) {
            kernel.control.check()?;
            sent_back.push((numbers[place], divide(belief, inputs[place])));
        }
        Ok(sent_back)
    }
}

impl Clique {
    fn send(&self, kernel: Kernel, inputs: &[&Table], spares: &Spares) -> Result<Table, Stop> {
        if let Some((stages, tiling)) = &self.call.chain {
            return kernel.chain(inputs, (stages, tiling), Reduce::Sum, None, spares);
        }
        let groups = grouped(kernel, inputs)?;
        match &groups[..] {
            [] => kernel.sum(&terms_of(inputs, &[]), &self.call.keep),
            _ => sum_groups(kernel, &groups, &self.call.keep),
        }
    }
}

/// What the inputs of some groups would give. A group is read relative to its peak, which this makes up for.
fn sum_groups(kernel: Kernel, groups: &[Table], keep: &[Variable]) -> Result<Table, Stop> {
    let mut table = kernel.sum(&terms_of(&[], groups), keep)?;
    let peaks: f64 = groups.iter().map(Table::peak).sum();
    table.values.iter_mut().for_each(|value| *value += peaks);
    let adding = MOST_TERMS as f64 * f64::EPSILON * (table.magnitude() + peaks.abs());
    let rounding = table.rounding + adding + groups.iter().map(|group| group.rounding).sum::<f64>();
    Ok(Table { rounding, ..Table::new(table.scope, table.values) })
}

fn covers(wide: &[Variable], narrow: &[Variable]) -> bool {
    narrow.iter().all(|variable| wide.contains(variable))
}

/// The variables of some tables, those of the largest last and in its order.
fn variables_of(tables: &[&Table]) -> Vec<Variable> {
    let largest = tables.iter().max_by_key(|table| table.values().len());
    let mut variables = Vec::new();
    for variable in largest.into_iter().chain(tables).flat_map(|table| table.scope.iter().rev()) {
        if !variables.contains(variable) {
            variables.push(*variable);
        }
    }
    variables.reverse();
    variables
}

/// The groups if there are any, and otherwise the inputs.
fn terms_of<'a>(inputs: &[&'a Table], groups: &'a [Table]) -> Vec<Term<'a>> {
    match groups {
        [] => inputs.iter().map(|&table| table.into()).collect(),
        _ => groups.iter().map(Term::from).collect(),
    }
}

/// A few tables with the product of a small clique's many inputs, or none if the inputs will do.
fn grouped(kernel: Kernel, inputs: &[&Table]) -> Result<Vec<Table>, Stop> {
    let scope = if inputs.len() > MOST_TERMS { variables_of(inputs) } else { return Ok(Vec::new()) };
    if joint_states(kernel.states, &scope) > 256.0 {
        return Ok(Vec::new());
    }
    let mut groups: Vec<Table> = inputs
        .chunks(MOST_TERMS)
        .map(|some| kernel.sum(&terms_of(some, &[]), &scope))
        .collect::<Result<_, _>>()?;
    while groups.len() > MOST_TERMS {
        groups = groups
            .chunks(MOST_TERMS)
            .map(|some| sum_groups(kernel, some, &scope))
            .collect::<Result<_, _>>()?;
    }
    Ok(groups)
}

/// The clique's belief on each scope, summed down from the smallest table at hand that covers it.
fn project(
    kernel: Kernel,
    terms: &[Term],
    clique: &[Variable],
    scopes: &[&[Variable]],
) -> Result<Vec<Table>, Stop> {
    let size = |scope: &[Variable]| joint_states(kernel.states, scope);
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
    let union: Vec<Variable> = clique.iter().copied().filter(|v| union.contains(v)).collect();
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
fn divide(belief: Table, sent: &Table) -> Table {
    let rounding = belief.rounding + f64::EPSILON * (belief.magnitude() + sent.magnitude());
    let Table { scope, mut values, .. } = belief;
    let parts = values.chunks_mut(SCANNED_ENTRIES).zip(sent.values().chunks(SCANNED_ENTRIES));
    threads::map(parts, |(values, sent)| {
        for (value, &sent) in values.iter_mut().zip(sent) {
            *value = if sent > LOG_ZERO { *value - sent } else { LOG_ZERO };
        }
    });
    Table { rounding, ..Table::new(scope, values) }
}
