"""The likelihood of visits on any graph, against dense matrices from SciPy's expm and its ODE solver."""

import math
import pickle

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import phasetype as ph
from boundwise.phasetype._likelihood import study_of
from boundwise.phasetype._theta import tabulate
from oracles.markov import between, random_chain, random_epochs, simulate_visits, visits_log_probability

pytestmark = pytest.mark.filterwarnings("error")

ILLNESS = ph.Graph([("well", "ill", {"onset": 1}), ("ill", "dead", {"death": 1})], "well")


def waves(time):
    return np.array([1 + 0.8 * math.sin(3 * time), math.exp(0.4 * time)])


def random_subjects(chain, seed, count=9):
    """Times and sets. Some enter late, some visits see sets, and the last end is entered at an exact time."""
    random, subjects = np.random.default_rng(seed), []
    for _ in range(count):
        times = np.cumsum(random.uniform(0.05, 0.5, random.integers(1, 6)))
        start = int(random.integers(chain.transient))
        visits = simulate_visits(chain.generator([1, 1]), times, random, start, [chain.size - 1])
        others = random.integers(chain.transient, size=len(visits)).tolist()
        sets = [
            {state, other} if state < chain.transient and random.random() < 0.4 else {state}
            for (_, state), other in zip(visits, others, strict=True)
        ]
        subjects.append(([time for time, _ in visits], sets))
    return subjects


def panel_of(chain, subjects):
    """With the rows of all subjects mixed, in order of time."""
    rows = [(name, *visit) for name, subject in enumerate(subjects) for visit in zip(*subject, strict=True)]
    return ph.Panel(*zip(*sorted(rows, key=lambda row: row[1]), strict=True), exact=[chain.size - 1])


def oracle(chain, theta, subjects, order, **how):
    def generator(time):
        return chain.generator(theta(time))

    logs = []
    for times, sets in (subjects[name] for name in order):
        mass = np.isin(np.arange(chain.size), list(sets[0])).astype(float)
        if len(sets[0]) > 1:
            mass *= chain.initial() @ between(generator, 0, times[0], **how)
        logs.append(
            visits_log_probability(
                lambda _: generator, mass / mass.sum(), times, sets, [chain.size - 1], **how
            )
        )
    return np.array(logs)


@pytest.mark.parametrize(("seed", "transient"), [*((seed, None) for seed in range(12)), (1, 40)])
@pytest.mark.parametrize("speed", [1, 300])
def test_epochs_and_constants_agree_with_expm(seed, transient, speed):
    chain, (starts, values) = random_chain(seed, transient), random_epochs(seed)
    # Only the moves between transient vertices are sped up, so that survival stays likely.
    subjects, inner = random_subjects(chain, seed), range(chain.transient)
    chain.edges = [(a, b, rates * (speed if b in inner else 1)) for a, b, rates in chain.edges]
    graph, panel = ph.Graph(chain.edges, chain.start), panel_of(chain, subjects)
    for theta in (ph.Piecewise(starts, values), ph.Piecewise([0], values[:1])):
        found = ph.log_likelihood(graph, theta, panel)
        expected = oracle(chain, theta, subjects, panel.subjects, jumps=starts)
        assert (found.method, found.log_probabilities) == (
            "exact",
            pytest.approx(expected, abs=1e-8, rel=1e-8),
        )


@pytest.mark.parametrize("seed", range(3))
def test_functions_agree_with_an_ode_solver_exactly_and_by_guided_paths(seed):
    chain = random_chain(seed)
    subjects = random_subjects(chain, seed, 5)
    graph, panel = ph.Graph(chain.edges, chain.start), panel_of(chain, subjects)
    expected = oracle(chain, waves, subjects, panel.subjects, smooth=True)
    assert ph.log_likelihood(graph, waves, panel).log_probabilities == pytest.approx(expected, abs=1e-8)
    for proposal, most in ((None, 0.005), ([1, 1.4], 0.05)):
        found = ph.log_likelihood(graph, waves, panel, method="bffg", proposal=proposal, paths=3000, seed=1)
        assert 0 < found.standard_error < most
        assert found.estimate == pytest.approx(expected.sum(), abs=4 * found.standard_error)


@pytest.mark.parametrize("form", ["epochs", "fast", "function"])
def test_gradients_agree_with_differences_of_the_oracle(form):
    def theta_of(p):
        epochs = ph.Piecewise([0, 0.7 * p[0]], [[p[1], 2 * p[2]], [3 * p[3], p[1]]])
        return (lambda time: waves(p[0] * time) * p[1:3] * p[3]) if form == "function" else epochs

    chain, point = random_chain(5), np.ones(4)
    subjects = random_subjects(chain, 5, 3 if form == "function" else 11)
    if form == "fast":
        chain.edges = [(a, b, rates * (200 if b < chain.transient else 1)) for a, b, rates in chain.edges]
    graph, panel = ph.Graph(chain.edges, chain.start), panel_of(chain, subjects)

    def total(p):
        how = {"smooth": True} if form == "function" else {"jumps": [0.7 * p[0]]}
        return oracle(chain, theta_of(p), subjects, panel.subjects, **how).sum()

    study = study_of(graph._structure, panel)
    nudged = [theta_of(point + sign * 1e-5 * step) for step in np.eye(4) for sign in (1, -1)]
    table = tabulate(graph._structure, theta_of(point), until=study.until, nudged=nudged, nudge=1e-5)
    expected = [(total(point + 1e-4 * step) - total(point - 1e-4 * step)) / 2e-4 for step in np.eye(4)]
    assert study.evaluate(table).gradient == pytest.approx(expected, abs=1e-4)


