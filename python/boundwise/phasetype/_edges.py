"""Numbers the vertices of an edge list, or of a graph that a callback describes, as they first appear."""

from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import Any

import numpy as np

from boundwise._native import phasetype as _native
from boundwise._text import quoted
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import floats, is_masked, non_negative
from boundwise.phasetype._structure import Structure, as_vertex

# When exploring, the limit on edges is this many times the limit on vertices.
_EDGES_PER_VERTEX = 40
# Sparse coefficients are stored with their zeros up to this size, which spares importing SciPy.
_MOST_FILLED_IN = 2**16
_END_COLUMNS = (("source", "target"), ("from", "to"))


def _of_frame(frame: Any) -> tuple[Iterable[Any], list[Hashable] | None]:
    """A data frame has the source, the target, and a column of vectors or one for each coefficient."""
    columns = [str(column).casefold() for column in frame.columns]
    named = (ends for ends in _END_COLUMNS if set(ends) <= set(columns))
    first = [columns.index(end) for end in next(named, ())]
    frame = frame.iloc[:, first + [place for place in range(len(columns)) if place not in first]]
    rest = list(frame.columns[2:])
    if all(isinstance(column, int) for column in rest):
        frame = frame.iloc[:, [0, 1, *(2 + np.argsort(rest))]] if rest else frame
    edges = ((*row[:2], row[2] if len(row) == 3 else row[2:]) for row in frame.itertuples(False, None))
    has_names = 1 < len(rest) == len(set(rest)) and all(isinstance(column, str) for column in rest)
    return edges, rest if has_names else None


def from_edges(edges: Iterable[Any], start: Any, recurrent: bool) -> Structure:
    theta_names = None
    if hasattr(edges, "itertuples"):
        edges, theta_names = _of_frame(edges)
    if isinstance(edges, np.ndarray) and is_masked(edges):
        raise ModelError("edges has masked entries; leave them out, or fill them in")
    if not isinstance(edges, Iterable):
        raise ModelError(f"edges must be a list of (source, target, coefficients), not {edges!r:.60}")
    if isinstance(edges, Sized) and len(edges) > _native.MOST_EDGES:
        raise LimitError(f"the graph has {len(edges):,} edges; the limit is {_native.MOST_EDGES:,}")
    builder = _Builder(_native.MOST_VERTICES, _native.MOST_EDGES)
    for edge in edges:
        try:
            source, target, coefficients = edge
        except (TypeError, ValueError):
            raise ModelError(f"an edge must be (source, target, coefficients), not {edge!r:.80}") from None
        builder.add(builder.number(source), target, coefficients)
    known = len(builder.names)
    probabilities = builder.start(start)
    if known and len(builder.names) > known:
        raise ModelError(f"the start {quoted(builder.names[known])} is not a vertex of any edge")
    return builder.finish(probabilities, recurrent, theta_names)


def explored(start: Any, transitions: Callable[[Any], Any], most_vertices: int, recurrent: bool) -> Structure:
    if not callable(transitions):
        raise ModelError("transitions must be a function from a vertex to its [(target, coefficients)]")
    builder = _Builder(most_vertices, min(_native.MOST_EDGES, _EDGES_PER_VERTEX * most_vertices))
    probabilities = builder.start(start)
    # The list grows while it is read, which makes this a breadth-first search.
    for source, vertex in enumerate(builder.names):
        found = transitions(vertex)
        if found is None:
            continue
        if type(found) is not list:
            found = found.items() if isinstance(found, Mapping) else found
            found = found if isinstance(found, Iterable) else [found]
        for transition in found:
            try:
                target, coefficients = transition
            except (TypeError, ValueError):
                raise ModelError(
                    f"transitions({quoted(vertex)}) must give pairs (target, coefficients), "
                    f"not {transition!r:.80}"
                ) from None
            builder.add(source, target, coefficients)
    return builder.finish(probabilities, recurrent)


