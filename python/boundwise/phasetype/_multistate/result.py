"""A fitted multi-state model, and the questions that it answers."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _options
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype import _comparison
from boundwise.phasetype._arrays import Floats, floats, non_negative, within_memory
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._fit_result import Fit
from boundwise.phasetype._multistate import covariates as _covariates
from boundwise.phasetype._multistate.histories import Histories
from boundwise.phasetype._multistate.model import Model
from boundwise.phasetype._paths import MOST_STORED_PATHS
from boundwise.phasetype._summary import figure, span
from boundwise.phasetype._visits import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where subjects' rates differ, the expected prevalence is the mean of this many, evenly spread.
_MOST_SUBJECTS_COMPARED = 500


@dataclass(frozen=True)
class Fitted:
    """A model at its estimate, with the visits that it was fitted to."""

    model: Model
    point: Floats
    layout: Layout
    subjects: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MultistateFit(Fit):
    """A `Fit` of `fit_multistate`, with its `states` in sorted order.

    The parameters are the rates, such as "1 -> 2", with all covariates at zero or at their first level. After
    them come the effects, such as "1 -> 2: age", which are logarithms of hazard ratios.
    """

    states: tuple[Hashable, ...] = field(repr=False)
    _fitted: Fitted = field(repr=False)

    def transition_matrix(self, duration: ArrayLike, start: float = 0.0, covariates: Any = None) -> Floats:
        """The probability of each state after `duration`, given each state at the time `start`.

        Rows and columns are in the order of `states`. Several durations give a matrix for each. `covariates`
        maps names to values, and those left out are zero or at their first level. A state with hidden phases
        is taken to have just been entered.
        """
        model, lengths, begin = self._fitted.model, non_negative("duration", duration), floats("start", start)
        if begin.ndim or not math.isfinite(begin):
            raise ModelError(f"start must be a finite time, not {start!r:.60}")
        columns = np.tile(_covariates.at(model.covariates, covariates), (lengths.size, 1))
        starts = np.full(lengths.size, begin)
        matrices = model.matrices(self._fitted.point, starts, starts + lengths.ravel(), columns)
        by_state = np.add.reduceat(matrices[:, model.first_phases], model.first_phases, axis=2)
        return by_state.reshape(*lengths.shape, *by_state.shape[1:])

    @within_memory
    def sample_histories(
        self, count: int, seed: int | None = None, *, threads: int | None = None
    ) -> Histories:
        """Draws `count` paths through each subject's visits, exactly from their law at the estimate."""
        fitted, count = self._fitted, _options.count("count", count, most=10**100)
        model, layout = fitted.model, fitted.layout
        if (paths := count * len(fitted.subjects)) > MOST_STORED_PATHS:
            raise LimitError(f"{paths:,} paths are more than the limit of {MOST_STORED_PATHS:,} for one call")
        options = count, _options.seed(seed), _options.threads(threads)
        lengths, vertices, times = layout.on(model.graph()).histories(model.schedule(fitted.point), *options)
        places, firsts = model.state_of[vertices], np.cumsum(lengths, dtype=np.int64) - lengths
        # A step between hidden phases starts no new stay.
        kept = np.append(True, places[1:] != places[:-1])
        kept[firsts] = True
        offsets = np.append(np.cumsum(kept)[firsts] - 1, kept.sum())
        until = np.append(times[kept][1:], 0.0)
        until[offsets[1:] - 1] = np.repeat(layout.times[layout.offsets[1:] - 1], count)
        return Histories(
            count, self.states, fitted.subjects, offsets, places[kept], times[kept], until, fitted.columns
        )

    def plot_prevalence(self, ax: Axes | None = None) -> Axes:
        """Draws the share of subjects in each state over time, as observed and as the fit expects it.

        Each subject joins both curves at its first visit. The observed one keeps a subject in a state until
        it is seen in another, so it lags by part of the time between visits.
        """
        return _prevalence(self._fitted).plot(ax)

    def plot_expected(self, ax: Axes | None = None) -> Axes:
        """The same as `plot_prevalence`."""
        return self.plot_prevalence(ax)

    def _columns(self) -> list[tuple[str, str, list[str]]]:
        columns, rates = super()._columns(), self._fitted.model.rate_count
        if rates < len(self.names):
            with np.errstate(over="ignore"):
                pairs = zip(np.exp(self.estimate[rates:]), np.exp(self.interval[rates:]), strict=True)
            ratios = [f"{figure(ratio)} {span(*ends)}" for ratio, ends in pairs]
            columns.insert(4, ("hazard ratio", "<", [""] * rates + ratios))
        return columns


def _prevalence(fitted: Fitted) -> Comparison:
    model, layout = fitted.model, fitted.layout
    states = [set(model.state_of[list(each.members)].tolist()) for each in layout.sets]
    seen = np.array([each.pop() if len(each) == 1 else -1 for each in states])[layout.seen]
    owners = np.repeat(np.arange(len(fitted.subjects)), np.diff(layout.offsets))
    known = np.flatnonzero(seen >= 0)
    if not len(known):
        raise ModelError("no visit sees a single state, so there is no prevalence to draw")
    grid = np.linspace(layout.times[known].min(), layout.times.max(), _comparison.TIMES)
    # A last visit that sees a set shows that the subject was still followed.
    latest = np.maximum.accumulate(np.where(seen >= 0, np.arange(len(seen)), -1))
    followed = np.flatnonzero(latest >= layout.offsets[owners].astype(np.int64))
    observed = _comparison.observed_shares(
        grid, owners[followed], layout.times[followed], seen[latest[followed]], len(model.states)
    )

    entries = known[np.unique(owners[known], return_index=True)[1]]
    if model.columns and len(entries) > _MOST_SUBJECTS_COMPARED:
        entries = entries[np.argsort(layout.times[entries], kind="stable")]
        entries = entries[np.linspace(0, len(entries) - 1, _MOST_SUBJECTS_COMPARED).astype(int)]
    design = np.zeros((len(seen), 0)) if layout.covariates is None else layout.covariates
    # Covariates hold from each visit to the next, and those before the last visit hold from then on.
    current, final = (
        entries.copy(),
        np.maximum(layout.offsets[owners[entries] + 1].astype(np.int64) - 2, entries),
    )
    joined, mass = layout.times[entries], np.eye(len(model.vertices))[model.first_phases[seen[entries]]]
    expected = np.zeros_like(observed)
    for cell, time in enumerate(grid):
        start = grid[max(cell - 1, 0)]
        while len(
            due := np.flatnonzero((current < final) & (layout.times[np.minimum(current + 1, final)] <= start))
        ):
            current[due] += 1
        inside = np.flatnonzero(joined <= time)
        starts, ends = np.maximum(joined[inside], start), np.full(len(inside), time)
        mass[inside] = (
            mass[inside, None] @ model.matrices(fitted.point, starts, ends, design[current[inside]])
        )[:, 0]
        expected[cell] = np.add.reduceat(mass[inside].mean(axis=0), model.first_phases)
    return Comparison(
        "shares", grid, observed, expected, list(map(str, model.states)), str(fitted.columns[1])
    )
