"""Finds the data among the rows of a table: below any title and header, and beside any index column.

Nothing that may be data is dropped in silence. In doubt it is kept with a warning, or the file is refused.
"""

import itertools
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from boundwise._cells import SAMPLED_ROWS, Grid, Row, as_number, is_missing, is_word, usual_width
from boundwise._text import quoted
from boundwise.errors import BoundwiseWarning, FormatError

# What pandas, R and spreadsheets call a column that its writer did not name.
_NO_NAME = re.compile(r"|#|unnamed: 0|\.\.\.1", re.IGNORECASE)
_INDEX_NAME = re.compile(r"index|idx|id|row|nr?\.?|no\.?", re.IGNORECASE)
_MATRIX_INDEX_NAME = re.compile(
    r"(member|reali[sz]ation|site|cell|step|date|day|year|time|run|sample|t|i|k)s?([ _]?(id|no\.?))?",
    re.IGNORECASE,
)
_MISTYPED_NUMBER = re.compile(r"\(?[-+.,]*\d[-+.,\d\s%eEoOl)]*|#[A-Z/0]+[!?]")
_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?|\d\d?([-.])\d\d?\2(\d\d){1,2}|\d{4}\.\d\d\.\d\d")
_UNIT = re.compile(r"|-|\[.*\]|\(\D*\)")
# Data does not count 0, 1, 2, ... this far by chance.
_SURELY_LABELS = 8


class Expected(NamedTuple):
    """What the caller knows of a matrix, which tells labels that are numbers from data."""

    # The data are whole numbers below this.
    classes: int | None = None
    # The rows or the columns may have these labels.
    names: Collection[str] = ()

    def allows(self, cell: str) -> bool:
        """Whether a cell is surely a valid class."""
        value = as_number(cell)
        return value is not None and value.is_integer() and 0 <= value < (self.classes or 0)

    def are_labels(self, cells: Sequence[str]) -> bool:
        """Whether distinct numbers, such as depths, are surely labels."""
        values = set(map(as_number, cells))
        if len(cells) < 2 or None in values or len(values) < len(cells):
            return False
        if self.classes is not None:
            return sum(not self.allows(cell) for cell in cells) > (0 if _counts(cells) else 1)
        # 0, 1, 2 could be readings as well as the names of three sites.
        return values == set(map(as_number, self.names)) and (len(cells) > 3 or not _counts(cells))


class Layout(NamedTuple):
    header: list[str] | None
    rows: list[Row]
    # The header's cell, or "", and then each row's.
    labels: list[str] | None


def find(grid: Grid, file: str, *, matrix: bool, keep_empty: bool, expected: Expected) -> Layout:
    rows = [row for row in grid.rows if any(row.cells)]
    if not rows:
        raise FormatError("the file has no rows; expected a table", file)
    width, top = usual_width(rows), rows[0].line
    header, body = _split_header(rows, width, file, expected)
    above = rows[: len(rows) - len(body)]
    if not above:
        named = [row for row in grid.comments if row.line < top][-1:]
        if named and len(named[0].cells) == width and all(map(is_word, named[0].cells[1:])):
            header = named[0]
    rows = body
    # `""` is how a CSV writer marks a missing value in a table of one column.
    if keep_empty or width == 1:
        first, last = above[-1].line if above else 0, rows[-1].line if rows else 0
        below = [row for row in grid.rows if row.line > first]
        kept = [row for row in below if row.cells or (keep_empty and width == 1 and row.line < last)]
        rows = [row if any(row.cells) else Row(row.line, [""] * width) for row in kept]
    if not rows:
        raise FormatError("the table has a header and no rows", file, header.line if header else None)
    _mention_comments(grid.comments, header, rows, width, file)
    names = None if header is None else _fit(header, width, file)
    rows = [row if len(row.cells) == width else Row(row.line, _fit(row, width, file)) for row in rows]
    if rows[-1].cells[0].lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
        raise FormatError("the last row looks like a total, not data; remove it", file, rows[-1].line)
    if names is not None or (len(rows) > 1 and not keep_empty):
        names, rows = _without_margins(names, rows)
    if len(rows[0].cells) == 1 or not _has_index(names, rows, file, matrix, expected):
        return Layout(names, rows, None)
    index = [names[0] if names else "", *(row.cells[0] for row in rows)]
    return Layout(names and names[1:], [Row(row.line, row.cells[1:]) for row in rows], index)


