"""Runs a table of cases, with the help of an executor if there is one."""

import time
from typing import Any

import numpy as np

from boundwise import _progress
from boundwise._native import engine as _native
from boundwise._warnings import warn
from boundwise.graphical import _remote_batch, _room
from boundwise.graphical._batch_result import Batch, from_engine
from boundwise.graphical._cases import Cases
from boundwise.graphical._model import Model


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
    whole, done = (cases.columns, cases.likelihoods, probes, count), _native.Counter()
    job = _remote_batch.Job(model, queries, whole, options)
    answers = job.blank(count)
    with (
        _remote_batch.helped(executor, job, cases.cells, answers, done) as read,
        _progress.progress("cases", count, read),
    ):
        _native.batch(plans, queries, whole, (cases.cells, 0), options, answers, done)
    _room.check_budget(model, options)
    result = from_engine(model, queries, answers, cases.index, options, time.perf_counter() - start)
    if left_out := np.count_nonzero(result.log_evidence_upper == np.inf):
        warn(f"{left_out:,} of {count:,} cases were not reached, so their bounds say nothing; see `stopped`")
    return result
