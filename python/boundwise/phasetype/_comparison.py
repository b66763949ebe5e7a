"""What was observed beside what a fit expects, as plain arrays that can be pickled and drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from boundwise import _plot
from boundwise._text import for_plot
from boundwise.phasetype._arrays import Floats, Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIMES = 101
_MOST_BARS = 12


@dataclass(frozen=True)
class Comparison:
    """Shares over time have a column for each label. Counts and spectra are vectors."""

    kind: Literal["shares", "counts", "spectrum"]
    places: Floats
    observed: Floats
    expected: Floats
    labels: Sequence[str]
    axis: str

    def plot(self, ax: "Axes | None") -> "Axes":
        ax = _plot.axes(ax)
        if self.kind == "shares":
            self._shares(ax)
        elif self.kind == "spectrum":
            ax.plot(self.places, self.observed, "o", color=_plot.BAND, markersize=4, label="observed")
            ax.plot(self.places, self.expected, color=_plot.LINE, label="expected")
            ax.set(xlabel=self.axis, ylabel="mutations", yscale="log")
            ax.set_xscale("log" if len(self.places) > 50 else "linear")
            if len(self.places) <= 50:
                ax.locator_params(axis="x", integer=True)
        elif len(self.observed) <= _MOST_BARS:
            ax.bar(self.places, self.observed, color=_plot.BAND, label="observed")
            ax.plot(self.places, self.expected, "o", color=_plot.LINE, label="expected")
            ax.set_xticks(self.places, list(map(for_plot, self.labels)))
            ax.set(xlabel=self.axis, ylabel="count")
        else:
            ends = [self.observed.min() / 2, 2 * self.observed.max()]
            ax.plot(self.expected, self.observed, "o", color=_plot.BAND, markersize=4, label=self.axis)
            ax.plot(ends, ends, color=_plot.LINE, label="observed = expected")
            ax.set(xlabel="expected count", ylabel="observed count", xscale="log", yscale="log")
        if self.kind != "shares":
            ax.legend(frameon=False)
            ax.set_title("Observed against expected")
        return ax

    def _shares(self, ax: "Axes") -> None:
        lines = []
        for column, label in enumerate(self.labels):
            color = _plot.LINE if column == 0 else f"C{column}"
            lines += ax.plot(self.places, self.expected[:, column], color=color, label=for_plot(label))
            ax.plot(self.places, self.observed[:, column], ":", color=color, drawstyle="steps-post")
        ax.set(xlabel=for_plot(self.axis), ylabel="share", ylim=(0, 1.02))
        ax.set(xlim=(self.places[0], self.places[-1]), title="Observed (dotted) against expected (solid)")
        ax.legend(lines, list(map(for_plot, self.labels)), frameon=False)


def observed_shares(
    grid: Floats,
    subjects: Integers,
    times: Floats,
    states: Integers,
    count: int,
    weights: Floats | None = None,
) -> Floats:
    """The share of subjects in each state at each time of `grid`, among those who have entered.

    A subject is taken to stay in a state until it is seen in another. The Aalen-Johansen estimator, on the
    grid, allows for late entry and for the end of follow-up. Visits are by subject and in order of time.
    """
    cells = np.minimum(np.searchsorted(grid, times), len(grid) - 1)
    entry = np.append(True, subjects[1:] != subjects[:-1])
    kept = entry | np.append(entry[1:] | (cells[1:] != cells[:-1]), True)
    cells, states, entry = cells[kept], states[kept], entry[kept]
    weights = np.ones(len(cells)) if weights is None else weights[kept]
    before = np.flatnonzero(~entry) - 1
    joining, at_risk, moves = (np.zeros((len(grid) + 1, *[count] * axes)) for axes in (1, 1, 2))
    np.add.at(joining, (cells[entry], states[entry]), weights[entry])
    np.add.at(at_risk, (cells[before] + ~entry[before], states[before]), weights[before])
    np.add.at(at_risk, (cells[before + 1] + 1, states[before]), -weights[before])
    np.add.at(moves, (cells[before + 1], states[before], states[before + 1]), weights[before])
    chances = moves / np.maximum(np.cumsum(at_risk, axis=0), 1e-12)[:, :, None]
    numbers, shares = np.zeros(count), np.zeros((len(grid), count))
    for cell in range(len(grid)):
        numbers += joining[cell]
        numbers += numbers @ chances[cell] - numbers * chances[cell].sum(axis=1)
        shares[cell] = numbers / max(numbers.sum(), 1e-300)
    return shares
