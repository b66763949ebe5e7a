//! Tables of logarithms. An entry is finite or -inf, never NaN, so nothing can underflow.
//!
//! Kernels read a table relative to its largest entry, its peak. Whoever makes a table puts that
//! peak into a [`Scale`], so magnitudes, and with them rounding errors, stay small along any chain.

use boundwise_core::logspace::LOG_ZERO;
use boundwise_core::{Interval, Stop, simd, threads, vectorized};
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use crate::storage::Storage;
use boundwise_model::Variable;

/// The most entries that one table may have: kernels index with 32 bits.
pub const MOST_INDEXED_ENTRIES: f64 = (1u64 << 31) as f64;

/// The memory that a table takes beside its entries.
pub const TABLE_BYTES: f64 = 160.0;

/// The entries of one task, in a pass that does little with each.
pub const SCANNED_ENTRIES: usize = 1 << 17;

/// The largest and smallest finite entries.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Extent {
    pub peak: f64,
    pub floor: f64,
}

impl Extent {
    pub const EMPTY: Self = Self { peak: LOG_ZERO, floor: f64::INFINITY };

    #[inline(always)]
    pub fn of(values: &[f64]) -> Self {
        let finite = |x: f64| if x > LOG_ZERO { x } else { f64::INFINITY };
        let min = |a: f64, b: f64| if b < a { b } else { a };
        let ((chunks, rest), mut extent) = (values.as_chunks::<16>(), Self::EMPTY);
        if !chunks.is_empty() {
            let (mut peaks, mut floors) = ([LOG_ZERO; 16], [f64::INFINITY; 16]);
            for chunk in chunks {
                for lane in 0..16 {
                    peaks[lane] = simd::max(peaks[lane], chunk[lane]);
                    floors[lane] = min(floors[lane], finite(chunk[lane]));
                }
            }
            // Without this, the compiler narrows the loop's vectors to suit the last steps.
            let (peaks, floors) = std::hint::black_box((peaks, floors));
            for lane in 0..16 {
                extent = Self {
                    peak: simd::max(extent.peak, peaks[lane]),
                    floor: min(extent.floor, floors[lane]),
                };
            }
        }
        for &value in rest {
            extent = Self { peak: simd::max(extent.peak, value), floor: min(extent.floor, finite(value)) };
        }
        extent
    }

    pub fn of_all(parts: Vec<Self>) -> Self {
        parts.into_iter().fold(Self::EMPTY, Self::join)
    }

    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self { peak: self.peak.max(other.peak), floor: self.floor.min(other.floor) }
    }
}

/// One axis for each variable of the scope; the last changes fastest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Table {
    pub scope: Vec<Variable>,
    pub values: Storage,
    pub extent: Extent,
    /// A bound on the rounding error that making this table added to any entry.
    pub rounding: f64,
}

/// An axis of a table that [`Table::select`] makes: where each of its states lies in the source.
pub struct Selection {
    pub variable: Variable,
    pub offsets: SmallVec<[usize; 4]>,
}

impl Table {
    pub fn new(scope: Vec<Variable>, values: Storage) -> Self {
        let of = |values: &[f64]| vectorized!(|_| Extent::of(values));
        let extent = match values.len() {
            0..=SCANNED_ENTRIES => of(&values),
            _ => Extent::of_all(threads::map(values.chunks(SCANNED_ENTRIES), of)),
        };
        Self { scope, values, extent, rounding: 0.0 }
    }

    /// The logarithms of plain, non-negative numbers.
    pub fn from_linear(scope: Vec<Variable>, linear: &[f64]) -> Result<Self, Stop> {
        let mut values = Storage::zeroed(linear.len())?;
        values.copy_from_slice(linear);
        Ok(Self::of_logarithms(scope, values))
    }

    /// The logarithms of some entries of an array of plain numbers. Axes of one state are dropped.
    pub fn select_linear(linear: &[f64], axes: &[Selection]) -> Result<Self, Stop> {
        let (scope, values) = gather(linear, axes, 0.0)?;
        Ok(Self::of_logarithms(scope, values))
    }

