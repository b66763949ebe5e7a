import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import boundwise as bw
from oracles import brute_force, gate_tables
from oracles.random_models import random_model, spin_glass
from oracles.solvable_models import crowded
from support.networks import CARDINALITIES, FACTORS, clinic


def random_cases(rng, cardinalities, count):
    def finding(states):
        if rng.random() < 0.8:
            return int(rng.integers(states))
        return rng.choice([1.0, 0.25, 3.0, 1e-9, 1e-200, 0.0], states).tolist()

    shares = rng.random(count)
    return [
        {v: finding(k) for v, k in enumerate(cardinalities) if rng.random() < share / 2} for share in shares
    ]


def assert_right(batch, cardinalities, factors, cases):
    for row, case in enumerate(cases):
        truth, log_z = (
            each(cardinalities, factors, case) for each in (brute_force.marginals, brute_force.log_z)
        )
        assert batch.exact[row]
        assert batch.log_evidence_lower[row] <= log_z <= batch.log_evidence_upper[row]
        assert batch.log_evidence[row] == pytest.approx(log_z, abs=1e-8)
        for variable, estimate in batch.estimate.items():
            if truth is None:
                assert estimate.mask[row].all()
                continue
            assert np.all(batch.lower[variable][row] <= truth[variable] * (1 + 1e-14) + 1e-300)
            assert np.all(truth[variable] * (1 - 1e-14) <= batch.upper[variable][row])
            np.testing.assert_allclose(estimate[row].filled(-1), truth[variable], rtol=1e-8, atol=1e-290)


@pytest.mark.parametrize("seed", range(30))
def test_every_case_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng, most_variables=8, most_states=3)
    cases = random_cases(rng, cardinalities, 11)
    variables = None if seed % 2 else rng.permutation(len(cardinalities))[:2].tolist()
    assert_right(
        bw.Engine(bw.Model(cardinalities, factors)).batch(cases, variables), cardinalities, factors, cases
    )


@pytest.mark.parametrize("seed", range(8))
def test_gates_agree_with_their_tables(seed):
    cardinalities, factors, evidence = gate_tables.random_model(seed, 10)
    cases = [evidence, *random_cases(np.random.default_rng(seed), cardinalities, 4)]
    batch = bw.Engine(bw.Model(cardinalities, factors)).batch(cases, None if seed % 2 else [0, 9])
    assert_right(batch, cardinalities, gate_tables.with_tables(cardinalities, factors), cases)


def test_evidence_far_below_the_smallest_float_keeps_its_digits():
    """A cause with 600 signs. All signs one way make the other state too rare for plain numbers."""
    sign = np.array([[0.9, 0.1], [0.2, 0.8]])
    model = bw.Model([2] * 601, [((0,), [0.5, 0.5]), *(((0, child), sign) for child in range(1, 601))])
    cases = np.array([[0, 1] * 300, [1] * 600, [1] * 300 + [0] * 300])
    batch = bw.Engine(model).batch(pd.DataFrame(cases, columns=range(1, 601)), [0])
    logs = np.log(0.5) + np.log(sign)[:, cases].sum(axis=2).T
    total = np.logaddexp(*logs.T)
    np.testing.assert_allclose(batch.log_evidence, total, rtol=1e-12)
    np.testing.assert_allclose(batch.estimate[0], np.exp(logs - total[:, None]), rtol=1e-9)


def test_a_large_circuit_keeps_its_bounds_where_numbers_would_underflow():
    """A chain of 200 states, whose readings make the far states 1e-130 times less likely at each step."""
    states = np.arange(200)
    step = np.exp(-1.5 * abs(states[:, None] - states))
    model = bw.Model([200] * 6, [((v, v + 1), step) for v in range(5)])
    cases = [{v: np.exp(-1.5 * abs(states - centre)) for v in range(6)} for centre in (0, 3, 199)]
    batch = bw.Engine(model).batch(cases, [1, 5])
    for row, case in enumerate(cases):
        up, down = [np.log(case[0])], np.zeros(200)
        for v in range(1, 6):
            up.append(special.logsumexp(up[-1][:, None] + np.log(step), axis=0) + np.log(case[v]))
        for v in range(5, 1, -1):
            down = special.logsumexp(np.log(step) + down + np.log(case[v]), axis=1)
        assert batch.log_evidence[row] == pytest.approx(special.logsumexp(up[5]), rel=1e-12)
        for variable, truth in ((1, special.softmax(up[1] + down)), (5, special.softmax(up[5]))):
            assert np.all((batch.lower[variable][row] <= truth) & (truth <= batch.upper[variable][row]))
            np.testing.assert_allclose(batch.estimate[variable][row], truth, rtol=1e-9, atol=1e-40)


def test_cases_that_prune_a_wide_model_get_exact_plans_of_their_own():
    rng = np.random.default_rng(0)
    cardinalities, factors = spin_glass(rng, 40, 0.3)
    states = rng.integers(2, size=(3, 40))
    cases = [{v: int(row[v]) for v in rng.permutation(40)[:34]} for row in states]
    batch = bw.Engine(bw.Model(cardinalities, factors)).batch(cases)
    for row, case in enumerate(cases):
        free = [v for v in range(40) if v not in case]
        left = [
            (
                [free.index(v) for v in scope if v in free],
                table[tuple(case.get(v, slice(None)) for v in scope)],
            )
            for scope, table in factors
        ]
        assert batch.exact[row]
        assert batch.log_evidence[row] == pytest.approx(brute_force.log_z([2] * 6, left))
        np.testing.assert_allclose(
            [batch.estimate[v][row] for v in free], brute_force.marginals([2] * 6, left)
        )


