"""The junction tree, and "auto" where that is affordable."""

import numpy as np
import pytest
from hypothesis import given, settings

import boundwise as bw
from oracles import brute_force
from oracles.marginal_laws import broken_law, grid, random_evidence, random_network
from oracles.random_models import models_with_evidence, spin_glass


def check(cardinalities, factors, evidence, method):
    model, truth = bw.Model(cardinalities, factors), brute_force.marginals(cardinalities, factors, evidence)
    if truth is None:
        with pytest.raises(bw.ImpossibleEvidenceError):
            bw.marginals(model, evidence, method=method)
        with pytest.raises(bw.ImpossibleEvidenceError):
            bw.marginal(model, 0, evidence, method=method)
        return
    results = bw.marginals(model, evidence, method=method)
    assert list(results) == list(range(len(cardinalities)))
    for result in [*results.values(), bw.marginal(model, 0, evidence, method=method)]:
        assert result.exact
        assert broken_law(result, truth[result.variable]) is None


@pytest.mark.parametrize("method", ["exact", "auto"])
@settings(max_examples=120)
@given(models_with_evidence())
def test_small_models_are_exact_or_found_impossible(method, problem):
    check(*problem, method)


@pytest.mark.parametrize("method", ["exact", "auto"])
def test_small_bayesian_networks_are_exact_or_found_impossible(method):
    rng = np.random.default_rng(1)
    for _ in range(80):
        cardinalities, factors = random_network(rng)
        check(cardinalities, factors, random_evidence(rng, cardinalities, 0.3), method)


def test_a_layer_of_many_messages_on_one_scope_is_exact():
    # Each hidden variable sends a message on all the visible ones, and one step multiplies them all.
    rng, visible, hidden = np.random.default_rng(2), 16, 19
    couplings = rng.normal(0, 0.4, (visible, hidden))
    pairs = [(v, visible + h) for v in range(visible) for h in range(hidden)]
    factors = [(pair, [[1, 1], [1, np.exp(j)]]) for pair, j in zip(pairs, couplings.flat, strict=True)]
    states = np.arange(2**visible)[:, None] >> np.arange(visible) & 1
    odds = np.exp(states @ couplings)
    chances = (1 + odds).prod(axis=1) / (1 + odds).prod(axis=1).sum()
    truth = chances @ np.hstack([states, odds / (1 + odds)])
    results = bw.marginals(bw.Model([2] * (visible + hidden), factors), method="exact")
    for variable, result in results.items():
        assert result.certain[0][1] <= truth[variable] <= result.certain[1][1]
        assert result.estimate[1] == pytest.approx(truth[variable], abs=1e-9)


def test_large_cliques_give_the_same_bits_on_any_number_of_threads():
    problem = spin_glass(np.random.default_rng(0), 20, 0.4, density=0.9)
    one, three = (bw.marginals(bw.Model(*problem), method="exact", threads=threads) for threads in (1, 3))
    assert all(np.array_equal(one[variable].lower, three[variable].lower) for variable in one)
    joint = np.ones([2] * 20)
    for scope, table in problem[1]:
        joint *= table.T.reshape([2 if variable in scope else 1 for variable in range(20)])
    assert broken_law(one[0], joint.reshape(2, -1).sum(axis=1) / joint.sum()) is None


def test_a_hub_with_thousands_of_observed_children():
    link, count = np.array([[0.6, 0.4], [0.4, 0.6]]), 4001
    model = bw.Model([2] * (count + 1), [((0,), [0.5, 0.5]), *(((0, v + 1), link) for v in range(count))])
    evidence = {v + 1: [1, 0] if v % 2 else [0, 1] for v in range(count)}
    for method in ("exact", "aebp"):
        result = bw.marginal(model, 0, evidence, method=method, tolerance=0)
        assert broken_law(result, np.array([0.4, 0.6])) is None
        assert result.exact


def test_a_wide_network_is_solved_by_the_ancestors_of_each_variable():
    rng, roots = np.random.default_rng(2), 60
    priors = rng.dirichlet([1, 1], roots)
    pairs = [(a, b) for a in range(roots) for b in range(a) if rng.random() < 0.5]
    tables = rng.dirichlet([1, 1], (len(pairs), 2, 2))
    factors = [((root,), priors[root]) for root in range(roots)]
    factors += [((*pair, roots + index), tables[index]) for index, pair in enumerate(pairs)]
    results = bw.marginals(bw.Model([2] * len(factors), factors), method="exact", memory="50MB")
    for index, (a, b) in enumerate(pairs):
        assert (
            broken_law(results[roots + index], priors[b] @ (priors[a] @ tables[index].swapaxes(0, 1))) is None
        )


def test_too_little_memory_is_refused_with_what_is_needed():
    model = bw.Model(*grid(np.random.default_rng(0), 18, 18, 1.0))
    with pytest.raises(bw.LimitError, match=r"need [\d.]+ [MG]B of memory, and the budget is 1 MB"):
        bw.marginals(model, method="exact", memory="1MB")
