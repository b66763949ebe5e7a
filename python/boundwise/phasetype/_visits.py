"""Visits checked and put in order, by subject and then by time. Errors name the subject and the row."""

from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boundwise._native.phasetype import NativeGraph, NativePanel
from boundwise._text import listed, quoted
from boundwise.errors import EvidenceError
from boundwise.phasetype import _observations
from boundwise.phasetype._arrays import Floats, Indices, Integers, floats
from boundwise.phasetype._structure import as_vertex


@dataclass(frozen=True)
class Rows:
    """How the user finds a row: by its position from 0, its label in a data frame, or its line in a file."""

    labels: Any = None
    file: str | None = None

    @classmethod
    def of(cls, *columns: Any) -> "Rows":
        """With the labels of the first pandas object, as an array that needs no pandas to be unpickled."""
        return cls(next((column.index.to_numpy() for column in columns if hasattr(column, "iloc")), None))

    def name(self, row: int) -> str:
        label = row if self.labels is None else as_vertex(self.labels[row])
        if self.file is not None:
            return f"line {label}"
        return f"row {row}" if label == row else f"row {quoted(label)} (at position {row})"

    def error(self, row: int, message: str, subject: Sequence[Hashable] = ()) -> EvidenceError:
        place = "".join(f"subject {quoted(each)}, " for each in subject) + self.name(row)
        return EvidenceError(
            f"{place}: {message}" if self.file is None else f"{self.file}: {place}: {message}"
        )


