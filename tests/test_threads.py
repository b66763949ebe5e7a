"""The thread count: where it comes from, and that it changes no result."""

import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import boundwise as bw
from boundwise import _threads
from boundwise.examples import ising_grid

TASKS = Path("/proc/self/task")


@pytest.fixture
def environment(monkeypatch):
    for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)
    return monkeypatch


def threads_started(**options):
    """The threads of the pool, as a callback finds them. One more waits for the pool."""
    before, seen = set(os.listdir(TASKS)), []
    bw.log_partition(ising_grid(12), callback=lambda _: seen.append(set(os.listdir(TASKS))), **options)
    return len(seen[0] - before) - 1


@pytest.mark.skipif(not TASKS.exists(), reason="threads are counted through /proc")
@pytest.mark.parametrize(
    ("variables", "options", "expected"),
    [
        ({"OMP_NUM_THREADS": "5"}, {}, 5),
        ({"OMP_NUM_THREADS": "1"}, {}, 1),
        ({"OMP_NUM_THREADS": "3,2"}, {}, 3),
        ({"RAYON_NUM_THREADS": "4", "OMP_NUM_THREADS": "5"}, {}, 4),
        ({"RAYON_NUM_THREADS": "0", "OMP_NUM_THREADS": "5"}, {}, 5),
        ({"RAYON_NUM_THREADS": "4"}, {"threads": 7}, 7),
    ],
)
def test_the_environment_sets_the_threads_that_a_call_leaves_open(environment, variables, options, expected):
    for name, value in variables.items():
        environment.setenv(name, value)
    assert threads_started(**options) == expected


def test_a_variable_that_is_no_count_is_named_and_ignored(environment):
    environment.setenv("OMP_NUM_THREADS", "many")
    with pytest.warns(bw.BoundwiseWarning, match="OMP_NUM_THREADS is ignored, since 'many'"):
        assert bw.log_partition(ising_grid(4)).stopped == "exact"


def test_the_limit_that_dask_leaves_for_its_workers_is_not_ours(environment):
    environment.setitem(sys.modules, "distributed.nanny", sys.modules.get("distributed.nanny", sys))
    environment.setattr(_threads, "_OPENMP_AT_IMPORT", "6")
    environment.setenv("OMP_NUM_THREADS", "1")
    assert _threads.from_environment() == 1
    environment.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    assert _threads.from_environment() == 6


def glass(edges, coupling):
    rng = np.random.default_rng(0)
    factors = [(edge, np.exp(coupling * rng.uniform(-1, 1) * np.array([[1, -1], [-1, 1]]))) for edge in edges]
    return bw.Model([2] * (1 + max(map(max, edges))), factors)


def grid(side):
    sites = np.arange(side * side).reshape(side, side)
    pairs = [(sites[:, :-1], sites[:, 1:]), (sites[:-1], sites[1:])]
    return [edge for a, b in pairs for edge in zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)]


@pytest.mark.parametrize(
    ("question", "edges", "tolerance", "solvers"),
    [
        (bw.log_partition, grid(60), 60, {"regions", "annealing"}),
        (bw.log_partition, list(itertools.combinations(range(60), 2)), 200, {"semidefinite bound"}),
        (bw.most_probable, grid(22), 0, {"branch and bound", "neighbourhood search"}),
    ],
    ids=["grid", "dense", "maximum"],
)
def test_hard_runs_give_the_same_bits_on_any_thread_count(question, edges, tolerance, solvers):
    def run(threads):
        result = question(glass(edges, 3.0), time=600, tolerance=tolerance, threads=threads, seed=3)
        assert solvers <= set(result.schedule.solver)
        return result.lower, result.upper, result.schedule.work.tolist()

    assert run(1) == run(3)
