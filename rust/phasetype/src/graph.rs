//! The user's graph, with vertices and edges numbered as they were given.
//!
//! A vertex with no edge out of it is absorbing. Equal coefficient vectors are stored once.

use std::sync::Arc;

use boundwise_core::{Error, Result};
use rustc_hash::FxHashMap;

use crate::lists::Lists;
use crate::number::{Jet, Real};
use crate::{Meter, components, limits};

/// Edges as parallel arrays, for a theta of length `width`.
pub struct EdgeList<'a> {
    pub sources: &'a [u32],
    pub targets: &'a [u32],
    /// `width` numbers for each edge, or those that `sparse` places.
    pub coefficients: &'a [f64],
    /// Where each edge's coefficients start, and the column of each: compressed sparse rows.
    pub sparse: Option<(&'a [u32], &'a [u32])>,
    pub width: usize,
    /// This many edges at the end add mass to their targets and take none from their sources. They
    /// accumulate rewards, and must lie on no cycle.
    pub reward_edges: usize,
}

impl EdgeList<'_> {
    fn is_consistent(&self, vertices: usize) -> bool {
        let (edges, stored) = (self.sources.len(), self.coefficients.len());
        let coefficients_match = match self.sparse {
            None => stored == edges * self.width,
            Some((offsets, columns)) => {
                (offsets.len(), columns.len()) == (edges + 1, stored)
                    && offsets.is_sorted()
                    && offsets[edges] as usize == stored
                    && columns.iter().all(|&column| (column as usize) < self.width)
            }
        };
        coefficients_match
            && self.targets.len() == edges
            && self.reward_edges <= edges
            && self.sources.iter().chain(self.targets).all(|&vertex| (vertex as usize) < vertices)
    }

    /// Appends an edge's non-zero `(column, coefficient)` pairs.
    fn append_terms(&self, edge: u32, terms: &mut Vec<(u32, f64)>) {
        let (edge, counts) = (edge as usize, |term: &(u32, f64)| term.1 != 0.0);
        match self.sparse {
            None => {
                let row = &self.coefficients[edge * self.width..][..self.width];
                terms.extend((0..).zip(row.iter().copied()).filter(counts));
            }
            Some((offsets, columns)) => {
                let places = offsets[edge] as usize..offsets[edge + 1] as usize;
                terms.extend(places.map(|place| (columns[place], self.coefficients[place])).filter(counts));
            }
        }
    }
}

/// Distinct coefficient vectors, each as its non-zero `(column, coefficient)` pairs.
pub(crate) struct Rows(Lists<(u32, f64)>);

impl Rows {
    #[inline(always)]
    pub fn get(&self, row: u32) -> &[(u32, f64)] {
        self.0.get(row)
    }

    #[inline(always)]
    pub fn dot(&self, row: u32, theta: impl Fn(usize) -> f64) -> f64 {
        self.get(row).iter().fold(0.0, |total, &(column, factor)| total + factor * theta(column as usize))
    }

    /// The rate, with rounding below zero removed.
    #[inline(always)]
    pub fn rate<R: Real, const N: usize>(&self, row: u32, theta: &[Jet<R, N>]) -> Jet<R, N> {
        let terms = self.get(row).iter().map(|&(column, factor)| theta[column as usize].times(factor));
        let rate = terms.fold(Jet::ZERO, |total, term| total + term);
        if rate.value < R::ZERO { Jet::ZERO } else { rate }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub source: u32,
    pub target: u32,
    pub row: u32,
    /// The row of the source's exit rate.
    pub exit_row: u32,
}

pub struct Graph {
    pub(crate) width: usize,
    pub(crate) rows: Arc<Rows>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) first_reward_edge: u32,
    pub(crate) outgoing: Lists<u32>,
    pub(crate) incoming: Lists<u32>,
    pub(crate) start: Vec<f64>,
    /// The strongly connected component of each vertex. No edge leads to a lower number.
    pub(crate) component: Vec<u32>,
}

