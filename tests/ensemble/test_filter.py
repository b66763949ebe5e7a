"""Updates and the filter: against the exact filter, and on any number of threads and machines."""

import _thread
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import ensemble as en
from oracles import exact_filter


def observed(dynamics, sites, steps, sd, seed=0):
    rng = np.random.default_rng(seed)
    truth = dynamics.simulate(np.zeros(sites, int), steps, rng)
    return en.gaussian(truth + rng.normal(0, sd, truth.shape), np.arange(dynamics.classes), sd)


LOGS = observed(exact_filter.flipping(0.2), 30, 4, 1)
START = np.zeros((12, 10, 30), np.int8)
MEMBERS = np.random.default_rng(0).integers(2, size=(10, 30))


@pytest.mark.parametrize("classes", [2, 3])
def test_each_member_follows_the_coupling_and_the_ensemble_has_less_noise(classes):
    rng = np.random.default_rng(classes)
    members, logs = rng.integers(classes, size=(12, 4)), rng.normal(size=(4, classes))
    prior = en.MarkovChain.fit(members)
    runs = np.tile(members, (3000, 1, 1))
    alone = en.optimal_coupling(prior, prior.condition(logs)).apply(runs, seed=1)
    together = en.update(runs, logs, seed=2)

    def whole_laws(updated):
        codes = updated @ classes ** np.arange(4)
        return np.array([np.bincount(member, minlength=classes**4) for member in codes.T]) / len(runs)

    assert whole_laws(together) == pytest.approx(whole_laws(alone), abs=0.05)
    assert together.mean(axis=1).var(axis=0).sum() < 0.8 * alone.mean(axis=1).var(axis=0).sum()


@pytest.mark.parametrize("classes", [2, 3])
def test_constant_members_change_whole_and_in_the_expected_number(classes):
    members = np.repeat(np.arange(150)[:, None] % 2, 600, axis=1)
    logs = np.zeros((600, classes))
    logs[-1, 1] = np.log(4)
    updated = en.update(members, logs, smoothing=0, seed=0)
    assert (updated == updated[:, :1]).all()
    assert (updated >= members).all()
    # Each of the three groups of members rounds its own quota.
    assert abs(updated[:, 0].sum() - 0.8 * 150) < 3


def test_independent_draws_come_from_the_posterior():
    members = np.tile(MEMBERS, (2000, 1))
    posterior = en.MarkovChain.fit(members, 2).condition(LOGS[0])
    drawn = en.update(members, LOGS[0], smoothing=2, method="independent", seed=0)
    assert drawn.mean(axis=0) == pytest.approx(posterior.marginals[:, 1], abs=0.015)
    assert (drawn != members).mean() > 2 * (
        en.update(members, LOGS[0], smoothing=2, seed=0) != members
    ).mean()


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("smoothing", ["auto", 2, 1e-200])
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (300, 7)])
def test_no_observation_changes_nothing_and_a_certain_one_decides(classes, smoothing, shape):
    rng = np.random.default_rng(0)
    seen = rng.integers(classes, size=shape[1])
    certain = np.where(np.eye(classes)[seen] == 1, 0, -np.inf)
    for members in (np.zeros(shape, int), rng.integers(classes, size=shape)):
        for nothing in (np.full(certain.shape, np.nan), en.gaussian(seen * np.nan, range(classes), 1)):
            assert np.array_equal(en.update(members, nothing, smoothing=smoothing), members)
        assert (en.update(members, certain, smoothing=smoothing) == seen).all()


def test_any_array_of_classes_gives_the_same_update_and_is_left_alone():
    expected = en.update(MEMBERS, LOGS[0], seed=3)
    assert (expected != MEMBERS).any()
    frame = pd.DataFrame(MEMBERS)
    forms = [MEMBERS.astype(kind) for kind in (bool, np.uint8, ">i4", np.float32)]
    forms += [MEMBERS.tolist(), np.asfortranarray(MEMBERS), np.repeat(MEMBERS, 2, axis=1)[:, ::2]]
    for members in [*forms, frame, frame.astype("Int64"), frame.astype("category")]:
        assert np.array_equal(en.update(members, pd.DataFrame(LOGS[0]), seed=3), expected)
        assert np.array_equal(members, MEMBERS)
    assert [en.update(form, LOGS[0]).dtype for form in forms[:4]] == [bool, np.uint8, ">i4", np.int64]


@pytest.mark.parametrize(
    ("dynamics", "sites"),
    [
        (exact_filter.well(), 8),
        (exact_filter.drifting(0.05), 8),
        (exact_filter.clustering(2, 0.5, classes=3), 4),
    ],
)
def test_the_filter_follows_the_exact_one_and_beats_the_papers_settings(dynamics, sites):
    logs = observed(dynamics, sites, 25, 1, seed=4)
    exact = dynamics.exact_filter(logs)

    def error(**options):
        result = en.run_filter(np.zeros((60, 20, sites), int), dynamics, logs, seed=0, **options)
        return np.sqrt(np.mean((result.probabilities - exact) ** 2))

    assert error() < 0.05
    assert error() < error(smoothing=2) < error(smoothing=2, method="independent")