    /// [`Self::select_linear`] for an array of logarithms, which are allowed the same rounding.
    pub fn select_logs(logs: &[f64], axes: &[Selection]) -> Result<Self, Stop> {
        gather(logs, axes, 0.0).map(|(scope, values)| Self::new(scope, values).with_first_rounding())
    }

    /// The vector logarithm is good to a relative 1e-15, under 5 ε, and undoing a lift rounds twice more.
    fn with_first_rounding(self) -> Self {
        Self { rounding: 8.0 * f64::EPSILON * (self.magnitude() + 1.0), ..self }
    }

    fn of_logarithms(scope: Vec<Variable>, mut values: Storage) -> Self {
        let logs = &mut *values;
        vectorized!(|math| for log in logs {
            // Subnormal numbers are lifted into the range of the vector logarithm.
            const LIFT: f64 = (1u64 << 60) as f64;
            let value = *log;
            let tiny = value < f64::MIN_POSITIVE;
            *log = math.ln(if tiny { value * LIFT } else { value })
                - if tiny { 60.0 * std::f64::consts::LN_2 } else { 0.0 };
        });
        Self::new(scope, values).with_first_rounding()
    }

    /// The stored logarithms; subtract [`Self::peak`] for what kernels see.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The largest entry, or 0 for a table of zeros, so that it is always safe to subtract.
    pub fn peak(&self) -> f64 {
        if self.is_zero() { 0.0 } else { self.extent.peak }
    }

    pub fn is_zero(&self) -> bool {
        self.extent.peak == LOG_ZERO
    }

    pub fn has_zeros(&self) -> bool {
        self.values.contains(&LOG_ZERO)
    }

    /// The largest absolute value of a finite entry.
    pub fn magnitude(&self) -> f64 {
        if self.is_zero() { 0.0 } else { self.extent.peak.abs().max(self.extent.floor.abs()) }
    }

    /// How far the smallest finite entry lies below the peak.
    pub fn range(&self) -> f64 {
        if self.is_zero() { 0.0 } else { self.extent.peak - self.extent.floor }
    }

    /// The step in the entries for each variable of the scope.
    pub fn strides(&self, states: &[usize]) -> Strides {
        strides(states, &self.scope)
    }

    /// The entry, relative to the peak, where each variable has its state in `assignment`.
    pub fn at(&self, states: &[usize], assignment: &[usize]) -> f64 {
        let entry =
            self.scope.iter().fold(0, |entry, &variable| entry * states[variable] + assignment[variable]);
        self.values[entry] - self.peak()
    }

    /// A table of some of the entries, relative to this table's peak. Axes of one state are dropped.
    pub fn select(&self, axes: &[Selection]) -> Result<Self, Stop> {
        let (scope, values) = gather(self.values(), axes, self.peak())?;
        // One subtraction, whose result is at most twice the magnitude, rounds by half an ε of that.
        Ok(Self { rounding: f64::EPSILON * self.magnitude(), ..Self::new(scope, values) })
    }

    /// The table with some variables cut down to the states that `kept` lists for them.
    pub fn restrict<'a>(
        &self,
        states: &[usize],
        kept: impl Fn(Variable) -> Option<&'a [usize]>,
    ) -> Result<Self, Stop> {
        self.select(&Selection::of_states(states, &self.scope, kept))
    }
}

impl Selection {
    /// The axes of a table on `scope`, with some variables cut down to the states that `kept` lists.
    pub fn of_states<'a>(
        states: &[usize],
        scope: &[Variable],
        kept: impl Fn(Variable) -> Option<&'a [usize]>,
    ) -> Vec<Self> {
        let axis = |(&variable, stride): (&Variable, usize)| {
            let offsets = match kept(variable) {
                Some(kept) => kept.iter().map(|state| state * stride).collect(),
                None => (0..states[variable]).map(|state| state * stride).collect(),
            };
            Self { variable, offsets }
        };
        scope.iter().zip(strides(states, scope)).map(axis).collect()
    }
}

