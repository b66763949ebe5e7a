"""Labels win over positions, and masked values are never used, in any container."""

import pickle

import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import ensemble as en

pytestmark = pytest.mark.filterwarnings("error")

MEMBERS = np.random.default_rng(0).integers(2, size=(6, 4))
FRAME = pd.DataFrame(MEMBERS, columns=list("abcd"))
READINGS = pd.Series([0.0, 0.0, 1.0, 1.0], list("dcba"))
RIGHT = [1, 1, 0, 0]


def sharp(y, means=(0, 1)):
    return en.gaussian(y, means, 0.05)


@pytest.mark.parametrize(
    "logs",
    [
        sharp(READINGS),
        sharp(READINGS).copy() * 2,
        sharp(READINGS * np.nan) + sharp(READINGS[::-1]),
        pickle.loads(pickle.dumps(sharp(READINGS))),
        sharp(pd.DataFrame([READINGS, READINGS]))[1],
        sharp([READINGS[::-1], READINGS])[1],
        sharp(READINGS.rename(str.upper)),
        sharp(READINGS, pd.Series({1: 1.0, 0: 0.0})),
        sharp(READINGS, pd.Series({True: 1.0, False: 0.0})),
        pd.DataFrame(sharp(READINGS.to_numpy()), READINGS.index)[[1, 0]],
    ],
)
def test_sites_and_classes_are_matched_by_label(logs):
    once = en.update(FRAME, logs, seed=0)
    assert (once == RIGHT).all()
    assert (en.update(once, logs, seed=1) == RIGHT).all()
    assert (en.run_filter(FRAME, lambda members, _: members, [logs], seed=0).members == RIGHT).all()


def test_site_numbers_are_labels_too():
    assert (en.update(MEMBERS, sharp(READINGS.set_axis([3, 2, 1, 0])), seed=0) == RIGHT).all()


def test_members_in_a_list_are_matched_with_each_other():
    rows = [row if at % 2 == 0 else row[::-1] for at, row in FRAME.iterrows()]
    assert np.array_equal(en.update(rows, np.zeros((4, 2))), MEMBERS)


def test_a_spread_follows_its_label():
    expected = en.gaussian(READINGS.to_numpy(), [0, 1], [1, 2])
    assert np.array_equal(en.gaussian(READINGS, [0, 1], pd.Series({1: 2, 0: 1})), expected)
    named = en.gaussian(READINGS, pd.Series({"oil": 0, "water": 1}), pd.Series({"water": 2, "oil": 1}))
    assert np.array_equal(named, expected)
    of_sites = en.gaussian(READINGS, [0, 1], pd.DataFrame({"sd": [1, 2, 3, 4]}, list("abcd")))
    assert np.array_equal(of_sites, en.gaussian(READINGS.to_numpy(), [0, 1], [[4], [3], [2], [1]]))


def test_a_chain_reads_counted_classes_by_label():
    shares = pd.Series([1, 1, 1, 0]).value_counts(normalize=True)
    steps = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], [1, 0], [1, 0])
    assert en.MarkovChain(shares, [steps]) == en.MarkovChain([0.25, 0.75], [[[0.7, 0.3], [0.1, 0.9]]])


def test_labels_that_do_not_match_are_named():
    with pytest.raises(bw.EvidenceError, match='"top" where the members have "a"'):
        en.update(FRAME, sharp(READINGS.rename({"a": "top"})))
    with pytest.warns(bw.BoundwiseWarning, match="taken in the order in which they come"):
        en.update(FRAME, sharp(READINGS.set_axis(list("wxyz"))))
    with pytest.warns(bw.BoundwiseWarning, match="numbered out of order"):
        en.update(MEMBERS, sharp(READINGS.set_axis([30, 10, 20, 40])))
    with pytest.warns(bw.BoundwiseWarning, match="the classes are 0 to 1"):
        sharp(READINGS, pd.Series({2: 1.0, 1: 0.0}))


def test_a_masked_reading_is_not_observed_and_a_masked_member_is_refused():
    masked = np.ma.masked_equal([1, -999, 0, -999], -999)
    expected = sharp([1, np.nan, 0, np.nan])
    assert np.array_equal(sharp(masked), expected)
    assert np.array_equal(sharp([masked, masked])[1], expected)
    with pytest.raises(bw.ModelError, match="masked"):
        en.update(list(np.ma.masked_equal(MEMBERS, 0)), expected)


def test_a_reading_that_no_class_explains_gives_a_warning():
    with pytest.warns(bw.BoundwiseWarning, match=r"-999.25 at y\[1\] is 19,985 sd .* as are 1 more"):
        sharp([1, -999.25, 0.5, -999.25])
    with pytest.warns(bw.BoundwiseWarning, match="-999.25 at y is"):
        sharp(-999.25)
