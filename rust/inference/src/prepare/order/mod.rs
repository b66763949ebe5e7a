//! Elimination orders: randomised greedy ones, then annealing.
//!
//! An order is scored by the total size of its cliques. Effort is counted, not timed, and split
//! into the same tasks on any number of threads.

mod anneal;
mod banded;
mod greedy;
mod ranks;

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop};
use rayon::prelude::*;

use crate::prepare::network::{Network, find_root};
use boundwise_model::Variable;
use greedy::Heuristic;
pub use ranks::{Ranked, Ranks};

/// The counted work that a search may take for each entry of its best order.
const WORK_PER_ENTRY: f64 = 0.25;

/// Which variables share a table.
pub struct Graph {
    states: Vec<usize>,
    neighbours: Vec<Vec<u32>>,
    /// The scopes of two or more variables, unless the graph is too large to anneal.
    scopes: Vec<Vec<Variable>>,
}

impl Graph {
    pub fn new<'a>(states: &[usize], scopes: impl IntoIterator<Item = &'a [Variable]>) -> Self {
        let mut neighbours = vec![Vec::new(); states.len()];
        let mut kept = Vec::new();
        for scope in scopes {
            if scope.len() > 1 && kept.len() <= anneal::MOST_TABLES {
                kept.push(scope.to_vec());
            }
            for &variable in scope {
                let others = scope.iter().filter(|&&other| other != variable);
                neighbours[variable].extend(others.map(|&other| other as u32));
            }
        }
        for list in &mut neighbours {
            list.sort_unstable();
            list.dedup();
        }
        if states.len() > anneal::MOST_VARIABLES || kept.len() > anneal::MOST_TABLES {
            kept = Vec::new();
        }
        Self { states: states.to_vec(), neighbours, scopes: kept }
    }

    pub fn of(network: &Network) -> Self {
        Self::new(&network.states, network.tables.iter().map(|table| &table.scope[..]))
    }

    /// The pseudo tree of an order, as each variable's parent (Liu's algorithm).
    pub fn pseudo_tree(&self, sequence: &[Variable]) -> Vec<Option<Variable>> {
        let mut parents = vec![None; self.states.len()];
        let mut top: Vec<Variable> = (0..parents.len()).collect();
        let mut eliminated = vec![false; parents.len()];
        for &variable in sequence {
            for &neighbour in self.neighbours[variable].iter().filter(|&&other| eliminated[other as usize]) {
                let root = find_root(&mut top, neighbour as usize);
                if root != variable {
                    (parents[root], top[root]) = (Some(variable), variable);
                }
            }
            eliminated[variable] = true;
        }
        parents
    }

    /// The total entries of the cliques of an order with this pseudo tree.
    fn entries(&self, sequence: &[Variable], parents: &[Option<Variable>]) -> f64 {
        let mut contexts = self.neighbours.clone();
        let mut eliminated = vec![false; parents.len()];
        let mut entries = 0.0;
        for &variable in sequence {
            eliminated[variable] = true;
            let mut context = std::mem::take(&mut contexts[variable]);
            context.retain(|&other| !eliminated[other as usize]);
            context.sort_unstable();
            context.dedup();
            let states = context.iter().map(|&other| self.states[other as usize] as f64);
            entries += self.states[variable] as f64 * states.product::<f64>();
            if let Some(parent) = parents[variable] {
                contexts[parent].extend(context);
            }
        }
        entries
    }
}

#[derive(Debug, Clone)]
pub struct Order {
    /// The first variable is eliminated first.
    pub sequence: Vec<Variable>,
    /// The total entries of all cliques; infinite if the graph was too wide to find out.
    pub entries: f64,
}

/// The variables of a forest, each subtree in one piece and before its root. Large subtrees come
/// first, so that few messages wait in memory while they are eliminated.
fn postorder(parents: &[Option<Variable>]) -> Vec<Variable> {
    let count = parents.len();
    let mut children = vec![Vec::new(); count + 1];
    for (variable, parent) in parents.iter().enumerate() {
        children[parent.unwrap_or(count)].push(variable);
    }
    let preorder = |children: &[Vec<Variable>]| {
        let (mut stack, mut visited) = (children[count].clone(), Vec::with_capacity(count));
        while let Some(variable) = stack.pop() {
            visited.push(variable);
            stack.extend(&children[variable]);
        }
        visited
    };
    let mut sizes = vec![1usize; count + 1];
    for &variable in preorder(&children).iter().rev() {
        sizes[parents[variable].unwrap_or(count)] += sizes[variable];
    }
    for list in &mut children {
        list.sort_by_key(|&child| std::cmp::Reverse(sizes[child]));
    }
    let mut sequence = preorder(&children);
    sequence.reverse();
    sequence
}

/// A search for a good order that can be resumed with more effort.
pub struct OrderSearch {
    graph: Graph,
    best: Order,
    /// The plain min-fill order.
    first: Vec<Variable>,
    /// The counted work of one greedy order.
    greedy_work: f64,
    tasks: u64,
    /// All counted work so far, in rough nanoseconds.
    pub spent: f64,
}

impl OrderSearch {
    /// Starts with one min-fill order, or a sweep if that is far better. On a huge graph min-fill is
    /// cut short, so that it comes soon.
    pub fn new(graph: Graph, control: &Control) -> Result<Self, Stop> {
        let allowance = 3e7 + 1500.0 * graph.states.len() as f64;
        let (mut best, work) =
            greedy::order(&graph, Heuristic::PLAIN, allowance, &mut stream(0, 0), control)?;
        let first = best.sequence.clone();
        if WORK_PER_ENTRY * best.entries > work {
            best = banded::order(&graph).filter(|order| 2.0 * order.entries < best.entries).unwrap_or(best);
        }
        Ok(Self { graph, best, first, greedy_work: work, tasks: 1, spent: work })
    }

