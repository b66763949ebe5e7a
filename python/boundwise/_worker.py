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
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from boundwise import _native
from boundwise.errors import BoundwiseError

ADVICE = "install the same build of boundwise on every worker, and restart them"

# The jobs of a run can fill a memory budget, so a worker keeps only those of its latest runs.
_KEPT_RUNS = 2
# Where it cannot be told that a job has ended, it drops the job once that has been idle for this long, plus
# this many times what its first task took.
_IDLE_SECONDS = 2.0
_IDLE_PREPARATIONS = 3.0
_SWEEP_SECONDS = 0.1
# It remembers so many jobs that have ended, in case a task of theirs is still on its way.
_REMEMBERED_JOBS = 256

# A run, and the number of one of its jobs.
Key = tuple[str, int]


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
    """What many tasks share. If the prepared payload has a method `call_off`, the job's end calls it."""

    work: Callable[[Any, Any], Any]
    payload: object
    prepare: Callable[[Any], object] | None
    # A file that exists until the job ends, for workers on the caller's machine that get no messages.
    marker: str | None = None

    def prepared(self) -> object:
        return self.payload if self.prepare is None else self.prepare(self.payload)

    def has_ended(self) -> bool:
        return self.marker is not None and not Path(self.marker).exists()


@dataclass(frozen=True)
class Reply:
    worker: tuple[str, int, int]
    summary: Any
    seconds: float


class WorkError(Exception):
    """Carries an error of the work itself that could be taken for a sign of a missing boundwise."""


@dataclass(frozen=True)
class Request:
    """Unpickling one of these runs a task. Dask merges equal calls, hence the serial number."""

    key: Key
    serial: int
    job: bytes | None
    task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        # Later builds must keep this function, with the build as its first argument.
        return answer, (build(), self.key, self.serial, self.job, self.task)


@dataclass(frozen=True)
class Ending:
    """Unpickling one of these ends some jobs."""

    keys: list[Key]

    def __reduce__(self) -> tuple[Any, ...]:
        return end, (self.keys,)


def answer(callers_build: str, *request: Any) -> Reply | None:
    """Runs a task, or answers None if it needs the job."""
    if callers_build != build():
        raise BoundwiseError(
            f"a worker on {platform.node()} has boundwise {build()}, but this process has {callers_build}; "
            + ADVICE
        )
    key, _serial, job, task = request
    try:
        return run_block(key, None if job is None else functools.partial(_unpickled, job), _unpickled(task))
    except (ImportError, AttributeError) as error:
        raise WorkError(error) from error


def _unpickled(content: bytes) -> Any:
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError) as error:
        raise BoundwiseError(f"a worker on {platform.node()} cannot load the work: {error}") from error


@dataclass
class _Kept:
    job: Job
    prepared: list[object] = field(default_factory=list)
    preparing: threading.Lock = field(default_factory=threading.Lock)
    patience: float | None = None
    running: int = 0
    last_used: float = field(default_factory=time.monotonic)

    def work(self, task: object) -> Any:
        with self.preparing:
            if not self.prepared:
                self.prepared.append(self.job.prepared())
        return self.job.work(self.prepared[0], task)

    def is_idle(self) -> bool:
        return not self.running and time.monotonic() > self.last_used + (self.patience or 0.0)


class _Store:
    """The jobs of this process, the latest last."""

    def __init__(self) -> None:
        self._jobs: dict[Key, _Kept] = {}
        self._ended: deque[Key] = deque(maxlen=_REMEMBERED_JOBS)
        self._lock = threading.Lock()
        self._sweeping = False

    def take(self, key: Key, load: Callable[[], Job] | None) -> _Kept | None:
        # A job may take long to load, and ending another must not wait for that.
        new = None if load is None or key in self._jobs else _Kept(load())
        with self._lock:
            kept = self._jobs.pop(key, new)
            if kept is None or key in self._ended or (kept is new and kept.job.has_ended()):
                return None
            self._jobs[key] = kept
            runs = list(dict.fromkeys(run for run, _ in reversed(self._jobs)))[:_KEPT_RUNS]
            self._jobs = {key: other for key, other in self._jobs.items() if key[0] in runs}
            kept.running += 1
            if not self._sweeping:
                threading.Thread(target=self._sweep, name="boundwise idle jobs", daemon=True).start()
                self._sweeping = True
            return kept

    def give_back(self, kept: _Kept, seconds: float) -> None:
        with self._lock:
            kept.running -= 1
            kept.last_used = time.monotonic()
            kept.patience = kept.patience or _IDLE_SECONDS + _IDLE_PREPARATIONS * seconds

    def end(self, keys: list[Key]) -> None:
        with self._lock:
            self._ended.extend(keys)
            ended = [self._jobs.pop(key) for key in keys if key in self._jobs]
        for prepared in (each for kept in ended for each in kept.prepared):
            if hasattr(prepared, "call_off"):
                prepared.call_off()

    def _sweep(self) -> None:
        while True:
            time.sleep(_SWEEP_SECONDS)
            with self._lock:
                ended = [key for key, kept in self._jobs.items() if kept.job.has_ended()]
            self.end(ended)
            with self._lock:
                self._jobs = {key: kept for key, kept in self._jobs.items() if not kept.is_idle()}
                if not self._jobs:
                    self._sweeping = False
                    return


_store = _Store()


def _start_afresh() -> None:
    """A forked child has no sweeping thread, and may have inherited the lock while it was held."""
    global _store
    _store = _Store()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def end(keys: list[Key]) -> None:
    """Stops the tasks of these jobs where that can be done, and frees their tables."""
    _store.end(keys)


def run_block(key: Key, job: Callable[[], Job] | None, task: object) -> Reply | None:
    start, kept = time.monotonic(), _store.take(key, job)
    if kept is None:
        return None
    try:
        summary = kept.work(task)
    finally:
        _store.give_back(kept, seconds := time.monotonic() - start)
    return Reply((platform.node(), os.getpid(), threading.get_ident()), summary, seconds)
