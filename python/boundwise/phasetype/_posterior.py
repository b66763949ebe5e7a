"""The density of the parameters of a theta, given observations of a graph.

Once the initial point has been accepted, a point whose theta is invalid has density zero.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from boundwise import _threads
from boundwise.errors import EvidenceError, LimitError, ModelError
from boundwise.phasetype._arrays import Flags, Floats
from boundwise.phasetype._density import NUDGE, Density, coordinates
from boundwise.phasetype._study import Evaluation, Sampling, Study
from boundwise.phasetype._table import Table
from boundwise.phasetype._theta import Theta, tabulate

# Only theta_of and the prior are differenced; the solver carries the derivatives on exactly. Sampled
# jumps must be able to land where an epoch's bound has moved, so BFFG takes a longer step.
_SAMPLED_NUDGE = 1e-2
# Solves that take this long are worth handing to other threads.
_PARALLEL_SECONDS = 5e-4
# Tables that are held at once. Each has two thetas for each parameter.
_TABLES_AT_ONCE = 64


class Posterior(Density):
    def __init__(
        self,
        study: Study,
        theta_of: Callable[[Floats], Theta],
        initial: Floats,
        positive: Flags,
        log_prior: Callable[[Floats], Any] | None,
        threads: int | None,
        executor: Executor | None,
        random: np.random.Generator,
    ) -> None:
        super().__init__(*coordinates(initial, positive), log_prior)
        self.study = study
        self._theta_of = theta_of
        self._threads = threads
        self._executor = executor
        self._random = random
        self._pool: ThreadPoolExecutor | None = None
        self._closed = threading.Event()
        self._quickest_solve = math.inf

    def close(self) -> None:
        self._closed.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def fresh_seed(self) -> int:
        return int(self._random.integers(2**63))

    def theta(self, point: Floats) -> Theta:
        return self._theta_of(self.parameters(point))

    def table(self, point: Floats, *, gradient: bool = False) -> Table:
        nudge = NUDGE if self.paths is None else _SAMPLED_NUDGE
        steps = nudge * np.eye(len(point)) if gradient else ()
        nudged = [self.theta(point + sign * step) for step in steps for sign in (1, -1)]
        return tabulate(
            self.study.structure, self.theta(point), until=self.study.until, nudged=nudged, nudge=nudge
        )

    def sampling(self, seed: int) -> Sampling | None:
        return None if self.paths is None else Sampling(self.paths, seed, None, self._threads, self._executor)

    def _likelihoods(
        self, points: list[Floats], gradient: bool, information: bool, seed: int | None
    ) -> list[Evaluation]:
        batches = (
            points[first : first + _TABLES_AT_ONCE] for first in range(0, len(points), _TABLES_AT_ONCE)
        )
        return [found for batch in batches for found in self._batch(batch, gradient, seed)]

    def _batch(self, points: list[Floats], gradient: bool, seed: int | None) -> list[Evaluation]:
        tables = (self._valid_table(point, gradient) for point in points)
        if self.paths is not None:
            return [self._evaluate(table, self.fresh_seed() if seed is None else seed) for table in tables]
        workers = min(len(points), self._threads or _threads.default())
        if workers == 1 or not _PARALLEL_SECONDS < self._quickest_solve < math.inf:
            return list(map(self._evaluate, tables))
        made = list(tables)
        if not all(table is None or table.is_complete for table in made):
            return list(map(self._evaluate, made))
        self._pool = self._pool or ThreadPoolExecutor(self._threads or _threads.default())
        return list(self._pool.map(self._evaluate, made))

    def _valid_table(self, point: Floats, gradient: bool) -> Table | None:
        try:
            return self.table(point, gradient=gradient)
        except (ModelError, OverflowError):
            return None
        except LimitError:
            self.unsolved += 1
            return None

    def _evaluate(self, table: Table | None, seed: int = 0) -> Evaluation:
        if table is None:
            return Evaluation()
        try:
            if (how := self.sampling(seed)) is not None:
                found = self.study.sample(table, how)
                return Evaluation.of_scores(
                    found.total, found.scores, self.study.counts, found.standard_error
                )
            began = time.perf_counter()
            evaluation = self.study.evaluate(table, self._watch)
            self._quickest_solve = min(self._quickest_solve, time.perf_counter() - began)
        except (ModelError, EvidenceError):
            return Evaluation()
        except LimitError:
            self.unsolved += 1
            return Evaluation()
        return evaluation

    def _watch(self) -> None:
        if self._closed.is_set():
            raise KeyboardInterrupt
