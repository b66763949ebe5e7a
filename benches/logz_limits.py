"""Whether `time`, `memory` and Ctrl-C are honoured on generated models of awkward shapes.

Exits with status 1 if a run is more than 10% and 0.2 s late, answers Ctrl-C after more than a second, or
takes more than its memory and twice the model's. The machine must be otherwise idle.
"""

import multiprocessing
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

import _corpus
import _harness
import boundwise as bw
from boundwise import _options, examples


def pairwise(rng, variables, states, pairs):
    tables = np.exp(rng.normal(size=(len(pairs), states, states)))
    return bw.Model([states] * variables, zip(pairs, tables, strict=True))


def random_pairs(rng, variables, count):
    return [(a, b) for a, b in rng.integers(variables, size=(count, 2)).tolist() if a != b]


def clauses(rng, variables, count):
    tables = 1 - np.eye(8)[rng.integers(8, size=count)].reshape(-1, 2, 2, 2)
    return bw.Model([2] * variables, [(rng.choice(variables, 3, replace=False), table) for table in tables])


SHAPES = {
    "grid-30": lambda _: examples.ising_grid(30),
    "grid-200": lambda _: examples.ising_grid(200),
    "chain-100000": lambda rng: pairwise(rng, 100_000, 2, [(i, i + 1) for i in range(99_999)]),
    "complete-200": lambda rng: pairwise(rng, 200, 2, [(a, b) for a in range(200) for b in range(a)]),
    "sparse-10000": lambda rng: pairwise(rng, 10_000, 2, random_pairs(rng, 10_000, 30_000)),
    "hubs-20": lambda rng: pairwise(rng, 2020, 3, [(a, b) for a in range(20) for b in range(20, 2020)]),
    "states-80": lambda rng: pairwise(rng, 60, 80, random_pairs(rng, 60, 300)),
    "clauses-1000": lambda rng: clauses(rng, 1000, 3500),
}


def measure(args, path, method):
    """Seconds past the time limit, seconds after Ctrl-C, bytes at the peak, and the model's bytes."""
    options = {"method": method, "memory": args.memory, "tolerance": 0, "seed": 1, "threads": args.threads}
    short, full, interrupted = outcomes = [
        _corpus.solve(path, None, options | {"time": 0.05}),
        _corpus.solve(path, None, options | {"time": args.time}),
        _corpus.solve(path, None, options | {"time": 20 * args.time}, interrupt_at=args.time / 2),
    ]
    if errors := [outcome["error"] for outcome in outcomes if "error" in outcome]:
        sys.exit(f"{path.stem}, {method}: {errors[0]}")
    late = max(0, short["wall"] - 0.05, full["wall"] - args.time)
    figures = late, max(0, interrupted["wall"] - args.time / 2), full["peak"], full["model_bytes"]
    print(path.stem, method, *(f"{figure:.3g}" for figure in figures), file=sys.stderr)
    return figures


LONG_MEMORY = "20MB"
LONG_RUNS = {
    "ln Z of grid-30": (bw.log_partition, SHAPES["grid-30"]),
    "ln Z of 1,100 clauses": (bw.log_partition, lambda rng: clauses(rng, 300, 1100)),
    "All marginals of grid-30": (bw.marginals, SHAPES["grid-30"]),
}


def long_run(name, seconds):
    """The most memory that the run has added, a third of the way in and at the end. For a new process."""
    solve, shape = LONG_RUNS[name]
    model, peaks = shape(np.random.default_rng(0)), []
    before = _corpus.memory("VmRSS")
    threading.Timer(seconds / 3, lambda: peaks.append(_corpus.memory("VmHWM"))).start()
    solve(model, time=seconds, memory=LONG_MEMORY, tolerance=0)
    return [name, *(f"{(peak - before) / 1e6:.1f}" for peak in [*peaks, _corpus.memory("VmHWM")])]


def long_runs(seconds):
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(long_run, [(name, seconds) for name in LONG_RUNS], chunksize=1)
    header = [f"A long run in {LONG_MEMORY}", *(f"Peak MB after {at:.3g} s" for at in (seconds / 3, seconds))]
    return _harness.table(header, rows)


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=SHAPES, metavar="SHAPE", help=", ".join(SHAPES))
    parser.add_argument("--method", nargs="+", default=["auto"])
    parser.add_argument("--time", type=float, default=2.0, help="for each run (default 2 s)")
    parser.add_argument("--memory", default="100MB", help="for each run (default 100MB)")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--long", type=float, default=30.0, help="seconds of each long run, or 0 for none")
    args = parser.parse_args()
    budget, rows, kept = _options.memory_bytes(args.memory), [], True
    with tempfile.TemporaryDirectory() as folder:
        for name in args.only or (["grid-30", "states-80"] if args.quick else SHAPES):
            SHAPES[name](np.random.default_rng(0)).save(path := Path(folder, f"{name}.uai"))
            late, answer, peak, model = np.max(
                [measure(args, path, method) for method in args.method], axis=0
            )
            kept &= late <= max(0.2, 0.1 * args.time) and answer <= 1 and not peak > budget + 2 * model
            rows.append([name, f"{late:.3f}", f"{answer:.3f}", f"{peak / 1e6:.0f}", f"{model / 1e6:.0f}"])
    seconds = min(args.long, 3.0) if args.quick else args.long
    header = ["Model", "Seconds over time", "Seconds after Ctrl-C", "Peak MB", "The model's MB"]
    _harness.publish(
        args,
        f"Runs have {_corpus.settings(args)}, and also 0.05 s. The peak is beyond interpreter and model.",
        _harness.table(header, rows),
        long_runs(seconds) if seconds else "",
    )
    sys.exit(not kept)


if __name__ == "__main__":
    main()
