//! Bounds on the joint distributions of some sets of variables: of one set, or of the scope of each factor.
//!
//! One junction tree gives them all where it is affordable. Otherwise each small set becomes one more variable,
//! whose marginal has every solver of that question. Larger sets are counted in weighted draws.

mod counted;
mod exact;
mod joined;
mod tables;

use boundwise_core::{Control, Error, Result, Stop};
use boundwise_model::Variable;

use super::log_partition::Resumable;
use super::marginals::reading_work;
use crate::prepare::query::Problem;
use crate::schedule::Options;
use crate::schedule::solver::{Call, Observer};
pub use tables::Joints;

/// The memory for an entry of an answer and for its working copies.
const ENTRY_BYTES: f64 = 64.0;
/// On a model that takes more work than this to read, a small joint starts from the factors near it.
const LOCAL_FIRST: f64 = 5e8;
/// Where there is no exact answer, ln Z gets this share of the time.
const PARTITION_SHARE: f64 = 0.25;

/// The joint of each scope, in the current thread pool, and ln Z as well if `wants_partition`.
pub fn solve(
    problem: &Problem,
    scopes: &[&[Variable]],
    wants_partition: bool,
    options: &Options,
    control: &Control,
    observer: Option<Observer<Joints>>,
) -> Result<Joints> {
    let size =
        |scope: &[Variable]| scope.iter().map(|&variable| problem.states(variable) as f64).product::<f64>();
    let largest = scopes.iter().map(|scope| size(scope)).fold(0.0, f64::max);
    // The model's own tables may be as large as they like.
    if !wants_partition && ENTRY_BYTES * largest > options.memory {
        let (needed, budget) = (ENTRY_BYTES * largest / 1e6, options.memory / 1e6);
        return Err(Error::Limit(format!(
            "this joint distribution has {largest:.3e} entries and needs {needed:.3e} MB, but the memory budget is \
             {budget:.0} MB; ask for fewer variables, or draw samples"
        )));
    }
    let (mut joints, call) = (Joints::new(problem, scopes), &mut Call::new(options, control, observer));
    let is_local_first = !wants_partition
        && reading_work(problem.model, problem.structure) > LOCAL_FIRST
        && joined::suits(problem, scopes);
    let mut outcome = if is_local_first {
        Ok(false)
    } else {
        exact::solve(problem, scopes, wants_partition, &mut joints, call)
    };
    if wants_partition && outcome != Ok(true) && outcome != Err(Stop::Impossible) {
        let time = call.control.seconds_left().map(|seconds| PARTITION_SHARE * seconds);
        let options = Options {
            time,
            tolerance: options.tolerance.max(Options::default().tolerance),
            ..options.clone()
        };
        let progress = Resumable::default().advance(
            problem.model,
            problem.evidence,
            &options,
            f64::INFINITY,
            control,
            None,
        )?;
        if progress.bounds.certain.upper == f64::NEG_INFINITY {
            return Err(Stop::Impossible.into());
        }
        joints.log_partition = Some((progress.bounds, progress.stopped));
    }
    if outcome == Ok(false) {
        let stopped = match joined::suits(problem, scopes) {
            true => joined::solve(problem, scopes, &mut joints, call)?,
            false => counted::solve(problem, scopes, &mut joints, call, control).unwrap_or_else(|stop| stop),
        };
        outcome = Err(stopped);
    }
    joints.stopped = Some(outcome.err().unwrap_or(Stop::Exact));
    joints.record(control.seconds());
    if outcome == Err(Stop::Impossible) { Err(Stop::Impossible.into()) } else { Ok(joints) }
}
