"""Metropolis-Hastings with several chains, which is pseudo-marginal when the likelihood is estimated.

A chain keeps the estimate that its state was accepted with, and never draws it again. Proposals adapt
during warm-up only, so the draws that are kept come from a fixed kernel with the right target.

Most proposals are independent draws from a Student t fitted to the posterior, which gives nearly
independent samples when it fits. The rest are a random walk, which moves when it does not.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boundwise import _interrupts
from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._density import Density
from boundwise.phasetype._mode import Mode

_DEGREES_OF_FREEDOM = 7
_WALK_ACCEPTANCE = 0.3
# Fractions of the warm-up at which the t is fitted again, to the draws since half that time.
_REFITS = (0.25, 0.5, 0.9)
# No coordinate starts with a wider spread than this, however flat the mode is.
_WIDEST_START = 3.0


@dataclass(frozen=True)
class Chains:
    points: Floats
    interrupted: bool


def starting_root(mode: Mode) -> Floats:
    root: Floats = mode.root / np.maximum(1.0, np.linalg.norm(mode.root, axis=0) / _WIDEST_START)
    return root


def scatter(posterior: Density, mode: Mode, offsets: Floats) -> tuple[Floats, Floats]:
    """The points at `offsets` from the mode, each drawn in until it is in the support, and their values."""
    points, values = np.tile(mode.point, (len(offsets), 1)), np.full(len(offsets), -math.inf)
    for shrink in (1, 0.5, -0.5, 0.1, -0.1, 0):
        outside = np.flatnonzero(values == -math.inf)
        points[outside] = mode.point + shrink * offsets[outside]
        values[outside] = [found.value for found in posterior.at_each(points[outside])]
    return points, values


class _Kernel:
    def __init__(self, mode: Mode, random: np.random.Generator) -> None:
        self._random = random
        self._size = len(mode.point)
        self._centre, self._root = mode.point, starting_root(mode)
        self._stride = 2.38 / math.sqrt(self._size)
        self._independent_share = 0.5
        self._independent_acceptances: list[float] = []

    def propose(self, points: Floats) -> tuple[Floats, Floats, bool]:
        """New points, the logarithm of q(old | new) / q(new | old), and whether they are independent."""
        offsets = self._random.standard_normal(points.shape) @ self._root.T
        if self._random.random() >= self._independent_share:
            return points + self._stride * offsets, np.zeros(len(points)), False
        spreads = np.sqrt(_DEGREES_OF_FREEDOM / self._random.chisquare(_DEGREES_OF_FREEDOM, len(points)))
        proposed = self._centre + spreads[:, None] * offsets
        return proposed, self._log_density(points) - self._log_density(proposed), True

    def _log_density(self, points: Floats) -> Floats:
        squares = (np.linalg.solve(self._root, (points - self._centre).T) ** 2).sum(axis=0)
        logs: Floats = -(_DEGREES_OF_FREEDOM + self._size) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)
        return logs

    def tune(self, step: int, independent: bool, acceptance: float) -> None:
        if independent:
            self._independent_acceptances.append(acceptance)
        else:
            # Noise in the likelihood lowers acceptance at any stride, so the stride has a floor.
            change = math.exp((acceptance - _WALK_ACCEPTANCE) / math.sqrt(1 + step / 10))
            self._stride = max(self._stride * change, 0.2 / math.sqrt(self._size))

    def refit(self, points: Floats) -> None:
        """Blends in the moments of `points`, by as much as their number warrants."""
        trust = len(points) / (len(points) + 20 * self._size**2)
        covariance = trust * np.atleast_2d(np.cov(points.T)) + (1 - trust) * self._root @ self._root.T
        self._centre = trust * points.mean(axis=0) + (1 - trust) * self._centre
        self._root = np.linalg.cholesky(covariance).astype(np.float64)
        if self._independent_acceptances:
            self._independent_share = float(np.clip(2 * np.mean(self._independent_acceptances), 0.2, 0.9))
        self._independent_acceptances.clear()


def sample(
    posterior: Density,
    mode: Mode,
    *,
    chains: int,
    warmup: int,
    draws: int,
    random: np.random.Generator,
    advance: Callable[[], None],
) -> Chains:
    """After Ctrl-C, returns the draws so far if there are enough to summarise."""
    kernel = _Kernel(mode, random)
    # Starts that are spread wider than the posterior let R-hat see a chain that does not mix.
    offsets = 2 * random.standard_normal((chains, len(mode.point))) @ starting_root(mode).T
    points, values = scatter(posterior, mode, offsets)
    history = np.empty((chains, warmup + draws, len(mode.point)))
    refits = {round(fraction * warmup) for fraction in _REFITS if fraction * warmup >= 10}
    step = 0
    try:
        for step in range(warmup + draws):
            proposed, log_ratios, independent = kernel.propose(points)
            offered = np.array([found.value for found in posterior.at_each(proposed)])
            possible = offered > -math.inf
            chances = np.zeros(chains)
            chances[possible] = np.exp(
                np.minimum(0, offered[possible] - values[possible] + log_ratios[possible])
            )
            accepted = random.random(chains) < chances
            points[accepted], values[accepted] = proposed[accepted], offered[accepted]
            history[:, step] = points
            if step < warmup:
                kernel.tune(step, independent, float(chances.mean()))
            if step in refits:
                kernel.refit(history[:, step // 2 : step].reshape(-1, len(mode.point)))
            advance()
    except KeyboardInterrupt:
        if step < warmup + 4:
            raise
        _interrupts.absorb()
        return Chains(history[:, warmup:step], True)
    return Chains(history[:, warmup:], False)
