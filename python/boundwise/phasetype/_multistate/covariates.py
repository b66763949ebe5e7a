"""Covariates as columns of numbers: standardised, or one for each level but the first."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundwise import _cells
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ModelError
from boundwise.phasetype import _visits
from boundwise.phasetype._arrays import Flags, Floats
from boundwise.phasetype._multistate.table import LongTable
from boundwise.phasetype._visits import Visits

_MOST_LEVELS = 100
# Text with more distinct numbers than this is a column of numbers with a flaw, and not a category.
_MOST_NUMBERED_LEVELS = 10


@dataclass(frozen=True)
class Covariate:
    name: Hashable
    # The first level is the reference. A covariate of numbers has none.
    levels: tuple[Any, ...] = ()
    # A column holds (value - centre) / scale. The centre is zero if the data have values around zero.
    centre: float = 0.0
    scale: float = 1.0

    @property
    def labels(self) -> list[str]:
        """One for each of its columns."""
        return [f"{self.name}={level}" for level in self.levels[1:]] if self.levels else [str(self.name)]

    def columns(self, value: Any) -> list[float]:
        if self.levels:
            if value not in self.levels:
                raise ModelError(
                    f"{quoted(self.name)} has no level {quoted(value)}; it has {listed(self.levels)}"
                )
            return [float(value == level) for level in self.levels[1:]]
        if not isinstance(value, int | float | np.number | np.bool_) or not np.isfinite(value):
            raise ModelError(f"{quoted(self.name)} must be a finite number, not {value!r:.60}")
        return [(float(value) - self.centre) / self.scale]


def read(
    table: LongTable, names: Sequence[Hashable], categorical: Sequence[Hashable], visits: Visits
) -> tuple[list[Covariate], Floats]:
    """The covariates, and their columns with a row for each visit. A subject's last row is never used."""
    if unknown := [name for name in categorical if name not in names]:
        raise ModelError(f"categorical has {listed(unknown)}, which is not among the covariates")
    used = np.zeros(len(visits.times), dtype=bool)
    used[visits.later - 1] = True
    found = [
        _one(
            name,
            table.column(name) if name in categorical else table.covariate(name),
            name in categorical,
            visits,
            used,
        )
        for name in names
    ]
    design = np.column_stack([np.zeros((len(used), 0)), *(columns for _, columns in found)])
    design[~used] = 0
    return [covariate for covariate, _ in found], design


def _one(
    name: Hashable, column: Any, categorical: bool, visits: Visits, used: Flags
) -> tuple[Covariate, Floats]:
    what, dtype = f"the covariate {quoted(name)}", getattr(column, "dtype", None)
    if len(column) != len(used):
        raise EvidenceError(f"{what} has {len(column)} rows, and the other columns have {len(used)}")
    categorical = categorical or hasattr(dtype, "categories")
    if categorical or (
        getattr(dtype, "kind", "O") not in "biufMm" and any(isinstance(each, str) for each in column)
    ):
        return _of_levels(name, column, categorical, visits, used)
    values = _visits.numbers(what, column)[visits.order]
    visits.refuse(used & np.isnan(values), lambda _: f"{what} is missing")
    visits.refuse(used & np.isinf(values), lambda _: f"{what} is not finite")
    low, high = values[used].min(), values[used].max()
    if low == high:
        raise EvidenceError(f"{what} is {low:g} at every visit that counts, so it has no effect to fit")
    has_two_values = ((values[used] == low) | (values[used] == high)).all()
    scale = high - low if has_two_values else values[used].std()
    centre = 0.0 if low <= 0 <= high else values[used].mean()
    return Covariate(name, (), float(centre), float(scale)), (values - centre) / scale


def _of_levels(
    name: Hashable, column: Any, declared: bool, visits: Visits, used: Flags
) -> tuple[Covariate, Floats]:
    what = f"the covariate {quoted(name)}"
    values, codes = _visits.numbered(what, column)
    codes = codes[visits.order]
    visits.refuse(
        used & np.isin(codes, [code for code, value in enumerate(values) if value in (None, "")]),
        lambda _: f"{what} is missing",
    )
    seen = [values[code] for code in np.unique(codes[used]).tolist()]
    numbers = {level: _cells.as_number(str(level)) for level in seen}
    if not declared and sum(number is not None for number in numbers.values()) > _MOST_NUMBERED_LEVELS:
        words = [values.index(level) for level in seen if numbers[level] is None]
        visits.refuse(
            used & np.isin(codes, words),
            lambda visit: f"{what} is {quoted(values[codes[visit]])}, among numbers",
        )
        raise EvidenceError(f"{what} holds numbers as text; convert them, or list it in categorical")
    if not 1 < len(seen) <= _MOST_LEVELS:
        raise EvidenceError(
            f"{what} needs from 2 to {_MOST_LEVELS} levels, and has {len(seen)}: {listed(seen)}"
        )
    if (categories := getattr(getattr(column, "dtype", None), "categories", None)) is not None:
        levels = [level for level in categories.tolist() if level in numbers]
    else:
        levels = sorted(seen, key=lambda level: (numbers[level] is None, numbers[level] or 0, str(level)))
    columns = codes[:, None] == [values.index(level) for level in levels[1:]]
    return Covariate(name, tuple(levels)), columns.astype(np.float64)


def at(covariates: Sequence[Covariate], given: Any) -> Floats:
    """The columns of one subject. A covariate that is not given is zero, or at its first level."""
    names = [covariate.name for covariate in covariates]
    if given is None or hasattr(given, "keys"):
        values: Mapping[Any, Any] = {} if given is None else dict(given)
    elif len(listing := _visits.as_states(given)) == len(names):
        values = dict(zip(names, listing, strict=True))
    else:
        raise ModelError(f"covariates must map names to values; the fit has {listed(names) or 'none'}")
    if unknown := [name for name in values if name not in names]:
        raise ModelError(f"the fit has no covariate {quoted(unknown[0])}; it has {listed(names) or 'none'}")
    if far := [each.name for each in covariates if each.centre and each.name not in values]:
        warn(f"{listed(far)} is taken as 0, which lies outside the data; give a value in covariates")
    columns = [each.columns(values.get(each.name, (*each.levels, 0)[0])) for each in covariates]
    return np.concatenate([np.zeros(0), *columns])
