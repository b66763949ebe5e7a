"""Connects a command to a running Dask scheduler."""

import logging
import queue
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from boundwise._extras import require
from boundwise.errors import BoundwiseError, BoundwiseWarning

if TYPE_CHECKING:
    from concurrent.futures import Executor

_CONNECT_SECONDS = 3.0
# Dask waits for ever on a port that accepts a connection and then says nothing, as a web server does.
_ANSWER_SECONDS = 10.0

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Let the workers of this Dask cluster help."
)


@contextmanager
def connected(address: str | None) -> Iterator["Executor | None"]:
    """The executor of the scheduler at `address`, or None without an address."""
    if address is None:
        yield None
        return
    with _client(address) as client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet", BoundwiseWarning, stacklevel=1)
        yield client.get_executor()


def _client(address: str) -> Any:
    distributed = require("distributed", extra="dask", purpose="--scheduler")
    # Dask logs tracebacks for the failures that are reported here in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def connect() -> None:
        try:
            outcomes.put(distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            outcomes.put(error)

    threading.Thread(target=connect, daemon=True).start()
    try:
        outcome = outcomes.get(timeout=_ANSWER_SECONDS)
    except queue.Empty:
        outcome = TimeoutError(f"no answer in {_ANSWER_SECONDS:g} s")
    if isinstance(outcome, Exception):
        cause = str(outcome).partition("\n")[0] or type(outcome).__name__
        raise BoundwiseError(f"cannot reach a Dask scheduler at {address}: {cause}") from outcome
    return outcome
