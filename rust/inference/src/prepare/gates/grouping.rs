//! Chooses how the inputs of each gate are grouped, together with an elimination order.
//!
//! An order is first found for the graph in which a gate is one vertex, joined to each of its variables.
//! That graph favours no grouping. Each gate then takes in its inputs as the order meets them, so that only
//! one running total of it is open at a time. The new tables get an order of their own, which gives new
//! groups, and so on while that can repay its work.

use boundwise_core::{Control, Stop};
use boundwise_model::gates::{Fold, Shape, Splitter};
use boundwise_model::{Scope, Variable};

use crate::prepare::order::{Graph, OrderSearch};

/// The counted work that the choice may take for each entry that is at stake, and in all.
const WORK_PER_ENTRY: f64 = 0.1;
const MOST_WORK: f64 = 2e8;
const MOST_ROUNDS: usize = 4;

/// The gates to be split, among the other tables.
pub struct Pieces {
    pub states: Vec<usize>,
    pub others: Vec<Scope>,
    pub folds: Vec<Fold>,
}

pub struct Choice {
    /// For each gate.
    pub shapes: Vec<Shape>,
    /// The total entries of the cliques of the best order that was seen for these shapes.
    pub entries: f64,
    /// In rough nanoseconds.
    work: f64,
}

impl Choice {
    /// Whether looking for other shapes would cost more than it could save.
    fn is_cheap(&self) -> bool {
        WORK_PER_ENTRY * self.entries <= self.work
    }
}

/// Where an order meets the variables of the gates.
pub struct Layout {
    /// By turn in the order, the turn of the parent in the pseudo tree. Each subtree is in one piece.
    parents: Vec<usize>,
    /// For each gate and each variable of its scope, the turn at which that joins it.
    turns: Vec<Vec<usize>>,
    entries: f64,
    work: f64,
}

impl Pieces {
    /// Chains, with the inputs in the order that they were given in.
    pub fn as_written(&self) -> Choice {
        let chain = |fold: &Fold| Shape::chain(&Vec::from_iter(0..fold.inputs.len()));
        Choice { shapes: self.folds.iter().map(chain).collect(), entries: f64::INFINITY, work: 0.0 }
    }

    /// [`Self::as_written`], with its cost.
    pub fn measured(&self, control: &Control) -> Result<Choice, Stop> {
        let shapes = self.as_written().shapes;
        let Layout { entries, work, .. } = self.layout_of(&shapes, control)?;
        Ok(Choice { shapes, entries, work })
    }

    pub fn improved(&self, mut best: Choice, control: &Control) -> Result<Choice, Stop> {
        if best.is_cheap() || self.folds.is_empty() {
            return Ok(best);
        }
        let mut guide = self.layout_of_whole_gates(control)?;
        best.work += guide.work;
        for round in 0..MOST_ROUNDS {
            let mut next = None;
            // Where two branches both hold a total of a gate, joining them costs more than the graph of
            // whole gates shows. A chain avoids that, but keeps its total open for longer.
            for branches in
                [false, true].into_iter().filter(|&branches| !branches || guide.entries.is_finite())
            {
                let shapes = guide.shapes(&self.folds, branches);
                let layout = self.layout_of(&shapes, control)?;
                best.work += layout.work;
                let is_better = layout.entries < best.entries;
                if is_better || (round == 0 && best.entries.is_infinite()) {
                    (best.shapes, best.entries, next) = (shapes, layout.entries, Some(layout));
                }
                if best.is_cheap() || best.work > MOST_WORK {
                    return Ok(best);
                }
            }
            let Some(next) = next.filter(|next| next.entries.is_finite()) else { break };
            guide = next;
        }
        Ok(best)
    }

    pub fn layout_of_whole_gates(&self, control: &Control) -> Result<Layout, Stop> {
        let states = [self.states.clone(), self.folds.iter().map(Fold::levels).collect()].concat();
        let edges =
            |(fold, gate): (&Fold, Variable)| fold.scope().map(|v| Scope::from_buf([v, gate])).collect();
        let edges: Vec<Vec<Scope>> = self.folds.iter().zip(self.states.len()..).map(edges).collect();
        self.layout(&states, &edges, control)
    }