def find_named(grid: Grid, file: str, is_name: Callable[[str], bool]) -> Layout:
    """The header is the first row with a known name. Below it, a row of empty cells holds missing values."""
    filled = [row for row in grid.rows if any(row.cells)]
    if not filled:
        raise FormatError("the file has no rows; expected a header, and a row for each case", file)
    width = usual_width(filled)
    # A title fills only one cell.
    titles = itertools.takewhile(
        lambda row: sum(map(bool, row.cells)) == 1 and not any(map(is_name, row.cells)), filled
    )
    start = len(list(titles))
    header = filled[start if start < len(filled) and any(map(is_name, filled[start].cells)) else 0]
    # NumPy writes its header as a comment.
    remarks = [row for row in grid.comments if row.line < header.line and len(row.cells) == width]
    if remarks and all(map(is_name, remarks[-1].cells)):
        header = remarks[-1]
    below, names = [row for row in grid.rows if row.line > header.line], header.cells
    if len(names) == 1:
        # Blank lines are gaps, but for those at the end of the file.
        last = max((row.line for row in below if row.cells), default=0)
        below = [Row(row.line, row.cells or [""]) for row in below if row.line <= last]
    below = [row for row in below if row.cells]
    if (
        below
        and all(len(row.cells) == len(names) + 1 for row in below)
        and any(row.cells[-1] for row in below)
    ):
        # R gives its column of row names no cell in the header.
        names = ["", *names]
    rows = [
        row if len(row.cells) == len(names) else Row(row.line, _fit(row, len(names), file)) for row in below
    ]
    if not is_name(names[0]):
        # Where rows have labels, one with nothing at all is only spacing.
        rows = [row for row in rows if any(row.cells)]
    for row in grid.comments:
        if row.line > header.line and len(row.cells) == len(names) > 1:
            _warn(f"{file}:{row.line}: this line looks like a row of data, but is skipped as a comment")
    kept, rows = _without_margins(names, rows)
    return Layout(
        ["" if _NO_NAME.fullmatch(name) and not is_name(name) else name for name in kept or ()], rows, None
    )


def _warn(message: str) -> None:
    warnings.warn(message, BoundwiseWarning, stacklevel=3)


def _is_label(cell: str) -> bool:
    """Whether a cell is a name or a date, and not a number with a slip in it."""
    return is_word(cell) and (not _MISTYPED_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell) is not None)


def _mention_comments(
    comments: list[Row], header: Row | None, rows: list[Row], width: int, file: str
) -> None:
    """Warns of comments that have numbers wherever the data do, as a row with the label "#3" has."""
    numeric = [at for at, cell in enumerate(rows[-1].cells[:width]) if as_number(cell) is not None]
    lines = [
        row.line
        for row in comments
        if len(row.cells) == width and any(row.cells) and (header is None or row.line > header.line)
        if numeric and not any(is_word(row.cells[at]) for at in numeric)
    ]
    if lines:
        more = f", and so are {len(lines) - 1} more" if len(lines) > 1 else ""
        _warn(f"{file}:{lines[0]}: this line looks like a row of data, but is skipped as a comment{more}")


def _fit(row: Row, width: int, file: str) -> list[str]:
    if len(row.cells) < width or any(row.cells[width:]):
        raise FormatError(f"this row has {len(row.cells)} cells, and others have {width}", file, row.line)
    return row.cells[:width]


