"""The coalescent with mutations as a graph that ends in site-frequency spectra."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise import _options
from boundwise._native import phasetype as _native
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Indices, non_negative, within_memory
from boundwise.phasetype._graph import Graph
from boundwise.phasetype._spectra import classes
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._study import Study

_OTHER = "other"


@within_memory
def coalescent(samples: int, spectra: Any = (), *, folded: bool = False) -> Graph:
    """Kingman's coalescent of `samples` lineages, with an absorbing vertex for each of `spectra`.

    Theta is the coalescence rate of a pair and the mutation rate of a lineage, named "coalescence" and
    "mutation". A spectrum counts the mutations that 1, ..., `samples - 1` samples carry, and its vertex is
    that tuple. If `folded`, it counts those whose rarer allele 1, ..., `samples // 2` samples carry. All
    other spectra end in the vertex "other". The absorption time is the height of the tree.

    A transient vertex is `(lineages, spectrum so far)`, where `lineages[i]` counts the lineages with
    `i + 1` descendants. The spectrum is "other" once none of the given ones can come of it.
    """
    samples = _options.count("samples", samples, least=2, most=10**9)
    if spectra is None:
        spectra = ()
    elif isinstance(spectra, Iterable) and not hasattr(spectra, "shape"):
        spectra = list(spectra)
    counts, width = (
        non_negative("spectra", _labels.by_class("spectra", spectra)),
        classes.count(samples, folded),
    )
    if counts.size == 0 or (width == 1 and counts.ndim == 1):
        counts = counts.reshape(-1, width)
    if counts.ndim != 2 or counts.shape[1] != width:
        unwanted = f"0 and for over {width}" if folded else f"0 and {samples}"
        raise ModelError(
            f"spectra must have a row of {width} counts for each locus of {samples} samples, not shape "
            f"{counts.shape}; leave out the counts for {unwanted} carriers"
        )
    if (counts % 1).any():
        raise ModelError(f"a spectrum counts mutations, so {counts[counts % 1 > 0][0]} cannot be in one")
    if counts.max(initial=0) > _native.MOST_VERTICES:
        raise LimitError(f"a spectrum with {counts.max():,.0f} mutations is past the limit on a graph's size")
    try:
        arrays = _native.coalescent(samples, bool(folded), counts.astype(np.uint32))
    except LimitError as error:
        raise LimitError(
            f"the coalescent's graph would be too large ({error}); use fewer samples or shorter loci, or "
            "pool the loci with fit_spectrum or --pooled, which takes thousands of samples"
        ) from None
    names = _Names(*arrays[3:])
    start = np.zeros(len(names))
    start[0] = 1
    return Graph._of(Structure(names, *arrays[:3], start, classes.THETA_NAMES))


def warn_if_folded(study: Study) -> None:
    """Does nothing unless the study is of unfolded spectra on a graph from `coalescent`."""
    start = study.structure.names[0]
    if study.structure.theta_names != classes.THETA_NAMES or not isinstance(start, tuple) or len(start) != 2:
        return
    seen = [count * np.array(end) for end, count in study.tally() if isinstance(end, tuple)]
    if seen and isinstance(start[0], tuple) and all(len(each) == len(start[0]) for each in seen):
        classes.warn_if_folded(np.sum(seen, axis=0))


class _Names(Sequence[Hashable]):
    """The vertices' names, made when they are asked for: there can be millions, and few are ever needed."""

    def __init__(self, vertices: Indices, configurations: NDArray[np.uint8], spectra: Indices) -> None:
        self._vertices = vertices
        self._configurations = configurations
        self._spectra = spectra

    def __len__(self) -> int:
        return len(self._vertices)

    def __getitem__(self, index: Any) -> Any:
        configuration, number = self._vertices[index].tolist()
        lineages = self._configurations[configuration].tolist()
        spectrum = tuple(self._spectra[number].tolist()) if number < len(self._spectra) else _OTHER
        return spectrum if lineages[-1] else (tuple(lineages[:-1]), spectrum)
