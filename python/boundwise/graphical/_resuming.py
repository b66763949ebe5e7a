"""The runs for ln Z that an engine keeps, so that a later call can go on with them."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boundwise._native.engine import NativePlans, Paused
from boundwise.errors import ModelError
from boundwise.graphical import _partition
from boundwise.graphical._evidence import Finding
from boundwise.graphical._partition_result import LogPartition, from_engine
from boundwise.graphical._schedule import checked_decisions
from boundwise.graphical._trace import Bounds

# These shape a run's solvers or its guarantee, so they hold for all its calls.
FIXED_OPTIONS = (
    "method",
    "memory",
    "confidence",
    "interval",
    "ibound",
    "presolve",
    "expansions_per_sample",
    "seed",
)
# The runs before the last are kept up to this number, and while they hold this share of the memory.
_MOST_EARLIER = 8
_EARLIER_SHARE = 0.05


@dataclasses.dataclass
class Run:
    """It belongs to the thread that took it from `Runs`."""

    options: dict[str, Any]
    native: Paused = dataclasses.field(default_factory=Paused)
    trace: NDArray[np.float64] = dataclasses.field(default_factory=lambda: np.empty((0, 6)))
    seconds: float = 0.0
    samples: int = 0

    def check(self, options: dict[str, Any]) -> None:
        if self.options["interval"] != "anytime":
            raise ModelError(
                'a "bernstein" interval needs its samples fixed in advance, so it cannot be resumed'
            )
        for name in FIXED_OPTIONS:
            if options[name] != self.options[name]:
                raise ModelError(f"the run to resume has {name}={self.options[name]!r}, which cannot change")

    def advance(
        self,
        plans: NativePlans,
        findings: Sequence[tuple[int, Finding]],
        options: dict[str, Any],
        callback: Callable[[LogPartition], object] | None,
    ) -> LogPartition:
        """`time` and `samples` are what this call adds. The result counts those of all calls."""

        def joined(bounds: Bounds, trace: NDArray[np.float64]) -> tuple[Bounds, NDArray[np.float64]]:
            trace[:, 0] += self.seconds
            return (self.seconds + bounds[0], *bounds[1:]), np.concatenate([self.trace, trace])

        if options["samples"] is not None:
            options = options | {"samples": options["samples"] + self.samples}
        with _partition.reporting(options, callback) as report:
            watch = None if report is None else lambda *so_far: report(*joined(*so_far))
            bounds, stopped, trace, log = self.native.advance(
                plans, findings, options, watch, callback is None
            )
        bounds, self.trace = joined(bounds, trace)
        self.seconds, self.samples = bounds[0], bounds[-1]
        decisions, confidence = checked_decisions(log, options["memory"]), options["confidence"]
        return from_engine(
            bounds, stopped, self.trace.copy(), decisions, confidence=confidence, seed=options["seed"]
        )


class Runs:
    """The last run for each of a few sets of evidence.

    Each step is one operation on a dict, so threads need no lock.
    """

    def __init__(self, memory: int) -> None:
        self._runs: dict[Hashable, Run] = {}
        self._room = _EARLIER_SHARE * memory

    @staticmethod
    def key(findings: Sequence[tuple[int, Finding]]) -> Hashable:
        return tuple(
            (variable, tuple(each) if isinstance(each, list) else each) for variable, each in findings
        )

    def take(self, key: Hashable) -> Run | None:
        return self._runs.pop(key, None)

    def keep(self, key: Hashable, run: Run) -> None:
        if run.native.has_started():
            self._runs[key] = run

    def make_room(self) -> None:
        """Frees what the runs can build again, for another call. Only the default method can do that."""
        held = 0.0
        kept: list[tuple[Hashable, Run]] = []
        for key in reversed(list(self._runs)):
            if (run := self.take(key)) is not None and run.options["method"] == "auto":
                held += run.native.release_memory()
                if not kept or (held <= self._room and len(kept) < _MOST_EARLIER):
                    kept.append((key, run))
        for key, run in reversed(kept):
            self._runs.setdefault(key, run)
