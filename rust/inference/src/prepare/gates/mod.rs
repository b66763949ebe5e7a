//! Turns gates into small tables, with helper variables that are numbered after the model's.

use boundwise_core::{Control, Stop};
use boundwise_model::gates::{Shape, Splitter};
use boundwise_model::{Factor, Model};

/// The tables that stand for the gates of a model under evidence.
pub struct Unfolded {
    /// The number of states of each helper.
    pub helpers: Vec<usize>,
    /// For each helper, whether the model's variables fix its state. Any other must be summed out.
    pub is_function: Vec<bool>,
    /// Tables of logarithms, in which no variable is fixed.
    pub tables: Vec<Factor>,
    /// A bound on the error in the logarithm of their product.
    pub rounding: f64,
}

pub fn unfold(
    model: &Model,
    factors: &[usize],
    fixed: &[Option<usize>],
    control: &Control,
) -> Result<Unfolded, Stop> {
    let mut splitter = Splitter::new(model.cardinalities().to_vec());
    let mut rounding = 0.0;
    for mut fold in factors.iter().filter_map(|&index| model.factors()[index].fold()) {
        control.check()?;
        fold.fix(|variable| fixed[variable]);
        rounding += fold.error();
        splitter.split(&fold, &Shape::chain(&Vec::from_iter(0..fold.inputs.len())));
    }
    let Splitter { mut states, is_function, tables } = splitter;
    Ok(Unfolded { helpers: states.split_off(fixed.len()), is_function, tables, rounding })
}
