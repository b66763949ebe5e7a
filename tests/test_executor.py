"""The block runner that every family's `executor=` goes through."""

import itertools
import operator
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import boundwise as bw
from boundwise import _executor, _worker
from boundwise._executor import checked, map_blocks
from support.workers import Recording


def test_results_come_in_task_order(executor):
    def first_is_slowest(offset, task):
        time.sleep(0.2 if task == 0 else 0)
        return offset + task

    assert list(map_blocks(executor, first_is_slowest, 100, range(30))) == list(range(100, 130))


@pytest.mark.filterwarnings("ignore:the executor broke")
def test_a_killed_worker_loses_and_repeats_nothing(killing_executor):
    assert list(map_blocks(killing_executor, operator.add, 100, range(30))) == list(range(100, 130))


def test_the_payload_is_prepared_once_in_each_worker_and_rarely_sent(process_pool):
    def identity(prepared, task):
        time.sleep(0.002)
        return prepared

    recording = Recording(process_pool)
    stamps = list(
        map_blocks(recording, identity, bytes(10_000), range(200), prepare=lambda _: time.time_ns())
    )
    assert len(set(stamps)) <= 2
    assert 1 <= sum(len(request) > 10_000 for (request,) in recording.calls) < 20


def test_an_exception_of_the_work_is_raised(executor):
    with pytest.raises(ZeroDivisionError):
        list(map_blocks(executor, operator.truediv, 1, [2, 1, 0]))


def test_endless_tasks_are_read_only_a_little_ahead():
    tasks = itertools.count()
    with ThreadPoolExecutor(2) as pool, closing(map_blocks(pool, operator.add, 0, tasks)) as results:
        assert list(itertools.islice(results, 50)) == list(range(50))
    assert next(tasks) < 100


class Unserved(Executor):
    def __init__(self, cancel):
        self.cancel = cancel
        self.futures = []

    def submit(self, *_):
        self.futures.append(Future())
        if self.cancel:
            self.futures[-1].cancel()
        return self.futures[-1]


def test_a_deadline_ends_the_wait_and_cancels_the_queue():
    idle = Unserved(cancel=False)
    assert list(map_blocks(idle, operator.add, 0, range(5), deadline=time.monotonic() + 0.1)) == []
    assert all(future.cancelled() for future in idle.futures)


def test_a_block_that_is_always_lost_is_an_error():
    with pytest.raises(bw.BoundwiseError, match="lost a block"):
        list(map_blocks(Unserved(cancel=True), operator.add, 0, range(5)))


def test_unusable_executors_and_payloads_are_refused(process_pool):
    with pytest.raises(bw.ModelError, match="executor must be"):
        checked(4)
    with pytest.raises(bw.ModelError, match="picklable"):
        list(map_blocks(process_pool, operator.add, threading.Lock(), [1]))
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(bw.BoundwiseError, match="does not accept work"):
        list(map_blocks(closed, operator.add, 0, [1]))


class OtherInstallation(Executor):
    """Runs each task in a new interpreter, which finds packages in `folder` first."""

    _max_workers = 1
    PROGRAM = """
import pickle, sys
function, arguments = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.dumps(function(*arguments))
except Exception as error:
    outcome = pickle.dumps(error)
sys.stdout.buffer.write(outcome)
"""

    def __init__(self, folder, *flags):
        self._command = [sys.executable, *flags, "-c", self.PROGRAM]
        self._folder = folder

    def submit(self, function, /, *arguments):
        environment = os.environ | {"PYTHONPATH": str(self._folder)}
        task = pickle.dumps((function, arguments))
        outcome = pickle.loads(subprocess.check_output(self._command, input=task, env=environment))
        future = Future()
        future.set_exception(outcome) if isinstance(outcome, Exception) else future.set_result(outcome)
        return future


def test_a_worker_must_have_the_same_build(tmp_path):
    def run(*flags):
        return list(map_blocks(OtherInstallation(tmp_path, *flags), operator.add, 1, [2]))

    with pytest.raises(bw.BoundwiseError, match=r"a worker has no boundwise.*No module named 'boundwise'"):
        run("-S")
    copy = shutil.copytree(Path(bw.__file__).parent, tmp_path / "boundwise")
    assert run() == [3]
    with (copy / "examples.py").open("a") as file:
        file.write("# Another commit of the same version.\n")
    with pytest.raises(bw.BoundwiseError, match=r"a worker on .* has boundwise .*, but this process has"):
        run()
    (copy / "_worker.py").unlink()
    with pytest.raises(bw.BoundwiseError, match="or an older one"):
        run()


def test_an_error_of_the_work_is_not_taken_for_a_missing_package(executor):
    with pytest.raises(AttributeError, match="has no attribute 'colour'"):
        list(map_blocks(executor, getattr, 1, ["colour"]))


def test_an_idle_worker_drops_its_tables(monkeypatch):
    class Tables:
        pass

    def prepare(_):
        weakref.finalize(tables := Tables(), dropped.set)
        return tables

    def slow(tables, _):
        time.sleep(0.1)
        return dropped.is_set()

    dropped = threading.Event()
    monkeypatch.setattr(_worker, "_IDLE_SECONDS", 0.05)
    monkeypatch.setattr(_worker, "_SWEEP_SECONDS", 0.01)
    with ThreadPoolExecutor(1) as pool:
        assert list(map_blocks(pool, slow, None, [0], prepare=prepare)) == [False]
        assert dropped.wait(30)


def test_a_restart_of_the_cluster_loses_and_repeats_nothing(dask_client):
    results = map_blocks(dask_client.get_executor(), operator.add, 100, range(60))
    first = list(itertools.islice(results, 5))
    dask_client.restart(timeout=120)
    assert [*first, *results] == list(range(100, 160))


class Cluster(Unserved):
    """A Dask executor whose futures stay pending, as they may after a restart."""

    def __init__(self):
        super().__init__(cancel=False)
        self._client = self
        self.status, self.generation = "running", 0

    def nthreads(self):
        return {}


def test_tasks_that_a_restart_left_pending_are_sent_again():
    cluster = Cluster()
    results = map_blocks(cluster, operator.add, 0, [1], deadline=time.monotonic() + 0.2)
    cluster.generation += 1
    assert (list(results), len(cluster.futures)) == ([], 2)


def test_a_cluster_without_workers_or_a_closed_client_is_reported(monkeypatch):
    monkeypatch.setattr(_executor, "_SILENT_SECONDS", 0)
    cluster = Cluster()
    with pytest.warns(bw.BoundwiseWarning, match="has no workers"):
        list(map_blocks(cluster, operator.add, 0, [1], deadline=time.monotonic() + 0.2))
    results = map_blocks(cluster, operator.add, 0, [1])
    cluster.status = "closed"
    with pytest.raises(bw.BoundwiseError, match="the Dask client is closed"):
        list(results)
