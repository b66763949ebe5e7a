"""The results of `marginals` are made when they are used, and yet are a dict in every way."""

import copy
import pickle

import pandas as pd
import pytest

import boundwise as bw
from boundwise.graphical import _marginal_result

MODEL = bw.Model([2] * 3, [((v,), [1, v]) for v in range(3)], variables=["a", "b", "c"])


def test_only_what_is_used_is_made(monkeypatch):
    made, make = [], _marginal_result.from_engine
    monkeypatch.setattr(_marginal_result, "from_engine", lambda *given: made.append(given[0]) or make(*given))
    results = bw.marginals(MODEL)
    assert (list(results), len(results), "b" in results, made) == (["a", "b", "c"], 3, True, [])
    assert results["c"] is results["c"]
    assert next(iter(results.values())).variable == "a"
    assert made == [2, 0]


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        lambda results: {**results},
        lambda results: results.copy(),
        lambda results: results | {},
        lambda results: {} | results,
        lambda results: dict(results.items()),
        lambda results: dict(reversed(results.items())),
        lambda results: {each.variable: each for each in reversed(results.values())},
        lambda results: {name: results.get(name) for name in "abc"},
        lambda results: {name: results.setdefault(name) for name in "abc"},
        lambda results: {name: results.pop(name) for name in "abc"},
        lambda results: dict(results.popitem() for _ in "abc"),
        lambda results: pd.Series(results).to_dict(),
        lambda results: pickle.loads(pickle.dumps(results)),
        copy.copy,
        copy.deepcopy,
    ],
)
def test_every_way_to_read_a_dict_gives_marginals(convert):
    found = {name: result.estimate[1] for name, result in dict.items(convert(bw.marginals(MODEL)))}
    assert found == pytest.approx({"a": 0, "b": 1 / 2, "c": 2 / 3})


def test_results_compare_and_print_by_their_values():
    results = bw.marginals(MODEL)
    positions = {"a": 0, "b": 1, "c": 2}
    assert results != positions
    assert positions != results
    assert repr(results) == 'Marginals({"a": [1, 0], "b": [0.5, 0.5], "c": [0.333333, 0.666667]})'
    assert results == dict(results)
