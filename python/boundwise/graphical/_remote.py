"""Carries the engine's jobs and tasks to an executor, and the replies back. All three are bytes."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from boundwise import _executor, _worker
from boundwise._native import cluster

# The replies with their tasks' numbers, how many tasks can run at once, and how many should be under way.
_News = tuple[list[tuple[int, bytes]], int, int]
Workers = tuple[Callable[..., _News], int, int]


def _prepare(job: bytes) -> cluster.Job:
    return cluster.Job(job)


def _answer(job: cluster.Job, task: bytes) -> bytes:
    return job.answer(task)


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
            self._shipments[number] = dispatcher.ship(_worker.Job(_answer, job, _prepare))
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
