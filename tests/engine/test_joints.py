import json
import pickle

import numpy as np
import pytest

import boundwise as bw
from boundwise import gates
from oracles import brute_force, gate_tables
from oracles.random_models import random_model, spin_glass
from oracles.solvable_models import crowded
from support.networks import clinic


def posterior(cardinalities, factors, evidence=None):
    logs = brute_force.log_joint(cardinalities, factors, evidence)
    return None if logs.max() == -np.inf else np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


def on(masses, scope):
    summed = masses.sum(axis=tuple(set(range(masses.ndim)) - set(scope)))
    return np.asarray(summed, float).transpose(np.argsort(np.argsort(scope)))


def assert_exact(tables, truth):
    estimate, lower, upper = tables
    np.testing.assert_allclose(estimate, truth, rtol=1e-8, atol=1e-280)
    assert np.all((lower <= truth + 1e-15 * (truth > 0.5)) & (truth <= upper))


def check(model, cardinalities, factors, evidence, scope):
    if (masses := posterior(cardinalities, factors, evidence)) is None:
        for question in (
            lambda: bw.joint(model, scope, evidence),
            lambda: bw.factor_marginals(model, evidence),
        ):
            with pytest.raises(bw.ImpossibleEvidenceError):
                question()
        return
    joint, found = bw.joint(model, scope, evidence), bw.factor_marginals(model, evidence)
    assert joint.exact
    assert found.exact
    assert_exact((joint.estimate, joint.lower, joint.upper), on(masses, scope))
    for (own, _), *tables in zip(factors, found.estimate, found.lower, found.upper, strict=True):
        assert_exact(tables, on(masses, own))
    log_z = brute_force.log_z(cardinalities, factors, evidence)
    assert found.log_partition.lower <= log_z <= found.log_partition.upper
    assert found.log_partition == pytest.approx(log_z, abs=1e-8)


@pytest.mark.parametrize("seed", range(50))
def test_joints_and_factor_marginals_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng, most_variables=8, most_states=3)
    first, last = (rng.permutation(len(cardinalities))[:count].tolist() for count in (3, seed % 3))
    evidence = {v: 0 if seed % 2 else rng.random(cardinalities[v]) for v in last}
    with np.errstate(divide="ignore"):
        given = [(scope, np.log(table)) for scope, table in factors] if seed % 5 == 0 else factors
    check(bw.Model(cardinalities, given, log=seed % 5 == 0), cardinalities, factors, evidence, first)


@pytest.mark.parametrize("seed", range(10))
def test_gates_agree_with_their_tables(seed):
    cardinalities, factors, evidence = gate_tables.random_model(seed, 10)
    tables = gate_tables.with_tables(cardinalities, factors)
    check(bw.Model(cardinalities, factors), cardinalities, tables, evidence, [9, 0, 5])


def test_a_large_gate_has_no_array():
    model = bw.Model([2] * 31, [*(((v,), [0.9, 0.1]) for v in range(30)), (range(31), gates.Or())])
    with pytest.warns(bw.BoundwiseWarning, match="factors 30 are too large"):
        found = bw.factor_marginals(model, {30: 1})
    assert found.estimate[30] is None
    assert found.estimate[0][1] == pytest.approx(0.1 / (1 - 0.9**30))


@pytest.mark.parametrize("strength", [0.5, 60.0])
def test_factor_marginals_on_tiles_have_the_same_bits_on_any_threads(strength):
    rng = np.random.default_rng(2)
    cardinalities, factors = spin_glass(rng, 18, strength, density=0.8)
    model, masses = bw.Model(cardinalities, factors), posterior(cardinalities, factors)
    one, three = (bw.factor_marginals(model, threads=threads) for threads in (1, 3))
    assert one.to_dict()["estimate"] == three.to_dict()["estimate"]
    for index in range(0, len(factors), 20):
        assert_exact((one.estimate[index], one.lower[index], one.upper[index]), on(masses, factors[index][0]))


WIDE = spin_glass(np.random.default_rng(3), 16, 0.15)
LIMITED = {"memory": "40kB", "tolerance": 0.03, "time": None, "confidence": 0.9999, "seed": 0}


@pytest.mark.parametrize(
    "scope", [[5, 2], [7, 1, 2, 3, 4, 5, 6, 0]], ids=["as a marginal", "counted in draws"]
)
def test_a_joint_of_a_wide_model_has_bounds(scope):
    seen, (wide, small) = [], crowded(spin_glass(np.random.default_rng(3), 8, 0.15))
    joint = bw.joint(bw.Model(*wide), scope, {0: 1}, callback=seen.append, **LIMITED)
    truth = on(posterior(*small, {0: 1}), scope)
    assert (joint.stopped, seen[0].stopped) == ("tolerance", "running")
    for lower, upper in ((joint.lower, joint.upper), joint.certain):
        assert np.all((lower <= truth) & (truth <= upper))
    assert joint.trace.width[-1] == np.max(joint.upper - joint.lower) <= 0.03
    assert joint.estimate.sum() == pytest.approx(1)


def test_factor_marginals_of_a_wide_model_have_bounds():
    found, masses = bw.factor_marginals(bw.Model(*WIDE), **LIMITED), posterior(*WIDE)
    assert not found.exact
    assert found.log_partition.lower <= brute_force.log_z(*WIDE) <= found.log_partition.upper
    for (scope, _), lower, upper in list(zip(WIDE[1], found.lower, found.upper, strict=True))[::7]:
        truth = on(masses, scope)
        assert np.all((lower <= truth) & (truth <= upper) & (upper - lower <= 0.03))


def test_results_are_frames_and_json_and_can_be_pickled():
    joint, found = bw.joint(clinic(), ["fever", "flu"]), bw.factor_marginals(clinic(), {"season": "winter"})
    assert joint.to_frame().estimate["high", "yes"] == joint.estimate[0, 0]
    assert found.to_frame().estimate[1].tolist() == pytest.approx([0.2, 0.8, 0, 0])
    for result in (joint, found):
        json.dumps(result.to_dict(), allow_nan=False)
        assert pickle.loads(pickle.dumps(result)) == result
        assert len(repr(result)) < 400
        assert result._repr_html_().startswith("<table>")


def test_bad_variables_are_refused():
    with pytest.raises(bw.EvidenceError, match='"flu" is among the variables twice'):
        bw.joint(clinic(), ["flu", 1])
    with pytest.raises(bw.EvidenceError, match="not a set"):
        bw.joint(clinic(), {"flu", "cold"})
    with pytest.raises(bw.LimitError, match="ask for fewer variables"):
        bw.joint(bw.Model([4] * 30, []), range(30))
