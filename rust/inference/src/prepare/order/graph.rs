//! The graph that an order is found for, and what an order of it costs.

use boundwise_model::Variable;

use crate::prepare::network::{Network, Role, find_root};

/// The largest graph that is annealed. Its scopes are bit sets, so memory grows with the product of these.
const MOST_ANNEALED_VARIABLES: usize = 4096;
const MOST_ANNEALED_TABLES: usize = 16384;

/// Which variables share a table.
pub struct Graph {
    pub(super) states: Vec<usize>,
    pub(super) neighbours: Vec<Vec<u32>>,
    /// The scopes of two or more variables, unless the graph is too large to anneal.
    pub(super) scopes: Vec<Vec<Variable>>,
    /// Whether each variable must come after all those that need not. It is empty if any order will do.
    pub(super) is_late: Vec<bool>,
}

impl Graph {
    pub fn new<'a>(states: &[usize], scopes: impl IntoIterator<Item = &'a [Variable]>) -> Self {
        let mut neighbours = vec![Vec::new(); states.len()];
        let mut kept = Vec::new();
        for scope in scopes {
            if scope.len() > 1 && kept.len() <= MOST_ANNEALED_TABLES {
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
        if states.len() > MOST_ANNEALED_VARIABLES || kept.len() > MOST_ANNEALED_TABLES {
            kept = Vec::new();
        }
        Self { states: states.to_vec(), neighbours, scopes: kept, is_late: Vec::new() }
    }

    /// Whether the later neighbours of each variable in an order are already joined to each other. It is enough
    /// that they are joined to the first of them (Rose, Tarjan and Lueker).
    pub(super) fn is_perfect(&self, sequence: &[Variable]) -> bool {
        let mut turns = vec![0; sequence.len()];
        sequence.iter().enumerate().for_each(|(turn, &variable)| turns[variable] = turn);
        sequence.iter().all(|&variable| {
            let later =
                || self.neighbours[variable].iter().filter(|&&other| turns[other as usize] > turns[variable]);
            later().min_by_key(|&&other| turns[other as usize]).is_none_or(|next| {
                later().all(|other| {
                    other == next || self.neighbours[*next as usize].binary_search(other).is_ok()
                })
            })
        })
    }

    /// Where some variables are summed and others maximised, the maximised ones come last.
    pub fn of(network: &Network) -> Self {
        let mut graph = Self::new(&network.states, network.tables.iter().map(|table| &table.scope[..]));
        if network.has(Role::Summed) && network.has(Role::Maximised) {
            graph.is_late = network.roles.iter().map(|&role| role == Role::Maximised).collect();
            // Annealing would not keep the constraint.
            graph.scopes.clear();
        }
        graph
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
    pub(super) fn entries(&self, sequence: &[Variable], parents: &[Option<Variable>]) -> f64 {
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
pub(super) fn postorder(parents: &[Option<Variable>]) -> Vec<Variable> {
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
