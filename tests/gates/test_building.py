"""Making, changing, saving and pickling models with gates and with logarithms."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import boundwise as bw
from boundwise import gates
from oracles import brute_force
from oracles.gate_tables import as_table, random_model, with_tables


def same_factors(first, second):
    pairs = list(zip(first.factors, second.factors, strict=True))
    return all(a[0] == b[0] and np.all(a[1] == b[1]) for a, b in pairs)


@pytest.mark.parametrize("seed", range(20))
def test_gates_come_back_from_factors_pickles_and_files(seed, tmp_path):
    cardinalities, factors, evidence = random_model(seed)
    model, tables = bw.Model(cardinalities, factors), with_tables(cardinalities, factors)
    for (scope, table), (own_scope, own) in zip(
        tables, with_tables(cardinalities, model.factors), strict=True
    ):
        assert (scope, table.tolist()) == (own_scope, own.tolist())
    assert same_factors(pickle.loads(pickle.dumps(model)), model)
    model.save(tmp_path / "model.uai")
    saved = bw.load(tmp_path / "model.uai")
    assert max(len(scope) for scope, _ in saved.factors) <= 3
    truth = brute_force.log_z(cardinalities, tables, evidence)
    assert bw.log_partition(saved, evidence).estimate == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("gate", [gates.NoisyOr([0.1] * 60, 0.01), gates.AtLeast(28)], ids=repr)
def test_a_network_of_gates_is_saved_as_a_network(gate, tmp_path):
    names = [*(f"cause{index}" for index in range(59)), "effect_link1", "effect"]
    factors = [*(((name,), [0.6, 0.4]) for name in names[:-1]), (names, gate)]
    model = bw.Model([2] * 61, factors, variables=names, states=[["no", "yes"]] * 61)
    model.save(tmp_path / "model.bif")
    results = [bw.marginal(each, "effect", tolerance=0) for each in (model, bw.load(tmp_path / "model.bif"))]
    assert results[1].estimate == pytest.approx(results[0].estimate)
    assert results[1].states == ("no", "yes")


@pytest.mark.parametrize(
    ("make", "cardinalities", "message"),
    [
        (lambda: gates.Or, [2, 2], "call it"),
        (lambda: gates.Or(negated=[True]), [2, 2, 2], "1 items in negated, but its scope has 2 inputs"),
        (lambda: gates.Or(negated=[0, 2]), [2, 2, 2], "not hold 2"),
        (gates.And, [2, 3], "needs variables of 2 states"),
        (gates.And, [], "empty scope"),
        (lambda: gates.AtLeast(1.5), [2, 2], "whole number"),
        (lambda: gates.NoisyOr([1.2]), [2, 2], "1.2 is not a probability"),
        (lambda: gates.NoisyOr([0.2], math.nan), [2, 2], "nan is not a probability"),
        (lambda: gates.NoisyMax([[[1, 0], [0.5, 0.4]]]), [2, 2], "sum to 0.9"),
        (lambda: gates.NoisyMax([np.eye(2)]), [2, 3], r"shape \(2, 2\); its variables need \(2, 3\)"),
        (lambda: gates.Clause([1, -1]), [2, 2], "not hold -1"),
    ],
)
def test_a_faulty_gate_is_refused(make, cardinalities, message):
    with pytest.raises(bw.ModelError, match=message):
        bw.Model(cardinalities, [(range(len(cardinalities)), make())])


def test_strengths_go_by_their_labels():
    gate = gates.NoisyOr(pd.Series({"cold": 0.2, "flu": 0.9}))
    model = bw.Model([2] * 3, [(["flu", "cold", "fever"], gate)], variables=["cold", "flu", "fever"])
    assert model.factors[0][1] == gates.NoisyOr([0.9, 0.2])


def test_logarithms_reach_past_the_range_of_plain_numbers(tmp_path):
    logs = np.array([[2000.0, -math.inf], [2001.0, -3000.0]])
    model = pickle.loads(pickle.dumps(bw.Model([2, 2], [((0, 1), logs), ((1,), [-5000, 0])], log=True)))
    assert model.log
    assert model.factors[0][1].tolist() == logs.tolist()
    assert bw.log_partition(model).estimate == pytest.approx(-3000 + math.log(2 + math.e), abs=1e-9)
    for method in "aebp", "exact":
        assert bw.marginal(model, 0, method=method).estimate[0] == pytest.approx(1 / (2 + math.e))
    with pytest.raises(bw.ModelError, match="cannot hold"):
        model.save(tmp_path / "model.uai")
    for value in math.nan, math.inf:
        with pytest.raises(bw.ModelError, match="logarithms must"):
            bw.Model([2], [((0,), [0, value])], log=True)


@pytest.mark.parametrize(("shared", "log"), list(itertools.product([False, True], repeat=2)))
def test_pairwise_builds_what_a_loop_would(shared, log):
    random = np.random.default_rng(0)
    unary, edges = random.random((4, 3)), [(0, 1), (2, 1), (3, 0), (0, 1)]
    tables = random.random((3, 3)).T if shared else random.random((4, 3, 3))
    pairs = zip(edges, np.broadcast_to(tables, (4, 3, 3)), strict=True)
    expected = bw.Model([3] * 4, [*(((v,), unary[v]) for v in range(4)), *pairs], log=log)
    model = bw.Model.pairwise(unary, edges, tables, log=log)
    assert (model.cardinalities, model.log) == (expected.cardinalities, log)
    assert same_factors(model, expected)
    assert len(bw.Model.pairwise(unary, [], tables[:0] if not shared else tables).factors) == 4


@pytest.mark.parametrize(
    ("edges", "tables", "message"),
    [
        ([(0, 3)], np.ones((2, 2)), "edge 0 names variable 3"),
        ([(0, 1), (-1, 1)], np.ones((2, 2)), "edge 1 names variable -1"),
        ([(0, 1.5)], np.ones((2, 2)), "names variable 1.5"),
        ([(1, 1)], np.ones((2, 2)), "to itself"),
        ([0, 1], np.ones((2, 2)), r"needs \(edges, 2\)"),
        ([(0, 1)], np.ones((2, 2, 2)), r"needs \(1, 2, 2\)"),
        ([(0, 1)], -np.ones((2, 2)), "not negative"),
    ],
)
def test_faulty_arrays_are_refused(edges, tables, message):
    with pytest.raises(bw.ModelError, match=message):
        bw.Model.pairwise(np.ones((3, 2)), edges, tables)


@pytest.mark.parametrize("log", [False, True])
def test_do_cuts_a_variable_from_its_causes(log):
    convert = np.log if log else np.array
    factors = [(["season"], convert([0.7, 0.3])), (["season", "hose"], convert([[0.9, 0.1], [0.2, 0.8]]))]
    factors.append((["season", "hose", "wet"], gates.NoisyOr([0.5, 0.8])))
    model = bw.Model(
        [2] * 3, factors, variables=["season", "hose", "wet"], states=[["no", "yes"]] * 3, log=log
    )
    results = bw.marginals(model.do({"hose": "yes"}))
    assert [each.estimate[1] for each in results.values()] == pytest.approx([0.3, 1, 0.7 * 0.8 + 0.3 * 0.9])
    assert bw.marginal(model, "hose").estimate[1] == pytest.approx(0.31)
    with pytest.raises(bw.EvidenceError, match="no state"):
        model.do({"hose": "on"})
    with pytest.raises(bw.ModelError, match=r'Bayesian network: a row of "season" sums to 2'):
        model.replace({0: convert([1.0, 1.0])}).do({"hose": "yes"})


def test_replace_keeps_the_scopes_and_the_first_model():
    model = bw.Model([2, 2], [((0,), [1, 3]), ((0, 1), np.ones((2, 2)))], variables=["a", "b"])
    changed = model.replace({1: gates.Or(negated=[True])})
    assert bw.marginal(changed, "b").estimate == pytest.approx([0.75, 0.25])
    assert bw.marginal(model, "b").estimate == pytest.approx([0.5, 0.5])
    for tables, message in [
        ({2: [1, 1]}, "no factor 2"),
        ({0: [1, 1, 1]}, "its scope needs"),
        ([1], "must map"),
    ]:
        with pytest.raises(bw.ModelError, match=message):
            model.replace(tables)


def test_computed_nodes_of_pyagrum_stay_gates():
    gum = pytest.importorskip("pyagrum")
    network, parents = gum.BayesNet(), [f"x{index}" for index in range(40)]
    for name in parents:
        network.cpt(network.add(name, 2)).fillWith([0.9, 0.1])
    for name, count in [("noisy", 40), ("logit", 3)]:
        (network.addNoisyORNet if name == "noisy" else network.addLogit)(
            gum.RangeVariable(name, "", 0, 1), 0.1
        )
        for parent in parents[:count]:
            network.addWeightedArc(parent, name, 0.3)
    for name, count, states in [("OR", 40, 2), ("AND", 40, 2), ("MAX", 3, 3), ("MEDIAN", 3, 2)]:
        getattr(network, f"add{name}")(gum.RangeVariable(name, "", 0, states - 1))
        for parent in parents[:count]:
            network.addArc(parent, name)
    model = bw.Model.from_pyagrum(network)
    nodes = {model.variables[scope[-1]]: values for scope, values in model.factors}
    assert (nodes["OR"], nodes["AND"], type(nodes["noisy"])) == (gates.Or(), gates.And(), gates.NoisyOr)
    assert bw.marginal(model, "noisy", tolerance=0).estimate[0] == pytest.approx(0.9 * 0.97**40)
    for name, is_gate in [("MAX", True), ("MEDIAN", False), ("logit", False)]:
        expected = np.asarray(network.cpt(name)[{}])
        assert isinstance(nodes[name], gates.Gate) == is_gate
        assert as_table(nodes[name], expected.shape) == pytest.approx(expected)


def test_a_noisy_or_of_pgmpy_stays_a_gate():
    discrete, models = pytest.importorskip("pgmpy.factors.discrete"), pytest.importorskip("pgmpy.models")
    network = models.DiscreteBayesianNetwork([("a", "y"), ("b", "y")])
    priors = [discrete.TabularCPD(v, 2, [[0.2], [0.8]], state_names={v: ["True", "False"]}) for v in "ab"]
    network.add_cpds(*priors, discrete.NoisyORCPD("y", [0.3, 0.5], ["a", "b"]))
    model = bw.Model.from_pgmpy(network)
    assert [isinstance(values, gates.Gate) for _, values in model.factors].count(True) == 1
    assert bw.marginal(model, "y", {"a": "True"}).estimate[0] == pytest.approx(1 - 0.7 * 0.9)
