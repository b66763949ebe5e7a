//! A graph's edges without its loops, which no visit can tell from staying.

use crate::Graph;
use crate::lists::Lists;

/// For each vertex, its edges, each as its number and its other end.
pub(crate) struct Links {
    pub incoming: Lists<(u32, u32)>,
    pub outgoing: Lists<(u32, u32)>,
}

impl Links {
    pub fn new(graph: &Graph) -> Self {
        let (mut incoming, mut outgoing) = (Lists::new(), Lists::new());
        for vertex in 0..graph.vertices() as u32 {
            let (edge, leaves) = (|id: u32| graph.edges[id as usize], |link: &(u32, u32)| link.1 != vertex);
            incoming.push(graph.incoming.get(vertex).iter().map(|&id| (id, edge(id).source)).filter(leaves));
            outgoing.push(graph.outgoing.get(vertex).iter().map(|&id| (id, edge(id).target)).filter(leaves));
        }
        Self { incoming, outgoing }
    }
}
