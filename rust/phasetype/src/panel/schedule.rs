//! The rate of each edge in each epoch, which covariates multiply by exp(effects · covariates).
//!
//! Parameters are numbered: first the directions in which the epochs' rates have slopes, and then the
//! effects, by edge and covariate.

use boundwise_core::{Error, Result};

use crate::lists::Lists;
use crate::rates::{Piece, Rates};
use crate::{Graph, limits};

/// A cell of a guide is split while theta changes by more than this fraction within it, unless it holds
/// next to no jumps.
const MOST_CHANGE: f64 = 0.1;
const FEWEST_JUMPS: f64 = 0.002;
const MOST_HALVINGS: u32 = 10;

#[derive(Clone, Copy)]
pub(crate) struct Slope {
    pub direction: u32,
    pub edge: u32,
    pub size: f64,
}

pub struct Schedule {
    /// The times between the epochs. The first epoch has no start, and the last no end.
    pub(crate) cuts: Vec<f64>,
    edges: usize,
    rates: Vec<f64>,
    pub(crate) slopes: Lists<Slope>,
    pub(crate) directions: usize,
    pub(crate) effects: Vec<f64>,
}

impl Schedule {
    /// From a row of rates for each epoch. The directions are the logarithms of those rates.
    pub fn new(cuts: &[f64], rates: &[f64], effects: &[f64]) -> Result<Self> {
        let edges = rates.len() / (cuts.len() + 1);
        if edges == 0 || rates.len() != edges * (cuts.len() + 1) || !effects.len().is_multiple_of(edges) {
            return Err(Error::Model("the rates do not match the epochs and the effects".into()));
        }
        let mut slopes = Lists::new();
        for (epoch, row) in rates.chunks(edges).enumerate() {
            let slope = |(edge, &size)| Slope { direction: (epoch * edges) as u32 + edge, edge, size };
            slopes.push((0..).zip(row).map(slope));
        }
        let (cuts, directions) = (cuts.to_vec(), rates.len());
        Ok(Self { cuts, edges, rates: rates.to_vec(), slopes, directions, effects: effects.to_vec() })
    }

    /// From a table whose pieces are all constant, with its directions.
    pub(crate) fn of_constants(graph: &Graph, theta: &Rates) -> Result<Self> {
        let cells: Vec<_> = theta.pieces.iter().map(|piece| (piece, piece.start, piece.end)).collect();
        let mut schedule = Self::of_cells(graph, &cells)?;
        schedule.directions = theta.columns() / graph.width - 1;
        schedule.slopes = Lists::new();
        for piece in &theta.pieces {
            let slopes = (0..schedule.directions as u32).flat_map(|direction| {
                let offset = (direction as usize + 1) * graph.width;
                (0..).zip(&graph.edges).map(move |(edge, ends)| {
                    let size = graph.rows.dot(ends.row, |column| piece.value(offset + column, piece.start));
                    Slope { direction, edge, size }
                })
            });
            schedule.slopes.push(slopes.filter(|slope| slope.size != 0.0));
        }
        Ok(schedule)
    }

    /// Constant rates that stay close to `theta`, or are those of `fixed`, and for each of their epochs the
    /// piece of `theta` that holds it. Means are positive wherever theta is, so no path is ruled out.
    pub(crate) fn guide(graph: &Graph, theta: &Rates, fixed: Option<&Rates>) -> Result<(Self, Vec<usize>)> {
        let mut largest = vec![0.0f64; graph.width];
        for &(column, factor) in graph.edges.iter().flat_map(|edge| graph.rows.get(edge.exit_row)) {
            largest[column as usize] = largest[column as usize].max(factor.abs());
        }
        let (mut cells, mut pieces) = (Vec::new(), Vec::new());
        for (index, piece) in theta.pieces.iter().enumerate() {
            let mut pending = vec![(piece.start, piece.end, 0)];
            while let Some((start, end, halvings)) = pending.pop() {
                let middle = (start + end) / 2.0;
                let varies = |column: usize| {
                    let values = [start, middle, end].map(|time| piece.value(column, time).abs());
                    let (low, high) =
                        (values.into_iter().fold(f64::MAX, f64::min), values.into_iter().fold(0.0, f64::max));
                    high - low > MOST_CHANGE * high && high * largest[column] * (end - start) > FEWEST_JUMPS
                };
                if fixed.is_none() && halvings < MOST_HALVINGS && (0..graph.width).any(varies) {
                    pending.extend([(middle, end, halvings + 1), (start, middle, halvings + 1)]);
                } else {
                    cells.push((fixed.map_or(piece, |fixed| &fixed.pieces[0]), start, end));
                    pieces.push(index);
                }
            }
        }
        Ok((Self::of_cells(graph, &cells)?, pieces))
    }

    fn of_cells(graph: &Graph, cells: &[(&Piece, f64, f64)]) -> Result<Self> {
        let (edges, mut rates) = (graph.edges.len(), Vec::new());
        limits::check("time cells times edges", cells.len() * edges, limits::PROPOSAL_RATES)?;
        limits::reserve("the rates", &mut rates, cells.len() * edges)?;
        for &(piece, start, end) in cells {
            let rate = |row| graph.rows.dot(row, |column| piece.mean(column, start, end)).max(0.0);
            rates.extend(graph.edges.iter().map(|edge| rate(edge.row)));
        }
        let cuts = cells[1..].iter().map(|cell| cell.1).collect();
        Ok(Self { cuts, edges, rates, slopes: Lists::new(), directions: 0, effects: Vec::new() })
    }

    pub(crate) fn fits(&self, graph: &Graph, covariates: usize) -> Result<()> {
        if self.edges == graph.edges.len() && self.effects.len() == self.edges * covariates {
            Ok(())
        } else {
            Err(Error::Model("the rates do not match the graph and the covariates".into()))
        }
    }

    pub(crate) fn parameters(&self) -> usize {
        self.directions + self.effects.len()
    }

    #[inline(always)]
    pub(crate) fn rates(&self, epoch: usize) -> &[f64] {
        &self.rates[epoch * self.edges..][..self.edges]
    }

    /// The rates of a subject with these covariates.
    pub(crate) fn rates_with(&self, epoch: usize, covariates: &[f64], rates: &mut Vec<f64>) {
        rates.clear();
        rates.extend(self.rates(epoch));
        for (rate, effects) in rates.iter_mut().zip(self.effects.chunks(covariates.len().max(1))) {
            *rate *= effects.iter().zip(covariates).map(|(effect, value)| effect * value).sum::<f64>().exp();
        }
    }
}
