//! Theta as a table of polynomial pieces that cover all times from zero.
//!
//! A piece holds from its start up to, but not at, its end. The last has no end and is constant. Its
//! columns are theta, and then the derivative of theta in each direction that a gradient is wanted for.

use boundwise_core::{Error, Result};

use crate::graph::Rows;
use crate::lists::Lists;

pub struct Piece {
    pub(crate) start: f64,
    pub(crate) end: f64,
    /// For each column, the coefficients of the powers of `(time - start) / (end - start)`.
    polynomials: Lists<f64>,
}

impl Piece {
    /// `coefficients` has `terms` numbers for each column.
    pub fn new(start: f64, end: f64, coefficients: &[f64], terms: usize) -> Self {
        let mut polynomials = Lists::new();
        for column in coefficients.chunks(terms) {
            let degree = column.iter().rposition(|&coefficient| coefficient != 0.0).unwrap_or(0);
            polynomials.push(column[..=degree].iter().copied());
        }
        Self { start, end, polynomials }
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> usize {
        self.polynomials.len()
    }

    #[inline(always)]
    pub(crate) fn is_constant(&self) -> bool {
        self.polynomials.items.len() == self.columns()
    }

    pub(crate) fn length(&self) -> f64 {
        self.end - self.start
    }

    /// Each column's value, if the piece is constant.
    #[inline(always)]
    pub(crate) fn constants(&self) -> Option<&[f64]> {
        self.is_constant().then_some(&self.polynomials.items)
    }

    #[inline(always)]
    pub(crate) fn polynomial(&self, column: usize) -> &[f64] {
        self.polynomials.get(column as u32)
    }

    #[inline(always)]
    pub(crate) fn value(&self, column: usize, time: f64) -> f64 {
        match self.polynomial(column) {
            [constant] => *constant,
            polynomial => {
                let place = (time - self.start) / self.length();
                polynomial.iter().rfold(0.0, |value, coefficient| value * place + coefficient)
            }
        }
    }

    /// The mean of a column between two times.
    #[inline(always)]
    pub(crate) fn mean(&self, column: usize, from: f64, to: f64) -> f64 {
        match self.polynomial(column) {
            [constant] => *constant,
            polynomial => {
                // Horner's rule for the divided difference of the antiderivative, which cannot cancel.
                let [from, to] = [from, to].map(|time| (time - self.start) / self.length());
                let (mut partial, mut mean) = (0.0, 0.0);
                for (power, coefficient) in polynomial.iter().enumerate().rev() {
                    partial = partial * to + coefficient / (power + 1) as f64;
                    mean = mean * from + partial;
                }
                mean
            }
        }
    }

    /// A bound on a column's size over the piece.
    pub(crate) fn ceiling(&self, column: usize) -> f64 {
        // Between n + 1 Chebyshev points, a polynomial of degree d is within 1 / cos(πd / 2n) of them.
        let points = 8 * (self.polynomial(column).len() - 1);
        if points == 0 {
            return self.polynomial(column)[0].abs();
        }
        let place = |point: usize| 0.5 - 0.5 * (std::f64::consts::PI * point as f64 / points as f64).cos();
        let size = |point| self.value(column, self.start + self.length() * place(point)).abs();
        1.02 * (0..=points).map(size).fold(0.0, f64::max)
    }
}

/// A table that is made as far as it is read, because a function cannot be tabulated for all time.
pub struct Feed<'a> {
    pieces: Vec<Piece>,
    more: &'a mut dyn FnMut() -> Result<Vec<Piece>>,
}

impl<'a> Feed<'a> {
    pub fn new(pieces: Vec<Piece>, more: &'a mut dyn FnMut() -> Result<Vec<Piece>>) -> Self {
        Self { pieces, more }
    }

    pub(crate) fn piece(&mut self, index: usize) -> Result<&Piece> {
        while index >= self.pieces.len() {
            self.pieces.extend((self.more)()?);
        }
        Ok(&self.pieces[index])
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.pieces.last().is_some_and(|piece| piece.end == f64::INFINITY)
    }
}

/// A time, with the piece that holds it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moment {
    pub time: f64,
    pub piece: usize,
}

/// A complete table.
pub struct Rates {
    pub(crate) pieces: Vec<Piece>,
    /// For each piece, the integral of each column from time zero to its start.
    cumulative: Vec<Vec<f64>>,
}

impl Rates {
    pub fn new(pieces: Vec<Piece>) -> Result<Self> {
        let Some((_, bounded)) = pieces.split_last().filter(|(last, _)| last.end == f64::INFINITY) else {
            return Err(Error::Model("the table of theta must cover all times".into()));
        };
        let mut cumulative = vec![vec![0.0; pieces[0].columns()]];
        for (index, piece) in bounded.iter().enumerate() {
            let area = |column| piece.mean(column, piece.start, piece.end) * piece.length();
            cumulative
                .push((0..piece.columns()).map(|column| cumulative[index][column] + area(column)).collect());
        }
        Ok(Self { pieces, cumulative })
    }

    pub fn columns(&self) -> usize {
        self.pieces[0].columns()
    }

    /// The moment of a time that is not before `earlier`.
    #[inline(always)]
    pub(crate) fn locate(&self, time: f64, earlier: Moment) -> Moment {
        let mut piece = earlier.piece;
        if time >= self.pieces[piece].end {
            piece += self.pieces[piece + 1..].partition_point(|later| later.start <= time);
        }
        Moment { time, piece }
    }

    #[inline(always)]
    pub(crate) fn value(&self, column: usize, moment: Moment) -> f64 {
        self.pieces[moment.piece].value(column, moment.time)
    }

    /// An edge's rate at the end of a sojourn, and the exit rate integrated over it, from the columns
    /// that start at `offset`.
    #[inline(always)]
    pub(crate) fn sojourn(
        &self,
        rows: &Rows,
        (row, exit_row): (u32, u32),
        offset: usize,
        (from, to): (Moment, Moment),
    ) -> (f64, f64) {
        match self.pieces[to.piece].constants() {
            Some(theta) if from.piece == to.piece => {
                let rate = |row| rows.dot(row, |column| theta[offset + column]);
                (rate(row), rate(exit_row) * (to.time - from.time))
            }
            _ => (
                rows.dot(row, |column| self.value(offset + column, to)),
                rows.dot(exit_row, |column| self.integral(offset + column, from, to)),
            ),
        }
    }

    #[inline(always)]
    pub(crate) fn integral(&self, column: usize, from: Moment, to: Moment) -> f64 {
        let area = |piece: &Piece, from: f64, to: f64| piece.mean(column, from, to) * (to - from);
        let (first, last) = (&self.pieces[from.piece], &self.pieces[to.piece]);
        if from.piece == to.piece {
            return area(first, from.time, to.time);
        }
        let between = self.cumulative[to.piece][column] - self.cumulative[from.piece + 1][column];
        area(first, from.time, first.end) + between + area(last, last.start, to.time)
    }
}
