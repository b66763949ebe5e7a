//! Large joints from weighted draws of whole assignments. The intervals hold whenever the drawing stops.

use boundwise_core::{Control, Stop, threads};
use boundwise_model::Variable;

use super::tables::{Joints, entries, free};
use crate::prepare::query::Problem;
use crate::questions::samples::Source;
use crate::schedule::Options;
use crate::schedule::solver::Call;
use crate::solvers::sampling::tally::Tally;

/// Proposals are improved as if this many exact draws were wanted.
const PLANNED_DRAWS: f64 = 1e6;
/// A task has at least this much work, and this much for each entry, since that is what an interval costs.
const TASK_WORK: f64 = 3e6;
const ENTRY_WORK: f64 = 500.0;
const MOST_TASKS: f64 = 8.0;

/// Gives the reason to stop. `unlimited` is the run's control without its deadline.
pub(super) fn solve(
    problem: &Problem,
    scopes: &[&[Variable]],
    joints: &mut Joints,
    call: &mut Call<Joints>,
    unlimited: &Control,
) -> Result<Stop, Stop> {
    let (options, control) = (call.options, &call.control.clone());
    let halfway = unlimited.within(control.seconds_left().map(|seconds| seconds / 2.0));
    let own = Options { memory: options.memory / 2.0, ..options.clone() };
    let source = Source::new(problem, PLANNED_DRAWS, &own, &halfway, control)?;
    let variables: Vec<Vec<Variable>> = scopes.iter().map(|scope| free(problem, scope)).collect();
    let possible: Vec<Vec<usize>> = scopes.iter().map(|scope| entries(problem, scope, |_| None)).collect();
    let mut starts = vec![0];
    possible.iter().for_each(|entries| starts.push(starts[starts.len() - 1] + entries.len()));
    let (places, size) = (starts[scopes.len()], source.block_size() as u64);
    let block_work = size as f64 * (source.draw_work() + 4.0 * scopes.len() as f64);
    let blocks = (TASK_WORK.max(ENTRY_WORK * places as f64) / block_work).ceil() as u64;
    let (most, tasks) = (
        options.samples.unwrap_or(u64::MAX),
        (own.memory / (32.0 * places as f64)).clamp(1.0, MOST_TASKS) as u64,
    );
    let task = |task: u64| {
        let (mut tally, mut codes) = (Tally::new(places), Vec::new());
        for block in (task * blocks..(task + 1) * blocks).take_while(|block| block * size < most) {
            let length = size.min(most - block * size) as usize;
            let (columns, weights) = source.weighted(options.seed, block, length, control)?;
            codes.clear();
            codes.resize(length * scopes.len(), 0);
            for (codes, variables) in codes.chunks_exact_mut(length).zip(&variables) {
                for &variable in variables {
                    let states = problem.states(variable) as u32;
                    codes
                        .iter_mut()
                        .zip(&columns[variable * length..])
                        .for_each(|(code, state)| *code = *code * states + state);
                }
            }
            tally.add(
                &weights,
                starts.windows(2).map(|ends| ends[0]..ends[1]).zip(codes.chunks_exact(length)),
            );
        }
        Ok(tally)
    };
    let (mut tally, mut first) = (Tally::new(places), 0);
    while first * blocks * size < most {
        // Only the first tasks count, up to one that was stopped.
        let drawn: Vec<Result<Tally, Stop>> = threads::map(first..first + tasks, task);
        let outcome = drawn.into_iter().try_for_each(|own| own.map(|own| tally.merge(own)));
        first += tasks;
        for (index, entries) in possible.iter().enumerate().filter(|(_, entries)| entries.len() > 1) {
            let places = starts[index]..starts[index + 1];
            let (counts, intervals) =
                (tally.effective_counts(places.clone()), tally.intervals(places, 1.0 - options.confidence));
            let total: f64 = counts.iter().sum();
            if total > 0.0 {
                let guess: Vec<f64> = counts.iter().map(|count| count / total).collect();
                joints.set(index, entries, &intervals.place(&guess), None, &intervals);
            }
        }
        joints.record(control.seconds());
        outcome.and_then(|()| call.show(joints))?;
        if joints.width() <= options.tolerance {
            return Ok(Stop::Tolerance);
        }
    }
    Ok(Stop::Steps)
}