class _Builder:
    def __init__(self, most_vertices: int, most_edges: int) -> None:
        self.names: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._sources, self._targets, self._coefficients = array("I"), array("I"), array("d")
        self._width = -1
        # The terms of the edges that were given as mappings: their edges, columns and coefficients.
        self._terms = array("I"), array("I"), array("d")
        self._mapped_edges = array("I")
        self._columns: dict[Hashable, int] = {}
        self._most_vertices, self._most_edges = most_vertices, most_edges

    def number(self, vertex: Any) -> int:
        try:
            number = self._numbers.setdefault(vertex, len(self.names))
        except TypeError:
            if not isinstance(vertex, list | np.ndarray):
                raise ModelError(f"a vertex must be hashable, and {vertex!r:.60} is not") from None
            return self.number(as_vertex(vertex))
        if number == len(self.names):
            if number == self._most_vertices:
                exploring = self._most_vertices < _native.MOST_VERTICES
                raise LimitError(
                    f"the graph has more than the limit of {self._most_vertices:,} vertices"
                    + "; if it is finite, raise max_vertices" * exploring
                )
            self.names.append(vertex.item() if isinstance(vertex, np.generic) else vertex)
        return number

    def add(self, source: int, target: Any, coefficients: Any) -> None:
        if type(coefficients) not in (list, tuple) or len(coefficients) != self._width:
            if _labels.of(coefficients) is not None and not _labels.only_count(coefficients):
                coefficients = _labels.as_mapping(self._edge(source, target), coefficients)
            read = self._mapped if isinstance(coefficients, Mapping) else self._vector
            coefficients = read(source, target, coefficients)
        if len(self._sources) >= self._most_edges:
            raise LimitError(f"the graph has more than the limit of {self._most_edges:,} edges")
        try:
            self._coefficients.extend(coefficients)
        except (TypeError, OverflowError):
            raise ModelError(f"{self._edge(source, target)} has coefficients that are not numbers") from None
        self._sources.append(source)
        self._targets.append(self.number(target))

    def _edge(self, source: int, target: Any) -> str:
        return f"the edge from {quoted(self.names[source])} to {quoted(target)}"

    def _mapped(self, source: int, target: Any, coefficients: Mapping[Any, Any]) -> tuple[()]:
        edges, columns, values = self._terms
        for key, value in coefficients.items():
            try:
                values.append(value)
            except (TypeError, OverflowError):
                raise ModelError(
                    f"{self._edge(source, target)} has coefficients that are not numbers"
                ) from None
            edges.append(len(self._sources))
            columns.append(self._columns.setdefault(key, len(self._columns)))
        if len(values) > _native.MOST_COEFFICIENTS:
            raise LimitError(
                f"the graph has more than the limit of {_native.MOST_COEFFICIENTS:,} coefficients"
            )
        self._mapped_edges.append(len(self._sources))
        return ()

    def _vector(self, source: int, target: Any, coefficients: Any) -> Any:
        if not (type(coefficients) is np.ndarray and coefficients.ndim == 1):
            coefficients = np.atleast_1d(
                floats(f"the coefficients of {self._edge(source, target)}", coefficients)
            )
        if self._width < 0 and len(coefficients):
            self._width = len(coefficients)
            self._most_edges = min(self._most_edges, _native.MOST_COEFFICIENTS // self._width)
        if coefficients.shape != (self._width,):
            wanted = (
                f"a vector of {self._width}, like the first edge" if self._sources else "a vector of numbers"
            )
            raise ModelError(
                f"{self._edge(source, target)} has coefficients of shape {coefficients.shape}; "
                f"it needs {wanted}"
            )
        return coefficients.tolist()

    def start(self, start: Any) -> dict[int, float]:
        if not isinstance(start, Mapping) and not hasattr(start, "to_dict"):
            return {self.number(start): 1.0}
        start = start if isinstance(start, Mapping) else _labels.as_mapping("start", start)
        probabilities = non_negative("the start probabilities", list(start.values()))
        if probabilities.ndim != 1 or abs(probabilities.sum() - 1) > 1e-6:
            raise ModelError(f"the start probabilities must sum to 1, not {probabilities.sum():.9g}")
        return dict(zip(map(self.number, start), probabilities / probabilities.sum(), strict=True))

    def finish(
        self, probabilities: dict[int, float], recurrent: bool, theta_names: list[Hashable] | None = None
    ) -> Structure:
        if not self._sources:
            raise ModelError("the graph has no edges")
        start = np.zeros(len(self.names))
        start[list(probabilities)] = list(probabilities.values())
        sources, targets = (np.asarray(ends, dtype=np.uint32) for ends in (self._sources, self._targets))
        if self._mapped_edges:
            coefficients, theta_names = self._with_mappings()
        else:
            coefficients = np.asarray(self._coefficients).reshape(-1, self._width)
        named = None if theta_names is None else tuple(theta_names)
        return Structure(tuple(self.names), sources, targets, coefficients, start, named, bool(recurrent))

    def _with_mappings(self) -> tuple[Any, list[Hashable] | None]:
        """All coefficients, and the names of theta's entries if the mappings' keys are not positions."""
        keys, count = list(self._columns), len(self._sources)
        edges, columns, values = map(np.asarray, self._terms)
        positions = [int(key) for key in keys if _labels.is_position(key)]  # type: ignore[call-overload]
        if not keys and self._width < 0:
            raise ModelError("no edge has a coefficient")
        if len(positions) < len(keys) and (positions or self._width >= 0):
            raise ModelError(
                "some coefficients are given by name and others by position; name them on all edges, or on "
                "none"
            )
        width = max(self._width, max(positions, default=len(keys) - 1) + 1)
        if width > _native.MOST_COEFFICIENTS:
            raise LimitError(f"theta would be longer than the limit of {_native.MOST_COEFFICIENTS:,}")
        if 0 <= self._width < width:
            raise ModelError(
                f"an edge has a coefficient for theta[{width - 1}], but others have only {self._width}"
            )
        columns = np.array(positions)[columns] if positions else columns
        if self._width < 0 and count * width > _MOST_FILLED_IN:
            from scipy.sparse import csr_array

            coefficients = csr_array((values, (edges, columns)), shape=(count, width))
        else:
            coefficients = np.zeros((count, width))
            coefficients[edges, columns] = values
            vectors = np.setdiff1d(np.arange(count), self._mapped_edges)
            coefficients[vectors] = np.reshape(self._coefficients, (len(vectors), width))
        return coefficients, keys if len(positions) < len(keys) else None
