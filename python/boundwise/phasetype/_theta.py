"""The three forms of theta (a vector, `Piecewise`, a function of time), and their checked tables."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from boundwise._results import plain
from boundwise.errors import ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, floats
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._table import Pieces, Table
from boundwise.phasetype._tabulation import Tabulation


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Piecewise:
    """A theta that is constant within epochs: `values[i]` holds from `times[i]` until `times[i + 1]`.

    `times` starts at 0 and increases, and the last epoch never ends. Call it with a time to get theta.
    If the rows of `values` are mappings, or it is a data frame, a graph finds theta's entries by name.
    """

    times: Floats
    values: Floats
    # The labels of the columns of `values`, if they had any.
    _columns: tuple[Hashable, ...] | None = None

    def __init__(self, times: ArrayLike, values: Any) -> None:
        if hasattr(values, "iloc"):
            times, values = _labels.aligned({"times": times, "values": values}).values()
        columns, values = _labels.columns_of("values", values)
        object.__setattr__(self, "_columns", columns)
        starts, rows = floats("times", times), floats("values", values)
        if starts.ndim != 1 or not len(starts) or starts[0] != 0:
            raise ModelError(f"times must list the start of each epoch, beginning with 0, not {times!r:.80}")
        if not ((starts[1:] > starts[:-1]).all() and math.isfinite(starts[-1])):
            raise ModelError(f"times must be finite and increase, unlike {starts.tolist()!r:.80}")
        if rows.ndim not in (1, 2) or len(rows) != len(starts):
            raise ModelError(
                f"values must have a theta for each of {len(starts)} epochs, not shape {rows.shape}"
            )
        for name, array in (("times", starts), ("values", rows.reshape(len(starts), -1))):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __call__(self, time: float | Floats) -> Floats:
        if np.ndim(time):
            return self.values[np.maximum(np.searchsorted(self.times, time, side="right") - 1, 0)]
        theta: Floats = self.values[max(bisect.bisect_right(self.times, float(time)) - 1, 0)]
        return theta

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Piecewise) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Piecewise({self.times.tolist()}, {self._rows()})"

    def to_dict(self) -> dict[str, Any]:
        return {"times": plain(self.times), "values": plain(self.values)} | (
            {} if self._columns is None else {"names": plain(self._columns)}
        )

    def _rows(self) -> list[Any]:
        rows: list[Any] = self.values.tolist()
        return rows if self._columns is None else [dict(zip(self._columns, row, strict=True)) for row in rows]

    @classmethod
    def _of(cls, times: Floats, values: Floats) -> Piecewise:
        """From arrays that are known to be valid."""
        theta = cls.__new__(cls)
        vars(theta).update(times=times, values=values)
        return theta


Theta: TypeAlias = ArrayLike | Mapping[Any, float] | Piecewise | Callable[[float], Any]

_FROM_ZERO = np.zeros(1)


def as_function(structure: Structure, theta: Theta, name: str = "theta") -> Callable[[float], Any]:
    """A vector becomes a `Piecewise` of one epoch, and a `Piecewise` has its entries in the graph's order."""
    if isinstance(theta, Piecewise) and theta._columns is not None:
        places = _labels.theta_order(name, theta._columns, structure.theta_names)
        return Piecewise._of(theta.times, theta.values.take(places, axis=1))
    if callable(theta):
        return theta
    vector = floats(name, _labels.as_theta(name, theta, structure.theta_names))
    if vector.ndim > 1:
        raise ModelError(f"{name} must be a vector, not of shape {vector.shape}; for epochs use Piecewise")
    return Piecewise._of(_FROM_ZERO, vector.reshape(1, -1))


def constant(structure: Structure, theta: Theta, name: str) -> Pieces:
    if callable(theta):
        raise ModelError(f"{name} must be a vector: it cannot change over time")
    return next(iter(tabulate(structure, theta, name=name)))


def tabulate(
    structure: Structure,
    theta: Theta,
    *,
    name: str = "theta",
    until: float = math.inf,
    nudged: Sequence[Theta] = (),
    nudge: float = 1.0,
) -> Table:
    """The table of `theta`, which is not read past `until`.

    For a gradient, `nudged` has theta a `nudge` ahead and a `nudge` behind, in each direction in turn. All
    are tabulated on one grid, so a jump that moves gives a narrow piece with a large difference quotient.
    """
    functions = [as_function(structure, each, name) for each in (theta, *nudged)]

    def with_slopes(pieces: Pieces) -> Pieces:
        if not nudged:
            return pieces
        bounds, coefficients = pieces
        parts = coefficients.reshape(len(coefficients), len(functions), structure.width, -1)
        columns = np.concatenate([parts[:, :1], (parts[:, 1::2] - parts[:, 2::2]) / (2 * nudge)], axis=1)
        return bounds, np.ascontiguousarray(columns.reshape(len(parts), -1, parts.shape[-1]))

    epochs = [function for function in functions if isinstance(function, Piecewise)]
    if len(epochs) < len(functions):
        return Table(map(with_slopes, Tabulation(structure, functions, name).segments(until)))
    if wrong := {each.values.shape[1] for each in epochs} - {structure.width}:
        raise ModelError(
            f"{name} has {wrong.pop()} entries, but each edge has {structure.width} coefficients"
        )
    times, values = epochs[0].times, epochs[0].values
    if fault := structure.fault(name, times if len(times) > 1 else None, values):
        raise fault[1]
    if nudged:
        times = np.unique(np.concatenate([each.times for each in epochs]))
        values = np.hstack(
            [each.values[np.searchsorted(each.times, times, side="right") - 1] for each in epochs]
        )
    return Table(iter([with_slopes((np.append(times, math.inf), values[:, :, None]))]))
