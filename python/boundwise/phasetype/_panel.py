"""The public panel: subjects who are seen at visits."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from numpy.typing import ArrayLike

from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import within_memory
from boundwise.phasetype._visits import Rows, Visits, as_states


class Panel:
    """Visits, as observations for `log_likelihood` and `fit`. The three columns have an entry for each visit.

    A visit sees a vertex, or a `set` of vertices if it is only known to be one of them. So a subject who is
    censored alive ends with the set of living vertices. A subject's visits are in order of time, and need
    not be next to each other. `exact` lists the absorbing vertices whose time is that of entering them, as
    with death. Any other vertex was entered at some time since the visit before.

    The likelihood is conditional on each subject's first visit, which may be at any time from zero on. If
    that visit sees a set, its vertices are weighed by the chance that the graph's start leads to them by
    then.
    """

    @within_memory
    def __init__(self, subjects: Any, times: ArrayLike, vertices: Any, exact: Any = ()) -> None:
        columns = _labels.aligned({"subjects": subjects, "times": times, "vertices": vertices})
        subjects, times, vertices = columns.values()
        self._visits = visits = Visits(subjects, times, vertices, Rows.of(*columns.values()), list(columns))
        self._exact = tuple(as_states(exact))
        visits.refuse(visits.times < 0, lambda _: "the time is negative, but theta starts at time 0")

    @property
    def subjects(self) -> tuple[Hashable, ...]:
        """Each subject once, in the order of their first mention."""
        return tuple(self._visits.subjects)

    def __repr__(self) -> str:
        return f"Panel({len(self._visits.subjects):,} subjects, {len(self._visits.times):,} visits)"