def test_cases_too_wide_to_solve_have_bounds():
    wide, (cardinalities, factors) = crowded(spin_glass(np.random.default_rng(1), 8, 0.1))
    cases, engine = [{1: 0}, {2: 1}], bw.Engine(bw.Model(*wide), memory="1MB")
    batch = engine.batch(cases, [0], tolerance=0.05, confidence=0.999, seed=0)
    assert not batch.exact.any()
    for row, case in enumerate(cases):
        truth = brute_force.marginals(cardinalities, factors, case)[0]
        assert np.all((batch.lower[0][row] <= truth) & (truth <= batch.upper[0][row]))
        assert np.all(batch.upper[0][row] - batch.lower[0][row] <= 0.05)
        log_z = brute_force.log_z(cardinalities, factors, case)
        assert -np.inf < batch.log_evidence_lower[row] <= log_z <= batch.log_evidence_upper[row] < np.inf


def test_cases_that_the_time_does_not_reach_say_so():
    with pytest.warns(bw.BoundwiseWarning, match="2 of 2 cases were not reached"):
        batch = bw.Engine(clinic()).batch([{}, {"flu": "yes"}], time=0)
    assert batch.stopped.tolist() == ["time", "time"]
    assert (batch.lower["cold"].max(), batch.upper["cold"].min()) == (0, 1)


FRAME = pd.DataFrame(
    {
        "fever": ["high", None, "high", "", np.nan],
        "flu": pd.array([None, True, False, None, None], dtype="boolean"),
        "cold": pd.Categorical([None, None, "no", "yes", None]),
        "cough": [1, np.nan, np.nan, 0, np.nan],
        "season": [None, [0.3, 0.1], pd.NA, {"winter"}, None],
    },
    index=list("abcde"),
)
MEANT = [{3: 0, 4: 1}, {1: 0, 0: [0.3, 0.1]}, {3: 0, 1: 1, 2: 1}, {2: 0, 4: 0, 0: 0}, {}]


@pytest.mark.parametrize("cases", [FRAME, FRAME.astype(object), FRAME.to_dict("records")], ids=range(3))
def test_gaps_and_types_of_columns_are_read_as_meant(cases):
    batch = bw.Engine(clinic()).batch(cases)
    assert batch.stopped.tolist() == ["exact", "exact", "impossible", "exact", "exact"]
    for row, case in enumerate(MEANT):
        assert batch.log_evidence[row] == pytest.approx(brute_force.log_z(CARDINALITIES, FACTORS, case))


def test_the_result_is_a_frame_and_json_and_can_be_pickled():
    batch = bw.Engine(clinic()).batch(FRAME, ["fever", "flu"])
    frame = batch.to_frame()
    assert frame.index.equals(FRAME.index)
    assert frame.loc["b", ("flu", "yes")] == 1
    assert frame["fever"].columns.tolist() == ["high", "mild", "none"]
    assert frame.isna().all(axis=1).tolist() == [False, False, True, False, False]
    data = json.loads(json.dumps(batch.to_dict(), allow_nan=False))
    assert (data["estimate"]["flu"][2], data["log_evidence"][2]) == ([None, None], "-inf")
    assert pickle.loads(pickle.dumps(batch)) == batch
    assert repr(batch) == "<Batch: 5 cases of 2 variables, 4 exact, 1 impossible>"
    assert repr(bw.Engine(clinic()).batch([{}], ["flu"])) == "<Batch: 1 case of 1 variable, 1 exact>"
    assert batch._repr_html_().count("<tr>") == 6
    assert "cold" not in batch.estimate
    with pytest.raises(bw.EvidenceError, match='no variable "cold"'):
        batch.estimate["cold"]


def test_no_cases_and_no_variables_are_no_error():
    engine = bw.Engine(clinic())
    assert engine.batch([]).estimate["flu"].shape == (0, 2)
    assert engine.batch([{"season": "winter"}], []).log_evidence == pytest.approx([np.log(0.4)])


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (
            pd.DataFrame({"flu": ["no", None, "no", "maybe"]}, list("pqrs")),
            r'row "s" \(at position 3\), column "flu"',
        ),
        ([{}, {"fever": 3}], 'row 1, column "fever": "fever" has no state 3'),
        (pd.DataFrame({"patient": [7]}), 'column "patient": the model has no variable'),
        (pd.DataFrame({"flu": [0], 1: [0]}), "are the same variable"),
        ([{"flu": 0, 1: 1}], "observed twice"),
        ({"flu": "yes"}, "put one case in a list"),
        (["flu"], "row 0: a case must map"),
    ],
)
def test_bad_cases_are_refused_with_their_place(cases, message):
    with pytest.raises(bw.EvidenceError, match=message):
        bw.Engine(clinic()).batch(cases)


def test_threads_and_workers_change_no_bit(process_pool):
    cases = random_cases(np.random.default_rng(0), CARDINALITIES, 70)
    runs = [(1, None), (3, None), (1, process_pool)]
    batches = [
        bw.Engine(clinic(), threads=n).batch(cases, seed=0, executor=pool).to_dict() for n, pool in runs
    ]
    assert all(batch | {"seconds": 0} == batches[0] | {"seconds": 0} for batch in batches)
