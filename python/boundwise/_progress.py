"""Progress on a terminal's stderr or in a notebook's cell, erased when the work ends.

One display runs at a time, so work nested in other work shows none. Nothing is drawn, and rich is not
imported, until the work has gone on long enough for someone to wait for it.
"""

import contextvars
import importlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from boundwise._text import for_html

if TYPE_CHECKING:
    from rich.console import RenderableType

_DELAY = 0.25
_FRAMES_PER_SECOND = 8
_screen = threading.Lock()


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


@contextmanager
def _in_cell(render: Callable[[], str]) -> Iterator[None]:
    """Keeps the HTML of `render()` in the output of the running cell. It needs no widgets."""
    if not _screen.acquire(blocking=False):
        yield
        return
    ended = threading.Event()

    def draw() -> None:
        if ended.wait(_DELAY):
            return
        display = importlib.import_module("IPython.display").display
        handle = display({"text/html": render()}, raw=True, display_id=True)
        while not ended.wait(1 / _FRAMES_PER_SECOND):
            handle.update({"text/html": render()}, raw=True)
        handle.update({"text/html": "", "text/plain": ""}, raw=True)

    # The kernel knows from the context which cell an output belongs to.
    painter = threading.Thread(target=contextvars.copy_context().run, args=(draw,), daemon=True)
    try:
        painter.start()
        yield
    finally:
        ended.set()
        try:
            painter.join()
        finally:
            _screen.release()


@contextmanager
def live(render: Callable[[], "RenderableType"]) -> Iterator[None]:
    """Keeps `render()` on the screen. It is called on another thread, so it should only read."""
    if not (on_terminal() and _screen.acquire(blocking=False)):
        yield
        return
    display = ExitStack()

    def start() -> None:
        from rich.console import Console
        from rich.live import Live

        display.enter_context(
            Live(
                get_renderable=render,
                console=Console(stderr=True, markup=False, highlight=False, emoji=False),
                refresh_per_second=_FRAMES_PER_SECOND,
                transient=True,
                redirect_stdout=False,
            )
        )

    timer = threading.Timer(_DELAY, start)
    try:
        timer.start()
        yield
    finally:
        try:
            timer.cancel()
            timer.join()
            display.close()
        finally:
            _screen.release()


class Progress:
    """How much of a known or unknown total is done. `note` is any short text to show after the bar."""

    def __init__(self, label: str, total: int | None, count: Callable[[], int] | None = None) -> None:
        self.label = label
        self.total = total
        self.done = 0
        self.note = ""
        self._count = count or (lambda: self.done)
        self._start = time.monotonic()

    def advance(self, amount: int = 1) -> None:
        self.done += amount

    def _seconds(self) -> float:
        return time.monotonic() - self._start

    def _words(self, done: int) -> list[str]:
        count = f"{done:,}" if self.total is None else f"{done:,}/{self.total:,}"
        return [count, f"{self._seconds():.0f} s", self.note]

    def _render(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        line, done = Table.grid(padding=(0, 1)), self._count()
        line.add_row(self.label, ProgressBar(total=self.total, completed=done, width=30), *self._words(done))
        return line

    def _html(self) -> str:
        done = self._count()
        return _html_line(self.label, done / self.total if self.total else None, self._words(done))


def _html_line(label: str, share: float | None, words: list[str]) -> str:
    value = "" if share is None else f' value="{min(share, 1.0):.4f}"'
    return (
        f"<div>{for_html(label)} <progress{value}></progress> {' &nbsp; '.join(map(for_html, words))}</div>"
    )


@contextmanager
def progress(
    label: str, total: int | None = None, count: Callable[[], int] | None = None
) -> Iterator[Progress]:
    """`with progress("filtering", steps) as bar:`, then `bar.advance()` after each step.

    Work that runs outside Python gives `count`, which says how much of it is done.
    """
    bar = Progress(label, total, count)
    with _in_cell(bar._html) if in_notebook() else live(bar._render):
        yield bar


@contextmanager
def waiting(label: str, seconds: float | None) -> Iterator[Progress | None]:
    """In a notebook, shows how much of a call's time limit has passed. Elsewhere it gives None."""
    if not in_notebook():
        yield None
        return
    bar = Progress(label, None)

    def render() -> str:
        passed = bar._seconds()
        return _html_line(label, passed / seconds if seconds else None, [f"{passed:.0f} s", bar.note])

    with _in_cell(render):
        yield bar
