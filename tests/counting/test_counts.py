"""Counts of formulas against a list of their solutions or a closed form, in every row of the trace."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

import boundwise as bw
from oracles import formulas
from oracles.partition_laws import broken_law


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("variables", [12, 20])
def test_random_formulas_are_counted_exactly(load, variables, weighted):
    zeros = 0
    for seed in range(40):
        formula = (variables, *formulas.random_formula(np.random.default_rng(seed), variables, weighted))
        model, truth = load(formulas.as_text(*formula)), formulas.log_count(*formula)
        zeros += truth == -math.inf
        for options in ({}, {"presolve": False}):
            result = bw.log_partition(model, tolerance=0, threads=1, seed=seed, **options)
            assert (broken_law(result, truth), result.exact) == (None, True), seed
    assert 0 < zeros < 30


def test_the_counter_s_bounds_hold_on_the_way(load):
    counted = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        # Each variable is in clauses with the next few, so the list stays short, and some join far ones.
        clauses = [
            (rng.choice(min(at, 14), 3, replace=False) * -1 + at) for at in range(3, 45) for _ in range(5)
        ]
        clauses += [rng.choice(44, 4, replace=False) + 1 for _ in range(50)]
        clauses = [(clause * rng.choice([-1, 1], len(clause))).tolist() for clause in clauses]
        planted = rng.random(45) < 0.5
        clauses = [clause for clause in clauses if any(planted[abs(at)] == (at > 0) for at in clause)]
        weights = {at: float(rng.uniform(0.1, 2)) for at in range(-44, 45) if at and seed % 2}
        truth, model = formulas.log_count(44, clauses, weights), load(formulas.as_text(44, clauses, weights))
        result = bw.log_partition(model, tolerance=0, memory="2MB", threads=1, seed=seed)
        assert (broken_law(result, truth), result.exact) == (None, True), seed
        counted += "counting" in result.schedule.solver
    assert counted >= 3


@pytest.mark.parametrize("weight", [1, 0.0625])
def test_a_count_that_does_not_end_has_bounds_that_hold(load, weight):
    formula, truth = formulas.rooks(20, weight)
    model = load(formulas.as_text(*formula))
    enough = {"time": None, "callback": lambda result: result.samples > 0 and result.lower > truth - 8}
    result = bw.log_partition(model, tolerance=0, threads=1, seed=1, **enough)
    assert broken_law(result, truth) is None
    assert result.stopped == "callback"
    assert (result.trace.lower <= truth).all()
    assert (truth <= result.trace.upper).all()


def test_the_thread_count_changes_no_bit(load):
    model = load(formulas.as_text(*formulas.rooks(18, 0.25)[0]))
    one, three = (bw.log_partition(model, time=None, samples=3000, seed=5, threads=count) for count in (1, 3))
    assert {"counting", "diving"} <= set(one.schedule.solver)
    assert one.samples <= 3000
    assert (one.lower, one.upper, one.estimate, one.certain) == (
        three.lower,
        three.upper,
        three.estimate,
        three.certain,
    )


def test_evidence_marginals_and_the_best_solution_keep_the_variables_that_counting_removes(load):
    asked = 0
    for seed in range(20):
        clauses, weights = formulas.random_formula(np.random.default_rng(seed), 12, seed % 2)
        rows, model = formulas.solutions(12, clauses), load(formulas.as_text(12, clauses, weights))
        logs = formulas.log_weights(rows, weights).astype(float)
        if not np.isfinite(logs).any():
            continue
        asked += 1
        chances = np.exp(logs - logsumexp(logs))
        marginals = bw.marginals(model, tolerance=0)
        assert [marginals[at].estimate[1] for at in range(12)] == pytest.approx(chances @ rows, abs=1e-8)
        assert bw.most_probable(model, tolerance=0).lower == pytest.approx(logs.max(), abs=1e-8)
        state = int(rows[logs.argmax(), 0])
        seen = logsumexp((logs + np.log(np.where(rows[:, 1], 3, 0.5)))[rows[:, 0] == state])
        assert bw.log_partition(model, {0: state, 1: [0.5, 3]}).estimate == pytest.approx(seen, abs=1e-8)
    assert asked >= 10


def test_a_clause_may_have_any_length(load):
    count = 20_000
    chain = [[-at, at + 1] for at in range(1, count)]
    for others, truth in (([], count * math.log(2)), (chain, math.log(count))):
        model = load(formulas.as_text(count, [list(range(1, count + 1)), *others], {}))
        result = bw.log_partition(model, time=60, threads=1)
        assert result.certain[0] <= truth <= result.certain[1]
        assert result.width <= 0.01
