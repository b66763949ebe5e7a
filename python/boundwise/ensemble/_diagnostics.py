"""The paper's checks of an ensemble (section 5.2): contact, the lengths of runs, and spread between runs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _options
from boundwise.ensemble import _arrays
from boundwise.ensemble._arrays import Floats
from boundwise.errors import EvidenceError, ModelError


def _has(members: ArrayLike, state: int, axes: tuple[int, ...] = (1, 2, 3)) -> NDArray[np.bool_]:
    state = _options.count("state", state, least=0, most=_arrays.MOST_CLASSES - 1)
    return np.asarray(_arrays.members(members, None, axes=axes).packed == state)


def contact_probability(members: ArrayLike, site: int, *, state: int = 1) -> Floats:
    """For each site, the probability that the class `state` reaches it from `site` without a break.

    It is conditional on `site` having that class. The members of all runs are pooled.

    Raises:
        EvidenceError: No member has that class at `site`.
    """
    has = _has(members, state)
    has = has.reshape(-1, has.shape[-1])
    site = _options.count("site", site, least=0, most=has.shape[1] - 1)
    has = has[has[:, site]]
    if len(has) == 0:
        raise EvidenceError(f"no member has class {state} at site {site}, so contact with it is undefined")
    leftward = np.logical_and.accumulate(has[:, site::-1], axis=1).mean(axis=0)
    rightward = np.logical_and.accumulate(has[:, site:], axis=1).mean(axis=0)
    return np.concatenate([leftward[:0:-1], rightward])


def run_length_distribution(members: ArrayLike, *, state: int = 1) -> Floats:
    """The distribution function of the lengths of the unbroken stretches of the class `state`.

    Entry l, from 0 to the number of sites, is the probability that a site of that class lies in a stretch of
    at most l. Every such site of every member counts once, so a stretch counts by its length.

    Raises:
        EvidenceError: No member has that class anywhere.
    """
    has = _has(members, state)
    sites = has.shape[-1]
    edges = np.flatnonzero(np.diff(has.reshape(-1, sites), axis=1, prepend=False, append=False))
    if len(edges) == 0:
        raise EvidenceError(f"no member has class {state}, so it has no lengths")
    covered = np.cumsum(np.bincount(edges[1::2] - edges[0::2], minlength=sites + 1) * np.arange(sites + 1))
    return np.asarray(covered / covered[-1])


def quantile_band(members: ArrayLike, *, level: float = 0.9, state: int = 1) -> tuple[Floats, Floats]:
    """For each site, the central range in which the share `level` of the runs put P(class `state`).

    `members` has the shape (runs, members, sites), and the result is a pair of arrays (lower, upper). The
    band shows how much runs differ, not how far they are from the truth.
    """
    if not 0 < _options.non_negative("level", level) <= 1:
        raise ModelError(f"level must be above 0 and at most 1, such as 0.9, not {level!r}")
    lower, upper = np.quantile(
        _has(members, state, (3,)).mean(axis=1), [(1 - level) / 2, (1 + level) / 2], axis=0
    )
    return lower, upper
