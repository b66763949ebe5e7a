"""Ensembles in files: tables, .npy or GSLIB, told apart by content."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _files, _tables
from boundwise._native import model as _native
from boundwise._warnings import warn
from boundwise.ensemble import _arrays, _gslib, _npy
from boundwise.ensemble._gslib import Gslib
from boundwise.errors import FormatError, ModelError

_ZIP_MAGIC = b"PK\x03\x04"
Shape = tuple[int, ...]


def content_of(path: str) -> NDArray[Any] | Gslib | str:
    """The array of a .npy file, a GSLIB file, or a table's text. It is read once, so it may be a pipe."""
    content, file = _native.read_bytes(path), _files.name_of(path)
    if content.startswith(_ZIP_MAGIC):
        raise FormatError("this is a zip archive, such as .npz or .xlsx; save the array as .npy or CSV", file)
    if content.startswith(_npy.MAGIC):
        return _npy.parse(content, file)
    text = _native.decode(content, file)
    return _gslib.parse(text, file) or text


def written(shape: Shape) -> str:
    """A grid as --grid takes it."""
    return "x".join(map(str, shape))


def agreed(own: Shape | None, given: Shape | None, file: str) -> Shape | None:
    """The grid, from what a file says and what was given. The file wins if only the order differs."""
    if own is None or given is None:
        return own or given
    mine, theirs = ([length for length in shape if length > 1] for shape in (own, given))
    if mine not in (theirs, theirs[::-1]):
        raise FormatError(f"this file's grid is {written(own)}, not {written(given)}; x comes last", file)
    if mine != theirs:
        warn(f"{file}: this file's grid is {written(own)}, with x last, and is used for {written(given)}")
    return own


@dataclass(frozen=True)
class EnsembleFile:
    """Members as (M, n), and what is needed to write others in the same form."""

    members: NDArray[Any]
    grid: Shape | None
    _source: NDArray[Any] | Gslib | _tables.Table

    @classmethod
    def read(cls, path: str, classes: int, grid: Shape | None) -> "EnsembleFile":
        content, file = content_of(path), _files.name_of(path)
        if isinstance(content, str):
            table = _tables.parse(content, file, matrix=True, classes=classes).without_remarks()
            whole = grid is None or all(None not in table.texts(at) for at in range(table.shape[1]))
            found = cls(table.integers() if whole else table.numbers(missing=True), grid, table)
        elif isinstance(content, Gslib):
            if (grid := agreed(content.shape, grid, file)) is None:
                raise FormatError("the header does not give the size of the grid; give it with --grid", file)
            found = cls(content.variables(math.prod(grid)), grid, content)
        elif content.ndim > 2:
            if grid is None:
                advice = f"if they lie on a grid, add --grid {written(content.shape[1:])}"
                raise FormatError(f"found members of shape {content.shape}; {advice}", file)
            found = cls(content.reshape(len(content), -1), agreed(content.shape[1:], grid, file), content)
        else:
            found = cls(content, grid, content)
        found._check(classes, file)
        return found

    def _check(self, classes: int, file: str) -> None:
        members, shape = self.members, self.members.shape
        if self.grid is not None and (len(shape) != 2 or shape[1] != math.prod(self.grid)):
            raise FormatError(
                f"found members of shape {shape}; a grid of {written(self.grid)} needs a row of "
                f"{math.prod(self.grid)} cells for each member",
                file,
            )
        if (active := self.active) is not None:
            members = np.where(active, members, 0)
        if isinstance(self._source, _tables.Table) and (wrong := ~np.isin(members, range(classes))).any():
            row, column = _arrays.first_index(wrong)
            found = "no class" if np.isnan(members[row, column]) else f"class {members[row, column]:g}"
            message = f"found {found}; {classes} means give the classes 0 to {classes - 1}"
            raise self._source.error(message, row, column)
        try:
            _arrays.members(members, classes, axes=(2,))
        except ModelError as error:
            raise FormatError(f"{error}", file) from None

    @property
    def active(self) -> NDArray[np.bool_] | None:
        """On a grid, the cells at which some member has a value that is not negative or missing."""
        values = _gslib.without_codes(self.members) if isinstance(self._source, Gslib) else self.members
        return None if self.grid is None else np.asarray((values >= 0).any(axis=0))

    @property
    def site_names(self) -> Sequence[str] | None:
        return self._source.header if isinstance(self._source, _tables.Table) else None

    def write_like(self, path: str, members: NDArray[Any]) -> None:
        """Writes .npy, GSLIB or a table as the name says. A name that says none gets this file's form."""
        name, source = path.lower().removesuffix(".gz"), self._source
        is_table = name.endswith((".csv", ".tsv")) or (
            name.endswith(".txt") and not isinstance(source, Gslib)
        )
        is_gslib = name.endswith(_gslib.SUFFIXES)
        if name.endswith(".npy") or (isinstance(source, np.ndarray) and not (is_table or is_gslib)):
            if isinstance(source, np.ndarray):
                members = members.reshape(source.shape)
                members = members.astype(source.dtype) if source.dtype.kind == "f" else members
            _npy.write(path, members)
        elif isinstance(source, Gslib) and not is_table:
            source.write_like(path, members)
        elif is_gslib:
            _gslib.write(path, members, self.grid or members.shape[1:])
        else:
            rows: Any = members
            if members.dtype.kind == "f":
                rows = [
                    [int(value) if value.is_integer() else value for value in row] for row in members.tolist()
                ]
            _tables.write(path, rows, like=source if isinstance(source, _tables.Table) else None)
