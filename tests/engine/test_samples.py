import pickle

import numpy as np
import pytest
from scipy import stats

import boundwise as bw
from oracles import brute_force, gate_tables
from oracles.random_models import random_model, spin_glass
from support.networks import clinic


def posterior(cardinalities, factors, evidence=None):
    logs = brute_force.log_joint(cardinalities, factors, evidence)
    masses = np.exp((logs - logs.max()).astype(float))
    return masses / masses.sum()


def assert_drawn_from(draws, masses):
    """A chi-squared test on 64 cells of about equal mass, which a right sampler fails once in a million."""
    assert draws.exact
    assert not draws.log_weights.any()
    flat, drawn = masses.ravel(), np.ravel_multi_index(draws.states.T, masses.shape)
    assert flat[drawn].all()
    order = np.argsort(flat)
    cells = np.empty(len(flat), int)
    cells[order] = (64 * (np.cumsum(flat[order]) - flat[order] / 2)).astype(int)
    expected, found = np.bincount(cells, len(drawn) * flat, 64), np.bincount(cells[drawn], minlength=64)
    is_full = expected > 10
    assert found[~is_full].sum() <= 10 + 3 * expected[~is_full].sum()
    statistic = np.sum((found - expected)[is_full] ** 2 / expected[is_full])
    assert stats.chi2.sf(statistic, is_full.sum()) > 1e-6


def check(model, cardinalities, factors, evidence, seed):
    if brute_force.log_z(cardinalities, factors, evidence) == -np.inf:
        with pytest.raises(bw.ImpossibleEvidenceError):
            bw.sample(model, 1, evidence)
    else:
        assert_drawn_from(
            bw.sample(model, 10_000, evidence, seed=seed), posterior(cardinalities, factors, evidence)
        )


@pytest.mark.parametrize("seed", range(50))
def test_draws_follow_the_enumerated_joint(seed):
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng, extreme=seed % 5 == 0, most_variables=8)
    if len(cardinalities) > 2 and cardinalities[0] == cardinalities[1]:
        factors.append(((0, 1), np.eye(cardinalities[0])[rng.permutation(cardinalities[0])]))
    last = len(cardinalities) - 1
    evidence = [{}, {last: cardinalities[last] - 1}, {last: rng.random(cardinalities[last])}][seed % 3]
    check(bw.Model(cardinalities, factors), cardinalities, factors, evidence, seed)


@pytest.mark.parametrize("seed", range(10))
def test_gates_agree_with_their_tables(seed):
    cardinalities, factors, evidence = gate_tables.random_model(seed, 10)
    tables = gate_tables.with_tables(cardinalities, factors)
    for given in (factors, tables):
        check(bw.Model(cardinalities, given), cardinalities, tables, evidence, seed)


def test_a_bayesian_network_of_any_width_is_drawn_exactly():
    """Each variable is the parity of three earlier ones, but for a slip of 0.1."""
    rng = np.random.default_rng(0)
    parents = [rng.permutation(child)[:3].tolist() for child in range(60, 400)]
    table = np.where(np.indices([2] * 4).sum(axis=0) % 2, 0.1, 0.9)
    roots = [((root,), [0.5, 0.5]) for root in range(60)]
    model = bw.Model([2] * 400, roots + [((*own, child), table) for child, own in enumerate(parents, 60)])
    draws = bw.sample(model, 1000, memory="5MB", seed=0)
    assert draws.exact
    assert np.mean((draws.states[:, parents].sum(axis=2) + draws.states[:, 60:]) % 2) == pytest.approx(
        0.1, abs=0.003
    )


def test_rejection_is_exact_on_a_wide_model_and_the_same_on_any_threads():
    wide = spin_glass(np.random.default_rng(1), 16, 0.25)
    one, three = (
        bw.sample(bw.Model(*wide), 10_000, memory="40kB", seed=1, time=None, threads=n) for n in (1, 3)
    )
    assert_drawn_from(one, posterior(*wide))
    assert np.array_equal(one.states, three.states)


def test_weighted_draws_say_so_and_give_the_right_means():
    wide = spin_glass(np.random.default_rng(2), 16, 0.45)
    with pytest.warns(bw.BoundwiseWarning, match="count only with their log_weights"):
        draws = bw.sample(bw.Model(*wide), 20_000, memory="5kB", time=0, seed=0)
    weights, logs = np.exp(draws.log_weights), brute_force.log_joint(*wide).astype(float)
    assert not draws.exact
    assert weights.all()
    assert weights.mean() == pytest.approx(1)
    assert 300 < draws.effective_count == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    masses, drawn = posterior(*wide), logs[tuple(draws.states.T)]
    mean = np.sum(masses * logs)
    error = np.sqrt(np.sum(masses * (logs - mean) ** 2) / draws.effective_count)
    assert abs(np.average(drawn, weights=weights) - mean) < 5 * error
    assert draws.to_frame().columns[-1] == "log_weight"


def test_the_result_has_names_and_can_be_pickled():
    draws = bw.sample(clinic(), 600, {"fever": "mild"}, seed=5)
    assert (draws.to_frame()["fever"] == "mild").all()
    assert np.array_equal(
        bw.Engine(clinic(), threads=1).sample(600, {"fever": "mild"}, seed=5).states, draws.states
    )
    assert pickle.loads(pickle.dumps(draws)) == draws
    assert bw.sample(clinic(), 0).states.shape == (0, 5)
    with pytest.raises(bw.LimitError, match="no room"):
        bw.sample(clinic(), 2**62)
