"""Reads the spectra of `boundwise fit`: a table with a row for each locus, or a pooled spectrum."""

from dataclasses import dataclass

import numpy as np

from boundwise import _files, _tables
from boundwise._text import listed, quoted
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, FormatError
from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._labels import CLASS_COLUMN
from boundwise.phasetype._spectra import classes, reading

_LOCI_COLUMNS = ("loci", "n_loci", "nloci", "num_loci", "n.loci", "count")
# Two loci with more mutations than this hardly ever have the same spectrum.
_MOST_MUTATIONS_REPEATED = 100


@dataclass(frozen=True)
class Spectra:
    # The classes alone, with NaN for those that are masked.
    rows: Floats
    samples: int
    folded: bool
    # How often each row was seen, and how many loci it is the sum of.
    counts: Floats
    loci: Floats
    # Each row's own, if the table has them and none was given.
    mutation_rates: Floats | None = None


@dataclass(frozen=True)
class Reading:
    """What the options say about the file."""

    pooled: bool
    folded: bool
    samples: int | None
    loci: float | None
    population: str | None
    has_mutation_rate: bool


def read(path: str, options: Reading) -> Spectra:
    text, file = _files.read_text(path), _files.name_of(path)
    if CLASS_COLUMN.search(text[:100_000]) is None:
        if options.pooled and (found := reading.from_text(text, file, options.population)) is not None:
            return _of_pooled(found, file, options)
        if not options.pooled and "folded" in text[:10_000]:
            raise FormatError("this looks like a spectrum in dadi's format, which needs --pooled", file)
    if options.population is not None:
        raise FormatError(
            "--population chooses from a joint spectrum in dadi's format, and this is none", file
        )
    return _of_table(_tables.parse(text, file), options)


def _of_pooled(found: reading.Spectrum, file: str, options: Reading) -> Spectra:
    rows, folded = found.rows, options.folded or found.folded
    if found.samples is not None and options.samples not in (None, found.samples):
        raise FormatError(f"the spectrum is of {found.samples} samples, and not of {options.samples}", file)
    samples = found.samples or options.samples or _samples_of(rows[:, 1:-1], folded, file)
    has_all_sites = found.has_all_sites and rows.shape[1] != samples - 1 and rows.shape[1] > samples // 2
    if options.loci is not None:
        loci = np.full(len(rows), options.loci / len(rows))
    elif has_all_sites and rows[:, 0].all():
        loci = rows.sum(axis=1)
        warn(
            f"each of the {loci.sum():,.0f} sites is taken as a locus, so the mutation rate is that of a "
            "site; --loci says otherwise"
        )
    else:
        loci = np.full(len(rows), 1 / len(rows))
        warn("without --loci, the mutation rate is taken as that of all the sequence together")
    rows = rows if found.folded else _classes(rows, samples, folded, file)
    return Spectra(rows, samples, folded, np.ones(len(rows)), loci)


