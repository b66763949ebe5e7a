"""Pooled and folded spectra, against the chain that counts lineages, closed forms and msprime."""

import itertools
import math

import matplotlib.figure
import msprime
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import boundwise as bw
from boundwise import phasetype as ph
from oracles.markov import spectrum_by_lineages

pytestmark = pytest.mark.filterwarnings("error", "ignore:the intervals take all sites as unlinked")

EPOCHS = ph.Piecewise([0, 0.02, 0.3], [[0, 0.5], [9, 0.8], [0.7, 0.3]])


def two_epochs(rates):
    return ph.Piecewise([0, 0.2], [[rate, 0.5] for rate in rates])


def constant(rate):
    return [rate[0], 0.5]


def growth(time):
    return [0.05 * math.exp(7 * min(time, 1)), 1 + 0.5 * math.sin(min(time, 1))]


@pytest.mark.parametrize("samples", [2, 3, 4, 11, 70])
@pytest.mark.parametrize(("theta", "jumps"), [(EPOCHS, [0.02, 0.3]), (growth, [])])
def test_the_expectation_is_that_of_the_lineage_chain(samples, theta, jumps):
    expected = spectrum_by_lineages(samples, theta, 1.0, jumps)
    assert ph.expected_spectrum(samples, theta) == pytest.approx(expected, rel=1e-7)
    rarer = [
        expected[size - 1] + expected[-size] * (2 * size < samples) for size in range(1, samples // 2 + 1)
    ]
    assert ph.expected_spectrum(samples, theta, folded=True) == pytest.approx(rarer, rel=1e-7)


def test_thousands_of_genomes_keep_their_digits():
    assert ph.expected_spectrum(5000, {"mutation": 3, "coalescence": 2}) == pytest.approx(
        3 / np.arange(1, 5000), rel=1e-8
    )
    # A sample of a sample has the spectrum of the smaller one.
    for theta, jumps in ((EPOCHS, [0.02, 0.3]), (growth, [])):
        kept = stats.hypergeom.pmf(np.arange(1, 6)[:, None], 1000, np.arange(1, 1000), 6)
        assert kept @ ph.expected_spectrum(1000, theta) == pytest.approx(
            spectrum_by_lineages(6, theta, 1.0, jumps), rel=1e-7
        )


@pytest.mark.parametrize(
    "theta", [[0, 1], lambda time: [math.exp(-time), 1], lambda time: [35 * math.exp(-time), 1]]
)
def test_lineages_that_never_meet_are_refused(theta):
    with pytest.raises(bw.ModelError, match="never coalesces"):
        ph.expected_spectrum(5, theta)


def test_a_constant_size_gives_wattersons_estimate_and_the_blocks_own_error():
    blocks = np.random.default_rng(1).poisson(np.outer(np.linspace(5, 60, 30), 1 / np.arange(1, 8)))
    totals, rate = blocks.sum(axis=1), 600 * np.sum(1 / np.arange(1, 8)) / blocks.sum()
    with pytest.warns(bw.BoundwiseWarning, match="unlinked"):
        pooled = ph.fit_spectrum(blocks.sum(axis=0), constant, [1], samples=8, loci=600)
    assert pooled.log_likelihood == pytest.approx(
        stats.poisson.logpmf(blocks.sum(axis=0), 600 / rate / np.arange(1, 8)).sum()
    )
    assert (pooled.estimate[0], pooled.standard_error[0]) == pytest.approx(
        (rate, rate / math.sqrt(blocks.sum())), rel=1e-3
    )
    error = stats.t.ppf(0.975, 29) * stats.sem(totals) / totals.mean()
    for method, tolerance in (("mle", 1e-3), ("mcmc", 0.04)):
        fit = ph.fit_spectrum(
            blocks,
            constant,
            [1],
            samples=8,
            loci=600,
            unlinked=True,
            method=method,
            chains=2,
            draws=300,
            seed=1,
        )
        assert fit.interval[0] == pytest.approx(rate * np.exp([-error, error]), rel=tolerance)
    observed, expected = fit.plot_expected(matplotlib.figure.Figure().add_subplot()).lines
    assert observed.get_ydata() == pytest.approx(expected.get_ydata(), rel=0.2)


def test_intervals_allow_for_linkage_between_neighbouring_blocks():
    # Each block shares its depth with the next five, so the blocks' own scatter shows a sixth of the
    # variance.
    random, covered = np.random.default_rng(1), []
    for _ in range(60):
        depths = np.convolve(random.exponential(size=65), np.ones(6) / 6, "valid")
        blocks = random.poisson(np.outer(100 * depths, [1, 1 / 2]))
        fits = [
            ph.fit_spectrum(blocks, constant, [1], samples=3, loci=6000, unlinked=flag) for flag in (0, 1)
        ]
        covered.append([fit.interval[0, 0] < 1 < fit.interval[0, 1] for fit in fits])
    as_neighbours, as_unlinked = np.mean(covered, axis=0)
    assert as_unlinked < 0.75 < 0.85 < as_neighbours


def test_the_time_of_a_change_is_recovered():
    def theta_of(p):
        return ph.Piecewise([0, p[3], p[3] + p[4]], [[rate, 1] for rate in p[:3]])

    truth = [0.3, 6, 1, 0.1, 0.05]
    fit = ph.fit_spectrum(
        1e7 * ph.expected_spectrum(100, theta_of(truth)), theta_of, [1, 2, 1, 0.2, 0.1], samples=100, loci=1e7
    )
    assert (fit.stopped, fit.estimate) == ("converged", pytest.approx(truth, rel=1e-3))


def test_tskits_windows_under_recombination_hold_the_truth():
    demography = msprime.Demography()
    demography.add_population(initial_size=2)
    demography.add_population_parameters_change(0.2, initial_size=0.5)
    trees = msprime.sim_ancestry(
        12,
        ploidy=1,
        demography=demography,
        sequence_length=1500,
        recombination_rate=0.5,
        random_seed=1,
        discrete_genome=False,
    )
    trees = msprime.sim_mutations(trees, 0.5, discrete_genome=False, random_seed=1)
    for polarised in (True, False):
        windows = trees.allele_frequency_spectrum(
            windows=np.linspace(0, 1500, 31), polarised=polarised, span_normalise=False
        )
        fit = ph.fit_spectrum(windows, two_epochs, [1, 1], samples=12, loci=1500, folded=not polarised)
        assert (np.abs(fit.estimate - [0.5, 2]) < 3 * fit.standard_error).all()
    with pytest.warns(bw.BoundwiseWarning, match="look folded"):
        ph.fit_spectrum(windows, constant, [1], samples=12, loci=1500)


SPECTRUM = [60, 22, 19, 9]
DADI = "# a comment\n6 unfolded\nnan 60 22 19 9 7\n1 0 0 0 0 1\n"
JOINT = '2 6 unfolded "A b" "C"\n0 50 2 10 4 8 3 10 20 9 5 0\n1 0 0 0 0 0 0 0 0 0 0 1\n'


@pytest.mark.parametrize(
    ("given", "options", "same"),
    [
        ([500, *SPECTRUM, 3], {}, SPECTRUM),
        (pd.Series({3: 19, 1: 60, 4: 9, 2: 22}), {}, SPECTRUM),
        (pd.DataFrame([{"xi2": 22, "xi1": 60, "xi4": 9, "xi3": 19}]), {}, SPECTRUM),
        (DADI, {}, SPECTRUM),
        ("6\n0 60 22 19 9 0\n", {}, SPECTRUM),
        (JOINT, {"population": "C"}, SPECTRUM),
        ("900.000000 60.000000 22.000000 19.000000 9.000000 2.000000 \n", {}, SPECTRUM),
        (SPECTRUM, {"folded": True}, [69, 41]),
        ([500, 69, 41], {"folded": True}, [69, 41]),
        ([500, 69, 41, 0, 0, 0], {"folded": True}, [69, 41]),
        ("6 folded\n0 69 41 0 0 0\n1 0 0 1 1 1\n", {}, [69, 41]),
    ],
)
def test_all_layouts_give_the_same_fit(given, options, same, tmp_path):
    if isinstance(given, str):
        (path := tmp_path / "spectrum.fs").write_text(given)
        given = path
    expected = ph.fit_spectrum(same, constant, [1], samples=5, loci=50, folded=len(same) == 2, seed=1)
    assert expected.estimate == pytest.approx([50 * (25 / 12) / 110], rel=1e-4)
    assert ph.fit_spectrum(given, constant, [1], samples=5, loci=50, seed=1, **options) == expected


def test_masked_classes_are_left_out():
    fit = ph.fit_spectrum(
        np.ma.array([9999, 22, 19, 9], mask=[1, 0, 0, 0]), constant, [1], samples=5, loci=50
    )
    assert fit.estimate == pytest.approx([13 / 12], rel=1e-4)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([1, 2, 3], {}, "has 4 entries, or 6"),
        ([1, 2, math.nan, 4], {}, "finite"),
        ([0, 0, 0, 0], {}, "no mutations"),
        ([SPECTRUM] * 3, {"loci": [1, 2]}, "each of the 3 blocks"),
        (JOINT, {}, 'choose a population; they are "A b" and "C"'),
        (JOINT, {"population": "D"}, 'no population "D"'),
        (DADI, {"samples": 6}, "of 5 samples"),
        ("6 unfolded\n1 2 3\n", {}, "needs 6 entries"),
        ("1 2 x 4\n", {}, 'spectrum.fs:1: .*"x"'),
    ],
)
def test_bad_spectra_are_refused(given, options, message, tmp_path):
    if isinstance(given, str):
        (path := tmp_path / "spectrum.fs").write_text(given)
        given = path
    with pytest.raises(bw.BoundwiseError, match=message):
        ph.fit_spectrum(given, constant, [1], **{"samples": 5, "loci": 50} | options)


