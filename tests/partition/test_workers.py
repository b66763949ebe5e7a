"""The default method with workers: they help, their bounds hold, and the run never depends on them."""

import json
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest

import boundwise as bw
from boundwise import _worker
from boundwise.cli import main
from boundwise.examples import ising_grid
from oracles import formulas
from oracles.partition_laws import broken_law
from oracles.solvable_models import frustrated_clique, planar_spin_glass
from support.networks import clique
from support.workers import Recording

# Without a time limit, the run takes in the workers' replies at fixed points.
SLICED = {"memory": "2MB", "tolerance": 0, "time": None, "threads": 1, "seed": 0}
DENSE, DENSE_LOG_Z = frustrated_clique(np.random.default_rng(0), 29, 0.1, 0.2)


class Silent(Executor):
    _max_workers = 2

    def submit(self, *_):
        return Future()


def solvers(result):
    return set(result.schedule.solver)


def until(name, run):
    """The first of ever longer runs in which workers get to help in this way, however busy the machine is."""
    for seconds in (1.0, 3.0, 9.0, 27.0):
        result = run(seconds)
        if f"{name} on workers" in solvers(result):
            return result
    pytest.fail("the workers never helped")


@cache
def without_answers():
    return bw.log_partition(DENSE, executor=Silent(), **SLICED)


def test_slices_give_the_same_bits_whoever_solves_them():
    with ThreadPoolExecutor(2) as pool:
        helped = bw.log_partition(DENSE, executor=pool, **SLICED)
        assert not _worker._store._jobs
    assert "slices on workers" in solvers(helped)
    assert helped.exact
    assert broken_law(helped, DENSE_LOG_Z) is None
    assert helped.certain == without_answers().certain


@pytest.mark.filterwarnings("ignore:the executor broke")
def test_a_killed_worker_changes_no_bit_of_the_slices(killing_executor):
    killing_executor._max_workers = 2
    # The caller does not wait for a process to start, so it could end before any worker has had time to die.
    killing_executor._executor.submit(int).result()
    assert bw.log_partition(DENSE, executor=killing_executor, **SLICED).certain == without_answers().certain


def test_slices_of_marginals_and_of_the_best_assignment():
    wide, narrow = (bw.Model(*clique([4] * 14 + extra, seed=1)) for extra in ([2], []))
    with ThreadPoolExecutor(2) as pool:
        marginals = bw.Engine(narrow).marginals(executor=pool, **SLICED)
        best = bw.most_probable(wide, executor=pool, **SLICED)
    assert "slices on workers" in solvers(marginals)
    for variable, truth in bw.marginals(narrow, method="exact", memory="4GB").items():
        assert marginals[variable].exact
        assert marginals[variable].estimate == pytest.approx(truth.estimate, abs=1e-10)
    assert best.exact
    assert best.assignment == bw.most_probable(wide, tolerance=0, time=None).assignment


def test_samples_of_workers_bound_a_spin_glass(process_pool):
    model, log_z = planar_spin_glass(np.random.default_rng(1), 32, strength=0.3)
    options = {"tolerance": 1e-6, "confidence": 0.999, "threads": 1, "seed": 0, "executor": process_pool}
    result = until("sampling", lambda seconds: bw.log_partition(model, time=seconds, **options))
    assert broken_law(result, log_z) is None
    assert result.lower <= log_z <= result.upper


def test_samples_of_workers_bound_marginals():
    # Without a field, every spin is up half of the time.
    model, _ = planar_spin_glass(np.random.default_rng(1), 32, strength=0.3)
    with ThreadPoolExecutor(1) as pool:
        options = {"confidence": 1 - 1e-6, "threads": 1, "seed": 0, "memory": "100MB", "executor": pool}
        results = until("sampling", lambda seconds: bw.marginals(model, time=seconds, **options))
    assert all(np.all((each.lower <= 0.5) & (each.upper >= 0.5)) for each in results.values())


def test_subtrees_of_workers_bound_a_count(tmp_path):
    formula, log_count = formulas.rooks(30)
    (path := tmp_path / "rooks.cnf").write_text(formulas.as_text(*formula))
    with ThreadPoolExecutor(1) as pool:
        options = {"tolerance": 0, "confidence": 0.999, "threads": 1, "seed": 0, "executor": pool}
        result = until("subtrees", lambda seconds: bw.log_partition(bw.load(path), time=seconds, **options))
    assert broken_law(result, log_count) is None
    assert result.lower <= log_count <= result.upper


@pytest.mark.parametrize("question", [bw.log_partition, bw.marginals, bw.most_probable])
def test_a_quick_model_sends_nothing(question):
    recording = Recording(Silent())
    question(ising_grid(8), executor=recording, time=None)
    assert not recording.calls


def test_other_methods_and_lazy_models_are_refused():
    with pytest.raises(bw.ModelError, match="method must be 'auto', not 'aebp'"):
        bw.marginals(DENSE, method="aebp", executor=Silent())
    with pytest.raises(bw.ModelError, match="takes no executor"):
        bw.marginal(bw.LazyModel(lambda _: [], lambda _: 2), 0, executor=Silent())


def test_workers_answer_the_last_cases_of_a_batch_with_the_same_bits(executor, monkeypatch):
    def after_the_workers(label, total, count):
        deadline = time.monotonic() + 120
        while count() < 20:
            assert time.monotonic() < deadline, "the workers never helped"
            time.sleep(0.01)
        return nullcontext()

    engine, cases = bw.Engine(ising_grid(8), threads=1), [{case: case % 2} for case in range(60)]
    alone = engine.batch(cases, [30, 63], seed=0, executor=Silent()).to_dict()
    monkeypatch.setattr("boundwise._progress.progress", after_the_workers)
    helped = engine.batch(cases, [30, 63], seed=0, executor=executor).to_dict()
    assert helped | {"seconds": 0} == alone | {"seconds": 0}


@pytest.mark.parametrize("command", ["marginal", "map"])
def test_the_commands_take_a_scheduler(command, dask_client, tmp_path, capsys, monkeypatch):
    def printed(*options):
        with pytest.raises(SystemExit) as exit:
            main([command, str(path), "0", "--json", *options])
        assert exit.value.code == 0
        return json.loads(capsys.readouterr().out)["lower"]

    monkeypatch.setattr("boundwise.cli._cluster._CONNECT_SECONDS", 60)
    monkeypatch.setattr("boundwise.cli._cluster._ANSWER_SECONDS", 60)
    ising_grid(4).save(path := tmp_path / "grid.uai")
    assert printed("--scheduler", dask_client.scheduler.address) == printed()


def test_dask_workers_free_their_tables_when_the_run_ends(dask_client, monkeypatch):
    def jobs():
        from boundwise import _worker

        return [kept.patience for kept in _worker._store._jobs.values()]

    monkeypatch.setattr("boundwise._executor._ENDING_SECONDS", 60)
    options = {"method": "sampling", "ibound": 4, "samples": 5000, "tolerance": 0, "time": None}
    before = sum(map(len, dask_client.run(jobs).values()))
    assert bw.log_partition(ising_grid(12), executor=dask_client, **options).samples == 5000
    assert sum(map(len, dask_client.run(jobs).values())) <= before


def test_an_adaptive_cluster_grows():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=2, interval="200ms")
        has_grown = lambda _: len(cluster.workers) > 1  # noqa: E731
        run = {"method": "sampling", "ibound": 4, "tolerance": 0, "time": 60, "callback": has_grown}
        assert bw.log_partition(ising_grid(20), executor=client, **run).stopped == "callback"
