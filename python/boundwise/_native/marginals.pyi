from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from boundwise._native.engine import NativePlans
from boundwise._native.model import NativeModel
from boundwise._native.partition import _Log

__all__ = ["NativeAnswers", "NativeProof", "scope_of", "solve", "solve_lazy"]

_Answer: TypeAlias = tuple[NDArray[np.float64], str, str, NativeProof | None]
_Entries: TypeAlias = list[float] | NDArray[np.float64]
_Bounds: TypeAlias = tuple[list[float], list[float]] | None
_Node: TypeAlias = tuple[int | None, int, str, int | None, bool, _Bounds, list[int], int, bool]

@final
class NativeProof:
    def nodes(self) -> tuple[list[_Node], int]: ...

@final
class NativeAnswers:
    def get(self, index: int) -> _Answer: ...
    def stops(self) -> dict[str, int]: ...
    def widest(self) -> float: ...
    def estimates(self) -> NDArray[np.float64]: ...
    def log(self) -> _Log: ...

def scope_of(model: NativeModel, factor: int) -> tuple[list[int], bool]: ...
def solve(
    model: NativeModel,
    queries: Sequence[int],
    evidence: Iterable[tuple[int, int | list[float]]],
    options: dict[str, Any],
    report: Callable[[NativeAnswers], bool] | None,
    plans: NativePlans | None = None,
    workers: tuple[Callable[..., object], int, int] | None = None,
) -> NativeAnswers: ...
def solve_lazy(
    reveal: Callable[[int], list[tuple[int | None, list[tuple[int, int, int | None]], int, _Entries]]],
    states: int,
    state: int | None,
    options: dict[str, Any],
    report: Callable[[NativeAnswers], bool] | None,
) -> NativeAnswers: ...