    fn layout_of(&self, shapes: &[Shape], control: &Control) -> Result<Layout, Stop> {
        let mut splitter = Splitter::new(self.states.clone());
        let mut scopes = Vec::new();
        for (fold, shape) in self.folds.iter().zip(shapes) {
            control.check()?;
            splitter.split(fold, shape);
            scopes.push(splitter.tables.drain(..).map(|table| table.scope).collect());
        }
        self.layout(&splitter.states, &scopes, control)
    }

    /// `scopes` has those of the tables of each gate.
    fn layout(&self, states: &[usize], scopes: &[Vec<Scope>], control: &Control) -> Result<Layout, Stop> {
        let all = self.others.iter().chain(scopes.iter().flatten()).map(|scope| &scope[..]);
        let search = OrderSearch::new(Graph::new(states, all), control)?;
        let sequence = &search.best().sequence;
        let mut turn_of = vec![0; states.len()];
        sequence.iter().enumerate().for_each(|(turn, &variable)| turn_of[variable] = turn);
        let tree = search.graph().pseudo_tree(sequence);
        let parents =
            sequence.iter().map(|&v| tree[v].map_or(sequence.len(), |parent| turn_of[parent])).collect();
        let mut joins = vec![0; states.len()];
        let turns = self.folds.iter().zip(scopes).map(|(fold, scopes)| {
            for scope in scopes {
                let first = scope.iter().map(|&variable| turn_of[variable]).min().unwrap_or(0);
                scope.iter().for_each(|&variable| joins[variable] = first);
            }
            fold.scope().map(|variable| joins[variable]).collect()
        });
        Ok(Layout {
            turns: turns.collect(),
            parents,
            entries: search.best().entries,
            work: 2.0 * search.spent,
        })
    }
}

impl Layout {
    /// Groups the variables of each gate as the pseudo tree does, or as one chain along the order.
    pub fn shapes(&self, folds: &[Fold], branches: bool) -> Vec<Shape> {
        folds.iter().zip(&self.turns).map(|(fold, turns)| self.shape(fold, turns, branches)).collect()
    }

    fn shape(&self, fold: &Fold, turns: &[usize], branches: bool) -> Shape {
        let mut leaves = Vec::from_iter(0..turns.len());
        leaves.sort_by_key(|&leaf| (turns[leaf], fold.inputs.get(leaf).map(|port| port.variable)));
        let mut pairs: Vec<[usize; 2]> = Vec::new();
        // Groups that wait, each with the turn at which it meets the next leaf. Those turns fall.
        let mut waiting: Vec<(usize, usize)> = Vec::new();
        for (place, &leaf) in leaves.iter().enumerate() {
            let meeting = match leaves.get(place + 1) {
                Some(&next) if branches => self.common_ancestor(turns[leaf], turns[next]),
                _ => usize::MAX,
            };
            let mut group = leaf;
            while let Some((earlier, _)) = waiting.pop_if(|(_, turn)| *turn <= meeting) {
                pairs.push([earlier, group]);
                group = turns.len() + pairs.len() - 1;
            }
            waiting.push((group, meeting));
        }
        if fold.output.is_some() { toward_last_leaf(&pairs) } else { Shape(pairs) }
    }

    fn common_ancestor(&self, mut earlier: usize, later: usize) -> usize {
        while earlier < later {
            earlier = self.parents[earlier];
        }
        earlier
    }
}

/// The same tree with its last leaf, the output, as the root: what hangs off the path down to that leaf is
/// taken in from the top.
fn toward_last_leaf(pairs: &[[usize; 2]]) -> Shape {
    let output = pairs.len();
    let mut renamed = Vec::from_iter((0..output).map(Some).chain([None]));
    let (mut shape, mut beside) = (Vec::new(), Vec::new());
    for pair in pairs {
        renamed.push(match pair.map(|node| renamed[node]) {
            [Some(first), Some(second)] => {
                shape.push([first, second]);
                Some(output + shape.len() - 1)
            }
            [first, second] => {
                beside.extend(first.or(second));
                None
            }
        });
    }
    beside.into_iter().rev().reduce(|so_far, next| {
        shape.push([so_far, next]);
        output + shape.len() - 1
    });
    Shape(shape)
}
