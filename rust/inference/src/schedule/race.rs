//! Compares the solvers that each prove an upper bound of their own.
//!
//! Only the least bound shows in the answer, so the width says nothing of a solver that is still behind but
//! catching up. Each is judged by its own gap instead, and by how fast that has shrunk with its work.

use super::policy::POLICY;

/// A solver's work so far and its bound, after each of its turns.
#[derive(Default)]
pub struct History(Vec<(f64, f64)>);

impl History {
    pub fn add(&mut self, spent: f64, bound: f64) {
        if spent > 0.0 && bound.is_finite() {
            self.0.push((self.work() + spent, bound));
        }
    }

    fn work(&self) -> f64 {
        self.0.last().map_or(0.0, |last| last.0)
    }

    fn bound(&self) -> f64 {
        self.0.last().map_or(f64::INFINITY, |last| last.1)
    }

    /// Its gap above `value` after `horizon` work, if the gap goes on falling as a power of the work.
    fn forecast(&self, value: f64, horizon: f64) -> Option<f64> {
        let gap = |bound: f64| (bound - value).max(0.0) + POLICY.slight_gap;
        let &(work, bound) = self.0.last()?;
        let power = match self.0.iter().rfind(|earlier| earlier.0 <= work / 2.0) {
            Some(earlier) => (gap(earlier.1) / gap(bound)).ln() / (work / earlier.0).ln(),
            None => POLICY.most_power,
        };
        Some(
            (gap(bound) * (work / horizon).powf(power.clamp(POLICY.least_power, POLICY.most_power)))
                .max(POLICY.slight_gap),
        )
    }
}

/// The part of its share that the solver with history `own` should get, where `all` has that one too and
/// the value seems to be `value`. It is `None` unless the solver has a rival.
pub fn attention<'h>(
    own: &History,
    all: impl Iterator<Item = &'h History> + Clone,
    value: f64,
    round: f64,
) -> Option<f64> {
    let horizon = all.clone().map(History::work).fold(0.0, f64::max) + round;
    let is_ahead = all.clone().all(|other| own.bound() <= other.bound());
    let forecasts: Vec<f64> = all.filter_map(|history| history.forecast(value, horizon)).collect();
    let own = own.forecast(value, horizon).filter(|_| forecasts.len() > 1 && value.is_finite())?;
    Some(if is_ahead {
        1.0
    } else {
        (forecasts.into_iter().fold(own, f64::min) / own).powf(POLICY.race_sharpness)
    })
}
