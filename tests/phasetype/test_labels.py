"""Labels win over positions, masks are not seen through, and nothing that was given is dropped in silence."""

import math
import pickle

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import phasetype as ph

pytestmark = pytest.mark.filterwarnings("error")

NAMED = ph.Graph([("s", "a", {"left": 1}), ("s", "b", {"right": 1})], "s")
HIDDEN = np.ma.array([1.0, 2.0], mask=[False, True])
LEFT = math.log(0.25)


@pytest.mark.parametrize(
    "work",
    [
        lambda: ph.log_likelihood(NAMED, [1, 1], ["a", "b"], times=HIDDEN),
        lambda: ph.log_likelihood(NAMED, [1, 1], ["a", "b"], counts=HIDDEN),
        lambda: ph.log_likelihood(NAMED, [1, 1], ["a", "b"], times=[1, 1], censored=HIDDEN > 1),
        lambda: ph.log_likelihood(NAMED, HIDDEN, ["a"]),
        lambda: ph.log_likelihood(NAMED, lambda time: HIDDEN, ["a"]),
        lambda: ph.log_likelihood(ph.coalescent(3, [(1, 2)]), [1, 1], HIDDEN[None]),
        lambda: ph.log_likelihood(ph.coalescent(3, [(1, 2)]), [1, 1], [HIDDEN]),
        lambda: ph.Piecewise([0], [HIDDEN]),
        lambda: ph.Graph([("s", "a", HIDDEN)], "s"),
        lambda: ph.coalescent(3, [HIDDEN]),
        lambda: NAMED.cdf([1, 1], HIDDEN),
        lambda: ph.fit(NAMED, np.asarray, ["a"], HIDDEN),
        lambda: ph.Panel([1, 1], HIDDEN, ["s", "a"]),
        lambda: ph.Panel(HIDDEN, [0, 1], ["s", "a"]),
        lambda: ph.importance_weighted_log_likelihood(0, HIDDEN),
    ],
)
def test_masked_entries_are_never_used(work):
    with pytest.raises(bw.BoundwiseError, match=r"masked|missing|None"):
        work()


@pytest.mark.parametrize(
    "theta",
    [
        {"right": 3, "left": 1},
        pd.Series({"right": 3, "left": 1}),
        pd.Series({1: 3, 0: 1}),
        lambda time: {"right": 3 + 3 * time, "left": 1 + time},
        lambda time: pd.Series({"right": 3, "left": 1}),
        ph.Piecewise([0, 1], [{"right": 3, "left": 1}, {"left": 2, "right": 6}]),
        ph.Piecewise([0, 1], pd.DataFrame({"right": [3, 6], "left": [1, 2]})),
    ],
)
def test_theta_is_read_by_its_labels(theta):
    assert ph.log_likelihood(NAMED, theta, ["a"]).estimate == pytest.approx(LEFT)


@pytest.mark.parametrize(
    "edges",
    [
        [("s", "a", {0: 1}), ("s", "b", [0, 1])],
        [("s", "b", {1: 1}), ("s", "a", {0: 1})],
        [("s", "a", pd.Series({"x": 1, "y": 0})), ("s", "b", pd.Series({"y": 1, "x": 0}))],
        pd.DataFrame({"x": [1, 0], "target": ["a", "b"], "y": [0, 1], "source": "s"}),
    ],
)
def test_edges_are_read_by_their_labels(edges):
    assert ph.log_likelihood(ph.Graph(edges, "s"), [1, 3], ["a"]).estimate == pytest.approx(LEFT)


def test_sparse_coefficients_take_no_room_for_their_zeros():
    size = 20_000
    graph = ph.Graph(
        [(step, step + 1, {f"rate {step}": 2}) for step in range(size)] + [(0, "out", {"rate 1": 6})], 0
    )
    copy = pickle.loads(stored := pickle.dumps(graph))
    assert (len(stored) < 100 * size, copy.theta_names[-1]) == (True, f"rate {size - 1}")
    assert ph.log_likelihood(copy, np.ones(size), [size]).estimate == pytest.approx(LEFT)
    paths = graph.sample_paths(np.ones(size), 3, seed=1)
    assert ph.path_log_weight(copy, paths, np.ones(size)) == pytest.approx(np.zeros(3))
    with pytest.raises(bw.ModelError, match="from 5 to 6 the negative rate"):
        graph.cdf(np.where(np.arange(size) == 5, -1, 1), 1.0)


