"""Time to width 0.01 against `toulbar2 -logz`, on the models that toulbar2 finishes.

Both read the same plain UAI file, with the evidence in it. toulbar2's time is that of its process. Ours is
loading plus solving, without starting Python.
"""

import math
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import _corpus
import _harness

QUICK_MODELS = ["BN_30", "BN_0", "pdb1etm", "pedigree1", "2bitcomp_5.cnf", "Grids_15"]
ANSWER = re.compile(r"^(\S+) <= Log\(Z\) <= (\S+) in ", re.MULTILINE)


def toulbar2(path, seconds):
    """Its time and answer, or {} if it has none in time."""
    command = ["toulbar2", path.name, "-logz", f"-timer={math.ceil(seconds)}"]
    start = time.perf_counter()
    output = subprocess.run(command, cwd=path.parent, capture_output=True, text=True).stdout
    wall = time.perf_counter() - start
    answer = ANSWER.search(output)
    if answer is None or "Time limit expired" in output:
        return {}
    return {"wall": wall, "lower": float(answer[1]), "upper": float(answer[2])}


def main():
    args = _corpus.parser(__doc__, seconds=10.0, threads=1).parse_args()
    if shutil.which("toulbar2") is None:
        return print("Skipped: toulbar2 is not installed. On Debian: apt-get install toulbar2.")
    entries = {entry.name: entry for entry in _corpus.select(args, quick_models=QUICK_MODELS)}
    limits = {"time": args.time, "memory": args.memory, "threads": args.threads, "seed": 1}

    def measure(job):
        with tempfile.TemporaryDirectory() as folder:
            entries[job["model"]].as_one_model().save(path := Path(folder, "model.uai"))
            outcome = _corpus.solve(path, None, job["ours"]) if "ours" in job else toulbar2(path, job["time"])
        print(job["model"], "ours" if "ours" in job else "toulbar2", outcome.get("wall"), file=sys.stderr)
        return outcome

    theirs = _harness.measure_all(args, measure, [{"model": name, "time": args.time} for name in entries])
    theirs = {name: outcome for name, outcome in zip(entries, theirs, strict=True) if outcome}
    job = {"ours": limits, "build": _corpus.build()}
    ours = _harness.measure_all(args, measure, [{"model": name} | job for name in theirs])
    ratios, slower = [], []
    for (name, peer), outcome in zip(theirs.items(), ours, strict=True):
        seconds = outcome["load"] + outcome["wall"] if outcome.get("width", math.inf) <= 0.01 else math.inf
        ratios.append(peer["wall"] / seconds)
        if seconds > peer["wall"]:
            slower.append(f"{name} ({seconds:.2g} s against {peer['wall']:.2g} s)")
    rows = [
        [f"toulbar2 finishes in {args.time:g} s", f"{len(theirs)} of {len(entries)} models"],
        ["We reach width 0.01 no later", f"{len(theirs) - len(slower)} of {len(theirs)}"],
        ["Its time over ours, median", f"{statistics.median(ratios or [math.nan]):.1f}"],
    ]
    _harness.publish(
        args,
        f"Our runs have {_corpus.settings(args)}.",
        _harness.table(["", "Result"], rows),
        slower and f"We are later on {', '.join(slower)}.",
    )


if __name__ == "__main__":
    main()
