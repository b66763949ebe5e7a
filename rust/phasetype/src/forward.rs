//! The exact solver: the forward equations, for all observations in one pass, with gradients.
//!
//! It runs in `f64`, and again in a float of unlimited range if an answer came close to underflow.

mod event;
pub(crate) mod march;
mod stiff;

use boundwise_core::Result;

use crate::number::{Jet, Real};
use crate::rates::Feed;
use crate::series::Generator;
use crate::wide::Wide;
use crate::{Chain, Meter};
pub use event::Event;
use march::March;

/// An answer with a smaller logarithm may have lost digits in `f64`.
pub(crate) const LOWEST_SAFE_LOG: f64 = -600.0;

#[derive(Clone, Copy)]
pub enum Question<'a> {
    /// The probability of each of the chain's ends.
    Ends,
    /// Events at finite times, in order of time.
    Events(&'a [(f64, Event)]),
}

pub struct Answers {
    pub logs: Vec<f64>,
    /// For each direction of the table, the derivative of each logarithm.
    pub scores: Vec<Vec<f64>>,
}

pub struct Solver {
    pub chain: Chain,
    pub(crate) generator: Generator,
}

impl Solver {
    pub fn new(chain: Chain, meter: &Meter) -> Result<Self> {
        Ok(Self { generator: Generator::new(&chain, meter)?, chain })
    }

    /// With `any_size`, answers below 1e-260 are accurate too.
    pub fn solve(
        &self,
        theta: &mut Feed,
        question: Question,
        any_size: bool,
        meter: &Meter,
    ) -> Result<Answers> {
        let directions = theta.piece(0)?.columns() / self.chain.width - 1;
        let answers = match directions {
            0 => self.passes::<f64, 0>(theta, question, directions, meter),
            1..=3 => self.passes::<f64, 3>(theta, question, directions, meter),
            _ => self.passes::<f64, 7>(theta, question, directions, meter),
        }?;
        if !any_size || answers.logs.iter().all(|&log| log > LOWEST_SAFE_LOG) {
            Ok(answers)
        } else if directions == 0 {
            self.passes::<Wide, 0>(theta, question, directions, meter)
        } else {
            self.passes::<Wide, 3>(theta, question, directions, meter)
        }
    }

    /// Solves once for every `N` directions.
    fn passes<R: Real, const N: usize>(
        &self,
        theta: &mut Feed,
        question: Question,
        directions: usize,
        meter: &Meter,
    ) -> Result<Answers> {
        let mut scores = Vec::new();
        loop {
            let march = March::<R, N>::new(&self.chain, &self.generator, scores.len(), meter)?;
            let values = match question {
                Question::Ends => march.ends(theta),
                Question::Events(events) => march.events(theta, events),
            }?;
            for lane in 0..N.min(directions - scores.len()) {
                let score = |jet: &Jet<R, N>| (jet.slopes[lane] / jet.value).to_f64();
                scores.push(
                    values.iter().map(|jet| if jet.value > R::ZERO { score(jet) } else { 0.0 }).collect(),
                );
            }
            if scores.len() == directions {
                return Ok(Answers { logs: values.iter().map(|jet| jet.value.ln()).collect(), scores });
            }
        }
    }
}