def numbered(name: str, column: Any) -> tuple[list[Any], Integers]:
    """A column's distinct values in the order in which they appear, and the number of each row's value.

    Any missing value is None, and any set a frozenset.
    """
    plain = column.to_numpy() if hasattr(column, "to_numpy") and np.ndim(column) == 1 else column
    if type(plain) is np.ndarray and plain.ndim == 1 and plain.dtype.kind in "biuU":
        values, firsts, codes = np.unique(plain, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return values[order].tolist(), np.argsort(order)[codes].astype(np.int64)
    numbers: dict[Hashable, int] = {}
    entries = _observations.listed(column, name)
    if not set(map(type, entries)) <= {str, int, float}:
        entries = [frozenset(entry) if isinstance(entry, Set) else as_vertex(entry) for entry in entries]
    try:
        codes = np.array([numbers.setdefault(entry, len(numbers)) for entry in entries], dtype=np.int64)
    except TypeError as error:
        raise EvidenceError(f"{name} has an entry that cannot be a label ({error})") from None
    return list(numbers), codes


def numbers(name: str, column: Any) -> Floats:
    """A column of numbers, with NaN for the missing ones."""
    if getattr(getattr(column, "dtype", None), "kind", "") in ("M", "m"):
        raise EvidenceError(
            f"{name} holds dates or durations; convert them to numbers in a unit of your choice"
        )
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()
    return floats(name, column, EvidenceError)


class Visits:
    """Arrays have an entry for each visit, in order. `cells[codes]` is what each saw."""

    def __init__(self, subjects: Any, times: Any, seen: Any, rows: Rows, names: Sequence[str]) -> None:
        """`names` are what messages call the three columns."""
        self.subjects, owners = numbered(names[0], subjects)
        self.cells, codes = numbered(names[2], seen)
        self.rows = rows
        try:
            moments = numbers(names[1], times)
        except EvidenceError:
            self._point_at_text(times, owners)
            raise
        if not (moments.shape == owners.shape == codes.shape):
            sizes = f"{len(owners)}, {moments.size} and {len(codes)}"
            raise EvidenceError(f"{', '.join(names[:2])} and {names[2]} must be equally long, not {sizes}")
        if not len(owners):
            raise EvidenceError("there are no visits")
        if None in self.subjects:
            raise rows.error(int(np.argmax(owners == self.subjects.index(None))), "the subject is missing")
        # The row of the table that each visit came from.
        self.order = np.argsort(owners, kind="stable")
        self.owners, self.times, self.codes = owners[self.order], moments[self.order], codes[self.order]
        self.offsets = np.append(0, np.cumsum(np.bincount(owners))).astype(np.uint32)
        # The visits that follow an earlier one of their subject.
        self.later: Integers = np.flatnonzero(self.owners[1:] == self.owners[:-1]) + 1
        self.refuse(np.isnan(self.times), lambda _: "the time is missing")
        self.refuse(np.isinf(self.times), lambda _: "the time is not finite")
        self._refuse_gaps(self.gaps < 0, "comes before", "sort each subject's rows by time")

    def _point_at_text(self, times: Any, owners: Integers) -> None:
        if isinstance(times, Iterable) and not isinstance(times, str):
            for row, (time, owner) in enumerate(zip(times, owners.tolist(), strict=False)):
                if isinstance(time, str):
                    message = f"the time {quoted(time)} is text, and not a number"
                    raise self.rows.error(row, message, [self.subjects[owner]]) from None

    @property
    def gaps(self) -> Floats:
        """The time before each of the `later` visits."""
        return self.times[self.later] - self.times[self.later - 1]

    def error(self, visit: int, message: str) -> EvidenceError:
        return self.rows.error(int(self.order[visit]), message, [self.subjects[self.owners[visit]]])

    def refuse(self, wrong: NDArray[np.bool_], message: Callable[[int], str], among: Any = None) -> None:
        """Raises at the first visit that is `wrong`, which has a flag for each visit or each of `among`."""
        if wrong.any():
            visit = int(wrong.argmax() if among is None else among[wrong.argmax()])
            others = f" ({wrong.sum():,} rows have this fault)" if wrong.sum() > 1 else ""
            raise self.error(visit, message(visit) + others)

    def _refuse_gaps(self, wrong: NDArray[np.bool_], relation: str, advice: str) -> None:
        def message(visit: int) -> str:
            earlier = f"{self.times[visit - 1]:.10g} in {self.rows.name(int(self.order[visit - 1]))}"
            return f"the time {self.times[visit]:.10g} {relation} the time {earlier}; {advice}"

        self.refuse(wrong, message, self.later)

    def states(
        self, known: Any, exact: Sequence[Hashable], noun: str, aliases: Any = None
    ) -> list[list[Any]]:
        """For each of the `cells`, the states that it allows. All or none of them are `exact`."""
        found: list[list[Any]] = []
        for code, cell in enumerate(self.cells):
            allowed = [cell]
            if cell not in known:
                allowed = (
                    list(cell) if isinstance(cell, frozenset | tuple) else (aliases or {}).get(cell, allowed)
                )
            problem = None
            if cell is None and None not in known:
                problem = (
                    f"the {noun} is missing; drop the row if nothing is known, or give the set of those that "
                    "are possible, such as all but death"
                )
            elif not allowed:
                problem = "the set is empty"
            elif unknown := [each for each in allowed if each not in known]:
                problem = f"there is no {noun} {quoted(unknown[0])}, only {listed(list(known))}"
            elif len({each in exact for each in allowed}) > 1:
                problem = (
                    f"{listed(allowed)} cannot be in one set, since only some are entered at exact times"
                )
            if problem is not None:
                self.refuse(self.codes == code, lambda _: problem)  # noqa: B023
            found.append(list(dict.fromkeys(allowed)))
        # To die on the day of a visit is not the same as to be seen twice at once.
        is_exact = np.array([allowed[0] in exact for allowed in found])[self.codes[self.later]]
        self._refuse_gaps((self.gaps == 0) & ~is_exact, "equals", "keep one of the two rows")
        return found

    def describe(self) -> str:
        lone = np.count_nonzero(np.diff(self.offsets) == 1)
        note = f" ({lone:,} of them seen only once, which adds nothing)" if lone else ""
        return f"{len(self.times):,} visits of {len(self.subjects):,} subjects{note}"


class Seen(NamedTuple):
    """A set of vertices by number, whether it was entered at the very visit, and its vertices' chances."""

    members: Sequence[int]
    exact: bool = False
    weights: Sequence[float] | None = None


@dataclass(frozen=True)
class Layout:
    """Visits as the solver takes them. `seen` has each visit's place in `sets`."""

    offsets: Indices
    times: Floats
    seen: Integers
    sets: Sequence[Seen]
    covariates: Floats | None = None

    def on(self, graph: NativeGraph) -> NativePanel:
        sizes = [len(each.members) for each in self.sets]
        members = np.concatenate([each.members for each in self.sets]).astype(np.uint32)
        weights = np.concatenate(
            [each.weights or [1 / size] * size for each, size in zip(self.sets, sizes, strict=True)]
        )
        offsets, exact = np.cumsum([0, *sizes], dtype=np.uint32), np.array([each.exact for each in self.sets])
        covariates = np.zeros(0) if self.covariates is None else self.covariates.ravel()
        visits = self.offsets, self.times, self.seen.astype(np.uint32), covariates
        return NativePanel(graph, visits, (offsets, members, weights, exact))


def refuse_forbidden(
    visits: Visits, subjects: Iterable[int], seen: Callable[[int], Seen], edges: Iterable[tuple[int, int]]
) -> None:
    """Raises at the first visit of `subjects` to which no path leads, whatever the rates."""
    onward: dict[int, set[int]] = {}
    for source, target in edges:
        onward.setdefault(source, set()).add(target)
    for subject in subjects:
        first, end = visits.offsets[subject : subject + 2].tolist()
        possible = set(seen(first).members)
        for visit in range(first + 1, end):
            reached, pending = (
                set(possible),
                list(possible) * bool(visits.times[visit] > visits.times[visit - 1]),
            )
            while pending:
                pending += (new := onward.get(pending.pop(), set()) - reached)
                reached |= new
            if seen(visit).exact:
                reached = {target for source in reached for target in onward.get(source, ())}
            if not reached.intersection(seen(visit).members):
                before, after = (_shown(visits.cells[visits.codes[each]]) for each in (visit - 1, visit))
                when = f"at time {visits.times[visit - 1]:.10g}"
                if not possible & onward.keys():
                    raise visits.error(visit, f"a visit after {before} {when}, which is absorbing")
                raise visits.error(
                    visit,
                    f"no allowed moves lead from {before} {when} to {after} at time "
                    f"{visits.times[visit]:.10g}",
                )
            possible = reached.intersection(seen(visit).members)


def _shown(cell: Hashable) -> str:
    return listed(sorted(cell, key=str), "or") if isinstance(cell, frozenset) else quoted(cell)


def as_states(given: Any) -> list[Any]:
    """A list of states, from several or from one."""
    is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
    return [as_vertex(each) for each in ([] if given is None else [given] if is_one else given)]
