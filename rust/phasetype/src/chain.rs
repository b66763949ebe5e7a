//! The part of a graph that leads to chosen absorbing vertices.
//!
//! States are numbered: transient ones in topological order of their components, then the chosen ends,
//! then one sink that stands for the rest of the graph. Exit rates are those of the whole graph.

use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use boundwise_core::{Error, Result};
use rustc_hash::FxHashMap;

use crate::graph::Rows;
use crate::lists::Lists;
use crate::{Graph, Meter, limits};

#[derive(Clone, Copy)]
pub(crate) struct Transition {
    pub target: u32,
    pub row: u32,
    /// The edge's number in the graph.
    pub edge: u32,
}

pub struct Chain {
    pub(crate) width: usize,
    pub(crate) rows: Arc<Rows>,
    /// The graph's vertex for each state but the sink.
    pub(crate) vertices: Vec<u32>,
    pub(crate) transitions: Lists<Transition>,
    pub(crate) exit_rows: Vec<u32>,
    pub(crate) components: Vec<Range<u32>>,
    /// The probability of starting in each state.
    pub(crate) start: Vec<f64>,
    first_reward_edge: u32,
}

impl Chain {
    /// Takes time in proportion to the chain, not to the graph.
    pub fn toward(graph: &Graph, ends: &[u32], meter: &Meter) -> Result<Self> {
        let mut states: FxHashMap<u32, u32> = ends.iter().map(|&end| (end, 0)).collect();
        if states.len() < ends.len() || !ends.iter().all(|&end| graph.is_absorbing(end)) {
            return Err(Error::Model("the ends of a chain must be distinct absorbing vertices".into()));
        }
        let mut vertices = Vec::new();
        let mut pending = ends.to_vec();
        while let Some(vertex) = pending.pop() {
            meter.spend(10 * graph.incoming.get(vertex).len())?;
            for &id in graph.incoming.get(vertex) {
                let source = graph.edges[id as usize].source;
                if let Entry::Vacant(entry) = states.entry(source) {
                    entry.insert(0);
                    vertices.push(source);
                    pending.push(source);
                    if vertices.len().is_power_of_two() {
                        limits::room("the graph", 48 * vertices.len())?;
                    }
                }
            }
        }
        Self::of(graph, vertices, ends, states, meter)
    }

    /// All of the graph, even what leads to no absorbing vertex.
    pub(crate) fn whole(graph: &Graph, meter: &Meter) -> Result<Self> {
        let transient = (0..graph.vertices() as u32).filter(|&vertex| !graph.is_absorbing(vertex));
        Self::of(graph, transient.collect(), &graph.absorbing(), FxHashMap::default(), meter)
    }

    /// `vertices` are the transient ones, and `states` is a map to reuse for their numbers.
    fn of(
        graph: &Graph,
        mut vertices: Vec<u32>,
        ends: &[u32],
        mut states: FxHashMap<u32, u32>,
        meter: &Meter,
    ) -> Result<Self> {
        let edges: usize = vertices.iter().map(|&vertex| graph.outgoing.get(vertex).len()).sum();
        limits::room("the graph", 64 * vertices.len() + 24 * edges)?;
        let component = |vertex: u32| graph.component[vertex as usize];
        vertices.sort_unstable_by_key(|&vertex| (component(vertex), vertex));
        let mut components: Vec<Range<u32>> = Vec::new();
        for members in vertices.chunk_by(|&a, &b| component(a) == component(b)) {
            let first = components.last().map_or(0, |last| last.end);
            components.push(first..first + members.len() as u32);
        }
        let transient = vertices.len();
        vertices.extend(ends);
        states.extend(vertices.iter().copied().zip(0..));
        let sink = vertices.len() as u32;

        let mut transitions = Lists::new();
        let mut exit_rows = Vec::with_capacity(transient);
        for &vertex in &vertices[..transient] {
            let ids = graph.outgoing.get(vertex);
            meter.spend(10 * ids.len())?;
            exit_rows.push(graph.edges[ids[0] as usize].exit_row);
            transitions.push(ids.iter().map(|&id| {
                let edge = graph.edges[id as usize];
                Transition { target: *states.get(&edge.target).unwrap_or(&sink), row: edge.row, edge: id }
            }));
        }
        let mut start: Vec<f64> = vertices.iter().map(|&vertex| graph.start[vertex as usize]).collect();
        start.push((1.0 - start.iter().sum::<f64>()).max(0.0));
        let (width, rows, first_reward_edge) = (graph.width, graph.rows.clone(), graph.first_reward_edge);
        Ok(Self { width, rows, vertices, transitions, exit_rows, components, start, first_reward_edge })
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn states(&self) -> usize {
        self.start.len()
    }

    /// The state of each vertex that the chain has.
    pub(crate) fn states_by_vertex(&self) -> FxHashMap<u32, usize> {
        self.vertices.iter().copied().zip(0..).collect()
    }

    pub(crate) fn transient(&self) -> usize {
        self.exit_rows.len()
    }

    pub(crate) fn ends(&self) -> Range<usize> {
        self.transient()..self.vertices.len()
    }

    /// Whether taking the transition removes mass from `source`.
    pub(crate) fn drains(&self, source: u32, transition: &Transition) -> bool {
        transition.target != source && transition.edge < self.first_reward_edge
    }

    pub(crate) fn conserves_mass(&self) -> bool {
        self.transitions.items.iter().all(|transition| transition.edge < self.first_reward_edge)
    }

    /// The largest exit rate among the states from `first` on.
    pub(crate) fn fastest_exit(&self, first: usize, theta: &[f64]) -> f64 {
        let exits = self.exit_rows[first..].iter().map(|&row| self.rows.dot(row, |column| theta[column]));
        exits.fold(0.0, f64::max)
    }
}
