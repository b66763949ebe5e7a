import itertools
import pickle
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import boundwise as bw
from boundwise import _progress, examples
from oracles import brute_force
from oracles.random_models import random_model, spin_glass
from support.networks import CARDINALITIES, FACTORS, clinic


@pytest.mark.parametrize("seed", range(20))
def test_single_questions_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    cardinalities, factors = random_model(rng, most_variables=7)
    engine = bw.Engine(bw.Model(cardinalities, factors))
    for evidence in ({}, {0: cardinalities[0] - 1}, {0: rng.random(cardinalities[0])}):
        found, truth = engine.log_partition(evidence), brute_force.marginals(cardinalities, factors, evidence)
        assert found.exact
        assert found.lower <= brute_force.log_z(cardinalities, factors, evidence) <= found.upper
        if truth is None:
            with pytest.raises(bw.ImpossibleEvidenceError):
                engine.marginals(evidence)
            continue
        for marginal, expected in zip(engine.marginals(evidence).values(), truth, strict=True):
            assert marginal.exact
            np.testing.assert_allclose(marginal.estimate, expected, rtol=1e-8, atol=1e-290)


def test_an_engine_has_the_questions_and_options_of_the_functions():
    engine, evidence = pickle.loads(pickle.dumps(bw.Engine(clinic(), memory="50MB"))), {"fever": "high"}
    truth = brute_force.marginals(CARDINALITIES, FACTORS, {3: 0})
    assert engine.marginal("flu", evidence, method="aebp", tolerance=0)["yes"] == pytest.approx(truth[1][0])
    assert "flu" in str(engine.marginal("flu", evidence).explain())
    assert list(engine.marginals(evidence, variables=["cold"])) == ["cold"]
    assert engine.joint(["flu", "cold"], evidence).estimate.sum(axis=0) == pytest.approx(truth[2])
    assert engine.factor_marginals(evidence).estimate[0] == pytest.approx(truth[0])
    assert engine.most_probable(evidence).assignment == bw.most_probable(clinic(), evidence).assignment
    with pytest.raises(TypeError, match="tolerence"):
        engine.marginals(tolerence=0.1)
    with pytest.raises(bw.ModelError, match="time must be"):
        engine.joint(["flu"], time=-1)


def test_replacing_a_table_gives_a_new_engine_also_where_a_zero_goes():
    engine, table = bw.Engine(clinic()), np.full((2, 2, 3), 1 / 3)
    case = {"flu": "no", "cold": "no", "fever": "high"}
    assert engine.batch([case]).log_evidence[0] == -np.inf
    log_z = brute_force.log_z(
        CARDINALITIES, [*FACTORS[:3], ((1, 2, 3), table), FACTORS[4]], {1: 1, 2: 1, 3: 0}
    )
    assert engine.replace({3: table}).batch([case]).log_evidence[0] == pytest.approx(log_z)
    assert engine.log_partition(case).upper == -np.inf


def test_a_kept_order_gives_the_bits_of_a_fresh_search():
    model = examples.ising_grid(13)
    engine = bw.Engine(model)
    engine.factor_marginals({0: 0})
    assert engine.factor_marginals({0: 1}).to_frame().equals(bw.factor_marginals(model, {0: 1}).to_frame())


def test_threads_share_an_engine():
    engine, cases = bw.Engine(clinic()), [{3: state % 3, 4: state % 2} for state in range(24)]

    def ask(case):
        log_z = engine.log_partition(case, method="wmb", resume=True).estimate
        return log_z, engine.batch([case]).log_evidence[0], engine.marginal("flu", case)["yes"]

    with ThreadPoolExecutor(4) as pool:
        for case, found in zip(cases, pool.map(ask, cases), strict=True):
            log_z = brute_force.log_z(CARDINALITIES, FACTORS, case)
            assert found == pytest.approx(
                (log_z, log_z, brute_force.marginals(CARDINALITIES, FACTORS, case)[1][0])
            )


WIDE = spin_glass(np.random.default_rng(0), 16, 0.4)


@pytest.mark.parametrize("method", ["auto", "dis", "sampling"])
def test_a_resumed_run_goes_on_and_its_interval_holds(method):
    engine, truth = bw.Engine(bw.Model(*WIDE)), brute_force.log_z(*WIDE, {0: 1})
    budget = {"samples": 300, "time": None, "tolerance": 0}
    results = [engine.log_partition({0: 1}, method=method, ibound=2, confidence=0.9999, seed=1, **budget)]
    if method == "auto":
        assert engine.log_partition({0: 0}, resume=True).estimate == pytest.approx(
            brute_force.log_z(*WIDE, {0: 0})
        )
    results += [engine.log_partition({0: 1}, resume=True, **budget) for _ in range(2)]
    for earlier, later in itertools.pairwise(results):
        assert earlier.lower <= later.lower <= truth <= later.upper <= earlier.upper
        assert later.samples > earlier.samples or later.exact
        assert (later.seed, later.confidence) == (1, 0.9999)
        assert np.array_equal(later.trace[: len(earlier.trace)], earlier.trace)
        assert np.all(np.diff(later.trace.seconds) >= 0)
    assert results[-1].width < results[0].width
    with pytest.raises(bw.ModelError, match=r"confidence=0\.9999, which cannot change"):
        engine.log_partition({0: 1}, resume=True, confidence=0.5)


def test_a_marginal_goes_by_state_and_is_a_frame():
    found = bw.marginals(clinic(), {"fever": {"high", "mild"}, "cough": None, "cold": np.nan})
    truth = brute_force.marginals(CARDINALITIES, FACTORS, {3: [1, 1, 0]})
    assert found["flu"]["yes"] == found["flu"][0] == pytest.approx(truth[1][0])
    assert found["fever"].to_frame().estimate["mild"] == found.to_frame().estimate["fever", "mild"]
    assert bw.marginal(clinic(), "flu", {"fever": ["high", "mild"]})["no"] == pytest.approx(truth[1][1])
    with pytest.raises(bw.EvidenceError, match='no state "maybe"'):
        found["flu"]["maybe"]
    assert len(repr(bw.marginals(bw.Model([30] * 1000, [])))) < 1000


def test_info_has_the_width():
    assert bw.info(bw.Model(*WIDE), {0: 0}).after["width"] == 14


def test_a_notebook_shows_progress_and_erases_it(monkeypatch):
    shown = []

    def display(data, **_):
        shown.append(data["text/html"])
        return types.SimpleNamespace(update=display)

    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=display))
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    with _progress.progress("<cases>", 4, lambda: 1):
        while not shown:
            time.sleep(0.01)
    assert '&lt;cases&gt; <progress value="0.2500">' in shown[0]
    assert shown[-1] == ""
    assert bw.log_partition(clinic()).exact
