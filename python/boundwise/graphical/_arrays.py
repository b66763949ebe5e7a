"""Checks and converts the arguments of `Model`. Factors that are already plain never come here."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options
from boundwise._native.model import MOST_ENTRIES, MOST_VARIABLES
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import LimitError, ModelError
from boundwise.graphical import _entries, _gate_codes, _labels
from boundwise.graphical._names import as_index, choices, is_integer


def as_list(what: str, values: Any) -> list[Any]:
    """The items of an ordered collection."""
    unordered = isinstance(values, str | bytes | Mapping | set | frozenset)
    if unordered or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        raise ModelError(f"{what} must be a list, not {type(values).__name__}")
    if hasattr(values, "__len__") and len(values) > MOST_VARIABLES:  # type: ignore[arg-type]
        raise LimitError(f"{what} has more items than the limit of {MOST_VARIABLES}")
    if np.ma.is_masked(values):
        raise ModelError(f"{what} must not have masked items")
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def by_variable(what: str, values: Any, variables: Sequence[str] | None) -> list[Any]:
    """One item for each variable. A pandas Series whose labels are the variables' names goes by them."""
    items, axes = as_list(what, values), _labels.axes_of(values)
    if len(axes) == 1 and variables is not None and len(variables) == len(items):
        order = _labels.order(what, "variables", axes[0], variables, len(items), ModelError)
        return items if order is None else [items[position] for position in order]
    return items


def as_cardinalities(values: Iterable[object]) -> list[int]:
    return [
        states
        if type(states) is int and 0 < states < MOST_ENTRIES
        else _options.count(f"the number of states of variable {variable}", states)
        for variable, states in enumerate(values)
    ]


def as_names(what: str, values: object) -> list[str]:
    names = [str(name) for name in as_list(what, values)]
    try:
        "".join(names).encode()
    except UnicodeEncodeError:
        raise ModelError(f"{what} must be valid Unicode text") from None
    return names


def warning_of_numbered_scopes(factors: Iterable[Any], variables: Sequence[object]) -> Iterable[Any]:
    """`factors`, with a warning if a scope has an integer that was also given as another variable's name."""
    renumbered = {name for index, name in enumerate(variables) if is_integer(name) and name != index}

    def checked() -> Iterator[Any]:
        for index, factor in enumerate(factors):
            if renumbered and isinstance(factor, tuple | list) and len(factor) == 2:
                factor = as_list(f"the scope of factor {index}", factor[0]), factor[1]
                for key in factor[0]:
                    if is_integer(key) and key in renumbered and 0 <= key < len(variables):
                        warn(
                            f"{key} in the scope of factor {index} is taken as an index, and so as "
                            f'{quoted(str(variables[key]))}; write "{key}" for the variable of that name'
                        )
                        renumbered.clear()
            yield factor

    return checked() if renumbered else factors