    /// Searches with effort in proportion to the work that a better order can save, up to `most`.
    pub fn settle(graph: Graph, most: f64, control: &Control) -> Result<Order, Stop> {
        let mut search = Self::new(graph, control)?;
        loop {
            let effort = search.repaid().min(most - search.spent);
            if effort <= 2.0 * search.greedy_work {
                return Ok(search.best);
            }
            search.improve(effort.min(4.0 * search.spent), control)?;
        }
    }

    /// [`Self::improve`], but never past the effort that exact elimination would repay.
    pub fn improve_in_proportion(&mut self, most: f64, control: &Control) -> Result<(), Stop> {
        self.improve(self.repaid().min(most), control)
    }

    /// The further effort that exact elimination would repay.
    fn repaid(&self) -> f64 {
        WORK_PER_ENTRY * self.best.entries - self.spent
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn best(&self) -> &Order {
        &self.best
    }

    /// The plain min-fill order, unless it is the best. An order that is cheaper for exact elimination
    /// can give far looser mini-bucket bounds.
    pub fn rival(&self) -> Option<&[Variable]> {
        (self.first != self.best.sequence).then_some(&self.first)
    }

    /// Spends about `effort` more. Does nothing if that is less than one more order takes.
    pub fn improve(&mut self, effort: f64, control: &Control) -> Result<(), Stop> {
        let known = self.best.entries.is_finite();
        let anneals = known && self.graph.scopes.len() > 2 && effort > 2.0 * self.greedy_work;
        let greedy_effort = if anneals { (0.1 * effort).min(100.0 * self.greedy_work) } else { effort };
        let (count, allowance) = match known {
            true => ((greedy_effort / self.greedy_work) as u64, 4.0 * self.greedy_work),
            false => (u64::from(effort > 2.0 * self.greedy_work), effort),
        };
        let work = self.race(count, |graph, _, task| {
            greedy::order(graph, Heuristic::varied(task), allowance, &mut stream(0, task), control)
        })?;
        if count > 0 {
            self.greedy_work = work / count as f64;
        }
        if anneals {
            let chains = 2 * (1 + (effort / 5e8) as u64).min(16);
            let each = (effort - greedy_effort) / chains as f64;
            self.race(chains, |graph, best, task| {
                Ok((anneal::improve(graph, best, each, task, control)?, each))
            })?;
        }
        Ok(())
    }

    /// Runs `count` tasks, keeps the best order, and returns their work.
    fn race(
        &mut self,
        count: u64,
        run: impl Fn(&Graph, &Order, u64) -> Result<(Order, f64), Stop> + Sync,
    ) -> Result<f64, Stop> {
        // Work adds up as integers, and ties go to the first task, whatever the thread count.
        let winner = (self.tasks..self.tasks + count)
            .into_par_iter()
            .map(|task| run(&self.graph, &self.best, task).map(|(order, work)| (order, work as u64)))
            .try_reduce_with(|a, b| Ok((if b.0.entries < a.0.entries { b.0 } else { a.0 }, a.1 + b.1)));
        self.tasks += count;
        let Some((order, work)) = winner.transpose()? else { return Ok(0.0) };
        if order.entries < self.best.entries || self.best.entries.is_infinite() {
            self.best = order;
        }
        self.spent += work as f64;
        Ok(work as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(width: usize, length: usize) -> Graph {
        let count = width * length;
        let across = (0..count).filter(|site| site % width < width - 1).map(|site| [site, site + 1]);
        let pairs: Vec<_> = across.chain((width..count).map(|site| [site - width, site])).collect();
        Graph::new(&vec![2; count], pairs.iter().map(|pair| &pair[..]))
    }

    /// The total entries of the cliques, by joining the neighbours of each variable in turn.
    fn filled_entries(graph: &Graph, sequence: &[Variable]) -> f64 {
        let mut neighbours: Vec<std::collections::BTreeSet<u32>> =
            graph.neighbours.iter().map(|list| list.iter().copied().collect()).collect();
        let eliminate = |&variable: &Variable| {
            let clique = std::mem::take(&mut neighbours[variable]);
            for &other in &clique {
                neighbours[other as usize].extend(&clique);
                neighbours[other as usize].retain(|&third| third != other && third as usize != variable);
            }
            2f64.powi(clique.len() as i32 + 1)
        };
        sequence.iter().map(eliminate).sum()
    }

    #[test]
    fn orders_of_grids_beat_going_row_by_row_and_state_their_true_cost() {
        let control = &Control::unlimited();
        for (width, length) in [(14, 14), (14, 400)] {
            let mut search = OrderSearch::new(grid(width, length), control).unwrap();
            search.improve(1e7, control).unwrap();
            let (graph, Order { sequence, entries }) = (search.graph(), search.best());
            let rows: Vec<Variable> = (0..width * length).collect();
            let mut sorted = sequence.clone();
            sorted.sort_unstable();
            assert_eq!(sorted, rows);
            assert_eq!(*entries, filled_entries(graph, sequence));
            assert!(*entries <= filled_entries(graph, &rows), "{width} by {length}");
        }
    }
}
