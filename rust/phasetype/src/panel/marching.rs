//! The likelihood of visits by the general solver: any graph, any theta, and probabilities of any size.
//!
//! Runs that start alike share one march, up to the second visit of each. Under a constant theta that is
//! all runs that start in the same set, whatever their time.

use boundwise_core::Result;

use super::totals::{Totals, Wanted};
use super::visits::{Run, Visits};
use crate::forward::march::March;
use crate::forward::{LOWEST_SAFE_LOG, Solver};
use crate::number::{Jet, Real};
use crate::rates::Rates;
use crate::wide::Wide;
use crate::{Chain, Graph, Meter, limits};

pub(crate) struct Marcher {
    solver: Solver,
    /// The chain's state for each vertex.
    states: Vec<usize>,
}

impl Marcher {
    pub fn new(graph: &Graph, meter: &Meter) -> Result<Self> {
        let solver = Solver::new(Chain::whole(graph, meter)?, meter)?;
        let mut states = vec![0; graph.vertices()];
        solver.chain.vertices.iter().enumerate().for_each(|(state, &vertex)| states[vertex as usize] = state);
        Ok(Self { solver, states })
    }

    pub fn solve(&self, visits: &Visits, theta: &Rates, wanted: Wanted, meter: &Meter) -> Result<Totals> {
        let directions = theta.columns() / self.solver.chain.width - 1;
        let stride = 1 + if wanted == Wanted::Value { 0 } else { directions };
        limits::room("the scores", 8 * visits.runs.len() * (stride + 2))?;
        let mut rows = vec![0.0; visits.runs.len() * stride];
        let mut sheet = Sheet { visits, theta, stride, rows: &mut rows };
        let mut runs: Vec<_> = (0..visits.runs.len()).collect();
        runs.sort_by(|&a, &b| sheet.key(a).partial_cmp(&sheet.key(b)).expect("times are finite"));
        match stride - 1 {
            0 => self.passes::<f64, 0>(&mut sheet, &runs, meter),
            1..=3 => self.passes::<f64, 3>(&mut sheet, &runs, meter),
            _ => self.passes::<f64, 7>(&mut sheet, &runs, meter),
        }?;
        runs.retain(|&run| sheet.rows[run * stride] <= LOWEST_SAFE_LOG);
        self.passes::<Wide, 3>(&mut sheet, &runs, meter)?;

        let mut totals = Totals::new(visits.subjects(), directions, wanted);
        for (run, row) in visits.runs.iter().zip(rows.chunks(stride)) {
            totals.logs[run.subject] += row[0];
            totals.add(&row[1..]);
        }
        Ok(totals)
    }

    /// Solves `runs`, which are in the order of their keys, once for every `N` directions.
    fn passes<R: Real, const N: usize>(
        &self,
        sheet: &mut Sheet,
        runs: &[usize],
        meter: &Meter,
    ) -> Result<()> {
        let (visits, pieces) = (sheet.visits, &sheet.theta.pieces[..]);
        for first_direction in (0..(sheet.stride - 1).max(1)).step_by(N.max(1)) {
            let mut shared =
                March::<R, N>::new(&self.solver.chain, &self.solver.generator, first_direction, meter)?;
            let mut started = None;
            for &number in runs {
                let (Run { first, last, .. }, (start, set, second)) =
                    (visits.runs[number], sheet.key(number));
                if started.replace((start, set)) != Some((start, set)) {
                    shared.mass.fill(Jet::ZERO);
                    for &(vertex, weight) in visits.members(first) {
                        shared.mass[self.states[vertex as usize]] = Jet::constant(weight);
                    }
                    shared.set_time(pieces, start);
                    shared.reopen();
                }
                shared.go_to(pieces, second)?;
                meter.spend(50 + 2 * shared.mass.len())?;
                let mut own = shared.clone();
                for visit in first + 1..=last {
                    if visit > first + 1 {
                        own.reopen();
                        own.go_to(pieces, visits.times[visit] - (visits.times[first] - start))?;
                    }
                    own.mass = self.agreeing(&own, visits, visit, sheet.theta);
                }
                let (total, row) =
                    (Jet::sum(&own.mass), &mut sheet.rows[number * sheet.stride..][..sheet.stride]);
                row[0] = total.value.ln();
                for (score, slope) in row[1 + first_direction..].iter_mut().zip(total.slopes) {
                    *score = if total.value > R::ZERO { (slope / total.value).to_f64() } else { 0.0 };
                }
            }
        }
        Ok(())
    }