def test_the_shared_well_gives_the_papers_errors(data):
    observations, reference = (
        np.loadtxt(data / "well" / f"{name}.csv", delimiter=",") for name in ("observations", "reference")
    )

    def error(**options):
        logs = en.gaussian(observations, [0, 1], 2)
        result = en.run_filter(np.zeros((60, 20, 400), np.int8), en.well_forecast, logs, seed=0, **options)
        return np.linalg.norm(result.probabilities[..., 1] - reference)

    assert error(smoothing=2) == pytest.approx(34, abs=1.5)
    assert error(smoothing=2, method="independent") == pytest.approx(64, abs=1.5)
    assert error() < 11


def test_the_well_is_table_2():
    table = exact_filter.well().table
    old = np.random.default_rng(0).integers(2, size=(300_000, 4))
    new, old = (np.pad(members, [(0, 0), (1, 1)]) for members in (en.well_forecast(old, 1), old))
    for site in range(1, 5):
        case = np.ravel_multi_index((new[:, site - 1], *old[:, site - 1 : site + 2].T), (2,) * 4)
        trials, water = np.bincount(case, minlength=16), np.bincount(case, new[:, site], 16)
        expected = table[..., 1].ravel()
        assert (abs(water - trials * expected) <= 4 * np.sqrt(trials * expected * (1 - expected)) + 1).all()


@pytest.mark.parametrize("shape", [(10, 30), (12, 10, 30)])
def test_the_forecast_gets_a_copy_of_all_members_before_each_update(shape):
    start, calls = np.zeros(shape, np.int16), []

    def forecast(members, rng):
        calls.append(members.copy())
        members[rng.random(shape) < 0.3] = 1
        return members

    result = en.run_filter(start, forecast, LOGS, keep=range(4), seed=0)
    assert np.array_equal(calls, [np.zeros(shape), result.kept[0], result.kept[1], result.kept[2]])
    assert not start.any()
    assert np.array_equal(result.members, result.kept[3])
    assert result.members.dtype == calls[-1].dtype == np.int16
    shares = [np.eye(2)[members].reshape(-1, 30, 2).mean(axis=0) for members in result.kept.values()]
    assert result.probabilities == pytest.approx(np.array(shares))
    assert result.stopped == "steps"


def test_the_share_of_changes_is_counted():
    result = en.run_filter(MEMBERS, lambda members, _: members, LOGS[:1], seed=0)
    assert result.changed == pytest.approx([(result.members != MEMBERS).mean()])


@pytest.mark.parametrize("method", ["optimal", "independent"])
@pytest.mark.parametrize("shape", [(500, 10, 30), (6000, 30)])
def test_the_seed_alone_decides_the_result(method, shape):
    def run(seed, threads):
        return en.run_filter(
            np.zeros(shape, bool), en.well_forecast, LOGS, method=method, seed=seed, threads=threads
        )

    assert run(1, 1) == run(1, 3) != run(2, 3)


def run(**options):
    return en.run_filter(START, en.well_forecast, LOGS, seed=7, keep=[1], **options)


def test_runs_and_batches_differ_from_each_other():
    assert len(np.unique(run(batch=1).members, axis=0)) == len(np.unique(run().members, axis=0)) == len(START)
    assert run(batch=len(START)) == run()
    unobserved = en.run_filter(START, en.well_forecast, 0 * LOGS, seed=0, batch=6).members
    assert not np.array_equal(unobserved[:6], unobserved[6:])


@pytest.mark.parametrize("batch", [None, 5])
def test_an_executor_gives_the_same_result(executor, batch):
    assert run(executor=executor, batch=batch) == run(batch=batch)


@pytest.mark.filterwarnings("ignore:the executor broke")
@pytest.mark.parametrize("batch", [None, 2])
def test_a_killed_worker_changes_nothing(killing_executor, batch):
    assert run(executor=killing_executor, batch=batch) == run(batch=batch)


