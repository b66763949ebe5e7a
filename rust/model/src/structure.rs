//! Whether factors form a Bayesian network, each read as a table of its last variable given the others.

use super::{Factor, Variable};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Structure {
    /// Some variable has no table of its own, or more than one.
    Undirected,
    Acyclic,
    /// Each of these variables is a parent of the next, and the last is a parent of the first.
    Cycle(Vec<Variable>),
}

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    New,
    OnPath,
    Done,
}

impl Structure {
    /// Every scope must hold variables below `variables`.
    pub fn of(variables: usize, factors: &[Factor]) -> Self {
        if factors.len() != variables {
            return Self::Undirected;
        }
        let mut parents: Vec<Option<&[Variable]>> = vec![None; variables];
        for factor in factors {
            match factor.scope.split_last() {
                Some((&child, others)) if parents[child].is_none() => parents[child] = Some(others),
                _ => return Self::Undirected,
            }
        }
        // Depth first, from child to parent, on a stack of our own: chains are long.
        let mut visits = vec![Visit::New; variables];
        let mut path = Vec::new();
        for start in 0..variables {
            if visits[start] == Visit::New {
                visits[start] = Visit::OnPath;
                path.push((start, parents[start].unwrap_or_default().iter()));
            }
            while let Some((child, unvisited)) = path.last_mut() {
                let Some(&parent) = unvisited.next() else {
                    visits[*child] = Visit::Done;
                    path.pop();
                    continue;
                };
                match visits[parent] {
                    Visit::New => {
                        visits[parent] = Visit::OnPath;
                        path.push((parent, parents[parent].unwrap_or_default().iter()));
                    }
                    Visit::OnPath => {
                        let below = path.iter().rev().map(|step| step.0).take_while(|&step| step != parent);
                        return Self::Cycle([parent].into_iter().chain(below).collect());
                    }
                    Visit::Done => {}
                }
            }
        }
        Self::Acyclic
    }
}
