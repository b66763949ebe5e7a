"""Tables in and out: CSV and its relatives as people save them, and pandas objects.

A cell is read as the number that its writer meant, or refused with its line and the cause.
"""

import csv
import dataclasses
import functools
import io
import math
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _cells, _files, _layout
from boundwise._text import for_csv, listed, quoted
from boundwise.errors import BoundwiseWarning, FormatError

Column = int | str

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_NOT_PLAIN = re.compile(r"[^-+.\deE]", re.ASCII)
_LARGEST_EXACT_INTEGER = 2**53


@dataclasses.dataclass(frozen=True)
class Table:
    """The cells of a file, without its title, header, index column, comments and empty rows."""

    file: str
    header: tuple[str, ...] | None
    _rows: list[_cells.Row] = dataclasses.field(repr=False)
    _index: list[str] | None = dataclasses.field(repr=False)
    _delimiter: str

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._rows), len(self._rows[0].cells if self._rows else self.header or ())

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The cells of the index column, if there was one."""
        return None if self._index is None else tuple(self._index[1:])

    @property
    def lines(self) -> list[int]:
        """The line of the file on which each row starts."""
        return [row.line for row in self._rows]

    def is_empty(self, row: int) -> bool:
        """Whether nothing at all is written in a row, not even a label or NA."""
        return not any(self._rows[row].cells) and not (self._index and self._index[row + 1])

    def find(self, *names: str) -> int | None:
        """The position of the column with the first of these names that the table has, in any case."""
        for name in names:
            found = [at for at, own in enumerate(self.header or ()) if own.casefold() == name.casefold()]
            if len(found) > 1:
                raise FormatError(f"{len(found)} columns are named {quoted(name)}", self.file)
            if found:
                return found[0]
        return None

    def column(self, column: Column) -> int:
        """The position of a column given by name or position."""
        position = self.find(column) if isinstance(column, str) else column
        if position is None or not -self.shape[1] <= position < self.shape[1]:
            known = f"its columns are {listed(self.header)}" if self.header else "it has no header"
            raise FormatError(f"the table has no column {quoted(column)}; {known}", self.file)
        return position % self.shape[1]

    def error(self, message: str, row: int, column: Column | None = None) -> FormatError:
        """An error that points at a row, or at one of its cells."""
        if column is not None:
            position = self.column(column)
            name = quoted(self.header[position]) if self.header else position + 1 + (self._index is not None)
            message = f"column {name}: {message}"
        return FormatError(message, self.file, self._rows[row].line)

    def cells(self, column: Column) -> list[str]:
        """A column as it is written."""
        return self._column(self.column(column))

    def texts(self, column: Column) -> list[str | None]:
        """A column as it is written, with None where a cell is missing."""
        return [None if _cells.is_missing(cell) else cell for cell in self._column(self.column(column))]

    def is_numeric(self, column: Column) -> bool:
        return not any(map(_cells.is_word, self._column(self.column(column))))

    def has_numbers(self, column: Column) -> bool:
        return any(_cells.as_number(cell) is not None for cell in self._column(self.column(column)))

    def without_remarks(self) -> "Table":
        """The table without the named columns that hold words and no number, and a warning if it had any."""
        if self.header is None:
            return self
        kept = [at for at in range(self.shape[1]) if self.has_numbers(at) or self.is_numeric(at)]
        if len(kept) in (0, self.shape[1]):
            return self
        remarks = [self.header[at] for at in sorted(set(range(self.shape[1])) - set(kept))]
        message = f"{self.file}: only words stand under {listed(remarks)}, so that is left out"
        warnings.warn(message, BoundwiseWarning, stacklevel=2)
        rows = [_cells.Row(row.line, [row.cells[at] for at in kept]) for row in self._rows]
        return dataclasses.replace(self, header=tuple(self.header[at] for at in kept), _rows=rows)

    def warn_of_unused(self, used: Iterable[Column], advice: str = "") -> None:
        """Warns of the other columns that could be data: those with numbers that do not just count rows."""
        taken, counting = set(self._positions(used)), range(self.shape[0] + 1)
        row_numbers = list(map(str, counting[:-1])), list(map(str, counting[1:]))
        unused = [
            self.header[at] if self.header else at + 1
            for at in range(self.shape[1])
            if at not in taken and self.has_numbers(at)
            if self.shape[0] < 3 or self._column(at) not in row_numbers
        ]
        if unused:
            columns = f"column {listed(unused)} is" if len(unused) == 1 else f"columns {listed(unused)} are"
            message = f"{self.file}: the {columns} ignored" + (f"; {advice}" if advice else "")
            warnings.warn(message, BoundwiseWarning, stacklevel=2)

    def numbers(
        self, columns: Iterable[Column] | None = None, *, missing: bool = False
    ) -> NDArray[np.float64]:
        """An array with a row for each row. Missing cells are NaN if `missing`, and else an error."""
        positions = self._positions(columns)
        values = np.empty((len(self._rows), len(positions)))
        for row, (_, cells) in enumerate(self._rows):
            chosen = cells if columns is None else [cells[position] for position in positions]
            if not _NOT_PLAIN.search("".join(chosen)) and not self._has_decimal_commas:
                try:
                    values[row] = list(map(float, chosen))
                    continue
                except ValueError:
                    pass
            values[row] = [self._number(row, position, missing) for position in positions]
        return values

    def integers(self, columns: Iterable[Column] | None = None) -> NDArray[np.int64]:
        positions = self._positions(columns)
        values = self.numbers(None if columns is None else positions)
        for row, at in np.argwhere((values != np.round(values)) | (abs(values) >= _LARGEST_EXACT_INTEGER))[
            :1
        ]:
            found = quoted(self._rows[row].cells[positions[at]])
            raise self.error(f"expected a whole number, found {found}", row, positions[at])
        for position in positions:
            cells = self._column(position)
            if not "".join(cells).isdigit() and any(map(str.isdigit, cells)):
                for row, cell in enumerate(cells):
                    if _MAYBE_THOUSANDS.fullmatch(cell):
                        raise self._maybe_thousands(row, position)
        return values.astype(np.int64)

    def _positions(self, columns: Iterable[Column] | None) -> list[int]:
        return list(range(self.shape[1])) if columns is None else list(map(self.column, columns))

    def _column(self, position: int) -> list[str]:
        return [row.cells[position] for row in self._rows]

    @functools.cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether commas in numbers are surely decimal marks, and not marks of thousands."""
        return any(
            "," in cell
            and _cells.as_number(cell) is not None
            and (self._delimiter == ";" or not _MAYBE_THOUSANDS.fullmatch(cell))
            for _, cells in self._rows
            if "," in "".join(cells)
            for cell in cells
        )

    def _number(self, row: int, position: int, missing: bool) -> float:
        cell = self._rows[row].cells[position]
        value = _cells.as_number(cell)
        if value is None:
            if missing and _cells.is_missing(cell):
                return math.nan
            found = quoted(cell) if cell else "an empty cell"
            grouped = _cells.as_number(re.sub(r"[.,'\s](?=\d{3})", "", cell)) is not None
            advice = "; write it without marks between thousands" if grouped else ""
            raise self.error(f"expected a number, found {found}{advice}", row, position)
        if ("." if self._has_decimal_commas else ",") in cell and _MAYBE_THOUSANDS.fullmatch(cell):
            raise self._maybe_thousands(row, position)
        return value

    def _maybe_thousands(self, row: int, position: int) -> FormatError:
        cell = quoted(self._rows[row].cells[position])
        message = f"{cell} may hold a decimal mark or a mark between thousands"
        return self.error(f"{message}; use decimal points only, and no other marks", row, position)