def _counts(cells: Sequence[str]) -> bool:
    """Whether cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(at) for at, cell in enumerate(cells, first)) for first in (0, 1))


def _split_header(rows: list[Row], width: int, file: str, expected: Expected) -> tuple[Row | None, list[Row]]:
    """The header, and the rows below it and below any title."""
    full = [row.cells for row in rows if len(row.cells) == width]
    numeric = [
        all(map(is_missing, column)) or any(as_number(cell) is not None for cell in column)
        for column in zip(*full[len(full) // 2 :][-SAMPLED_ROWS:], strict=True)
    ]
    start = _count_headings(rows, numeric, width)
    has_names = start > 0 and sum(map(bool, rows[start - 1].cells)) >= max(width - 1, 2)
    if start == 0 and not any(numeric):
        # Among words alone, a header is known only by not coming again.
        start = int(not any(row.cells[0] == rows[0].cells[0] for row in rows[1:]))
    elif (
        not has_names
        and start < len(rows) - 1
        and _is_numbered_header(rows[start:], start > 0, file, expected)
    ):
        start += 1
    if start == 0:
        return None, rows
    header, body = rows[start - 1], rows[start:]
    if start > 1 and all(map(_UNIT.fullmatch, header.cells)):
        header = rows[start - 2]
    elif start > 1 and _are_names(header.cells, width) and _are_names(rows[start - 2].cells, width):
        _warn(
            f"{file}:{header.line}: this line is taken as the header, and line {rows[start - 2].line} as a "
            "title; if it holds data, write NA for what is missing, and if units, put them in brackets"
        )
    labels = [row.cells[0] for row in body]
    numbered = labels[:1] == ["1"] and _counts(labels)
    if len(header.cells) == width - 1 and (numbered or (width > 2 and all(map(is_word, labels)))):
        # R gives its column of row names no cell in the header.
        return Row(header.line, ["", *header.cells]), body
    if len(header.cells) == width - 1 and width > 2 and body and not body[0].cells[-1]:
        return Row(header.line, [*header.cells, ""]), body
    is_title = width > 1 and not any(header.cells[1:])
    sentence = len(header.cells) != width and abs(len(header.cells) - width) > 1
    if not (is_title or sentence):
        return header, body
    like_data = is_title and len(header.cells) == width and labels and all(map(_is_label, labels))
    if like_data or any(as_number(cell) is not None for cell in header.cells):
        _warn(f"{file}:{header.line}: this line is skipped as a title; if it is data, fill its gaps with NA")
    return None, body


def _are_names(cells: list[str], width: int) -> bool:
    return width > 1 and len(cells) == width and all(map(is_word, cells[1:]))


def _count_headings(rows: list[Row], numeric: list[bool], width: int) -> int:
    """How many of the first rows are titles, a header or units."""
    count, below_names = 0, False
    for at, (_, cells) in enumerate(rows):
        alone = width > 1 and _is_label(cells[0]) and not any(cells[1:])
        if below_names and len(cells) == width and _is_gap(cells):
            break
        if below_names and (alone or len(cells) != width):
            # This is a row with gaps, unless the names above were a title and the header is still to come.
            if any(as_number(cell) is not None for cell in cells):
                break
        elif _is_heading(cells, numeric, width):
            count, below_names = at + 1, _are_names(cells, width)
        elif not alone:
            break
    return count


def _is_gap(cells: list[str]) -> bool:
    """Whether a row repeats one word, such as "-" or "missing", which neither names nor units do."""
    return len(set(cells[1:] if len(cells) > 2 else cells)) == 1 and cells[-1][:1] not in ("", "[", "(")


def _is_heading(cells: list[str], numeric: list[bool], width: int) -> bool:
    """Whether a row above the data is a title or a header."""
    words = [at for at, cell in enumerate(cells) if is_word(cell) and not _MISTYPED_NUMBER.fullmatch(cell)]
    numbers = [cell for cell in cells if as_number(cell) is not None]
    if not words:
        return False
    if len(cells) != width:
        return len(numbers) <= len(words) + 1
    if width > 2 and not any(cells[1:]):
        return True
    over_numbers = any(numeric[at] for at in words)
    return over_numbers and (not numbers or (len(numbers) > 1 and _counts(numbers)))


def _is_numbered_header(rows: list[Row], below_title: bool, file: str, expected: Expected) -> bool:
    """Whether the first row is a header of numbers, such as the 0, 1, 2, ... that pandas gives an array."""
    corner, *rest = cells = rows[0].cells
    if expected.are_labels(rest if corner == "" or is_word(corner) else cells):
        return True
    if (corner == "" or is_word(corner)) and rest and _counts(rest):
        labels = [row.cells[0] for row in rows[1:]]
        if corner == "":
            return all(labels) and (_counts(labels) or all(map(is_word, labels)) or len(rest) > 2)
        if any(name.fullmatch(corner) for name in (_NO_NAME, _INDEX_NAME, _MATRIX_INDEX_NAME)):
            return True
        cells = rest
    if len(cells) < 2 and (corner != "0" or below_title):
        return False
    others = [cell for row in rows[1:SAMPLED_ROWS] for cell in row.cells[-len(cells) :]]
    return _counts(cells) and _are_labels(cells, others, f"{file}:{rows[0].line}: the first row", expected)


def _are_labels(counting: Sequence[str], others: Sequence[str], place: str, expected: Expected) -> bool:
    """Whether a row or column that counts up labels the others, or is data like them."""
    values = [cell for cell in others if not is_missing(cell)]
    if len(counting) >= _SURELY_LABELS and not _counts(values[: len(counting)]):
        if all(map(expected.allows, counting)):
            _warn(f"{place} counts up from {counting[0]} and is taken as labels; if it is data, add a header")
        return True
    if len(values) > 2 and all(as_number(cell) is not None and re.search("[.,]", cell) for cell in values):
        if len(counting) <= 2:
            _warn(f"{place} is taken as labels; if it is data, write it with decimals like the rest")
        return True
    if len(counting) > 2 and counting[-1] not in values:
        message = f"{place} counts up from {counting[0]} like labels, but is taken as data"
        _warn(f"{message}; if it is not, remove it or name it")
    return False


def _without_margins(names: list[str] | None, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """Drops the columns on the left and right that hold nothing, not even a name."""
    lists = [row.cells for row in rows] + ([names] if names else [])
    start, stop = 0, len(lists[0])
    while not any(cells[start] for cells in lists):
        start += 1
    while not any(cells[stop - 1] for cells in lists):
        stop -= 1
    if stop - start == len(lists[0]):
        return names, rows
    return names and names[start:stop], [Row(row.line, row.cells[start:stop]) for row in rows]


def _has_index(names: list[str] | None, rows: list[Row], file: str, matrix: bool, expected: Expected) -> bool:
    labels = [row.cells[0] for row in rows if any(row.cells)]
    name = names[0] if names else None
    if name is not None and _NO_NAME.fullmatch(name):
        return matrix or not all(map(is_word, labels))
    # Outside a matrix, columns are asked for by name, so one with a name is in nobody's way.
    if not matrix or not labels or name in expected.names:
        return False
    if all(map(_is_label, labels)) or (expected.classes is None and expected.are_labels(labels)):
        return True
    place = f"{file}: the first column" + (f" ({quoted(name)})" if name else "")
    if name is not None and (_INDEX_NAME.fullmatch(name) or _MATRIX_INDEX_NAME.fullmatch(name)):
        distinct = len(set(labels)) == len(labels)
        if (len(name) == 1 and all(map(expected.allows, labels))) or not (
            distinct or _INDEX_NAME.fullmatch(name)
        ):
            return False
        if not distinct and not any(map(is_word, labels)):
            _warn(f"{place} is taken as labels, though its values repeat; if it is data, rename it")
        return True
    if len(rows) < 2 or not _counts(labels):
        return False
    return _are_labels(labels, [row.cells[1] for row in rows], place, expected)
