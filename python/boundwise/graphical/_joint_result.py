"""The results of `joint` and `factor_marginals`."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise._extras import require
from boundwise._results import Result, html_table, plain
from boundwise._text import for_terminal
from boundwise.graphical import _probability

Array = NDArray[np.float64]
Tables = tuple[Array | None, ...]


class BoundedFloat(float):
    """An estimate that can be used as a number, and that has `estimate`, `lower`, `upper` and `exact`."""

    lower: float
    upper: float
    exact: bool

    def __new__(cls, estimate: float, lower: float, upper: float, exact: bool) -> "BoundedFloat":
        number = super().__new__(cls, estimate)
        number.lower, number.upper, number.exact = lower, upper, exact
        return number

    @property
    def estimate(self) -> float:
        return float(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), self.lower, self.upper, self.exact)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Joint(Result):
    """Bounds on the joint distribution of some variables, given the evidence.

    Attributes:
        variables: The variable of each axis of the arrays.
        states: The names of the states along each axis.
        lower: The lower end of each entry's interval.
        upper: The upper ends. All intervals hold together with probability at least `confidence`.
        estimate: The best guess: a distribution inside the intervals.
        certain: A pair (lower, upper) that always holds.
        exact: Whether the distribution is known up to rounding.
        stopped: As for a `Marginal`.
        seed: The seed that was used, also when none was given.
        trace: A record array of `seconds` and the `width` of the widest interval.
    """

    variables: tuple[Hashable, ...]
    states: tuple[tuple[str, ...] | tuple[int, ...], ...] = dataclasses.field(repr=False)
    lower: Array
    upper: Array
    estimate: Array
    certain: tuple[Array, Array] = dataclasses.field(repr=False)
    confidence: float = dataclasses.field(repr=False)
    exact: bool
    seconds: float = dataclasses.field(repr=False)
    stopped: str
    seed: int = dataclasses.field(repr=False)
    trace: np.recarray[Any, Any] = dataclasses.field(repr=False)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each joint state, and `estimate`, `lower` and `upper`."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        index = pandas.MultiIndex.from_product(self.states, names=self.variables) if self.states else None
        return pandas.DataFrame(
            {name: getattr(self, name).ravel() for name in ("estimate", "lower", "upper")}, index
        )

    def _repr_html_(self) -> str:
        cells = zip(
            itertools.product(*self.states), self.estimate.flat, self.lower.flat, self.upper.flat, strict=True
        )
        rows = (
            (*map(for_terminal, states), _probability.nearest(estimate), *_probability.ends(lower, upper))
            for states, estimate, lower, upper in cells
        )
        caption = f"Joint distribution: {'exact' if self.exact else 'bounds'}"
        return html_table(caption, rows, (*map(str, self.variables), "estimate", "lower", "upper"))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FactorMarginals(Result):
    """The distribution of each factor's variables: the gradient of ln Z in the logarithms of its table.

    `estimate`, `lower` and `upper` are tuples with an array for each of `model.factors`, in the shape of its
    table. A gate whose table would have more than 4,096 entries has None. The bounds of one factor hold
    together with probability at least `confidence`, and `certain` has (lower, upper) that always hold.

    Attributes:
        log_partition: ln Z under the evidence. It is a float, which also has `lower`, `upper` and `exact`.
        exact: Whether the marginals and ln Z are all known up to rounding.
        stopped: As for a `Marginal`.
        seed: The seed that was used, also when none was given.
        trace: A record array of `seconds` and the `width` of the widest interval.
    """

    log_partition: BoundedFloat
    confidence: float = dataclasses.field(repr=False)
    exact: bool
    seconds: float
    stopped: str
    seed: int = dataclasses.field(repr=False)
    trace: np.recarray[Any, Any] = dataclasses.field(repr=False)
    # Estimate, lower, upper, certain lower and certain upper, each with all tables one after another.
    _flat: tuple[Array, ...]
    # The number of axes of each table, or -1 if there is none, and the lengths of all axes.
    _shapes: tuple[NDArray[np.int32], NDArray[np.int32]]

    @functools.cached_property
    def estimate(self) -> Tables:
        return self._cut(self._flat[0])

    @functools.cached_property
    def lower(self) -> Tables:
        return self._cut(self._flat[1])

    @functools.cached_property
    def upper(self) -> Tables:
        return self._cut(self._flat[2])

    @functools.cached_property
    def certain(self) -> tuple[Tables, Tables]:
        return self._cut(self._flat[3]), self._cut(self._flat[4])

    def _cut(self, flat: Array) -> Tables:
        counts, lengths = (each.tolist() for each in self._shapes)
        tables: list[Array | None] = []
        axis = start = 0
        for count in counts:
            if count < 0:
                tables.append(None)
                continue
            shape = lengths[axis : axis + count]
            end = start + math.prod(shape)
            tables.append(flat[start:end].reshape(shape))
            axis, start = axis + count, end
        return tuple(tables)

    def to_frame(self) -> Any:
        """A pandas DataFrame of `estimate`, `lower` and `upper`, indexed by the factor and the flat entry."""
        pandas = require("pandas", extra="pandas", purpose="to_frame()")
        sizes = np.array([0 if table is None else table.size for table in self.estimate], np.int64)
        factors = np.repeat(np.arange(len(sizes)), sizes)
        entries = np.arange(len(factors)) - (np.cumsum(sizes) - sizes)[factors]
        index = pandas.MultiIndex.from_arrays([factors, entries], names=["factor", "entry"])
        return pandas.DataFrame(dict(zip(("estimate", "lower", "upper"), self._flat[:3], strict=True)), index)

    def to_dict(self) -> dict[str, Any]:
        """The fields and the arrays as strict JSON data."""
        tables = {name: plain(getattr(self, name)) for name in ("estimate", "lower", "upper", "certain")}
        log = self.log_partition
        ends = {
            "log_partition": float(log),
            "log_partition_lower": log.lower,
            "log_partition_upper": log.upper,
        }
        data: dict[str, Any] = tables | super().to_dict() | plain(ends)
        return data
