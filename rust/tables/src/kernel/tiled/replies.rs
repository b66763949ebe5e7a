//! The way back through a chain: from the reply to its result, the reply to each of its tables.
//!
//! A reply is the rest of the model as a table sees it, up to a constant. Each tile works out the chain's
//! messages again, and then each operand's reply as one more stage: the stage's own reply times its other
//! operands. Tiles are split into the same groups on any number of threads, and each group adds into
//! entries of its own, so the bits do not depend on the threads.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::simd::{self, Math};
use boundwise_core::{Stop, vectorized};
use boundwise_model::Variable;

use super::rows::{Domain, LANES, Row};
use super::tiling::BUSY_TILES;
use super::{Part, Program, Stage, TASK_ENTRIES, Tiling, rounding, start, strides_of};
use crate::kernel::elementary::ln_or_zero;
use crate::kernel::term::Short;
use crate::kernel::{Kernel, Reduce};
use crate::spares::Spares;
use crate::storage::Storage;
use crate::table::{Table, joint_states};

/// The tiles are split until there are this many groups.
const ENOUGH_GROUPS: f64 = 64.0;
/// The copies that the groups add into may double the entries of the replies, and add this many.
const SPARE_ENTRIES: f64 = 16384.0;

/// More operands than this are split in halves, so that not each one's reply multiplies all the others anew.
const FEW_OPERANDS: usize = 6;

/// The plan of the way back. The reply to the chain is one more table, after the chain's own.
pub struct Replies {
    stages: Vec<Stage>,
    /// For each table that is wanted: its number, and the stage that gives its reply.
    targets: Vec<(usize, usize)>,
    /// The first sliced variables. Each of their joint states is one group of tiles.
    grouping: Vec<Variable>,
    /// The logarithm of the number of terms in any reply, at most, and the additions between stages.
    growth: f64,
    summands: f64,
    /// The memory in use beside the tables and their replies.
    pub bytes: f64,
}

/// Where the rows of a stage are added into a group's copy of a reply.
struct Deposit {
    sliced: Short<usize>,
    rows: Vec<u32>,
    lanes: Vec<u32>,
    /// How many lanes go to the same entry, and whether that is all of them.
    merged: usize,
    is_scalar: bool,
}

