"""A fitted theta over time with its band, worked out when the fit ends so that the result can be pickled."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from boundwise import _plot
from boundwise._text import for_plot
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, floats
from boundwise.phasetype._exact import MOST_WORK, SURVIVING
from boundwise.phasetype._fitting import Outcome
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._theta import Piecewise, Theta, as_function, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = 121
# The band is taken from fewer draws than the most where they would hold too many numbers.
_LEAST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 80, 1000, 2 * 10**6
_NORMAL_DRAWS = 200
# The picture ends when this share of the loci is left: the data say little about later times.
_LEFT_AT_END = 0.02


@dataclass(frozen=True)
class History:
    """Each array but `times` has a row for each time and a column for each entry of theta."""

    times: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    labels: tuple[str, ...] | None = None

    def plot(self, ax: "Axes | None", labels: list[str]) -> "Axes":
        ax = _plot.axes(ax)
        fitted = np.flatnonzero((self.lower < self.upper).any(axis=0)).tolist() or [0]
        for index, column in enumerate(fitted):
            line, band = (_plot.LINE, _plot.BAND) if index == 0 else (f"C{index}", f"C{index}")
            ax.fill_between(
                self.times, self.lower[:, column], self.upper[:, column], color=band, alpha=0.35, lw=0
            )
            ax.plot(self.times, self.estimate[:, column], color=line, label=for_plot(labels[column]))
        shown = self.estimate[:, fitted]
        if shown.min() > 0 and shown.max() > 30 * shown.min():
            ax.set_yscale("log")
            ax.set_ylim(max(self.lower[:, fitted].min(), shown.min() / 30) / 1.2, None)
            ax.set_ylim(None, min(self.upper[:, fitted].max(), 30 * shown.max()) * 1.2)
        elif shown.min() >= 0 and shown.max() > 0:
            ax.set_ylim(0, 1.05 * min(self.upper[:, fitted].max(), 5 * shown.max()))
        start = 0 if 0 < self.times[0] <= self.times[-1] / 100 else self.times[0]
        ax.set(
            xlabel="time", ylabel="rate", xlim=(start, self.times[-1]), title="Fitted rates with 95% bands"
        )
        ax.legend(frameon=False)
        return ax


def history(
    structure: Structure, theta_at: Callable[[Floats], Theta], outcome: Outcome, end: float
) -> History:
    """`theta_at` takes a point in the fit's coordinates. An `end` that is no finite time is found anew."""
    theta = as_function(structure, theta_at(outcome.centre))
    jumps = theta.times[1:] if isinstance(theta, Piecewise) else np.zeros(0)
    if not 0 < end < math.inf:
        end = max(_late_time(structure, theta), 1.25 * jumps.max(initial=0.0))
    jumps_move = isinstance(theta, Piecewise) and not all(
        isinstance(other, Piecewise) and np.array_equal(other.times, theta.times)
        for other in _valid(theta_at, outcome.centre + 1e-3 * np.eye(len(outcome.centre)))
    )
    # Between jumps that stay put there is nothing to draw but a straight line.
    grid = np.linspace(end / 1000, end, _TIMES if jumps_move or not isinstance(theta, Piecewise) else 2)
    jumps = jumps[jumps <= end]
    times = np.unique(np.concatenate([grid, jumps, np.nextafter(jumps, 0)]))

    def values(point: Floats) -> Floats:
        theta = as_function(structure, theta_at(point))
        if isinstance(theta, Piecewise):
            return theta(times)
        rows = [
            np.array(_labels.as_theta("theta", theta(time), structure.theta_names)) for time in times.tolist()
        ]
        return floats("theta", rows).reshape(len(times), -1)

    with np.errstate(all="ignore"):
        estimate = np.nan_to_num(values(outcome.centre))
        if outcome.spokes is not None and not jumps_move:
            lower, upper = _band_of_spokes(values, outcome.spokes, estimate)
        else:
            most = _MOST_DRAWS if outcome.spokes is None else _NORMAL_DRAWS
            count = min(max(_MOST_NUMBERS // estimate.size, _LEAST_DRAWS), most)
            curves = _valid(values, outcome.points[:: -(-len(outcome.points) // count)])
            usable = [curve for curve in curves if np.isfinite(curve).all()] or [estimate]
            lower, upper = np.quantile(usable, [0.025, 0.975], axis=0, method="hazen")
    labels = None if structure.theta_names is None else tuple(map(str, structure.theta_names))
    return History(times, estimate, lower, upper, labels)


def _valid(function: Callable[[Floats], Any], points: Floats) -> Iterator[Any]:
    """Its values where it has any: the normal approximation can reach where theta is not defined."""
    for point in points:
        with suppress(ValueError, ArithmeticError):
            yield function(point)


def _band_of_spokes(
    values: Callable[[Floats], Floats], spokes: Floats, estimate: Floats
) -> tuple[Floats, Floats]:
    """Adds up in squares how far each pair of points moves theta, on the log scale where it is positive.

    That is the exact band wherever the logarithm of theta is linear in the parameters' own.
    """
    positive, squares = estimate > 0, np.zeros((2, *estimate.shape))
    for pair in spokes:
        curves = np.array([estimate, *_valid(values, pair)])
        moves = np.where(positive, np.log(np.maximum(curves / estimate, 1e-300)), curves - estimate)
        moves = np.nan_to_num(moves, nan=0.0, posinf=0.0, neginf=0.0)
        squares += moves.min(axis=0) ** 2, moves.max(axis=0) ** 2
    moves = np.sqrt(squares) * [[[-1]], [[1]]]
    lower, upper = np.where(positive, estimate * np.exp(np.minimum(moves, 200)), estimate + moves)
    return lower, upper


def _late_time(structure: Structure, theta: Theta) -> float:
    """About when all but a few loci are absorbed, or absorption has all but stopped."""
    if not len(structure.absorbing):
        return 1.0
    table = tabulate(structure, theta)
    fastest = (np.abs(next(iter(table))[1][-1].sum(axis=1)) * structure.largest_coefficients).max()
    end = 1 / fastest if fastest > 0 else 1.0
    absorbed = 0.0
    for _ in range(60):
        times = end * np.linspace(0.55, 1, 10)
        events = times, np.full(len(times), SURVIVING, dtype=np.int64)
        try:
            left = np.exp(structure.whole.solve(iter(table), events, False, MOST_WORK // 100, None)[0])
        except (LimitError, ModelError):
            break
        if left[-1] <= _LEFT_AT_END:
            return float(times[np.argmax(left <= _LEFT_AT_END)])
        if 0 < 1 - left[-1] < 1.001 * absorbed:
            break
        end, absorbed = 2 * end, 1 - left[-1]
    return float(end / 2)
