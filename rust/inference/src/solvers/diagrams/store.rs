//! Reduced ordered binary decision diagrams, with negation as a bit of an edge (Brace, Rudell and Bryant).
//!
//! No two vertices are equal, a vertex is younger than its children, and its high edge is never negated.

use boundwise_core::{Control, Stop};

/// Twice a vertex's index, and one more for its negation. Vertex 0 is the constant true.
pub type Edge = u32;
pub const TRUE: Edge = 0;
pub const FALSE: Edge = 1;

/// The most that the vertices, their hash table and the cache of results take for each vertex.
pub const VERTEX_BYTES: f64 = 48.0;
const FIRST_SLOTS: usize = 1 << 12;
const STEPS_BETWEEN_CHECKS: u64 = 1 << 14;

#[derive(Clone, Copy, PartialEq)]
struct Vertex {
    level: u32,
    low: Edge,
    high: Edge,
}

pub struct Store {
    vertices: Vec<Vertex>,
    /// Indices of vertices, by open addressing, with 0 for an empty slot. It is at most half full.
    slots: Vec<u32>,
    /// Two edges and their conjunction. A new result overwrites an old one.
    results: Vec<[Edge; 3]>,
    /// Operations fail with [`Stop::Memory`] at this many vertices, and with [`Stop::Work`] past these steps.
    pub most_vertices: usize,
    pub most_steps: u64,
    pub steps: u64,
}

fn hash(a: u32, b: u32, c: u32) -> usize {
    let mixed = (u64::from(a) << 32 | u64::from(b)) ^ u64::from(c).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    ((mixed ^ mixed >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize
}

impl Store {
    pub fn new(most_vertices: usize) -> Self {
        let vertices = vec![Vertex { level: u32::MAX, low: TRUE, high: TRUE }];
        let mut store =
            Self { vertices, slots: Vec::new(), results: Vec::new(), most_vertices, most_steps: 0, steps: 0 };
        store.index(FIRST_SLOTS);
        store
    }

    pub fn size(&self) -> usize {
        self.vertices.len()
    }

    pub fn level(&self, edge: Edge) -> u32 {
        self.vertices[edge as usize / 2].level
    }

    /// Builds the hash table afresh, and forgets the results.
    fn index(&mut self, slots: usize) {
        (self.slots, self.results) = (Vec::new(), Vec::new());
        (self.slots, self.results) = (vec![0; slots], vec![[TRUE; 3]; slots / 4]);
        for (index, vertex) in self.vertices.iter().enumerate().skip(1) {
            let mut slot = hash(vertex.low, vertex.high, vertex.level) & (slots - 1);
            while self.slots[slot] != 0 {
                slot = (slot + 1) & (slots - 1);
            }
            self.slots[slot] = index as u32;
        }
        self.steps += self.vertices.len() as u64 / 4;
    }

    /// The function that is `high` where the coin at `level` is true, and `low` where it is false.
    pub fn branch(&mut self, level: u32, low: Edge, high: Edge) -> Result<Edge, Stop> {
        if low == high {
            return Ok(low);
        }
        let (negated, mask) = (high & 1, self.slots.len() - 1);
        let vertex = Vertex { level, low: low ^ negated, high: high ^ negated };
        let mut slot = hash(vertex.low, vertex.high, level) & mask;
        while self.slots[slot] != 0 {
            if self.vertices[self.slots[slot] as usize] == vertex {
                return Ok(2 * self.slots[slot] + negated);
            }
            slot = (slot + 1) & mask;
        }
        let index = self.vertices.len();
        if index >= self.most_vertices || self.vertices.try_reserve(1).is_err() {
            return Err(Stop::Memory);
        }
        self.vertices.push(vertex);
        self.slots[slot] = index as u32;
        if 2 * index > mask {
            self.index(2 * self.slots.len());
        }
        Ok(2 * index as u32 + negated)
    }

    /// It recurses once for each level.
    pub fn and(&mut self, first: Edge, second: Edge, control: &Control) -> Result<Edge, Stop> {
        let (first, second) = (first.min(second), first.max(second));
        if first == TRUE || first == second {
            return Ok(second);
        }
        if first == FALSE || first ^ 1 == second {
            return Ok(FALSE);
        }
        let key = hash(first, second, 0);
        let [a, b, known] = self.results[key & (self.results.len() - 1)];
        if (a, b) == (first, second) {
            return Ok(known);
        }
        self.steps += 1;
        if self.steps.is_multiple_of(STEPS_BETWEEN_CHECKS) {
            control.check()?;
        }
        if self.steps > self.most_steps {
            return Err(Stop::Work);
        }
        let level = self.level(first).min(self.level(second));
        let [first_branches, second_branches] = [first, second].map(|edge| {
            let own = self.vertices[edge as usize / 2];
            if own.level == level { [own.low ^ (edge & 1), own.high ^ (edge & 1)] } else { [edge; 2] }
        });
        let low = self.and(first_branches[0], second_branches[0], control)?;
        let high = self.and(first_branches[1], second_branches[1], control)?;
        let result = self.branch(level, low, high)?;
        let slot = key & (self.results.len() - 1);
        self.results[slot] = [first, second, result];
        Ok(result)
    }

    /// Drops the vertices that no root leads to, and renumbers the roots.
    pub fn keep<'a>(&mut self, roots: impl Iterator<Item = &'a mut Edge>) {
        let roots: Vec<&mut Edge> = roots.collect();
        let mut numbers = std::mem::take(&mut self.slots);
        let slots = numbers.len();
        numbers[..self.vertices.len()].fill(0);
        roots.iter().for_each(|root| numbers[**root as usize / 2] = 1);
        for (index, vertex) in self.vertices.iter().enumerate().rev() {
            if numbers[index] != 0 {
                (numbers[vertex.low as usize / 2], numbers[vertex.high as usize / 2]) = (1, 1);
            }
        }
        let renumbered = |numbers: &[u32], edge: Edge| 2 * numbers[edge as usize / 2] + (edge & 1);
        let mut kept = 1;
        numbers[0] = 0;
        for index in 1..self.vertices.len() {
            if numbers[index] != 0 {
                let Vertex { level, low, high } = self.vertices[index];
                self.vertices[kept] =
                    Vertex { level, low: renumbered(&numbers, low), high: renumbered(&numbers, high) };
                (numbers[index], kept) = (kept as u32, kept + 1);
            }
        }
        roots.into_iter().for_each(|root| *root = renumbered(&numbers, *root));
        self.steps += self.vertices.len() as u64 / 8;
        self.vertices.truncate(kept);
        drop(numbers);
        self.index(slots);
    }

    /// The chance of each root, where the coin at each level has its chance. Nothing is subtracted, so each
    /// is good to a few ε for each level, unless it is near the limit of underflow.
    pub fn chances(mut self, roots: &[Edge], coins: &[f64]) -> Vec<f64> {
        (self.slots, self.results) = (Vec::new(), Vec::new());
        let mut chances = vec![1.0, 0.0];
        chances.reserve_exact(2 * self.vertices.len());
        for vertex in &self.vertices[1..] {
            let coin = coins[vertex.level as usize];
            for negated in 0..2 {
                let [low, high] = [vertex.low, vertex.high].map(|edge| chances[(edge ^ negated) as usize]);
                chances.push((1.0 - coin) * low + coin * high);
            }
        }
        roots.iter().map(|&root| chances[root as usize]).collect()
    }
}