@pytest.mark.parametrize("samples", [4, 5])
def test_a_folded_locus_is_the_sum_over_its_unfolded_ones(samples):
    unfolded = [row for row in itertools.product(range(4), repeat=samples - 1) if sum(row) <= 3]
    folded = [(row[0] + row[-1], sum(row[1:-1])) for row in unfolded]
    chances = np.exp(ph.log_likelihood(ph.coalescent(samples, unfolded), EPOCHS, unfolded).log_probabilities)
    expected = pd.Series(chances).groupby(pd.Series(folded)).sum()
    for rows in (list(expected.index), [(0, 3)]):
        found = ph.log_likelihood(ph.coalescent(samples, rows, folded=True), EPOCHS, rows)
        assert np.exp(found.log_probabilities) == pytest.approx([expected[row] for row in rows])


def test_each_locus_may_have_its_own_mutation_rate():
    # The mutations between two samples are geometric.
    rates, counts = np.array([0.5, 2, 0.5, 1, 3]), np.array([0, 4, 2, 0, 4])
    graph, spectra, scales = ph.coalescent(2, counts), counts[:, None], {"mutation": rates}

    def expected(rate):
        return stats.geom.logpmf(counts + 1, rate / (rate + 2 * rates))

    for method in ("exact", "bffg"):
        found = ph.log_likelihood(graph, [1.5, 1], spectra, scales=scales, method=method, seed=1)
        assert found.log_probabilities == pytest.approx(expected(1.5))
    fit = ph.fit(graph, lambda rate: [rate[0], 1], spectra, [0.3], scales=scales)
    assert fit.log_likelihood == pytest.approx(
        max(expected(rate).sum() for rate in np.linspace(1, 3, 300)), abs=1e-4
    )


@pytest.mark.parametrize(("samples", "most"), [(30, 700), (40, 80), (50, 10)])
def test_the_limit_on_spectra_says_what_to_do(samples, most):
    with pytest.raises(bw.LimitError, match=f"for {samples} samples.*limit of .*pool"):
        ph.coalescent(samples, [[3 * most] + [0] * (samples - 2)])
