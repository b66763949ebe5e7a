"""Bounds on ln Z of the hard competition models, beside those of an earlier build.

`--baseline FOLDER` names a folder that holds an earlier `boundwise` package. Each model then runs on both
builds, one right after the other. Without it, the earlier intervals are those listed in `hard/index.csv`.
"""

import csv
import math
import os
import statistics
import sys
from pathlib import Path
from unittest import mock

import _corpus
import _harness

QUICK_MODELS = ["grid40x40.f5.wrap", "rus_50_100_6_1"]
# These are about gates and about counting, and have benchmarks of their own.
OTHER_FAMILIES = {"diagnosis", "clauses"}
# A run stops at this width, so a narrower one counts as no better.
TOLERANCE = 0.01


def width(outcome):
    return max(outcome["upper"] - outcome["lower"], TOLERANCE)


def summary(rows, before, now):
    wide = [name for name in rows if width(before[name]) > 1]
    fall = {name: width(before[name]) / width(now[name]) for name in rows}
    short = [name for name, row in rows.items() if now[name]["lower"] < float(row["best_map"]) - 1]
    false = [name for name, row in rows.items() if now[name]["certain"][1] < float(row["best_map"]) - 1e-3]
    mean = statistics.geometric_mean(fall[name] for name in wide) if wide else math.nan
    closed = [sum(width(outcomes[name]) <= 1 for name in rows) for outcomes in (before, now)]
    return [
        [
            f"Fall in the geometric mean of the width, over the {len(wide)} that were over 1 nat",
            f"{mean:.1f}",
        ],
        [f"Within 1 nat, of {len(rows)}: before and now", f"{closed[0]}, {closed[1]}"],
        ["More than twice as wide as before", ", ".join(n for n in rows if fall[n] < 0.5) or "none"],
        ["Lower end over 1 nat below the best known assignment", ", ".join(short) or "none"],
        ["Upper bound below the best known assignment", ", ".join(false) or "none"],
        ["Most memory, beyond interpreter and model", f"{max(o['peak'] for o in now.values()) / 1e6:.0f} MB"],
    ]


def main():
    parser = _corpus.parser(__doc__, seconds=10.0, threads=2)
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="holds an earlier package")
    args = parser.parse_args()
    folder, names = args.data / "hard", args.only or (QUICK_MODELS if args.quick else None)
    args.time = min(args.time, 1.0) if args.quick else args.time
    with (folder / "index.csv").open(newline="") as file:
        listed = [row for row in csv.DictReader(file) if row["family"] not in OTHER_FAMILIES]
    chosen = [row for row in listed if row["name"] in (names or [row["name"]])]
    rows = {
        row["name"]: row for row in chosen[:: args.every] if row["family"] in (args.suite or [row["family"]])
    }
    options = {"time": args.time, "memory": args.memory, "threads": args.threads, "seed": 1}

    def measure(job):
        row = rows[job["model"]]
        if job["build"] is None and args.baseline is None:
            return {"lower": float(row["before_lower"]), "upper": float(row["before_upper"])}
        path = {} if job["build"] else {"PYTHONPATH": str(args.baseline.resolve())}
        with mock.patch.dict(os.environ, path):
            evidence = folder / row["evidence"] if row["evidence"] else None
            outcome = _corpus.solve(folder / row["model"], evidence, options)
        if "error" in outcome:
            sys.exit(f"{job['model']}: {outcome['error']}")
        print(job["model"], "now" if job["build"] else "before", f"{width(outcome):.3f}", file=sys.stderr)
        return outcome

    settings = options | {"has_baseline": args.baseline is not None}
    jobs = [settings | {"model": name, "build": build} for name in rows for build in (None, _corpus.build())]
    outcomes = _harness.measure_all(args, measure, jobs)
    before, now = (dict(zip(rows, outcomes[side::2], strict=True)) for side in (0, 1))
    table = [
        [
            name,
            f"{width(before[name]):.2f}",
            f"{width(outcome):.2f}",
            *(f"{outcome[field]:.2f}" for field in ("lower", "estimate", "upper")),
            f"{outcome['certain'][1] - outcome['certain'][0]:.2f}",
        ]
        for name, outcome in now.items()
    ]
    source = "ran side by side with this one" if args.baseline else "were measured earlier"
    _harness.publish(
        args,
        f"Each run has {_corpus.settings(args)}, and stops early at width {TOLERANCE:g}. "
        f'"Before" is release 0.1.0, whose runs {source}.',
        _harness.table(
            ["Model", "Width before", "Width", "Lower", "Estimate", "Upper", "Certain width"], table
        ),
        _harness.table(["Check", "Result"], summary(rows, before, now)),
    )


if __name__ == "__main__":
    main()
