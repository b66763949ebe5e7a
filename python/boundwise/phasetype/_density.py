"""What a fit climbs or samples: a log-likelihood plus a log-prior, in unconstrained coordinates.

A parameter's link is its logarithm if it is positive, and else its value. Links are linear in the
coordinates, which are scaled so that a step of 1 is a large one in each.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from boundwise.errors import ModelError
from boundwise.phasetype._arrays import Flags, Floats
from boundwise.phasetype._study import Evaluation

# Positive parameters stay within a factor of e^35, about 1e15, of where they began.
REACH = 35.0
# The step of a central difference.
NUDGE = 1e-5


class Density(ABC):
    # Whether `information` is the expected curvature, which is then worth taking anew at each step.
    knows_its_curvature = False
    # Whether no part of the gradient comes from differences, so that a very short step can difference it.
    has_exact_gradient = False
    # A coordinate that may be negative is not determined if its standard error is larger than this.
    widest_spread = 50.0

    def __init__(
        self, initial: Floats, positive: Flags, mixing: Floats, log_prior: Callable[[Floats], Any] | None
    ) -> None:
        """`initial` is in coordinates, and `mixing @ coordinates` are the links."""
        self.initial, self.positive, self.mixing = initial, positive, mixing
        self._log_prior = log_prior
        self._reach = np.where(positive, REACH, math.inf)
        # Paths for each locus, or None for an exact likelihood.
        self.paths: int | None = None
        # A prior is a density of the parameters; to sample coordinates, it needs the Jacobian.
        self.with_jacobian = False
        self.unsolved = 0

    @abstractmethod
    def _likelihoods(
        self, points: list[Floats], gradient: bool, information: bool, seed: int | None
    ) -> list[Evaluation]: ...

    def fresh_seed(self) -> int:
        """A seed for points that are to share their paths."""
        return 0

    def widening(self, point: Floats, root: Floats) -> Floats | None:
        """The factor of `root` that allows for dependent data, where the likelihood does not."""
        return None

    def parameters(self, points: Floats) -> Floats:
        return self.unlinked(points @ self.mixing.T)

    def unlinked(self, links: Floats) -> Floats:
        return np.where(self.positive, np.exp(np.minimum(links, 700.0)), links)

    def prior(self, point: Floats) -> float:
        if not (np.abs(point - self.initial) < self._reach).all():
            return -math.inf
        if self._log_prior is None:
            return 0.0
        given = self._log_prior(self.parameters(point))
        try:
            value = float(np.sum(given))
        except (TypeError, ValueError):
            value = math.nan
        if not value < math.inf:
            raise ModelError(
                f"log_prior({self.parameters(point).tolist()}) is {given!r}; it must be a number or -inf"
            )
        return value + (float((self.mixing @ point)[self.positive].sum()) if self.with_jacobian else 0.0)

    def at(
        self, point: Floats, *, gradient: bool = False, information: bool = False, seed: int | None = None
    ) -> Evaluation:
        return self.at_each([point], gradient=gradient, information=information, seed=seed)[0]

    def at_each(
        self,
        points: Sequence[Floats] | Floats,
        *,
        gradient: bool = False,
        information: bool = False,
        seed: int | None = None,
    ) -> list[Evaluation]:
        """BFFG draws new paths for each point, unless a `seed` is given. Users' code runs on this thread."""
        priors = [(point, self.prior(point)) for point in points]
        inside = [point for point, prior in priors if prior > -math.inf]
        found = iter(self._likelihoods(inside, gradient, information, seed))
        return [
            self._with_prior(next(found), point, prior) if prior > -math.inf else Evaluation()
            for point, prior in priors
        ]

    def _with_prior(self, found: Evaluation, point: Floats, prior: float) -> Evaluation:
        if self._log_prior is None or found.value == -math.inf:
            return found
        gradient, information = found.gradient.copy(), found.information.copy()
        for axis in range(len(gradient)):
            step = NUDGE * (np.arange(len(point)) == axis)
            ahead, behind = self.prior(point + step) - prior, prior - self.prior(point - step)
            # At the edge of the prior's support, only one side counts.
            sides = [side for side in (ahead, behind) if math.isfinite(side)]
            gradient[axis] += sum(sides) / (max(len(sides), 1) * NUDGE)
            if len(sides) == 2 and len(information):
                information[axis, axis] += max(behind - ahead, 0.0) / NUDGE**2
        return Evaluation(
            found.value + prior, found.log_likelihood, found.standard_error, gradient, information
        )


def coordinates(initial: Floats, positive: Flags) -> tuple[Floats, Flags, Floats]:
    """The start and the mixing for users' parameters. One that may be negative is scaled by its start."""
    sizes = np.where(initial == 0, 1.0, np.abs(initial))
    return (
        np.where(positive, np.log(sizes), initial / sizes),
        positive,
        np.diag(np.where(positive, 1.0, sizes)),
    )
