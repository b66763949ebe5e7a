"""Finds the gate behind a node of another library, which shows only the rows of its table.

A noisy-MAX is fixed by its rows with at most one input away from rest, and the logical gates are special
cases of it. A candidate is read from those rows, and kept only if it gives the other rows too.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from boundwise import gates

# From a state of each input to the distribution of the output.
Row = Callable[[Sequence[int]], NDArray[np.float64]]

_TOLERANCE = 1e-12
_MOST_ROWS_CHECKED = 256


def find_gate(row: Row, shape: Sequence[int]) -> gates.Gate | None:
    """The gate with these rows, for inputs and then an output of `shape` states, if there is one."""
    inputs = shape[:-1]
    for state, descending in itertools.product(range(max(inputs, default=0)), (False, True)):
        rest = [min(state, count - 1) for count in inputs]
        turn = slice(None, None, -1 if descending else 1)
        leak = row(rest)[turn]
        if leak[0] <= 0:
            continue
        # Each input multiplies the probability that the output is at most at some level.
        below = [
            np.array([np.cumsum(row([*rest[:at], own, *rest[at + 1 :]])[turn]) for own in range(count)])
            / np.cumsum(leak)
            for at, count in enumerate(inputs)
        ]
        tables = [np.diff(each, prepend=0) for each in below]
        if min(table.min() for table in tables) < -_TOLERANCE or abs(leak.sum() - 1) > _TOLERANCE:
            continue
        for states in _rows_to_check(inputs, rest):
            expected = np.prod([each[own] for each, own in zip(below, states, strict=True)], axis=0)
            if not np.allclose(np.cumsum(row(states)[turn]), expected * np.cumsum(leak), 1e-9, _TOLERANCE):
                break
        else:
            tables = [table.clip(0, 1)[:, turn] for table in tables]
            simple = _on_binary_variables(tables, leak[turn], descending) if set(shape) == {2} else None
            return simple or gates.NoisyMax(tables, leak[turn], descending=descending)
    return None


def _rows_to_check(inputs: Sequence[int], rest: Sequence[int]) -> Iterator[Sequence[int]]:
    """All rows if they are few. Otherwise rows with any number of inputs away from rest, from two to all."""
    if math.prod(inputs) <= _MOST_ROWS_CHECKED:
        yield from itertools.product(*map(range, inputs))
        return
    random = np.random.default_rng(0)
    for moved in np.geomspace(len(inputs), 2, _MOST_ROWS_CHECKED).round():
        steps = random.integers(1, np.maximum(inputs, 2)) * (random.permutation(len(inputs)) < moved)
        yield ((np.array(rest) + steps) % inputs).tolist()


def _on_binary_variables(
    tables: Sequence[NDArray[np.float64]], leak: NDArray[np.float64], descending: bool
) -> gates.Gate | None:
    """The same gate under a plainer name, if it has one."""
    if leak[int(descending)] == 1 and all(np.array_equal(table, np.eye(2)) for table in tables):
        return gates.And() if descending else gates.Or()
    if not descending and all(table[0, 1] == 0 for table in tables):
        return gates.NoisyOr([table[1, 1] for table in tables], leak[1])
    return None
