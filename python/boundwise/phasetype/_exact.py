"""What the exact solver says about a graph's absorption time: density, distribution and moments."""

import math
from typing import Any

import numpy as np

from boundwise._native import phasetype as _native
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype._arrays import Floats, floats
from boundwise.phasetype._structure import Structure, native_coefficients
from boundwise.phasetype._table import Pieces, Table
from boundwise.phasetype._theta import Theta, tabulate

# The solver's codes for events at a time. A number from zero up is the density of absorption in that end.
ABSORBED, ABSORBED_BEFORE, SURVIVING = -1, -2, -3
# This less the number of a vertex asks for the probability of being in it.
IN_VERTEX = -4
# Operations that one solve may take: some minutes.
MOST_WORK = 2 * 10**11


def _chain(structure: Structure, end: object) -> _native.NativeChain:
    if end is None:
        return structure.whole
    return structure.native.toward(np.array([structure.end(end, "end")], dtype=np.uint32))


def at_times(structure: Structure, theta: Theta, times: Any, end: object, event: int) -> Any:
    """`ABSORBED` or `ABSORBED_BEFORE` at each time, in the shape of `times`."""
    moments = floats("times", times)
    if np.isnan(moments).any():
        raise ModelError("times must not be NaN")
    chain = _chain(structure, end)
    finite, endless = (moments >= 0) & (moments < math.inf), moments == math.inf
    distinct, places = np.unique(moments[finite], return_inverse=True)
    table = tabulate(structure, theta, until=math.inf if endless.any() else distinct.max(initial=0.0))
    values = np.zeros(moments.shape)
    if len(distinct):
        events = distinct, np.full(len(distinct), event, dtype=np.int64)
        values[finite] = np.exp(chain.solve(iter(table), events, False, MOST_WORK, None)[0])[places]
    if event == ABSORBED_BEFORE:
        if endless.any():
            values[endless] = np.exp(chain.solve(iter(table), None, False, MOST_WORK, None)).sum()
        np.minimum(values, 1.0, out=values)
    return values if values.ndim else float(values)


def moments(structure: Structure, theta: Theta, order: int, rewards: Floats) -> Floats:
    """E[Y], ..., E[Y^order] for the reward Y earned until absorption.

    m_k(t) = E[Y(t)^k; vertex at t] obeys the forward equations with the source k · reward · m_(k-1). So
    it is the mass in layer k of a graph whose layers are linked by edges that take nothing from their source.
    """
    structure.check_absorption()
    vertices, edges, width = len(structure.start), len(structure.sources), structure.width
    earning = np.flatnonzero(rewards)
    size = (order + 1) * edges + order * len(earning)
    if (order + 1) * vertices > _native.MOST_VERTICES or size * (width + 1) > _native.MOST_COEFFICIENTS:
        raise LimitError(
            f"moments of order {order} need {order + 1} copies of the graph, which is past its limits"
        )
    layers = vertices * np.arange(order + 1)[:, None]
    sources = np.append(layers + structure.sources, layers[:-1] + earning).astype(np.uint32)
    targets = np.append(layers + structure.targets, layers[1:] + earning).astype(np.uint32)
    coefficients = np.zeros((size, width + 1))
    coefficients[: (order + 1) * edges, :width] = np.tile(structure.coefficients, (order + 1, 1))
    coefficients[(order + 1) * edges :, width] = np.outer(np.arange(1, order + 1), rewards[earning]).ravel()
    start = np.append(structure.start, np.zeros(order * vertices))
    layered = _native.NativeGraph(
        sources, targets, native_coefficients(coefficients), start, order * len(earning)
    )
    chain = layered.toward((layers + structure.absorbing).ravel().astype(np.uint32))

    def with_ones(pieces: Pieces) -> Pieces:
        bounds, columns = pieces
        ones = np.zeros_like(columns[:, :1])
        ones[:, 0, 0] = 1
        return bounds, np.concatenate([columns, ones], axis=1)

    table = Table(map(with_ones, tabulate(structure, theta)))
    totals = np.exp(chain.solve(iter(table), None, False, MOST_WORK, None)).reshape(order + 1, -1).sum(axis=1)
    if totals[0] < 1 - 1e-7:
        raise ModelError(f"with probability {1 - totals[0]:.3g} the chain is never absorbed under this theta")
    result: Floats = totals[1:]
    return result