def test_calls_from_several_threads_agree():
    members = np.tile(MEMBERS, (500, 1, 1))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: en.update(members, LOGS[0], seed=1), range(8)))
    assert all(np.array_equal(result, en.update(members, LOGS[0], seed=1)) for result in results)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_gives_the_same_update():
    members = np.tile(MEMBERS, (500, 1, 1))
    expected = en.update(members, LOGS[0], seed=1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(en.update, (members, LOGS[0]), {"seed": 1}).get(timeout=60)
    assert np.array_equal(found, expected)


def failing(error, at_call):
    calls = iter(range(1000))

    def forecast(members, rng):
        if next(calls) == at_call:
            raise error
        return en.well_forecast(members, rng)

    return forecast


def test_an_exception_of_the_forecast_is_raised_as_it_is(process_pool):
    for options in ({}, {"batch": 6}, {"batch": 6, "executor": process_pool}):
        with pytest.raises(KeyError, match="pressure"):
            en.run_filter(START, failing(KeyError("pressure"), 2), LOGS, **options)


def test_ctrl_c_returns_what_is_finished():
    with pytest.warns(bw.BoundwiseWarning, match="Ctrl-C stopped"):
        steps = en.run_filter(START, failing(KeyboardInterrupt, 2), LOGS, seed=7)
    assert steps.stopped == "interrupt"
    assert np.array_equal(steps.probabilities, run().probabilities[:2])
    assert np.array_equal(steps.members, run().kept[1])
    # A second Ctrl-C soon after stops the program.
    with pytest.raises(KeyboardInterrupt):
        en.run_filter(START, failing(KeyboardInterrupt, 2), LOGS)
    with pytest.warns(bw.BoundwiseWarning, match="Ctrl-C stopped"):
        runs = en.run_filter(START, failing(KeyboardInterrupt, 6), LOGS, seed=7, batch=5)
    assert runs.stopped == "interrupt"
    assert np.array_equal(runs.members, run(batch=5).members[:5])
    assert runs.probabilities[-1, :, 1] == pytest.approx(runs.members.mean(axis=(0, 1)))
    with pytest.raises(KeyboardInterrupt):
        en.run_filter(START, failing(KeyboardInterrupt, 0), LOGS)


@pytest.mark.parametrize(
    ("classes", "sites", "options"),
    [(5, 20_000, {}), (41, 5000, {}), (4, 20_000, {"order": 4}), (8, 90_000, {"grid": (300, 300)})],
)
def test_ctrl_c_stops_a_long_update(classes, sites, options):
    rng = np.random.default_rng(0)
    members, logs = rng.integers(classes, size=(5, 6, sites)), rng.normal(size=(sites, classes))
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            en.update(members, logs, **options)
    finally:
        timer.cancel()


ONLY_WATER = np.tile([-np.inf, 0], (2, 30, 1))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"forecast": lambda members, _: None}, bw.ModelError, "step 0: forecast returned None"),
        ({"forecast": lambda members, _: members[0]}, bw.ModelError, r"returned \(10, 30\)"),
        ({"forecast": lambda members, _: members + 2}, bw.ModelError, r"forecast\[0, 0, 0\] is 2"),
        ({"forecast": lambda members, _: members + 0.5}, bw.ModelError, "is 0.5; the classes are 0 and 1"),
        ({"forecast": None}, bw.ModelError, "forecast must be a function"),
        ({"members": START[0, 0]}, bw.ModelError, r"shape \(members, sites\) or"),
        ({"members": START[..., :9]}, bw.EvidenceError, "9 sites and the log-likelihood has 30"),
        ({"log_likelihoods": LOGS[..., 0]}, bw.EvidenceError, "gaussian"),
        ({"log_likelihoods": ONLY_WATER - np.inf}, bw.ImpossibleEvidenceError, "step 0: .* site 0"),
        ({"log_likelihoods": ONLY_WATER, "smoothing": 0}, bw.ImpossibleEvidenceError, "step 0: the prior"),
        ({"method": "dp"}, bw.ModelError, "'optimal', 'independent'"),
        ({"keep": [4]}, bw.ModelError, "at most 3"),
        ({"batch": 0}, bw.ModelError, "batch must be"),
    ],
)
def test_bad_input_is_named(change, error, message):
    arguments = {"members": START, "forecast": lambda members, _: members, "log_likelihoods": LOGS}
    with pytest.raises(error, match=message):
        en.run_filter(**arguments | change)


def test_a_result_can_be_saved_shown_and_drawn():
    matplotlib.use("agg")
    result = run()
    assert pickle.loads(pickle.dumps(result)) == result
    assert result.to_dict()["kept"]["1"] == result.kept[1].tolist()
    assert "(4, 30, 2)" in repr(result)
    assert "(4, 30, 2)" in result._repr_html_()
    assert np.array_equal(result.plot().images[0].get_array(), result.probabilities[..., 1])
    three = en.run_filter(MEMBERS, lambda members, _: members, np.zeros((2, 30, 3)))
    assert three.plot().images[0].get_array().shape == (2, 30, 3)
    assert np.array_equal(three.plot(state=0).images[0].get_array(), three.probabilities[..., 0])
    prior = en.MarkovChain.fit(MEMBERS)
    assert prior.plot().lines[1].get_ydata()[:-1] == pytest.approx(prior.marginals[:, 1])
    coupling = en.optimal_coupling(prior, prior.condition(LOGS[0]))
    assert coupling.plot().lines[0].get_ydata()[:-1].sum() == pytest.approx(30 - coupling.expected_unchanged)
    matplotlib.pyplot.close("all")
