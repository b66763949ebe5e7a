"""Paths that were drawn through subjects' visits."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise._extras import require
from boundwise._results import Result
from boundwise.errors import ModelError
from boundwise.phasetype._arrays import Floats, Integers, floats


@dataclass(frozen=True, eq=False, repr=False)
class Histories(Result):
    """`count` paths for each of the `subjects`, from its first visit to its last, as flat arrays.

    Path `i` belongs to `subjects[i // count]`, and its stays are `offsets[i]:offsets[i + 1]`. Stay `j` is in
    `states[places[j]]`, from `times[j]` to `until[j]`. A path's last stay ends at the subject's last visit.
    """

    count: int
    states: tuple[Hashable, ...]
    subjects: tuple[Hashable, ...] = field(repr=False)
    offsets: Integers
    places: Integers
    times: Floats
    until: Floats
    # The names of the table's columns for the subject, the time and the state.
    _columns: tuple[Hashable, ...] = field(repr=False)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def at(self, time: ArrayLike) -> Integers:
        """The place in `states` of each path at a time, or at one time for each subject.

        The shape is (subjects, count). It is -1 before a subject's first visit and after its last.
        """
        moments = floats("time", time)
        if moments.shape not in ((), (len(self.subjects),)) or np.isnan(moments).any():
            raise ModelError(f"time must be a number, or one for each of the {len(self.subjects):,} subjects")
        moments = np.repeat(np.broadcast_to(moments, len(self.subjects)), self.count)
        begun = self.times <= np.repeat(moments, np.diff(self.offsets))
        stays = np.add.reduceat(begun.astype(np.int64), self.offsets[:-1])
        inside = (stays > 0) & (moments <= self.until[self.offsets[1:] - 1])
        return np.where(inside, self.places[self.offsets[:-1] + stays - 1], -1).reshape(-1, self.count)

    def to_frame(self) -> Any:
        """A data frame with a row for each stay: the subject, "draw", the time, "until" and the state."""
        pandas = require("pandas", extra="pandas", purpose="to_frame")
        owners, draws = np.divmod(np.repeat(np.arange(len(self)), np.diff(self.offsets)), self.count)
        subjects, states = (pandas.Series(list(labels)).to_numpy() for labels in (self.subjects, self.states))
        subject, time, state = self._columns
        columns = [subjects[owners], draws, self.times, self.until, states[self.places]]
        return pandas.DataFrame(dict(enumerate(columns))).set_axis(
            [subject, "draw", time, "until", state], axis=1
        )
