"""The result of `log_partition`, and its picture."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _plot
from boundwise._results import Result
from boundwise.graphical._schedule import Decision, Scheduled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As the engine gives them: seconds, lower, upper, estimate, certain lower, certain upper, samples.
Bounds = tuple[float, float, float, float, float, float, int]

_TRACE_COLUMNS = ("seconds", "lower", "upper", "estimate", "certain_lower", "certain_upper")
_TRACE_ROW = np.dtype([(name, np.float64) for name in _TRACE_COLUMNS])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LogPartition(Result, Scheduled):
    """Bounds on ln Z, or with evidence in a Bayesian network on ln P(evidence).

    Attributes:
        lower, upper: Hold together with probability at least `confidence`, whenever the run was stopped.
        estimate: The best guess, inside the interval.
        certain: (lower, upper) that always hold. The interval lies inside them.
        exact: Whether ln Z is known up to rounding.
        stopped: "exact", "tolerance", "time", "samples", "converged", "callback", "interrupt", or
            "memory" if the system refused more. A callback sees "running".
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
        ax = _plot.axes(ax)
        ax.set(xlabel="seconds", ylabel="ln Z")
        trace = self.trace[np.isfinite(self.trace.estimate)]
        if self.upper == -np.inf or len(trace) == 0:
            message = "Z = 0" if self.upper == -np.inf else "no finite bounds yet"
            ax.text(0.5, 0.5, message, ha="center", transform=ax.transAxes)
            return ax
        # Each row holds until the next. The last gets a little room, or it could not be seen.
        seconds = np.maximum(trace.seconds, 1e-6)
        seconds = np.append(seconds, seconds[-1] * max(1.5, (seconds[-1] / seconds[0]) ** 0.06))
        trace = trace[np.append(np.arange(len(trace)), -1)]
        limits = _scale_around_estimate(ax, trace)
        bands = [("certain", trace.certain_lower, trace.certain_upper, _plot.OUTER_BAND)]
        if self.samples:
            bands.append((f"{100 * self.confidence:g}% interval", trace.lower, trace.upper, _plot.BAND))
        for label, *edges, colour in bands:
            lower, upper = np.clip(edges, *limits)
            ax.fill_between(seconds, lower, upper, step="post", color=colour, linewidth=0, label=label)
        ax.step(seconds, trace.estimate, where="post", color=_plot.LINE, label="estimate")
        ax.set(xscale="log", xlim=(seconds[0], seconds[-1]))
        ax.legend(frameon=False, loc="upper right")
        return ax


def _scale_around_estimate(ax: "Axes", trace: "np.recarray[Any, Any]") -> tuple[float, float]:
    """Makes the vertical axis linear near the last estimate and logarithmic beyond. Gives its limits."""
    centre = float(trace.estimate[-1])
    distances = np.abs(np.concatenate([trace[name] for name in _TRACE_COLUMNS[1:]]) - centre)
    width = float(trace.upper[-1] - trace.lower[-1])
    nearest = math.floor(math.log10(min(max(width, 0.01), 1.0)))
    furthest = max(nearest, math.ceil(math.log10(distances[np.isfinite(distances)].max(initial=0.1))))
    unit = 10.0**nearest / 3
    ax.set_yscale(
        "function",
        functions=(lambda y: np.arcsinh((y - centre) / unit), lambda y: centre + unit * np.sinh(y)),
    )
    offsets = [sign * 10.0**power for power in range(nearest, furthest + 1) for sign in (-1, 1)]
    labels = [f"{centre:.{1 - nearest}f}", *(f"{offset:+g}" for offset in offsets)]
    ax.set_yticks([centre + offset for offset in (0, *offsets)], labels)
    return ax.set_ylim(centre - 2 * 10.0**furthest, centre + 2 * 10.0**furthest)


def from_engine(
    bounds: Bounds,
    stopped: str,
    trace: NDArray[np.float64],
    decisions: tuple[Decision, ...] = (),
    *,
    confidence: float,
    seed: int,
) -> LogPartition:
    seconds, lower, upper, estimate, certain_lower, certain_upper, samples = bounds
    rows = np.ascontiguousarray(trace).reshape(-1).view(_TRACE_ROW).view(np.recarray)
    certain, exact = (certain_lower, certain_upper), stopped == "exact"
    return LogPartition(
        lower, upper, estimate, certain, confidence, exact, samples, seconds, stopped, seed, rows, decisions
    )
