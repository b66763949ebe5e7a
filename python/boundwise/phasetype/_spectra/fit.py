"""`fit_spectrum`: a history from a spectrum that is pooled over loci.

The likelihood takes each class's count as Poisson. Linked sites make it composite: its maximum stays
consistent, but its curvature overstates what is known, so blocks of the genome are used to widen it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _options
from boundwise._warnings import warn
from boundwise.errors import EvidenceError, ImpossibleEvidenceError, LimitError, ModelError
from boundwise.phasetype import _fitting, _labels, _observations, _parameters
from boundwise.phasetype._arrays import Flags, Floats, non_negative, within_memory
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._density import NUDGE, Density, coordinates
from boundwise.phasetype._fit_result import Fit
from boundwise.phasetype._history import history
from boundwise.phasetype._spectra import classes, reading
from boundwise.phasetype._spectra.expected import checked_samples, expected_spectra, pair_graph
from boundwise.phasetype._study import Evaluation
from boundwise.phasetype._theta import Theta

# The formula cannot tell a class with less than this share of the largest from zero.
_LEAST_SHARE = 1e-15
# Slow waves along the genome that measure linkage between blocks. More would reach less far, and with fewer
# Student's t grows fast.
_WAVES = 6


class _Pooled(Density):
    knows_its_curvature = True
    # Whether neighbouring rows may be linked.
    are_neighbours = False

    def __init__(
        self,
        given: _parameters.Parameters,
        shape: tuple[int, bool],
        rows: Floats,
        loci: Floats,
        repeats: Floats,
    ) -> None:
        """`shape` is `(samples, folded)`. Each row has its `loci`, and is seen `repeats` times."""
        super().__init__(*coordinates(given.initial, given.positive), given.log_prior)
        self._theta_of, self._shape = given.theta_of, shape
        self.used: Flags = np.isfinite(rows.sum(axis=0))
        self._rows, self._loci, self._repeats = rows[:, self.used], loci, repeats
        self.counts, self.loci, self.blocks = (
            repeats @ self._rows,
            float(repeats @ loci),
            float(repeats.sum()),
        )
        self._constant = sum(math.lgamma(count + 1) for count in self.counts.tolist())

    def theta(self, point: Floats) -> Theta:
        theta: Theta = self._theta_of(self.parameters(point))
        return theta

    def means(self, points: Floats) -> Floats:
        """A row for each point: the classes that are used, for all loci together."""
        thetas = [self._theta_of(parameters) for parameters in self.parameters(points)]
        means = self.loci * expected_spectra(self._shape[0], thetas, self._shape[1])
        floored: Floats = np.maximum(means, _LEAST_SHARE * means.max())[:, self.used]
        return floored

    def _with_slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The means, and the derivatives of their logarithms with a row for each coordinate."""
        steps = NUDGE * np.eye(size := len(point))
        means = self.means(np.vstack([point + steps, point - steps, point]))
        return means[-1], np.log(means[:size] / means[size:-1]) / (2 * NUDGE)

    def _likelihoods(
        self, points: list[Floats], gradient: bool, information: bool, seed: int | None
    ) -> list[Evaluation]:
        with np.errstate(all="ignore"):
            return [self._at(point, gradient) for point in points]

    def _at(self, point: Floats, gradient: bool) -> Evaluation:
        try:
            no_slopes = np.zeros((0, len(self.counts)))
            means, slopes = self._with_slopes(point) if gradient else (self.means(point[None])[0], no_slopes)
        except (ModelError, OverflowError):
            return Evaluation()
        except LimitError:
            self.unsolved += 1
            return Evaluation()
        total = float(self.counts @ np.log(means) - means.sum()) - self._constant
        return Evaluation.of(total, slopes @ (self.counts - means), (slopes * means) @ slopes.T)

    def widening(self, point: Floats, root: Floats) -> Floats | None:
        """The sandwich estimate, from how the blocks' scores scatter, with Student's t for their number.

        A recent common ancestor links sites over megabases, so neighbouring blocks scatter too little. Their
        scores' slowest cosine waves show that (the equal-weighted cosine estimator), and the wider estimate
        holds.
        """
        if self.blocks < 2:
            return None
        from scipy.special import stdtrit

        def student(freedom: float) -> float:
            return float(stdtrit(freedom, 0.975)) / _fitting.NORMAL_QUANTILE

        residuals = self._rows - np.outer(self._loci / self.loci, self.counts)
        scores = residuals @ self._with_slopes(point)[1].T @ root
        # Linkage only adds to the Poisson variance, so an estimate below that is noise.
        widening = _root_of_at_least_one(
            (scores.T * self._repeats) @ scores * self.blocks / (self.blocks - 1)
        )
        widening *= student(self.blocks - 1)
        if self.are_neighbours and self.blocks > _WAVES + 1:
            places = (np.cumsum(self._loci) - self._loci / 2) / self.loci
            waves = np.cos(math.pi * np.outer(np.arange(1, _WAVES + 1), places)) @ scores
            waves = np.linalg.solve(widening, waves.T) * student(_WAVES)
            widening = widening @ _root_of_at_least_one(2 * waves @ waves.T / _WAVES)
        return widening


def _root_of_at_least_one(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 1.0))) @ vectors.T
    return root


