"""Pooled spectra as dadi, moments, ANGSD and tskit give them, in files or in arrays."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundwise import _cells, _files
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, FormatError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, floats, is_masked
from boundwise.phasetype._spectra import classes

_DADI_HEADER = re.compile(r"(\d+(?:\s+\d+)*)(?:\s+(folded|unfolded)\b\s*(.*))?", re.ASCII | re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s,;]+")


@dataclass(frozen=True)
class Spectrum:
    """A row for each block, with NaN for masked entries, and what its source says about it."""

    rows: Floats
    samples: int | None = None
    folded: bool = False
    # Whether it is from a file whose rows have an entry for the sites without a mutation.
    has_all_sites: bool = False


def of(spectrum: Any, population: Any) -> Spectrum:
    if isinstance(spectrum, str | os.PathLike):
        if (found := from_text(_files.read_text(spectrum), _files.name_of(spectrum), population)) is None:
            message = "expected a spectrum in dadi's format, or lines of numbers as ANGSD writes them"
            raise FormatError(message, _files.name_of(spectrum))
        return found
    if isinstance(spectrum, Spectrum):
        return spectrum
    hidden = np.ma.asarray(spectrum, dtype=np.float64) if is_masked(spectrum) else None
    values = floats(
        "spectrum",
        _labels.by_class("spectrum", spectrum) if hidden is None else hidden.filled(0),
        EvidenceError,
    )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise EvidenceError(
            "a spectrum's entries must be finite and not negative; mask those that are to be left out"
        )
    if hidden is not None:
        values[np.ma.getmaskarray(hidden)] = math.nan
    if hasattr(spectrum, "pop_ids") or population is not None:
        names, folded = getattr(spectrum, "pop_ids", None), getattr(spectrum, "folded", False) is True
        return _of_one_population(values, list(names or ()), folded, population)
    if values.ndim not in (1, 2) or not values.size:
        raise EvidenceError(
            f"spectrum must be a vector, or have a row for each block, not shape {values.shape}"
        )
    return Spectrum(np.atleast_2d(values))


def from_text(text: str, file: str, population: Any) -> Spectrum | None:
    """None if the text is in neither format, as a table with a header is."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(",;\t ") and not line.startswith("#")]
    if not lines:
        raise FormatError("the file has no numbers; expected a spectrum", file)
    header = _DADI_HEADER.fullmatch(lines[0][1])
    if not (header and header[2]) and _cells.is_word(_SEPARATORS.split(lines[0][1])[0]):
        return None
    shape = [int(size) for size in header[1].split()] if header else []
    lengths = [len(line.split()) for _, line in lines[:3]]
    if header and (header[2] or (len(lines) in (2, 3) and lengths[0] != lengths[1] == math.prod(shape))):
        names = re.findall(r'"([^"]*)"', header[3] or "")
        values = _dadi_values(lines[1:], shape, file)
        return _of_one_population(values, names, (header[2] or "").lower() == "folded", population)
    if population is not None:
        raise FormatError("a population can be chosen only from a joint spectrum in dadi's format", file)
    rows = [_numbers(*line, file) for line in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]) or np.isnan(row).any():
            problem = (
                "an entry is missing"
                if np.isnan(row).any()
                else f"this line has {len(row)} entries, and the first has {len(rows[0])}"
            )
            raise FormatError(problem, file, number)
    if len(rows[0]) == 1:
        return Spectrum(np.array(rows).T, has_all_sites=True)
    if len(rows) > 1:
        warn(
            f"{file}: its {len(rows):,} lines are taken as separate blocks of the genome, and not as "
            "bootstrap replicates"
        )
    return Spectrum(np.array(rows), has_all_sites=True)


def _numbers(number: int, line: str, file: str) -> Floats:
    """Commas part the entries only if nothing else does, and are otherwise decimal marks."""
    line = line.strip("[],; \t")
    words = re.split(r"\s*;\s*|,?\s+", line) if re.search(r"[\s;]", line) else line.split(",")
    values = [math.nan if _cells.is_missing(word) else _cells.as_number(word) for word in words]
    for word, value in zip(words, values, strict=True):
        if value is None or value < 0 or value == math.inf or re.fullmatch(r"[1-9]\d{0,2},\d{3}", word):
            raise FormatError(
                f"expected a count with no marks but a decimal point, found {quoted(word)}", file, number
            )
    return np.array(values, dtype=np.float64)


def _dadi_values(lines: list[tuple[int, str]], shape: list[int], file: str) -> Floats:
    """The entries, which a mask of as many may follow."""
    values, size = np.concatenate([np.zeros(0), *(_numbers(*line, file) for line in lines)]), math.prod(shape)
    if min(shape) < 2 or len(values) not in (size, 2 * size) or not np.isin(values[size:], (0, 1)).all():
        raise FormatError(
            f"a spectrum of shape {tuple(shape)} needs {size:,} entries, and may have a mask of as many "
            f"zeros and ones; found {len(values):,} numbers",
            file,
        )
    entries, masked = values[:size], values[size:] == 1 if len(values) > size else np.zeros(size, dtype=bool)
    if (np.isnan(entries) & ~masked)[1:-1].any():
        raise FormatError("an entry is NaN, and not masked", file, lines[0][0])
    return np.where(masked, math.nan, entries).reshape(shape)


def _of_one_population(values: Floats, names: list[str], folded: bool, population: Any) -> Spectrum:
    """Sums a joint spectrum over the other populations. A class with a masked part is masked as a whole."""
    valid = listed(names) if len(names) == values.ndim else f"numbered from 0 to {values.ndim - 1}"
    if population is None and values.ndim > 1:
        raise EvidenceError(f"the spectrum is joint, so choose a population; they are {valid}")
    if population in names[: values.ndim]:
        axis = names.index(population)
    elif population is None or str(population) in map(str, range(values.ndim)):
        axis = int(population or 0)
    else:
        raise EvidenceError(f"the spectrum has no population {quoted(population)}; they are {valid}")
    if folded:
        # The half that folding has emptied is masked, but nothing in it is unknown.
        carriers = np.indices(values.shape).sum(axis=0)
        values = np.where(np.isnan(values) & (2 * carriers > carriers.max()), 0.0, values)
    total = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).sum(axis=1)[1:-1]
    if not len(total):
        raise EvidenceError("a spectrum needs at least 2 samples")
    return Spectrum((classes.fold(total) if folded else total)[None], len(total) + 1, folded)
