"""Splits the text of a table into cells, and tells numbers from words.

The delimiter is the one that makes the most sense of the last rows, since a title may stand above them.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from boundwise.errors import FormatError, LimitError

MOST_CELLS = 1 << 25
MOST_ROWS = 1 << 22
SAMPLED_ROWS = 50

_DELIMITERS = "\t;|,"
_MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null"])
_BOOLEANS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,8}[!?])|//|%)")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[+-]?\d+(,\d+)?", re.ASCII)
_NO_PAIR_OF_INTEGERS = re.compile(r"-0,\d+|[+-]?\d+(,0\d+)?", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    delimiter: str
    rows: list[Row]
    # Comments without their mark, split like rows. NumPy writes its header as one.
    comments: list[Row]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def as_number(cell: str) -> float | None:
    """The value of a cell with a decimal point or comma, or None if it is not a number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(cell) and not cell.endswith(","):
        return float(cell.replace(",", "."))
    return _BOOLEANS.get(cell.lower())


def is_word(cell: str) -> bool:
    return as_number(cell) is None and not is_missing(cell)


def usual_width(rows: Sequence[Row]) -> int:
    """The most common length of the last rows; of equally common ones, the greatest."""
    counts = Counter(len(row.cells) for row in rows[-SAMPLED_ROWS:])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def split(text: str, file: str) -> Grid:
    if text.count("\n") > MOST_ROWS:
        raise LimitError(f"{file}: the table has more lines than the limit of {MOST_ROWS}")
    if len(text) > MOST_CELLS and max(map(text.count, _DELIMITERS + " ")) > MOST_CELLS:
        raise LimitError(f"{file}: the table has more cells than the limit of {MOST_CELLS}")
    lines = list(enumerate(text.removesuffix("\n").split("\n"), 1))
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1])
    comments, content = [], []
    for number, line in lines[1:] if declared else lines:
        if (mark := _COMMENT.match(line)) is None:
            content.append((number, line))
        else:
            comments.append((number, line[mark.end() :]))
    filled = [entry for entry in content if entry[1].strip(_DELIMITERS + " ")]
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _delimiter(filled, file)
    # Each comment is split alone, since a quote in it need not be closed.
    remarks = [row for entry in comments for row in _rows([entry], delimiter, file)]
    return Grid(delimiter, list(_rows(content, delimiter, file)), remarks)


def _rows(lines: Sequence[tuple[int, str]], delimiter: str, file: str) -> Iterator[Row]:
    texts = (" ".join(line.split()) if delimiter == " " else line for _, line in lines)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            blank = not lines[done][1].strip(" ")
            yield Row(lines[done][0], [] if blank else list(map(str.strip, cells)))
            done = reader.line_num
    except csv.Error:
        message = f"a cell is longer than {csv.field_size_limit()} characters; is a quote left open?"
        raise FormatError(message, file, lines[done][0]) from None


def _delimiter(lines: Sequence[tuple[int, str]], file: str) -> str:
    sample = [(number, line[:4000]) for number, line in lines[len(lines) // 2 :][-SAMPLED_ROWS:]]
    scores = {delimiter: _share_of_numbers(sample, delimiter, file) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    # Spaces also stand inside names, so they need stronger proof.
    spaced = _share_of_numbers(sample, " ", file)
    if spaced > max(scores[best], 0.9) or (scores[best] < 0 and spaced >= 0.5):
        names_with_spaces = spaced == 0.5 and len(lines[0][1].split()) == 1
        if not names_with_spaces:
            return " "
    if all(_COMMA_DECIMAL.fullmatch(line.strip()) for _, line in lines[1:] or lines):
        return _delimiter_of_pairs(lines, file)
    return best if scores[best] >= 0 else ";" if any(";" in line for _, line in sample) else ","


def _share_of_numbers(sample: Sequence[tuple[int, str]], delimiter: str, file: str) -> float:
    """The share of cells that are not words, or -1 if the delimiter does not split most rows."""
    rows = list(_rows(sample, delimiter, file))
    if usual_width(rows) < 2:
        return -1.0
    cells = [cell for row in rows for cell in row.cells[:40]]
    return 1 - sum(map(is_word, cells)) / len(cells)


def _delimiter_of_pairs(lines: Sequence[tuple[int, str]], file: str) -> str:
    """Lines such as `1,5` are two integers, or one number with a decimal comma."""
    texts = [line.strip() for _, line in lines]
    pairs = [entry for entry in lines if "," in entry[1] and _COMMA_DECIMAL.fullmatch(entry[1].strip())]
    if not pairs or ("," in texts[0] and not _COMMA_DECIMAL.fullmatch(texts[0])):
        return ","
    if any("," in text and _NO_PAIR_OF_INTEGERS.fullmatch(text) for text in texts):
        return ";"
    if len(pairs) == len(lines):
        return ","
    raise FormatError(
        f'"{pairs[0][1].strip()[:60]}" may be two cells, or one with a decimal comma; '
        'use decimal points, or put "sep=," or "sep=;" on the first line',
        file,
        pairs[0][0],
    )