def as_flag(what: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def as_pairwise(
    unary: Any, edges: Any, tables: Any
) -> tuple[NDArray[np.float64], NDArray[np.uint32], NDArray[np.float64]]:
    """The arguments of `Model.pairwise` as C-ordered arrays. A table for all edges comes as a list of one."""
    singles = _entries.as_floats("unary", unary, ModelError)
    if singles.ndim != 2 or not singles.shape[1]:
        raise ModelError(f"unary has shape {singles.shape}; it needs (variables, states)")
    count, states = singles.shape
    ends = _as_edges(edges, count)
    pairs = _entries.as_floats("tables", tables, ModelError)
    if pairs.shape not in ((states, states), (len(ends), states, states)) and (len(ends) or pairs.size):
        needed = f"{(len(ends), states, states)}, or {(states, states)} for one table on all edges"
        raise ModelError(f"tables has shape {pairs.shape}; it needs {needed}")
    if len(axes := _labels.axes_of(unary)) == 2:
        order = _labels.order("the index of unary", "variables", axes[0], None, count, ModelError)
        singles = singles if order is None else singles[order]
        order = _labels.order("each row of unary", "states", axes[1], None, states, ModelError)
        singles = singles if order is None else singles[:, order]
    if pairs.ndim == 2:
        pairs = _labels.aligned("tables", pairs, tables, [_labels.Variable("each end", None, states)] * 2)
    singles, pairs = (np.require(each, np.float64, ["C", "A"]) for each in (singles, pairs))
    return singles, ends, pairs.reshape(-1, states, states)


def _as_edges(edges: Any, count: int) -> NDArray[np.uint32]:
    is_whole = type(edges) is np.ndarray and edges.dtype.kind in "iu"
    ends = (
        edges if is_whole else _entries.as_floats("edges", edges, ModelError, "pairs of variables' indices")
    )
    ends = ends if ends.size else np.empty((0, 2), int)
    if ends.ndim != 2 or ends.shape[1] != 2:
        raise ModelError(f"edges has shape {ends.shape}; it needs (edges, 2)")
    is_valid = (ends >= 0) & (ends < count) & (is_whole or ends == np.floor(ends))
    if not is_valid.all():
        edge, end = np.argwhere(~is_valid)[0]
        valid = f"unary has {count} variables, numbered from 0"
        raise ModelError(f"edge {edge} names variable {ends[edge, end]:.15g}; {valid}")
    if len(loops := np.flatnonzero(ends[:, 0] == ends[:, 1])):
        raise ModelError(f"edge {loops[0]} joins variable {int(ends[loops[0], 0])} to itself")
    return np.require(ends, np.uint32, ["C", "A"])


class FactorConverter:
    """Makes any factor plain: a list of indices, a C-ordered float64 array, and the code of its kind."""

    def __init__(
        self,
        cardinalities: Sequence[int],
        variables: Sequence[str] | None,
        states: Sequence[Sequence[str]] | None,
    ) -> None:
        self._states = states
        self._cardinalities = cardinalities
        self._variables = variables
        self._indices = {name: index for index, name in enumerate(variables or ())}

    def __call__(self, index: int, factor: Any) -> tuple[list[int], NDArray[np.float64], int]:
        try:
            keys, table = factor
        except (TypeError, ValueError):
            raise ModelError(f"factor {index} must be a pair (scope, array)") from None
        scope = [self._variable(index, key) for key in as_list(f"the scope of factor {index}", keys)]
        if _gate_codes.is_gate(f"factor {index}", table):
            code, numbers = _gate_codes.encode(f"factor {index}", table, [*map(self._axis, scope)])
            return scope, numbers, code
        shape = tuple(self._cardinalities[variable] for variable in scope)
        if (size := math.prod(shape)) > MOST_ENTRIES:
            raise LimitError(f"factor {index} has {size} entries, past the limit of {MOST_ENTRIES}")
        owner = f"the table of factor {index}"
        values = _entries.as_floats(owner, table, ModelError)
        if _labels.axes_of(table):
            values = _labels.aligned(owner, values, table, [self._axis(variable) for variable in scope])
        if values.shape != shape:
            raise ModelError(f"{owner} has shape {values.shape}; its scope needs {shape}")
        return scope, np.require(values, np.float64, ["C", "A"]), _gate_codes.TABLE

    def _axis(self, variable: int) -> _labels.Variable:
        count = self._cardinalities[variable]
        # A wrong number of names is refused once all tables are read.
        named = self._states is not None and len(self._states) == len(self._cardinalities)
        states = self._states[variable] if named and self._states else None
        name = variable if self._variables is None else self._variables[variable]
        return _labels.Variable(name, states if states and len(states) == count else None, count)

    def _variable(self, factor: int, key: object) -> int:
        count = len(self._cardinalities)
        variable = self._indices.get(key) if isinstance(key, str) else as_index(key, count)
        if variable is None:
            valid = choices("variables", key, self._variables, count)
            raise ModelError(f"factor {factor} names variable {quoted(key)}; the model's {valid}")
        return variable
