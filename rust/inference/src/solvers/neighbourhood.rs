//! Exact answers near one assignment: some variables are set free, but enough stay fixed that the rest
//! can be eliminated exactly.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::Stream;
use boundwise_core::{Control, Interval, Stop};
use boundwise_model::Variable;
use boundwise_tables::table::Selection;
use rand::seq::SliceRandom;

use super::elimination::Plan;
use crate::prepare::buckets::{BucketTree, Limit};
use crate::prepare::network::{Network, Role};
use crate::prepare::order::{Graph, OrderSearch, Ranks};

/// Counted work to copy a table into a piece and plan its elimination.
pub const TABLE_WORK: f64 = 2500.0;

/// The network with the variables fixed whose buckets would otherwise pass `entries`.
fn thinned(
    network: &Network,
    sequence: &[Variable],
    assignment: &[usize],
    entries: f64,
    control: &Control,
) -> Result<Network, Stop> {
    let ranks = Ranks::new(&network.states, sequence);
    let tree = BucketTree::new(&network.tables, &ranks, Some(Limit { entries, ibound: None }), control)?;
    let mut is_fixed = vec![false; network.states.len()];
    for pair in tree.buckets.windows(2).filter(|pair| pair[0].eliminated() == pair[1].eliminated()) {
        is_fixed[ranks.variable(pair[0].eliminated()[0])] = true;
    }
    network.restricted(|variable| is_fixed[variable].then(|| &assignment[variable..=variable]), control)
}

/// A lower bound on ln Z: the mass of as many assignments around this one as `bytes` and `work` allow.
pub fn mass_around(
    network: &Network,
    sequence: &[Variable],
    assignment: &[usize],
    (bytes, work): (f64, f64),
    control: &Control,
) -> Result<Interval, Stop> {
    let entries = (work / network.states.len() as f64).min(bytes / 256.0);
    let part = thinned(network, sequence, assignment, entries, control)?;
    Ok(Interval::at_least(Plan::new(&part, sequence, control)?.run(&part, control)?.interval().lower))
}

/// A variable that is set free, with the states that it may take and what is done with them.
pub struct Free {
    pub variable: Variable,
    /// The state that it has now comes first.
    pub states: Vec<usize>,
    pub role: Role,
}

/// What solving a piece gave.
pub struct Solved {
    /// New states for some maximised variables.
    pub changes: Vec<(Variable, usize)>,
    pub work: f64,
    /// Whether the piece was within its limit without fixing any of its variables.
    pub was_whole: bool,
}

/// Cuts pieces out of a network, at a cost that depends on the piece alone.
pub struct Pieces {
    pub network: Arc<Network>,
    pub incidence: Vec<Vec<usize>>,
}

impl Pieces {
    pub fn new(network: Arc<Network>) -> Self {
        Self { incidence: network.incidence(), network }
    }

    /// The `size` variables nearest to `centre` that can be reached through those that `admits` lets in.
    pub fn ball(
        &self,
        centre: Variable,
        size: usize,
        random: &mut Stream,
        mut admits: impl FnMut(Variable) -> bool,
    ) -> Vec<Variable> {
        let (mut ball, mut seen, mut done) = (vec![centre], HashSet::from([centre]), 0);
        while done < ball.len() && ball.len() < size {
            let tables = ball[done..].iter().flat_map(|&variable| &self.incidence[variable]);
            let mut layer: Vec<Variable> =
                tables.flat_map(|&table| &self.network.tables[table].scope).copied().collect();
            layer.retain(|&variable| seen.insert(variable));
            layer.shuffle(random);
            done = ball.len();
            ball.extend(layer.into_iter().filter(|&variable| admits(variable)).take(size - done));
        }
        ball
    }

    /// A variable set free with all its states.
    pub fn free(&self, variable: Variable, assignment: &[usize], role: Role) -> Free {
        let mut states: Vec<usize> = (0..self.network.states[variable]).collect();
        states.swap(0, assignment[variable]);
        Free { variable, states, role }
    }

