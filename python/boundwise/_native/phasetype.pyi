from collections.abc import Callable, Iterator
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "MOST_COEFFICIENTS",
    "MOST_EDGES",
    "MOST_VERTICES",
    "NativeChain",
    "NativeGraph",
    "NativePanel",
    "coalescent",
    "log_sum_exp",
    "log_weights_from_rates",
]

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.uint32]
_Integers: TypeAlias = NDArray[np.int64]
_Table: TypeAlias = tuple[_Floats, _Floats]
_Schedule: TypeAlias = tuple[_Floats, _Floats, _Floats]
_Totals: TypeAlias = tuple[_Floats, _Floats, _Floats]

MOST_COEFFICIENTS: int
MOST_EDGES: int
MOST_VERTICES: int

@final
class NativeGraph:
    def __new__(
        cls,
        sources: _Indices,
        targets: _Indices,
        coefficients: tuple[int, _Floats, tuple[_Indices, _Indices] | None],
        start: _Floats,
        reward_edges: int,
    ) -> NativeGraph: ...
    def trapped(self) -> int | None: ...
    def absorbing(self) -> _Indices: ...
    def distinct_edges(self) -> _Indices: ...
    def toward(self, ends: _Indices) -> NativeChain: ...
    def log_weights(
        self,
        target: _Table,
        proposal: _Table,
        frozen: bool,
        paths: tuple[_Integers, _Indices, _Floats],
        threads: int | None,
    ) -> _Floats: ...
    def summarize(
        self,
        target: _Table,
        proposal: _Table | None,
        runs: _Integers,
        paths: tuple[int, int],
        seed: int,
        threads: int | None,
    ) -> _Floats: ...

@final
class NativeChain:
    def solve(
        self,
        tables: Iterator[_Table],
        events: tuple[_Floats, _Integers] | None,
        any_size: bool,
        budget: int,
        watch: Callable[[], None] | None,
    ) -> _Floats: ...
    def pieces_needed(self, tables: Iterator[_Table]) -> int: ...
    def sample(
        self, theta: _Table, count: int, conditioned: bool, seed: int, threads: int | None
    ) -> tuple[_Integers, _Indices, _Indices, _Floats]: ...

@final
class NativePanel:
    def __new__(
        cls,
        graph: NativeGraph,
        visits: tuple[_Indices, _Floats, _Indices, _Floats],
        sets: tuple[_Indices, _Indices, _Floats, NDArray[np.bool_]],
    ) -> NativePanel: ...
    def solve(self, theta: _Table, order: int, budget: int, watch: Callable[[], None] | None) -> _Totals: ...
    def solve_schedule(self, rates: _Schedule, order: int, threads: int | None) -> _Totals: ...
    def histories(
        self, rates: _Schedule, count: int, seed: int, threads: int | None
    ) -> tuple[_Indices, _Indices, _Floats]: ...
    def weigh(
        self,
        target: _Table,
        proposal: _Table | None,
        subjects: tuple[int, int],
        paths: int,
        seed: int,
        threads: int | None,
    ) -> _Floats: ...
    def occupancy(
        self, theta: _Table, entries: tuple[_Floats, _Indices], times: _Floats, sets: _Indices, budget: int
    ) -> _Floats: ...

def coalescent(
    samples: int, folded: bool, spectra: _Indices
) -> tuple[_Indices, _Indices, _Floats, _Indices, NDArray[np.uint8], _Indices]: ...
def log_weights_from_rates(
    target: NDArray[np.float64],
    proposal: NDArray[np.float64],
    sojourns: NDArray[np.float64],
    ratios: NDArray[np.float64] | None,
    offsets: NDArray[np.int64],
) -> NDArray[np.float64]: ...
def log_sum_exp(values: _Floats) -> float: ...
