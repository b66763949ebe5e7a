"""Runs a table of cases, here or in parts on an executor."""

import time
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boundwise import _interrupts, _progress
from boundwise._native import engine as _native
from boundwise._warnings import warn
from boundwise.graphical import _room
from boundwise.graphical._batch_result import Answers, Batch, from_engine
from boundwise.graphical._cases import Cases
from boundwise.graphical._model import Model

# Each worker gets about this many tasks, so that one slow part holds up little.
_TASKS_FOR_EACH_WORKER = 4
_MOST_TASK_BYTES = 1 << 25
# After the time limit, the tasks that are under way get so many seconds to send what they have.
_LATE_SECONDS = 1.0


class _Job(NamedTuple):
    """What all parts of a batch share."""

    model: Model
    queries: list[int]
    whole: tuple[list[int], list[list[float]], NDArray[np.int32], int]
    options: dict[str, Any]

    def blank(self, count: int) -> Answers:
        width = sum(map(self.model._cardinality, self.queries))
        estimate, lower, upper = (_room.zeros((count, width)) for _ in range(3))
        return estimate, lower, upper, _room.zeros((count, 3)), _room.zeros((count,), np.uint8)


def run(
    model: Model,
    plans: _native.NativePlans,
    cases: Cases,
    queries: list[int],
    options: dict[str, Any],
    executor: object,
) -> Batch:
    start, count = time.perf_counter(), len(cases.cells)
    probes = cases.cells[sorted({0, count // 2})[:count]]
    job = _Job(model, queries, (cases.columns, cases.likelihoods, probes, count), options)
    answers = job.blank(count)
    if executor is None:
        done = _native.Counter()
        with _progress.progress("cases", count, done.read):
            _native.batch(plans, queries, job.whole, (cases.cells, 0), options, answers, done)
    else:
        _on_executor(executor, job, plans, cases.cells, answers)
    _room.check_budget(model, options)
    result = from_engine(model, queries, answers, cases.index, options, time.perf_counter() - start)
    if left_out := np.count_nonzero(result.log_evidence_upper == np.inf):
        warn(f"{left_out:,} of {count:,} cases were not reached, so their bounds say nothing; see `stopped`")
    return result


def _rows_of(answers: Answers, rows: slice) -> Answers:
    estimate, lower, upper, log_evidence, stops = answers
    return estimate[rows], lower[rows], upper[rows], log_evidence[rows], stops[rows]


def _prepare(job: _Job) -> tuple[_Job, _native.NativePlans]:
    return job, _native.NativePlans(job.model._native, job.options["memory"])


def _answer(
    prepared: tuple[_Job, _native.NativePlans], task: tuple[NDArray[np.int32], int, float | None]
) -> Answers:
    (job, plans), (cells, first, seconds) = prepared, task
    answers = job.blank(len(cells))
    # An executor has a worker for each core already.
    options = job.options | {"threads": 1, "time": seconds}
    probes, cells = (np.require(each, np.int32, ["C", "A"]) for each in (job.whole[2], cells))
    whole = (job.whole[0], job.whole[1], probes, job.whole[3])
    _native.batch(plans, job.queries, whole, (cells, first), options, answers, _native.Counter())
    return answers


def _on_executor(
    executor: object, job: _Job, plans: _native.NativePlans, cells: NDArray[np.int32], answers: Answers
) -> None:
    from boundwise import _executor

    pool, count, seconds = _executor.checked(executor), len(cells), job.options["time"]
    assert pool is not None
    workers, row_bytes = _executor.worker_count(pool), 24 * answers[0].shape[1] + 32
    size = max(1, min(-(-count // (_TASKS_FOR_EACH_WORKER * workers)), _MOST_TASK_BYTES // row_bytes))
    turns = max(1, -(-count // (size * workers)))
    share = None if seconds is None else seconds / turns
    deadline = None if seconds is None else time.monotonic() + seconds + _LATE_SECONDS
    tasks = ((cells[first : first + size], first, share) for first in range(0, count, size))
    stopped = "time"
    with _progress.progress("cases", count) as bar:
        try:
            with closing(
                _executor.map_blocks(pool, _answer, job, tasks, prepare=_prepare, deadline=deadline)
            ) as parts:
                for part in parts:
                    room = _rows_of(answers, slice(bar.done, bar.done + len(part[0])))
                    for place in range(len(part)):
                        room[place][...] = part[place]
                    bar.advance(len(part[0]))
        except KeyboardInterrupt:
            _interrupts.absorb()
            stopped = "interrupt"
    if (first := bar.done) < count:
        # With no time, the engine gives each case the bounds that say nothing.
        rest, options = _rows_of(answers, slice(first, None)), job.options | {"time": 0.0}
        stops = rest[-1]
        stops[:] = 0
        _native.batch(plans, job.queries, job.whole, (cells[first:], first), options, rest, _native.Counter())
        stops[stops == 1 + _native.STOPS.index("time")] = 1 + _native.STOPS.index(stopped)
