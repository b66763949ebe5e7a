"""Models on which mini-buckets stay far off, against closed forms. No run here has a time limit."""

import numpy as np
import pytest

import boundwise as bw
from oracles import brute_force
from oracles.solvable_models import frustrated_clique, grid_edges, kac_ward, planar_spin_glass

UNTIMED = {"time": None, "seed": 1}


def assert_holds_throughout(result, log_z):
    trace = result.trace
    assert (trace.certain_lower <= log_z).all()
    assert (log_z <= trace.certain_upper).all()
    assert (trace.lower <= log_z).all()
    assert (log_z <= trace.upper).all()


def test_the_determinant_agrees_with_brute_force():
    edges, couplings = grid_edges(4), np.random.default_rng(0).uniform(-2, 2, 24)
    factors = [(edge, np.exp([[j, -j], [-j, j]])) for edge, j in zip(edges.tolist(), couplings, strict=True)]
    total = np.exp(brute_force.log_joint([2] * 16, factors)).sum()
    assert kac_ward(4, couplings) == pytest.approx(float(np.log(total)), abs=1e-10)


def test_regions_close_a_shuffled_grid_with_the_same_bits_on_any_number_of_threads():
    model, log_z = planar_spin_glass(np.random.default_rng(1), 44)
    one, three = (bw.log_partition(model, tolerance=0.3, memory="40MB", threads=n, **UNTIMED) for n in (1, 3))
    assert one.stopped == "tolerance"
    assert one.schedule.solver[-1] == "sampling from regions"
    assert_holds_throughout(one, log_z)
    assert one.estimate == pytest.approx(log_z, abs=0.1)
    assert (one.lower, one.upper, one.estimate) == (three.lower, three.upper, three.estimate)


def test_a_dense_model_gets_the_semidefinite_bound_and_an_estimate():
    model, log_z = frustrated_clique(np.random.default_rng(2), 70, strength=0.5, field=0.7)
    one, three = (bw.log_partition(model, tolerance=12, threads=n, **UNTIMED) for n in (1, 3))
    assert one.stopped == "tolerance"
    assert "semidefinite bound" in one.schedule.solver
    assert_holds_throughout(one, log_z)
    assert one.estimate == pytest.approx(log_z, abs=0.5)
    assert (one.lower, one.upper, one.estimate) == (three.lower, three.upper, three.estimate)


def test_marginals_of_a_wide_grid_get_intervals_from_regions():
    # With no field, flipping every spin keeps the mass, so each marginal is one half.
    model, _ = planar_spin_glass(np.random.default_rng(3), 44)
    answers = bw.marginals(model, tolerance=0.5, memory="60MB", **UNTIMED)
    lower, upper = np.array([(answer.lower[0], answer.upper[0]) for answer in answers.values()]).T
    assert "regions" in answers.schedule.solver
    assert (upper - lower).max() <= 0.5
    assert np.mean((lower <= 0.5) & (upper >= 0.5)) >= 0.95
