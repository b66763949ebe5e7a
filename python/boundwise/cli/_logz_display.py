"""Bounds on ln Z as text: the final report, and a table of how they closed. Bounds are rounded outward."""

import decimal
import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from boundwise.cli._common import columns
from boundwise.graphical._partition_result import LogPartition

if TYPE_CHECKING:
    from rich.console import RenderableType

_EXACT_DIGITS = 8
_LIVE_ROWS = 12
# An estimate within this share of the width from an end, or of one nat if that is less, just repeats the end.
_AT_AN_END = 0.01
# The middle of an interval this narrow is within about 5% of Z.
_NARROW = 0.1
# The picture in each row reaches from 10^-3 to 10^3 on either side of the estimate.
_HALF_CELLS = 12
_CELLS_PER_DECADE = 2
_SMALLEST_SHOWN = 1e-3

HEADER = f"{'seconds':>8} {'lower':>12} {'upper':>12} {'width':>9} {'samples':>8}  == interval, -- certain"

REASONS = {
    "exact": "solved exactly",
    "tolerance": "the interval is within the tolerance",
    "time": "out of time",
    "samples": "all samples drawn",
    "memory": "the system gave no more memory",
    "converged": "this method can get no closer",
    "interrupt": "interrupted",
}


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    with decimal.localcontext(decimal.Context(rounding=rounding)):
        return f"{decimal.Decimal(value):.{digits}f}"


def outward(lower: float, upper: float, digits: int) -> tuple[str, str]:
    return _rounded(lower, digits, decimal.ROUND_FLOOR), _rounded(upper, digits, decimal.ROUND_CEILING)


def shown_estimate(result: LogPartition) -> float:
    """The number to print, or NaN if there is none. An end of the interval is a bound, and no estimate."""
    if result.exact:
        return result.estimate
    margin = min(result.estimate - result.lower, result.upper - result.estimate)
    if math.isfinite(result.estimate) and margin > _AT_AN_END * min(result.width, 1.0):
        return result.estimate
    return (result.lower + result.upper) / 2 if result.width <= _NARROW else math.nan


def report(result: LogPartition, more: Sequence[list[str]] = ()) -> str:
    digits = _EXACT_DIGITS if result.exact or result.width < 1e-3 else 4
    estimate = f"{round(shown_estimate(result), digits) + 0.0:.{digits}f}"
    if result.exact:
        rows = [["ln Z", estimate + ("  (Z = 0)" if result.estimate == -math.inf else "")]]
    else:
        rows = [["ln Z", "no estimate yet, only bounds" if estimate == "nan" else f"about {estimate}"]]
        intervals = {f"{100 * result.confidence:g}% interval": (result.lower, result.upper)}
        for label, (lower, upper) in (
            (intervals if result.samples else {}) | {"certain": result.certain}
        ).items():
            rows.append(
                [label, "[{}, {}]  width {:.3g}".format(*outward(lower, upper, digits), upper - lower)]
            )
    work = f"{result.seconds:.3g} s" + (f", {result.samples:,} samples" if result.samples else "")
    rows.extend(more)
    rows.append(["stopped", f"{REASONS.get(result.stopped, result.stopped)} ({work})"])
    return columns(rows)


def _cells(distance: float) -> int:
    decades = math.log10(distance / _SMALLEST_SHOWN) if distance > _SMALLEST_SHOWN else 0.0
    return math.ceil(min(decades * _CELLS_PER_DECADE, _HALF_CELLS))


def _arm(estimate: float, probable: float, certain: float) -> str:
    return ("=" * _cells(abs(probable - estimate))).ljust(_cells(abs(certain - estimate)), "-")


def _count(samples: int) -> str:
    for unit, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if samples >= size:
            return f"{samples / size:.1f}{unit}"
    return str(samples)


def row(result: LogPartition) -> str:
    """One line under `HEADER`, with the distances from the estimate drawn on a log scale."""
    lower, upper = outward(result.lower, result.upper, 3)
    probable = (result.lower, result.upper) if result.samples else (result.estimate, result.estimate)
    left = _arm(result.estimate, probable[0], result.certain[0])[::-1]
    right = _arm(result.estimate, probable[1], result.certain[1])
    numbers = f"{result.seconds:8.2f} {lower:>12} {upper:>12} {result.width:9.3f} {_count(result.samples):>8}"
    return f"{numbers}  {left:>{_HALF_CELLS}}|{right}"


class History:
    """A callback that keeps a row whenever the interval has shrunk by a third or the time has doubled."""

    def __init__(self, limit: float) -> None:
        self.rows: list[str] = []
        self._limit = limit
        self._start = time.monotonic()
        self._kept: LogPartition | None = None
        self._latest: LogPartition | None = None

    def __call__(self, result: LogPartition) -> None:
        self._latest, kept = result, self._kept
        if kept is None or result.width < kept.width * 2 / 3 or result.seconds > 2 * kept.seconds + 0.1:
            self._kept = result
            self.rows.append(row(result))

    def render(self) -> "RenderableType":
        from rich.text import Text

        latest, limit = self._latest, f" of {self._limit:g}" if math.isfinite(self._limit) else ""
        rows = self.rows[-_LIVE_ROWS:] + ([] if latest is None or latest is self._kept else [row(latest)])
        status = f"{time.monotonic() - self._start:8.1f}{limit} s; Ctrl-C stops and keeps the bounds"
        text = Text("\n".join([HEADER, *rows, status]), no_wrap=True, overflow="crop")
        text.highlight_regex(r"=*\|=*|== interval", "bold cyan")
        text.highlight_regex(r"(?m)^.*Ctrl-C.*$", "dim")
        return text
