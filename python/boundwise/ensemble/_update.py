"""One update: fit a chain to the ensemble, condition it, and move the members."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise._native import ensemble as _native
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Floats, Packed


@dataclass(frozen=True)
class Settings:
    smoothing: float | None
    optimal: bool
    threads: int | None

    @classmethod
    def checked(cls, smoothing: object, method: object, threads: object) -> "Settings":
        optimal = _options.choice("method", method, ("optimal", "independent")) == "optimal"
        return cls(_arrays.smoothing(smoothing), optimal, _options.threads(threads))


@dataclass(frozen=True)
class Step:
    """One update. A run's result depends on its index, and not on which runs are updated with it."""

    settings: Settings
    log_likelihood: Floats
    seed: int

    def apply(self, runs: Packed, first_run: int = 0) -> None:
        how = self.settings
        _native.update(
            runs, self.log_likelihood, how.smoothing, how.optimal, self.seed, first_run, how.threads
        )


def update(
    members: ArrayLike,
    log_likelihood: ArrayLike,
    *,
    smoothing: float | Literal["auto"] = "auto",
    method: Literal["optimal", "independent"] = "optimal",
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    """The ensemble after observations, as a new array. Integer and boolean members keep their type.

    Args:
        members: (M, n), or (runs, M, n) for independent ensembles, with classes from 0 to K - 1.
        log_likelihood: (n, K), ln P(observation | class) at each site, such as `gaussian` gives.
        smoothing: As for `MarkovChain.fit`.
        method: "optimal" changes each member as little as possible. "independent" draws new members.
        seed: In a loop, give each update its own seed, or all of them one NumPy generator.
    """
    settings = Settings.checked(smoothing, method, threads)
    logs = _arrays.log_likelihood(log_likelihood)
    ensemble = _arrays.members(members, logs.shape[-1])
    _arrays.check_sites(ensemble, logs)
    sites = _labels.of(members, -1)
    ordered = _labels.in_order(logs, -2, _labels.of(log_likelihood, -2), sites)
    Step(settings, ordered, _arrays.seed(seed)).apply(ensemble.runs)
    # Where labels decided the order, the next update will need them too.
    return _labels.attach(ensemble.unpacked(), None if ordered is logs else sites, -1)
