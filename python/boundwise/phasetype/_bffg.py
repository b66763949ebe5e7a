"""Backward filtering forward guiding over all loci, here or on an executor.

Every locus has a number, which picks its random streams. Loci are cut into runs by their counts and
`paths` alone, and the runs' sums are added in order. So the bits of the result do not depend on how runs
are batched, and memory does not grow with the number of loci or paths.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from boundwise import _executor, _options
from boundwise._native.phasetype import NativeChain
from boundwise._progress import progress
from boundwise.errors import EvidenceError, LimitError
from boundwise.phasetype._arrays import Floats, Indices, Integers
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._study import Estimate, Sampling
from boundwise.phasetype._table import Pieces, Table

MOST_PATHS_PER_LOCUS = 10**9
MOST_PATHS = 10**11
_PATHS_PER_RUN = 2**13
_RUNS_PER_BATCH = 2**13
_MOST_RUNS_PER_TASK = 2**8
_TASKS_PER_WORKER = 4
_LOW_ESS_FRACTION = 0.1
# The logarithm of an unbiased estimate is low by half its variance. From this standard error on, that
# outweighs the error itself, and the estimate is far too noisy for a pseudo-marginal chain anyway.
_POOLED_ERROR = 3.0


def checked_paths(paths: object) -> int:
    count = _options.count("paths", paths, most=10**100)
    if count > MOST_PATHS_PER_LOCUS:
        raise LimitError(
            f"{count:,} paths for each locus are more than the limit of {MOST_PATHS_PER_LOCUS:,}"
        )
    return count


def check_total(paths: float) -> None:
    if paths > MOST_PATHS:
        raise LimitError(f"{paths:.3g} paths in all are more than the limit of {MOST_PATHS:.0e}")


class Loci(Protocol):
    """Entries with their counts, and for each its question: the place of its vertex among the ends."""

    structure: Structure
    counts: Floats
    questions: Integers
    weights: Floats
    ends: Indices

    @property
    def chain(self) -> NativeChain: ...

    def total(self, logs: Floats) -> float: ...


@dataclass(frozen=True)
class _Job:
    structure: Structure
    target: Pieces
    proposal: Pieces | None
    # For one locus, and for all.
    paths: tuple[int, int]
    seed: int
    threads: int | None


def _summarize(job: _Job, batch: tuple[Integers, Integers]) -> tuple[Integers, Floats]:
    entries, runs = batch
    return entries, job.structure.native.summarize(
        job.target, job.proposal, runs, job.paths, job.seed, job.threads
    )


class _Runs:
    """The runs of loci, with equal observations next to each other."""

    def __init__(self, data: Loci, loci: Integers, paths: int) -> None:
        self._data = data
        self._order = np.argsort(data.questions, kind="stable")
        self._loci = loci[self._order]
        self._length = max(1, _PATHS_PER_RUN // paths)
        self._first_loci = np.cumsum(self._loci) - self._loci
        self._first_runs = np.append(0, np.cumsum(-(-self._loci // self._length)))
        self.count = int(self._first_runs[-1])

    def batches(self, size: int) -> Iterator[tuple[Integers, Integers]]:
        """The entry of each run, and rows of its end, first locus and number of loci."""
        for first in range(0, self.count, size):
            runs = np.arange(first, min(first + size, self.count))
            places = np.searchsorted(self._first_runs, runs, side="right") - 1
            skipped = (runs - self._first_runs[places]) * self._length
            entries = self._order[places]
            ends = self._data.ends[self._data.questions[entries]]
            lengths = np.minimum(self._length, self._loci[places] - skipped)
            yield (
                entries,
                np.column_stack([ends, self._first_loci[places] + skipped, lengths]).astype(np.int64),
            )


def estimate(data: Loci, table: Table, how: Sampling) -> Estimate:
    """The product of the loci's own estimates, which is unbiased.

    With `may_pool`, if that is very noisy, loci with the same observation share one mean over all their
    paths, which removes most of the bias of the logarithm.
    """
    paths, seed, proposal, threads, executor, may_pool = how
    if (data.counts % 1).any():
        raise EvidenceError(
            'for "bffg" the counts must be whole numbers, since each locus gets its own paths'
        )
    check_total(wanted := np.maximum(data.counts, 1).sum() * paths)
    # An entry that was seen zero times still gets its probability.
    loci = np.maximum(data.counts, 1).astype(np.int64)
    target = next(iter(table)) if table.is_complete else table.for_chain(data.chain)
    if proposal is not None:
        data.structure.check_support(proposal[1][0, :, 0], target[1])
    runs = _Runs(data, loci, paths)
    if executor is None:
        job = _Job(data.structure, target, proposal, (paths, int(wanted)), seed, threads)
        summaries = (_summarize(job, batch) for batch in runs.batches(_RUNS_PER_BATCH))
    else:
        job = _Job(data.structure, target, proposal, (paths, int(wanted)), seed, threads or 1)
        share = runs.count // (_TASKS_PER_WORKER * _executor.worker_count(executor))
        summaries = _executor.map_blocks(
            executor, _summarize, job, runs.batches(min(share + 1, _MOST_RUNS_PER_TASK))
        )

    directions = target[1].shape[1] // data.structure.width - 1
    sums = np.zeros((len(loci), 6 + directions))
    log_moments = np.full((len(data.ends), 2), -math.inf)
    with closing(summaries), progress("weighing paths", runs.count) as bar:
        for entries, rows in summaries:
            np.add.at(sums, entries, rows)
            np.logaddexp.at(log_moments, data.questions[entries], rows[:, 2:4])
            bar.advance(len(rows))
    log_sums, ess, _, _, reachable, heavy_tailed = sums.T[:6]
    shared_paths = np.bincount(data.questions, loci).astype(np.float64) * paths
    variances = _relative_variances(log_moments, shared_paths)
    seen, counted = data.weights > 0, data.counts > 0
    logs, total = log_sums / loci, float(log_sums[counted].sum())
    spreads = np.log1p(variances[seen] / paths)
    error, bias = math.sqrt(data.weights[seen] @ spreads), float(data.weights[seen] @ spreads) / 2
    if may_pool and _POOLED_ERROR < error < math.inf:
        pooled = log_moments[:, 0] - np.log(shared_paths)
        logs, total = pooled[data.questions], data.total(pooled)
        spreads = np.log1p(variances / shared_paths)[seen]
        error, bias = math.sqrt(data.weights[seen] ** 2 @ spreads), float(data.weights[seen] @ spreads) / 2
    if (counted & (reachable == 0)).any():
        error = bias = 0.0
    elif total == -math.inf:
        error = math.inf
    reached = variances[np.unique(data.questions[reachable > 0])]
    doubts = doubts_about(error, bias, 1 / (1 + reached), heavy_tailed.any(), proposal is not None)
    return Estimate(total, error, logs, ess / loci, sums[:, 6:].T / loci, doubts)


def _relative_variances(log_moments: Floats, paths: Floats) -> Floats:
    """Var(w) / E(w)² for each observation, from the paths of all its loci; infinite if they cannot tell."""
    known = (log_moments[:, 0] > -math.inf) & (paths > 1)
    log_sum, log_square = log_moments[known].T
    count = paths[known]
    variances = np.full(len(paths), math.inf)
    variances[known] = np.maximum(np.expm1(np.log(count) + log_square - 2 * log_sum), 0) * count / (count - 1)
    return variances


def doubts_about(
    error: float, bias: float, fractions: Floats, heavy_tailed: object, fixed: bool
) -> list[str]:
    """`fractions` has each observation's ESS over its paths, and `fixed` says that a proposal was given."""
    doubts = []
    if heavy_tailed:
        doubts.append(
            "the weights have a heavy tail, with infinite variance: a target exit rate stays at or under "
            "half the proposal's"
        )
    if error == math.inf:
        doubts.append(
            "some loci have too few paths with any weight (an ESS near zero) to give a standard error"
        )
    elif (low := fractions < _LOW_ESS_FRACTION).any():
        doubts.append(
            f"the ESS is under {_LOW_ESS_FRACTION:.0%} of the paths for {low.sum()} of {len(low)} "
            f"observations (at worst {fractions.min():.1%}), so the standard error may be too small"
        )
    if error < bias:
        doubts.append(f"the log-likelihood is too low by about {bias:.3g}, more than its standard error")
    if doubts:
        doubts.append("use more paths, or " + ("leave the proposal out" if fixed else 'method="exact"'))
    return doubts
