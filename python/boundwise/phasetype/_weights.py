"""Importance weights of sampled paths, and the paper's helper functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundwise import _options
from boundwise._native import phasetype as _native
from boundwise.errors import ModelError
from boundwise.phasetype import _labels
from boundwise.phasetype._arrays import Floats, Integers, floats, non_negative, within_memory
from boundwise.phasetype._graph import Graph, structure_of
from boundwise.phasetype._paths import Paths
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._table import Pieces
from boundwise.phasetype._theta import Theta, tabulate


@within_memory
def path_log_weight(
    graph: Graph,
    paths: Paths,
    target: Theta,
    proposal: Theta | None = None,
    *,
    rule: str = "exact",
    threads: int | None = None,
) -> Floats:
    """For each path, ln(density under `target` / density under `proposal`).

    `proposal` is by default the theta that the paths were drawn under. The mean weight of free paths is 1,
    and that of conditioned paths is P(end | target) / P(end | proposal).

    `rule="frozen"` is Eq. 22.3 of the BFFG chapter, which fixes the rates when a vertex is entered. It is
    biased if they change during a sojourn, and is here only for comparison.
    """
    structure = _checked(graph, paths)
    frozen = _options.choice("rule", rule, ("exact", "frozen")) == "frozen"
    threads = _options.threads(threads)
    wanted, drawn = _table(structure, paths, target, "target"), _table(structure, paths, proposal, "proposal")
    if len(drawn[1]) == 1:
        structure.check_support(drawn[1][0, :, 0], wanted[1])
    weights = structure.native.log_weights(
        wanted, drawn, frozen, (paths.offsets, paths.edges, paths.times), threads
    )
    if not (weights < math.inf).all():
        raise ModelError(
            "the proposal forbids a jump that a path takes, so the paths were not drawn under it"
        )
    return weights


@within_memory
def path_to_rewards(
    graph: Graph, paths: Paths, rewards: Mapping[Any, Any] | Callable[[Any], Any] | ArrayLike | None = None
) -> Floats:
    """The reward that each path earns: its sojourn times, weighted by `rewards` as in `Graph.moments`."""
    table = _checked(graph, paths).rewards(rewards)
    return _path_sums((table[paths.vertices].T * paths.sojourns).T, paths.offsets)


@within_memory
def path_exit_rates(graph: Graph, paths: Paths, theta: Theta | None = None) -> tuple[Floats, Floats]:
    """The exit rate on entry (Eq. 22.1) and the sojourn time, for each jump of the paths.

    `theta` is by default the one that the paths were drawn under.
    """
    structure = _checked(graph, paths)
    bounds, coefficients = _table(structure, paths, theta, "theta")
    if len(coefficients) == 1:
        rates = structure.exit_coefficients @ coefficients[0, :, 0]
        return rates[structure.sources][paths.edges], paths.sojourns
    entries = np.append(0.0, paths.times[:-1])[: len(paths.times)]
    entries[paths.offsets[paths.offsets < len(entries)]] = 0
    pieces = np.searchsorted(bounds, entries, side="right") - 1
    places = ((entries - bounds[pieces]) / np.diff(bounds)[pieces])[:, None]
    values = np.zeros((len(entries), structure.width))
    for power in reversed(range(coefficients.shape[2])):
        values = values * places + coefficients[pieces, :, power]
    return np.maximum((structure.exit_coefficients[paths.vertices] * values).sum(axis=1), 0), paths.sojourns


@within_memory
def path_exit_rates_by_param(graph: Graph, paths: Paths) -> tuple[Floats, Floats]:
    """For each jump, the coefficients of theta in the rate of leaving (Eq. 22.2), and the time waited."""
    return _checked(graph, paths).exit_coefficients[paths.vertices], paths.sojourns


def importance_log_weight_from_rates(
    exit_rates_proposal: ArrayLike,
    exit_rates_target: ArrayLike,
    sojourn_times: ArrayLike,
    *,
    probabilities_proposal: ArrayLike | None = None,
    probabilities_target: ArrayLike | None = None,
    offsets: ArrayLike | None = None,
) -> Any:
    """The log-weight of one path from the rates of its sojourns (Eq. 22.3), or with `offsets` of many.

    Give the taken edges' probabilities too, unless they are the same under both. The result is right only
    if no rate changes during a sojourn; `path_log_weight` is always right.
    """
    if (probabilities_proposal is None) != (probabilities_target is None):
        raise ModelError("give both probabilities_proposal and probabilities_target, or neither")
    named = {
        "exit_rates_proposal": exit_rates_proposal,
        "exit_rates_target": exit_rates_target,
        "sojourn_times": sojourn_times,
        "probabilities_proposal": 1.0 if probabilities_proposal is None else probabilities_proposal,
        "probabilities_target": 1.0 if probabilities_target is None else probabilities_target,
    }
    arrays = [
        np.atleast_1d(non_negative(name, values, copy=False))
        for name, values in _labels.aligned(named).items()
    ]
    steps = arrays[2].shape
    if len(steps) > 1 or any(
        array.shape != steps for array in arrays[: 3 if probabilities_target is None else 5]
    ):
        raise ModelError("the rates, sojourn times and probabilities must be vectors of the same length")
    proposed, wanted, sojourns, proposed_share, wanted_share = arrays
    if min(proposed.min(initial=1.0), proposed_share.min(initial=1.0)) == 0:
        raise ModelError("the proposal forbids a jump that the path takes: its rate or probability is zero")
    bounds = (
        np.array([0, len(sojourns)], np.int64)
        if offsets is None
        else _checked_offsets(offsets, len(sojourns))
    )
    ratios = None if probabilities_target is None else wanted_share / proposed_share
    weights = _native.log_weights_from_rates(wanted, proposed, sojourns, ratios, bounds)
    return float(weights[0]) if offsets is None else weights


def _checked_offsets(offsets: ArrayLike, jumps: int) -> Integers:
    bounds = non_negative("offsets", offsets).astype(np.int64)
    if bounds.ndim != 1 or not len(bounds) or bounds[0] or bounds[-1] != jumps or (np.diff(bounds) < 0).any():
        raise ModelError(f"offsets must rise from 0 to the number of jumps, {jumps}")
    return bounds


def importance_weighted_log_likelihood(log_likelihoods: ArrayLike, log_weights: ArrayLike) -> float:
    """The logarithm of the mean, over the paths, of each one's likelihood times its weight (Eq. 22.4).

    With a single 0 for the log-likelihoods, it is the logarithm of the mean weight (Eq. 22.5).
    """
    named = _labels.aligned({"log_likelihoods": log_likelihoods, "log_weights": log_weights})
    likelihoods, weights = (floats(name, values) for name, values in named.items())
    if weights.ndim != 1 or not len(weights) or likelihoods.shape not in ((), weights.shape):
        raise ModelError(
            "log_likelihoods and log_weights must have one entry for each path, and at least one"
        )
    if not ((likelihoods < math.inf).all() and (weights < math.inf).all()):
        raise ModelError("log_likelihoods and log_weights must not be NaN or +inf")
    return _native.log_sum_exp(likelihoods + weights) - math.log(len(weights))


def _checked(graph: Graph, paths: object) -> Structure:
    structure = structure_of(graph)
    if not isinstance(paths, Paths):
        raise ModelError(f"paths must come from graph.sample_paths, and not be a {type(paths).__name__}")
    origin = paths._structure
    if origin is not structure and not origin.has_the_edges_of(structure):
        raise ModelError("the paths were drawn from another graph")
    return structure


def _table(structure: Structure, paths: Paths, theta: Theta | None, name: str) -> Pieces:
    if theta is None:
        return paths._theta
    return tabulate(structure, theta, name=name, until=float(paths.absorption_times.max(initial=0.0))).whole()


def _path_sums(values: Floats, offsets: Integers) -> Floats:
    moved = offsets[:-1] < offsets[1:]
    sums = np.zeros((len(moved), *values.shape[1:]))
    sums[moved] = np.add.reduceat(values, offsets[:-1][moved], axis=0)
    return sums
