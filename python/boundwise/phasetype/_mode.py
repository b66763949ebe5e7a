"""Finds the mode of a fit and the curvature there. MLE reports them; the samplers start from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._ascent import LEAST_CURVATURE, LONGEST_STEP, Place, climb
from boundwise.phasetype._density import Density
from boundwise.phasetype._study import Evaluation

_MOST_STEPS = 200
# Each round climbs, and then checks with the Hessian that it has arrived.
_MOST_ROUNDS = 8
# The mode is found when it is this many standard errors away, at most.
_EXACT_TOLERANCE = 1e-4
# Of several starts, each is followed only this far, and the best to the end.
_SCOUTING_TOLERANCE = 0.02
_HESSIAN_STEP, _ONE_SIDED_STEP = 1e-4, 1e-6
_PATHS_FOR_CURVATURE = 4
_REPLICATES = 16


@dataclass(frozen=True)
class Mode:
    point: Floats
    # `root @ root.T` is the inverse of the curvature.
    root: Floats
    evaluation: Evaluation
    converged: bool


def find(posterior: Density, advance: Callable[[], None], starts: Sequence[Floats] = ()) -> Mode:
    """The best mode that is reached from `starts`, which are by default only the initial point."""
    if posterior.paths is not None:
        return _by_scoring(posterior, advance)
    places = (Place.at(posterior, start) for start in starts or [posterior.initial])
    if len(starts) > 1:
        inside = (place for place in places if place.found.value > -math.inf)
        places = (climb(posterior, place, _SCOUTING_TOLERANCE, _MOST_STEPS, advance) for place in inside)
    return _by_newton(posterior, max(places, key=lambda place: place.found.value), advance)


def averaged(posterior: Density, mode: Mode, advance: Callable[[], None]) -> Mode:
    """A sampled mode after a step along the mean of independent gradients, widened by that mean's noise.

    Paths can differ far more than loci do, and then the noise is no small part of the standard error.
    """
    gradients = []
    for _ in range(_REPLICATES):
        advance()
        if (found := posterior.at(mode.point, gradient=True)).value == -math.inf:
            return mode
        gradients.append(found.gradient @ mode.root)
    noise = np.atleast_2d(np.cov(np.transpose(gradients))) / _REPLICATES
    root = mode.root @ np.linalg.cholesky(np.eye(len(noise)) + noise)
    step = mode.root @ np.mean(gradients, axis=0)
    if (
        mode.converged
        and np.linalg.norm(step) < 1
        and (there := posterior.at(mode.point + step)).value > -math.inf
    ):
        return Mode(mode.point + step, root, there, True)
    return Mode(mode.point, root, mode.evaluation, mode.converged)


def _inverse_root(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root: Floats = vectors / np.sqrt(np.maximum(values, LEAST_CURVATURE))
    return root


def _curvature(
    posterior: Density, point: Floats, here: Evaluation, steps: Floats, guess: Floats, seed: int | None = None
) -> Floats:
    """Minus the Hessian, from central differences of the gradient along the columns of `steps`.

    Where both sides lie outside the support, it is `guess`.
    """
    sides = posterior.at_each(
        [point + sign * step for step in steps.T for sign in (1, -1)], gradient=True, seed=seed
    )
    changes = []
    for step, ahead, behind in zip(steps.T, sides[::2], sides[1::2], strict=True):
        inside = [(sign, side) for sign, side in ((1, ahead), (-1, behind)) if side.value > -math.inf]
        slopes = [sign * (here.gradient - side.gradient) for sign, side in inside]
        changes.append(np.mean(slopes, axis=0) if slopes else guess @ step)
    curvature: Floats = np.linalg.solve(steps.T, np.array(changes))
    return (curvature + curvature.T) / 2


def _hessian(posterior: Density, place: Place) -> Floats:
    """Minus the Hessian of an exact density."""
    axes = np.eye(len(place.point))
    if posterior.has_exact_gradient:
        ahead = posterior.at_each(place.point + _ONE_SIDED_STEP * axes, gradient=True)
        if all(each.value > -math.inf for each in ahead):
            changes: Floats = place.found.gradient - np.array([each.gradient for each in ahead])
            return (changes + changes.T) / (2 * _ONE_SIDED_STEP)
    return _curvature(posterior, place.point, place.found, _HESSIAN_STEP * axes, place.curvature)


def _by_newton(posterior: Density, place: Place, advance: Callable[[], None]) -> Mode:
    """Mostly the first climb arrives, and the Hessian only confirms it."""
    size, converged = len(place.point), False
    for _ in range(_MOST_ROUNDS):
        before = place.found.value
        place = climb(posterior, place, _EXACT_TOLERANCE, _MOST_STEPS + 4 * size, advance)
        curvature = _hessian(posterior, place)
        values, vectors = np.linalg.eigh(curvature)
        root = vectors / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))
        stalled, place = (
            not place.is_guess and place.found.value - before < 1e-9,
            Place(place.point, place.found, curvature),
        )
        if values[0] < -10 * LEAST_CURVATURE and (beyond := _off_the_saddle(posterior, place, vectors[:, 0])):
            place = beyond
            continue
        # Rounding in the likelihood of very many loci can end the search a little early, which does no harm.
        if converged := bool(np.linalg.norm(place.found.gradient @ root) < 100 * _EXACT_TOLERANCE):
            place = climb(posterior, place, _EXACT_TOLERANCE, 3, advance)
        if converged or stalled:
            break
    return Mode(place.point, root, place.found, converged)


def _off_the_saddle(posterior: Density, place: Place, direction: Floats) -> Place | None:
    """A higher place along a direction in which the density curves upward, if there is one."""
    points = [place.point + length * direction for length in (1, -1, 0.2, -0.2, 0.03, -0.03)]
    best = max(
        zip(posterior.at_each(points, gradient=True), points, strict=True), key=lambda pair: pair[0].value
    )
    return Place(best[1], best[0], place.curvature) if best[0].value > place.found.value + 1e-5 else None


def _by_scoring(posterior: Density, advance: Callable[[], None]) -> Mode:
    """Newton steps with the information for the Hessian, which needs no smooth function to search along."""
    assert posterior.paths is not None
    point, size = posterior.initial, len(posterior.initial)
    here = posterior.at(point, gradient=True)
    # Sampling moves the score by about 1 / √paths of its own spread, in each direction.
    tolerance = 3 * math.sqrt(size / posterior.paths)
    damping, converged = 1.0, False
    for _ in range(_MOST_STEPS // 2):
        advance()
        root = _inverse_root(here.information)
        if converged := bool(np.linalg.norm(here.gradient @ root) < tolerance):
            break
        step = root @ (here.gradient @ root)
        step *= damping / max(1.0, float(np.linalg.norm(step)) / LONGEST_STEP)
        there = posterior.at(point + step, gradient=True)
        if there.value > here.value - 3 * math.hypot(here.standard_error, there.standard_error):
            # A gradient that has turned round shows a step that was too long.
            damping = (
                damping / 2
                if there.gradient @ step < -0.5 * here.gradient @ step
                else min(1.0, 1.5 * damping)
            )
            point, here = point + step, there
        else:
            damping, here = damping / 2, posterior.at(point, gradient=True)
    # Differences need more paths than the climb did, and share their random numbers.
    posterior.paths *= _PATHS_FOR_CURVATURE
    here = posterior.at(point, gradient=True, seed=(seed := posterior.fresh_seed()))
    steps = _inverse_root(here.information + 16 * np.eye(size))
    root = _inverse_root(_curvature(posterior, point, here, steps, here.information, seed))
    posterior.paths //= _PATHS_FOR_CURVATURE
    last_step = root @ (here.gradient @ root)
    if (
        converged
        and np.linalg.norm(last_step) < 1
        and (last := posterior.at(point + last_step)).value > -math.inf
    ):
        return Mode(point + last_step, root, last, converged)
    return Mode(point, root, posterior.at(point), converged)
