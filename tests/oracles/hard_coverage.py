"""Runs on hard models with closed forms, which stop as soon as they look good or miss."""

from functools import cache

import numpy as np

import boundwise as bw
from oracles.solvable_models import frustrated_clique, grid_edges, kac_ward, planar_spin_glass, spin_model

RUNS_OF_A_MODEL = 10
# With this memory regions have room, and mini-buckets stay far off.
UNTIMED = {"time": None, "threads": 1, "memory": "40MB"}
# The solvers that each family is meant to test.
SOLVERS = {"glass": ("sequential Monte Carlo", "sampling from regions"), "clique": ("annealed sampling",)}


@cache
def _model(family, seed):
    rng = np.random.default_rng(seed)
    return planar_spin_glass(rng, 60) if family == "glass" else frustrated_clique(rng, 70, 0.5, 0.7)


def _deciders(reports, schedule):
    """The solvers that moved a probable end. Intervals are nested, so a width tells its turn."""
    probable, certain = reports[:, :2], reports[:, 2:]
    with np.errstate(invalid="ignore"):
        moved = (np.abs(np.diff(probable, axis=0)) > 1e-3) & (np.abs(probable - certain)[1:] > 1e-3)
    widths = (probable[:, 1] - probable[:, 0])[1:][moved.any(axis=1)]
    return {str(schedule.solver[np.argmax(schedule.width_after <= width + 1e-6)]) for width in widths}


def log_z_run(family, seed, confidence):
    """The solvers whose samples set an end of the interval at some time, and whether the run ever missed."""
    model, log_z = _model(family, seed // RUNS_OF_A_MODEL)
    reports = []

    def is_done(result):
        reports.append((result.lower, result.upper, *result.certain))
        # No samples narrow the upper end of a clique.
        is_liked = result.lower > log_z - 2.5 and (
            family == "clique" or result.upper < min(result.certain[1] - 2, log_z + 25)
        )
        return is_liked or not result.lower <= log_z <= result.upper

    options = UNTIMED | {"tolerance": 0.5, "confidence": confidence, "seed": seed}
    result = bw.log_partition(model, callback=is_done, **options)
    assert result.certain[0] <= log_z <= result.certain[1]
    reports = np.array(reports)
    missed = np.any((reports[:, 0] > log_z) | (reports[:, 1] < log_z))
    return _deciders(reports, result.schedule), bool(missed)


@cache
def _pinned_glass(seed, side=56):
    """A spin glass, the ends of an edge, and the chance that they agree, from the slope of ln Z."""
    rng, edges = np.random.default_rng(seed), grid_edges(side)
    couplings, middle = rng.uniform(-1, 1, len(edges)), len(edges) // 4 + side // 2
    nudge = 1e-4 * (np.arange(len(edges)) == middle)
    slope = (kac_ward(side, couplings + nudge) - kac_ward(side, couplings - nudge)) / 2e-4
    model = spin_model(rng, side * side, edges, couplings)
    pairs = [scope for scope, _ in model.factors if len(scope) == 2]
    return model, pairs[middle], (1 + slope) / 2


def marginal_run(seed, confidence):
    """Whether samples from regions narrowed a marginal, and whether it missed at any time."""
    model, (pinned, query), truth = _pinned_glass(seed // RUNS_OF_A_MODEL)
    options = UNTIMED | {"method": "dis", "tolerance": 0.8, "confidence": confidence, "seed": seed}
    answers = bw.marginals(model, {pinned: 0}, **options)
    trace, turns = answers[query].trace, answers.schedule
    # Nothing was known before the regions began, and the run ended with intervals that say something.
    before = turns.width_before[turns.solver == "regions"]
    is_decided = len(before) and before[0] > 0.98 * turns.width_before[0] > turns.width_after[-1]
    return bool(is_decided), bool(np.any((trace.lower[:, 0] > truth) | (trace.upper[:, 0] < truth)))
