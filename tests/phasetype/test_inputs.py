"""Bad input is refused by name, unusual input works, and limits hold."""

import itertools
import math
import multiprocessing
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import phasetype as ph

EDGE = ("a", "b", [1.0])


@pytest.mark.parametrize(
    ("edges", "start", "message"),
    [
        ([EDGE, ("a", "c", [1]), ("c", "d", [1]), ("d", "c", [1])], "a", '"c" can never be absorbed'),
        ([("a", "b", [0])], "a", '"a" can never be absorbed'),
        ([("a", "b", [-1, 0])], "a", 'from "a" to "b" has a negative rate'),
        ([("a", "b", [math.nan])], "a", "not finite"),
        ([EDGE, ("b", "c", [1, 2])], "a", "needs a vector of 1"),
        ([EDGE, ("b", "c", ["x"])], "a", "not numbers"),
        ([("a", "b")], "a", "source, target, coefficients"),
        ([({}, "b", [1])], "a", "hashable"),
        ([EDGE], "A", 'start "A" is not a vertex'),
        ([EDGE], {"a": 0.5}, "sum to 1"),
        ([], "a", "no edges"),
    ],
)
def test_bad_graphs_are_refused(edges, start, message):
    with pytest.raises(bw.ModelError, match=message):
        ph.Graph(edges, start)


@pytest.mark.parametrize("method", ["exact", "bffg"])
@pytest.mark.parametrize(
    ("theta", "message"),
    [
        ([1, -2], 'from "start" to "b" the negative rate -2'),
        (ph.Piecewise([0, 3], [[1, 1], [-1, 1]]), "negative rate -1 at time 3"),
        (lambda time: [1, 1 - time], "negative rate .* at time 1.0"),
        ([1, 2, 3], "3 entries, but each edge has 2"),
        (lambda time: [1] * (2 if time < 0.5 else 3), "3 entries at time 0.5"),
        (lambda time: None, "real numbers"),
        ([1, math.nan], "not finite"),
        (lambda time: [1, math.nan if time > 1 else 1], "not finite at time 1"),
        ([[1, 1], [2, 2]], "use Piecewise"),
    ],
)
def test_bad_thetas_are_refused(race, theta, message, method):
    with pytest.raises(bw.ModelError, match=message):
        ph.log_likelihood(race, theta, ["a"], method=method)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"observations": ["a", "start"]}, bw.EvidenceError, 'observation 1 is "start".*"a" and "b"'),
        ({"observations": "ab"}, bw.EvidenceError, "must be a list"),
        ({"counts": [1, 2]}, bw.EvidenceError, "each of 1 observations"),
        ({"counts": [-1]}, bw.EvidenceError, "not negative"),
        ({"counts": [0.5], "method": "bffg"}, bw.EvidenceError, "whole numbers"),
        ({"censored": [True]}, bw.EvidenceError, "needs times"),
        ({"times": [math.nan]}, bw.EvidenceError, "finite"),
        ({"times": [1], "method": "bffg"}, bw.ModelError, "exact"),
        ({"proposal": [1, 0]}, bw.ModelError, 'forbids the edge from "start" to "b"'),
        ({"method": "fast"}, bw.ModelError, "method must be"),
        ({"paths": 0}, bw.ModelError, "paths must be"),
        ({"paths": 10**12, "method": "bffg"}, bw.LimitError, "limit"),
        ({"counts": [10**12], "method": "bffg"}, bw.LimitError, "limit"),
    ],
)
def test_bad_data_and_options_are_refused(race, options, error, message):
    with pytest.raises(error, match=message):
        ph.log_likelihood(race, [1, 1], **{"observations": ["a"], **options})


@pytest.mark.parametrize(
    "work",
    [
        lambda: ph.coalescent(1000),
        lambda: ph.coalescent(6, [(500, 500, 500, 500, 500)]),
        lambda: ph.coalescent(2, [(10**12,)]),
        lambda: ph.coalescent(40, np.eye(39) * 5),
        lambda: ph.Graph(range(10**12), 0),
        lambda: ph.Graph.explore(0, lambda at: [(at + 1, [1])], max_vertices=1000),
        lambda: ph.Graph.explore(0, lambda at: itertools.repeat((1, [1])), max_vertices=1000),
        lambda: ph.coalescent(3).sample_paths([1, 1], 10**12),
        lambda: ph.coalescent(20).sample_paths([1, 1], 10**8),
        lambda: ph.coalescent(8).sample_paths([1, 1], 10**8),
    ],
)
def test_work_past_a_limit_is_refused(work):
    with pytest.raises(bw.LimitError, match="limit"):
        work()


