"""Turns Python functions of time into polynomial pieces, with their jumps found to the last bit.

Time is covered by segments that double in length. Each is probed on an even grid, so a feature that
lasts longer than 1/256 of the time at which it starts is seen. A piece is accepted if it matches its
nodes and probes to a relative 1e-10, or if what it misses amounts to next to no jumps of the chain.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np

from boundwise.errors import LimitError, ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, floats, is_masked
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._table import Pieces, merged

_PROBES = 256
_TERMS = 13
_TOLERANCE = 1e-10
_SINGLE_PRECISION_TOLERANCE = 1e-5
# Expected jumps that a piece may misplace: outright, and as a fraction of those before it.
_STRAY_JUMPS = 1e-14
_STRAY_FRACTION = 1e-12
_MOST_PIECES = 20_000
# What is not absorbed by this time never is.
_END_OF_TIME = 2.0**64
_NODES = (1 - np.cos(np.linspace(0, math.pi, _TERMS))) / 2
_ORDERS = np.arange(_TERMS)
# Values of these types have no labels and no mask.
_PLAIN = {tuple, np.ndarray, float, int, np.float64, np.float32}


def _chebyshev(places: Floats) -> Floats:
    """The Chebyshev polynomials of the interval from 0 to 1, a row for each place."""
    return np.cos(np.arccos(2 * places - 1)[:, None] * _ORDERS)


@functools.cache
def _transforms() -> tuple[Floats, Floats]:
    """The matrices from values at the nodes to Chebyshev coefficients, and from those to powers."""
    to_powers = np.zeros((_TERMS, _TERMS))
    to_powers[0, 0], to_powers[:2, 1] = 1, (-1, 2)
    for order in range(2, _TERMS):
        previous = to_powers[:, order - 1]
        to_powers[:, order] = 4 * np.roll(previous, 1) - 2 * previous - to_powers[:, order - 2]
    return np.linalg.inv(_chebyshev(_NODES)).astype(np.float64), to_powers


class Tabulation:
    """The columns are those of each function in turn. Only the first function's rates are checked."""

    def __init__(self, structure: Structure, functions: Sequence[Callable[[float], Any]], name: str) -> None:
        self._structure = structure
        self._functions = functions
        self._name = name
        self._weights = np.tile(structure.largest_coefficients, len(functions))
        self._jumps_so_far = np.zeros(len(self._weights))
        self._tolerance = _TOLERANCE
        self._pieces = 0

    def segments(self, until: float) -> Iterator[Pieces]:
        """A segment with an invalid theta is cut short, and only asking for more raises the error."""
        limit = math.nextafter(max(until, 1e-100), math.inf)
        start, end = 0.0, self._first_end(limit)
        while start < min(limit, _END_OF_TIME):
            times = self._times(start, end, np.arange(_PROBES + 1) / _PROBES)
            values = self._evaluate(times)
            fault = self._fault(times, values)
            if fault is not None:
                if fault[0] < 2:
                    raise fault[1]
                times, values = times[: fault[0]], values[: fault[0]]
                end = math.nextafter(times[-1], math.inf)
            yield self._segment(start, end, times, values)
            if fault is not None:
                raise fault[1]
            start, end = end, min(2 * end, limit)
        if start < limit:
            yield np.array([start, math.inf]), np.zeros((1, len(self._weights), _TERMS))

    def _first_end(self, limit: float) -> float:
        """A time, at most 1, by which the chain has made no more than a few jumps."""
        end = 2.0**-40
        while end < min(1.0, limit):
            theta = self._evaluate(np.array([end]))[0]
            if not end * (np.abs(theta) * self._weights).max() < 1:
                break
            end *= 4
        return min(end, limit)

    @staticmethod
    def _times(start: float, end: float, places: Floats) -> Floats:
        # Time zero is avoided, where a hazard such as Weibull's may be infinite.
        return np.clip(start + (end - start) * places, 1e-14 * end, math.nextafter(end, 0))

    def _evaluate(self, times: Floats) -> Floats:
        moments = times.tolist()
        with np.errstate(over="ignore"):
            return np.hstack([self._values(function, moments) for function in self._functions])

    def _values(self, function: Callable[[float], Any], times: list[float]) -> Floats:
        width = self._structure.width
        rows: list[Any] = []
        for time in times:
            try:
                row = function(time)
            except OverflowError:
                row = [math.inf] * width
            # The function may fill and return the same list or array each time.
            rows.append(tuple(row) if type(row) is list else row if type(row) is tuple else copy(row))
        if not set(map(type, rows)) <= _PLAIN:
            names = self._structure.theta_names
            rows = [_labels.as_theta(f"{self._name}(t)", row, names) for row in rows]
            if is_masked(rows):
                raise ModelError(f"{self._name}(t) has masked entries; fill them in")
        try:
            values = np.array(rows)
        except ValueError:
            values = np.empty(0)
        if values.dtype.kind in "biuf" and values.size == len(times) * width and values.ndim <= 2:
            if values.dtype == np.float32:
                self._tolerance = _SINGLE_PRECISION_TOLERANCE
            return values.astype(np.float64, copy=False).reshape(len(times), width)
        vectors = []
        for time, row in zip(times, rows, strict=True):
            vectors.append(np.atleast_1d(floats(f"{self._name}({time:.6g})", row)))
            if vectors[-1].shape != (width,):
                raise ModelError(
                    f"{self._name}(t) has {' by '.join(map(str, vectors[-1].shape))} entries "
                    f"at time {time:.3g}, but each edge has {width} coefficients"
                )
        return np.array(vectors)

    def _fault(self, times: Floats, values: Floats) -> tuple[int, ModelError] | None:
        theta = values[:, : self._structure.width]
        # Sums of values near the top of the range would overflow.
        return self._structure.fault(self._name, times, np.where(np.abs(theta) > 1e280, math.inf, theta))

    def _segment(self, start: float, end: float, probe_times: Floats, probes: Floats) -> Pieces:
        bounds, polynomials = [start], []
        ends = [end]
        while ends:
            left, right = bounds[-1], ends[-1]
            times = self._times(left, right, _NODES)
            values = self._evaluate(times)
            if fault := self._fault(times, values):
                raise fault[1]
            inside = slice(*np.searchsorted(probe_times, [times[0], right]))
            times, values = np.append(times, probe_times[inside]), np.vstack([values, probes[inside]])
            polynomial = self._fit(left, right, times, values)
            if polynomial is None:
                ends.append(self._jump(times, values) or (left + right) / 2)
                continue
            polynomials.append(polynomial)
            bounds.append(ends.pop())
            self._jumps_so_far += np.abs(polynomial @ (1 / (_ORDERS + 1))) * (right - left) * self._weights
            self._pieces += 1
            if self._pieces > _MOST_PIECES:
                raise LimitError(
                    f"{self._name}(t) needs more than {_MOST_PIECES:,} polynomial pieces by time "
                    f"{right:.6g}: it is noisy, or changes very often. A Piecewise has no such limit"
                )
        return merged(np.array(bounds), np.array(polynomials))

    def _fit(self, left: float, right: float, times: Floats, values: Floats) -> Floats | None:
        """Coefficients by column and power, or None if the piece must be split. The nodes come first."""
        to_chebyshev, to_powers = _transforms()
        middle = values[_TERMS // 2]
        changes = values - middle
        series = np.zeros((_TERMS, len(middle)))
        if changes.any() and right - left > 4 * math.ulp(right) and right > 1e-290:
            sizes = np.abs(values).max(axis=0)
            series = to_chebyshev @ changes[:_TERMS]
            misses = _chebyshev((times[_TERMS:] - left) / (right - left)) @ series - changes[_TERMS:]
            errors = np.abs(np.vstack([series[-2:], misses])).max(axis=0)
            stray = (
                errors * (right - left) * self._weights <= _STRAY_JUMPS + _STRAY_FRACTION * self._jumps_so_far
            )
            if not (stray | (errors <= self._tolerance * sizes)).all():
                return None
            # Trailing terms that are only rounding would cost time, and a poor fit could turn negative.
            tails = np.maximum.accumulate(np.abs(series[::-1]))[::-1]
            series[(tails <= 1e-4 * self._tolerance * sizes) | (errors > 1e-3 * sizes)] = 0
        series[0] += middle
        return np.ascontiguousarray((to_powers @ series).T)

    def _jump(self, times: Floats, values: Floats) -> float | None:
        """The first time with the new value, if the largest change between samples is a jump."""
        order = np.argsort(times)
        times, values = times[order], values[order]
        scales = 1 / np.maximum(np.abs(values).max(axis=0), 1e-300)
        changes = np.abs(np.diff(values, axis=0)) * scales
        index, column = np.unravel_index(changes.argmax(), changes.shape)
        low, high = times[index : index + 2].tolist()
        before, after = values[index : index + 2, column].tolist()
        least = abs(after - before) / 4
        which, entry = divmod(int(column), self._structure.width)
        for _ in range(64):
            middle = (low + high) / 2
            if not low < middle < high:
                return float(high)
            value = float(self._values(self._functions[which], [middle])[0, entry])
            if abs(value - before) > abs(after - value):
                high, after = middle, value
            else:
                low, before = middle, value
            if not abs(after - before) > least:
                break
        return None