def read(path: _files.FilePath, *, matrix: bool = False, keep_empty: bool = False) -> Table:
    """Reads a table whose cells are split by commas, semicolons, tabs, bars or spaces.

    Args:
        matrix: Only numbers are expected, so a first column of labels is an index.
        keep_empty: Rows and columns of empty cells hold missing values, and are not mere spacing. In a
            table of one column, so do blank lines.
    """
    return parse(_files.read_text(path), _files.name_of(path), matrix=matrix, keep_empty=keep_empty)


def read_named(path: _files.FilePath, is_name: Callable[[str], bool]) -> Table:
    """Reads a table whose cells may be any words, and whose header is known by the names that it has."""
    file = _files.name_of(path)
    grid = _cells.split(_files.read_text(path), file)
    header, rows, _ = _layout.find_named(grid, file, is_name)
    return Table(file, tuple(header or ()), rows, None, grid.delimiter)


def parse(
    text: str,
    file: str,
    *,
    matrix: bool = False,
    keep_empty: bool = False,
    classes: int | None = None,
    names: Collection[str] = (),
) -> Table:
    """Like `read`. A header of numbers is known by not being `classes`, or by being `names`."""
    grid, expected = _cells.split(text, file), _layout.Expected(classes, names)
    header, rows, index = _layout.find(grid, file, matrix=matrix, keep_empty=keep_empty, expected=expected)
    return Table(file, None if header is None else tuple(header), rows, index, grid.delimiter)


