//! Propagates zeros: a state goes if some table has no entry for it that is neither zero nor ruled out.
//!
//! States are only marked, so that each table is copied once however long the chain of consequences.
//! The search for a state's entry goes on from where it last ended, so each table is read once per axis.

use std::collections::{BTreeMap, HashMap, VecDeque};

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Stop};
use boundwise_model::Variable;
use boundwise_tables::table::Table;

/// For each variable that lost states, whether each state is left.
type Marks = BTreeMap<Variable, Vec<bool>>;

/// Cuts `first` down to the states `kept`, and gives the states that are then left to each variable that
/// lost some. `incident` has each variable's places in `tables`.
pub fn propagate(
    (first, kept): (Variable, &[usize]),
    states: &[usize],
    tables: &[Option<Table>],
    incident: &[Vec<usize>],
    control: &Control,
) -> Result<BTreeMap<Variable, Vec<usize>>, Stop> {
    let mut marks = Marks::from([(first, vec![false; states[first]])]);
    marks.values_mut().for_each(|left| kept.iter().for_each(|&state| left[state] = true));
    // For each table with zeros and each state of each of its axes: how many entries are known not to serve.
    let mut passed: HashMap<usize, Vec<usize>> = HashMap::new();
    let mut changed = VecDeque::from([first]);
    while let Some(variable) = changed.pop_front() {
        for (place, table) in incident[variable].iter().filter_map(|&at| Some((at, tables[at].as_ref()?))) {
            control.check()?;
            let size = || table.scope.iter().map(|&variable| states[variable]).sum();
            let passed =
                passed.entry(place).or_insert_with(|| vec![0; if table.has_zeros() { size() } else { 0 }]);
            let lost =
                if passed.is_empty() { Vec::new() } else { unsupported(table, states, &marks, passed) };
            for (variable, state) in lost {
                marks.entry(variable).or_insert_with(|| vec![true; states[variable]])[state] = false;
                if changed.back() != Some(&variable) {
                    changed.push_back(variable);
                }
            }
        }
    }
    let listed = |left: Vec<bool>| (0..left.len()).filter(|&state| left[state]).collect();
    Ok(marks.into_iter().map(|(variable, left)| (variable, listed(left))).collect())
}

/// The states that are left, but for which the table no longer has an entry.
fn unsupported(
    table: &Table,
    states: &[usize],
    marks: &Marks,
    passed: &mut [usize],
) -> Vec<(Variable, usize)> {
    let (values, strides) = (table.values(), table.strides(states));
    let axes = || table.scope.iter().copied().zip(strides.iter().copied());
    let marked: Vec<(&Vec<bool>, usize)> =
        axes().filter_map(|(variable, stride)| Some((marks.get(&variable)?, stride))).collect();
    let serves = |entry: usize| {
        values[entry] > LOG_ZERO && marked.iter().all(|(left, stride)| left[entry / stride % left.len()])
    };
    let (mut lost, mut passed) = (Vec::new(), passed.iter_mut());
    for (variable, stride) in axes() {
        let (size, left) = (states[variable], marks.get(&variable));
        let count = values.len() / size;
        for (state, passed) in
            (0..size).zip(&mut passed).filter(|(state, _)| left.is_none_or(|left| left[*state]))
        {
            let entry = |index: usize| (index / stride * size + state) * stride + index % stride;
            *passed = (*passed..count).find(|&index| serves(entry(index))).unwrap_or(count);
            lost.extend((*passed == count).then_some((variable, state)));
        }
    }
    lost
}
