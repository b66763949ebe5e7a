//! What one table shows by itself: states that it rules out, and axes that split off.

use boundwise_core::Stop;
use boundwise_core::logspace::LOG_ZERO;

use boundwise_model::Variable;
use boundwise_tables::table::{Selection, Table};

/// A variable with a state for which all entries are zero, and its other states.
pub fn unsupported(table: &Table, states: &[usize]) -> Option<(Variable, Vec<usize>)> {
    if !table.has_zeros() {
        return None;
    }
    table.scope.iter().zip(table.strides(states)).find_map(|(&variable, stride)| {
        let supported = |state: &usize| {
            let mut runs = table.values().chunks_exact(stride).skip(*state).step_by(states[variable]);
            runs.any(|run| run.iter().any(|&log| log > LOG_ZERO))
        };
        let kept: Vec<usize> = (0..states[variable]).filter(supported).collect();
        (kept.len() < states[variable]).then_some((variable, kept))
    })
}

/// A table written as a product of two, up to `error` in any entry's logarithm.
pub struct Separation {
    pub single: Table,
    pub rest: Table,
    pub error: f64,
}

/// Splits off a variable that does not interact with the others. One that the table does not
/// depend on is the usual case.
pub fn separate(table: &Table, states: &[usize], tolerance: f64) -> Option<Result<Separation, Stop>> {
    let (values, peak, strides) = (table.values(), table.peak(), table.strides(states));
    let summit = values.iter().position(|&log| log == peak)?;
    let at_summit = |axis: usize| summit / strides[axis] % states[table.scope[axis]] * strides[axis];
    let deviation = |axis: usize| {
        let (stride, size, pinned) = (strides[axis], states[table.scope[axis]], at_summit(axis));
        let mut error = 0.0f64;
        for block in values.chunks_exact(stride * size) {
            for (state, run) in block.chunks_exact(stride).enumerate() {
                let own = values[summit - pinned + state * stride] - peak;
                for (&log, &rest) in run.iter().zip(&block[pinned..]) {
                    if log != rest + own {
                        error = error.max((log - (rest + own)).abs());
                        if error > tolerance {
                            return None;
                        }
                    }
                }
            }
        }
        Some((axis, error))
    };
    let (found, error) = (0..table.scope.len()).find_map(deviation)?;
    let slice = |single: bool| {
        let axis = |(axis, &variable): (usize, &Variable)| Selection {
            variable,
            offsets: match (axis == found) == single {
                true => (0..states[variable]).map(|state| state * strides[axis]).collect(),
                false => [at_summit(axis)].into_iter().collect(),
            },
        };
        table.select(&table.scope.iter().enumerate().map(axis).collect::<Vec<_>>())
    };
    Some(slice(true).and_then(|single| Ok(Separation { single, rest: slice(false)?, error })))
}

/// For a table of two variables that fix each other, the second's state for each of the first's.
/// Every state must be supported.
pub fn bijection(table: &Table, states: &[usize]) -> Option<Vec<usize>> {
    let &[first, second] = &table.scope[..] else { return None };
    let size = states[first];
    if states[second] != size {
        return None;
    }
    let possible = table.values().iter().enumerate().filter(|(_, log)| **log > LOG_ZERO);
    let image: Vec<usize> = possible.map(|(index, _)| index % size).take(size + 1).collect();
    (image.len() == size).then_some(image)
}

/// The table with `gone` replaced by `kept`, whose state s stands for the state `image[s]`.
pub fn substitute(
    table: &Table,
    states: &[usize],
    gone: Variable,
    kept: Variable,
    image: &[usize],
) -> Result<Table, Stop> {
    let strides = table.strides(states);
    let stride = |variable| table.scope.iter().position(|&v| v == variable).map_or(0, |axis| strides[axis]);
    let axis = |&variable: &Variable| match variable == gone {
        true => Selection {
            variable: kept,
            offsets: image
                .iter()
                .enumerate()
                .map(|(own, other)| own * stride(kept) + other * stride(gone))
                .collect(),
        },
        false => Selection {
            variable,
            offsets: (0..states[variable]).map(|state| state * stride(variable)).collect(),
        },
    };
    table.select(&table.scope.iter().filter(|&&variable| variable != kept).map(axis).collect::<Vec<_>>())
}
