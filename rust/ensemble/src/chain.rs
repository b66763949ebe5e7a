//! First-order Markov chains along a vector of classes.
//!
//! Every row sums to one. Site 0 has a matrix like any other site, whose rows are all the initial
//! distribution, so no pass along a chain needs a special first step.

use std::borrow::Cow;
use std::ops::Range;

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::{Control, Error, Result};
use rand::RngExt;

use crate::work::{Purpose, each_member, pace};
use crate::{Class, Likelihood};

/// With no transition below this, the backward messages of two classes differ by at most this factor,
/// so plain products lose only posterior probabilities below about 1e-100.
const SAFE_FOR_PRODUCTS: f64 = 1e-100;

#[derive(Debug, Clone)]
pub struct Chain<'a> {
    classes: usize,
    rows: Cow<'a, [f64]>,
}

impl<'a> Chain<'a> {
    /// `rows` is `[site][left][class]`.
    pub fn new(rows: impl Into<Cow<'a, [f64]>>, classes: usize) -> Self {
        Self { classes, rows: rows.into() }
    }

    pub fn classes(&self) -> usize {
        self.classes
    }

    pub fn sites(&self) -> usize {
        self.rows.len() / (self.classes * self.classes)
    }

    pub fn rows(&self) -> &[f64] {
        &self.rows
    }

    pub fn into_rows(self) -> Vec<f64> {
        self.rows.into_owned()
    }

    /// The transitions into `site`: `[left][class]`.
    #[inline]
    pub fn matrix(&self, site: usize) -> &[f64] {
        let size = self.classes * self.classes;
        &self.rows[site * size..][..size]
    }

