"""MPE and marginal MAP against brute force."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import boundwise as bw
from oracles.maximum_laws import broken_law
from oracles.random_models import models_with_evidence, random_model, spin_glass


@settings(max_examples=150)
@given(models_with_evidence())
def test_the_best_assignment_is_found_and_proved(problem):
    result = bw.most_probable(bw.Model(*problem[:2]), problem[2], threads=1)
    assert result.exact
    assert broken_law(result, problem) is None


@settings(max_examples=150)
@given(models_with_evidence(), st.data())
def test_some_variables_are_maximised_in_any_order(problem, data):
    variables = data.draw(st.lists(st.integers(0, len(problem[0]) - 1), unique=True))
    result = bw.most_probable(bw.Model(*problem[:2]), problem[2], variables=variables, threads=1)
    assert result.exact
    assert broken_law(result, problem, variables) is None


@pytest.mark.parametrize("has_ties", [False, True])
def test_every_split_into_maximised_and_summed_variables(has_ties):
    for seed in range(15):
        cardinalities, factors = random_model(np.random.default_rng(seed), extreme=False, most_variables=6)
        if has_ties:
            factors = [(scope, np.ceil(np.minimum(table, 2))) for scope, table in factors]
        model, everything = bw.Model(cardinalities, factors), range(len(cardinalities))
        for is_maximised in itertools.product([False, True], repeat=len(cardinalities)):
            variables = list(itertools.compress(everything, is_maximised))
            result = bw.most_probable(model, variables=variables, threads=1)
            assert result.exact
            assert broken_law(result, (cardinalities, factors, {}), variables) is None


@pytest.mark.parametrize("variables", [None, [3, 0, 11, 7, 15]], ids=["MPE", "marginal MAP"])
def test_bounds_hold_at_each_report_where_elimination_does_not_fit(variables):
    problem = (*spin_glass(np.random.default_rng(1), 18, 0.7), {})
    reports = []
    options = {"memory": "30kB", "tolerance": 0, "time": 60, "seed": 1}
    result = bw.most_probable(
        bw.Model(*problem[:2]),
        variables=variables,
        callback=lambda r: reports.append(r) or len(reports) > 80,
        **options,
    )
    assert "mini-buckets" in result.schedule.solver
    assert [broken_law(each, problem, variables) for each in [*reports[::8], result]] == [None] * (
        len(reports[::8]) + 1
    )


def test_summing_out_changes_the_winner():
    table = [[0.35, 0.05], [0.3, 0.3]]
    model = bw.Model([2, 2], [((0, 1), table)], variables=["a", "b"], states=[["x", "y"], ["u", "v"]])
    assert bw.most_probable(model).assignment == {"a": "x", "b": "u"}
    result = bw.most_probable(model, variables=["a"])
    assert (result.assignment, result.lower) == ({"a": "y"}, pytest.approx(np.log(0.6)))
    assert bw.most_probable(model, {"b": "v"}).assignment == {"a": "y", "b": "v"}
    assert result.to_frame()["state"].to_dict() == {"a": "y"}
    assert pickle.loads(pickle.dumps(result)) == result


def test_impossible_evidence_has_no_assignment():
    result = bw.most_probable(bw.Model([2, 2], [((0, 1), np.eye(2))]), {0: 0, 1: 1})
    assert (result.assignment, result.lower, result.upper, result.exact) == (None, -np.inf, -np.inf, True)
    assert result.plot().texts[0].get_text() == "Z = 0"


def test_bad_arguments_are_named():
    model = bw.Model([2], [((0,), [1, 2])])
    with pytest.raises(bw.EvidenceError, match="3"):
        bw.most_probable(model, variables=[3])
    with pytest.raises(bw.ModelError, match="tolerance"):
        bw.most_probable(model, tolerance=-1)
