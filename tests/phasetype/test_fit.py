"""Fits against closed-form posteriors, ArviZ's diagnostics and the reference data."""

import json
import math
import pickle

import matplotlib
import numpy as np
import pytest
from scipy import stats

import boundwise as bw
from boundwise import phasetype as ph
from boundwise.phasetype import _mode
from boundwise.phasetype._data import Data
from boundwise.phasetype._posterior import Posterior

pytestmark = pytest.mark.filterwarnings("error::boundwise.BoundwiseWarning", "error::RuntimeWarning")

CLOCK = ph.Graph([("up", "down", [1])], "up")
LIFETIMES = {"times": [0.2, 0.5, 0.9, 1.4, 2.0, 2.0, 0.1, 0.7], "censored": [0, 0, 0, 0, 1, 1, 0, 0]}


def fit_lifetimes(**options):
    return ph.fit(CLOCK, lambda rate: rate, ["down"] * 8, [1.0], seed=1, **LIFETIMES, **options)


def test_the_maximum_and_its_interval_are_the_textbook_ones():
    result = fit_lifetimes()
    assert result.estimate == pytest.approx([6 / 7.8], rel=1e-4)
    assert result.interval[0] == pytest.approx(6 / 7.8 * np.exp(np.array([-1.96, 1.96]) / 6**0.5), rel=1e-3)
    assert fit_lifetimes(positive=False).standard_error == pytest.approx([6**0.5 / 7.8], rel=1e-3)


@pytest.mark.parametrize("method", ["mcmc", "svgd"])
@pytest.mark.parametrize("prior", [None, stats.gamma(3, scale=0.5)])
def test_the_posterior_is_the_conjugate_one(method, prior):
    log_prior = prior and (lambda rate: 2 * math.log(rate[0]) - 2 * rate[0])
    result = fit_lifetimes(method=method, log_prior=log_prior, chains=2)
    posterior = stats.gamma(9, scale=1 / 9.8) if prior else stats.gamma(6, scale=1 / 7.8)
    assert result.estimate[0] == pytest.approx(posterior.median(), rel=0.04)
    assert result.interval[0] == pytest.approx(posterior.interval(0.95), rel=0.12)


@pytest.mark.parametrize("method", ["mle", "mcmc", "svgd"])
def test_a_sampled_likelihood_gives_the_same_fit(race, method):
    def theta_of(rate):
        return ph.Piecewise([0, 0.5], [[rate[0], 1], [rate[0], 3]])

    sizes = {"mle": {}, "mcmc": {"chains": 2, "draws": 400}, "svgd": {"draws": 30}}[method]
    exact, sampled = (
        ph.fit(
            race,
            theta_of,
            ["a", "b"],
            [3.0],
            counts=[40, 60],
            method=method,
            likelihood=how,
            seed=1,
            threads=1,
            **sizes,
        )
        for how in ("exact", "bffg")
    )
    assert sampled.likelihood == "bffg"
    assert sampled.interval == pytest.approx(exact.interval, rel=0.1)


def test_a_sampled_maximum_counts_its_own_noise():
    # The end says nothing about the rate, which the prior alone fixes to 0.1; each path says much.
    graph = ph.Graph([(step, step + 1, [1]) for step in range(100)], 0)

    def log_prior(rate):
        return -50 * math.log(rate[0]) ** 2

    data = Data(graph._structure, [100], [32])
    random = np.random.default_rng(1)
    posterior = Posterior(data, lambda rate: rate, np.ones(1), np.ones(1, bool), log_prior, 1, None, random)
    posterior.paths = 1
    mode = _mode.Mode(np.zeros(1), np.array([[0.1]]), posterior.at(np.zeros(1)), True)
    # A gradient has variance 32 * 100, so the mean of 16 moves the mode with twice the prior's variance.
    variances = [_mode.averaged(posterior, mode, lambda: None).root.item() ** 2 for _ in range(12)]
    assert np.mean(variances) == pytest.approx(0.03, rel=0.25)


def test_all_methods_recover_the_two_epochs(data):
    table = np.loadtxt(data / "coalescent" / "two_epoch.csv", delimiter=",", skiprows=1)
    spectra = table[:, :5].astype(int)

    def fitted(**options):
        def theta_of(rates):
            return ph.Piecewise([0, 0.3], [[rates[0], 0.8], [rates[1], 0.8]])

        return ph.fit(
            ph.coalescent(6, spectra), theta_of, spectra, [2, 2], counts=table[:, 5], seed=1, **options
        )

    fits = [fitted(), fitted(method="mcmc", draws=300), fitted(method="svgd", draws=60)]
    for result in fits:
        assert (result.interval[:, 0] < [1, 4]).all()
        assert (result.interval[:, 1] > [1, 4]).all()
        assert result.interval == pytest.approx(fits[0].interval, rel=0.025)


def test_the_time_of_a_change_can_be_fitted():
    def theta_of(p):
        return ph.Piecewise([0, p[0]], [[0.5, 1], [5, 1]])

    spectra = [(count,) for count in range(12)]
    graph = ph.coalescent(2, spectra)
    counts = 1e4 * np.exp(ph.log_likelihood(graph, theta_of([0.7]), graph.absorbing).log_probabilities)
    assert ph.fit(graph, theta_of, graph.absorbing, [0.2], counts=counts).estimate == pytest.approx(
        [0.7], rel=1e-4
    )


def test_draws_go_into_arviz_and_our_diagnostics_are_its():
    import arviz

    result = fit_lifetimes(method="mcmc", draws=300)
    assert result.draws.shape == (4, 300, 1)
    dataset = arviz.convert_to_dataset(result.draws)
    assert result.r_hat == pytest.approx(arviz.rhat(dataset)["x"].values, abs=0.005)
    assert result.ess == pytest.approx(arviz.ess(dataset)["x"].values, rel=0.05)


def test_doubtful_fits_warn(race):
    with pytest.warns(bw.BoundwiseWarning, match="do not determine"):
        ph.fit(race, lambda rates: rates, ["a", "b"], [1, 1], counts=[3, 7])
    with pytest.warns(bw.BoundwiseWarning, match="not mixed"):
        fit_lifetimes(method="mcmc", draws=8)


def test_ctrl_c_keeps_the_draws_so_far():
    calls = iter(range(10**6))

    def log_prior(_):
        if next(calls) == 1000:
            raise KeyboardInterrupt
        return 0.0

    with pytest.warns(bw.BoundwiseWarning, match="Ctrl-C"):
        result = fit_lifetimes(method="mcmc", warmup=20, log_prior=log_prior)
    assert result.stopped == "interrupt"
    assert 150 < result.draws.shape[1] < 250


def test_a_fit_repeats_pickles_and_shows_itself():
    matplotlib.use("agg")
    result = fit_lifetimes(method="mcmc", draws=100)
    copy = pickle.loads(pickle.dumps(result))
    assert copy == fit_lifetimes(method="mcmc", draws=100, threads=1)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["estimate"] == result.estimate.tolist()
    assert "R-hat" in result._repr_html_()
    ax = copy.plot(labels=["$x$"])
    assert ax.lines[0].get_ydata() == pytest.approx(result.estimate[0])
    assert ax.lines[0].get_label() == r"\$x\$"
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [band.min(), band.max()] == pytest.approx(result.interval[0], rel=0.01)
    matplotlib.pyplot.close(ax.figure)
