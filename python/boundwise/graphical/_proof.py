"""The engine's proof tree with names put in. That is done on first use, or when it is pickled."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

from boundwise.graphical._evidence import Finding

_MOST_INPUTS = 8


class Names(Protocol):
    """What the engine's numbers stand for."""

    findings: dict[int, Finding]

    def name(self, variable: int) -> Hashable: ...

    def states(self, variable: int) -> tuple[str, ...] | tuple[int, ...]: ...

    def scope(self, factor: int) -> tuple[Sequence[int], bool]:
        """A factor's variables, and whether it is the conditional table of the last."""

    def gate(self, factor: int) -> str | None:
        """The name of a factor's kind of gate, unless it is a table."""


class Node(NamedTuple):
    """One message on its way to the query. The fields are described in `Explanation.to_dict`."""

    parent: int | None
    kind: str
    label: str
    variable: Hashable
    states: tuple[str, ...] | tuple[int, ...]
    lower: list[float] | None
    upper: list[float] | None
    cutset: list[Hashable]
    open: bool
    factor: int | None
    scope: list[Hashable]
    extremes: int
    relaxed: bool


class ProofSource(Protocol):
    def nodes(self) -> tuple[list[Any], int]:
        """The engine's rows for the nodes, and how many were left out."""


class Proof:
    def __init__(self, native: ProofSource, names: Names) -> None:
        self._native = native
        self._names = names

    @functools.cached_property
    def named(self) -> tuple[list[Node], int]:
        """The nodes, each after its parent, and how many were left out."""
        name, states = functools.cache(self._names.name), functools.cache(self._names.states)
        rows, omitted = self._native.nodes()
        nodes = []
        for parent, variable, kind, factor, is_open, bounds, cutset, extremes, relaxed in rows:
            scope: Sequence[int] = []
            label = str(name(variable))
            if factor is not None:
                scope, is_conditional = self._names.scope(factor)
                label = self._label(scope, is_conditional, self._names.gate(factor))
            elif kind == "likelihood":
                scope, label = [variable], f"likelihood of {label}"
            lower, upper = bounds or (None, None)
            about = (parent, kind, label, name(variable), states(variable))
            message = (lower, upper, [*map(name, cutset)], is_open and kind == "variable")
            nodes.append(Node(*about, *message, factor, [*map(name, scope)], extremes, relaxed))
        return nodes, omitted

    def _label(self, scope: Sequence[int], is_conditional: bool, gate: str | None) -> str:
        names, words = self._names, []
        for variable in scope:
            state = names.findings.get(variable)
            observed = f"={names.states(variable)[state]}" if isinstance(state, int) else ""
            words.append(f"{names.name(variable)}{observed}")
        if gate is not None:
            inputs = words if gate == "Clause" else words[:-1]
            more = [f"and {len(inputs) - _MOST_INPUTS:,} more"] * (len(inputs) > _MOST_INPUTS)
            call = f"{gate}({', '.join([*inputs[:_MOST_INPUTS], *more])})"
            return call if gate == "Clause" else f"{words[-1]} <- {call}"
        if not is_conditional:
            return f"f({', '.join(words)})"
        *parents, child = words
        return f"P({child} | {', '.join(parents)})" if parents else f"P({child})"

    def __getstate__(self) -> dict[str, Any]:
        return {"named": self.named}
