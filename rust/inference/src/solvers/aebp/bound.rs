//! A bound on a message: a convex set of tables, known up to scale, that holds the true message.
//!
//! For every assignment of the open variables already eliminated, the message is a non-negative
//! combination of the extremes, each perhaps distorted within the axes' slack (see `slack`). Scale
//! belongs to an extreme as a whole, never to one value of a cutset variable. Entries are logarithms.

use boundwise_core::logspace::{LOG_ZERO, log_add};
use boundwise_core::vectorized;

use super::extremes::{Axis, Bound};
use super::meter::{CHUNK, Meter};
use super::{hull, slack};
use crate::prepare::query::sums_of_others;
use boundwise_core::Stop;

impl Bound {
    /// The bound that holds just one table of logarithms.
    pub fn exactly(axes: Vec<Axis>, mut values: Vec<f64>) -> Self {
        let rounding = rounding(&values);
        rescale(&mut values);
        Self { axes, extremes: values.clone(), guess: values, relaxed: false, rounding }
    }

    /// The bound on a message about one variable, from its extremes.
    pub fn hull(axis: Axis, extremes: Vec<f64>) -> Self {
        let total = |state| extremes[state..].iter().step_by(axis.states).copied().fold(LOG_ZERO, log_add);
        let guess = (0..axis.states).map(total).collect();
        Self { axes: vec![axis], rounding: rounding(&extremes), extremes, guess, relaxed: axis.states > 2 }
    }

    pub fn count(&self) -> usize {
        self.extremes.len() / self.size()
    }

    pub fn bytes(&self) -> usize {
        8 * (self.extremes.capacity() + self.guess.capacity()) + size_of::<Axis>() * self.axes.capacity()
    }

    pub fn position(&self, variable: usize) -> Option<usize> {
        self.axes.iter().position(|axis| axis.variable == variable)
    }

    /// The bound on the product of two messages, which depend on different open variables.
    pub fn times(mut self, other: &Self, meter: &mut Meter) -> Result<Self, Stop> {
        // New axes go in front, so that the entries of `self` are read in order.
        let new = other.axes.iter().filter(|axis| self.position(axis.variable).is_none());
        let mut axes: Vec<Axis> = new.map(|axis| Axis { seen: 0, slack: 0.0, ..*axis }).collect();
        let size = axes.iter().fold(self.size(), |size, axis| size.saturating_mul(axis.states));
        if size > meter.largest_table {
            return Err(Stop::Memory);
        }
        let mut other = std::borrow::Cow::Borrowed(other);
        let most = (meter.caps.entries / size).max(1);
        while self.count() * other.count() > most {
            let larger = if self.count() >= other.count() { &mut self } else { other.to_mut() };
            slack::merge(larger, larger.count() / 2, meter)?;
        }
        axes.extend(&self.axes);
        let mut places = Vec::with_capacity(size);
        places.push(0);
        for axis in axes.iter_mut().rev() {
            let mut stride = 0;
            if let Some(shared) = other.position(axis.variable) {
                axis.seen += other.axes[shared].seen;
                axis.slack += other.axes[shared].slack;
                stride = other.stride(shared) as u32;
            }
            let block = places.len();
            for _ in 1..axis.states {
                let end = places.len();
                places.extend_from_within(end - block..);
                places[end..].iter_mut().for_each(|place: &mut u32| *place += stride);
            }
        }
        let mut multiply = |left: &[f64], right: &[f64]| {
            let mut product =
                Vec::with_capacity(left.len() / self.size() * (right.len() / other.size()) * size);
            for left in left.chunks_exact(self.size()) {
                for right in right.chunks_exact(other.size()) {
                    for places in places.chunks_exact(left.len()) {
                        product.extend(left.iter().zip(places).map(|(a, &place)| a + right[place as usize]));
                    }
                    meter.spend(size / 2)?;
                }
            }
            Ok::<_, Stop>(product)
        };
        let extremes = multiply(&self.extremes, &other.extremes)?;
        let guess = multiply(&self.guess, &other.guess)?;
        let (relaxed, rounding) = (self.relaxed || other.relaxed, self.rounding + other.rounding);
        Ok(Self { axes, extremes, guess, relaxed, rounding })
    }

    /// Sums out a variable whose factors are all behind this message.
    pub fn sum_out(&mut self, axis: usize, meter: &mut Meter) -> Result<(), Stop> {
        let (gone, stride) = (self.axes[axis], self.stride(axis));
        let sums = sum_axis(&self.extremes, gone.states, stride, meter)?;
        self.guess = sum_axis(&self.guess, gone.states, stride, meter)?;
        self.axes.remove(axis);
        if gone.slack > 0.0 {
            slack::pass_on(&mut self.axes, gone, stride, &self.extremes, &sums, meter)?;
        }
        self.rounding += rounding(&sums) + f64::EPSILON * gone.states as f64;
        self.extremes = sums;
        Ok(())
    }

