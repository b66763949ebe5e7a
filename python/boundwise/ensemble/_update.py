"""One update: learn a prior from the ensemble, condition it, and move the members."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise._progress import on_terminal, progress
from boundwise.ensemble import _arrays, _labels, _observations
from boundwise.ensemble._linear import Linear
from boundwise.ensemble._step import Settings, Step


def update(
    members: ArrayLike,
    log_likelihood: ArrayLike | Linear | Sequence[ArrayLike | Linear],
    *,
    grid: Sequence[int] | None = None,
    active: ArrayLike | None = None,
    order: int = 1,
    smoothing: float | Literal["auto"] = "auto",
    method: Literal["optimal", "independent"] = "optimal",
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    """Changes the members of an ensemble as little as it can, so that they reflect new observations.

    The result is a new array, and integer and boolean members keep their type. In the shapes below, there are
    M members, n sites and K classes.

    Args:
        members: (M, n), or (runs, M, n) for independent ensembles, with classes from 0 to K - 1.
        log_likelihood: (n, K), ln P(observation | class) at each site, such as `gaussian` and `hard` give.
            It may also be a `Linear`, or a list of independent observations of both kinds.
        grid: (ny, nx) or (nz, ny, nx), if the sites are cells. Both arrays may have these axes in place of n.
        active: A flag for each cell of the grid. An inactive cell may hold anything, and keeps it.
        order: On a line, how many sites before it a site depends on.
        smoothing: On a line, the count that is added to every pair of neighbouring classes, or "auto" to
            learn a prior from the members.
        method: "optimal" changes each member as little as it can. "independent" draws new members.
        seed: In a loop, give each update its own seed, or all of them one NumPy generator.
    """
    cells = _observations.grid_of(grid, active, members, log_likelihood)
    settings = Settings.checked(cells, order, smoothing, method, threads)
    sites = _observations.Sites(members, cells)
    observed = sites.one_step(log_likelihood)
    ensemble = settings.start(members, observed.logs)
    step = Step(settings, observed.logs, observed.linear[0], _arrays.seed(seed))
    if on_terminal():
        with progress("updating", 100) as bar:
            step.apply(ensemble.runs, report=lambda done: bar.advance(max(done - bar.done, 0)))
    else:
        step.apply(ensemble.runs)
    # Where labels decided the order, the next update will need them too.
    return _labels.attach(ensemble.unpacked(), sites.labels if observed.reordered else None, -1)
