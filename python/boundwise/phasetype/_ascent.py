"""Climbs an exact density by quasi-Newton steps within a trust region.

It starts from the information, which a likelihood gives for free, and stops by a distance in standard
errors, which does not depend on the parameters' units. SciPy's optimisers can do neither.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boundwise.phasetype._arrays import Floats, Integers
from boundwise.phasetype._density import Density
from boundwise.phasetype._study import Evaluation

# No step changes a positive parameter by more than a factor of e^2, so rates do not turn needlessly stiff.
LONGEST_STEP = 2.0
# A direction with less curvature than this is flat: its standard error is above 100.
LEAST_CURVATURE = 1e-4
# A gain below this may be lost in the likelihood's rounding.
_UNSEEN_GAIN = 1e-7
# A step that ends with this share of its slope left was too short.
_SLOPE_LEFT = 0.45
# A first guess at the curvature is at most this many times the size of the log-density.
_MOST_CURVATURE = 1000.0


@dataclass(frozen=True)
class Place:
    point: Floats
    found: Evaluation
    curvature: Floats
    # Whether the curvature comes from the information, and not from a Hessian.
    is_guess: bool = False

    @classmethod
    def at(cls, density: Density, point: Floats) -> "Place":
        found = density.at(point, gradient=True, information=True)
        # Far from the top the scores are huge, and their squares vastly overstate the curvature.
        excess = np.trace(found.information) / (_MOST_CURVATURE * (abs(found.value) + 10))
        return cls(point, found, found.information / max(excess, 1.0), True)


def climb(
    density: Density,
    place: Place,
    tolerance: float,
    most_steps: int,
    advance: Callable[[], None],
    free: Integers | None = None,
) -> Place:
    """Moves the `free` coordinates, by default all, until the top is `tolerance` standard errors away."""
    point, here = place.point, place.found
    free = np.arange(len(point)) if free is None else free
    scoring, block = density.knows_its_curvature and place.is_guess, np.ix_(free, free)
    curvature, radius = place.curvature[block], 1.0
    longest = LONGEST_STEP if density.positive.all() else 10 * LONGEST_STEP

    def moved(step: Floats) -> tuple[Floats, Evaluation]:
        advance()
        there = point.copy()
        there[free] += step
        return there, density.at(there, gradient=True, information=scoring)

    for _ in range(most_steps):
        values, vectors = np.linalg.eigh(curvature)
        values, slopes = np.maximum(np.abs(values), 1e-3 * LEAST_CURVATURE), here.gradient[free] @ vectors
        scales = 1 / np.sqrt(np.maximum(values, LEAST_CURVATURE))
        if (distance := math.hypot(*(slopes * scales).tolist())) < tolerance:
            break
        along = _within(values, slopes, radius)
        step, promised, length = (
            vectors @ along,
            along @ (slopes - values * along / 2),
            math.sqrt(along @ along),
        )
        ahead, there = moved(step)
        gain = there.value - here.value
        if promised < _UNSEEN_GAIN and not gain > 0:
            if not (
                gain > -10 * _UNSEEN_GAIN
                and np.linalg.norm(there.gradient[free] @ vectors * scales) < distance
            ):
                break
            gain = promised
        radius = length / 3 if gain < promised / 10 else min(max(radius, 2 * length), longest)
        while (
            gain > 0
            and 2 * length <= longest
            and (there.gradient - _SLOPE_LEFT * here.gradient)[free] @ step > 0
        ):
            further, beyond = moved(2 * step)
            if not beyond.value > there.value:
                break
            ahead, there, step, length = further, beyond, 2 * step, 2 * length
        if there.value == -math.inf:
            continue
        if scoring:
            curvature = there.information[block] if gain > 0 else curvature
        elif gain > -10 * promised:
            change = (here.gradient - there.gradient)[free]
            curvature = _updated((vectors * values) @ vectors.T, step, change)
        if gain > 0:
            point, here = ahead, there
    whole = place.curvature.copy()
    whole[block] = curvature
    return Place(point, here, whole, place.is_guess)


def _within(values: Floats, slopes: Floats, radius: float) -> Floats:
    """The best step of about `radius` at most, along the curvature's axes (Moré and Sorensen's iteration)."""
    damping = 0.0
    for _ in range(30):
        step: Floats = slopes / (values + damping)
        if (length := math.sqrt(step @ step)) <= 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(step @ (step / (values + damping)))
    return step


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the curvature positive."""
    expected = curvature @ step
    foreseen, bend = step @ expected, step @ change
    if not foreseen > 0:
        return curvature
    if bend < 0.1 * foreseen:
        share = 0.9 * foreseen / (foreseen - bend)
        change, bend = share * change + (1 - share) * expected, 0.1 * foreseen
    updated: Floats = (
        curvature + change[:, None] * (change / bend) - expected[:, None] * (expected / foreseen)
    )
    return updated
