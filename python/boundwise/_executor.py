"""Runs blocks of work on any `concurrent.futures.Executor`.

Results come back in the order of the tasks, each exactly once, however the workers finish or fail. So
if a task alone fixes its random stream, the outcome is that of running the tasks here, one by one.

The payload, which all tasks share, travels with the first task for each worker, and again only when a
worker answers that it lacks it. A worker prepares it once, and keeps it while tasks keep coming.
"""

import concurrent.futures as futures
import itertools
import os
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from boundwise import _worker
from boundwise._warnings import warn
from boundwise.errors import BoundwiseError, ModelError

Task = TypeVar("Task")
Summary = TypeVar("Summary")

_ATTEMPTS = 4
_POLL_SECONDS = 0.05
# For each worker: one task running and one queued, and how many may finish ahead of a slow one.
_RUNNING_PER_WORKER = 2
_AHEAD_PER_WORKER = 8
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
    summaries = _summaries(_Dispatcher(executor, _worker.Job(work, payload, prepare)), tasks, deadline)
    next(summaries)
    return summaries


def _summaries(
    dispatcher: "_Dispatcher", tasks: Iterable[object], deadline: float | None
) -> Generator[Any, None, None]:
    """Yields None once the first tasks are sent, and then the summaries."""
    waiting = (_Block(task) for task in tasks)
    blocks: deque[_Block] = deque()

    def send_more() -> None:
        running = sum(block.future is not None for block in blocks)
        for block in itertools.islice(waiting, dispatcher.room(running, len(blocks))):
            blocks.append(block)
            dispatcher.submit(block)

    try:
        send_more()
        yield None
        while deadline is None or time.monotonic() < deadline:
            for block in blocks:
                dispatcher.collect(block)
            send_more()
            if not blocks:
                return
            if blocks[0].future is None:
                yield dispatcher.result(blocks.popleft())
            else:
                running = [block.future for block in blocks if block.future is not None]
                futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED)
                dispatcher.notice_silence()
    finally:
        for block in blocks:
            if block.future is not None:
                block.future.cancel()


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


@dataclass
class _Block:
    """A task that is on its way (`future`), answered (`reply`), or left for this process (neither)."""

    task: object
    future: "futures.Future[_worker.Reply | None] | None" = None
    reply: _worker.Reply | None = None
    losses: int = 0
    # How often the cluster had been restarted when the task was sent.
    restarts: int = 0


def _was_lost(error: BaseException) -> bool:
    """Whether the executor failed, rather than the work."""
    lost = (futures.CancelledError, futures.BrokenExecutor, ConnectionError)
    return isinstance(error, lost) or type(error).__name__ in ("KilledWorker", "CommClosedError")


class _Dispatcher:
    """Sends the blocks of one job to the executor, and sends again those that come back unanswered."""

    def __init__(self, executor: futures.Executor, job: _worker.Job) -> None:
        self._executor = executor
        self._job = job
        self._shipped = None if isinstance(executor, futures.ThreadPoolExecutor) else _pickled(job)
        self._client = _dask_client(executor)
        self._last_answer = time.monotonic()
        self._run = uuid.uuid4().hex
        self._serial = 0
        self._expected_workers = worker_count(executor)
        self._seen_workers: set[tuple[str, int, int]] = set()
        self._broken = False

    def room(self, running: int, unread: int) -> int:
        workers = max(self._expected_workers, len(self._seen_workers))
        return max(0, min(_RUNNING_PER_WORKER * workers - running, _AHEAD_PER_WORKER * workers - unread))

    def submit(self, block: _Block, *, with_job: bool = False) -> None:
        block.future = None
        if self._broken:
            return
        self._serial += 1
        block.restarts = self._restarts()
        call = self._call(block.task, with_job or self._serial <= self._expected_workers)
        try:
            block.future = self._executor.submit(*call)
        except futures.BrokenExecutor:
            # A process pool that loses one worker is dead for good.
            self._broken = True
            warn("the executor broke; the rest runs in this process")
        except Exception as error:
            raise BoundwiseError(f"the executor does not accept work: {error}") from error

    def _call(self, task: object, with_job: bool) -> tuple[Any, ...]:
        if self._shipped is None:
            return _worker.run_block, self._run, lambda: self._job, task
        request = _worker.Request(
            self._run, self._serial, self._shipped if with_job else None, _pickled(task)
        )
        return pickle.loads, pickle.dumps(request)

    def _restarts(self) -> int:
        return int(getattr(self._client, "generation", 0))

    def collect(self, block: _Block) -> None:
        if block.future is None:
            return
        if block.future.done():
            self._read(block, block.future)
        elif block.restarts != self._restarts():
            # A restart of Dask can leave a future pending for ever.
            self._count_loss(block, BoundwiseError("the cluster was restarted"))
        else:
            return
        if block.reply is None:
            self.submit(block, with_job=True)
        else:
            block.future = None
            self._last_answer = time.monotonic()
            self._seen_workers.add(block.reply.worker)

    def _read(self, block: _Block, future: "futures.Future[_worker.Reply | None]") -> None:
        try:
            block.reply = future.result()
        except _worker.WorkError as error:
            raise error.args[0] from None
        except Exception as error:
            if self._shipped is not None and isinstance(error, ImportError | AttributeError):
                cause = f"a worker has no boundwise, or an older one than {_worker.build()}: {error}"
                raise BoundwiseError(f"{cause}; {_worker.ADVICE}") from error
            if not _was_lost(error):
                raise
            self._count_loss(block, error)

    def _count_loss(self, block: _Block, error: Exception) -> None:
        block.losses += 1
        if block.losses == _ATTEMPTS:
            raise BoundwiseError(f"the executor lost a block {_ATTEMPTS} times: {error!r}") from error

    def notice_silence(self) -> None:
        """Dask waits for workers for ever, and may be right to, but the user should know."""
        if self._client is None or time.monotonic() < self._last_answer + _SILENT_SECONDS:
            return
        if self._client.status != "connecting" and not _dask_threads(self._client):
            warn("the Dask scheduler has no workers; the work waits until one joins")
        self._last_answer = time.monotonic()

    def result(self, block: _Block) -> Any:
        return self._work_here(block.task) if block.reply is None else block.reply.summary

    @cached_property
    def _work_here(self) -> Callable[[Any], Any]:
        return self._job.prepared()