impl Replies {
    /// For the chain of `forward` stages over tables of these scopes.
    pub fn new(
        states: &[usize],
        scopes: &[&[Variable]],
        (forward, tiling): (&[Stage], &Tiling),
        is_wanted: &[bool],
    ) -> Self {
        let (count, size) = (scopes.len(), |scope: &[Variable]| joint_states(states, scope));
        let scope_of =
            |operand: usize| scopes.get(operand).copied().unwrap_or_else(|| &forward[operand - count].keep);
        let renumbered = |&operand: &usize| operand + usize::from(operand >= count);
        let mut is_asked = is_wanted.to_vec();
        for stage in forward {
            is_asked.push(stage.operands.iter().any(|&operand| is_asked[operand]));
        }
        let again = |stage: &Stage| Stage {
            operands: stage.operands.iter().map(renumbered).collect(),
            ..stage.clone()
        };
        let mut stages: Vec<Stage> = forward[..forward.len() - 1].iter().map(again).collect();
        // The reply to each forward stage, as an operand.
        let (mut replies, mut targets) = (vec![count; forward.len()], Vec::new());
        let mut summands: f64 = stages.iter().map(|stage| size(&stage.summed)).sum();
        // The most rows that the products of halves hold at one time.
        let mut halves = 0.0f64;
        for (index, stage) in forward.iter().enumerate().rev() {
            let whole = [&stage.keep[..], &stage.summed].concat();
            let clique = tiling.inner(&whole);
            // Each entry is some operands, and the product of the reply and all the others.
            let mut open = vec![(&stage.operands[..], replies[index])];
            while let Some((some, outside)) = open.pop() {
                let with = |others: &mut dyn Iterator<Item = &usize>| {
                    std::iter::once(outside).chain(others.map(renumbered)).collect()
                };
                if some.len() > FEW_OPERANDS && some.iter().filter(|&&operand| is_asked[operand]).count() > 2
                {
                    let (first, second) = some.split_at(some.len() / 2);
                    for (half, others) in [(first, second), (second, first)] {
                        open.push((half, count + 1 + stages.len()));
                        stages.push(Stage {
                            operands: with(&mut others.iter()),
                            keep: whole.clone(),
                            summed: Vec::new(),
                        });
                    }
                    halves = halves.max(size(&clique) * (stage.operands.len() as f64).log2());
                    continue;
                }
                for &operand in some.iter().filter(|&&operand| is_asked[operand]) {
                    let keep = scope_of(operand);
                    let summed: Vec<Variable> =
                        clique.iter().copied().filter(|v| !keep.contains(v)).collect();
                    match operand.checked_sub(count) {
                        Some(earlier) => {
                            replies[earlier] = count + 1 + stages.len();
                            summands += size(&summed);
                        }
                        None => targets.push((operand, stages.len())),
                    }
                    let operands = with(&mut some.iter().filter(|&&other| other != operand));
                    stages.push(Stage { operands, keep: keep.to_vec(), summed });
                }
            }
        }
        let entries = |grouping: &[Variable]| -> f64 {
            targets
                .iter()
                .map(|&(table, _)| size(grouping) * size(&own_axes(tiling, grouping, scopes[table])))
                .sum()
        };
        let work: f64 = forward.iter().map(|stage| size(&stage.keep) * size(&stage.summed)).sum();
        let repays = |&length: &usize| {
            let grouping = &tiling.sliced[..length];
            size(&grouping[..length - 1]) < ENOUGH_GROUPS.min(work / TASK_ENTRIES)
                && entries(grouping) <= 2.0 * entries(&[]) + SPARE_ENTRIES
        };
        let grouping = tiling.sliced[..(1..=tiling.sliced.len()).take_while(repays).count()].to_vec();
        let rows = halves + forward.iter().map(|stage| size(&tiling.inner(&stage.keep))).sum::<f64>();
        let buffers = size(&grouping).min(BUSY_TILES) * (rows * size_of::<Row>() as f64 + tiling.tile_bytes);
        let bytes = tiling.bytes + buffers + 8.0 * (entries(&grouping) - entries(&[]));
        let all_summed: f64 = forward.iter().map(|stage| size(&stage.summed).ln()).sum();
        let growth = all_summed + size(&forward[forward.len() - 1].keep).ln();
        Self { stages, targets, grouping, growth, summands, bytes }
    }
}

/// The axes of one group's copy of a reply.
fn own_axes(tiling: &Tiling, grouping: &[Variable], scope: &[Variable]) -> Vec<Variable> {
    let axes = [&tiling.sliced[grouping.len()..], &tiling.inner(scope), &tiling.lanes].concat();
    axes.into_iter().filter(|variable| scope.contains(variable)).collect()
}