    /// The chain of some of the sites, given the marginal of the first of them.
    pub(crate) fn part(&self, sites: Range<usize>, initial: &[f64]) -> Chain<'static> {
        let size = self.classes * self.classes;
        let mut rows = initial.repeat(self.classes);
        rows.extend_from_slice(&self.rows[(sites.start + 1) * size..sites.end * size]);
        Chain::new(rows, self.classes)
    }

    /// `[site][class]`.
    pub fn marginals(&self, control: &Control) -> Result<Vec<f64>> {
        match self.classes {
            2 => self.marginals_of(2, control),
            classes => self.marginals_of(classes, control),
        }
    }

    /// Inlined, like `condition_by_products`, so that the loops unroll for two classes.
    #[inline(always)]
    fn marginals_of(&self, classes: usize, control: &Control) -> Result<Vec<f64>> {
        let mut marginals = vec![0.0; self.sites() * classes];
        marginals[..classes].copy_from_slice(&self.rows[..classes]);
        for (site, matrix) in self.rows.chunks_exact(classes * classes).enumerate().skip(1) {
            pace(control, site)?;
            let (left, own) = marginals[(site - 1) * classes..][..2 * classes].split_at_mut(classes);
            for (mass, row) in left.iter().zip(matrix.chunks_exact(classes)) {
                own.iter_mut().zip(row).for_each(|(own, step)| *own += mass * step);
            }
            normalise(own);
        }
        Ok(marginals)
    }

    /// The posterior. A row whose left class the observations rule out stays that of the prior.
    pub fn condition(&self, likelihood: &Likelihood, control: &Control) -> Result<Chain<'static>> {
        let rows = match self.classes {
            _ if self.rows.iter().any(|&step| step < SAFE_FOR_PRODUCTS) => {
                self.condition_by_logs(likelihood, control)
            }
            2 => self.condition_by_products(2, likelihood, control),
            classes => self.condition_by_products(classes, likelihood, control),
        };
        Ok(Chain::new(rows?, self.classes))
    }

    #[inline(always)]
    fn condition_by_products(
        &self,
        classes: usize,
        likelihood: &Likelihood,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let mut rows = self.rows.to_vec();
        let (mut message, mut weights) = (vec![1.0; classes], vec![0.0; classes]);
        let sites = rows.chunks_exact_mut(classes * classes).zip(likelihood.linear.chunks_exact(classes));
        for (site, (matrix, observed)) in sites.enumerate().rev() {
            pace(control, site)?;
            for class in 0..classes {
                weights[class] = observed[class] * message[class];
            }
            normalise(&mut weights[..classes]);
            for (row, message) in matrix.chunks_exact_mut(classes).zip(&mut message) {
                row.iter_mut().zip(&weights).for_each(|(step, weight)| *step *= weight);
                *message = normalise(row);
            }
        }
        Ok(rows)
    }

    fn condition_by_logs(&self, likelihood: &Likelihood, control: &Control) -> Result<Vec<f64>> {
        let classes = self.classes;
        let mut rows = self.rows.to_vec();
        let [mut message, mut weights, mut terms] = [(); 3].map(|()| vec![0.0; classes]);
        let sites = rows.chunks_exact_mut(classes * classes).zip(likelihood.logs.chunks_exact(classes));
        for (site, (matrix, observed)) in sites.enumerate().rev() {
            pace(control, site)?;
            for class in 0..classes {
                weights[class] = observed[class] + message[class];
            }
            for (row, message) in matrix.chunks_exact_mut(classes).zip(&mut message) {
                // Centring on a class that the row allows keeps a huge weight from absorbing ln(step).
                let allowed = row.iter().zip(&weights).filter(|(step, _)| **step > 0.0);
                let centre = allowed.fold(LOG_ZERO, |centre, (_, &weight)| centre.max(weight));
                *message = centre;
                if centre > LOG_ZERO {
                    for class in 0..classes {
                        terms[class] = row[class].ln() + (weights[class] - centre).min(0.0);
                    }
                    let total = terms.iter().copied().fold(LOG_ZERO, log_add);
                    row.iter_mut().zip(&terms).for_each(|(step, term)| *step = (term - total).exp());
                    normalise(row);
                    *message += total;
                }
            }
            let peak = message.iter().copied().fold(LOG_ZERO, f64::max);
            if peak == LOG_ZERO {
                return Err(Error::ImpossibleEvidence(format!(
                    "the prior gives probability zero to the observations from site {site} on"
                )));
            }
            message.iter_mut().for_each(|log| *log -= peak);
        }
        Ok(rows)
    }

    /// Fills `members` with independent draws.
    pub fn sample(&self, members: &mut [Class], seed: u64, control: &Control) -> Result<()> {
        let classes = self.classes;
        each_member(members, self.sites(), (seed, Purpose::Sample), control, |member, mut random| {
            let mut left = 0;
            if classes == 2 {
                for (own, matrix) in member.iter_mut().zip(self.rows.as_chunks::<4>().0) {
                    left = choose_binary(left, [matrix[1], matrix[3]], random.random());
                    *own = left;
                }
            } else {
                for (own, matrix) in member.iter_mut().zip(self.rows.chunks_exact(classes * classes)) {
                    left = choose(&matrix[usize::from(left) * classes..][..classes], random.random());
                    *own = left;
                }
            }
        })
    }
}

/// Scales `row` to sum to one and returns its old sum. Dividing leaves a lone entry at exactly one.
#[inline(always)]
pub fn normalise(row: &mut [f64]) -> f64 {
    let total: f64 = row.iter().sum();
    row.iter_mut().for_each(|entry| *entry /= total);
    total
}

/// The class that a uniform number picks. Rounding never picks a class of probability zero.
#[inline]
pub fn choose(row: &[f64], mut uniform: f64) -> Class {
    let picked = row.iter().position(|probability| {
        uniform -= probability;
        uniform < 0.0
    });
    picked.or_else(|| row.iter().rposition(|&probability| probability > 0.0)).unwrap_or(0) as Class
}

/// Class 1 with probability `chances[left]`. Both cases are decided before `left` is needed, so that
/// neighbouring sites overlap in the CPU.
#[inline(always)]
pub fn choose_binary<T: PartialOrd>(left: Class, chances: [T; 2], uniform: T) -> Class {
    let [after_zero, after_one] = chances.map(|chance| Class::from(uniform < chance));
    after_zero ^ (left & (after_zero ^ after_one))
}
