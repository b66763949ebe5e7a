"""The bounds on one number over time, as a record array and as a picture."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As the engine gives them: seconds, lower, upper, estimate, certain lower, certain upper, samples.
Bounds = tuple[float, float, float, float, float, float, int]

_TRACE_COLUMNS = ("seconds", "lower", "upper", "estimate", "certain_lower", "certain_upper")
_TRACE_ROW = np.dtype([(name, np.float64) for name in _TRACE_COLUMNS])


def as_records(rows: NDArray[np.float64]) -> "np.recarray[Any, Any]":
    return np.ascontiguousarray(rows).reshape(-1).view(_TRACE_ROW).view(np.recarray)


def draw(
    trace: "np.recarray[Any, Any]", ax: "Axes | None", *, label: str, line: str, confidence: float | None
) -> "Axes":
    """`label` names the number and `line` its estimate. With no `confidence`, all bounds are certain."""
    ax = _plot.axes(ax)
    ax.set(xlabel="seconds", ylabel=label)
    is_zero = trace.upper[-1] == -np.inf
    trace = trace[np.isfinite(trace.estimate)]
    if is_zero or len(trace) == 0:
        message = "Z = 0" if is_zero else "no finite bounds yet"
        ax.text(0.5, 0.5, message, ha="center", transform=ax.transAxes)
        return ax
    # Each row holds until the next. The last gets a little room, or it could not be seen.
    seconds = np.maximum(trace.seconds, 1e-6)
    seconds = np.append(seconds, seconds[-1] * max(1.5, (seconds[-1] / seconds[0]) ** 0.06))
    trace = trace[np.append(np.arange(len(trace)), -1)]
    limits = _scale_around_estimate(ax, trace)
    bands = [("certain", trace.certain_lower, trace.certain_upper, _plot.OUTER_BAND)]
    if confidence is not None:
        bands.append((f"{100 * confidence:g}% interval", trace.lower, trace.upper, _plot.BAND))
    for name, *edges, colour in bands:
        lower, upper = np.clip(edges, *limits)
        ax.fill_between(seconds, lower, upper, step="post", color=colour, linewidth=0, label=name)
    ax.step(seconds, trace.estimate, where="post", color=_plot.LINE, label=line)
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
