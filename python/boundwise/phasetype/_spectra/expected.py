"""The expected spectrum under any history, by the formula of Polanski and Kimmel (2003).

With Λ(t) the integral of the coalescence rate and μ(t) the mutation rate, class b expects Σ_j W[b, j] e_j
mutations, where e_j = ∫ μ(t) exp(-C(j, 2) Λ(t)) dt. W depends on the number of samples alone.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from boundwise import _options
from boundwise.errors import LimitError, ModelError
from boundwise.phasetype._arrays import Floats, within_memory
from boundwise.phasetype._graph import Graph
from boundwise.phasetype._spectra import classes
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._theta import Piecewise, Theta, as_function, tabulate

MOST_SAMPLES = 20_000
# Past this Λ, no pair of lineages is left.
_ALL_COALESCED = 45.0
_NODES = 16
# The length of the last epoch: finite, so that a rate of zero times it is not NaN.
_ENDLESS = 1e150


@functools.cache
def rates_graph() -> Structure:
    """A graph with an edge for each entry of theta, against which a theta is checked and tabulated."""
    edges = [("a lineage", name, {name: 1}) for name in classes.THETA_NAMES]
    return Graph(edges, "a lineage")._structure


@functools.cache
def pair_graph() -> Structure:
    """The coalescence of two lineages."""
    return Graph([(2, 1, dict(zip(classes.THETA_NAMES, (1, 0), strict=True)))], 2)._structure


def checked_samples(samples: object) -> int:
    count = _options.count("samples", samples, least=2, most=10**100)
    if count > MOST_SAMPLES:
        raise LimitError(f"{count:,} samples are more than the limit of {MOST_SAMPLES:,}")
    return count


@functools.lru_cache(2)
def _weights(samples: int, folded: bool) -> tuple[Floats, Floats]:
    """C(j, 2) for j = 2, 3, ..., and a row of W for each. W falls as exp(-j² / n), so few rows matter."""
    n, last = samples, min(samples, math.ceil(6.5 * math.sqrt(samples)) + 10)
    tilt, rows = n - 2.0 * np.arange(1, n), np.empty((max(last - 1, 2), n - 1))
    rows[0], rows[1] = 6 / (n + 1), 30 * tilt / ((n + 1) * (n + 2))
    for j in range(2, last - 1):
        rows[j] = (tilt * rows[j - 1] - (1 + j) * (n - j) / (2 * j - 1) * rows[j - 2]) * (
            (3 + 2 * j) / (j * (n + j + 1))
        )
    lineages = np.arange(2.0, last + 1)
    return lineages * (lineages - 1) / 2, (classes.fold(rows) if folded else rows)[: last - 1]


@within_memory
def expected_spectrum(samples: int, theta: Theta, folded: bool = False) -> Floats:
    """The mean number of mutations at one locus that 1, ..., `samples - 1` samples carry.

    Theta is the coalescence rate of a pair and the mutation rate of a lineage, as for `coalescent`, and both
    may change over time. If `folded`, the classes are those of the rarer allele: 1, ..., `samples // 2`.
    Recombination within the locus does not change the result.
    """
    spectrum: Floats = expected_spectra(checked_samples(samples), [theta], bool(folded))[0]
    return spectrum


def expected_spectra(samples: int, thetas: Sequence[Theta], folded: bool) -> Floats:
    """A row for each theta. Those of a gradient mostly have as many epochs, and then go together."""
    pairs, weights = _weights(samples, folded)
    functions = [as_function(rates_graph(), theta) for theta in thetas]
    epochs = [each for each in functions if isinstance(each, Piecewise)]
    if len(epochs) == len(thetas) and {each.values.shape for each in epochs} == {(len(epochs[0].times), 2)}:
        times, values = np.array([each.times for each in epochs]), np.array([each.values for each in epochs])
        if values.min() >= 0 and values.max() < 1e100 and values[:, -1, 0].min() > 1e-100:
            lengths = np.diff(times, append=_ENDLESS)
            return np.maximum(_of_epochs(pairs, 0.0, lengths, values[..., 0], values[..., 1]) @ weights, 0.0)
    return np.maximum(np.array([_integrals(pairs, function) for function in functions]) @ weights, 0.0)


def _of_epochs(pairs: Floats, hazard: float, lengths: Floats, rates: Floats, mutations: Floats) -> Floats:
    """The integrals over epochs, which lie along the last axis and start where Λ is `hazard`."""
    starts = np.full(rates.shape, hazard)
    starts[..., 1:] += np.cumsum((rates * lengths)[..., :-1], axis=-1)
    # The floor stands in for a rate of zero, under which lineages last for all of the epoch.
    speeds = np.maximum(rates, 1e-200)[..., None] * pairs
    spans = np.expm1(-speeds * lengths[..., None]) / speeds
    totals: Floats = -(np.exp(-starts[..., None] * pairs) * spans * mutations[..., None]).sum(axis=-2)
    return totals


def _integrals(pairs: Floats, theta: Theta) -> Floats:
    totals, hazard = np.zeros(len(pairs)), 0.0
    for bounds, coefficients in tabulate(rates_graph(), theta):
        lengths, (rates, mutations) = bounds[1:] - bounds[:-1], coefficients.transpose(1, 0, 2)
        if bounds[-1] == math.inf:
            lengths[-1] = _ENDLESS if rates[-1, 0] > 0 else 0.0
        gains = rates @ (1 / np.arange(1, rates.shape[1] + 1)) * lengths
        starts = np.cumsum(np.append(hazard, gains))
        if coefficients[:, :, 1:].any():
            totals += _by_quadrature(
                pairs, starts[:-1], rates * lengths[:, None], mutations * lengths[:, None]
            )
        else:
            totals += _of_epochs(pairs, hazard, lengths, rates[:, 0], mutations[:, 0])
        if (hazard := starts[-1]) > _ALL_COALESCED:
            break
    if hazard <= _ALL_COALESCED:
        raise ModelError(
            f"under this theta a pair of lineages never coalesces, with probability {math.exp(-hazard):.3g}, "
            "so the expected spectrum is infinite; give the distant past a constant size"
        )
    return totals


def _by_quadrature(pairs: Floats, starts: Floats, rates: Floats, mutations: Floats) -> Floats:
    """Over pieces whose time runs from 0 to 1. All j share their nodes, so W magnifies no error."""
    powers = np.arange(rates.shape[1])

    def hazards(pieces: Any, places: Any) -> Floats:
        """`places` has a row for each of `pieces`."""
        terms = places[..., None] ** (powers + 1) / (powers + 1) * rates[pieces.astype(int), None]
        summed: Floats = starts[pieces.astype(int), None] + terms.sum(axis=2)
        return summed

    # Rows of piece, start and end. A panel is halved until Λ at most doubles within it.
    panels = np.column_stack([np.arange(len(starts)), np.zeros(len(starts)), np.ones(len(starts))])
    for _ in range(1000):
        before, after = hazards(panels[:, 0], panels[:, 1:]).T
        wide = (after > 2 * before + 2 / pairs[-1]) & (before < _ALL_COALESCED)
        if not wide.any():
            break
        early, late = panels[wide], panels[wide]
        early[:, 2] = late[:, 1] = early[:, 1:].mean(axis=1)
        panels = np.vstack([panels[~wide], early, late])
    nodes, weights = _gauss()
    widths = panels[:, 2:] - panels[:, 1:2]
    places = panels[:, 1:2] + widths * nodes
    heights = (places[..., None] ** powers * mutations[panels[:, 0].astype(int), None]).sum(axis=2)
    decay = np.exp(-np.maximum(hazards(panels[:, 0], places), 0).reshape(-1, 1) * pairs)
    totals: Floats = (heights * widths * weights).ravel() @ decay
    return totals


@functools.cache
def _gauss() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2
