//! Times single parts of the engine, for the benchmarks.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use boundwise_core::{Control, Stop, threads, vectorized};

use crate::prepare::network::Network;
use crate::solvers::mini_buckets::{Budget, MiniBuckets, Ordered, Partition, Side};
use crate::solvers::proposal::{Combination, Proposal};
use crate::solvers::sampling::{Sampler, block_sizes};
use boundwise_model::{Evidence, Model, Variable};
use boundwise_tables::kernel::{Kernel, Reduce, Term};
use boundwise_tables::storage::Storage;
use boundwise_tables::table::Table;

fn least_seconds(mut work: impl FnMut() -> Result<(), Stop>) -> Result<f64, Stop> {
    (0..5).try_fold(f64::INFINITY, |least, _| {
        let start = Instant::now();
        work().map(|()| least.min(start.elapsed().as_secs_f64()))
    })
}

/// Seconds to sum the last of two or more variables out of a table on all of them times a pair's
/// table, and seconds just to read that table and write a result of the same size.
pub fn kernel(variables: usize, states: usize, control: &Control) -> Result<(f64, f64), Stop> {
    let table = |scope: Vec<Variable>| {
        let mut values = Storage::zeroed(states.pow(scope.len() as u32))?;
        values.iter_mut().enumerate().for_each(|(index, log)| *log = -((index * 7919 % 1009) as f64) / 100.0);
        Ok::<_, Stop>(Table::new(scope, values))
    };
    let tables = [table((0..variables).collect())?, table(vec![variables - 2, variables - 1])?];
    let (terms, keep): (Vec<Term>, Vec<Variable>) =
        (tables.iter().map(Term::from).collect(), (0..variables - 1).collect());
    let kernel = Kernel { states: &vec![states; variables], control };
    let mut spare = None;
    let summing = least_seconds(|| {
        kernel.eliminate(&terms, &keep, Reduce::Sum, spare.take()).map(|table| spare = Some(table))
    })?;
    let mut output = spare.expect("the kernel ran").values;
    let copying = least_seconds(|| {
        let tasks = output.chunks_mut(1 << 15).zip(tables[0].values().chunks(states << 15));
        threads::map(tasks, |(output, input)| {
            for (output, input) in output.chunks_mut(512).zip(input.chunks(512 * states)) {
                let (first, rest) = input.split_at(output.len());
                output.copy_from_slice(first);
                vectorized!(|_| for row in rest.chunks_exact(output.len()) {
                    (0..row.len()).for_each(|index| output[index] += row[index]);
                });
            }
        });
        black_box(&output);
        control.check()
    })?;
    Ok((summing, copying))
}

pub struct WmbTimes {
    pub upper: f64,
    /// For all the passes, and for all the samples.
    pub pass_seconds: f64,
    pub sample_seconds: f64,
}

/// Mini-buckets along `order`, which lists every variable once, and samples from their mixture.
pub fn wmb(
    model: &Model,
    evidence: &Evidence,
    order: Vec<Variable>,
    ibound: usize,
    (passes, samples): (usize, u64),
    control: &Control,
) -> Result<WmbTimes, Stop> {
    let mut network = Network::new(model, evidence, control)?;
    for (variable, _) in network.incidence().iter().enumerate().filter(|(_, tables)| tables.is_empty()) {
        network.scale.multiply((network.states[variable] as f64).ln());
    }
    let problem = Ordered::new(Arc::new(network), order);
    let budget = Budget { ibound: Some(ibound), bytes: 8e9, work: f64::INFINITY, passes: 0.0 };
    let mut wmb =
        MiniBuckets::new(&problem, Partition::fitting(&problem, budget, control)?, Side::Upper, control)?;
    let (start, mut upper) = (Instant::now(), wmb.bound());
    for _ in 0..passes {
        wmb.pass(control)?;
        upper = upper.min(wmb.bound());
    }
    let pass_seconds = start.elapsed().as_secs_f64();
    let proposal = Proposal::new(wmb, Combination::Mixture);
    let start = Instant::now();
    black_box(Sampler { proposal: &proposal, tree: None, seed: 0, control }.draw(0, &block_sizes(samples)));
    control.check()?;
    Ok(WmbTimes { upper, pass_seconds, sample_seconds: start.elapsed().as_secs_f64() })
}
