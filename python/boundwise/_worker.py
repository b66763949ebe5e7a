"""A worker's side of `_executor`: checks that it runs the caller's build, and keeps a job while it is in use.

Bounds from two builds do not combine, so a worker on another build must do no work at all. What is submitted
is therefore only `pickle.loads` and bytes. Any Python can receive those, and so a worker without boundwise,
or with one too old to have this module, fails inside the task, where the caller hears of it.
"""

import functools
import hashlib
import os
import pickle
import platform
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from boundwise import _native
from boundwise.errors import BoundwiseError

ADVICE = "install the same build of boundwise on every worker, and restart them"

# A prepared job can fill a memory budget, so a worker keeps only those of its latest runs.
_KEPT_RUNS = 2
# It drops a job once that has been idle for this long, plus this many times what it took to prepare.
_IDLE_SECONDS = 2.0
_IDLE_PREPARATIONS = 3.0
_SWEEP_SECONDS = 0.25


@functools.cache
def _python_sources() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r", b""))
    return digest.hexdigest()[:8]


def build() -> str:
    """The version, and digests of the Rust and Python sources. The same code gives the same on any system."""
    return f"{_native.VERSION} (build {_native.SOURCES}-{_python_sources()})"


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    work: Callable[[Any, Any], Any]
    payload: object
    prepare: Callable[[Any], object] | None

    def prepared(self) -> Callable[[Any], Any]:
        return functools.partial(
            self.work, self.payload if self.prepare is None else self.prepare(self.payload)
        )


@dataclass(frozen=True)
class Reply:
    worker: tuple[str, int, int]
    summary: Any


class WorkError(Exception):
    """Carries an error of the work itself that could be taken for a sign of a missing boundwise."""


@dataclass(frozen=True)
class Request:
    """Unpickling one of these runs a task. Dask merges equal calls, hence the serial number."""

    run: str
    serial: int
    job: bytes | None
    task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        # Later builds must keep this function, with the build as its first argument.
        return answer, (build(), self.run, self.serial, self.job, self.task)


def answer(callers_build: str, *request: Any) -> Reply | None:
    """Runs a task, or answers None if it needs the job."""
    if callers_build != build():
        raise BoundwiseError(
            f"a worker on {platform.node()} has boundwise {build()}, but this process has {callers_build}; "
            + ADVICE
        )
    run, _serial, job, task = request
    try:
        return run_block(run, None if job is None else functools.partial(_unpickled, job), _unpickled(task))
    except (ImportError, AttributeError) as error:
        raise WorkError(error) from error


def _unpickled(content: bytes) -> Any:
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError) as error:
        raise BoundwiseError(f"a worker on {platform.node()} cannot load the work: {error}") from error


@dataclass
class _Kept:
    work: Callable[[Any], Any]
    patience: float
    running: int = 0
    last_used: float = field(default_factory=time.monotonic)


class _Store:
    """The prepared jobs of this process, the latest last."""

    def __init__(self) -> None:
        self.jobs: dict[str, _Kept] = {}
        self.lock = threading.Lock()
        self._sweeping = False

    def take(self, run: str, job: Callable[[], Job] | None) -> _Kept | None:
        with self.lock:
            kept = self.jobs.pop(run, None)
            if kept is None:
                if job is None:
                    return None
                while len(self.jobs) >= _KEPT_RUNS:
                    del self.jobs[next(iter(self.jobs))]
                start = time.monotonic()
                work = job().prepared()
                kept = _Kept(work, _IDLE_SECONDS + _IDLE_PREPARATIONS * (time.monotonic() - start))
            self.jobs[run] = kept
            kept.running += 1
            if not self._sweeping:
                threading.Thread(target=self._sweep, name="boundwise idle jobs", daemon=True).start()
                self._sweeping = True
            return kept

    def give_back(self, kept: _Kept) -> None:
        with self.lock:
            kept.running -= 1
            kept.last_used = time.monotonic()

    def _sweep(self) -> None:
        while True:
            time.sleep(_SWEEP_SECONDS)
            with self.lock:
                now = time.monotonic()
                self.jobs = {
                    run: kept
                    for run, kept in self.jobs.items()
                    if kept.running or now < kept.last_used + kept.patience
                }
                if not self.jobs:
                    self._sweeping = False
                    return


_store = _Store()


def _start_afresh() -> None:
    """A forked child has no sweeping thread, and may have inherited the lock while it was held."""
    global _store
    _store = _Store()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def run_block(run: str, job: Callable[[], Job] | None, task: object) -> Reply | None:
    kept = _store.take(run, job)
    if kept is None:
        return None
    try:
        return Reply((platform.node(), os.getpid(), threading.get_ident()), kept.work(task))
    finally:
        _store.give_back(kept)
