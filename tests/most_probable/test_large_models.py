"""Models beyond brute force, with optima that are known by construction or from dynamic programming."""

import numpy as np
import pytest

import boundwise as bw
from oracles.marginal_laws import grid


def log_mass(factors, assignment):
    return sum(np.log(table[tuple(assignment[variable] for variable in scope)]) for scope, table in factors)


def best_by_sweep(cardinalities, factors):
    """The largest log-mass, by maximising out the variables in the order of their numbers."""
    front, logs = [], np.zeros(())
    for variable in range(len(cardinalities)):
        for scope, table in (factor for factor in factors if min(factor[0]) == variable):
            for new in (other for other in scope if other not in front):
                front, logs = [*front, new], logs[..., None]
            axes = [front.index(other) for other in scope]
            shape = [cardinalities[other] if other in scope else 1 for other in front]
            logs = logs + np.log(table).transpose(np.argsort(axes)).reshape(shape)
        logs = logs.max(axis=front.index(variable))
        front.remove(variable)
    return float(logs)


@pytest.mark.parametrize("memory", ["1GB", "1MB"], ids=["elimination", "search"])
def test_a_grid_is_solved_and_proved(memory):
    cardinalities, factors = grid(np.random.default_rng(2), 15, 15, 1.5)
    result = bw.most_probable(bw.Model(cardinalities, factors), memory=memory, time=600, tolerance=0, seed=0)
    assert result.exact
    assert result.lower == pytest.approx(best_by_sweep(cardinalities, factors), abs=1e-8)
    assert result.lower == pytest.approx(log_mass(factors, result.assignment), abs=1e-8)


def test_a_planted_solution_of_hard_constraints_is_reached():
    rng = np.random.default_rng(0)
    planted, factors = rng.integers(2, size=200), []
    while len(factors) < 800:
        scope, forbidden = rng.choice(200, 3, replace=False), rng.integers(2, size=3)
        if np.any(planted[scope] != forbidden):
            factors.append((tuple(scope), np.ones((2, 2, 2))))
            factors[-1][1][tuple(forbidden)] = 0
    result = bw.most_probable(bw.Model([2] * 200, factors), time=600, seed=0)
    assert result.exact
    assert log_mass(factors, result.assignment) == 0


def test_even_no_time_gives_an_assignment_that_reaches_the_lower_bound():
    cardinalities, factors = grid(np.random.default_rng(3), 30, 30, 1.0)
    result = bw.most_probable(bw.Model(cardinalities, factors), {5: 1}, time=0)
    assert result.stopped == "time"
    assert result.assignment[5] == 1
    assert result.lower <= log_mass(factors, result.assignment) <= result.upper
