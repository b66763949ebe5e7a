"""Takes apart the models of pgmpy and pyAgrum, without importing either.

Axes and states are matched by name, never by position. Conditional tables are normalised as in a file.
Noisy and logical nodes become gates.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boundwise._native.model import MOST_ENTRIES
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import LimitError, ModelError
from boundwise.gates import Gate
from boundwise.graphical._entries import as_floats
from boundwise.graphical._peer_gates import find_gate

# A scope, with an array or a gate.
Factor = tuple[list[int], Any]

_ROUNDING = 1e-3


class Parts(NamedTuple):
    variables: list[str]
    states: list[list[str]]
    factors: list[Factor]


def _kinds(model: object, package: str) -> set[str]:
    """The names of a library's classes that `model` is an instance of."""
    return {kind.__name__ for kind in type(model).__mro__ if kind.__module__.lower().startswith(package)}


def from_pgmpy(model: Any) -> Parts:
    kinds = _kinds(model, "pgmpy")
    directed = bool(kinds & {"DiscreteBayesianNetwork", "BayesianNetwork"})
    if not directed and not kinds & {"DiscreteMarkovNetwork", "MarkovNetwork", "FactorGraph", "ClusterGraph"}:
        raise ModelError(f"expected a discrete network or factor graph of pgmpy, not {type(model).__name__}")
    tables = model.cpds if directed else model.factors
    states: dict[Hashable, list[Hashable]] = {}
    for table in tables:
        if not hasattr(table, "state_names"):
            raise ModelError(f"a {type(table).__name__} is not supported; only discrete tables are")
        for variable in table.variables[: 1 if directed else None]:
            states.setdefault(variable, list(table.state_names[variable]))
    nodes = list(states if kinds & {"FactorGraph", "ClusterGraph"} else model.nodes())
    if lacking := [node for node in nodes if node not in states]:
        raise ModelError(f"the pgmpy model has no table for {listed(lacking)}")
    if set(nodes) == set(range(len(nodes))):
        nodes.sort()  # An integer is an index to us, so it must stay the same variable.
    indices = {node: index for index, node in enumerate(nodes)}
    factors = []
    for table in tables:
        values = as_floats(f"the table of {listed(table.variables)}", table.values, ModelError)
        for axis, variable in enumerate(table.variables):
            if (order := _state_order(variable, table, states.get(variable))) != sorted(order):
                values = values.take(order, axis)
        factors.append(([indices[variable] for variable in table.variables], values))
    parts = Parts(list(map(str, nodes)), [list(map(str, states[node])) for node in nodes], factors)
    if not directed:
        return parts
    for table in tables:
        if set(table.variables[1:]) != set(model.predecessors(table.variable)):
            raise ModelError(f"the table of {quoted(table.variable)} does not have the parents of its node")
    child_last: list[Factor] = [
        ([*scope[1:], scope[0]], np.moveaxis(values, 0, -1)) for scope, values in factors
    ]
    for index, (table, (scope, values)) in enumerate(zip(tables, child_last, strict=True)):
        if "NoisyORCPD" in _kinds(table, "pgmpy"):
            gate = find_gate(lambda states, rows=values: rows[tuple(states)], values.shape)  # type: ignore[misc]
            child_last[index] = scope, gate or values
    return _normalised(parts._replace(factors=sorted(child_last, key=lambda factor: factor[0][-1])))


def _state_order(variable: Hashable, table: Any, states: list[Hashable] | None) -> list[int]:
    """Where a pgmpy table has each of a variable's states."""
    if states is None:
        raise ModelError(f"a table names {quoted(variable)}, which is not in the pgmpy model")
    own = list(table.state_names[variable])
    positions = {state: position for position, state in enumerate(own)}
    if positions.keys() == set(states) and len(own) == len(states):
        return [positions[state] for state in states]
    # A table made without names numbers its states.
    if len(own) == len(states) and list(range(len(own))) in (own, states):
        return list(range(len(own)))
    raise ModelError(f"{quoted(variable)} has the states {listed(states)}, but also {listed(own)}")


def from_pyagrum(model: Any) -> Parts:
    kinds = _kinds(model, "pyagrum")
    directed = "IBayesNet" in kinds
    if not directed and not kinds & {"MarkovRandomField", "MarkovNet"}:
        raise ModelError(f"expected a BayesNet or MarkovRandomField of pyAgrum, not {type(model).__name__}")
    nodes = sorted(model.nodes())
    variables = [model.variable(node) for node in nodes]
    indices = {variable.name(): index for index, variable in enumerate(variables)}
    tables = map(model.cpt, nodes) if directed else map(model.factor, model.factors())
    # pyAgrum lists the fastest axis first, and that is the child.
    factors = [([indices[name] for name in reversed(table.names)], _entries_of(table)) for table in tables]
    parts = Parts(list(indices), [list(variable.labels()) for variable in variables], factors)
    return _normalised(parts) if directed else parts


def _entries_of(table: Any) -> NDArray[np.float64] | Gate:
    size, parents = math.prod(table.shape), table.names[:0:-1]

    def row(states: Sequence[int]) -> NDArray[np.float64]:
        return np.asarray(table[dict(zip(parents, states, strict=True))], dtype=np.float64)

    # pyAgrum does not tell a node's kind, but one that it computes takes less memory than its table would.
    is_computed = hasattr(table, "memoryFootprint") and table.memoryFootprint() < 8 * size
    if is_computed and (gate := find_gate(row, table.shape[::-1])):
        return gate
    if size > MOST_ENTRIES:
        owner = f"the table of {quoted(table.names[0])}"
        raise LimitError(f"{owner} has {size} entries, past the limit of {MOST_ENTRIES}")
    # `toarray()` gives uninitialised memory for a table that pyAgrum computes and does not store, such as
    # a noisy-OR, an AND or a logit. Indexing computes those, and gives a view of the others.
    return np.asarray(table[{}], dtype=np.float64).reshape(table.shape[::-1])


def _normalised(parts: Parts) -> Parts:
    factors: list[Factor] = []
    off = []
    for scope, values in parts.factors:
        if isinstance(values, Gate):
            factors.append((scope, values))
            continue
        sums = values.sum(axis=-1, keepdims=True)
        if np.any(abs(sums - 1) > _ROUNDING):
            off.append(parts.variables[scope[-1]])
        # Entries that are not valid are left for `Model` to refuse.
        factors.append((scope, values / np.where((sums > 0) & np.isfinite(sums), sums, 1)))
    if off:
        warn(f"rows of {listed(off)} do not sum to one; all but rows of zeros are normalised")
    return parts._replace(factors=factors)
