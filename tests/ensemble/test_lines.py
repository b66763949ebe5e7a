"""Updates on a line beyond two classes and the first order: against enumeration and the optimal coupling."""

import numpy as np
import pytest

import boundwise as bw
from boundwise import ensemble as en
from oracles import grid_fields as fields


def windows(states, classes, width, probabilities=None):
    """The law of each stretch of `width` sites."""
    codes = np.lib.stride_tricks.sliding_window_view(states, width, axis=1) @ classes ** np.arange(width)
    laws = np.array([np.bincount(column, probabilities, classes**width) for column in codes.T])
    return laws / laws.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("smoothing", ["auto", 0.5])
@pytest.mark.parametrize(("classes", "order", "sites"), [(2, 2, 8), (2, 3, 8), (3, 2, 5), (6, 1, 4)])
def test_members_of_a_chain_of_any_order_reach_its_exact_posterior(classes, order, sites, smoothing):
    rng = np.random.default_rng(order)
    states = fields.all_states(sites, classes)
    padded, prior = np.pad(states, [(0, 0), (order, 0)]), 1
    for site in range(sites):
        table = 0.9 * rng.dirichlet([0.5] * classes, (classes,) * order) + 0.1 / classes
        prior = prior * table[tuple(padded[:, site : site + order + 1].T)]
    members, logs = states[rng.choice(len(states), 20_000, p=prior)], rng.normal(0, 0.7, (sites, classes))
    exact = windows(states, classes, order + 1, fields.conditioned(states, prior, logs))
    options = {"order": order, "smoothing": smoothing, "seed": 0}
    moved, drawn = (en.update(members, logs, method=how, **options) for how in ("optimal", "independent"))
    for after in (moved, drawn):
        assert windows(after, classes, order + 1) == pytest.approx(exact, abs=0.02)
    assert (moved != members).mean() < 0.7 * (drawn != members).mean()
    assert np.array_equal(en.update(members, 0 * logs, **options), members)


def test_a_second_order_rule_is_learned_from_few_members():
    """Layers come in pairs, which no chain of the first order can know."""
    members = (np.arange(60) + np.arange(20)[:, None]) // 2 % 2
    known = np.full(60, -1)
    known[30:32] = 1
    first, second = (en.update(members, en.hard(known, 2), order=order, seed=0) for order in (1, 2))
    assert (second[:, 30:32] == 1).all()
    assert second[:, [28, 29, 32, 33]].mean() < 0.05 < 0.3 < first[:, [28, 29, 32, 33]].mean()


@pytest.mark.parametrize(("classes", "sites", "tolerance"), [(3, 600, 0.004), (6, 40, 0.015)])
def test_an_update_keeps_nearly_as_much_as_the_optimal_coupling(classes, sites, tolerance):
    rng = np.random.default_rng(0)
    truth, *members = fields.cut(fields.smooth_noise(rng, 41, (sites,), 3), classes)
    members = en.MarkovChain.fit(members, classes=classes).sample(3000, rng)
    logs = en.gaussian(truth + rng.normal(size=sites), range(classes), 1)
    prior = en.MarkovChain.fit(members, classes=classes)
    posterior = prior.condition(logs)
    after = en.update(members, logs, seed=0)
    assert fields.shares(after, classes) == pytest.approx(posterior.marginals, abs=0.04)
    best = en.optimal_coupling(prior, posterior).expected_unchanged / sites
    assert (after == members).mean() == pytest.approx(best, abs=tolerance)


@pytest.mark.parametrize(("classes", "sites"), [(4, 1500), (5, 600), (30, 300), (256, 3)])
def test_an_ordinary_ensemble_of_many_classes_gets_an_update(classes, sites):
    rng = np.random.default_rng(0)
    truth, *members = fields.cut(fields.smooth_noise(rng, 21, (sites,), 3), classes)
    after = en.update(members, en.gaussian(truth + rng.normal(size=sites), range(classes), 1), seed=0)
    assert abs(after - truth).mean() < 0.6 * abs(np.array(members, int) - truth).mean()


def test_a_reading_that_mixes_sites_needs_no_grid():
    members = fields.cut(fields.smooth_noise(np.random.default_rng(0), 20, (50,), 3), 2)
    after = en.update(members, en.Linear(np.ones((1, 50)), [40], [0, 1], 0.5), seed=0)
    assert abs(after.sum(axis=1) - 40).max() <= 2


def test_what_a_chain_cannot_do_is_refused():
    members = np.zeros((3, 5), int)
    with pytest.raises(bw.LimitError, match="729 contexts"):
        en.update(members, np.zeros((5, 3)), order=6)
    with pytest.raises(bw.ModelError, match="order must be a whole number, at least 1"):
        en.update(members, np.zeros((5, 2)), order=0)
    with pytest.raises(bw.ImpossibleEvidenceError, match="probability zero"):
        en.update(members, en.hard([1, -1, -1, -1, -1], 2), order=2, smoothing=0)