def test_guided_paths_repeat_on_any_threads_and_executor(process_pool):
    chain = random_chain(2)
    graph, panel = ph.Graph(chain.edges, chain.start), panel_of(chain, random_subjects(chain, 2, 20))
    results = [
        ph.log_likelihood(graph, waves, panel, method="bffg", paths=20, seed=3, **options)
        for options in ({"threads": 1}, {"threads": 2}, {"executor": process_pool})
    ]
    assert results[0] == results[1] == results[2]


def test_unlikely_visits_keep_their_digits_and_impossible_ones_are_minus_infinity():
    panel = ph.Panel([1, 1, 2, 2], [5, 2005, 0, 3000], ["well", "well", "ill", "dead"], exact="dead")
    assert ph.log_likelihood(ILLNESS, [2, 3], panel).log_probabilities == pytest.approx(
        [-4000, math.log(3) - 9000]
    )
    assert ph.log_likelihood(ILLNESS, [2, 0], panel).log_probabilities.tolist() == [
        pytest.approx(-4000),
        -math.inf,
    ]
    with pytest.raises(bw.ImpossibleEvidenceError, match="subject 2"):
        ph.fit(ILLNESS, lambda rate: [rate[0], 0], panel, [1.0])


def test_a_recurrent_graph_serves_a_panel_and_nothing_else():
    edges = [("off", "on", [1, 0]), ("on", "off", [0, 1])]
    graph, panel = ph.Graph(edges, "off", recurrent=True), ph.Panel([1, 1], [1, 1.5], ["off", "on"])
    for theta in ([2, 3], lambda time: [2 + 1e-12 * time, 3]):
        assert ph.log_likelihood(graph, theta, panel).estimate == pytest.approx(
            math.log(0.4 * -math.expm1(-2.5))
        )
    with pytest.raises(bw.ModelError, match="only be used with a Panel"):
        pickle.loads(pickle.dumps(graph)).cdf([2, 3], 1.0)
    with pytest.raises(bw.ModelError, match="recurrent=True"):
        ph.Graph(edges, "off")


@pytest.mark.parametrize("likelihood", ["exact", "bffg"])
def test_a_fit_has_the_closed_form_maximum_and_draws_what_it_expects(likelihood):
    # Of 40 who enter well at time 2, 10 are still so one unit later, which puts the onset at ln 4.
    seen = [state for later in ["well"] * 10 + [{"ill", "dead"}] * 30 for state in ("well", later)]
    panel = ph.Panel(np.repeat(range(40), 2), [2, 3] * 40, seen)
    fit = ph.fit(ILLNESS, lambda p: p | {"death": 1}, panel, {"onset": 0.3}, likelihood=likelihood, seed=1)
    assert fit.estimate == pytest.approx([math.log(4)], rel=1e-4 if likelihood == "exact" else 0.02)
    assert fit.standard_error == pytest.approx(
        [math.sqrt(3 / 40)], rel=1e-3 if likelihood == "exact" else 0.1
    )
    lines = fit.plot_expected(matplotlib.figure.Figure().add_subplot()).lines
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx([0.75, 0.75, 0.25, 0.25], abs=0.01)


@pytest.mark.parametrize(
    ("times", "vertices", "message"),
    [
        ([0, 2, 1], ["well", "ill", "ill"], 'subject "ann", row 12 .at position 2.: the time 1 comes before'),
        ([0, 1, 1], ["well", "ill", "ill"], "row 12 .*equals the time 1 in row 11"),
        ([0, 1, 2], ["well", "ill", "well"], 'row 12 .*no allowed moves lead from "ill" at time 1 to "well"'),
        ([0, 1, 2], ["ill", {"well", "ill"}, "well"], "row 12 .*no allowed moves"),
        ([0, 1, 2], ["well", "dead", "dead"], 'row 12 .*a visit after "dead" at time 1'),
        ([0, 1, 2], ["well", "sick", "ill"], 'row 11 .*no vertex "sick"'),
        ([0, 1, 2], ["well", None, "ill"], "row 11 .*the vertex is missing"),
        ([0, 1, 2], ["well", "ill", {"ill", "dead"}], "row 12 .*cannot be in one set"),
        ([0, None, 2], ["well", "ill", "ill"], "row 11 .*the time is missing"),
        ([-1, 1, 2], ["well", "ill", "ill"], "row 10 .*negative"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "bffg"])
def test_bad_visits_get_their_subject_and_row(times, vertices, message, method):
    frame = pd.DataFrame({"who": "ann", "when": times, "what": vertices}, index=[10, 11, 12])
    with pytest.raises(bw.EvidenceError, match=message):
        ph.log_likelihood(
            ILLNESS, [1, 1], ph.Panel(frame.who, frame.when, frame.what, ["dead"]), method=method
        )
