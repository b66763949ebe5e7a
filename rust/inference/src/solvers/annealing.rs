//! A walk over whole assignments: simulated annealing, which only finds candidates, and exact Gibbs sweeps.
//!
//! Each variable keeps the score of each of its states given all the others. A visit then costs little,
//! and only a change, which is rare once it is cold, reads the tables.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::random::{Stream, stream};
use boundwise_core::{Control, Stop};
use rand::{Rng, RngExt};

use crate::prepare::network::Network;

/// Noise is read from a list of this many Gumbel draws: the best of the noisy scores is a Gibbs sample.
const NOISE_DRAWS: usize = 1 << 12;
/// The hottest start, as a share of the usual spread of a variable's scores.
const HOTTEST: f64 = 0.5;
/// The coldest temperature is a share of the lead of the best state that all but a few variables have.
const COLDEST: f64 = 0.25;
const FEW: f64 = 0.05;
/// A state this far below the best has a chance under 2^-53, which no uniform draw can show.
const NEVER: f64 = -37.0;

/// The network as flat lists, with a finite penalty in place of each zero.
pub struct Landscape {
    states: Vec<usize>,
    /// Where each variable's scores start, and its links.
    score_starts: Vec<usize>,
    link_starts: Vec<usize>,
    /// For each variable in turn, its tables with its stride in each.
    links: Vec<(u32, u32)>,
    /// For each table, where its entries and its axes start. An axis is a variable and its stride.
    table_starts: Vec<(usize, usize)>,
    axes: Vec<(u32, u32)>,
    values: Vec<f32>,
    /// The counted work of changing each variable.
    change_work: Vec<f32>,
    noise: Vec<f64>,
}

/// An assignment with its scores.
pub struct Walker<'a> {
    landscape: &'a Landscape,
    pub assignment: Vec<usize>,
    /// The entry that each table is at.
    entries: Vec<usize>,
    scores: Vec<f64>,
    /// The logarithm of its product, less that of the start.
    pub value: f64,
    pub work: f64,
}

impl Landscape {
    /// The memory for it and for each run at one time.
    pub fn bytes(network: &Network) -> f64 {
        4.0 * network.entries() as f64 + 100.0 * network.tables.len() as f64
    }

    pub fn new(network: &Network) -> Self {
        Self::with_penalty(network, 1.0)
    }

    /// A zero lies at least `margin` nats below any other entry.
    pub fn with_penalty(network: &Network, margin: f64) -> Self {
        let (states, incidence) = (&network.states, network.incidence());
        let penalty = margin + 2.0 * network.tables.iter().map(|table| table.range()).fold(0.0, f64::max);
        let (mut table_starts, mut axes, mut values) =
            (Vec::new(), Vec::new(), Vec::with_capacity(network.entries()));
        for table in &network.tables {
            table_starts.push((values.len(), axes.len()));
            axes.extend(
                table
                    .scope
                    .iter()
                    .zip(table.strides(states))
                    .map(|(&variable, stride)| (variable as u32, stride as u32)),
            );
            values.extend(
                table
                    .values()
                    .iter()
                    .map(|&log| if log > LOG_ZERO { log - table.peak() } else { -penalty } as f32),
            );
        }
        table_starts.push((values.len(), axes.len()));
        let (mut score_starts, mut link_starts, mut links, mut change_work) =
            (vec![0], vec![0], Vec::new(), Vec::new());
        for (variable, tables) in incidence.iter().enumerate() {
            let mut work = 0;
            for &table in tables {
                let own = &axes[table_starts[table].1..table_starts[table + 1].1];
                links.extend(
                    own.iter().filter(|axis| axis.0 as usize == variable).map(|axis| (table as u32, axis.1)),
                );
                work += 4 + own
                    .iter()
                    .filter(|axis| axis.0 as usize != variable)
                    .map(|axis| 3 + states[axis.0 as usize])
                    .sum::<usize>();
            }
            score_starts.push(score_starts[variable] + states[variable]);
            link_starts.push(links.len());
            change_work.push(work as f32);
        }
        let (mut random, largest) = (stream(0, 0), states.iter().copied().max().unwrap_or(0));
        let noise =
            (0..NOISE_DRAWS + largest).map(|_| -(-random.random_range(1e-9..1.0f64).ln()).ln()).collect();
        Self {
            states: states.clone(),
            score_starts,
            link_starts,
            links,
            table_starts,
            axes,
            values,
            change_work,
            noise,
        }
    }

    fn axes(&self, table: usize) -> &[(u32, u32)] {
        &self.axes[self.table_starts[table].1..self.table_starts[table + 1].1]
    }

    /// Heats `start` to a random temperature and cools it for about `work`. It gives the best assignment
    /// after that, and the work that it took.
    pub fn anneal(
        &self,
        start: &[usize],
        work: f64,
        random: &mut Stream,
        control: &Control,
    ) -> Result<(Vec<usize>, f64), Stop> {
        let mut walker = Walker::new(self, start);
        let (hottest, coldest) = walker.temperatures();
        // Half the runs forget their start. The others keep more or less of it.
        let hot = hottest * (coldest / hottest).powf(random.random_range(-0.8..0.8f64).max(0.0));
        let mut best = (LOG_ZERO, Vec::new());
        while walker.work < work {
            control.check()?;
            let progress = walker.work / work;
            walker.sweep(hot * (coldest / hot).powf(progress), random);
            if progress > 0.3 && walker.value > best.0 {
                best.0 = walker.value;
                best.1.clone_from(&walker.assignment);
            }
        }
        let mut before = LOG_ZERO;
        while walker.value > before + 1e-9 {
            control.check()?;
            before = walker.value;
            walker.sweep(0.0, random);
        }
        Ok((if best.0 > walker.value { best.1 } else { walker.assignment }, walker.work))
    }
}

