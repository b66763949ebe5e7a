//! What the solver can be asked about a time.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// The density of absorption in the chain's end with this number.
    AbsorbedIn(usize),
    /// The density of absorption in any of its ends.
    Absorbed,
    /// The probability of having been absorbed.
    AbsorbedBefore,
    /// The probability of being in a transient state.
    Surviving,
    /// The probability of being in this vertex of the graph.
    In(u32),
}
