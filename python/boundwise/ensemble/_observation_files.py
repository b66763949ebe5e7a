"""Observations in files: one value for each site of an ensemble, from a table, .npy or GSLIB."""

import itertools
import math
import warnings
from collections.abc import Sequence

import numpy as np

from boundwise import _files, _tables
from boundwise._warnings import warn
from boundwise.ensemble import _gslib, _labels, _member_files
from boundwise.ensemble._arrays import Floats
from boundwise.ensemble._member_files import EnsembleFile
from boundwise.errors import BoundwiseWarning, EvidenceError, FormatError


def read(path: str, ensemble: EnsembleFile, row: int | None = None, column: str | None = None) -> Floats:
    """One value for each site, with NaN where it is missing: `row`, `column`, or the file's only one."""
    content, file = _member_files.content_of(path), _files.name_of(path)
    sites, wanted, grid, names = ensemble.members.shape[1], ensemble.site_names, ensemble.grid, None
    if isinstance(content, str):
        chosen = None if grid is None or row or column else _map(content, file, grid)
        if chosen is None:
            table = _observed_table(content, file, sites, wanted or (), by_row=row is not None)
            chosen, names = _from_table(table, sites, wanted, row, column)
    elif isinstance(content, _gslib.Gslib):
        _check_grid(content.shape, grid, file)
        if column is None and len(content.names) > 1:
            raise FormatError(f"found {len(content.names)} variables; choose one with --column", file)
        values = content.variables(sites, column)
        chosen = _gslib.without_codes(values[_row_number(values.shape, sites, row, file)])
    elif column is None:
        values = np.atleast_2d(content).astype(np.float64)
        if grid is not None and values.shape[-1] not in (1, sites):
            _check_grid(values.shape[values.size > sites :], grid, file)
            values = values.reshape(-1, sites)
        values = values.reshape(-1, values.shape[-1])
        upright = row is None and values.shape == (sites, 1)
        chosen = values[:, 0] if upright else values[_row_number(values.shape, sites, row, file)]
    else:
        raise FormatError("--column needs a table with a header, and this is a .npy file", file)
    if (wrong := np.isinf(chosen)).any():
        raise FormatError(f"observation {wrong.argmax() + 1} is infinite; a missing value is NA", file)
    if names is not None and (places := _site_order(names, wanted, file)) is not None:
        chosen = chosen[places]
    return _labels.attach(chosen, None if wanted is None else tuple(wanted), -1)


def _check_grid(own: tuple[int, ...] | None, grid: tuple[int, ...] | None, file: str) -> None:
    if own and grid and [length for length in own if length > 1] != [length for length in grid if length > 1]:
        mine, theirs = _member_files.written(own), _member_files.written(grid)
        raise FormatError(f"this file's grid is {mine}, and that of the members is {theirs}", file)


def _map(text: str, file: str, grid: tuple[int, ...]) -> Floats | None:
    """The values of a table that is laid out like the grid, with its layers below each other."""
    shape = math.prod(grid[:-1]), grid[-1]
    for keep_empty in (True, False) if min(shape) > 1 else ():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = _tables.parse(text, file, matrix=True, keep_empty=keep_empty)
        if table.shape == shape:
            for warning in caught:
                warn(str(warning.message))
            return table.numbers(missing=True).ravel()
        if all(map(table.is_empty, range(table.shape[0]))):
            break
    return None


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
            warn(f"{table.file}:{found[0]}: {what}")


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
