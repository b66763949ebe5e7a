from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from boundwise._native.model import NativeModel
from boundwise._native.partition import _Bounds, _Findings, _Log

__all__ = [
    "STOPS",
    "Counter",
    "NativePlans",
    "Paused",
    "batch",
    "factor_marginals",
    "joint",
    "sample",
    "working_bytes",
]

_Array: TypeAlias = NDArray[np.float64]
_Cells: TypeAlias = NDArray[np.int32]
_Found: TypeAlias = tuple[_Array, list[_Array], list[_Array] | None, tuple[_Bounds, str] | None, str, _Array]

STOPS: list[str]

@final
class NativePlans:
    def __new__(cls, model: NativeModel, memory: float) -> NativePlans: ...
    def moved_to(self, model: NativeModel) -> NativePlans: ...

@final
class Counter:
    def __new__(cls) -> Counter: ...
    def read(self) -> int: ...
    def end_at(self, case: int) -> None: ...

@final
class Paused:
    def __new__(cls) -> Paused: ...
    def advance(
        self,
        plans: NativePlans,
        evidence: _Findings,
        options: dict[str, Any],
        report: Callable[[_Bounds, _Array], bool] | None,
        may_skip_reports: bool,
    ) -> tuple[_Bounds, str, _Array, _Log]: ...
    def has_started(self) -> bool: ...
    def release_memory(self) -> float: ...

def working_bytes(model: NativeModel) -> float: ...
def joint(
    model: NativeModel,
    variables: Sequence[int],
    evidence: _Findings,
    options: dict[str, Any],
    report: Callable[[_Found], bool] | None,
    plans: NativePlans | None,
) -> _Found: ...
def factor_marginals(
    model: NativeModel,
    evidence: _Findings,
    options: dict[str, Any],
    report: Callable[[_Found, list[_Cells]], bool] | None,
    plans: NativePlans | None,
) -> tuple[_Found, list[_Cells]]: ...
def batch(
    plans: NativePlans,
    queries: Sequence[int],
    whole: tuple[Sequence[int], Sequence[Sequence[float]], _Cells, int],
    part: tuple[_Cells, int],
    options: dict[str, Any],
    answers: tuple[_Array, _Array, _Array, _Array, NDArray[np.uint8]],
    done: Counter,
) -> None: ...
def sample(
    model: NativeModel,
    evidence: _Findings,
    options: dict[str, Any],
    answers: tuple[_Cells, _Array],
    done: Counter,
    plans: NativePlans | None,
) -> bool: ...
