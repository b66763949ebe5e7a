//! Reads the best assignment back from the messages of an elimination, from its last call to its first.

use boundwise_core::Stop;
use boundwise_model::Variable;
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::table::Table;

use super::chains::Call;

/// Gives the variables that a call maximised their best states. Those that it kept must have theirs.
pub fn decode(kernel: Kernel, call: &Call, inputs: &[&Table], assignment: &mut [usize]) -> Result<(), Stop> {
    let Some((stages, _)) = &call.chain else {
        let mut eliminated: Vec<Variable> = inputs.iter().flat_map(|table| &table.scope).copied().collect();
        eliminated.retain(|variable| !call.keep.contains(variable));
        eliminated.sort_unstable();
        eliminated.dedup();
        choose(kernel.states, inputs, &eliminated, assignment);
        return Ok(());
    };
    // The messages inside a chain were never whole. With its result's variables fixed, they are small.
    let fixed = |variable: Variable| call.keep.contains(&variable).then(|| &assignment[variable..=variable]);
    let mut operands: Vec<Table> =
        inputs.iter().map(|table| table.restrict(kernel.states, fixed)).collect::<Result<_, _>>()?;
    for stage in stages {
        let terms: Vec<Term> = stage.operands.iter().map(|&operand| Term::from(&operands[operand])).collect();
        let keep: Vec<Variable> =
            stage.keep.iter().copied().filter(|variable| !call.keep.contains(variable)).collect();
        operands.push(kernel.eliminate(&terms, &keep, Reduce::Max, None)?);
    }
    for stage in stages.iter().rev() {
        let tables: Vec<&Table> = stage.operands.iter().map(|&operand| &operands[operand]).collect();
        choose(kernel.states, &tables, &stage.summed, assignment);
    }
    Ok(())
}

/// Gives `variables` the joint state at which the product of the tables is largest; of equals, the first.
fn choose(states: &[usize], tables: &[&Table], variables: &[Variable], assignment: &mut [usize]) {
    let set = |assignment: &mut [usize], mut joint: usize| {
        for &variable in variables.iter().rev() {
            (joint, assignment[variable]) = (joint / states[variable], joint % states[variable]);
        }
    };
    let mut best = (f64::NEG_INFINITY, 0);
    for joint in 0..variables.iter().map(|&variable| states[variable]).product() {
        set(assignment, joint);
        let value: f64 = tables.iter().map(|table| table.at(states, assignment)).sum();
        if value > best.0 {
            best = (value, joint);
        }
    }
    set(assignment, best.1);
}
