//! Elimination orders: randomised greedy ones, then annealing.
//!
//! An order is scored by the total size of its cliques. Effort is counted, not timed, and split
//! into the same tasks on any number of threads.

mod anneal;
mod banded;
mod graph;
mod greedy;
mod ranks;
mod sweep;

use std::sync::Arc;

use boundwise_core::random::stream;
use boundwise_core::{Control, Stop, threads};

use boundwise_model::Variable;
pub use graph::{Graph, Order};
use greedy::Heuristic;
pub use ranks::{Ranked, Ranks};

/// The counted work that a search may take for each entry of its best order.
const WORK_PER_ENTRY: f64 = 0.25;

/// The work for each pair of annealing chains. Long chains find better orders, and many keep more threads busy.
/// They are short while the cliques have so many entries for each unit of effort that elimination is out of reach.
const LONG_CHAINS: f64 = 5e8;
const SHORT_CHAINS: f64 = 4e7;
const FAR_ENTRIES: f64 = 1e4;

/// The most orders that are held at once.
const MOST_TASKS: u64 = 128;

/// Min-fill takes seconds on a graph of more variables. It is first tried on a piece, and spared if even that
/// has cliques of so many entries.
const HUGE_VARIABLES: usize = 200_000;
const PIECE_VARIABLES: usize = 4000;
const HOPELESS_ENTRIES: f64 = 1e14;

/// A search for a good order that can be resumed with more effort.
#[derive(Clone)]
pub struct OrderSearch {
    graph: Arc<Graph>,
    best: Order,
    /// The plain min-fill order.
    first: Vec<Variable>,
    /// The counted work of one greedy order.
    greedy_work: f64,
    /// Whether that order joins no two variables, so that no other has smaller cliques.
    is_perfect: bool,
    tasks: u64,
    /// All counted work so far, in rough nanoseconds.
    pub spent: f64,
}

impl OrderSearch {
    /// Starts with one min-fill order, or a sweep if that is far better. On a huge graph min-fill is
    /// cut short, so that it comes soon.
    pub fn new(graph: Graph, control: &Control) -> Result<Self, Stop> {
        let min_fill = |graph: &Graph, each: f64| {
            let allowance = 3e7 + each * graph.states.len() as f64;
            greedy::order(graph, Heuristic::PLAIN, allowance, &mut stream(0, 0), control)
        };
        let is_hopeless = graph.states.len() > HUGE_VARIABLES
            && min_fill(&graph.piece(PIECE_VARIABLES, control)?, 3e4)?.0.entries > HOPELESS_ENTRIES;
        let (mut best, work) = min_fill(&graph, if is_hopeless { 0.0 } else { 1500.0 })?;
        let first = best.sequence.clone();
        let is_perfect = graph.is_perfect(&first);
        if WORK_PER_ENTRY * best.entries > work && graph.is_late.is_empty() && !is_hopeless && !is_perfect {
            best = banded::order(&graph).filter(|order| 2.0 * order.entries < best.entries).unwrap_or(best);
        }
        Ok(Self { graph: Arc::new(graph), best, first, is_perfect, greedy_work: work, tasks: 1, spent: work })
    }

    /// Searches with effort in proportion to the work that a better order can save, up to `most`.
    pub fn settle(&mut self, most: f64, control: &Control) -> Result<(), Stop> {
        loop {
            let effort = self.repaid().min(most - self.spent);
            if effort <= 2.0 * self.greedy_work {
                return Ok(());
            }
            self.improve(effort.min(4.0 * self.spent), control)?;
        }
    }

    /// [`Self::improve`], but never past the effort that exact elimination would repay.
    pub fn improve_in_proportion(&mut self, most: f64, control: &Control) -> Result<(), Stop> {
        self.improve(self.repaid().min(most), control)
    }

    /// The further effort that exact elimination would repay.
    pub fn repaid(&self) -> f64 {
        if self.is_perfect { 0.0 } else { WORK_PER_ENTRY * self.best.entries - self.spent }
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
            let is_far = self.best.entries > FAR_ENTRIES * effort;
            let pair = if is_far { SHORT_CHAINS.max(anneal::least_work(&self.graph)) } else { LONG_CHAINS };
            let chains = 2 * (1 + (effort / pair) as u64).min(16);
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
        // Ties go to the first task, whatever the thread count. Each task keeps only the best of its orders.
        let (first, end, each) = (self.tasks, self.tasks + count, count.div_ceil(MOST_TASKS).max(1));
        let better =
            |a: (Order, f64), b: (Order, f64)| (if b.0.entries < a.0.entries { b.0 } else { a.0 }, a.1 + b.1);
        let winners = threads::try_map((first..end).step_by(each as usize), |start| {
            let own = |task| run(&self.graph, &self.best, task);
            (start + 1..end.min(start + each))
                .try_fold(own(start)?, |best, task| Ok(better(best, own(task)?)))
        })?;
        self.tasks = end;
        let Some((order, work)) = winners.into_iter().reduce(better) else { return Ok(0.0) };
        if order.entries < self.best.entries || self.best.entries.is_infinite() {
            self.best = order;
        }
        self.spent += work;
        Ok(work)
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
    fn only_an_order_that_joins_no_variables_is_left_as_it_is() {
        let control = &Control::unlimited();
        let cliques = [Vec::from_iter(0..30), Vec::from_iter(20..45), Vec::from_iter(40..70)];
        let chain = Graph::new(&[2; 70], cliques.iter().map(Vec::as_slice));
        assert_eq!(OrderSearch::new(chain, control).unwrap().repaid(), 0.0);
        let ring = Graph::new(&[2; 70], cliques.iter().map(Vec::as_slice).chain([&[0, 69][..]]));
        assert!(OrderSearch::new(ring, control).unwrap().repaid() > 0.0);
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
