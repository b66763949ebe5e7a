"""A panel checked against a graph, and its likelihood under a table of theta.

Where a subject's first visit sees a set, P(later visits | first) is P(all visits) / P(first), with both
started from the graph's start at time zero. The denominators are a panel of their own.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundwise import _executor
from boundwise._native.phasetype import NativePanel
from boundwise._progress import progress
from boundwise._text import listed, quoted
from boundwise.errors import EvidenceError
from boundwise.phasetype import _bffg, _comparison
from boundwise.phasetype._arrays import Floats
from boundwise.phasetype._comparison import Comparison
from boundwise.phasetype._exact import MOST_WORK
from boundwise.phasetype._panel import Panel
from boundwise.phasetype._structure import Structure
from boundwise.phasetype._study import Estimate, Evaluation, Sampling, Study
from boundwise.phasetype._table import Pieces, Table
from boundwise.phasetype._visits import Layout, Seen, refuse_forbidden

_TASKS_PER_WORKER = 4
_MOST_CURVES = 10


@dataclass(frozen=True)
class _Job:
    structure: Structure
    layout: Layout
    target: Pieces
    how: Sampling

    @cached_property
    def native(self) -> NativePanel:
        return self.layout.on(self.structure.native)


def _weigh(job: _Job, subjects: tuple[int, int]) -> Floats:
    return job.native.weigh(
        job.target, job.how.proposal, subjects, job.how.paths, job.how.seed, job.how.threads
    )


class PanelStudy(Study):
    """An entry is a subject."""

    can_be_sampled = True

    def __init__(self, structure: Structure, panel: Panel) -> None:
        self.structure, self._visits = structure, (visits := panel._visits)
        self.counts, self.until = np.ones(len(visits.subjects)), float(visits.times.max())
        exact = panel._exact
        if exact in structure.ends and not all(vertex in structure.ends for vertex in exact):
            exact = (exact,)
        if wrong := [vertex for vertex in exact if vertex not in structure.ends]:
            raise EvidenceError(
                f"exact has {quoted(wrong[0])}, which is no absorbing vertex; those are "
                f"{listed(list(structure.ends)) or 'none'}"
            )
        self._sets = [
            Seen(sorted(structure.numbers[vertex] for vertex in allowed), allowed[0] in exact)
            for allowed in visits.states(structure.numbers, exact, "vertex")
        ]
        firsts, starts = visits.offsets[:-1].astype(np.int64), np.flatnonzero(structure.start)
        is_set = np.array([len(each.members) > 1 for each in self._sets])
        self._unsure = np.flatnonzero(is_set[visits.codes[firsts]] & (np.diff(visits.offsets) > 1))
        firsts, count = firsts[self._unsure], len(self._unsure)
        sets = [*self._sets, Seen(starts.tolist(), False, structure.start[starts].tolist())]
        offsets = visits.offsets + np.searchsorted(self._unsure, np.arange(len(visits.offsets))).astype(
            np.uint32
        )
        times, seen = np.insert(visits.times, firsts, 0.0), np.insert(visits.codes, firsts, len(self._sets))
        self._layout = Layout(offsets, times, seen, sets)
        self._native = self._layout.on(structure.native)
        self._entries = None
        if count:
            pairs = (offsets[self._unsure, None] + np.arange(2)).ravel()
            entries = Layout(2 * np.arange(count + 1, dtype=np.uint32), times[pairs], seen[pairs], sets)
            self._entries = entries.on(structure.native)

    def describe(self) -> str:
        return self._visits.describe()

    def name(self, entry: int) -> str:
        return f"subject {quoted(self._visits.subjects[entry])}"

    def exact(self, table: Table, budget: int) -> Floats:
        pieces = table.whole()
        return self._conditioned(self._native.solve(pieces, 0, budget, None)[0], pieces)

    def _conditioned(self, logs: Floats, pieces: Pieces) -> Floats:
        """The subjects' log-probabilities given their first visits. What no theta allows is an error."""
        visits = self._visits
        if self._entries is not None:
            entries = self._entries.solve(pieces, 0, MOST_WORK, None)[0]
            message = "a first visit's set is weighed by the graph's start, which cannot lead to it by then"
            visits.refuse(entries == -math.inf, lambda _: message, visits.offsets[self._unsure])
            logs[self._unsure] -= entries
        if len(impossible := np.flatnonzero(logs == -math.inf)):
            edges = zip(self.structure.sources.tolist(), self.structure.targets.tolist(), strict=True)
            refuse_forbidden(
                visits, impossible.tolist(), lambda visit: self._sets[visits.codes[visit]], edges
            )
        return logs

    def evaluate(self, table: Table, watch: Callable[[], None] | None = None) -> Evaluation:
        pieces = table.whole()
        order = 2 * (pieces[1].shape[1] > self.structure.width)
        logs, gradient, information = self._native.solve(pieces, order, MOST_WORK, watch)
        total = float(logs.sum())
        if self._entries is not None:
            logs, slopes, _ = self._entries.solve(pieces, min(order, 1), MOST_WORK, watch)
            total, gradient = total - float(logs.sum()), gradient - slopes
        return Evaluation.of(total, gradient, information)

    def sample(self, table: Table, how: Sampling) -> Estimate:
        target, subjects = table.whole(), len(self.counts)
        _bffg.check_total(len(self._visits.later) * how.paths)
        if how.proposal is not None:
            self.structure.check_support(how.proposal[1][0, :, 0], target[1])
        if how.executor is None:
            with progress("weighing paths"):
                rows = self._native.weigh(
                    target, how.proposal, (0, subjects), how.paths, how.seed, how.threads
                )
        else:
            job = _Job(
                self.structure, self._layout, target, how._replace(executor=None, threads=how.threads or 1)
            )
            size = 1 + subjects // (_TASKS_PER_WORKER * _executor.worker_count(how.executor))
            tasks = ((first, first + size) for first in range(0, subjects, size))
            with closing(_executor.map_blocks(how.executor, _weigh, job, tasks)) as blocks:
                rows = np.vstack(list(blocks))
        logs, variances, ess, scores = rows[:, 0].copy(), rows[:, 1], rows[:, 2].copy(), rows[:, 3:].T
        logs = self._conditioned(logs, target)
        if self._entries is not None and len(scores):
            scores[:, self._unsure] -= self._entries.solve(target, 1, MOST_WORK, None)[1][:, None] / len(
                self._unsure
            )
        impossible = (logs == -math.inf) & (variances == 0)
        variance = 0.0 if impossible.any() else float(variances.sum())
        error, fixed = math.sqrt(variance), how.proposal is not None
        doubts = _bffg.doubts_about(error, variance / 2, ess[~impossible] / how.paths, False, fixed)
        return Estimate(float(logs.sum()), error, logs, ess, scores, doubts)

    def sampling_work(self, paths: int) -> float:
        # The guide's backward filter is itself an exact solve.
        return math.inf

    def compare(self, table: Table, how: Sampling | None) -> Comparison:
        visits, (curves, curve_of) = self._visits, self._curves()
        kept = np.flatnonzero(curve_of[visits.codes] >= 0)
        grid = np.linspace(visits.times[kept].min(), self.until, _comparison.TIMES)
        owners, times, codes = visits.owners[kept], visits.times[kept], visits.codes[kept]
        # Further curves are lumped into one, which is not drawn.
        states, shown = np.minimum(curve_of[codes], _MOST_CURVES), curves[:_MOST_CURVES]
        observed = _comparison.observed_shares(grid, owners, times, states, _MOST_CURVES + 1)[:, : len(shown)]
        entries = np.unique(owners, return_index=True)[1]
        entries = entries[np.argsort(times[entries], kind="stable")]
        joined = times[entries], codes[entries].astype(np.uint32)
        counts = self._native.occupancy(table.whole(), joined, grid, np.array(shown, np.uint32), MOST_WORK)
        expected = counts / np.searchsorted(joined[0], grid, side="right")[:, None]
        labels = [_label(self.structure.names[each] for each in self._sets[code].members) for code in shown]
        return Comparison("shares", grid, observed, expected, labels, "time")

    def _curves(self) -> tuple[list[int], np.typing.NDArray[np.int64]]:
        """Disjoint sets that visits see, commonest first, and for each set the one that holds it, or -1."""
        visits, members = self._visits, [set(each.members) for each in self._sets]
        seen = np.bincount(visits.codes[visits.later], minlength=len(members))
        curves: list[int] = []
        holder: dict[int, int] = {}
        for code in np.argsort(-seen, kind="stable").tolist():
            if not members[code] & holder.keys():
                holder |= dict.fromkeys(members[code], len(curves))
                curves.append(code)
        holders = [{holder.get(vertex, -1) for vertex in each} for each in members]
        return curves, np.array([each.pop() if len(each) == 1 else -1 for each in holders])


def _label(vertices: Iterable[object]) -> str:
    names = list(map(str, vertices))
    return " or ".join(names[:3]) + " or ..." * (len(names) > 3)