impl Graph {
    /// `start` has the probability of starting in each vertex.
    pub fn new(list: &EdgeList, start: Vec<f64>, meter: &Meter) -> Result<Self> {
        let EdgeList { sources, targets, coefficients, width, reward_edges, .. } = *list;
        limits::check("vertices", start.len(), limits::VERTICES)?;
        limits::check("edges", sources.len(), limits::EDGES)?;
        limits::check("coefficients", coefficients.len(), limits::COEFFICIENTS)?;
        if !list.is_consistent(start.len()) {
            return Err(Error::Model("the arrays of the edge list do not match".into()));
        }
        limits::room("the graph", 64 * start.len() + 32 * sources.len())?;
        let outgoing = Lists::positions(sources, start.len());
        let first_reward_edge = (sources.len() - reward_edges) as u32;
        let mut rows = RowSet { rows: Lists::new(), numbers: FxHashMap::default(), key: Vec::new() };
        let mut edges = vec![Edge { source: 0, target: 0, row: 0, exit_row: 0 }; sources.len()];
        let mut terms = Vec::new();
        for source in 0..start.len() as u32 {
            let ids = outgoing.get(source);
            meter.spend(ids.len() * (coefficients.len() / sources.len().max(1) + 20))?;
            for &id in ids.iter().filter(|&&id| id < first_reward_edge) {
                list.append_terms(id, &mut terms);
            }
            let exit_row = rows.number(&mut terms)?;
            for &id in ids {
                list.append_terms(id, &mut terms);
                let (target, row) = (targets[id as usize], rows.number(&mut terms)?);
                edges[id as usize] = Edge { source, target, row, exit_row };
            }
        }
        let component = components::number(&outgoing, targets, meter)?;
        let incoming = Lists::positions(targets, start.len());
        let rows = Arc::new(Rows(rows.rows));
        Ok(Self { width, rows, edges, first_reward_edge, outgoing, incoming, start, component })
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn vertices(&self) -> usize {
        self.start.len()
    }

    pub(crate) fn is_absorbing(&self, vertex: u32) -> bool {
        (vertex as usize) < self.start.len() && self.outgoing.get(vertex).is_empty()
    }

    pub fn absorbing(&self) -> Vec<u32> {
        (0..self.start.len() as u32).filter(|&vertex| self.is_absorbing(vertex)).collect()
    }

    /// The first edge with each distinct coefficient vector.
    pub fn distinct_edges(&self) -> Vec<u32> {
        let mut seen = vec![false; self.rows.0.len()];
        let is_new = |id: &u32| !std::mem::replace(&mut seen[self.edges[*id as usize].row as usize], true);
        (0..self.edges.len() as u32).filter(is_new).collect()
    }

    /// A vertex that no theta can lead to absorption, if there is one.
    pub fn trapped(&self) -> Option<u32> {
        let mut pending = self.absorbing();
        let mut free = vec![false; self.start.len()];
        pending.iter().for_each(|&vertex| free[vertex as usize] = true);
        while let Some(vertex) = pending.pop() {
            for edge in self.incoming.get(vertex).iter().map(|&id| self.edges[id as usize]) {
                if !free[edge.source as usize] && !self.rows.get(edge.row).is_empty() {
                    free[edge.source as usize] = true;
                    pending.push(edge.source);
                }
            }
        }
        // The last one is in the trap itself, and not only on the way to it.
        let stuck = (0..free.len()).filter(|&vertex| !free[vertex]);
        stuck.rev().max_by_key(|&vertex| self.component[vertex]).map(|vertex| vertex as u32)
    }
}

struct RowSet {
    rows: Lists<(u32, f64)>,
    numbers: FxHashMap<Vec<(u32, u64)>, u32>,
    key: Vec<(u32, u64)>,
}

impl RowSet {
    /// The number of the row that is the sum of `terms`, which are used up.
    fn number(&mut self, terms: &mut Vec<(u32, f64)>) -> Result<u32> {
        terms.sort_by_key(|term| term.0);
        let sums =
            terms.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|term| term.1).sum()));
        self.key.clear();
        self.key.extend(sums.filter(|sum: &(u32, f64)| sum.1 != 0.0).map(|sum| (sum.0, sum.1.to_bits())));
        terms.clear();
        if let Some(&number) = self.numbers.get(&self.key) {
            return Ok(number);
        }
        let number = self.rows.len() as u32;
        if number.is_power_of_two() {
            limits::room("the graph's coefficients", 160 * self.rows.len() + 64 * self.rows.items.len())?;
        }
        self.rows.push(self.key.iter().map(|&(column, bits)| (column, f64::from_bits(bits))));
        self.numbers.insert(self.key.clone(), number);
        Ok(number)
    }
}
