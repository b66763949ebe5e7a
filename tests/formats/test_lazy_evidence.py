"""Evidence that a query on a `LazyModel` could not have seen is never dropped in silence."""

import numpy as np
import pandas as pd
import pytest

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")

STEP = np.array([[0.9, 0.1], [0.2, 0.8]])
TABLES = {
    "a": (("a",), [0.5, 0.5]),
    "b": (("a", "b"), STEP),
    "c": (("b", "c"), STEP),
    "d": (("a", "d"), STEP),
}
OWN_TABLE_ONLY = bw.LazyModel(lambda _: 2, lambda name: [TABLES[name]])


def all_tables(name):
    return [factor for factor in TABLES.values() if name in factor[0]]


@pytest.mark.parametrize(
    ("query", "evidence"), [("a", {"b": 1}), ("a", {"c": 1}), ("d", {"c": 1}), ("a", {"c": [1, 2]})]
)
def test_evidence_below_a_table_that_its_parent_left_out_is_refused(query, evidence):
    with pytest.raises(bw.ModelError, match=r'factors_of\("a"\) left out; every variable of a factor'):
        bw.marginal(OWN_TABLE_ONLY, query, evidence)


def test_tables_that_sum_out_may_be_left_out():
    assert bw.marginal(OWN_TABLE_ONLY, "c").estimate == pytest.approx([0.5, 0.5] @ STEP @ STEP)
    assert bw.marginal(OWN_TABLE_ONLY, "c", {"a": 1}).estimate == pytest.approx((STEP @ STEP)[1])


def test_a_factor_that_only_one_of_its_variables_lists_gives_a_warning():
    forward = bw.LazyModel(lambda _: 2, lambda v: [((v, v + 1), [[3, 1], [1, 2]])])
    with pytest.warns(bw.BoundwiseWarning, match=r"factors_of\(1\) left out"):
        bw.marginal(forward, 0)


def test_evidence_too_far_to_trace_gives_a_warning():
    chain = bw.LazyModel(lambda _: 2, lambda v: [((v - 1, v), STEP)])
    with pytest.warns(bw.BoundwiseWarning, match="may have been overlooked"):
        bw.marginal(chain, 0, {10**9: 1}, time=0.1)


def test_a_misspelt_variable_is_reported():
    with pytest.warns(bw.BoundwiseWarning, match='the evidence on "C" has no effect'):
        bw.marginal(bw.LazyModel(lambda _: 2, all_tables), "a", {"C": 1})
    with pytest.raises(bw.EvidenceError, match=r'names "C".*factors_of\("C"\) raised KeyError'):
        bw.marginal(OWN_TABLE_ONLY, "a", {"C": 1})
    with pytest.raises(bw.EvidenceError, match=r'cardinality\("C"\) raised KeyError'):
        bw.marginal(bw.LazyModel(dict.fromkeys(TABLES, 2).__getitem__, all_tables), "a", {"C": 1})


def test_evidence_that_other_evidence_screens_off_is_no_fault():
    result = bw.marginal(bw.LazyModel(lambda _: 2, all_tables), "a", {"b": 1, "c": 0})
    assert result.estimate == pytest.approx([1 / 9, 8 / 9])


def test_a_labelled_table_goes_by_its_labels():
    counts = bw.LazyModel(lambda _: 2, lambda v: [((v,), pd.Series([1, 1, 1, 0]).value_counts())])
    assert bw.marginal(counts, 0).estimate == pytest.approx([0.25, 0.75])


def test_a_large_table_reaches_the_engine():
    table = np.arange(1.0, 70_001)
    result = bw.marginal(bw.LazyModel(lambda _: len(table), lambda v: [((v,), table)]), 0)
    assert result.estimate == pytest.approx(table / table.sum())
