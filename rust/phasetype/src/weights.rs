//! Sums over the importance weights of some paths that explain one observation.

use boundwise_core::logspace::{LOG_ZERO, log_add, log_sum_exp};

pub(crate) struct Weights {
    pub log_sum: f64,
    pub log_square: f64,
    /// The weighted mean of the paths' scores.
    pub scores: Vec<f64>,
}

impl Weights {
    /// From the log-weight of each path, of which there is at least one, and a row of scores for each.
    pub fn of(mut logs: Vec<f64>, path_scores: &[f64]) -> Self {
        let (log_sum, directions) = (log_sum_exp(&logs), path_scores.len() / logs.len());
        let mut scores = vec![0.0; directions];
        for (log, path) in logs.iter().zip(path_scores.chunks(directions.max(1))) {
            if *log > LOG_ZERO {
                let share = (log - log_sum).exp();
                scores.iter_mut().zip(path).for_each(|(mean, score)| *mean += share * score);
            }
        }
        logs.iter_mut().for_each(|log| *log *= 2.0);
        Self { log_sum, log_square: log_sum_exp(&logs), scores }
    }

    pub fn merge(&mut self, other: &Self) {
        self.log_sum = log_add(self.log_sum, other.log_sum);
        self.log_square = log_add(self.log_square, other.log_square);
        if other.log_sum > LOG_ZERO {
            let share = (other.log_sum - self.log_sum).exp();
            self.scores.iter_mut().zip(&other.scores).for_each(|(mean, new)| *mean += share * (new - *mean));
        }
    }
}
