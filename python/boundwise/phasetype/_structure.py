"""A graph as numbered arrays, with the names of its vertices and its native twin.

It never changes once it is built, so threads can share it.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from boundwise._native import phasetype as _native
from boundwise._text import listed, quoted
from boundwise.errors import EvidenceError, LimitError, ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, Indices, non_negative

# A rate this far below zero, for the size of its terms, is a rounding error.
_ROUNDING = 1e-12


def as_vertex(value: Any) -> Hashable:
    """Lists and array rows count as tuples, and NumPy scalars as Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    vertex: Hashable = tuple(value) if isinstance(value, list) else value
    return vertex


def _dense(matrix: Any) -> Floats:
    dense: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return dense


def native_coefficients(matrix: Any) -> tuple[int, Floats, tuple[Indices, Indices] | None]:
    if isinstance(matrix, np.ndarray):
        return matrix.shape[1], matrix.ravel(), None
    return matrix.shape[1], matrix.data, (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


class Structure:
    """`coefficients` has a row for each edge. It is a SciPy `csr_array` where most of them are zero."""

    def __init__(
        self,
        names: Sequence[Hashable],
        sources: Indices,
        targets: Indices,
        coefficients: Any,
        start: Floats,
        theta_names: tuple[Hashable, ...] | None = None,
        recurrent: bool = False,
    ) -> None:
        self.names = names
        self.sources = sources
        self.targets = targets
        self.stored = coefficients
        self.start = start
        self.theta_names = theta_names
        self.width: int = coefficients.shape[1]
        self._recurrent = recurrent
        self.native = _native.NativeGraph(sources, targets, native_coefficients(coefficients), start, 0)
        self.absorbing = self.native.absorbing()
        self._distinct_edges = self.native.distinct_edges()
        self._rows = coefficients[self._distinct_edges]
        self._has_negative_coefficients = bool(self._rows.min() < 0)
        self._check_coefficients()
        self.largest_coefficients: Floats = _dense(abs(self._rows).max(axis=0)).ravel()
        self._trapped = self.native.trapped()
        if not recurrent:
            self.check_absorption("; if it is only seen at visits, pass recurrent=True")

    def __reduce__(self) -> tuple[Any, ...]:
        edges = self.sources, self.targets, self.stored
        return Structure, (self.names, *edges, self.start, self.theta_names, self._recurrent)

    def check_absorption(self, advice: str = ", so the graph can only be used with a Panel") -> None:
        if self._trapped is not None:
            raise ModelError(
                f"vertex {quoted(self.names[self._trapped])} can never be absorbed: no path leads from it to "
                f"a vertex without outgoing edges{advice}"
            )

    @cached_property
    def coefficients(self) -> Floats:
        """With their zeros, for the few uses that need them so."""
        if max(len(self.sources), len(self.start)) * self.width > _native.MOST_COEFFICIENTS:
            raise LimitError(
                f"this needs every edge's {self.width:,} coefficients, zeros included, which is past the "
                f"limit of {_native.MOST_COEFFICIENTS:,}"
            )
        return _dense(self.stored)

    def has_the_edges_of(self, other: "Structure") -> bool:
        return (
            np.array_equal(self.sources, other.sources)
            and np.array_equal(self.targets, other.targets)
            and self.stored.shape == other.stored.shape
            and not abs(self.stored - other.stored).max()
        )

    def edge_coefficients(self, count: int) -> Floats:
        """Those of the first `count` edges."""
        return _dense(self.stored[:count])

    def _check_coefficients(self) -> None:
        rows, ones = self._rows, np.ones(self.width)
        with np.errstate(all="ignore"):
            sizes, negative, positive = abs(rows) @ ones, (rows < 0) @ ones, (rows > 0) @ ones
        for wrong, what in (
            (~np.isfinite(sizes), "coefficients that are not finite"),
            ((negative > 0) & (positive == 0), "a negative rate for every positive theta"),
        ):
            if wrong.any():
                row = int(wrong.argmax())
                raise ModelError(
                    f"{self._describe(row)} has {what}: {_dense(rows[[row]])[0].tolist()!r:.200}"
                )

    def _describe(self, row: int) -> str:
        edge = self._distinct_edges[row]
        source, target = (quoted(self.names[ends[edge]]) for ends in (self.sources, self.targets))
        return f"the edge from {source} to {target}"

    @cached_property
    def ends(self) -> dict[Hashable, int]:
        """The number of each absorbing vertex."""
        return {self.names[vertex]: vertex for vertex in self.absorbing.tolist()}

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        """The number of each vertex."""
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def whole(self) -> _native.NativeChain:
        """The chain that leads to all absorbing vertices, in their order."""
        self.check_absorption()
        return self.native.toward(self.absorbing)

    @cached_property
    def exit_coefficients(self) -> Floats:
        sums = [np.bincount(self.sources, column, len(self.start)) for column in self.coefficients.T]
        return np.stack(sums, axis=1).astype(np.float64)

    def end(self, value: object, what: str) -> int:
        """The number of an absorbing vertex."""
        self.check_absorption()
        vertex = as_vertex(value)
        try:
            return self.ends[vertex]
        except (KeyError, TypeError):
            raise EvidenceError(
                f"{what} is {quoted(vertex)}, which is no absorbing vertex; "
                f"those are {listed(list(self.ends))}"
            ) from None

    def fault(self, name: str, times: Floats | None, values: Floats) -> tuple[int, ModelError] | None:
        """The first row of `values` that is no valid theta, and why."""
        if not np.isfinite(values).all():
            index = int(np.isfinite(values).all(axis=1).argmin())
            earlier = self.fault(name, times, values[:index])
            when = "" if times is None else f" at time {times[index]:.6g}"
            return earlier or (index, ModelError(f"{name} is not finite{when}: {values[index].tolist()}"))
        if not self._has_negative_coefficients and (values >= 0).all():
            return None
        sizes = abs(self._rows)
        for index, theta in enumerate(values):
            rates = self._rows @ theta
            negative = rates < -_ROUNDING * (sizes @ np.abs(theta))
            if negative.any():
                row = int(negative.argmax())
                when = "" if times is None else f" at time {times[index]:.6g}"
                message = f"{name} gives {self._describe(row)} the negative rate {rates[row]:.6g}{when}"
                return index, ModelError(message)
        return None

    def check_support(self, proposal: Floats, target: Floats) -> None:
        """`target` has the polynomial coefficients of theta, by piece, column and power."""
        for row in np.flatnonzero(self._rows @ proposal <= 0).tolist():
            if np.any(_dense(self._rows[[row]])[0] @ target):
                raise ModelError(
                    f"the proposal forbids {self._describe(row)}, which the target allows; "
                    "give it a positive rate, or leave the proposal out"
                )

    def rewards(self, rewards: Mapping[Any, Any] | Callable[[Any], Any] | Any | None) -> Floats:
        """The reward rate, or a row of them, for each vertex. Absorbing vertices get zero."""
        count = len(self.start)
        transient = np.ones(count, dtype=bool)
        transient[self.absorbing] = False
        if rewards is None:
            return transient.astype(np.float64)
        if (labels := _labels.of(rewards)) is not None and (
            not _labels.only_count(rewards) or set(labels) <= self.numbers.keys()
        ):
            rewards = _labels.as_mapping("rewards", rewards)
        if isinstance(rewards, Mapping):
            numbers = self.numbers
            if unknown := [name for name in rewards if name not in numbers]:
                raise ModelError(f"rewards are given for {listed(unknown)}, which the graph does not have")
            vertices, values = [numbers[name] for name in rewards], list(rewards.values())
        elif callable(rewards):
            vertices = np.flatnonzero(transient).tolist()
            values = [rewards(self.names[vertex]) for vertex in vertices]
        else:
            vertices, values = list(range(count)), rewards
        given = non_negative("rewards", values)
        if given.ndim not in (1, 2) or len(given) != len(vertices):
            raise ModelError(f"rewards must have a number or a row for each of the {count} vertices")
        table = np.zeros((count, *given.shape[1:]))
        table[vertices] = given
        table[self.absorbing] = 0
        return table
