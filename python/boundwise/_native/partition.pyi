from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from boundwise._native.model import NativeModel

__all__ = ["BLOCK_SAMPLES", "Sampler", "describe", "kernel_benchmark", "maximise", "solve", "wmb_benchmark"]

_Findings: TypeAlias = Iterable[tuple[int, int | list[float]]]
_Bounds: TypeAlias = tuple[float, float, float, float, float, float, int]
_Log: TypeAlias = tuple[list[tuple[str, int, float, float, float, float]], float]
_Maximum: TypeAlias = tuple[_Bounds, NDArray[np.float64], list[int] | None]

BLOCK_SAMPLES: int

@final
class Sampler:
    def __new__(cls, model: NativeModel, evidence: _Findings, options: dict[str, Any]) -> Sampler: ...
    def draw(self, first_block: int, sizes: Sequence[int]) -> list[bytes]: ...

def solve(
    model: NativeModel,
    evidence: _Findings,
    options: dict[str, Any],
    report: Callable[[_Bounds, NDArray[np.float64]], bool] | None,
    draw: Callable[[int, list[int]], list[bytes]] | None,
) -> tuple[_Bounds, str, NDArray[np.float64], _Log]: ...
def maximise(
    model: NativeModel,
    evidence: _Findings,
    variables: Sequence[int],
    options: dict[str, Any],
    report: Callable[[_Maximum], bool] | None,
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
