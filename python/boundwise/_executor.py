"""Runs blocks of work on any `concurrent.futures.Executor`.

Results come back in the order of the tasks, each exactly once, however the workers finish or fail. So
if a task alone fixes its random stream, the outcome is that of running the tasks here, one by one.

A large payload, which all tasks share, travels with the first task for each worker, and again only when a
worker answers that it lacks it. A worker prepares it once, and keeps it until the job ends.
"""

import concurrent.futures as futures
import contextlib
import itertools
import math
import os
import pickle
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from boundwise import _worker
from boundwise._warnings import warn
from boundwise.errors import BoundwiseError, ModelError

Task = TypeVar("Task")
Summary = TypeVar("Summary")

_ATTEMPTS = 4
_POLL_SECONDS = 0.05
# For each worker: one task running and two queued. So many times as many may finish ahead of a slow one.
_RUNNING_PER_WORKER = 3
_AHEAD = 3
# Dask adds a worker for each 5 s of work that waits. So a cluster that can grow is sent this much for each
# worker that it has, in no more than so many tasks. Until one has answered, a task counts as Dask counts it.
_BACKLOG_SECONDS = 12.0
_MOST_PER_WORKER = 100
_USUAL_SECONDS = 0.5
# A client with only an address cannot tell if its cluster can grow, and supposes so in a run this long.
_LONG_RUN_SECONDS = 5.0
# Dask's workers are counted again after this long.
_COUNTING_SECONDS = 1.0
# A job of no more bytes than this travels with every task.
_SMALL_JOB = 4096
# The longest that the end of a run waits for Dask to pass the word to its workers.
_ENDING_SECONDS = 0.25
# After this long without an answer, a Dask scheduler is asked whether it has any workers.
_SILENT_SECONDS = 10.0


