"""A table of cases, from a DataFrame, a list of dicts or a file to one array of codes.

Each distinct cell of a column is read once, by the rules for evidence. All are checked before any work.
"""

import dataclasses
import difflib
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _cells, _files, _tables
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, FormatError
from boundwise.graphical._evidence import Finding, as_finding
from boundwise.graphical._model import Model

NOT_OBSERVED = -1
_MOST_COMPARED = 20_000


@dataclasses.dataclass
class Cases:
    """A cell is a state, `NOT_OBSERVED`, or -2 - i for the i-th of the `likelihoods`."""

    columns: list[int]
    cells: NDArray[np.int32]
    likelihoods: list[list[float]]
    # The labels of the rows, if they had any.
    index: Any = None

    def with_evidence(self, model: Model, findings: Mapping[int, Finding]) -> "Cases":
        """The cases with the same further findings in each."""
        if both := [variable for variable in findings if variable in self.columns]:
            raise EvidenceError(f"{model._describe(both[0])} is both a column of the cases and evidence")
        likelihoods = list(self.likelihoods)
        codes = np.array([_code(finding, likelihoods) for finding in findings.values()], np.int32)
        cells = np.hstack([self.cells, np.broadcast_to(codes, (len(self.cells), len(codes)))])
        return Cases([*self.columns, *findings], np.ascontiguousarray(cells), likelihoods, self.index)


def _code(finding: Finding | None, likelihoods: list[list[float]]) -> int:
    if finding is None or isinstance(finding, int):
        return NOT_OBSERVED if finding is None else finding
    likelihoods.append(finding)
    return -1 - len(likelihoods)


class _Column:
    """Reads the cells of one variable. `blame(row, error)` gives the error to raise for a bad one."""

    def __init__(
        self,
        model: Model,
        variable: int,
        likelihoods: list[list[float]],
        blame: Callable[[int, EvidenceError], Exception],
    ) -> None:
        self.variable = variable
        self.names = model._native.state_names(variable)
        self._owner, self._count = model._describe(variable), model._cardinality(variable)
        self._likelihoods, self._blame = likelihoods, blame
        # By type as well, since 1, 1.0 and True are equal but may be read differently.
        self._known: dict[tuple[type, Any], int] = {}

    def code(self, row: int, cell: Any) -> int:
        if isinstance(cell, float) and cell != cell:
            return NOT_OBSERVED
        try:
            return self._known[type(cell), cell]
        except TypeError:
            return self._read(row, cell)
        except KeyError:
            return self._known.setdefault((type(cell), cell), self._read(row, cell))

    def _read(self, row: int, cell: Any) -> int:
        if isinstance(cell, str) and not cell.strip() and cell not in (self.names or ()):
            return NOT_OBSERVED
        try:
            return _code(as_finding(self._owner, cell, self.names, self._count), self._likelihoods)
        except EvidenceError as error:
            raise self._blame(row, error) from None

    def codes(self, cells: Iterable[Any]) -> list[int]:
        return [self.code(row, cell) for row, cell in enumerate(cells)]


def from_python(model: Model, cases: Any) -> Cases:
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(cases, pandas.DataFrame):
        return _from_frame(model, cases, pandas)
    if (
        hasattr(cases, "items")
        or isinstance(cases, str | bytes | os.PathLike)
        or not isinstance(cases, Iterable)
    ):
        advice = (
            "; put one case in a list, and a dict of columns in a DataFrame"
            if hasattr(cases, "items")
            else ""
        )
        raise EvidenceError(
            f"cases must be a DataFrame or a list of dicts, not a {type(cases).__name__}{advice}"
        )
    return _from_rows(model, cases if isinstance(cases, Sequence) else list(cases))


def _blamer(label_of: Callable[[int], Any], key: Hashable) -> Callable[[int, EvidenceError], Exception]:
    def blame(row: int, error: EvidenceError) -> Exception:
        label = label_of(row)
        where = f"row {row}" if str(label) == str(row) else f"row {quoted(label)} (at position {row})"
        return EvidenceError(f"{where}, column {quoted(key)}: {error}")

    return blame


def _from_frame(model: Model, frame: Any, pandas: Any) -> Cases:
    found = Cases([], np.empty(frame.shape, np.int32), [], frame.index)
    places: dict[int, Any] = {}
    for place, (key, series) in enumerate(frame.items()):
        try:
            variable = model._variable(key)
        except EvidenceError as error:
            advice = "drop a column that is not evidence, or make it the index"
            raise EvidenceError(f"column {quoted(key)}: {error}; {advice}") from None
        if variable in places:
            raise EvidenceError(
                f"the columns {quoted(places[variable])} and {quoted(key)} are the same variable"
            )
        places[variable] = key
        column = _Column(model, variable, found.likelihoods, _blamer(frame.index.__getitem__, key))
        if series.dtype == object and pandas.api.types.infer_dtype(series) not in ("string", "empty"):
            found.cells[:, place] = column.codes(series)
            continue
        # A gap has the number -1, and the others are numbered in the order in which they first appear.
        numbers, distinct = pandas.factorize(series.array)
        first_rows = np.maximum.accumulate(numbers).searchsorted(np.arange(len(distinct))).tolist()
        codes = [*map(column.code, first_rows, distinct.tolist()), NOT_OBSERVED]
        found.cells[:, place] = np.array(codes, np.int32)[numbers]
    found.columns = list(places)
    return found