    /// For each variable, whether zeros rule out every change of it alone.
    pub fn locked(&self, assignment: &[usize]) -> Vec<bool> {
        let (Network { states, tables, .. }, mut changed) = (&*self.network, assignment.to_vec());
        let is_locked = |variable: Variable| {
            let is_locked =
                (0..states[variable]).filter(|&state| state != assignment[variable]).all(|state| {
                    changed[variable] = state;
                    self.incidence[variable]
                        .iter()
                        .any(|&table| tables[table].at(states, &changed) == LOG_ZERO)
                });
            changed[variable] = assignment[variable];
            is_locked
        };
        (0..states.len()).map(is_locked).collect()
    }

    fn tables_of(&self, variables: impl Iterator<Item = Variable>) -> Vec<usize> {
        let mut tables: Vec<usize> =
            variables.flat_map(|variable| &self.incidence[variable]).copied().collect();
        tables.sort_unstable();
        tables.dedup();
        tables
    }

    /// The best states of the free variables, with all others as in `assignment`. The cliques get about
    /// `entries` in all, and some of the variables stay fixed if they need more.
    pub fn solve(
        &self,
        assignment: &[usize],
        free: &[Free],
        entries: f64,
        control: &Control,
    ) -> Result<Solved, Stop> {
        let numbers: HashMap<Variable, usize> = free.iter().map(|free| free.variable).zip(0..).collect();
        let mut piece = Network {
            states: free.iter().map(|free| free.states.len()).collect(),
            roles: free.iter().map(|free| free.role).collect(),
            origins: (0..free.len()).collect(),
            ..Network::default()
        };
        for table in self
            .tables_of(free.iter().map(|free| free.variable))
            .into_iter()
            .map(|table| &self.network.tables[table])
        {
            control.check()?;
            let axis = |(variable, stride): (&Variable, usize)| match numbers.get(variable) {
                Some(&number) => Selection {
                    variable: number,
                    offsets: free[number].states.iter().map(|state| state * stride).collect(),
                },
                None => {
                    Selection { variable: 0, offsets: [assignment[*variable] * stride].into_iter().collect() }
                }
            };
            piece.push(table.select(
                &table.scope.iter().zip(table.strides(&self.network.states)).map(axis).collect::<Vec<_>>(),
            )?);
        }
        let orders = OrderSearch::new(Graph::of(&piece), control)?;
        let (order, work) = (orders.best(), orders.spent + TABLE_WORK * piece.tables.len() as f64);
        let was_whole = order.entries <= entries;
        if !was_whole {
            // Few cliques come near the limit, so it is well above their mean.
            piece = thinned(
                &piece,
                &order.sequence,
                &vec![0; free.len()],
                (4.0 * entries / free.len() as f64).min(entries / 4.0),
                control,
            )?;
        }
        let plan = Plan::new(&piece, &order.sequence, control)?;
        let (value, best) = plan.solve(&piece, control)?;
        let changed = free.iter().zip(best).filter(|&(_, state)| state > 0 && !value.is_zero());
        Ok(Solved {
            changes: changed.map(|(free, state)| (free.variable, free.states[state])).collect(),
            work: work + plan.work,
            was_whole,
        })
    }

    /// Makes the changes unless they lower the product, and says whether they raised it.
    pub fn apply(&self, assignment: &mut [usize], changes: &[(Variable, usize)]) -> bool {
        let (network, tables) = (&self.network, self.tables_of(changes.iter().map(|change| change.0)));
        let value = |assignment: &[usize]| -> f64 {
            tables.iter().map(|&table| network.tables[table].at(&network.states, assignment)).sum()
        };
        let before = value(assignment);
        let old: Vec<usize> = changes
            .iter()
            .map(|&(variable, state)| std::mem::replace(&mut assignment[variable], state))
            .collect();
        let after = value(assignment);
        if after < before {
            changes.iter().zip(old).for_each(|(&(variable, _), state)| assignment[variable] = state);
        }
        after > before
    }
}
