import itertools
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import assume, given

import boundwise as bw
from boundwise import gates
from oracles import brute_force
from oracles.gate_tables import random_model, with_tables
from oracles.marginal_laws import as_lazy, broken_law, holds, local_bounds
from oracles.random_models import models_with_evidence

SPINS = np.array([-1.0, 1.0])
PAIR = np.array([[2.0, 1.0], [1.0, 3.0]])


def infinite_chain(coupling, field):
    alone, together = np.exp(field * SPINS), np.exp(coupling * np.outer(SPINS, SPINS))
    return bw.LazyModel(
        lambda _: 2, lambda v: [((v,), alone), ((v, v - 1), together), ((v, v + 1), together)]
    )


@given(models_with_evidence(extreme=False))
def test_bounds_are_the_tightest_for_what_was_read(problem):
    cardinalities, factors, evidence = problem
    truth = brute_force.marginals(*problem)
    assume(truth is not None)
    asked = []

    def check(step):
        revealed = [factor for factor in factors if set(factor[0]) & set(asked)]
        seen = {key: found for key, found in evidence.items() if np.ndim(found) == 0 or key in asked}
        unread = set(range(len(cardinalities))) - set(asked)
        lower, upper = local_bounds(cardinalities, revealed, seen, 0, unread)
        assert len(set(asked)) == len(asked) == step.steps
        if not step.explain().to_dict()["nodes"][0]["relaxed"]:
            assert [*step.lower, *step.upper] == pytest.approx([*lower, *upper], abs=1e-8)

    result = bw.marginal(as_lazy(cardinalities, factors, asked), 0, evidence, tolerance=0, callback=check)
    assert result.exact
    assert broken_law(result, truth[0]) is None


def test_an_infinite_chain_matches_its_closed_form():
    coupling, field = 0.7, 0.2
    magnetisation = np.sinh(field) / np.sqrt(np.sinh(field) ** 2 + np.exp(-4 * coupling))
    result = bw.marginal(infinite_chain(coupling, field), 10**30, tolerance=1e-9)
    assert result.stopped == "tolerance"
    assert holds(result.lower, result.upper, (1 + magnetisation * SPINS) / 2)


