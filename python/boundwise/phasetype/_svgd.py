"""Stein variational gradient descent (Liu and Wang), in the coordinates that whiten the particles.

With a Gaussian kernel alone the particles end up too close together. Adding a linear kernel makes them
match a normal posterior's mean and covariance exactly, while the Gaussian part follows other shapes.
"""

import math
from collections.abc import Callable

import numpy as np

from boundwise import _interrupts
from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._density import Density
from boundwise.phasetype._mcmc import Chains, scatter, starting_root
from boundwise.phasetype._mode import Mode

MOST_STEPS = 200
_STEP = 0.5
# Lengths are in posterior standard deviations. The particles have settled when they move less than this.
_LONGEST_MOVE = 0.5
_SETTLED = 0.004


def _directions(points: Floats, gradients: Floats) -> Floats:
    """The Stein direction of each particle. The particles have mean zero and unit covariance."""
    count = len(points)
    linear = gradients.mean(axis=0) + (points @ points.T @ gradients / count + points) / 2
    lengths = (points**2).sum(axis=1)
    squares = np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0)
    bandwidth = np.median(squares)
    kernel = np.exp(-squares / bandwidth)
    repulsion = 2 / bandwidth * (kernel.sum(axis=1)[:, None] * points - kernel @ points)
    directions: Floats = linear + (kernel @ gradients + repulsion) / count
    return directions


def descend(
    posterior: Density,
    mode: Mode,
    *,
    particles: int,
    random: np.random.Generator,
    advance: Callable[[], None],
) -> tuple[Chains, bool]:
    """The particles as one chain, and whether they settled. Ctrl-C returns them as they are."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    # An even start has no clumps, which the kernel would be slow to break up.
    normal = ndtri(qmc.Halton(len(mode.point), seed=random).random(particles))
    points, _ = scatter(posterior, mode, normal @ starting_root(mode).T)
    found = posterior.at_each(points, gradient=True)
    gradients = np.array([each.gradient if each.value > -math.inf else 0 * mode.point for each in found])
    settled = _SETTLED if posterior.paths is None else _SETTLED + 1 / math.sqrt(posterior.paths * particles)
    step, previous = _STEP, np.zeros_like(points)
    try:
        for _ in range(MOST_STEPS):
            advance()
            covariance = np.atleast_2d(np.cov(points.T, bias=True))
            root = np.linalg.cholesky(
                covariance + 1e-12 * np.diag(np.diag(covariance)) + 1e-300 * np.eye(len(covariance))
            )
            white = np.linalg.solve(root, (points - points.mean(axis=0)).T).T
            directions = _directions(white, gradients @ root)
            if math.sqrt(np.mean(directions**2)) < settled:
                return Chains(points[None], False), True
            # Particles that swing back and forth need a shorter step.
            step = step / 2 if np.sum(directions * previous) < 0 else min(_STEP, 1.2 * step)
            moves, previous = step * directions, directions
            moves /= np.maximum(1, np.linalg.norm(moves, axis=1, keepdims=True) / _LONGEST_MOVE)
            moved = points + moves @ root.T
            for particle, each in enumerate(posterior.at_each(moved, gradient=True)):
                if each.value > -math.inf:
                    points[particle], gradients[particle] = moved[particle], each.gradient
    except KeyboardInterrupt:
        _interrupts.absorb()
        return Chains(points[None], True), False
    return Chains(points[None], False), False
