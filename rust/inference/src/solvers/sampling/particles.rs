//! Batches of partial assignments, stored column by column.

use crate::solvers::proposal::Slot;

#[derive(Default)]
pub struct Particles {
    pub columns: Vec<Vec<u32>>,
    /// ln Π r so far: the share of the bound that lies below the particle.
    pub masses: Vec<f64>,
}

impl Particles {
    /// `count` particles at the root.
    pub fn new(columns: usize, count: usize) -> Self {
        Self { columns: vec![vec![0; count]; columns], masses: vec![0.0; count] }
    }

    pub fn len(&self) -> usize {
        self.masses.len()
    }

    pub fn is_empty(&self) -> bool {
        self.masses.is_empty()
    }

    /// Sets the state of the last `states.len()` particles.
    #[inline(always)]
    pub fn assign(&mut self, slot: Slot, states: &[u32]) {
        let column = &mut self.columns[slot.column];
        let (start, kept) = (column.len() - states.len(), if slot.opens { 0 } else { u32::MAX });
        for (word, state) in column[start..].iter_mut().zip(states) {
            *word = (*word & kept) | (state << slot.shift);
        }
    }

    /// Appends children of the particles in `parents`.
    pub fn adopt(&mut self, parents: &Self, slot: Slot, children: &Children) {
        for (column, source) in self.columns.iter_mut().zip(&parents.columns) {
            column.extend(children.parents.iter().map(|&parent| source[parent as usize]));
        }
        self.masses.extend(&children.masses);
        self.assign(slot, &children.states);
    }

    pub fn split_off(&mut self, at: usize) -> Self {
        let columns = self.columns.iter_mut().map(|column| column.split_off(at)).collect();
        Self { columns, masses: self.masses.split_off(at) }
    }

    pub fn clear(&mut self) {
        self.columns.iter_mut().for_each(Vec::clear);
        self.masses.clear();
    }
}

#[derive(Default)]
pub struct Children {
    pub parents: Vec<u32>,
    pub states: Vec<u32>,
    pub masses: Vec<f64>,
}

impl Children {
    #[inline(always)]
    pub fn push(&mut self, parent: usize, state: usize, mass: f64) {
        self.parents.push(parent as u32);
        self.states.push(state as u32);
        self.masses.push(mass);
    }

    pub fn clear(&mut self) {
        self.parents.clear();
        self.states.clear();
        self.masses.clear();
    }
}

/// Keeps the values at some increasing indices.
pub fn keep<T: Copy>(values: &mut Vec<T>, indices: &[u32]) {
    for (place, &index) in indices.iter().enumerate() {
        values[place] = values[index as usize];
    }
    values.truncate(indices.len());
}
