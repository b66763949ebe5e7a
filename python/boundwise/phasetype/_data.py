"""Observed absorptions, grouped so that equal ones are solved once."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from boundwise._native.phasetype import NativeChain
from boundwise.phasetype import _bffg, _comparison, _observations
from boundwise.phasetype._arrays import Floats, Integers
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._exact import ABSORBED, MOST_WORK, SURVIVING
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._study import Estimate, Evaluation, Sampling, Study
from boundwise.phasetype._table import Table

# What BFFG costs in the solver's operations: for a path, and for an edge in one observation's filter.
_WORK_PER_PATH = 1000
_WORK_PER_FILTERED_EDGE = 200
_MOST_LABELS = 100


class Data(Study):
    """An entry is one observation with its count. A question is what equal entries ask of the solver."""

    def __init__(
        self,
        structure: Structure,
        observations: Any,
        counts: Any = None,
        times: Any = None,
        censored: Any = None,
    ) -> None:
        self._ask(structure, *_observations.read(structure, observations, counts, times, censored))

    def _ask(self, structure: Structure, codes: Integers, counts: Floats, times: Floats | None) -> None:
        self.structure, self._codes, self.counts, self._times = structure, codes, counts, times
        self.events: tuple[Floats, Integers] | None = None
        self.until, self.can_be_sampled = math.inf, times is None
        if times is None:
            ends, self.questions = np.unique(codes, return_inverse=True)
        else:
            ends = np.unique(codes) if codes.min(initial=0) >= 0 else structure.absorbing.astype(np.int64)
            codes = np.where(codes < 0, codes, np.searchsorted(ends, codes))
            # Complex numbers sort by their real part first.
            events, self.questions = np.unique(times + 1j * codes, return_inverse=True)
            self.events = np.ascontiguousarray(events.real), events.imag.astype(np.int64)
            self.until = float(times.max(initial=0.0))
        self.ends = ends.astype(np.uint32)
        self.weights: Floats = np.bincount(self.questions, counts).astype(np.float64)

    def part(self, entries: Integers) -> "Data":
        part, times = Data.__new__(Data), None if self._times is None else self._times[entries]
        part._ask(self.structure, self._codes[entries], self.counts[entries], times)
        return part

    @cached_property
    def chain(self) -> NativeChain:
        return self.structure.native.toward(self.ends)

    def solve(
        self, table: Table, *, budget: int = MOST_WORK, watch: Callable[[], None] | None = None
    ) -> Floats:
        """A row with each question's log-probability, and a row of derivatives for each direction."""
        return self.chain.solve(iter(table), self.events, True, budget, watch)

    def total(self, logs: Floats) -> float:
        """The log-likelihood. What was seen zero times does not count, even if it is impossible."""
        return float(np.sum(self.weights * np.where(self.weights > 0, logs, 0.0)))

    def exact(self, table: Table, budget: int) -> Floats:
        logs: Floats = self.solve(table, budget=budget)[0, self.questions]
        return logs

    def evaluate(self, table: Table, watch: Callable[[], None] | None = None) -> Evaluation:
        rows = self.solve(table, watch=watch)
        return Evaluation.of_scores(self.total(rows[0]), rows[1:], self.weights)

    def sample(self, table: Table, how: Sampling) -> Estimate:
        return _bffg.estimate(self, table, how)

    def tally(self) -> Iterator[tuple[Hashable, float]]:
        ends = self._codes >= 0
        vertices, places = np.unique(self._codes[ends], return_inverse=True)
        names = (self.structure.names[vertex] for vertex in vertices.tolist())
        return zip(names, np.bincount(places, self.counts[ends]).tolist(), strict=True)

    def sampling_work(self, paths: int) -> float:
        filters = len(self.ends) * len(self.structure.sources) * _WORK_PER_FILTERED_EDGE
        return float(filters + self.counts.sum() * paths * _WORK_PER_PATH)

    def compare(self, table: Table, how: Sampling | None) -> Comparison:
        if self._times is not None:
            return self._compare_survival(table, self._times)
        one_of_each = self.part(np.unique(self.questions, return_index=True)[1])
        one_of_each.counts = one_of_each.weights = np.ones(len(self.ends))
        logs = self.solve(table)[0] if how is None else one_of_each.sample(table, how).log_probabilities
        seen = np.flatnonzero(self.weights)
        labels = [str(self.structure.names[end]) for end in self.ends[seen[:_MOST_LABELS]].tolist()]
        expected = self.weights.sum() * np.exp(logs[seen])
        places = np.arange(len(seen), dtype=np.float64)
        return Comparison("counts", places, self.weights[seen], expected, labels, "absorbing vertex")

    def _compare_survival(self, table: Table, times: Floats) -> Comparison:
        grid, count = np.linspace(0, self.until, _comparison.TIMES), len(times)
        events = grid, np.full(len(grid), SURVIVING, dtype=np.int64)
        expected = np.exp(self.structure.whole.solve(iter(table), events, False, MOST_WORK, None)[:1]).T
        # Each locus is a subject with two visits: unabsorbed at time zero, and then as it was seen.
        moments = np.column_stack([np.zeros(count), times]).ravel()
        states = np.column_stack([np.zeros(count, np.int64), self._codes >= ABSORBED]).ravel()
        subjects, weights = np.repeat(np.arange(count), 2), np.repeat(self.counts, 2)
        observed = _comparison.observed_shares(grid, subjects, moments, states, 2, weights)[:, :1]
        return Comparison("shares", grid, observed, expected, ["not yet absorbed"], "time")
