"""Puts the entries of a labelled container, such as a pandas or xarray object, in the model's order.

Labels win over positions. They are names if they can be, and otherwise indices. Labels that are neither
are never passed over in silence.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import BoundwiseError, ModelError
from boundwise.graphical._names import StateNames, as_index


class Axis(NamedTuple):
    """One axis of a container. It `is_default` if the container numbered it because it had no labels."""

    name: Hashable
    labels: list[Any]
    is_default: bool


class Variable(NamedTuple):
    name: Hashable
    states: Sequence[str] | None
    cardinality: int


def axes_of(container: Any) -> list[Axis]:
    """The axes of a pandas or xarray object, and none for anything else."""
    if hasattr(container, "dims") and hasattr(container, "get_index"):
        indexes = [(name, container.get_index(name)) for name in container.dims]
    else:
        indexes = [(index.name, index) for index in getattr(container, "axes", ())]
    return [
        Axis(name, list(index), type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1))
        for name, index in indexes
    ]


def aligned(
    owner: str, values: NDArray[np.float64], container: Any, scope: Sequence[Variable]
) -> NDArray[np.float64]:
    """The `values` of a container, with its axes in the order of `scope` and each in that of its states."""
    axes = axes_of(container)
    if len(axes) != len(scope):
        return values
    turn = _axis_order(axes, scope)
    values, axes = values.transpose(turn), [axes[axis] for axis in turn]
    if values.shape == tuple(variable.cardinality for variable in scope):
        for place, (axis, variable) in enumerate(zip(axes, scope, strict=True)):
            about = f"the axis for {quoted(variable.name)} in {owner}"
            positions = order(about, "states", axis, variable.states, variable.cardinality, ModelError)
            values = values if positions is None else values.take(positions, place)
    return values


def _axis_order(axes: Sequence[Axis], scope: Sequence[Variable]) -> list[int]:
    """Which axis is each variable's: the one with its name, or else the only one with its states."""
    names = [None if axis.name is None else str(axis.name) for axis in axes]
    wanted = [str(variable.name) for variable in scope]
    if len(set(wanted)) == len(wanted) and set(names) == set(wanted):
        return [names.index(name) for name in wanted]
    if len(axes) == 2 and wanted[0] != wanted[1]:

        def fits(axis: int, variable: int) -> bool:
            labels, states = axes[axis].labels, scope[variable].states or ()
            by_states = not axes[axis].is_default and set(map(str, labels)) == set(states)
            return names[axis] == wanted[variable] or (by_states and names[axis] not in wanted)

        if (fits(0, 1) or fits(1, 0)) and not (fits(0, 0) or fits(1, 1)):
            return [1, 0]
    return list(range(len(axes)))


def order(
    owner: str,
    noun: str,
    axis: Axis,
    names: Sequence[str] | None,
    count: int,
    error: type[BoundwiseError],
    *,
    or_by_position: bool = True,
) -> list[int] | None:
    """Where on an axis of length `count` each of the `names` lies, or None if each is in its own place.

    Labels that say nothing of the order give a warning if `or_by_position`, and otherwise an error.
    """
    in_place, labels = list(range(count)), axis.labels
    find = StateNames(names or ()).find
    by_name = [find(label) if names else None for label in labels]
    by_index = [
        int(label) if isinstance(label, bool | np.bool_) and names is None else as_index(label, count)
        for label in labels
    ]
    mixed = [index if name is None else name for name, index in zip(by_name, by_index, strict=True)]
    readings = [reading for reading in (by_name, by_index, mixed) if set(reading) == set(in_place)]
    are_text = all(isinstance(label, str) for label in labels)
    if readings[:2] == [by_name, by_index] and by_name != by_index and not are_text:
        taken = "positions, and not as names" if axis.is_default else "names, and not as indices"
        warn(f"the labels {listed(labels)} of {owner} are taken as {taken}; to be plain, give names as text")
    if axis.is_default:
        return None
    if readings:
        chosen = readings[0]
        if any(name not in (None, index) for name, index in zip(by_name, chosen, strict=True)):
            warn(f"the labels {listed(labels)} of {owner} are taken as indices, since not all are names")
        return None if chosen == in_place else sorted(in_place, key=lambda place: chosen[place] or 0)
    valid = f"the {noun} are {listed(names)}" if names else f"the {noun} have no names, only indices from 0"
    problem = f"{owner} has the labels {listed(labels)}, but {valid}"
    if not or_by_position or any(name not in (None, place) for place, name in enumerate(by_name)):
        raise error(problem)
    warn(f"{problem}; its entries are taken in the order in which they stand")
    return None
