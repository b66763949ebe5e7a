"""Ensembles and observations in files: tables or .npy, told apart by content."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _files, _tables
from boundwise._native import model as _native
from boundwise.ensemble import _arrays, _labels, _npy
from boundwise.ensemble._arrays import Floats
from boundwise.errors import BoundwiseWarning, EvidenceError, FormatError, ModelError

_ZIP_MAGIC = b"PK\x03\x04"


def _read(path: str) -> NDArray[Any] | str:
    """The array of a .npy file, or the text of any other. The file is read once, so it may be a pipe."""
    content, file = _native.read_bytes(path), _files.name_of(path)
    if content.startswith(_ZIP_MAGIC):
        raise FormatError("this is a zip archive, such as .npz or .xlsx; save the array as .npy or CSV", file)
    return _npy.parse(content, file) if content.startswith(_npy.MAGIC) else _native.decode(content, file)


@dataclass(frozen=True)
class EnsembleFile:
    """Members as (M, n), and what is needed to write others in the same form."""

    members: NDArray[Any]
    _table: _tables.Table | None

    @classmethod
    def read(cls, path: str, classes: int) -> "EnsembleFile":
        content, file = _read(path), _files.name_of(path)
        if not isinstance(content, str):
            try:
                _arrays.members(content, classes, axes=(2,))
            except ModelError as error:
                raise FormatError(f"{error}", file) from None
            return cls(content, None)
        table = _tables.parse(content, file, matrix=True, classes=classes)
        members = table.integers()
        if (wrong := (members < 0) | (members >= classes)).any():
            row, column = _arrays.first_index(wrong)
            message = (
                f"found class {members[row, column]}; {classes} means give the classes 0 to {classes - 1}"
            )
            raise table.error(message, row, column)
        return cls(members, table)

    @property
    def site_names(self) -> Sequence[str] | None:
        return None if self._table is None else self._table.header

    def write_like(self, path: str, members: NDArray[Any]) -> None:
        """Writes .npy or a table as the name says. A name that says neither gets this file's form."""
        name = path.lower().removesuffix(".gz")
        if name.endswith(".npy") or (self._table is None and not name.endswith((".csv", ".tsv", ".txt"))):
            _npy.write(
                path, members.astype(self.members.dtype) if self.members.dtype.kind == "f" else members
            )
        else:
            _tables.write(path, members, like=self._table)


def observations(path: str, ensemble: EnsembleFile, row: int | None, column: str | None) -> Floats:
    """One value for each site, with NaN where it is missing: `row`, `column`, or the file's only one."""
    content, file = _read(path), _files.name_of(path)
    sites, wanted = ensemble.members.shape[1], ensemble.site_names
    if isinstance(content, str):
        table = _observed_table(content, file, sites, wanted or (), by_row=row is not None)
        chosen, names = _from_table(table, sites, wanted, row, column)
    elif column is None:
        values, names = np.atleast_2d(content).astype(np.float64), None
        upright = row is None and values.shape == (sites, 1)
        chosen = values[:, 0] if upright else values[_row_number(values.shape, sites, row, file)]
    else:
        raise FormatError("--column needs a table with a header, and this is a .npy file", file)
    if (wrong := np.isinf(chosen)).any():
        raise FormatError(f"observation {wrong.argmax() + 1} is infinite; a missing value is NA", file)
    if names is not None and (places := _site_order(names, wanted, file)) is not None:
        chosen = chosen[places]
    return _labels.attach(chosen, None if wanted is None else tuple(wanted), -1)


def _observed_table(text: str, file: str, sites: int, names: Sequence[str], *, by_row: bool) -> _tables.Table:
    """An empty row is a step or a site that is not observed, unless the count fits only without it."""

    def parse(keep_empty: bool) -> _tables.Table:
        return _tables.parse(text, file, matrix=True, keep_empty=keep_empty, names=names)

    table = parse(True)
    rows, columns = table.shape
    if all(map(table.is_empty, range(rows))) or (by_row and columns == sites):
        return table
    with warnings.catch_warnings():
        # The first reading has given these warnings already.
        warnings.simplefilter("ignore", BoundwiseWarning)
        tight = parse(False)
    if by_row:
        return tight if tight.shape == (rows, sites) else table
    fits = table.shape == (1, sites) or (rows == sites and tight.shape != (1, sites))
    return tight if sites in tight.shape and not fits else table


