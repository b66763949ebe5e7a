"""Checks for the options that several functions share. Each names the option that it refuses."""

import math
import numbers
import os
import re
from collections.abc import Sequence

from boundwise import _memory, _threads
from boundwise._warnings import warn
from boundwise.errors import ModelError

_UNITS = "kmgt"
_DEFAULT_MEMORY = "1GB"
# A budget takes at most this share of the room under a limit. The rest is for the result, and for the
# memory that the allocator holds but does not hand out.
_SHARE_OF_ROOM = 0.75
_LEAST_LOWERED_MEMORY = 1 << 20


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def count(name: str, value: object, *, least: int = 1, most: int = 2**63 - 1) -> int:
    """A whole number; `1e6` is one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if int(value) > most:
        raise ModelError(f"{name} must be at most {most}, not {value!r}")
    return int(value)


def non_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise ModelError(f"{name} must be a number, at least 0, not {value!r}")
    return float(value)


def confidence(value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ModelError(f"confidence must be between 0 and 1, such as 0.95, not {value!r}")
    return float(value)


def seconds(value: object) -> float | None:
    """A time limit, or None for no limit."""
    return None if value is None or value == math.inf else non_negative("time", value)


def memory_bytes(value: object) -> int:
    """The `memory` budget, lowered to what the process is allowed: in silence only if it is the default."""
    wanted = size_in_bytes(value)
    room = _memory.tightest(int(wanted / _SHARE_OF_ROOM))
    if room is None or wanted <= _LEAST_LOWERED_MEMORY:
        return wanted
    allowed = max(int(room.size * _SHARE_OF_ROOM), _LEAST_LOWERED_MEMORY)
    # The budget shapes the result. With three binary digits, it is mostly the same from run to run.
    allowed -= allowed % (1 << (allowed.bit_length() - 3))
    if value != _DEFAULT_MEMORY:
        warn(
            f"memory is lowered from {wanted / 1e6:,.0f} MB to {allowed / 1e6:,.0f} MB, "
            f"since {room.limit} leaves this process no room for more"
        )
    return allowed


def size_in_bytes(value: object) -> int:
    """Bytes from a number, or from text such as "500MB" (powers of 1000) or "2GiB" (of 1024)."""
    if not isinstance(value, str):
        return count("memory", value)
    match = re.fullmatch(rf"(\d+\.?\d*|\.\d+)\s*(?:([{_UNITS}])(i)?)?b?", value.strip().lower())
    if match is None:
        raise ModelError(f'memory must be a size such as "500MB" or "2GiB", not {value!r}')
    amount, unit, binary = match.groups()
    power = _UNITS.index(unit) + 1 if unit else 0
    return count("memory", int(float(amount) * (1024 if binary else 1000) ** power))


def seed(value: object) -> int:
    """The seed as 64 bits, or a fresh one for None."""
    return (
        int.from_bytes(os.urandom(8), "little")
        if value is None
        else count("seed", value, least=0, most=2**64 - 1)
    )


def threads(value: object) -> int | None:
    """A thread count, or None to leave it to the environment and the cores."""
    return None if value is None else count("threads", value, most=_threads.MOST)
