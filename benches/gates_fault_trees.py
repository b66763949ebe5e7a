"""The probability of the top event of 23 industrial fault trees, beside SCRAM's BDD on one core.

SCRAM is the `scram` package of Debian. It is asked for no cut sets beyond order 1, so that its time is that
of the BDD and the probability. Both times include reading the tree.
"""

import csv
import gzip
import math
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import _fault_trees
import _harness
import boundwise as bw


def ours(path, limit):
    start = time.perf_counter()
    model, top = _fault_trees.load(path)
    result = bw.log_partition(model, {top: 1}, time=limit, seed=0, threads=1)
    return result, time.perf_counter() - start


def scram(path, limit):
    """Its probability, or why there is none, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        (tree := Path(folder) / "tree.xml").write_bytes(gzip.decompress(path.read_bytes()))
        command, start = ["scram", "--bdd", "--probability", "true", "-l", "1", tree], time.perf_counter()
        try:
            done = subprocess.run(command, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            return "no answer", limit
    seconds = time.perf_counter() - start
    if done.returncode:
        return "refused", seconds
    return ElementTree.fromstring(done.stdout).find(".//sum-of-products").get("probability"), seconds


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--time", type=float, default=10, help="seconds for each tree and program")
    parser.add_argument("--jobs", type=int, default=1, help="trees at a time")
    parser.add_argument("--resume", action="store_true", help="keep what was measured before")
    args = parser.parse_args()
    if not shutil.which("scram"):
        return print("Skipped: scram is not installed.")
    folder = args.data / "faulttrees"
    with (folder / "index.csv").open() as file:
        trees = list(csv.DictReader(file))[: 3 if args.quick else None]

    def measure(tree):
        result, seconds = ours(folder / tree["model"], args.time)
        return [result.exact, result.lower, result.upper, seconds, *scram(folder / tree["model"], args.time)]

    rows, outcomes = [], _harness.measure_all(args, measure, trees)
    for tree, (exact, lower, upper, seconds, theirs, their_seconds) in zip(trees, outcomes, strict=True):
        found = f"{math.exp(upper):.6g}" if exact else f"[{math.exp(lower):.4g}, {math.exp(upper):.4g}]"
        published = f"{float(tree['probability']):.6g}" if tree["probability"] else "none"
        rows.append([tree["name"], published, found, f"{seconds:.2f}", theirs, f"{their_seconds:.2f}"])
    taken = [outcome for outcome in outcomes if outcome[4] != "refused"]
    totals = [f"{sum(outcome[column] for outcome in taken):.1f}" for column in (3, 5)]
    rows.append(["all that SCRAM takes", "", "", totals[0], "", totals[1]])
    _harness.publish(
        args, _harness.table(["Tree", "Published", "boundwise", "Seconds", "SCRAM", "Seconds"], rows)
    )


if __name__ == "__main__":
    main()
