"""The result of `log_partition`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise._results import Result
from boundwise.graphical import _trace
from boundwise.graphical._schedule import Decision, Scheduled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LogPartition(Result, Scheduled):
    """Bounds on ln Z, or with evidence in a Bayesian network on ln P(evidence).

    Attributes:
        lower: The lower end of the interval.
        upper: The upper end. The interval holds with probability at least `confidence`, whenever the run
            was stopped.
        estimate: The best guess, inside the interval.
        certain: A pair (lower, upper) that always holds. The interval lies inside them.
        exact: Whether ln Z is known up to rounding.
        stopped: Why the run ended: "exact", "tolerance", "time", "samples", "converged", "callback",
            "interrupt", or "memory" if the system refused more. A callback sees "running".
        seed: The seed that was used, also when none was given.
        trace: A record array of the bounds over time, thinned in a long run.
    """

    lower: float
    upper: float
    estimate: float
    certain: tuple[float, float]
    confidence: float
    exact: bool
    samples: int
    seconds: float
    stopped: str
    seed: int = dataclasses.field(repr=False)
    trace: np.recarray[Any, Any] = dataclasses.field(repr=False)
    _decisions: tuple[Decision, ...] = ()

    @property
    def width(self) -> float:
        """`upper - lower`, and 0 where both are -inf."""
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the bounds over time, on `ax` or in a new figure. Needs the `plot` extra.

        Distances from the final estimate are on a log scale, so early and late bounds can both be seen.
        """
        confidence = self.confidence if self.samples else None
        return _trace.draw(self.trace, ax, label="ln Z", line="estimate", confidence=confidence)


def from_engine(
    bounds: _trace.Bounds,
    stopped: str,
    trace: NDArray[np.float64],
    decisions: tuple[Decision, ...] = (),
    *,
    confidence: float,
    seed: int,
) -> LogPartition:
    seconds, lower, upper, estimate, certain_lower, certain_upper, samples = bounds
    rows = _trace.as_records(trace)
    certain, exact = (certain_lower, certain_upper), stopped == "exact"
    return LogPartition(
        lower, upper, estimate, certain, confidence, exact, samples, seconds, stopped, seed, rows, decisions
    )
