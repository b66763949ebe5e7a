"""Sampled paths as flat arrays, and their sampling."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from boundwise import _options
from boundwise._results import Result
from boundwise._text import quoted
from boundwise.errors import ImpossibleEvidenceError, LimitError
from boundwise.phasetype._arrays import Floats, Indices, Integers
from boundwise.phasetype._exact import MOST_WORK
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._table import Pieces
from boundwise.phasetype._theta import Theta, tabulate

MOST_STORED_PATHS = 10**8
_MOST_TRIES = 1e10


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Result):
    """Paths as flat arrays. The jumps of path `i` are `offsets[i]:offsets[i + 1]`.

    `edges` has the number of each jump's edge, in the order that the graph was given, and `times` the time
    of the jump. `ends` has each path's absorbing vertex, as its place in `graph.vertices`.
    """

    offsets: Integers
    edges: Indices
    times: Floats
    ends: Indices
    _structure: Structure = field(repr=False)
    # The theta that they were drawn under.
    _theta: Pieces = field(repr=False)

    def __post_init__(self) -> None:
        for array in (self.offsets, self.edges, self.times, self.ends):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def vertices(self) -> Indices:
        """The vertex that each jump leaves, as its place in `graph.vertices`."""
        return self._structure.sources.take(self.edges)

    @cached_property
    def sojourns(self) -> Floats:
        """For each jump, the time that was spent in the vertex that it leaves."""
        sojourns = np.empty_like(self.times)
        np.subtract(self.times[1:], self.times[:-1], out=sojourns[1:])
        firsts = self.offsets[:-1][self.offsets[:-1] < self.offsets[1:]]
        sojourns[firsts] = self.times[firsts]
        return sojourns

    @property
    def absorption_times(self) -> Floats:
        """The time at which each path was absorbed."""
        moved = self.offsets[:-1] < self.offsets[1:]
        times = np.zeros(len(self))
        times[moved] = self.times[self.offsets[1:][moved] - 1]
        return times

    @property
    def observations(self) -> list[Hashable]:
        """The name of each path's absorbing vertex, as `log_likelihood` takes them."""
        names = {number: name for name, number in self._structure.ends.items()}
        return [names[end] for end in self.ends.tolist()]


def sample(
    structure: Structure, theta: Theta, count: object, end: object, seed: object, threads: object
) -> Paths:
    count = _options.count("the number of paths", count, least=0, most=10**100)
    if count > MOST_STORED_PATHS:
        raise LimitError(f"{count:,} paths are more than the limit of {MOST_STORED_PATHS:,} for one call")
    seed, threads = _options.seed(seed), _options.threads(threads)
    table = tabulate(structure, theta)
    if end is None:
        chain = structure.whole
    else:
        chain = structure.native.toward(np.array([structure.end(end, "end")], dtype=np.uint32))
    pieces = table.for_chain(chain)
    if end is not None:
        log_probability = chain.solve(iter([pieces]), None, True, MOST_WORK, None)[0, 0]
        if log_probability == -math.inf:
            raise ImpossibleEvidenceError(f"under this theta no path ends in {quoted(end)}")
        if len(pieces[1]) > 1 and math.log(max(count, 1) / _MOST_TRIES) > log_probability:
            raise LimitError(
                f"when theta changes over time, paths are conditioned by rejection, and with ln P(end) = "
                f"{log_probability:.1f} that takes over {_MOST_TRIES:.0e} tries; condition under a constant "
                "theta, and reweigh with path_log_weight"
            )
    offsets, ends, edges, times = chain.sample(pieces, count, end is not None, seed, threads)
    return Paths(offsets, edges, times, ends, structure, pieces)
