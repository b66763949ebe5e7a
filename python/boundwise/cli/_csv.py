"""Writes a long table as CSV a few rows at a time, so that its text is never all in memory."""

import contextlib
import gzip
from collections.abc import Iterable, Iterator

import click

from boundwise import _files

# The cells that are turned into text at once.
_CELLS_AT_ONCE = 1 << 17


def blocks(rows: int, columns: int) -> Iterator[slice]:
    size = max(1, _CELLS_AT_ONCE // max(1, columns))
    return (slice(first, first + size) for first in range(0, rows, size))


def write(path: str | None, pieces: Iterable[str]) -> None:
    """To stdout if there is no path. A name that ends in `.gz` is compressed."""
    if path is None:
        for piece in pieces:
            click.echo(piece, nl=False)
        return
    with _files.replacing(path) as file:
        packs = path.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if packs else contextlib.nullcontext(file) as target:
            for piece in pieces:
                target.write(piece.encode())
