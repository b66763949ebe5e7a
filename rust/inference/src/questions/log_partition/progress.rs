//! The bounds so far, their history, and the reasons to stop that follow from them.
//!
//! Certain bounds only ever narrow. The interval lies inside them, and the estimate inside that.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Control, Interval, Stop};

use super::Options;

/// Rows of the trace are at least this factor apart in time, so a year's run has under 3,000.
const TRACE_SPACING: f64 = 1.01;

#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub seconds: f64,
    /// Holds with the confidence that was asked for.
    pub probable: Interval,
    pub certain: Interval,
    pub estimate: f64,
    pub samples: u64,
}

/// Gets the bounds and the trace after each step, and returns true to stop the run.
pub type Observer<'a> = &'a mut dyn FnMut(&Bounds, &[Bounds]) -> bool;

/// What is known of one ln Z.
#[derive(Debug, Clone, Copy)]
pub struct Knowledge {
    pub certain: Interval,
    pub probable: Interval,
    /// From samples.
    pub estimate: Option<f64>,
    pub samples: u64,
}

impl Knowledge {
    pub fn certainly(certain: Interval) -> Self {
        Self { certain, probable: Interval::EVERYTHING, estimate: None, samples: 0 }
    }

    pub fn interval(&self) -> Interval {
        self.certain.narrowed(self.probable)
    }

    /// With no samples to go by, the upper bound: it is usually far closer than the lower one.
    pub fn best_guess(&self) -> f64 {
        let interval = self.interval();
        interval.clip(self.estimate.unwrap_or(if interval.upper == f64::INFINITY {
            0.0
        } else {
            interval.upper
        }))
    }

    /// For the product of two independent parts.
    pub fn times(self, other: Self) -> Self {
        let padded = |interval: Interval| {
            let pad = |log: f64| if log.is_finite() { 2.0 * f64::EPSILON * log.abs() } else { 0.0 };
            Interval {
                lower: interval.lower - pad(interval.lower),
                upper: interval.upper + pad(interval.upper),
            }
        };
        Self {
            certain: padded(self.certain + other.certain),
            probable: padded(self.interval() + other.interval()),
            estimate: Some(self.best_guess() + other.best_guess()),
            samples: self.samples.max(other.samples),
        }
    }
}

pub struct Progress<'a> {
    tolerance: f64,
    control: &'a Control,
    observer: &'a mut dyn FnMut(&Bounds, &[Bounds]) -> bool,
    pub known: Knowledge,
    trace: Vec<Bounds>,
}

impl<'a> Progress<'a> {
    pub fn new<'o: 'a>(options: &Options, control: &'a Control, observer: Observer<'o>) -> Self {
        let known = Knowledge::certainly(Interval::EVERYTHING);
        Self { tolerance: options.tolerance, control, observer, known, trace: Vec::new() }
    }

    pub fn certain(&mut self, certain: Interval) -> Result<(), Stop> {
        self.update(Knowledge { certain, ..self.known })
    }

    pub fn update(&mut self, known: Knowledge) -> Result<(), Stop> {
        self.known = Knowledge { certain: self.known.certain.narrowed(known.certain), ..known };
        let bounds = self.record();
        let asked = (self.observer)(&bounds, &self.trace);
        if bounds.certain.upper == LOG_ZERO {
            Err(Stop::Exact)
        } else if asked {
            // A callback that raised has cancelled the run.
            Err(self.control.check().err().filter(|&stop| stop == Stop::Interrupt).unwrap_or(Stop::Callback))
        } else if bounds.probable.width() <= self.tolerance {
            Err(Stop::Tolerance)
        } else {
            Ok(())
        }
    }

    /// Takes bounds that come too early to end the run by tolerance: an exact answer may be near.
    pub fn crude(&mut self, certain: Interval) -> Result<(), Stop> {
        self.certain(certain).or_else(|stop| if stop == Stop::Tolerance { Ok(()) } else { Err(stop) })
    }

    /// Takes the answer, padded for rounding.
    pub fn exact(&mut self, value: Interval) -> Stop {
        let estimate = Some(value.lower / 2.0 + value.upper / 2.0);
        let _ =
            self.update(Knowledge { samples: self.known.samples, estimate, ..Knowledge::certainly(value) });
        Stop::Exact
    }

    fn record(&mut self) -> Bounds {
        let Knowledge { certain, samples, .. } = self.known;
        let (probable, estimate) = (self.known.interval(), self.known.best_guess());
        let bounds = Bounds { seconds: self.control.seconds(), probable, certain, estimate, samples };
        if let [_, .., earlier, last] = self.trace[..]
            && last.seconds < TRACE_SPACING * earlier.seconds
        {
            self.trace.pop();
        }
        self.trace.push(bounds);
        bounds
    }

    pub fn finish(mut self, stopped: Stop) -> super::Outcome {
        super::Outcome { bounds: self.record(), stopped, trace: self.trace }
    }
}
