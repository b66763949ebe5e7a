"""Ready-made parts of a filter: noisy and exact observations, and the paper's well."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise._native import ensemble as _native
from boundwise._text import quoted
from boundwise._warnings import warn
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Floats
from boundwise.ensemble._linear import FAR
from boundwise.errors import EvidenceError, ModelError


def gaussian(y: ArrayLike, means: ArrayLike, sd: ArrayLike) -> Floats:
    """The log-likelihoods of readings with Gaussian noise, in the form that `update` takes.

    For n sites and K classes, readings of shape (..., n) give (..., n, K). NaN means not observed.

    Args:
        means: (K,), what each class gives without noise.
        sd: The noise's standard deviation: one number, one for each class (K,), one for each site
            (n, 1), or anything else that broadcasts to the result.
    """
    observed = _arrays.floats("the observations", _labels.aligned(y, -1), EvidenceError)
    sites, centres = _labels.of(y, -1), _arrays.means(means)
    spreads = _spreads(sd, _labels.of(means, -1), sites)
    _arrays.check_readings(observed)
    shape = (*observed.shape, len(centres))
    try:
        np.broadcast_to(spreads, shape)
    except ValueError:
        raise ModelError(
            f"sd has shape {spreads.shape}; it must be one number, one for each of the {len(centres)} "
            f"classes, or broadcast to {shape}, as (sites, 1) does"
        ) from None
    with np.errstate(over="ignore"):
        logs = -0.5 * ((observed[..., None] - centres) / spreads) ** 2
    _mention_far_readings(observed, centres, logs, sites)
    logs -= np.log(spreads) + 0.5 * math.log(2 * math.pi)
    logs[np.isnan(observed)] = 0.0
    return _labels.attach(logs, sites, -2)


def hard(classes: ArrayLike, count: int) -> Floats:
    """The log-likelihoods of classes that are known for certain, in the form that `update` takes.

    `count` is the number of classes. For n sites, `classes` of shape (..., n) give (..., n, count).
    Every member has those classes after the update. NaN, -1 or a mask means that a site is not observed.
    """
    _arrays.check_classes(count := _options.count("count", count))
    known = _arrays.floats("classes", _labels.aligned(classes, -1), EvidenceError)
    unseen = np.isnan(known) | (known == -1)
    allowed = (known[..., None] == np.arange(count)) | unseen[..., None]
    if (wrong := ~allowed.any(axis=-1)).any():
        index = _arrays.first_index(wrong)
        raise EvidenceError(
            f"{_arrays.entry('classes', index)} is {known[index]:g}; the classes are 0 to {count - 1}, "
            "and NaN or -1 is not observed"
        )
    return _labels.attach(np.where(allowed, 0.0, -math.inf), _labels.of(classes, -1), -2)


def _spreads(sd: ArrayLike, classes: _labels.Labels | None, sites: _labels.Labels | None) -> Floats:
    """`sd` with its classes in the order of the means, and its sites in that of the observations."""
    spreads, own = _arrays.spreads(sd), _labels.of(sd, -1)
    if classes and own and set(own) == set(classes) and all(isinstance(_labels.key(n), str) for n in own):
        spreads = _labels.in_order(spreads, -1, own, classes)
    else:
        spreads = _labels.by_class("sd", spreads, sd)
    rows = _labels.of(sd, -2)
    return spreads if rows is None else _labels.in_order(spreads, -2, rows, sites)


def _mention_far_readings(
    observed: Floats, centres: Floats, exponents: Floats, sites: _labels.Labels | None
) -> None:
    """Warns of readings that no class explains, as a code for "no value" would decide its site."""
    margin = np.ptp(centres) / 2
    outside = (observed < centres.min() - margin) | (observed > centres.max() + margin)
    far = np.array(outside)
    far[outside] = exponents[outside].max(axis=-1) < -0.5 * FAR**2
    if far.any():
        index = _arrays.first_index(far)
        place = f"site {quoted(sites[index[-1]])}" if sites else _arrays.entry("y", index)
        more = f", as are {count - 1:,} more" if (count := int(far.sum())) > 1 else ""
        warn(
            f"the reading {observed[index]:g} at {place} is {math.sqrt(-2 * exponents[index].max()):,.0f} sd "
            f'from every class mean{more}; if it is a code for "no value", write NaN or NA in its place'
        )


def well_forecast(
    members: ArrayLike, rng: np.random.Generator | int | None = None, *, threads: int | None = None
) -> NDArray[Any]:
    """One time step of an example simulator: a well in which water (class 1) displaces oil (class 0).

    It is that of Loe and Tjelmeland's Table 2. Start it with oil at every site.
    """
    ensemble = _arrays.members(members, 2, axes=(1, 2, 3))
    _native.well_forecast(ensemble.flat, _arrays.seed(rng), _options.threads(threads))
    return ensemble.unpacked()
