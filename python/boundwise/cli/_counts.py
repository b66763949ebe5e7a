"""Bounds on ln Z as a model count: in base ten, and in the lines of the Model Counting Competition."""

import decimal
import math

from boundwise.cli._logz_display import outward, shown_estimate
from boundwise.graphical._partition_result import LogPartition

_DIGITS = 6
# A double holds the logarithm of no larger count closely enough to tell it from the next.
_LARGEST_WHOLE = 30.0
_CONTEXT = decimal.Context(prec=40, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


def _interval(bounds: tuple[float, float]) -> str:
    """In base ten. Each end first moves out by more than the division can lose."""
    lower, upper = (end / math.log(10) for end in bounds)
    lower, upper = lower - 1e-15 * abs(lower), upper + (1e-15 * abs(upper) if math.isfinite(upper) else 0)
    return "[{}, {}]".format(*outward(lower, upper, _DIGITS))


def _whole(result: LogPartition) -> int | None:
    """The count of a formula without weights, if only one whole number lies in the certain bounds."""
    if not result.certain[1] < _LARGEST_WHOLE:
        return None
    lower, upper = (_CONTEXT.exp(decimal.Decimal(end)) for end in result.certain)
    return math.ceil(lower) if math.ceil(lower) == math.floor(upper) else None


def _scientific(log: float, digits: int) -> str:
    return f"{_CONTEXT.exp(decimal.Decimal(log)):.{digits - 1}e}" if log > -math.inf else "0"


def _count(result: LogPartition) -> str:
    """A value that is known up to rounding, with no more digits than are known."""
    width = max(result.certain[1] - result.certain[0], 1e-15) if result.estimate > -math.inf else 1.0
    return _scientific(result.estimate, max(1, math.floor(-math.log10(width))))


def rows(result: LogPartition, *, weighted: bool) -> list[list[str]]:
    """More rows for the report."""
    estimate, whole = shown_estimate(result) / math.log(10), None if weighted else _whole(result)
    if result.exact:
        count = _count(result) if whole is None else str(whole)
        return [["log10 count", f"{round(estimate, 8) + 0.0:.8f}"], ["count", count]]
    about = "" if math.isnan(estimate) else f"about {estimate:.4f}, "
    return [["log10 count", f"{about}in {_interval((result.lower, result.upper))}"]]


def competition_lines(result: LogPartition, *, weighted: bool) -> str:
    if result.certain[0] > -math.inf:
        status = "SATISFIABLE"
    else:
        # A weighted count may be zero because of its weights.
        status = "UNSATISFIABLE" if result.exact and not weighted else "UNKNOWN"
    lines = [
        f"c o log10 certain {_interval(result.certain)}",
        f"c o log10 {100 * result.confidence:g}% {_interval((result.lower, result.upper))}",
        f"s {status}",
        f"c s type {'wmc' if weighted else 'mc'}",
    ]
    estimate, whole = shown_estimate(result), None if weighted else _whole(result)
    if not math.isnan(estimate) and (result.exact or status != "UNKNOWN"):
        lines.append(f"c s log10-estimate {estimate / math.log(10)!r}")
        if whole is not None:
            lines.append(f"c s exact arb int {whole}")
        elif result.exact:
            lines.append(f"c s exact double prec-sci {_count(result)}")
        else:
            lines.append(f"c s approx double prec-sci {_scientific(estimate, _DIGITS)}")
    return "\n".join(lines)