@pytest.mark.parametrize("options", [{"method": "exact"}, {"method": "bffg"}, {"proposal": [1, 0]}])
@pytest.mark.parametrize("theta", [[1, 0], lambda time: [1 + time, 0]])
@pytest.mark.filterwarnings("error")
def test_an_impossible_observation_has_log_probability_minus_infinity(race, theta, options):
    result = ph.log_likelihood(race, theta, ["a", "b"], seed=1, **options)
    assert (result.estimate, result.log_probabilities[1], result.standard_error) == (-math.inf, -math.inf, 0)
    assert result.to_dict()["estimate"] == "-inf"
    unseen = ph.log_likelihood(race, theta, ["a", "b"], counts=[1, 0], seed=1, **options)
    assert unseen.estimate == pytest.approx(0, abs=0.1)
    with pytest.raises(bw.ImpossibleEvidenceError, match="observation 1"):
        ph.fit(race, lambda _: theta, ["a", "b"], [1.0])


def test_coefficients_may_have_both_signs():
    graph = ph.Graph([("s", "a", [1, -1]), ("s", "b", [0, 1])], "s")
    assert ph.log_likelihood(graph, [4, 1], ["a"]).estimate == pytest.approx(math.log(0.75))
    with pytest.raises(bw.ModelError, match="negative rate -3"):
        ph.log_likelihood(graph, [1, 4], ["a"])


def test_pandas_objects_work(race):
    frame = pd.DataFrame({"xi1": [0, 2], "xi2": [1, 0], "loci": [3, 4]}, index=[7, 5], dtype="Int64")
    spectra = frame[["xi1", "xi2"]]
    found = ph.log_likelihood(ph.coalescent(3, spectra), pd.Series([1, 0.8]), spectra, counts=frame["loci"])
    assert found == ph.log_likelihood(
        ph.coalescent(3, {(0, 1), (2, 0)}), [1, 0.8], [[0, 1], [2, 0]], counts=[3, 4]
    )
    edges = pd.DataFrame({"from": "start", "to": ["a", "b"], "x": [1, 0], "y": [0, 1]})
    graph = ph.Graph(edges, pd.Series({"start": 1.0}))
    people = pd.DataFrame({"end": pd.Categorical(["a", None]), "time": [1, 2]}, index=[9, 3])
    found = ph.log_likelihood(
        graph, [2, 1], people["end"], times=people["time"], censored=people["end"].isna()
    )
    assert found.log_probabilities == pytest.approx([math.log(2) - 3, -6])
    assert race.moments([1, 1], 1, rewards=pd.Series({"start": 3})) == pytest.approx([1.5])


def test_models_and_results_pickle_and_show_names_as_text():
    graph = pickle.loads(pickle.dumps(ph.Graph([("<b>", ("x", 1), [2])], "<b>")))
    assert (graph.vertices, graph.absorbing) == (("<b>", ("x", 1)), (("x", 1),))
    assert "&lt;b&gt;" in graph._repr_html_()
    theta = ph.Piecewise([0, 1], [1, 2])
    for value in (theta, ph.log_likelihood(graph, theta, [("x", 1)]), graph.sample_paths(theta, 3)):
        assert pickle.loads(pickle.dumps(value)) == value


class PlannedError(Exception):
    pass


@pytest.mark.parametrize(
    "work",
    [
        lambda graph, theta: ph.log_likelihood(graph, theta, ["a"], method="exact"),
        lambda graph, theta: ph.log_likelihood(graph, theta, ["a"], method="bffg"),
        lambda graph, theta: graph.sample_paths(theta, 5),
        lambda graph, theta: graph.moments(theta),
        lambda graph, theta: ph.fit(graph, lambda _: theta, ["a"], [1.0]),
    ],
)
def test_an_exception_from_theta_reaches_the_caller(race, work):
    def theta(time):
        if time > 3:
            raise PlannedError
        return [1, 1]

    with pytest.raises(PlannedError):
        work(race, theta)
    assert race.cdf([1, 1], math.inf) == pytest.approx(1)


def both_methods(graph):
    return [
        ph.log_likelihood(graph, lambda time: [1 + time, 1], ["a"], method=how, seed=1)
        for how in ("exact", "bffg")
    ]


def test_threads_can_share_a_graph(race):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(both_methods, [race] * 8)) == [both_methods(race)] * 8


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_work(race):
    expected = both_methods(race)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(both_methods, [race]).get(60) == expected


@pytest.mark.parametrize("options", [{"method": "exact"}, {"method": "bffg", "paths": 10**9}])
def test_ctrl_c_stops_long_work(options):
    # So many short epochs allow no long step, and no single path is long enough to be refused.
    ring = [(place, (place + 1) % 2000, [1e3]) for place in range(2000)]
    graph = ph.Graph([(0, "out", [1e3]), *ring], 0)
    theta = ph.Piecewise(np.arange(20_000) / 1e3, 1 + np.arange(20_000) % 2)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        ph.log_likelihood(graph, theta, ["out"], **options)
