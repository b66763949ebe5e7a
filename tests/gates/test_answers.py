"""Every question gives on gates what brute force gives on their tables."""

import math

import numpy as np
import pytest
from scipy import stats

import boundwise as bw
from boundwise import gates
from oracles import brute_force
from oracles.gate_tables import random_model, with_tables
from oracles.marginal_laws import broken_law

SEEDS = range(60)


def both_forms(seed):
    """A random model with gates, the same as tables in which presolve may find them, and its evidence."""
    cardinalities, factors, evidence = random_model(seed)
    tables = with_tables(cardinalities, factors)
    models = [bw.Model(cardinalities, factors), bw.Model(cardinalities, tables)]
    return models, (cardinalities, tables, evidence)


@pytest.mark.parametrize("presolve", [True, False])
def test_ln_z_matches_brute_force(presolve):
    for seed in SEEDS:
        models, problem = both_forms(seed)
        truth = brute_force.log_z(*problem)
        for model in models:
            result = bw.log_partition(model, problem[2], method="exact", presolve=presolve, threads=1)
            assert result.certain[0] <= truth <= result.certain[1], seed
            assert result.estimate == pytest.approx(truth, abs=1e-9), seed


@pytest.mark.parametrize("method", ["exact", "aebp"])
def test_marginals_match_brute_force(method):
    for seed in SEEDS:
        models, problem = both_forms(seed)
        truth, options = brute_force.marginals(*problem), {"method": method, "tolerance": 0}
        if truth is None:
            with pytest.raises(bw.ImpossibleEvidenceError):
                bw.marginals(models[0], problem[2], method="exact")
            continue
        results = [*bw.marginals(models[0], problem[2], **options).values()]
        results += [bw.marginal(model, seed % 12, problem[2], **options) for model in models]
        for result in results:
            assert result.exact, seed
            assert broken_law(result, truth[result.variable]) is None, seed


def wide(gate, chances):
    count = len(chances)
    priors = [((v,), np.array([1 - chance, chance])) for v, chance in enumerate(chances)]
    return bw.Model([2] * (count + 1), [*priors, (range(count + 1), gate)])


@pytest.mark.parametrize(
    ("gate", "chance", "expected"),
    [
        (gates.Or(), 1e-12, -math.expm1(10_000 * math.log1p(-1e-12))),
        (gates.And(negated=[True] * 10_000), 1e-4, (1 - 1e-4) ** 10_000),
        (gates.Xor(), 1e-4, (1 - (1 - 2e-4) ** 10_000) / 2),
        (gates.AtLeast(3), 1e-12, stats.binom.sf(2, 10_000, 1e-12)),
        (gates.AtLeast(9_998), 0.9999, stats.binom.sf(9_997, 10_000, 0.9999)),
        (gates.NoisyOr([1e-12] * 10_000, 1e-12), 1e-3, 11e-12),
    ],
    ids=repr,
)
def test_ten_thousand_inputs_keep_their_relative_precision(gate, chance, expected):
    model = wide(gate, [chance] * 10_000)
    assert math.exp(bw.log_partition(model, {10_000: 1}).estimate) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_high_threshold_gives_the_marginals_of_its_inputs():
    count, least, chance = 120, 70, 0.45
    results = bw.marginals(wide(gates.AtLeast(least), [chance] * count), {count: 1}, method="exact")
    expected = (
        chance * stats.binom.sf(least - 2, count - 1, chance) / stats.binom.sf(least - 1, count, chance)
    )
    assert [results[v].estimate[1] for v in range(count)] == pytest.approx([expected] * count, rel=1e-9)


def test_a_noisy_max_keeps_tiny_probabilities():
    table = [[1, 0, 0], [1 - 3e-12, 2e-12, 1e-12]]
    model = bw.Model([2] * 5 + [3], [(range(6), gates.NoisyMax([table] * 5))])
    result = bw.marginal(model, 5, tolerance=0)
    assert result.estimate[1:] == pytest.approx([5e-12, 2.5e-12], rel=1e-9, abs=0)


def test_the_most_probable_assignment_matches_brute_force():
    for seed in SEEDS:
        models, problem = both_forms(seed)
        joint = brute_force.log_joint(*problem).astype(float)
        free = [v for v in range(12) if np.ndim(problem[2].get(v, [])) > 0]
        for chosen in range(12), free[seed % 3 :: 3]:
            masses = np.logaddexp.reduce(joint, axis=tuple(set(range(12)) - set(chosen)))
            for model in models if masses.max() > -np.inf else ():
                variables = None if len(chosen) == 12 else chosen
                result = bw.most_probable(model, problem[2], variables=variables, tolerance=0, threads=1)
                own = masses[tuple(result.assignment[v] for v in chosen)]
                assert [result.lower, own, result.upper] == pytest.approx([masses.max()] * 3, abs=1e-8), seed
