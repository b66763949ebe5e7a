"""The entries of a table or of likelihoods as float64, with nothing hidden or lost on the way."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise.errors import BoundwiseError

_SMALLEST, _LARGEST = np.finfo(np.float64).tiny, np.finfo(np.float64).max
# NumPy has no more axes than this, and a list may hold itself.
_MOST_AXES = 64


def as_floats(
    owner: str, given: Any, error: type[BoundwiseError], expected: str = "an array of real numbers"
) -> NDArray[np.float64]:
    """`given` as an array, which shares its memory if it can. Messages call it `owner`."""
    if _is_masked(given, _MOST_AXES):
        raise error(f"{owner} has masked entries; say what they stand for, as with .filled(0)")
    try:
        values = np.asarray(given)
        has_text = values.dtype.kind == "O" and any(isinstance(each, str | bytes) for each in values.flat)
        if values.dtype.kind not in "biufO" or has_text:
            raise TypeError
        with np.errstate(over="ignore", under="ignore"):
            floats = values.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise error(f"{owner} must be {expected}") from None
    except OverflowError:
        raise error(_out_of_range(owner, is_large=True)) from None
    # A longdouble, a Decimal or a Fraction may lie where a float64 has few digits or none.
    if values.dtype.kind == "O" or values.dtype.itemsize > floats.itemsize:
        sizes = np.abs(floats)
        extreme = (sizes < _SMALLEST) | (sizes > _LARGEST)
        for value, rounded in zip(values[extreme], floats[extreme].tolist(), strict=True):
            if value != rounded:
                raise error(_out_of_range(owner, is_large=abs(rounded) > 1))
    return floats


def _out_of_range(owner: str, *, is_large: bool) -> str:
    size, way = ("large", "down") if is_large else ("small", "up")
    advice = f"scale its entries {way}, or put their logarithms in a Model with log=True"
    return f"{owner} has an entry that is too {size} for a float64; {advice}"


def _is_masked(given: Any, depth: int) -> bool:
    """`np.asarray` drops the mask of an array, and also the masks of the rows in a list."""
    if not isinstance(given, list | tuple):
        return isinstance(given, np.ma.MaskedArray) and bool(np.ma.is_masked(given))
    nested = (each for each in given if type(each) is not float and type(each) is not int)
    return depth > 0 and any(_is_masked(each, depth - 1) for each in nested)
