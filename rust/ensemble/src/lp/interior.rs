//! Mehrotra's predictor-corrector method for min cᵀx subject to A x = b and x ≥ 0.
//!
//! The variables and their reduced costs stay positive. The constraints hold only in the limit: b is
//! relaxed in step with the gap. Otherwise a probability of zero would leave the program no interior, and
//! its prices would grow without bound.

use boundwise_core::{Control, Result};

use super::normal::Normal;
use super::program::Program;

/// How far a step goes toward the boundary.
const STEP_FRACTION: f64 = 0.95;
/// A corrector always aims to cut the gap to this share at most, however little the predictor gained.
const MOST_CENTRING: f64 = 0.3;
const HIGH_PRICE: f64 = 1000.0;

/// Where the prices start. A price is what a unit of mass is worth over all the sites that it affects.
#[derive(Clone, Copy)]
pub enum Start {
    /// For chains that forget within a few sites, which are most.
    Low,
    /// For nearly constant chains. Their prices are high, and rise only slowly from a low start. Added mass
    /// would travel far along them, so only constraints with next to no mass are relaxed.
    High,
}

pub struct InteriorPoint<'a> {
    program: &'a Program<'a>,
    start: Start,
    normal: Normal<'a>,
    costs: Vec<f64>,
    pub primal: Vec<f64>,
    pub dual: Vec<f64>,
    reduced: Vec<f64>,
    /// `primal / reduced`, and c - Aᵀy - `reduced`.
    scales: Vec<f64>,
    residual: Vec<f64>,
    /// The wanted change of `primal * reduced`, divided by `reduced`.
    wanted: Vec<f64>,
    primal_step: Vec<f64>,
    dual_step: Vec<f64>,
    reduced_step: Vec<f64>,
}

impl<'a> InteriorPoint<'a> {
    pub fn new(program: &'a Program<'a>, start: Start) -> Self {
        let costs = program.costs();
        let variables = |value| vec![value; costs.len() * program.sites];
        Self {
            program,
            start,
            normal: Normal::new(program),
            primal: variables(1.0 / costs.len() as f64),
            dual: vec![0.0; program.limits.len()],
            reduced: variables(match start {
                Start::Low => 1.0,
                Start::High => HIGH_PRICE,
            }),
            scales: variables(0.0),
            residual: variables(0.0),
            wanted: variables(0.0),
            primal_step: variables(0.0),
            dual_step: vec![0.0; program.limits.len()],
            reduced_step: variables(0.0),
            costs,
        }
    }

    /// Takes one step and returns `primal · reduced`, which is the duality gap of a feasible point.
    pub fn step(&mut self, control: &Control) -> Result<f64> {
        let width = self.costs.len();
        for (residual, reduced) in self.residual.chunks_exact_mut(width).zip(self.reduced.chunks_exact(width))
        {
            assign(residual, &self.costs, reduced, |_, cost, reduced| cost - reduced);
        }
        self.program.subtract_transposed(&self.dual, &mut self.residual);
        assign(&mut self.scales, &self.primal, &self.reduced, |_, primal, reduced| primal / reduced);
        self.normal.factor(&self.scales, control)?;

        let gap = self.gap_after(0.0, 0.0);
        self.wanted.iter_mut().zip(&self.primal).for_each(|(wanted, primal)| *wanted = -primal);
        let (primal_length, dual_length) = self.find_direction(0.0, 1.0, control)?;
        let centring = (self.gap_after(primal_length, dual_length) / gap).powi(3).min(MOST_CENTRING);
        let centre = centring * gap / self.primal.len() as f64;

        // The second-order term of a predictor that was soon blocked is far too large.
        let trust = (primal_length * dual_length).sqrt();
        assign(&mut self.wanted, &self.primal_step, &self.reduced_step, |_, dx, ds| centre - trust * dx * ds);
        assign(&mut self.wanted, &self.primal, &self.reduced, |wanted, x, s| wanted / s - x);
        let (primal_length, dual_length) = self.find_direction(centre, STEP_FRACTION, control)?;
        let gap = self.gap_after(primal_length, dual_length);
        advance(&mut self.primal, &self.primal_step, primal_length);
        advance(&mut self.dual, &self.dual_step, dual_length);
        advance(&mut self.reduced, &self.reduced_step, dual_length);
        Ok(gap)
    }

    /// Solves Newton's equations, and returns how far the primal and the dual step can go.
    fn find_direction(&mut self, relaxation: f64, fraction: f64, control: &Control) -> Result<(f64, f64)> {
        // A D Aᵀ Δy = b - A (x + wanted - D residual)
        assign(&mut self.primal_step, &self.scales, &self.residual, |_, scale, residual| scale * residual);
        assign(&mut self.primal_step, &self.primal, &self.wanted, |scaled, x, wanted| x + wanted - scaled);
        let (start, program) = (self.start, self.program);
        assign(&mut self.dual_step, &program.limits, &program.sizes, |_, limit, size| match start {
            Start::Low => limit + relaxation,
            Start::High => limit + (relaxation / HIGH_PRICE - size).max(0.0),
        });
        self.program.subtract_product(&self.primal_step, &mut self.dual_step);
        self.normal.solve(&self.scales, &mut self.dual_step, control)?;
        self.reduced_step.copy_from_slice(&self.residual);
        self.program.subtract_transposed(&self.dual_step, &mut self.reduced_step);
        self.primal_step.copy_from_slice(&self.wanted);
        assign(&mut self.primal_step, &self.scales, &self.reduced_step, |wanted, d, ds| wanted - d * ds);
        control.check()?;
        let length = |values, steps| (fraction * room(values, steps)).min(1.0);
        Ok((length(&self.primal, &self.primal_step), length(&self.reduced, &self.reduced_step)))
    }

    fn gap_after(&self, primal_length: f64, dual_length: f64) -> f64 {
        let primal = self.primal.iter().zip(&self.primal_step).map(|(x, dx)| x + primal_length * dx);
        let reduced = self.reduced.iter().zip(&self.reduced_step).map(|(s, ds)| s + dual_length * ds);
        primal.zip(reduced).map(|(x, s)| x * s).sum()
    }
}

fn assign(out: &mut [f64], a: &[f64], b: &[f64], value: impl Fn(f64, f64, f64) -> f64) {
    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out = value(*out, *a, *b));
}

fn advance(values: &mut [f64], steps: &[f64], length: f64) {
    values.iter_mut().zip(steps).for_each(|(value, step)| *value += length * step);
}

/// The longest step, up to 2, that leaves no value negative.
fn room(values: &[f64], steps: &[f64]) -> f64 {
    let shorten = |room: f64, (value, step): (&f64, &f64)| {
        if value + room * step < 0.0 { -value / step } else { room }
    };
    values.iter().zip(steps).fold(2.0, shorten)
}
