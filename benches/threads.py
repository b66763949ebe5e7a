"""Two threads against one, on whole calls as a user makes them, and whether both give the same bits.

The ceiling is what this machine gains when two processes of one thread each do the same call at once.
"""

import multiprocessing
import sys
import time

import numpy as np

import _corpus
import _harness
import _shapes
import boundwise as bw
from boundwise import examples

EXACT = {"method": "exact", "time": None, "memory": "4GB"}


def log_partition(model, evidence=None, **options):
    def call(threads):
        result = bw.log_partition(model, evidence, threads=threads, seed=0, **options)
        return [result.lower, result.estimate, result.upper]

    return call


def marginals(model, evidence=None):
    def call(threads):
        found = bw.marginals(model, evidence, threads=threads, **EXACT)
        return [marginal.estimate for marginal in found.values()]

    return call


def most_probable(model):
    def call(threads):
        result = bw.most_probable(model, time=None, tolerance=0, threads=threads, seed=0)
        assert result.stopped == "exact", result.stopped
        return [result.lower, result.upper, list(result.assignment.values())]

    return call


def batch(data, name, count):
    """All marginals under cases that observe most of the leaves."""
    model = bw.load(data / "networks" / f"{name}.bif.gz")
    parents = {variable for scope, _ in model.factors for variable in scope[:-1]}
    leaves = [name for index, name in enumerate(model.variables) if index not in parents]
    cases = bw.sample(model, count, seed=0).to_frame()[leaves]
    cases = cases.mask(np.random.default_rng(0).random(cases.shape) < 0.3)

    def call(threads):
        result = bw.Engine(model, threads=threads).batch(cases, seed=0)
        return [result.log_evidence, *result.estimate.values()]

    return call


def jobs(data, quick):
    """For each row, how to make its call. A call takes a thread count, and gives arrays."""
    grid = examples.ising_grid

    def corpus(name):
        return _corpus.index(data)[name].load()

    if quick:
        return {
            "Exact ln Z, 16 x 16 grid": lambda: log_partition(grid(16), **EXACT),
            "Batch, 100 cases of alarm": lambda: batch(data, "alarm", 100),
        }
    return {
        "Exact ln Z, 24 x 24 grid": lambda: log_partition(grid(24), **EXACT),
        "Exact ln Z, 18 x 250 grid": lambda: log_partition(_shapes.strip(18, 250), **EXACT),
        "Exact ln Z, pedigree51": lambda: log_partition(*corpus("pedigree51"), **EXACT),
        "Exact ln Z, 3,000 medium cliques": lambda: log_partition(
            _shapes.clique_tree(3000, 8, 5, 5), **EXACT
        ),
        "Exact ln Z, one huge clique": lambda: log_partition(_shapes.complete(12, 6), **EXACT),
        "All marginals, 23 x 23 grid": lambda: marginals(grid(23)),
        "All marginals, pedigree51": lambda: marginals(*corpus("pedigree51")),
        "All marginals, 1,000 medium cliques": lambda: marginals(_shapes.clique_tree(1000, 8, 5, 5)),
        "All marginals, one huge clique": lambda: marginals(_shapes.complete(13, 5)),
        "Batch, 8 cases of munin1": lambda: batch(data, "munin1", 8),
        "Batch, 20 cases of link": lambda: batch(data, "link", 20),
        "Batch, 250 cases of diabetes": lambda: batch(data, "diabetes", 250),
        "Batch, 4,000 cases of pigs": lambda: batch(data, "pigs", 4000),
        "Bound tightening, 30 x 30 grid": lambda: log_partition(grid(30), method="wmb", ibound=13, time=None),
        "Sampling, 30 x 30 grid": lambda: log_partition(
            grid(30), method="sampling", ibound=8, samples=100_000, tolerance=0, time=None
        ),
        "MAP with a proof, 22 x 22 grid": lambda: most_probable(grid(22)),
    }


def timed(call, threads):
    start = time.perf_counter()
    arrays = call(threads)
    seconds = time.perf_counter() - start
    return seconds, b"".join(np.asarray(array).tobytes() for array in arrays)


def beside_another(args, name, barrier, times):
    call = jobs(args.data, args.quick)[name]()
    barrier.wait()
    times.put(timed(call, 1)[0])


def in_two_processes(args, name):
    """The seconds until both have ended."""
    context = multiprocessing.get_context("spawn")
    barrier, times = context.Barrier(2), context.Queue()
    both = [context.Process(target=beside_another, args=(args, name, barrier, times)) for _ in range(2)]
    for process in both:
        process.start()
    seconds = max(times.get(timeout=600) for _ in both)
    for process in both:
        process.join()
    return seconds


def row(args, name, call):
    runs = [timed(call, threads) for _ in range(args.repeats) for threads in (1, 2)]
    one, two = (min(seconds for seconds, _ in runs[first::2]) for first in (0, 1))
    ceiling = "" if args.no_ceiling else f"{2 * one / in_two_processes(args, name):.2f}"
    same = len({bits for _, bits in runs}) == 1
    cells = [name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", ceiling, "yes" if same else "NO"]
    print(*cells, sep="\t", file=sys.stderr)
    return cells


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", metavar="WORDS", help="the rows whose names have any of these")
    parser.add_argument("--repeats", type=int, default=2, help="runs of each, of which the best counts")
    parser.add_argument("--no-ceiling", action="store_true", help="leave out the two processes")
    args = parser.parse_args()
    rows = [
        row(args, name, make())
        for name, make in jobs(args.data, args.quick).items()
        if not args.only or any(words in name for words in args.only)
    ]
    header = ["Work", "One thread, s", "Two threads, s", "Gain", "Ceiling", "Same bits"]
    _harness.publish(args, _harness.table(header, rows))
    sys.exit(any(cells[-1] != "yes" for cells in rows))


if __name__ == "__main__":
    main()