def checked(executor: object) -> futures.Executor | None:
    """The `executor` option. A Dask client stands for its executor."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if executor is None or isinstance(executor, futures.Executor):
        return executor
    raise ModelError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")


def _dask_client(executor: futures.Executor) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def worker_count(executor: futures.Executor) -> int:
    """How many tasks can run at once. `Executor` has no public way to ask, so this is only a hint."""
    if (client := _dask_client(executor)) is not None:
        return max(1, _dask_threads(client))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _dask_threads(client: Any) -> int:
    if client.status != "running":
        raise BoundwiseError(f"the Dask client is {client.status}, so it cannot run any work")
    try:
        return int(sum(client.nthreads().values()))
    except OSError as error:
        raise BoundwiseError(f"the Dask scheduler does not answer: {error}") from error


def map_blocks(
    executor: futures.Executor,
    work: Callable[[Any, Task], Summary],
    payload: object,
    tasks: Iterable[Task],
    *,
    prepare: Callable[[Any], object] | None = None,
    deadline: float | None = None,
) -> Generator[Summary, None, None]:
    """Yields `work(payload, task)` for each task, in order; with `prepare`, `work(prepare(payload), task)`.

    The first tasks are sent at once, so workers can prepare while the caller does. The rest of `tasks` is
    read lazily and may be endless. The results end early at `deadline`, a `time.monotonic()`.
    Closing the generator cancels what is still queued. `work` must not change the payload, and may be
    called on several threads at once. An exception that it raises is raised here.
    """
    summaries = _summaries(Dispatcher(executor), _worker.Job(work, payload, prepare), tasks, deadline)
    next(summaries)
    return summaries


def _summaries(
    dispatcher: "Dispatcher", job: _worker.Job, tasks: Iterable[object], deadline: float | None
) -> Generator[Any, None, None]:
    """Yields None once the first tasks are sent, and then the summaries."""
    waiting = iter(tasks)
    blocks: deque[Block] = deque()

    def send_more() -> None:
        running, room = sum(block.future is not None for block in blocks), dispatcher.room()
        for task in itertools.islice(waiting, max(0, min(room - running, _AHEAD * room - len(blocks)))):
            blocks.append(dispatcher.send(shipment, task))

    with contextlib.closing(dispatcher):
        shipment = dispatcher.ship(job)
        send_more()
        yield None
        while deadline is None or time.monotonic() < deadline:
            dispatcher.collect()
            send_more()
            if not blocks:
                return
            if blocks[0].future is None:
                yield blocks.popleft().result()
            else:
                running = [block.future for block in blocks if block.future is not None]
                futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED)


def _pickled(value: object) -> bytes:
    try:
        # Dask brings cloudpickle, which also carries lambdas and a notebook's functions.
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return bytes(dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ModelError(f"work for an executor must be picklable: {error}") from error


@dataclass(eq=False)
class Shipment:
    """A job as the workers get it. Threads of this process need no pickle."""

    key: _worker.Key
    job: _worker.Job
    pickled: bytes | None
    tasks: int = 0

    @cached_property
    def prepared_here(self) -> object:
        return self.job.prepared()


@dataclass(eq=False)
class Block:
    """A task that is on its way (`future`), answered (`reply`), or left for this process (neither)."""

    shipment: Shipment
    task: object
    future: "futures.Future[_worker.Reply | None] | None" = None
    reply: _worker.Reply | None = None
    losses: int = 0
    # How often the cluster had been restarted when the task was sent.
    restarts: int = 0
    # What Dask knows it by.
    name: str | None = None

    def result(self) -> Any:
        if self.reply is None:
            return self.shipment.job.work(self.shipment.prepared_here, self.task)
        return self.reply.summary


def _was_lost(error: BaseException) -> bool:
    """Whether the executor failed, rather than the work."""
    lost = (futures.CancelledError, futures.BrokenExecutor, ConnectionError)
    return isinstance(error, lost) or type(error).__name__ in ("KilledWorker", "CommClosedError")


def _new_marker() -> str | None:
    try:
        descriptor, path = tempfile.mkstemp(prefix="boundwise-job-")
    except OSError:
        return None
    os.close(descriptor)
    return path


async def _cancel(client: Any, names: list[str]) -> None:
    """Dask logs a traceback if a result is cancelled on its way. In its own loop, none sets out meanwhile."""
    from distributed import Future

    tasks = (Future(name, client) for name in names)
    await client.cancel([task for task in tasks if task.status == "pending"], asynchronous=True)


def _tell_workers(client: Any, keys: list[_worker.Key]) -> None:
    # A worker that does not hear of it drops the jobs once they are idle.
    with contextlib.suppress(Exception):
        client.run(pickle.loads, pickle.dumps(_worker.Ending(keys)), on_error="ignore")


class Dispatcher:
    """Sends the tasks of one run to the executor, and sends again those that come back unanswered."""

    def __init__(self, executor: futures.Executor) -> None:
        self._executor = executor
        self._client = _dask_client(executor)
        self._start = self._last_answer = self._last_count = time.monotonic()
        self._run = uuid.uuid4().hex
        self._serials = itertools.count()
        self._expected_workers = worker_count(executor)
        self._seen_workers: set[tuple[str, int, int]] = set()
        self._task_seconds = _USUAL_SECONDS
        self._shipments: list[Shipment] = []
        self._running: dict[Block, None] = {}
        self._telling: threading.Thread | None = None
        self.is_broken = False

    def workers(self) -> int:
        if self._client is None:
            return max(self._expected_workers, len(self._seen_workers))
        return self._expected_workers

    def room(self) -> int:
        """How many tasks should be on their way."""
        backlog = math.ceil(_BACKLOG_SECONDS / max(self._task_seconds, 1e-3)) if self._may_grow() else 0
        return self.workers() * min(max(_RUNNING_PER_WORKER, backlog), _MOST_PER_WORKER)

    def _may_grow(self) -> bool:
        cluster = getattr(self._client, "cluster", None)
        if cluster is None:
            return self._client is not None and time.monotonic() > self._start + _LONG_RUN_SECONDS
        return getattr(cluster, "_adaptive", None) is not None

    def ship(self, job: _worker.Job) -> Shipment:
        self._shipments.append(shipment := Shipment((self._run, next(self._serials)), job, None))
        if job.prepare is not None and isinstance(self._executor, futures.ProcessPoolExecutor):
            shipment.job = replace(job, marker=_new_marker())
        if not isinstance(self._executor, futures.ThreadPoolExecutor):
            shipment.pickled = _pickled(shipment.job)
        return shipment

    def send(self, shipment: Shipment, task: object) -> Block:
        shipment.tasks += 1
        is_small = len(shipment.pickled or b"") <= _SMALL_JOB
        self._submit(block := Block(shipment, task), with_job=is_small or shipment.tasks <= self.workers())
        return block

    def _submit(self, block: Block, *, with_job: bool) -> None:
        block.future, block.restarts = None, self._restarts()
        if self.is_broken:
            return
        call, naming = self._call(block, with_job), {}
        if type(self._executor).__name__ == "ClientExecutor":
            naming["key"] = block.name = f"boundwise-{uuid.uuid4().hex}"
        try:
            block.future = self._executor.submit(*call, **naming)
        except futures.BrokenExecutor:
            # A process pool that loses one worker is dead for good.
            self.is_broken = True
            warn("the executor broke; the rest runs in this process")
        except Exception as error:
            raise BoundwiseError(f"the executor does not accept work: {error}") from error
        else:
            self._running[block] = None

    def _call(self, block: Block, with_job: bool) -> tuple[Any, ...]:
        key, job, pickled = block.shipment.key, block.shipment.job, block.shipment.pickled
        if pickled is None:
            return _worker.run_block, key, lambda: job, block.task
        request = _worker.Request(
            key, next(self._serials), pickled if with_job else None, _pickled(block.task)
        )
        return pickle.loads, pickle.dumps(request)

    def _restarts(self) -> int:
        return int(getattr(self._client, "generation", 0))

    def collect(self) -> list[Block]:
        """The blocks that have been answered since the last call. It does not wait for any."""
        answered, restarts = [], self._restarts()
        for block in list(self._running):
            assert block.future is not None
            if block.future.done():
                self._read(block, block.future)
            elif block.restarts != restarts:
                # A restart of Dask can leave a future pending for ever.
                self._count_loss(block, BoundwiseError("the cluster was restarted"))
            else:
                continue
            del self._running[block]
            if block.reply is None:
                self._submit(block, with_job=True)
                continue
            block.future, self._last_answer = None, time.monotonic()
            self._seen_workers.add(block.reply.worker)
            self._task_seconds += (block.reply.seconds - self._task_seconds) / 2
            answered.append(block)
        self._count_workers()
        return answered

    def withdraw(self, blocks: list[Block]) -> None:
        blocks = [block for block in blocks if block in self._running]
        # The last first, so that none starts in the place of an earlier one.
        for block in reversed(blocks):
            del self._running[block]
            if block.future is not None and block.name is None:
                block.future.cancel()
        # Cancelling a future of Dask waits for its scheduler, so all go in one message.
        if (names := [block.name for block in blocks if block.name]) and self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.sync(_cancel, self._client, names)

    def end(self, shipments: list[Shipment]) -> None:
        """Has the workers stop the tasks of these jobs, and free what they have prepared."""
        self._shipments = [other for other in self._shipments if other not in shipments]
        for marker in filter(None, (shipment.job.marker for shipment in shipments)):
            Path(marker).unlink(missing_ok=True)
        keys = [shipment.key for shipment in shipments if shipment.tasks and shipment.job.prepare is not None]
        _worker.end(keys)
        if keys and self._client is not None:
            self._telling = threading.Thread(target=_tell_workers, args=(self._client, keys), daemon=True)
            self._telling.start()

    def close(self) -> None:
        try:
            self.withdraw(list(self._running))
        finally:
            self.end(self._shipments)
        if self._telling is not None:
            self._telling.join(_ENDING_SECONDS)

    def _read(self, block: Block, future: "futures.Future[_worker.Reply | None]") -> None:
        try:
            block.reply = future.result()
        except _worker.WorkError as error:
            raise error.args[0] from None
        except Exception as error:
            if block.shipment.pickled is not None and isinstance(error, ImportError | AttributeError):
                cause = f"a worker has no boundwise, or an older one than {_worker.build()}: {error}"
                raise BoundwiseError(f"{cause}; {_worker.ADVICE}") from error
            if not _was_lost(error):
                raise
            self._count_loss(block, error)

    def _count_loss(self, block: Block, error: Exception) -> None:
        block.losses += 1
        if block.losses == _ATTEMPTS:
            raise BoundwiseError(f"the executor lost a block {_ATTEMPTS} times: {error!r}") from error

    def _count_workers(self) -> None:
        """Dask waits for workers for ever, and may be right to, but the user should know."""
        now = time.monotonic()
        is_silent = bool(self._running) and now >= self._last_answer + _SILENT_SECONDS
        is_due = is_silent or now >= self._last_count + _COUNTING_SECONDS
        if self._client is None or not is_due or self._client.status == "connecting":
            return
        threads = _dask_threads(self._client)
        self._expected_workers, self._last_count = max(1, threads), now
        if is_silent:
            self._last_answer = now
            if not threads:
                warn("the Dask scheduler has no workers; its tasks wait until one joins")
