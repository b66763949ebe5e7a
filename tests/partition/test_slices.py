"""What does not fit in memory is solved exactly in slices, with bounds that hold after each of them."""

import numpy as np
import pytest

import boundwise as bw
from oracles import brute_force
from support.networks import clique

SLICED = {"tolerance": 0, "time": None, "seed": 0}


@pytest.mark.parametrize("seed", range(4))
def test_slices_give_what_brute_force_does(seed):
    spec, evidence = clique([2, 3, 2, 4, 2, 2, 3, 2, 2, 2, 2, 2, 2], seed, zeros=0.02 * seed), {4: [0.3, 0.9]}
    model, options = bw.Model(*spec), SLICED | {"memory": "100kB"}
    with pytest.raises(bw.LimitError):
        bw.marginals(model, evidence, method="exact", memory=options["memory"])
    found = bw.marginals(model, evidence, **options)
    for variable, truth in enumerate(brute_force.marginals(*spec, evidence)):
        lower, upper = found[variable].certain
        assert found[variable].exact
        assert np.all(upper - lower < 1e-8)
        assert np.all((lower - 1e-15 <= truth) & (truth <= upper + 1e-15))
    joint = brute_force.log_joint(*spec, evidence)
    best = bw.most_probable(model, evidence, **options)
    assert best.exact
    assert joint[tuple(best.assignment.values())] == joint.max()


def test_marginals_narrow_as_slices_finish_with_the_same_bits_on_any_thread_count():
    model, seen = bw.Model(*clique([4] * 14, seed=1, spread=0.1)), []
    truth = bw.marginals(model, method="exact", memory="4GB")
    options = SLICED | {"memory": "2MB"}
    alone = bw.marginals(model, threads=1, **options)
    shared = bw.marginals(model, threads=3, **options)
    for variable, found in alone.items():
        assert found.exact
        assert np.array_equal(found.estimate, shared[variable].estimate)
        assert np.all(found.trace.certain_lower <= truth[variable].upper)
        assert np.all(found.trace.certain_upper >= truth[variable].lower)
        seen.extend((found.trace.certain_upper - found.trace.certain_lower).max(axis=1))
    assert any(1e-6 < width < 0.99 for width in seen)
