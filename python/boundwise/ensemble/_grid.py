"""Grids: their shapes and inactive cells. The core sees only the active cells, as one row of sites."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise._warnings import warn
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Members
from boundwise.errors import EvidenceError, LimitError, ModelError

MOST_CLASSES = 8
_MOST_CELLS = 1 << 26
# Whether the axes were given in the wrong order is judged on about this many entries.
_SAMPLED_ENTRIES = 1 << 18
_FEWEST_BORDERS = 200


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    # A flag for each cell, with the last axis changing fastest.
    active: NDArray[np.bool_]

    @classmethod
    def checked(cls, grid: object, active: ArrayLike | None, members: object) -> "Grid":
        """Without `active`, the inactive cells are those that a masked array hides in every member."""
        lengths = list(grid) if isinstance(grid, Iterable) and not isinstance(grid, str) else []
        if not 1 <= len(lengths) <= 3:
            raise ModelError(f"grid must be (ny, nx) or (nz, ny, nx), not {grid!r}")
        shape = tuple(_options.count("a length of grid", length) for length in lengths)
        if (cells := math.prod(shape)) > _MOST_CELLS:
            raise LimitError(f"the grid has {cells:,} cells, past the limit of {_MOST_CELLS:,}")
        flags: NDArray[np.bool_] = np.ones(cells, bool)
        if active is not None:
            given = _arrays.numeric("active", active)
            if given.shape not in (shape, (cells,)):
                raise ModelError(f"active must have shape {shape} or {(cells,)}, not {given.shape}")
            if (wrong := (given != 0) & (given != 1)).any():
                index = _arrays.first_index(wrong)
                raise ModelError(
                    f"{_arrays.entry('active', index)} is {given[index]}; it must be true or false"
                )
            flags = given.astype(bool).ravel()
        elif isinstance(members, np.ma.MaskedArray) and members.size > 0 == members.size % cells:
            flags = np.asarray(~np.ma.getmaskarray(members).reshape(-1, cells).all(axis=0))
        if not flags.any():
            raise ModelError("the grid has no active cell")
        return cls(shape, flags)

    @property
    def cells(self) -> int:
        return len(self.active)

    def leading(self, shape: tuple[int, ...]) -> tuple[int, ...] | None:
        """What comes before the grid's axes in `shape`, or before one axis of all cells."""
        if len(shape) >= len(self.shape) and shape[len(shape) - len(self.shape) :] == self.shape:
            return shape[: len(shape) - len(self.shape)]
        return shape[:-1] if shape[-1:] == (self.cells,) else None

    def name_of(self, site: int) -> str:
        """An active cell, as messages show it."""
        return f"cell {tuple(map(int, np.unravel_index(np.flatnonzero(self.active)[site], self.shape)))}"

    def members(self, values: ArrayLike, classes: int, name: str = "members") -> Members:
        array = _arrays.numeric(name, _labels.aligned(values, -1))
        leading = self.leading(array.shape)
        if leading == ():
            # With a length of one in the grid, a single member can look like the grid itself.
            leading = array.shape[:-1] if array.shape[-1] == self.cells else None
        if leading is None or len(leading) not in (1, 2) or array.size == 0:
            axes = ", ".join(map(str, self.shape))
            raise ModelError(
                f"with grid={self.shape}, {name} must have shape (members, {axes}) or "
                f"(members, {self.cells}), perhaps after an axis of runs, not {array.shape}"
            )
        cells = array.shape[len(leading) :]
        if self.active.all():
            advice = "; cells without a class are marked with active="
            whole = _arrays.members(array, classes, axes=(array.ndim,), name=name, advice=advice)
            return Members(whole.packed.reshape(*leading, self.cells), whole.dtype, cells)
        active = self.active.reshape(cells)
        filled = np.where(active, array, array.dtype.type(0))
        whole = _arrays.members(filled, classes, axes=(array.ndim,), name=name)
        # Inactive cells keep what they hold, so the type has to hold that too.
        frame = values.copy() if isinstance(values, np.ma.MaskedArray) else array.copy()
        frame = frame if frame.dtype.kind == "f" else frame.astype(np.promote_types(frame.dtype, whole.dtype))
        return Members(np.ascontiguousarray(whole.packed[..., active]), frame.dtype, cells, active, frame)

    def warn_if_reversed(self, members: Members) -> None:
        """Rows of all cells fit a grid with its axes in any order, but have bodies only in the right one."""
        if len(members.cells or ()) > 1 or self.shape == self.shape[::-1] or min(self.shape) == 1:
            return
        sample = members.flat[: max(_SAMPLED_ENTRIES // self.cells, 1)]
        full = np.zeros((len(sample), self.cells), np.uint8)
        full[:, self.active] = sample

        def borders(shape: tuple[int, ...]) -> float:
            maps = full.reshape(-1, *shape)
            return sum(float((np.diff(maps, axis=axis) != 0).mean()) for axis in range(1, len(shape)))

        given, turned = borders(self.shape), borders(self.shape[::-1])
        if given > 2 * turned and given * full.size > _FEWEST_BORDERS:
            warn(
                f"the members form larger bodies on a grid of {self.shape[::-1]} than on {self.shape}; "
                "the axis that changes fastest, usually x, comes last"
            )


def suggest(members: tuple[int, ...], sites: tuple[int, ...]) -> None:
    """Refuses shapes that do not fit a line, if they would fit a grid. `sites` is that of the likelihood."""
    if len(members) in (2, 3) and sites == members[-1:]:
        return
    for shape in (sites, members[-2:], members[-3:]):
        cells = math.prod(shape)
        fits = len(members) > len(shape) and members[-len(shape) :] == shape
        if len(shape) in (2, 3) and sites in (shape, (cells,)) and (fits or members[1:] == (cells,)):
            raise EvidenceError(
                f"members of shape {members} do not fit a log-likelihood for {sites} sites on a line; "
                f"if they lie on a grid, pass grid={shape}"
            )
