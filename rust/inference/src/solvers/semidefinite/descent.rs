//! L-BFGS on the Lagrangian. Steps are scaled by the inverse Gram matrix, since long columns have steep valleys.
//!
//! The recursion runs on the products of the remembered steps, not on the steps themselves. So an iteration reads
//! the vectors only twice, and both readings split into tasks.

use std::collections::VecDeque;
use std::ops::Range;

use boundwise_core::{Control, Stop, threads};

use super::lagrangian::Lagrangian;
use super::vectors::{RANK, Square, Vector, add, dot, inverse_gram, transformed};

/// The steps of one descent, and the steps that it remembers.
pub const STEPS: usize = 25;
const HISTORY: usize = 5;
/// Columns whose squared length is below this are all scaled alike.
const RIDGE: f32 = 10.0;
/// The vectors of one task.
const TASK_VECTORS: usize = 2 * RANK;

/// A step, the change of the gradient along it, and that change times the scaling.
struct Memory {
    step: Vec<Vector>,
    scaled_change: Vec<Vector>,
    /// The products of the change with the step and with the scaled change of this memory and of each earlier one,
    /// the latest first.
    with_change: Vec<[f32; 2]>,
    /// The products of the present gradient with the step and with the scaled change.
    with_gradient: [f32; 2],
}

/// Moves the vectors downhill, and gives the counted work.
pub fn descend(
    lagrangian: &mut Lagrangian,
    vectors: &mut Vec<Vector>,
    control: &Control,
) -> Result<f64, Stop> {
    let step_work = lagrangian.work() + 250.0 * vectors.len() as f64;
    let scaling = inverse_gram(vectors, RIDGE);
    let (mut history, mut length) = (VecDeque::<Memory>::new(), lagrangian.penalty.recip());
    let (mut value, mut gradient) = lagrangian.evaluate(vectors, false);
    let (mut scaled, mut spent) = (transformed(&gradient, &scaling), 2.0 * step_work);
    let (mut step, mut moved) = (vectors.clone(), vectors.clone());
    for _ in 0..STEPS {
        let (shares, mut reach) = (shares(&history, length), 1.0);
        let next = loop {
            control.check()?;
            if reach < 1e-3 {
                return Ok(spent);
            }
            let slopes =
                threads::map(parts(&mut step).zip(moved.chunks_mut(TASK_VECTORS)), |((own, step), moved)| {
                    step.fill([0.0; RANK]);
                    add(step, -reach * length, &scaled[own.clone()]);
                    for (memory, [of_step, of_change]) in history.iter().zip(&shares) {
                        add(step, -reach * of_step, &memory.step[own.clone()]);
                        add(step, -reach * of_change, &memory.scaled_change[own.clone()]);
                    }
                    moved.copy_from_slice(&vectors[own.clone()]);
                    add(moved, 1.0, step);
                    f64::from(dot(step, &gradient[own]))
                });
            let next = lagrangian.evaluate(&moved, false);
            spent += step_work;
            if next.0 <= value + 1e-4 * slopes.iter().sum::<f64>() {
                break next;
            }
            reach *= 0.3;
        };
        history.push_front(Memory {
            step,
            scaled_change: Vec::new(),
            with_change: Vec::new(),
            with_gradient: [0.0; 2],
        });
        remember(&mut history, [&gradient, &next.1], &mut scaled, &scaling);
        let [curvature, steepness] = history[0].with_change[0];
        let forgotten = if curvature > 0.0 {
            length = curvature / steepness;
            history.remove(HISTORY)
        } else {
            history.pop_front()
        };
        step = forgotten.map_or_else(|| moved.clone(), |memory| memory.step);
        std::mem::swap(vectors, &mut moved);
        (value, gradient) = next;
    }
    Ok(spent)
}

/// The vectors of each task, with their places.
fn parts(vectors: &mut [Vector]) -> impl Iterator<Item = (Range<usize>, &mut [Vector])> {
    let starts = (0..).step_by(TASK_VECTORS);
    starts.zip(vectors.chunks_mut(TASK_VECTORS)).map(|(start, part)| (start..start + part.len(), part))
}

/// Completes the latest memory from the old and the new gradient, and brings the scaled gradient and all
/// products with the gradient up to date.
fn remember(
    history: &mut VecDeque<Memory>,
    [old, new]: [&[Vector]; 2],
    scaled: &mut [Vector],
    scaling: &Square,
) {
    let mut latest = vec![[0.0; RANK]; old.len()];
    let sums = threads::map(parts(scaled).zip(latest.chunks_mut(TASK_VECTORS)), |((own, scaled), latest)| {
        let (new, mut change) = (&new[own.clone()], new[own.clone()].to_vec());
        add(&mut change, -1.0, &old[own.clone()]);
        latest.copy_from_slice(&transformed(&change, scaling));
        add(scaled, 1.0, latest);
        let products = |memory: &Memory| {
            let both = [&memory.step[own.clone()], memory.scaled_change.get(own.clone()).unwrap_or(latest)];
            [both.map(|side| dot(side, &change)), both.map(|side| dot(side, new))]
        };
        Vec::from_iter(history.iter().map(products))
    });
    let total = |memory: usize, kind: usize| {
        [0, 1].map(|side| sums.iter().map(|part| part[memory][kind][side]).sum())
    };
    history.iter_mut().enumerate().for_each(|(index, memory)| memory.with_gradient = total(index, 1));
    history[0].with_change = (0..history.len()).map(|index| total(index, 0)).collect();
    history[0].scaled_change = latest;
}

/// What the direction has of each memory's step and scaled change, beside `length` times the scaled gradient.
fn shares(history: &VecDeque<Memory>, length: f32) -> Vec<[f32; 2]> {
    let count = history.len();
    let between = |later: usize, earlier: usize| history[later].with_change[earlier - later];
    let (mut first, mut second) = (vec![0.0; count], vec![0.0; count]);
    for own in 0..count {
        let taken: f32 = (0..own).map(|later| first[later] * between(later, own)[0]).sum();
        first[own] = (history[own].with_gradient[0] - taken) / between(own, own)[0];
    }
    for own in (0..count).rev() {
        let taken: f32 =
            (0..count).map(|other| first[other] * between(own.min(other), own.max(other))[1]).sum();
        let added: f32 = (own + 1..count).map(|earlier| second[earlier] * between(own, earlier)[0]).sum();
        second[own] =
            first[own] - (length * (history[own].with_gradient[1] - taken) + added) / between(own, own)[0];
    }
    second.into_iter().zip(first).map(|(of_step, first)| [of_step, -length * first]).collect()
}
