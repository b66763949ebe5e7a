from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from boundwise._native.model import NativeModel

__all__ = ["describe", "kernel_benchmark", "maximise", "solve", "wmb_benchmark"]

_Findings: TypeAlias = Iterable[tuple[int, int | list[float]]]
_Bounds: TypeAlias = tuple[float, float, float, float, float, float, int]
_Log: TypeAlias = tuple[list[tuple[str, int, float, float, float, float]], float]
_Workers: TypeAlias = tuple[Callable[..., object], int, int]
_Maximum: TypeAlias = tuple[_Bounds, NDArray[np.float64], list[int] | None]

def solve(
    model: NativeModel,
    evidence: _Findings,
    options: dict[str, Any],
    report: Callable[[_Bounds, NDArray[np.float64]], bool] | None,
    workers: _Workers | None,
) -> tuple[_Bounds, str, NDArray[np.float64], _Log]: ...
def maximise(
    model: NativeModel,
    evidence: _Findings,
    variables: Sequence[int],
    options: dict[str, Any],
    report: Callable[[_Maximum], bool] | None,
    workers: _Workers | None,
) -> tuple[_Maximum, str, _Log]: ...
def describe(model: NativeModel, evidence: _Findings) -> dict[str, dict[str, float]]: ...
def kernel_benchmark(variables: int, states: int, threads: int) -> dict[str, float]: ...
def wmb_benchmark(
    model: NativeModel,
    evidence: _Findings,
    order: Sequence[int],
    ibound: int,
    passes: int,
    samples: int,
    threads: int,
) -> dict[str, float]: ...
