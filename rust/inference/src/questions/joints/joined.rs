//! Small joints as marginals: each scope gets a child variable, whose state is the scope's joint state.

use std::collections::HashMap;

use boundwise_core::{Result, Stop};
use boundwise_model::{Factor, Model, Variable};

use super::tables::{Joints, entries, free};
use crate::prepare::query::{Problem, Structure};
use crate::questions::marginals::{self, Answers, Marginal};
use crate::schedule::Options;
use crate::schedule::solver::Call;

/// The child's table has the square of this many entries.
const MOST_JOINT_STATES: usize = 64;
/// The children's tables may have so many entries in all, or as many for each of the model's if that is more.
const MOST_ADDED: (usize, usize) = (1 << 16, 16);

fn joint_states(problem: &Problem, variables: &[Variable]) -> usize {
    variables.iter().map(|&variable| problem.states(variable)).product()
}

pub(super) fn suits(problem: &Problem, scopes: &[&[Variable]]) -> bool {
    let joined = scopes.iter().map(|scope| free(problem, scope)).filter(|variables| variables.len() > 1);
    let sizes: Vec<usize> = joined.map(|variables| joint_states(problem, &variables)).collect();
    sizes.iter().all(|&size| size <= MOST_JOINT_STATES)
        && sizes.iter().map(|size| size * size).sum::<usize>()
            <= MOST_ADDED.0.max(MOST_ADDED.1 * problem.structure.entries)
}

/// Gives the reason to stop.
pub(super) fn solve(
    problem: &Problem,
    scopes: &[&[Variable]],
    joints: &mut Joints,
    call: &mut Call<Joints>,
) -> Result<Stop> {
    let (mut cardinalities, mut factors) =
        (problem.model.cardinalities().to_vec(), problem.model.factors().to_vec());
    let (mut queries, mut known) = (Vec::new(), HashMap::new());
    let mut position = |variables: Vec<Variable>| {
        *known.entry(variables).or_insert_with_key(|variables| {
            queries.push(if let [only] = variables[..] { only } else { cardinalities.len() });
            if variables.len() > 1 {
                let size = joint_states(problem, variables);
                let same: Vec<f64> =
                    (0..size * size).map(|entry| f64::from(entry / size == entry % size)).collect();
                factors.push(Factor::table([&variables[..], &[cardinalities.len()]].concat(), same));
                cardinalities.push(size);
            }
            queries.len() - 1
        })
    };
    let positions: Vec<Option<usize>> = scopes
        .iter()
        .map(|scope| Some(free(problem, scope)).filter(|variables| !variables.is_empty()).map(&mut position))
        .collect();
    let model = Model::new(cardinalities, factors)?;
    let structure = Structure::new(&model);
    let larger = Problem::new(&model, &structure, problem.evidence)?;
    let take_in = |joints: &mut Joints, marginals: &[Marginal]| {
        for (index, position) in positions.iter().enumerate() {
            if let Some(marginal) = position.map(|position| &marginals[position]) {
                let possible = entries(problem, scopes[index], |_| None);
                joints.set(
                    index,
                    &possible,
                    &marginal.estimate(),
                    Some(&marginal.certain),
                    &marginal.probable,
                );
            }
        }
    };
    let (options, control) =
        (Options { time: call.control.seconds_left(), ..call.options.clone() }, call.control.clone());
    let mut observer = |answers: &Answers| {
        take_in(joints, &answers.marginals);
        joints.record(control.seconds());
        call.show(joints).is_err()
    };
    let marginals = marginals::solve(&larger, &queries, &options, &control, Some(&mut observer))?.marginals;
    take_in(joints, &marginals);
    Ok(Marginal::worst_stop(&marginals))
}
