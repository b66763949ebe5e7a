"""Models on which mini-buckets stay far off, against closed forms. No run here has a time limit."""

import numpy as np
import pytest

import boundwise as bw
from oracles import brute_force, formulas
from oracles.hard_coverage import SOLVERS, log_z_run, marginal_run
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


# At twice the risk, three runs would have at most one miss with probability 0.028. The solvers
# have only a share of that risk here, so the Rust tests also run each with all of it, 200 times.
CONFIDENCE, SEEDS, MOST_MISSES = 0.55, range(3), 1


@pytest.mark.parametrize("family", SOLVERS)
def test_intervals_that_the_hard_solvers_decide_hold_under_early_stopping(family):
    deciders, missed = zip(*(log_z_run(family, seed, CONFIDENCE) for seed in SEEDS), strict=True)
    assert all(names >= set(SOLVERS[family]) for names in deciders)
    assert sum(missed) <= MOST_MISSES


def test_marginals_that_regions_decide_hold_under_early_stopping():
    decided, missed = zip(*(marginal_run(seed, CONFIDENCE) for seed in SEEDS), strict=True)
    assert all(decided)
    assert sum(missed) <= MOST_MISSES


def test_the_guess_at_a_count_lies_toward_the_solutions_found_and_repeats_no_end(tmp_path):
    formula, log_z = formulas.rooks(20)
    (path := tmp_path / "rooks.cnf").write_text(formulas.as_text(*formula))
    first_solution = {"callback": lambda result: result.lower > -np.inf, "tolerance": 0}
    result = bw.log_partition(bw.load(path), **first_solution, **UNTIMED)
    assert result.width > 20
    assert result.lower + 1 < result.estimate < result.upper - 1
    assert abs(result.estimate - log_z) < result.upper - 1 - log_z
