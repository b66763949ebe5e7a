"""Exact ln Z against cotengra with NumPy, planning included, in processor time on one thread each.

cotengra gets the tables with the evidence already applied, and the best of three of its optimisers counts.
It strips an exponent from each intermediate array, as Z would otherwise overflow or underflow.
"""

import importlib.util
import json
import math
import multiprocessing
import os
import time

import numpy as np

import _corpus
import _harness
import _shapes
import boundwise as bw
from boundwise import examples

COMPETITION = ["Grids_15", "DBN_13", "Promedus_17", "pedigree31", "pedigree33"]
NETWORKS = ["munin1", "link", "diabetes"]
OPTIMISERS = ["greedy", "random-greedy", "auto"]
MOST_ENTRIES = 2**28


def models(args):
    yield "14 x 14 grid", examples.ising_grid(14), {}
    if args.quick:
        return
    yield "Complete graph, 11 variables of 5 states", _shapes.complete(11, 5), {}
    entries = _corpus.index(args.data)
    for name in COMPETITION:
        yield name, *entries[name].load()
    for name in NETWORKS:
        model = bw.load(args.data / "networks" / f"{name}.bif.gz")
        yield name, model, json.loads((args.data / "networks" / f"{name}.json").read_text())["evidence"]


def tensors(model, evidence):
    """The arrays that are left under the evidence, their variables, and the logarithm of the rest."""
    sizes = model.cardinalities
    fixed = {variable: 0 for variable, size in enumerate(sizes) if size == 1}
    for key, state in evidence.items():
        if isinstance(key, str):
            key, state = model.variables.index(key), model.states(key).index(state)
        fixed[key] = state
    arrays, scopes, constant = [], [], 0.0
    for scope, table in model.factors:
        array = np.asarray(table)[tuple(fixed.get(variable, slice(None)) for variable in scope)]
        if array.ndim:
            arrays.append(np.ascontiguousarray(array))
            scopes.append(tuple(variable for variable in scope if variable not in fixed))
        else:
            constant += math.log(array)
    unused = set(range(len(sizes))) - set(fixed) - {variable for scope in scopes for variable in scope}
    return arrays, scopes, constant + sum(math.log(sizes[variable]) for variable in unused)


def contract(arrays, scopes, optimiser):
    """ln Z, the seconds in all and those after planning, unless an array would be too large."""
    import cotengra

    optimize = {
        "greedy": "greedy",
        "random-greedy": cotengra.RandomGreedyOptimizer(parallel=False, seed=0),
        "auto": cotengra.presets.AutoOptimizer(parallel=False),
    }[optimiser]
    start = time.process_time()
    tree = cotengra.array_contract_tree(
        scopes, (), shapes=[array.shape for array in arrays], optimize=optimize
    )
    if tree.max_size() > MOST_ENTRIES:
        return None
    planned = time.process_time()
    mantissa, exponent = tree.contract(arrays, strip_exponent=True)
    end = time.process_time()
    return math.log(mantissa) + exponent * math.log(10), end - start, end - planned


def peer(arrays, scopes, optimiser, seconds):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(contract, ([np.ones(2)] * 3, [(0,)] * 3, optimiser))  # Imports are not timed.
        try:
            return pool.apply_async(contract, (arrays, scopes, optimiser)).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def row(name, model, evidence, seconds):
    start = time.process_time()
    ours = bw.log_partition(model, evidence, method="exact", time=None, threads=1).estimate
    own = time.process_time() - start
    arrays, scopes, constant = tensors(model, evidence)
    runs = {}
    for optimiser in OPTIMISERS:
        if run := peer(arrays, scopes, optimiser, seconds):
            assert abs(run[0] + constant - ours) < 1e-6, (name, optimiser, run[0] + constant, ours)
            runs[optimiser] = run
    if not runs:
        return [name, f"{1000 * own:.1f}", "no answer", "", "", ""]
    best = min(runs, key=lambda optimiser: runs[optimiser][1])
    total, contraction = runs[best][1], min(run[2] for run in runs.values())
    return [
        name,
        f"{1000 * own:.1f}",
        f"{1000 * total:.0f}",
        best,
        f"{1000 * contraction:.0f}",
        f"{total / own:.1f}",
    ]


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--time", type=float, default=4.0, help="seconds for each run of cotengra")
    args = parser.parse_args()
    if importlib.util.find_spec("cotengra") is None:
        return print("Skipped: cotengra is not installed. See benches/requirements/logz_cotengra.txt.")
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    rows = [row(*case, args.time) for case in models(args)]
    header = [
        "Model",
        "boundwise, ms",
        "cotengra, ms",
        "Its optimiser",
        "Its fastest contraction alone, ms",
        "Ratio",
    ]
    limits = f"No answer means more than {args.time:g} s, or an array of more than 2 GB, with each optimiser."
    _harness.publish(args, _harness.table(header, rows), limits)


if __name__ == "__main__":
    main()