@within_memory
def fit_spectrum(
    spectrum: Any,
    theta_of: Callable[[Any], Theta],
    initial: Any,
    *,
    samples: int | None = None,
    loci: ArrayLike,
    folded: bool = False,
    population: str | int | None = None,
    unlinked: bool = False,
    counts: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    method: str = "mle",
    log_prior: Callable[[Any], float] | None = None,
    positive: Any = True,
    starts: int = 1,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
) -> Fit:
    """Fits the parameters of `theta_of(parameters) -> theta` to a site-frequency spectrum, pooled over loci.

    Theta is as for `expected_spectrum`, and its mutation rate is that of one of the `loci`.

    `spectrum` counts the mutations in each class of `samples` genomes, with or without entries for 0 and all
    carriers. Masked classes are left out. If `folded`, the ancestral allele is not used. It may also be a
    dadi or moments spectrum, or the path of a file of dadi's or ANGSD's; `population` chooses from a joint
    one.

    Give a row for each block of the genome, such as a chromosome or a long window: only then do the intervals
    allow for linkage. `loci` is the number in all blocks together, which share them equally, or a list with
    each block's own. Rows are taken to lie along the genome in their order, and neighbours may be linked,
    unless they are `unlinked`, as chromosomes are. `counts` says how many unlinked blocks each row stands
    for.

    The other options are those of `fit`.
    """
    given = _parameters.checked(pair_graph(), theta_of, initial, names, positive, log_prior)
    plan = _fitting.Plan.checked(method, len(given.names), chains, draws, warmup)
    named = {"counts": counts, "loci": loci}
    named = _labels.aligned({"spectrum": spectrum} | named) if hasattr(spectrum, "columns") else named
    found = reading.of(spectrum, population)
    samples, folded = _checked_samples(samples, found), bool(folded) or found.folded
    rows = found.rows if found.folded else classes.of_layout(found.rows, samples, folded)
    density = _Pooled(given, (samples, folded), rows, *_checked_sizes(named["loci"], named["counts"], rows))
    density.are_neighbours = not unlinked and density.blocks <= len(rows)
    _check_start(density, rows, folded)
    random = np.random.default_rng(_options.seed(seed))
    outcome = _fitting.run(
        density, plan, given.names, random, starts=_parameters.scattered(density.initial, starts, random)
    )
    if density.blocks < 2:
        warn(
            "the intervals take all sites as unlinked, and are too narrow if they are not; give a spectrum "
            "for each block of the genome to allow for linkage"
        )
    outcome.warn()
    outcome.fields["likelihood"] = "composite"
    axis = "carriers of the rarer allele" if folded else "carriers of the derived allele"
    places = np.flatnonzero(density.used).astype(np.float64) + 1
    comparison = Comparison(
        "spectrum", places, density.counts, density.means(outcome.centre[None])[0], (), axis
    )
    blocks = f" in {density.blocks:,.0f} blocks" * (density.blocks > 1)
    return Fit(
        **outcome.fields,
        _history=history(pair_graph(), density.theta, outcome, math.inf),
        _comparison=comparison,
        _data=f"{density.counts.sum():,.0f} mutations of {samples:,} samples{blocks}" + ", folded" * folded,
    )


def _checked_samples(samples: object, found: reading.Spectrum) -> int:
    if samples is None and found.samples is None:
        raise ModelError(
            "samples is needed: the number of genomes, which is twice that of diploid individuals"
        )
    count = checked_samples(found.samples if samples is None else samples)
    if found.samples not in (None, count):
        raise EvidenceError(f"the spectrum is of {found.samples} samples, and not of {count}")
    return count


def _checked_sizes(loci: Any, counts: Any, rows: Floats) -> tuple[Floats, Floats]:
    """The loci of each row's block, and the number of such blocks."""
    repeats, sizes = np.ones(len(rows)), non_negative("loci", loci, EvidenceError)
    if counts is not None:
        repeats = _observations.one_each("counts", non_negative("counts", counts, EvidenceError), len(rows))
    if sizes.shape not in ((), (len(rows),)):
        raise EvidenceError(
            f"loci must be one number for all blocks together, or one for each of the {len(rows)} blocks"
        )
    if not np.nansum(repeats @ rows) > 0:
        raise EvidenceError("the spectrum has no mutations, so there is nothing to fit")
    sizes = sizes if sizes.ndim else np.full(len(rows), sizes / repeats.sum())
    if ((sizes == 0) & (np.nansum(rows, axis=1) > 0)).any():
        raise EvidenceError("loci must be positive wherever there are mutations")
    # A block of no loci is no block.
    return sizes, repeats * (sizes > 0)


def _check_start(density: _Pooled, rows: Floats, folded: bool) -> None:
    if not folded:
        total = np.full(rows.shape[1], math.nan)
        total[density.used] = density.counts
        classes.warn_if_folded(total)
    if density.counts.sum() < 2 and (density.counts % 1).any():
        warn(
            f"the spectrum sums to {density.counts.sum():.3g}, but it should count mutations; with tskit, "
            "pass span_normalise=False"
        )
    if not density.means(density.initial[None]).all():
        raise ImpossibleEvidenceError("there are no mutations at the initial parameters")
    if density.prior(density.initial) == -math.inf:
        raise ModelError("log_prior is -inf at the initial parameters")
    if density.at(density.initial, gradient=True).value == -math.inf:
        raise ModelError(
            "the initial parameters are at the edge of those that give a valid theta; move them inside"
        )
