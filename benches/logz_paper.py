"""Table 1 of the dynamic importance sampling paper, with a weak heuristic and with a strong one.

The figure is the area between the bounds on ln Z over time, divided by that of plain importance
sampling, in geometric mean over a family. All methods share one heuristic. Time is CPU time from the
moment when it is ready, so a busy machine changes little. A whole run takes about 20 minutes.
"""

import itertools
import statistics
import sys
import time

import numpy as np

import _corpus
import _harness
import boundwise as bw

SETTING = {"presolve": False, "interval": "bernstein", "tolerance": 0, "time": None, "threads": 1, "seed": 1}
METHODS = {
    "sampling": {"method": "sampling"},
    "search": {"method": "search"},
    "DIS 1": {"method": "dis", "expansions_per_sample": 1},
    "DIS 10": {"method": "dis", "expansions_per_sample": 10},
    "two-stage": {"method": "two-stage"},
}
# Lou, Dechter and Ihler's figures for the last four, at 1 hour and 1 GB.
PUBLISHED = {
    "pedigree": (16.638, 0.711, 0.585, 1.321),
    "protein": (1.576, 0.110, 0.095, 2.511),
    "bn2006": (0.233, 0.340, 0.162, 0.865),
}
MODELS = ["pedigree33", "pedigree37", "pedigree13"]
MODELS += ["pdb1co6", "pdb1bgc", "pdb1cew", "BN_30", "BN_40", "BN_43"]
# The plots of the paper's Figure 3 start at least this many nats above ln Z.
PAPER_GAP = 5.0
# A model of that figure for each family, each with about the largest i-bound whose mini-buckets fit in 1 GB.
LARGEST_IBOUNDS = {"pedigree37": 13, "pdb1bgc": 3, "BN_30": 16}
# This share of a run is left out of its area. In a short run, the wait for the first block of samples
# would make up much of the area, which it does not in the paper's hour.
START_UP = 0.01


def weak_ibound(model, evidence, ln_z):
    """The last i-bound of 1, 2, 4, 6, ... that leaves the paper's gap, or else 1."""

    def leaves_gap(ibound):
        result = bw.log_partition(model, evidence, method="sampling", ibound=ibound, samples=1, **SETTING)
        return result.certain[1] - ln_z >= PAPER_GAP

    return max(itertools.takewhile(leaves_gap, range(2, 20, 2)), default=1)


def run(model, evidence, options, seconds, building=None):
    """Rows of (CPU seconds, lower, upper, certain upper), from the last report of the heuristic on.

    Every method makes the same number of reports while `building` that. Plain sampling shows how many.
    """
    rows, start, first = [], time.process_time(), 0

    def watch(result):
        nonlocal first
        if (not result.samples) if building is None else len(rows) < building:
            first = len(rows)
        rows.append([time.process_time() - start, result.lower, result.upper, result.certain[1]])
        return rows[-1][0] - rows[first][0] >= seconds

    result = bw.log_partition(model, evidence, callback=watch, **SETTING, **options)
    rows.append([time.process_time() - start, result.lower, result.upper, result.certain[1]])
    return {"rows": rows[first:], "samples": result.samples, "building": first + 1}


def measure(entry, job):
    model, evidence = entry.load()
    ln_z = entry.ln_z
    if ln_z is None:
        ln_z = bw.log_partition(model, evidence, time=60, threads=1, seed=1).estimate
    ibound = job["ibound"] or weak_ibound(model, evidence, ln_z)
    runs = {}
    for name in job["methods"]:
        options = METHODS[name] | {"ibound": ibound, "memory": job["memory"]}
        building = runs["sampling"]["building"] if runs else None
        runs[name] = run(model, evidence, options, job["seconds"], building)
        print(entry.name, ibound, name, *np.round(runs[name]["rows"], 3)[[0, -1]], file=sys.stderr)
        if not entry.contains(-np.inf, runs[name]["rows"][-1][3]):
            sys.exit(f"a certain bound on {entry.name} fails")
    return {"ln_z": ln_z, "ibound": ibound, "runs": runs}


