"""The graph of a multi-state model, and the place of each parameter.

A state with hidden phases is a row of vertices. It is entered at the first, and each leads to the next
and to all the state's destinations. The parameters are the edges' rates in each epoch, and then the effects.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boundwise import _options
from boundwise._native.phasetype import NativeGraph
from boundwise._text import listed, quoted
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype._arrays import Floats, Integers, floats
from boundwise.phasetype._multistate.covariates import Covariate
from boundwise.phasetype._visits import Layout, Seen, Visits, as_states

MOST_VERTICES = 100
MOST_PARAMETERS = 1000

Move = tuple[Hashable, Hashable]


def checked_moves(name: str, transitions: Any) -> list[Move]:
    if hasattr(transitions, "itertuples"):
        transitions = list(transitions.itertuples(False, None))
    if isinstance(transitions, str | Mapping) or not isinstance(transitions, Iterable):
        raise ModelError(f"{name} must be a list of pairs (from, to), not {transitions!r:.60}")
    moves: list[Move] = []
    for move in map(as_states, transitions):
        if len(move) != 2 or not all(isinstance(state, Hashable) for state in move):
            raise ModelError(f"each of {name} must be a pair (from, to), not {move!r:.60}")
        if move[0] == move[1] or tuple(move) in moves:
            fault = "leads nowhere" if move[0] == move[1] else "comes twice"
            raise ModelError(f"the move from {quoted(move[0])} to {quoted(move[1])} {fault}")
        moves.append((move[0], move[1]))
    if not moves:
        raise ModelError(f"{name} must have at least one pair (from, to)")
    return moves


def sorted_states(moves: Sequence[Move]) -> list[Any]:
    states: list[Any] = list(dict.fromkeys(itertools.chain(*moves)))
    try:
        return sorted(states)
    except TypeError:
        return sorted(states, key=str)


def checked_exact(exact: Any, moves: Sequence[Move]) -> list[Any]:
    absorbing = [state for state in sorted_states(moves) if all(state != move[0] for move in moves)]
    if wrong := [state for state in as_states(exact) if state not in absorbing]:
        raise ModelError(
            f"exact has {quoted(wrong[0])}, but the absorbing states are {listed(absorbing) or 'none'}"
        )
    return as_states(exact)


def checked_phases(phases: Any, moves: Sequence[Move]) -> dict[Hashable, int]:
    if phases is not None and not hasattr(phases, "items"):
        raise ModelError(f"phases must map states to their numbers of phases, not {phases!r:.60}")
    transient = [state for state in sorted_states(moves) if any(state == move[0] for move in moves)]
    counts = {}
    for state, count in () if phases is None else phases.items():
        if state not in transient:
            raise ModelError(
                f"phases has {quoted(state)}, but the states that can be left are {listed(transient)}"
            )
        counts[state] = _options.count(f"the phases of {quoted(state)}", count, most=MOST_VERTICES)
    return {state: count for state, count in counts.items() if count > 1}


def checked_cuts(epochs: Any, visits: Visits) -> Floats:
    cuts = np.atleast_1d(floats("epochs", () if epochs is None else epochs))
    if cuts.ndim != 1 or not (np.diff(cuts) > 0).all():
        raise ModelError(f"epochs must be increasing times, not {epochs!r:.60}")
    first, last = visits.times[visits.later - 1].min(), visits.times[visits.later].max()
    # The start of the first epoch may be listed too.
    cuts = cuts[1:] if len(cuts) and cuts[0] <= first and cuts[0] in (0, first) else cuts
    if len(outside := cuts[~((first < cuts) & (cuts < last))]):
        raise ModelError(
            f"epochs has the time {outside[0]:g}, but subjects are followed only from {first:g} to {last:g}"
        )
    return cuts


@dataclass(frozen=True)
class Model:
    moves: Sequence[Move]
    phases: Mapping[Hashable, int]
    cuts: Floats
    covariates: Sequence[Covariate]
    # The moves that a covariate acts on, if not all.
    acts_on: Mapping[Hashable, Sequence[Move]]

    def __post_init__(self) -> None:
        if len(self.vertices) > MOST_VERTICES:
            raise LimitError(
                f"the model has {len(self.vertices)} states and phases; the limit is {MOST_VERTICES}"
            )
        if (size := self.rate_count + len(self.effects)) > MOST_PARAMETERS:
            raise LimitError(f"the model has {size:,} parameters; the limit is {MOST_PARAMETERS:,}")

    @cached_property
    def states(self) -> list[Any]:
        return sorted_states(self.moves)

    @cached_property
    def vertices(self) -> list[tuple[Any, int]]:
        """Each as its state and its phase."""
        return [(state, phase) for state in self.states for phase in range(self.phases.get(state, 1))]

    @cached_property
    def state_of(self) -> Integers:
        """For each vertex, the place of its state in `states`."""
        return np.array([self.states.index(state) for state, _ in self.vertices])

    @cached_property
    def first_phases(self) -> Integers:
        """The vertex at which each state is entered."""
        return np.searchsorted(self.state_of, np.arange(len(self.states)))

    @cached_property
    def edges(self) -> Integers:
        """Rows of source and target: those of the moves in their order, and then those between phases."""
        number = self.vertices.index
        moves = [
            (number((source, phase)), number((target, 0)))
            for source, target in self.moves
            for phase in range(self.phases.get(source, 1))
        ]
        return np.array(
            moves + [(vertex - 1, vertex) for vertex, (_, phase) in enumerate(self.vertices) if phase]
        )

    @cached_property
    def edge_moves(self) -> list[Move]:
        """The states at the ends of each edge."""
        return [
            (self.vertices[source][0], self.vertices[target][0]) for source, target in self.edges.tolist()
        ]

    @property
    def rate_count(self) -> int:
        return len(self.edges) * (len(self.cuts) + 1)

    @cached_property
    def columns(self) -> list[tuple[Covariate, str]]:
        """Each column's covariate and label."""
        return [(covariate, label) for covariate in self.covariates for label in covariate.labels]

    @cached_property
    def effects(self) -> Integers:
        """Rows of edge and column."""
        pairs = [
            (edge, column)
            for column, (covariate, _) in enumerate(self.columns)
            for edge, move in enumerate(self.edge_moves)
            if covariate.name not in self.acts_on or move in self.acts_on[covariate.name]
        ]
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def edge_names(self) -> list[str]:
        def name(vertex: int, with_phase: bool) -> str:
            state, phase = self.vertices[vertex]
            return f"{state}[{phase + 1}]" if state in self.phases and with_phase else str(state)

        return [
            f"{name(source, True)} -> {name(target, move[0] == move[1])}"
            for (source, target), move in zip(self.edges.tolist(), self.edge_moves, strict=True)
        ]

    @property
    def names(self) -> list[str]:
        cuts = [f"{cut:.10g}" for cut in self.cuts]
        spans = [f", {start} to {end}" for start, end in itertools.pairwise(cuts)]
        epochs = [f", before {cuts[0]}", *spans, f", from {cuts[-1]}"] if cuts else [""]
        rates = [edge + epoch for epoch in epochs for edge in self.edge_names]
        return rates + [
            f"{self.edge_names[edge]}: {self.columns[column][1]}" for edge, column in self.effects.tolist()
        ]

    @property
    def mixing(self) -> Floats:
        """From the coordinates, which are of standardised columns, to log-rates at zero and effects."""
        mixing = np.eye(self.rate_count + len(self.effects))
        for place, (edge, column) in enumerate(self.effects.tolist(), self.rate_count):
            covariate = self.columns[column][0]
            mixing[place, place] = 1 / covariate.scale
            mixing[edge : self.rate_count : len(self.edges), place] = -covariate.centre / covariate.scale
        return mixing

    @cached_property
    def effect_places(self) -> Integers:
        """Where each effect is among those of all edges and columns."""
        return self.effects[:, 0] * len(self.columns) + self.effects[:, 1]

    def schedule(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        effects = np.zeros(len(self.edges) * len(self.columns))
        effects[self.effect_places] = point[self.rate_count :]
        return self.cuts, np.exp(point[: self.rate_count]), effects

    def matrices(self, point: Floats, starts: Floats, ends: Floats, columns: Floats) -> Floats:
        """The transition matrix between vertices for each start, end and row of `columns`."""
        from scipy.linalg import expm

        _, rates, effects = self.schedule(point)
        size, (sources, targets) = len(self.vertices), self.edges.T
        factors = np.exp(np.minimum(columns @ effects.reshape(len(self.edges), -1).T, 300))
        matrices = np.tile(np.eye(size), (len(starts), 1, 1))
        bounds = itertools.pairwise([-math.inf, *self.cuts, math.inf])
        for own, (opening, closing) in zip(rates.reshape(-1, len(self.edges)), bounds, strict=True):
            lengths = np.clip(ends, opening, closing) - np.clip(starts, opening, closing)
            if len(inside := np.flatnonzero(lengths > 0)):
                jumps, places = np.unique(
                    (own * factors * lengths[:, None])[inside], axis=0, return_inverse=True
                )
                if not jumps.max() < 1e15:
                    raise LimitError("with these covariates and this duration, a rate is too fast to follow")
                generators = np.zeros((len(jumps), size, size))
                generators[:, sources, targets] = jumps
                generators[:, range(size), range(size)] = -generators.sum(axis=2)
                matrices[inside] = matrices[inside] @ np.maximum(expm(generators), 0)[places.ravel()]
        normalised: Floats = matrices / matrices.sum(axis=2, keepdims=True)
        return normalised

    def graph(self) -> NativeGraph:
        """Its coefficients and its start are never read: rates come as a schedule."""
        sources, targets = np.ascontiguousarray(self.edges.T, dtype=np.uint32)
        return NativeGraph(
            sources, targets, (1, np.ones(len(sources)), None), np.zeros(len(self.vertices)), 0
        )

    def layout(
        self, visits: Visits, allowed: list[list[Any]], exact: Sequence[Any], design: Floats
    ) -> Layout:
        """`allowed` has the states of each of `visits.cells`. A subject starts in a state's first phase."""
        sets = [
            Seen(
                [
                    vertex
                    for vertex, (state, phase) in enumerate(self.vertices)
                    if state in states and not (first and phase)
                ],
                states[0] in exact,
            )
            for first in (False, True)
            for states in allowed
        ]
        seen = visits.codes.copy()
        seen[visits.offsets[:-1]] += len(allowed)
        return Layout(visits.offsets, visits.times, seen, sets, design if self.columns else None)
