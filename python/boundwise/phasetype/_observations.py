"""Reads observed absorptions, as lists, arrays or pandas objects, into a code, a count and a time for each.

A code from zero up is an absorbing vertex. The negative ones are the solver's events.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from boundwise._tables import as_array
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, Integers, floats, is_masked, non_negative
from boundwise.phasetype._exact import ABSORBED, IN_VERTEX, SURVIVING
from boundwise.phasetype._structure import Structure, as_vertex


def read(
    structure: Structure, observations: Any, counts: Any, times: Any, censored: Any
) -> tuple[Integers, Floats, Floats | None]:
    structure.check_absorption()
    if times is None and censored is not None:
        raise EvidenceError("censored needs times: those at which the observations were censored")
    if _labels.is_tally(observations) and counts is None and times is None:
        observations, counts = list(observations.index), observations
    named = {"counts": counts, "times": times, "censored": censored}
    if observations is None and times is not None:
        entries = [None] * floats("times", times, EvidenceError).size
    else:
        entries = listed(observations)
    for name, values in named.items():
        shares_the_index = hasattr(values, "iloc") and _labels.of(observations) == _labels.of(values)
        if not shares_the_index and (ordered := _labels.by_observation(name, values, entries)) is not values:
            named[name] = ordered.to_numpy()
    named = _labels.aligned({"observations": observations} | named)

    def column(name: str) -> Floats:
        return one_each(name, non_negative(name, named[name], EvidenceError), len(entries))

    counts = np.ones(len(entries)) if counts is None else column("counts")
    if times is None:
        return _ends(structure, entries, range(len(entries))), counts, None
    flags = np.zeros(len(entries))
    if censored is not None:
        flags = one_each("censored", floats("censored", named["censored"], EvidenceError), len(entries))
        if not np.isin(flags, (0, 1)).all():
            raise EvidenceError("censored must be True or False for each observation")
    codes = np.where(flags == 1, SURVIVING, ABSORBED).astype(np.int64)
    known = np.array([not is_missing(entry) or entry in structure.ends for entry in entries], dtype=bool)
    absorbed, unabsorbed = (np.flatnonzero(known & (flags == flag)).tolist() for flag in (0, 1))
    codes[absorbed] = _ends(structure, entries, absorbed)
    codes[unabsorbed] = _censored(structure, entries, unabsorbed)
    return codes, counts, column("times")


def _ends(structure: Structure, entries: list[Any], places: Iterable[int]) -> Integers:
    ends = structure.ends
    try:
        numbers = [ends[entries[place]] for place in places]
    except (KeyError, TypeError):
        numbers = [structure.end(entries[place], f"observation {place}") for place in places]
    return np.array(numbers, dtype=np.int64)


def _censored(structure: Structure, entries: list[Any], places: list[int]) -> list[int]:
    codes, ignored = [], []
    for place in places:
        vertex = as_vertex(entries[place])
        try:
            is_end = vertex in structure.ends
            codes.append(SURVIVING if is_end else IN_VERTEX - structure.numbers[vertex])
        except (KeyError, TypeError):
            raise EvidenceError(
                f"observation {place} is {quoted(vertex)}, which is no vertex; where censored is true, give "
                "the vertex that it was in, or None"
            ) from None
        ignored += [place] * is_end
    # Where there is one way to end, to name it says nothing.
    if ignored and len(structure.absorbing) > 1:
        warn(
            f"{len(ignored):,} censored observations name an absorbing vertex, such as "
            f"{quoted(as_vertex(entries[ignored[0]]))} for observation {ignored[0]}. That is ignored, and "
            "they count as not yet absorbed; give None, or the transient vertex that each was in"
        )
    return codes


def is_missing(value: object) -> bool:
    """None, NaN, a masked entry, or one of pandas' marks for a gap."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def listed(observations: Any, name: str = "observations") -> list[Any]:
    """The entries of a column. The rows of a table become tuples, and any kind of missing value None."""
    if isinstance(observations, str | bytes | Mapping) or not isinstance(observations, Iterable):
        raise EvidenceError(f"{name} must be a list of vertices, not {observations!r:.60}")
    dimensions = getattr(observations, "ndim", None)
    if dimensions not in (None, 1, 2):
        raise EvidenceError(f"{name} must have one or two dimensions, not {dimensions}")
    if dimensions == 2:
        if is_masked(observations):
            raise EvidenceError(f"{name} has masked entries; leave them out, or fill them in")
        return list(map(tuple, as_array(_labels.by_class(name, observations)).tolist()))
    entries = observations.tolist() if hasattr(observations, "tolist") else observations
    return [None if is_missing(entry) else entry for entry in entries]


def one_each(name: str, values: Floats, count: int) -> Floats:
    if values.shape != (count,):
        raise EvidenceError(
            f"{name} must have an entry for each of {count} observations, not shape {values.shape}"
        )
    return values