def areas(outcome, seconds, skipped=START_UP):
    """Each method's area over that of sampling. As in the paper, all start from the same finite bounds."""
    curves = {name: np.array(run["rows"]).T for name, run in outcome["runs"].items()}
    lowest = min(next(filter(np.isfinite, curve[1]), np.inf) for curve in curves.values())
    start = lowest, curves["sampling"][3, 0]

    def area(times, lower, upper, _):
        edges = np.clip([*times - times[0], seconds], skipped * seconds, seconds)
        return np.diff(edges) @ (np.clip(upper, *start) - np.clip(lower, *start))

    return {name: area(*curve) / area(*curves["sampling"]) for name, curve in curves.items()}


def model_row(name, outcome, seconds):
    """DIS 10 beside plain sampling."""
    plain, dynamic = (outcome["runs"][method] for method in ("sampling", "DIS 10"))
    heuristic = plain["rows"][0][3]
    nats = [heuristic - outcome["ln_z"], heuristic - dynamic["rows"][-1][3]]
    widths = [run["rows"][-1][2] - run["rows"][-1][1] for run in (plain, dynamic)]
    ratios = [dynamic["samples"] / plain["samples"], widths[1] / widths[0]]
    ratios += [areas(outcome, seconds, skipped)["DIS 10"] for skipped in (START_UP, 0)]
    return [name, outcome["ibound"], *(f"{x:.2f}" for x in [*nats, *ratios])]


def family_rows(entries, outcomes, seconds):
    for family, published in PUBLISHED.items():
        ratios = [areas(outcomes[entry.name], seconds) for entry in entries if entry.suite == family]
        if ratios:
            means = [statistics.geometric_mean(ratio[name] for ratio in ratios) for name in METHODS]
            yield [family, *(f"{mean:.3f}" for mean in means[1:])]
            yield [f"{family}, published", *(f"{mean:.3f}" for mean in published)]


def main():
    parser = _corpus.parser(__doc__, seconds=10.0, memory="250MB", threads=1)
    parser.add_argument("--long", type=float, default=60.0, help="seconds with the strong heuristic")
    args = parser.parse_args()
    args.only = args.only or (["BN_30"] if args.quick else MODELS)
    entries, by_name = _corpus.select(args, quick_models=None), _corpus.index(args.data)
    long = min(args.long, args.time) if args.quick else args.long
    args.jobs = 1  # CPU time is that of the whole process.

    def measure_all(ibounds, **job):
        jobs = [job | {"model": name, "ibound": ibound} for name, ibound in ibounds.items()]
        outcomes = _harness.measure_all(args, lambda job: measure(by_name[job["model"]], job), jobs)
        return dict(zip(ibounds, outcomes, strict=True))

    names = [entry.name for entry in entries]
    weak = measure_all(dict.fromkeys(names), methods=list(METHODS), memory=args.memory, seconds=args.time)
    largest = {name: LARGEST_IBOUNDS[name] for name in names if name in LARGEST_IBOUNDS}
    strong = measure_all(largest, methods=["sampling", "DIS 10"], memory="1GB", seconds=long)
    header = ["Model", "i-bound", "Heuristic's gap", "Won by search", "Samples", "Final width"]
    header += ["Area", "Area with start-up"]
    _harness.publish(
        args,
        f"With a weak heuristic, each run has {_corpus.settings(args)}.",
        _harness.table(["Family", *list(METHODS)[1:]], family_rows(entries, weak, args.time)),
        _harness.table(header, [model_row(*item, args.time) for item in weak.items()]),
        f"With the largest i-bound that fits, each run has {long:g} s, 1GB and one thread.",
        _harness.table(header, [model_row(*item, long) for item in strong.items()]),
    )


if __name__ == "__main__":
    main()
