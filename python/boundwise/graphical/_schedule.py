"""The engine's log of which solver got which work, as results and commands show it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from boundwise._warnings import warn

# The solver, the part or -1, work, seconds, and the width before and after.
Decision = tuple[str, int, float, float, float, float]
# As the engine gives it: the decisions, and the least memory that the run needed.
Log = tuple[list[Decision], float]

_ROW = np.dtype(
    [("solver", "U32"), ("part", np.int64)]
    + [(name, np.float64) for name in ("work", "seconds", "width_before", "width_after")]
)
# Threads and the allocator take about this much in any run, so a smaller excess is not worth a warning.
_SLIGHT_BYTES = 4e6


class Scheduled:
    """Gives a result its `schedule`. A result that was pickled without one has an empty one."""

    _decisions: Sequence[Decision] = ()

    @property
    def schedule(self) -> "np.recarray[Any, Any]":
        """A record array with a row for each turn that a solver had, once the run has ended.

        Its fields are `solver`, the hard `part` of the model (-1 for the whole), the counted `work` in rough
        nanoseconds, `seconds`, and the width of that part's bounds as `width_before` and `width_after`.
        """
        return np.array(list(self._decisions), dtype=_ROW).view(np.recarray)


def checked_decisions(log: Log, memory: int) -> tuple[Decision, ...]:
    """The decisions, with a warning if the model did not fit in the memory budget."""
    decisions, least = log
    if least > memory + _SLIGHT_BYTES:
        warn(
            f"the run took more than its memory budget of {memory / 1e6:,.3g} MB: the working copy of this "
            f"model and its answers need about {least / 1e6:,.0f} MB before any solver starts"
        )
    return tuple(decisions)


def as_lines(result: Scheduled) -> Iterator[str]:
    yield f"{'solver':<28}{'part':>6}{'work':>10}{'seconds':>10}  width"
    for solver, part, work, seconds, before, after in result._decisions:
        where = "all" if part < 0 else part
        yield f"{solver:<28}{where:>6}{work:>10.1e}{seconds:>10.3f}  {before:.4g} -> {after:.4g}"