impl<'a> Walker<'a> {
    pub fn new(landscape: &'a Landscape, assignment: &[usize]) -> Self {
        let Landscape { states, score_starts, table_starts, values, .. } = landscape;
        let (mut entries, mut scores) = (Vec::new(), vec![0.0; score_starts[states.len()]]);
        for (table, &(start, _)) in table_starts[..table_starts.len() - 1].iter().enumerate() {
            let axes = || {
                landscape.axes(table).iter().map(|&(variable, stride)| (variable as usize, stride as usize))
            };
            let entry = start + axes().map(|(variable, stride)| assignment[variable] * stride).sum::<usize>();
            for (variable, stride) in axes() {
                let row = values[entry - assignment[variable] * stride..].iter().step_by(stride);
                let own = &mut scores[score_starts[variable]..score_starts[variable + 1]];
                own.iter_mut().zip(row).for_each(|(score, &value)| *score += f64::from(value));
            }
            entries.push(entry);
        }
        let work = 20.0 * landscape.axes.len() as f64;
        Self { landscape, assignment: assignment.to_vec(), entries, scores, value: 0.0, work }
    }

    /// The highest temperature worth starting from, and one at which almost nothing changes any more.
    fn temperatures(&self) -> (f64, f64) {
        let (mut spread, mut leads) = (0.0, Vec::new());
        for ends in self.landscape.score_starts.windows(2) {
            let scores = &self.scores[ends[0]..ends[1]];
            let top = scores.iter().copied().fold(LOG_ZERO, f64::max);
            let behind = scores.iter().map(|score| top - score).filter(|&gap| gap > 1e-4);
            spread += behind.clone().sum::<f64>() / behind.clone().count().max(1) as f64;
            leads.extend(behind.reduce(f64::min));
        }
        leads.sort_by(f64::total_cmp);
        let coldest = COLDEST * leads.get((FEW * leads.len() as f64) as usize).unwrap_or(&1.0);
        ((HOTTEST * spread / self.assignment.len() as f64).max(2.0 * coldest), coldest)
    }

    fn sweep(&mut self, temperature: f64, random: &mut Stream) {
        let Landscape { score_starts, noise, .. } = self.landscape;
        for (variable, ends) in score_starts.windows(2).enumerate() {
            let noise = &noise[(random.next_u64() >> 40) as usize % NOISE_DRAWS..];
            let mut best = (LOG_ZERO, 0);
            for (state, (score, noise)) in self.scores[ends[0]..ends[1]].iter().zip(noise).enumerate() {
                let noisy = score + temperature * noise;
                best = std::hint::select_unpredictable(noisy > best.0, (noisy, state), best);
            }
            if best.1 != self.assignment[variable] {
                self.change(variable, best.1);
            }
        }
        self.work += 3.0 * self.assignment.len() as f64 + 1.5 * self.scores.len() as f64;
    }

    /// Draws each variable in turn given the others, from the product to the power `coldness`.
    pub fn gibbs_sweep(&mut self, coldness: f64, random: &mut Stream) {
        let mut totals = Vec::new();
        for (variable, ends) in self.landscape.score_starts.windows(2).enumerate() {
            let scores = &self.scores[ends[0]..ends[1]];
            let state = if let [first, second] = *scores {
                usize::from(random.random::<f64>() * (1.0 + (coldness * (first - second)).exp()) < 1.0)
            } else {
                let (top, mut total) = (scores.iter().copied().fold(LOG_ZERO, f64::max), 0.0);
                totals.clear();
                totals.extend(scores.iter().map(|score| {
                    let log = coldness * (score - top);
                    total += if log < NEVER { 0.0 } else { log.exp() };
                    total
                }));
                let drawn = random.random::<f64>() * total;
                totals[..scores.len() - 1].partition_point(|&below| below <= drawn)
            };
            if state != self.assignment[variable] {
                self.change(variable, state);
            }
        }
        self.work += 7.0 * self.scores.len() as f64;
    }

    fn change(&mut self, variable: usize, state: usize) {
        let Landscape { score_starts, link_starts, links, values, change_work, .. } = self.landscape;
        let old = std::mem::replace(&mut self.assignment[variable], state);
        self.value += self.scores[score_starts[variable] + state] - self.scores[score_starts[variable] + old];
        self.work += 15.0 + f64::from(change_work[variable]);
        for &(table, stride) in &links[link_starts[variable]..link_starts[variable + 1]] {
            let before = self.entries[table as usize];
            let after = before + state * stride as usize - old * stride as usize;
            self.entries[table as usize] = after;
            for &(other, stride) in
                self.landscape.axes(table as usize).iter().filter(|axis| axis.0 as usize != variable)
            {
                let (other, stride) = (other as usize, stride as usize);
                let back = self.assignment[other] * stride;
                for (state, score) in
                    self.scores[score_starts[other]..score_starts[other + 1]].iter_mut().enumerate()
                {
                    *score += f64::from(values[after - back + state * stride])
                        - f64::from(values[before - back + state * stride]);
                }
            }
        }
    }
}
