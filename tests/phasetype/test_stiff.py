"""Stiff and steep rates are solved or refused at once, and no limit aborts the interpreter."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate

import boundwise as bw
from boundwise import phasetype as ph
from boundwise.phasetype._data import Data
from boundwise.phasetype._theta import tabulate

pytestmark = pytest.mark.filterwarnings("error")


def star(fast, arms=1):
    """A hub with fast moves to and from its arms, and a slow way out of each."""
    edges = [
        edge
        for arm in range(arms)
        for edge in (("hub", arm, [fast, 0]), (arm, "hub", [fast, 0]), (arm, "y", [0, 2]))
    ]
    return ph.Graph([("hub", "x", [0, 1]), *edges], "hub")


def solved(graph, theta, observations, **options):
    """Within a budget of under a second, where following each jump would take minutes."""
    data = Data(graph._structure, observations, **options)
    return data.exact(tabulate(graph._structure, theta, until=data.until), 10**8)


@pytest.mark.parametrize("fast", [1e4, 1e7, 1e12])
@pytest.mark.parametrize("arms", [1, 30])
def test_a_fast_cycle_under_a_function_agrees_with_an_implicit_solver(fast, arms):
    def slopes(time):
        # The arms are alike, so they are one state.
        out = 1 + time
        return np.array([[-arms * fast - out, fast, 0], [arms * fast, -fast - 2 * out, 0], [out, 0, 0]])

    if fast < 1e10:
        options = {"method": "Radau", "jac": lambda time, _: slopes(time), "rtol": 1e-9, "atol": 1e-13}
        masses = integrate.solve_ivp(
            lambda time, mass: slopes(time) @ mass, (0, 9), [1, 0, 0], t_eval=[1, 9], **options
        ).y
        expected = masses[2, 1], masses[:2, 0].sum()
    else:
        expected = 1 / (1 + 2 * arms), math.exp(-1.5 * (1 + 2 * arms) / (1 + arms))
    graph, theta = star(fast, arms), lambda time: [1, 1 + time]
    found = [*solved(graph, theta, ["x"]), *solved(graph, theta, [None], times=[1], censored=[True])]
    assert found == pytest.approx(np.log(expected), abs=1e-7)


def test_a_steep_hazard_has_its_closed_form_and_a_fit_recovers_from_it():
    graph, ages = ph.Graph([("alive", "dead", [1])], "alive"), np.linspace(40, 90, 51)

    def gompertz(p):
        return lambda time: [p[0] * math.exp(p[1] * time)]

    expected = math.log(0.01) + 0.3 * ages - 0.01 / 0.3 * np.expm1(0.3 * ages)
    assert solved(graph, gompertz([0.01, 0.3]), ["dead"] * 51, times=ages) == pytest.approx(
        expected, rel=1e-8
    )
    fit = ph.fit(graph, gompertz, ["dead"] * 51, [0.01, 0.3], times=ages)
    assert (*fit.estimate, fit.log_likelihood) == pytest.approx((0.00035805, 0.073854, -210.85004), rel=1e-4)
    with pytest.raises(bw.BoundwiseError, match="at the initial parameters"):
        ph.fit(graph, gompertz, ["dead"] * 51, [0.01, 3], times=ages)


def test_paths_that_would_be_too_long_are_refused_early():
    with pytest.raises(bw.LimitError, match="much faster than the ways out"):
        star(1e8).sample_paths([1, 1], 5000, seed=1)
    with pytest.raises(bw.LimitError, match="much faster than the ways out"):
        ph.log_likelihood(star(1e8), lambda time: [1, 1 + time], ["x"], method="bffg", paths=5000, seed=1)
    with pytest.raises(bw.LimitError, match="so fast"):
        ph.log_likelihood(star(1e8), [1, 1], ph.Panel([1, 1], [0, 1], ["hub", 0]), method="bffg")


LIMITED = """
import resource
import boundwise as bw
from boundwise import phasetype as ph

pair = ph.Graph([("a", "b", [1e5]), ("b", "a", [1e5]), ("a", "x", [1])], "a")
pair.sample_paths([1], 1, seed=1, threads=1)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 100_000_000
resource.setrlimit(resource.RLIMIT_AS, (size, size))
for work in (
    lambda: pair.sample_paths([1], 200, seed=1, threads=1),
    lambda: ph.coalescent(3).sample_paths([1, 1], 10**8, threads=1),
    lambda: ph.coalescent(55),
    lambda: ph.expected_spectrum(20_000, [1, 1], folded=True),
):
    try:
        work()
    except bw.LimitError as error:
        print("memory limit" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_that_the_system_refuses_is_a_limit_error():
    done = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["True"] * 4), done.stderr
