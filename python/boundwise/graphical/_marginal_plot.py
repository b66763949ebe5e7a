"""The picture of marginals: one row for each state, with its estimate and its intervals."""

import itertools
from collections.abc import Collection, Hashable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from boundwise import _plot
from boundwise._text import for_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 80
_LONGEST_NAME = 30
_ROW_INCHES = 0.22
# The room between two variables, in rows.
_GAP = 0.5


class Drawable(Protocol):
    """What the picture needs of a marginal."""

    @property
    def variable(self) -> Hashable: ...
    @property
    def states(self) -> Sequence[object]: ...
    @property
    def lower(self) -> NDArray[np.float64]: ...
    @property
    def upper(self) -> NDArray[np.float64]: ...
    @property
    def estimate(self) -> NDArray[np.float64]: ...
    @property
    def certain(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    @property
    def confidence(self) -> float: ...
    @property
    def exact(self) -> bool: ...
    def _is_sampled(self) -> bool: ...


def draw(results: Collection[Drawable], ax: "Axes | None") -> "Axes":
    rows: list[tuple[float, Drawable, int]] = []
    shown = 0
    for result in results:
        if rows and len(rows) + len(result.states) > _MOST_ROWS:
            break
        # A variable with too many states shows its likeliest.
        for state in np.sort(np.argsort(-result.estimate, kind="stable")[:_MOST_ROWS]):
            rows.append((len(rows) + _GAP * shown, result, int(state)))
        shown += 1
    drawn = list(itertools.islice(results, shown))
    places = [place for place, _, _ in rows]
    bottom = max(places, default=0.0)
    ax = _plot.axes(ax, size=(7.0, 1.5 + _ROW_INCHES * (bottom + 1)))

    def band(ends: list[tuple[float, float]], colour: str, label: str) -> None:
        lower, upper = np.transpose(ends)
        ax.barh(places, upper - lower, left=lower, height=0.75, color=colour, label=label)

    sampled = [result for result in drawn if result._is_sampled()]
    if not all(result.exact for result in drawn):
        certain = [(result.certain[0][state], result.certain[1][state]) for _, result, state in rows]
        band(certain, _plot.OUTER_BAND if sampled else _plot.BAND, "certain")
    if sampled:
        probable = [(result.lower[state], result.upper[state]) for _, result, state in rows]
        band(probable, _plot.BAND, f"{100 * sampled[0].confidence:g}% interval")
    estimates = [result.estimate[state] for _, result, state in rows]
    label = "exact" if all(result.exact for result in drawn) else "estimate"
    ax.plot(estimates, places, "o", color=_plot.LINE, markersize=5, clip_on=False, zorder=3, label=label)
    ax.set_yticks(
        places, [f"{_short(result.variable)} = {_short(result.states[state])}" for _, result, state in rows]
    )
    note = f" (the first {shown} of {len(results):,} variables)" if shown < len(results) else ""
    ax.set(xlim=(0, 1), ylim=(bottom + 0.7, -0.7), xlabel=f"probability{note}")
    ax.set_axisbelow(True)
    ax.grid(color="0.92")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def _short(name: object) -> str:
    text = str(name)
    return for_plot(text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "...")
