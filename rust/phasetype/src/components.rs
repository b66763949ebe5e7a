//! Strongly connected components by Tarjan's algorithm, without recursion.
//!
//! Components are numbered so that no edge leads to a lower number. Vertices that are already in such
//! an order keep it.

use boundwise_core::Result;

use crate::Meter;
use crate::lists::Lists;

const UNSET: u32 = u32::MAX;

pub(crate) fn number(outgoing: &Lists<u32>, targets: &[u32], meter: &Meter) -> Result<Vec<u32>> {
    let count = outgoing.len();
    let mut component = vec![UNSET; count];
    // A vertex's place in `open`, lowered to the earliest place that it can reach.
    let mut lowest = vec![UNSET; count];
    let mut open = Vec::new();
    let mut calls = Vec::new();
    let mut next_number = count as u32;
    for root in (0..count).rev() {
        let mut entering = (lowest[root] == UNSET).then_some(root);
        loop {
            if let Some(vertex) = entering.take() {
                lowest[vertex] = open.len() as u32;
                calls.push((vertex, open.len(), outgoing.get(vertex as u32)));
                open.push(vertex);
            }
            let Some((vertex, place, edges)) = calls.last_mut() else { break };
            meter.spend(4)?;
            if let Some(&edge) = edges.first() {
                let target = targets[edge as usize] as usize;
                if lowest[target] == UNSET {
                    entering = Some(target);
                    continue;
                }
                if component[target] == UNSET {
                    lowest[*vertex] = lowest[*vertex].min(lowest[target]);
                }
                *edges = &edges[1..];
            } else {
                if lowest[*vertex] as usize == *place {
                    next_number -= 1;
                    open.drain(*place..).for_each(|member| component[member] = next_number);
                }
                calls.pop();
            }
        }
    }
    Ok(component)
}
