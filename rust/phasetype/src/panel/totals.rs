//! What a likelihood of visits adds up over its runs.

/// How much is asked for. Each includes the ones before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Wanted {
    Value,
    Gradient,
    /// The sum of the outer products of the runs' scores, which is a first guess at the curvature.
    Information,
}

pub struct Totals {
    /// The log-likelihood of each subject.
    pub logs: Vec<f64>,
    pub gradient: Vec<f64>,
    pub information: Vec<f64>,
}

impl Totals {
    pub(crate) fn new(subjects: usize, parameters: usize, wanted: Wanted) -> Self {
        let zeros = |least: Wanted, count: usize| vec![0.0; if wanted >= least { count } else { 0 }];
        Self {
            logs: vec![0.0; subjects],
            gradient: zeros(Wanted::Gradient, parameters),
            information: zeros(Wanted::Information, parameters * parameters),
        }
    }

    /// Adds the scores of one run.
    #[inline(always)]
    pub(crate) fn add(&mut self, scores: &[f64]) {
        self.gradient.iter_mut().zip(scores).for_each(|(total, score)| *total += score);
        for (row, &own) in self.information.chunks_mut(scores.len().max(1)).zip(scores) {
            if own != 0.0 {
                row.iter_mut().zip(scores).for_each(|(total, score)| *total += own * score);
            }
        }
    }
}
