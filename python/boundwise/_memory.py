"""How much more memory this process may take, under its resource limits and its control groups."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import NamedTuple

_PROC = "/proc/self"
_CGROUPS = "/sys/fs/cgroup"
# Version 1 of control groups says "no limit" with a number near 2^63.
_NO_LIMIT = 1 << 60
# A thread reserves a stack and an arena of the allocator. They count against the address space, even unused.
_ADDRESSES_PER_THREAD = 72 << 20


class Room(NamedTuple):
    size: int
    limit: str


def tightest(wanted: int) -> Room | None:
    """The least room under any limit that leaves fewer than `wanted` bytes, if there is such a limit."""
    rooms = (room for room in (*_under_resource_limits(), *_in_groups(wanted)) if room.size < wanted)
    return min(rooms, default=None)


def _read(path: str) -> str:
    try:
        with open(path, encoding="utf-8", errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _under_resource_limits() -> Iterator[Room]:
    if sys.platform == "win32":
        return
    import resource

    # Each with the column of statm that counts against it.
    for kind, column, name in ((resource.RLIMIT_AS, 0, "ulimit -v"), (resource.RLIMIT_DATA, 5, "ulimit -d")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            pages = _read(f"{_PROC}/statm").split()
            free = max(0, limit - (int(pages[column]) * resource.getpagesize() if pages else 0))
            if kind == resource.RLIMIT_AS:
                free -= min(free // 2, _ADDRESSES_PER_THREAD * ((os.cpu_count() or 1) + 1))
            yield Room(free, name)


@functools.cache
def _limited_groups() -> list[tuple[int, str, str, str]]:
    """Each group with a limit that the process is in: the limit, its folder, and the names of two counts."""
    groups = []
    for line in _read(f"{_PROC}/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            root, files = _CGROUPS, ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            root = f"{_CGROUPS}/memory"
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
        else:
            continue
        # A group is bound by the limits of those above it, and a container sees its own at the root.
        parts = [part for part in path.split("/") if part]
        for depth in range(len(parts) + 1):
            folder = os.path.join(root, *parts[:depth])
            with contextlib.suppress(ValueError):
                if (limit := int(_read(f"{folder}/{files[0]}"))) < _NO_LIMIT:
                    groups.append((limit, folder, files[1], files[2]))
    return groups


def _in_groups(wanted: int) -> Iterator[Room]:
    for limit, folder, usage_file, cache_count in _limited_groups():
        free = limit - int(_read(f"{folder}/{usage_file}") or 0)
        if free < wanted:
            # Cached files count as used, but the kernel drops them before it kills a process.
            counts = dict(line.split()[:2] for line in _read(f"{folder}/memory.stat").splitlines())
            cached = (cache_count, cache_count.replace("inactive", "active"))
            free += sum(int(counts.get(name, 0)) for name in cached)
        yield Room(max(0, free), "its container or control group")
