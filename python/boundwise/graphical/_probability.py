"""Probabilities as text. An interval is rounded outward, so that what is printed still holds."""

import functools
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context

# Certain bounds are padded for rounding. Ends that differ by no more than this fraction print as one number.
_SAME = 1e-8


@functools.cache
def _context(digits: int, rounding: str) -> Context:
    return Context(prec=digits, rounding=rounding)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(_context(digits, rounding).create_decimal(repr(float(value)))):.{digits}g}"


def nearest(value: float, digits: int = 6) -> str:
    return _rounded(value, digits, ROUND_HALF_EVEN)


def ends(lower: float, upper: float, digits: int = 6) -> tuple[str, str]:
    if upper - lower <= _SAME * upper:
        return (nearest((lower + upper) / 2, digits),) * 2
    return _rounded(lower, digits, ROUND_FLOOR), _rounded(upper, digits, ROUND_CEILING)


def interval(lower: float, upper: float, digits: int = 6) -> str:
    """`[0.1, 0.2]`, or one number if that is all there is to say."""
    low, high = ends(lower, upper, digits)
    return low if low == high else f"[{low}, {high}]"
