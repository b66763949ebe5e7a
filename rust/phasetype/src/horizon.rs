//! How far in time theta matters.
//!
//! Samplers need a complete table before they start. The horizon comes from implicit Euler steps, which
//! are cheap and let mass decay more slowly than it really does, so it errs on the late side.

use boundwise_core::Result;

use crate::number::{Jet, Real};
use crate::rates::Feed;
use crate::resolvent::Resolvent;
use crate::wide::Wide;
use crate::{Chain, Meter, limits};

/// Mass is negligible at this fraction of the least likely end's probability.
const NEGLIGIBLE: f64 = 1e-11;
/// A function may open the way to an end at any time. We stop waiting when only this fraction is left.
const GIVEN_UP: f64 = 1e-40;
const LEAST_STEPS_PER_PIECE: f64 = 4.0;

/// How much mass can be ignored, given what the ends have absorbed and whether theta is known for all time.
pub(crate) fn negligible_mass<R: Real, const N: usize>(absorbed: &[Jet<R, N>], complete: bool) -> R {
    let reached = absorbed.iter().map(|end| end.value).filter(|&mass| mass > R::ZERO);
    let least = reached.clone().fold(R::from(1.0), |least, mass| if mass < least { mass } else { least });
    let fraction = match (reached.count() == absorbed.len(), complete) {
        (true, _) => NEGLIGIBLE,
        (false, false) => GIVEN_UP,
        (false, true) => 0.0,
    };
    least * fraction.into() + R::FLOOR
}

/// The number of pieces after which the mass that can still reach the chain's ends is negligible.
pub fn pieces_needed(chain: &Chain, theta: &mut Feed, meter: &Meter) -> Result<usize> {
    limits::room("the solver", Resolvent::<Wide, 0>::bytes(chain))?;
    let mut mass: Vec<Jet<Wide, 0>> = chain.start.iter().map(|&start| Jet::constant(start)).collect();
    let remaining = |mass: &[Jet<Wide, 0>]| Jet::sum(&mass[..chain.transient()]).value;
    let mut index = 0;
    loop {
        let piece = theta.piece(index)?;
        index += 1;
        if piece.end == f64::INFINITY {
            return Ok(index);
        }
        let longest = piece.length() / LEAST_STEPS_PER_PIECE;
        let (mut time, mut length) = (piece.start, longest);
        while time < piece.end {
            let end = (time + length).max(time.next_up()).min(piece.end);
            let mean: Vec<_> =
                (0..chain.width).map(|column| Jet::constant(piece.mean(column, time, end))).collect();
            let before = remaining(&mass);
            Resolvent::new(chain, &mean, 1.0 / (end - time)).forward(&mut mass, meter)?;
            if remaining(&mass) <= negligible_mass(&mass[chain.ends()], false) {
                return Ok(index);
            }
            // Steps that lose about half of the mass follow its decay closely enough.
            let halved = remaining(&mass) < before * 0.5.into();
            (time, length) = (end, if halved { length / 2.0 } else { longest.min(length * 1.5) });
        }
    }
}
