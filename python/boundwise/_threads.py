"""How many threads a call gets when it names no number."""

import os
import sys

from boundwise._warnings import warn

MOST = 4096
_VARIABLES = ("RAYON_NUM_THREADS", "OMP_NUM_THREADS")
_OPENMP_AT_IMPORT = os.environ.get("OMP_NUM_THREADS", "")


def from_environment() -> int | None:
    """The count in the first variable that has one. Zero means no limit, as it does to Rayon."""
    for name in _VARIABLES:
        text = os.environ.get(name, "")
        if name == "OMP_NUM_THREADS" and text == "1" and _has_started_dask_workers():
            text = _OPENMP_AT_IMPORT
        # OpenMP takes a list, whose first number is for the outermost loops.
        first = text.partition(",")[0].strip()
        if first.isdecimal():
            if int(first) > 0:
                return min(int(first), MOST)
        elif first:
            warn(f"{name} is ignored, since {text!r} is not a number of threads")
    return None


def _has_started_dask_workers() -> bool:
    """A local Dask cluster leaves the settings for its workers in the process that started it."""
    return "distributed.nanny" in sys.modules and "MALLOC_TRIM_THRESHOLD_" in os.environ


def default() -> int:
    return from_environment() or os.cpu_count() or 1