def test_an_infinite_grid_agrees_with_a_finite_one():
    alone, together, side = np.exp(0.1 * SPINS), np.exp(0.03 * np.outer(SPINS, SPINS)), 11

    def factors_of(site):
        x, y = site
        others = [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
        return [((site,), alone), *(((site, other), together) for other in others)]

    result = bw.marginal(bw.LazyModel(lambda _: 2, factors_of), (0, 0), {(1, 1): 0})
    pairs = [(v, v + 1) for v in range(side**2) if (v + 1) % side] + [
        (v, v + side) for v in range(side**2 - side)
    ]
    finite = bw.Model(
        [2] * side**2, [*(((v,), alone) for v in range(side**2)), *((p, together) for p in pairs)]
    )
    assert (result.stopped, result.variable, result.states) == ("tolerance", (0, 0), (0, 1))
    assert holds(result.lower, result.upper, bw.marginal(finite, 60, {72: 0}, method="exact").estimate)
    assert pickle.loads(pickle.dumps(result)).explain() == result.explain()


def test_bounds_that_never_close_stop_on_a_limit():
    copy = bw.LazyModel(lambda _: 2, lambda v: [((v, v + 1), np.eye(2)), ((v - 1, v), np.eye(2))])
    for limit, stopped in [
        ({"time": 0.1}, "time"),
        ({"steps": 50}, "steps"),
        ({"memory": "1MB"}, "converged"),
    ]:
        result = bw.marginal(copy, 0, **limit)
        assert (result.stopped, *result.lower, *result.upper) == (stopped, 0, 0, 1, 1)


@pytest.mark.parametrize(
    ("factors_of", "message"),
    [
        (lambda v: None, "must give a list"),
        (lambda v: [PAIR.ravel()], "must give pairs"),
        (lambda v: [((v + 1,), [1, 1])], "does not name it"),
        (lambda v: [((v, v), PAIR)], "twice"),
        (lambda v: [((v, [1]), PAIR)], "hashable"),
        (lambda v: [((v, v + 1), [1, 2])], r"shape \(2,\); its scope needs \(2, 2\)"),
        (lambda v: [((v,), [1, -1])], "finite and not negative"),
        (lambda v: [((v,), [1, np.nan])], "finite and not negative"),
        (lambda v: [((0, 1), PAIR + v)], "differs from an earlier one"),
        (lambda v: [((v, v + 1), PAIR)] + [((0, 2), PAIR)] * (v == 2), r"factors_of\(0\) left out"),
    ],
)
def test_a_faulty_model_is_refused(factors_of, message):
    with pytest.raises(bw.ModelError, match=message):
        bw.marginal(bw.LazyModel(lambda _: 2, factors_of), 0, tolerance=0)


def test_an_error_in_the_users_function_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        bw.marginal(bw.LazyModel(lambda _: 2, lambda v: [((v, v + 1), PAIR)] * (1 // (1 - v))), 0)


def test_what_a_lazy_model_cannot_do_is_refused():
    chain = infinite_chain(0.1, 0.1)
    with pytest.raises(bw.ModelError, match="only method 'aebp'"):
        bw.marginal(chain, 0, method="exact")
    with pytest.raises(bw.ModelError, match="one variable at a time"):
        bw.marginals(chain)
    with pytest.raises(bw.EvidenceError, match="variable 3 has no state 2"):
        bw.marginal(chain, 0, {3: 2})
    with pytest.raises(bw.ModelError, match=r"cardinality\(0\) must be a whole number"):
        bw.marginal(bw.LazyModel(lambda _: 0, list), 0)


def lazy_grid(alone, coupling_of):
    """An infinite grid, where `coupling_of(edge)` gives the table of an edge."""

    def factors_of(site):
        x, y = site
        edges = [((x - 1, y), site), (site, (x + 1, y)), ((x, y - 1), site), (site, (x, y + 1))]
        return [((site,), alone), *((edge, coupling_of(edge)) for edge in edges)]

    return bw.LazyModel(lambda _: len(alone), factors_of)


def ising(coupling):
    return np.exp(coupling * np.outer(SPINS, SPINS))


GRIDS = {
    "attracting": (lazy_grid(np.exp(0.1 * SPINS), lambda _: ising(0.25)), 0.003),
    "repelling": (lazy_grid(np.exp(0.3 * SPINS), lambda _: ising(-0.22)), 0.003),
    "frustrated": (
        lazy_grid(np.exp(0.1 * SPINS), lambda edge: ising(0.2 if sum(map(sum, edge)) % 3 else -0.2)),
        0.005,
    ),
    "hard squares": (lazy_grid([1, 0.7], lambda _: np.array([[1.0, 1], [1, 0]])), 0.003),
    "three states": (
        lazy_grid([1, 2, 3], lambda _: np.array([[1.3, 1, 1], [1, 1.2, 0.9], [1.1, 1, 1.3]])),
        0.003,
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_infinite_grids_narrow_past_what_propagation_has_memory_for(name):
    grid, tolerance = GRIDS[name]
    result = bw.marginal(grid, (0, 0), tolerance=tolerance, time=None, memory="20MB", threads=1)
    assert result.stopped == "tolerance"
    # Any finite model that has all the factors that were read has its marginal inside the bounds.
    window = grid.window((0, 0), factors=400 if name == "three states" else 1200)
    assert broken_law(result, bw.marginal(window, "(0, 0)", method="exact").estimate) is None


@pytest.mark.parametrize("seed", range(30))
def test_every_bound_on_the_way_holds_for_a_finite_model_of_gates(seed):
    cardinalities, factors, evidence = random_model(seed)
    factors = list({frozenset(scope): (scope, values) for scope, values in factors}.values())
    truth = brute_force.marginals(cardinalities, with_tables(cardinalities, factors), evidence)
    if truth is not None:
        lazy = bw.LazyModel(cardinalities.__getitem__, lambda v: [each for each in factors if v in each[0]])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bw.BoundwiseWarning)
            result = bw.marginal(lazy, seed % 12, evidence, tolerance=0)
        assert result.exact
        assert broken_law(result, truth[seed % 12]) is None


def test_a_model_that_turns_out_finite_is_solved_exactly():
    people = range(16)
    factors = [(((person,),), np.array([1, 0.3 + 0.05 * person])) for person in people]
    agree = np.array([np.ones((2, 2)), [[1.6, 1], [1, 1.6]]]) * [[[0.7]], [[0.3]]]
    factors += [(((a, b), (a,), (b,)), agree) for a, b in itertools.combinations(people, 2)]
    lazy = bw.LazyModel(lambda _: 2, lambda v: [each for each in factors if v in each[0]])
    result = bw.marginal(lazy, (0,), {(1,): 1}, tolerance=1e-9, time=None)
    summed = [([*scope[0]], table if len(scope) == 1 else table.sum(axis=0)) for scope, table in factors]
    assert result.exact
    assert broken_law(result, brute_force.marginals([2] * 16, summed, {1: 1})[0]) is None


def test_a_window_has_the_nearest_factors():
    window = infinite_chain(0.5, 0.1).window(0, factors=5)
    assert window.variables == ("0", "-1", "1", "-2")
    assert [scope for scope, _ in window.factors] == [(0,), (0, 1), (0, 2), (1,), (1, 3)]
    rule = [(("a", "b", "c"), gates.NoisyOr([0.5, 0.25]))]
    window = bw.LazyModel(lambda _: 2, lambda _: rule).window(["c", "a"])
    assert (window.variables, window.factors) == (("c", "a", "b"), (((1, 2, 0), rule[0][1]),))


def test_a_gate_may_list_its_inputs_in_any_order_but_not_change():
    def model(strengths):
        own = {"y": (("a", "b", "y"), gates.NoisyOr([0.2, 0.9]))}
        return bw.LazyModel(lambda _: 2, lambda v: [own.get(v, (("b", "a", "y"), gates.NoisyOr(strengths)))])

    assert bw.marginal(model([0.9, 0.2]), "y", tolerance=0).estimate[0] == pytest.approx(0.9 * 0.55)
    with pytest.raises(bw.ModelError, match="differs from an earlier one"):
        bw.marginal(model([0.2, 0.9]), "y", tolerance=0)
