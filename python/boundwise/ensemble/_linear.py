"""Readings that mix cells, such as convolved seismic or the means of blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise._warnings import warn
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Floats
from boundwise.ensemble._grid import Grid
from boundwise.errors import EvidenceError, ModelError

# Squares of sums of such numbers are still finite.
_LARGEST_RATIO = 1e50
# Gaussian noise goes this many standard deviations once in 1e15 readings.
FAR = 8.0


@dataclass(frozen=True)
class Columns:
    """A `Linear` as the core takes it: a column for each active cell, and all in units of the noise."""

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]
    entries: Floats
    readings: Floats
    means: Floats


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Linear:
    """Readings `y = matrix @ means[x] + noise`, where x has the class of each cell.

    Give it to `update` in a list with any log-likelihoods, or alone.

    Args:
        matrix: (readings, cells), dense or SciPy sparse. Cells are in the order of `member.ravel()`.
        y: One value for each row of `matrix`, in any shape. NaN is not observed.
        means: (K,), what a cell of each class contributes.
        sd: The standard deviation of the Gaussian noise: one number, or one for each reading.
    """

    matrix: Any
    y: Floats
    means: Floats
    sd: Floats
    _sites: _labels.Labels | None

    def __init__(self, matrix: Any, y: ArrayLike, means: ArrayLike, sd: ArrayLike) -> None:
        from scipy import sparse

        entries = matrix if sparse.issparse(matrix) else _arrays.floats("matrix", matrix)
        if entries.ndim != 2 or entries.dtype.kind not in "biuf":
            raise ModelError(f"matrix must be real, of shape (readings, cells), not {entries.shape}")
        rows = sparse.csr_matrix(entries, dtype=np.float64, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        if not np.isfinite(rows.data).all():
            raise ModelError("matrix has an entry that is not a finite number")
        observed, spreads = _arrays.floats("y", y, EvidenceError), _arrays.spreads(sd)
        if observed.size != rows.shape[0]:
            raise EvidenceError(f"y has {observed.size} readings, and matrix has {rows.shape[0]} rows")
        _arrays.check_readings(observed)
        if spreads.shape not in ((), (1,), observed.shape, (observed.size,)):
            raise ModelError(f"sd has shape {spreads.shape}; it must be one number, or one for each reading")
        if observed.ndim == 1:
            readings = _labels.of(matrix, -2) or _labels.of(y, -1)
            observed = _labels.in_order(observed, -1, _labels.of(y, -1), readings)
            if (own := _labels.of(sd, -1)) is not None:
                spreads = _labels.in_order(spreads, -1, own, readings)
        spreads = np.broadcast_to(spreads.ravel(), observed.size)
        vars(self).update(
            matrix=rows,
            y=observed.ravel(),
            means=_arrays.means(means),
            sd=spreads,
            _sites=_labels.of(matrix, -1),
        )

    def __repr__(self) -> str:
        return f"Linear(readings={len(self.y)}, cells={self.matrix.shape[1]}, classes={len(self.means)})"


def columns(linear: Linear, grid: Grid, sites: _labels.Labels | None) -> Columns:
    """The readings that are observed. `sites` are the labels of the members' cells."""
    seen = np.flatnonzero(~np.isnan(linear.y))
    matrix = linear.matrix[seen].multiply(1 / linear.sd[seen, None]).tocsc()
    if matrix.shape[1] == grid.cells:
        places = _labels.in_order(np.arange(grid.cells), -1, linear._sites, sites)
        active = matrix[:, places[grid.active]]
        if active.nnz < matrix.nnz:
            warn("the matrix of a Linear gives weight to inactive cells, which add nothing to a reading")
        matrix = active
    elif matrix.shape[1] != grid.active.sum():
        raise EvidenceError(
            f"the matrix has {matrix.shape[1]} columns, and the members have {grid.cells} cells"
        )
    readings = linear.y[seen] / linear.sd[seen]
    ends = [
        (matrix.maximum(0) * a + matrix.minimum(0) * b) @ np.ones(matrix.shape[1]) for a, b in _ends(linear)
    ]
    if not np.abs([readings, *ends]).max(initial=0) < _LARGEST_RATIO:
        raise ModelError("the sd of a Linear is too small beside its readings to compute with")
    if (far := (readings < ends[0] - FAR) | (readings > ends[1] + FAR)).any():
        warn(
            f"the reading {linear.y[seen[far.argmax()]]:g} at y[{seen[far.argmax()]}] is far from anything "
            'that the classes can give; if it is a code for "no value", write NaN in its place'
        )
    starts, rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return Columns(starts, rows, matrix.data, readings, linear.means)


def _ends(linear: Linear) -> list[tuple[float, float]]:
    """The means that the positive and the negative weights meet in the least reading, and in the greatest."""
    least, most = float(linear.means.min()), float(linear.means.max())
    return [(least, most), (most, least)]
