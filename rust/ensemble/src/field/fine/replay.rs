//! Gives a member a past under the prior, and replays that past under the posterior.
//!
//! The Gibbs sampler is reversible, so sweeps from a member, read backward, are sweeps that lead to it. The
//! replay is a Gibbs sampler of the posterior, whose every draw agrees with that past as often as it can.
//! Where the two have the same neighbours and there are no data, they always agree.

use boundwise_core::random::Stream;
use boundwise_core::{Control, Result};

use super::state::{Logs, State, Stencil, UNIT, pick, scan, uniform};
use crate::Class;
use crate::field::linear::{Linear, Misfit};

/// The log-likelihood of a class that is ruled out. It is far below any other, and no sum overflows.
const RULED_OUT: i32 = -(1 << 30);
/// No other log-likelihood goes beyond this, in either direction.
const LARGEST_LOG: f64 = (1 << 26) as f64;
/// Readings that mix cells grow to their full weight over this share of the sweeps. At once, sharp ones
/// would freeze the member in the first fit that it finds.
const ANNEALED: f64 = 0.7;

/// The cells that each sweep changed, in the order of the way back, with the class that each had before.
type Tape = Vec<Vec<(u32, Class)>>;

pub fn to_units(log: f64) -> i32 {
    if log == f64::NEG_INFINITY {
        RULED_OUT
    } else {
        (log * UNIT).clamp(-LARGEST_LOG, LARGEST_LOG).round() as i32
    }
}

pub struct Replay<'a, const K: usize> {
    pub stencil: Stencil<'a, K>,
    pub offsets: Vec<Logs<K>>,
    pub evidence: Vec<Logs<K>>,
    /// Each with its sharpness.
    pub linear: Vec<(Linear<'a>, f64)>,
    pub sweeps: usize,
}

impl<const K: usize> Replay<'_, K> {
    fn rewind(&self, member: &[Class], random: &mut Stream, control: &Control) -> Result<(State<K>, Tape)> {
        let (mut past, mut tape) = (State::new(&self.stencil, member), Tape::new());
        for sweep in (0..self.sweeps).rev() {
            control.check()?;
            let mut changes = Vec::new();
            let note = |cell, old| changes.push((cell as u32, old));
            past.sweep(&self.stencil, &self.offsets, sweep + 1, random, note);
            tape.push(changes);
        }
        Ok((past, tape))
    }

    /// Replaces a member by the start of its past.
    pub fn go_back(&self, member: &mut [Class], mut random: Stream, control: &Control) -> Result<()> {
        self.rewind(member, &mut random, control)?.0.write(&self.stencil, member);
        Ok(())
    }

    /// Samples the posterior from `start`, and writes the result over `member`. If `coupled`, the sampler
    /// follows the member's past, which `go_back` gave for the same stream.
    pub fn go_forward(
        &self,
        member: &mut [Class],
        start: &[Class],
        coupled: bool,
        mut random: Stream,
        control: &Control,
    ) -> Result<()> {
        let stencil = &self.stencil;
        let mut past = coupled.then(|| self.rewind(member, &mut random, control)).transpose()?;
        let mut new = State::new(stencil, start);
        let mut misfits: Vec<_> = self.linear.iter().map(|&(linear, _)| Misfit::new(linear, start)).collect();
        for sweep in 0..self.sweeps {
            control.check()?;
            let early = (1.0 - sweep as f64 / (ANNEALED * self.sweeps as f64)).max(0.0);
            let powers: Vec<f64> =
                self.linear.iter().map(|(_, sharpness)| sharpness.max(1.0).powf(-early)).collect();
            let mut changes = past.as_mut().and_then(|(_, tape)| tape.pop()).unwrap_or_default();
            for cell in scan(member.len(), sweep) {
                let place = stencil.lattice.places[cell] as usize;
                let own = new.classes[place];
                let mut posterior = new.logs(place, &self.offsets[cell]);
                posterior.iter_mut().zip(&self.evidence[cell]).for_each(|(log, evidence)| *log += evidence);
                if !misfits.is_empty() {
                    let mut logs = [0.0; K];
                    misfits
                        .iter()
                        .zip(&powers)
                        .for_each(|(misfit, &power)| misfit.add_logs(cell, own, power, &mut logs));
                    posterior.iter_mut().zip(logs).for_each(|(sum, log)| *sum += to_units(log.max(f64::MIN)));
                }
                let class = match &mut past {
                    None => stencil.draw(&posterior, own, &mut random),
                    Some((past, _)) => {
                        let prior = past.logs(place, &self.offsets[cell]);
                        if let Some((_, became)) = changes.pop_if(|change| change.0 as usize == cell) {
                            past.set(stencil, place, became);
                        }
                        follow(stencil, &prior, past.classes[place], &posterior, own, uniform(&mut random))
                    }
                };
                if class != own {
                    new.set(stencil, place, class);
                    misfits.iter_mut().for_each(|misfit| misfit.change(cell, own, class));
                }
            }
        }
        new.write(stencil, member);
        Ok(())
    }
}

/// A draw from `posterior` that is the class `drawn` from `prior` as often as any can be.
#[inline(always)]
fn follow<const K: usize>(
    stencil: &Stencil<K>,
    prior: &Logs<K>,
    drawn: Class,
    posterior: &Logs<K>,
    own: Class,
    uniform: f32,
) -> Class {
    // If the prior gave `drawn` at least a half, the chance to leave `own` is at most four times its
    // chance under the posterior alone.
    if uniform >= 4.0 * stencil.chance_to_leave(posterior, own)
        && stencil.chance_to_leave(prior, drawn) <= 0.5
    {
        return own;
    }
    let (before, after, at) =
        (stencil.probabilities(prior), stencil.probabilities(posterior), usize::from(drawn));
    if after[at] >= before[at] && posterior[at] > RULED_OUT / 2 {
        return drawn;
    }
    let gains: [f32; K] = std::array::from_fn(|class| (after[class] - before[class]).max(0.0));
    let gained: f32 = gains.iter().sum();
    if gained == 0.0 {
        return if after[at] > 0.0 { drawn } else { pick(&after, own, uniform) };
    }
    let kept = if after[at] > 0.0 { after[at] / before[at] } else { 0.0 };
    let mut chances = gains.map(|gain| gain / gained * (1.0 - kept));
    chances[at] = kept;
    pick(&chances, own, uniform)
}
