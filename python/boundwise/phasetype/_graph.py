"""The public graph: a continuous-time Markov chain whose rates are linear in theta."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _options
from boundwise._native import phasetype as _native
from boundwise._results import html_table
from boundwise._text import for_terminal
from boundwise.errors import ModelError
from boundwise.phasetype import _edges, _exact, _paths
from boundwise.phasetype._arrays import Floats, within_memory
from boundwise.phasetype._paths import Paths
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._theta import Theta

_MOST_MOMENTS = 100
_EDGES_SHOWN = 61


class Graph:
    """A Markov chain with absorbing vertices, from edges `(source, target, coefficients)`.

    An edge's rate at time t is `coefficients · theta(t)`. Vertices are any hashables, and one with no edge
    out of it is absorbing. Cycles and parallel edges are allowed. `start` is a vertex, or a mapping from
    vertices to probabilities.

    Coefficients are a vector, or a mapping such as `{"onset": 1}` with only those that are not zero. Its
    keys are positions in theta, or else names, which `theta_names` lists in the order of their first mention.

    Wherever a theta is asked for, it is a vector, a `Piecewise`, or a function from a time to a vector.
    A mapping from names to values may stand for the vector.

    Every vertex must lead to absorption, unless the graph is `recurrent`. Its data must then be a `Panel`.
    """

    @within_memory
    def __init__(self, edges: Iterable[tuple[Any, Any, Any]], start: Any, *, recurrent: bool = False) -> None:
        self._structure = _edges.from_edges(edges, start, recurrent)

    @classmethod
    @within_memory
    def explore(
        cls,
        start: Any,
        transitions: Callable[[Any], Iterable[tuple[Any, Any]]],
        *,
        max_vertices: int = 500_000,
        recurrent: bool = False,
    ) -> Graph:
        """Builds the graph of all vertices that can be reached from `start`.

        `transitions(vertex)` gives the edges out of a vertex as `[(target, coefficients), ...]`, and is
        called once for each. `max_vertices` stops the search of a graph that has no end.
        """
        most = _options.count("max_vertices", max_vertices, most=_native.MOST_VERTICES)
        return cls._of(_edges.explored(start, transitions, most, recurrent))

    @classmethod
    def _of(cls, structure: Structure) -> Graph:
        graph = cls.__new__(cls)
        graph._structure = structure
        return graph

    @property
    def vertices(self) -> tuple[Hashable, ...]:
        """All vertices, in the order of their first mention."""
        structure = self._structure
        structure.names = names = tuple(structure.names)
        return names

    @property
    def absorbing(self) -> tuple[Hashable, ...]:
        """The vertices that have no edge out of them."""
        return tuple(self._structure.ends)

    @property
    def theta_names(self) -> tuple[Hashable, ...] | None:
        """The names of theta's entries in their order, if the edges gave them names."""
        return self._structure.theta_names

    @within_memory
    def pdf(self, theta: Theta, times: ArrayLike, *, end: Any = None) -> Any:
        """The density of the absorption time; with `end`, of being absorbed then in that vertex."""
        return _exact.at_times(self._structure, theta, times, end, _exact.ABSORBED)

    @within_memory
    def cdf(self, theta: Theta, times: ArrayLike, *, end: Any = None) -> Any:
        """The probability of absorption by each time; with `end`, of absorption in that vertex."""
        return _exact.at_times(self._structure, theta, times, end, _exact.ABSORBED_BEFORE)

    @within_memory
    def moments(
        self,
        theta: Theta,
        order: int = 2,
        *,
        rewards: Mapping[Any, Any] | Callable[[Any], Any] | ArrayLike | None = None,
    ) -> Floats:
        """E[Y], ..., E[Y^order], where Y is the absorption time, or the reward earned until then.

        `rewards` gives each vertex's reward for a unit of time: as a mapping (the rest get zero), a
        function, or an array in the order of `vertices`. A row of rewards gives a column for each.
        """
        order = _options.count("order", order, most=_MOST_MOMENTS)
        table = self._structure.rewards(rewards)
        if table.ndim == 1:
            return _exact.moments(self._structure, theta, order, table)
        return np.stack([_exact.moments(self._structure, theta, order, column) for column in table.T], axis=1)

    @within_memory
    def sample_paths(
        self,
        theta: Theta,
        paths: int,
        *,
        end: Any = None,
        seed: int | None = None,
        threads: int | None = None,
    ) -> Paths:
        """Draws independent paths until absorption; with `end`, conditioned on ending in that vertex."""
        return _paths.sample(self._structure, theta, paths, end, seed, threads)

    def __repr__(self) -> str:
        structure = self._structure
        return (
            f"Graph({len(structure.start):,} vertices, {len(structure.absorbing):,} absorbing, "
            f"{len(structure.sources):,} edges, theta of length {structure.width})"
        )

    def _repr_html_(self) -> str:
        structure = self._structure
        edges = zip(
            structure.sources, structure.targets, structure.edge_coefficients(_EDGES_SHOWN), strict=False
        )
        rows = (
            (for_terminal(structure.names[source]), for_terminal(structure.names[target]), coefficients)
            for source, target, coefficients in edges
        )
        return html_table(repr(self), rows, ("source", "target", "coefficients"))


def structure_of(graph: object) -> Structure:
    if not isinstance(graph, Graph):
        raise ModelError(f"graph must be a phasetype.Graph, not {type(graph).__name__}")
    return graph._structure
