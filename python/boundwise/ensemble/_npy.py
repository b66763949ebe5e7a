"""NumPy's .npy files. An array is a view of the file's bytes, so no header can make it any larger."""

import gzip
import io
import math
import tokenize
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _files
from boundwise.errors import FormatError

MAGIC = b"\x93NUMPY"
# Version 3 differs from 2 only in how it spells the names of fields, which numbers do not have.
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
    (3, 0): np.lib.format.read_array_header_2_0,
}


def parse(content: bytes, file: str) -> NDArray[Any]:
    stream = io.BytesIO(content)
    try:
        version = np.lib.format.read_magic(stream)
        if version in _HEADER_READERS:
            shape, fortran_order, dtype = _HEADER_READERS[version](stream)
    except (ValueError, TypeError, IndexError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
        raise FormatError("the header of this .npy file is damaged", file) from None
    if version not in _HEADER_READERS:
        raise FormatError(f"expected .npy version 1.0, 2.0 or 3.0, found {version[0]}.{version[1]}", file)
    if dtype.kind not in "biuf":
        raise FormatError(f"expected an array of numbers, found one of type {dtype.name}", file)
    if len(shape) > 4 or any(isinstance(size, bool) or size < 1 for size in shape):
        raise FormatError(f"expected a row, a table or grids of numbers, found shape {shape}", file)
    declared, present = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if declared != present:
        raise FormatError(
            f"the header declares shape {shape}, which takes {declared:,} bytes; the file has {present:,}",
            file,
        )
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")


def write(path: str, array: NDArray[Any]) -> None:
    """Replaces `path`, with gzip if its name ends in .gz."""
    content = io.BytesIO()
    np.save(content, array, allow_pickle=False)
    with _files.replacing(path) as file:
        file.write(
            gzip.compress(content.getbuffer()) if path.lower().endswith(".gz") else content.getbuffer()
        )