def _samples_of(inner: Floats, folded: bool, file: str) -> int:
    """From the entries between those for 0 and all carriers. A folded spectrum tells only if it is padded."""
    samples = int(inner.shape[1]) + 1
    if samples < 2:
        raise FormatError("a spectrum needs at least 2 samples", file)
    if folded and (samples < 3 or inner[:, samples // 2 :].any()):
        raise FormatError("--folded needs --samples, since the spectra may be folded already or not", file)
    return samples


def _classes(rows: Floats, samples: int, folded: bool, file: str) -> Floats:
    try:
        return classes.of_layout(rows, samples, folded)
    except EvidenceError as error:
        raise FormatError(str(error).replace("folded=True", "--folded is given"), file) from None


def _of_table(table: _tables.Table, options: Reading) -> Spectra:
    header = table.header or ()
    matches = sorted(
        (int(match[1]), at) for at, name in enumerate(header) if (match := CLASS_COLUMN.fullmatch(name))
    )
    sizes, columns = [size for size, _ in matches], [at for _, at in matches]
    if not sizes or sizes[0] > 1 or sizes != list(range(sizes[0], sizes[0] + len(sizes))) or sizes == [0]:
        found = f"the columns are {listed(header)}" if header else "it has no header, as only --pooled allows"
        raise FormatError(
            f"expected the columns xi1, xi2, ..., each once and with none left out; {found}", table.file
        )
    repeats, rates = table.find(*_LOCI_COLUMNS), table.find("mutation_rate", "mutation rate", "mutation-rate")
    rates = None if options.has_mutation_rate else rates
    rows = _not_negative(table, columns, whole=not options.pooled)
    counts = np.ones(len(rows)) if repeats is None else _not_negative(table, [repeats], whole=True)[:, 0]
    own_rates = None if rates is None else _not_negative(table, [rates], whole=False)[:, 0]
    if own_rates is not None and (wrong := (own_rates == 0) & rows.any(axis=1)).any():
        raise table.error("a locus with mutations cannot have the rate 0", int(wrong.argmax()), rates)
    rows = rows[:, sizes[0] == 0 :]
    if not rows[counts > 0].any():
        raise FormatError("no locus has a mutation, so there is nothing to fit", table.file)

    samples = options.samples or _samples_of(
        rows[:, :-1] if sizes[0] == 0 else rows, options.folded, table.file
    )
    if sizes[-1] == samples:
        rows = rows[:, :-1]
    if rows.shape[1] not in (samples - 1, classes.count(samples, options.folded)):
        short = f", or xi{samples // 2} if --folded is given"
        raise FormatError(
            f"the spectra of {samples} samples end at xi{samples - 1}{short}, and not at xi{sizes[-1]}",
            table.file,
        )
    if sizes[0] == 0 and options.samples is None:
        warn(
            f"{table.file}: xi0 to xi{samples} is taken as a spectrum of {samples} samples, whose first and "
            "last columns count no variable sites and are left out; --samples says otherwise"
        )
    if repeats is not None and header[repeats].casefold() == "count":
        if counts.tolist() == rows.sum(axis=1).tolist():
            counts, repeats = np.ones(len(rows)), None
        else:
            warn(
                f"{table.file}: the column {quoted(header[repeats])} is taken as the number of loci with "
                "each spectrum"
            )
    advice = 'only "loci" and, without --mutation-rate, "mutation_rate" are read beside the spectra'
    table.warn_of_unused([*columns, *(at for at in (repeats, rates) if at is not None)], advice)
    kept = counts > 0
    rows, counts, own_rates = rows[kept], counts[kept], None if own_rates is None else own_rates[kept]
    counts, loci = _counts_and_loci(rows, counts, table.file, options)
    return Spectra(
        _classes(rows, samples, options.folded, table.file), samples, options.folded, counts, loci, own_rates
    )


def _counts_and_loci(rows: Floats, counts: Floats, file: str, options: Reading) -> tuple[Floats, Floats]:
    """A row with many loci is each one's spectrum, unless it can only be their sum."""
    many = rows[counts > 1]
    are_sums = len(many) and (
        len(rows) == 1 or many.sum(axis=1).max() > _MOST_MUTATIONS_REPEATED or (many % 1).any()
    )
    loci = np.ones(len(rows))
    if options.pooled and are_sums:
        warn(
            f"{file}: each row is taken as the sum over its loci, since so many loci cannot all have one "
            "spectrum"
        )
        counts, loci = loci, counts
    return counts, loci if options.loci is None else loci * options.loci / (counts @ loci)


def _not_negative(table: _tables.Table, columns: list[int], *, whole: bool) -> Floats:
    numbers = table.integers(columns).astype(np.float64) if whole else table.numbers(columns)
    if (wrong := (numbers < 0) | np.isinf(numbers)).any():
        row, column = np.argwhere(wrong)[0].tolist()
        raise table.error(f"a count or a rate cannot be {numbers[row, column]:g}", row, columns[column])
    return numbers