impl Kernel<'_> {
    /// The reply to each table that was wanted, with its number. The last of the `tables` is the reply to
    /// the chain. A reply has the variables of its table, in another order.
    pub fn replies(
        self,
        tables: &[&Table],
        plan: &Replies,
        tiling: &Tiling,
        spares: &Spares,
    ) -> Result<Vec<(usize, Table)>, Stop> {
        let Replies { stages, targets, grouping, .. } = plan;
        let size = |scope: &[Variable]| joint_states(self.states, scope) as usize;
        let program = Program::new(self, spares, tables, stages, tiling, Reduce::Sum, plan.growth)?;
        let (groups, tiles) = (size(grouping), size(&tiling.sliced[grouping.len()..]));
        let (mut deposits, mut copies) = (Vec::from_iter(stages.iter().map(|_| None)), Vec::new());
        for &(_, stage) in targets {
            let axes = own_axes(tiling, grouping, &stages[stage].keep);
            let strides = strides_of(self.states, &axes);
            let lacked: Vec<Variable> = tiling.lanes.iter().copied().filter(|v| !axes.contains(v)).collect();
            deposits[stage] = Some(Deposit {
                rows: program.offsets(&tiling.inner(&axes), &strides),
                lanes: program.offsets(&tiling.lanes, &strides),
                merged: size(&lacked),
                is_scalar: lacked == tiling.lanes,
                sliced: program.sliced(&strides),
            });
            copies.push((spares.get(groups * size(&axes))?, axes));
        }
        let mut shares: Vec<Vec<&mut [f64]>> = (0..groups).map(|_| Vec::new()).collect();
        for (values, axes) in &mut copies {
            shares.iter_mut().zip(values.chunks_mut(size(axes))).for_each(|(share, chunk)| share.push(chunk));
        }
        program.side_by_side(shares.into_iter().enumerate(), |buffers, (group, mut sums)| {
            program.run_group(group * tiles..(group + 1) * tiles, &deposits, buffers, &mut sums)
        })?;
        let finish = |(&(table, stage), (values, axes)): (&(usize, usize), (Storage, Vec<Variable>))| {
            // An entry is a sum over a row's own terms, then over lanes, and then over tiles and parts.
            let merged = deposits[stage].as_ref().map_or(1, |deposit| match deposit.is_scalar {
                true => deposit.merged.div_ceil(LANES),
                false => deposit.merged,
            });
            let sliced: Vec<Variable> =
                tiling.sliced[grouping.len()..].iter().copied().filter(|v| !axes.contains(v)).collect();
            let summands =
                plan.summands + (size(&stages[stage].summed) + LANES + merged * size(&sliced)) as f64;
            let rounding = rounding(tables, stages.len(), summands);
            let reply = Table { rounding, ..Table::new([&grouping[..], &axes].concat(), values) };
            let own: Vec<Variable> =
                reply.scope.iter().copied().filter(|v| tables[table].scope.contains(v)).collect();
            if own == reply.scope {
                return Ok((table, reply));
            }
            let summed = self.sum(&[(&reply).into()], &own)?;
            spares.put(reply.values);
            Ok((table, Table { rounding: summed.rounding + rounding, ..summed }))
        };
        targets.iter().zip(copies).map(finish).collect()
    }
}

impl Program<'_> {
    /// Fills a group's copy of each reply with logarithms.
    fn run_group(
        &self,
        tiles: std::ops::Range<usize>,
        deposits: &[Option<Deposit>],
        buffers: &mut [&mut [Row]],
        sums: &mut [&mut [f64]],
    ) -> Result<(), Stop> {
        let zero = if self.domain == Domain::Plain { 0.0 } else { LOG_ZERO };
        sums.iter_mut().for_each(|sum| sum.fill(zero));
        for tile in tiles {
            let fixed = self.fixed_in(tile);
            for part in self.parts() {
                self.kernel.control.check()?;
                let mut sums = sums.iter_mut();
                for (step, deposit) in self.steps.iter().zip(deposits) {
                    self.run_step(step, &fixed, &part, buffers);
                    if let Some(deposit) = deposit
                        && let Some(sum) = sums.next()
                    {
                        let sum = &mut sum[start(&fixed, &deposit.sliced)..];
                        vectorized!(|math| deposit.add(math, self.domain, buffers[step.buffer], &part, sum));
                    }
                }
            }
        }
        if self.domain == Domain::Plain {
            for sum in sums {
                vectorized!(|math| for value in sum.iter_mut() {
                    *value = ln_or_zero(math, *value);
                });
            }
        }
        Ok(())
    }
}

impl Deposit {
    #[inline(always)]
    fn add<const FUSED: bool>(
        &self,
        math: Math<FUSED>,
        domain: Domain,
        rows: &[Row],
        part: &Part,
        sum: &mut [f64],
    ) {
        let (offsets, is_plain) = (&self.lanes[part.lanes.clone()], domain == Domain::Plain);
        for (place, &first) in self.rows.iter().enumerate() {
            let (row, sum) = (&rows[place][..offsets.len()], &mut sum[first as usize..]);
            if is_plain && self.merged == 1 {
                let sum = &mut sum[part.lanes.start..][..row.len()];
                for lane in 0..row.len() {
                    sum[lane] += row[lane];
                }
            } else if is_plain && self.is_scalar {
                sum[0] += simd::reduce(row, 0.0, |value| value, |a, b| a + b);
            } else if self.is_scalar {
                sum[0] = log_add(sum[0], math.log_sum_exp(row));
            } else {
                for (lane, &value) in row.iter().enumerate() {
                    let sum = &mut sum[offsets[lane] as usize];
                    *sum = if is_plain { *sum + value } else { log_add(*sum, value) };
                }
            }
        }
    }
}
