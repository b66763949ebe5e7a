"""Turns users' sequences, arrays and pandas objects into float arrays, or says why not."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from boundwise._tables import as_array
from boundwise.errors import BoundwiseError, LimitError, ModelError

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.uint32]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_NUMBERS = {float, int, np.float64}
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def within_memory(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Reports an array that the system has no room for as the limit that it is."""

    @functools.wraps(function)
    def guarded(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return function(*arguments, **options)
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
            raise LimitError(f"the system's memory limit leaves too little room{cause}") from None

    return guarded


def is_masked(values: Any) -> bool:
    """Whether an array hides some entries, or an array in a list does."""
    if isinstance(values, list | tuple):
        return any(is_masked(item) for item in values if isinstance(item, list | tuple | np.ma.MaskedArray))
    return isinstance(values, np.ma.MaskedArray) and bool(np.ma.is_masked(values))


def _is_plain(values: list[Any]) -> bool:
    """Whether a list, or a list of lists, holds nothing but numbers."""
    kinds = set(map(type, values))
    return (set(map(type, itertools.chain(*values))) if kinds == {list} else kinds) <= _NUMBERS


def floats(name: str, values: Any, error: type[BoundwiseError] = ModelError, *, copy: bool = True) -> Floats:
    """`values` as floats. Without `copy` the result may be the caller's array, and is only for reading."""
    if type(values) is list and _is_plain(values):
        # A fit makes thousands of small thetas, for which the checks below would take longer than the solver.
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(values, dtype=np.float64)
    try:
        array = values if type(values) is np.ndarray else as_array(values)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"found {values!r:.60}")
        array = array.astype(np.float64, order="C", subok=False, copy=copy)
    except (TypeError, ValueError) as cause:
        raise error(f"{name} must be an array of real numbers ({cause})") from None
    # Masked entries have become NaN.
    if type(values) is not np.ndarray and np.isnan(array).any() and is_masked(values):
        raise error(f"{name} has masked entries; leave them out, or fill them in")
    return array


def non_negative(
    name: str, values: Any, error: type[BoundwiseError] = ModelError, *, copy: bool = True
) -> Floats:
    array = floats(name, values, error, copy=copy)
    if not (array.min(initial=0.0) >= 0 and array.max(initial=0.0) < np.inf):
        valid = np.isfinite(array) & (array >= 0)
        raise error(f"{name} must be finite and not negative; found {array[~valid].flat[0]}")
    return array
