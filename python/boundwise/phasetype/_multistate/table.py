"""The columns of a long table, from a data frame, a mapping, records or a file."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from boundwise import _cells, _tables
from boundwise._text import listed, quoted
from boundwise.errors import EvidenceError
from boundwise.phasetype import _labels
from boundwise.phasetype._visits import Rows


def key_of(text: object) -> Hashable:
    """What is left of a state's name without its spelling: "1", "1.0" and 1 are the same."""
    number = _cells.as_number(str(text))
    return str(text) if number is None else number


class LongTable:
    def __init__(self, table: Any) -> None:
        self._file = _tables.read(table) if isinstance(table, str | os.PathLike) else None
        self._columns: Any = table
        if self._file is not None:
            self.rows = Rows(self._file.lines, self._file.file)
            return
        if isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table):
            names = dict.fromkeys(name for row in table for name in row)
            self._columns = {name: [row.get(name) for row in table] for name in names}
        elif isinstance(table, Mapping):
            self._columns = _labels.aligned(dict(table))
        elif hasattr(table, "iloc") and table.ndim == 2:
            # A subject or a time may be the index.
            levels = [name for name in table.index.names if name is not None and name not in table.columns]
            self._columns = table.reset_index(levels) if levels else table
        elif not hasattr(table, "columns") and not getattr(getattr(table, "dtype", None), "names", None):
            raise EvidenceError(
                f"the table must be a data frame, a dict of columns or the path of a file, not {table!r:.60}"
            )
        self.rows = Rows.of(*self._columns.values() if isinstance(self._columns, dict) else [self._columns])

    def column(self, name: Any) -> Any:
        """A column as it is. That of a file is text, with None where a cell is missing."""
        if self._file is not None:
            return self._file.texts(name)
        table = self._columns
        if isinstance(table, dict):
            names = list(table)
        else:
            names = list(table.columns if hasattr(table, "columns") else table.dtype.names)
        if names.count(name) != 1:
            problem = "several columns" if name in names else "no column"
            raise EvidenceError(f"the table has {problem} {quoted(name)}; its columns are {listed(names)}")
        return table[name]

    def numbers(self, name: Any) -> Any:
        return self.column(name) if self._file is None else self._file.numbers([name], missing=True)[:, 0]

    def covariate(self, name: Any) -> Any:
        """Numbers if the column has any, so that a mistyped one is an error and not a category."""
        return (
            self.numbers(name)
            if self._file is not None and self._file.has_numbers(name)
            else self.column(name)
        )

    def states(self, name: Any, known: Iterable[Hashable]) -> Any:
        """A file's cells become the `known` states that they spell."""
        column = self.column(name)
        if self._file is None:
            return column
        by_key = {key_of(state): state for state in known}
        spelt = {text: by_key.get(key_of(text), text) for text in set(column) - {None}}
        return np.array([spelt.get(text) for text in column], dtype=object)
