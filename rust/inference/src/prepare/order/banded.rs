//! Eliminates a long, thin graph from one end to the other, as with a model unrolled in time.
//!
//! Greedy orders start in many places at once there, and their cliques double where two fronts meet.

use std::collections::VecDeque;

use super::graph::{Graph, Order, postorder};
use boundwise_model::Variable;

/// A wider front is beyond exact elimination. For mini-buckets, a sweep is a poor order.
const MOST_FRONT: usize = 64;
const MOST_SWEPT_ENTRIES: f64 = 2e11;

/// The last variable that a breadth-first walk from `start` reaches.
fn far_end(graph: &Graph, start: Variable, reached: &mut [bool]) -> Variable {
    let (mut queue, mut last) = (VecDeque::from([start]), start);
    reached[start] = true;
    while let Some(variable) = queue.pop_front() {
        let others = graph.neighbours[variable].iter().map(|&other| other as usize);
        queue.extend(others.filter(|&other| !std::mem::replace(&mut reached[other], true)));
        last = variable;
    }
    last
}

/// Always takes the variable of the front that adds the fewest others to it, the oldest first.
/// Gives nothing unless the graph is thin enough to be solved this way.
pub fn order(graph: &Graph) -> Option<Order> {
    let count = graph.states.len();
    let (mut reached, mut met) = (vec![false; count], vec![false; count]);
    let mut unmet: Vec<usize> = graph.neighbours.iter().map(Vec::len).collect();
    let mut sequence = Vec::with_capacity(count);
    for start in 0..count {
        let mut front = Vec::new();
        let mut near =
            if reached[start] { Vec::new() } else { vec![far_end(graph, start, &mut reached) as u32] };
        loop {
            for variable in near.drain(..).map(|variable| variable as usize) {
                if !std::mem::replace(&mut met[variable], true) {
                    graph.neighbours[variable].iter().for_each(|&other| unmet[other as usize] -= 1);
                    front.push(variable);
                }
            }
            if front.len() > MOST_FRONT {
                return None;
            }
            let Some(place) = (0..front.len()).min_by_key(|&place| unmet[front[place]]) else { break };
            let variable = front.remove(place);
            near.extend(&graph.neighbours[variable]);
            sequence.push(variable);
        }
    }
    let parents = graph.pseudo_tree(&sequence);
    let entries = graph.entries(&sequence, &parents);
    (entries <= MOST_SWEPT_ENTRIES).then(|| Order { sequence: postorder(&parents), entries })
}
