//! A model with only tables of plain numbers, which is what files can hold.

use std::borrow::Cow;
use std::collections::HashSet;

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Error, Result};

use crate::gates::{Shape, Splitter};
use crate::{Entries, Model, Values};

/// The model with each gate as a chain of tables. The links' variables come after the model's own, and
/// summing them out gives the model back.
pub fn with_plain_tables<'a>(model: &'a Model, control: &Control) -> Result<Cow<'a, Model>> {
    if model.factors().iter().all(|factor| factor.plain().is_some()) {
        return Ok(Cow::Borrowed(model));
    }
    let mut splitter = Splitter::new(model.cardinalities().to_vec());
    let (mut factors, mut owners) = (Vec::new(), Vec::new());
    for (index, factor) in model.factors().iter().enumerate() {
        control.check()?;
        match factor.fold() {
            Some(fold) => splitter.split(&fold, &Shape::chain(&Vec::from_iter(0..fold.inputs.len()))),
            None => splitter.tables.push(factor.clone()),
        }
        owners.resize(splitter.is_function.len(), index);
        for mut table in splitter.tables.drain(..) {
            if let Values::Logs(logs) = &table.values {
                table.values = Values::Plain(exponentials(logs, index)?);
            }
            factors.push(table);
        }
    }
    let names = model.names();
    let variables = names.variables().map(|own| {
        let mut taken: HashSet<String> = own.iter().cloned().collect();
        let links = owners.chunk_by(|a, b| a == b).flat_map(|links| links.iter().zip(1..));
        let name = |(&factor, link): (&usize, usize)| {
            let owner = model.factors()[factor].scope.last().expect("a gate with links has variables");
            let mut name = format!("{}_link{link}", own[*owner]);
            while !taken.insert(name.clone()) {
                name.push('_');
            }
            name
        };
        own.iter().cloned().chain(links.map(name)).collect()
    });
    let states = names.all_states().map(|own| {
        let numbered = |&count: &usize| (0..count).map(|state| format!("level{state}")).collect();
        own.iter().cloned().chain(splitter.states[own.len()..].iter().map(numbered)).collect()
    });
    Ok(Cow::Owned(Model::new(splitter.states, factors)?.named(variables, states)?))
}

/// Fails if a plain number cannot hold some entry with all its digits.
fn exponentials(logs: &[f64], factor: usize) -> Result<Entries> {
    let plain = |&log: &f64| match log.exp() {
        value if value.is_normal() || log == LOG_ZERO => Ok(value),
        _ => Err(Error::Model(format!(
            "factor {factor} has the entry exp({log}), which a file of plain numbers cannot hold; \
             pickle the model instead"
        ))),
    };
    logs.iter().map(plain).collect()
}
