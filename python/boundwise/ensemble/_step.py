"""The checked parts of an update, in the form in which the core takes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise._native import ensemble as _native
from boundwise.ensemble import _arrays, _grid
from boundwise.ensemble._arrays import Floats, Members, Packed
from boundwise.ensemble._grid import Grid
from boundwise.ensemble._linear import Columns
from boundwise.errors import LimitError, ModelError

# The coupling of a chain keeps a table of this many contexts squared.
_MOST_CONTEXTS = 256


@dataclass(frozen=True)
class Settings:
    grid: Grid | None
    order: int
    smoothing: float | None
    optimal: bool
    threads: int | None

    @classmethod
    def checked(
        cls, grid: Grid | None, order: object, smoothing: object, method: object, threads: object
    ) -> "Settings":
        optimal = _options.choice("method", method, ("optimal", "independent")) == "optimal"
        order = _options.count("order", order, most=int(math.log2(_MOST_CONTEXTS)))
        settings = cls(grid, order, _arrays.smoothing(smoothing), optimal, _options.threads(threads))
        if grid is not None and (settings.order > 1 or settings.smoothing is not None):
            raise ModelError(
                f"{'order' if settings.order > 1 else 'smoothing'} is for a chain on a line; with grid= or a "
                "Linear, the whole prior is learned from the members"
            )
        return settings

    @property
    def lattice(self) -> tuple[tuple[int, ...], NDArray[np.bool_]] | None:
        """The grid with three axes, and its active cells."""
        return None if self.grid is None else ((1, 1, *self.grid.shape)[-3:], self.grid.active)

    def start(self, members: ArrayLike, logs: Floats) -> Members:
        """The members, once it is known that they and these settings fit the log-likelihoods."""
        sites, classes = logs.shape[-2:]
        if self.grid is not None and classes > _grid.MOST_CLASSES:
            raise LimitError(
                f"{classes} classes are past the limit of {_grid.MOST_CLASSES} for a grid or a Linear"
            )
        if (contexts := classes**self.order) > _MOST_CONTEXTS:
            raise LimitError(
                f"order {self.order} with {classes} classes gives a site {contexts:,} contexts, "
                f"past the limit of {_MOST_CONTEXTS}"
            )
        _arrays.check_size("a chain for these observations", sites, contexts, classes)
        ensemble = self.members(members, classes)
        _arrays.check_sites(ensemble, logs)
        if self.grid is not None:
            self.grid.warn_if_reversed(ensemble)
        return ensemble

    def members(self, values: ArrayLike, classes: int, name: str = "members") -> Members:
        if self.grid is None:
            return _arrays.members(values, classes, name=name)
        return self.grid.members(values, classes, name)


@dataclass(frozen=True)
class Step:
    """One update. A run's result depends on its index, and not on which runs are updated with it."""

    settings: Settings
    log_likelihood: Floats
    linear: tuple[Columns, ...]
    seed: int

    def apply(self, runs: Packed, first_run: int = 0, report: Callable[[int], Any] | None = None) -> None:
        """Changes `runs` in place, and tells `report` the per cent that is done."""
        _native.update(runs, self, first_run, report)
