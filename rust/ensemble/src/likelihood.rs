//! Site-wise likelihoods, scaled so that the likeliest class at each site has likelihood one.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Error, Result};

/// A class whose likelihood is below this is as good as ruled out.
pub const NEGLIGIBLE: f64 = 1e-4;

/// Both tables are `[site][class]`.
pub struct Likelihood {
    pub(crate) classes: usize,
    pub(crate) logs: Vec<f64>,
    pub(crate) linear: Vec<f64>,
}

impl Likelihood {
    /// `logs` is `[site][class]`, without NaN or +inf.
    pub fn new(logs: &[f64], classes: usize) -> Result<Self> {
        let mut logs = logs.to_vec();
        for (site, row) in logs.chunks_exact_mut(classes).enumerate() {
            let peak = row.iter().copied().fold(LOG_ZERO, f64::max);
            if peak == LOG_ZERO {
                return Err(Error::ImpossibleEvidence(format!(
                    "the observation at site {site} is impossible: every class has likelihood zero"
                )));
            }
            row.iter_mut().for_each(|log| *log -= peak);
        }
        let linear = logs.iter().map(|log| log.exp()).collect();
        Ok(Self { classes, logs, linear })
    }

    pub fn sites(&self) -> usize {
        self.logs.len() / self.classes
    }
}