    /// What agrees with a visit: the mass in its set, or if it is exact the flow into it.
    fn agreeing<R: Real, const N: usize>(
        &self,
        march: &March<R, N>,
        visits: &Visits,
        visit: usize,
        theta: &Rates,
    ) -> Vec<Jet<R, N>> {
        let chain = &self.solver.chain;
        let flows = visits.exact[visits.seen[visit] as usize].then(|| {
            let (theta, mut flows) = (march.theta(&theta.pieces), vec![Jet::ZERO; chain.states()]);
            for (state, &mass) in (0..chain.transient() as u32).zip(&march.mass) {
                for step in chain
                    .transitions
                    .get(state)
                    .iter()
                    .filter(|step| step.target as usize >= chain.transient())
                {
                    flows[step.target as usize] += mass * chain.rows.rate(step.row, &theta);
                }
            }
            flows
        });
        let mut kept = vec![Jet::ZERO; chain.states()];
        for state in visits.members(visit).iter().map(|member| self.states[member.0 as usize]) {
            kept[state] = flows.as_ref().unwrap_or(&march.mass)[state];
        }
        kept
    }

    /// For each of `times`, the expected number of subjects in each of `sets`. Subjects join at `entries`,
    /// each a time and a set, spread over that set as the graph's start leads to. Both are in order of time.
    pub fn occupancy(
        &self,
        visits: &Visits,
        theta: &Rates,
        (entries, times, sets): (&[(f64, u32)], &[f64], &[u32]),
        meter: &Meter,
    ) -> Result<Vec<f64>> {
        let mut unseen = March::<f64, 0>::new(&self.solver.chain, &self.solver.generator, 0, meter)?;
        let mut joined = unseen.clone();
        joined.mass.fill(Jet::ZERO);
        let states = |set: u32| visits.sets.get(set).iter().map(|member| self.states[member.0 as usize]);
        let (mut entries, mut counts) = (entries.iter().peekable(), Vec::new());
        for &time in times {
            while let Some(&(entry, set)) = entries.next_if(|entry| entry.0 <= time) {
                joined.go_to(&theta.pieces, entry)?;
                if states(set).count() > 1 {
                    unseen.go_to(&theta.pieces, entry)?;
                }
                let weight = |state: usize| unseen.mass[state].value.max(f64::MIN_POSITIVE);
                let total: f64 = states(set).map(weight).sum();
                states(set).for_each(|state| joined.mass[state].value += weight(state) / total);
                joined.reopen();
            }
            joined.go_to(&theta.pieces, time)?;
            counts.extend(
                sets.iter().map(|&set| states(set).map(|state| joined.mass[state].value).sum::<f64>()),
            );
        }
        Ok(counts)
    }
}

/// For each run, a row with its log-likelihood and its scores.
struct Sheet<'a> {
    visits: &'a Visits,
    theta: &'a Rates,
    stride: usize,
    rows: &'a mut [f64],
}

impl Sheet<'_> {
    /// The time and the set that a run starts from, and the time of its second visit.
    fn key(&self, run: usize) -> (f64, u32, f64) {
        let (first, times) = (self.visits.runs[run].first, &self.visits.times);
        let origin = if self.theta.pieces.len() == 1 { times[first] } else { 0.0 };
        (times[first] - origin, self.visits.seen[first], times[first + 1] - origin)
    }
}
