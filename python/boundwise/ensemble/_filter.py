"""The filter: forecast and update in turn, for one ensemble or many independent runs.

The seed and `batch` alone decide the result. Threads and executors only decide where the work is done.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundwise import _executor, _interrupts, _options, _plot
from boundwise._native import ensemble as _native
from boundwise._progress import Progress, progress
from boundwise._results import Result
from boundwise.ensemble import _arrays, _observations
from boundwise.ensemble._arrays import Floats, Members, Packed
from boundwise.ensemble._grid import Grid
from boundwise.ensemble._linear import Columns, Linear
from boundwise.ensemble._models import well_forecast
from boundwise.ensemble._step import Settings, Step
from boundwise.errors import ImpossibleEvidenceError, ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Forecast = Callable[[NDArray[Any], np.random.Generator], ArrayLike]
_Observations = ArrayLike | Linear | Sequence[ArrayLike | Linear]


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult(Result):
    """What `run_filter` returns, for T steps, n sites and K classes.

    Attributes:
        probabilities: (T, n, K), the share of all members with each class after each update. On a
            grid, n has the members' axes, and an inactive cell has zeros.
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
    # On a grid: the members before and after the last update, with a byte for each active cell.
    _last_update: tuple[Grid, Packed, Packed] | None = field(default=None, repr=False)

    def plot(self, ax: "Axes | None" = None, *, state: int | None = None, layer: int | None = None) -> "Axes":
        """Draws the probability of class `state` as an image of steps by sites.

        The default is class 1 of two, and for more classes a blend of one colour for each. On a grid, it
        draws maps of some members and of that probability, before and after the last update. Given `ax`, it
        draws only the last of those maps. `layer` is the z of a map, and the middle one by default.
        """
        if state is not None:
            state = _options.count("state", state, least=0, most=self.probabilities.shape[-1] - 1)
        _plot.pyplot()
        from boundwise.ensemble._pictures import probability_image, update_maps

        if self._last_update is not None:
            return update_maps(ax, *self._last_update, self.probabilities.shape[-1], state, layer)
        if layer is not None:
            raise ModelError("layer is for a grid, and these sites lie on a line")
        ax = _plot.axes(ax)
        probability_image(ax, self.probabilities, state)
        ax.set_ylabel("step")
        return ax


def run_filter(
    members: ArrayLike,
    forecast: Forecast,
    log_likelihoods: ArrayLike | Sequence[_Observations],
    *,
    grid: Sequence[int] | None = None,
    active: ArrayLike | None = None,
    order: int = 1,
    smoothing: float | Literal["auto"] = "auto",
    method: Literal["optimal", "independent"] = "optimal",
    seed: int | np.random.Generator | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    batch: int | None = None,
    keep: Iterable[int] = (),
) -> FilterResult:
    """Calls `forecast(members, rng)` and then `update`, once for each step of `log_likelihoods`.

    In the shapes below, there are T steps, M members, n sites and K classes. The options `grid`, `active`,
    `order`, `smoothing` and `method` are those of `update`.

    Args:
        members: (M, n), or (runs, M, n) for independent runs.
        forecast: Moves members one step on in time, and returns the same shape. It gets its own copy of
            them, and should draw all its random numbers from `rng`.
        log_likelihoods: (T, n, K), or a list with anything that `update` takes for each step.
        executor: Shares out the runs of each update, or with `batch`, whole batches with their forecasts.
        batch: Filter this many runs at a time, from the first step to the last. `forecast` then gets one
            batch, and each batch has its own `rng`. By default it gets all runs at once, in this process.
        keep: The steps after which to keep the ensemble, for diagnostics.
    """
    cells = _observations.grid_of(grid, active, members, log_likelihoods)
    settings = Settings.checked(cells, order, smoothing, method, threads)
    executor = _executor.checked(executor)
    if not callable(forecast):
        raise ModelError(f"forecast must be a function of (members, rng), not {type(forecast).__name__}")
    observed = _observations.Sites(members, cells).all_steps(log_likelihoods)
    ensemble = settings.start(members, observed.logs)
    if executor is not None and threads is None:
        # An executor has a worker for each core already.
        settings = dataclasses.replace(settings, threads=1)
    if forecast is well_forecast:
        forecast = partial(well_forecast, threads=settings.threads)
    plan = _Plan(
        forecast,
        observed.logs,
        observed.linear,
        settings,
        _arrays.seed(seed),
        _steps_to_keep(keep, len(observed.logs)),
    )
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
    linear: list[tuple[Columns, ...]]
    settings: Settings
    seed: int
    keep: frozenset[int]


