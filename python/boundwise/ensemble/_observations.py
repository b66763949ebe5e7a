"""Brings observations, in any form that `update` and `run_filter` take, to the sites of the members."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise._warnings import warn
from boundwise.ensemble import _arrays, _grid, _labels, _linear
from boundwise.ensemble._arrays import Floats
from boundwise.ensemble._grid import Grid
from boundwise.ensemble._linear import Columns, Linear
from boundwise.errors import BoundwiseError, EvidenceError, ImpossibleEvidenceError, ModelError


def grid_of(grid: object, active: ArrayLike | None, members: ArrayLike, observations: object) -> Grid | None:
    """The grid that was asked for. Readings that mix cells need one too, so a line then becomes a grid."""
    if grid is not None:
        return Grid.checked(grid, active, members)
    if active is not None:
        raise ModelError("active needs a grid; pass grid=(ny, nx) too, or grid=(sites,) for a line")
    linear = _first_linear(observations)
    if linear is None:
        return None
    shape = _arrays.numeric("members", members).shape
    _grid.suggest(shape, linear.matrix.shape[1:])
    return Grid.checked(shape[-1:] or linear.matrix.shape[1:], None, None)


def _first_linear(values: object, depth: int = 2) -> Linear | None:
    if isinstance(values, list | tuple) and depth > 0:
        return next(filter(None, (_first_linear(item, depth - 1) for item in values)), None)
    return values if isinstance(values, Linear) else None


@dataclass(frozen=True)
class Observed:
    # (sites, classes), or (steps, sites, classes), for the active cells.
    logs: Floats
    # For each step.
    linear: list[tuple[Columns, ...]]
    # Whether labels put the sites in another order than they came in.
    reordered: bool


class Sites:
    """Where the members' sites are, and what they are called."""

    def __init__(self, members: ArrayLike, grid: Grid | None) -> None:
        self._shape = _arrays.numeric("members", members).shape
        self._grid, self.labels = grid, _labels.of(members, -1)

    def one_step(self, values: Any) -> Observed:
        """From a log-likelihood, a `Linear`, or a list of them, which are independent given the classes."""
        terms = list(values) if self._is_list_of_terms(values) else [values]
        mixing = [term for term in terms if isinstance(term, Linear)]
        tables = [self._table(term, steps=False) for term in terms if not isinstance(term, Linear)]
        classes = sorted({len(term.means) for term in mixing} | {part.logs.shape[-1] for part in tables})
        if len(classes) > 1:
            raise EvidenceError(f"some observations have {classes[0]} classes, and others {classes[-1]}")
        if len(sizes := sorted({len(part.logs) for part in tables})) > 1:
            raise EvidenceError(f"some log-likelihoods have {sizes[0]} sites, and others {sizes[-1]}")
        linear: tuple[Columns, ...] = ()
        parts = [part.logs for part in tables]
        if self._grid is not None:
            every = (_linear.columns(term, self._grid, self.labels) for term in mixing)
            linear = tuple(columns for columns in every if len(columns.entries) > 0)
            parts = parts or [np.zeros((int(self._grid.active.sum()), classes[0]))]
        logs = sum(parts[1:], parts[0])
        self._check_possible(logs)
        return Observed(logs, [linear], any(part.reordered for part in tables))

    def all_steps(self, values: Any) -> Observed:
        """From an array with the steps first, or a list of what `one_step` takes."""
        if isinstance(values, Linear):
            raise EvidenceError("log_likelihoods must be a list with the observations of each step")
        if not (isinstance(values, list | tuple) and len(values) > 0 and not np.isscalar(values[0])):
            observed = self._table(values, steps=True)
            self._check_possible(observed.logs)
            return observed
        steps: list[Observed] = []
        for index, item in enumerate(values):
            try:
                steps.append(self.one_step(item))
                if (shape := steps[-1].logs.shape) != steps[0].logs.shape:
                    raise EvidenceError(
                        f"its sites and classes are {shape}, and at first {steps[0].logs.shape}"
                    )
            except BoundwiseError as error:
                raise type(error)(f"step {index}: {error}") from None
        linear = [step.linear[0] for step in steps]
        return Observed(
            np.stack([step.logs for step in steps]), linear, any(step.reordered for step in steps)
        )

    def _is_list_of_terms(self, values: object) -> bool:
        """Whether `values` lists whole observations, and is not one log-likelihood as nested lists."""
        if not isinstance(values, list | tuple) or len(values) == 0:
            return False
        if any(isinstance(item, Linear) for item in values):
            return True
        shape = _arrays.numeric("log_likelihood", values[0], EvidenceError).shape
        if self._grid is None:
            return len(shape) >= 2
        return shape[:-1] in (self._grid.shape, (self._grid.cells,))

    def _table(self, values: ArrayLike, *, steps: bool) -> Observed:
        name = "log_likelihoods" if steps else "log_likelihood"
        given = _arrays.log_table(name, values)
        grid, own = self._grid, _labels.of(values, -2)
        sites = given.shape[steps:-1]
        if grid is None:
            _grid.suggest(self._shape, sites)
        elif sites not in (grid.shape, (grid.cells,)):
            first, axes = "steps, " * steps, ", ".join(map(str, grid.shape))
            advice = "; gaussian() and hard() make it" if grid.leading(given.shape) is not None else ""
            raise EvidenceError(
                f"with grid={grid.shape}, {name} must have shape ({first}{axes}, classes) or "
                f"({first}{grid.cells}, classes), not {given.shape}{advice}"
            )
        logs = given if given.ndim < 2 else _labels.in_order(given, -2, own, self.labels)
        reordered = logs is not given
        if grid is not None:
            logs = logs.reshape(*given.shape[:steps], grid.cells, given.shape[-1])
            if (logs[..., ~grid.active, :] == -math.inf).any():
                warn(f"{name} rules out classes at inactive cells, which no update changes")
            logs[..., ~grid.active, :] = 0.0
        _arrays.check_log_likelihood(logs, steps=steps)
        logs = logs if grid is None else np.ascontiguousarray(logs[..., grid.active, :])
        return Observed(logs, [()] * (len(logs) if steps else 1), reordered)

    def _check_possible(self, logs: Floats) -> None:
        if logs.min(initial=0) == -math.inf and (impossible := (logs == -math.inf).all(axis=-1)).any():
            *step, site = _arrays.first_index(impossible)
            place = f"site {site}" if self._grid is None else self._grid.name_of(site)
            raise ImpossibleEvidenceError(
                "".join(f"step {index}: " for index in step)
                + f"the observation at {place} is impossible: every class has likelihood zero"
            )
