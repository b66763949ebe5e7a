//! A literal's weight: a decimal number or a fraction. Neither it nor one minus it loses digits to a double's
//! range or to cancellation.

use std::f64::consts::LN_10;

use boundwise_model::{Factor, Variable};

/// Beyond this power of ten, a weight is refused.
const LARGEST_EXPONENT: i64 = 1_000_000;

/// `mantissa` times ten to the `exponent`. The exponent is zero wherever a double holds the number.
#[derive(Clone, Copy, PartialEq)]
pub struct Number {
    mantissa: f64,
    exponent: i64,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Weight {
    pub own: Number,
    /// One minus it, unless that is negative.
    pub rest: Option<Number>,
}

/// A whole number in digits without leading zeros, times a power of ten.
struct Decimal {
    digits: Vec<u8>,
    exponent: i64,
}

impl Decimal {
    fn parse(text: &str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "is neither a number nor a fraction such as 3/10";
        let (body, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = body.split_once('.').unwrap_or((body, ""));
        let mut digits = [whole, fraction].concat().into_bytes();
        if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
            return Err(MALFORMED);
        }
        let exponent = power.parse::<i64>().map_err(|_| MALFORMED)?.saturating_sub(fraction.len() as i64);
        digits.drain(..digits.iter().take_while(|&&digit| digit == b'0').count());
        match exponent.saturating_add(digits.len() as i64).saturating_abs() {
            _ if digits.is_empty() => Ok(Self { digits, exponent: 0 }),
            size if size > LARGEST_EXPONENT => Err("is past the limits of 1e-1000000 and 1e1000000"),
            _ => Ok(Self { digits, exponent }),
        }
    }

    /// The power of ten that is just above it.
    fn size(&self) -> i64 {
        self.exponent + self.digits.len() as i64
    }

    /// It times ten to the `shift`, rounded.
    fn shifted(&self, shift: i64) -> f64 {
        let text = format!("0{}e{}", String::from_utf8_lossy(&self.digits), self.exponent + shift);
        text.parse().expect("digits and an exponent are a number")
    }

    fn over(&self, divisor: &Self) -> Number {
        let exponent = self.size() - divisor.size();
        let exponent = if exponent.abs() < 300 || self.digits.is_empty() { 0 } else { exponent };
        let shift = 1 - divisor.size();
        Number { mantissa: self.shifted(shift - exponent) / divisor.shifted(shift), exponent }
    }

    /// The difference, unless it is negative. What is too small to change a double is left out.
    fn minus(&self, other: &Self) -> Option<Self> {
        if other.digits.is_empty() || other.size() < self.size() - 20 {
            return Some(Self { digits: self.digits.clone(), exponent: self.exponent });
        } else if other.size() > self.size() {
            return None;
        }
        let exponent = self.exponent.min(other.exponent);
        let digit = |number: &Self, power: i64| {
            let is_inside = (number.exponent..number.size()).contains(&power);
            if is_inside { number.digits[(number.size() - 1 - power) as usize] - b'0' } else { 0 }
        };
        let (mut digits, mut borrow) = (Vec::new(), 0);
        for power in exponent..self.size() {
            let difference = 10 + digit(self, power) - digit(other, power) - borrow;
            digits.push(b'0' + difference % 10);
            borrow = u8::from(difference < 10);
        }
        digits.truncate(digits.iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1));
        digits.reverse();
        (borrow == 0).then_some(Self { digits, exponent })
    }
}

impl Weight {
    /// Both literals weigh one.
    pub const UNWEIGHTED: Self = {
        let one = Number { mantissa: 1.0, exponent: 0 };
        Self { own: one, rest: Some(one) }
    };

    /// The error ends a sentence about the weight.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (above, below) = unsigned.split_once('/').unwrap_or((unsigned, "1"));
        let (above, below) = (Decimal::parse(above)?, Decimal::parse(below)?);
        if below.digits.is_empty() {
            return Err("divides by zero");
        } else if text.starts_with('-') && !above.digits.is_empty() {
            return Err("is negative; bounds on a count need weights that are not");
        }
        Ok(Self { own: above.over(&below), rest: below.minus(&above).map(|rest| rest.over(&below)) })
    }
}

/// The table of a variable's two weights, in logarithms if a double cannot hold them.
pub fn factor(variable: Variable, weights: [Number; 2]) -> Factor {
    if weights.iter().all(|weight| weight.exponent == 0) {
        return Factor::table(vec![variable], &weights.map(|weight| weight.mantissa)[..]);
    }
    Factor::logs(
        vec![variable],
        &weights.map(|weight| weight.mantissa.ln() + LN_10 * weight.exponent as f64)[..],
    )
}
