//! The optimal coupling for any number of classes, as one linear program solved in linear time.
//!
//! A general solver does not know that only neighbouring sites share constraints. Here an interior-point
//! method does (`interior`, `normal`). Its answer is made exactly feasible, and is accepted only when a
//! bound from the dual program proves it optimal to within a tolerance.

mod interior;
mod normal;
mod program;

use boundwise_core::{Control, Error, Result};

use crate::work::{Meter, each_chunk};
use crate::{Chain, Coupling};
use interior::{InteriorPoint, Start};
use program::Program;

/// Gaps to the optimum, for each site: the one aimed at, one that needs no second attempt, the one below
/// which iterates are worth checking, and the largest that is returned when rounding stops all progress.
const AIMED_GAP: f64 = 1e-11;
const GOOD_GAP: f64 = 1e-9;
const CHECKED_GAP: f64 = 1e-8;
const LARGEST_GAP: f64 = 1e-6;
/// Each with its most iterations.
const ATTEMPTS: [(Start, usize); 2] = [(Start::Low, 80), (Start::High, 2000)];
const MOST_IDLE_ITERATIONS: usize = 4;
const MOST_BYTES: f64 = 8e9;
/// `solve_in_stretches` plans this many sites at a time, looks this far to each side of them, and takes at
/// most this many iterations.
const STRETCH: usize = 256;
const OVERLAP: usize = 16;
const MOST_STRETCH_ITERATIONS: usize = 50;

/// The optimal coupling.
pub fn solve(prior: &Chain, posterior: &Chain, control: &Control) -> Result<Coupling<'static>> {
    check_size(prior.sites(), prior.classes())?;
    let (old, new) = (prior.marginals(control)?, posterior.marginals(control)?);
    let mut best = Incumbent::greedy(prior, posterior, &old, &new, control)?;
    if best.gap() <= AIMED_GAP {
        return Ok(best.coupling);
    }
    let program = Program::new(prior, posterior, &old, &new);
    for (start, iterations) in ATTEMPTS {
        let mut point = InteriorPoint::new(&program, start);
        let mut idle = 0;
        for _ in 0..iterations {
            if point.step(control)? > CHECKED_GAP * best.sites {
                continue;
            }
            let before = best.gap();
            let plan = |site| program.plan(&point.primal, site);
            best.offer(
                Coupling::following(prior, posterior, plan, control)?,
                program.upper_bound(&point.dual),
            );
            idle = if best.gap() < 0.9 * before { 0 } else { idle + 1 };
            if best.gap() <= AIMED_GAP || idle == MOST_IDLE_ITERATIONS {
                break;
            }
        }
        if best.gap() <= GOOD_GAP {
            break;
        }
    }
    if best.gap() > LARGEST_GAP {
        return Err(Error::Limit(format!(
            "the coupling could be proved optimal only to within {:.1e} sites; \
             use optimal_coupling with method=\"lp\"",
            best.gap() * best.sites
        )));
    }
    Ok(best.coupling)
}

/// A coupling that is close to optimal, in a time that depends only on the sites and classes.
///
/// A hard place slows the iterations of a whole program, and long chains have more of them. So overlapping
/// stretches are solved apart. The coupling follows their plans, and is exact whatever they came to.
pub(crate) fn solve_in_stretches(
    prior: &Chain,
    posterior: &Chain,
    meter: Meter,
    control: &Control,
) -> Result<Coupling<'static>> {
    let (classes, sites) = (prior.classes(), prior.sites());
    let (old, new) = (prior.marginals(control)?, posterior.marginals(control)?);
    let mut best = Incumbent::greedy(prior, posterior, &old, &new, control)?;
    if best.gap() <= AIMED_GAP {
        meter.finish()?;
        return Ok(best.coupling);
    }
    let cube = classes.pow(3);
    let mut plans = vec![0.0; sites * cube];
    each_chunk(&mut plans, STRETCH * cube, cube, |index, plans| {
        let first = index as usize * STRETCH;
        let (start, end) = (first.saturating_sub(OVERLAP), sites.min(first + STRETCH + OVERLAP));
        let (old, new) = (&old[start * classes..end * classes], &new[start * classes..end * classes]);
        let (prior, posterior) =
            (prior.part(start..end, &old[..classes]), posterior.part(start..end, &new[..classes]));
        let program = Program::new(&prior, &posterior, old, new);
        let mut point = InteriorPoint::new(&program, Start::Low);
        for _ in 0..MOST_STRETCH_ITERATIONS {
            if point.step(control)? <= CHECKED_GAP * (end - start) as f64 {
                break;
            }
        }
        for (site, plan) in (first - start..).zip(plans.chunks_exact_mut(cube)) {
            plan.copy_from_slice(program.plan(&point.primal, site));
        }
        meter.part(sites.div_ceil(STRETCH)).finish()
    })?;
    best.offer(
        Coupling::following(prior, posterior, |site| &plans[site * cube..][..cube], control)?,
        best.bound,
    );
    Ok(best.coupling)
}

/// The best coupling so far, and the best bound on what any can keep.
struct Incumbent {
    coupling: Coupling<'static>,
    bound: f64,
    sites: f64,
}

impl Incumbent {
    /// `old` and `new` are the marginals of the two chains.
    fn greedy(prior: &Chain, posterior: &Chain, old: &[f64], new: &[f64], control: &Control) -> Result<Self> {
        Ok(Self {
            coupling: Coupling::following(prior, posterior, |_| &[], control)?,
            // No coupling keeps more at a site than the two marginals have in common.
            bound: old.iter().zip(new).map(|(old, new)| old.min(*new)).sum(),
            sites: prior.sites() as f64,
        })
    }

    fn gap(&self) -> f64 {
        (self.bound - self.coupling.expected_unchanged()) / self.sites
    }

    fn offer(&mut self, coupling: Coupling<'static>, bound: f64) {
        if coupling.expected_unchanged() > self.coupling.expected_unchanged() {
            self.coupling = coupling;
        }
        self.bound = self.bound.min(bound);
    }
}

/// Refuses a program whose factors and vectors would not fit in memory.
fn check_size(sites: usize, classes: usize) -> Result<()> {
    let k = classes as f64;
    let bytes = 8.0 * sites as f64 * k * k * (2.0 * k * k + 10.0 * k + 24.0);
    if bytes > MOST_BYTES {
        return Err(Error::Limit(format!(
            "coupling {sites} sites of {classes} classes needs {:.0} GB, past the limit of {:.0} GB",
            bytes / 1e9,
            MOST_BYTES / 1e9
        )));
    }
    Ok(())
}