def _from_rows(model: Model, rows: Sequence[Any]) -> Cases:
    likelihoods: list[list[float]] = []
    by_key: dict[tuple[type, Any], tuple[_Column, NDArray[np.int32]]] = {}
    by_variable: dict[int, NDArray[np.int32]] = {}
    for row, case in enumerate(rows):
        if case is not None and not hasattr(case, "items"):
            raise EvidenceError(
                f"row {row}: a case must map variables to states, not be a {type(case).__name__}"
            )
        for key, cell in () if case is None else case.items():
            if (entry := by_key.get((type(key), key))) is None:
                try:
                    variable = model._variable(key)
                except EvidenceError as error:
                    raise _blamer(int, key)(row, error) from None
                codes = by_variable.setdefault(variable, np.full(len(rows), NOT_OBSERVED, np.int32))
                entry = by_key[type(key), key] = (
                    _Column(model, variable, likelihoods, _blamer(int, key)),
                    codes,
                )
            column, codes = entry
            if (code := column.code(row, cell)) != NOT_OBSERVED:
                if len(by_key) > len(by_variable) and codes[row] not in (NOT_OBSERVED, code):
                    raise EvidenceError(f"row {row}: {model._describe(column.variable)} is observed twice")
                codes[row] = code
    cells = (
        np.stack(list(by_variable.values()), axis=1) if by_variable else np.empty((len(rows), 0), np.int32)
    )
    return Cases(list(by_variable), cells, likelihoods)


def from_file(model: Model, path: _files.FilePath) -> tuple[Cases, str | None]:
    """The cases of a CSV file whose header names variables, and the name of any column of labels."""

    def is_variable(name: str) -> bool:
        try:
            return model._variable(name) >= 0
        except EvidenceError:
            return False

    table = _tables.read_named(path, is_variable)
    header, found = table.header or (), Cases([], np.empty((0, 0), np.int32), [])
    has_labels = not is_variable(header[0]) and _are_labels(model, table)
    codes = []
    for place in range(has_labels, len(header)):
        try:
            variable = model._variable(header[place])
        except EvidenceError as error:
            advice = "only the first column may hold labels, and no two of those may be the same"
            raise FormatError(f"column {quoted(header[place])}: {error}; {advice}", table.file) from None
        if variable in found.columns:
            raise FormatError(f"{model._describe(variable)} has two columns", table.file)
        found.columns.append(variable)

        def blame(row: int, error: EvidenceError, place: int = place) -> Exception:
            return table.error(str(error), row, place)

        column, cells = _Column(model, variable, found.likelihoods, blame), table.cells(place)
        meanings = {cell: _meaning(cell, column.names or ()) for cell in set(cells)}
        codes.append(column.codes(map(meanings.__getitem__, cells)))
    found.cells = np.ascontiguousarray(np.array(codes, np.int32).reshape(len(codes), table.shape[0]).T)
    found.index = table.cells(0) if has_labels else None
    return found, header[0] if has_labels else None


def _meaning(cell: str, names: Sequence[str]) -> str | float | None:
    """A cell of a file as evidence. A state's name wins, since it may be "NA"."""
    if cell in names:
        return cell
    if _cells.is_missing(cell):
        return None
    # A spreadsheet turns the states "true" and "false" into its own TRUE and FALSE.
    if cell.lower() in ("true", "false"):
        same = [name for name in names if name.lower() == cell.lower()]
        return same[0] if len(same) == 1 else cell.lower() == "true"
    # Our own files put a quote before a name that a spreadsheet would take for a formula.
    if cell.startswith("'") and cell[1:] in names:
        return cell[1:]
    # pandas writes a column of whole numbers with gaps as 1.0, 2.0 and so on.
    whole = cell.removesuffix(".0")
    return whole if whole.isascii() and whole.isdigit() else cell


def _are_labels(model: Model, table: _tables.Table) -> bool:
    """Whether a first column that is no variable labels the rows, and is not a mistyped variable."""
    name, cells = (table.header or ("",))[0], table.cells(0)
    if not name:
        return True
    names = [str(each).casefold() for each in model.variables[:_MOST_COMPARED]]
    states = {state for each in (model._native.all_state_names() or ())[:_MOST_COMPARED] for state in each}
    filled = [cell for cell in cells if cell]
    if (
        len(set(filled)) < len(filled)
        or difflib.get_close_matches(name.casefold(), names, cutoff=0.8)
        or (filled and all(cell in states and not cell.isdigit() for cell in filled))
    ):
        return False
    warn(f"{table.file}: the column {quoted(name)} is no variable, so it is taken as the cases' labels")
    return True
