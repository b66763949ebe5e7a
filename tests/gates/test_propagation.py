"""Belief propagation reads a gate one input at a time."""

import numpy as np
import pytest

import boundwise as bw
from boundwise import gates
from oracles import brute_force
from oracles.gate_tables import random_gate, with_tables
from oracles.marginal_laws import broken_law


def rule(gate, chances):
    count = len(chances)
    priors = [((v,), np.array([1 - chance, chance])) for v, chance in enumerate(chances)]
    names = [*(f"cause{index}" for index in range(count)), "effect"]
    return bw.Model([2] * (count + 1), [*priors, (range(count + 1), gate)], variables=names)


@pytest.mark.parametrize(("gate", "decisive"), [(gates.Or(), 1 - 1e-6), (gates.And(), 1e-6)])
def test_the_short_circuit_costs_the_same_for_any_number_of_inputs(gate, decisive):
    costs = set()
    for count in 4, 1000:
        chances = np.full(count, 0.5)
        chances[count * 2 // 3] = decisive
        result = bw.marginal(rule(gate, chances), "effect", method="aebp")
        assert result.stopped == "tolerance"
        assert result.estimate[1] == pytest.approx(decisive, abs=1e-6)
        costs.add((result.steps, result.factors_used))
    assert costs == {(2, 2)}


def test_an_observed_input_settles_an_or_in_one_step():
    result = bw.marginal(rule(gates.Or(), [0.1] * 1000), "effect", {"cause700": 1}, method="aebp")
    assert (result.exact, result.steps, result.estimate[1]) == (True, 1, 1)


def test_one_step_bounds_a_noisy_or_by_all_its_strengths():
    strengths = np.linspace(1e-5, 1e-4, 1000)
    result = bw.marginal(rule(gates.NoisyOr(strengths, 0.01), [0.5] * 1000), "effect", method="aebp", steps=1)
    assert [result.lower[1], result.upper[1]] == pytest.approx([0.01, 1 - 0.99 * np.prod(1 - strengths)])
    explanation = result.explain()
    assert len(explanation.frontier) == 1000
    assert "effect <- NoisyOr(cause0, cause1," in str(explanation)


@pytest.mark.parametrize("seed", range(40))
def test_bounds_hold_at_each_step_where_wide_gates_share_inputs(seed):
    random = np.random.default_rng(seed)
    cardinalities = [2] * 9 + random.choice([2, 2, 3], 3).tolist()
    factors = [((v,), random.dirichlet([1, 1])) for v in range(9)]
    factors += [((v, v + 1), random.random((2, 2))) for v in random.choice(8, 3).tolist()]
    for output in range(9, 12):
        scope = (*random.choice(output, 6, replace=False).tolist(), output)
        shape = [cardinalities[v] for v in scope]
        noisy = gates.NoisyOr(random.random(6) / 2, 0.05)
        factors.append((scope, noisy if set(shape) == {2} and seed % 2 else random_gate(random, shape)))
    evidence = {11: 1, 10: random.random(cardinalities[10])}
    truth = brute_force.marginals(cardinalities, with_tables(cardinalities, factors), evidence)
    for variable in range(11 if truth else 0):
        result = bw.marginal(bw.Model(cardinalities, factors), variable, evidence, method="aebp", tolerance=0)
        assert result.exact
        assert broken_law(result, truth[variable]) is None
