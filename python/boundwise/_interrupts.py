"""Ctrl-C in work that has a partial result.

The first Ctrl-C ends the call, which returns what it has. That alone could never stop a loop of short calls,
so it gives a warning, and a second Ctrl-C soon after raises `KeyboardInterrupt`.
"""

import math
import time

from boundwise._warnings import warn

MESSAGE = "Ctrl-C stopped this call early"

_SECONDS_TO_PRESS_AGAIN = 5.0
_last_absorbed = -math.inf


def absorb() -> None:
    """Call this once a `KeyboardInterrupt` was caught, before returning the result so far."""
    global _last_absorbed
    now, before = time.monotonic(), _last_absorbed
    if now - before < _SECONDS_TO_PRESS_AGAIN:
        forget()
        raise KeyboardInterrupt
    _last_absorbed = now
    warn(
        f"{MESSAGE}, so it returns what it has found so far; "
        f"press Ctrl-C again within {_SECONDS_TO_PRESS_AGAIN:g} s to stop the program"
    )


def forget() -> None:
    """Makes the next Ctrl-C a first one."""
    global _last_absorbed
    _last_absorbed = -math.inf
