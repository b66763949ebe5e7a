"""GSLIB files, also called Geo-EAS: a title, the number of variables, their names, and a row for each cell.

x changes fastest, then y, then z, so a variable is a grid of shape (nz, ny, nx) in NumPy's order.
"""

import io
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _cells, _files
from boundwise._text import for_terminal, listed, quoted
from boundwise.ensemble._arrays import Floats
from boundwise.errors import FormatError

SUFFIXES = (".gslib", ".sgems", ".geoeas")
# What GSLIB and SGeMS write for "no value". GSLIB also trims everything beyond `_TRIMMED`.
_NO_VALUE = (-999.0, -9966699.0)
_TRIMMED = 1e21
_OPENING = re.compile(r"([^\n]*)\n[ \t]*(\d{1,7})(?=\s)([^\n]*)\n", re.ASCII)
_SIZE = re.compile(r"\s*(\d{1,9})\s+(\d{1,9})(?:\s+(\d{1,9}))?(?:\s+[-+.\deE]+)*\s*", re.ASCII)
_SGEMS_SIZE = re.compile(r"\((\d{1,9})x(\d{1,9})x(\d{1,9})\)", re.ASCII)
_COORDINATE = re.compile(r"[xyz]([ _-]?(loc|location|coord|coordinate))?|easting|northing", re.IGNORECASE)


@dataclass(frozen=True)
class Gslib:
    file: str
    # The lines above the values.
    header: tuple[str, ...]
    # (rows, variables).
    values: Floats

    @property
    def names(self) -> list[str]:
        return [line.strip() for line in self.header[2:]]

    @property
    def shape(self) -> tuple[int, ...] | None:
        """(nz, ny, nx) or (ny, nx), if the header gives the size of the grid."""
        title, rest = self.header[0], self.header[1].strip().lstrip("0123456789")
        match = _SIZE.fullmatch(rest) or _SGEMS_SIZE.search(title) or _SIZE.fullmatch(title)
        if match is None:
            return None
        nx, ny, nz = (int(length or 1) for length in match.groups())
        return None if 0 in (nx, ny, nz) else (ny, nx) if nz == 1 else (nz, ny, nx)

    def variables(self, cells: int, name: str | None = None) -> Floats:
        """(grids, cells): the variables side by side, or the realisations of one below each other."""
        names, rows = self.names, len(self.values)
        chosen = [at for at, own in enumerate(names) if name is None or own.casefold() == name.casefold()]
        if name is not None and len(chosen) != 1:
            raise FormatError(f"expected one variable {quoted(name)}; there are {listed(names)}", self.file)
        if sum(_COORDINATE.fullmatch(own) is not None for own in names) > 1:
            message = "this file has coordinates, as points do; expected a value for each cell, in order"
            raise FormatError(f"{message}, with -999 where there is none", self.file)
        if rows % cells:
            raise FormatError(f"found {rows:,} rows, which do not fill grids of {cells:,} cells", self.file)
        if rows > cells and len(chosen) > 1:
            raise FormatError(
                f"found {rows // cells} realisations of {len(chosen)} variables, {listed(names)}; "
                "expected one variable, or one realisation in each",
                self.file,
            )
        return self.values[:, chosen].T.reshape(-1, cells)

    def write_like(self, path: str, grids: NDArray[Any]) -> None:
        """Writes as many grids as `variables` gave, under the same header."""
        _write(path, self.header, grids.reshape(self.values.shape[::-1]).T)


def without_codes(values: Floats) -> Floats:
    """`values` with NaN in place of the usual codes for "no value"."""
    return np.where(np.isin(values, _NO_VALUE) | (abs(values) >= _TRIMMED), math.nan, values)


def parse(text: str, file: str) -> Gslib | None:
    """None if the text is not laid out as GSLIB and the file's name does not say that it is."""
    named = file.lower().removesuffix(".gz").endswith(SUFFIXES)
    opening = _OPENING.match(text)
    count = int(opening[2]) if opening else 0
    *names, body = text[opening.end() :].split("\n", count) if opening else [""]
    # A table with a title has numbers where the names would be.
    worded = all(_cells.is_word(name.strip()) and any(map(_cells.is_word, name.split())) for name in names)
    if opening is None or count == 0 or len(names) < count or not (named or (worded and _has_letters(names))):
        if named:
            raise FormatError("expected a title, the number of variables, and a line with each name", file, 2)
        return None
    if not body.strip():
        raise FormatError("the file has a header and no values", file, count + 2)
    # Fortran writes the exponent of a double with a D.
    body = body.replace("D", "E")
    try:
        values = np.loadtxt(io.StringIO(body), comments=None, ndmin=2)
    except ValueError:
        values = None
    if values is None or values.shape[1] != count:
        raise _fault(body, count, file)
    return Gslib(file, (opening[1], opening[2] + opening[3], *names), values)


def _has_letters(names: list[str]) -> bool:
    return all(any(map(str.isalpha, re.sub(r"(?i)\bnan?\b|(?<=\d)e", "", name))) for name in names)


def _fault(body: str, count: int, file: str) -> FormatError:
    for line, text in enumerate(body.split("\n"), count + 3):
        words = text.split()
        for word in words:
            try:
                float(word)
            except ValueError:
                return FormatError(f"expected a number, found {quoted(word)}", file, line)
        if len(words) not in (0, count):
            return FormatError(f"this row has {len(words)} values, and the header names {count}", file, line)
    return FormatError("the values must be plain numbers", file)


def write(path: str, grids: NDArray[Any], shape: tuple[int, ...]) -> None:
    """Writes one variable, with the grids below each other as GSLIB's simulation programs do."""
    size = " ".join(map(str, (*shape[::-1], 1, 1)[:3]))
    _write(path, (size, "1", "class"), np.nan_to_num(grids.reshape(-1, 1), nan=_NO_VALUE[0]))


def _write(path: str, header: tuple[str, ...], rows: NDArray[Any]) -> None:
    parts = [for_terminal(line.replace("\t", " ")) + "\n" for line in header]
    # A file has few distinct values, so each is spelled once, both with a space and with a line's end.
    for block in np.array_split(rows, math.ceil(rows.size / (1 << 20))):
        values, codes = np.unique(block.ravel(), return_inverse=True)
        words = np.array([f"{float(value):.15g}{end}" for value in values for end in " \n"], object)
        codes = 2 * codes.reshape(block.shape)
        codes[:, -1] += 1
        parts.append("".join(words[codes.ravel()]))
    _files.write_text(path, "".join(parts))