/// The selected entries of `source`, less `peak`, with the variables of the axes that are left.
fn gather(source: &[f64], axes: &[Selection], peak: f64) -> Result<(Vec<Variable>, Storage), Stop> {
    let mut values = Storage::zeroed(axes.iter().map(|axis| axis.offsets.len()).product())?;
    let base: usize = axes.iter().filter(|axis| axis.offsets.len() == 1).map(|axis| axis.offsets[0]).sum();
    let axes: SmallVec<[_; 8]> = axes.iter().filter(|axis| axis.offsets.len() != 1).collect();
    let (last, outer) = axes.split_last().map_or((&[0][..], &[][..]), |(last, outer)| (&last.offsets, outer));
    let mut digits: Strides = smallvec![0; outer.len()];
    let mut start = base + outer.iter().map(|axis| axis.offsets[0]).sum::<usize>();
    for row in values.chunks_mut(last.len()) {
        for (value, offset) in row.iter_mut().zip(last) {
            *value = source[start + offset] - peak;
        }
        for (digit, axis) in digits.iter_mut().zip(outer).rev() {
            start -= axis.offsets[*digit];
            *digit = if *digit + 1 == axis.offsets.len() { 0 } else { *digit + 1 };
            start += axis.offsets[*digit];
            if *digit > 0 {
                break;
            }
        }
    }
    Ok((axes.iter().map(|axis| axis.variable).collect(), values))
}

pub type Strides = SmallVec<[usize; 16]>;

/// The step in the entries of a table on `scope`, for each of its variables.
pub fn strides(states: &[usize], scope: &[Variable]) -> Strides {
    let mut strides: Strides = smallvec![1; scope.len()];
    for axis in (1..strides.len()).rev() {
        strides[axis - 1] = strides[axis] * states[scope[axis]];
    }
    strides
}

/// The number of joint states of some variables. It may be far beyond any integer.
pub fn joint_states(states: &[usize], scope: &[Variable]) -> f64 {
    scope.iter().map(|&variable| states[variable] as f64).product()
}

/// The logarithm of a constant factor, with a bound on all the rounding that went into it.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Scale {
    sum: f64,
    /// What the additions lost, so that a million terms cost no accuracy.
    compensation: f64,
    rounding: f64,
}

impl Scale {
    pub fn multiply(&mut self, log: f64) {
        let sum = self.sum + log;
        if sum > LOG_ZERO {
            let taken = sum - self.sum;
            self.compensation += (self.sum - (sum - taken)) + (log - taken);
            // The compensated sum is exact. This allows for `log` itself being the result of an operation or two.
            self.rounding += 2.0 * f64::EPSILON * log.abs();
        }
        self.sum = sum;
    }

    /// Takes in the peak and the rounding of a new table.
    pub fn absorb(&mut self, table: &Table) {
        self.multiply(table.extent.peak);
        self.rounding += table.rounding;
    }

    pub fn combine(&mut self, other: Self) {
        self.multiply(other.value());
        self.rounding += other.rounding;
    }

    pub fn allow(&mut self, error: f64) {
        self.rounding += error;
    }

    pub fn value(&self) -> f64 {
        self.sum + self.compensation
    }

    pub fn is_zero(&self) -> bool {
        self.sum == LOG_ZERO
    }

    /// The errors taken in, and room for the few operations that callers go on to do with the value.
    pub fn rounding(&self) -> f64 {
        if self.is_zero() { 0.0 } else { self.rounding + 16.0 * f64::EPSILON * (self.sum.abs() + 1.0) }
    }

    /// The value, padded outward so that it holds the true one.
    pub fn interval(&self) -> Interval {
        Interval::point(self.value()).padded(self.rounding())
    }
}
