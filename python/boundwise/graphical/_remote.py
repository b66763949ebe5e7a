"""Carries the engine's jobs and tasks to an executor, and the replies back. All three are bytes."""

import os
import platform
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from boundwise import _executor, _worker
from boundwise._native import cluster

# Work that only may help must not take its cores from the caller, whose own solvers are the better bet.
_NICENESS = 10

# The replies with their tasks' numbers, how many tasks can run at once, and how many should be under way.
_News = tuple[list[tuple[int, bytes]], int, int]
Workers = tuple[Callable[..., _News], int, int]


class _Job:
    """A job on a worker."""

    def __init__(self, payload: tuple[bytes, str]) -> None:
        job, callers_machine = payload
        self._native = cluster.Job(job)
        # Only on Linux does each thread have a priority of its own, which the threads that it starts inherit.
        is_beside_caller = sys.platform == "linux" and platform.node() == callers_machine
        self._gives_way = is_beside_caller and self._native.is_optional()

    def answer(self, task: bytes) -> bytes:
        if not self._gives_way:
            return self._native.answer(task)
        # A priority cannot be raised again, so the thread that lowers it must end with the task.
        with ThreadPoolExecutor(1, initializer=_give_way) as thread:
            return thread.submit(self._native.answer, task).result()

    def call_off(self) -> None:
        self._native.call_off()


def _give_way() -> None:
    with suppress(OSError):
        os.nice(_NICENESS)


class _Courier:
    def __init__(self, dispatcher: _executor.Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._shipments: dict[int, _executor.Shipment] = {}
        self._blocks: dict[int, _executor.Block] = {}
        self._numbers: dict[_executor.Block, int] = {}

    def exchange(
        self,
        jobs: list[tuple[int, bytes]],
        tasks: list[tuple[int, int, bytes]],
        withdrawn_tasks: list[int],
        ended_jobs: list[int],
    ) -> _News:
        dispatcher = self._dispatcher
        withdrawn = [self._blocks.pop(number) for number in withdrawn_tasks if number in self._blocks]
        for block in withdrawn:
            del self._numbers[block]
        dispatcher.withdraw(withdrawn)
        for number, job in jobs:
            self._shipments[number] = dispatcher.ship(_worker.Job(_Job.answer, (job, platform.node()), _Job))
        if ended_jobs:
            dispatcher.end([self._shipments.pop(number) for number in ended_jobs])
        for number, of_job, task in tasks:
            self._blocks[number] = block = dispatcher.send(self._shipments[of_job], task)
            self._numbers[block] = number
        replies = [(self._numbers.pop(block), block.result()) for block in dispatcher.collect()]
        for number, _ in replies:
            del self._blocks[number]
        return (replies, 0, 0) if dispatcher.is_broken else (replies, dispatcher.workers(), dispatcher.room())


@contextmanager
def workers_of(executor: object) -> Iterator[Workers]:
    """What the engine takes for the `executor` option. Leaving this calls off what the workers still have."""
    pool = _executor.checked(executor)
    assert pool is not None
    with closing(_executor.Dispatcher(pool)) as dispatcher:
        yield _Courier(dispatcher).exchange, dispatcher.workers(), dispatcher.room()
