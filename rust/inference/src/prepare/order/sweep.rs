//! Breadth-first walks: an order that sweeps across a graph (Cuthill and McKee), and a piece of a huge one.

use boundwise_core::{Control, Stop};
use boundwise_model::Variable;

use super::graph::Graph;

impl Graph {
    /// Every variable, from one end of the graph to the other. Behind its smooth front, a few near variables
    /// screen off all the earlier ones, so it is a good order to sample in.
    pub fn sweep(&self, control: &Control) -> Result<Vec<Variable>, Stop> {
        let count = self.states.len();
        let (mut marks, mut sequence) = (vec![0u8; count], Vec::with_capacity(count));
        for mut start in 0..count {
            let first = sequence.len();
            // The end of one walk is far from its start, so the third walk starts at an end of the graph.
            for mark in if marks[start] == 0 { 1..4 } else { 0..0 } {
                sequence.truncate(first);
                self.walk(start, (&mut marks, mark), count, &mut sequence, control)?;
                start = sequence[sequence.len() - 1];
            }
        }
        Ok(sequence)
    }

    /// The graph on about `size` variables around one in the middle of its numbering.
    pub(super) fn piece(&self, size: usize, control: &Control) -> Result<Self, Stop> {
        let (count, mut members) = (self.states.len(), Vec::new());
        self.walk(count / 2, (&mut vec![0; count], 1), size, &mut members, control)?;
        let mut names = vec![u32::MAX; count];
        members.iter().zip(0..).for_each(|(&member, name)| names[member] = name);
        let renamed = |&member: &Variable| {
            let others = self.neighbours[member].iter().map(|&other| names[other as usize]);
            let mut list: Vec<u32> = others.filter(|&name| name != u32::MAX).collect();
            list.sort_unstable();
            list
        };
        Ok(Self {
            states: members.iter().map(|&member| self.states[member]).collect(),
            neighbours: members.iter().map(renamed).collect(),
            scopes: Vec::new(),
            is_late: Vec::new(),
        })
    }

    /// Adds the variables that `start` leads to, nearest first, until `sequence` has `most` or more.
    fn walk(
        &self,
        start: Variable,
        (marks, mark): (&mut [u8], u8),
        most: usize,
        sequence: &mut Vec<Variable>,
        control: &Control,
    ) -> Result<(), Stop> {
        let mut next = sequence.len();
        sequence.push(start);
        marks[start] = mark;
        while next < sequence.len() && sequence.len() < most {
            if next.is_multiple_of(1024) {
                control.check()?;
            }
            let known = sequence.len();
            let others = self.neighbours[sequence[next]].iter().map(|&other| other as usize);
            sequence.extend(others.filter(|&other| std::mem::replace(&mut marks[other], mark) != mark));
            // A variable that others lead to as well goes last, next to the variables that they bring.
            let leads = |&new: &Variable| {
                self.neighbours[new].iter().filter(|&&other| marks[other as usize] == mark).count()
            };
            sequence[known..].sort_by_cached_key(leads);
            next += 1;
        }
        Ok(())
    }
}
