"""What a release pickled or saved opens whole, and still works. Its pickles name private modules."""

import json
import pickle
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import boundwise as bw
from boundwise import ensemble as en
from boundwise import phasetype as ph
from release import record

PICKLES = sorted(Path(__file__).parent.glob("*/*.pickle"))


@pytest.fixture(params=sorted({path.parent for path in PICKLES}), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release):
    return lambda name: pickle.loads((release / f"{name}.pickle").read_bytes())


def assert_holds(now, then, place="content"):
    """`now` has all that `then` has. A dict may have gained keys."""
    if isinstance(then, dict):
        for key, entry in then.items():
            assert_holds(now[key], entry, f"{place}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then), place


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_pickle_opens_whole_and_can_be_shown_and_stored_again(path):
    then = json.loads((path.parent / "contents.json").read_text())[path.stem]
    value = pickle.loads(path.read_bytes())
    for each in (value, pickle.loads(pickle.dumps(value))):
        assert_holds(record.content(each), then)
    assert repr(value)
    assert str(value)
    if hasattr(value, "_repr_html_"):
        assert value._repr_html_().startswith("<")
    if hasattr(value, "plot"):
        assert value.plot(matplotlib.figure.Figure().add_subplot()).has_data()
    for name in dir(value):
        if not name.startswith("_"):
            getattr(value, name)


@pytest.mark.parametrize("name", ["network.bif", "network.uai", "network.bif.gz"])
def test_a_saved_model_has_the_same_tables(release, stored, name):
    now, then = record.content(bw.load(release / name)), record.content(stored("network"))
    assert_holds(now, then if "bif" in name else {"factors": then["factors"]})


def test_stored_graphical_models_and_results_still_work(stored):
    network, wet = stored("network"), {"lawn": "wet"}
    assert bw.log_partition(network, wet).estimate == pytest.approx(stored("exact_log_partition").estimate)
    for name, result in bw.marginals(network, wet).items():
        assert result.estimate == pytest.approx(stored("marginals")[name].estimate)
    lower, upper = stored("sampled_log_partition").certain
    assert lower <= bw.log_partition(stored("grid")).estimate <= upper
    assert bw.marginal(network, "lawn", stored("evidence")).estimate.tolist() == [0, 1]
    assert stored("local_marginal").explain().to_dot() == stored("explanation").to_dot()


def test_stored_phase_type_models_and_results_still_work(stored):
    now = ph.log_likelihood(stored("coalescent"), [1, 0.5], [(1, 0), (0, 1)])
    assert now.estimate == pytest.approx(stored("likelihood").estimate)
    graph, paths, theta = stored("graph"), stored("paths"), stored("piecewise")
    assert ph.path_log_weight(graph, paths, theta) == pytest.approx(np.zeros(len(paths)))
    assert paths.sojourns.sum() == pytest.approx(paths.absorption_times.sum())
    assert set(graph.sample_paths(theta, 50, seed=1).observations) == {"dead", "gone"}


def test_stored_chains_and_couplings_still_work(stored):
    chain, coupling = stored("chain"), stored("coupling")
    members = chain.sample(4000, seed=1)
    unchanged = (coupling.apply(members, seed=2) == members).sum(axis=1).mean()
    assert unchanged == pytest.approx(coupling.expected_unchanged, abs=0.1)
    assert en.optimal_coupling(chain, chain).expected_unchanged == pytest.approx(members.shape[1])
    assert len(coupling.value_function(1)[0]) >= 2
