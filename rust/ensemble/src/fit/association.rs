//! The dependence between neighbours, apart from their marginals.
//!
//! An association is a positive table up to the scale of each row and each column; for two classes it is
//! an odds ratio. Together with two marginals it determines one joint table.

use boundwise_core::{Control, Result};

use crate::work::pace_by_cost;

/// Evidence granted to every pairing, in the units of Mantel and Haenszel. It keeps odds ratios finite.
const DOUBT: f64 = 0.1;
/// The evidence takes classes⁴ numbers. With more classes than this, none is pooled.
const MOST_CLASSES: usize = 16;
const POOLING_SWEEPS: usize = 20;
const MOST_SCALING_SWEEPS: usize = 200;
const SCALING_TOLERANCE: f64 = 1e-4;
/// The closed form for two classes finds a cell by subtraction, so it knows none smaller than this.
const SMALLEST_CELL: f64 = 1e-15;

/// `[left][class]`.
pub struct Association(pub Vec<f64>);

impl Association {
    /// The association that best explains the pair counts `[site][left][class]` of all sites together.
    ///
    /// Two members that differ at both neighbours could have been paired the other way round, and the odds
    /// of that do not depend on the marginals. This maximises the likelihood of those pairings. For two
    /// classes it is the Mantel-Haenszel odds ratio.
    #[inline(always)]
    pub fn pooled(counts: &[u32], classes: usize, size: usize, control: &Control) -> Result<Self> {
        let square = classes * classes;
        let mut table = vec![1.0; square];
        if !(2..=MOST_CLASSES).contains(&classes) {
            return Ok(Self(table));
        }
        let mut pairings = vec![DOUBT * size as f64 / (classes - 1) as f64; square * square];
        for (site, pairs) in counts.chunks_exact(square).enumerate() {
            pace_by_cost(control, site, square * square)?;
            for (row, &count) in pairings.chunks_exact_mut(square).zip(pairs) {
                row.iter_mut()
                    .zip(pairs)
                    .for_each(|(sum, &other)| *sum += f64::from(count) * f64::from(other));
            }
        }
        for cell in (0..square).cycle().take(POOLING_SWEEPS * square) {
            let (left, own) = (cell / classes, cell % classes);
            let (mut wins, mut losses) = (0.0, 0.0);
            for other_left in (0..classes).filter(|&other| other != left) {
                for other_own in (0..classes).filter(|&other| other != own) {
                    let partner = other_left * classes + other_own;
                    let swapped = [left * classes + other_own, other_left * classes + own];
                    let (odds, against) =
                        (table[cell] * table[partner], table[swapped[0]] * table[swapped[1]]);
                    wins += pairings[cell * square + partner] * against / (odds + against);
                    losses += pairings[swapped[0] * square + swapped[1]] * odds / (odds + against);
                }
            }
            table[cell] *= wins / losses;
        }
        Ok(Self(table))
    }
}

/// Gives tables new marginals, keeping their association.
pub struct Scaler {
    factors: Vec<f64>,
}

impl Scaler {
    pub fn new(classes: usize) -> Self {
        Self { factors: vec![0.0; classes] }
    }

    /// Scales the rows and columns of `table` to sum to `left` and `own`. All must be positive.
    #[inline(always)]
    pub fn scale(&mut self, table: &mut [f64], left: &[f64], own: &[f64]) {
        if let [a, b, c, d] = *table {
            table.copy_from_slice(&with_odds_ratio(a * d / (b * c), left[1], own[1]));
        } else {
            self.fit_proportionally(table, left, own);
        }
    }

    fn fit_proportionally(&mut self, table: &mut [f64], left: &[f64], own: &[f64]) {
        let classes = own.len();
        for sweep in 0..MOST_SCALING_SWEEPS {
            self.factors.fill(0.0);
            for (row, target) in table.chunks_exact_mut(classes).zip(left) {
                let factor = target / row.iter().sum::<f64>();
                for (cell, sum) in row.iter_mut().zip(&mut self.factors) {
                    *cell *= factor;
                    *sum += *cell;
                }
            }
            self.factors.iter_mut().zip(own).for_each(|(sum, target)| *sum = target / *sum);
            if sweep > 0 && self.factors.iter().all(|factor| (factor - 1.0).abs() < SCALING_TOLERANCE) {
                return;
            }
            for row in table.chunks_exact_mut(classes) {
                row.iter_mut().zip(&self.factors).for_each(|(cell, factor)| *cell *= factor);
            }
        }
    }
}

/// The two-by-two table with this odds ratio, in which class 1 has the probabilities `left` and `own`.
#[inline(always)]
fn with_odds_ratio(ratio: f64, left: f64, own: f64) -> [f64; 4] {
    // P(1, 1) solves a quadratic. Each branch is the form of the root that does not cancel.
    let excess = ratio - 1.0;
    let linear = 1.0 + (left + own) * excess;
    let apart = left * (1.0 - own) + own * (1.0 - left);
    let root = (1.0 + 2.0 * excess * apart + (excess * (left - own)).powi(2)).max(0.0).sqrt();
    let both = if linear > 0.0 {
        2.0 * ratio * left * own / (linear + root)
    } else {
        (linear - root) / (2.0 * excess)
    };
    [1.0 - left - own + both, own - both, left - both, both].map(|cell| cell.max(SMALLEST_CELL))
}
