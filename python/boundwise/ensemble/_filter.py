"""The filter: forecast and update in turn, for one ensemble or many independent runs.

The seed and `batch` alone decide the result. Threads and executors only decide where the work is done.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _executor, _options, _plot
from boundwise._native import ensemble as _native
from boundwise._progress import Progress, progress
from boundwise._results import Result
from boundwise.ensemble import _arrays, _labels
from boundwise.ensemble._arrays import Floats, Members, Packed
from boundwise.ensemble._models import well_forecast
from boundwise.ensemble._update import Settings, Step
from boundwise.errors import ImpossibleEvidenceError, ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Forecast = Callable[[NDArray[Any], np.random.Generator], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult(Result):
    """What `run_filter` returns.

    Attributes:
        probabilities: (T, n, K), the share of all members with each class after each update.
        members: The ensemble after the last update.
        changed: (T,), the share of entries that each update changed.
        stopped: "steps", or "interrupt" after Ctrl-C. The result then has the steps that were finished,
            or with `batch`, the runs that were.
        kept: The ensemble after each step that `keep` named.
    """

    probabilities: Floats
    members: NDArray[Any]
    changed: Floats
    stopped: str
    kept: dict[int, NDArray[Any]] = field(repr=False)

    def plot(self, ax: "Axes | None" = None, *, state: int | None = None) -> "Axes":
        """Draws the probability of class `state` as an image of steps by sites.

        The default is class 1 of two, and for more classes a blend of one colour for each.
        """
        from boundwise.ensemble._pictures import probability_image

        if state is not None:
            state = _options.count("state", state, least=0, most=self.probabilities.shape[-1] - 1)
        ax = _plot.axes(ax)
        probability_image(ax, self.probabilities, state)
        ax.set_ylabel("step")
        return ax


def run_filter(
    members: ArrayLike,
    forecast: Forecast,
    log_likelihoods: ArrayLike,
    *,
    smoothing: float | Literal["auto"] = "auto",
    method: Literal["optimal", "independent"] = "optimal",
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    batch: int | None = None,
    keep: Iterable[int] = (),
) -> FilterResult:
    """Calls `forecast(members, rng)` and then `update`, once for each step of `log_likelihoods`.

    Args:
        members: (M, n), or (runs, M, n) for independent runs.
        forecast: Moves members one step on in time, and returns the same shape. It gets its own copy of
            them, and should draw all its random numbers from `rng`.
        log_likelihoods: (T, n, K).
        smoothing, method: As for `update`.
        executor: Shares out the runs of each update, or with `batch`, whole batches with their forecasts.
        batch: Filter this many runs at a time, from the first step to the last. `forecast` then gets one
            batch, and each batch has its own `rng`. By default it gets all runs at once, in this process.
        keep: The steps after which to keep the ensemble, for diagnostics.
    """
    settings = Settings.checked(smoothing, method, threads)
    executor = _executor.checked(executor)
    if not callable(forecast):
        raise ModelError(f"forecast must be a function of (members, rng), not {type(forecast).__name__}")
    logs = _arrays.log_likelihood(log_likelihoods, steps=True)
    ensemble = _arrays.members(members, logs.shape[-1])
    _arrays.check_sites(ensemble, logs)
    logs = _labels.in_order(logs, -2, _labels.of(log_likelihoods, -2), _labels.of(members, -1))
    if (impossible := (logs == -math.inf).all(axis=-1)).any():
        step, site = _arrays.first_index(impossible)
        raise ImpossibleEvidenceError(
            f"step {step}: the observation at site {site} is impossible: every class has likelihood zero"
        )
    if executor is not None and threads is None:
        # An executor has a worker for each core already.
        settings = dataclasses.replace(settings, threads=1)
    if forecast is well_forecast:
        forecast = partial(well_forecast, threads=settings.threads)
    plan = _Plan(forecast, logs, settings, _arrays.seed(seed), _steps_to_keep(keep, len(logs)))
    if batch is None:
        return _run_together(plan, ensemble, executor)
    return _run_in_batches(plan, ensemble, _options.count("batch", batch), executor)


def _steps_to_keep(keep: Iterable[int], steps: int) -> frozenset[int]:
    if not isinstance(keep, Iterable):
        raise ModelError(f"keep must be a list of steps, not {keep!r}")
    return frozenset(_options.count("a step to keep", step, least=0, most=steps - 1) for step in keep)


@dataclass(frozen=True)
class _Plan:
    """What all runs share."""

    forecast: Forecast
    log_likelihoods: Floats
    settings: Settings
    seed: int
    keep: frozenset[int]


@dataclass(frozen=True)
class _Outcome:
    """What a step gave. Counts are integers, so that they add up the same in any order."""

    counts: NDArray[np.unsignedinteger[Any]]
    changed: int
    kept: Packed | None


class _Batch:
    """Runs on their way through the steps."""

    def __init__(self, members: Members, first_run: int = 0) -> None:
        self.members = members
        self.first_run = first_run
        self.history: list[_Outcome] = []

    def run(self, plan: _Plan, executor: Executor | None = None, bar: Progress | None = None) -> None:
        classes = plan.log_likelihoods.shape[-1]
        seeds = np.random.SeedSequence(plan.seed).generate_state(len(plan.log_likelihoods), np.uint64)
        rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(self.first_run,)))
        for index, (logs, seed) in enumerate(zip(plan.log_likelihoods, seeds.tolist(), strict=True)):
            members = self._checked(plan.forecast(self.members.unpacked(), rng), classes, index)
            before = members.packed.copy()
            try:
                _share_out(Step(plan.settings, logs, seed), members.runs, self.first_run, executor)
            except ImpossibleEvidenceError as error:
                raise ImpossibleEvidenceError(f"step {index}: {error}") from None
            counts = _native.tally(members.flat, classes).astype(np.min_scalar_type(len(members.flat)))
            changed = int(np.count_nonzero(before != members.packed))
            self.history.append(_Outcome(counts, changed, members.packed if index in plan.keep else None))
            self.members = members
            if bar is not None:
                bar.advance()

    def _checked(self, values: ArrayLike, classes: int, step: int) -> Members:
        try:
            if values is None:
                raise ModelError("forecast returned None; it must return the new members")
            array = _arrays.numeric("the forecast", values)
            if array.shape != self.members.packed.shape:
                raise ModelError(f"forecast got shape {self.members.packed.shape} and returned {array.shape}")
            return Members(_arrays.members(array, classes, name="forecast").packed, self.members.dtype)
        except ModelError as error:
            raise ModelError(f"step {step}: {error}") from None


def _share_out(step: Step, runs: Packed, first_run: int, executor: Executor | None) -> None:
    if executor is None:
        step.apply(runs, first_run)
        return
    size = math.ceil(len(runs) / _executor.worker_count(executor))
    starts = range(0, len(runs), size)
    tasks = ((runs[start : start + size], first_run + start) for start in starts)
    with closing(_executor.map_blocks(executor, _update_runs, step, tasks)) as blocks:
        for start, block in zip(starts, blocks, strict=True):
            runs[start : start + size] = block


def _update_runs(step: Step, task: tuple[Packed, int]) -> Packed:
    # A task that is lost runs again, so it must leave its input alone.
    runs = task[0].copy()
    step.apply(runs, task[1])
    return runs


def _run_batch(plan: _Plan, task: tuple[Members, int], bar: Progress | None = None) -> _Batch:
    batch = _Batch(*task)
    batch.run(plan, bar=bar)
    return batch


def _run_together(plan: _Plan, members: Members, executor: Executor | None) -> FilterResult:
    batch, totals, stopped = _Batch(members), _Totals(plan), "steps"
    try:
        with progress("filtering", len(plan.log_likelihoods)) as bar:
            batch.run(plan, executor, bar)
    except KeyboardInterrupt:
        if not batch.history:
            raise
        stopped = "interrupt"
    totals.add(batch)
    return totals.result(stopped)


def _run_in_batches(plan: _Plan, members: Members, size: int, executor: Executor | None) -> FilterResult:
    starts = range(0, len(members.runs), size)
    parts = [members.packed] if members.packed.ndim == 2 else np.split(members.packed, starts[1:])
    tasks = [(Members(part, members.dtype), start) for part, start in zip(parts, starts, strict=True)]
    totals, steps = _Totals(plan), len(plan.log_likelihoods)
    try:
        with progress("filtering", steps * len(tasks)) as bar:
            if executor is None:
                for task in tasks:
                    totals.add(_run_batch(plan, task, bar))
            else:
                with closing(_executor.map_blocks(executor, _run_batch, plan, tasks)) as batches:
                    for batch in batches:
                        totals.add(batch)
                        bar.advance(steps)
    except KeyboardInterrupt:
        if not totals.last:
            raise
        return totals.result("interrupt")
    return totals.result("steps")


class _Totals:
    """The sum of finished batches, which all took the same number of steps."""

    def __init__(self, plan: _Plan) -> None:
        self._counts = np.zeros(plan.log_likelihoods.shape)
        self._changed = np.zeros(len(self._counts))
        self._kept: dict[int, list[Packed]] = {}
        self._steps = 0
        self.last: list[Members] = []

    def add(self, batch: _Batch) -> None:
        for step, outcome in enumerate(batch.history):
            self._counts[step] += outcome.counts.reshape(self._counts.shape[1:])
            self._changed[step] += outcome.changed
            if outcome.kept is not None:
                self._kept.setdefault(step, []).append(outcome.kept)
        self._steps = len(batch.history)
        self.last.append(batch.members)

    def result(self, stopped: str) -> FilterResult:
        def joined(parts: list[Packed]) -> NDArray[Any]:
            return np.concatenate(parts).astype(self.last[0].dtype, copy=False)

        members = joined([part.packed for part in self.last])
        probabilities = self._counts[: self._steps]
        probabilities /= probabilities[:, :1].sum(axis=-1, keepdims=True)
        kept = {step: joined(parts) for step, parts in self._kept.items()}
        return FilterResult(
            probabilities, members, self._changed[: self._steps] / members.size, stopped, kept
        )
