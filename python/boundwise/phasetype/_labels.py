"""The labels of pandas objects and the keys of mappings, which win over positions.

Where labels cannot be matched and the order is in doubt, there is a warning or an error.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from boundwise._text import listed
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ModelError
from boundwise.phasetype._arrays import floats

CLASS_COLUMN = re.compile(r"(?:xi|ξ)[ _.]?(\d+)", re.IGNORECASE)

Names = Sequence[Hashable] | None


def of(values: Any) -> list[Hashable] | None:
    """The labels of the rows of a pandas object."""
    return list(values.index) if hasattr(values, "iloc") else None


def only_count(values: Any) -> bool:
    """Whether a pandas object has the index 0, 1, 2, ... that it gets when it is given none."""
    return list(values.index) == list(range(len(values))) and not is_tally(values)


def is_tally(values: Any) -> bool:
    """Whether it may come from `value_counts`, whose index is data even if it counts from zero."""
    return (
        hasattr(values, "iloc")
        and values.ndim == 1
        and values.name in ("count", "proportion")
        and (values.index.names != [None] or type(values.index).__name__ != "RangeIndex")
    )


def is_position(key: object) -> bool:
    return isinstance(key, int | np.integer) and not isinstance(key, bool) and int(key) >= 0


def as_mapping(name: str, values: Any) -> dict[Hashable, Any]:
    """The entries of a Series, or the rows of a data frame, by label."""
    labels = of(values) or []
    if len(set(labels)) < len(labels):
        raise ModelError(f"some labels of {name} come twice")
    return dict(zip(labels, floats(name, values).tolist(), strict=True))


def aligned(columns: dict[str, Any]) -> dict[str, Any]:
    """Columns of one table, with the rows of all pandas objects in the order of the first."""
    labelled = [(name, values) for name, values in columns.items() if hasattr(values, "iloc")]
    columns = dict(columns)
    for name, values in labelled[1:]:
        own, wanted = values.index, labelled[0][1].index
        if len(own) != len(wanted) or own.equals(wanted):
            continue
        if own.is_unique and wanted.is_unique and (places := own.get_indexer(wanted)).min() >= 0:
            columns[name] = values.iloc[places]
        else:
            warn(f"{name} and {labelled[0][0]} have different labels, so their rows are matched by position")
    return columns


def by_observation(name: str, values: Any, observations: list[Any]) -> Any:
    """A Series that is labelled by the observations, in their order. Anything else is as it was."""
    labels = of(values)
    try:
        if labels is None or labels == observations or not set(labels) & set(observations):
            return values
        matches = len(labels) == len(observations) == len(set(labels)) and set(labels) == set(observations)
    except TypeError:
        return values
    if only_count(values):
        if matches:
            warn(f"the labels of {name} are also the observations, but its rows are taken by position")
        return values
    if matches:
        places = {label: place for place, label in enumerate(labels)}
        return values.iloc[[places[observation] for observation in observations]]
    if is_tally(values) or not all(map(is_position, labels)):
        raise EvidenceError(
            f"{name} has the labels {listed(labels)}, but the observations are {listed(observations)}"
        )
    return values


def by_class(name: str, spectra: Any) -> Any:
    """A data frame or Series with its classes in the order of their labels: xi1, xi2, ... or 1, 2, ..."""
    if not hasattr(spectra, "iloc"):
        return spectra
    labels = list(spectra.axes[-1])
    matches = [CLASS_COLUMN.fullmatch(str(label).strip()) for label in labels]
    sizes = [int(match[1]) for match in matches if match]
    if sizes and len(sizes) < len(labels):
        others = [label for label, match in zip(labels, matches, strict=True) if not match]
        raise EvidenceError(f"{name} has {listed(others)} beside its classes; leave that out")
    if not sizes:
        if not all(map(is_position, labels)) or (spectra.ndim == 1 and name != "spectrum"):
            return spectra
        sizes = labels
    if sorted(sizes) not in (list(range(len(sizes))), list(range(1, len(sizes) + 1))):
        if any(matches) or is_tally(spectra):
            raise EvidenceError(
                f"{name} must have each class once and leave none out, unlike {listed(labels)}"
            )
        return spectra
    return spectra.take(np.argsort(sizes), axis=spectra.ndim - 1)


def theta_order(name: str, labels: Sequence[Hashable], names: Names, *, strict: bool = False) -> list[int]:
    """Where each entry of theta is among `labels`. Unless `strict`, unknown labels leave the order alone."""
    places = {label: place for place, label in enumerate(labels)}
    for wanted in (names or (), range(len(labels))):
        if len(places) == len(labels) == len(wanted) and all(each in places for each in wanted):
            return [places[each] for each in wanted]
    valid = f"are {listed(names)}" if names else "have no names, only positions from 0"
    problem = f"{name} has the labels {listed(labels)}, but the entries of this graph's theta {valid}"
    if strict or any(label in places for label in names or ()):
        raise ModelError(problem)
    if names:
        warn(f"{problem}; they are taken in the order in which they stand")
    return list(range(len(labels)))


def as_theta(name: str, theta: Any, names: Names) -> Any:
    """A mapping or a Series as a list in the graph's order. Anything else is as it was."""
    if isinstance(theta, Mapping):
        labels, values = list(theta), list(theta.values())
    elif hasattr(theta, "iloc") and theta.ndim == 1:
        labels, values = list(theta.index), floats(name, theta).tolist()
    else:
        return theta
    return [values[place] for place in theta_order(name, labels, names, strict=isinstance(theta, Mapping))]


def columns_of(name: str, rows: Any) -> tuple[tuple[Hashable, ...] | None, Any]:
    """The labels of the columns of a data frame or of a list of mappings, and the rows without them."""
    if hasattr(rows, "columns"):
        return None if list(rows.columns) == list(range(rows.shape[1])) else tuple(rows.columns), rows
    if not (isinstance(rows, list | tuple) and rows and hasattr(rows[0], "keys")):
        return None, rows
    labels = tuple(rows[0].keys())
    if any(not hasattr(row, "keys") or set(row.keys()) != set(labels) for row in rows):
        raise ModelError(f"each row of {name} must have the same labels, {listed(labels)}")
    return labels, [[row[label] for label in labels] for row in rows]


def by_entry(name: str, columns: Any, names: Names, width: int) -> dict[int, Any]:
    """Columns by their position in theta, from a mapping, a data frame or an array with all columns."""
    if not hasattr(columns, "keys") or getattr(columns, "ndim", 2) != 2:
        array = floats(name, columns)
        if array.ndim != 2 or array.shape[1] != width:
            raise ModelError(
                f"{name} must map entries of theta to columns, or have a column for each of the {width} "
                "entries"
            )
        return dict(enumerate(array.T))
    places: dict[Hashable, int] = {key: key for key in range(width)}
    places |= {key: place for place, key in enumerate(names or ())}
    if unknown := [key for key in columns if key not in places]:
        valid = listed(names) if names else f"0 to {width - 1}"
        raise ModelError(f"{name} is given for {listed(unknown)}, but the entries of theta are {valid}")
    return {places[key]: columns[key] for key in columns}
