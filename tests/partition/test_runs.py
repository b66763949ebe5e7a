"""How a run ends, what it costs, and how it lives with threads, forks and callbacks."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import boundwise as bw
from boundwise.examples import ising_grid

ANYTIME_METHODS = ["auto", "search", "sampling", "two-stage", "dis"]
ENDLESS = {"time": None, "tolerance": 0, "memory": "10MB", "seed": 0}
WIDE = ising_grid(30)
# Quick to order, and far from solved at a small i-bound.
MIDDLING = ising_grid(14)


def estimate(seed):
    options = {"method": "dis", "ibound": 3, "samples": 600, "time": None, "threads": 2}
    return bw.log_partition(ising_grid(8), seed=seed, **options).estimate


def test_each_limit_stops_the_run_and_is_named():
    assert bw.log_partition(WIDE, **ENDLESS | {"time": 0.1}).stopped == "time"
    assert bw.log_partition(MIDDLING, method="wmb", ibound=3, **ENDLESS).stopped == "converged"
    by_samples = bw.log_partition(MIDDLING, method="sampling", ibound=3, samples=1234, **ENDLESS)
    assert (by_samples.stopped, by_samples.samples) == ("samples", 1234)
    by_width = bw.log_partition(ising_grid(30, coupling=0.3), **ENDLESS | {"tolerance": 0.5})
    assert by_width.stopped == "tolerance"
    assert 0 < by_width.width <= 0.5


@pytest.mark.parametrize("method", ANYTIME_METHODS)
def test_a_callback_sees_the_run_on_the_calling_thread_and_stops_it(method):
    seen = []

    def third_time(result):
        seen.append((result, threading.current_thread()))
        return len(seen) == 3

    result = bw.log_partition(MIDDLING, method=method, ibound=2, callback=third_time, **ENDLESS)
    assert result.stopped == "callback"
    assert [(r.stopped, thread) for r, thread in seen] == [("running", threading.current_thread())] * 3
    assert result.certain[1] <= seen[-1][0].certain[1] <= seen[0][0].certain[1]


def test_an_exception_in_a_callback_is_raised_and_leaves_nothing_behind():
    before = estimate(1)
    with pytest.raises(ZeroDivisionError):
        bw.log_partition(WIDE, callback=lambda _: 1 / 0, **ENDLESS)
    assert estimate(1) == before


def test_a_callback_may_start_a_run_of_its_own():
    inner = []
    bw.log_partition(WIDE, callback=lambda _: inner.append(estimate(1)) or True, **ENDLESS)
    assert inner == [estimate(1)]


@pytest.mark.parametrize("method", ANYTIME_METHODS)
def test_ctrl_c_returns_the_bounds_so_far(method):
    timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])

    def arm_once(result):
        if timer.ident is None and result.certain[1] < np.inf:
            timer.start()

    result = bw.log_partition(MIDDLING, method=method, ibound=2, callback=arm_once, **ENDLESS)
    assert result.stopped == "interrupt"
    assert result.lower <= result.estimate <= result.upper < np.inf


def test_calls_from_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(estimate, range(8))) == list(map(estimate, range(8)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_run_after_its_parent_has():
    expected = estimate(3)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: sys.exit(estimate(3) != expected), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0


PEAK = """
import re, sys
import boundwise as bw
from boundwise.examples import ising_grid

def kilobytes(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

model = ising_grid(26)
bw.log_partition(ising_grid(4))
before = kilobytes("VmRSS")
method, ibound = sys.argv[1], int(sys.argv[2]) or None
bw.log_partition(model, method=method, ibound=ibound, memory="20MB", time=1.0, tolerance=0)
print(1024 * (kilobytes("VmHWM") - before))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("method", "ibound"), [("auto", 0), ("wmb", 0), ("search", 4), ("dis", 0), ("two-stage", 0)]
)
def test_peak_memory_stays_within_the_budget(method, ibound):
    peak = subprocess.run([sys.executable, "-c", PEAK, method, str(ibound)], capture_output=True, check=True)
    assert int(peak.stdout) <= 20e6


def test_too_little_memory_does_not_split_buckets_where_that_takes_more():
    # On many small tables, one mini-bucket for each is both the largest structure and the loosest.
    model, options = ising_grid(20), {"method": "wmb", "time": None, "presolve": False}
    starved = bw.log_partition(model, memory="1kB", **options)
    assert starved.upper < bw.log_partition(model, ibound=2, **options).upper
