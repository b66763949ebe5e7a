"""Models too wide for a junction tree: ratios of bounds on ln Z, shared samples, and estimates."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import boundwise as bw
from oracles import brute_force
from oracles.marginal_laws import broken_law, grid, holds, mean_field, sampled_run
from oracles.random_models import models_with_evidence
from oracles.solvable_models import frustrated_clique


@pytest.fixture(scope="module")
def wide():
    """A model that does not fit in 1 MB, and its marginals."""
    model = bw.Model(*grid(np.random.default_rng(5), 14, 14, 1.2))
    return model, [result.estimate for result in bw.marginals(model, method="exact").values()]


@settings(max_examples=60)
@given(models_with_evidence())
def test_ratios_are_exact_on_small_models(problem):
    truth = brute_force.marginals(*problem)
    assume(truth is not None)
    results = bw.marginals(
        bw.Model(*problem[:2]), problem[2], method="dis", tolerance=0, time=None, threads=1
    )
    for variable, result in results.items():
        assert result.exact
        assert broken_law(result, truth[variable]) is None


@pytest.mark.parametrize("shared", [False, True])
def test_sampled_intervals_cover(shared):
    runs = [sampled_run(seed, shared=shared, coupling=0.12, confidence=0.8) for seed in range(15)]
    assert [broken_law(*run) for run in runs] == [None] * len(runs)
    assert sum(np.any(result.lower > result.certain[0]) for result, _ in runs) >= 10
    assert sum(not holds(result.trace.lower, result.trace.upper, truth) for result, truth in runs) <= 3


def test_auto_goes_on_to_ratios_when_no_tree_fits():
    model, truth = mean_field(np.random.default_rng(0), 0.15, variables=24)
    result = bw.marginal(model, 0, memory="2MB", tolerance=0.1, time=600, seed=0)
    assert (result.method, result.stopped) == ("dis", "tolerance")
    assert broken_law(result, truth) is None
    assert holds(result.lower, result.upper, truth)
    assert "narrowed by ratios" in str(result.explain())


def test_all_marginals_share_their_samples(wide):
    model, truth = wide
    results = bw.marginals(model, memory="1MB", tolerance=0.1, time=600, seed=0)
    assert {result.stopped for result in results.values()} == {"tolerance"}
    assert {broken_law(result, truth[variable]) for variable, result in results.items()} == {None}
    assert np.mean([holds(result.lower, result.upper, truth[v]) for v, result in results.items()]) >= 0.95
    assert "95% confidence" in results._repr_html_()


def test_estimates_beat_midpoints_while_bounds_are_wide(wide):
    model, truth = wide
    results = bw.marginals(model, method="dis", memory="1MB", steps=10, seed=0).values()
    assert min(result.upper[0] - result.lower[0] for result in results) > 0.5
    error = np.mean([abs(result.estimate[0] - truth[result.variable][0]) for result in results])
    assert error < 0.2 * np.mean([abs(0.5 - marginal[0]) for marginal in truth])


@pytest.mark.parametrize("variables", [[0], range(10)], ids=["ratio", "shared"])
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(variables):
    model, _ = mean_field(np.random.default_rng(0), 0.15)
    options = {"variables": variables, "method": "dis", "memory": "1MB", "steps": 30_000, "time": None}
    one, three, other = (
        [
            (*result.lower, *result.estimate)
            for result in bw.marginals(model, seed=seed, threads=n, **options).values()
        ]
        for seed, n in [(1, 1), (1, 3), (2, 1)]
    )
    assert one == three != other


def test_chains_estimate_a_dense_model_with_the_same_bits_on_any_number_of_threads():
    count, strength, field = 50, 0.3, 4.0
    model, log_z = frustrated_clique(np.random.default_rng(0), count, strength, field)
    # The slope of ln Z in the field is the total of the spins, which are alike but for their signs.
    slope = (frustrated_clique(np.random.default_rng(0), count, strength, field + 1e-6)[1] - log_z) / 1e-6
    options = {"method": "dis", "memory": "4MB", "steps": 8000, "time": None, "seed": 0}
    one, three = (bw.marginals(model, threads=n, **options) for n in (1, 3))
    estimates = np.array([result.estimate[1] for result in one.values()])
    assert "annealed sampling" in one.schedule.solver
    assert estimates.tolist() == [result.estimate[1] for result in three.values()]
    assert np.abs(np.abs(2 * estimates - 1) - slope / count).mean() < 0.1