@pytest.mark.parametrize("ends", [("a", "b"), (1, 0), (True, False)])
def test_value_counts_are_read_by_their_labels(ends):
    graph = ph.Graph([("s", ends[0], [1, 0]), ("s", ends[1], [0, 1])], "s")
    tally, expected = pd.Series([ends[0], *[ends[1]] * 3]).value_counts(), LEFT + 3 * math.log(0.75)
    assert ph.log_likelihood(graph, [1, 3], list(ends), counts=tally).estimate == pytest.approx(expected)
    assert ph.log_likelihood(graph, [1, 3], tally).estimate == pytest.approx(expected)
    with pytest.raises(bw.EvidenceError, match="counts has the labels"):
        ph.log_likelihood(graph, [1, 3], [ends[0]] * 2, counts=tally)


def test_columns_are_matched_by_their_index():
    frame = pd.DataFrame({"end": ["a", "b"], "time": [1, 5], "loci": [1, 2]}, index=[7, 3])
    expected = ph.log_likelihood(NAMED, [1, 3], frame.end, times=frame.time, counts=frame.loci)
    assert (
        ph.log_likelihood(NAMED, [1, 3], frame.end, times=frame.time[::-1], counts=frame.loci[::-1])
        == expected
    )
    with pytest.warns(bw.BoundwiseWarning, match="matched by position"):
        ph.log_likelihood(NAMED, [1, 3], frame.end, times=frame.time.reset_index(drop=True))
    spectra = pd.DataFrame({"xi2": [1], "xi1": [3]})
    assert ph.log_likelihood(ph.coalescent(3, spectra), [1, 1], spectra) == ph.log_likelihood(
        ph.coalescent(3, [(3, 1)]), [1, 1], [(3, 1)]
    )


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: NAMED.cdf({"left": 1}, 1), 'are "left" and "right"'),
        (lambda: NAMED.cdf(pd.Series({"rihgt": 1, "left": 2}), 1), '"rihgt"'),
        (lambda: NAMED.moments([1, 1], rewards=pd.Series({"a": 0, "b": 0, "S": 1})), '"S"'),
        (lambda: ph.Graph([("s", "a", {"x": 1}), ("s", "b", [1])], "s"), "by name and others by position"),
        (lambda: ph.coalescent(4, pd.DataFrame([{"xi1": 1, "xi2": 0, "loci": 9}])), '"loci" beside'),
        (lambda: ph.fit(NAMED, np.asarray, ["a"], [1, 1], names=["x"]), "each of the 2 parameters"),
        (lambda: ph.fit(NAMED, dict, ["a"], {"left": 1, "right": 1}, positive={"up": False}), '"up"'),
    ],
)
def test_labels_that_do_not_fit_are_refused(work, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        work()


@pytest.mark.parametrize(
    ("initial", "names"),
    [
        ({"right": 1, "left": 1}, None),
        (pd.Series({"right": 1, "left": 1}), None),
        ([1, 1], ["right", "left"]),
    ],
)
def test_named_parameters_keep_their_meaning(initial, names):
    fit = ph.fit(NAMED, lambda rates: rates, ["a", "b"], initial, names=names, times=[1, 1], counts=[10, 30])
    assert fit.to_frame().estimate.to_dict() == pytest.approx({"left": 0.25, "right": 0.75}, rel=1e-4)
    assert fit.covariance == pytest.approx(np.diag([30, 10]) / 40**2, abs=1e-5)
    assert str(fit).splitlines()[3].split()[:2] == ["right", "0.75"]
    expected, observed = fit.plot_expected(matplotlib.figure.Figure().add_subplot()).lines
    assert (expected.get_ydata()[-1], observed.get_ydata()[-2:].tolist()) == (
        pytest.approx(1 / math.e, rel=1e-3),
        [1, 0],
    )


def test_a_censored_observation_is_used_or_questioned():
    graph = ph.Graph([("well", "ill", [1]), ("ill", "dead", [1]), ("ill", "gone", [1])], "well")

    def logs(observations):
        return ph.log_likelihood(
            graph, [1], observations, times=[2] * len(observations), censored=[True] * len(observations)
        ).log_probabilities

    well, ill = math.exp(-2), math.exp(-2) - math.exp(-4)
    assert logs(["well", "ill", None, math.nan]) == pytest.approx(np.log([well, ill, well + ill, well + ill]))
    with pytest.raises(bw.EvidenceError, match='observation 0 is "nonsense"'):
        logs(["nonsense"])
    with pytest.warns(bw.BoundwiseWarning, match="name an absorbing vertex"):
        assert logs(["dead"]) == pytest.approx([math.log(well + ill)])
