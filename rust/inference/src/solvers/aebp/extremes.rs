//! What a bound on a message consists of. The operations on it are in `bound` and `slack`.

#[derive(Debug, Clone, Copy)]
pub(super) struct Axis {
    /// The variable's number within the tree.
    pub variable: usize,
    pub states: usize,
    /// How many of the factors behind the message name the variable.
    pub seen: usize,
    /// A distortion changes by at most this much in logarithm when only this variable changes.
    pub slack: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Bound {
    /// The last changes fastest.
    pub axes: Vec<Axis>,
    /// The extremes, one after another.
    pub extremes: Vec<f64>,
    /// The message that the revealed factors give if there are no others.
    pub guess: Vec<f64>,
    /// Whether extremes were merged, here or below, so that the set is larger than it need be.
    pub relaxed: bool,
    /// A bound on the rounding error of any entry.
    pub rounding: f64,
}

impl Bound {
    /// The entries of one extreme.
    pub fn size(&self) -> usize {
        self.guess.len()
    }

    /// The distance between entries that differ by one state on this axis.
    pub fn stride(&self, axis: usize) -> usize {
        self.axes[axis + 1..].iter().map(|axis| axis.states).product()
    }
}
