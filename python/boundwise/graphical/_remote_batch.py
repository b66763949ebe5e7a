"""Has workers answer the cases of a batch from the last one back, while this process goes on from the first.

This process runs the whole batch as it would alone, and only skips the cases that have come back. So it
never waits for a worker. A case gets the same bits wherever it is answered, unless there is a time limit.
"""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boundwise._native import engine as _native
from boundwise.graphical import _room
from boundwise.graphical._batch_result import Answers
from boundwise.graphical._model import Model

if TYPE_CHECKING:
    from concurrent.futures import Executor

# A batch that ends this soon sends nothing.
_HEAD_START_SECONDS = 0.25
_POLL_SECONDS = 0.005
# A task should take this long, and longer with more than so many workers. Tasks grow by at most this factor.
_TASK_SECONDS = 0.25
_FEW_WORKERS = 4
_GROWTH = 4
_MOST_TASK_BYTES = 1 << 25
# Under a time limit a task may take at least this long, so that the worker can make its plans.
_PLANNING_SECONDS = 1.0
# What receiving a byte costs this process. Cases that are cheaper to answer than to receive stay here.
_BYTE_SECONDS = 5e-9

_Cells = NDArray[np.int32]


class Job(NamedTuple):
    """What all parts of a batch share."""

    model: Model
    queries: list[int]
    whole: tuple[list[int], list[list[float]], _Cells, int]
    options: dict[str, Any]

    def blank(self, count: int) -> Answers:
        width = sum(map(self.model._cardinality, self.queries))
        estimate, lower, upper = (_room.zeros((count, width)) for _ in range(3))
        return estimate, lower, upper, _room.zeros((count, 3)), _room.zeros((count,), np.uint8)


class _Worker:
    """A job on a worker, with the plans that its tasks share."""

    def __init__(self, job: Job) -> None:
        self._job, self._plans = job, _native.NativePlans(job.model._native, job.options["memory"])
        self._counter = _native.Counter()

    def answer(self, task: tuple[_Cells, int, float | None]) -> Answers:
        job, (cells, first, seconds) = self._job, task
        answers = job.blank(len(cells))
        # An executor has a worker for each core already.
        options = job.options | {"threads": 1, "time": seconds}
        probes, cells = (np.require(each, np.int32, ["C", "A"]) for each in (job.whole[2], cells))
        whole = (job.whole[0], job.whole[1], probes, job.whole[3])
        _native.batch(self._plans, job.queries, whole, (cells, first), options, answers, self._counter)
        return answers

    def call_off(self) -> None:
        self._counter.end_at(0)


class _Helper(threading.Thread):
    def __init__(
        self, executor: "Executor", job: Job, cells: _Cells, row_bytes: int, done: _native.Counter
    ) -> None:
        super().__init__(name="boundwise batch", daemon=True)
        self._executor, self._job, self._cells, self._row_bytes, self._done = (
            executor,
            job,
            cells,
            row_bytes,
            done,
        )
        self._start = time.monotonic()
        # The cases from `_sent` on have been handed out, and those from `end` on are in `parts`.
        self._sent = self.end = len(cells)
        self.parts: list[tuple[int, Answers]] = []
        self.has_ended = threading.Event()
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            if not self.has_ended.wait(_HEAD_START_SECONDS):
                self._help()
        except Exception as error:
            self.error = error
            self._done.end_at(0)

    def _help(self) -> None:
        from boundwise import _executor, _worker

        with closing(_executor.Dispatcher(self._executor)) as dispatcher:
            shipment = dispatcher.ship(_worker.Job(_Worker.answer, self._job, _Worker))
            blocks: deque[_executor.Block] = deque()
            size = 1.0
            while not (self.has_ended.wait(_POLL_SECONDS) or dispatcher.is_broken):
                dispatcher.collect()
                seconds = _TASK_SECONDS * max(1, dispatcher.workers() / _FEW_WORKERS)
                while blocks and (reply := blocks[0].reply) is not None:
                    blocks.popleft()
                    if not self._take(reply.summary):
                        return
                    size = len(reply.summary[0]) * min(_GROWTH, seconds / max(reply.seconds, 1e-6))
                while (
                    self._sent > self._done.read()
                    and len(blocks) < dispatcher.room()
                    and self._is_worth_sending()
                ):
                    blocks.append(dispatcher.send(shipment, self._task(size, dispatcher.workers())))

    def _is_worth_sending(self) -> bool:
        threads = self._job.options["threads"] or os.cpu_count() or 1
        return (
            time.monotonic() - self._start
        ) * threads > self._done.read() * self._row_bytes * _BYTE_SECONDS

    def _task(self, size: float, workers: int) -> tuple[_Cells, int, float | None]:
        unsent, seconds = max(1, self._sent - self._done.read()), self._job.options["time"]
        size = min(size, unsent / (2 * workers + 2))
        if seconds is not None:
            left = max(1e-3, self._start + seconds - time.monotonic())
            each = left * (workers + 1) / max(1, self.end - self._done.read())
            seconds = min(left / 4, max(_PLANNING_SECONDS, size * each))
            size = max(size, seconds / each)
        last, size = self._sent, min(size, _MOST_TASK_BYTES / self._row_bytes, unsent)
        self._sent -= max(1, math.floor(size))
        return self._cells[self._sent : last], self._sent, seconds

    def _take(self, part: Answers) -> bool:
        """Refuses a part whose time left a case without bounds, since this process may still reach it."""
        if np.any(part[3] == np.inf):
            return False
        self.end -= len(part[0])
        self.parts.append((self.end, part))
        self._done.end_at(self.end)
        return True


@contextmanager
def helped(
    executor: object, job: Job, cells: _Cells, answers: Answers, done: _native.Counter
) -> Iterator[Callable[[], int]]:
    """Gives a count of the cases that are done. Leaving this puts the workers' rows into `answers`."""
    if executor is None:
        yield done.read
        return
    from boundwise import _executor

    pool = _executor.checked(executor)
    assert pool is not None
    helper = _Helper(pool, job, cells, 24 * answers[0].shape[1] + 32, done)
    helper.start()
    try:
        yield lambda: min(len(cells), done.read() + len(cells) - helper.end)
    finally:
        helper.has_ended.set()
        helper.join()
    if helper.error is not None:
        raise helper.error
    while helper.parts:
        first, part = helper.parts.pop()
        for place in range(len(part)):
            answers[place][first : first + len(part[0])] = part[place]
