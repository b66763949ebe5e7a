"""The work of default runs on the hard models over their critical path: the most that threads could gain.

Each run has one thread, and the engine times every task that it could have handed to another. The critical
path is the longest chain of tasks that wait for each other. Handing over costs nothing here, and neither does
sharing the memory, so a real machine gains less. Any pause counts in full, so the machine must be idle.
"""

import csv
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import _corpus
import _harness
import boundwise as bw

QUICK_MODELS = ["Segmentation_15", "or_chain_70.fg"]


def measure(folder, row, options):
    model = bw.load(folder / row["model"])
    evidence = bw.load_evidence(folder / row["evidence"]) if row["evidence"] else None
    spared, start = bw._native.spared_seconds(), time.perf_counter()
    bw.log_partition(model, evidence, threads=1, seed=1, **options)
    work = time.perf_counter() - start
    path = work - (bw._native.spared_seconds() - spared)
    print(row["name"], f"{work / path:.1f}", file=sys.stderr)
    return work, path


def span(values, digits):
    least, most = (f"{value:.{digits}f}" for value in (min(values), max(values)))
    return least if least == most else f"{least} to {most}"


def summary(name, runs):
    works, paths = zip(*runs, strict=True)
    ratios = [work / path for work, path in runs]
    return [
        name,
        len(runs),
        span(works, 1),
        span(paths, 2),
        span(ratios, 1),
        f"{statistics.median(ratios):.1f}",
    ]


def main():
    # Twenty seconds of one thread are the work that the default ten allow on two cores.
    args = _corpus.parser(__doc__, seconds=20.0, threads=1).parse_args()
    folder, names = args.data / "hard", args.only or (QUICK_MODELS if args.quick else None)
    args.time = min(args.time, 1.0) if args.quick else args.time
    with (folder / "index.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["name"] in (names or [row["name"]])]
    with ProcessPoolExecutor(args.jobs) as pool:
        options = {"time": args.time, "memory": args.memory}
        runs = [run.result() for run in [pool.submit(measure, folder, row, options) for row in rows]]
    families = {}
    for row, run in zip(rows, runs, strict=True):
        families.setdefault(row["family"], []).append(run)
    families |= {"Runs that reach the time limit": [run for run in runs if run[0] >= args.time], "All": runs}
    header = ["Models", "Runs", "Work, s", "Critical path, s", "Work over path", "Median"]
    table = [summary(name, runs) for name, runs in families.items() if runs]
    _harness.publish(args, f"Each run has {_corpus.settings(args)}.", _harness.table(header, table))


if __name__ == "__main__":
    main()