def to_text(
    rows: Iterable[Iterable[Any]], header: Sequence[str] | None = None, *, like: Table | None = None
) -> str:
    """CSV text. With `like`, it has that table's delimiter and decimal mark, and its labels if they fit."""
    comma = like is not None and like._has_decimal_commas
    lists = [[_cell(value, comma) for value in row] for row in _as_lists(rows)]
    if like is not None and header is None and lists and len(lists[0]) == like.shape[1]:
        header = like.header
    index = like._index if like is not None and len(lists) == like.shape[0] else None
    if header is not None:
        lists.insert(0, [for_csv(name) for name in header])
    if index is not None:
        labels = index if header is not None else index[1:]
        lists = [[for_csv(label), *cells] for label, cells in zip(labels, lists, strict=True)]
    text = io.StringIO()
    csv.writer(text, delimiter=like._delimiter if like else ",", lineterminator="\n").writerows(lists)
    return text.getvalue()


def write(
    path: _files.FilePath,
    rows: Iterable[Iterable[Any]],
    header: Sequence[str] | None = None,
    *,
    like: Table | None = None,
) -> None:
    """Replaces `path` with `to_text`."""
    _files.write_text(path, to_text(rows, header, like=like))


def _as_lists(rows: Any) -> Any:
    return as_array(rows).tolist() if hasattr(rows, "__array__") else rows


def _cell(value: Any, decimal_comma: bool) -> str:
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if value is None or isinstance(value, float | np.floating):
        text = "NA" if value is None or math.isnan(value) else repr(float(value))
        return text.replace(".", ",") if decimal_comma else text
    return for_csv(value)


def _unmasked(values: Any) -> Any:
    """`values` with NaN for each masked entry, also in lists of masked arrays, where NumPy drops masks."""
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.names or not np.ma.is_masked(values):
            return values.data
        data = values.data if values.dtype.kind in "biufc" else values.data.astype(object)
        return np.where(values.mask, math.nan, data)
    if isinstance(values, list | tuple) and any(
        issubclass(kind, list | tuple | np.ma.MaskedArray) for kind in set(map(type, values))
    ):
        return [_unmasked(item) for item in values]
    return values


def as_array(values: Any) -> NDArray[Any]:
    """`np.asarray`, but with NaN for masked entries and `pd.NA`, and with plain types for pandas columns."""
    array = np.asarray(_unmasked(values))
    pandas = sys.modules.get("pandas")
    if array.dtype != object or pandas is None or not type(values).__module__.startswith("pandas"):
        return array
    items = np.where(pandas.isna(array), math.nan, array)
    if all(isinstance(item, int | float | np.number | np.bool_) for item in items.flat):
        return np.array(items.tolist())
    return array