@dataclass(frozen=True)
class _Outcome:
    """What a step gave. Counts are integers, so that they add up the same in any order."""

    counts: NDArray[np.unsignedinteger[Any]]
    changed: int
    kept: Members | None


class _Batch:
    """Runs on their way through the steps."""

    def __init__(self, members: Members, first_run: int = 0) -> None:
        self.members = members
        self.first_run = first_run
        # On a grid, the members before the last update, for its picture.
        self.before: Packed | None = None
        self.history: list[_Outcome] = []

    def run(self, plan: _Plan, executor: Executor | None = None, bar: Progress | None = None) -> None:
        classes = plan.log_likelihoods.shape[-1]
        seeds = np.random.SeedSequence(plan.seed).generate_state(len(plan.log_likelihoods), np.uint64)
        rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(self.first_run,)))
        for index, (logs, seed) in enumerate(zip(plan.log_likelihoods, seeds.tolist(), strict=True)):
            members = self._checked(
                plan.forecast(self.members.unpacked(), rng), plan.settings, classes, index
            )
            before = members.packed.copy()
            step = Step(plan.settings, logs, plan.linear[index], seed)
            try:
                _share_out(step, members.runs, self.first_run, executor)
            except ImpossibleEvidenceError as error:
                raise ImpossibleEvidenceError(f"step {index}: {error}") from None
            counts = _native.tally(members.flat, classes).astype(np.min_scalar_type(len(members.flat)))
            changed = int(np.count_nonzero(before != members.packed))
            self.history.append(_Outcome(counts, changed, members if index in plan.keep else None))
            self.members, self.before = members, None if plan.settings.grid is None else before
            if bar is not None:
                bar.advance()

    def _checked(self, values: ArrayLike, settings: Settings, classes: int, step: int) -> Members:
        try:
            if values is None:
                raise ModelError("forecast returned None; it must return the new members")
            array = _arrays.numeric("the forecast", values)
            if array.shape != self.members.shape:
                raise ModelError(f"forecast got shape {self.members.shape} and returned {array.shape}")
            members = settings.members(values, classes, "forecast")
            return (
                members
                if members.frame is not None
                else dataclasses.replace(members, dtype=self.members.dtype)
            )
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
        _interrupts.absorb()
        stopped = "interrupt"
    totals.add(batch)
    return totals.result(stopped)


def _run_in_batches(plan: _Plan, members: Members, size: int, executor: Executor | None) -> FilterResult:
    starts = range(0, len(members.runs), size)
    single = members.packed.ndim == 2
    tasks = [
        (members if single else members.some_runs(slice(start, start + size)), start) for start in starts
    ]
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
        _interrupts.absorb()
        return totals.result("interrupt")
    return totals.result("steps")


class _Totals:
    """The sum of finished batches, which all took the same number of steps."""

    def __init__(self, plan: _Plan) -> None:
        self._counts = np.zeros(plan.log_likelihoods.shape)
        self._changed = np.zeros(len(self._counts))
        self._kept: dict[int, list[Members]] = {}
        self._grid, self._before = plan.settings.grid, list[Packed]()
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
        if batch.before is not None:
            self._before.append(batch.before)

    def result(self, stopped: str) -> FilterResult:
        def joined(parts: list[Members]) -> NDArray[Any]:
            arrays = [part.unpacked() for part in parts]
            library: Any = np.ma if np.ma.isMaskedArray(arrays[0]) else np
            whole: NDArray[Any] = library.concatenate(arrays)
            return whole

        probabilities = self._counts[: self._steps]
        probabilities /= probabilities[:, :1].sum(axis=-1, keepdims=True)
        changed = self._changed[: self._steps] / sum(part.packed.size for part in self.last)
        kept = {step: joined(parts) for step, parts in self._kept.items()}
        last_update = None
        if (grid := self._grid) is not None:
            steps, sites, classes = probabilities.shape
            whole = np.zeros((steps, grid.cells, classes))
            whole[:, grid.active] = probabilities
            probabilities = whole.reshape(steps, *(self.last[0].cells or ()), classes)
            if self._before and len(grid.shape) > 1:
                after = np.concatenate([part.flat for part in self.last])
                last_update = grid, np.concatenate(self._before).reshape(-1, sites), after
        return FilterResult(probabilities, joined(self.last), changed, stopped, kept, last_update)