    /// Eliminates an open variable: each extreme gives one for each of its states.
    pub fn split(&mut self, axis: usize, meter: &mut Meter) -> Result<(), Stop> {
        let (states, stride) = (self.axes[axis].states, self.stride(axis));
        let mut slices = Vec::with_capacity(self.extremes.len());
        for extreme in self.extremes.chunks_exact(self.size()) {
            for state in 0..states {
                slices.extend(extreme.chunks_exact(stride).skip(state).step_by(states).flatten());
            }
            meter.spend(extreme.len() / 2)?;
        }
        self.extremes = slices;
        self.guess = sum_axis(&self.guess, states, stride, meter)?;
        self.axes.remove(axis);
        Ok(())
    }

    /// Rescales the extremes, drops those of zero mass or inside the hull, and merges any past the cap.
    pub fn tidy(&mut self, meter: &mut Meter) -> Result<(), Stop> {
        let size = self.size();
        self.rounding += rounding(&self.extremes) + if self.count() > 1 { 2.0 * hull::MATCH } else { 0.0 };
        rescale(&mut self.guess);
        let has_mass: Vec<bool> = self.extremes.chunks_exact_mut(size).map(rescale).collect();
        hull::retain(&mut self.extremes, size, &has_mass);
        meter.spend(self.extremes.len() / 2)?;
        hull::prune(&mut self.extremes, size, meter)?;
        if self.count() > meter.caps.extremes {
            slack::merge(self, meter.caps.extremes / 2, meter)?;
        }
        self.extremes.shrink_to_fit();
        Ok(())
    }

    /// The least and the greatest log-odds of each state on one axis, over all values of the others.
    pub fn odds(&self, axis: usize) -> (Vec<f64>, Vec<f64>) {
        let (Axis { states, slack, .. }, stride) = (self.axes[axis], self.stride(axis));
        let (mut least, mut most) = (vec![f64::INFINITY; states], vec![LOG_ZERO; states]);
        let mut row = vec![0.0; states];
        for block in self.extremes.chunks_exact(states * stride) {
            for offset in 0..stride {
                row.iter_mut().zip(block[offset..].iter().step_by(stride)).for_each(|(to, from)| *to = *from);
                if row.iter().all(|&log| log == LOG_ZERO) {
                    continue;
                }
                let mut record = |state: usize, others: f64| {
                    let odds = row[state] - others;
                    // No distortion moves a zero.
                    let slack = if odds.is_finite() { slack } else { 0.0 };
                    least[state] = least[state].min(odds - slack);
                    most[state] = most[state].max(odds + slack);
                };
                if states == 2 {
                    record(0, row[1]);
                    record(1, row[0]);
                } else {
                    let others = sums_of_others(&row);
                    others.into_iter().enumerate().for_each(|(state, others)| record(state, others));
                }
            }
        }
        (least, most)
    }
}

/// The error of the few operations that made these logarithms.
fn rounding(logs: &[f64]) -> f64 {
    let magnitude = logs.iter().filter(|log| log.is_finite()).fold(0.0f64, |most, log| most.max(log.abs()));
    2.0 * f64::EPSILON * (magnitude + 4.0)
}

/// Makes the largest entry one. False if all are zero.
fn rescale(logs: &mut [f64]) -> bool {
    let peak = logs.iter().copied().fold(LOG_ZERO, f64::max);
    if peak > LOG_ZERO {
        logs.iter_mut().for_each(|log| *log -= peak);
    }
    peak > LOG_ZERO
}

/// ln Σ e^x along an axis with this many states and this stride.
fn sum_axis(logs: &[f64], states: usize, stride: usize, meter: &mut Meter) -> Result<Vec<f64>, Stop> {
    let mut sums = vec![LOG_ZERO; logs.len() / states];
    let length = sums.len().min(CHUNK);
    let (mut terms, mut totals) = (vec![0.0; length], vec![0.0; length]);
    for (chunk, peaks) in sums.chunks_mut(CHUNK).enumerate() {
        let firsts: Vec<usize> = (chunk * CHUNK..)
            .take(peaks.len())
            .map(|sum| sum + sum / stride * stride * (states - 1))
            .collect();
        for state in 0..states {
            let logs = &logs[state * stride..];
            peaks.iter_mut().zip(&firsts).for_each(|(peak, &first)| *peak = peak.max(logs[first]));
        }
        totals.fill(0.0);
        for state in 0..states {
            for ((term, &first), &peak) in terms.iter_mut().zip(&firsts).zip(&*peaks) {
                *term = logs[first + state * stride] - peak.max(f64::MIN);
            }
            vectorized!(|math| for (total, &term) in totals.iter_mut().zip(&terms) {
                *total += math.exp(term);
            });
            meter.spend(peaks.len())?;
        }
        vectorized!(|math| for (peak, &total) in peaks.iter_mut().zip(&totals) {
            *peak += math.ln(total);
        });
    }
    Ok(sums)
}
