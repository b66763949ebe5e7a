//! The solver that a run for one number adds to each hard part when it has a cluster.

use std::sync::Arc;

use boundwise_core::random::subseed;

use super::counting::Clauses;
use super::remote_sweeps::RemoteSweeps;
use super::spreading::Spreading;
use super::subtrees::Subtrees;
use crate::schedule::policy::POLICY;
use crate::schedule::solver::Solvers;
use crate::schedule::{Options, Total};

/// The solvers that `own` gives for their share of the part's `risk`, and the one for the workers, if there are any.
pub fn with_workers<'s>(
    own: impl FnOnce(f64) -> Solvers<'s, Total>,
    clauses: Option<Arc<Clauses>>,
    risk: f64,
    seed: u64,
    options: &Options,
) -> Solvers<'s, Total> {
    if options.cluster.is_none() {
        return own(risk);
    }
    let (sampling, subtrees) = (POLICY.remote_sampling_risk * risk, POLICY.subtrees_risk * risk);
    // Other solvers number their seeds from either end.
    let seed = |errand: u64| subseed(seed, u64::MAX / 2 + errand);
    let mut solvers = own(risk - sampling - subtrees);
    solvers.push(Box::new(Spreading::new(vec![
        Box::new(RemoteSweeps::new(sampling, seed(0), clauses.is_some())),
        Box::new(Subtrees::new(clauses, subtrees, seed(1))),
    ])));
    solvers
}
