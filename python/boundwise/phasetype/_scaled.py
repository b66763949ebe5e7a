"""Observations that each multiply some entries of theta by known factors, such as their own mutation rate.

Those with the same factors are solved together, on the part of the graph that leads to their ends.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from boundwise.errors import EvidenceError, ModelError
from boundwise.phasetype import _bffg, _observations
from boundwise.phasetype._arrays import Floats, non_negative
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._data import Data
from boundwise.phasetype._study import Estimate, Evaluation, Sampling, Study
from boundwise.phasetype._table import Pieces, Table

# What is expected of all observations is averaged over this many of their factors, evenly spread.
_FACTORS_COMPARED = 16


class Scaled(Study):
    def __init__(self, data: Data, columns: list[int], factors: dict[str, Any]) -> None:
        """`factors` has a named column for each of the `columns` of theta."""
        self.structure, self.counts = data.structure, data.counts
        self.until, self.can_be_sampled = data.until, data.can_be_sampled
        self._data, self._columns = data, columns
        rows = np.ones((len(data.counts), len(columns)))
        for column, (name, values) in zip(rows.T, factors.items(), strict=True):
            column[:] = _observations.one_each(name, non_negative(name, values, EvidenceError), len(rows))
        self._factors, groups = np.unique(rows, axis=0, return_inverse=True)
        order = np.argsort(groups := groups.ravel(), kind="stable")
        self._entries = np.split(order, np.cumsum(np.bincount(groups))[:-1])
        self._parts = [data.part(entries) for entries in self._entries]

    def _scaled(self, pieces: Pieces, group: int) -> Pieces:
        (bounds, coefficients), width = pieces, self.structure.width
        factors = np.ones(width)
        factors[self._columns] = self._factors[group]
        scaled = coefficients * np.tile(factors, coefficients.shape[1] // width)[:, None]
        if fault := self.structure.fault(
            "theta times scales", None, scaled[:, :width] @ 0.5 ** np.arange(scaled.shape[2])
        ):
            raise fault[1]
        return bounds, scaled

    def _table(self, table: Table, group: int) -> Table:
        return Table(self._scaled(pieces, group) for pieces in table)

    def _in_order(self, columns: list[Floats]) -> Floats:
        """The parts' results, which have entries on their last axis, in the order of all entries."""
        return np.concatenate(columns, axis=-1)[..., np.argsort(np.concatenate(self._entries))]

    def exact(self, table: Table, budget: int) -> Floats:
        return self._in_order(
            [part.exact(self._table(table, group), budget) for group, part in enumerate(self._parts)]
        )

    def evaluate(self, table: Table, watch: Callable[[], None] | None = None) -> Evaluation:
        solved = []
        for group, part in enumerate(self._parts):
            if watch is not None:
                watch()
            solved.append(part.solve(self._table(table, group), watch=watch))
        rows, weights = np.hstack(solved), np.concatenate([part.weights for part in self._parts])
        return Evaluation.of_scores(float(weights @ np.where(weights > 0, rows[0], 0.0)), rows[1:], weights)

    def sample(self, table: Table, how: Sampling) -> Estimate:
        if how.proposal is not None:
            raise ModelError("one proposal cannot suit observations with different scales; leave it out")
        _bffg.check_total(np.maximum(self.counts, 1).sum() * how.paths)
        seeds = np.random.default_rng(how.seed).integers(2**63, size=len(self._parts)).tolist()
        found = [
            part.sample(self._table(table, group), how._replace(seed=seeds[group]))
            for group, part in enumerate(self._parts)
        ]
        total, error = sum(each.total for each in found), math.hypot(*(each.standard_error for each in found))
        logs, ess, scores = (
            self._in_order([getattr(each, name) for each in found])
            for name in ("log_probabilities", "ess", "scores")
        )
        doubts = _bffg.doubts_about(error, error**2 / 2, ess[logs > -math.inf] / how.paths, False, False)
        return Estimate(total, error, logs, ess, scores, doubts)

    def tally(self) -> Iterator[tuple[Hashable, float]]:
        return self._data.tally()

    def sampling_work(self, paths: int) -> float:
        return self._data.sampling_work(paths)

    def compare(self, table: Table, how: Sampling | None) -> Comparison:
        sizes = np.cumsum([part.counts.sum() for part in self._parts])
        levels = (np.arange(_FACTORS_COMPARED) + 0.5) / _FACTORS_COMPARED * sizes[-1]
        groups, repeats = np.unique(np.searchsorted(sizes, levels), return_counts=True)
        found = [self._data.compare(self._table(table, group), how) for group in groups.tolist()]
        expected = np.average([each.expected for each in found], axis=0, weights=repeats)
        return dataclasses.replace(found[0], expected=expected)
