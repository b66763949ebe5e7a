"""The most probable assignment on the hard models, beside toulbar2 and the best known values.

Every assignment, ours and toulbar2's, is valued in NumPy from the model's tables. toulbar2 runs as
`toulbar2 -A -V` on one core, and gets its time after loading, as we do.
"""

import csv
import math
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import _corpus
import _harness
import boundwise as bw

QUICK_MODELS = ["Segmentation_20", "2bitadd_11.cnf", "wcsp_13"]
# Values closer than this count as equal. The listed ones have four decimals.
SAME = 1e-3


def log_mass(model, states):
    with np.errstate(divide="ignore"):
        return sum(float(np.log(table[tuple(states[v] for v in scope)])) for scope, table in model.factors)


def toulbar2(entry, seconds):
    """The value of its best assignment, and whether it claims a proof."""
    model = entry.as_one_model()
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.uai"))
        command = ["toulbar2", "model.uai", "-A", "-V", f"-timer={math.ceil(seconds)}", "-w=solution"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
        words = path.read_text().split() if (path := Path(folder, "solution")).exists() else []
    states = list(map(int, words[-len(model.cardinalities) :]))
    return {"value": log_mass(model, states) if states else -math.inf, "proved": "\nOptimum:" in output}


def ours(entry, seconds, threads, query=None):
    model, evidence = entry.load()
    variables = query and [int(word) for word in Path(query).read_text().split()[1:]]
    result = bw.most_probable(model, evidence, variables=variables, time=seconds, threads=threads, seed=1)
    if not query and result.assignment is not None:
        value = log_mass(
            model, [model.states(name).index(state) for name, state in result.assignment.items()]
        )
        assert math.isclose(result.lower, value, abs_tol=1e-6), (entry.name, result.lower, value)
    return {"value": result.lower, "upper": result.upper, "proved": result.exact, "seconds": result.seconds}


def main():
    parser = _harness.parser(__doc__)
    parser.add_argument("--time", type=float, default=10.0, help="seconds for each run")
    parser.add_argument("--threads", type=int, help="our threads; by default one for each core")
    parser.add_argument("--resume", action="store_true", help="keep the outcomes that are saved")
    args = parser.parse_args()
    if shutil.which("toulbar2") is None:
        return print("Skipped: toulbar2 is not installed. On Debian: apt-get install toulbar2.")
    folder, seconds = args.data / "hard", 1.0 if args.quick else args.time
    with (folder / "index.csv").open(newline="") as file:
        rows = {
            row["name"]: row for row in csv.DictReader(file) if not args.quick or row["name"] in QUICK_MODELS
        }
    entries = {}
    for name, row in rows.items():
        evidence = folder / row["evidence"] if row["evidence"] else None
        entries[name] = _corpus.Entry(name, row["family"], folder / row["model"], evidence, None, 0.0)
    solved = [entry for entry in _corpus.index(args.data).values() if entry.suite in ("pedigree", "bn2006")]
    solved = {entry.name: entry for entry in solved[:: 20 if args.quick else 1]}

    def measure(job):
        solver, name = job[:2]
        entry, query = (
            (entries | solved)[name],
            folder / rows[name]["query"] if solver == "marginal" else None,
        )
        outcome = (
            toulbar2(entry, seconds) if solver == "toulbar2" else ours(entry, seconds, args.threads, query)
        )
        print(solver, name, outcome, file=sys.stderr)
        return outcome

    def run(solver, names):
        # toulbar2 has one thread, so one run of it fits on each core.
        args.jobs = os.cpu_count() if solver == "toulbar2" else 1
        jobs = [[solver, name, seconds] + [_corpus.build()] * (solver != "toulbar2") for name in names]
        return dict(zip(names, _harness.measure_all(args, measure, jobs), strict=True))

    theirs, found, proofs = run("toulbar2", rows), run("all", rows), run("all", solved)
    marginal = run("marginal", [name for name, row in rows.items() if row["best_mmap"]])
    ahead = {name: found[name]["value"] - float(row["best_map"]) for name, row in rows.items()}
    short = {name: float(rows[name]["best_mmap"]) - outcome["value"] for name, outcome in marginal.items()}

    def count(holds, names=rows):
        return f"{sum(map(holds, names))} of {len(names)}"

    def known(name):
        return max(float(rows[name]["best_map"]), theirs[name]["value"])

    summary = [
        ["As good as toulbar2's assignment", count(lambda n: found[n]["value"] >= theirs[n]["value"] - SAME)],
        ["As good as the best known", count(lambda n: ahead[n] >= -SAME)],
        ["Upper bound below a known assignment", count(lambda n: found[n]["upper"] < known(n) - SAME)],
        ["Proved optimal", count(lambda n: found[n]["proved"])],
        [
            "Proved, of those where toulbar2 claims a proof",
            count(lambda n: found[n]["proved"], [n for n in rows if theirs[n]["proved"]]),
        ],
        ["Marginal MAP within 1 nat of the best known", count(lambda n: short[n] <= 1, marginal)],
        ["Pedigrees and Bayesian networks proved optimal", count(lambda n: proofs[n]["proved"], proofs)],
    ]
    details = [
        [
            name,
            f"{ahead[name]:+.2f}",
            f"{theirs[name]['value'] - float(row['best_map']):+.2f}",
            "proved" if found[name]["proved"] else f"{found[name]['upper'] - found[name]['value']:.3g}",
            f"{-short[name]:+.2f}" if name in short else "",
        ]
        for name, row in rows.items()
    ]
    _harness.publish(
        args,
        f"Each run has {seconds:g} s. Ours has 1 GB and {args.threads or 'all'} threads; "
        "toulbar2 uses one. The best known values are those of the UAI competitions, where solvers had an "
        "hour, or toulbar2's if higher.",
        _harness.table(["", "Models"], summary),
        "The next table gives ln mass less the best known value, so more is better. The gap is our "
        "upper bound less our value.",
        _harness.table(["Model", "Ours", "toulbar2", "Our gap", "Ours, marginal MAP"], details),
    )


if __name__ == "__main__":
    main()
