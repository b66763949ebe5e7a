"""Intervals from the profile likelihood, for positive parameters that the normal approximation fails.

On the log scale a rate of zero is infinitely far away, so the curvature there vanishes and says nothing.
The interval instead holds the values at which the best fit of the other parameters is nearly as good.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._ascent import Place, climb
from boundwise.phasetype._density import REACH, Density
from boundwise.phasetype._mode import Mode

# An end is open if the likelihood has not fallen enough this far from both the estimate and the start.
_FAR = 12.0
_MOST_TRIES = 14
_MOST_STEPS = 25
_TOLERANCE = 0.03
# A change in the log-likelihood that is too small to mean anything.
NO_CHANGE = 1e-3
# With no event seen, the usual drop of 1.92 would miss a true rate up to 15% of the time. This is the rule of
# three: a rate under which so many are expected gives none only 5% of the time.
DROP_FROM_ZERO = -math.log(0.05)


class End(NamedTuple):
    """An end's coordinate, which is infinite if it is open, and how much lower the likelihood is there."""

    place: float
    drop: float
    # A point that is better than the mode, if one was met.
    better: Floats | None = None

    @property
    def is_at_zero(self) -> bool:
        """Whether the parameter fits as well at zero as at the mode."""
        return self.place == -math.inf and self.drop < NO_CHANGE


def end(
    density: Density, mode: Mode, axis: int, side: int, wanted: float, advance: Callable[[], None]
) -> End:
    """The end on one `side` of the mode at which the profile has fallen by `wanted`."""
    free, start = np.delete(np.arange(len(mode.point)), axis), density.initial[axis]
    covariance = mode.root @ mode.root[axis]
    inverse = np.linalg.inv(mode.root)
    place = Place(mode.point, mode.evaluation, inverse.T @ inverse)
    # Positions are counted outward, so that the same search serves both sides.
    position = inner = side * mode.point[axis]
    outer, far = math.inf, min(max(inner, side * start) + _FAR, side * start + REACH - 0.5)
    drop, stride = 0.0, 3.0
    # From next to zero, the way up starts with a long stretch that is known to be flat.
    position = max(position + 1.0, side * start - 2 * stride)
    for _ in range(_MOST_TRIES):
        position = min(position, far)
        shift = side * position - place.point[axis]
        # The others either follow the ridge or stay.
        points = [
            place.point + shift * way for way in (covariance / covariance[axis], np.eye(len(inverse))[axis])
        ]
        found, point = max(
            zip(density.at_each(points, gradient=True), points, strict=True), key=lambda pair: pair[0].value
        )
        drop, slope = math.inf, 0.0
        if found.value > -math.inf:
            there = Place(point, found, place.curvature)
            there = climb(density, there, _TOLERANCE, _MOST_STEPS, advance, free) if len(free) else there
            drop, slope = mode.evaluation.value - there.found.value, -side * there.found.gradient[axis]
            if drop < -NO_CHANGE:
                return End(side * position, drop, there.point)
            place = there if drop < 10 * wanted else place
        if drop < wanted and position >= far:
            return End(side * math.inf, drop)
        inner, outer = (position, outer) if drop < wanted else (inner, position)
        # Newton's step for the logarithm of the drop, which is linear where a rate leaves zero.
        step = math.log(wanted / drop) * drop / slope if 1e-6 < drop < math.inf and slope > 0 else math.inf
        if abs(step) < 0.02:
            return End(side * (position + step), wanted)
        position, stride = position + min(step, stride), 2 * stride
        if not inner < position < outer:
            position = (inner + outer) / 2
        if outer - inner < 0.01:
            break
    return End(side * outer, drop)
