"""Models of dozens of variables and up to 25 states, against an independent sweep."""

import functools

import numpy as np
import pytest

import boundwise as bw
from boundwise.examples import ising_grid
from oracles import brute_force
from oracles.banded_models import banded_model, side_by_side
from oracles.constraint_models import clause_model, queens
from oracles.partition_laws import METHODS, broken_law


@functools.cache
def solved(seed):
    problem, log_z = banded_model(np.random.default_rng(seed))
    return bw.Model(*problem), log_z


def test_the_sweep_agrees_with_brute_force():
    for seed in range(10):
        problem, log_z = banded_model(np.random.default_rng(seed), variables=7, states=3)
        assert log_z == pytest.approx(brute_force.log_z(*problem), rel=1e-13)


@pytest.mark.parametrize("simd", [True, False])
@pytest.mark.parametrize("presolve", [True, False])
def test_exact_elimination(presolve, simd):
    bw._native.disable_simd(not simd)
    try:
        for model, log_z in map(solved, range(24)):
            result = bw.log_partition(model, method="exact", presolve=presolve, time=None)
            assert (broken_law(result, log_z), result.exact) == (None, True)
    finally:
        bw._native.disable_simd(False)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "exact"])
def test_bounds_hold_in_little_memory(method):
    misses = 0
    for seed in range(24):
        model, log_z = solved(seed)
        options = {"ibound": [None, 2, 3, 5][seed % 4], "presolve": seed % 3 == 0, "seed": seed}
        limits = {"memory": "500kB", "samples": 1000, "time": 0.1, "tolerance": 0, "confidence": 0.9999}
        result = bw.log_partition(model, method=method, **options, **limits)
        assert broken_law(result, log_z) is None, seed
        misses += not result.lower <= log_z <= result.upper
    assert misses == 0


@pytest.mark.parametrize("method", ["auto", "sampling", "two-stage", "dis"])
def test_the_interval_closes_on_several_hard_components(method):
    rng = np.random.default_rng(0)
    parts = [banded_model(rng, variables=30, states=2, spread=0.2, zero_share=0) for _ in range(4)]
    problem, log_z = side_by_side(*parts)
    limits = {"memory": "1MB", "tolerance": 0.05, "confidence": 0.9999, "time": None}
    result = bw.log_partition(bw.Model(*problem), method=method, ibound=3, seed=0, **limits)
    assert broken_law(result, log_z) is None
    assert result.lower <= log_z <= result.upper <= result.lower + 0.05


@pytest.mark.parametrize("seed", range(3))
def test_mini_buckets_are_not_tied_to_the_order_that_suits_elimination(seed):
    # Along that order, the bound on these grids is about 20 too high.
    model = ising_grid(20, coupling=8, seed=seed)
    log_z = bw.log_partition(model, method="exact", time=None).lower
    assert log_z <= bw.log_partition(model, method="wmb", memory="20MB", time=None).upper < log_z + 5


@pytest.mark.parametrize(("size", "solutions"), [(3, 0), (8, 92), (10, 724)])
def test_queens_are_counted_in_too_little_memory_for_elimination(size, solutions):
    result = bw.log_partition(bw.Model(*queens(size)), memory="20MB", tolerance=0, time=None)
    assert result.exact
    assert np.exp(result.certain) == pytest.approx([solutions, solutions], rel=1e-9)


def test_clauses_agree_with_a_list_of_their_solutions():
    for seed in range(12):
        problem, log_z = clause_model(np.random.default_rng(seed))
        result = bw.log_partition(bw.Model(*problem), tolerance=0, time=None, seed=seed)
        assert (broken_law(result, log_z), result.exact) == (None, True), seed


def test_clauses_that_sampling_cannot_satisfy_are_counted():
    rng = np.random.default_rng(1)
    planted, factors = rng.integers(2, size=120), []
    while len(factors) < 560:
        scope, table = rng.choice(120, 3, replace=False), np.ones((2, 2, 2))
        table.flat[rng.integers(8)] = 0
        if table[tuple(planted[scope])]:
            factors.append((scope.tolist(), table))

    def solutions(evidence):
        result = bw.log_partition(bw.Model([2] * 120, factors), evidence, tolerance=0, time=60)
        assert result.exact
        return np.exp(result.estimate)

    total = solutions({})
    assert total == pytest.approx(max(round(total), 1), rel=1e-9)
    assert total == pytest.approx(solutions({0: 0}) + solutions({0: 1}), rel=1e-9)