def _from_table(
    table: _tables.Table, sites: int, wanted: Sequence[str] | None, row: int | None, column: str | None
) -> tuple[Floats, Sequence[str] | None]:
    """The readings, and the names of their sites if the table gives them."""
    rows, width = table.shape
    if column is not None:
        if rows != sites:
            _row_number((1, rows), sites, None, table.file)
        return table.numbers([column], missing=True)[:, 0], _row_names(table, wanted, table.column(column))
    known = set(map(_labels.key, wanted or ()))
    columns = [at for at, name in enumerate(table.header or ()) if _labels.key(name) in known]
    if len(columns) == sites:
        table.warn_of_unused(columns, "the members have no such site")
    else:
        # A column of remarks holds no reading, but a site's column may hold a word by mistake.
        columns = [
            at for at in range(width) if width == sites or table.is_numeric(at) or table.has_numbers(at)
        ]
        readings = [at for at in range(width) if table.has_numbers(at)] or [0]
        upright = len(readings) == 1 and (width != sites or not all(map(table.is_numeric, range(width))))
        if row is None and rows == sites > 1 and upright:
            return table.numbers(readings, missing=True)[:, 0], _row_names(table, wanted, readings[0])
    if len(columns) != sites and rows != sites:
        table.numbers(missing=True)
    number = _row_number((rows, len(columns)), sites, row, table.file)
    _mention_empty_steps(table, number)
    names = None if table.header is None else [table.header[at] for at in columns]
    return table.numbers(columns, missing=True)[number], names


def _row_names(table: _tables.Table, wanted: Sequence[str] | None, readings: int) -> Sequence[str] | None:
    """The column that has the most of the members' site names, or else the table's index."""
    known = set(map(_labels.key, wanted or ()))
    columns = [[text or "" for text in table.texts(at)] for at in range(table.shape[1]) if at != readings]
    best = max(
        [table.labels or [], *columns], key=lambda names: len(known.intersection(map(_labels.key, names)))
    )
    return best if 2 * len(known.intersection(map(_labels.key, best))) > len(known) else table.labels


def _row_number(shape: tuple[int, ...], sites: int, row: int | None, file: str) -> int:
    rows, columns = shape
    if columns != sites:
        found = f"{rows * columns} observations" if 1 in shape else f"{rows} rows of {columns} observations"
        advice = "choose a column with --column" if rows == sites else "a missing value is NA"
        raise FormatError(f"found {found}; the members have {sites} sites; {advice}", file)
    if row is None and rows > 1:
        raise FormatError(f"found {rows} rows of observations; choose one with --row", file)
    if row is not None and row > rows:
        raise FormatError(f"--row is {row}, and the last row of observations is {rows}", file)
    return (row or 1) - 1


def _mention_empty_steps(table: _tables.Table, chosen: int) -> None:
    """Says how lines without content were counted on the way to the chosen row, as that decides it."""
    lines = table.lines
    gaps = [later - earlier for earlier, later in itertools.pairwise(lines)]
    skipped = [lines[at] + 1 for at in range(chosen) if gaps[at] > min(gaps) or len(gaps) == 1 < gaps[at]]
    empty = [lines[at] for at in range(chosen + 1) if table.is_empty(at)]
    for found, what in (
        (empty, "this row of empty cells counts as a step that observed nothing; write NA to say so"),
        (skipped, "this line does not count as a step; a step that observed nothing is a row of NA"),
    ):
        if found:
            warnings.warn(f"{table.file}:{found[0]}: {what}", BoundwiseWarning, stacklevel=2)


def _site_order(names: Sequence[str], wanted: Sequence[str] | None, file: str) -> list[int] | None:
    """Where each site is among the observations: by name if the members use the same names, else in order."""
    if wanted is None and all(map(str.isdecimal, names)):
        for earlier, later in itertools.pairwise(names):
            if float(later) < float(earlier):
                raise FormatError(
                    f"site {later} comes after site {earlier}; put the sites in the order of the members",
                    file,
                )
    try:
        return _labels.site_order(tuple(names), None if wanted is None else tuple(wanted), f"{file}: ")
    except EvidenceError as error:
        raise FormatError(f"{error}", file) from None
